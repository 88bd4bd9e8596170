"""Leaving out the queues that are too long to matter.

Unlike components queue in n! orders. So the states are listed for at most L of them failed at once,
and L is raised until what lies beyond is negligible or the states are too many. With p(k) the chance
of k failures and r = p(L) / p(L - 1), the bound is twice the geometric tail p(L) r / (1 - r). The true
ratios fall as fewer components are left to fail.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bndra.converters.dft.rules import Rules
from bndra.converters.dft.states import Space, space
from bndra.network.long_run import FOR_EVER, settled
from bndra.network.schedule import Schedule
from bndra.support import limits
from bndra.support.arrays import Floats
from bndra.support.notes import Truncation

_WHOLE = 30_000  # up to so many states, every queue is listed
_NEGLIGIBLE, _TOLERABLE = 1e-6, 0.05  # of the chance of what is observed


def listed(
    rules: Rules, numbers: Floats, schedules: Sequence[Schedule], end: float
) -> tuple[Space | None, Truncation | None]:
    """The states that serve until an end, or None if they are too many; and what is left out."""
    if not (rules.workshop and rules.workshop.queued):
        return space(rules, None), None
    if whole := space(rules, _WHOLE):
        return whole, None
    return _deepened(rules, numbers.tobytes(), len(numbers), tuple(schedules), end)


@lru_cache(maxsize=8)  # a study asks for one chain many times
def _deepened(
    rules: Rules, table: bytes, draws: int, schedules: tuple[Schedule, ...], end: float
) -> tuple[Space | None, Truncation | None]:
    assert rules.workshop
    numbers, sizes = np.frombuffer(table).reshape(draws, -1), [1]
    best: tuple[Space | None, Truncation | None] = None, None
    for longest in range(2, len(rules.workshop.queued)):
        if (found := space(rules._replace(workshop=rules.workshop._replace(longest=longest)), None)) is None:
            return best
        chances, down = _chances(found, numbers, schedules, end), found.down[: len(rules.observed)]
        shorter, full = found.down[-2:] @ chances
        ratio = np.minimum(full / np.maximum(shorter, 1e-300), 0.99)
        bound = float((2 * full * ratio / (1 - ratio)).max())
        if bound <= _TOLERABLE * (down @ chances).max(axis=1).min(initial=1.0):
            best = found, Truncation.of(longest, bound)
            # Logic outside the block may need all that is observed to be down at once.
            if bound <= _NEGLIGIBLE * (down.all(axis=0) @ chances).max():
                return best
        sizes.append(found.size)
        if len(sizes) > 2 and 0.7 * sizes[-1] ** 2 / sizes[-2] > limits.BLOCK_STATES:
            return best
    return (whole, None) if (whole := space(rules, None)) else best


def _chances(found: Space, numbers: Floats, schedules: Sequence[Schedule], end: float) -> Floats:
    """By (state, time), over all draws: at the end, and before the last occasion of each action."""
    chain = found.chain(numbers, schedules, "a repair queue")
    if end >= FOR_EVER:
        return np.asarray(settled(chain).mean(axis=0)[:, None])
    times = np.unique([end, *(time for x in schedules for time in x.before(end)[-1:])])
    return np.asarray(chain.at(times).mean(axis=0).T)
