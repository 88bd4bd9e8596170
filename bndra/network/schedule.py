"""The times at which something is done."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bndra.errors import InputError
from bndra.support import limits
from bndra.support.arrays import Floats

SAME_TIME = 1e-12
"""Times this close, relatively, are one: 3 x 0.1 must not fall after 0.3."""


def snap(times: Floats, anchors: Floats) -> Floats:
    """With each time that misses one of some rising anchors only by rounding moved onto it."""
    near = np.append(anchors, np.inf)[np.searchsorted(anchors, times * (1 - SAME_TIME))]
    return np.where(near <= times * (1 + SAME_TIME), near, times)


@dataclass(frozen=True)
class Schedule:
    """`offset + every`, `offset + 2 * every`, ...; or else the times in `at`, each plus `offset`."""

    every: float | None = None
    offset: float = 0.0
    at: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        at = tuple(self.at) if isinstance(self.at, Iterable) else (self.at,)
        if not all(isinstance(time, float | numbers.Real) for time in (self.every or 0.0, self.offset, *at)):
            raise InputError(
                "the times of a schedule must be bare numbers", "Use the network's unit of time."
            )
        object.__setattr__(self, "at", tuple(sorted(at)))
        if self.every is not None and not (0 < self.every < math.inf and not self.at):
            raise InputError("a schedule needs either a period above 0 or a list of times")
        if not all(time + self.offset >= 0 for time in self.at or (self.every or 0,)):
            raise InputError("a schedule cannot begin before time 0")

    def before(self, horizon: float) -> Floats:
        """The occasions before a time. What is done at that very time is not yet seen."""
        if self.every is None:
            times = np.array(self.at, dtype=float) + self.offset
        else:
            count = (horizon - self.offset) / self.every
            limits.check(count, limits.ACTIONS, "occasions of one action")
            times = self.offset + self.every * np.arange(1.0, max(count, 0) + 2)
        return np.asarray(times[times < horizon * (1 - SAME_TIME)])

    def delayed(self, delay: float) -> Schedule:
        return Schedule(self.every, self.offset + delay, self.at)
