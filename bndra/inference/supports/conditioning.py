"""The chain of a train, given histories of its supports.

Between two changes of the supports the train moves by its own rates alone. At a change, or an action,
it moves as its whole chain does, given where the supports go. The histories take the axis of draws.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bndra.inference.supports.paths import Paths
from bndra.inference.supports.plant import View, joined, rates_of
from bndra.network.chain import Chain, Motion, afford, occasions
from bndra.network.markov import LinearMap, Operator, apply, exponentials
from bndra.network.schedule import snap
from bndra.support.arrays import Floats, Ints

_FINEST = 2.0**-9  # of the mean time between steps; what is left of a duration is taken to first order


class Fibres:
    """A whole chain's states as pairs: a `view` of the supports, and a `slot` that fixes the labels.

    `states` (view, slot) leads back, with -1 where there is no such state.
    """

    def __init__(self, whole: Chain, views: Sequence[View], pattern: Ints) -> None:
        self.whole, self.views, self.rates = whole, views, rates_of(whole)
        self.view, self.count = joined(((x.train, x.size) for x in views), whole.size)
        key = pattern * self.count + self.view
        order = np.argsort(key, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(whole.size) - np.searchsorted(key[order], key[order])
        self.slot = np.unique(pattern * whole.size + rank, return_inverse=True)[1]
        self.size = int(self.slot.max()) + 1
        afford(self.count * self.size**2, "a train, given the history of its supports,")
        self.states = np.full((self.count, self.size), -1)
        self.states[self.view, self.slot] = np.arange(whole.size)
        self._crossed: dict[tuple[tuple[int, ...], int], Floats] = {}

    def moved(self, views: Ints, durations: Floats) -> Floats:
        """exp(Qt) of the train's own rates in each view, as a product over the octal digits of t."""
        present, which = np.unique(views, return_inverse=True)
        source, target = self.rates.source, self.rates.target
        own = (self.view[source] == self.view[target]) & np.isin(self.view[source], present)
        rates = np.zeros((len(present), self.size, self.size))
        place = (
            np.searchsorted(present, self.view[source[own]]),
            self.slot[source[own]],
            self.slot[target[own]],
        )
        np.add.at(rates, place, self.rates.weight[0, own])
        outflow = rates.sum(axis=2)
        unit = _FINEST / max(outflow.max(), 1 / max(durations.max(), 1e-300))
        digits, rest = np.divmod(durations, unit)
        identity = np.eye(self.size)
        matrices = (rates - identity * outflow[:, None])[which] * rest[:, None, None] + identity
        table = np.empty((9, *rates.shape))
        table[0], table[8] = identity, exponentials(rates, np.array([unit]))[0]
        while digits.any():
            table[1] = table[8] / table[8].sum(axis=2, keepdims=True)
            for done in (1, 2, 4):
                table[done + 1 : 2 * done + 1] = table[1 : done + 1] @ table[done]
            digits, digit = np.divmod(digits, 8)
            matrices = matrices @ table[digit.astype(int), which]
        return np.asarray(matrices)

    def crossed(self, actions: tuple[int, ...], before: Ints, after: Ints) -> Floats:
        """The map of the slots as the view goes from one to another: by some actions, or else by chance."""
        pairs, which = np.unique(before * self.count + after, return_inverse=True)
        if fresh := [x for x in pairs.tolist() if (actions, x) not in self._crossed]:
            sources, targets = (self.states[x] for x in np.divmod(fresh, self.count))
            afford(sources.size * self.whole.size, "a train, given the history of its supports,")
            rows = 1.0 * (sources.reshape(1, -1, 1) == np.arange(self.whole.size))
            for operator in [self.whole.jumps[index][1] for index in actions] or [self.rates]:
                rows = apply(rows, operator)
            maps = (
                np.take_along_axis(rows.reshape(*sources.shape, -1), targets[:, None], 2)
                * (targets >= 0)[:, None]
            )
            total = maps.sum(axis=2, keepdims=True)
            maps = np.where(total > 0, maps / (total + (total == 0)), np.eye(self.size))
            self._crossed.update(zip(((actions, x) for x in fresh), maps, strict=True))
        return np.array([self._crossed[actions, x] for x in pairs.tolist()])[which]


