"""A network as the format can hold it: basic events, Boolean gates, and the branches of event trees."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from bndra.converters.dft.ageing import Ageing
from bndra.converters.formats.openpsa.laws import MISSION_TIME, TEST_STATES, Curve, PeriodicTest
from bndra.converters.formats.openpsa.markup import simplified
from bndra.converters.formats.openpsa.values import Operation
from bndra.converters.formats.openpsa.walk import Branch
from bndra.errors import InputError
from bndra.models.event_tree import INITIATOR, NONE, NOT_DEMANDED, EventTree
from bndra.network.logic import FALSE, TRUE, Formula, Is, all_of, any_of
from bndra.network.network import Network
from bndra.network.nodes import BINARY, Block, Gate, Node, Process, Rates, Table
from bndra.support import limits, units
from bndra.support.expressions import Call, Parameter, Value

_OTHER_FORMAT = "Choose YAML, or XDSL."


def _refusal(cause: str) -> InputError:
    return InputError(f"Open-PSA holds static fault trees and event trees, and {cause}", _OTHER_FORMAT)


def _call(tag: str, *arguments: Value) -> Call:
    return Call(Operation(tag), arguments)


class StaticModel:
    """In `gates` and in branches, `Is(name)` is a gate or a basic event of the file.

    The `skipped` nodes are those of event trees, which are written as branches.
    """

    def __init__(self, network: Network, skipped: set[str]) -> None:
        self.network, self._skipped = network, skipped
        self.events: dict[str, Value] = {}
        self.gates: dict[str, Formula] = {}
        self._draws: dict[tuple[str, tuple[Value, ...]], list[Formula]] = {}
        for name, node in network.nodes.items():
            if name not in skipped:
                for parent in skipped.intersection(node.parents):
                    raise _refusal(f"'{name}' depends on '{parent}', which is part of an event tree")
                self._add(node)

    def _add(self, node: Node) -> None:
        name = node.name
        if isinstance(node, Block):
            members = ", ".join([x for x in node.states if x in self.network.nodes][-3:])
            raise _refusal(f"a dynamic gate, phases, a plan or shared repair bear on {members}")
        if node.states == TEST_STATES and node.hidden:
            return
        if node.states != BINARY or node.failed != BINARY[1:]:
            raise _refusal(f"'{name}' has the states {', '.join(node.states):.80}")
        source = self.network.nodes[node.parents[0]] if isinstance(node, Gate) and node.parents else node
        if isinstance(source, Process) and (source is node or source.states == TEST_STATES):
            self.events[name] = self._law(source)
        elif isinstance(node, Gate):
            self.gates[name] = self._selection(node, ["failed"], {})
        elif isinstance(node, Table) and not node.parents:
            self.events[name] = node.probabilities.tolist()[1]
        else:
            raise _refusal(f"'{name}' has a table of probabilities given other nodes")

    def _law(self, node: Process) -> Value:
        law, unit = node.dynamics, self.network.time_unit
        if not all(np.array_equal(jump.matrix, np.eye(len(node.states))) for jump in node.jumps):
            raise _refusal(f"'{node.name}' is tested or renewed")
        if unit not in units.HOURS:
            raise InputError(f"Open-PSA counts time in hours, and '{node.name}' in {unit}", _OTHER_FORMAT)
        hours, initial = units.HOURS[unit], node.initial.tolist()[1]
        if isinstance(law, Curve):
            return law.probability
        if isinstance(law, PeriodicTest):
            return _call("periodic-test", *law.arguments, MISSION_TIME)
        if isinstance(law, Rates):
            rates = [law.rates.get(pair, 0.0) for pair in (BINARY, ("failed", "working"))]
            rate, repair = (x if hours == 1 else x / hours for x in rates)
            if initial == 0 and rates[1] == 0:
                return _call("exponential", rate, MISSION_TIME)
            return _call("GLM", initial, rate, repair, MISSION_TIME)
        if isinstance(law, Ageing) and law.life.law == "weibull" and initial == 0 == law.age:
            scale = law.life.scale if hours == 1 else law.life.scale * hours
            return _call("Weibull", scale, law.life.shape, 0.0, MISSION_TIME)
        raise _refusal(f"'{node.name}' follows a law that it lacks")

    def _literal(self, literal: Is, known: Mapping[str, str]) -> Formula:
        node = self.network.nodes[literal.node]
        states = node.selected(literal)
        if node.name in known:
            return TRUE if known[node.name] in states else FALSE
        if node.name not in self._skipped:
            return TRUE if len(set(states)) == 2 else Is(node.name) if "failed" in states else ~Is(node.name)
        return self._selection(node, states, known)

    def _selection(self, node: Node, states: Sequence[str], known: Mapping[str, str]) -> Formula:
        """That a node is in one of some states, given the states of some others."""
        if isinstance(node, Gate):
            cases = {x: simplified(f, lambda y: self._literal(y, known)) for x, f in node.cases.items()}
            found = _first(cases, states, node.otherwise)
        else:
            assert isinstance(node, Table)
            parents = [self.network.nodes[name] for name in node.parents]
            rows: dict[tuple[Value, ...], list[Formula]] = {}
            for choice in product(*([known[x.name]] if x.name in known else x.states for x in parents)):
                row = node.probabilities[tuple(map(Node.index, parents, choice))]
                where = [self._literal(Is(x.name, y), known) for x, y in zip(parents, choice, strict=True)]
                rows.setdefault(tuple(row.tolist()), []).append(all_of(where))
            found = any_of(
                (any_of(places) if len(rows) > 1 else TRUE)
                & _first(self._draw(node, row), states, node.states[0])
                for row, places in rows.items()
            )
        return simplified(found, lambda literal: literal)

    def _draw(self, node: Node, row: tuple[Value, ...]) -> dict[str, Formula]:
        """One basic event per state, from the last state back, each given that none before it has come."""
        if (node.name, row) not in self._draws:
            events: list[Formula] = []
            for index in range(len(row) - 1, 0, -1):
                chance, later = row[index], [x for x in row[index + 1 :] if x != 0]
                if chance in (0, 1):
                    events.append(TRUE if chance else FALSE)
                    continue
                name = chance.name.removesuffix(".failure") if isinstance(chance, Parameter) else node.name
                while name in self.events or name in self.gates:
                    name += "'"
                left = _call("max", _call("sub", 1.0, *later), 1e-300)
                self.events[name] = _call("min", chance / left, 1.0) if later else chance
                events.append(Is(name))
            self._draws[node.name, row] = events
        return dict(zip(node.states[:0:-1], self._draws[node.name, row], strict=True))

    def branches(self, tree: EventTree, initiator: str) -> list[Branch]:
        """Each branch collects its barrier's own logic, with what the path has settled put in."""
        nodes = {name: self.network.nodes[tree.node_of(name)] for name in tree.barriers}
        conditions = {name for x in tree.barriers.values() for line in x.given for name in line.when}
        branches, known = [Branch()], {node.name: NOT_DEMANDED for node in nodes.values()}
        known |= {INITIATOR: initiator} if tree.initiators else {}
        if cause := tree.causes[initiator].occurs_with:
            known[cause], absent = "failed", Branch(0, initiator, "no", [~Is(cause)], [], NONE)
            branches += [absent, Branch(0, initiator, "yes", [Is(cause)])]
        pending = [(0, len(branches) - 1, known)]
        for index, parent, known in pending:
            limits.check(len(branches), limits.NODES, "branches")
            barrier = tree.forks[index].barrier
            if barrier not in nodes:  # the fork on the initiator
                end = next(x for states, x in tree.forks[index].branches.items() if initiator in states)
                if isinstance(end, int):
                    pending.append((end, parent, known))
                else:
                    branches[parent].sequence = end
                continue
            node = nodes[barrier]
            for other, earlier in nodes.items():
                if known[earlier.name] != NOT_DEMANDED and any(
                    barrier in x.when for x in tree.barriers[other].given
                ):
                    raise InputError(
                        f"'{other}' depends on the later '{barrier}'", "List them the other way round."
                    )
            for states, end in tree.forks[index].branches.items():
                for part in [(x,) for x in states] if barrier in conditions else [states]:
                    formula = self._selection(node, part, known)
                    sequence = end if isinstance(end, str) else None
                    branches.append(Branch(parent, barrier, " or ".join(part), [formula], [], sequence))
                    if isinstance(end, int):
                        pending.append((end, len(branches) - 1, known | {node.name: part[0]}))
        return branches


def _first(cases: Mapping[str, Formula], states: Sequence[str], otherwise: str) -> Formula:
    """That the first case to hold, or else `otherwise`, is one of some states."""
    if otherwise in states:
        return ~_first(cases, [state for state in cases if state not in states], otherwise)
    others: list[Formula] = []
    terms = []
    for state, formula in cases.items():
        if state in states:
            terms.append(all_of([*others, formula]))
        else:
            others.append(~formula)
    return any_of(terms)
