"""Building a static problem from just those slices that hold a finding or a question.

A slice is known by its time. The slice of the question may stand for many times at once, which
then join the parameter draws on the batch axis.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference import static
from bndra.inference.question import Question, cause_of
from bndra.inference.static.problem import FALSE, Choice, Marginals, Problem, Signal
from bndra.inference.temporal import critical
from bndra.inference.temporal.forward_backward import Posterior, patterns
from bndra.network.chain import Chain, afford, backward, next_instant, slice_of, stacked, time_of, together
from bndra.network.logic import AtLeast, Formula, Is, Not, operands
from bndra.network.markov import totals
from bndra.network.nodes import Gate, Node, Process, Steps, Table
from bndra.network.scope import Scope
from bndra.support import limits
from bndra.support.arrays import Floats, Ints

_ALWAYS = -1.0  # the slice of the nodes that do not change


class Pointer(NamedTuple):
    """A node's state as a function of a variable's: `states[i]` for its state i, or the same."""

    variable: int
    states: Ints | None = None


def _grid(time: float, step: float) -> tuple[float, float | None]:
    """The time of a stepwise process's latest step, and of the one before."""
    count = int(slice_of(time, step))
    latest = time if math.isclose(time, count * step, rel_tol=1e-9) else time_of(count, step)
    return latest, time_of(count - 1, step) if count else None


