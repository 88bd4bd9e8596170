"""A network with its large blocks taken apart into supports and trains, and those pieces in numbers.

The chain of a train holds a copy of the supports that it feels. Its *view* of a support is the coarsest
lumping of both chains that keeps the labels that it feels (a Markov bisimulation, by partition
refinement). That says which state of the support each state of the train goes with.
"""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.question import Findings, Question
from bndra.inference.supports.separable import Separable
from bndra.inference.temporal.forward_backward import patterns
from bndra.network import logic
from bndra.network.batch import Batch
from bndra.network.chain import Chain, Flow
from bndra.network.logic import Formula, Is
from bndra.network.markov import Edges, apply, totals
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate, Node
from bndra.network.schedule import Schedule
from bndra.network.scope import Scope
from bndra.network.split import Splittable
from bndra.support.arrays import Floats, Ints

T = TypeVar("T")
_KEPT = 12
_DETAILS = 8  # labels of its supports that a train may be given


@dataclass(frozen=True, eq=False)
class Plant:
    """`feels` gives, for each train, the labels that it feels in each support."""

    network: Network
    feels: Mapping[str, Mapping[str, tuple[str, ...]]]
    _kept: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def supports(self) -> list[str]:
        """As the model names them."""
        return list(
            dict.fromkeys(x for felt in self.feels.values() for labels in felt.values() for x in labels)
        )

    @property
    def pieces(self) -> set[str]:
        return {*self.feels, *(support for felt in self.feels.values() for support in felt)}

    def __reduce__(self) -> tuple[Any, ...]:
        return Plant, (self.network, self.feels)  # workers need no caches

    def kept(self, batch: Batch, key: Hashable, make: Callable[[], T]) -> T:
        """A study asks one plant many times, so the last few things made for a single draw are kept."""
        if batch.draws > 1:
            return make()
        key = key, batch.refinement, *(x for x in batch.values.values() if isinstance(x, float))
        self._kept[key] = self._kept.pop(key) if key in self._kept else make()
        if len(self._kept) > _KEPT:
            del self._kept[next(iter(self._kept))]
        found: T = self._kept[key]
        return found

    def scope(self, question: Question, batch: Batch) -> PlantScope:
        names = question.nodes + question.observed
        key = frozenset(names), batch.span, (fine := not question.causes)
        return self.kept(batch, key, lambda: PlantScope(self, names, batch, fine))


@lru_cache(maxsize=2)
def plant_of(network: Network, blocks: tuple[str, ...]) -> Plant:
    """With some blocks, each of which has a split, replaced by their pieces."""
    formulas: dict[Is, Formula] = {}
    nodes: dict[str, Node] = {}
    feels: dict[str, Mapping[str, tuple[str, ...]]] = {}
    for block in map(network.nodes.__getitem__, blocks):
        assert isinstance(block, Splittable) and block.split
        formulas.update((Is(block.name, label), x) for label, x in block.split.formulas.items())
        nodes.update((piece.name, piece) for piece in block.split.pieces)
        feels.update(block.split.feels)

    def through_gate(literal: Is) -> Formula:
        """Evidence can be moved onto a gate, but not onto a block."""
        if literal not in formulas:
            return literal
        name = f"{literal.states[0]} (own failure)"
        nodes[name] = Gate(name, formulas[literal], hidden=True)
        return Is(name)

    for gate in network.nodes.values():
        if isinstance(gate, Gate) and any(parent in blocks for parent in gate.parents):
            cases = {
                state: formulas[x]
                if isinstance(x, Is) and x in formulas
                else logic.substituted(x, through_gate)
                for state, x in gate.cases.items()
            }
            nodes[gate.name] = Gate(gate.name, cases, gate.states, failed=gate.failed, hidden=gate.hidden)
    return Plant(network.extended(nodes.values(), replace=True, without=blocks), feels)


class View(NamedTuple):
    """The class, one of `size`, of each state of a train and of a support."""

    train: Ints
    support: Ints
    size: int


