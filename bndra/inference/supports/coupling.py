"""The slices of a plant, in which a train's variable may have the supports that it feels for parents."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bndra.inference.question import Question
from bndra.inference.static.problem import Choice, Marginals, Problem
from bndra.inference.supports.cutset import by_cases
from bndra.inference.supports.modules import with_modules
from bndra.inference.supports.plant import PlantScope
from bndra.inference.temporal import critical
from bndra.inference.temporal.reduction import Slices
from bndra.network.logic import Is
from bndra.network.nodes import Node
from bndra.support.arrays import Floats


class CoupledSlices(Slices):
    """A support that fails moves all its trains in the same instant, which a frequency must count."""

    scope: PlantScope

    def __init__(self, scope: PlantScope, question: Question) -> None:
        super().__init__(scope, question)
        self._order.update(dict.fromkeys(scope.supports, -1))
        for name, node in scope.nodes.items() if question.causes and question.through != "steps" else ():
            if name in scope.felt or not self.changing.isdisjoint(node.parents):
                self.changing.add(name)

    def solved(self, problem: Problem, targets: Sequence[Choice]) -> Marginals:
        if not self.question.causes:
            return super().solved(problem, targets)
        return by_cases(*critical.merged(with_modules(problem, targets), targets), super().solved)

    def _inputs(self, node: Node, time: float) -> list[tuple[str, float]]:
        felt = self.scope.trains.get(node.name, ()) if time in (self.now, self.next) else ()
        return [*super()._inputs(node, time), *((support, time) for support in felt)]

    def _choices(self, literals: Sequence[Is], time: float) -> list[Choice]:
        return [(~signal, signal) for signal in (self.signal(literal, time) for literal in literals)]


def conditional(joint: Floats) -> Floats:
    """Chances over the last axis, given the others. What cannot happen leads to the first state."""
    total = joint.sum(axis=-1, keepdims=True)
    table = joint / (total + (total == 0))
    table[..., :1] += total == 0
    return np.asarray(table)
