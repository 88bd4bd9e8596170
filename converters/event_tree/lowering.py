"""Event trees and bow-ties to Bayesian networks (Barua 2012, section 5).

A barrier's parents are the barriers that decide whether it is demanded, and whatever its chances depend on.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_
from typing import Any

import numpy as np

from bndra.converters.event_tree.conditions import Branching
from bndra.converters.event_tree.initiators import risk_model, shares, unit_warnings
from bndra.converters.event_tree.joining import JoinedTree, joined
from bndra.errors import InputError, KeyPath, unknown
from bndra.models.event_tree import INITIATOR, NONE, NOT_DEMANDED, OCCURRENCE, Barrier, EventTree
from bndra.network import logic
from bndra.network.logic import FALSE, TRUE, Formula, Is, all_of, any_of
from bndra.network.network import Network
from bndra.network.nodes import Gate, Node, Table
from bndra.network.parameters import Parameters
from bndra.support import graphs, units
from bndra.support.expressions import Value, remainder
from bndra.support.units import Amount

_SECTION = "event_tree"
_TABLE_ROWS = 64  # past this, logic is both smaller and easier to read


def event_tree_to_bn(
    tree: EventTree | Mapping[str, EventTree],
    base: Network | None = None,
    *,
    tolerable: Mapping[str, Amount] | None = None,
) -> Network:
    """A node for each factor, barrier and group of outcomes, and the nodes `sequence` and `outcome`.

    `tree` may be several trees, by name. With them, or with `initiators`, there is also the node
    `initiator`. `base` holds the nodes that the trees use, such as the fault trees of a bow-tie.
    `tolerable` has the highest tolerable frequency of some outcomes.
    """
    whole = joined(tree)
    try:
        return _lowered(whole, Network() if base is None else base, tolerable or {})
    except InputError as error:
        error.path = whole.written_at(error.path)
        raise


def _lowered(tree: JoinedTree, base: Network, tolerable: Mapping[str, Amount]) -> Network:
    _check_names(tree, base)
    parameters, branching = Parameters(base), Branching(tree)
    risk = risk_model(tree, tolerable, parameters)
    nodes: dict[str, Node] = {node.name: node for node in _factors(tree, parameters)}
    if tree.initiators:
        nodes[INITIATOR] = Table(INITIATOR, tuple(tree.initiators), shares(risk.initiators))
    responses = {name: _BarrierNode.of(name, branching, parameters) for name in tree.barriers}
    by_node = {response.name: response for response in responses.values()}
    changing = set(base.nodes)  # a plan can make any of them change
    for name in _in_order(by_node):
        response = by_node[name]
        parents = [nodes.get(parent) or base.nodes[parent] for parent in response.parents]
        if not changing.isdisjoint(response.parents):
            changing.add(name)
        small = math.prod(len(parent.states) for parent in parents) <= _TABLE_ROWS
        tabular = response.rows and small and name not in changing
        nodes |= {x.name: x for x in ([response.table(parents)] if tabular else response.gates())}
    outcomes = {name: sequence.outcome for name, sequence in tree.sequences.items()}
    outcomes |= {NONE: NONE} if tree.initiator.occurs_with else {}
    ends = [
        Gate("sequence", branching.cases({name: name for name in outcomes}), tuple(outcomes)),
        Gate("outcome", branching.cases(outcomes), tree.outcomes),
        *(Gate(x, _in_group(tree, x), OCCURRENCE, failed=OCCURRENCE[1:]) for x in tree.groups),
    ]
    return base.extended(model=risk).extended(
        [*nodes.values(), *ends],
        parameters=parameters.values,
        kinds=parameters.kinds,
        model=tree,
        tops=["outcome"],
        warnings=[*tree.warnings(), *unit_warnings(tolerable, base.time_unit), *_warnings(branching, base)],
    )


def _in_group(tree: JoinedTree, group: str) -> Formula:
    """Each tree says for itself what a group holds."""
    members = {
        name: part.groups.get(group, (group,) * (group in part.outcomes)) for name, part in tree.parts.items()
    }
    if len(members) == 1:
        return Is("outcome", *tree.groups[group])
    return any_of(
        Is(INITIATOR, *tree.causes_of(name)) & Is("outcome", *x) for name, x in members.items() if x
    )


def in_logic(network: Network) -> Network:
    """With each barrier's table as logic over draws of its own, which are independent events."""
    if (tree := network.find(EventTree)) is None:
        return network
    branching, nodes = Branching(tree), list[Node]()
    for name in tree.barriers:
        response = _BarrierNode.of(name, branching, Parameters(network))
        node = network.nodes[response.name]
        if isinstance(node, Table) and node.parents and list(node.parents) == response.parents:
            made = response.table([network.nodes[parent] for parent in node.parents])
            if np.array_equal(made.probabilities, node.probabilities):  # otherwise it was replaced
                nodes += response.gates()
    return network.extended(nodes, replace=True)


