"""A short cut of the compiled engine, for logic over independent multi-state processes without evidence.

Distributions are pushed up through the modules, each on a small decision diagram. Nothing is
subtracted, so small probabilities keep their digits. For onsets, a node's state is the pair of its
states at the time and a lag later. Arrays have the axes (state, batch), the batch being (time, draw).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np

from bndra.arrays import Floats, Ints
from bndra.errors import TooLargeError
from bndra.inference import automata
from bndra.inference.question import Answer, Question
from bndra.network.chain import Chain, afford, occasions
from bndra.network.markov import SMALL, Operator, apply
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
        pairs = np.eye(len(chances))[:, :, None, None] * chances
        return pairs.reshape(-1, *chances.shape[1:]) if paired else chances
    chain = scope.chain(name)
    chances = _marginals(chain, question.times)
    return _pairs(chain, chances, question.times, question.lag) if paired else chances


def _marginals(chain: Chain, times: Floats) -> Floats:
    """Each time is reached from the last jump before it, so that equal periods share their matrices."""
    jumps = occasions([schedule for schedule, _ in chain.jumps], 0.0, times)
    anchors = np.array([0.0, *(time for time, _ in jumps)])
    period = np.maximum(np.searchsorted(anchors, times) - 1, 0)
    operators = chain.motion.between(np.append(anchors[period], anchors[:-1]), np.append(times, anchors[1:]))
    vectors = [chain.initial[:, None]]
    for operator, (_, index) in zip(operators[len(times) :], jumps, strict=True):
        vectors.append(apply(apply(vectors[-1], operator), chain.jumps[index][1]))
    starts = np.stack(np.broadcast_arrays(*vectors))[:, :, 0].transpose(2, 0, 1).copy()
    sharing = defaultdict(list)
    for row, operator in enumerate(operators[: len(times)]):
        sharing[id(operator)].append(row)
    chances = np.empty((chain.size, len(times), max(starts.shape[2], len(np.asarray(operators[0])))))
    for rows in sharing.values():
        chances[:, rows] = np.einsum("itd,ijd->jtd", starts[:, period[rows]], _draws_last(operators[rows[0]]))
    return chances


def _draws_last(matrices: Operator) -> Floats:
    return np.asarray(matrices).transpose(1, 2, 0).copy()


def _pairs(chain: Chain, chances: Floats, times: Floats, lag: float) -> Floats:
    """The joint chances of the states at each time and a lag later."""
    ends = times + lag
    jumps = [time for time, _ in occasions([x for x, _ in chain.jumps], 0.0, np.append(times, ends[-1]))]
    crossing = np.flatnonzero(np.searchsorted(jumps, times) < np.searchsorted(jumps, ends)).tolist()
    usual = chain.motion.between(np.zeros(1), np.array([lag]))[0]
    matrices = [np.asarray(x) for x in (usual, *(chain.matrix(times[i], ends[i]) for i in crossing))]
    draws = max(chances.shape[2], *map(len, matrices))
    pairs = np.empty((chain.size, chain.size, len(times), draws))
    for rows, matrix in zip([slice(None), *(slice(i, i + 1) for i in crossing)], matrices, strict=True):
        np.multiply(chances[:, None, rows], _draws_last(matrix)[:, :, None], out=pairs[:, :, rows])
    return pairs.reshape(-1, len(times), draws)
