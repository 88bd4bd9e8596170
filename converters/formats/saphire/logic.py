"""The fault trees of many files as one. Flags are folded in, and equal gates merge (hash-consing).

Only the frequencies of files add up, so merging what they have in common changes no answer.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from bndra.converters.formats.saphire.document import BasicEvent, SolverInput, SystemTree
from bndra.errors import InputError
from bndra.support import graphs, units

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

    def trees(self, file: SolverInput) -> dict[int, int]:
        """The signal of each of a file's fault trees."""
        signals: dict[int, int] = {}

        def event(key: int) -> int:
            if key not in signals:
                signals[key] = self._event(file.events[key], file.name)
            return signals[key]

        for name, count in Counter(x.name for x in file.events.values()).most_common(1):
            if count > 1:
                raise InputError(f"two events are named '{name}'", "Rename one.")
        found = {}
        for key, tree in file.trees.items():
            gates: dict[int, int] = {}
            for gate in _inputs_first(tree):
                k, below, events, negated = tree.gates[gate]
                inputs = [gates[x] for x in below] + [event(x) for x in events] + [~event(x) for x in negated]
                gates[gate] = self._gate(k, inputs, tree.name)
            found[key] = gates[tree.top] if gates else event(tree.top)
        return found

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


def _inputs_first(tree: SystemTree) -> Iterable[int]:
    try:
        return map(
            int, graphs.inputs_first({str(key): [*map(str, x.gates)] for key, x in tree.gates.items()})
        )
    except InputError as error:
        raise InputError(f"among the gates of '{tree.name}', {error.cause}", error.remedy) from None
