"""Many random histories of a network, moved through time together, some with cut sets to force."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.sampling.cut_sets import Aim, CutSets
from bndra.network import logic
from bndra.network.chain import Chain, backward, slice_of, time_of
from bndra.network.logic import Formula, Is
from bndra.network.markov import totals
from bndra.network.nodes import Block, Gate, Process, Steps, Table
from bndra.network.scope import Scope
from bndra.network.simulator import Forcing, Part, Simulator
from bndra.support import limits
from bndra.support.arrays import Bools, Floats, Ints

_ANY_TRANSITION = 0.1  # the share of the histories whose transition is not that of a cut set's event


def _draw(table: Floats, rows: tuple[Ints, ...], count: int, rng: np.random.Generator) -> Ints:
    """A state for each history, from its row of a table."""
    reached = np.cumsum(table, axis=-1)
    points, states = (
        rng.random(count) * reached[(*rows, -1)],
        np.zeros(count, np.min_scalar_type(len(table.T))),
    )
    for state in range(table.shape[-1] - 1):
        states += points >= reached[(*rows, state)]
    return states


def _forced_draw(
    table: Floats, rows: tuple[Ints, ...], forcing: Forcing, tilt: Callable[[Part, float], Floats]
) -> Ints:
    """Like `_draw`, from the table that `tilt` gives for the part which each history needs first."""
    states = _draw(table, rows, forcing.size, forcing.rng)
    if not forcing.deadlines:
        return states
    deadlines = np.array(list(forcing.deadlines.values()))
    first, soonest = deadlines.argmin(axis=0), deadlines.min(axis=0)
    for index, part in enumerate(forcing.deadlines):
        for deadline in forcing.log_ratios:
            if len(histories := np.flatnonzero((first == index) & (soonest == deadline))):
                tilted, own = tilt(part, deadline), tuple(row[histories] for row in rows)
                sums = tilted.sum(axis=-1, keepdims=True)
                tilted = np.where(sums > 0, tilted / np.maximum(sums, 1e-300), table)
                states[histories] = drawn = _draw(tilted, own, len(histories), forcing.rng)
                forcing.log_ratios[deadline][histories] += np.log(
                    table[(*own, drawn)] / tilted[(*own, drawn)]
                )
    return states


class ChainSimulator(Simulator):
    """A part is a tuple of states. A forced history follows the chain given that it ends in one of them."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._matrices: dict[tuple[float, float], Floats] = {}
        self._chances: dict[tuple[Part, float, float], Floats] = {}
        self._at: dict[bytes, Floats] = {}

    def _mask(self, part: Part) -> Floats:
        return np.bincount(part, minlength=self.chain.size).astype(float)

    def _ahead(self, part: Part, time: float, deadline: float) -> Floats:
        """By the state at a time, the chance of being in a part at the deadline."""
        if (key := (part, time, deadline)) not in self._chances:
            leg = self.chain.legs(np.array([deadline]), time)[0] if deadline > time else []
            self._chances[key] = backward(self._mask(part)[None, None], leg)[0, 0]
        return self._chances[key]

    def start(self, forcing: Forcing) -> Ints:
        table = self.chain.initial[0]
        return _forced_draw(table, (), forcing, lambda part, due: table * self._ahead(part, 0.0, due))

    def advance(self, population: Ints, start: float, end: float, forcing: Forcing) -> Ints:
        if (start, end) not in self._matrices:
            if len(self._matrices) * self.chain.size**2 > limits.CELLS // 8:
                self._matrices.clear()
            self._matrices[start, end] = self.chain.matrix(start, end)[0]
        self.effort += len(population) * (self.chain.size + 4 * len(forcing.deadlines))
        table = self._matrices[start, end]
        return _forced_draw(
            table, (population,), forcing, lambda part, due: table * self._ahead(part, end, due)
        )

    def holds(self, population: Ints, label: str) -> Bools:
        return self.chain.masks[label][population]

    def chance(self, part: Part, times: Floats) -> Floats:
        if times.tobytes() not in self._at:
            self._at[times.tobytes()] = self.chain.at(times)[0]
        return self._at[times.tobytes()] @ self._mask(part)

    def before(self, part: Part) -> Part | None:
        if not self.chain.moves_through("rates"):
            return None
        source, target, _ = self.chain.motion.intensities(np.zeros(1))
        return tuple(np.setdiff1d(source[np.isin(target, part)], part).tolist()) or None

    def transition(
        self, population: Ints, histories: Ints, part: Part | None, time: float, forcing: Forcing
    ) -> Floats:
        if not self.chain.moves_through("rates"):
            return np.zeros(len(histories))
        size, (source, target, rates) = self.chain.size, self.chain.motion.intensities(np.array([time]))
        table = totals(rates[0, 0], source.astype(np.int64) * size + target, size**2).reshape(size, size)
        if part is not None:
            table *= np.outer(1 - self._mask(part), self._mask(part))
        total, states = table.sum(axis=1), population[histories]
        population[histories] = _draw(table + np.diag(total == 0), (states,), len(states), forcing.rng)
        return np.asarray(total[states])


