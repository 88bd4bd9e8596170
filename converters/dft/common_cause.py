"""Common-cause groups as plain logic: each member fails by its own cause or by one that it shares."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np

from bndra.errors import InputError, unknown
from bndra.models.common_cause import CommonCause
from bndra.models.fault_tree import DEPENDENCIES, Event, FaultTree, Gate
from bndra.support import graphs, units
from bndra.support.expressions import Call, Parameter, Value
from bndra.support.units import Amount, Kind

_KINDS = {
    "probability": units.PROBABILITY,
    "rate": units.RATE,
    "mttr": units.PERIOD,
    "dormancy": units.FACTOR,
}


def own_event(member: str) -> str:
    """The event that fails a member alone."""
    return f"{member}.independent"


def expand(tree: FaultTree) -> FaultTree:
    """The tree with each member an OR gate of independent events, and no groups left."""
    _check(tree)
    events, gates, parameters = dict(tree.events), dict(tree.gates), dict(tree.parameters)
    for name, group in tree.common_cause.items():
        for key, (amount, _) in _amounts(tree, name).items():
            if key in parameters:
                raise InputError(f"the parameter '{key}' is defined twice", path=("common_cause", name))
            parameters[key] = amount
        members = {member: events.pop(member) for member in group.members}
        law = "rate" if members[group.members[0]].rate is not None else "probability"
        found = causes(name, group, {member: Parameter(f"{member}.{law}") for member in members})
        for cause, (struck, value) in found.items():
            if cause in events or cause in gates:
                raise InputError(f"the name '{cause}' is used twice", path=("common_cause", name))
            # A cause takes as long to mend, and is as live on standby, as for the worst of its members.
            keys: dict[str, Any] = {
                key: _fold(np.maximum, [Parameter(f"{member}.{key}") for member in struck])
                for key in ("mttr", "dormancy")
                if all(_given(members[member], key) for member in struck)
            }
            keys |= {law: value, "hidden": all(members[member].hidden for member in struck)}
            if len(struck) == 1:
                keys["start_failure"] = members[struck[0]].start_failure
            events[cause] = Event(**keys)
        for member in members:
            gates[member] = Gate(
                kind="or", inputs=[x for x, (struck, _) in found.items() if member in struck]
            )
    grouped = {member for group in tree.common_cause.values() for member in group.members}
    for name, gate in tree.gates.items():
        if gate.kind in DEPENDENCIES:
            dependents = [own_event(x) if x in grouped else x for x in gate.inputs[1:]]
            gates[name] = gate.model_copy(update={"inputs": (gate.inputs[0], *dependents)})
    changes = {"events": events, "gates": gates, "parameters": parameters, "common_cause": {}}
    return tree.model_copy(update=changes)


def kinds(tree: FaultTree) -> dict[str, Kind]:
    """What each parameter that `expand` adds stands for, so that it is held to its range."""
    return {key: kind for name in tree.common_cause for key, (_, kind) in _amounts(tree, name).items()}


def causes(
    name: str, group: CommonCause, totals: Mapping[str, Value]
) -> dict[str, tuple[tuple[str, ...], Value]]:
    """Each independent cause, with the members that it fails and its probability or rate.

    Among unlike members a cause is a share of the least total, and the rest stays with each member.
    """
    shares = _shares(name, group)
    common: dict[str, tuple[tuple[str, ...], Value]] = {}
    own = {member: [shares[1] * total] for member, total in totals.items()}
    for level in group.levels:
        for struck in combinations(group.members, level):
            least = _fold(np.minimum, list(dict.fromkeys(totals[member] for member in struck)))
            label = "all" if level == len(totals) else "+".join(struck)
            common[f"{name}.{label}"] = struck, shares[level] * least
            for member in struck:
                if least is not totals[member]:
                    own[member].append(shares[level] * (totals[member] - least))
    return {own_event(x): ((x,), _fold(operator.add, terms)) for x, terms in own.items()} | common


def _shares(name: str, group: CommonCause) -> dict[int, Value]:
    """Q_k / Q, for one particular set of k members (NUREG/CR-5485, appendix A)."""
    count = len(group.members)
    factors: list[Value] = [Parameter(f"{name}.{key}") for key in group.factors]
    if group.model == "beta":
        return {1: 1.0 - factors[0], count: factors[0]}
    if group.model == "phi":
        return dict(enumerate(factors, 1))
    if group.model == "mgl":
        ends = [*(1.0 - factor for factor in factors), 1.0]
        parts = [_fold(operator.mul, [*factors[:k], end]) for k, end in enumerate(ends)]
    else:
        weights = factors if group.staggered else [float(k) * x for k, x in enumerate(factors, 1)]
        parts = [weight / _fold(operator.add, weights) for weight in weights]
    return {k: part / float(math.comb(count - 1, k - 1)) for k, part in enumerate(parts, 1)}


def _fold(function: Any, values: Sequence[Value]) -> Value:
    """A balanced tree of calls, so that a long sum is not a deep one."""
    if len(values) <= 2:
        return reduce(lambda a, b: Call(function, (a, b)), values)
    half = len(values) // 2
    return Call(function, (_fold(function, values[:half]), _fold(function, values[half:])))


def _given(event: Event, key: str) -> bool:
    return bool(getattr(event, key) != Event.model_fields[key].default)


def _amounts(tree: FaultTree, name: str) -> dict[str, tuple[Amount, Kind]]:
    """A group's parameters. What is written alike for all members is one quantity, with one draw."""
    group = tree.common_cause[name]
    found = {f"{name}.{key}": (factor, units.PROBABILITY) for key, factor in group.factors.items()}
    for key, kind in _KINDS.items():
        amounts = {x: getattr(tree.events[x], key) for x in group.members if _given(tree.events[x], key)}
        written = [units.split(amount) for amount in amounts.values()]
        if len(written) == len(group.members) and all(x == written[0] for x in written):
            found[f"{name}.{key}"] = amounts[group.members[0]], kind
            amounts = dict.fromkeys(amounts, Parameter(f"{name}.{key}"))
        found |= {f"{member}.{key}": (amount, kind) for member, amount in amounts.items()}
    return found


