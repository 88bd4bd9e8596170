"""Gates as tables, for tools that know nothing else."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from bndra.errors import InputError, TooLargeError
from bndra.network.logic import FALSE, TRUE, AtLeast, Formula, Is, Not, Xor, operands
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate, Node, Table
from bndra.support.arrays import Bools

_ROWS = 256  # a gate with more combinations of its parents becomes a chain of small tables
_STATES = 4096

Cases = tuple[tuple[str, Formula], ...]


def tabulate(network: Network) -> Network:
    """The same network with a table in place of each gate, and hidden ones to carry a wide gate's tally."""
    gates = [node for node in network.nodes.values() if isinstance(node, Gate)]
    tables = [table for gate in gates for table in _tables(gate, network.nodes)]
    return network.extended(tables, without=[gate.name for gate in gates])


def _tables(gate: Gate, nodes: Mapping[str, Node]) -> Iterator[Table]:
    parents = [nodes[name] for name in gate.parents]
    for parent in parents:
        if isinstance(parent, Block):
            raise InputError(
                f"the {parent.name} has no table", "Unroll the network, or use the sliced method."
            )
    shape = [len(parent.states) for parent in parents]
    if len(parents) <= 2 or math.prod(shape) <= _ROWS:
        grid = dict(zip(gate.parents, np.indices(shape, sparse=True), strict=True))

        def truth(literal: Is) -> Bools:
            return np.asarray(nodes[literal.node].mask(literal)[grid[literal.node]])

        table = np.eye(len(gate.states))[np.broadcast_to(gate.evaluate(truth), shape)]
        yield Table(gate.name, gate.states, table, gate.parents, failed=gate.failed, hidden=gate.hidden)
        return
    # Read the parents one by one. A tally's states are what can be left of the gate's cases by then.
    left: list[Cases] = [(*gate.cases.items(), (gate.otherwise, TRUE))]
    tally: list[str] = []
    for count, parent in enumerate(parents, 1):
        last = count == len(parents)
        number: dict[Cases, int] = (
            {((state, TRUE),): i for i, state in enumerate(gate.states)} if last else {}
        )
        index = [
            [number.setdefault(_decided(x, parent, s), len(number)) for s in parent.states] for x in left
        ]
        if len(number) > _STATES:
            raise TooLargeError(f"the gate '{gate.name}' is too intricate to be written as tables")
        left, table = list(number), np.eye(len(number))[index if tally else index[0]]
        if last:
            yield Table(
                gate.name, gate.states, table, [*tally, parent.name], failed=gate.failed, hidden=gate.hidden
            )
        else:
            name = f"{gate.name} (first {count})"
            yield Table(name, [f"s{i}" for i in range(len(left))], table, [*tally, parent.name], hidden=True)
            tally = [name]


def _decided(cases: Cases, node: Node, state: str) -> Cases:
    """The cases that can still apply once a node's state is known."""
    left = []
    for outcome, formula in cases:
        if (rest := _restricted(formula, node, state)) != FALSE:
            left.append((outcome, rest))
        if rest == TRUE:
            break
    return tuple(left)


def _restricted(formula: Formula, node: Node, state: str) -> Formula:
    if isinstance(formula, Is):
        return formula if formula.node != node.name else TRUE if state in node.selected(formula) else FALSE
    parts = [_restricted(part, node, state) for part in operands(formula)]
    true = sum(part is TRUE for part in parts)
    rest = tuple(part for part in parts if part is not TRUE and part is not FALSE)
    if isinstance(formula, AtLeast):
        k = formula.k - true
        return TRUE if k <= 0 else FALSE if k > len(rest) else AtLeast(k, rest)
    flipped = (true + isinstance(formula, Not)) % 2 == 1
    if not rest:
        return TRUE if flipped else FALSE
    value = rest[0] if len(rest) == 1 else Xor(rest)
    return value if not flipped else value.inputs[0] if isinstance(value, Not) else Not((value,))
