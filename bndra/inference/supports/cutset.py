"""Cutset conditioning (Pearl 1988) on the supports: given their states, the trains are independent again.

Each joint state that can occur becomes a row of the batch, and the rows are averaged afterwards. For a
frequency that is far cheaper than elimination, which would carry every support now and in the next instant.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bndra.inference.static.circuit import node_of
from bndra.inference.static.problem import Choice, Marginals, Member, Problem, Signal, Variable
from bndra.network.chain import INSTANT, afford
from bndra.support.arrays import Bools, Floats, Ints

_CASES = 1024  # for each row
_PAIRED = 256  # states
Solve = Callable[[Problem, Sequence[Choice]], Marginals]


def by_cases(problem: Problem, targets: Sequence[Choice], solve: Solve) -> Marginals:
    cases = _Cases(problem)
    for index in sorted(cases.cutset):
        weights = cases.weight[:, None] * cases.given(problem.variables[index]).table
        row, state = np.nonzero(weights > INSTANT**1.5)  # less is two transitions at once
        if len(row) > _CASES * problem.batch:
            return solve(problem, targets)
        afford(len(row) * len(problem.variables) / 2, "so many draws and times")
        cases.row, cases.weight = cases.row[row], weights[row, state]
        cases.states = {other: x[row] for other, x in cases.states.items()} | {index: state}
    variables = [
        Variable(x.name, np.eye(x.table.shape[-1])[cases.states[index]])
        if index in cases.cutset
        else cases.given(x)
        for index, x in enumerate(problem.variables)
    ]
    findings = [(choice, cases.spread(table)) for choice, table in problem.findings]
    found = solve(_paired(Problem(len(cases.row), variables, list(problem.nodes), findings)), targets)
    starts = np.flatnonzero(np.diff(cases.row, prepend=-1))
    logs = np.log(cases.weight) + found.log_evidence
    peak = np.maximum(np.maximum.reduceat(logs, starts), -1e300)
    weights = np.exp(logs - peak[cases.row])
    total = np.add.reduceat(weights, starts)
    weights = (weights / (total + (total == 0))[cases.row])[:, None]
    return Marginals([np.add.reduceat(weights * x, starts) for x in found.posteriors], peak + np.log(total))


def _read(problem: Problem, choices: Sequence[Choice]) -> set[int]:
    """The variables that some choices read directly; -1 stands for logic in between."""
    nodes = (problem.nodes[index] for choice in choices for x in choice if (index := node_of(x)))
    return {node.variable if isinstance(node, Member) else -1 for node in nodes}


def _holds(problem: Problem, signal: Signal) -> Bools:
    """In which states of its variable a signal is true."""
    node = problem.nodes[node_of(signal)]
    assert isinstance(node, Member)
    return np.isin(np.arange(problem.variables[node.variable].table.shape[-1]), list(node.states)) ^ (
        signal < 0
    )


class _Cases:
    """The rows so far: the `row` of the problem that each comes from, and the states of the cutset in it."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.row, self.weight = problem, np.arange(problem.batch), np.ones(problem.batch)
        self.states: dict[int, Ints] = {}
        parents = [_read(problem, x.parents) for x in problem.variables]
        children = Counter(x for own in parents for x in own)
        shared = {index for index, count in children.items() if count > 1}
        for index in reversed(range(len(parents))):
            shared |= parents[index] if index in shared else set()
        self.cutset: set[int] = set()
        for index in sorted(shared - {-1}):
            if parents[index] <= self.cutset:
                self.cutset.add(index)

    def spread(self, table: Floats) -> Floats:
        return table if len(table) == 1 else table[self.row]

    def given(self, variable: Variable) -> Variable:
        """With its parents in the cutset taken out."""
        known = [i for i, x in enumerate(variable.parents) if _read(self.problem, [x]) <= self.states.keys()]
        if not known:
            return replace(variable, table=self.spread(variable.table))
        table = np.moveaxis(variable.table, np.add(known, 1).tolist(), range(1, len(known) + 1))
        place = [self.row * (len(table) > 1), *(self._chosen(variable.parents[i]) for i in known)]
        return Variable(
            variable.name,
            table[tuple(place)],
            tuple(x for i, x in enumerate(variable.parents) if i not in known),
        )

    def _chosen(self, choice: Choice) -> Ints | int:
        if not (read := _read(self.problem, [choice])):
            return choice.index(0)
        states = sum(i * _holds(self.problem, x) for i, x in enumerate(choice) if node_of(x))
        return np.asarray(states)[self.states[read.pop()]]


def _paired(problem: Problem) -> Problem:
    """With a train now and its only child, the train in the next instant, made one variable."""
    children = Counter(x for variable in problem.variables for x in _read(problem, variable.parents))
    moved: dict[int, tuple[int, Ints]] = {}  # the new variable, and the old state in each of its states
    variables = list(problem.variables)
    for index, child in enumerate(problem.variables):
        read = _read(problem, child.parents)
        if len(child.parents) != 1 or len(read) != 1 or (first := read.pop()) < 0:
            continue
        parent, size = problem.variables[first], child.table.shape[-1]
        if children[first] == 1 and not parent.parents and parent.table.shape[-1] * size <= _PAIRED:
            chosen = sum(i * _holds(problem, x) for i, x in enumerate(child.parents[0]) if node_of(x))
            joint = parent.table[:, :, None] * child.table[:, chosen]
            variables[first] = Variable(parent.name, joint.reshape(len(joint), -1))
            before, after = np.divmod(np.arange(joint[0].size), size)
            moved |= {first: (first, before), index: (first, after)}

    def rewritten(node: Member) -> Member:
        variable, states = moved[node.variable]
        return Member(variable, frozenset(np.flatnonzero(np.isin(states, list(node.states))).tolist()))

    nodes = [rewritten(x) if isinstance(x, Member) and x.variable in moved else x for x in problem.nodes]
    return replace(problem, variables=variables, nodes=nodes)
