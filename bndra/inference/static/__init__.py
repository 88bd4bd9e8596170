"""Exact answers to a static problem."""

from collections.abc import Sequence

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.problem import Choice, Marginals, Problem
from bndra.inference.static.circuit import node_of
from bndra.inference.static.elimination import Elimination


def solve(problem: Problem, targets: Sequence[Choice]) -> Marginals:
    """The posterior of each target. Raises TooLargeError before it would pass the budget."""
    plan = Elimination(problem, sorted({node_of(x) for target in targets for x in target} - {0}))
    if plan.cost == np.inf:
        if len(targets) < 2:
            raise TooLargeError("the network has too many joint states")
        parts = [solve(problem, [target]) for target in targets]
        return Marginals([part.posteriors[0] for part in parts], parts[0].log_evidence)
    chances, log_evidence = plan.run()
    chances[0] = np.zeros(1), np.isfinite(log_evidence) * 1.0
    columns = [[chances[node_of(x)][x >= 0] for x in target] for target in targets]
    return Marginals([np.stack(np.broadcast_arrays(*x), axis=1) for x in columns], log_evidence)