class Conditioned(Motion):
    """The motion of a train in each history. It includes the actions, whose effect depends on the history."""

    def __init__(self, fibres: Fibres, paths: Sequence[Paths], count: int) -> None:
        self.fibres, views = fibres, fibres.views
        pairs = list(zip(views, paths, strict=True))
        self.first = joined(((x.support[y.initial], x.size) for x, y in pairs), count)[0]
        strides = fibres.count // np.cumprod([x.size for x in views], dtype=int)
        change = [
            (x.support[y.after] - x.support[y.before]) * k for (x, y), k in zip(pairs, strides, strict=True)
        ]
        history, time, scheduled, step = (
            np.concatenate(x)
            for x in zip(
                *((y.history, y.time, y.scheduled, x) for x, y in zip(change, paths, strict=True)),
                strict=True,
            )
        )
        order = np.lexsort((~scheduled, time, history))
        order = order[step[order] != 0]
        self.history, self.time, self.scheduled, self.step = (
            x[order] for x in (history, time, scheduled, step)
        )

    def chain(self, labels: Sequence[str]) -> Chain:
        whole, states = self.fibres.whole, self.fibres.states
        initial = np.append(whole.initial[0], 0.0)[states[self.first]]
        masks = {label: whole.masks[label][states.max(axis=0)] for label in labels}
        return Chain(initial / initial.sum(axis=1, keepdims=True), self, masks)

    def views_at(self, times: Floats) -> Ints:
        """With the axes (history, time), just before any action at each of some rising times."""
        return self._views(times, np.searchsorted(times, self._snapped(times), "right"))

    def _snapped(self, times: Floats) -> Floats:
        return np.where(self.scheduled, snap(self.time, times), self.time)

    def _views(self, times: Floats, counts_from: Ints) -> Ints:
        steps = np.zeros((len(self.first), len(times) + 1), dtype=np.int64)
        np.add.at(steps, (self.history, counts_from), self.step)
        return np.asarray(self.first[:, None] + steps.cumsum(axis=1)[:, :-1])

    def between(self, starts: Floats, ends: Floats) -> Sequence[Operator]:
        stops, fibres = np.union1d(starts, ends), self.fibres
        due: dict[float, tuple[int, ...]] = {}
        for time, index in occasions([schedule for schedule, _ in fibres.whole.jumps], stops[0], stops):
            due[time] = (*due.get(time, ()), index)
        grid = np.union1d(stops, list(due))
        afford((len(self.first) * len(grid) + 8 * len(self.time)) * fibres.size**2 / 2, "so many histories")
        passed = np.searchsorted(grid, self._snapped(grid), "right")
        before, after = self._views(grid, passed), self._views(grid, np.maximum(passed - self.scheduled, 0))
        cells = self._cells(grid, after[:, :-1], passed - 1) if len(grid) > 1 else np.empty((0, 0))
        maps = [
            [fibres.crossed(due[time], before[:, i], after[:, i]), cells[i]] if time in due else [cells[i]]
            for i, time in enumerate(grid[:-1].tolist())
        ]
        spans = zip(np.searchsorted(grid, starts), np.searchsorted(grid, ends), strict=True)
        return [_Product([x for cell in maps[low:high] for x in cell]) for low, high in spans]

    def _cells(self, grid: Floats, views: Ints, cell: Ints) -> Floats:
        """The transitions (cell, history, from, to) over a grid, from the views where its cells start."""
        fibres, count = self.fibres, len(grid) - 1
        inside = ~self.scheduled & (cell >= 0) & (cell < count)
        history, time, step, cell = self.history[inside], self.time[inside], self.step[inside], cell[inside]
        opens = np.diff(history * count + cell, prepend=-1) != 0  # the first change in its cell
        opener = np.flatnonzero(opens)[opens.cumsum() - 1]
        total = step.cumsum()
        after = views[history, cell] + total - (total - step)[opener]
        until = np.where(np.append(opens[1:], True)[: len(time)], grid[cell + 1], np.roll(time, -1))
        # Cells without a change share a few matrices.
        lengths, length = np.unique(np.diff(grid), return_inverse=True)
        kinds, kind = np.unique((length * fibres.count + views).T, return_inverse=True)
        pieces = fibres.moved(
            np.concatenate([kinds % fibres.count, (after - step)[opens], after]),
            np.concatenate([lengths[kinds // fibres.count], (time - grid[cell])[opens], until - time]),
        )
        plain, opening, rest = np.split(pieces, [len(kinds), len(kinds) + opens.sum()])
        cells = plain[kind.reshape(count, -1)]
        if len(time):
            cells[cell[opens], history[opens]] = opening
            rest, rank = fibres.crossed((), after - step, after) @ rest, np.arange(len(time)) - opener
            for rows in (rank == place for place in range(rank.max() + 1)):
                cells[cell[rows], history[rows]] = cells[cell[rows], history[rows]] @ rest[rows]
        return np.asarray(cells)


@dataclass(frozen=True, eq=False)
class _Product(LinearMap):
    factors: Sequence[Floats]

    def apply(self, vectors: Floats, backward: bool) -> Floats:
        for factor in reversed(self.factors) if backward else self.factors:
            vectors = apply(vectors, factor, backward)
        return vectors
