"""The two-stage model of Thomas 2018, section 5, by quadrature.

Each unit's rate comes from gamma(alpha, beta), or its probability from beta(alpha, beta). The units
integrate out in closed form, which leaves two dimensions (equation 14). Every posterior is then a
mixture over the nodes (equation 15).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bndra.distributions import Distribution
from bndra.errors import InputError
from bndra.learning.rates.conjugate import POISSON, Pair, log_rising
from bndra.learning.rates.posteriors import Mixture, Reweighted, solve_quantiles
from bndra.learning.rates.quadrature import REACH, TINY, Axis, GaussRules, locate, normalised, roughness
from bndra.support.arrays import Floats

_POINTS, _MOST_POINTS = 41, 641
_ORDERS = (3, 6, 10, 16)
_TOLERANCE = 1e-5  # between a rule and the coarser one before it, whose error this is
_CELLS = 1 << 18
_HEAVY = (
    "the mean of a new unit hangs on the far tail of the hyperpriors and may be infinite, "
    "so the least likely millionth is left out of it; prefer the quantiles"
)


def _total(term: Callable[[Any, Floats], Floats], x: Floats, distinct: Floats, weights: Floats) -> Floats:
    """The weighted sum of a term over distinct values, a cacheful at a time."""
    size, x = max(1, _CELLS // x.size), x[..., None]
    found = np.zeros(x.shape[:-1])
    for i in range(0, len(distinct), size):
        found += term(x, distinct[i : i + size]) @ weights[i : i + size]
    return found


def _tally(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The distinct positive values, and the weight of each.

    Where they are many, each factor of e gets a Gauss rule instead, which sums a smooth term to rounding.
    """
    held = (values > 0) & (weights > 0)
    distinct, places = np.unique(values[held], return_inverse=True)
    totals = np.bincount(places, weights[held]).astype(float)
    cuts = np.flatnonzero(np.diff(np.floor(np.log(distinct)))) + 1
    parts = []
    for x, w in zip(np.split(distinct, cuts), np.split(totals, cuts), strict=True):
        if len(x) > 16:
            (x,), (shares,) = GaussRules(x[None], w[None] / w.sum(), 7).rule(7)
            w = shares * w.sum()
        parts.append((x, w))
    return np.concatenate([x for x, _ in parts]), np.concatenate([w for _, w in parts])


