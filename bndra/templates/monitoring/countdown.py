"""A component whose hidden state is the life left, which falls by one at each step.

The process has the states new, LIFE_STEPS or more, LIFE_STEPS - 1, ..., 1, and failed; a gate groups them
into the states that users name. Readings depend on one another through the unit's baseline and signature
(network/wear.py), but the life is fixed, so by the chain rule each record is an observation with the
likelihood p(its readings | earlier readings, life left).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bndra.errors import InputError, some
from bndra.models.degradation import LIFE_STEPS, Wear
from bndra.network.batch import Batch
from bndra.network.chain import Motion, Ticks, slice_of
from bndra.network.emissions import log, shares
from bndra.network.logic import Is
from bndra.network.markov import Operator
from bndra.network.nodes import Gate, Observations, Process, Steps
from bndra.network.schedule import SAME_TIME
from bndra.network.wear import Mode, Paths, Sums, pace_grid
from bndra.support.arrays import Floats, Ints
from bndra.templates.monitoring.records import Component, Require

_SIZE = LIFE_STEPS + 2
_LEAST = 1e-80  # chance of any life, so that later readings can always overturn earlier ones
_BEYOND = (LIFE_STEPS - 0.5) * np.geomspace(1, 100, 81)  # the edges of the bins of the longest lives
_LEFTS: Floats = np.append(np.sqrt(_BEYOND[1:] * _BEYOND[:-1])[::-1], np.arange(LIFE_STEPS - 1.0, 0, -1))
_WIDTHS = np.append(np.diff(_BEYOND)[::-1], np.ones(LIFE_STEPS - 1))
_FAR = len(_BEYOND) - 1  # so many of these make up the first of the counted states


def _ahead(initial: Floats, stay: float, count: int) -> Floats:
    """The transition over some steps. The longest lives are left at a constant rate, and `stay` otherwise."""
    if not count:
        return np.eye(_SIZE)
    matrix, counted = np.zeros((_SIZE, _SIZE)), np.arange(2, _SIZE)
    matrix[counted, np.minimum(counted + min(count, _SIZE), _SIZE - 1)] = 1
    waited = count + 1.0 - counted[:-1]
    matrix[1, 2:-1] = (1 - stay) * stay ** np.maximum(waited, 0) * (waited >= 0)
    matrix[1, 1], matrix[1, -1] = stay**count, -math.expm1(max(count + 1 - LIFE_STEPS, 0) * math.log(stay))
    matrix[0] = initial @ matrix
    return matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class Countdown(Steps):
    """`read_until` is the time of the last reading. The readings are all of one life."""

    component: str
    initial: Floats
    read_until: float = 0.0

    def motion(self, process: Process, batch: Batch) -> Motion:
        self.check(process, self.read_until)
        return _Counting(self.table[None], self.step, self.initial)

    def check(self, process: Process, read: float) -> None:
        for jump in process.jumps if read else ():
            for time in jump.schedule.before(read * (1 - SAME_TIME))[:1]:
                raise InputError(
                    f"'{self.component}' is worked on at {time:g}, before its reading at {read:g}",
                    "Start the plan later. For a past renewal, give installed and the readings since.",
                )


@dataclass(frozen=True, eq=False)
class _Counting(Ticks):
    initial: Floats

    def between(self, starts: Floats, ends: Floats) -> Sequence[Operator]:
        counts = (slice_of(ends, self.step) - slice_of(starts, self.step)).tolist()
        powers = {count: _ahead(self.initial, self.matrix[0, 1, 1], count)[None] for count in set(counts)}
        return [powers[count] for count in counts]


@dataclass(frozen=True, eq=False)
class Wearing(Component):
    """`installed` is the time at which the unit was new; None for that of its first reading."""

    installed: float | None = 0.0

    def anew(self) -> Wearing:
        return (
            super()
            .anew()
            .changed(installed=0.0, **{x: getattr(self, x) for x in ("paths", "transition", "states")})
        )

    @property
    def wear(self) -> Wear:
        assert self.model.wear is not None
        return self.model.wear

    @property
    def process(self) -> str:
        return f"{self.name} (life left)"

    @cached_property
    def paths(self) -> Paths:
        wear = self.wear
        modes = [
            Mode(x.share, x.life, x.pace, np.array(x.baseline), np.array(x.signature)) for x in wear.modes
        ]
        matrices = np.array(wear.noise), np.array(wear.baseline_covariance)
        return Paths(wear.power, wear.typical, pace_grid(modes), *matrices, modes, wear.degrees, wear.weight)

    @cached_property
    def stages(self) -> Ints:
        """The named state of each counted one."""
        left = np.arange(_SIZE)[::-1, None]
        return np.asarray((left <= np.array([*self.wear.stages, 0])).sum(axis=1))

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The first of each stage bears its name, so that a plan can renew from it."""
        names = [f"{left} steps left" for left in reversed(range(_SIZE))]
        for name, first in zip(self.model.states, np.unique(self.stages, return_index=True)[1], strict=True):
            names[first] = name
        return tuple(names)

    @cached_property
    def _prior(self) -> Floats:
        return _masses(self.paths.log_prior(_LEFTS))

    @cached_property
    def initial(self) -> Floats:
        return _lumped(self._prior, 0.0)

    @cached_property
    def transition(self) -> Floats:
        far = self._prior[:_FAR].cumsum() + 1e-300
        half = np.interp(far[-1] / 2, far, _BEYOND[-2::-1]) - _BEYOND[0]
        return _ahead(self.initial, 0.5 ** (1 / max(half, LIFE_STEPS / 10)), 1)

    @cached_property
    def confusion(self) -> Floats | None:
        return None if (named := self._confusion) is None else named[self.stages]

    @property
    def inspection(self) -> Floats | None:
        found = np.eye(len(self.model.states))[self.stages] if self.confusion is None else self.confusion
        table = np.zeros((_SIZE, _SIZE))
        table[:, [self.states.index(x) for x in self.model.states]] = found
        return table

    def nodes(self) -> tuple[Process, Gate]:
        steps = Countdown(self.transition, self.step, (), None, component=self.name, initial=self.initial)
        groups = [np.array(self.states)[self.stages == x].tolist() for x in range(len(self.model.states))]
        cases = {
            x: Is(self.process, *group)
            for x, group in zip(self.model.states[::-1], groups[::-1], strict=True)
        }
        del cases[self.model.states[0]]
        failed = self.model.states[-1:]
        return (
            Process(self.process, self.states, steps, self.initial, failed=failed, hidden=True),
            Gate(self.name, cases, self.model.states, failed=failed),
        )

    @property
    def columns(self) -> tuple[str, ...]:
        return (*super().columns, *(self.wear.conditions.columns if self.wear.conditions else ()))

    @cached_property
    def words(self) -> dict[str, list[str]]:
        conditions = self.wear.conditions
        pairs = (
            zip(conditions.columns, zip(*conditions.levels, strict=True), strict=True) if conditions else ()
        )
        return {name: list(map(str, x)) for name, x in pairs if any(isinstance(level, str) for level in x)}

    def _records(self, times: Floats, values: Floats, require: Require, notes: list[str]) -> Floats:
        """Readings (record, feature) as the model takes them, with a gap for each that is set aside."""
        features, of = self._monitoring.features, f"of '{self.name}'"
        readings, settings = values[: len(features)].copy(), values[len(features) :]
        for name, row, (low, high) in zip(features, readings, self.wear.limits, strict=False):
            if (wild := (row < low) | (row > high)).any():
                listed = some([f"{x:g} at {time:g}" for x, time in zip(row[wild], times[wild], strict=True)])
                notes.append(f"readings of '{name}' {of} are far out of range, and are set aside: {listed}")
                row[wild] = np.nan
        self._scale(readings, require)
        if (conditions := self.wear.conditions) is None:
            return readings.T
        levels = [
            [
                self.words[name].index(str(x)) if name in self.words else x
                for name, x in zip(conditions.columns, row, strict=True)
            ]
            for row in conditions.levels
        ]
        misses = (abs(settings.T[:, None] - np.array(levels)) / np.maximum(conditions.tolerance, 1e-100)).max(
            axis=2
        )
        regime = np.nan_to_num(misses, nan=np.inf).argmin(axis=1)
        if len(lost := times[~(misses.min(axis=1) <= 1)]):
            readings[:, ~(misses.min(axis=1) <= 1)] = np.nan
            notes.append(
                f"records {of} are in no known operating condition, and their readings are set aside: "
                f"{len(lost)} in all, the first at {lost[0]:g}"
            )
        return np.asarray(
            (readings.T - np.array(conditions.offset)[regime]) / np.array(conditions.gain)[regime]
        )

    def with_readings(
        self, times: Floats, values: Floats, require: Require, notes: list[str], *, history: bool = True
    ) -> Wearing:
        unit = (
            self.changed(installed=float(times[0]) if len(times) else 0.0) if self.installed is None else self
        )
        records = unit._records(times, values, require, notes)
        require(times >= (unit.installed or 0), "the reading is from before the unit was installed")
        # Of a long series, the records within one step count together.
        keys = slice_of(times, self.step) if len(times) > LIFE_STEPS else times
        ends = (np.flatnonzero(np.diff(keys, append=np.inf)) + 1)[0 if history else -1 :]
        state, rows, start = None, np.zeros((len(ends), _SIZE)), 0
        for index, end in enumerate(ends.tolist()):
            state, rows[index] = unit.weigh(
                state, times[start:end], records[start:end], notes if end == len(times) else []
            )
            start = end
        return unit.changed(
            readings=Observations(self.process, times[ends - 1], rows, "readings"), series=(times, records)
        )

    def weigh(self, memory: Any, times: Floats, records: Floats, notes: list[str]) -> tuple[Any, Floats]:
        """The memory is the time of the last reading, the sums of the readings, and the belief from them."""
        before, sums, belief = memory or (0.0, None, self.initial)
        ages, now = (times - (self.installed or 0)) / self.step, int(slice_of(times[-1], self.step))
        if ages[0] < 0 or ages[-1] > 30 * self.wear.typical:
            cause = f"a reading of '{self.name}' is at the age {ages[0 if ages[0] < 0 else -1] * self.step:g}"
            raise InputError(f"{cause}, which no life allows", "Check installed, and the unit of time.")
        sums = self.paths.add(sums, ages, records)
        likelihood, misfit = self.paths.log_likelihood(sums)
        lives = _LEFTS + (now - (self.installed or 0) / self.step)
        signalled = _masses(self.paths.log_posterior(sums.age, likelihood, lives))
        known = _lumped(_sooner(signalled, _masses(self.paths.log_prior(lives)), self.wear.sudden), _LEAST)
        expected = belief @ _ahead(
            self.initial, self.transition[1, 1], now - int(slice_of(before, self.step))
        )
        if misfit > 2 + 40 / max(sums.count, 1):
            notes.append(
                f"the readings of '{self.name}' are unlike those that were fitted, so the model may not hold"
            )
        if all(
            special.stdtr(self.wear.degrees, (x.life[0] - math.log(sums.age + 1e-9)) / x.life[1]) < 2e-3
            for x in self.wear.modes
        ):
            notes.append(f"'{self.name}' is older than nearly all units become, so the model may not hold")
        return (float(times[-1]), sums, known), log(known) - np.log(np.maximum(expected, 1e-300))

    def written(self, memory: Any) -> Any:
        time, sums, belief = memory
        arrays = [x.tolist() for x in (*sums.precisions, *sums.moments, belief)]
        return {"time": time, "age": sums.age, "squares": sums.squares, "count": sums.count, "sums": arrays}

    def recalled(self, written: Any) -> Any:
        p0, p1, p2, m0, m1, belief = map(np.array, written["sums"])
        return (
            written["time"],
            Sums(written["age"], (p0, p1, p2), (m0, m1), written["squares"], written["count"]),
            belief,
        )


def _masses(densities: Floats) -> Floats:
    """The chance of each of `_LEFTS`, from the logarithms (mode, life) of their densities."""
    return shares(shares(densities)[1] + np.log(_WIDTHS))[0]


def _sooner(signalled: Floats, by_age: Floats, share: float) -> Floats:
    """Competing risks: the life that the readings show, and one with a share of the hazard of age alone."""
    hazard = share * by_age / np.maximum(by_age.cumsum(), 1e-300)
    spared = np.append(np.cumprod(1 - hazard[:0:-1])[::-1], 1)
    return np.asarray(spared * (signalled + hazard * np.append(0, signalled.cumsum()[:-1])))


def _lumped(masses: Floats, least: float) -> Floats:
    working = np.maximum(np.append(masses[:_FAR].sum(), masses[_FAR:]), max(least, 1e-200))
    return np.concatenate([[0], working, [0]])
