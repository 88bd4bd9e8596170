"""Choosing a fleet's features and its model of wear, by cross-validation over units.

The search is greedy: the clock of the wear, then the factors and the failure modes, then the features.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bndra.errors import InputError, warn
from bndra.learning.degradation.columns import read_columns, until_failure
from bndra.learning.degradation.glitches import GAP, set_aside
from bndra.learning.degradation.sensors import Regimes, Sensors, Trends, find_regimes, prepare
from bndra.learning.degradation.signatures import Run, Score, Signatures
from bndra.learning.degradation.training import Fitted, Histories, Labels, rounded
from bndra.models.degradation import LIFE_STEPS, Degradation
from bndra.support import units
from bndra.support.arrays import Bools, Floats
from bndra.support.results import Row

_POWERS = (1.0, 0.0, 0.5, 1.5, 2.0, 3.0)
_FACTORS, _MODES = (1, 2, 3, 5, 8), 6
_SHARED = ("power", "typical", "degrees", "weight", "noise", "baseline_covariance")
_AGES_ALONE = "For ages alone, use bndra lifetimes."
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


@dataclass(frozen=True, eq=False)
class _Search:
    """Each stage of a fit is kept, since neighbouring choices share it. `step` is in the table's time."""

    trends: Trends
    failed: Bools
    columns: dict[str, Any]
    regimes: Regimes | None
    step: float
    seed: int
    _sensors: dict[_Choice, Sensors] = field(default_factory=dict)
    _signatures: dict[_Choice, Signatures] = field(default_factory=dict)
    _scores: dict[_Choice, Score | None] = field(default_factory=dict)

    def sensors(self, choice: _Choice) -> Sensors:
        if (key := _Choice(choice.features, choice.logged)) not in self._sensors:
            values = [np.log(self.columns[x]) if x in key.logged else self.columns[x] for x in key.features]
            regime = self.regimes.index if self.regimes else np.zeros(len(values[0]), int)
            self._sensors[key] = prepare(self.trends, np.column_stack(values), regime)
        return self._sensors[key]

    def signatures(self, choice: _Choice) -> Signatures:
        if (key := _Choice(choice.features, choice.logged, choice.power)) not in self._signatures:
            found, histories = self.sensors(key), self.trends.histories
            runs = [
                Run(histories.times[rows] / self.step, found.readings[rows], found.filled[rows], failed)
                for rows, failed in zip(histories.rows, self.failed, strict=True)
            ]
            self._signatures[key] = Signatures(runs, found.noise, key.power, self.seed)
        return self._signatures[key]

    def score(self, choice: _Choice) -> Score | None:
        """None where the units are too few for so many failure modes."""
        if choice not in self._scores:
            modes = self.signatures(choice).clusters(choice.modes)
            self._scores[choice] = (
                None if modes is None else self.signatures(choice).score(modes, choice.factors)
            )
        return self._scores[choice]

    def _loss(self, choice: _Choice) -> float:
        return score.loss if (score := self.score(choice)) else math.inf

    def _better(self, simpler: _Choice, **changes: Any) -> _Choice:
        other = replace(simpler, **changes)
        return other if self._loss(other) < _GAIN * self._loss(simpler) else simpler

    def best(self, start: _Choice, *, drop_coarse: bool) -> _Choice:
        columns = {x: self.columns[x] for x in start.features}
        wide = tuple(name for name, x in columns.items() if np.nanmax(x) > 3 * np.nanmin(x) > 0)
        best = self._better(start, logged=start.logged or wide)
        best = min((replace(best, power=x) for x in _POWERS), key=self._loss)
        for factors in (x for x in _FACTORS if x <= len(columns)):
            best = self._better(best, factors=factors)
        for modes in range(2, _MODES + 1):
            best = self._better(best, modes=modes) if modes <= best.modes + 2 else best
        fine = tuple(name for name, x in columns.items() if np.mean(np.diff(x) == 0) < 0.5)
        return (
            self._better(replace(best, features=fine), features=best.features)
            if fine and drop_coarse
            else best
        )

    def keys(self, choice: _Choice, score: Score) -> dict[str, Any]:
        """The sections `monitoring` and `wear`, learnt from all the units."""
        found, sensors = self.signatures(choice), self.sensors(choice)
        modes = found.clusters(choice.modes)
        assert modes is not None
        paths = replace(found.paths(modes, choice.factors), weight=score.weight)
        wear = {x: rounded(np.array(getattr(paths, x))) for x in _SHARED}
        wear["modes"] = [{key: rounded(np.array(x)) for key, x in vars(mode).items()} for mode in paths.modes]
        wear["stages"] = [int(np.clip(round(paths.typical / 5), 1, LIFE_STEPS - 1))]
        wear["sudden"] = float(
            f"{0.5 / (self.failed.sum() + 1):.3g}"
        )  # Jeffreys' estimate, from none in so many
        wear["limits"] = [_limits(self.columns[x], x in choice.logged) for x in choice.features]
        scaling: dict[str, Any] = {x: {"log": True} for x in choice.features if x in choice.logged}
        offset, gain = rounded(sensors.offset), rounded(sensors.gain)
        if self.regimes:
            told = {key: getattr(self.regimes, key) for key in ("columns", "levels", "tolerance")}
            wear["conditions"] = told | {"offset": offset, "gain": gain}
        else:
            for name, centre, spread in zip(choice.features, offset[0], gain[0], strict=True):
                scaling[name] = scaling.get(name, {}) | {"offset": centre, "scale": spread}
        return {
            "monitoring": {"features": choice.features} | ({"scaling": scaling} if scaling else {}),
            "wear": wear,
        }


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
    histories, failed = until_failure(histories, labels, notes)
    sheet, (columns, uses) = (
        histories.sheet,
        read_columns(histories, labels, features, [*conditions, *logged]),
    )
    numeric = tuple(key for key, values in columns.items() if not isinstance(values, list))
    for key in numeric if glitches else ():
        notes += set_aside(sheet, key, columns[key], histories.units, histories.run, key in logged)
    for key in logged:
        if key not in numeric or (features and key not in features):
            raise InputError(f"'{key}' is to be logged, but is not a feature")
        sheet.require(~(columns[key] <= 0), f"{key}: its logarithm needs a value above 0")
    if not numeric:
        raise sheet.error(None, "no column holds readings that change", _AGES_ALONE)
    trends = Trends(histories)
    regimes = find_regimes(trends, columns, conditions)
    if regimes and (lost := int((regimes.index < 0).sum())):
        notes.append(f"{lost} records do not give their operating condition, and are set aside")
    length = (
        _step(histories, failed, time_unit) if step is None else units.fixed(step, units.PERIOD, time_unit)
    )
    search = _Search(trends, failed, columns, regimes, length, seed)
    every, told = search.sensors(_Choice(numeric, tuple(logged))), regimes.columns if regimes else []
    for key, varies, telling in zip(numeric, every.varies, every.telling, strict=True):
        wanted = telling or key in features or (key in conditions and key not in told)
        uses[key] = "constant" if not varies else "coarse" if wanted else "no trend"  # unless it is kept
    if not (candidates := tuple(x for x in numeric if uses[x] == "coarse")):
        raise sheet.error(None, "no column shows a trend with age", _AGES_ALONE)
    best = search.best(_Choice(candidates, tuple(logged)), drop_coarse=not features)
    score = search.score(best)
    assert score is not None
    keys = search.keys(best, score)
    keys["step"] = step if isinstance(step, str) and units.split(step)[1] else length
    uses |= {x: "feature" + ", by its logarithm" * (x in best.logged) for x in best.features}
    uses |= dict.fromkeys(told, "operating condition")
    change = np.sum([x["share"] * np.array(x["signature"])[:, 0] for x in keys["wear"]["modes"]], axis=0)
    drift = dict(
        zip(best.features, (change / search.sensors(best).noise.diagonal() ** 0.5).tolist(), strict=True)
    )
    notes += _cautions(score, int(failed.sum()))
    warn(notes)
    return WearFitResult(
        model=Degradation(states=("sound", "worn", "failed"), **keys),
        name=name,
        time_unit=time_unit,
        runs=len(failed),
        failures=int(failed.sum()),
        rmse=score.rmse * length,
        coverage=score.coverage,
        rmse_from_age=score.rmse_from_age * length,
        _rows=tuple({"column": x, "use": y, "drift": drift.get(x)} for x, y in uses.items()),
        engine="cross-validation",
        warnings=tuple(notes),
        seed=seed,
    )


def _limits(values: Floats, logged: bool) -> Any:
    """Beyond these, a later reading is a glitch."""
    ends = np.array([np.nanmin(values), np.nanmax(values)])
    ends = np.log(ends) if logged else ends
    ends += GAP * np.ptp(ends) * np.array([-1, 1])
    return rounded(np.exp(np.clip(ends, -200, 200)) if logged else ends)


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