@dataclass(frozen=True, eq=False)
class _Remembering(Chain):
    """A process that no support touches is the same in an answer and in its check."""

    last: dict[bytes, Floats] = field(default_factory=dict)

    def at(self, times: Floats) -> Floats:
        if (key := times.tobytes()) not in self.last:
            self.last.clear()
            self.last[key] = super().at(times)
        return self.last[key]


class PlantScope(Scope):
    """The part of a plant that a question sees, with every support that its trains feel."""

    def __init__(self, plant: Plant, names: Iterable[str], batch: Batch, fine: bool) -> None:
        seen = [node.name for node in plant.network.ancestors(names)]
        self.trains = {name: plant.feels[name] for name in seen if name in plant.feels}
        super().__init__(plant.network, [*seen, *(x for felt in self.trains.values() for x in felt)], batch)
        every = plant.pieces - plant.feels.keys()
        self.supports = [name for name in self.nodes if name in every]
        for name in self.trains if fine else ():
            self.trains[name] = self._with_details(name)
        self._whole: dict[str, Chain] = {}
        self._views: dict[tuple[str, str], View] = {}
        self.unswept = self.coupled = frozenset(self.felt)

    def _with_details(self, train: str) -> Mapping[str, tuple[str, ...]]:
        """What is asked within a support tells how long it has been down, so a train is given that too."""
        felt, held = self.trains[train], self.nodes[train].states
        more = {
            x: tuple(dict.fromkeys((*y, *(z for z in self.labels[x] if z in held)))) for x, y in felt.items()
        }
        return more if sum(map(len, more.values())) <= _DETAILS else felt

    def over(self, draws: int, chains: Mapping[str, Chain]) -> PlantScope:
        """With histories in the place of its one draw, and some chains given them. The rest is shared."""
        other = copy(self)
        other.batch, other._chains = replace(self.batch, draws=draws), ChainMap(dict(chains), self._chains)
        return other

    @cached_property
    def felt(self) -> dict[str, list[str]]:
        """The labels that a train feels, or that some train feels in a support."""
        found: dict[str, dict[str, None]] = {name: {} for name in (*self.supports, *self.trains)}
        for train, felt in self.trains.items():
            for support, labels in felt.items():
                found[train].update(dict.fromkeys(labels))
                found[support].update(dict.fromkeys(labels))
        return {name: list(labels) for name, labels in found.items()}

    def whole(self, name: str) -> Chain:
        """The chain of a support, or of a train together with its copy of the supports."""
        if name not in self._whole:
            block = self.nodes[name]
            assert isinstance(block, Block)
            labels = list(dict.fromkeys([*self.labels[name], *self.felt[name]]))
            self._whole[name] = block.chain(labels, self.batch)
        return self._whole[name]

    def quick(self, name: str) -> Chain:
        """The same, set up to be carried through many intervals. It keeps no matrices of its own."""
        chain, views = self.whole(name), [self.view(name, x).train for x in self.trains.get(name, ())]
        return replace(chain, motion=Separable.of(Flow(rates_of(chain), f"the {name}"), views))

    def chain(self, name: str) -> Chain:
        if name not in self._chains:
            if name in self.felt:
                return self.whole(name)
            chain = super().chain(name)
            self._chains[name] = (
                _Remembering(**vars(chain)) if type(chain) is Chain and self.batch.draws == 1 else chain
            )
        return self._chains[name]

    def patterns(self, name: str) -> tuple[Ints, Ints]:
        """As `classed`, by the labels of a piece that others read."""
        chain = self.whole(name)
        return classed(chain, self.labels[name] if name in self.trains else list(chain.masks))

    def feelings(self, name: str) -> tuple[list[Is], Ints]:
        """The labels of the supports that a piece feels, and each of its states by them, as binary digits."""
        chain = self.whole(name)
        felt = [Is(x, label) for x, labels in self.trains.get(name, {}).items() for label in labels]
        return felt, joined(((chain.masks[x.states[0]].view(np.int8), 2) for x in felt), chain.size)[0]

    def view(self, train: str, support: str) -> View:
        if train == support:
            states = np.arange(self.whole(support).size)
            return View(states, states, len(states))
        if (train, support) not in self._views:
            chains = self.whole(train), self.whole(support)
            self._views[train, support] = _bisimulation(chains, self.trains[train][support])
        return self._views[train, support]

    def pieces_under(self, findings: Findings) -> set[str] | None:
        """The supports and trains that some findings bear on. None if they also bear on other nodes."""
        leaves = {x.name for x in self.network.ancestors([findings.node]) if not isinstance(x, Gate)}
        pieces = leaves & self.felt.keys()
        return pieces if pieces in (leaves, set()) else None

    def log_likelihood(self, findings: Findings, states: Mapping[str, Ints]) -> Floats:
        """With the axes (time, joint state), given the state of each piece in each joint state."""
        found = dict(states)

        def truth(literal: Is) -> Any:
            if literal.node in states:
                masks = [self.whole(literal.node).masks[x] for x in literal.states]
                return np.logical_or.reduce(masks)[states[literal.node]]
            return self.nodes[literal.node].mask(literal)[found[literal.node]]

        for node in self.network.ancestors([findings.node]):
            if isinstance(node, Gate):
                found[node.name] = node.evaluate(truth)
        return np.asarray(findings.log_likelihood[:, found[findings.node]])


