"""Exact answers to a static problem."""

from collections.abc import Sequence

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.problem import Choice, Marginals, Member, Problem, Threshold


def solve(problem: Problem, targets: Sequence[Choice]) -> Marginals:
    """The posterior of each target, by enumeration. Raises TooLargeError before it would pass the budget."""
    shape = [variable.table.shape[-1] for variable in problem.variables]
    if np.prod(shape, dtype=float) * problem.batch > 1 << 24:
        raise TooLargeError("the network has too many joint states")
    states = np.indices(shape).reshape(len(shape), -1) if shape else np.zeros((0, 1), dtype=int)
    values: list[np.ndarray] = []

    def value(signal: int) -> np.ndarray:
        return values[signal] if signal >= 0 else ~values[~signal]

    def index(choice: Choice) -> np.ndarray:
        return np.argmax([value(signal) for signal in choice], axis=0)

    for node in problem.nodes:
        if isinstance(node, Member):
            values.append(np.isin(states[node.variable], list(node.states)))
        else:
            count = sum(map(value, node.inputs), np.zeros(states.shape[1], dtype=int))
            values.append(count >= node.k if isinstance(node, Threshold) else count % 2 == 1)
    weight = np.ones((1, states.shape[1]))
    for variable, own in zip(problem.variables, states, strict=True):
        weight = weight * variable.table[(slice(None), *map(index, variable.parents), own)]
    for choice, likelihood in problem.findings:
        weight = weight * likelihood[:, index(choice)]
    total = weight.sum(axis=1)
    weight = weight / (total + (total == 0))[:, None]
    return Marginals([weight @ np.array([value(x) for x in target]).T for target in targets], np.log(total))
