"""The parameters that a model declares by name."""

from __future__ import annotations

from collections.abc import Mapping

from bndra.models.fault_tree import FaultTree
from bndra.network.network import Network
from bndra.network.parameters import Parameters
from bndra.support import units
from bndra.support.units import Kind


def declare_parameters(tree: FaultTree, base: Network, kinds: Mapping[str, Kind] | None = None) -> Network:
    """Add those that the network does not have yet."""
    parameters = Parameters(base)
    for name, amount in tree.parameters.items():
        if name not in base.parameters:
            parameters.add(name, amount, (kinds or {}).get(name, units.ANY), ("parameters", name))
    return base.extended(parameters=parameters.values, kinds=parameters.kinds) if parameters.values else base