def forced(node: Node, state: str) -> Node:
    """A barrier that is sure to be in some state whenever it is demanded.

    Later barriers take its state as proof of the path to it, so it must stay `not_demanded` elsewhere.
    """
    certain = np.eye(len(node.states))[node.index(state)]
    if state == NOT_DEMANDED:
        raise InputError(f"the path decides whether '{node.name}' is demanded", "Set an earlier barrier.")
    if isinstance(node, Gate):
        cases = {NOT_DEMANDED: node.cases[NOT_DEMANDED]}
        cases |= {other: FALSE for other in node.states if other not in (state, NOT_DEMANDED)}
        return Gate(node.name, cases, node.states)
    assert isinstance(node, Table)
    skipped = node.probabilities[..., -1:].astype(float) == 1
    return Table(node.name, node.states, np.where(skipped, np.eye(len(certain))[-1], certain), node.parents)


@dataclass(frozen=True)
class _BarrierNode:
    """How one barrier answers: the first of `rows` whose condition holds gives its own probabilities."""

    name: str
    responses: tuple[str, ...]
    demand: Formula | None
    fails_with: Formula | None
    rows: list[tuple[Formula, list[Value]]]

    @classmethod
    def of(cls, name: str, branching: Branching, parameters: Parameters) -> _BarrierNode:
        tree, path = branching.tree, (_SECTION, "barriers", name)
        barrier = tree.barriers[name]

        def named(prefix: str, failure: Any, states: Mapping[str, Any], path: KeyPath) -> dict[str, Value]:
            amounts = [(state, amount, ("states", state)) for state, amount in states.items()]
            return {
                key: parameters.add(f"{prefix}.{key}", amount, units.PROBABILITY, (*path, *place))
                for key, amount, place in [*amounts, ("failure", failure, ("failure",))]
                if amount is not None
            }

        own = named(name, barrier.failure, barrier.states, path)
        rows = []
        for index, line in enumerate(barrier.given):
            place = (*path, "given", index)
            values = named(f"{name}.given{index + 1}", line.failure, line.states, place)
            when = [_condition(x, states, branching) for x, states in line.when.items()]
            rows.append((all_of(when), _row(barrier, own | values)))
        rows += [(TRUE, _row(barrier, own))] if own or rows else []
        causes: list[Formula] = [Is(barrier.fails_with)] if barrier.fails_with else []
        if defeating := [label for label, x in tree.causes.items() if name in x.defeats]:
            causes.append(Is(INITIATOR, *defeating) if tree.initiators else TRUE)
        fails_with = any_of(causes) if len(causes) > 1 else causes[0] if causes else None
        return cls(tree.node_of(name), barrier.responses, branching.demand(name), fails_with, rows)

    @property
    def states(self) -> tuple[str, ...]:
        return self.responses if self.demand is None else (*self.responses, NOT_DEMANDED)

    @property
    def parents(self) -> list[str]:
        given = [self.demand, self.fails_with, *(when for when, _ in self.rows)]
        formulas = [formula for formula in given if formula is not None]
        return list(dict.fromkeys(x.node for formula in formulas for x in logic.literals(formula)))

    def table(self, parents: Sequence[Node]) -> Table:
        shape = [len(parent.states) for parent in parents]
        axes = {x.name: (x, axis) for x, axis in zip(parents, np.indices(shape), strict=True)}
        certain: list[Any] = np.eye(len(self.states)).tolist()
        rows: list[tuple[Formula, list[Value]]] = [] if self.demand is None else [(~self.demand, certain[-1])]
        rows += [] if self.fails_with is None else [(self.fails_with, certain[len(self.responses) - 1])]
        rows += [(when, [*row, 0.0][: len(self.states)]) for when, row in self.rows]
        table = np.empty((*shape, len(self.states)), dtype=object)
        for when, row in reversed(rows):
            holds = logic.evaluate(when, lambda x: axes[x.node][0].mask(x)[axes[x.node][1]])
            table[np.broadcast_to(holds, shape)] = row
        return Table(self.name, self.states, table, list(axes))

    def gates(self) -> Iterator[Node]:
        """Each row is drawn once and for all, and logic says which draw counts."""
        cases: dict[str, list[Formula]] = {state: [] for state in reversed(self.responses[1:])}
        cases["failed"] += [] if self.fails_with is None else [self.fails_with]
        earlier: list[Formula] = []
        for index, (when, row) in enumerate(self.rows, 1):
            last = index == len(self.rows)
            draw = f"{self.name}.on_demand" if last else f"{self.name}.given{index}.on_demand"
            yield Table(draw, self.responses, row, hidden=True)
            for state, terms in cases.items():
                terms.append(all_of([*earlier, *([] if last else [when]), Is(draw, state)]))
            earlier.append(~when)
        skipped = {} if self.demand is None else {NOT_DEMANDED: ~self.demand}
        yield Gate(self.name, skipped | {state: any_of(terms) for state, terms in cases.items()}, self.states)