def _check(tree: FaultTree) -> None:
    ordered = {
        below: name
        for name, gate in tree.gates.items()
        if gate.kind in ("seq", "mutex")
        for below in graphs.reach(gate.inputs, tree.inputs)
    }
    seen: dict[str, str] = {}
    for name, group in tree.common_cause.items():
        if name in tree.events:
            raise InputError("the name is both an event and a group", path=("common_cause", name))
        for index, member in enumerate(group.members):
            path = ("common_cause", name, "members", index)
            if member not in tree.events:
                raise unknown("basic event", member, tree.events, path)
            event, first = tree.events[member], tree.events[group.members[0]]
            if seen.setdefault(member, name) != name:
                raise InputError(f"'{member}' is in the group '{seen[member]}' too", "Keep one.", path=path)
            if (event.rate is None and event.probability is None) or event.phases > 1:
                remedy = "Add the common cause as an event of its own, under an OR gate with each member."
                raise InputError(
                    f"'{member}' has no probability or constant rate to share", remedy, path=path
                )
            if (event.rate is None, event.mttr is None) != (first.rate is None, first.mttr is None):
                remedy = "Give all members a rate or all a probability, and all an mttr or none."
                raise InputError(f"'{member}' is not like '{group.members[0]}'", remedy, path=path)
            if member in ordered:
                cause = f"'{member}' is under '{ordered[member]}', which forbids failing together"
                raise InputError(cause, "Use pand, or take it out of the group.", path=path)
    _check_amounts(tree)


def _check_amounts(tree: FaultTree) -> None:
    """Units and names are checked here, where a fault can still be placed in the group."""
    for name in tree.common_cause:
        for amount, kind in _amounts(tree, name).values():
            try:
                value = units.convert(amount, kind, tree.time_unit)
                if (
                    isinstance(value, Parameter)
                    and "." not in value.name
                    and value.name not in tree.parameters
                ):
                    raise unknown("parameter", value.name, tree.parameters)
            except InputError as error:
                error.path = ("common_cause", name)
                raise
