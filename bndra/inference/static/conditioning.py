"""Cutset conditioning: solve with one node false, then true, and mix by total probability."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from bndra.inference.static.circuit import Chances, Solution, cone, mapped, node_of, observed
from bndra.inference.static.problem import FALSE, TRUE, Member, Problem, Signal, Threshold


def pivot(problem: Problem, cell_shares: Mapping[int, float]) -> int | None:
    """A node that is in the largest tables and that many others read; None if there is none."""
    reads = [node.inputs for node in problem.nodes if not isinstance(node, Member)]
    reads += [tuple(set(map(node_of, choice))) for x in problem.variables for choice in x.parents]
    readers = Counter(node_of(signal) for signals in reads for signal in signals)
    scores = {node: share**2 * readers[node] for node, share in cell_shares.items() if readers[node]}
    return max(scores, key=scores.__getitem__, default=None)


def given(problem: Problem, wanted: Sequence[int], signal: Signal) -> tuple[Problem, dict[int, Signal]]:
    """The problem with the finding that a signal is true, and what the wanted nodes have become."""
    known: dict[int, Signal] = {}
    pending, ends = [signal], dict[Signal, None]()
    while pending:
        true = pending.pop()
        index, value = node_of(true), TRUE if true >= 0 else FALSE
        node = problem.nodes[index]
        if index in known:
            if known[index] != value:
                ends[FALSE] = None
        elif isinstance(node, Threshold) and node.k == (len(node.inputs) if true >= 0 else 1):
            pending += [x if true >= 0 else ~x for x in node.inputs]
        else:
            ends[true] = None
        known[index] = value
    new, signals, defined = Problem(problem.batch), {0: TRUE}, {0: TRUE}
    variables: dict[int, int] = {}
    for index in cone(problem, [*wanted, *observed(problem), signal]):
        node = problem.nodes[index]
        if isinstance(node, Member):
            if node.variable not in variables:
                old = problem.variables[node.variable]
                parents = [mapped(choice, signals) for choice in old.parents]
                variables[node.variable] = new.variable(old.name, old.table, parents)
            defined[index] = new.member(variables[node.variable], node.states)
        else:
            defined[index] = new.gate(node, mapped(node.inputs, signals))
        signals[index] = known.get(index, defined[index])
    new.findings = [(mapped(choice, signals), likelihood) for choice, likelihood in problem.findings]
    new.findings += [((~x, x), np.array([[0.0, 1.0]])) for x in mapped(ends, defined)]
    return new, {node: signals[node] for node in wanted}


def mixed(first: Solution, second: Solution) -> Solution:
    """The solution of a problem, from those of its two cases."""
    total = np.logaddexp(first.log_evidence, second.log_evidence)
    one, other = (np.exp(x.log_evidence - np.where(total == -np.inf, 0, total)) for x in (first, second))
    chances: dict[int, Chances] = {}
    for node, (false, true) in first.chances.items():
        no, yes = second.chances[node]
        chances[node] = one * false + other * no, one * true + other * yes
    return Solution(chances, total)