def _row(barrier: Barrier, values: Mapping[str, Value]) -> list[Value]:
    others = [*(values[state] for state in barrier.states), values.get("failure", 0.0)]
    return [remainder(*others), *others]


def _condition(name: str, states: tuple[str, ...], branching: Branching) -> Formula:
    if name not in branching.tree.barriers:
        return Is(name, *states)
    possible = [state for state in states if branching.having((name, (state,)))]
    return Is(branching.tree.node_of(name), *possible) if possible else FALSE


def _factors(tree: EventTree, parameters: Parameters) -> Iterator[Table]:
    for name, factor in tree.factors.items():
        others = [
            parameters.add(f"{name}.{x}", amount or 0.0, units.PROBABILITY, (_SECTION, "factors", name))
            for x, amount in list(factor.states.items())[1:]
        ]
        yield Table(name, tuple(factor.states), [remainder(*others), *others])


def _in_order(responses: Mapping[str, _BarrierNode]) -> list[str]:
    try:
        return graphs.inputs_first({name: x.parents for name, x in responses.items()}, (_SECTION, "barriers"))
    except InputError as error:
        error.remedy = "A barrier can depend only on those before it, in one order for the whole tree."
        raise


def _check_names(tree: EventTree, base: Network) -> None:
    """New names must be free, and the nodes that the tree uses must be there, with their states."""
    taken = {"sequence", "outcome", *[INITIATOR] * bool(tree.initiators)}
    for name in sorted(taken & base.nodes.keys()):
        raise InputError(f"an event tree adds the node '{name}'", "Rename the other one.", path=(_SECTION,))
    for section in ("barriers", "factors", "groups"):
        for name in getattr(tree, section):
            node = tree.node_of(name) if section == "barriers" else name
            if node in taken or node in base.nodes:
                same = f", or write fails_with: {name}" if section == "barriers" and node not in taken else ""
                raise InputError(
                    f"the name '{name}' is used twice", f"Rename one{same}.", path=(_SECTION, section, name)
                )
            taken.add(node)
    uses: list[tuple[str | None, tuple[str, ...], KeyPath]] = [
        (tree.initiator.occurs_with, (), ("initiator", "occurs_with"))
    ]
    for name, barrier in tree.barriers.items():
        uses.append((barrier.fails_with, (), ("barriers", name, "fails_with")))
        for index, line in enumerate(barrier.given):
            outside = [x for x in line.when if x not in tree.responses and x not in tree.factors]
            uses += [(x, line.when[x], ("barriers", name, "given", index, "when", x)) for x in outside]
    for used, states, path in uses:
        if used is not None and used not in base.nodes:
            known = [name for name, node in base.nodes.items() if not node.hidden]
            known += [*tree.responses, *tree.factors] if states else []
            raise unknown("node", used, known, (_SECTION, *path))
        try:
            if used is not None:
                base.node(used).mask(Is(used, *states))
        except InputError as error:
            error.path = (_SECTION, *path)
            raise


def _warnings(branching: Branching, base: Network) -> Iterator[str]:
    tree = branching.tree
    if (name := tree.initiator.name) in base.nodes and not tree.initiator.occurs_with:
        yield f"the initiator is taken as certain; to tie it to the node '{name}', write occurs_with: {name}"
    for label, cause in tree.causes.items():
        demanded = {barrier for sequence in tree.open_to(label).values() for barrier in sequence.path}
        yield from (
            f"'{label}' defeats '{x}', but never demands it" for x in cause.defeats if x not in demanded
        )
    read = {x for barrier in tree.barriers.values() for line in barrier.given for x in line.when}
    yield from (f"no barrier depends on the factor '{x}'" for x in tree.factors if x not in read)
    for name, barrier in tree.barriers.items():
        for index, line in enumerate(barrier.given):
            steps = [(name, barrier.responses), *(x for x in line.when.items() if x[0] in tree.responses)]
            shadowed = any(
                all(x in line.when and set(line.when[x]) <= set(states) for x, states in other.when.items())
                for other in barrier.given[:index]
            )
            if shadowed or not reduce(and_, map(branching.having, steps)):
                why = "an earlier line comes first" if shadowed else "no sequence has such a path"
                yield f"line {index + 1} under given of '{name}' never applies: {why}"
