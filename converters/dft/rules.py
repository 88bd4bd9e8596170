"""What a block of dependent events does, one step at a time, for many states at once.

This is the one statement of the gates' meaning (docs/gates.md): listing a block's states and
simulating it both run on it. A state is a column of small integers. Its first rows say which
events and gates are down, the next hold the events' phases, and the rest is memory.

Rules hold no numbers. A rate or a probability is a symbol, the index of its value in a table, so
blocks of one shape share their list of states.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from bndra.support.arrays import Bools, Ints

ONE, ZERO = 0, 1  # the symbols of these two values
UNDECIDED, ACTS, MISSES = 0, 1, 2  # whether a pdep acts on this failure of its trigger
PASS, FAIL, REPAIR = 0, 1, 2  # move number = kind * events + event


class EventRule(NamedTuple):
    passing: tuple[int, ...]  # by phase, the rate of going on to the next
    failing: tuple[int, ...]
    dormancy: int
    repair: int
    chance: tuple[int, int]  # the chances that it is failed when new, and not
    pending: int  # the row that says it is to fail as soon as it may, or 0
    outages: tuple[int, ...]  # rows
    waits: tuple[int, ...] = ()  # rows that put off its repair
    held: tuple[int, ...] = ()  # those of them that a renewal clears
    aged: tuple[tuple[int, int], ...] = ()  # by phase, the chances that it starts beyond it, and in it


class GateRule(NamedTuple):
    kind: str  # at_least, not, xor, spare, pand, por or seq
    inputs: tuple[int, ...]
    k: int = 0
    exclusive: bool = False
    memory: int = 0  # the first row of a pand's or por's flags, or of a sharing spare's input in use
    rivals: tuple[tuple[tuple[int, int], ...], ...] = ()  # by input: (row, value) if another gate holds it
    forced: int = 0  # the row that a dependency sets


class DependencyRule(NamedTuple):
    trigger: int
    dependents: tuple[int, ...]
    chance: tuple[int, int]
    row: int  # that says whether it acts, or 0 if it is sure to act
    outages: tuple[int, ...]  # rows that keep it from acting


class TaskRule(NamedTuple):
    due: tuple[tuple[int, int], ...]  # an event, and the phase from which it is renewed
    success: tuple[int, int]
    outage: int = 0  # the row that is set while a task is under way
    begins: bool = False  # the start of such a task, which is done at its end
    fails: tuple[int, ...] = ()  # events that a log gives as failed
    clears: tuple[int, ...] = ()  # rows of tasks that are never under way with it, so fewer states are listed
    reveals: tuple[int, ...] = ()  # events whose failure it only makes known
    inspection: int | None = None  # the inspection that it is
    together: tuple[tuple[int, ...], ...] = ()  # sets of events for which it succeeds or fails once

    @property
    def attempts(self) -> list[tuple[int, ...]]:
        """The events of each of its independent chances of success."""
        joined = {node for nodes in self.together for node in nodes}
        return [*((node,) for node, _ in self.due if node not in joined), *self.together]


class CrewRule(NamedTuple):
    events: tuple[int, ...]
    size: int


class PartRule(NamedTuple):
    events: tuple[int, ...]
    stock: int
    deliveries: tuple[int, ...]  # the rate, by the number on order
    row: int  # that number


class InspectionRule(NamedTuple):
    events: tuple[int, ...]
    visible: tuple[int, ...]  # the phase of each from which it calls for a renewal
    rate: int  # of each phase of its clock, or ZERO if a task does it
    phases: int
    row: int  # the clock


class StartRule(NamedTuple):
    event: int
    row: int  # set while it runs
    chance: tuple[int, int]  # of failing to start, and not


class WorkshopRules(NamedTuple):
    """See workshop.py. Events that do something in the same instant go in the order listed."""

    stages: int  # the first of a row for each event
    jobs: tuple[int, ...] = ()  # the events whose repair may have to wait
    evident: tuple[int, ...] = ()  # those of them whose failure is known at once
    hidden: tuple[int, ...] = ()  # those for which a spare gate's call makes it known
    queued: tuple[int, ...] = ()  # those that need a crew or a part
    crews: tuple[CrewRule, ...] = ()
    parts: tuple[PartRule, ...] = ()
    inspections: tuple[InspectionRule, ...] = ()
    starts: tuple[StartRule, ...] = ()
    longest: int = 0  # if not 0, no queued event fails by itself while so many are failed


class States(ABC):
    """States in mid-step. Chance either splits a column in two or picks an outcome for it."""

    state: Ints

    @abstractmethod
    def branch(self, where: Bools, row: int, chances: tuple[int, int], values: tuple[int, int]) -> None: ...


class Rules(NamedTuple):
    events: tuple[EventRule, ...]
    gates: tuple[GateRule, ...]  # inputs first; gate i is node len(events) + i
    mutexes: tuple[tuple[int, ...], ...]
    dependencies: tuple[DependencyRule, ...]
    tasks: tuple[TaskRule, ...]
    active: frozenset[int]  # nodes that are active whatever the block's spare gates do
    observed: tuple[int, ...]
    permanent: bool  # whether what has failed stays so
    rows: int  # the last one is scratch
    workshop: WorkshopRules | None = None
    causes: bool = False  # whether it is also observed what each observed node is down for

    @property
    def nodes(self) -> int:
        return len(self.events) + len(self.gates)

    def blank(self, count: int) -> Ints:
        highest = [self.nodes, *(len(event.failing) for event in self.events)]
        if shop := self.workshop:
            highest += [*(len(x.deliveries) for x in shop.parts), *(x.phases for x in shop.inspections)]
        return np.zeros((self.rows, count), dtype=np.int8 if max(highest) < 127 else np.int32)


class Stepper:
    def __init__(self, rules: Rules) -> None:
        self.rules, self.count = rules, len(rules.events)
        events = rules.events
        self.phase = slice(rules.nodes, rules.nodes + self.count)
        self.last = np.array([len(event.failing) for event in events])
        self.gates = list(enumerate(rules.gates, self.count))
        self.restricted = bool(rules.mutexes) or any(gate.kind == "seq" for gate in rules.gates)
        self.holders = [gate.memory for gate in rules.gates if gate.kind == "spare" and gate.memory]
        self.pending = [(node, event.pending) for node, event in enumerate(events) if event.pending]
        self.symbols = np.full((3, self.count, self.last.max() + 1), ZERO, dtype=np.int32)
        for node, event in enumerate(events):
            self.symbols[:REPAIR, node, : len(event.failing)] = event.passing, event.failing
            self.symbols[REPAIR, node, len(event.failing)] = event.repair

    def start(self, states: States) -> None:
        for row, event in enumerate(self.rules.events, self.rules.nodes):
            for phase, chances in enumerate(event.aged):
                states.branch(states.state[row] == phase, row, chances, (phase + 1, phase))
        self.update(states.state)
        for node, row in self.pending:
            states.branch(
                np.ones(states.state.shape[1], dtype=bool), row, self.rules.events[node].chance, (1, 0)
            )
        self.propagate(states)

    def clocks(self, state: Ints) -> tuple[Ints, Ints]:
        """Two symbols (move, column) whose product is the rate of each move."""
        rates = self.symbols[:, np.arange(self.count)[:, None], state[self.phase]]
        paces = np.zeros(rates.shape, np.int32)
        active = self._active(state)
        for node, event in enumerate(self.rules.events):
            if active[node] is not True:
                paces[:REPAIR, node] = np.where(active[node], ONE, event.dormancy)
            for row in event.outages:
                paces[:, node, state[row] == 1] = ZERO
            for row in event.waits:
                paces[REPAIR, node, state[row] == 1] = ZERO
        return rates.reshape(3 * self.count, -1), paces.reshape(3 * self.count, -1)

    def _active(self, state: Ints, spares: Sequence[Any] = ()) -> list[Any]:
        """By node: True, False or a row of them. Given that as `spares`, only what a spare gate calls on."""
        active: list[Any] = [not spares and node in self.rules.active for node in range(self.rules.nodes)]
        for node, gate in reversed(self.gates):
            reached = spares[node] if spares and gate.kind == "spare" else active[node]
            for place, below in enumerate(gate.inputs if reached is not False else ()):
                called = reached
                if gate.kind == "spare" and gate.memory:  # it leaves alone what another gate holds
                    held = state[gate.memory]
                    called = reached & ((held == place) | ((held > place) & (state[below] == 1)))
                elif gate.kind == "spare":
                    reached = reached & (state[below] == 1)
                if active[below] is not True:
                    active[below] = (
                        called if called is True or active[below] is False else active[below] | called
                    )
        return active

    def move(self, state: Ints, moves: Ints) -> Bools:
        """Make one move in each column, in place. False where a seq or a mutex forbids it."""
        kind, event = np.divmod(moves, self.count)
        places, allowed = (self.rules.nodes + event, np.arange(len(moves))), np.ones(len(moves), dtype=bool)
        if self.restricted and (kind == PASS).any():  # an event that may not fail does not age either
            trial = state.copy()
            trial[places] = self.last[event]
            allowed = self.update(trial) | (kind != PASS)
        state[places] = np.where(kind == PASS, state[places] + 1, np.where(kind == FAIL, self.last[event], 0))
        return np.asarray(allowed & (self.update(state) | (kind != FAIL)))

    def update(self, state: Ints) -> Bools:
        """Bring the gates up to date with the events, all in one instant. False where that is forbidden."""
        old = state.copy()
        state[: self.count] = state[self.phase] == self.last[:, None]
        for node, event in enumerate(self.rules.events):
            for row in event.outages:
                state[node] |= state[row]
        while True:
            held = None if self.rules.permanent else state[self.holders]
            for node, gate in self.gates:
                state[node] = _output(gate, state, old)
                if gate.forced:
                    state[node] |= state[gate.forced]
            # A spare that one gate gives back may serve another that has already had its turn.
            if held is None or (held == state[self.holders]).all():
                break
        broken = np.zeros(state.shape[1], dtype=bool)
        for _, gate in self.gates if self.restricted else ():
            for first, then in zip(gate.inputs, gate.inputs[1:] if gate.kind == "seq" else (), strict=False):
                # An event's clock starts only once its neighbour is down; a gate may go down along with it.
                broken |= (state[then] > old[then]) & ((old if then < self.count else state)[first] == 0)
        for inputs in map(list, self.rules.mutexes):
            broken |= (state[inputs] > old[inputs]).any(axis=0) & (state[inputs].sum(axis=0) > 1)
        return ~broken

    def propagate(self, states: States) -> None:
        """Fail the dependents of failed triggers, one at a time in the order written, until none is left."""
        busy = bool(self.pending or self.rules.dependencies)
        while busy:
            busy = self._fail_pending(states.state) | self._release(states.state)
            for rule in self.rules.dependencies:
                if rule.row:
                    undecided = self._triggered(states.state, rule) & (states.state[rule.row] == UNDECIDED)
                    states.branch(undecided, rule.row, rule.chance, (ACTS, MISSES))
                state = states.state
                acts = self._triggered(state, rule) & (state[rule.row] == ACTS if rule.row else True)
                for node in rule.dependents if acts.any() else ():
                    if node < self.count:
                        row, value = self.rules.nodes + node, self.last[node]
                    else:
                        row, value = self.rules.gates[node - self.count].forced, 1
                    busy |= self._attempt(state, acts & (state[row] != value), [(row, value)])

    @staticmethod
    def _triggered(state: Ints, rule: DependencyRule) -> Bools:
        return np.asarray(
            reduce(np.logical_and, (state[x] == 0 for x in rule.outages), state[rule.trigger] == 1)
        )

    def _attempt(self, state: Ints, where: Bools, changes: Sequence[tuple[int, Any]]) -> bool:
        """Set some rows in some columns, unless a seq or a mutex forbids what follows."""
        columns = where.nonzero()[0]
        if not len(columns):
            return False
        trial = state[:, columns]
        for row, value in changes:
            trial[row] = value[columns] if np.ndim(value) else value
        allowed = self.update(trial)
        state[:, columns[allowed]] = trial[:, allowed]
        return bool(allowed.any())

    def _fail_pending(self, state: Ints) -> bool:
        """Events that are failed from the start fail together or, where that is forbidden, in turn."""
        busy = False
        for group in (
            [self.pending, *([pair] for pair in self.pending if self.restricted)] if self.pending else ()
        ):
            changes: list[tuple[int, Any]] = [(row, 0) for _, row in group]
            for node, row in group:
                phase = self.rules.nodes + node
                changes.append((phase, np.where(state[row], self.last[node], state[phase])))
            busy |= self._attempt(state, np.any(state[[row for _, row in group]], axis=0), changes)
        return busy

    def _release(self, state: Ints) -> bool:
        """A trigger that is restored lets go of a dependent gate, and its pdep is decided anew."""
        if self.rules.permanent:
            return False
        holds: dict[int, Any] = {}
        for rule in self.rules.dependencies:
            if rule.row:
                state[rule.row] *= state[rule.trigger]
            for node in rule.dependents:
                if node >= self.count:
                    row = self.rules.gates[node - self.count].forced
                    holds[row] = holds.get(row, 0) | (
                        state[rule.row] == ACTS if rule.row else state[rule.trigger]
                    )
        loose = [row for row, held in holds.items() if (state[row] > held).any()]
        for row in loose:
            state[row] &= holds[row]
        if loose:
            self.update(state)
        return bool(loose)

    def maintain(self, states: States, task: TaskRule) -> None:
        scratch = self.rules.rows - 1
        if task.outage:
            states.state[list(task.clears)] = 0
            states.state[task.outage] = task.begins
        for node in task.fails:
            states.state[self.rules.nodes + node] = self.last[node]
        events, first = self.rules.events, dict(task.due)

        def due(node: int) -> Bools:
            return np.asarray(
                states.state[self.rules.nodes + node] >= max(first[node], not events[node].pending)
            )

        for nodes in () if task.begins else task.attempts:
            states.branch(reduce(np.logical_or, map(due, nodes)), scratch, task.success, (1, 0))
            for node in nodes:
                event, renewed = events[node], states.state[scratch] * due(node)
                self._found(states.state, node, task, renewed)
                states.state[[self.rules.nodes + node, *event.held]] *= 1 - renewed
                if event.pending:
                    states.branch(renewed == 1, event.pending, event.chance, (1, 0))
            states.state[scratch] = 0
        self.update(states.state)
        self.propagate(states)

    def _found(self, state: Ints, node: int, task: TaskRule, where: Ints) -> None:
        """A task is about to renew an event. Columns that are taken out of `where` are left as they are."""


@lru_cache(maxsize=1024)
def _columns(rivals: tuple[tuple[int, int], ...]) -> tuple[Ints, Ints]:
    rows, values = zip(*rivals, strict=True)
    return np.array(rows), np.array(values, dtype=np.min_scalar_type(-max(values) - 1))[:, None]


def _output(gate: GateRule, state: Ints, old: Ints) -> Any:
    """Whether a gate is down, given its inputs now and the state before this instant."""
    inputs = [state[below] for below in gate.inputs]
    if gate.kind == "spare" and gate.memory:
        held = np.full(state.shape[1], len(inputs), dtype=state.dtype)
        for place in reversed(range(len(inputs))):
            free = inputs[place] == 0
            if (rivals := gate.rivals[place]) and np.count_nonzero(free):
                rows, values = _columns(rivals)
                free &= np.logical_and.reduce(state.take(rows, axis=0) != values)
            held[free] = place
        state[gate.memory] = held
        return held == len(inputs)
    if gate.kind == "seq":
        return inputs[-1]
    if gate.kind in ("not", "xor"):
        return reduce(np.bitwise_xor, inputs) ^ (gate.kind == "not")
    if gate.kind == "por":
        others = (state if gate.exclusive else old)[list(gate.inputs[1:])].any(axis=0)
        state[gate.memory] = inputs[0] & (old[gate.memory] | ((old[gate.inputs[0]] == 0) & ~others))
        return state[gate.memory]
    if gate.kind == "at_least" and gate.k < len(inputs):
        return reduce(np.bitwise_or, inputs) if gate.k == 1 else np.sum(inputs, axis=0) >= gate.k
    down = reduce(np.bitwise_and, inputs)
    for place in range(len(inputs) - 1 if gate.kind == "pand" else 0):
        # The flag: this input's right neighbour is down, and went down before it did.
        first = inputs[place] & old[gate.inputs[place]] if gate.exclusive else inputs[place]
        state[gate.memory + place] = inputs[place + 1] & (old[gate.memory + place] | (first ^ 1))
        down = down & (state[gate.memory + place] ^ 1)
    return down
