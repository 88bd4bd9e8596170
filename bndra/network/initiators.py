"""The initiating events of a network, their sequences and their outcomes.

Any lowering may supply a `RiskModel`, and studies get it with `network.find(RiskModel)`. The frequency
of a sequence is that of its initiator, times the probability of the sequence given the initiator.
Frequencies of one name add up, so names of initiators, outcomes and groups may repeat.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bndra.network.logic import Is
from bndra.support.expressions import Value


@dataclass(frozen=True)
class AccidentSequence:
    """A path through an event tree. `occurs` holds when a demand takes it."""

    name: str
    outcome: str
    occurs: Is
    description: str = ""


@dataclass(frozen=True, eq=False)
class InitiatingEvent:
    """An initiator and what may follow it. Its sequences need not exclude one another, nor cover all cases.

    frequency: per unit of time, over the network's parameters.
    occurs_with: a node whose failure is the initiator. With no `frequency`, that node's is used.
    chosen: where initiators share their nodes, this holds when the demand is this one's. Without it,
        the probabilities of the sequences are already conditional on the initiator.
    outcomes: for any outcome, one literal that holds on just its sequences, if that is quicker to solve.
    groups: the outcomes in each group.
    losses: per occurrence of an outcome.
    continues: its sequences carry on from others, which a total already counts.
    """

    name: str
    sequences: Sequence[AccidentSequence]
    frequency: Value | None = None
    occurs_with: str | None = None
    chosen: Is | None = None
    outcomes: Mapping[str, Is] = field(default_factory=dict)
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    losses: Mapping[str, Value] = field(default_factory=dict)
    continues: bool = False
    description: str = ""

    def leading_to(self, name: str) -> list[Is]:
        """Literals whose probabilities add up to that of an outcome or a group; none if it has neither."""
        return [
            x
            for outcome in dict.fromkeys([name, *self.groups.get(name, ())])
            for x in self.ending_in(outcome)
        ]

    def ending_in(self, outcome: str) -> list[Is]:
        paths = [x.occurs for x in self.sequences if x.outcome == outcome]
        return [self.outcomes[outcome]] if outcome in self.outcomes else paths


@dataclass(frozen=True, eq=False)
class RiskModel:
    """`tolerable` has the highest tolerable frequency of some outcomes and groups."""

    initiators: Sequence[InitiatingEvent]
    tolerable: Mapping[str, Value] = field(default_factory=dict)

    @property
    def demand_rate(self) -> Value | None:
        """The stated frequencies of the initiators, summed."""
        stated = [x.frequency for x in self.initiators if x.frequency is not None]
        return sum(stated[1:], stated[0]) if stated else None

    @property
    def chooser(self) -> str | None:
        """The node that says which initiator occurred, where several share their nodes."""
        return next((x.chosen.node for x in self.initiators if x.chosen is not None), None)

    @property
    def outcomes(self) -> list[str]:
        """The names of all outcomes, and then of all groups."""
        outcomes = [sequence.outcome for x in self.initiators for sequence in x.sequences]
        return list(dict.fromkeys([*outcomes, *(group for x in self.initiators for group in x.groups)]))
