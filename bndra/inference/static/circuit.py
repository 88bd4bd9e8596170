"""The part of a problem that some signals depend on."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from bndra.arrays import Floats, Ints
from bndra.inference.problem import Member, Problem, Signal

Chances: TypeAlias = tuple[Floats, Floats]  # of false and of true: neither is ever taken from 1


class Solution(NamedTuple):
    """The posterior of some circuit nodes. Arrays have the batch axis alone, perhaps of length 1."""

    chances: dict[int, Chances]
    log_evidence: Floats


def node_of(signal: Signal) -> int:
    return signal if signal >= 0 else ~signal


def observed(problem: Problem) -> list[Signal]:
    return [signal for choice, _ in problem.findings for signal in choice]


def cone(problem: Problem, signals: Iterable[Signal]) -> list[int]:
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
            elif node.variable not in variables:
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
    label: Ints = np.zeros(size, np.intp)
    count = 1
    for chosen in places.values():
        label[chosen] += count
        count *= 2
        if count > 1 << 40:
            label, count = np.unique(label, return_inverse=True)[1], size
    label = np.unique(label, return_inverse=True)[1]
    order = np.argsort(label, kind="stable")
    starts = np.flatnonzero(np.diff(label[order], prepend=-1))
    if len(starts) == size:
        return table, sets
    if size <= 64:
        merged = table @ np.eye(len(starts))[label]
    else:
        merged = np.add.reduceat(table[..., order], starts, axis=-1)
    return merged, {index: frozenset(np.unique(label[chosen]).tolist()) for index, chosen in places.items()}
