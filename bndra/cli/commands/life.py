from typing import Annotated

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show


def command(
    files: options.Files,
    times: options.Times = None,
    item: Annotated[str | None, Option(metavar="NAME", help="By default, all that are monitored.")] = None,
    form: options.Output = Format.table,
) -> None:
    """Remaining life from the particle filters of a model: as known at some times, or at the last reading."""
    from bndra.learning.degradation.remaining_life import remaining_life

    network = options.load(files)
    show(remaining_life(network, options.times(network, times), item=item), form)
