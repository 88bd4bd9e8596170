from typing import Annotated

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show


def command(
    files: options.Files,
    node: Annotated[
        str | None, Option("--node", "-n", metavar="NODE", help="By default, the top event.")
    ] = None,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    samples: options.Samples = 2048,
    seed: options.Seed = 0,
    tolerance: options.Tolerance = 1e-4,
    form: options.Output = Format.table,
) -> None:
    """The mean time to first failure."""
    network = options.load(files, settings, deviates=deviates)
    show(network.mttf(node, draws=samples, seed=seed, tolerance=tolerance), form)
