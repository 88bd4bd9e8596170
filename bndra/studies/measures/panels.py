"""Gauss-Legendre panels over a span of time on which a curve may jump, and their refinement.

Each panel is also read just inside both ends. The polynomial through its Gauss points misses those
two values by about the size of whatever the points do not resolve, such as a fast repair after a
test, and that miss times the gap to the nearest point bounds the error of the integral.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from bndra.support.arrays import Bools, Floats

_GRADING = 1 / 8


@cache
def _rule(order: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Points on [0, 1] with both ends; their weights; and the maps from values at the points to
    the misses at the ends and to Legendre coefficients."""
    inner, weights = legendre.leggauss(order)
    points = np.concatenate([[-1.0], inner, [1.0]])
    ends = legendre.legvander([-1.0, 1.0], order - 1) @ np.linalg.inv(legendre.legvander(inner, order - 1))
    misses = np.column_stack([[1.0, 0.0], -ends, [0.0, 1.0]])
    series = np.linalg.inv(legendre.legvander(points, order + 1))
    return (points + 1) / 2, np.pad(weights / 2, 1), misses, series


@dataclass(frozen=True, eq=False)
class Panels:
    """Each panel runs from `origin + low` to `origin + high`, where the origin is the jump before it.

    Equal periods thus get equal offsets, and the engine forms each transition matrix once.
    A panel is last read `inset` before its end, and first read far closer still to its start.
    """

    origin: Floats
    low: Floats
    high: Floats
    order: int
    inset: float

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def width(self) -> Floats:
        return self.high - self.low

    def only(self, rows: Bools | slice) -> Panels:
        return Panels(self.origin[rows], self.low[rows], self.high[rows], self.order, self.inset)

    def times(self) -> Floats:
        """With the axes (panel, point)."""
        offsets = self.low[:, None] + self.width[:, None] * _rule(self.order)[0]
        inset = np.minimum(self.inset, self.width / 2)
        offsets = np.clip(offsets, (self.low + inset / 32)[:, None], (self.high - inset)[:, None])
        return np.asarray(self.origin[:, None] + offsets)

    def weights(self) -> Floats:
        return np.asarray(self.width[:, None] * _rule(self.order)[1])

    def errors(self, values: Floats, noise: Floats) -> Floats:
        """The error (panel, end, measure) of the integral, from values (panel, point, measure).

        What the values' own `noise` can explain is not counted: no refinement would remove it.
        """
        points, _, misses, _ = _rule(self.order)
        miss = np.maximum(abs(misses @ values) - abs(misses) @ noise, 0)
        return np.asarray(miss * (self.width * points[1])[:, None, None])

    def split(self, errors: Floats) -> Panels:
        """Each panel in two, graded towards the end whose error (panel, end) is much the greater."""
        first, last = errors.T
        share = np.where(first > 2 * last, _GRADING, np.where(last > 2 * first, 1 - _GRADING, 0.5))
        cut = self.low + share * self.width
        lows, highs = np.column_stack([self.low, cut]), np.column_stack([cut, self.high])
        return Panels(np.repeat(self.origin, 2), lows.ravel(), highs.ravel(), self.order, self.inset)

    def summit(self, values: Floats) -> tuple[float, float]:
        """The height and time of the highest point between the readings (panel, point); -inf if none."""
        series = values @ _rule(self.order)[3].T
        grid = -np.cos(np.linspace(0, np.pi, 65))
        heights = series @ legendre.legvander(grid, self.order + 1).T
        row, column = np.unravel_index(np.argmax(heights), heights.shape)
        if column in (0, len(grid) - 1):
            return -np.inf, 0.0
        near = np.linspace(grid[column - 1], grid[column + 1], 1001)
        curve = legendre.legval(near, series[row])
        offset = self.low[row] + self.width[row] * (near[np.argmax(curve)] + 1) / 2
        return float(curve.max()), float(self.origin[row] + offset)
