"""A network's nodes as the `network` section of a model file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bndra.converters.formats.amounts import Amounts
from bndra.converters.network import REST
from bndra.errors import InputError
from bndra.network import logic
from bndra.network.network import Network
from bndra.network.nodes import BINARY, Block, Gate, Node, Process, Rates, Steps, Table


def node_document(network: Network) -> dict[str, Any]:
    amounts = Amounts(network)
    section: dict[str, Any] = {"times": [*map(float, network.times)]} if network.times else {}
    section["nodes"] = {name: _node(node, amounts) for name, node in network.nodes.items()}
    keys = {"name": network.name, "time_unit": network.time_unit, "parameters": amounts.declared}
    return {
        key: value for key, value in (keys | {"top": [*network.tops], "network": section}).items() if value
    }


def _node(node: Node, amounts: Amounts) -> dict[str, Any]:
    def table(values: Any, parents: Sequence[str]) -> Any:
        return _table(np.asarray(values), parents, node, amounts)

    keys: dict[str, Any] = {} if node.states == BINARY else {"states": [*node.states]}
    keys |= {} if node.failed in ((), ("failed",)) else {"failed": [*node.failed]}
    keys |= {"hidden": True} if node.hidden else {}
    if isinstance(node, Gate):
        cases = {state: _condition(formula) for state, formula in node.cases.items()}
        binary = len(node.states) == 2 and node.states[1] in cases
        return keys | ({"when": cases[node.states[1]]} if binary else {"cases": cases})
    keys |= {"parents": [*node.parents]} if node.parents else {}
    if isinstance(node, Table):
        return keys | {"probabilities": table(node.probabilities, node.parents)}
    if not (isinstance(node, Process) and isinstance(node.dynamics, Rates | Steps)):
        subject = f"the {node.name}" if isinstance(node, Block) else f"'{node.name}'"
        raise InputError(
            f"a model file cannot express {subject} by rates or a table per step",
            "Keep the model in its own file, or convert it with --time to XDSL, BIF or NET.",
        )
    keys["initial"] = table(node.initial, node.parents)
    if isinstance(node.dynamics, Rates):
        keys["rates"] = {}
        for (source, target), rate in node.dynamics.rates.items():
            keys["rates"].setdefault(source, {})[target] = amounts.need(rate, node.name)
    else:
        keys |= {} if node.previous == (node.name,) else {"previous": [*node.previous]}
        keys["step"] = float(node.dynamics.step)
        keys["transitions"] = table(node.dynamics.table, (*node.parents, *node.previous))
    for jump in node.jumps:
        when = {"every": jump.schedule.every, "offset": jump.schedule.offset, "at": [*jump.schedule.at]}
        if jump.schedule.offset < 0:  # a staggered turn: its first occasion stands apart
            first = {"at": [(jump.schedule.every or 0) + jump.schedule.offset]}
            keys.setdefault("jumps", []).append(first | {"transitions": table(jump.matrix, [node.name])})
            when["offset"] = first["at"][0]
        given = {key: value for key, value in when.items() if value}
        keys.setdefault("jumps", []).append(given | {"transitions": table(jump.matrix, [node.name])})
    return keys


def _table(values: Any, parents: Sequence[str], node: Node, amounts: Amounts) -> Any:
    if parents:
        states = amounts.network.nodes[parents[0]].states
        return {state: _table(values[i], parents[1:], node, amounts) for i, state in enumerate(states)}
    row = [amounts.find(x) for x in values] if values.dtype == object else values.tolist()
    if not all(isinstance(entry, float) for entry in row):
        # The row sums to 1, so one entry need not be expressed.
        free = row.index(None) if None in row else next(i for i, x in enumerate(row) if isinstance(x, str))
        row = [REST if i == free else amounts.need(x, node.name) for i, x in enumerate(values)]
        return dict(zip(node.states, row, strict=True)) if set(row) & set(node.states) else row
    return node.states[row.index(1)] if 1 in row and row.count(0) == len(row) - 1 else row


def _condition(formula: logic.Formula) -> Any:
    if isinstance(formula, logic.Is):
        return {"node": formula.node, "is": [*formula.states]} if formula.states else formula.node
    parts = list(map(_condition, logic.operands(formula)))
    if not isinstance(formula, logic.AtLeast):
        return {"not": parts[0]} if isinstance(formula, logic.Not) else {"xor": parts}
    if not 0 < formula.k <= len(parts):
        return formula.k <= 0
    if formula.k in (1, len(parts)):
        return {"or" if formula.k == 1 else "and": parts}
    return {"at_least": parts, "k": formula.k}
