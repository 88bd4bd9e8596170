"""Lowers the `network` section: a model's own tables, gates and processes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bndra.errors import InputError, KeyPath, at, unknown
from bndra.models.model import Model
from bndra.models.network import Clause, NetworkNode, NetworkSection
from bndra.network import logic
from bndra.network.network import Network
from bndra.network.nodes import Gate, Jump, Node, Process, Rates, Steps, Table
from bndra.network.parameters import Parameters
from bndra.network.schedule import Schedule
from bndra.support import graphs, limits, units
from bndra.support.expressions import Call, Value

REST, OTHERWISE = "rest", "otherwise"


def add_network(section: NetworkSection, base: Network | None = None, *, partly: bool = False) -> Network:
    """Add the section's nodes. With `partly`, those that depend on nodes to come wait for a later call."""
    base = base or Network()
    earlier = base.find(_Added)
    done = earlier.names if earlier and earlier.section is section else frozenset()
    specs = {name: spec for name, spec in section.nodes.items() if name not in done}
    formulas, uses = {}, {}
    for name, spec in specs.items():
        with at("network", "nodes", name):
            if name in base.nodes:
                raise InputError("the name is used twice", "Rename one of the two.")
            formulas[name] = _cases(spec)
        uses[name] = _uses(spec, formulas[name])
    order = graphs.inputs_first(uses, ("network", "nodes"))
    if partly:
        users: dict[str, list[str]] = {}
        for name, spec in specs.items():
            for other in (*uses[name], *(spec.previous or ())):
                users.setdefault(other, []).append(name)
        absent = [name for name in users if name not in specs and name not in base.nodes]
        waiting = graphs.reach(absent, lambda name: users.get(name, ()))
        order = [name for name in order if name not in waiting]
    lowering = _Lowering(section, base, Parameters(base), {})
    for name in order:
        with at("network", "nodes", name):
            lowering.nodes[name] = lowering.node(name, specs[name], formulas[name])
    parameters = lowering.parameters
    times = {parameters.fixed(time, units.TIME, ("network", "times")) for time in section.times}
    return base.extended(
        lowering.nodes.values(),
        parameters=parameters.values,
        kinds=parameters.kinds,
        model=_Added(section, done | set(order)),
    ).changed(times=tuple(sorted(times)) or base.times)


def add_before_trees(model: Model, base: Network) -> tuple[Network, Model, list[str]]:
    """Add the nodes that a model's trees may use. The others depend on the trees, and wait.

    Also gives the model without the tops that wait, and the gates that waiting nodes read.
    """
    section = model.network or NetworkSection()
    network = add_network(section, base, partly=True)
    waiting = {name: spec for name, spec in section.nodes.items() if name not in network.nodes}
    inputs = {x for gate in model.gates.values() for x in gate.inputs}
    inputs.update(model.used_by_event_trees())
    for name in waiting:
        if name in inputs and name not in model.events and name not in model.gates:
            try:
                add_network(section, network)
            except InputError as error:
                error.remedy += f" As an input of a tree, '{name}' cannot itself depend on a tree's nodes."
                error.remedy = error.remedy.strip()
                raise
    read = [x for spec in waiting.values() for x in _uses(spec, _cases(spec)) if x in model.gates]
    top = tuple(name for name in model.top if name not in waiting)
    return network, model if top == model.top else model.model_copy(update={"top": top}), read


def _uses(spec: NetworkNode, cases: Mapping[str, logic.Formula]) -> list[str]:
    return [*spec.parents, *(x.node for formula in cases.values() for x in logic.literals(formula))]


@dataclass(frozen=True)
class _Added:
    section: NetworkSection
    names: frozenset[str]


def _cases(spec: NetworkNode) -> dict[str, logic.Formula]:
    if spec.when is not None:
        with at("when"):
            return {spec.states[1]: _formula(spec.when)}
    cases = {}
    for state, condition in (spec.cases or {}).items():
        with at("cases", state):
            if state not in spec.states:
                raise unknown("state", state, spec.states)
            cases[state] = _formula(condition)
    return cases


