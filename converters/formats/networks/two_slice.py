"""A dynamic network as two slices, the form that GeNIe takes."""

from __future__ import annotations

import math

import numpy as np

from bndra.converters.dft.lowering import Lowered, lower
from bndra.converters.formats.amounts import Amounts
from bndra.errors import InputError
from bndra.network.network import Network
from bndra.network.nodes import Block, Node, Process, Rates, Steps, Table
from bndra.support.arrays import Floats

_UNROLL = "Leave out --step and give --time, for an exact static network with a copy of each node per time."


def own_step(network: Network) -> float | None:
    """The length of a slice, if every process already moves in steps of it."""
    steps = {
        node.dynamics.step
        if isinstance(node, Process) and isinstance(node.dynamics, Steps) and not node.jumps
        else None
        for node in network.nodes.values()
        if isinstance(node, Process | Block)
    }
    return steps.pop() if len(steps) == 1 else None


def without_blocks(network: Network, step: float) -> tuple[Network, list[str]]:
    """Dynamic gates by the sliced method, which is approximate. Gives a warning if it was needed."""
    warnings = []
    for record in network.models:
        if isinstance(record, Lowered) and any(isinstance(node, Block) for node in record.nodes.values()):
            if any(network.nodes.get(name) is not node for name, node in record.nodes.items()):
                raise InputError("a dynamic tree under a plan has no two-slice form", _UNROLL)
            try:
                nodes = lower(record.tree, step).values()
            except InputError as error:
                raise InputError(error.cause, _UNROLL) from None
            network = network.extended(nodes, without=record.nodes, replace=True)
            warnings = [f"the dynamic gates are sliced in steps of {step:g}: the error grows with the step"]
    return network, warnings


def in_numbers(network: Network, step: float | None) -> Network:
    """With numbers in every table, and every process as its exact table over one step."""
    amounts = Amounts(network)

    def numeric(node: Node) -> Node:
        name, states, failed, hidden = node.name, node.states, node.failed, node.hidden
        if isinstance(node, Table) and node.probabilities.dtype == object:
            table = amounts.table(node.probabilities, name)
            return Table(name, states, table, node.parents, failed=failed, hidden=hidden)
        if step is None or not isinstance(node, Process | Block):
            return node
        if not isinstance(node, Process) or node.jumps or not isinstance(node.dynamics, Rates | Steps):
            raise InputError(f"'{name}' ages or is tested on a schedule, so its slices differ", _UNROLL)
        if isinstance(node.dynamics, Steps):
            ratio = step / node.dynamics.step
            if not math.isclose(ratio, 1 if node.driven else round(ratio)):
                raise InputError(f"'{name}' moves in steps of {node.dynamics.step:g}", "Give that step.")
        if isinstance(node.dynamics, Steps) and math.isclose(step, node.dynamics.step):
            table = amounts.table(node.dynamics.table, name)
        else:
            table = node.chain(amounts.batch).matrix(0.0, step)[0]
        steps, initial = _within_plate(network, node, table, amounts.table(node.initial, name), step)
        return Process(name, states, steps, initial, failed=failed, hidden=hidden)

    return network.extended(map(numeric, network.nodes.values()), replace=True)


def _within_plate(
    network: Network, node: Process, table: Floats, initial: Floats, step: float
) -> tuple[Steps, Floats]:
    """GeNIe's temporal arcs start only at nodes that change, and only such an arc gives a second table."""
    parents, previous = list(node.parents), list(node.previous)
    for name in (x for x in node.previous if x not in network.dynamic):
        axis = len(parents) + previous.index(name)
        previous.remove(name)
        if name in parents:
            table = np.moveaxis(np.diagonal(table, 0, parents.index(name), axis), -1, parents.index(name))
        else:
            table, parents = np.moveaxis(table, axis, 0), [name, *parents]
            initial = np.broadcast_to(initial, (len(table), *initial.shape))
    if not previous and not np.array_equal(table, initial):
        table, previous = np.repeat(table[..., None, :], len(node.states), axis=-2), [node.name]
    return Steps(table, step, parents, previous), initial
