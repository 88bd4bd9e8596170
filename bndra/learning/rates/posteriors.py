"""Posteriors that belong to no named family."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bndra.distributions import Distribution
from bndra.learning.rates.conjugate import EDGE, Pair
from bndra.learning.rates.quadrature import Axis, normalised
from bndra.support.arrays import Floats

_NODES, _WEIGHTS = (1 + np.sqrt(0.6) * np.array([-1, 0, 1])) / 2, np.array([5, 8, 5]) / 18  # Gauss-Legendre
_CELLS = 1 << 18  # numbers worked on at once


def _hermite(x: Any, knots: Floats, values: Floats, slopes: Floats) -> Floats:
    """Cubic interpolation, held within each interval's values and flat beyond the knots."""
    i = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    width, rise = knots[i + 1] - knots[i], values[i + 1] - values[i]
    t = np.clip((x - knots[i]) / width, 0, 1)
    start, end = np.minimum(slopes[i] * width, 3 * rise), np.minimum(slopes[i + 1] * width, 3 * rise)
    return np.asarray(values[i] + t * (rise + (1 - t) * ((1 - t) * (start - rise) + t * (rise - end))))


class Tabulated(Distribution):
    """A distribution known by a smooth density on some open scale, and inverted through a table.

    The table holds the normal score of each knot, since that curve is nearly straight.
    """

    @abstractmethod
    def _outline(self) -> tuple[Callable[[Floats], Floats], Floats, float, float]:
        """The density, knots that miss none of its peaks, and the mass before and after them."""

    @abstractmethod
    def _value(self, y: Floats) -> Floats: ...

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """Knots, their scores, and the slope of the score."""
        density, knots, before, after = self._outline()
        masses = np.full(len(knots) - 1, np.nan)
        for remaining in reversed(range(12)):
            widths, new = np.diff(knots), np.isnan(masses)
            masses[new] = density(knots[:-1][new, None] + widths[new, None] * _NODES) @ _WEIGHTS * widths[new]
            lower = before + np.append(0, masses.cumsum())
            upper = after + np.append(masses[::-1].cumsum()[::-1], 0)
            total = lower[-1] + after
            tails = special.ndtri(np.maximum(np.minimum(lower, upper) / total, 1e-300))
            scores = np.where(lower < upper, tails, -tails)
            parts = np.clip(np.ceil(np.diff(np.clip(scores, -8, 8)) / 0.15), 1, 8).astype(int)
            if parts.max() == 1 or not remaining:
                break
            owner = np.repeat(np.arange(len(parts)), parts)
            shares = (np.arange(len(owner)) - (parts.cumsum() - parts)[owner]) / parts[owner]
            knots = np.append(knots[owner] + widths[owner] * shares, knots[-1])
            masses = np.where(parts > 1, np.nan, masses)[owner]
        kept = np.append(True, np.diff(np.maximum.accumulate(scores)) > 1e-12)
        kept[np.argmax(scores)] = kept[-1 if kept.sum() < 2 else 0] = True
        scores = scores[kept] + 1e-14 * np.arange(kept.sum())
        slopes = density(knots[kept]) / total * np.sqrt(2 * np.pi) * np.exp(np.minimum(scores**2 / 2, 300))
        return knots[kept], scores, np.clip(slopes, 1e-100, 1e100)

    def _at(self, score: Any) -> Floats:
        knots, scores, slopes = self._table
        return self._value(_hermite(score, scores, knots, 1 / slopes))

    def quantile(self, probability: ArrayLike) -> Floats:
        return self._at(special.ndtri(probability))

    def upper_quantile(self, probability: ArrayLike) -> Floats:
        return self._at(-special.ndtri(probability))


