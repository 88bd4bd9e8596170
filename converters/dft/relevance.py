"""Don't-care propagation (Volk, Junges and Katoen 2018), for a block in which nothing is restored.

An event that can no longer change what is observed is taken as failed, so that states merge.
"""

from __future__ import annotations

import numpy as np

from bndra.converters.dft.rules import GateRule, Rules, Stepper
from bndra.support.arrays import Bools, Ints


def applies(rules: Rules) -> bool:
    """Whether failures are permanent, or stay until an inspection renews the whole block."""
    shop = rules.workshop
    return rules.permanent or (
        shop is not None
        and [len(x.events) for x in shop.inspections] == [len(rules.events)]
        and not (shop.jobs or shop.starts or rules.dependencies or rules.mutexes)
        and all(task.inspection is not None for task in rules.tasks)
        and all(gate.kind == "at_least" for gate in rules.gates)
    )


class Relevance:
    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.rules = stepper, stepper.rules
        self._end: Ints | None = None
        self.gates = [(node, gate, np.array(gate.inputs, int)) for node, gate in stepper.gates]
        below = [{node} for node in range(stepper.count)]
        # A spare gate wakes and claims, and a seq holds back, what lies below it.
        self.governed: dict[int, Ints] = {}
        for node, gate in stepper.gates:
            below.append({node}.union(*(below[x] for x in gate.inputs)))
            if gate.kind in ("spare", "seq"):
                inputs = gate.inputs[gate.kind == "seq" :]
                self.governed[node] = np.array(list(set[int]().union(*(below[x] for x in inputs))), int)

    def close(self, state: Ints) -> None:
        """Once all that is observed is down it stays so, and one state can stand for all such."""
        over = self.rules.permanent & state[list(self.rules.observed)].all(axis=0)
        if over.any():
            if self._end is None:
                self._end = state[:, [over.argmax()]]
                self.forget(self._end)
            state[:, over] = self._end

    def forget(self, state: Ints) -> bool:
        """Fail the events that can no longer matter, so that states merge. False if there are none."""
        stepper = self.stepper
        idle = ~self._matters(state)[: stepper.count] & (state[: stepper.count] == 0)
        if not self.rules.permanent:  # before any failure, wear still decides what an inspection does
            idle &= state[: stepper.count].any(axis=0)
        if not idle.any():
            return False
        state[stepper.phase] = np.where(idle, stepper.last[:, None], state[stepper.phase])
        stepper.update(state)
        return True

    def _matters(self, state: Ints) -> Bools:
        """The nodes that are up and whose failure can change what is observed: the least such set."""
        rules, up = self.rules, state[: self.rules.nodes] == 0
        gates = [(node, x, _open(gate, node, state) & up.take(x, axis=0)) for node, gate, x in self.gates]
        matters, count = np.zeros_like(up), -1
        watched = [*rules.observed, *(node for inputs in rules.mutexes for node in inputs)]
        matters[watched] = up[watched]
        for node, row in self.stepper.pending:  # one that waits keeps the others from failing together
            matters[node] |= up[node] & (state[row] == 1)
        while count < (count := int(np.count_nonzero(matters))):
            for node, inputs, heeded in reversed(gates):
                needed = matters[node]
                if node in self.governed:
                    needed = needed | matters.take(self.governed[node], axis=0).any(axis=0)
                matters[inputs] |= needed & heeded
            for rule in rules.dependencies:
                matters[rule.trigger] |= matters[list(rule.dependents)].any(axis=0) & up[rule.trigger]
            if (matters == up)[: self.stepper.count].all():  # no event is left to add
                break
        return np.asarray(matters)


def _open(gate: GateRule, node: int, state: Ints) -> Bools:
    """Whether a gate still heeds its inputs."""
    up, inputs = np.asarray(state[node] == 0), list(gate.inputs)
    if gate.kind == "seq":
        return np.ones_like(up)
    if gate.kind == "spare" and gate.forced:  # it goes on waking and claiming its inputs
        return np.asarray(up | (state[gate.forced] == 1))
    if gate.kind == "pand":
        return np.asarray(up & ~state[gate.memory : gate.memory + len(inputs) - 1].any(axis=0))
    if gate.kind == "por":
        return np.asarray(up & ~state[inputs].any(axis=0))
    return up
