"""A short cut of the compiled engine, for logic over independent multi-state processes without evidence.

Distributions are pushed up through the modules, each on a small decision diagram. Nothing is
subtracted, so small probabilities keep their digits. For frequencies, a node's state is the pair of
its states now and in the next instant. Arrays have the axes (state, batch), the batch being (time, draw).
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.question import Answer, Arrival, Question
from bndra.inference.temporal import critical, gate_automata
from bndra.network.chain import afford
from bndra.network.markov import SMALL
from bndra.network.nodes import Gate, Node, Process, Rates, Table
from bndra.network.scope import Scope
from bndra.support.arrays import Floats

_MOST_NODES = 1000
_CACHED = 1 << 15  # numbers that a step works on at once
Classes = tuple[int, ...]  # by state of a node: states that a reader cannot tell apart share a class


class Step(NamedTuple):
    """`merge` adds up the products (residue, class of the node's state) by the residue that they lead to."""

    node: str
    classes: Classes
    merge: Any


def solve(scope: Scope, question: Question) -> Answer | None:
    """None where the short cut does not apply."""
    nodes = tuple(scope.nodes.values())
    if question.findings or len(nodes) > _MOST_NODES or not all(map(_plain, nodes)):
        return None
    if not any(isinstance(node, Process) and len(node.states) > 2 for node in nodes):
        return None
    if any(isinstance(target, Arrival) for target in question.targets):
        return None
    paired = bool(question.causes)
    plan = _plan(nodes, frozenset(question.nodes), paired)
    if plan is None:
        return None
    shape = len(question.times), scope.batch.draws
    afford(shape[0] * shape[1] * len(nodes) * 3**paired, "so many draws and times")
    found: dict[Hashable, Floats] = {}
    twins = _twins(nodes)

    def chances(name: str, classes: Classes) -> Floats:
        if name in plan:
            return (
                found[name] if max(classes) + 1 == len(classes) else _lumping(classes, paired) @ found[name]
            )
        if (key := (twins[name], classes)) not in found:
            own = _root(scope, name, classes, question)
            found[key] = np.broadcast_to(own, (len(own), *shape)).reshape(len(own), -1)
        return found[key]

    for name, steps in plan.items():
        found[name] = _through([x.merge for x in steps], [chances(x.node, x.classes) for x in steps])
    posteriors = []
    for target, name in zip(question.targets, question.nodes, strict=False):
        size = len(scope.nodes[name].states)
        posterior = chances(name, tuple(range(size)))
        if not isinstance(target, str):
            holds = scope.nodes[name].mask(target)
            posterior = question.frequency(1.0 * np.outer(~holds, holds).ravel()[None] @ posterior)
        elif paired:
            posterior = posterior.reshape(size, size, -1).sum(axis=1)
        posteriors.append(posterior.reshape(-1, *shape).T)
    return Answer(posteriors, np.zeros(shape[::-1]))


def _plain(node: Node) -> bool:
    if type(node) is Process:
        return type(node.dynamics) is Rates and len(node.states) <= SMALL
    return len(node.states) <= SMALL and (type(node) is Gate or (type(node) is Table and not node.parents))


@lru_cache(maxsize=8)
def _twins(nodes: tuple[Node, ...]) -> dict[str, str]:
    """For each node, the first with the same law."""
    first: dict[Hashable, str] = {}
    return {node.name: first.setdefault(_law(node), node.name) for node in nodes}


def _law(node: Node) -> Hashable:
    """Equal for processes that have the same distribution at every time, such as like channels."""
    if not (isinstance(node, Process) and isinstance(node.dynamics, Rates)):
        return node.name
    jumps = tuple((jump.schedule, *jump.matrix.flat) for jump in node.jumps)
    return tuple(node.states), tuple(node.initial.flat), tuple(node.dynamics.rates.items()), jumps


@lru_cache(maxsize=8)
def _plan(listed: tuple[Node, ...], targets: frozenset[str], paired: bool) -> dict[str, list[Step]] | None:
    """The steps that give each gate that is a module or a target, parents first."""
    nodes = {node.name: node for node in listed}
    independent = gate_automata.modules(nodes)
    plan: dict[str, list[Step]] = {}
    needed = set(targets)
    for node in reversed(listed):
        if node.name in needed and isinstance(node, Gate):
            try:
                levels = gate_automata.levels(node.name, nodes, independent)
            except TooLargeError:
                return None
            plan[node.name] = [Step(x.node, x.classes, _merging(x, paired)) for x in levels]
            needed.update(level.node for level in levels)
    return dict(reversed(plan.items()))


def _merging(level: gate_automata.Level, paired: bool) -> Any:
    successors, size = level.successors, level.size
    if paired:
        successors, size = successors[:, None, :, None] * size + successors[None, :, None, :], size**2
    rows = successors.ravel()
    if size <= 32:
        return np.eye(size)[:, rows]
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(size, len(rows)))


def _lumping(classes: Classes, paired: bool) -> Floats:
    """The matrix (class, state) that adds up states, or pairs of them, by class."""
    matrix = np.eye(max(classes) + 1)[:, classes]
    return np.asarray(np.kron(matrix, matrix), dtype=float) if paired else matrix


def _through(merges: list[Any], inputs: list[Floats]) -> Floats:
    result = np.empty((merges[-1].shape[0], inputs[0].shape[1]))
    width = max(_CACHED // max(merge.shape[1] for merge in merges), 64)
    for start in range(0, result.shape[1], width):
        rows = slice(start, start + width)
        residues = merges[0] @ inputs[0][:, rows]
        for merge, chances in zip(merges[1:], inputs[1:], strict=True):
            residues = merge @ (residues[:, None] * chances[:, rows]).reshape(merge.shape[1], -1)
        result[:, rows] = residues
    return result


def _root(scope: Scope, name: str, classes: Classes, question: Question) -> Floats:
    """The chances (class, time, draw) of a node without parents; either of the last two axes may be 1."""
    node, count = scope.nodes[name], max(classes) + 1
    if isinstance(node, Table):
        states = scope.batch.probabilities(node.probabilities, name)[:, None]
    else:
        states = scope.chain(name).at(question.times)
    if question.causes and scope.has_chain(name) and scope.chain(name).moves_through(question.through):
        chances, pairs = critical.pairs(scope.chain(name), question, states, np.array(classes))
        return np.tensordot(np.eye(count**2)[:, pairs], chances.T, 1)
    same = np.eye(count**2)[:, :: count + 1] if question.causes else np.eye(count)
    return np.tensordot(same[:, classes], states.T, 1)
