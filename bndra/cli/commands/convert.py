from pathlib import Path
from typing import Annotated

from typer import Option

from bndra.cli import options
from bndra.cli.output import show_warnings
from bndra.errors import InputError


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
) -> None:
    """Write a model in another format. What would change its answers is refused."""
    from bndra.converters.formats.writing import write_network

    network = options.load(files, settings)
    if output.exists() and any(output.samefile(file) for file in network.sources):
        raise InputError(
            "this file is part of the model being converted", "Choose another name.", file=output
        )
    network = network if plan is None else network.with_plan(plan)
    show_warnings(network.warnings)
    show_warnings(write_network(network, output, options.times(network, times), step, means))
