"""A process as a Markov chain in numbers: its start, its motion over any interval, and its jumps."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from bndra.errors import InputError, TooLargeError
from bndra.network.markov import (
    SMALL,
    Edges,
    Interval,
    LinearMap,
    Operator,
    Uniformised,
    apply,
    exponentials,
    totals,
)
from bndra.network.schedule import SAME_TIME, Schedule, snap
from bndra.support import limits
from bndra.support.arrays import Bools, Floats, Ints

_MANY_TIMES = 64  # from here on, a call for each time costs more than its arithmetic
_FEW_DRAWS = 16  # for more, intervals of one length share a matrix
_MODES = 200
_CARRIED = 256  # the most states for which dense squares serve every time

INSTANT = 2.0**-400
"""An infinitesimal time: beside its first power, its second is lost to rounding at any allowed rate."""

Through = Literal["rates", "actions", "steps"]
"""What changes a state in an instant."""


class BatchTooLargeError(TooLargeError):
    """Fewer draws at once may fit."""


def afford(cells: float, what: str) -> None:
    if cells > limits.CELLS:
        raise BatchTooLargeError(f"{what} would take a table of {cells:.2g} numbers")


def slice_of(times: Floats | float, step: float) -> Ints:
    """How many whole steps have been taken by each time."""
    return np.asarray(np.floor(np.divide(times, step) * (1 + 1e-9)), dtype=np.int64)


def time_of(count: float, step: float) -> float:
    """The time of so many steps, rounded so that it is one number however it is reached."""
    return float(f"{count * step:.13g}")


def stacked(arrays: Sequence[Floats]) -> Floats:
    """Arrays (draw, ...), one per time, as one array (draw, time, ...)."""
    if len(arrays) == 1:
        return arrays[0][:, None]
    shape = max(array.shape for array in arrays)
    return np.stack([x if x.shape == shape else np.broadcast_to(x, shape) for x in arrays], axis=1)


def next_instant(through: Through, times: Floats) -> Floats:
    """The times at which the actions, or the steps, that follow some times are just done."""
    if through == "rates":
        return times
    return times * (1 + 3.5e-9) if through == "steps" else times * (1 + 2 * SAME_TIME) + 1e-300


def before_steps(times: Floats) -> Floats:
    """Times just before the steps that are due at some times, which `slice_of` takes 1e-9 early."""
    return times * (1 - 4e-9)


class Intensities(NamedTuple):
    """Transition rates (draw, time, edge) between different states. The first two axes broadcast."""

    source: Ints
    target: Ints
    rates: Floats


class Motion(ABC):
    """How a process moves when nothing is done to it."""

    @abstractmethod
    def between(self, starts: Floats, ends: Floats) -> Sequence[Operator]:
        """The transition over each interval."""

    @property
    def carries(self) -> bool:
        """Whether `carry` takes many intervals in one pass."""
        return False

    def prepared(self, starts: Floats, ends: Floats) -> Motion:
        """The same motion, for use on just these intervals, whose transitions may then share their work."""
        return self

    def carry(self, vectors: Floats, starts: Floats, ends: Floats) -> Floats:
        """Vectors (draw, interval, state), each moved over its interval."""
        steps = enumerate(self.between(starts, ends))
        return stacked([apply(vectors[:, row, None], step) for row, step in steps])[:, :, 0]

    def spread(self, vectors: Floats, period: Ints, starts: Floats, ends: Floats) -> Floats:
        """Like `carry`, where each interval starts from the vector (draw, period, state) of its period."""
        return self.carry(vectors.take(period, axis=1), starts, ends)

    def intensities(self, times: Floats) -> Intensities:
        """The rates at some times, before any action that is due then."""
        raise InputError(f"a frequency needs transition rates, which {type(self).__name__} does not give")

    def links(self) -> Edges | None:
        """The moves that can happen, if they are known."""
        return None


@dataclass(frozen=True, eq=False)
class Flow(Motion):
    """Constant rates between different states."""

    rates: Edges
    name: str

    @cached_property
    def _uniformised(self) -> Uniformised:
        return Uniformised(self.rates, self.name)

    @cached_property
    def modes(self) -> Ints:
        """For each state, its block of the generator. Only jumps lead between blocks, as when an item is
        taken out. All states are in one, unless there are a few blocks of like size."""
        from scipy.sparse import csgraph, csr_array

        rates = self.rates
        links = csr_array((np.ones(len(rates.source)), (rates.source, rates.target)), (rates.size,) * 2)
        count, modes = csgraph.connected_components(links, directed=False)
        return np.asarray(modes * (count <= _MODES and 2 * np.bincount(modes).max() <= rates.size))

    @cached_property
    def _blocks(self) -> list[tuple[Ints, Flow]]:
        rates, found = self.rates, list[tuple[Ints, Flow]]()
        for mode in range(self.modes.max() + 1 if self.modes.any() else 0):
            states, own = np.flatnonzero(self.modes == mode), self.modes[rates.source] == mode
            source, target = (np.searchsorted(states, x[own]) for x in (rates.source, rates.target))
            found.append((states, Flow(Edges(len(states), source, target, rates.weight[:, own]), self.name)))
        return found

    def between(self, starts: Floats, ends: Floats) -> Sequence[Operator]:
        if self.rates.size > SMALL and len(self._blocks) > 1:
            shared = _Blocks(self.modes, self._blocks, starts, ends, {})
            return [_Blockwise(shared, index) for index in range(len(ends))]
        if self.rates.size > SMALL:
            return [Interval(self._uniformised, duration) for duration in ends - starts]
        matrices, which = self.matrices(starts, ends)
        return list(map(list(matrices).__getitem__, which))

    def matrices(self, starts: Floats, ends: Floats) -> tuple[Floats, Ints]:
        """A matrix for each length of interval, up to the rounding of its ends, and which each one has."""
        durations = ends - starts
        if len(durations) == 1:
            return exponentials(self.rates.dense(), durations), np.zeros(1, dtype=int)
        order = np.argsort(durations)
        rounding = 4e-16 * np.maximum(ends[order[1:]], ends[order[:-1]])
        fresh = np.append(True, np.diff(durations[order]) > np.minimum(rounding, 1e-9 * durations[order[1:]]))
        afford((3 * fresh.sum() + 8) * len(self.rates.weight) * self.rates.size**2, self.name)
        which = (np.cumsum(fresh) - 1)[np.argsort(order)]
        return exponentials(self.rates.dense(), durations[order[fresh]]), which

    @property
    def carries(self) -> bool:
        size, draws = self.rates.size, len(self.rates.weight)
        return size <= SMALL or (size <= _CARRIED and draws * size**2 <= limits.CELLS / 64)

    def carry(self, vectors: Floats, starts: Floats, ends: Floats) -> Floats:
        size, draws = self.rates.size, len(self.rates.weight)
        if size == 2:
            matrices = exponentials(self.rates.dense(), ends - starts).swapaxes(0, 1)
            return np.asarray(vectors[..., :1] * matrices[:, :, 0] + vectors[..., 1:] * matrices[:, :, 1])
        if not self._shares_matrices(starts, ends):
            return self._uniformised.advance_each(vectors, ends - starts)
        matrices, which = self.matrices(starts, ends)
        moved, order = np.empty((len(ends), max(draws, len(vectors)), size)).swapaxes(0, 1), np.argsort(which)
        for rows in np.split(order, np.flatnonzero(np.diff(which[order])) + 1):
            moved[:, rows] = vectors.take(rows, axis=1) @ matrices[which[rows[0]]]
        return moved

    def _shares_matrices(self, starts: Floats, ends: Floats) -> bool:
        """Whether it pays to form a matrix for each length of interval: with many draws, or few lengths."""
        if not 2 < self.rates.size <= SMALL:
            return False
        lengths = np.unique((ends - starts).astype(np.float32))
        return len(self.rates.weight) > _FEW_DRAWS or len(lengths) * self.rates.size < len(ends)

    def prepared(self, starts: Floats, ends: Floats) -> Motion:
        if not self._shares_matrices(starts, ends):
            return self
        matrices, which = self.matrices(starts, ends)
        return _Tabled(
            self.rates, self.name, matrices, dict(zip((ends - starts).tolist(), which, strict=True))
        )

    def intensities(self, times: Floats) -> Intensities:
        return Intensities(self.rates.source, self.rates.target, self.rates.weight[:, None])

    def links(self) -> Edges:
        return self.rates


class _Blocks(NamedTuple):
    """`ready` has each block's transitions over the last run of intervals that it was asked for."""

    modes: Ints
    blocks: Sequence[tuple[Ints, Flow]]
    starts: Floats
    ends: Floats
    ready: dict[int, tuple[int, Sequence[Operator]]]


