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
from bndra.network.chain import Chain, Flow, Motion, afford, occasions
from bndra.network.markov import LinearMap, Operator, apply
from bndra.network.schedule import snap
from bndra.support.arrays import Floats, Ints

_FINEST = 2.0**-9  # of the mean time between steps; what is left of a duration is taken to first order
_Factor = tuple[Floats, Ints, Ints]  # matrices, and the slots that they lead from and to


class Fibres:
    """A whole chain's states as pairs: a `view` of the supports, and a `slot` that fixes the labels.

    `states` (view, slot) leads back, with -1 where there is no such state.
    """

    def __init__(self, whole: Chain, views: Sequence[View], pattern: Ints) -> None:
        self.whole, self.views, self.rates = whole, views, rates_of(whole)
        self.view, self.count = joined(((x.train, x.size) for x in views), whole.size)
        modes = Flow(self.rates, "a train").modes
        pattern = pattern * (modes.max() + 1) + modes
        key = pattern * self.count + self.view
        order = np.argsort(key, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(whole.size) - np.searchsorted(key[order], key[order])
        self.slot = np.unique(pattern * whole.size + rank, return_inverse=True)[1]
        self.size = int(self.slot.max()) + 1
        afford(self.count * self.size**2, "a train, given the history of its supports,")
        self.states = np.full((self.count, self.size), -1)
        self.states[self.view, self.slot] = np.arange(whole.size)
        self._crossed: dict[tuple[tuple[int, ...], bytes, int], Floats] = {}
        self._modes, self._mode_of_slot = modes, np.zeros(self.size, dtype=int)
        self._mode_of_slot[self.slot] = modes

    def live(self, times: Floats) -> list[Ints]:
        """At the start, and just after each of some rising times, the slots that can hold anything.

        A log says what is out at each time, so most of the generator's blocks are empty then.
        """
        blocks = 1.0 * (np.arange(self._modes.max() + 1)[:, None] == self._modes)
        held = blocks @ self.whole.initial[0] > 0
        found: list[Ints] = [np.arange(self.size)]
        if len(blocks) == 1:
            return found * (len(times) + 1)
        leads = [apply(blocks[None], jump)[0] @ blocks.T > 0 for _, jump in self.whole.jumps]
        done = occasions([schedule for schedule, _ in self.whole.jumps], 0.0, times)
        found = [np.flatnonzero(held[self._mode_of_slot])]
        for _, index in done:
            held = held @ leads[index]
            found.append(np.flatnonzero(held[self._mode_of_slot]))
        when = [time for time, _ in done]
        return [found[i] for i in (np.searchsorted(when, times[0]), *np.searchsorted(when, times, "right"))]

    def moved(self, views: Ints, durations: Floats, live: Ints) -> Floats:
        """exp(Qt) among the live slots in each view, as a product over the octal digits of t."""
        present, which = np.unique(views, return_inverse=True)
        source, target = self.rates.source, self.rates.target
        own = (self.view[source] == self.view[target]) & np.isin(self.view[source], present)
        own &= np.isin(self.slot[source], live)
        rates = np.zeros((len(present), len(live), len(live)))
        place = (
            np.searchsorted(present, self.view[source[own]]),
            np.searchsorted(live, self.slot[source[own]]),
            np.searchsorted(live, self.slot[target[own]]),
        )
        np.add.at(rates, place, self.rates.weight[0, own])
        outflow = rates.sum(axis=2)
        unit = _FINEST / max(outflow.max(), 1 / max(durations.max(), 1e-300))
        digits, rest = np.divmod(durations, unit)
        identity = np.eye(len(live))
        step = (rates - identity * outflow[:, None]) * unit
        matrices = step[which] * (rest / unit)[:, None, None] + identity
        table = np.empty((9, *rates.shape))
        table[0], table[8] = identity, identity + step @ (identity + step @ (identity + step / 3) / 2)
        while digits.any():
            table[1] = table[8] / table[8].sum(axis=2, keepdims=True)
            for done in (1, 2, 4):
                table[done + 1 : 2 * done + 1] = table[1 : done + 1] @ table[done]
            digits, digit = np.divmod(digits, 8)
            matrices = matrices @ table[digit.astype(int), which]
        return np.asarray(matrices)

    def crossed(self, actions: tuple[int, ...], before: Ints, after: Ints, live: Ints, then: Ints) -> Floats:
        """The map of the live slots as the view changes: by some actions, or else by chance."""
        pairs, which = np.unique(before * self.count + after, return_inverse=True)
        key = actions, live.tobytes()
        if fresh := [x for x in pairs.tolist() if (*key, x) not in self._crossed]:
            sources, targets = (self.states[x] for x in np.divmod(fresh, self.count))
            sources, targets = sources[:, live], targets[:, then]
            afford(sources.size * self.whole.size, "a train, given the history of its supports,")
            rows = 1.0 * (sources.reshape(1, -1, 1) == np.arange(self.whole.size))
            for operator in [self.whole.jumps[index][1] for index in actions] or [self.rates]:
                rows = apply(rows, operator)
            maps = (
                np.take_along_axis(rows.reshape(*sources.shape, -1), targets[:, None], 2)
                * (targets >= 0)[:, None]
            )
            total = maps.sum(axis=2, keepdims=True)
            maps = np.where(total > 0, maps / (total + (total == 0)), live[:, None] == then)
            self._crossed.update(zip(((*key, x) for x in fresh), maps, strict=True))
        return np.array([self._crossed[*key, x] for x in pairs.tolist()])[which]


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
        live = fibres.live(grid)
        size = max(map(len, live))
        afford((len(self.first) * len(grid) + 8 * len(self.time)) * size**2 / 2, "so many histories")
        passed = np.searchsorted(grid, self._snapped(grid), "right")
        before, after = self._views(grid, passed), self._views(grid, np.maximum(passed - self.scheduled, 0))
        maps: list[list[_Factor]] = [[] for _ in grid[:-1]]
        alike: dict[bytes, list[int]] = {}
        for i, time in enumerate(grid[:-1].tolist()):
            alike.setdefault(live[i + 1].tobytes(), []).append(i)
            if time in due:
                slots = live[i], live[i + 1]
                maps[i].append((fibres.crossed(due[time], before[:, i], after[:, i], *slots), *slots))
        for cells in alike.values():
            own = live[cells[0] + 1]
            for i, matrices in zip(cells, self._cells(grid, after, passed - 1, cells, own), strict=True):
                maps[i].append((matrices, own, own))
        spans = zip(np.searchsorted(grid, starts), np.searchsorted(grid, ends), strict=True)
        return [_Product([x for cell in maps[low:high] for x in cell]) for low, high in spans]

    def _cells(self, grid: Floats, views: Ints, cell: Ints, chosen: Sequence[int], live: Ints) -> Floats:
        """The transitions (cell, history, from, to) in some cells of a grid, from their first views."""
        fibres, count = self.fibres, len(grid) - 1
        inside = ~self.scheduled & np.isin(cell, chosen)
        history, time, step, cell = self.history[inside], self.time[inside], self.step[inside], cell[inside]
        opens = np.diff(history * count + cell, prepend=-1) != 0  # the first change in its cell
        opener = np.flatnonzero(opens)[opens.cumsum() - 1]
        total = step.cumsum()
        after = views[history, cell] + total - (total - step)[opener]
        until = np.where(np.append(opens[1:], True)[: len(time)], grid[cell + 1], np.roll(time, -1))
        # Cells without a change share a few matrices.
        lengths, length = np.unique(np.diff(grid)[chosen], return_inverse=True)
        kinds, kind = np.unique((length * fibres.count + views[:, chosen]).T, return_inverse=True)
        pieces = fibres.moved(
            np.concatenate([kinds % fibres.count, (after - step)[opens], after]),
            np.concatenate([lengths[kinds // fibres.count], (time - grid[cell])[opens], until - time]),
            live,
        )
        plain, opening, rest = np.split(pieces, [len(kinds), len(kinds) + opens.sum()])
        cells, cell = plain[kind.reshape(len(chosen), -1)], np.searchsorted(chosen, cell)
        if len(time):
            cells[cell[opens], history[opens]] = opening
            rest, rank = (
                fibres.crossed((), after - step, after, live, live) @ rest,
                np.arange(len(time)) - opener,
            )
            for rows in (rank == place for place in range(rank.max() + 1)):
                cells[cell[rows], history[rows]] = cells[cell[rows], history[rows]] @ rest[rows]
        return np.asarray(cells)


@dataclass(frozen=True, eq=False)
class _Product(LinearMap):
    """Slots that are not live stay as they are."""

    factors: Sequence[_Factor]

    def apply(self, vectors: Floats, backward: bool) -> Floats:
        for matrices, live, then in reversed(self.factors) if backward else self.factors:
            if len(live) == len(then) == vectors.shape[2]:
                vectors = apply(vectors, matrices, backward)
                continue
            moved = apply(vectors[..., then if backward else live], matrices, backward)
            vectors = np.array(np.broadcast_to(vectors, (len(moved), *vectors.shape[1:])))
            vectors[..., live] = 0
            vectors[..., live if backward else then] += moved
        return vectors
