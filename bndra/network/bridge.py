"""To and from pgmpy, keeping names and answers."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from bndra.errors import InputError
from bndra.network.network import Network
from bndra.network.nodes import Node, Process, Steps, Table
from bndra.network.unroll import unroll
from bndra.support.arrays import Floats


def to_pgmpy(network: Network, times: float | str | Iterable[float | str] | None = None) -> Any:
    """See `Network.to_pgmpy`."""
    static = unroll(network, times, records=True)
    model = tables_to_pgmpy(static)
    if network.observations:
        seen = [
            name for name, node in static.nodes.items() if node.hidden and node.states == ("unseen", "seen")
        ]
        model.graph["evidence"] = dict.fromkeys(seen, "seen")
    return model


def tables_to_pgmpy(network: Network) -> Any:
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

    model = DiscreteBayesianNetwork()
    model.add_nodes_from(network.nodes)
    for name, node in network.nodes.items():
        assert isinstance(node, Table)
        model.add_edges_from((parent, name) for parent in node.parents)
        # The list is appended to directly, since add_cpds searches it each time.
        model.cpds.append(
            TabularCPD(
                name,
                len(node.states),
                node.probabilities.reshape(-1, len(node.states)).T,
                list(node.parents) or None,
                list(node.probabilities.shape[:-1]) or None,
                {x: list(network.nodes[x].states) for x in (name, *node.parents)},
            )
        )
    return model


def variable_elimination(network: Network) -> Any:
    """pgmpy's engine on a static network of tables."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about pgmpy's own imports
        from pgmpy.inference import VariableElimination
    return VariableElimination(tables_to_pgmpy(network))


def from_pgmpy(model: Any, *, step: float = 1.0, time_unit: str = "h") -> Network:
    """The network of a `DiscreteBayesianNetwork`, or of a `DynamicBayesianNetwork` with slices `step` apart.

    Names and states become text.
    """
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DynamicBayesianNetwork

    if not all(isinstance(cpd, TabularCPD) for cpd in getattr(model, "cpds", [None])):
        raise InputError("only a pgmpy Bayesian network with tabular CPDs can be read")
    dynamic, notes = isinstance(model, DynamicBayesianNetwork), []

    def key(variable: Any) -> tuple[str, int]:
        return (str(variable[0]), int(variable[1])) if dynamic else (str(variable), 0)

    cpds = {key(cpd.variable): cpd for cpd in model.cpds}
    if len(cpds) < len(model.cpds):
        raise InputError("two nodes have the same name once it is made text")
    for name in sorted(
        {key(variable)[0] for variable in model.nodes} - {name for name, time in cpds if not time}
    ):
        raise InputError(f"'{name}' has no CPD", "Add one to the pgmpy network.")
    states = {
        name: [*map(str, cpd.state_names[cpd.variable])] for (name, time), cpd in cpds.items() if not time
    }

    def table(cpd: Any, axes: list[tuple[str, int]]) -> Floats:
        """A CPD's values with its axes, and the states along each, in our order."""
        values, order = np.asarray(cpd.values, dtype=float), [key(x) for x in cpd.variables]
        if sorted(order) != sorted(axes) or any(name not in states for name, _ in order):
            raise InputError(f"the CPDs of '{order[0][0]}' disagree on its parents within a slice")
        for axis, ((name, _), variable) in enumerate(zip(order, cpd.variables, strict=True)):
            listed = [*map(str, cpd.state_names[variable])]
            if sorted(listed) == sorted(states[name]):
                values = values.take([listed.index(state) for state in states[name]], axis)
            elif listed != [*map(str, range(len(states[name])))]:
                raise InputError(
                    f"the CPD of '{order[0][0]}' gives '{name}' other states than its own CPD does"
                )
        values = values.transpose([order.index(axis) for axis in axes])
        sums = values.sum(axis=-1, keepdims=True)
        if 1e-9 < abs(sums - 1).max() <= 0.0101:  # pgmpy's own tolerance
            notes.append(
                f"rows of '{order[0][0]}' miss 1 by up to {abs(sums - 1).max():.1g}, and are rescaled"
            )
            values = values / sums
        return values

    nodes: list[Node] = []
    for name, listed in states.items():
        first, later = cpds[name, 0], cpds.get((name, 1))
        parents = [key(x)[0] for x in first.variables[1:]]
        initial = table(first, [(x, 0) for x in (*parents, name)])
        if not dynamic:
            nodes.append(Table(name, listed, initial, parents))
            continue
        previous = [x for x, time in map(key, later.variables[1:]) if not time] if later else []
        if not later and any(key(a)[1] == 0 and key(b) == (name, 1) for a, b in model.edges):
            raise InputError(f"'{name}' has no CPD in slice 1", "Add one to the pgmpy network.")
        axes = [*((x, 1) for x in parents), *((x, 0) for x in previous), (name, 1)]
        nodes.append(
            Process(
                name,
                listed,
                Steps(table(later, axes) if later else initial, step, parents, previous),
                initial,
            )
        )
    return Network(nodes, name=str(model.name or ""), time_unit=time_unit).changed(warnings=tuple(notes))
