"""Repair as it is done: hidden failures, spare parts, crews, failures to start, and inspections.

A failure becomes known, gets its part, waits for a crew and is repaired. Both queues are first come,
first served, and parts follow a base-stock policy: each one taken is ordered anew. Every event has a
`stage` row: 0 if no repair is due, 1 under repair, 1 + n as the n-th to wait for a crew, and -n as
the n-th to wait for a part.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bndra.converters.dft.rules import FAIL, ONE, REPAIR, ZERO, Rules, States, Stepper, TaskRule
from bndra.support.arrays import Bools, Ints

CAUSES = ("repair", "crew", "part", "hidden", "planned")
"""What an event may be down for."""


def stepper_for(rules: Rules) -> Stepper:
    return Workshop(rules) if rules.workshop else Stepper(rules)


class Workshop(Stepper):
    """Its further moves are a delivery of each part, and then a tick of each inspection's clock."""

    def __init__(self, rules: Rules) -> None:
        super().__init__(rules)
        assert rules.workshop
        shop = self.shop = rules.workshop
        self.stage = slice(shop.stages, shop.stages + self.count)
        self.queued = list(shop.queued)
        self.crew, self.part = np.full((2, self.count), -1)
        for index, crew in enumerate(shop.crews):
            self.crew[list(crew.events)] = index
        for index, part in enumerate(shop.parts):
            self.part[list(part.events)] = index

    def start(self, states: States) -> None:
        self.update(states.state)
        active = self._active(states.state)
        for rule in self.shop.starts:  # what is in service from the first has already started
            states.state[rule.row] = active[rule.event]
        super().start(states)

    def clocks(self, state: Ints) -> tuple[Ints, Ints]:
        rates, paces = super().clocks(state)
        for node in self.shop.jobs:
            repairing = state[self.shop.stages + node] == 1
            rates[REPAIR * self.count + node] = np.where(repairing, self.rules.events[node].repair, ZERO)
        if self.shop.longest:
            full = np.flatnonzero(self.load(state) >= self.shop.longest)
            paces[np.ix_(FAIL * self.count + np.array(self.queued), full)] = ZERO
        more = [np.array(part.deliveries, np.int32)[state[part.row]] for part in self.shop.parts]
        more += [np.full(state.shape[1], x.rate, np.int32) for x in self.shop.inspections]
        if not more:
            return rates, paces
        return np.vstack([rates, *more]), np.vstack([paces, np.full_like(more, ONE)])

    def load(self, state: Ints) -> Ints:
        """How many of the events that can queue are failed."""
        return np.asarray((state[self.phase][self.queued] == self.last[self.queued, None]).sum(axis=0))

    def move(self, state: Ints, moves: Ints) -> Bools:
        kind, event = np.divmod(moves, self.count)
        mended = np.flatnonzero(kind == REPAIR)
        self._leave(state, event[mended], mended)
        further = moves - 3 * self.count
        if not (own := further >= 0).any():
            return super().move(state, moves)
        plain, allowed = state.compress(~own, axis=1), np.ones(len(moves), dtype=bool)
        allowed[~own] = super().move(plain, moves[~own])
        state[:, ~own] = plain
        for index in range(len(self.shop.parts)):
            self._deliver(state, index, np.flatnonzero(further == index))
        for index, rule in enumerate(self.shop.inspections):
            ticks = further == len(self.shop.parts) + index
            state[rule.row, ticks] = (state[rule.row, ticks] + 1) % rule.phases
            self._inspect(state, index, ticks & (state[rule.row] == 0))
        return allowed

    def propagate(self, states: States) -> None:
        """Dependents fail first. Then the spares that are called on start, or fail to, one at a time."""
        self._report(states.state)
        super().propagate(states)
        while self._start_next(states):
            super().propagate(states)
        active = self._active(states.state) if self.shop.starts else []
        for rule in self.shop.starts:
            states.state[rule.row] &= active[rule.event] & (states.state[rule.event] == 0)

    def maintain(self, states: States, task: TaskRule) -> None:
        if task.inspection is not None:
            self._inspect(states.state, task.inspection, np.ones(states.state.shape[1], dtype=bool))
        for node in task.fails:
            self._known(states.state, node, np.ones(states.state.shape[1], dtype=bool))
        super().maintain(states, task)

    def _found(self, state: Ints, node: int, task: TaskRule, where: Ints) -> None:
        """A test only makes a hidden failure known. Whatever is renewed leaves the queues."""
        if node in task.reveals:
            failed = (where == 1) & (state[self.rules.nodes + node] == self.last[node])
            self._known(state, node, failed)
            where[failed] = 0
        columns = np.flatnonzero(where)
        self._leave(state, np.full(len(columns), node), columns)

    def _attempt(self, state: Ints, where: Bools, changes: Sequence[tuple[int, Any]]) -> bool:
        if changed := super()._attempt(state, where, changes):
            self._report(state)
        return changed

    def _start_next(self, states: States) -> bool:
        active = self._active(states.state) if self.shop.starts else []
        for node, row, chance in self.shop.starts:
            if (where := active[node] & (states.state[node] == 0) & (states.state[row] == 0)).any():
                states.branch(where, row, chance, (2, 1))
                state, phase = states.state, self.rules.nodes + node
                fails = state[row] == 2
                state[row, fails] = 1
                super()._attempt(state, fails, [(phase, self.last[node])])
                self._known(state, node, fails & (state[phase] == self.last[node]))
                self._report(state)
                return True
        return False

    def _report(self, state: Ints) -> None:
        """Queue the failures that have just become known: evident ones, then those that a call reveals."""
        jobs = np.array([*self.shop.evident, *self.shop.hidden], dtype=int)
        new = (state[self.rules.nodes + jobs] == self.last[jobs, None]) & (
            state[self.shop.stages + jobs] == 0
        )
        called = self._active(state, self._active(state)) if self.shop.hidden else []
        for place, node in enumerate(self.shop.hidden, len(self.shop.evident)):
            new[place] &= called[node] & ~state[list(self.rules.events[node].outages)].any(axis=0)
        while len(columns := np.flatnonzero(new.any(axis=0))):
            first = new[:, columns].argmax(axis=0)
            self._join(state, jobs[first], columns)
            new[first, columns] = False

    def _known(self, state: Ints, node: int, where: Bools) -> None:
        if node in self.shop.jobs:
            columns = np.flatnonzero(where & (state[self.shop.stages + node] == 0))
            self._join(state, np.full(len(columns), node), columns)

    def _inspect(self, state: Ints, index: int, where: Bools) -> None:
        rule, phases = self.shop.inspections[index], state[self.phase]
        found = where & (phases[list(rule.events)] >= np.array(rule.visible)[:, None]).any(axis=0)
        if not len(columns := np.flatnonzero(found)):
            return
        seen = state[:, columns]
        for node in rule.events:
            if node in self.shop.jobs:
                self._known(seen, node, seen[self.rules.nodes + node] > 0)
            else:
                seen[self.rules.nodes + node] *= seen[list(self.rules.events[node].waits)].any(axis=0)
        self.update(seen)
        state[:, columns] = seen

    # Each of the rest takes one event for each of some columns.

    def _join(self, state: Ints, events: Ints, columns: Ints) -> None:
        short = np.zeros(len(events), dtype=int)
        for index, part in enumerate(self.shop.parts):
            uses = self.part[events] == index
            state[part.row, columns[uses]] += 1
            short[uses] = np.maximum(state[part.row, columns[uses]] - part.stock, 0)
        state[self.stage][events, columns] = -short
        self._assign(state, events[short == 0], columns[short == 0])

    def _deliver(self, state: Ints, index: int, columns: Ints) -> None:
        part = self.shop.parts[index]
        state[part.row, columns] -= 1
        places = np.ix_(np.array(part.events), columns)
        queue = state[self.stage][places]
        state[self.stage][places] = queue + (queue < 0)
        first, column = np.nonzero(queue == -1)
        self._assign(state, np.array(part.events)[first], columns[column])

    def _assign(self, state: Ints, events: Ints, columns: Ints) -> None:
        stages, stage = state[self.stage], np.ones(len(events), dtype=int)
        for index, crew in enumerate(self.shop.crews):
            own = self.crew[events] == index
            ahead = (stages[list(crew.events)].take(columns[own], axis=1) > 0).sum(axis=0)
            stage[own] += np.maximum(ahead + 1 - crew.size, 0)
        stages[events, columns] = stage

    def _leave(self, state: Ints, events: Ints, columns: Ints) -> None:
        """Those behind move up. An event that was waiting for a part cancels its order."""
        stages = state[self.stage]
        stage, stages[events, columns] = stages[events, columns], 0
        for index, crew in enumerate(self.shop.crews):
            own = (self.crew[events] == index) & (stage > 0)
            places = np.ix_(crew.events, columns[own])
            stages[places] -= stages[places] > stage[own]
        for index, part in enumerate(self.shop.parts):
            own = (self.part[events] == index) & (stage < 0)
            places = np.ix_(part.events, columns[own])
            stages[places] += stages[places] < stage[own]
            state[part.row, columns[own]] -= 1


