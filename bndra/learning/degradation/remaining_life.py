"""Remaining life as the first passage of a threshold, simulated from the particle filter's particles."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bndra.errors import InputError, at, unknown, warn
from bndra.learning.barriers.condition import build_filter
from bndra.learning.degradation.particles import LEVELS, Filter
from bndra.learning.hooks import Monitored
from bndra.learning.records import known
from bndra.models.learning import ParticleFilter
from bndra.network.network import Network
from bndra.network.nodes import one_or_many
from bndra.support import limits
from bndra.support.arrays import Floats, weighted_quantiles
from bndra.support.results import Result, Row
from bndra.tables.account import keeping_tables
from bndra.tables.dates import Calendar


@dataclass(frozen=True, eq=False)
class Track:
    """A signal up to the last time asked, and its forecast. Levels are (time, 3): 5, 50 and 95 %."""

    threshold: float
    times: Floats
    readings: Floats
    levels: Floats
    failed: Floats  # the probability of being past the threshold
    effective_particles: Floats
    forecast_times: Floats
    forecast_levels: Floats
    forecast_failed: Floats
    lives: Floats  # the remaining life of each particle
    weights: Floats

    @property
    def crossing(self) -> float | None:
        """The first reading at which failure was more likely than not."""
        return next(iter(self.times[self.failed > 0.5].tolist()), None)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LifeResult(Result):
    """Rows of `item`, `time`, `level`, the probability `failed`, `life_q05`, `life_q50` and `life_q95`."""

    tracks: Mapping[str, Track]
    time_unit: str
    _rows: tuple[Row, ...]

    def rows(self) -> list[Row]:
        return [dict(row) for row in self._rows]

    def summary(self) -> Row:
        return {"time_unit": self.time_unit}


@keeping_tables
def remaining_life(
    source: Network | ParticleFilter,
    times: float | str | Iterable[float | str] | None = None,
    *,
    item: str | None = None,
    time_unit: str = "h",
) -> LifeResult:
    """How long each monitored item has until it passes its threshold, as known at some times.

    The default time is that of its last reading. `source` is a network with particle filters, of
    which `item` picks one, or a filter on its own, whose times are in `time_unit`.
    """
    if isinstance(source, ParticleFilter):
        alone, span, origin, warnings = build_filter(source, time_unit, Path())
        calendar = Calendar().with_origins({str(source.data): origin})
        filters = {source.barrier or source.parameter or source.unit or "signal": (alone, span)}
    else:
        time_unit, warnings = source.time_unit, list(source.warnings)
        calendar, filters = source.find(Calendar) or Calendar(), {}
        for hook in source.hooks:
            if isinstance(hook, Monitored):
                name = f"{hook.name} ({len(filters) + 1})" if hook.name in filters else hook.name
                filters[name] = hook.filter, hook.life
    if not filters:
        remedy = "Add the hook particle_filter under learn. For a degradation section, use bndra monitor."
        raise InputError("the model has no particle filter", remedy)
    if item is not None and item not in filters:
        raise unknown("monitored item", item, filters)
    with at("time"):
        listed = () if times is None else one_or_many(times)
        limits.check(len(listed), limits.TIMES, "times")
        asked = sorted({calendar.time(time, time_unit) for time in listed})
    rows, tracks, seed = [], {}, None
    for name in [item] if item else filters:
        found, span = filters[name]
        for time in asked or [float(found.times[-1])]:
            if (last := known(found.times, time) - 1) < 0:
                raise InputError(
                    f"'{name}' has no reading by the time {time:g}", f"Its first is at {found.times[0]:g}."
                )
            failed, levels = found.forecast(last, time)
            lives, weights = found.first_passages(last, time, span)
            low, median, high = map(float, weighted_quantiles(lives, weights, LEVELS))
            row = {"item": name, "time": time, "level": float(levels[1]), "failed": failed}
            rows.append(row | {"life_q05": low, "life_q50": median, "life_q95": high})
            if np.isinf(high):
                warnings.append(f"a life of '{name}' past 20 times the typical one is given as infinite")
        tracks[name] = _track(found, last, time, min(max(high, span / 10), 2 * span), lives, weights)
        warnings += [f"the particle filter of '{name}' {message}" for message in found.warnings(time)]
        seed = found.seed
    warn(unique := tuple(dict.fromkeys(warnings)))
    return LifeResult(
        tracks=tracks,
        time_unit=time_unit,
        _rows=tuple(rows),
        engine="particle filter",
        warnings=unique,
        seed=seed,
    )


def _track(found: Filter, last: int, time: float, ahead: float, lives: Floats, weights: Floats) -> Track:
    path, future = found.path, np.linspace(time, time + ahead, 41)
    failed, levels = zip(*(found.forecast(last, float(x)) for x in future), strict=True)
    times, readings, filtered, past, effective = (
        x[: last + 1] for x in (found.times, found.readings, path.levels, path.failed[:, 0], path.effective)
    )
    forecast = future, np.array(levels), np.array(failed)
    return Track(found.threshold, times, readings, filtered, past, effective, *forecast, lives, weights)
