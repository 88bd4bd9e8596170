"""Choosing a fleet's features and its model of wear, by cross-validation over units.

The search is greedy: the clock of the wear, then the factors and the failure modes, then the features.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from bndra.errors import InputError, some, warn
from bndra.learning.degradation.glitches import GAP, set_aside
from bndra.learning.degradation.sensors import Regimes, Sensors, Trends, find_regimes, prepare
from bndra.learning.degradation.signatures import FEWEST, TRACED, Run, Score, Signatures
from bndra.learning.degradation.training import Fitted, Histories, Labels, rounded
from bndra.models.degradation import LIFE_STEPS, Degradation
from bndra.network.wear import Paths
from bndra.support import units
from bndra.support.arrays import Bools
from bndra.support.results import Row
from bndra.tables.records import time_column

_POWERS = (1.0, 0.0, 0.5, 1.5, 2.0, 3.0)
_FACTORS, _MODES = (1, 2, 3, 5, 8), 6
_GAIN = 0.99  # a model must cut the loss to this share, to displace a simpler one


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class WearFitResult(Fitted):
    """A row for each column: its `use`, and for a feature its `drift` by failure, in deviations of its noise.

    `rmse` and `coverage` are those of the remaining life of units that were left out, at ages spread over
    their runs. `rmse_from_age` is what their age alone would give.
    """

    failures: int
    rmse: float
    coverage: float
    rmse_from_age: float
    _rows: tuple[Row, ...]

    def rows(self) -> list[Row]:
        return [dict(row) for row in self._rows]

    def summary(self) -> Row:
        wear = self.model.wear
        assert wear is not None
        return {
            "runs": self.runs,
            "failures": self.failures,
            "step": self.model.step,
            "failure_modes": len(wear.modes),
            "operating_conditions": len(wear.conditions.levels) if wear.conditions else 1,
            "left_out_rmse": self.rmse,
            "left_out_rmse_from_age_alone": self.rmse_from_age,
            "left_out_coverage": self.coverage,
        }


@dataclass(frozen=True)
class _Choice:
    features: tuple[str, ...]
    logged: tuple[str, ...]
    power: float = _POWERS[0]
    factors: int = 2
    modes: int = 1


def fit_wear(
    histories: Histories,
    labels: Labels,
    features: Sequence[str],
    conditions: Sequence[str],
    logged: Sequence[str],
    *,
    name: str,
    time_unit: str,
    step: float | str | None,
    glitches: bool,
    seed: int,
) -> WearFitResult:
    notes = list(histories.notes)
    histories, failed = _until_failure(histories, labels, notes)
    uses: dict[str, str] = {}
    columns = _columns(histories, labels, features, [*conditions, *logged], uses, notes)
    for key, values in columns.items():
        if glitches and not isinstance(values, list):
            notes += set_aside(histories.sheet, key, values, histories.units, histories.run, key in logged)
    for key in logged:
        histories.sheet.require(~(columns[key] <= 0), f"{key}: its logarithm needs a value above 0")
    trends = Trends(histories)
    usable = tuple(x for x in columns if not isinstance(columns[x], list))
    if not usable:
        raise histories.sheet.error(
            None, "no column holds readings that change", "For ages alone, use bndra lifetimes."
        )
    regimes = find_regimes(trends, columns, conditions)
    regime = regimes.index if regimes else np.zeros(len(histories.run), int)
    if lost := int((regime < 0).sum()):
        notes.append(f"{lost} records do not give their operating condition, and are set aside")
    if features:
        usable = tuple(x for x in usable if x in features or x in conditions)
    length = (
        _step(histories, failed, time_unit) if step is None else units.fixed(step, units.PERIOD, time_unit)
    )

    @cache
    def sensors(names: tuple[str, ...], logs: tuple[str, ...]) -> Sensors:
        return prepare(
            trends, np.column_stack([np.log(columns[x]) if x in logs else columns[x] for x in names]), regime
        )

    @cache
    def signatures(names: tuple[str, ...], logs: tuple[str, ...], power: float) -> Signatures:
        found, ages = sensors(names, logs), histories.times / length
        runs = [
            Run(ages[x], found.readings[x], found.filled[x], y)
            for x, y in zip(histories.rows, failed, strict=True)
        ]
        return Signatures(runs, found.noise, power, seed)

    @cache
    def score(choice: _Choice) -> Score | None:
        found = signatures(choice.features, choice.logged, choice.power)
        modes = found.clusters(choice.modes)
        return None if modes is None else found.score(modes, choice.factors)

    def better(old: _Choice, **changes: Any) -> _Choice:
        new = replace(old, **changes)
        before, after = score(old), score(new)
        return new if before and after and after.loss < _GAIN * before.loss else old

    first = sensors(usable, tuple(logged))
    varying = tuple(np.array(usable)[first.varies].tolist())
    wearing = (
        varying
        if features
        else tuple(x for x in varying if first.telling[usable.index(x)] or x in conditions)
    )
    if not wearing:
        raise histories.sheet.error(
            None, "no column shows a trend with age", "For ages alone, use bndra lifetimes."
        )
    best = _Choice(wearing, tuple(logged))
    wide = [x for x in wearing if np.nanmax(columns[x]) > 3 * np.nanmin(columns[x]) > 0]
    if wide and not logged:
        best = better(best, logged=tuple(wide))
    best = min((replace(best, power=x) for x in _POWERS), key=lambda x: getattr(score(x), "loss", math.inf))
    for factors in (x for x in _FACTORS if x <= len(wearing)):
        best = better(best, factors=factors)
    for modes in range(2, _MODES + 1):
        best = better(best, modes=modes) if modes <= best.modes + 2 else best
    fine = tuple(x for x in wearing if np.mean(np.diff(columns[x]) == 0) < 0.5)
    best = better(replace(best, features=fine), features=wearing) if fine and not features else best

    found, result = signatures(best.features, best.logged, best.power), score(best)
    clusters = found.clusters(best.modes)
    assert result and clusters is not None
    paths = replace(found.paths(clusters, best.factors), weight=result.weight)
    drifts = sum(x.share * x.signature[:, 0] for x in paths.modes) / np.sqrt(
        sensors(best.features, best.logged).noise.diagonal()
    )
    uses |= {x: "constant" if x not in varying else "coarse" if x in wearing else "no trend" for x in usable}
    uses |= {x: "feature" + ", by its logarithm" * (x in best.logged) for x in best.features}
    uses |= dict.fromkeys(regimes.columns if regimes else (), "operating condition")
    drift = dict(zip(best.features, drifts.tolist(), strict=True))
    notes += _cautions(result, int(failed.sum()))
    warn(notes)
    return WearFitResult(
        model=_model(
            best,
            paths,
            sensors(best.features, best.logged),
            regimes,
            columns,
            length,
            step,
            int(failed.sum()),
        ),
        name=name,
        time_unit=time_unit,
        runs=len(failed),
        failures=int(failed.sum()),
        rmse=result.rmse * length,
        coverage=result.coverage,
        rmse_from_age=result.rmse_from_age * length,
        _rows=tuple({"column": x, "use": y, "drift": drift.get(x)} for x, y in uses.items()),
        engine="cross-validation",
        warnings=tuple(notes),
        seed=seed,
    )


def _until_failure(histories: Histories, labels: Labels, notes: list[str]) -> tuple[Histories, Bools]:
    """Each run up to its first record of failure, and whether it has one."""
    marked = labels.failed(histories) == 1
    before = np.cumsum(marked) - marked
    kept = before == before[[x.start for x in histories.rows]][histories.run]
    if not kept.all():
        notes.append(f"{(~kept).sum()} records follow their unit's failure, and are left out")
        histories = replace(
            histories,
            sheet=histories.sheet.select(kept),
            run=histories.run[kept],
            times=histories.times[kept],
        )
    failed = np.bincount(histories.run, marked[kept]) > 0
    histories.sheet.require(
        ~marked[kept] | (histories.times > 0), "the unit fails at the age 0", "Leave it out."
    )
    if not failed.any():
        remedy = "Give --failed-units all, or their names, or --failures COLUMN; or else give --states."
        raise InputError("nothing says which units failed, so no life can be learnt", remedy)
    if (count := int((failed & (np.bincount(histories.run) >= TRACED)).sum())) < FEWEST:
        cause = f"{count} failed units have {TRACED} records or more, and a model of wear needs {FEWEST}"
        raise InputError(cause, "Give --states, for a hidden Markov model.")
    return histories, failed


def _columns(
    histories: Histories,
    labels: Labels,
    features: Sequence[str],
    needed: Sequence[str],
    uses: dict[str, str],
    notes: list[str],
) -> dict[str, Any]:
    """The columns that change within a unit: numbers, or lists of words. `uses` says why others are not."""
    sheet, columns = histories.sheet, dict[str, Any]()
    taken = {
        time_column(sheet),
        *(sheet.column(x) for x in ("unit", "installed", labels.failures) if x and x in sheet),
    }
    named = {sheet.column(x): x for x in (*features, *needed)}
    within = np.diff(histories.run) == 0
    for heading in (x for x in sheet.columns if x not in taken and (x in named or not features)):
        name = named.get(heading, heading)
        try:
            values = sheet.numbers(heading, empty=True)
        except InputError:
            words = sheet.texts(heading, empty=True)
            if name in features or np.mean([x[-1:].isdigit() and not x[0].isalpha() for x in words]) > 0.5 * (
                1 + sheet.holds_dates(heading)
            ):
                raise  # a column of numbers with a bad cell
            columns[name], uses[name] = words, "text"
            continue
        sheet.require(~(abs(values) > 1e100), f"{heading}: the value is too large", "Check its unit.")
        read = np.flatnonzero(~np.isnan(values))
        inside = np.diff(histories.run[read]) == 0
        changes, spans = np.diff(values[read])[inside], np.diff(histories.times[read])[inside]
        early = np.append(within, False)[read[1:]][inside]
        slopes = changes[(changes != 0) & (spans > 0)] / spans[(changes != 0) & (spans > 0)]
        if not changes.any():
            uses[name] = "constant" if len(read) else "empty"
        elif name not in named.values() and not changes[early].any():
            uses[name] = "a label"
        elif (
            name not in named.values()
            and len(slopes) > len(changes) / 5
            and np.ptp(slopes) < 1e-6 * abs(slopes[0])
        ):
            uses[name] = "a clock"
        else:
            columns[name], uses[name] = values, ""
    if idle := [x for x in named.values() if x not in columns]:
        raise sheet.error(
            None, f"{some(idle)} never changes within a unit, or is no reading", "Leave it out."
        )
    return columns


def _step(histories: Histories, failed: Bools, time_unit: str) -> float:
    """A round step in which the network's countdown spans nearly every life; whole, for whole cycles."""
    lives = histories.times[[x.stop - 1 for x in histories.rows]]
    logs = np.log(lives[failed])
    longest = max(lives.max(), math.exp(logs.mean() + min(3 * logs.std(), math.log(4))))
    least = min(longest, 6 * float(np.median(lives[failed]))) / LIFE_STEPS
    step = min(x for x in 10.0 ** math.floor(math.log10(least)) * np.array([1, 2, 2.5, 5, 10]) if x >= least)
    whole = time_unit not in units.HOURS and (histories.times % 1 == 0).all()
    return float(math.ceil(step) if whole else f"{step:.3g}")


