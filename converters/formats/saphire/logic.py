"""The fault trees of many files as one. Flags are folded in, and equal gates merge (hash-consing).

Only the frequencies of files add up, so merging what they have in common changes no answer.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from bndra.converters.formats.saphire.document import BasicEvent, SolverInput, SystemTree
from bndra.errors import InputError
from bndra.support import units

TRUE, FALSE = 0, ~0


class Threshold(NamedTuple):
    k: int
    inputs: tuple[int, ...]


class SharedLogic:
    """A signal is an index into `nodes`, or `~index` for its negation. `origins` says whence it came."""

    def __init__(self) -> None:
        self.nodes: list[BasicEvent | Threshold] = [Threshold(0, ())]
        self.origins = [""]
        self._known: dict[BasicEvent | Threshold, int] = {}
        self._trees: dict[tuple[object, ...], int] = {}

    def trees(self, file: SolverInput) -> dict[int, int]:
        """The signal of each of a file's fault trees."""
        for name, count in Counter(x.name for x in file.events.values()).most_common(1):
            if count > 1:
                raise InputError(f"two events are named '{name}'", "Rename one.")
        used = dict.fromkeys(key for tree in file.trees.values() for key in tree.events)
        events = {key: self._event(file.events[key], file.name) for key in used}
        return {key: self._tree(tree, events) for key, tree in file.trees.items()}

    def _tree(self, tree: SystemTree, events: dict[int, int]) -> int:
        if (key := (tree, *map(events.__getitem__, tree.events))) not in self._trees:
            gates: dict[int, int] = {}
            for gate, (k, below, own, negated) in tree.gates.items():
                inputs = [gates[x] for x in below] + [events[x] for x in own] + [~events[x] for x in negated]
                gates[gate] = self._gate(k, inputs, tree.name)
            self._trees[key] = (gates or events)[tree.top]
        return self._trees[key]

    def _event(self, event: BasicEvent, origin: str) -> int:
        if event.house:
            return TRUE if event.value else FALSE
        if event.value > 1:
            raise InputError(f"'{event.name}' is {event.value:g}", f"Give {units.PROBABILITY.name}.")
        return self._node(event, origin)

    def _gate(self, k: int, inputs: list[int], origin: str) -> int:
        k -= inputs.count(TRUE)
        inputs = [x for x in inputs if x not in (TRUE, FALSE)]
        if not 0 < k <= len(inputs):
            return TRUE if k <= 0 else FALSE
        if k in (1, len(inputs)):
            inputs = list(set(inputs))
        if len(inputs) == 1:
            return inputs[0]
        return self._node(Threshold(min(k, len(inputs)), tuple(sorted(inputs))), origin)

    def _node(self, node: BasicEvent | Threshold, origin: str) -> int:
        signal = self._known.setdefault(node, len(self.nodes))
        if signal == len(self.nodes):
            self.nodes.append(node)
            self.origins.append(origin)
        return signal
