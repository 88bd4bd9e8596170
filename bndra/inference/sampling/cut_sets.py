"""Importance sampling by cut sets: each history draws one, and has its events forced.

The logic below a rare state is rewritten as ANDs and ORs of parts that can be forced. A walk from the
top, which takes one input of each OR, gives a cut set C with the chance pi(C). A history x that ends in
the state may hold several cut sets, and is shared among them in proportion to pi (the balance heuristic
of multiple importance sampling). Its weight is p(x) / q(x | C) times that share, over pi(C). The estimate
is unbiased however rough the logic is: what no cut set explains falls to the histories left unforced.
pi is learnt by the cross-entropy method.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bndra.network.logic import AtLeast, Formula, Is, Not, all_of, any_of, operands
from bndra.network.nodes import Block, Gate, Table
from bndra.network.scope import Scope
from bndra.network.simulator import Part, Simulator
from bndra.support import graphs
from bndra.support.arrays import Bools, Floats, Ints

LIKELY, NEVER = -1, -2  # in the place of a vertex: it needs no forcing, or it cannot be forced
_UNFORCED = 0.1  # the share of the histories that draws no cut set
_ROWS = 256  # of a table whose parents are forced too
_VOTE = 5000  # vertices for one k-of-n gate


class Leaf(NamedTuple):
    """Where `formula` holds. It can be forced as a `part` of a `node`, or else is only checked."""

    formula: Formula
    chance: float = 1.0
    node: str = ""
    part: Part = None


class Branch(NamedTuple):
    inputs: tuple[int, ...]
    every: bool  # an AND, or else an OR


class Logic:
    """The vertices behind any formula on a scope, each after its inputs, for some `times`."""

    def __init__(self, scope: Scope, simulators: Mapping[str, Simulator], times: Floats) -> None:
        self.scope, self.simulators, self.times = scope, simulators, times
        self.vertices: list[Leaf | Branch] = []
        self._enough: dict[int, Leaf] = {}
        self._known: dict[tuple[Is, bool], int] = {}

    def vertex(self, formula: Formula) -> int:
        for node in () if self._known else self.scope.nodes.values():  # from below, so no recursion is deep
            for state in node.states if node.parents else ():
                self._formula(Is(node.name, state), True)
        return self._formula(formula, True)

    def single_causes(self, formula: Formula) -> list[Leaf]:
        """The parts that are each enough for a formula."""
        found = graphs.reach([self.vertex(formula)], lambda x: self.inputs(x, through_ands=False))
        leaves = (self._enough.get(x, self.vertices[x]) for x in found if x >= 0)
        return [leaf for leaf in leaves if isinstance(leaf, Leaf)]

    def inputs(self, index: int, through_ands: bool = True) -> Sequence[int]:
        vertex = self.vertices[index] if index >= 0 else None
        return vertex.inputs if isinstance(vertex, Branch) and (through_ands or not vertex.every) else ()

    def _add(self, vertex: Leaf | Branch) -> int:
        if isinstance(vertex, Branch) and len(vertex.inputs) == 1:
            return vertex.inputs[0]
        self.vertices.append(vertex)
        return len(self.vertices) - 1

    def _leaf(self, formula: Formula, chances: Floats, node: str, part: Part) -> int:
        if chances.min() > 0.95 or not chances.any():
            return LIKELY if chances.any() else NEVER
        return self._add(Leaf(formula, float(chances.mean()), node, part))

    def _formula(self, formula: Formula, value: bool) -> int:
        if isinstance(formula, Is):
            if (formula, value) not in self._known:
                self._known[formula, value] = NEVER  # dependencies may loop
                self._known[formula, value] = self._literal(formula, value)
            return self._known[formula, value]
        inputs = operands(formula)
        if isinstance(formula, Not):
            return self._formula(inputs[0], not value)
        if not isinstance(formula, AtLeast):
            return self._formula(any_of(inputs), True) if value else LIKELY
        signed = inputs if value else tuple(~x for x in inputs)
        k = formula.k if value else len(inputs) + 1 - formula.k
        return self._vote(k, [(x, self._formula(x, True)) for x in signed])

    def _vote(self, k: int, inputs: Sequence[tuple[Formula, int]]) -> int:
        likely = [formula for formula, vertex in inputs if vertex == LIKELY]
        rare = [vertex for _, vertex in inputs if vertex >= 0]
        spare = len(likely) + len(rare) - k
        if spare < 0 or len(likely) >= k or k * spare > _VOTE:
            return NEVER if spare < 0 else LIKELY
        if k == 1 or not spare:
            checked = [x for x in likely if x != all_of([])]
            return self._add(Branch((*rare, *([self._add(Leaf(all_of(checked)))] if checked else ())), k > 1))
        reached: dict[int, int] = {}  # at least so many of the inputs so far
        for done, vertex in enumerate([*rare, *(self._add(Leaf(x)) for x in likely)], 1):
            for count in range(min(done, k), max(done - spare - 1, 0), -1):
                both = vertex if count == 1 else self._add(Branch((vertex, reached[count - 1]), True))
                reached[count] = both if count == done else self._add(Branch((both, reached[count]), False))
        return reached[k]

    def _literal(self, literal: Is, value: bool) -> int:
        node, signed = self.scope.nodes[literal.node], literal if value else ~literal
        simulator, part = self.simulators.get(node.name), None
        if isinstance(node, Block) and simulator:
            labels = node.selected(literal)
            if len(labels) > 1:
                return self._formula(any_of(Is(node.name, x) for x in labels), value)
            if (causes := simulator.causes(labels[0], node.name)) is not None:
                vertex = self._formula(causes, True) if value else LIKELY
                if vertex >= 0 and (own := simulator.enough(labels[0])):
                    self._enough[vertex] = Leaf(literal, node=node.name, part=own)
                return vertex
            part = None if labels[0] in node.states else labels[0]
        if part is not None and simulator:
            return self._leaf(signed, simulator.chance(part, self.times), node.name, part)
        states = tuple(np.flatnonzero(self.scope.mask(literal) == value).tolist())
        if simulator:
            return self._leaf(signed, simulator.chance(states, self.times), node.name, states)
        if isinstance(node, Gate):
            cases, order = {**node.cases, node.otherwise: all_of([])}, [*node.cases, node.otherwise]
            firsts = (
                all_of([cases[state], *(~cases[x] for x in order[: order.index(state)])])
                for state in (node.states[x] for x in states)
            )
            return self._formula(any_of(firsts), True)
        if not isinstance(node, Table):  # a stepwise process with parents, which mostly stays as it starts
            return self._leaf(signed, np.array([1.0 if 0 in states else 0.01]), node.name, states)
        chances = self.scope.batch.probabilities(node.probabilities, node.name)[0][..., states].sum(axis=-1)
        if chances.size > _ROWS or chances.min() > 0.95:
            return self._leaf(signed, chances.ravel(), node.name, states)
        rows = []
        for row in np.ndindex(chances.shape):
            given = [Is(x, self.scope.nodes[x].states[i]) for x, i in zip(node.parents, row, strict=True)]
            parts: list[tuple[Formula, int]] = [(x, self._formula(x, True)) for x in given]
            parts.append((signed, self._leaf(signed, np.array([chances[row]]), node.name, states)))
            rows.append((signed, self._vote(len(parts), parts)))
        return self._vote(1, rows)


@dataclass(eq=False)
class CutSets:
    """A cut set for each history: the `leaves` in it, and the input that it took at each OR, or -1."""

    forced: Bools
    left_alone: Floats  # the chance that each had of not being forced
    choices: dict[int, Ints]
    leaves: dict[int, Bools]

    def select(self, chosen: Ints) -> None:
        self.forced, self.left_alone = self.forced[chosen], self.left_alone[chosen]
        self.choices = {x: taken[chosen] for x, taken in self.choices.items()}
        self.leaves = {x: inside[chosen] for x, inside in self.leaves.items()}


class Aim:
    """A formula to be forced. `odds` holds pi: for each OR, the chance of taking each input."""

    def __init__(self, logic: Logic, formula: Formula) -> None:
        self.formula, self.top = formula, logic.vertex(formula)
        order = sorted(graphs.reach([self.top], logic.inputs)) if self.top >= 0 else []
        self.vertices = {x: logic.vertices[x] for x in order}
        self.leaves = {x: leaf for x, leaf in self.vertices.items() if isinstance(leaf, Leaf)}
        # An event that an AND reads m times, such as a shared support, would have its chance taken m times.
        counts: dict[int, Floats] = {x: np.eye(1, len(self.leaves), i)[0] for i, x in enumerate(self.leaves)}
        for index, vertex in self.vertices.items():
            if isinstance(vertex, Branch):
                counts[index] = (np.sum if vertex.every else np.max)(
                    [counts[x] for x in vertex.inputs], axis=0
                )
        self.chance, plain = self._rare_event(np.ones(len(self.leaves)))
        self.guesses = [plain, self._rare_event(counts.get(self.top, np.zeros(0)))[1]]
        self.odds = self._prior = {x: (plain[x] + self.guesses[1][x]) / 2 for x in plain}

    def _rare_event(self, roots: Floats) -> tuple[float, dict[int, Floats]]:
        """The rare-event approximation, with a root taken of each leaf's chance; and each input's share."""
        logs = {x: np.log(leaf.chance) / m for (x, leaf), m in zip(self.leaves.items(), roots, strict=True)}
        shares = {}
        for index, vertex in self.vertices.items():
            if isinstance(vertex, Branch):
                inputs = np.array([logs[x] for x in vertex.inputs])
                logs[index] = inputs.sum() if vertex.every else np.logaddexp.reduce(inputs)
                if not vertex.every:
                    shares[index] = np.exp(inputs - logs[index]) * (1 - 1e-3) + 1e-3 / len(inputs)
        return float(np.exp(min(logs.get(self.top, 0.0), 0.0))), shares

    def draw(self, holding: Bools, rng: np.random.Generator) -> CutSets:
        """Histories in which the formula is already `holding` are left alone."""
        size, alone = len(holding), np.where(holding | (self.top < 0), 1.0, _UNFORCED)
        drawn = CutSets(rng.random(size) >= alone, alone, {}, {})
        reached: dict[int, Bools] = defaultdict(lambda: np.zeros(size, dtype=bool), {self.top: drawn.forced})
        for index, vertex in reversed(self.vertices.items()):
            if index not in reached:
                continue
            if isinstance(vertex, Leaf):
                drawn.leaves[index] = reached[index]
            elif vertex.every:
                for below in vertex.inputs:
                    reached[below] |= reached[index]
            else:
                histories, taken = np.flatnonzero(reached[index]), np.full(size, -1, dtype=np.int32)
                taken[histories] = picks = rng.choice(len(vertex.inputs), len(histories), p=self.odds[index])
                drawn.choices[index] = taken
                for pick in np.unique(picks).tolist():
                    reached[vertex.inputs[pick]][histories[picks == pick]] = True
        return drawn

    def weights(self, drawn: CutSets, truth: Callable[[Formula], Bools]) -> Floats:
        """Each history's share for its own cut set, over the chance of drawing that."""
        size = len(drawn.forced)
        held: dict[int, Floats] = {self.top: np.zeros(size)}  # the chance of drawing a cut set that holds
        weights = np.ones(size)
        for index, vertex in self.vertices.items():
            if isinstance(vertex, Leaf):
                held[index] = np.broadcast_to(truth(vertex.formula), size)
                continue
            inputs = np.array([held[x] for x in vertex.inputs], dtype=float)
            held[index] = inputs.prod(axis=0) if vertex.every else self.odds[index] @ inputs
            if index in drawn.choices:
                histories = np.flatnonzero(drawn.choices[index] >= 0)
                taken = inputs[drawn.choices[index][histories], histories]
                weights[histories] *= taken / np.maximum(held[index][histories], 1e-300)
        explained = (held[self.top] > 0) & (drawn.left_alone < 1)
        alone = np.where(drawn.forced, 1 - drawn.left_alone, drawn.left_alone)
        return np.asarray(weights * (explained == drawn.forced) / alone)

    def learn(self, trials: Sequence[tuple[CutSets, Floats]]) -> None:
        """Take each input as often as it accounts for the weight of some trials."""
        odds = {}
        for index, prior in self._prior.items():
            mass, squares = np.zeros(len(prior)), 0.0
            for drawn, weights in trials:
                if index in drawn.choices:
                    passing = drawn.choices[index] >= 0
                    mass += np.bincount(drawn.choices[index][passing], weights[passing], len(prior))
                    squares += float(weights[passing] @ weights[passing])
            effective = mass.sum() ** 2 / squares if squares else 0.0
            trust = min(effective / (effective + len(prior)), 0.8)
            odds[index] = trust * mass / max(mass.sum(), 1e-300) + (1 - trust) * prior
        self.odds = odds
