"""One-stage updating of a rate or a probability (Thomas 2018, section 4)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from scipy import special

from bndra.distributions import Distribution, Gamma
from bndra.errors import InputError
from bndra.learning.rates.conjugate import Pair
from bndra.learning.rates.posteriors import Mixture, Reweighted
from bndra.learning.rates.quadrature import REACH, Axis, locate, normalised
from bndra.support import units
from bndra.support.arrays import Floats

CONFLICT = 0.01  # a record contradicts a prior that gives less chance than this of one so extreme


@dataclass(frozen=True, eq=False, repr=False)
class Updated(Reweighted):
    """The posterior of a prior that is not conjugate."""

    failures: float
    survived: float


def update(pair: Pair, prior: Distribution, failures: float, survived: float) -> Distribution:
    """The posterior after a record: in closed form (equation 11) where there is one, else by quadrature."""
    if not (failures or survived):
        return prior
    if isinstance(prior, pair.prior):
        a, b = astuple(prior)
        return pair.prior(a + failures, b + survived)
    if isinstance(prior, Mixture) and prior.pair == pair:
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log(prior.weights) + pair.log_marginal(prior.a, prior.b, failures, survived)
        return Mixture(pair, prior.a + failures, prior.b + survived, normalised(logs)[0])
    axis = Axis(prior, pair.kind.high)
    if isinstance(prior, Updated):
        axis, failures, survived = prior.axis, prior.failures + failures, prior.survived + survived

    def log_likelihood(scores: Floats) -> Floats:
        first, second = pair.statistics(pair.opened(axis.values(scores)))
        with np.errstate(over="ignore"):
            return np.maximum(failures * first + survived * second, -1e300)  # type: ignore[no-any-return]

    (scores,), (logs,) = locate(log_likelihood, 1, 513)
    if abs(scores[logs.argmax()]) > REACH - 1:
        raise InputError(f"the prior {axis.prior} rules the records out", "Check the units of both.")
    return Updated(axis, scores, logs, failures, survived)


def surprise(pair: Pair, prior: Distribution, failures: Floats, survived: Floats) -> tuple[Floats, Floats]:
    """For each record, the prior's chance of so many failures or more, and of so many or fewer."""
    scores = np.linspace(-6.5, 6.5, 131)
    y, weights = pair.opened(Axis(prior, pair.kind.high).values(scores)), normalised(-(scores**2) / 2)[0]
    chances = []
    for more, tail in ((True, pair.below), (False, pair.above)):
        a, b = pair.reference(failures, survived, more)
        possible = (a > 0) & (b > 0)
        chance = np.ones(len(a))
        with np.errstate(over="ignore"):
            chance[possible] = tail(a[possible, None], b[possible, None], y) @ weights
        chances.append(chance)
    return chances[0], chances[1]


def exposure_needed(pair: Pair, posterior: Distribution, claim: float, confidence: float) -> float:
    """The further exposure, free of failures, after which the limit at `confidence` is within a claim."""
    if posterior.cdf(claim) >= confidence:
        return 0.0
    if isinstance(posterior, Gamma):
        return float(special.gammaincinv(posterior.shape, confidence) / claim - posterior.rate)
    from scipy.optimize import brentq

    def shortfall(exposure: float) -> float:
        return confidence - float(update(pair, posterior, 0, exposure).cdf(claim))

    enough = 1 / claim
    try:
        while shortfall(enough) > 0:
            enough *= 4
            if enough * claim > 1e9:
                return math.inf
    except InputError:  # the prior has no room below the claim
        return math.inf
    return float(brentq(shortfall, 0, enough, xtol=1e-9 * enough))


def fit_prior(values: Iterable[Any], *, coverage: float = 0.9, time_unit: str = "h") -> Gamma:
    """The narrowest gamma prior that has the mean of some handbook rates, and holds them all.

    They lie within its central interval of `coverage` (Thomas 2018, section 4.2). Give every low,
    mean and high value of the sources; each may carry a unit.
    """
    from scipy.optimize import brentq

    rates = np.array([units.fixed(value, units.RATE, time_unit) for value in values])
    if not 0 < coverage < 1:
        raise InputError(f"a coverage of {coverage:g} is out of range", "Give one between 0 and 1.")
    if len(rates) < 2 or not 0 < rates.min() < 0.999 * rates.max():
        raise InputError("a prior needs two or more different handbook rates, all above 0")
    mean, tail = rates.mean(), (1 - coverage) / 2

    def excess(shape: Any) -> Any:
        below = special.gammainc(shape, shape * rates.min() / mean)
        return np.minimum(below, special.gammaincc(shape, shape * rates.max() / mean)) - tail

    shapes = np.geomspace(1e-2, 1e12, 600)
    fitting = np.flatnonzero(excess(shapes[:-1]) >= 0)
    if not len(fitting):
        raise InputError(
            f"no gamma prior with the mean {mean:.3g} holds {rates.max():.3g} in its central interval",
            "Check that value, or give a lognormal prior.",
        )
    shape = float(brentq(excess, shapes[fitting[-1]], shapes[fitting[-1] + 1]))
    return Gamma(shape, float(shape / mean))
