"""Continuous discounting, as part of the network.

A clock that stops at the rate r is still running at t with the chance exp(-rt). So the probability, or
the frequency, of a literal together with that clock is its own, discounted to time 0.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from bndra.errors import at
from bndra.models.studies import Costs
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import BINARY, Gate, Process, Rates
from bndra.support import units

_CLOCK = "(discounting)"


@dataclass(frozen=True, eq=False)
class Discounted:
    """The literal that each discounted one stands for."""

    originals: Mapping[Is, Is]


def read_rate(network: Network, given: float | str | None, costs: Costs | None) -> float:
    if given is not None:
        return units.fixed(given, units.RATE, network.time_unit)
    with at("costs", "discount_rate"):
        return units.fixed(costs.discount_rate, units.RATE, network.time_unit) if costs else 0.0


def discounted(network: Network, literals: Iterable[Is], rate: float) -> tuple[Network, dict[Is, Is]]:
    """The network with a discounted twin of each literal. At the rate 0, each is its own."""
    if not rate:
        return network, {x: x for x in literals}
    twins = {x: Is(f"{'='.join([x.node, *x.states])} (discounted)") for x in literals}
    gates = (Gate(twin.node, x & Is(_CLOCK, "working"), hidden=True) for x, twin in twins.items())
    clock = Process(_CLOCK, BINARY, Rates({BINARY: rate}), hidden=True)
    return network.extended([clock, *gates], model=Discounted({y: x for x, y in twins.items()})), twins