@dataclass(frozen=True, eq=False)
class _Blockwise(LinearMap):
    """The transition over one interval, which moves only the blocks that hold something."""

    shared: _Blocks
    index: int

    def apply(self, vectors: Floats, backward: bool) -> Floats:
        modes, blocks, starts, ends, ready = self.shared
        run, place = divmod(self.index, _MANY_TIMES)
        moved = np.zeros((max(len(vectors), len(blocks[0][1].rates.weight)), *vectors.shape[1:]))
        for mode in np.flatnonzero(np.bincount(modes, vectors.any(axis=(0, 1)))).tolist():
            states, flow = blocks[mode]
            if ready.get(mode, [None])[0] != run:
                rows = slice(run * _MANY_TIMES, (run + 1) * _MANY_TIMES)
                ready[mode] = run, flow.between(starts[rows], ends[rows])
            moved[..., states] = apply(vectors[..., states], ready[mode][1][place], backward)
        return moved


@dataclass(frozen=True, eq=False)
class _Tabled(Flow):
    table: Floats
    places: Mapping[float, int]  # by the length of the interval

    def matrices(self, starts: Floats, ends: Floats) -> tuple[Floats, Ints]:
        return self.table, np.array([self.places[length] for length in (ends - starts).tolist()])

    def spread(self, vectors: Floats, period: Ints, starts: Floats, ends: Floats) -> Floats:
        (count, draws, size, _), which = self.table.shape, self.matrices(starts, ends)[1]
        if vectors.shape[1] * count > 2 * len(ends):
            return super().spread(vectors, period, starts, ends)
        # In like periods, every start times every matrix is one product for each draw.
        every = vectors @ self.table.transpose(1, 2, 0, 3).reshape(draws, size, -1)
        return np.asarray(every.reshape(len(every), -1, size).take(period * count + which, axis=1))


