"""A Network as pgmpy's and networkx's objects, keeping names and answers."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from bndra.errors import InputError
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate, Process, Steps, Table
from bndra.network.pgmpy_models import tabular_cpd
from bndra.network.two_slices import two_slices
from bndra.network.unroll import unroll
from bndra.support import units

if TYPE_CHECKING:
    import networkx as nx


def to_pgmpy(
    network: Network,
    times: float | str | date | Iterable[float | str | date] | None,
    step: float | str | None,
) -> Any:
    """See `Network.to_pgmpy`."""
    if step is not None:
        if times is not None:
            raise InputError("times and a step exclude each other", "Give one of the two.")
        return _dynamic(two_slices(network, units.fixed(step, units.PERIOD, network.time_unit)))
    static = unroll(network, times, records=True)
    model = tables_to_pgmpy(static)
    if network.observations:
        seen = [
            name for name, node in static.nodes.items() if node.hidden and node.states == ("unseen", "seen")
        ]
        model.graph["evidence"] = dict.fromkeys(seen, "seen")
    return model


def tables_to_pgmpy(network: Network) -> Any:
    from pgmpy.models import DiscreteBayesianNetwork

    model = DiscreteBayesianNetwork()
    model.add_nodes_from(network.nodes)
    for name, node in network.nodes.items():
        assert isinstance(node, Table)
        model.add_edges_from((parent, name) for parent in node.parents)
        # The list is appended to directly, since add_cpds searches it each time.
        states = {x: network.nodes[x].states for x in (name, *node.parents)}
        model.cpds.append(tabular_cpd(name, node.parents, node.probabilities, states))
    return model


def _dynamic(network: Network) -> Any:
    """pgmpy's two-slice form of a network of tables and stepwise processes."""
    from pgmpy.models import DynamicBayesianNetwork

    model = DynamicBayesianNetwork()
    model.name = network.name
    model.add_nodes_from(network.nodes)
    read = {parent for node in network.nodes.values() for parent in node.parents}
    for name, node in network.nodes.items():
        if isinstance(node, Process) and isinstance(node.dynamics, Steps):
            first, later, previous = node.initial, node.dynamics.table, node.previous
        else:
            assert isinstance(node, Table)
            first, later, previous = node.probabilities, node.probabilities, ()
        alone = not (node.parents or previous or name in read)  # pgmpy gives such a node no slice 1
        if alone and not np.array_equal(first, later):
            later, previous, alone = np.tile(later, (len(later), 1)), (name,), False
        for time, table in enumerate([first] if alone else [first, later]):
            parents = [(x, time) for x in node.parents] + [(x, 0) for x in previous if time]
            model.add_edges_from((parent, (name, time)) for parent in parents)
            states = {x: network.nodes[x[0]].states for x in ((name, time), *parents)}
            model.cpds.append(tabular_cpd((name, time), parents, table, states))
    return model


def variable_elimination(network: Network) -> Any:
    """pgmpy's engine on a static network of tables."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about pgmpy's own imports
        from pgmpy.inference import VariableElimination
    return VariableElimination(tables_to_pgmpy(network))


def to_networkx(network: Network) -> nx.DiGraph[str]:
    """See `Network.to_networkx`."""
    import networkx as nx

    arcs = [(x, name, 0) for name, node in network.nodes.items() for x in node.parents]
    for name, node in network.nodes.items():
        arcs += [(x, name, 1) for x in getattr(node, "previous", [name] * isinstance(node, Block))]
    parallel = len({arc[:2] for arc in arcs}) < len(arcs)
    graph: nx.DiGraph[str] = (nx.MultiDiGraph if parallel else nx.DiGraph)(name=network.name)
    for name, node in network.nodes.items():
        kind = "gate" if isinstance(node, Gate) else "table" if isinstance(node, Table) else "process"
        kind = "block" if isinstance(node, Block) else kind
        graph.add_node(name, states=tuple(node.states), kind=kind, hidden=node.hidden)
    graph.add_edges_from((source, target, {"lag": lag}) for source, target, lag in arcs)
    return graph
