"""Life distributions, and their likelihood under censoring and truncation (Meeker and Escobar 1998).

Each law is of the log-location-scale kind: z = k (ln t - mu) has one standard distribution. The slope k
is the Weibull shape, or 1 / sigma, or 1 for the exponential law. With S for survival, a record gives the
density at a failure, S(time) for a suspension, or S(after) - S(time) for an interval; each over S(entry).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bndra.support import units
from bndra.support.arrays import Bools, Floats

_CELLS = 1 << 18  # numbers worked on at once
_BINS = 512
_LARGEST = 690.0  # the logarithm of a scale that a float still holds


@dataclass(frozen=True, eq=False)
class Lives:
    """A row for `count` like units. A failure lies between `after` and `time`, which may be equal."""

    time: Floats
    failed: Bools
    entry: Floats
    after: Floats
    count: Floats

    @classmethod
    def of(cls, time: Floats, failed: Bools) -> Lives:
        """Units that were watched from new."""
        return cls(time, failed, np.zeros(len(time)), time, np.ones(len(time)))

    def __add__(self, other: Lives) -> Lives:
        return Lives(*(np.append(getattr(self, x), getattr(other, x)) for x in self.__dataclass_fields__))

    @property
    def failures(self) -> int:
        return int(self.count @ self.failed)

    @property
    def informative(self) -> bool:
        return bool(self.count @ (self.failed | (self.time > self.entry)))

    @cached_property
    def oldest(self) -> float:
        """The logarithm of the greatest age, from which the numerics count."""
        return math.log(self.time.max(where=self.count > 0, initial=1e-300))

    @cached_property
    def terms(self) -> tuple[tuple[Floats, Floats], ...]:
        """Distinct values of ln t - `oldest`, and their counts: failures, survivals, entries, intervals."""
        exact, spans = self.failed & (self.after == self.time), self.failed & (self.after < self.time)

        def tally(ages: Floats, rows: Bools) -> tuple[Floats, Floats]:
            rows = rows & (self.count > 0)
            distinct, places = np.unique(ages[rows], return_inverse=True, axis=0 if ages.ndim > 1 else None)
            counts = np.bincount(places.ravel(), self.count[rows], len(distinct)).astype(float)
            with np.errstate(divide="ignore"):
                return np.log(distinct) - self.oldest, counts

        return (
            tally(self.time, exact),
            tally(self.time, ~self.failed & (self.time > 0)),
            tally(self.entry, self.entry > 0),
            tally(np.column_stack([self.after, self.time]), spans),
        )


@dataclass(frozen=True)
class Parameter:
    """One of a law's two numbers as users know it, and the maps from and to k or mu."""

    name: str
    kind: units.Kind
    shown: Callable[[Any], Any]
    inner: Callable[[Any], Any]


def _scale(mu: Floats) -> Floats:
    return np.exp(np.clip(mu, -_LARGEST, _LARGEST))


def _rate(mu: Floats) -> Floats:
    return _scale(-mu)


def _mu_of_rate(rate: Floats) -> Floats:
    return -np.log(rate)


@dataclass(frozen=True)
class Law:
    """The smallest extreme value distribution of z, which makes the life Weibull."""

    name: str
    slope: Parameter | None
    location: Parameter

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {x.name: x for x in (self.slope, self.location) if x}

    def score(self, probability: Any) -> Floats:
        """The z by which this share has failed."""
        return np.asarray(np.log(-np.log1p(-np.asarray(probability))))

    def log_survival(self, z: Floats) -> Floats:
        return -np.exp(np.minimum(z, 300))

    def log_likelihood(self, lives: Lives, k: Floats, z: Floats) -> Floats:
        """For slopes (row), and the z of the oldest age (row, column)."""
        (ages, counts), *_, (spans, weights) = lives.terms
        jacobian = counts.sum() * (np.log(k[:, None]) - lives.oldest) - ages @ counts

        def within(ends: Floats) -> Floats:
            before, by = self.log_survival(ends[..., 0]), self.log_survival(ends[..., 1])
            return np.asarray(before + np.log(np.maximum(-np.expm1(by - before), 1e-300)))

        return np.asarray(jacobian + self._at_ages(lives, k, z) + _summed(within, spans, weights, k, z))

    def _at_ages(self, lives: Lives, k: Floats, z: Floats) -> Floats:
        """The cumulative hazard is exp(z) times a sum that depends on k alone."""
        (ages, counts), survived, (entries, entered), _ = lives.terms
        every = np.concatenate([ages, survived[0], entries]), np.concatenate([counts, survived[1], -entered])
        exposure = _summed(np.exp, *every, k, np.zeros((len(k), 1)))
        return np.asarray(k[:, None] * (ages @ counts) + counts.sum() * z + self.log_survival(z) * exposure)


class _Lognormal(Law):
    def score(self, probability: Any) -> Floats:
        return np.asarray(special.ndtri(probability))

    def log_survival(self, z: Floats) -> Floats:
        return np.asarray(special.log_ndtr(-z))

    def _at_ages(self, lives: Lives, k: Floats, z: Floats) -> Floats:
        (ages, counts), survived, entries, _ = lives.terms
        mean = ages @ counts / max(counts.sum(), 1)
        squares = counts.sum() * (k[:, None] * mean + z) ** 2 + k[:, None] ** 2 * (
            (ages - mean) ** 2 @ counts
        )
        alive, entered = (_summed(self.log_survival, *_binned(*x), k, z) for x in (survived, entries))
        return np.asarray(alive - entered - (squares + counts.sum() * math.log(2 * math.pi)) / 2)


def _summed(term: Callable[[Floats], Floats], ages: Floats, counts: Floats, k: Floats, z: Floats) -> Floats:
    """The sum over records of a function of their z."""
    total, size, axes = np.zeros(z.shape), max(1, _CELLS // z.size), (..., *[None] * ages.ndim)
    for start in range(0, len(ages), size):
        part = slice(start, start + size)
        total += term(k[:, None][axes] * ages[part] + z[axes]) @ counts[part]
    return total


def _binned(ages: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Of very many ages, two for each narrow bin, with its mean and variance: the error is of third order."""
    if len(ages) <= 2 * _BINS:
        return ages, counts
    rank = np.arange(len(ages)) / len(ages) + (ages - ages[0]) / np.ptp(ages)  # few in a bin, and narrow
    starts = np.flatnonzero(np.diff(np.floor(rank * _BINS / 2), prepend=-1))
    total = np.add.reduceat(counts, starts)
    mean = np.add.reduceat(counts * ages, starts) / total
    spread = np.sqrt(np.maximum(np.add.reduceat(counts * ages**2, starts) / total - mean**2, 0))
    return np.append(mean - spread, mean + spread), np.tile(total / 2, 2)


LAWS = {
    law.name: law
    for law in (
        Law(
            "weibull",
            Parameter("shape", units.POSITIVE, np.positive, np.positive),
            Parameter("scale", units.PERIOD, _scale, np.log),
        ),
        _Lognormal(
            "lognormal",
            Parameter("sigma", units.POSITIVE, np.reciprocal, np.reciprocal),
            Parameter("mu", units.NUMBER, np.positive, np.positive),
        ),
        Law("exponential", None, Parameter("rate", units.RATE, _rate, _mu_of_rate)),
    )
}