def labels(stepper: Stepper, state: Ints) -> Ints:
    """Which observed nodes are down; then, where they are asked for, their causes and the longest queues."""
    rules = stepper.rules
    found: list[Any] = [state.take(rules.observed, axis=0)]
    if rules.causes:
        found.append(_causes(stepper, state)[list(rules.observed)].reshape(-1, state.shape[1]))
    if isinstance(stepper, Workshop) and (longest := stepper.shop.longest):
        load = stepper.load(state)
        found += [(load == longest - 1)[None], (load >= longest)[None]]
    return np.vstack(found) if len(found) > 1 else found[0]


def _causes(stepper: Stepper, state: Ints) -> Bools:
    """By (node, cause, column): whether an event is down for that cause, and so is a path to the node."""
    rules, shop = stepper.rules, stepper.rules.workshop
    due = np.zeros((rules.nodes, len(CAUSES), state.shape[1]), dtype=bool)
    for node, event in enumerate(rules.events):
        failed = state[rules.nodes + node] == stepper.last[node]
        stage = state[shop.stages + node] if shop and node in shop.jobs else failed * (event.repair != ZERO)
        out = state[list(event.outages)].any(axis=0)
        failed &= event.repair != ZERO or not event.pending  # a plain probability has none of the causes
        due[node, :-1] = np.array([stage == 1, stage > 1, stage < 0, stage == 0]) & failed & ~out
        due[node, -1] = out
    for node, gate in stepper.gates:
        due[node] = due[list(gate.inputs)].any(axis=0) & (state[node] == 1)
    return due
