"""A short cut of the compiled engine, for logic over independent multi-state processes without evidence.

Distributions are pushed up through the modules, each on a small decision diagram. Nothing is
subtracted, so small probabilities keep their digits. For onsets, a node's state is the pair of its
states at the time and a lag later. Arrays have the axes (state, batch), the batch being (time, draw).
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np

from bndra.arrays import Floats, Ints
from bndra.errors import TooLargeError
from bndra.inference import automata
from bndra.inference.forward_roots import marginals, pairs
from bndra.inference.question import Answer, Question
from bndra.network.chain import afford
from bndra.network.markov import SMALL
from bndra.network.nodes import Gate, Node, Process, Rates, Table
from bndra.network.scope import Scope

_MOST_NODES = 1000
_CACHED = 1 << 16  # numbers that a step works on at once
Step = tuple[str, Any, Any]  # a node; the sum of its states by class; the sum of (residue, class) by residue


def solve(scope: Scope, question: Question) -> Answer | None:
    """None where the short cut does not apply."""
    nodes = tuple(scope.nodes.values())
    if question.findings or len(nodes) > _MOST_NODES or not all(map(_plain, nodes)):
        return None
    if not any(isinstance(node, Process) and len(node.states) > 2 for node in nodes):
        return None
    paired = not all(isinstance(target, str) for target in question.targets)
    plan = _plan(nodes, frozenset(question.nodes), paired)
    if plan is None:
        return None
    shape = len(question.times), scope.setting.draws
    kept = sum(len(scope.nodes[name].states) ** (1 + paired) for name in plan)
    afford(shape[0] * shape[1] * kept / 2, "so many draws and times")
    found: dict[str, Floats] = {}
    alike: dict[Hashable, Floats] = {}
    for name, steps in plan.items():
        if steps:
            found[name] = _through(steps, found)
            continue
        if (law := _law(scope.nodes[name])) not in alike:
            chances = _root(scope, name, question, paired)
            alike[law] = np.broadcast_to(chances, (len(chances), *shape)).reshape(len(chances), -1)
        found[name] = alike[law]
    posteriors = []
    for target, name in zip(question.targets, question.nodes, strict=True):
        chances, size = found[name], len(scope.nodes[name].states)
        if not isinstance(target, str):
            holds = scope.nodes[name].mask(target)
            onset = np.outer(~holds, holds).ravel()
            chances = np.array([~onset, onset], dtype=float) @ chances
        elif paired:
            chances = chances.reshape(size, size, -1).sum(axis=1)
        posteriors.append(chances.reshape(-1, *shape).T)
    return Answer(posteriors, np.zeros(shape[::-1]))


def _plain(node: Node) -> bool:
    if type(node) is Process:
        return type(node.dynamics) is Rates and len(node.states) <= SMALL
    return len(node.states) <= SMALL and (type(node) is Gate or (type(node) is Table and not node.parents))


def _law(node: Node) -> Hashable:
    """Equal for processes that have the same distribution at every time, such as like channels."""
    if not (isinstance(node, Process) and isinstance(node.dynamics, Rates)):
        return node.name
    jumps = tuple((jump.schedule, *jump.matrix.flat) for jump in node.jumps)
    return tuple(node.states), tuple(node.initial.flat), tuple(node.dynamics.rates.items()), jumps


@lru_cache(maxsize=8)
def _plan(listed: tuple[Node, ...], targets: frozenset[str], paired: bool) -> dict[str, list[Step]] | None:
    """The steps that give each module and each target, parents first. A root has none."""
    nodes = {node.name: node for node in listed}
    independent = automata.modules(nodes)
    plan: dict[str, list[Step]] = {}
    needed = set(targets)
    for node in reversed(listed):
        if node.name in needed:
            try:
                levels = automata.levels(node.name, nodes, independent) if isinstance(node, Gate) else []
            except TooLargeError:
                return None
            plan[node.name] = [_step(level, paired) for level in levels]
            needed.update(level.node for level in levels)
    return dict(reversed(plan.items()))


def _step(level: automata.Level, paired: bool) -> Step:
    classes, successors, size = level.classes, level.successors, level.size
    count = successors.shape[1]
    if paired:
        classes = classes[:, None] * count + classes
        successors = successors[:, None, :, None] * size + successors[None, :, None, :]
        count, size = count**2, size**2
    return level.node, _summing(classes.ravel(), count), _summing(successors.ravel(), size)


def _summing(groups: Ints, count: int) -> Any:
    """The matrix that adds up rows by group."""
    if count <= 32:
        return np.eye(count)[:, groups]
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), shape=(count, len(groups)))


def _through(steps: list[Step], found: dict[str, Floats]) -> Floats:
    batch = found[steps[0][0]].shape[1]
    result = np.empty((steps[-1][2].shape[0], batch))
    width = max(_CACHED // max(merge.shape[1] for _, _, merge in steps), 16)
    for first in range(0, batch, width):
        rows = slice(first, first + width)
        residues = np.ones((1, 1))
        for name, classify, merge in steps:
            joint = residues[:, None] * (classify @ found[name][:, rows])
            residues = merge @ joint.reshape(-1, joint.shape[-1])
        result[:, rows] = residues
    return result


def _root(scope: Scope, name: str, question: Question, paired: bool) -> Floats:
    """The chances (state, time, draw) of a node without parents; either of the last two axes may be 1."""
    node = scope.nodes[name]
    if isinstance(node, Table):
        chances = scope.setting.probabilities(node.probabilities, name).T[:, None]
        same = np.eye(len(chances))[:, :, None, None] * chances
        return same.reshape(-1, *chances.shape[1:]) if paired else chances
    chain = scope.chain(name)
    return pairs(chain, question.times, question.lag) if paired else marginals(chain, question.times)