class Slices:
    """The slice `now` stands for all the times of a question, and `next` for the instant after each."""

    def __init__(self, scope: Scope, question: Question) -> None:
        self.scope, self.question, self.times = scope, question, (times := question.times)
        self.now, self.changing = float(times[0]), critical.changing(scope, question)
        self.next = math.nextafter(self.now, math.inf)
        if scope.driven and question.through == "steps":
            self.next = float(next_instant("steps", times)[0])
        self._counting = bool(question.causes)
        self.problem = Problem(scope.batch.draws * len(times))
        self._cells: dict[tuple[str, float], Pointer | list[Signal]] = {}
        self._latest: dict[str, float] = {}  # the last slice built, by process
        self._order = {name: rank for rank, name in enumerate(scope.nodes)}
        self._steps: dict[tuple[str, int], int] = {}
        self._ready: dict[str, Floats] = {}  # the probabilities of processes whose first slice is being built

    def _key(self, name: str, time: float) -> tuple[str, float]:
        time = self.now if self._is_next(time) and name not in self.changing else time
        return name, time if name in self.scope.network.dynamic else _ALWAYS

    def _is_next(self, time: float) -> bool:
        return self._counting and time == self.next

    def batched(self, table: Floats) -> Floats:
        """From the axes (draw, time, ...), either of which may have length 1, to (batch, ...)."""
        if table.shape[:2] == (1, 1):
            return np.asarray(table[0])
        full = (self.scope.batch.draws, len(self.times), *table.shape[2:])
        afford(math.prod(full), "so many draws and times")
        return np.broadcast_to(table, full).reshape(-1, *table.shape[2:])

    def give(self, posterior: Posterior, rows: slice) -> None:
        """Put a known joint posterior, at some of its times, in the place of its nodes."""
        table = self.batched(posterior.probabilities[:, rows])
        variable = self.problem.variable(next(iter(posterior.states)), table)
        for time, states in ((self.next, posterior.next_states), (self.now, posterior.states)):
            for name, column in states.items():
                self._cells[self._key(name, time)] = Pointer(variable, column)
                self._latest[name] = self.now

    def build(self, wanted: Iterable[tuple[str, float]]) -> None:
        """Add some nodes at some times, and all that they depend on."""
        nodes = self.scope.nodes
        needed: dict[float, set[str]] = defaultdict(set)
        heap: list[float] = []

        def need(name: str, time: float) -> bool:
            key = self._key(name, time)
            if key[1] not in needed:
                heapq.heappush(heap, -key[1])
            new = name not in needed[key[1]] and key not in self._cells
            if new:
                needed[key[1]].add(name)
            return new and key[1] == time

        for name, time in wanted:
            need(name, time)
        count = 0
        while heap:
            time = -heapq.heappop(heap)
            stack = list(needed[time])
            while stack:
                for name, when in self._inputs(nodes[stack.pop()], time):
                    if need(name, when):
                        stack.append(name)
            count += len(needed[time])
            if count > max(limits.SLICE_NODES, 2 * len(nodes)):
                raise TooLargeError(f"the unrolled network would have over {limits.SLICE_NODES:,} nodes")
        final = {name: time for time in sorted(needed) for name in needed[time]}
        for time in sorted(needed):
            fresh = [x for x in needed[time] if x not in self._latest and self.scope.has_chain(x)]
            fresh.sort(key=self._order.__getitem__)
            self._ready = together({name: self.scope.chain(name) for name in fresh}, self._times(time))
            for name in sorted(needed[time], key=self._order.__getitem__):
                if (name, time) not in self._cells:
                    self._cells[name, time] = self._cell(nodes[name], time, final[name])

    def _inputs(self, node: Node, time: float) -> list[tuple[str, float]]:
        if not (isinstance(node, Process) and node.driven and isinstance(node.dynamics, Steps)):
            earlier = [(node.name, self.now)] * (self.scope.has_chain(node.name) and self._is_next(time))
            return [(parent, time) for parent in node.parents] + earlier
        latest, before = _grid(time, node.dynamics.step)
        if latest != time:
            return [(node.name, latest)]
        earlier = [] if before is None else [(name, before) for name in node.previous]
        return [(parent, time) for parent in node.parents] + earlier

    def _cell(self, node: Node, time: float, final: float) -> Pointer | list[Signal]:
        """A node in one slice; `final` is the last slice that needs it."""
        problem, batch, name = self.problem, self.scope.batch, node.name
        if isinstance(node, Gate):
            signals, taken = [FALSE] * len(node.states), FALSE
            for state, formula in node.cases.items():
                holds = self.signal(formula, time)
                first = taken == FALSE
                signals[node.index(state)] = holds if first else problem.at_least(2, (holds, ~taken))
                taken = holds if first else problem.at_least(1, (holds, taken))
            signals[node.index(node.otherwise)] = ~taken
            return signals
        if self.scope.has_chain(name):
            return self._process(name, time, final)
        if isinstance(node, Table):
            table = node.probabilities
        else:
            assert isinstance(node, Process) and isinstance(node.dynamics, Steps)
            latest, before = _grid(time, node.dynamics.step)
            if latest != time:
                return self._cells[name, latest]
            # Two spellings of one slice's time must lead to one variable.
            if (step := (name, int(slice_of(time, node.dynamics.step)))) in self._steps:
                return Pointer(self._steps[step])
            self._steps[step] = len(problem.variables)
            table = node.initial if before is None else node.dynamics.table
        parents = [self.choice(*key) for key in self._inputs(node, time)]
        return Pointer(
            problem.variable(name, self.batched(batch.probabilities(table, name)[:, None]), parents)
        )

    def _process(self, name: str, time: float, final: float) -> Pointer:
        chain, before = self.scope.chain(name), self._latest.get(name)
        self._latest[name] = time
        ends, rows, states = self._times(time), len(self.times) * self.scope.batch.draws, None
        paired = before is None and time == self.now and self._is_next(final)  # one variable serves both
        index: Ints = np.arange(chain.size)
        if (paired or time == final) and chain.size > len(chain.masks) and chain.size > 2:
            states, index = patterns(list(chain.masks.values()), chain.size)
        count = chain.size if states is None else len(states)

        def lumped(table: Floats) -> Floats:
            return table if states is None else totals(table, index, count)

        if before is None:
            afford(len(ends) * self.scope.batch.draws * chain.size, f"'{name}' at so many times")
            table = self._ready[name] if name in self._ready else chain.at(ends)
            if paired:
                table, pairs = critical.pairs(chain, self.question, table, index)
                variable = self.problem.variable(name, self.batched(table))
                held = index if states is None else states
                self._cells[name, final] = Pointer(variable, held[pairs % count])
                return Pointer(variable, held[pairs // count])
            table = lumped(table)
        elif len(starts := self._times(before)) < len(ends):
            afford(rows * chain.size**2, f"'{name}' at two times")
            table = lumped(stacked(chain.walk(np.eye(chain.size)[None], ends, float(starts[0]))))
        else:
            afford(rows * chain.size * count, f"'{name}' at two times")
            classes = 1.0 * (np.arange(count)[:, None] == index)
            if self._is_next(time):
                table = chain.crossing(self.question.through, self.times, classes)
            else:
                table = _transitions(chain, np.minimum(starts, time), time, classes)
        parents = [] if before is None else [self._held(name, before)]
        return Pointer(self.problem.variable(name, self.batched(table), parents), states)

    def _times(self, time: float) -> Floats:
        if self._is_next(time):
            return next_instant(self.question.through, self.times)
        return self.times if time == self.now else np.array([time])

    def _held(self, name: str, time: float) -> Choice:
        """The choice among all the states that the engine holds for a process."""
        cell = self._cells[name, time]
        assert isinstance(cell, Pointer)
        if cell.states is None:
            return self.problem.choice(cell.variable)
        states = range(self.scope.size(name))
        return tuple(
            self.problem.member(cell.variable, np.flatnonzero(cell.states == x).tolist()) for x in states
        )

    def choice(self, name: str, time: float) -> Choice:
        return tuple(self.signal(Is(name, state), time) for state in self.scope.nodes[name].states)

    def solved(self, problem: Problem, targets: Sequence[Choice]) -> Marginals:
        return static.solve(*(critical.merged(problem, targets) if self._counting else (problem, targets)))

    def coming_true(self, target: Is) -> Choice:
        """Whether a literal comes true in the next instant, or comes with its cause."""
        cause = cause_of(target)
        comes = self.problem.at_least(2, (~self.signal(cause, self.now), self.signal(cause, self.next)))
        if cause is not target:
            comes = self.problem.at_least(2, (comes, self.signal(target, self.next)))
        return ~comes, comes

    def signal(self, formula: Formula, time: float) -> Signal:
        if not isinstance(formula, Is):
            inputs = [self.signal(part, time) for part in operands(formula)]
            if isinstance(formula, AtLeast):
                return self.problem.at_least(formula.k, inputs)
            return ~inputs[0] if isinstance(formula, Not) else self.problem.parity(inputs)
        cell = self._cells[self._key(formula.node, time)]
        if isinstance(cell, Pointer):
            mask = self.scope.mask(formula)
            states = (mask if cell.states is None else mask[cell.states]).nonzero()[0]
            return self.problem.member(cell.variable, states.tolist())
        node = self.scope.nodes[formula.node]
        chosen = [cell[node.index(state)] for state in node.selected(formula)]
        return chosen[0] if len(chosen) == 1 else self.problem.at_least(1, chosen)


def _transitions(chain: Chain, starts: Floats, end: float, classes: Floats) -> Floats:
    """Chances (draw, time, from, class), from many times to one.

    They are carried backward from the `classes` (class, state), which may be far fewer than the states.
    """
    found = [classes[None]]
    for leg in reversed(chain.legs(np.append(starts[1:], end), float(starts[0]))):
        found.append(backward(found[-1], leg))
    return stacked(found[:0:-1]).swapaxes(2, 3)
