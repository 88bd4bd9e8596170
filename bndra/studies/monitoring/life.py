"""Remaining life if nothing is done: the time to absorption of a discrete Markov chain, in whole steps.

Quantiles come from repeated squaring of the transition matrix, and the mean from (I - Q)^-1, where Q
holds the moves among working states.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bndra.support.arrays import Bools, Floats

_DOUBLINGS = 50  # a life past 2 ** 50 steps counts as endless


@dataclass(frozen=True, eq=False)
class Prognosis:
    """`belief` (draw, state) and `transition` (draw or 1, from, to), with `weights` over the draws.

    `squares` keeps the transition over 1, 2, 4, ... steps, and may be shared among beliefs.
    """

    belief: Floats
    transition: Floats
    weights: Floats
    failed: Bools
    squares: list[Floats] = field(default_factory=list)

    @cached_property
    def _absorbing(self) -> Floats:
        """Life ends at the first failure, whatever repair may follow."""
        return np.where(self.failed[:, None], np.eye(len(self.failed)), self.transition)

    def _ahead(self, belief: Floats, power: int) -> Floats:
        """After 2 ** power steps."""
        while len(squares := self.squares) <= power:
            square = squares[-1] @ squares[-1] if squares else self._absorbing
            squares.append(square / square.sum(axis=2, keepdims=True))  # or rounding would double too
        matrix = squares[power]
        return np.asarray(belief @ matrix[0] if len(matrix) == 1 else np.einsum("di,dij->dj", belief, matrix))

    def failed_within(self, steps: int) -> float:
        belief = self.belief
        for power in (x for x in range(steps.bit_length()) if steps >> x & 1):
            belief = self._ahead(belief, power)
        return min(float(self.weights @ belief @ self.failed), 1.0)

    def _first(self, reached: Callable[[Floats], Bools]) -> Floats:
        """The fewest steps after which the chance (draw) of having failed meets a test, by bisection."""
        belief, steps = self.belief, np.zeros(len(self.belief))
        enough = (x for x in range(_DOUBLINGS) if reached(self._ahead(belief, x) @ self.failed).all())
        for power in reversed(range(next(enough, _DOUBLINGS))):
            ahead = self._ahead(belief, power)
            short = ~reached(ahead @ self.failed)
            belief, steps = np.where(short[:, None], ahead, belief), steps + short * 2.0**power
        steps = np.where(steps + 1 < 2.0**_DOUBLINGS, steps + 1, np.inf)
        return np.where(reached(self.belief @ self.failed), 0.0, steps)

    def steps_past(self, chance: float) -> float:
        """When the chance of having failed, over all draws, first exceeds a level."""
        return float(self._first(lambda failed: np.full(len(failed), self.weights @ failed > chance))[0])

    def steps_past_by_draw(self, chance: float) -> Floats:
        return self._first(lambda failed: failed > chance)

    def mean_steps(self) -> float:
        """For one draw: the sum over n of the chance of surviving n steps."""
        matrix, working = self._absorbing[0], ~self.failed
        reach = np.linalg.matrix_power((matrix > 0) | np.eye(len(matrix), dtype=bool), len(matrix))
        visited = working & reach[self.belief[0] > 0].any(axis=0)
        if not reach[visited][:, self.failed].any(axis=1).all():
            return np.inf
        moves = matrix - np.diag(matrix.diagonal())
        leaving = (np.diag(moves.sum(axis=1)) - moves)[np.ix_(visited, visited)]  # I - Q, with no 1 - x
        return float(self.belief[0, visited] @ np.linalg.solve(leaving, np.ones(visited.sum())))

    def costs(self, steps: int, renewal: float, failure: float, confusion: Floats | None) -> dict[str, float]:
        """Expected costs over some steps: of running on, of renewing, and of the better for each finding."""
        risk = np.linalg.matrix_power(self._absorbing, steps) @ self.failed
        choices = np.stack(np.broadcast_arrays(failure * risk, renewal + failure * risk[:, :1]))
        by_state = (choices * self.weights[:, None] * self.belief).sum(axis=1)
        blind = by_state.sum(axis=1)
        costs = {"cost_if_left": float(blind[0]), "cost_if_renewed": float(blind[1])}
        if confusion is not None:
            informed = by_state @ confusion
            costs["cost_if_inspected"] = float(informed.min(axis=0).sum())
            costs["value_of_inspection"] = float((informed[blind.argmin()] - informed.min(axis=0)).sum())
        return costs
