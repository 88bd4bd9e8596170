"""Onsets that count only when they come with another, such as an outcome with its initiator.

An engine gives the chance that one literal is false at a time and true a lag later. A gate that
reads the cause at the first instant and the effect at the second turns that into the chance that
the cause was absent and the effect is there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bndra.network.batch import Batch
from bndra.network.chain import Motion
from bndra.network.logic import Is
from bndra.network.markov import Operator
from bndra.network.network import Network
from bndra.network.nodes import Dynamics, Gate, Node, Process
from bndra.support.arrays import Floats

_CLOCK = "(the second instant)"


@dataclass(frozen=True, init=False)
class Arrival(Is):
    """As an onset: the literal holds as soon as `cause` comes true."""

    cause: Is

    def __init__(self, effect: Is, cause: Is) -> None:
        super().__init__(effect.node, *effect.states)
        object.__setattr__(self, "cause", cause)


@dataclass(frozen=True, eq=False)
class _Instants(Dynamics, Motion):
    """In its second state at some times, and in its first at all others."""

    times: Floats

    def motion(self, process: Process, batch: Batch) -> Motion:
        return self

    def between(self, starts: Floats, ends: Floats) -> Sequence[Operator]:
        into = np.array([[[[1.0, 0.0]] * 2], [[[0.0, 1.0]] * 2]])
        return list(into[np.isin(ends, self.times).astype(int)])


def plain_onsets(network: Network, onsets: Sequence[Is], lagged: Floats) -> tuple[Network, list[Is]]:
    """The network with a gate for each arrival, and literals whose onsets are those asked for."""
    nodes: list[Node] = []
    literals, later = list(onsets), Is(_CLOCK, "yes")
    for index, onset in enumerate(onsets):
        if isinstance(onset, Arrival):
            formula = (~later & onset.cause) | (later & onset.cause & Is(onset.node, *onset.states))
            nodes.append(Gate(f"(arrival {index})", formula, hidden=True))
            literals[index] = Is(nodes[-1].name)
    if nodes:
        network = network.extended([Process(_CLOCK, ("no", "yes"), _Instants(lagged), hidden=True), *nodes])
    return network, literals
