"""The papers' lowering: one node per component, and a table per time step (Barua 2012, tables 1 to 8).

A rate over a step follows the slice before it, and failures within a step count as simultaneous.
So the error is of the order of the step.
"""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from bndra.converters.dft import structure
from bndra.converters.dft.ageing import Ageing
from bndra.converters.dft.exact import bernoulli
from bndra.converters.dft.structure import Component, Tree, formula
from bndra.errors import InputError
from bndra.models.fault_tree import DEPENDENCIES
from bndra.network import logic
from bndra.network.logic import FALSE, TRUE, Formula, Is, all_of, any_of
from bndra.network.nodes import BINARY, Gate, Node, Process, Steps
from bndra.support.arrays import Bools
from bndra.support.expressions import Call, Value

_COPY = np.eye(2)


def _refuse(what: str) -> InputError:
    return InputError(f"the sliced method cannot lower {what}", "Use the exact method.")


def _poisson(mean: Any, count: int, tail: bool) -> Any:
    """The chance of `count` events, or with `tail` of that many or more."""
    if count == tail:
        return -np.expm1(-mean) if tail else np.exp(-mean)
    from scipy.special import gammainc, gammaln, xlogy

    return gammainc(count, mean) if tail else np.exp(xlogy(count, mean) - mean - gammaln(count + 1))


