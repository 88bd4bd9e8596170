"""What a node's downtime is due to, as further nodes of its network.

A cause is at work on a node if an event is down for it, and so is every gate on a path from that event
to the node. Each instant of downtime is shared equally among the causes at work.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bndra.converters.dft.block import TreeBlock, due_to
from bndra.converters.dft.structure import SERVICES, Component, Tree
from bndra.converters.dft.workshop import CAUSES
from bndra.converters.maintenance.plans import trees
from bndra.network.batch import Batch
from bndra.network.chain import Chain
from bndra.network.logic import AtLeast, Formula, Is, any_of
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate, Node, Table
from bndra.network.schedule import Schedule

OTHER = "other"


@dataclass(frozen=True, eq=False)
class _Explained(Block):
    """A block that also has the labels of its causes. `bases` gives the plain label of each."""

    block: TreeBlock
    bases: dict[str, str]

    def schedules(self) -> Sequence[Schedule]:
        return self.block.schedules()

    def chain(self, labels: Sequence[str], batch: Batch) -> Chain:
        plain = dict.fromkeys(self.bases.get(x, x) for x in labels)
        return self.block.chain(list(plain), batch, causes=True)


def explained(network: Network, node: str) -> tuple[Network, dict[str, Is]]:
    """A network with a literal for each possible cause. Their probabilities add up to the node's."""
    causes = _Causes(network)
    for below in network.ancestors([node]):
        causes.add(below)
    found = causes.of(Is(node))
    if len(found) < 2:
        return network, dict.fromkeys(found, Is(node))
    gates = [Gate(due_to(node, f"{cause}, in part"), x, hidden=True) for cause, x in found.items()]
    present = np.moveaxis(np.indices((2,) * len(gates)), 0, -1)
    count = present.sum(axis=-1, keepdims=True)
    shares = np.concatenate([count == 0, present / np.maximum(count, 1)], axis=-1)
    table = Table(due_to(node, "one"), ["none", *found], shares, [x.name for x in gates], hidden=True)
    network = network.extended([*causes.nodes, *gates, table], replace=True)
    return network, {cause: Is(table.name, cause) for cause in found}


class _Causes:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.events = {name: event for x in trees(network) for name, event in x.tree.events.items()}
        self.known: dict[Is, dict[str, Formula]] = {}
        self.nodes: list[Node] = []

    def of(self, formula: Formula) -> dict[str, Formula]:
        """For each cause, when it is at work on a formula."""
        if isinstance(formula, Is):
            return self.known.get(formula) or {self._plain(formula): formula}
        if not isinstance(formula, AtLeast) or not 0 < formula.k <= len(formula.inputs):
            return {OTHER: formula}
        inputs = [self.of(x) for x in formula.inputs]
        causes = [cause for cause in (*CAUSES, OTHER) if any(cause in x for x in inputs)]
        if len(causes) < 2:
            return dict.fromkeys(causes, formula)
        below = {cause: any_of(x[cause] for x in inputs if cause in x) for cause in causes}
        return below if formula.k == 1 else {cause: formula & x for cause, x in below.items()}

    def add(self, node: Node) -> None:
        if isinstance(node, TreeBlock):
            self._add_block(node)
        elif isinstance(node, Gate) and list(node.cases) == list(node.failed):
            found = self.of(any_of(node.cases.values()))
            names = {x: due_to(node.name, x) if len(found) > 1 else node.name for x in found}
            self.nodes += [Gate(names[x], found[x], hidden=True) for x in found if len(found) > 1]
            self.known[Is(node.name)] = {cause: Is(name) for cause, name in names.items()}

    def _add_block(self, block: TreeBlock) -> None:
        tree = block.tree
        possible = {x for name in block.states if name in tree.events for x in _possible(tree, name)}
        causes = [cause for cause in CAUSES if cause in possible]
        # A gate that is negated, or that a dependency holds down, may be down with no event below it.
        held = (x for part in block.group.parts for tie in part.ties for x in tree.inputs(tie)[1:])
        negated = (x for x in block.states if x in tree.gates and tree.gates[x].kind in ("not", "xor"))
        loose = OTHER in possible or not tree.gates.keys().isdisjoint([*held, *negated])
        if len(possible) < 2 or tree.permanent(set(block.states)):
            self.known |= {Is(block.name, x): {min(possible): Is(block.name, x)} for x in block.states}
            return
        bases = {due_to(x, cause): x for x in block.states for cause in causes}
        self.nodes.append(_Explained(block.name, [*block.states, *bases], block, bases))
        for label in block.states:
            found: dict[str, Formula] = {x: Is(block.name, due_to(label, x)) for x in causes}
            found |= {OTHER: Is(block.name, label) & ~any_of(found.values())} if loose else {}
            self.known[Is(block.name, label)] = found

    def _plain(self, literal: Is) -> str:
        """The one cause of what is not in a block of dependent events."""
        name = literal.states[0] if isinstance(self.network.nodes[literal.node], Block) else literal.node
        event = self.events.get(name.removesuffix(" (own failure)"))
        return OTHER if event is None else _cause(event)


def _cause(event: Component) -> str:
    """With no mttr a failure waits, unseen, for a test; unless it is a plain probability, or forced."""
    return "repair" if event.mttr is not None else "hidden" if event.probability is None else OTHER


def _possible(tree: Tree, name: str) -> set[str]:
    event = tree.events[name]
    served = (gate.kind for gate in tree.of_kind(*SERVICES).values() if name in gate.inputs)
    found = {"hidden" if kind == "inspection" else kind for kind in served}
    found |= {_cause(event), *["hidden"] * (event.hidden and event.mttr is not None)}
    return found | {"planned" for task in tree.tasks_on([name]) if task.duration}
