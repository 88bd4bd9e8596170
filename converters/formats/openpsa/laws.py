"""The format's laws of the mission time: as functions, and as processes that follow them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from bndra.errors import InputError
from bndra.network.batch import Batch
from bndra.network.chain import Chain, Flow, Intensities, Motion, afford
from bndra.network.markov import Edges, Operator, apply
from bndra.network.nodes import BINARY, Dynamics, Process
from bndra.network.schedule import Schedule
from bndra.support import units
from bndra.support.arrays import Floats
from bndra.support.expressions import Parameter, Value
from bndra.support.units import FACTOR, PERIOD, POSITIVE, PROBABILITY, RATE, Kind

MISSION_TIME = Parameter("(mission time)")
DEFAULT_TIME = 8760.0

_TESTS = {"interval": PERIOD, "first_test": units.TIME}
ARGUMENTS: dict[tuple[str, int], dict[str, Kind]] = {
    ("exponential", 2): {"rate": RATE},
    ("GLM", 4): {"probability": PROBABILITY, "rate": RATE, "repair_rate": RATE},
    ("Weibull", 4): {"scale": PERIOD, "shape": POSITIVE, "delay": units.TIME},
    ("periodic-test", 4): {"rate": RATE, **_TESTS},
    ("periodic-test", 5): {"rate": RATE, "repair_rate": RATE, **_TESTS},
    ("periodic-test", 11): {
        **dict.fromkeys(("rate", "rate_in_test", "repair_rate"), RATE),
        **_TESTS,
        "failure_at_test": PROBABILITY,
        "test_duration": units.TIME,
        "available_in_test": FACTOR,
        "detection": PROBABILITY,
        "failure_at_restart": PROBABILITY,
    },
}
"""By law and number of arguments: all but the last, which is the time."""

TEST_STATES = (*BINARY, "in_repair", "in_test", "failed_in_test")


def unavailability(tag: str, *arguments: Any) -> Any:
    *values, time = arguments
    named = checked(tag, values)
    units.TIME.check(float(np.min(time)))
    if tag == "exponential":
        return -np.expm1(-named["rate"] * time)
    if tag == "Weibull":
        return -np.expm1(-((np.maximum(time - named["delay"], 0) / named["scale"]) ** named["shape"]))
    if tag == "GLM":
        both = named["rate"] + named["repair_rate"]
        settled = named["rate"] / (both + (both == 0))
        return named["probability"] * np.exp(-both * time) - settled * np.expm1(-both * time)
    if any(np.ndim(value) > 1 for value in values):
        raise InputError("only the last argument of a periodic test can depend on the mission time")
    chain = _tested(named)
    moments, place = np.unique(time, return_inverse=True)
    reached = chain.walk(chain.initial[:, None], moments)
    states = np.concatenate(np.broadcast_arrays(*reached), axis=1)  # draw, time, state
    down = (states * chain.masks["failed"][:, None, : chain.size]).sum(axis=-1)
    draw = np.arange(len(down)) if len(down) > 1 else 0
    return down[draw, place.reshape(np.shape(time))]


def checked(tag: str, values: Sequence[Any]) -> dict[str, Any]:
    """A law's arguments by name, each within its range."""
    kinds = ARGUMENTS[tag, len(values) + 1]
    for (name, kind), value in zip(kinds.items(), values, strict=True):
        try:
            kind.check(float(np.min(value)))
            kind.check(float(np.max(value)))
        except InputError as error:
            raise InputError(f"the {name} of <{tag}>: {error.cause}", error.remedy) from None
    return dict(zip(kinds, values, strict=True))


def test_times(named: dict[str, Any]) -> tuple[Schedule, Schedule]:
    """When the tests begin, and when they end."""
    timing = [np.unique(named.get(key, 0.0)) for key in (*_TESTS, "test_duration")]
    if any(len(values) > 1 for values in timing):
        raise InputError("the times of a periodic test cannot be uncertain", "Give them as plain numbers.")
    interval, first, duration = (float(values[0]) for values in timing)
    if duration >= interval:
        raise InputError("a periodic test must be shorter than the time between tests")
    starts = Schedule(interval, first - interval)
    return starts, starts.delayed(duration)


