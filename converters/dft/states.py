"""The Markov chain of a block, by breadth-first search from its start.

States that the question cannot tell apart are then lumped (Kemeny and Snell 1960), by partition refinement.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from bndra.converters.dft.relevance import Relevance, applies
from bndra.converters.dft.rules import ONE, ZERO, Rules, States
from bndra.converters.dft.symmetry import Symmetry
from bndra.converters.dft.workshop import CAUSES, labels, stepper_for
from bndra.network.chain import Chain, Flow, afford
from bndra.network.markov import SMALL, Edges, totals
from bndra.network.schedule import Schedule
from bndra.support import limits
from bndra.support.arrays import Bools, Floats, Ints

_CELLS = 1 << 25  # of the states in mid-step at one time
_FEW = 100  # columns that a dictionary tells apart sooner than a sort
_SYMMETRIC = 100  # states from which it pays to look for like components
_TRANSITIONS = 12_000_000


@dataclass(frozen=True)
class Transitions:
    """Edges whose weights are products of symbols: `factors` has the axes (factor, edge)."""

    source: Ints
    target: Ints
    factors: Ints

    def edges(self, size: int, values: Floats) -> Edges:
        """With numbers for the symbols, which have the axes (draw, symbol)."""
        weight = values.take(self.factors[0], axis=1)
        for symbols in self.factors[1:]:
            weight *= values.take(symbols, axis=1)
        return Edges(size, self.source, self.target, weight)

    def only(self, kept: Bools) -> Transitions:
        return Transitions(self.source[kept], self.target[kept], self.factors[:, kept])

    @staticmethod
    def join(parts: list[Transitions]) -> Transitions:
        ends = np.cumsum([len(part.source) for part in parts]).tolist()
        factors = np.full((max(len(part.factors) for part in parts), ends[-1]), ONE, dtype=np.int32)
        for part, end in zip(parts, ends, strict=True):
            factors[: len(part.factors), end - len(part.source) : end] = part.factors
        return Transitions(
            np.concatenate([x.source for x in parts]), np.concatenate([x.target for x in parts]), factors
        )


@dataclass(frozen=True)
class Space:
    """`down` (observed node, state) labels the states, and `start` leads from state 0 to the first ones."""

    down: Bools
    start: Transitions
    moves: Transitions
    tasks: list[Transitions]

    @property
    def size(self) -> int:
        return int(self.down.shape[1])

    def chain(self, numbers: Floats, schedules: Sequence[Schedule], name: str) -> Chain:
        """Without labels. `numbers` has the axes (draw, symbol), and `schedules` go with the tasks."""
        if len(numbers) > 1:
            afford(len(numbers) * sum(len(x.source) for x in (self.moves, *self.tasks)), name)
        initial = totals(self.start.edges(self.size, numbers).weight, self.start.target, self.size)
        maps = (x.edges(self.size, numbers).operator() for x in self.tasks)
        flow = Flow(self.moves.edges(self.size, numbers), name)
        return Chain(initial, flow, {}, list(zip(schedules, maps, strict=True)))


class _OverflowError(Exception):
    pass


class _Enumerated(States):
    def __init__(self, state: Ints, origin: Ints, factors: list[Ints]) -> None:
        self.state, self.origin, self.factors = state, origin, factors

    def branch(self, where: Bools, row: int, chances: tuple[int, int], values: tuple[int, int]) -> None:
        if ZERO in chances:
            self.state[row, where] = values[chances[0] == ZERO]
        elif where.any():
            count = len(where)
            columns = np.append(np.arange(count), where.nonzero()[0])
            if len(columns) * len(self.state) > 8 * _CELLS:
                raise _OverflowError
            self.state, self.origin = self.state[:, columns], self.origin[columns]
            self.state[row, :count][where], self.state[row, count:] = values[0], values[1]
            chance = np.append(np.where(where, chances[0], ONE), np.full(len(columns) - count, chances[1]))
            self.factors = [*(factor[columns] for factor in self.factors), chance]


@lru_cache(maxsize=16)
def _salt(count: int) -> Ints:
    """Odd 64-bit numbers for hashing; two different things collide with a chance near 1e-19."""
    return _mix(np.arange(1, count + 1, dtype=np.uint64)) | np.uint64(1)


def _mix(x: Ints) -> Ints:
    """The finaliser of SplitMix64."""
    x = x * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@lru_cache(maxsize=128)
def space(rules: Rules, most: int | None) -> Space | None:
    """None if the states are too many to list."""
    if rules.workshop and not rules.causes:  # availability asks with the causes and without: list them once
        if (found := space(rules._replace(causes=True), most)) is None:
            return None
        count = len(rules.observed)
        found = replace(found, down=np.delete(found.down, slice(count, count * (1 + len(CAUSES))), axis=0))
    else:
        try:
            found = _explore(rules, most or limits.BLOCK_STATES)
        except _OverflowError:
            return None
    return _lump(found) if found.size > SMALL // 2 else found


def _distinct(state: Ints) -> tuple[list[int], Ints, Ints]:
    """The different columns, after their keys; and which of them each column is."""
    salt = _salt(len(state))
    if state.shape[1] > _FEW:
        keys = np.einsum("r,rc->c", salt, state, dtype=np.uint64, casting="unsafe")
        keys, first, which = np.unique(keys, return_index=True, return_inverse=True)
        return keys.tolist(), state.take(first, axis=1), which
    listed = salt.dot(state.astype(np.uint64)).tolist()
    columns = {key: column for column, key in enumerate(listed)}
    places = {key: place for place, key in enumerate(columns)}
    which = np.array([places[x] for x in listed], int)
    return list(columns), state.take(list(columns.values()), axis=1), which


def _explore(rules: Rules, most: int) -> Space:
    stepper = stepper_for(rules)
    relevance = Relevance(stepper) if len(rules.events) > 4 and applies(rules) else None
    symmetry: Symmetry | None = None
    number: dict[int, int] = {}
    waiting: list[Ints] = []
    down: list[Ints] = []
    chunk = max(_CELLS // (rules.rows * len(rules.events) * 2), 1)

    def reach(states: _Enumerated) -> Transitions:
        nonlocal symmetry
        known = len(number)
        keys, state, which = _distinct(states.state)
        changed = bool(relevance and relevance.forget(state))
        if known + len(keys) > _SYMMETRIC or symmetry:  # states listed before this are lumped in the end
            symmetry = symmetry or Symmetry(stepper)
            changed |= symmetry.sort(state, _salt(len(state)))
        if changed:
            keys, state, merged = _distinct(state)
            which = merged[which]
        numbers = np.array([number.setdefault(key, len(number)) for key in keys], dtype=np.int32)
        if len(number) > most:
            raise _OverflowError
        if len(number) > known:
            new = state.compress(numbers >= known, axis=1)
            waiting.extend(new[:, start : start + chunk] for start in range(0, new.shape[1], chunk))
            down.append(labels(stepper, new))
        return Transitions(states.origin, numbers[which], np.array(states.factors, dtype=np.int32))

    states = _Enumerated(rules.blank(1), np.zeros(1, dtype=np.int32), [np.array([ONE])])
    stepper.start(states)
    start, moves, done, links = reach(states), list[Transitions](), 0, 0
    tasks: list[list[Transitions]] = [[] for _ in rules.tasks]
    while waiting:
        state = waiting.pop(0)
        while waiting and state.shape[1] + waiting[0].shape[1] <= chunk:
            state = np.hstack([state, waiting.pop(0)])
        numbers = np.arange(done, done + state.shape[1], dtype=np.int32)
        done += len(numbers)
        rates, paces = stepper.clocks(state)
        move, column = ((rates != ZERO) & (paces != ZERO)).nonzero()
        if moves and not (len(move) or rules.tasks):
            continue
        moved = state.take(column, axis=1)
        allowed = stepper.move(moved, move)
        if stepper.restricted:
            moved, move, column = moved[:, allowed], move[allowed], column[allowed]
        if relevance:
            relevance.close(moved)
        states = _Enumerated(moved, numbers[column], [rates[move, column], paces[move, column]])
        stepper.propagate(states)
        moves.append(reach(states))
        for found, rule in zip(tasks, rules.tasks, strict=True):
            states = _Enumerated(state.copy(), numbers, [np.full(len(numbers), ONE)])
            stepper.maintain(states, rule)
            found.append(reach(states))
        links += sum(len(found[-1].source) for found in (moves, *tasks))
        if links > _TRANSITIONS:
            raise _OverflowError
    every = Transitions.join(moves)
    return Space(
        np.hstack(down) == 1, start, every.only(every.source != every.target), [*map(Transitions.join, tasks)]
    )


def _lump(found: Space) -> Space:
    """The coarsest ordinary lumping: states merge if the same symbols lead from them to the same classes."""
    maps = [found.moves, *found.tasks]
    salt = _salt(max(int(links.factors.max(initial=0)) for links in maps) + 1).copy()
    salt[ONE] = 1
    weights = [salt[links.factors].prod(axis=0) * np.uint64(2 * i + 1) for i, links in enumerate(maps)]
    signature = _salt(len(found.down)) @ found.down.astype(np.uint64)
    count = 0
    while True:
        _, first, classes = np.unique(signature, return_index=True, return_inverse=True)
        if len(first) == found.size:
            return found
        if len(first) == count:
            break
        count, hashed = len(first), _mix(classes.astype(np.uint64) + np.uint64(1))
        signature = _mix(hashed)
        for links, weight in zip(maps, weights, strict=True):
            reached = hashed[links.target]
            counts = links is not found.moves or reached != hashed[links.source]
            np.add.at(signature, links.source, weight * reached * counts)
    chosen = np.zeros(found.size, dtype=bool)
    chosen[first] = True
    moves, *tasks = (
        Transitions(classes[x.source], classes[x.target], x.factors)
        for x in (y.only(chosen[y.source]) for y in maps)
    )
    start = Transitions(found.start.source, classes[found.start.target], found.start.factors)
    return Space(found.down[:, first], start, moves.only(moves.source != moves.target), tasks)
