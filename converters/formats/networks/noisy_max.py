"""Noisy-MAX nodes as tables.

Each parent, and the leak, gives a state by its own row of weights, and the node takes the strongest:
the first in its list of states.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bndra.converters.formats.networks.table_network import TableNetwork, Variable
from bndra.support.arrays import Floats

_WIDE = 1 << 12  # rows of a table, past which the parents so far go into a hidden node


def add_noisy_max(net: TableNetwork, variable: Variable, weights: Sequence[Floats], leak: Floats) -> None:
    """Give a variable its table. `weights` has the axes (parent's state, own state) for each parent."""
    table, parents = leak, list[str]()
    for parent, rows in zip(variable.parents, weights, strict=True):
        if len(parents) > 1 and (table.size // len(leak) * len(rows) > _WIDE or len(parents) > 12):
            part = Variable(f"{variable.id}.before.{parent}", variable.states, parents, table)
            part.line, part.properties = variable.line, {"bndra_hidden": "1"}
            part.per_slice = any(net.variables[x].per_slice for x in parents)
            table, parents = np.eye(len(leak)), [net.add(part).id]
        net.shape([*parents, parent, variable.id], variable.line)
        table, parents = _strongest(table[..., None, :], rows), [*parents, parent]
    variable.table, variable.parents = table, parents


def _strongest(one: Floats, other: Floats) -> Floats:
    """P(j) = one(j) P(other is j or weaker) + P(one is weaker) other(j): sums only, so no digit is lost."""
    return one * (other + _weaker(other)) + _weaker(one) * other


def _weaker(rows: Floats) -> Floats:
    tails = np.zeros_like(rows)
    tails[..., :-1] = np.cumsum(rows[..., :0:-1], axis=-1)[..., ::-1]
    return tails
