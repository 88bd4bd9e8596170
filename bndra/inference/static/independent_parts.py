"""Gates that read one variable from each of several independent parts need only their marginals.

Solving the tables first, and such gates after, keeps a gate in each slice from tying together chains
that are otherwise apart.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bndra.inference.static.circuit import Solution, cone, members, node_of
from bndra.inference.static.problem import Member, Problem, Signal
from bndra.support import graphs

_STATES = 64


class IndependentParts:
    """`asked` are the nodes to solve first. It adds one to the problem for each state that the gates read."""

    def __init__(self, problem: Problem, wanted: list[int], nodes: list[int]) -> None:
        self.problem = problem
        self._choices = {variable: problem.choice(variable) for variable in members(problem, nodes)}
        self._gates = sorted({x for x in nodes if not isinstance(problem.nodes[x], Member)} & set(wanted))
        states = {node_of(signal) for choice in self._choices.values() for signal in choice}
        self.asked = sorted((set(wanted).difference(self._gates) | states) - {0})

    @classmethod
    def of(cls, problem: Problem, wanted: list[int]) -> IndependentParts | None:
        """None if no wanted gate is of that kind."""
        variables = problem.variables
        if not any(variable.parents for variable in variables):
            return None

        def read(signals: Iterable[Signal]) -> list[int]:
            return list(members(problem, cone(problem, signals, parents=False)))

        gates = [node for node in wanted if not isinstance(problem.nodes[node], Member)]
        inputs = [getattr(problem.nodes[x], "inputs", ()) for x in cone(problem, gates, parents=False)]
        tops = set(gates).difference(node_of(signal) for signals in inputs for signal in signals)
        if len(tops) < 2:
            return None
        links = [read(choice) for choice, _ in problem.findings]
        links += [[i, *read(x for choice in v.parents for x in choice)] for i, v in enumerate(variables)]
        part = graphs.components(map(str, link) for link in links)

        def across(top: int) -> bool:
            found = read([top])
            small = all(variables[x].table.shape[-1] <= _STATES for x in found)
            return small and len({part[str(x)] for x in found}) == len(found) > 1

        nodes = cone(problem, filter(across, tops), parents=False)
        return cls(problem, wanted, nodes) if nodes else None

    def upper(self, lower: Solution) -> tuple[Problem, list[int]]:
        """The gates, over independent variables with the posteriors of the first stage."""
        variables = list(self.problem.variables)
        for index, choice in self._choices.items():
            columns = np.broadcast_arrays(*(np.atleast_1d(lower.of(signal)[1]) for signal in choice))
            variables[index] = replace(variables[index], table=np.array(columns).T, parents=())
        return replace(self.problem, variables=variables, findings=[]), self._gates

    @staticmethod
    def joined(lower: Solution, upper: Solution) -> Solution:
        possible = lower.of(0)[1]
        chances = {node: (false * possible, true * possible) for node, (false, true) in upper.chances.items()}
        return Solution(lower.chances | chances, lower.log_evidence)
