"""The maximum likelihood of a life distribution, and its joint posterior by adaptive quadrature.

The posterior is tabulated as the distribution of the slope k, and that of the location mu given k (see
laws.py). So two uniform numbers give one joint draw. A parameter with a prior is integrated over that
prior's normal score; one without is flat in ln k, or in mu.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.optimize import minimize

from bndra.distributions import Dependent, Distribution
from bndra.errors import InputError
from bndra.learning.lifetimes.laws import Law, Lives, Parameter
from bndra.learning.rates.posteriors import Sampled
from bndra.learning.rates.quadrature import REACH, Axis, locate, normalised
from bndra.support.arrays import Floats

_SLOPES = math.log(0.01), math.log(1e4)  # the range of the flat prior
_SCORES = np.linspace(-5, 5, 161)  # at which quantiles are tabulated
_NODES, _FINE = 65, 1025
_LATTICE = 46368, 28657  # Fibonacci numbers, whose lattice covers the unit square most evenly


class UndeterminedError(InputError):
    """The records and the priors leave a parameter free."""


def maximum_likelihood(
    law: Law, lives: Lives, slope: float | None = None
) -> tuple[float, float, float] | None:
    """k, mu and the log-likelihood there; None if it has no maximum. With `slope`, k is held at that."""
    if not lives.failures:
        return None
    slope = slope if law.slope else 1.0

    def loss(x: Floats) -> float:
        return -law.log_likelihood(lives, np.exp(x[:1]), x[None, 1:]).item() / lives.failures

    bounds = np.array([(math.log(slope),) * 2 if slope else _SLOPES, (-2 * REACH, 2 * REACH)])
    logs, scores = np.unique(np.linspace(bounds[0, 0], bounds[0, 1], 15)), np.linspace(-12, 6, 10)
    grid = law.log_likelihood(lives, np.exp(logs), np.tile(scores, (len(logs), 1)))
    row, column = np.unravel_index(grid.argmax(), grid.shape)
    precise = {"ftol": 1e-15, "gtol": 1e-8}
    found = minimize(loss, [logs[row], scores[column]], jac="3-point", bounds=bounds, options=precise)
    if (abs(found.x[:, None] - bounds) < 1e-3)[bool(slope) :].any():
        return None
    k = math.exp(found.x[0])
    return k, lives.oldest - found.x[1] / k, -float(found.fun) * lives.failures


@dataclass(frozen=True, eq=False)
class Posterior:
    """`priors` holds, by name, distributions and numbers that are known. The other parameters are flat."""

    law: Law
    lives: Lives
    priors: Mapping[str, float | Distribution]
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        free = [name for name in self.law.parameters if name not in self.priors]
        if free and not self.lives.failures:
            raise UndeterminedError(
                "the records hold no failure, so they bound a life only from below",
                f"Give a prior for {' and '.join(free)}, or check the column of failures.",
            )
        for name, prior in self.priors.items():
            self.warnings.extend(Axis(prior).warnings(name) if name != "mu" else ())
        self._table  # noqa: B018  (so that a refusal comes now)

    def _prior(self, parameter: Parameter | None) -> float | Distribution | None:
        return 1.0 if parameter is None else self.priors.get(parameter.name)

    def _inner(self, parameter: Parameter, scores: Floats) -> Floats:
        """k or mu at some normal scores of its prior."""
        prior = self.priors[parameter.name]
        if parameter.kind.low == 0 or not isinstance(prior, Distribution):
            return np.asarray(parameter.inner(Axis(prior).values(scores)))
        tail = special.ndtr(-abs(scores))
        return np.where(scores < 0, prior.quantile(tail), prior.upper_quantile(tail))

    def _slope(self, x: Floats) -> Floats:
        if self.law.slope is None:
            return np.ones(x.shape)
        if self.law.slope.name in self.priors:
            return np.clip(self._inner(self.law.slope, x), 1e-8, 1e8)
        return np.exp(np.interp(x, (-REACH, REACH), _SLOPES))

    def _location(self, k: Floats, y: Floats) -> Floats:
        flat = self._prior(self.law.location) is None
        return np.asarray(self.lives.oldest + 2 * y / k if flat else self._inner(self.law.location, y))

    def _rows(self, x: Floats, nodes: int) -> tuple[Floats, Floats]:
        """For each slope, nodes that span the location, and the logarithms of their weights."""
        k, prior = self._slope(x), self._prior(self.law.location)

        def log_likelihood(y: Floats) -> Floats:
            z = k[:, None] * (self.lives.oldest - self._location(k[:, None], y))
            logs = np.maximum(self.law.log_likelihood(self.lives, k, np.clip(z, -1e9, 1e9)), -1e200)
            # `locate` weighs by a standard normal prior, which a flat one must undo.
            return np.asarray(logs + y**2 / 2 - np.log(k[:, None]) if prior is None else logs)

        y, logs = locate(log_likelihood, len(x), 1 if isinstance(prior, float) else nodes)
        return y, logs + (self._prior(self.law.slope) is None) * x[:, None] ** 2 / 2

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """The slope's coordinate at `_SCORES`; rising slopes; and at each, the location's at `_SCORES`."""
        x = np.zeros(1)
        if not isinstance(self._prior(self.law.slope), float):
            span = locate(lambda x: normalised(self._rows(x[0], 25)[1])[1][None], 1, 25)[0][0]
            x = np.linspace(span[0], span[-1], _NODES)
        y, logs = self._rows(x, _NODES)
        marginal = normalised(logs)[1] - x**2 / 2
        self._check(x, y, logs - x[:, None] ** 2 / 2)
        locations = _quantiles(y, logs)
        if len(x) == 1:
            return np.zeros(len(_SCORES)), np.array([1.0, 2.0]), locations[[0, 0]]
        fine = np.linspace(x[0], x[-1], _FINE)
        order = np.argsort(slopes := self._slope(fine))
        return _quantiles(x[None], marginal[None])[0], slopes[order], CubicSpline(x, locations)(fine[order])

    def _check(self, x: Floats, y: Floats, logs: Floats) -> None:
        """Mass at the end of a range means that the posterior is improper, or nearly."""
        density = np.exp(logs - logs.max())
        for parameter, at in ((self.law.slope, x[:, None]), (self.law.location, y)):
            edge = float((density * (abs(at) > REACH - 1e-6)).max())
            if parameter is None or edge < 0.01:
                continue
            name = f"{self.law.name} {parameter.name}"
            if parameter.name in self.priors:
                raise InputError(f"the prior of the {name} rules the records out", "Check the units of both.")
            if edge > 0.3:
                remedy = f"Give a prior for {parameter.name}."
                raise UndeterminedError(f"the records do not determine the {name}", remedy)
            self.warnings.append(
                f"the records hardly bound the {name}, so its tail is cut off; give it a prior"
            )

    def location(self, k: Floats, probability: ArrayLike) -> Floats:
        """Quantiles of mu, given k."""
        _, slopes, table = self._table
        row = np.interp(k, slopes, np.arange(len(slopes)))
        column = np.interp(special.ndtri(probability), _SCORES, np.arange(len(_SCORES)))
        i, j = np.minimum(row.astype(int), len(slopes) - 2), np.minimum(column.astype(int), len(_SCORES) - 2)
        low, high = (table[x, j] + (column - j) * (table[x, j + 1] - table[x, j]) for x in (i, i + 1))
        return self._location(k, low + (row - i) * (high - low))

    @cached_property
    def draws(self) -> tuple[Floats, Floats]:
        """k and mu at points of equal weight."""
        count, stride = _LATTICE
        first, second = (np.arange(count) * np.array([[1], [stride]]) % count + 0.5) / count
        k = self._slope(np.interp(special.ndtri(first), _SCORES, self._table[0]))
        return k, self.location(k, second)

    def life_bounds(self, share: float, levels: ArrayLike) -> Floats:
        """Posterior quantiles of the age by which a share of the units has failed."""
        k, mu = self.draws
        logs: Floats = np.quantile(mu + self.law.score(share) / k, np.asarray(levels))
        return np.exp(np.minimum(logs, 700))

    def marginals(self, slope: str = "") -> dict[str, Marginal]:
        """Each uncertain parameter. The location is drawn given the network's parameter named `slope`."""
        law, (k, mu), found = self.law, self.draws, {}
        if law.slope and not isinstance(self._prior(law.slope), float):
            found[law.slope.name] = Marginal(law.slope.shown(k), self)
        if not isinstance(self._prior(law.location), float):
            values = law.location.shown(mu)
            found[law.location.name] = _Location(values, self, slope) if found else Marginal(values, self)
        return found


