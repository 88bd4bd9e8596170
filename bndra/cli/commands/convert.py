from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show
from bndra.support.results import Result, Row


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class _Written(Result):
    file: Path

    def rows(self) -> list[Row]:
        return [{"file": str(self.file), "bytes": self.file.stat().st_size}]


def command(
    files: options.Files,
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="FILE", help="Its suffix: .yaml .dft .xml .xdsl .bif .net or .dot."),
    ],
    times: options.Times = None,
    step: Annotated[
        str | None,
        Option("--step", metavar="TIME", help="Write XDSL as a dynamic network with slices so far apart."),
    ] = None,
    means: Annotated[bool, Option("--means", help="Put each distribution's mean in its place.")] = False,
    plan: options.Plan = None,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    form: options.Output = Format.table,
) -> None:
    """Write a model in another format. What would change its answers is refused."""
    from bndra.converters.formats.writing import write_network

    network = options.load(files, settings, deviates=deviates)
    network = network if plan is None else network.with_plan(plan)
    warnings = write_network(network, output, options.times(network, times), step, means)
    show(_Written(file=output, engine="none", warnings=(*network.warnings, *warnings)), form)
