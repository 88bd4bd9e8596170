"""The cone of influence of some signals in the Boolean circuit, and their solved probabilities."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bndra.inference.static.problem import Choice, Member, Problem, Signal
from bndra.support.arrays import Floats

Number: TypeAlias = Any  # a float or a Decimal, or an array of them along the batch axis
Chances: TypeAlias = tuple[Number, Number]  # of false and of true: neither is ever taken from 1


class Solution(NamedTuple):
    """The posterior of some circuit nodes, which is 0 where the findings are impossible."""

    chances: dict[int, Chances]
    log_evidence: Floats

    def of(self, signal: Signal) -> Chances:
        if signal in (0, ~0):
            certain = np.isfinite(self.log_evidence) * 1
            return (0, certain) if signal == 0 else (certain, 0)
        return self.chances[signal] if signal > 0 else self.chances[~signal][::-1]

    def renamed(self, signals: Mapping[int, Signal]) -> Solution:
        """The solution of a problem, from that of a rewriting in which its nodes became these signals."""
        return Solution({node: self.of(signal) for node, signal in signals.items()}, self.log_evidence)


def in_chunks(solve: Callable[[slice], Solution], batch: int, size: int) -> Solution:
    """Solve for a few rows of the batch at a time."""
    if batch <= size:
        return solve(slice(None))
    parts = [(x, solve(x)) for x in (slice(start, start + size) for start in range(0, batch, size))]
    log_evidence = np.empty(batch)
    chances = {node: np.empty((2, batch), pair[0].dtype) for node, pair in parts[0][1].chances.items()}
    for rows, part in parts:
        log_evidence[rows] = part.log_evidence
        for node, pair in chances.items():
            pair[0, rows], pair[1, rows] = part.chances[node]
    return Solution({node: (pair[0], pair[1]) for node, pair in chances.items()}, log_evidence)


def mapped(choice: Iterable[Signal], signals: Mapping[int, Signal]) -> Choice:
    return tuple([signals[x] if x >= 0 else ~signals[~x] for x in choice])


def decimals(table: Floats) -> Number:
    """The same numbers exactly, as an array of Decimals."""
    return np.frompyfunc(Decimal, 1, 1)(table)


def node_of(signal: Signal) -> int:
    return signal if signal >= 0 else ~signal


def nodes_of(signals: Iterable[Signal]) -> list[int]:
    """Their nodes, in order and once each; TRUE is left out."""
    return sorted({x if x >= 0 else ~x for x in signals} - {0})


def observed(problem: Problem) -> list[Signal]:
    return [signal for choice, _ in problem.findings for signal in choice]


def cone(problem: Problem, signals: Iterable[Signal], *, parents: bool = True) -> list[int]:
    """The nodes that the signals depend on, each after its own inputs; TRUE is left out."""
    seen, variables = {0}, set()
    stack = list(signals)
    while stack:
        index = stack.pop()
        if index < 0:
            index = ~index
        if index not in seen:
            seen.add(index)
            node = problem.nodes[index]
            if not isinstance(node, Member):
                stack += node.inputs
            elif parents and node.variable not in variables:
                variables.add(node.variable)
                for choice in problem.variables[node.variable].parents:
                    stack += choice
    return sorted(seen)[1:]


def members(problem: Problem, nodes: Iterable[int]) -> dict[int, dict[int, frozenset[int]]]:
    """For each variable, the states of those of the nodes that read it."""
    found: dict[int, dict[int, frozenset[int]]] = {}
    for index in nodes:
        node = problem.nodes[index]
        if isinstance(node, Member):
            found.setdefault(node.variable, {})[index] = node.states
    return found


def lump(table: Floats, sets: dict[int, frozenset[int]]) -> tuple[Floats, dict[int, frozenset[int]]]:
    """Merge the states (the last axis) that none of the sets tells apart."""
    size = table.shape[-1]
    if size == 2 or sum(len(states) == 1 for states in sets.values()) >= size - 1:
        return table, sets
    places = {index: np.fromiter(states, np.intp, len(states)) for index, states in sets.items()}
    label, count = np.zeros(size, np.intp), 1
    for chosen in places.values():
        label[chosen] += count
        ranks = np.cumsum(np.bincount(label) > 0)
        label, count = ranks[label] - 1, int(ranks[-1])
    if count == size:
        return table, sets
    if size <= 64:  # each state comes out contiguous along the batch
        rows = table.reshape(-1, size)
        merged = (np.eye(count, dtype=table.dtype)[:, label] @ rows.T).T.reshape(*table.shape[:-1], count)
    else:
        order = np.argsort(label, kind="stable")
        merged = np.add.reduceat(table[..., order], np.searchsorted(label[order], range(count)), axis=-1)
    return merged, {x: frozenset(np.bincount(label[y]).nonzero()[0].tolist()) for x, y in places.items()}