def classed(chain: Chain, labels: Sequence[str]) -> tuple[Ints, Ints]:
    """A chain's states by the labels that hold in them: one state of each class, and each state's class."""
    return patterns([chain.masks[label].view(np.int8) for label in labels], chain.size)


def rates_of(chain: Chain) -> Edges:
    if not isinstance(chain.motion, Flow):
        raise TooLargeError("a shared support has rates that change with time")
    return chain.motion.rates


def _bisimulation(chains: tuple[Chain, Chain], labels: Sequence[str]) -> View:
    cut = chains[0].size
    masks = [np.concatenate([chain.masks[x] for chain in chains]).view(np.int8) for x in labels]
    first, classes = patterns(masks, cut + chains[1].size)
    schedules = list(dict.fromkeys(schedule for schedule, _ in chains[1].jumps))
    while True:
        count = len(first)
        table = np.hstack(
            [_ways(x, y, count, schedules) for x, y in zip(chains, np.split(classes, [cut]), strict=True)]
        )
        first, classes = patterns([classes, *_ranks(table)], len(classes))
        if len(first) == count:
            break
    if not np.isin(classes[:cut], classes[cut:]).all():
        raise TooLargeError("a shared support depends on a train that it serves")
    return View(classes[:cut], classes[cut:], count)


def _ways(chain: Chain, classes: Ints, count: int, schedules: Sequence[Schedule]) -> Floats:
    """For each state (column), the rate into each other class, and the chance of it by each action."""
    rates = rates_of(chain)
    weight = rates.weight.mean(axis=0) * (classes[rates.source] != classes[rates.target])
    rows = [totals(weight, classes[rates.target] * chain.size + rates.source, count * chain.size)]
    for schedule in schedules:
        reached = np.eye(count)[None, :, classes]
        for when, jump in reversed(chain.jumps):
            reached = apply(reached, jump, backward=True) if when == schedule else reached
        rows.append(reached.mean(axis=0).ravel())
    return np.concatenate(rows).reshape(-1, chain.size)


def _ranks(table: Floats) -> Ints:
    """Whole numbers that are equal where the entries are, but for rounding."""
    values, index = np.unique(table, return_inverse=True)
    return np.cumsum(np.append(False, np.diff(values) > 1e-9 * values[1:]))[index].reshape(table.shape)


def joined(parts: Iterable[tuple[Ints, int]], size: int) -> tuple[Ints, int]:
    """Several indices, each with its range, as one index and its range."""
    listed = list(parts)
    index = np.zeros(size, dtype=np.int64)
    for values, count in listed:
        index = index * count + values
    return index, math.prod(count for _, count in listed)