def _formula(condition: Any) -> logic.Formula:
    if isinstance(condition, bool):
        return logic.TRUE if condition else logic.FALSE
    if isinstance(condition, str | int):
        return logic.Is(str(condition))
    if not isinstance(condition, Mapping):
        raise InputError(
            f"{condition!r:.60} is not a condition", "Give a node, or a mapping such as {or: [a, b]}."
        )
    clause = Clause(**condition)
    if clause.node is not None:
        return logic.Is(clause.node, *clause.is_)
    if clause.not_ is not None:
        alone = isinstance(clause.not_, list | tuple) and len(clause.not_) == 1
        return ~_formula(clause.not_[0] if alone else clause.not_)
    parts = tuple(map(_formula, clause.and_ or clause.or_ or clause.xor or clause.at_least or ()))
    if clause.xor is not None:
        return logic.Xor(parts)
    return logic.AtLeast(clause.k or (1 if clause.and_ is None else len(parts)), parts)


def rest(*others: Any) -> Any:
    """What some probabilities leave of 1. It is negative only if they pass 1 by more than rounding."""
    left = 1 - sum(others)
    return np.where((left < 0) & (left > -1e-12), 0.0, left)


@dataclass
class _Lowering:
    section: NetworkSection
    base: Network
    parameters: Parameters
    nodes: dict[str, Node]
    entries: int = 0

    def node(self, name: str, spec: NetworkNode, cases: Mapping[str, logic.Formula]) -> Node:
        common: dict[str, Any] = {"failed": spec.failed, "hidden": spec.hidden}
        if spec.when is not None or spec.cases is not None:
            for literal in (x for formula in cases.values() for x in logic.literals(formula)):
                self.states(literal.node)
                (self.nodes.get(literal.node) or self.base.nodes[literal.node]).mask(literal)
            return Gate(name, cases, spec.states, **common)

        def table(key: str, entries: Any, parents: Sequence[str], prefix: str) -> Any:
            with at(key):
                return self.table(entries, parents, spec.states, prefix)

        for key in ("parents", "previous"):
            with at(key):
                for parent in getattr(spec, key) or ():
                    self.states(parent)
        if spec.probabilities is not None:
            probabilities = table("probabilities", spec.probabilities, spec.parents, name)
            return Table(name, spec.states, probabilities, spec.parents, **common)
        dynamics: Rates | Steps
        if spec.step is None:
            dynamics = self.rates(name, spec)
        else:
            previous = (name,) if spec.previous is None else spec.previous
            moves = table("transitions", spec.transitions, (*spec.parents, *previous), name)
            dynamics = Steps(moves, self.time(spec.step, "step"), spec.parents, previous)
        start = spec.states[0] if spec.initial is None else spec.initial
        jumps = []
        for index, jump in enumerate(spec.jumps):
            with at("jumps", index):
                every = None if jump.every is None else self.time(jump.every, "every")
                times = tuple(self.time(time, "at") for time in jump.at)
                matrix = table("transitions", jump.transitions, (name,), f"{name}.jump{index + 1}")
                jumps.append(Jump(Schedule(every, self.time(jump.offset, "offset"), times), matrix))
        initial = table("initial", start, spec.parents, f"{name}.initial")
        return Process(name, spec.states, dynamics, initial, jumps, **common)

    def time(self, amount: float | str, key: str) -> float:
        return self.parameters.fixed(amount, units.TIME, (key,))

    def states(self, name: str) -> Sequence[str]:
        if name in self.section.nodes:
            return self.section.nodes[name].states
        if name not in self.base.nodes:
            raise unknown("node", name, [*self.section.nodes, *self.base.nodes])
        return self.base.node(name).states

    def rates(self, name: str, spec: NetworkNode) -> Rates:
        rates: dict[tuple[str, str], Value] = {}
        for source, targets in (spec.rates or {}).items():
            for target, amount in targets.items():
                path = ("rates", source, target)
                for state in (source, target):
                    if state not in spec.states:
                        raise unknown("state", state, spec.states, path)
                rates[source, target] = self.parameters.add(
                    f"{name}.{source}.{target}", amount, units.RATE, path
                )
        return Rates(rates)

    def table(self, entries: Any, parents: Sequence[str], states: Sequence[str], prefix: str) -> Any:
        axes = [(parent, self.states(parent)) for parent in parents]
        shape = (*(len(given) for _, given in axes), len(states))
        limits.check(math.prod(shape), limits.TABLE_ENTRIES, "probabilities in one table")
        self.entries += math.prod(shape)
        limits.check(self.entries, limits.NETWORK_ENTRIES, "probabilities or more")
        limits.check(len(parents), limits.PARENTS, "parents")
        entries = entries.tolist() if isinstance(entries, np.ndarray) else entries
        if len(axes) > 1 and _is_flat(entries) and len(entries) == math.prod(shape[:-1]):
            combinations = itertools.product(*(given for _, given in axes))  # the last parent varies fastest
            rows = []
            for index, (row, given) in enumerate(zip(entries, combinations, strict=True)):
                with at(index):
                    rows.append(self.row(row, states, ".".join((prefix, *given))))
        else:
            rows = self.rows(entries, axes, states, prefix)
        return np.array(rows).reshape(shape)

    def rows(
        self, entries: Any, axes: Sequence[tuple[str, Sequence[str]]], states: Sequence[str], prefix: str
    ) -> list[list[Value]]:
        if not axes:
            return [self.row(entries, states, prefix)]
        parent, given = axes[0]
        keys: Sequence[str | int]
        if isinstance(entries, Mapping):
            entries = {str(key): value for key, value in entries.items()}
            for key in entries:
                if key != OTHERWISE and key not in given:
                    raise unknown(f"state of '{parent}':", key, given, (key,))
            keys = [state if state in entries else OTHERWISE for state in given]
            for state in given:
                if state not in entries and OTHERWISE not in entries:
                    raise InputError(f"nothing is given for {parent} = {state}", f"Add it, or '{OTHERWISE}'.")
        elif not _is_list(entries) or not any(_is_branch(entry, states) for entry in entries):
            return [self.row(entries, states, prefix)] * math.prod(len(x) for _, x in axes)
        elif len(entries) == len(given):
            keys = range(len(given))
        else:
            raise InputError(f"there are {len(entries)} rows, but '{parent}' has {len(given)} states")
        found: dict[str | int, list[list[Value]]] = {}
        for place in keys:
            if place not in found:
                with at(place):
                    label = given[place] if isinstance(place, int) else place
                    found[place] = self.rows(entries[place], axes[1:], states, f"{prefix}.{label}")
        return [row for place in keys for row in found[place]]

    def row(self, entries: Any, states: Sequence[str], prefix: str) -> list[Value]:
        """A list of probabilities, a mapping of them by state, or the one state that is certain."""
        amounts: dict[str, tuple[KeyPath, Any]]
        if isinstance(entries, Mapping):
            amounts = {str(state): ((state,), amount) for state, amount in entries.items()}
        elif not _is_list(entries):
            amounts = {str(entries).lower() if isinstance(entries, bool) else str(entries): ((), 1.0)}
        elif len(entries) == len(states):
            amounts = {state: ((index,), entries[index]) for index, state in enumerate(states)}
        else:
            raise InputError(f"the row has {len(entries)} probabilities, for {len(states)} states")
        left = [state for state, (_, amount) in amounts.items() if isinstance(amount, str) and amount == REST]
        if len(left) > 1:
            raise InputError(f"only one entry of a row can be '{REST}'")
        row: dict[str, Any] = dict.fromkeys(states, 0.0)
        total = 0.0
        for state, (path, amount) in amounts.items():
            if state not in row:
                raise unknown("state", state, states, path)
            if state in left:
                continue
            if not (isinstance(amount, float) and 0 <= amount <= 1):
                with at(*path):
                    amount = units.check(amount, units.PROBABILITY)[0]
            if isinstance(amount, float):
                total += amount
            elif not left:
                remedy = f"Write '{REST}' for one of the other entries."
                raise InputError("a row with a parameter or a distribution must still sum to 1", remedy)
            row[state] = (
                self.parameters.add(f"{prefix}.{state}", amount, units.PROBABILITY, path) if left else amount
            )
        if total > 1 + 1e-9 or (total < 1 - 1e-9 and not left):
            raise InputError(f"the row sums to {total:.12g}, not 1", f"One entry may be written '{REST}'.")
        for state in left:
            row[state] = Call(rest, tuple(row[other] for other in amounts if other != state))
        return list(row.values())


def _is_list(entries: Any) -> bool:
    return isinstance(entries, list | tuple)


def _is_branch(entry: Any, states: Sequence[str]) -> bool:
    """Whether an entry of a list is a row or more, and not one probability."""
    return isinstance(entry, list | tuple | Mapping) or (isinstance(entry, str) and entry in states)


def _is_flat(entries: Any) -> bool:
    """Whether this is a list of rows of probabilities, with no further nesting."""
    return _is_list(entries) and all(
        _is_list(row) and not any(isinstance(x, list | tuple | Mapping) for x in row) for row in entries
    )