class Likelihood:
    """The log-likelihood of alpha and beta. Its terms hold one of them each, or their sum."""

    def __init__(self, pair: Pair, failures: Floats, survived: Floats) -> None:
        self.poisson, once = pair == POISSON, np.ones(len(failures))
        self.failures, self.survived = _tally(failures, once), _tally(survived, once)
        self.demands, self.failed = _tally(failures + survived, once), _tally(survived, failures)

    def __call__(self, alpha: Floats, beta: Floats) -> Floats:
        found = _total(log_rising, alpha, *self.failures)
        if not self.poisson:
            found = found - _total(log_rising, alpha + beta, *self.demands)
            return found + _total(log_rising, beta, *self.survived)
        with np.errstate(over="ignore"):
            found = found - alpha * _total(lambda b, t: np.log1p(t / b), beta, *self.survived)
        return np.maximum(found - _total(lambda b, t: np.log(b + t), beta, *self.failed), -1e300)


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes of one hyperparameter, and for each of them nodes of the other, which so follow any ridge."""

    scores: Floats
    logs: Floats
    outer: Floats
    inner: Floats  # (outer node, inner node), as are the next two
    inner_scores: Floats
    conditional: Floats

    @cached_property
    def weights(self) -> Floats:
        return normalised(self.logs)[0]

    @property
    def joint(self) -> Floats:
        return self.weights[:, None] * self.conditional


@dataclass(frozen=True, eq=False)
class Nest:
    """An order of integration."""

    likelihood: Likelihood
    outer: Axis
    inner: Axis
    swapped: bool = False  # alpha is the outer one

    def slices(self, outer: Floats, points: int) -> tuple[Floats, Floats, Floats, Floats]:
        """For each outer value: the inner scores, values and weights, and the log-evidence."""
        values = outer

        def given(scores: Floats) -> Floats:
            nonlocal values
            values = self.inner.values(scores)
            return self.likelihood(*(values, outer[:, None])[:: -1 if self.swapped else 1])

        scores, logs = locate(given, len(outer), 1 if self.inner.fixed else points)
        return scores, values, *normalised(logs)

    def grid(self, points: int, inner_points: int) -> Grid:
        found: list[Floats] = []

        def marginal(scores: Floats) -> Floats:
            outer = self.outer.values(scores[0])
            found[:] = outer, *self.slices(outer, inner_points)
            return found[-1][None]

        (scores,), (logs,) = locate(marginal, 1, 1 if self.outer.fixed else points)
        return Grid(scores, logs, found[0], found[2], found[1], found[3])

    def refined(self) -> tuple[Grid, float]:
        """A grid that is fine enough on each axis, and its error."""
        points = [_POINTS, _POINTS]
        while True:
            grid = self.grid(*points)
            errors = float(roughness(grid.weights)), float(roughness(grid.conditional) @ grid.weights)
            finer = [
                min(2 * n - 1, _MOST_POINTS) if e > _TOLERANCE else n
                for n, e in zip(points, errors, strict=True)
            ]
            if finer == points:
                return grid, max(errors)
            points = finer


class Hierarchy:
    """The posteriors of a fleet. Units are numbered as their records are, and a new unit comes last."""

    def __init__(
        self,
        pair: Pair,
        failures: Floats,
        survived: Floats,
        alpha: float | Distribution,
        beta: float | Distribution,
        levels: tuple[float, ...] = (0.05, 0.5, 0.95),
    ) -> None:
        self.pair, self.failures, self.survived = pair, np.append(failures, 0), np.append(survived, 0)
        self._nest = Nest(Likelihood(pair, failures, survived), Axis(beta), Axis(alpha))
        self._grid, error = self._nest.refined()
        grid = self._grid
        if grid.joint[np.maximum(abs(grid.inner_scores), abs(grid.scores)[:, None]) > REACH - 1].sum() > 1e-6:
            raise InputError(
                "the hyperpriors rule the records out", "Check that beta is in the unit of exposure."
            )
        self._rules: list[tuple[Floats, Floats, Floats]] = []
        self._rung = np.zeros(len(self.failures), dtype=int)
        self.quantiles, unsettled = self._quantiles(np.array(levels))
        self.means, heavy = self._means()
        self.warnings = tuple(self._warnings(max(error, unsettled)))
        self.new_unit_warnings = (_HEAVY,) if heavy else ()

    def posterior(self, unit: int) -> Distribution:
        alpha, beta, weights = self._rules[self._rung[unit]]
        return Mixture(self.pair, alpha + self.failures[unit], beta + self.survived[unit], weights)

    @cached_property
    def hyperparameters(self) -> dict[str, Distribution]:
        """The posteriors of those that are not fixed."""
        nest, found = self._nest, {}
        if not nest.inner.fixed:
            grid = Nest(nest.likelihood, nest.inner, nest.outer, swapped=True).refined()[0]
            found["alpha"] = Reweighted(nest.inner, grid.scores, grid.logs)
        if not nest.outer.fixed:
            found["beta"] = Reweighted(nest.outer, self._grid.scores, self._grid.logs)
        return dict(found)

    def _ladder(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Ever finer rules (alpha, beta, weight): Gauss rules of the posterior itself, then whole grids."""
        grid = self._grid
        outer = GaussRules(grid.outer[None], grid.weights[None], _ORDERS[-1])
        betas, shares = zip(*(outer.rule(order) for order in _ORDERS), strict=True)
        _, values, weights, _ = self._nest.slices(np.hstack(betas)[0], grid.inner.shape[1])
        inner, start = GaussRules(values, weights, _ORDERS[-1]), 0
        for order, beta, share in zip(_ORDERS, betas, shares, strict=True):
            alpha, conditional = inner.rule(order, slice(start, start := start + beta.size))
            yield _flat(alpha, beta[0], share.T * conditional)
        while True:
            yield _flat(grid.inner, grid.outer, grid.joint)
            if min(n for n in (*grid.inner.shape, _MOST_POINTS) if n > 1) >= _MOST_POINTS:
                return
            grid = self._nest.grid(*(min(2 * n - 1, _MOST_POINTS) for n in grid.inner.shape))

    def _quantiles(self, levels: Floats) -> tuple[Floats, float]:
        """Each quantile (unit, level) climbs the ladder until two rules agree; and the error that is left."""
        units = np.repeat(np.arange(len(self.failures)), len(levels))
        wanted, rows = np.tile(levels, len(self.failures)), np.arange(len(units))
        failures, survived = self.failures[units, None], self.survived[units, None]
        y, change = np.zeros(len(units)), np.full(len(units), np.inf)
        for rung, (alpha, beta, weights) in enumerate(self._ladder()):
            self._rules.append((alpha, beta, weights))
            self._rung[units[rows]] = rung
            if not rung:
                a, b = (
                    np.exp(np.log(x) @ weights) + n[:, 0] for x, n in ((alpha, failures), (beta, survived))
                )
                y = np.clip(np.log(np.maximum(special.gammaincinv(a, wanted), TINY)) - np.log(b), -600, 600)
            size = max(1, _CELLS // len(alpha))
            for part in (rows[i : i + size] for i in range(0, len(rows), size)):
                a, b = alpha + failures[part], beta + survived[part]
                found = solve_quantiles(self.pair, a, b, weights, wanted[part], y[part])
                # A quantile of 1e-30 is not wanted to six figures.
                change[part] = abs(found - y[part]) / np.maximum(1, found**2 / 400) if rung else np.inf
                y[part] = found
            if not len(rows := rows[change[rows] > _TOLERANCE]):
                break
        return self.pair.value(y).reshape(-1, len(levels)), float(change.max())

    def _means(self) -> tuple[Floats, bool]:
        """The means, and whether that of a new unit hangs on the least likely hyperparameters."""
        alpha, beta, weights = _flat(self._grid.inner, self._grid.outer, self._grid.joint)
        size, failures, survived = (
            max(1, _CELLS // len(alpha)),
            self.failures[:, None],
            self.survived[:, None],
        )
        with np.errstate(over="ignore"):
            parts = [
                self.pair.mean(alpha + failures[i : i + size], beta + survived[i : i + size]) @ weights
                for i in range(0, len(failures), size)
            ]
            shares = self.pair.mean(alpha, beta) * weights
        means, order = np.concatenate(parts), np.argsort(weights)
        bulk, core = (shares[order[weights[order].cumsum() > tail]].sum() for tail in (1e-6, 1e-4))
        if heavy := not bulk >= 0.99 * means[-1]:
            means[-1] = bulk if bulk < 1.2 * core else np.inf
        return means, bool(heavy)

    def _warnings(self, error: float) -> Iterator[str]:
        grid = self._grid
        yield from self._nest.inner.warnings("alpha") + self._nest.outer.warnings("beta")
        if error > 1e-3:
            yield f"the quadrature has not settled, and may be off by {error:.1%}; narrow the hyperpriors"
        if grid.weights[grid.outer <= TINY].sum() > 1e-4:
            yield "the hyperprior of beta is so vague that it reaches past the range of numbers; narrow it"


def _flat(alpha: Floats, beta: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    held = weights > 1e-11 / weights.size
    return alpha[held], np.broadcast_to(beta[:, None], alpha.shape)[held], weights[held] / weights[held].sum()