def _cautions(score: Score, failures: int) -> Iterator[str]:
    if failures < 10:
        yield f"only {failures} units failed, so the model and its score are rough"
    if score.weight == 0 or score.rmse > 0.97 * score.rmse_from_age:
        yield "on the units left out, the readings tell little more than the age does"
    if score.coverage < 0.8:
        yield f"the 90 % bounds held only {100 * score.coverage:.0f} % of the lives left out"


def _model(
    choice: _Choice,
    paths: Paths,
    sensors: Sensors,
    regimes: Regimes | None,
    columns: dict[str, Any],
    length: float,
    step: Any,
    failures: int,
) -> Degradation:
    scaling: dict[str, dict[str, Any]] = {x: {"log": True} for x in choice.features if x in choice.logged}
    ranges = []
    for index, name in enumerate(choice.features):
        ends = np.array([np.nanmin(columns[name]), np.nanmax(columns[name])])
        ends = np.log(ends) if name in choice.logged else ends
        ends += GAP * np.ptp(ends) * np.array([-1, 1])
        ranges.append(rounded(np.exp(np.clip(ends, -200, 200)) if name in choice.logged else ends, 8))
        if regimes is None:
            offset, scale = rounded(np.array([sensors.offset[0, index], sensors.gain[0, index]]))
            scaling[name] = scaling.get(name, {}) | {"offset": offset, "scale": scale}
    wear: dict[str, Any] = {"stages": [max(1, round(paths.typical / 5))], "limits": ranges}
    wear["sudden"] = float(f"{0.5 / (failures + 1):.3g}")  # Jeffreys' estimate from none in so many
    wear |= {
        x: rounded(np.array(getattr(paths, x)))
        for x in ("power", "typical", "degrees", "weight", "noise", "baseline_covariance")
    }
    wear["modes"] = [{key: rounded(np.array(x)) for key, x in vars(mode).items()} for mode in paths.modes]
    if regimes:
        wear["conditions"] = {
            "columns": regimes.columns,
            "levels": regimes.levels,
            "tolerance": regimes.tolerance,
        }
        wear["conditions"] |= {"offset": rounded(sensors.offset), "gain": rounded(sensors.gain)}
    return Degradation(
        states=("sound", "worn", "failed"),
        step=step if isinstance(step, str) and units.split(step)[1] else length,
        monitoring={"features": choice.features, **({"scaling": scaling} if scaling else {})},
        wear=wear,
    )
