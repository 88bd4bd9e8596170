"""A particle filter (sequential Monte Carlo) in independent replicates, whose spread gives the error.

Histories are weighed by the findings, and resampled when the weights grow uneven.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bndra.inference.question import Answer, Findings
from bndra.inference.sampling.cut_sets import Aim
from bndra.inference.sampling.histories import Goal, Population
from bndra.support.arrays import Floats, Ints

REPLICATES = 32


class Tally(NamedTuple):
    """By (replicate, time). `survivors` is the least effective number of histories on the way there."""

    shares: list[Floats]  # of each target's states
    log_weights: Floats
    survivors: Floats


class Filter:
    """`aims` force the rare findings. `fewest` is each replicate's least effective number of histories."""

    def __init__(
        self, population: Population, findings: Sequence[Findings], aims: Mapping[float, list[Aim]]
    ) -> None:
        self.population, self.aims = population, aims
        self.seen: dict[float, list[tuple[str, Floats]]] = defaultdict(list)
        for series in findings:
            for time, row in zip(series.times.tolist(), series.log_likelihood, strict=True):
                self.seen[time].append((series.node, row))
        self.logs = np.zeros((REPLICATES, population.size // REPLICATES))
        self.scale, self.fewest = np.zeros(REPLICATES), np.full(REPLICATES, np.inf)
        self._weights: tuple[Floats, Floats] | None = None

    def through(self, times: Sequence[float], read: Floats | Sequence[float] = ()) -> Iterator[float]:
        """Each stop, once its findings are weighed. None is being forced when the weights are `read`."""
        population, goals = self.population, list[Goal]()
        ahead = sorted((x for x in self.aims if x in self.seen), reverse=True)
        for time in population.stops([*times, *self.seen]):
            if ahead and not goals and np.searchsorted(read, time) == np.searchsorted(read, ahead[-1]):
                goals = [population.pursue(aim, ahead[-1]) for aim in self.aims[ahead[-1]]]
            population.advance(time)
            for name, row in self.seen.get(time, ()):
                self.weigh(row[population.states[name]])
            if ahead and time == ahead[-1]:
                for goal in goals:
                    self.weigh(population.settle(goal))
                goals, ahead = [], ahead[:-1]
            yield time

    def weigh(self, logs: Floats) -> None:
        self.logs, self._weights = self.logs + logs.reshape(self.logs.shape), None

    def weights(self) -> tuple[Floats, Floats]:
        """The weights, which sum to 1 in each replicate, and the logarithm of each replicate's estimate."""
        if self._weights is None:
            peak = np.maximum(self.logs.max(axis=1), -1e300)
            weights = np.exp(self.logs - peak[:, None])
            sums = weights.sum(axis=1)
            with np.errstate(divide="ignore", over="ignore"):
                total = self.scale + peak + np.log(sums / self.logs.shape[1])
            self._weights = weights / np.maximum(sums, 1e-300)[:, None], total
            squares = (self._weights[0] ** 2).sum(axis=1)
            self.fewest = np.minimum(self.fewest, (sums > 0) / np.maximum(squares, 1e-300))
        return self._weights

    def resample(self) -> Ints | None:
        """Systematic resampling in each replicate, if the weights are uneven. Gives the histories kept."""
        (weights, total), width = self.weights(), self.logs.shape[1]
        if (weights**2).sum(axis=1).mean() <= 2 / width:
            return None
        chosen = []
        for replicate, row in enumerate(weights):
            reached = np.cumsum(row)
            points = (np.arange(width) + self.population.rng.random()) / width * reached[-1]
            chosen.append(
                replicate * width + np.minimum(np.searchsorted(reached, points, "right"), width - 1)
            )
        self.population.select(kept := np.concatenate(chosen))
        self.scale, self.logs, self._weights = total, np.zeros_like(self.logs), None
        return kept


def log_mean(logs: Floats) -> tuple[float, float]:
    """The logarithm of the mean of some replicates, and that mean's relative standard error."""
    if (peak := float(logs.max())) == -np.inf:
        return peak, 0.0
    values = np.exp(logs - peak)
    return peak + math.log(values.mean()), float(values.std(ddof=1) / values.mean() / math.sqrt(len(values)))


def effective_histories(tallies: list[Tally]) -> Floats:
    """By time, how many plain histories the weighted ones are worth (Kish)."""
    logs = np.concatenate([tally.log_weights for tally in tallies])
    weights = np.exp(logs - np.maximum(logs.max(axis=0), -1e300))
    survivors = np.maximum(np.concatenate([tally.survivors for tally in tallies]), 1)
    return np.asarray(weights.sum(axis=0) ** 2 / np.maximum((weights**2 / survivors).sum(axis=0), 1e-300))


def estimate(tallies: list[Tally]) -> Answer:
    """The ratio estimator over the replicates."""
    logs = np.concatenate([tally.log_weights for tally in tallies])
    peak = np.maximum(logs.max(axis=0), -1e300)
    weights = np.exp(logs - peak)
    total = weights.sum(axis=0)
    weights = (weights / np.maximum(total, 1e-300))[:, :, None]
    effective = np.maximum(1 / np.maximum((weights**2).sum(axis=0), 1 / len(logs)), 1)
    survivors = np.maximum(np.concatenate([tally.survivors for tally in tallies]), 1)[:, :, None]
    grain = (weights**2 / survivors).sum(axis=0)  # what one history weighs
    means, errors = [], []
    for parts in zip(*(tally.shares for tally in tallies), strict=True):
        shares = np.concatenate(parts)
        mean = (weights * shares).sum(axis=0)
        variance = (
            ((weights * (shares - mean)) ** 2).sum(axis=0) * effective / np.maximum(effective - 1, 1e-3)
        )
        # Few surviving replicates say little of the spread, and no count resolves less than one history.
        variance = np.maximum(
            variance, np.where(effective < 8, np.maximum(mean * (1 - mean), 0.01) / effective, 0)
        )
        means.append(mean[None])
        errors.append(np.clip(np.sqrt(variance), grain, 0.5)[None])
    with np.errstate(divide="ignore"):
        return Answer(means, (peak + np.log(total / len(logs)))[None], errors)
