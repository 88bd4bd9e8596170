"""The rows of a log, and the equipment that each of them acts on."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from bndra.converters.dft.common_cause import own_event
from bndra.converters.maintenance import plans
from bndra.errors import InputError
from bndra.models.event_tree import EventTree
from bndra.network.network import Network
from bndra.network.nodes import Process
from bndra.support import graphs


class Entry(NamedTuple):
    """A row of the log. A `period` is a row with a start and an end, which gives two entries."""

    time: float
    item: str
    event: str
    file: Path | None = None
    line: int | None = None
    period: bool = False

    def error(self, cause: str, remedy: str = "", kind: type[InputError] = InputError) -> InputError:
        if self.file is None and self.line is not None:
            return kind(f"row {self.line} of the log: {cause}", remedy)
        return kind(cause, remedy, file=self.file, line=self.line)


class Spell(NamedTuple):
    """A time for which the log has an item `out` or `failed`. The end is infinite if none is logged."""

    item: str
    state: str
    start: float
    end: float


class Equipment:
    """The events and processes that a row on an item acts on."""

    def __init__(self, network: Network) -> None:
        self.network, self.trees = network, [record.tree for record in plans.trees(network)]
        self.nodes = plans.plain_nodes(network)
        self.events = {name: event for tree in self.trees for name, event in tree.events.items()}
        self.barriers = {
            tree.node_of(name): barrier
            for tree in network.models
            if isinstance(tree, EventTree)
            for name, barrier in tree.barriers.items()
        }
        self._parts: dict[str, tuple[tuple[str, ...], frozenset[str]]] = {}

    @cached_property
    def struck(self) -> dict[str, list[str]]:
        """The members that each common cause fails."""
        records = plans.trees(self.network)
        return {cause: x.tree.parents[cause] for x in records for cause in x.common_causes}

    def own(self, item: str) -> str | None:
        """What fails an event or a channel by itself, apart from any common cause."""
        if item in self.events:
            return item
        return next((x for x in (own_event(item), f"{item}.own") if x in self.nodes), None)

    def items(self) -> list[str]:
        """What can be taken out: events, channels, other processes, and barriers that have none."""
        causes = plans.shared(self.network, ())
        singles = [x for x, node in self.nodes.items() if node.failed and not node.hidden and x not in causes]
        owners = {self.own(x): x for x in singles if self.own(x) not in (None, x)}
        processes = {
            x for x in singles if isinstance(self.nodes[x], Process) and not x.endswith(".common_cause")
        }
        # A component that wears is a gate that shows the stages of one hidden process.
        inner = {x for x, node in self.nodes.items() if isinstance(node, Process) and node.hidden}
        gates = {x: {*self.nodes[x].parents} for x in singles if not any(x in y.gates for y in self.trees)}
        processes |= {x for x, below in gates.items() if len(below) == 1 and below <= inner}
        return [x for x in singles if x not in owners and (self.own(x) or x in processes or self.bare(x))]

    def bare(self, item: str) -> bool:
        """Whether it is a barrier that has only its probability, and no equipment in the model."""
        return item in self.barriers and not self.barriers[item].fails_with

    def observed(self, entry: Entry) -> str:
        """A row on a barrier tells of its equipment, and not of how it will meet each later demand."""
        barrier = self.barriers.get(entry.item)
        return (barrier and entry.event not in barrier.states and barrier.fails_with) or entry.item

    def causes(self, item: str) -> set[str]:
        """A node and all below it."""

        def inputs(name: str) -> Sequence[str]:
            tree = next((x for x in self.trees if name in x.events or name in x.gates), None)
            return tree.inputs(name) if tree else self.nodes[name].parents

        return graphs.reach([item], inputs)

    def parts(self, entry: Entry) -> tuple[tuple[str, ...], frozenset[str]]:
        """What a renewal of the item renews, and those of them that stay in service while it is out."""
        if (item := entry.item) not in self._parts:
            try:
                below = (item,) if self.bare(item) else plans.components(self.network, [item], ())
            except InputError as error:
                raise entry.error(error.cause, error.remedy or "Model it by an event.") from None
            parts = tuple(x for x in below if not self.nodes[x].hidden or self.nodes[x].failed)
            own = self.own(item)
            spared = {*parts} - {own} if own else plans.shared(self.network, [item]) & {*parts}
            self._parts[item] = parts, frozenset(spared)
        return self._parts[item]

    def stopped(self, entry: Entry) -> set[str]:
        parts, spared = self.parts(entry)
        return {*parts} - spared
