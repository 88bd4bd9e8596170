"""A block's dynamic gates as static logic, which shows the sampler what to force. It need not be exact.

Besides the block's own labels, the logic reads these parts, each of one node or row:
`down`, and `seen` (the same, but not to be forced); `own`, failed by its own clock or chance; `earlier`,
so failed and since restored; `ready`, one move from failing; `start`, failed to start; `out`, taken down
by a task; and `acts`, of a pdep.
"""

from __future__ import annotations

from bndra.converters.dft.rules import ZERO, Rules
from bndra.network.logic import TRUE, Formula, Is, Xor, all_of, any_of, at_least


def part(kind: str, number: int) -> str:
    return f"({kind} {number})"


def read(label: str) -> tuple[str, int]:
    kind, number = label[1:-1].split()
    return kind, int(number)


class Causes:
    """`block` is the name of the node that the formulas read."""

    def __init__(self, rules: Rules, block: str) -> None:
        self.rules, self.block, self.count = rules, block, len(rules.events)
        self.gates = dict(enumerate(rules.gates, self.count))

    def _is(self, kind: str, number: int) -> Is:
        return Is(self.block, part(kind, number))

    def of(self, kind: str, node: int) -> Formula | None:
        """What makes a node `down`, or makes it `once` have been so, or has `woken` it; None for a part."""
        if kind == "woken":
            return self._woken(node)
        if kind == "once" and node < self.count:
            return self._is("down", node) | (self._is("earlier", node) & self._awake(node))
        if kind == "once":
            return self._gate(node, kind)
        if kind != "down":
            return None
        found = [self._event(node) if node < self.count else self._gate(node, kind)]
        for rule in (x for x in self.rules.dependencies if node in x.dependents):
            found.append(
                all_of([self._is("down", rule.trigger), *[self._is("acts", rule.row)] * bool(rule.row)])
            )
            if node < self.count and not self.rules.permanent:  # it may outlast its trigger's failure
                found.append(self._is("once", rule.trigger))
        return any_of(found)

    def _event(self, node: int) -> Formula:
        event, shop = self.rules.events[node], self.rules.workshop
        found = [self._is("own", node) & self._awake(node)]
        if shop and any(rule.event == node for rule in shop.starts):
            found.append(self._is("start", node) & self._is("woken", node))
        return any_of(found + [self._is("out", node)] * bool(event.outages or event.held))

    def _awake(self, node: int) -> Formula:
        event = self.rules.events[node]
        return self._is("woken", node) if event.dormancy == ZERO and not event.pending else TRUE

    def _woken(self, node: int) -> Formula:
        if node in self.rules.active:
            return TRUE
        # What is soon repaired must have been woken lately.
        lately = self.rules.permanent or (node < self.count and self.rules.events[node].repair != ZERO)
        before = "down" if lately else "once"
        return any_of(
            all_of([self._is("woken", above), *(self._is(before, x) for x in gate.inputs[:waits])])
            for above, gate in self.gates.items()
            if node in gate.inputs
            for waits in [gate.inputs.index(node) if gate.kind == "spare" else 0]
        )

    def _gate(self, node: int, kind: str) -> Formula:
        gate = self.gates[node]
        inputs: list[Formula] = [self._is(kind, x) for x in gate.inputs]
        if gate.kind == "at_least":
            return at_least(gate.k, inputs)
        if gate.kind in ("not", "xor"):
            return ~inputs[0] if gate.kind == "not" else Xor(tuple(inputs))
        holders = {x.memory: x for x in self.gates.values() if x.kind == "spare"}
        for place, rivals in enumerate(gate.rivals):  # a shared spare may be taken, and not failed
            taken = (all_of(self._is(kind, x) for x in holders[row].inputs[:there]) for row, there in rivals)
            inputs[place] = any_of([inputs[place], *taken])
        sure = kind == "once" or (gate.kind == "spare" and not gate.memory)
        return all_of(
            [*(inputs[:1] if gate.kind == "por" else inputs), *[self._is("seen", node)] * (not sure)]
        )