@dataclass(frozen=True, eq=False, repr=False)
class Mixture(Tabulated):
    """Gamma or beta distributions, with weights that sum to 1."""

    pair: Pair
    a: Floats
    b: Floats
    weights: Floats

    def __repr__(self) -> str:
        return f"<mixture of {self.pair.prior.__name__.lower()}s with mean {self.expectation():.6g}>"

    def _summed(self, term: Callable[[Floats], Floats], y: Any) -> Floats:
        flat, size = np.ravel(y), max(1, _CELLS // len(self.a))
        with np.errstate(over="ignore"):
            parts = [term(flat[i : i + size, None]) @ self.weights for i in range(0, len(flat) or 1, size)]
        return np.concatenate(parts).reshape(np.shape(y))

    def cdf(self, value: ArrayLike) -> Floats:
        found = self._summed(lambda y: self.pair.below(self.a, self.b, y), self.pair.opened(value))
        return np.where(np.greater(value, 0), np.minimum(found, 1), 0.0)

    def expectation(self) -> float:
        return float(self.pair.mean(self.a, self.b) @ self.weights)

    def _value(self, y: Floats) -> Floats:
        return np.asarray(self.pair.value(y))

    def _outline(self) -> tuple[Callable[[Floats], Floats], Floats, float, float]:
        pair, a, b = self.pair, self.a, self.b
        terms = np.stack([a, b, -pair.log_norm(a, b)])

        def each(y: Floats) -> Floats:
            logs = np.hstack([*pair.statistics(y), np.ones_like(y)]) @ terms
            return np.asarray(np.exp(np.maximum(logs, -700, out=logs), out=logs))

        order = np.argsort(modes := np.log(a) - np.log(b))
        inner = np.interp(special.ndtr(np.linspace(-6, 6, 49)), self.weights[order].cumsum(), modes[order])
        steps = 0.25 / np.sqrt(max(float(a @ self.weights), 1)) * 1.5 ** np.arange(60)
        knots = np.unique(np.clip([*(inner[0] - steps), *inner, *(inner[-1] + steps)], -EDGE, EDGE))
        with np.errstate(over="ignore"):
            ends = pair.below(a, b, knots[0]) @ self.weights, pair.above(a, b, knots[-1]) @ self.weights
        return lambda y: self._summed(each, y), knots, *ends


@dataclass(frozen=True, eq=False, repr=False)
class Reweighted(Tabulated):
    """A prior times a likelihood, given as log-weights on even nodes of the prior's normal score."""

    axis: Axis
    scores: Floats
    logs: Floats

    def __repr__(self) -> str:
        return f"<posterior of {self.axis.prior} with mean {self.expectation():.6g}>"

    def cdf(self, value: ArrayLike) -> Floats:
        x = np.asarray(value, dtype=float)
        found = special.ndtr(_hermite(self.axis.scores(x), *self._table))
        return np.where((x <= 0) | (found < 1e-290), 0.0, np.where(x >= self.axis.high, 1.0, found))

    def expectation(self) -> float:
        return float(normalised(self.logs)[0] @ self.axis.values(self.scores))

    def _value(self, y: Floats) -> Floats:
        return self.axis.values(y)

    def _outline(self) -> tuple[Callable[[Floats], Floats], Floats, float, float]:
        from scipy.interpolate import CubicSpline

        curve = CubicSpline(self.scores, np.maximum(self.logs - self.logs.max(), -100))
        return lambda y: np.exp(np.minimum(curve(y), 1)), self.scores, 0.0, 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Distribution):
    """The distribution of some draws."""

    draws: Floats

    def __repr__(self) -> str:
        return f"<{self.draws.size} draws with mean {self.expectation():.6g}>"

    @cached_property
    def _ordered(self) -> tuple[Floats, Floats]:
        return np.linspace(0, 1, self.draws.size), np.sort(self.draws, axis=None)

    def quantile(self, probability: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(probability, dtype=float), *self._ordered))

    def cdf(self, value: ArrayLike) -> Floats:
        levels, draws = self._ordered
        return np.asarray(np.interp(np.asarray(value, dtype=float), draws, levels))

    def density(self, value: ArrayLike) -> Floats:
        """A histogram of 40 bins of equal mass, joined by lines."""
        edges = self.quantile(np.linspace(0, 1, 41))
        heights = 1 / 40 / np.maximum(np.diff(edges), 1e-300)
        return np.asarray(np.interp(np.asarray(value, float), (edges[1:] + edges[:-1]) / 2, heights, 0, 0))

    def expectation(self) -> float:
        return float(self.draws.mean())


def solve_quantiles(pair: Pair, a: Floats, b: Floats, weights: Floats, levels: Floats, y: Floats) -> Floats:
    """The quantile, on the open scale, of the mixture in each row, starting from the guesses `y`.

    Newton's method on the normal score of the cumulative probability, kept safe by bisection.
    """
    y, norms, targets = y.copy(), pair.log_norm(a, b), special.ndtri(levels)
    rows, low, high = np.arange(len(y)), np.full(len(y), -EDGE), np.full(len(y), EDGE)
    here = y
    with np.errstate(all="ignore"):
        for _ in range(100):
            first, second = pair.statistics(here[:, None])
            score = special.ndtri(np.minimum(pair.below(a, b, here[:, None]) @ weights, 1))
            slope = (
                np.exp(a * first + b * second - norms) @ weights * np.exp(score**2 / 2) * np.sqrt(2 * np.pi)
            )
            miss = targets - score
            low, high = np.where(miss > 0, here, low), np.where(miss > 0, high, here)
            step = here + miss / slope
            sound = (step >= low) & (step <= high)
            done = (sound & (abs(miss) < 1e-4) & (abs(step - here) < 1e-3)) | (high - low < 1e-9)
            y[rows] = here = np.where(sound, step, (low + high) / 2)
            if done.all():
                break
            if done.any():
                rows, here, low, high, targets, a, b, norms = (
                    x[~done] for x in (rows, here, low, high, targets, a, b, norms)
                )
    return y
