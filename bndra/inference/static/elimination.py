"""Variable elimination, two tables at a time. Running the steps backward gives every posterior."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from bndra import limits
from bndra.arrays import Floats
from bndra.inference.problem import Problem
from bndra.inference.static.circuit import Chances, Solution
from bndra.inference.static.factors import Factor, Factors
from bndra.inference.static.ordering import min_fill

Axes: TypeAlias = tuple[int, ...]
_STEP = 4000  # the overhead of one step, in cells
_CHUNK = 1 << 21  # cells held at once, where the batch can be cut to fit


class Elimination:
    """A plan. Its `cost` is in cells of work, and infinite if the tables would not fit in memory."""

    def __init__(self, problem: Problem, wanted: Sequence[int]) -> None:
        self.factors, self.wanted = Factors(problem, wanted), wanted
        self.sizes = self.factors.sizes
        self.scopes = [axes for axes, _ in self.factors.tables]
        self.steps: list[tuple[int, int]] = []  # step i makes the table len(factors.tables) + i
        self.batch = max((table.shape[-1] for _, table in self.factors.tables), default=1)
        self.cost, self.cells = math.inf, 1
        order = min_fill(self.sizes, self.scopes, 2 * limits.CELLS)
        if order is not None:
            self._plan(order)

    def _plan(self, order: list[int]) -> None:
        scopes, sizes = self.scopes, self.sizes
        holders: list[set[int]] = [set() for _ in sizes]
        for index, axes in enumerate(scopes):
            for axis in axes:
                holders[axis].add(index)
        cells = [math.prod([sizes[axis] for axis in axes]) for axes in scopes]
        work = 0

        def join(first: int, second: int) -> int:
            nonlocal work
            kept, full, size = [], 1, 1
            for axis in sorted({*scopes[first], *scopes[second]}):
                full *= sizes[axis]
                holders[axis] -= {first, second}
                if holders[axis]:
                    holders[axis].add(len(scopes))
                    kept.append(axis)
                    size *= sizes[axis]
            work += min(full, cells[first] + cells[second] + size + full // 16)
            scopes.append(tuple(kept))
            cells.append(size)
            self.steps.append((first, second))
            return len(scopes) - 1

        for axis in order:
            if len(holders[axis]) > 1:
                first, *rest = sorted(holders[axis], key=lambda index: (cells[index], index))
                for second in rest:
                    first = join(first, second)
        self.cells = max(1, sum(cells))
        if self.cells <= 8 * limits.CELLS:
            self.cost = work * self.batch + _STEP * len(self.steps)

    def run(self) -> Solution:
        size = max(1, _CHUNK // self.cells, min(256, limits.CELLS // self.cells))
        parts = [self._chunk(slice(start, start + size)) for start in range(0, self.batch, size)]
        if len(parts) == 1:
            return parts[0]
        lengths = np.diff([*range(0, self.batch, size), self.batch])

        def joined(arrays: list[Floats]) -> Floats:
            return np.concatenate([np.broadcast_to(x, n) for x, n in zip(arrays, lengths, strict=True)])

        chances = {
            node: (joined([x.chances[node][0] for x in parts]), joined([x.chances[node][1] for x in parts]))
            for node in self.wanted
        }
        return Solution(chances, joined([part.log_evidence for part in parts]))

    def _chunk(self, rows: slice) -> Solution:
        tables = [
            table if table.shape[-1] == 1 else np.ascontiguousarray(table[..., rows])
            for _, table in self.factors.tables
        ]
        try:
            with np.errstate(under="raise", divide="ignore"):
                marginals, log_evidence = self._passes(tables, _product, _scaled)
        except FloatingPointError:
            # Scaling keeps a table's largest entry. Later findings may favour one that it lost.
            with np.errstate(under="ignore", divide="ignore"):
                logs, log_evidence = self._passes([np.log(x) for x in tables], _log_product, _shifted)
                marginals = {axis: np.exp(values) for axis, values in logs.items()}
        possible = np.isfinite(log_evidence)
        for axis, values in marginals.items():
            total = values.sum(axis=0)
            marginals[axis] = values * (possible / (total + (total == 0)))
        return Solution({node: self._read(node, marginals) for node in self.wanted}, log_evidence)

    def _read(self, node: int, marginals: dict[int, Floats]) -> Chances:
        view = self.factors.views[node]
        values = marginals[view.axis]
        if len(values) == 2 and len(view.states) == 1:
            true = int((1 in view.states) == view.sense)
            return values[1 - true], values[true]
        truth = self.factors.truth(view).astype(float)
        return (1 - truth) @ values, truth @ values

    def _passes(
        self,
        tables: list[Floats],
        product: Callable[[Factor, Factor, Axes], Floats],
        rescale: Callable[[Floats], tuple[Floats, Floats]],
    ) -> tuple[dict[int, Floats], Floats]:
        """The marginals (state, batch) of the wanted axes, up to a factor, and the log of the total."""
        scopes, first = self.scopes, len(tables)
        unit = np.ones(1) if product is _product else np.zeros(1)
        log_total = np.zeros(1)
        # Each wanted axis is read at the last table to hold it, where the backward pass comes soonest.
        last = {axis: index for index, axes in enumerate(scopes) for axis in axes}
        reads: dict[int, list[int]] = {}
        for axis in {self.factors.views[node].axis for node in self.wanted}:
            reads.setdefault(last[axis], []).append(axis)
        needed = set(reads)
        for index, (a, b) in enumerate(self.steps, first):
            if a in needed or b in needed:
                needed.add(index)
        values = dict(enumerate(tables))
        roots = set(values)
        for index, (a, b) in enumerate(self.steps, first):
            table = product((scopes[a], values[a]), (scopes[b], values[b]), scopes[index])
            values[index], log_scale = rescale(table)
            log_total = log_total + log_scale
            roots ^= {a, b, index}
            if index not in needed:
                del values[a], values[b]
        outside: dict[int, Factor] = {}
        for index in roots:
            outside[index] = (), unit
            if scopes[index]:
                log_total = log_total + rescale(product((scopes[index], values[index]), ((), unit), ()))[1]
        marginals = {}
        for index in sorted(needed, reverse=True):
            rest, own = outside.pop(index), values.pop(index)
            for axis in reads.get(index, ()):
                marginals[axis] = rescale(product((scopes[index], own), rest, (axis,)))[0]
            if index >= first:
                a, b = self.steps[index - first]
                for child, other in ((a, b), (b, a)):
                    if child in needed:
                        axes = tuple(x for x in scopes[child] if x in rest[0] or x in scopes[other])
                        outside[child] = axes, rescale(product(rest, (scopes[other], values[other]), axes))[0]
        return marginals, log_total


def _scaled(table: Floats) -> tuple[Floats, Floats]:
    peak = np.maximum.reduce(table, tuple(range(table.ndim - 1)))
    table /= peak + (peak == 0)
    return table, np.log(peak)


def _shifted(table: Floats) -> tuple[Floats, Floats]:
    peak = np.maximum.reduce(table, tuple(range(table.ndim - 1)))
    return table - np.where(peak == -np.inf, 0, peak), peak


def _aligned(first: Factor, second: Factor, kept: Axes) -> tuple[Floats, Floats, Axes]:
    """Both tables shaped to broadcast together, and the places of the axes to sum over."""
    (a_axes, a), (b_axes, b) = first, second
    axes = sorted({*a_axes, *b_axes})
    every = slice(None)
    return (
        a[tuple([every if axis in a_axes else None for axis in axes])],
        b[tuple([every if axis in b_axes else None for axis in axes])],
        tuple([place for place, axis in enumerate(axes) if axis not in kept]),
    )


def _log_product(first: Factor, second: Factor, kept: Axes) -> Floats:
    a, b, summed = _aligned(first, second, kept)
    terms = a + b
    peak = terms.max(axis=summed, keepdims=True).clip(-1e300)
    return np.asarray(np.log(np.exp(terms - peak).sum(axis=summed)) + peak.squeeze(summed))


def _product(first: Factor, second: Factor, kept: Axes) -> Floats:
    """The product of two tables, summed over all but some axes."""
    (a_axes, a), (b_axes, b) = first, second
    if a.size * b.size < 1 << 12 or (
        a.shape[-1] > 1 < b.shape[-1] and a.size * b.size < a.shape[-1] ** 2 << 8
    ):
        a, b, summed = _aligned(first, second, kept)
        return np.add.reduce(a * b, summed) if summed else a * b
    # As a stack of matrix products, with the batch as the axis -1.
    left, right = (
        dict(zip((*a_axes, -1), a.shape, strict=True)),
        dict(zip((*b_axes, -1), b.shape, strict=True)),
    )
    a, left = _own_sum(a, left, {*kept, *b_axes})
    b, right = _own_sum(b, right, {*kept, *a_axes})
    stack = [axis for axis in left if axis in right and (axis in kept or axis < 0)]
    inner = [axis for axis in left if axis in right and axis not in stack]
    rows, columns = [x for x in left if x not in right], [x for x in right if x not in left]
    a, b = _grouped(a, left, (stack, rows, inner)), _grouped(b, right, (stack, inner, columns))
    axes, sizes = stack + rows + columns, left | right
    if -1 not in sizes:
        axes.append(-1)
    table = (a @ b if inner else a * b).reshape([sizes.get(axis, 1) for axis in axes])
    return table.transpose([axes.index(axis) for axis in (*kept, -1)])


def _own_sum(table: Floats, sizes: dict[int, int], needed: set[int]) -> tuple[Floats, dict[int, int]]:
    """Sum over the axes that nothing else needs, and drop a batch axis of length 1."""
    summed = tuple(place for place, axis in enumerate(sizes) if axis >= 0 and axis not in needed)
    table = table.sum(axis=summed) if summed else table
    sizes = {axis: size for axis, size in sizes.items() if axis in needed or (axis < 0 and size > 1)}
    return table if -1 in sizes else table[..., 0], sizes


def _grouped(table: Floats, sizes: dict[int, int], groups: tuple[list[int], ...]) -> Floats:
    places = {axis: place for place, axis in enumerate(sizes)}
    moved = table.transpose([places[axis] for group in groups for axis in group])
    return moved.reshape([math.prod([sizes[axis] for axis in group]) for group in groups])
