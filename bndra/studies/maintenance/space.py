"""The plans that a search may try: a choice of intervals, crews and stocks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from bndra.errors import InputError, unknown
from bndra.inference.evidence import Time
from bndra.models.plans import Action
from bndra.network.batch import Batch
from bndra.network.network import Network
from bndra.network.nodes import one_or_many
from bndra.studies.maintenance.inputs import resource
from bndra.support import units
from bndra.support.expressions import Parameter

Choices: TypeAlias = Iterable[Time | None]
Intervals: TypeAlias = Choices | Mapping[int | str | None, Choices]
Counts: TypeAlias = Mapping[str, int | Iterable[int]]
Point: TypeAlias = tuple[int, ...]
NEVER = "never"
_FACTORS = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 1, 1.5, 2, 3, 4, math.inf)


@dataclass(frozen=True, eq=False)
class Space:
    """Each axis runs from the safest choice to the cheapest.

    It holds intervals, by the index of an action, an infinite one leaving the action out; or a crew's
    sizes or a part's stocks, by the name of that parameter.
    """

    plan: str
    actions: tuple[Action, ...]
    axes: Mapping[int | str, tuple[float, ...]]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def points(self) -> Iterator[Point]:
        return itertools.product(*(range(len(axis)) for axis in self.axes.values()))

    def diagonal(self) -> list[Point]:
        """From the safest of every choice to the cheapest."""
        sizes = [len(axis) for axis in self.axes.values()]
        steps = max(max(sizes, default=1) - 1, 1)
        return [tuple(round(i * (size - 1) / steps) for size in sizes) for i in range(steps + 1)]

    def neighbours(self, point: Point) -> Iterator[Point]:
        """One choice changed to any other, and then one made cheaper while another is made safer."""
        sizes = [len(axis) for axis in self.axes.values()]
        for i, size in enumerate(sizes):
            for place in sorted(range(size), key=lambda place: abs(place - point[i])):
                yield (*point[:i], place, *point[i + 1 :])
        for i, j in itertools.permutations(range(len(sizes)), 2):
            if point[i] + 1 < sizes[i] and point[j] > 0:
                yield tuple(place + (k == i) - (k == j) for k, place in enumerate(point))

    def intervals(self, point: Point) -> dict[int, float]:
        chosen = zip(self.axes.items(), point, strict=True)
        return {key: axis[place] for (key, axis), place in chosen if isinstance(key, int)}

    def resources(self, point: Point) -> dict[str, int]:
        chosen = zip(self.axes.items(), point, strict=True)
        return {key: int(axis[place]) for (key, axis), place in chosen if isinstance(key, str)}

    def at(self, point: Point) -> tuple[Action, ...]:
        chosen = self.intervals(point)
        return tuple(
            action.model_copy(update={"every": chosen[index]}) if index in chosen else action
            for index, action in enumerate(self.actions)
            if chosen.get(index) != math.inf
        )


def spaces(
    network: Network,
    plans: Mapping[str, tuple[Action, ...]],
    intervals: Intervals | None,
    resources: Mapping[str, tuple[float, ...]],
) -> list[Space]:
    """`intervals` is for every periodic action, or maps to them from an action's number (from 1), from
    a name that it acts on, or from None for the rest. By default each is tried from a quarter to
    four times as long as it is written, and left out.
    """
    given = intervals if isinstance(intervals, Mapping) or intervals is None else {None: intervals}
    axes = {key: read_intervals(network, choices) for key, choices in (given or {}).items()}
    found, used = [], set()
    for plan, actions in plans.items():
        chosen: dict[int | str, tuple[float, ...]] = {}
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
        found.append(Space(plan, actions, chosen | dict(resources.items())))
    periodic = [x for actions in plans.values() for x in actions if x.every is not None]
    if not periodic and (axes or not resources):
        raise InputError("there is no periodic action whose interval could vary", "Add one to a plan.")
    for key in axes.keys() - used - {None}:
        known = [*dict.fromkeys(name for x in periodic for name in x.targets)]
        error = unknown("periodic action", str(key), known)
        error.remedy += " An action also goes by its number in the plan, from 1."
        raise error
    return found


def read_resources(
    network: Network, kind: str, given: Counts | None, priced: Iterable[str]
) -> dict[str, tuple[float, ...]]:
    """The sizes of `crews`, or the `stock` of parts, to try. By default, up to two more than there are."""
    axes, allowed = {}, units.CREW if kind == "crews" else units.STOCK
    for name in dict.fromkeys([*(given or ()), *priced]):
        parameter = resource(network, kind, name)
        if given and name in given:
            listed = one_or_many(given[name])
        else:
            most = Batch(dict[str, Any](network.parameters)).value(Parameter(parameter))[0] + 2
            listed = tuple(range(int(allowed.low), int(most) + 1))
        try:
            axes[parameter] = tuple(sorted({units.fixed(x, allowed, "") for x in listed}, reverse=True))
        except InputError as error:
            raise InputError(f"'{parameter}': {error.cause}", error.remedy) from None
        if not listed:
            raise InputError(f"'{name}' is given no numbers to try")
    return axes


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
