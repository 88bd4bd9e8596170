import io
import sys
from contextlib import redirect_stdout
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from bndra.cli import options, study_options
from bndra.cli.output import Format, printable, show
from bndra.cli.solving import solving
from bndra.errors import InputError
from bndra.inference.options import Keywords

if TYPE_CHECKING:
    from bndra.network.network import Network
    from bndra.support.results import Result


class Study(StrEnum):
    query = "query"
    whatif = "whatif"
    sil = "sil"


_TAKES = {Study.query: ("node", "time", "plan"), Study.whatif: ("node", "horizon", "plan"), Study.sil: ()}


@solving()
def command(
    study: Annotated[Study, Argument(help="What to do with each model.")],
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Model files, or folders of them.")],
    nodes: options.Nodes = None,
    times: options.Times = None,
    horizon: study_options.Horizon = None,
    plan: options.Plan = None,
    as_of: options.AsOf = None,
    deviates: options.Deviates = False,
    form: Annotated[
        Format | None, Option("--format", help="By default a table; for -o, json or csv if it ends so.")
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Write the result here, whole or not at all."),
    ] = None,
    *,
    solver: Keywords,
) -> None:
    """One study of many models. A bad model is reported, the rest go on, and the exit status is 2."""
    from bndra.converters.formats.json_file import holds_model
    from bndra.facade import SUFFIXES, batch
    from bndra.support import files, provenance

    for name, value in {"node": nodes, "time": times, "horizon": horizon, "plan": plan}.items():
        if value and name not in _TAKES[study]:
            raise InputError(f"--{name} does not go with {study}", "Leave it out.")
    if output:
        files.check_writable(output)
        suffix = output.suffix.lower()
        if output.is_file() and holds_model(output) if suffix == ".json" else suffix in SUFFIXES:
            raise InputError(
                "results would be written under a model's name", "End it in .csv, .json or .txt.", file=output
            )
        form = form or Format.__members__.get(suffix[1:])
    executor = solver.pop("executor", None)
    task = partial(_answer, study, nodes, times, horizon, plan, {**solver, "as_of": as_of})
    result = batch(paths, task, deviates=deviates, executor=executor, progress=True)
    for source in result.sources:
        provenance.permit(source)
    for model in result.errors if output and output.exists() else ():  # it may not have come to its tables
        if output and Path(model).is_file() and output.name.encode() in files.read_bytes(model):
            provenance.permit(output)
    with redirect_stdout(io.StringIO() if output else sys.stdout) as stream:
        show(result, form or Format.table)
    for message in result.errors.values():
        print(printable(message), file=sys.stderr)
    if output and isinstance(stream, io.StringIO):
        files.write(output, stream.getvalue())
    if result.errors:
        raise Exit(2)


def _answer(
    study: Study,
    nodes: list[str] | None,
    times: list[str] | None,
    horizon: str | None,
    plan: str | None,
    keywords: dict[str, Any],
    network: "Network",
) -> "Result":
    from bndra import studies

    result: Result
    if study is Study.query:
        result = network.query(nodes, options.times(network, times), plan=plan, **keywords)
    elif study is Study.whatif:
        result = studies.whatif(network, horizon, plan, nodes=nodes, **keywords)
    else:
        result = studies.sil(network, **keywords)
    return result
