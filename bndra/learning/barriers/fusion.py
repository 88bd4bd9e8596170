"""Fleet experience fused with pseudo-tests of one item (Zeng and Zio 2018, sections III B and III D).

The item's probability of failure is beta(K p, K (1 - p)), where p is the fleet's and K is uniform
over the range of trust. The pseudo-tests inform K but not p, as in the paper's algorithm 3.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bndra.distributions import Distribution, Uniform
from bndra.learning.rates.conjugate import BINOMIAL
from bndra.learning.rates.convergence import Traces
from bndra.learning.rates.posteriors import Mixture, Sampled
from bndra.learning.rates.quadrature import Axis, GaussRules, locate, normalised
from bndra.support.arrays import Floats

_ALMOST_ONE, _CHAINS = 1 - 1e-16, 16


def fuse(
    fleet: float | Distribution, failures: float, successes: float, trust: tuple[float, float]
) -> Mixture:
    """The posterior by quadrature: a mixture of the betas of equation 17."""
    tests, (low, high) = failures + successes, trust

    def place(p: Floats, k: Floats | float) -> Floats:
        """Where a component lies, on a scale on which each has a standard deviation of 1."""
        return np.asarray(2 * np.arcsin(np.sqrt((failures + k * p) / (tests + k))) * np.sqrt(tests + high))

    # Neighbouring components must overlap, or the mixture would be lumpy.
    axis, scores = Axis(fleet, _ALMOST_ONE), np.zeros(1)
    if not axis.fixed:
        pace = abs(np.diff(place(axis.values(np.linspace(-4, 4, 33)), high))).max() * 4
        scores = np.linspace(-7, 7, int(np.clip(14 * pace, 99, 2001)))
    p = axis.values(scores)[:, None]
    trusts = Axis(Uniform(low, high) if low < high else float(low))

    def log_likelihood(at: Floats) -> Floats:
        k = trusts.values(at)
        return np.asarray(BINOMIAL.log_marginal(k * p, k * (1 - p), failures, successes))

    at, logs = locate(log_likelihood, len(p), 1 if trusts.fixed else 41)
    k, shares, weights = trusts.values(at), normalised(logs)[0], normalised(-(scores**2) / 2)[0]
    places = place(p, k)
    variance = (shares * (places - (shares * places).sum(axis=1, keepdims=True)) ** 2).sum(axis=1) @ weights
    if (order := 3 + math.ceil(4 * variance)) < 20:
        k, shares = GaussRules(k, shares, order).rule(order)
    joint = weights[:, None] * shares
    held = joint > 1e-14
    return Mixture(
        BINOMIAL, (failures + k * p)[held], (successes + k * (1 - p))[held], joint[held] / joint[held].sum()
    )


@dataclass(frozen=True, eq=False, repr=False)
class Traced(Sampled):
    """Draws that keep the chains that they came from."""

    traces: Traces
    warnings: tuple[str, ...]


def sample(
    fleet: float | Distribution,
    failures: float,
    successes: float,
    trust: tuple[float, float],
    iterations: int = 10_000,
    seed: int = 0,
) -> Traced:
    """The posterior by algorithm 3: Gibbs steps on the item, and Metropolis steps on K.

    Each chain drops its first twentieth, as in the paper. K has one step to follow each new p, so
    over a wide range of trust it lags behind, and the draws stray from the posterior.
    """
    rng, shape = np.random.default_rng(seed), (iterations, _CHAINS)
    fleets = Axis(fleet, _ALMOST_ONE).values(rng.standard_normal(shape))
    proposals, chances = rng.uniform(*trust, shape), -rng.standard_exponential(shape)
    norms = special.betaln(proposals * fleets, proposals * (1 - fleets))
    items, trusts, k = np.empty(shape), np.empty(shape), np.full(_CHAINS, sum(trust) / 2)
    for i, p in enumerate(fleets):
        items[i] = item = rng.beta(failures + k * p, successes + k * (1 - p))
        slope = p * np.log(np.maximum(item, 1e-300)) + (1 - p) * np.log1p(-np.minimum(item, _ALMOST_ONE))
        gain = (proposals[i] - k) * slope - norms[i] + special.betaln(k * p, k * (1 - p))  # equations 18, 19
        trusts[i] = k = np.where(chances[i] <= gain, proposals[i], k)
    kept = {"failure": items, "trust": trusts, "fleet": fleets}
    traces = Traces({name: chain[iterations // 20 :].T for name, chain in kept.items()})
    draws, warnings = traces.chains["failure"], traces.warnings
    exact, error = (
        fuse(fleet, failures, successes, trust).expectation(),
        draws.mean(axis=1).std() / _CHAINS**0.5,
    )
    if abs(draws.mean() - exact) > max(0.02 * exact, 4 * error):
        warnings += ("the sampler's mean is over 2 % off, since K lags behind the fleet; use quadrature",)
    return Traced(draws, traces, warnings)
