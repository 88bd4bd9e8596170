"""The entries of a node's table as parameters that hooks can change: `NODE[PARENT STATES].STATE`.

For a stepwise process the table is that of a step, and its earlier parents come last.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bndra.errors import InputError, unknown
from bndra.network.network import Network
from bndra.network.nodes import Node, Process, Steps, Table
from bndra.support import units
from bndra.support.expressions import Expression, Parameter


def table_of(node: Node) -> NDArray[Any] | None:
    if isinstance(node, Process) and isinstance(node.dynamics, Steps):
        return np.asarray(node.dynamics.table)
    return node.probabilities if isinstance(node, Table) else None


def with_table(node: Node, table: NDArray[Any]) -> Node:
    """A process that has one table for slice 0 and the later ones, as a sensor does, still has."""
    name, states, failed, hidden = node.name, node.states, node.failed, node.hidden
    if not (isinstance(node, Process) and isinstance(law := node.dynamics, Steps)):
        return Table(name, states, table, node.parents, failed=failed, hidden=hidden)
    initial = table if is_tied(node) else node.initial
    steps = Steps(table, law.step, law.parents, law.previous)
    return Process(
        name, states, steps, initial, node.jumps, inspection=node.inspection, failed=failed, hidden=hidden
    )


def is_tied(node: Process) -> bool:
    return not node.previous and np.array_equal(node.initial, np.asarray(table_of(node)))


def rows(network: Network, node: Node) -> Iterator[tuple[tuple[int, ...], str]]:
    """The index of each row of a node's table, and what the names of its entries begin with."""
    parents = [network.nodes[name].states for name in (*node.parents, *getattr(node, "previous", ()))]
    for place in np.ndindex(*map(len, parents)):
        given = ",".join(states[index] for states, index in zip(parents, place, strict=True))
        yield place, f"{node.name}[{given}]" if place else node.name


def with_entry(network: Network, name: str) -> Network:
    """With the entry of that name as a parameter, if it is not yet. The rest of its row keeps its ratios."""
    if name in network.parameters:
        return network
    known = list(network.parameters)
    for node in network.nodes.values():
        if not name.startswith((f"{node.name}.", f"{node.name}[")) or (table := table_of(node)) is None:
            continue
        for place, stem in rows(network, node):
            known += (names := [f"{stem}.{state}" for state in node.states])
            if name in names:
                entries = table.astype(object)
                entries[place], value = _row(table[place], names.index(name), name)
                changed, kinds = with_table(node, entries), {name: units.PROBABILITY}
                return network.extended([changed], parameters={name: value}, kinds=kinds, replace=True)
    raise unknown("parameter", name, known)


def _row(row: NDArray[Any], index: int, name: str) -> tuple[list[Any], float]:
    if any(isinstance(entry, Expression) for entry in row):
        raise InputError(f"the row of '{name}' has a parameter already", "Learn that, or use table_records.")
    others = np.where(np.arange(len(row)) == index, 0.0, row.astype(float) if len(row) > 2 else 1.0)
    if not others.any():
        raise InputError(f"'{name}' is certain, so nothing says how the other states share the rest")
    entries: list[Any] = [(1.0 - Parameter(name)) * share for share in (others / others.sum()).tolist()]
    entries[index] = Parameter(name)
    return entries, float(row[index])