def simulators(scope: Scope) -> dict[str, Simulator]:
    found: dict[str, Simulator] = {}
    for name, node in scope.nodes.items():
        if scope.has_chain(name):
            own = node.simulator(scope.batch) if isinstance(node, Block) and len(node.states) > 1 else None
            found[name] = own or ChainSimulator(scope.chain(name))
    return found


@dataclass(eq=False)
class Goal:
    """The cut sets that are to hold at a deadline. For a frequency, one leaf of each is left until then.

    `left` is that leaf in each history, or -1, and `choices` is one over the chance of that choice.
    `before` has, for each leaf that can be left, the part that is one transition short of it.
    """

    aim: Aim
    deadline: float
    drawn: CutSets
    left: Ints
    choices: Floats
    before: dict[int, Part]


class Population:
    """`states` holds each node's state in each history, at the latest time.

    `seen_false` has the times at which the findings rule out a node's part: it is forced only after them.
    """

    def __init__(
        self,
        scope: Scope,
        movers: Mapping[str, Simulator],
        size: int,
        rng: np.random.Generator,
        seen_false: Mapping[tuple[str, Part], Floats],
    ) -> None:
        self.scope, self.movers, self.size, self.rng, self.seen_false = scope, movers, size, rng, seen_false
        self.time: float | None = None
        self.effort = 0
        self.states: dict[str, Ints] = {}
        self.goals: list[Goal] = []
        self._log_ratios: dict[float, Floats] = {}
        self._steps = {
            name: node.dynamics
            for name, node in scope.nodes.items()
            if isinstance(node, Process) and node.driven and isinstance(node.dynamics, Steps)
        }
        self._before: dict[str, list[Ints]] = {}  # what each stepwise process saw at its last step

    def stops(self, times: Iterable[float]) -> list[float]:
        """Some times, and the steps on the way to them."""
        stops = set(times)
        for step in {steps.step for steps in self._steps.values()}:
            count = int(slice_of(max(stops), step))
            if count > limits.SLICE_NODES:
                raise TooLargeError(f"{count:,} steps are past the limit of {limits.SLICE_NODES:,}")
            stops.update(time_of(index, step) for index in range(count + 1))
        return sorted(stops)

    def truth(self, formula: Formula) -> Bools:
        if not isinstance(formula, Is):
            return np.broadcast_to(logic.evaluate(formula, self.truth), self.size)
        node, states = self.scope.nodes[formula.node], self.states[formula.node]
        if isinstance(node, Block):
            return reduce(
                np.logical_or, (self.movers[node.name].holds(states, x) for x in node.selected(formula))
            )
        chosen = node.selected(formula)
        return states == node.index(chosen[0]) if len(chosen) == 1 else node.mask(formula)[states]

    def pursue(self, aim: Aim, deadline: float, *, moving: Collection[str] = ()) -> Goal:
        """Force a cut set in each history. With some `moving` processes, leave one of their leaves undone."""
        holding = np.zeros(self.size, dtype=bool) if self.time is None else self.truth(aim.formula)
        drawn, left = aim.draw(holding, self.rng), np.full(self.size, -1)
        counts, before = np.zeros(self.size), {}
        for index, inside in drawn.leaves.items():
            _, _, node, part = aim.leaves[index]
            if node in moving and (short := self.movers[node].before(part)) is not None:
                counts, before[index] = counts + inside, short
                left[inside & (self.rng.random(self.size) * counts < 1)] = index  # reservoir sampling
        left[self.rng.random(self.size) < _ANY_TRANSITION] = -1
        anywhere = len(moving) / np.where(counts > 0, _ANY_TRANSITION, 1.0)
        choices = np.where(left < 0, anywhere, counts / (1 - _ANY_TRANSITION))
        self.goals.append(Goal(aim, deadline, drawn, left, choices, before))
        self._log_ratios.setdefault(deadline, np.zeros(self.size))
        self.effort += 4 * self.size * len(aim.vertices)
        return self.goals[-1]

    def settle(self, goal: Goal) -> Floats:
        """The log-weights that a goal leaves at its deadline."""
        self.goals.remove(goal)
        with np.errstate(divide="ignore"):
            logs = np.log(goal.aim.weights(goal.drawn, self.truth))
        return np.asarray(logs + self._log_ratios.pop(goal.deadline, 0.0))

    def _needs(self, goal: Goal) -> Iterator[tuple[str, Part, Bools]]:
        """A node, a part of it, and the histories in which that is to hold at a goal's deadline."""
        leaves, busy = goal.aim.leaves, defaultdict[str, Any](bool)
        for index, part in goal.before.items():
            yield leaves[index].node, part, goal.left == index
            if isinstance(self.movers[leaves[index].node], ChainSimulator):  # one move may make several parts
                busy[leaves[index].node] |= goal.left == index
        for index, inside in goal.drawn.leaves.items():
            if node := leaves[index].node:
                yield node, leaves[index].part, inside & (goal.left != index) & np.logical_not(busy[node])

    def _forcings(self) -> dict[str, Forcing]:
        deadlines: dict[str, dict[Part, Floats]] = defaultdict(dict)
        now = -1 if self.time is None else self.time
        for goal in self.goals:
            for node, part, histories in self._needs(goal):
                ruled_out = self.seen_false.get((node, part), np.zeros(0))
                if not ((ruled_out > now) & (ruled_out <= goal.deadline)).any():
                    due = np.where(histories, goal.deadline, np.inf)
                    deadlines[node][part] = np.minimum(deadlines[node].get(part, np.inf), due)
        return defaultdict(
            lambda: Forcing(self.rng, self.size, {}, {}),
            {name: Forcing(self.rng, self.size, due, self._log_ratios) for name, due in deadlines.items()},
        )

    def transition(self, goal: Goal, moving: Collection[str]) -> Floats:
        """Make one transition in each history. Gives its rate over the chance of choosing it."""
        assert self.time is not None
        leaves, forcings = {x: goal.aim.leaves[x] for x in goal.before}, self._forcings()
        before = {x: self.truth(leaf.formula) for x, leaf in leaves.items()}
        anywhere = np.where(goal.left < 0, self.rng.integers(len(moving), size=self.size), -1)
        tasks = [(leaf.node, leaf.part, goal.left == x) for x, leaf in leaves.items()]
        rates = np.zeros(self.size)
        for name, part, chosen in [*tasks, *((x, None, anywhere == i) for i, x in enumerate(moving))]:
            if len(histories := np.flatnonzero(chosen)):
                move = self.movers[name].transition
                rates[histories] = move(self.states[name], histories, part, self.time, forcings[name])
        self.advance(self.time)
        # A transition that completes leaves of the cut set belongs to those, and any other to no leaf.
        completed, own = np.zeros(self.size), goal.left < 0
        for index, leaf in leaves.items():
            done = goal.drawn.leaves[index] & ~before[index] & self.truth(leaf.formula)
            completed, own = completed + done, own | (done & (goal.left == index))
        shares = np.where(goal.left < 0, completed == 0, own / np.maximum(completed, 1))
        return np.asarray(rates * shares * goal.choices)

    def advance(self, time: float) -> None:
        batch, stepped, forcings = self.scope.batch, [], self._forcings()
        for name, node in self.scope.nodes.items():
            if self.time is not None and name not in self.scope.network.dynamic:
                continue
            self.effort += self.size * (2 + len(node.parents) // 8)
            if name in self.movers:
                if self.time is None:
                    self.states[name] = self.movers[name].start(forcings[name])
                if time > (start := self.time or 0.0):
                    self.states[name] = self.movers[name].advance(
                        self.states[name], start, time, forcings[name]
                    )
                continue
            if isinstance(node, Gate):
                self.states[name] = np.broadcast_to(node.evaluate(self.truth), (self.size,))
                continue
            rows = tuple(self.states[parent] for parent in node.parents)
            if isinstance(node, Table):
                values = node.probabilities
            elif self.time is None and isinstance(node, Process):
                values = node.initial
            elif slice_of(time, self._steps[name].step) > slice_of(self.time or 0.0, self._steps[name].step):
                values, rows = self._steps[name].table, (*rows, *self._before[name])
            else:
                continue
            stepped += [name] if name in self._steps else []
            table = batch.probabilities(values, name)[0]
            self.states[name] = _forced_draw(
                table, rows, forcings[name], partial(self._tilt, name, table, time)
            )
        for name in stepped:
            self._before[name] = [self.states[x] for x in self._steps[name].previous or ()]
        self.time = time

    def _tilt(self, name: str, table: Floats, time: float, part: Part, deadline: float) -> Floats:
        """A table is held to the part. A stepwise process takes enough unlikely steps to get there."""
        inside = np.bincount(part, minlength=table.shape[-1]) > 0
        if name not in self._steps:
            return table * inside if time == deadline or name not in self.scope.network.dynamic else table
        unlikely = (table > 0) & (table < 0.5) & ((table @ inside) < 0.5)[..., None]
        steps = 1 + math.floor((deadline - time) / self._steps[name].step)
        return np.asarray(table + unlikely * min((len(inside) - 1) / steps, 1.0))

    def select(self, chosen: Ints) -> None:
        self.states = {name: states[..., chosen] for name, states in self.states.items()}
        self._before = {name: [states[chosen] for states in seen] for name, seen in self._before.items()}
        self._log_ratios = {time: logs[chosen] for time, logs in self._log_ratios.items()}
        for goal in self.goals:
            goal.drawn.select(chosen)
            goal.left, goal.choices = goal.left[chosen], goal.choices[chosen]
