"""The times at which something is done."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bndra.errors import InputError
from bndra.support import limits, units
from bndra.support.arrays import Floats

SAME_TIME = 1e-12
"""Times this close, relatively, are one: 3 x 0.1 must not fall after 0.3."""
_SHIFT = units.Kind("a time", time_power=1)

FIRST_INSTANT = 1e-30
"""What a log has at time 0 is done by this time, since nothing can come before 0."""


def snap(times: Floats, anchors: Floats) -> Floats:
    """With each time that misses one of some rising anchors only by rounding moved onto it."""
    near = np.append(anchors, np.inf)[np.searchsorted(anchors, times * (1 - SAME_TIME))]
    return np.where(near <= times * (1 + SAME_TIME), near, times)


@dataclass(frozen=True, init=False)
class Schedule:
    """`offset + every`, `offset + 2 * every`, ...; or else the times in `at`, each plus `offset`.

    A time may carry a unit, which the network that takes the schedule converts to its own.
    """

    every: float | None
    offset: float
    at: tuple[float, ...]
    has_units = False

    def __init__(
        self,
        every: float | str | None = None,
        offset: float | str = 0.0,
        at: float | str | Iterable[float | str] = (),
    ) -> None:
        listed = tuple(at) if isinstance(at, Iterable) and not isinstance(at, str) else (at,)
        vars(self).update(every=every, offset=offset, at=listed)
        if others := [x for x in (every or 0.0, offset, *listed) if not isinstance(x, float | numbers.Real)]:
            if not all(isinstance(units.check(time, _SHIFT)[0], float) for time in others):
                raise InputError("the times of a schedule must be fixed", "Write them like 8760 or 1 yr.")
            vars(self).update(has_units=True)
            return
        vars(self).update(at=tuple(sorted(self.at)))
        if self.every is not None and not (0 < self.every < math.inf and not self.at):
            raise InputError("a schedule needs either a period above 0 or a list of times")
        if not all(time + self.offset >= 0 for time in self.at or (self.every or 0,)):
            raise InputError("a schedule cannot begin before time 0")

    def in_unit(self, time_unit: str) -> Schedule:
        offset, *at = (units.fixed(time, _SHIFT, time_unit) for time in (self.offset, *self.at))
        return Schedule(self.every and units.fixed(self.every, _SHIFT, time_unit), offset, at)

    def before(self, horizon: float) -> Floats:
        """The occasions before a time. What is done at that very time is not yet seen."""
        if self.every is None:
            times = np.array(self.at, dtype=float) + self.offset
        else:
            count = (horizon - self.offset) / self.every
            limits.check(count, limits.ACTIONS, "occasions of one action")
            times = self.offset + self.every * np.arange(1.0, max(count, 0) + 2)
        return np.asarray(times[times < horizon * (1 - SAME_TIME)])

    def since(self, start: float) -> Schedule | None:
        """The occasions from a time on, counted from it; None if there are none."""
        done = len(self.before(start))
        if self.every is not None:
            return Schedule(self.every, max(self.offset + done * self.every - start, -self.every))
        return (
            Schedule(at=[max(x + self.offset - start, 0.0) for x in self.at[done:]])
            if self.at[done:]
            else None
        )

    def delayed(self, delay: float) -> Schedule:
        return Schedule(self.every, self.offset + delay, self.at)