class Stepwise(Motion):
    """A motion that changes the state only at its steps."""


@dataclass(frozen=True, eq=False)
class Ticks(Stepwise):
    """A matrix, with the axes (draw, from, to), applied at each multiple of a step."""

    matrix: Floats
    step: float

    def between(self, starts: Floats, ends: Floats) -> Sequence[Operator]:
        counts = (slice_of(ends, self.step) - slice_of(starts, self.step)).tolist()
        powers = {count: np.linalg.matrix_power(self.matrix, count) for count in set(counts)}
        return [powers[count] for count in counts]

    def links(self) -> Edges:
        return Edges.of(self.matrix)


@dataclass(frozen=True, eq=False)
class Chain:
    """`initial` has the axes (draw, state), and `masks` says in which states each label holds.

    Jumps that fall at the same time are made in the order listed.
    """

    initial: Floats
    motion: Motion
    masks: Mapping[str, Bools]
    jumps: Sequence[tuple[Schedule, Operator]] = ()

    @property
    def size(self) -> int:
        return int(self.initial.shape[1])

    def legs(self, times: Floats, start: float = 0.0) -> list[list[Operator]]:
        """For each of some rising times, what leads to it from the one before."""
        if not self.jumps:
            return [[step] for step in self.motion.between(np.append(start, times[:-1]), times)]
        stops = [(time, -1) for time in times.tolist()]
        for when, index in occasions([schedule for schedule, _ in self.jumps], start, times):
            stops.append((when, index))
        stops.sort(key=lambda stop: (stop[0], stop[1] >= 0))
        ends = np.array([time for time, _ in stops])
        starts = np.append(start, ends[:-1])
        moving = ends > starts
        steps = iter(self.motion.between(starts[moving], ends[moving]) if moving.any() else ())
        legs: list[list[Operator]] = [[]]
        for moves, (_, index) in zip(moving.tolist(), stops, strict=True):
            if moves:
                legs[-1].append(next(steps))
            if index < 0:
                legs.append([])
            else:
                legs[-1].append(self.jumps[index][1])
        return legs[:-1]

    def walk(self, vectors: Floats, times: Floats, start: float = 0.0) -> list[Floats]:
        """Vectors with the axes (draw, any, state), carried to each of some rising times."""
        reached = []
        for leg in self.legs(times, start):
            for operator in leg:
                vectors = apply(vectors, operator)
            reached.append(vectors)
        return reached

    def at(self, times: Floats) -> Floats:
        """The probabilities (draw, time, state) at some rising times."""
        if len(times) < _MANY_TIMES or not self.motion.carries:
            return stacked(self.walk(self.initial[:, None], times))[:, :, 0]
        # Only the jumps are walked through. Each time is then reached from the last one before it.
        done = occasions([schedule for schedule, _ in self.jumps], 0.0, times)
        anchors, reached = np.array([0.0, *(time for time, _ in done)]), [self.initial[:, None]]
        period = np.maximum(np.searchsorted(anchors, times) - 1, 0)
        motion = self.motion.prepared(np.append(anchors[:-1], anchors[period]), np.append(anchors[1:], times))
        steps = motion.between(anchors[:-1], anchors[1:]) if done else ()
        for step, (_, index) in zip(steps, done, strict=True):
            reached.append(apply(apply(reached[-1], step), self.jumps[index][1]))
            afford(len(anchors) * reached[-1].size, "so many draws and actions")
        return motion.spread(stacked(reached)[:, :, 0], period, anchors[period], times)

    def matrix(self, start: float, end: float) -> Floats:
        return self.walk(np.eye(self.size)[None], np.array([end]), start)[0]

    def moves_through(self, through: Through) -> bool:
        if through == "actions":
            return bool(self.jumps)
        return isinstance(self.motion, Stepwise) == (through == "steps")

    def crossing(self, through: Through, times: Floats, classes: Floats) -> Floats:
        """Chances (draw, time, from, class) of being in some `classes` (class, state) in the next instant."""
        if through == "rates":
            source, target, rates = self.motion.intensities(times)
            afford(rates.size * len(classes), "a frequency at so many times")
            flows = totals(rates[:, :, None] * classes[:, target], source, self.size)
            return (classes + INSTANT * flows).swapaxes(2, 3)
        ends = next_instant(through, times)
        due: list[list[Operator]] = [[] for _ in times]
        if through == "steps":
            due = [[step] for step in self.motion.between(times, ends)]
        else:
            place = {time: row for row, time in enumerate(times.tolist())}
            for time, index in occasions([x for x, _ in self.jumps], 0.0, np.append(times, ends[-1])):
                if time in place:
                    due[place[time]].append(self.jumps[index][1])
        alike = {tuple(map(id, leg)): leg for leg in due}
        tables = {key: backward(classes[None], leg) for key, leg in alike.items()}
        keys = tables if len(tables) == 1 else [tuple(map(id, leg)) for leg in due]
        return stacked([tables[key] for key in keys]).swapaxes(2, 3)

    def never_leaves(self, states: Bools) -> bool:
        """Whether nothing, neither motion nor jump, can lead out of a set of states."""
        maps = [self.motion.links(), *(jump for _, jump in self.jumps)]
        for found in maps:
            links = Edges.of(found) if isinstance(found, np.ndarray) else found
            if not isinstance(links, Edges):
                return False
            if (states[links.source] & ~states[links.target] & links.weight.any(axis=0)).any():
                return False
        return True


