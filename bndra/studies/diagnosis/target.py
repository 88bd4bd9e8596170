"""What a diagnosis is about: the probability of a top event, or the total frequency of an outcome."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from bndra.errors import InputError, some, unknown
from bndra.network.initiators import InitiatingEvent, RiskModel
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.support.expressions import Value


class Term(NamedTuple):
    """The probability of a literal, times the sum of some frequencies if there are any."""

    literal: Is
    frequencies: Sequence[Value] = ()


class Target(NamedTuple):
    """A sum of terms. `demands` has the frequency of each initiator, if the sum is a frequency."""

    node: str
    state: str
    terms: Sequence[Term]
    demands: Sequence[Value] = ()


def read_target(network: Network, name: str | None, state: str | None) -> Target:
    initiators = (network.find(RiskModel) or RiskModel(())).initiators
    demands = list({x.name: x.frequency for x in initiators if x.frequency is not None}.values())
    total = bool(initiators) and all(x.frequency is not None for x in initiators)
    # Imported event trees have no node for an outcome.
    if total and "outcome" not in network.nodes and name not in network.nodes:
        outcomes = RiskModel(initiators).outcomes
        if name in (None, "outcome") or (name in outcomes and state is None):
            outcome = _outcome(outcomes, name if name in outcomes else state)
            return Target("outcome", outcome, _terms(initiators, outcome), demands)
    literal = _literal(network, name, state)
    ends = {"outcome", "sequence", *(group for x in initiators for group in x.groups)}
    shared = (
        total and len(demands) > 1 and literal.node in ends and all(x.chosen is not None for x in initiators)
    )
    demands = demands if shared else []
    return Target(literal.node, " or ".join(literal.states), [Term(literal, demands)], demands)


def _outcome(outcomes: Sequence[str], name: str | None) -> str:
    if name is None and len(outcomes) != 1:
        remedy = f"Give one with --state, or a gate with -n. The outcomes are {some(outcomes)}."
        raise InputError("the model has several outcomes", remedy)
    if name is not None and name not in outcomes:
        raise unknown("outcome", name, outcomes)
    return name or outcomes[0]


def _terms(initiators: Sequence[InitiatingEvent], outcome: str) -> list[Term]:
    found: dict[Is, list[Value]] = {}
    for initiator in initiators:
        assert initiator.frequency is not None
        for literal in initiator.leading_to(outcome):
            found.setdefault(literal, []).append(initiator.frequency)
    if not found:
        raise InputError(f"no sequence leads to '{outcome}'", "Name another outcome.")
    return [Term(*pair) for pair in found.items()]


def _literal(network: Network, name: str | None, state: str | None) -> Is:
    if name is None and len(network.tops) != 1:
        choices = f" Its top events are {', '.join(network.tops[:12])}." if network.tops else ""
        raise InputError("the model has no single top event", f"Name a node.{choices}")
    node = network.node(network.tops[0] if name is None else name)
    states = node.failed if state is None else [node.states[node.index(state)]]
    if not states and "occurs" not in node.states:
        raise InputError(f"name a state of '{node.name}'", f"Its states are {', '.join(node.states[:12])}.")
    return Is(node.name, *(states or ["occurs"]))
