"""Monte Carlo histories of a block whose states are too many to list (Gillespie 1977), with forcing.

An event that is to be down by a deadline gets the further hazard a * mu / (exp(mu * tau) - 1), where tau
is the time left and mu its rate of repair; without repair that is a / tau. For independent events and
a = 1 this is their hazard given that they are down then. Where events must wait for one another, as cold
spares do, those that can fail take over the share `a` of the others. Near the deadline, repair is held back.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bndra.converters.dft.causes import Causes, part, read
from bndra.converters.dft.rules import ACTS, FAIL, PASS, REPAIR, Rules, States
from bndra.converters.dft.workshop import stepper_for
from bndra.network.chain import occasions
from bndra.network.logic import Formula, Is
from bndra.network.schedule import Schedule
from bndra.network.simulator import Forcing, Simulator
from bndra.support.arrays import Bools, Floats, Ints

_HELD_BACK = 0.05  # the pace of a repair that would undo a forced failure
_OUT_OF_TURN = 0.01  # the share of an event that a pand or a seq wants later
_FORCED_CHANCE = 0.9
_CAUTION = 0.85  # too strong a hazard would leave the late failures with huge weights
_WANTED = ("own", "earlier", "ready")


class _Sampled(States):
    """`histories` numbers the columns, and `times` is when each is. A task has `due` events to renew."""

    def __init__(
        self,
        owner: Histories,
        state: Ints,
        forcing: Forcing,
        histories: Ints,
        times: Floats | float,
        due: Iterable[int] = (),
    ) -> None:
        self.owner, self.state, self.forcing, self.histories = owner, state, forcing, histories
        self.times, self.due = np.broadcast_to(times, histories.shape), iter(due)

    def branch(self, where: Bools, row: int, chances: tuple[int, int], values: tuple[int, int]) -> None:
        owner, columns = self.owner, np.flatnonzero(where)
        label, event = owner.draws.get(row, ("", 0))
        wanted: Bools | bool = True
        if renewing := row == owner.rules.rows - 1:  # a forced failure needs the task to miss it
            event, chances, values = next(self.due), chances[::-1], values[::-1]
            label, wanted = part("own", event), self.state[owner.own + event, columns] == 1
        chance = forced = np.full(len(columns), owner.numbers[chances[0]])
        if forcing := len(columns) and label in self.forcing.deadlines:
            histories, times = self.histories[columns], self.times[columns]
            due = self.forcing.deadlines[label][histories]
            lasting = np.exp(-owner.recovery[event] * (due - times) / 3) * owner.spared(event, times, due)
            lasting = (lasting > 0) & wanted if renewing else lasting
            forced = chance + (1 - chance) * _FORCED_CHANCE * lasting * (chance > 0)
        happens = self.forcing.rng.random(len(columns)) < forced
        if forcing:
            ratios = np.where(happens, chance, 1 - chance) / np.where(happens, forced, 1 - forced)
            self.forcing.weigh(histories, due, np.log(ratios))
        self.state[row, columns] = np.where(happens, *values)
        if label.startswith("(own") and not renewing:
            self.state[owner.own + event, columns] = happens


class _Forced(NamedTuple):
    """Pairs of an event and a column, with what is `wanted` of it by the deadline."""

    event: Ints
    column: Ints
    deadline: Floats
    wanted: Bools  # with the axes (pair, one of _WANTED)
    spared: Floats


class Histories(Simulator):
    """All histories at once. A forbidden move takes its time and does nothing.

    After the rules' rows come two for each event: whether it is down by its own failure, and was earlier.
    """

    def __init__(
        self, rules: Rules, numbers: Floats, schedules: Sequence[Schedule], rows: Mapping[str, int]
    ) -> None:
        self.stepper, self.numbers, self.schedules, self.rows = stepper_for(rules), numbers, schedules, rows
        self.rules, self.count, shop = rules, len(rules.events), rules.workshop
        self.own, self.ever = rules.rows, rules.rows + self.count
        self.draws = {x.pending: (part("own", i), i) for i, x in enumerate(rules.events) if x.pending}
        self.draws |= {x.row: (part("acts", x.row), x.dependents[0]) for x in rules.dependencies if x.row}
        self.draws |= {x.row: (part("start", x.event), x.event) for x in shop.starts} if shop else {}
        # By node, how fast a failure is forgotten.
        self.recovery = np.full(rules.nodes, 1e-100)
        self.recovery[: self.count] += numbers[[event.repair for event in rules.events]]
        for stock in shop.parts if shop else ():
            waits = list(stock.events)
            self.recovery[waits] = np.minimum(self.recovery[waits], numbers[list(stock.deliveries)][1:].min())
        if shop:
            self.recovery[list(shop.queued)] /= 2
            self.recovery[[x for x in shop.jobs if x not in shop.evident]] = 1e-100
        # By event and phase, the moves that it is from a failure.
        failing = numbers[self.stepper.symbols[FAIL]] > 0
        self.fastest = numbers[self.stepper.symbols[FAIL]].max(axis=1)
        self.cold = (numbers[[x.dormancy for x in rules.events]] == 0) & (self.recovery[: self.count] < 1e-99)
        self.distance = np.zeros(failing.shape)
        for phase in reversed(range(failing.shape[1] - 1)):
            after = self.distance[:, phase + 1]
            self.distance[:, phase] = np.where(failing[:, phase], 1, (after + 1) * (after > 0))
        self._renewals: dict[tuple[int, float], tuple[Floats, Floats]] = {}

    def causes(self, label: str, node: str) -> Formula | None:
        if label in self.rows:
            return Is(node, part("down", self.rows[label]))
        return Causes(self.rules, node).of(*read(label))

    def enough(self, label: str) -> str | None:
        kind, node = ("down", self.rows[label]) if label in self.rows else read(label)
        return part("own", node) if kind == "down" and node < self.count else None

    def before(self, label: str) -> str | None:
        kind, event = read(label)
        return part("ready", event) if kind == "own" and self.distance[event].any() else None

    def chance(self, part: str, times: Floats) -> Floats:
        kind, number = read(part)
        if kind not in ("own", "earlier"):
            return np.full(len(times), {"seen": 1.0, "out": 0.003}.get(kind, 0.02))
        event, life = self.rules.events[number], 0.0
        for passing, failing in self.numbers[[event.passing, event.failing]].T[::-1].tolist():
            life = (1 + passing * life) / (passing + failing + 1e-300) if passing + failing else 1e300
        if kind == "earlier" and (
            self.rules.permanent or not (self.rules.tasks or self.recovery[number] > 1e-99)
        ):
            return np.zeros(len(times))
        exposed = np.minimum(times, 1 / self.recovery[number])
        exposed = np.sqrt(exposed * times) if kind == "earlier" else exposed
        chance = (exposed / life) ** min(len(event.failing), 2) * (life < 1e299) + self.numbers[
            event.chance[0]
        ]
        return np.asarray(np.minimum(chance, 0.5))

    def holds(self, population: Ints, label: str) -> Bools:
        kind, node = ("down", self.rows[label]) if label in self.rows else read(label)
        if kind in ("down", "seen", "acts"):
            return np.asarray(population[node] == (ACTS if kind == "acts" else 1))
        if kind in ("once", "woken"):  # only asked where they are all but certain
            return np.ones(population.shape[1], dtype=bool)
        event, own = self.rules.events[node], population[self.own + node] == 1
        if kind == "out":
            return np.asarray(population[[*event.outages, *event.held]].any(axis=0))
        if kind == "start":
            return np.asarray((population[self.rules.nodes + node] == len(event.failing)) & ~own)
        return np.asarray(own if kind == "own" else population[self.ever + node] == 1)

    def spared(self, event: int, times: Floats, deadlines: Floats) -> Floats:
        """The chance that no task after each time, and before its deadline, renews an event."""
        chances = np.zeros(len(times))
        for deadline in np.unique(deadlines[deadlines < np.inf]).tolist():
            if (event, deadline) not in self._renewals:
                tasks = [x if not x.begins and event in dict(x.due) else None for x in self.rules.tasks]
                done = [(t, tasks[i]) for t, i in occasions(self.schedules, 0.0, np.array([deadline]))]
                when, misses = np.reshape([(t, self.numbers[x.success[1]]) for t, x in done if x], (-1, 2)).T
                self._renewals[event, deadline] = when, np.append(np.cumprod(misses[::-1])[::-1], 1.0)
            when, misses = self._renewals[event, deadline]
            chances = np.where(deadlines == deadline, misses[np.searchsorted(when, times, "right")], chances)
        return chances

    def start(self, forcing: Forcing) -> Ints:
        state = np.pad(self.rules.blank(forcing.size), [(0, 2 * self.count), (0, 0)])
        self.stepper.start(_Sampled(self, state, forcing, np.arange(forcing.size), 0.0))
        return self._noted(state)

    def _noted(self, state: Ints) -> Ints:
        restored = state[self.stepper.phase] != self.stepper.last[:, None]
        state[self.ever :] |= state[self.own : self.ever] & restored
        state[self.own : self.ever] &= ~restored
        return state

    def advance(self, population: Ints, start: float, end: float, forcing: Forcing) -> Ints:
        state = population.copy()
        for time, index in occasions(self.schedules, start, np.array([end])):
            self._run(state, start, time, forcing)
            task = self.rules.tasks[index]
            states = _Sampled(
                self, state, forcing, np.arange(forcing.size), time, (x[0] for x in task.attempts)
            )
            self.stepper.maintain(states, task)
            state, start = self._noted(state), time
        self._run(state, start, end, forcing)
        return state

    def transition(
        self, population: Ints, histories: Ints, part: str | None, time: float, forcing: Forcing
    ) -> Floats:
        rates, _ = self._rates(population[:, histories])
        if part is not None:
            rates *= (np.arange(len(rates)) == FAIL * self.count + read(part)[1])[:, None]
        totals = rates.sum(axis=0)
        self._move(
            population, histories[totals > 0], _chosen(rates[:, totals > 0], forcing.rng), forcing, time
        )
        return np.asarray(totals)

    def _rates(self, state: Ints) -> tuple[Floats, Floats]:
        """The rate (move, column) of each move, and the pace that is a factor of it."""
        rates, paces = (self.numbers[symbols] for symbols in self.stepper.clocks(state))
        self.effort += 8 * rates.size
        return rates * paces, paces

    def _move(self, state: Ints, columns: Ints, moves: Ints, forcing: Forcing, times: Floats | float) -> None:
        if not len(columns):
            return
        moved, (kind, event) = state[:, columns], np.divmod(moves, self.count)
        allowed, failing = self.stepper.move(moved, moves), np.flatnonzero(kind == FAIL)
        moved[self.own + event[failing], failing] = 1
        times = np.broadcast_to(times, allowed.shape)[allowed]
        states = _Sampled(self, moved[:, allowed], forcing, columns[allowed], times)
        self.stepper.propagate(states)
        state[:, columns[allowed]] = self._noted(states.state)

    def _forced(self, forcing: Forcing, start: float) -> _Forced:
        found = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros((0, 3), bool), np.zeros(0))]
        for event in range(self.count if forcing.deadlines else 0):
            each = np.array(
                np.broadcast_arrays(*(forcing.deadlines.get(part(x, event), np.inf) for x in _WANTED))
            )
            if len(columns := np.flatnonzero(each.min(axis=0) < np.inf)):
                deadlines = each[:, columns].min(axis=0)
                spared = self.spared(event, np.full(len(columns), start), deadlines)
                found.append(
                    (
                        np.full(len(columns), event),
                        columns,
                        deadlines,
                        (each[:, columns] == deadlines).T,
                        spared,
                    )
                )
        return _Forced(*map(np.concatenate, zip(*found, strict=True)))

    def _in_turn(self, state: Ints) -> Floats:
        """By (event, column): 1, or next to nothing below an input of a pand or a seq that is not yet due."""
        shares = np.ones((self.rules.nodes, state.shape[1]))
        for node, gate in reversed(self.stepper.gates):
            for place, below in enumerate(gate.inputs):
                early = gate.kind in ("pand", "seq") and place and state[gate.inputs[place - 1]] == 0
                shares[below] = np.minimum(shares[below], np.where(early, _OUT_OF_TURN, shares[node]))
        return shares[: self.count]

    def _run(self, state: Ints, start: float, end: float, forcing: Forcing) -> None:
        running = np.arange(state.shape[1] if end > start else 0)
        left, forced = np.full(len(running), end - start), self._forced(forcing, start)
        while len(running):
            now = state[:, running]
            rates, paces = self._rates(now)
            if len(forced.event):
                left, moves = self._next_forced(now, rates, paces, left, end, forced, running, forcing)
                going, place = left[forced.column] > 0, np.cumsum(left > 0) - 1
                forced = _Forced._make(x[going] for x in forced._replace(column=place[forced.column]))
            else:
                with np.errstate(divide="ignore"):
                    left = left - forcing.rng.standard_exponential(len(running)) / rates.sum(axis=0)
                moves = _chosen(rates[:, left > 0], forcing.rng)
            running, left = running[left > 0], left[left > 0]
            self._move(state, running, moves, forcing, end - left)

    def _next_forced(
        self,
        state: Ints,
        rates: Floats,
        paces: Floats,
        left: Floats,
        end: float,
        forced: _Forced,
        histories: Ints,
        forcing: Forcing,
    ) -> tuple[Floats, Ints]:
        """The time that is left after each history's next move, and the moves of those that make one."""
        (event, column, deadline, wanted, spared), rng, count = forced, forcing.rng, self.count
        phase, size = state[self.stepper.phase][event, column], len(left)
        down, earlier, ready = wanted.T
        earlier = earlier & (state[self.ever + event, column] == 0)
        lasting = down & ~earlier
        mu = np.where(lasting, self.recovery[event], 1e-100)
        # A little past the deadline, so that the hazard stays finite, also where next to no time is left.
        beyond = deadline - end + 1e-9 * np.minimum(left[column], 1 / mu) + 1e-150
        tau = left[column] + beyond
        distance = self.distance[event, phase]
        move = np.where(distance == 1, FAIL, PASS) * count + event
        distance = np.where(down | earlier, distance, np.maximum(distance - 1, 0) * ready)
        natural = rates[move, column]
        share = distance * paces[move, column] * (natural > 0)
        if any(gate.kind in ("pand", "seq") for gate in self.rules.gates):
            share *= self._in_turn(state)[event, column]
        shares, remaining = (np.bincount(column, x, size)[column] for x in (share, distance))
        a = np.where(earlier, 1, spared) * share * remaining / np.maximum(shares, 1e-300) * _CAUTION
        # A cold spare that is never repaired may as well fail in any earlier outage as in the last.
        outage = (state[self.own + event, column] == 1) & (self.recovery[event] * tau > 3)
        openings = outage * self.recovery[event] / (2 + self.fastest[event] * tau)
        a += (a > 0) * self.cold[event] * tau * np.bincount(column, openings, size)[column]

        repair = REPAIR * count + event
        odds = mu / np.maximum(self.fastest[event], 1e-12 * mu)
        saved = rates[repair, column] * (1 - _HELD_BACK) * (lasting & (mu * tau < np.log1p(odds)))
        rates[repair, column] -= saved
        with np.errstate(divide="ignore", over="ignore"):
            after = np.maximum(left - rng.standard_exponential(size) / rates.sum(axis=0), 0)
            reached = _log1mexp(mu * tau) - rng.standard_exponential(len(a)) / a
            own = np.where(a > 0, np.minimum(-_log1mexp(-reached) / mu - beyond, left[column]), 0)
        by_chance = after.copy()
        np.maximum.at(after, column, own)
        moves, chance = np.full(size, -1), (after > 0) & (after == by_chance)
        moves[chance] = _chosen(rates[:, chance], rng)
        wins = (own > by_chance[column]) & (own == after[column])
        moves[column[wins]] = move[wins]

        then = after[column] + beyond
        logs = a * (_log1mexp(mu * tau) - _log1mexp(mu * then)) - saved * (left - after)[column]
        made = np.flatnonzero((moves[column] == move) & (a > 0))
        with np.errstate(over="ignore"):
            logs[made] -= np.log1p(a[made] * mu[made] / np.expm1(mu[made] * then[made]) / natural[made])
        logs[(moves[column] == repair) & (saved > 0)] -= np.log(_HELD_BACK)
        forcing.weigh(histories[column], deadline, logs)
        self.effort += 60 * len(a)
        return after, moves[after > 0]


def _chosen(rates: Floats, rng: np.random.Generator) -> Ints:
    """A row for each column, in proportion to the rates."""
    kinds = np.flatnonzero(rates.any(axis=1))
    reached = np.cumsum(rates[kinds], axis=0)
    return np.asarray(kinds[(reached[:-1] <= rng.random(rates.shape[1]) * reached[-1:]).sum(axis=0)])


def _log1mexp(x: Floats) -> Floats:
    """log(1 - exp(-x)), which keeps its digits for any x above 0."""
    with np.errstate(divide="ignore"):
        return np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))