@dataclass(frozen=True, eq=False, repr=False)
class Marginal(Sampled):
    """One parameter of a joint posterior."""

    joint: Posterior

    @cached_property
    def has_mean(self) -> bool:
        """With few failures, the far tail of a scale decides its mean, which is in truth infinite."""
        return bool(self.draws.mean() <= self.quantile(0.95) * (1 + 1e-9) or self.draws.min() < 0)

    def cdf(self, value: ArrayLike) -> Floats:
        """Smooth, so that its slope can be drawn."""
        scores = np.linspace(-4, 4, 17)
        knots = np.unique(self.quantile(special.ndtr(scores)))
        if len(knots) < len(scores) or np.ptp(knots) > 1e100:
            return super().cdf(value)
        inside = special.ndtr(PchipInterpolator(knots, scores, extrapolate=False)(np.asarray(value)))
        return np.where(np.isnan(inside), super().cdf(value), inside)

    def expectation(self) -> float:
        return super().expectation() if self.has_mean else float(self.quantile(0.5))


@dataclass(frozen=True, eq=False, repr=False)
class _Location(Marginal, Dependent):
    given: str

    def quantile_given(self, values: Floats, probability: Floats) -> Floats:
        law = self.joint.law
        assert law.slope is not None
        return np.asarray(law.location.shown(self.joint.location(law.slope.inner(values), probability)))


def _quantiles(nodes: Floats, logs: Floats) -> Floats:
    """For each row of even nodes and log-densities, the quantiles at `_SCORES`."""
    if nodes.shape[1] == 1:
        return np.zeros((len(nodes), len(_SCORES)))
    fine, logs = np.linspace(0, 1, _FINE), np.maximum(logs - logs.max(axis=1, keepdims=True), -60)
    density = np.exp(np.minimum(CubicSpline(np.linspace(0, 1, nodes.shape[1]), logs, axis=1)(fine), 1))
    mass = np.pad((density[:, 1:] + density[:, :-1]).cumsum(axis=1), ((0, 0), (1, 0)))
    scores = special.ndtri(np.clip(mass / mass[:, -1:], 1e-15, 1 - 1e-15))
    places = np.array([np.interp(_SCORES, row, fine) for row in scores])
    return np.asarray(nodes[:, :1] + (nodes[:, -1:] - nodes[:, :1]) * places)
