import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bndra.cli import options, table_options
from bndra.cli.output import Format, show
from bndra.errors import InputError


def command(
    table: table_options.Table,
    states: Annotated[
        str | None,
        Option(metavar="N", help="For a hidden Markov model: a number, names in order of wear, or LOW:HIGH."),
    ] = None,
    features: Annotated[str, Option(metavar="A,B", help="The columns of readings; by default, chosen.")] = "",
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="The model file to write.")
    ] = None,
    name: Annotated[str, Option("--name", metavar="NAME", help="The component's name.")] = "component",
    time_unit: Annotated[str, Option(metavar="UNIT", help="Of the column time, and of the model.")] = "h",
    step: Annotated[str | None, Option(metavar="TIME", help="By default, the period of the records.")] = None,
    log: Annotated[str, Option(metavar="A,B", help="Model the logarithm of these features.")] = "",
    conditions: Annotated[
        str, Option(metavar="A,B", help="Columns of operating conditions; by default, found.")
    ] = "",
    keep_glitches: Annotated[
        bool, Option("--keep-glitches", help="Keep readings far from all others.")
    ] = False,
    scale: Annotated[str, Option(metavar="KIND", help="none, range (0 to 1) or standard.")] = "none",
    components: Annotated[int, Option(metavar="N", help="Gaussians in each state's mixture.")] = 1,
    covariance: Annotated[str, Option(metavar="KIND", help="full or diagonal.")] = "full",
    floor: Annotated[float, Option(help="The least variance, as a share of a feature's own.")] = 1e-6,
    structure: Annotated[
        str, Option(metavar="KIND", help="left-to-right, sequential or free.")
    ] = "left-to-right",
    fix: Annotated[
        list[str] | None, Option(metavar="FROM:TO=P", help="Fix a transition; 0 forbids it.")
    ] = None,
    findings: Annotated[
        str | None, Option(metavar="COLUMN", help="The states that inspections found.")
    ] = None,
    reliability: Annotated[
        float | None, Option(help="The chance that a finding is right; by default 1.")
    ] = None,
    failures: Annotated[str | None, Option(metavar="COLUMN", help="1: known failed; 0: known not.")] = None,
    failed_units: Annotated[str, Option(metavar="A,B", help="Units that end failed, or 'all'.")] = "",
    uncertainty: Annotated[bool, Option(help="Write how uncertain the transitions are.")] = True,
    restarts: Annotated[int, Option(metavar="N", help="Starting points for EM.")] = 12,
    iterations: Annotated[int, Option(metavar="N", help="The most iterations of EM.")] = 300,
    tolerance: Annotated[float, Option(help="Stop at this gain in log-likelihood per record.")] = 1e-6,
    seed: options.Seed = 0,
    sheet: table_options.Sheet = None,
    decimal: table_options.Decimal = None,
    day_first: table_options.DayFirst = None,
    encoding: table_options.Encoding = None,
    origin: table_options.Origin = None,
    form: options.Output = Format.table,
) -> None:
    """Learn a degradation model from a table with the columns unit, time and some features.

    Without --states, the hidden state is the life left, and units are left out in turn to choose the model.
    """
    from bndra.learning.degradation import fit
    from bndra.models.data import Data

    fixed = dict(_fixed(*pair) for pair in options.pairs("--fix", fix, "S1:S3=0").items())
    choices: dict[str, Any] = {"scale": scale, "covariance": covariance, "structure": structure}
    chosen: Any = None if states is None else _states(states)
    result = fit(
        Data.of(table, sheet=sheet, decimal=decimal, day_first=day_first, encoding=encoding, origin=origin),
        chosen,
        features,
        name=name,
        time_unit=time_unit,
        step=step,
        log=log,
        conditions=conditions,
        keep_glitches=keep_glitches,
        components=components,
        floor=floor,
        fixed=fixed,
        findings=findings,
        reliability=reliability,
        failures=failures,
        failed_units=failed_units,
        uncertainty=uncertainty,
        restarts=restarts,
        iterations=iterations,
        tolerance=tolerance,
        seed=seed,
        **choices,
    )
    if output is not None:
        result.save(output)
    show(result, form)


def _states(text: str) -> range | str:
    found = re.fullmatch(r"\s*(-?[0-9]{1,9})\s*(?:[:-]\s*([0-9]{1,9})\s*)?", text)
    return range(int(found[1]), int(found[2] or found[1]) + 1) if found else text


def _fixed(move: str, value: str) -> tuple[tuple[str, str], float]:
    try:
        source, target = move.split(":")
        return (source.strip(), target.strip()), float(value)
    except ValueError:
        raise InputError(f"--fix {move}={value} is not a transition", "Write it like S1:S3=0.") from None
