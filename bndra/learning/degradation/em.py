"""The maximum likelihood of a hidden Markov model, by Baum-Welch EM (Xing, Zeng and Zio 2019, algorithm 1).

The readings are standardised, so that one floor on covariances serves every feature.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bndra.learning.degradation.runs import Runs, Smoothed
from bndra.network.emissions import Emissions, Readings, shares
from bndra.support.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class HiddenMarkov:
    """`initial` is for the first record of a run."""

    initial: Floats
    transition: Floats
    emissions: Emissions


@dataclass(frozen=True, eq=False)
class Constraints:
    """`fixed` is a transition matrix with NaN where an entry is to be learnt."""

    fixed: Floats
    components: int
    floor: float
    diagonal: bool

    @property
    def free(self) -> Bools:
        return np.isnan(self.fixed)

    def transition(self, moves: Floats) -> Floats:
        """Share what the fixed entries leave of each row in proportion to some counts."""
        fixed = np.nan_to_num(self.fixed)
        counts = (moves + 1e-12) * self.free  # an entry that reached 0 could never come back
        left = np.maximum(1 - fixed.sum(axis=1, keepdims=True), 0)
        return np.asarray(fixed + left * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300))

    def floored(self, covariance: Floats) -> Floats:
        """The likeliest covariances with no variance, in any direction, under the floor."""
        if self.diagonal:
            return np.asarray(np.maximum(covariance, self.floor) * np.eye(covariance.shape[-1]))
        variances, axes = np.linalg.eigh(covariance)
        raised = (axes * np.maximum(variances, self.floor)[..., None, :]) @ axes.swapaxes(-1, -2)
        return np.asarray((raised + raised.swapaxes(-1, -2)) / 2)

    def parameters(self, features: int) -> int:
        """How many numbers are learnt, for BIC."""
        states = len(self.fixed)
        each = 1 + features + (features if self.diagonal else features * (features + 1) // 2)
        return int(np.maximum(self.free.sum(axis=1) - 1, 0).sum()) + states * self.components * each - 1


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model, the expectations under it, and how it was reached."""

    model: HiddenMarkov
    smoothed: Smoothed
    iterations: int
    converged: bool

    @property
    def log_likelihood(self) -> float:
        return self.smoothed.log_likelihood


def expect(runs: Runs, model: HiddenMarkov) -> tuple[Smoothed, Floats]:
    """The hidden states in hindsight, and each record's share in each (state, component)."""
    terms = model.emissions.log_terms(runs.readings)
    parts, likelihood = (None, terms[:, 0]) if terms.shape[1] == 1 else shares(terms, axis=1)
    smoothed = runs.smooth(model.initial, model.transition, likelihood)
    return smoothed, smoothed.states[:, None] if parts is None else parts * smoothed.states[:, None]


def emissions(readings: Readings, share: Floats, old: Emissions, rules: Constraints) -> Emissions:
    """Equations 12 and 13. A missing feature enters by its distribution given those that were read."""
    count = np.zeros_like(old.weights)
    first, second = np.zeros_like(old.mean), np.zeros_like(old.covariance)  # moments about the old mean
    for read, records, values in readings.groups:
        for part in np.ndindex(old.weights.shape):
            weight, covariance = share[part][records], old.covariance[part]
            centred = values - old.mean[part][read, None]
            total, moment, square = weight.sum(), centred @ weight, (centred * weight) @ centred.T
            if not read.all():
                gain = np.linalg.solve(covariance[np.ix_(read, read)], covariance[read]).T
                moment = gain @ moment
                square = gain @ square @ gain.T + total * (covariance - gain @ covariance[read])
            count[part] += total
            first[part] += moment
            second[part] += square
    # A trace of the old values keeps a component that has lost all its records well defined.
    count, second = count + 1e-9, second + 1e-9 * old.covariance
    shift = first / count[..., None]
    covariance = second / count[..., None, None] - shift[..., None] * shift[..., None, :]
    return Emissions(count / count.sum(axis=1, keepdims=True), old.mean + shift, rules.floored(covariance))


def baum_welch(
    runs: Runs, model: HiddenMarkov, rules: Constraints, iterations: int, tolerance: float
) -> Estimate:
    """Iterate until the log-likelihood gains less than `tolerance` per record."""
    before, done = -math.inf, 0
    while True:
        smoothed, share = expect(runs, model)
        impossible = smoothed.log_likelihood == -math.inf
        converged = impossible or smoothed.log_likelihood - before < tolerance * len(runs)
        if converged or done == iterations:
            return Estimate(model, smoothed, done, converged)
        starts = smoothed.states[:, runs.first].sum(axis=1) + 1e-12
        model = HiddenMarkov(
            starts / starts.sum(),
            rules.transition(smoothed.moves),
            emissions(runs.readings, share, model.emissions, rules),
        )
        before, done = smoothed.log_likelihood, done + 1
