from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Option

from bndra.cli import options, workers
from bndra.cli.output import Format, show, show_warnings, table

if TYPE_CHECKING:
    from bndra.studies.safety.result import SilResult


def command(
    files: options.Files,
    evidence: options.Evidence = None,
    as_of: options.AsOf = None,
    settings: options.Set = None,
    frequencies: Annotated[
        bool, Option(help="Whether to find PFH and the spurious-trip rate, which take the most time.")
    ] = True,
    samples: options.Samples = 2048,
    seed: options.Seed = 0,
    exact: options.Exact = False,
    jobs: workers.Jobs = 1,
    scheduler: workers.Scheduler = None,
    form: options.Output = Format.table,
) -> None:
    """PFDavg, PFH, spurious trips and the SIL of a safety function and its parts."""
    from bndra.studies import sil

    network = options.load(files, settings)
    seen = options.evidence(network, evidence)
    with workers.executor(jobs, scheduler) as executor:
        result = sil(
            network,
            seen,
            as_of=as_of,
            frequencies=frequencies,
            draws=samples,
            seed=seed,
            exact=exact,
            executor=executor,
        )
    if form is Format.table:
        _show_tables(result)
    else:
        show(result, form)


def _show_tables(result: SilResult) -> None:
    import textwrap

    show_warnings(result.warnings)
    indents = {"function": "", "subsystem": "  ", "cell": "    "}
    for title, rows in result.tables().items():
        for row in rows:
            row.update({key: float(f"{x:.4g}") for key, x in row.items() if isinstance(x, float)})
            if "item" in row:
                row["item"] = indents[result.row(row["item"])["level"]] + row["item"]
        print(f"{title}\n{table(rows)}\n")
    print(result.verdict)
    print(textwrap.fill(result.summary()["note"], 100))
