"""Filtering at many times in a network whose processes depend on one another: the frontier algorithm.

The frontier is the nodes so far that a later slice reads (Zweig 1996, Murphy 2002). Its joint
probability with the records is carried from slice to slice, so the cost is linear in their number.
It is kept as logarithms, since a state that a long record all but rules out may yet come back.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.question import Answer, Question
from bndra.network.network import Network
from bndra.network.scope import Scope
from bndra.network.tabulate import tabulate
from bndra.network.unroll import Unrolling
from bndra.support import graphs, limits
from bndra.support.arrays import Floats
from bndra.support.progress import watched

_FEW_TIMES = 8  # up to here, each time may as well be a problem of its own
_BAND = 300.0  # logarithms within so much of one another are exponentiated together
Factor = tuple[Sequence[str], Floats]


def solve(scope: Scope, question: Question) -> Answer | None:
    """None where the method does not apply, or the frontier is too wide."""
    plain = scope.batch.draws == 1 and all(isinstance(target, str) for target in question.targets)
    filtered = question.findings and not any(series.hindsight for series in question.findings)
    if not (scope.driven and plain and filtered and len(question.times) > _FEW_TIMES):
        return None
    try:
        return _filter(scope, question)
    except TooLargeError:
        return None


def _filter(scope: Scope, question: Question) -> Answer:
    records: dict[float, list[tuple[str, Floats]]] = defaultdict(list)
    for series in (x.known_at(question.times[-1]) for x in question.findings):
        for time, row in zip(series.times.tolist(), series.log_likelihood, strict=True):
            records[time].append((series.node, row))
    asked = set(question.times.tolist())
    unrolling = Unrolling(scope, [*asked, *records])
    nodes = tabulate(Network(unrolling.nodes())).nodes
    waiting = Counter(parent for node in nodes.values() for parent in node.parents)  # children not yet added
    waiting.update(name for name in (*question.nodes, *question.observed) if name not in unrolling.dynamic)
    added: set[str] = set()
    frontier: Factor = (), np.zeros(())
    posteriors: list[list[Floats]] = [[] for _ in question.nodes]
    log_evidence, scale = [], 0.0
    cause = "processes that depend on one another are followed slice by slice"
    for time in watched(sorted({*unrolling.times, *asked, *records}), "slices", cause):
        now = [name for name in (unrolling.name(x, time) for x in scope.nodes) if name not in added]
        new = sorted(graphs.reach(now, lambda name: [x for x in nodes[name].parents if x not in added]))
        added.update(new)
        waiting.subtract(parent for name in new for parent in nodes[name].parents)
        factors: list[Factor] = [((*nodes[x].parents, x), vars(nodes[x])["probabilities"]) for x in new]
        for name, row in records.get(time, ()):
            scale += (peak := max(row.max(), -1e300))
            factors.append(([unrolling.name(name, time)], np.exp(row - peak)))
        if time in asked:
            for found, name in zip(posteriors, question.nodes, strict=True):
                logs = _contract(frontier, factors, [unrolling.name(name, time)])
                total = np.logaddexp.reduce(logs)
                found.append(np.exp(logs - max(total, -1e300)))
            log_evidence.append(total + scale)
        kept = [name for name in (*frontier[0], *new) if waiting[name]]
        logs = _contract(frontier, factors, kept)
        scale += (peak := max(logs.max(), -1e300))
        frontier = kept, logs - peak
    return Answer([np.array([found]) for found in posteriors], np.array([log_evidence]))


def _contract(frontier: Factor, factors: Sequence[Factor], kept: Sequence[str]) -> Floats:
    """The logarithm of the product of the frontier and some factors, summed over all but the `kept` nodes."""
    axes: dict[str, int] = {}
    terms = tuple(tuple(axes.setdefault(x, len(axes)) for x in names) for names, _ in (frontier, *factors))
    tables, left = [table for _, table in factors], frontier[1]
    contraction = _planned(terms, tuple(axes[x] for x in kept), (left.shape, *(x.shape for x in tables)))
    total = None
    while total is None or left.max() > -math.inf:
        peak = max(left.max(), -1e300)
        band = left > peak - _BAND
        logs = np.log(contraction(np.exp(left - peak) * band, *tables)) + peak
        total, left = logs if total is None else np.logaddexp(total, logs), np.where(band, -np.inf, left)
    return np.asarray(total)


@lru_cache(256)
def _planned(
    terms: tuple[tuple[int, ...], ...], kept: tuple[int, ...], shapes: tuple[tuple[int, ...], ...]
) -> Callable[..., Floats]:
    """Slices are alike, so a few orders of contraction serve them all."""
    from opt_einsum import contract_expression, contract_path, get_symbol

    *inputs, output = ("".join(map(get_symbol, term)) for term in (*terms, kept))
    equation = f"{','.join(inputs)}->{output}"
    path, cost = contract_path(equation, *shapes, shapes=True, optimize="greedy")
    if cost.largest_intermediate > limits.CELLS / 8:
        raise TooLargeError("the frontier is too wide")
    contraction: Callable[..., Floats] = contract_expression(equation, *shapes, optimize=path)
    return contraction
