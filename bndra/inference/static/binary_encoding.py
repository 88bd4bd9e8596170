"""A problem as Boolean logic over bits: independent two-state variables, which a BDD can hold."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Literal, TypeAlias

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.static.circuit import cone, lump, mapped, members, node_of, observed
from bndra.inference.static.problem import FALSE, TRUE, Choice, Member, Problem, Signal
from bndra.support.arrays import Floats

Rule: TypeAlias = Literal["largest", "smallest", "known"]
_RERANKED = 100  # a wider gate keeps the first ranking of its inputs
_MOST = 10_000  # oxidd recurses once for each level, on the machine's stack


class BinaryEncoding:
    """`problem` has no findings: the signal `evidence` is true with their probability.

    With `combine` as `np.maximum`, the weights multiply to a state's probability over the likeliest one's.
    """

    def __init__(self, source: Problem, wanted: Sequence[int], combine: np.ufunc = np.add) -> None:
        self.problem, self._combine = Problem(source.batch), combine
        self._families: dict[int, list[int]] = {}  # by bit: those of one variable, in all its slices
        signals, families = {0: TRUE}, dict[int, list[int]]()
        nodes = cone(source, [*wanted, *observed(source)])
        sets = members(source, nodes)

        def family(choices: Sequence[Choice]) -> list[int]:
            read = [source.nodes[node_of(x)] for x in choices[-1] if node_of(x)] if choices else []
            return families[read[0].variable] if read and isinstance(read[0], Member) else []

        for index in nodes:
            node = source.nodes[index]
            if not isinstance(node, Member):
                signals[index] = self.problem.gate(node, mapped(node.inputs, signals))
            elif index not in signals:
                variable = source.variables[node.variable]
                table, lumped = lump(variable.table, sets[node.variable])
                families[node.variable] = family(variable.parents)
                parents = [mapped(choice, signals) for choice in variable.parents]
                states = self._states(table, parents, families[node.variable])
                for member, chosen in lumped.items():
                    signals[member] = self.problem.at_least(1, [states[x] for x in chosen])
        findings = []
        for choice, likelihood in source.findings:
            seen = [self._bit(1 - x, x, family([choice])) for x in likelihood.T]
            findings.append(self._any_pair(mapped(choice, signals), seen))
        self.evidence = self.problem.at_least(len(findings), findings)
        self.signals = {node: signals[node] for node in wanted}

    def _any_pair(self, first: Sequence[Signal], second: Sequence[Signal]) -> Signal:
        return self.problem.at_least(
            1, [self.problem.at_least(2, x) for x in zip(first, second, strict=True)]
        )

    def _bit(self, false: Floats, true: Floats, family: list[int]) -> Signal:
        if not true.any() or not false.any():
            return TRUE if true.any() else FALSE
        if len(self.problem.variables) >= _MOST:
            raise TooLargeError(f"a BDD would have over {_MOST:,} levels")
        total = self._combine(false, true)
        table = np.array([false + (total == 0), true]) / (total + (total == 0))
        signal = self.problem.member(self.problem.variable("a bit", table.T), (1,))
        family.append(signal)
        self._families[signal] = family
        return signal

    def _states(self, table: Floats, parents: list[Choice], family: list[int]) -> list[Signal]:
        """In each row of the table, bit i decides between state i and the later ones."""
        if math.prod(table.shape[1:]) > 10 * _MOST:
            raise TooLargeError("a table is too large for a BDD")
        if parents and self._combine is not np.add:
            raise TooLargeError("a BDD cannot give the likeliest state of a table with parents")
        rows = []
        for row in table.reshape(len(table), -1, table.shape[-1]).transpose(1, 2, 0):
            later = self._combine.accumulate(row[::-1])[::-1]
            states, passed = [], TRUE
            for state in range(len(row) - 1):
                bit = self._bit(later[state + 1], row[state], family)
                states.append(self.problem.at_least(2, (passed, bit)))
                passed = self.problem.at_least(2, (passed, ~bit))
            rows.append([*states, passed])
        active = [self.problem.at_least(len(parents), signals) for signals in product(*parents)]
        return [self._any_pair(active, column) for column in zip(*rows, strict=True)]

    def order(self, roots: Sequence[Signal], rule: Rule) -> list[int]:
        """All the bits, as a depth-first walk meets them and each with its family.

        The rule says which input comes first: `known` is the one with the least share of new bits.
        """
        nodes, below = self.problem.nodes, {0: 0}
        for index in cone(self.problem, roots):
            node, below[index] = nodes[index], 0
            if isinstance(node, Member):
                below[index] = 1 << node.variable
            else:
                for signal in node.inputs:
                    below[index] |= below[node_of(signal)]
        order: dict[int, None] = {}
        left = (1 << len(self.problem.variables)) - 1

        def ranked(signals: Iterable[Signal]) -> list[int]:
            """Those with new bits, the first choice last."""
            found = [x for x in map(node_of, signals) if below[x] & left]
            found.sort(key=lambda x: below[x].bit_count(), reverse=rule == "smallest")
            if rule == "known":
                found.sort(key=lambda x: -(below[x] & left).bit_count() / below[x].bit_count())
            return found

        trail = [ranked(reversed(roots))]
        while trail:
            if len(trail[-1]) < _RERANKED:
                trail[-1] = ranked(trail[-1])
            if not trail[-1]:
                trail.pop()
            elif below[index := trail[-1].pop()] & left:
                if isinstance(node := nodes[index], Member):
                    for bit in self._families[index]:
                        order[bit] = None
                        left &= ~below.get(bit, 0)
                else:
                    trail.append(ranked(reversed(node.inputs)))
        return list(order | dict.fromkeys(self._families))
