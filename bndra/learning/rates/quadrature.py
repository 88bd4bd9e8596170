"""Adaptive quadrature over any prior.

A prior is read as a function of a standard normal score. Bounds, poles and heavy tails are gone on
that scale, the integrand dies away at both ends, and the trapezoidal rule converges geometrically.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bndra.distributions import Distribution
from bndra.errors import InputError
from bndra.support.arrays import Floats

REACH = 37.0  # the score at which a tail's probability leaves the range of floats
TINY = 1e-280
_DEPTH = 26.0  # nodes so far below the peak of the log-density hold no mass


@dataclass(frozen=True)
class Axis:
    """The part of a prior between 0 and `high`, by normal score. A fixed number has one node."""

    prior: float | Distribution
    high: float = np.inf

    @property
    def fixed(self) -> bool:
        return not isinstance(self.prior, Distribution)

    @cached_property
    def cut(self) -> tuple[float, float]:
        """The probabilities of the tails that lie out of range."""
        if not isinstance(self.prior, Distribution):
            return 0.0, 0.0
        below = float(self.prior.cdf(0.0))
        above = 1 - float(self.prior.cdf(self.high)) if self.high < np.inf else 0.0
        if below + above > 1 - 1e-6:
            raise InputError(f"{self.prior} lies out of range", f"It must lie between 0 and {self.high:g}.")
        return below, above

    def warnings(self, name: str) -> tuple[str, ...]:
        if (share := sum(self.cut)) < 1e-6:
            return ()
        return (f"{100 * share:.2g} % of the prior of {name} is out of range, and is cut off",)

    def values(self, scores: Floats) -> Floats:
        if not isinstance(self.prior, Distribution):
            return np.full(np.shape(scores), self.prior)
        (below, above), lower = self.cut, scores < 0
        tail = special.ndtr(-abs(scores)) * (1 - below - above)
        found = np.empty(np.shape(scores))
        with np.errstate(over="ignore"):
            found[lower] = self.prior.quantile(below + tail[lower])
            found[~lower] = self.prior.upper_quantile(above + tail[~lower])
        if (lost := np.isnan(found)).any():  # the inverse of the beta function gives up far out
            found[lost] = np.where(lower[lost], 0, np.inf)
        return np.minimum(np.maximum(found, TINY), min(self.high, 1 / TINY))

    def scores(self, values: Floats) -> Floats:
        assert isinstance(self.prior, Distribution)
        below, above = self.cut
        share = np.clip((self.prior.cdf(values) - below) / (1 - below - above), 0, 1)
        scores = np.clip(special.ndtri(share), -REACH, REACH)
        if (share > 1 - 1e-9).any():  # the cumulative probability has run out of digits
            far = np.linspace(5, REACH, 3201)
            scores = np.where(share > 1 - 1e-9, np.interp(values, self.values(far), far), scores)
        return np.asarray(scores)


def locate(log_likelihood: Callable[[Floats], Floats], rows: int, points: int) -> tuple[Floats, Floats]:
    """Even nodes (row, point) that span each row's posterior, and the logarithms of their weights.

    Each row's range widens or narrows until the mass fills it. The weights sum to the evidence.
    """
    if points == 1:
        return np.zeros((rows, 1)), log_likelihood(np.zeros((rows, 1)))
    low, high, even = np.full(rows, -8.0), np.full(rows, 8.0), np.linspace(0, 1, points)
    for _ in range(60):
        step = (high - low) / (points - 1)
        scores = low[:, None] + (high - low)[:, None] * even
        logs = log_likelihood(scores) - scores**2 / 2
        floor = logs.max(axis=1) - _DEPTH
        held = logs >= floor[:, None]
        first, last = held.argmax(axis=1), held[:, ::-1].argmax(axis=1)
        left = (logs[:, 0] > floor + 5) & (low > -REACH)
        right = (logs[:, -1] > floor + 5) & (high < REACH)
        moved = left | right | ((first + last - 2 > 0.4 * points) & (step > 1e-10))
        if not moved.any():
            break
        start = np.where(left, low - step * points / 2, low + step * np.maximum(first - 1, 0))
        end = np.where(right, high + step * points / 2, high - step * np.maximum(last - 1, 0))
        low = np.where(moved, np.maximum(start, -REACH), low)
        high = np.where(moved, np.minimum(end, REACH), high)
    return scores, logs + np.log(step / np.sqrt(2 * np.pi))[:, None]


def normalised(logs: Floats) -> tuple[Floats, Floats]:
    """Weights that sum to 1 along the last axis, and the logarithm of what they summed to."""
    peak = logs.max(axis=-1, keepdims=True)
    weights = np.exp(logs - peak)
    total = weights.sum(axis=-1, keepdims=True)
    return weights / total, (peak + np.log(total))[..., 0]


def roughness(weights: Floats) -> Floats:
    """How far a rule of half the nodes is from this one, in mass and mean, for each row of weights."""
    places = np.arange(weights.shape[-1])
    if len(places) == 1:
        return np.zeros(weights.shape[:-1])
    offsets = places - (weights @ places)[..., None]
    signed = weights * (1 - 2 * (places % 2))
    spread = np.sqrt((weights * offsets**2).sum(axis=-1)) + 0.1
    return np.asarray(abs(signed.sum(axis=-1)) + abs((signed * offsets).sum(axis=-1)) / spread)


class GaussRules:
    """For each row of weighted positive values, the few nodes that have the same moments of the logarithm.

    The Lanczos recurrence gives the Jacobi matrix, whose eigenvalues are the nodes (Golub and Welsch).
    """

    def __init__(self, values: Floats, weights: Floats, order: int) -> None:
        logs = np.log(values)
        self._range = logs.min(axis=1, keepdims=True), logs.max(axis=1, keepdims=True)
        self._centre = (weights * logs).sum(axis=1, keepdims=True)
        order = min(order, values.shape[1])
        self._jacobi = np.zeros((len(values), order + 1, order + 1))
        logs, vector, before = logs - self._centre, np.sqrt(weights), 0.0
        for k in range(order):
            following = logs * vector - before
            self._jacobi[:, k, k] = diagonal = np.vecdot(following, vector)
            following -= diagonal[:, None] * vector
            self._jacobi[:, k + 1, k] = norm = np.sqrt(np.vecdot(following, following))
            before, vector = norm[:, None] * vector, following / (norm[:, None] + 1e-100)

    def rule(self, order: int, rows: slice = slice(None)) -> tuple[Floats, Floats]:
        """Values and weights, each (row, node)."""
        order = min(order, self._jacobi.shape[1] - 1)
        nodes, vectors = np.linalg.eigh(self._jacobi[rows, :order, :order])
        low, high = self._range
        return np.exp(np.clip(nodes + self._centre[rows], low[rows], high[rows])), vectors[:, 0] ** 2
