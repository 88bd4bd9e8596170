"""The part of a network that a question can see, with its processes in numbers."""

from __future__ import annotations

from collections.abc import Iterable, MutableMapping
from functools import cached_property

import numpy as np

from bndra.network import logic
from bndra.network.batch import Batch
from bndra.network.chain import Chain
from bndra.network.logic import AtLeast, Formula, Is
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate, Process
from bndra.support.arrays import Bools


class Scope:
    unswept: frozenset[str] = frozenset()  # processes that forward-backward must leave alone
    coupled: frozenset[str] = frozenset()  # those that move with others, whose whole state it must keep
    unobserved: frozenset[str] = frozenset()  # nodes that nothing reads at two different times

    def __init__(self, network: Network, names: Iterable[str], batch: Batch) -> None:
        self.network, self.batch = network, batch
        self.nodes = {node.name: node for node in network.ancestors(names)}
        self._chains: MutableMapping[str, Chain] = {}
        moving = [node for node in self.nodes.values() if isinstance(node, (Block, Process))]
        self._chained = {node.name for node in moving if isinstance(node, Block) or not node.driven}
        self.driven = len(self._chained) < len(moving)

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        """The labels of each block that some gate reads."""
        read: dict[str, dict[str, None]] = {
            name: {} for name, x in self.nodes.items() if isinstance(x, Block)
        }
        for node in self.nodes.values():
            if isinstance(node, Gate) and not read.keys().isdisjoint(node.parents):
                for formula in node.cases.values():
                    for literal in logic.literals(formula):
                        read.get(literal.node, {}).update(dict.fromkeys(literal.states))
        return {name: list(labels) for name, labels in read.items()}

    def chain(self, name: str) -> Chain:
        if name not in self._chains:
            node = self.nodes[name]
            if isinstance(node, Block):
                make = node.unobserved_chain if name in self.unobserved else node.chain
                self._chains[name] = make(self.labels[name], self.batch)
            else:
                assert isinstance(node, Process)
                self._chains[name] = node.chain(self.batch)
        return self._chains[name]

    def has_chain(self, name: str) -> bool:
        return name in self._chained

    def size(self, name: str) -> int:
        """The number of states that an engine holds for a node: a chain may have more than are named."""
        return self.chain(name).size if self.has_chain(name) else len(self.nodes[name].states)

    def mask(self, literal: Is) -> Bools:
        """In which of those states a literal is true."""
        node = self.nodes[literal.node]
        if not self.has_chain(literal.node):
            return node.mask(literal)
        masks = self.chain(literal.node).masks
        chosen = [masks[state] for state in node.selected(literal)]
        return chosen[0] if len(chosen) == 1 else np.logical_or.reduce(chosen)

    def irreversible(self, literal: Is) -> bool:
        """Whether a literal, once true, is sure to stay so."""
        pending: list[Formula] = [literal]
        seen: set[Is] = set()
        while pending:
            formula = pending.pop()
            if not isinstance(formula, Is):
                changing = any(x.node in self.network.dynamic for x in logic.literals(formula))
                if changing and not isinstance(formula, AtLeast):
                    return False
                pending += logic.operands(formula) if changing else ()
            elif formula not in seen and formula.node in self.network.dynamic:
                seen.add(formula)
                node = self.nodes[formula.node]
                if isinstance(node, Gate) and list(node.selected(formula)) == list(node.cases):
                    pending += node.cases.values()
                elif isinstance(node, Gate) and (inner := node.grouped(formula)) is not None:
                    pending.append(inner)
                elif not (
                    self.has_chain(node.name) and self.chain(node.name).never_leaves(self.mask(formula))
                ):
                    return False
        return True
