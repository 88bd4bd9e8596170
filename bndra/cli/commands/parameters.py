from typing import Annotated

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show


def command(
    files: options.Files,
    names: Annotated[
        list[str] | None,
        Option("--parameter", "-p", metavar="NAME", help="By default, those that are uncertain or learnt."),
    ] = None,
    times: options.Times = None,
    as_of: options.AsOf = None,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    form: options.Output = Format.table,
) -> None:
    """What is known of a model's parameters at some times, once its hooks have read their records."""
    from bndra.studies.parameter_study import parameters

    network = options.load(files, settings, deviates=deviates)
    show(parameters(network, names, options.times(network, times), as_of=as_of), form)
