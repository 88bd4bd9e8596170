from pathlib import Path
from typing import Annotated

from typer import Option

from bndra.cli import options, table_options
from bndra.cli.output import Format, show


def command(
    table: table_options.Table,
    law: Annotated[
        str | None,
        Option("--law", metavar="LAW", help="weibull, lognormal or exponential; by default, each."),
    ] = None,
    priors: Annotated[
        list[str] | None,
        Option("--prior", metavar="NAME=D", help="Such as 'shape=gamma(16, 8)', or a known number."),
    ] = None,
    columns: Annotated[
        str | None,
        Option(
            metavar="ROLE=COLUMN,...", help="For time, failed, entry, after, count, installed and removed."
        ),
    ] = None,
    since: Annotated[str | None, Option(metavar="DATE", help="When a register's records begin.")] = None,
    until: Annotated[str | None, Option(metavar="DATE", help="When they end.")] = None,
    time_unit: Annotated[
        str | None, Option(metavar="UNIT", help="Of the lives; by default the table's, and yr for dates.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Write the probability plot: SVG, PNG or PDF.")
    ] = None,
    sheet: table_options.Sheet = None,
    decimal: table_options.Decimal = None,
    day_first: table_options.DayFirst = None,
    encoding: table_options.Encoding = None,
    form: options.Output = Format.table,
) -> None:
    """Weibull, lognormal and exponential lives, from the ages of failed and surviving units."""
    from bndra.learning.lifetimes.estimation import estimate_lifetimes
    from bndra.models.data import Data

    result = estimate_lifetimes(
        Data.of(table, sheet=sheet, decimal=decimal, day_first=day_first, encoding=encoding),
        law,
        prior=options.pairs("--prior", priors, "shape=2"),
        columns=options.pairs("--columns", columns.split(",") if columns else (), "time=age"),
        since=since,
        until=until,
        time_unit=time_unit,
    )
    if plot is not None:
        result.plot().save(plot)
    show(result, form)