def _tested(named: dict[str, Any]) -> Chain:
    """A failure stays hidden until a test ends. A component that is being repaired is not tested."""
    starts, ends = test_times(named)
    zero = np.zeros(max(np.size(value) for value in named.values()))

    def edges(size: int, links: dict[tuple[int, int], Any]) -> Edges:
        pairs, weights = np.array(list(links)), np.stack([zero + x for x in links.values()], axis=1)
        return Edges(size, pairs[:, 0], pairs[:, 1], weights)

    available = np.atleast_1d(named.get("available_in_test", 1.0)) != 0
    masks = {"failed": np.array([[False, True, True, not up, True] for up in available])}
    if "repair_rate" not in named:
        renewal = np.array([[[1.0, 0.0], [1.0, 0.0]]])
        return Chain(
            np.eye(1, 2), Flow(edges(2, {(0, 1): named["rate"]}), "a test"), masks, [(starts, renewal)]
        )
    harm, found = named.get("failure_at_test", 0.0), named.get("detection", 1.0)
    botched, repair = named.get("failure_at_restart", 0.0), named["repair_rate"]
    rates = {(0, 1): named["rate"], (3, 4): named.get("rate_in_test", 0.0)}
    rates |= {(2, 0): repair * (1 - botched), (2, 1): repair * botched}
    start = {(0, 3): 1 - harm, (0, 4): harm, (1, 4): 1, (2, 2): 1, (3, 3): 1, (4, 4): 1}
    end = {(0, 0): 1, (1, 1): 1, (2, 2): 1, (3, 0): 1, (4, 2): found, (4, 1): 1 - found}
    jumps = [(starts, edges(5, start).dense()), (ends, edges(5, end).dense())]
    return Chain(np.eye(1, 5), Flow(edges(5, rates), "a test"), masks, jumps)


@dataclass(frozen=True, eq=False)
class PeriodicTest(Dynamics):
    """The arguments of `periodic-test`, but for the time. With a repair rate it has the `TEST_STATES`."""

    arguments: tuple[Value, ...]

    def motion(self, process: Process, batch: Batch) -> Motion:
        return _Scheduled(_tested(checked("periodic-test", [*map(batch.value, self.arguments)])))


@dataclass(frozen=True, eq=False)
class _Scheduled(Motion):
    """A chain's jumps, taken as part of its motion so that their times can be parameters."""

    chain: Chain

    def intensities(self, times: Floats) -> Intensities:
        return self.chain.motion.intensities(times)

    def between(self, starts: Floats, ends: Floats) -> Sequence[Operator]:
        if not len(ends) or not np.array_equal(starts[1:], ends[:-1]):
            return [self.chain.matrix(start, end) for start, end in zip(starts, ends, strict=True)]
        same = np.eye(self.chain.size)[None]
        return [reduce(apply, leg, same) for leg in self.chain.legs(ends, float(starts[0]))]


@dataclass(frozen=True, eq=False)
class Curve(Dynamics):
    """Any probability as a function of the mission time, reached with the fewest changes of state."""

    probability: Value
    _ages = True

    def motion(self, process: Process, batch: Batch) -> Motion:
        return _Following(self.probability, process.name, batch)


@dataclass(frozen=True, eq=False)
class _Following(Motion):
    probability: Value
    name: str
    batch: Batch

    def _at(self, times: Floats) -> Floats:
        afford(4 * len(times) * self.batch.draws, f"'{self.name}'")
        timed = replace(self.batch, values={**self.batch.values, MISSION_TIME.name: times[:, None]})
        values = timed.value(self.probability) + np.zeros((len(times), 1))
        wrong = ~((values >= 0) & (values <= 1))
        if wrong.any():
            when = times[wrong.any(axis=1)][0]
            raise InputError(f"the probability of '{self.name}' is {values[wrong][0]:g} at the time {when:g}")
        return values

    def intensities(self, times: Floats) -> Intensities:
        # The file gives a formula and no rate, so its slope is taken from three close points.
        step = 1e-5 * np.maximum(times, 1e-6 * (self.batch.span[1] or 1.0))
        now, near, far = (self._at(times + x * step) for x in range(3))
        slope = (4 * (near - now) - (far - now)) / (2 * step[:, None])
        moves = np.maximum([slope, -slope], 0) / np.maximum([1 - now, now], 1e-100)
        return Intensities(np.array([0, 1]), np.array([1, 0]), moves.T)

    def between(self, starts: Floats, ends: Floats) -> Sequence[Operator]:
        before, after = self._at(starts), self._at(ends)
        if (after < before * (1 - 1e-9)).any():
            self.batch.notes[
                f"the probability of '{self.name}' falls with time; what a finding at one time says of "
                "another is not in the model, and is taken from the fewest changes of state"
            ] = None
        rising, matrices = after >= before, np.empty((*after.shape, 2, 2))
        with np.errstate(all="ignore"):
            gaining = rising & (before < 1)
            matrices[..., 0, 1] = np.where(gaining, (after - before) / (1 - before), 0)
            matrices[..., 0, 0] = np.where(gaining, (1 - after) / (1 - before), 1)
            matrices[..., 1, 0] = np.where(rising, 0, (before - after) / before)
            matrices[..., 1, 1] = np.where(rising, 1, after / before)
        return list(matrices)
