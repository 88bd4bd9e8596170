"""Arcs that span several slices, as a first-order network: hidden nodes hand a state on, slice by slice."""

from __future__ import annotations

import numpy as np

from bndra.converters.formats.networks.table_network import TableNetwork, Variable


def add_lag(net: TableNetwork, variable: Variable, order: int) -> None:
    """Move a variable's temporal parents `order` slices back. Until they exist, its first table serves."""
    assert variable.table is not None and variable.later is not None
    given = tuple(slice(len(net.variables[x].states)) for x in (*variable.parents, *variable.previous))
    variable.previous = [_delayed(net, net.variables[parent], order - 1) for parent in variable.previous]
    table = np.empty(net.shape([*variable.parents, *variable.previous, variable.id], variable.line))
    table[...] = np.expand_dims(variable.table, tuple(range(len(variable.parents), len(given))))
    table[given] = variable.later
    variable.later = table


def _delayed(net: TableNetwork, origin: Variable, slices: int) -> str:
    """The node that holds another's state of so many slices ago. Its last state says that there was none."""
    before, size = origin, len(origin.states) + 1
    for count in range(1, slices + 1):
        if (name := f"{origin.id} ({count} back)") not in net.variables:
            states = [*origin.states, "before the start"]
            copy = net.add(Variable(name, states, per_slice=True, previous=[before.id], line=origin.line))
            copy.later = np.eye(net.shape([before.id, name], origin.line)[0], size)
            copy.table, copy.properties = np.eye(1, size, size - 1)[0], {"bndra_hidden": "1"}
        before = net.variables[name]
    return before.id
