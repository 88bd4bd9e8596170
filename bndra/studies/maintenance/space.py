"""The plans that a search may try: a choice of intervals for each periodic action."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from bndra.errors import InputError, unknown
from bndra.inference.evidence import Time
from bndra.models.plans import Action
from bndra.network.network import Network
from bndra.support import units

Choices: TypeAlias = Iterable[Time | None]
Intervals: TypeAlias = Choices | Mapping[int | str | None, Choices]
Point: TypeAlias = tuple[int, ...]
NEVER = "never"
_FACTORS = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 1, 1.5, 2, 3, 4, math.inf)


@dataclass(frozen=True, eq=False)
class Space:
    """`axes` holds rising intervals by the index of an action; an infinite one leaves the action out."""

    plan: str
    actions: tuple[Action, ...]
    axes: Mapping[int, tuple[float, ...]]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def points(self) -> Iterator[Point]:
        return itertools.product(*(range(len(axis)) for axis in self.axes.values()))

    def diagonal(self) -> list[Point]:
        """From the shortest of every interval to the longest."""
        sizes = [len(axis) for axis in self.axes.values()]
        steps = max(max(sizes, default=1) - 1, 1)
        return [tuple(round(i * (size - 1) / steps) for size in sizes) for i in range(steps + 1)]

    def neighbours(self, point: Point) -> Iterator[Point]:
        """One interval changed to any other, and then one made longer while another is made shorter."""
        sizes = [len(axis) for axis in self.axes.values()]
        for i, size in enumerate(sizes):
            for place in sorted(range(size), key=lambda place: abs(place - point[i])):
                yield (*point[:i], place, *point[i + 1 :])
        for i, j in itertools.permutations(range(len(sizes)), 2):
            if point[i] + 1 < sizes[i] and point[j] > 0:
                yield tuple(place + (k == i) - (k == j) for k, place in enumerate(point))

    def intervals(self, point: Point) -> dict[int, float]:
        return {index: axis[place] for (index, axis), place in zip(self.axes.items(), point, strict=True)}

    def at(self, point: Point) -> tuple[Action, ...]:
        chosen = self.intervals(point)
        return tuple(
            action.model_copy(update={"every": chosen[index]}) if index in chosen else action
            for index, action in enumerate(self.actions)
            if chosen.get(index) != math.inf
        )


def spaces(
    network: Network, plans: Mapping[str, tuple[Action, ...]], intervals: Intervals | None
) -> list[Space]:
    """`intervals` is for every periodic action, or maps to them from an action's number (from 1), from
    a name that it acts on, or from None for the rest. By default each is tried from a quarter to
    four times as long as it is written, and left out.
    """
    given = intervals if isinstance(intervals, Mapping) or intervals is None else {None: intervals}
    axes = {key: read_intervals(network, choices) for key, choices in (given or {}).items()}
    found, used = [], set()
    for plan, actions in plans.items():
        chosen = {}
        for index, action in enumerate(actions):
            if action.every is None:
                continue
            keys = [key for key in (index + 1, str(index + 1), *action.targets, None) if key in axes]
            if len([key for key in keys if key is not None]) > 1:
                raise InputError(f"action {index + 1} of '{plan}' is given intervals twice", "Keep one.")
            used.update(keys[:1])
            period = units.fixed(action.every, units.PERIOD, network.time_unit)
            if keys or not axes:
                axis = axes[keys[0]] if keys else tuple(float(f"{period * x:.12g}") for x in _FACTORS)
                busy = units.fixed(action.duration, units.TIME, network.time_unit)
                chosen[index] = axis if keys else tuple(x for x in axis if x > busy)
        found.append(Space(plan, actions, chosen))
    periodic = [x for actions in plans.values() for x in actions if x.every is not None]
    if not periodic:
        raise InputError("there is no periodic action whose interval could vary", "Add one to a plan.")
    for key in axes.keys() - used - {None}:
        known = [*dict.fromkeys(name for x in periodic for name in x.targets)]
        error = unknown("periodic action", str(key), known)
        error.remedy += " An action also goes by its number in the plan, from 1."
        raise error
    return found


def read_intervals(network: Network, choices: Choices) -> tuple[float, ...]:
    listed = [choices] if isinstance(choices, str | int | float) else list(choices)
    if not listed:
        raise InputError("an action is given no intervals to try")
    axis = set()
    for choice in listed:
        try:
            never = choice in (None, NEVER, math.inf)
            axis.add(math.inf if never else units.fixed(choice, units.PERIOD, network.time_unit))
        except InputError as error:
            raise InputError(f"the interval {choice!r}: {error.cause}", error.remedy) from None
    return tuple(sorted(axis))