class _Slicer:
    def __init__(self, tree: Tree, step: float) -> None:
        self.tree, self.step = tree, step
        self.nodes: dict[str, Node] = {}
        self.triggers: dict[str, list[Formula]] = {}
        for name, gate in tree.of_kind(*DEPENDENCIES).items():
            acts: Formula = Is(gate.inputs[0])
            if gate.probability is not None:
                if not tree.permanent(tree.below(gate.inputs[:1])):
                    raise _refuse(f"the pdep '{name}', whose trigger can be restored")
                acts &= self.add(bernoulli(f"{name} (acts)", gate.probability, hidden=True))
            for dependent in gate.inputs[1:]:
                self.triggers.setdefault(dependent, []).append(acts)
        self.permits: dict[str, list[Formula]] = {}
        for name, gate in tree.of_kind("seq", "mutex").items():
            for place, below in enumerate(gate.inputs):
                if gate.kind == "mutex" or place:
                    if below not in tree.events or tree.events[below].rate is None:
                        raise _refuse(f"the {gate.kind} '{name}', since its input '{below}' has no rate")
                    others = any_of(x for x in gate.inputs if x != below)
                    permit = ~others if gate.kind == "mutex" else Is(gate.inputs[place - 1])
                    self.permits.setdefault(below, []).append(permit)

    def add(self, node: Node) -> Formula:
        self.nodes[node.name] = node
        return Is(node.name)

    def named(self, name: str, value: Formula) -> Formula:
        return self.add(Gate(name, value, hidden=True))

    def before(self, name: str) -> Formula:
        """A node as it was in the slice before."""
        return self.add(
            Process(f"{name} (before)", BINARY, Steps(_COPY, self.step, previous=[name]), hidden=True)
        )

    def gate(self, name: str) -> Formula:
        gate = self.tree.gates[name]
        inputs = [Is(x) for x in gate.inputs]
        if gate.kind == "pand":
            flags = []
            for first, then in zip(gate.inputs, gate.inputs[1:], strict=False):
                flag = f"{name} ({then} too early)"
                in_order = Is(first) & self.before(first) if gate.exclusive else Is(first)
                flags.append(self.named(flag, Is(then) & (self.before(flag) | ~in_order)))
            return all_of([*inputs, ~any_of(flags)])
        if gate.kind == "por":
            others = any_of(inputs[1:] if gate.exclusive else map(self.before, gate.inputs[1:]))
            flag = f"{name} (first)"
            return self.named(flag, inputs[0] & (self.before(flag) | ~(self.before(gate.inputs[0]) | others)))
        if name not in self.tree.sharing:
            return formula(gate)
        holds: list[Formula] = []
        for place, down in enumerate(inputs):
            taken = [
                Is(f"{x} (uses {there})") if self.tree.order[x] < self.tree.order[name]
                else self.before(f"{x} (uses {there})") if there else TRUE
                for x, there in self.tree.rivals(name, place)
            ]  # fmt: skip
            holds.append(self.named(f"{name} (uses {place})", ~any_of([down, *taken, *holds])))
        return ~any_of(holds)

    def activity(self) -> dict[str, Formula]:
        """When each node under a spare gate is active."""
        tree, active = self.tree, dict.fromkeys(self.tree.roots, TRUE)
        found: dict[str, Formula] = dict(active)
        for name in (*reversed(tree.order), *tree.events):
            paths = []
            for parent in () if name in active else tree.parents[name]:
                place, called = tree.gates[parent].inputs.index(name), []
                if parent in tree.sharing:
                    passed = [~Is(f"{parent} (uses {i})") for i in range(place)]
                    called = [Is(f"{parent} (uses {place})") | all_of([Is(name), *passed])]
                elif parent in tree.spares:
                    called = [Is(x) for x in tree.gates[parent].inputs[:place]]
                path = [x for x in (found[parent], *called) if x != TRUE]
                paths.append(path[0] if len(path) == 1 else all_of(path))
            if name not in active:
                value = TRUE if TRUE in paths else paths[0] if len(paths) == 1 else any_of(paths)
                found[name] = self.small(f"{name} (active)", value)
        return found

    def small(self, name: str, value: Formula) -> Formula:
        """A formula that a table can take as it is, or else a node that stands for it."""
        read = [x.node for x in logic.literals(value)]
        known = all(x in self.tree.events or x in self.tree.gates or x in self.nodes for x in read)
        return value if len(read) <= 3 and known else self.named(name, value)

    def event(self, name: str, event: Component, active: Formula) -> None:
        active = TRUE if event.dormancy is None else active
        struck = self.small(f"{name} (struck)", any_of(self.triggers.get(name, [])))
        permitted = self.small(f"{name} (permitted)", all_of(self.permits.get(name, [])))
        if event.life:
            if (active, struck, permitted, event.mttr) != (TRUE, FALSE, TRUE, None):
                raise _refuse(f"'{name}', which ages and is repaired or under a dynamic gate")
            self.add(Process(name, BINARY, Ageing(event.life, event.age)))
            return
        if event.age and event.phases > 1:
            raise _refuse(f"the age of '{name}'")
        conditions = [active, struck, permitted]
        read = list(dict.fromkeys(x.node for value in conditions for x in logic.literals(value)))
        if name in read:
            conditions = [self.named(f"{name} (condition {i})", x) for i, x in enumerate(conditions)]
            read = [x.node for value in conditions for x in logic.literals(value)]
        table = np.empty((2,) * len(read) + (event.phases + 1,) * 2, dtype=object)
        for states in product((0, 1), repeat=len(read)):

            def truth(literal: Is, states: tuple[int, ...] = states) -> Bools:
                return np.asarray(states[read.index(literal.node)] == 1)

            table[states] = self.matrix(event, *(bool(logic.evaluate(x, truth)) for x in conditions))
        own, labels = name, list(BINARY)
        if event.phases > 1:
            own, labels = f"{name} (phase)", [*map(str, range(event.phases)), "failed"]
            self.add(Gate(name, Is(own)))
        initial = None if event.probability is None else [1.0 - event.probability, event.probability]
        self.add(
            Process(own, labels, Steps(table, self.step, previous=[*read, own]), initial, hidden=own != name)
        )

    def matrix(self, event: Component, active: bool, struck: bool, permitted: bool) -> list[list[Value]]:
        last = event.phases
        rows: list[list[Any]] = np.eye(last + 1).tolist()
        if struck and permitted:  # a repair still ends, since it may restore the trigger
            rows[:last] = [list(rows[last])] * last
        elif permitted and event.rate is not None:
            mean = event.rate * self.step * (1.0 if active or event.dormancy is None else event.dormancy)
            for start, end in zip(*np.triu_indices(last, m=last + 1), strict=True):
                rows[start][end] = Call(partial(_poisson, count=int(end - start), tail=end == last), (mean,))
        if event.mttr is not None:
            rows[last][0], rows[last][last] = (
                Call(partial(_poisson, count=x, tail=x == 1), (self.step / event.mttr,)) for x in (1, 0)
            )
        return rows


def nodes(tree: Tree, step: float) -> list[Node]:
    if tree.tasks:
        raise _refuse("a maintenance plan or a log")
    if tree.of_kind(*structure.SERVICES):
        raise _refuse("crews, parts or inspections")
    for name, event in tree.events.items():
        if (event.hidden and event.mttr is not None) or event.start_failure is not None:
            raise _refuse(f"'{name}', which is hidden or may fail to start")
    for contest in structure.order_matters(tree):
        raise _refuse(f"an order within one instant ({contest})")
    slicer = _Slicer(tree, step)
    for name in tree.order:
        value = slicer.gate(name)
        if name in slicer.triggers:
            slicer.named(f"{name} (struck)", any_of(slicer.triggers[name]))
            value |= slicer.before(f"{name} (struck)")
        slicer.add(Gate(name, value))
    active = slicer.activity()
    for name, event in tree.events.items():
        slicer.event(name, event, active[name])
    return list(slicer.nodes.values())
