"""A problem as a factor graph. A wide gate becomes a chain of counters (parent divorcing)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.static.circuit import cone, lump, members, observed
from bndra.inference.static.problem import Choice, Member, Parity, Problem, Signal, Threshold
from bndra.inference.static.products import Factor
from bndra.support import limits
from bndra.support.arrays import Floats, Ints

Count: TypeAlias = tuple[int, tuple[int, ...]]  # an axis, and a number for each of its states


class View(NamedTuple):
    """A signal as a function of one axis: `sense` in these states, and the opposite in the others."""

    axis: int
    states: frozenset[int]
    sense: bool = True


class Factors:
    """The tables behind some nodes and all the findings. `views` says where to read each node."""

    def __init__(self, problem: Problem, wanted: Iterable[int]) -> None:
        self.sizes = [1]
        self.tables: list[Factor] = []
        self.views = {0: View(0, frozenset((0,)))}
        self._sums: dict[tuple[Count, Count, int, int], Count] = {}
        self._choices: dict[Choice, tuple[int, Ints]] = {}
        nodes = cone(problem, [*wanted, *observed(problem)])
        sets = members(problem, nodes)
        for index in nodes:
            node = problem.nodes[index]
            if not isinstance(node, Member):
                self.views[index] = self._gate(node)
            elif index not in self.views:
                variable = problem.variables[node.variable]
                table, lumped = lump(variable.table, sets[node.variable])
                parents = [self._choice(parent) for parent in variable.parents]
                axis = self._axis(table.shape[-1])
                self._add(table, [*parents, (axis, _range(table.shape[-1]))])
                self.views.update({member: View(axis, states) for member, states in lumped.items()})
        for choice, likelihood in problem.findings:
            self._add(likelihood, [self._choice(choice)])

    def _axis(self, size: int) -> int:
        self.sizes.append(size)
        return len(self.sizes) - 1

    def _view(self, signal: Signal) -> View:
        if signal >= 0:
            return self.views[signal]
        axis, states, sense = self.views[~signal]
        return View(axis, states, not sense)

    def truth(self, view: View) -> Ints:
        values = np.full(self.sizes[view.axis], int(not view.sense))
        values[list(view.states)] = view.sense
        return values

    def _add(self, table: Floats, places: Sequence[tuple[int, Ints]]) -> None:
        """Add a table (batch, ...) whose every further index is a function of some axis."""
        axes = sorted({axis for axis, _ in places})
        if math.prod(self.sizes[axis] for axis in axes) > limits.CELLS:
            raise TooLargeError("a table has too many parent states")
        table = table.transpose(*range(1, table.ndim), 0)
        if len(axes) == len(places) and all(
            index is _range(size) for (_, index), size in zip(places, table.shape, strict=False)
        ):
            table = table.transpose(*sorted(range(len(axes)), key=lambda i: places[i][0]), len(axes))
        else:
            table = table[tuple(x.reshape([-1 if a == axis else 1 for a in axes]) for axis, x in places)]
        self.tables.append((tuple(axes), table))

    def _choice(self, choice: Choice) -> tuple[int, Ints]:
        """An axis, and the place in the choice that each of its states stands for."""
        if choice not in self._choices:
            views = {place: self._view(signal) for place, signal in enumerate(choice) if signal != ~0}
            axes = {view.axis for view in views.values()}
            if len(axes) == 1 and self.sizes[min(axes)] <= 4 * len(choice):
                axis = min(axes)
                places = [0] * self.sizes[axis]
                for place, view in views.items():
                    for state in view.states if view.sense else set(range(len(places))) - view.states:
                        places[state] = place
            else:
                # One signal alone is true, so "this state implies its signal" pins the state down.
                axis, places = self._axis(len(views)), list(views)
                allowed = {other: np.ones((self.sizes[other], len(views), 1)) for other in axes}
                for state, view in enumerate(views.values()):
                    allowed[view.axis][:, state, 0] = self.truth(view)
                self.tables += [((other, axis), table) for other, table in allowed.items()]
            plain = places == list(range(len(choice)))
            self._choices[choice] = axis, _range(len(places)) if plain else np.array(places)
        return self._choices[choice]

    def _gate(self, node: Threshold | Parity) -> View:
        counts: dict[int, list[int]] = {}
        for signal in node.inputs:
            axis, states, sense = self._view(signal)
            before = counts.get(axis) or [0] * self.sizes[axis]
            counts[axis] = [count + ((state in states) == sense) for state, count in enumerate(before)]
        terms = [(axis, tuple(values)) for axis, values in counts.items()]
        k = node.k if isinstance(node, Threshold) else 0
        total, rest = terms[0], sum(max(values) for _, values in terms[1:])
        for term in terms[1:]:
            rest -= max(term[1])
            # Sums that can no longer reach k are alike, and so are those that have reached it.
            total = self._sum(total, term, max(0, k - rest - 1), k)
        axis, values = total
        return View(axis, frozenset(i for i, x in enumerate(values) if (x >= k if k else x % 2)))

    def _sum(self, first: Count, second: Count, low: int, high: int) -> Count:
        if first[0] == second[0]:  # a gate reads another that shares its partial sum
            return first[0], tuple(_bounded(np.add(first[1], second[1]), low, high).tolist())
        key = min(first, second), max(first, second), low, high
        if key not in self._sums:
            (a, left), (b, right) = key[:2]
            table, values = (_adder if len(left) * len(right) > 64 else _small_adder)(left, right, low, high)
            axis = self._axis(len(values))
            self.tables.append(((a, b, axis), table))
            self._sums[key] = axis, values
        return self._sums[key]


@lru_cache(256)
def _range(size: int) -> Ints:
    return np.arange(size)


def _bounded(sums: Ints, low: int, high: int) -> Ints:
    """Sums clipped to [low, high], or their parities if `high` is 0."""
    return np.asarray(sums.clip(low, high) if high else sums % 2)


def _adder(
    left: tuple[int, ...], right: tuple[int, ...], low: int, high: int
) -> tuple[Floats, tuple[int, ...]]:
    """The table of a bounded sum, and that sum's values."""
    if len(left) * len(right) * max(2, high - low + 1) > limits.CELLS:
        raise TooLargeError("a gate reads too many joint states")
    sums = _bounded(np.add.outer(left, right), low, high)
    values = np.unique(sums)
    return (sums[:, :, None, None] == values[:, None]).astype(float), tuple(values.tolist())


_small_adder = lru_cache(4096)(_adder)