def backward(likelihoods: Floats, leg: Sequence[Operator]) -> Floats:
    """Likelihoods (draw, any, state) at the end of some transitions, carried to their start."""
    for operator in reversed(leg):
        likelihoods = apply(likelihoods, operator, backward=True)
    return likelihoods


def together(chains: Mapping[str, Chain], times: Floats) -> dict[str, Floats]:
    """The probabilities (draw, time, state) of the chains that are small and plain, in one pass.

    A tree has many of them, and each would cost more in calls than in arithmetic.
    """
    found: dict[str, Floats] = {}
    flows = {
        name: chain.motion.rates
        for name, chain in chains.items()
        if isinstance(chain.motion, Flow)
        and not chain.jumps
        and len(chain.initial) == len(chain.motion.rates.weight) == 1
        and len(times) * chain.size**2 <= 1024
        and chain.size <= SMALL
    }
    for low, high in ((0, 2), (2, 6), (6, SMALL)):
        alike = [name for name, rates in flows.items() if low < rates.size <= high]
        for names in (alike[start : start + 1024] for start in range(0, len(alike), 1024)):
            size = max(flows[name].size for name in names)
            edges, initial = [flows[name] for name in names], np.zeros((len(names), 1, size))
            for row, name in enumerate(names):
                initial[row, :, : flows[name].size] = chains[name].initial
            owner = np.repeat(np.arange(len(names)), [len(x.source) for x in edges])
            source, target = (
                np.concatenate([x.source for x in edges]),
                np.concatenate([x.target for x in edges]),
            )
            weight = np.concatenate([x.weight[0] for x in edges])
            rates = totals(weight, (owner * size + source) * size + target, len(names) * size**2)
            reached = (initial @ exponentials(rates.reshape(-1, size, size), times))[:, :, 0].swapaxes(0, 1)
            found.update((x, reached[row, None, :, : flows[x].size]) for row, x in enumerate(names))
    return found


def occasions(schedules: Sequence[Schedule], start: float, times: Floats) -> list[tuple[float, int]]:
    """(time, index of the schedule) from `start` until before the last of some rising times, in order.

    Occasions that differ by rounding from one of the times, or from each other, are moved onto it.
    """
    each = [schedule.before(float(times[-1])) for schedule in schedules]
    when = np.concatenate([*each, []])
    index = np.repeat(np.arange(len(each)), [len(found) for found in each])
    when = snap(when, np.append(start, times))
    ordered = np.sort(when)
    when = ordered[np.searchsorted(ordered, when * (1 - SAME_TIME))]
    return sorted((time, i) for time, i in zip(when.tolist(), index.tolist(), strict=True) if time >= start)
