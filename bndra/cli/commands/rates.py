from pathlib import Path
from typing import Annotated

from typer import Option

from bndra.cli import options, table_options
from bndra.cli.output import Format, show
from bndra.errors import InputError


def _listed(text: str | None) -> list[str]:
    return [part.strip() for part in text.split(",")] if text else []


def command(
    table: table_options.Table,
    prior: Annotated[str | None, Option("--prior", metavar="D", help="Such as 'gamma(0.9, 441000)'.")] = None,
    handbook: Annotated[
        str | None,
        Option(
            metavar="A,B,...|TABLE", help="Fit the prior to these rates, or to a table of low, mean, high."
        ),
    ] = None,
    alpha: Annotated[
        str | None, Option(metavar="D", help="For a hierarchy: the hyperprior of the shape.")
    ] = None,
    beta: Annotated[
        str | None, Option(metavar="D", help="For a hierarchy: the hyperprior of the rate.")
    ] = None,
    groups: Annotated[
        str | None, Option(metavar="A,B,...", help="Columns that group the units, outermost first.")
    ] = None,
    likeness: Annotated[
        str | None, Option(metavar="D", help="The hyperprior of the shape within a group: lognormal(1, 1).")
    ] = None,
    columns: Annotated[
        str | None, Option(metavar="ROLE=COLUMN,...", help="For unit, failures, exposure, demands and time.")
    ] = None,
    exposure_unit: Annotated[
        str | None, Option(metavar="UNIT", help="Such as h or yr, where the heading does not say.")
    ] = None,
    claim: Annotated[
        str | None, Option(metavar="VALUE", help="Tell the further service that would support this at 70 %.")
    ] = None,
    as_of: options.AsOf = None,
    iterations: Annotated[
        int, Option(metavar="N", help="Kept by each chain, where there are groups.")
    ] = 1000,
    seed: options.Seed = 0,
    sheet: table_options.Sheet = None,
    decimal: table_options.Decimal = None,
    day_first: table_options.DayFirst = None,
    encoding: table_options.Encoding = None,
    origin: table_options.Origin = None,
    form: options.Output = Format.table,
) -> None:
    """Failure rates, or probabilities of failure on demand, from field records."""
    from bndra.learning.rates.estimation import estimate_rates
    from bndra.models.data import Data

    roles: dict[str, str] = {}
    for pair in _listed(columns):
        role, _, heading = (part.strip() for part in pair.partition("="))
        if not heading or roles.setdefault(role, heading) != heading:
            raise InputError(
                f"--columns {pair} must name one column", "Write it like unit=plant,exposure=hours."
            )
    listed = handbook is not None and "," in handbook and not Path(handbook[:250]).is_file()
    result = estimate_rates(
        Data.of(table, sheet=sheet, decimal=decimal, day_first=day_first, encoding=encoding, origin=origin),
        prior,
        handbook=_listed(handbook) if listed else handbook,
        alpha=alpha,
        beta=beta,
        groups=_listed(groups),
        likeness=likeness,
        columns=roles,
        exposure_unit=exposure_unit,
        claim=claim,
        as_of=as_of,
        iterations=iterations,
        seed=seed,
    )
    show(result, form)
