from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show, show_tables, show_warnings
from bndra.cli.solving import solving
from bndra.inference.options import Keywords

if TYPE_CHECKING:
    from bndra.studies.safety.result import SilResult


@solving(without=("engine", "histories", "tolerance"))
def command(
    files: options.Files,
    evidence: options.Evidence = None,
    as_of: options.AsOf = None,
    settings: options.Set = None,
    frequencies: Annotated[
        bool, Option(help="Whether to find PFH and the spurious-trip rate, which take the most time.")
    ] = True,
    form: options.Output = Format.table,
    *,
    solver: Keywords,
) -> None:
    """PFDavg, PFH, spurious trips and the SIL of a safety function and its parts."""
    from bndra.studies import sil

    network = options.load(files, settings)
    seen = options.evidence(network, evidence)
    result = sil(network, seen, as_of=as_of, frequencies=frequencies, **solver)
    if form is Format.table:
        _show_tables(result)
    else:
        show(result, form)


def _show_tables(result: SilResult) -> None:
    show_warnings(result.warnings)
    tables, indents = result.tables(), {"function": "", "subsystem": "  ", "cell": "    "}
    for row in (row for rows in tables.values() for row in rows if "item" in row):
        row["item"] = indents[result.row(row["item"])["level"]] + row["item"]
    show_tables(tables, [result.verdict, result.summary()["note"]])
