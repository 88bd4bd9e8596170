"""The likeliest minimal cut sets, by a best-first search of the BDD that never lists the others.

A path's cut set is the events that it fails. Where it fails one, the branch not taken becomes a rival:
if the rest of the path makes a rival true as well, that event was not needed (Rauzy 1993).
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Generator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.static import bdd
from bndra.inference.static.binary_encoding import BinaryEncoding
from bndra.inference.static.circuit import mapped, node_of, nodes_of
from bndra.inference.static.preprocessing import preprocess
from bndra.inference.static.problem import Problem, Signal
from bndra.support import limits

_NEVER = 1 << 61
_GRAIN = 1 << 36  # costs are whole numbers, so that equally likely sets tie exactly
_STEPS = 3_000_000
_TRUE, _FALSE = 0, 1  # as edges


def likeliest_cut_sets(
    problem: Problem, top: Signal, chances: Mapping[Signal, float], count: int
) -> list[tuple[list[Signal], bool]]:
    """Up to `count` minimal sets of events which, with all the others false, make the top true.

    `chances` has each event that the top reads, and those must be independent. Sets that cannot occur
    are left out. With each set comes whether it makes the top true whatever the others are.
    """
    events = list(chances)
    free = [replace(x, table=np.ones((1, x.table.shape[-1])), parents=()) for x in problem.variables]
    problem, became = preprocess(replace(problem, variables=free, findings=[]), nodes_of((top, *events)))
    signals = mapped((top, *events), became | {0: 0})
    encoding = BinaryEncoding(problem, [*map(node_of, signals)])
    root, *tested = mapped(signals, encoding.signals)
    diagram = bdd.build(encoding, [root], limits.BDD_NODES)
    by_bit = {node_of(signal): (event, signal > 0) for event, signal in zip(events, tested, strict=True)}
    levels = [by_bit[bit] for bit in diagram.bits]
    search = _Search(diagram, [(chances[event], sense) for event, sense in levels])
    sets = search.run(count)
    sure = [x for start in range(0, len(sets), 64) for x in search.suffice(sets[start : start + 64])]
    return [([levels[level - 1][0] for level in x], y) for x, y in zip(sets, sure, strict=True)]


class _Search:
    """Arrays run over edges. A cost is minus the log of a probability, and a grain for each event."""

    def __init__(self, diagram: bdd.Bdd, levels: list[tuple[float, bool]]) -> None:
        self.root, self.steps = diagram.roots[0], 0
        self.costs = [0] + [round(-math.log(p) * _GRAIN) + 1 if p > 0 else _NEVER for p, _ in levels]
        level = diagram.heights()
        low, high = ((edges[:, None] ^ np.arange(2)).ravel() for edges in (diagram.low, diagram.high))
        sense = np.array([True] + [sense for _, sense in levels])[level]
        working, failed = np.where(sense, low, high), np.where(sense, high, low)
        least = np.full(len(level), _NEVER)
        least[_TRUE] = 0
        for cost, (_, nodes) in zip(self.costs[1:], diagram.levels(), strict=True):
            edges = slice(2 * nodes.start, 2 * nodes.stop)
            least[edges] = np.minimum(least[working[edges]], least[failed[edges]] + cost)
        self.level, self.working, self.failed, self.least = level.data, working.data, failed.data, least.data
        self._starts = diagram.starts
        self._known: dict[tuple[int, int], int] = {}

    def run(self, count: int) -> list[frozenset[int]]:
        found: list[frozenset[int]] = []
        # Among equal bounds the latest entry goes first, which follows one path to its end.
        heap = [(self.least[self.root], 0, 0, self.root, frozenset[int](), frozenset[int]())]
        while heap and heap[0][0] < _NEVER and len(found) < count:
            bound, _, spent, edge, rivals, chosen = heapq.heappop(heap)
            level = self.level[edge]
            rivals = frozenset(self._down_to(level, rival) for rival in rivals) - {_FALSE}
            self._count(1 + len(rivals))
            better = spent + max((self._least_without(edge, rival) for rival in rivals), default=0)
            if better > bound:
                heapq.heappush(heap, (better, -self.steps, spent, edge, rivals, chosen))
            elif edge == _TRUE:
                # Where a failure can also prevent the top, a set may have two events to spare but not one.
                found += [] if any(map(chosen.issuperset, found)) else [chosen]
            else:
                working, failed, cost = self.working[edge], self.failed[edge], spent + self.costs[level]
                after = frozenset(self.failed[x] if self.level[x] == level else x for x in rivals) | {working}
                for entry in (
                    (spent + self.least[working], 1 - self.steps, spent, working, rivals, chosen),
                    (cost + self.least[failed], -self.steps, cost, failed, after, chosen | {level}),
                ):
                    if entry[0] < _NEVER:
                        heapq.heappush(heap, (max(bound, entry[0]), *entry[1:]))
        return found

    def suffice(self, sets: list[frozenset[int]]) -> list[bool]:
        """For up to 64 sets, a bit each, whether every path that fails the set ends in true."""
        working, failed = np.asarray(self.working), np.asarray(self.failed)
        sure, holders = np.zeros(len(working), np.uint64), np.zeros(len(self._starts), np.uint64)
        for bit, levels in enumerate(sets):
            holders[list(levels)] |= np.uint64(1 << bit)
        sure[_TRUE] = ~sure[_FALSE]
        for level, (start, stop) in enumerate(pairwise(self._starts), 1):
            edges = slice(2 * start, 2 * stop)
            sure[edges] = sure[failed[edges]] & (sure[working[edges]] | holders[level])
        return [bool(int(sure[self.root]) >> bit & 1) for bit in range(len(sets))]

    def _count(self, steps: int) -> None:
        self.steps += steps
        if self.steps > _STEPS:
            raise TooLargeError(f"the search for cut sets would take over {_STEPS:,} steps", "Ask for fewer.")

    def _down_to(self, level: int, edge: int) -> int:
        while self.level[edge] > level:
            edge = self.working[edge]
        return edge

    def _least_without(self, edge: int, rival: int) -> int:
        """The least cost of a path that makes one edge true and the other false."""
        trail = [self._branches(edge, rival)]
        answer: Any = None  # what starts a generator
        while trail:  # recursion by hand, since paths are as long as there are events
            try:
                trail.append(self._branches(*trail[-1].send(answer)))
                answer = None
            except StopIteration as done:
                answer = done.value
                trail.pop()
        return int(answer)

    def _branches(self, edge: int, rival: int) -> Generator[tuple[int, int], int, int]:
        level = self.level[edge]
        rival = self._down_to(level, rival)
        if rival in (edge, _TRUE):
            return _NEVER
        if rival == _FALSE or edge == _FALSE:
            return self.least[edge]
        if (edge, rival) not in self._known:
            self._count(1)
            raised = self.failed[rival] if self.level[rival] == level else rival
            options = [(0, self.working[edge], rival), (self.costs[level], self.failed[edge], raised)]
            best = _NEVER
            for cost, below, other in sorted(options, key=lambda x: x[0] + self.least[x[1]]):
                if cost + self.least[below] < best:
                    best = min(best, cost + (yield below, other))
            self._known[edge, rival] = best
        return self._known[edge, rival]
