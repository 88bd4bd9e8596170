"""The likelihood of a unit's life, given its readings: a general path model with random effects.

A unit that will fail at the age L reads y(t) = a + b w(t) + e(t) (after Lu and Meeker 1993).
- The wear w = exp(-pace (g(L) - g(t))) rises to 1 at failure. The clock is g(t) = (t / typical) ** power
  / power. A power of 1 makes wear exponential in age, and 0, where g is the logarithm, a power of age.
- The baseline a = A z + d and the signature b = B z are the unit's own. Here z holds 1, the standardised
  ln L and ln pace, and some standard normal factors; d ~ N(0, C), and the noise e ~ N(0, S).
- Each failure mode has its own A and B, and its own prior of ln L (Student's t) and ln pace (normal).

Given L and the pace, the model is linear, so d and the factors integrate out in closed form. The pace is
summed over a grid. Times are in steps, and readings have the axes (record, feature), with NaN for a gap.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bndra.network.emissions import shares
from bndra.support.arrays import Bools, Floats, Ints

FIXED = 3  # columns of A and B before the factors
_PACES, _REACH = 24, 3.2  # nodes, and standard deviations that they span
_LEFTS = np.expm1(np.linspace(0, 5.4, 96)) / 20  # in typical lives: close together near failure


def clock(ages: Floats | float, power: float, typical: float) -> Floats:
    return np.asarray(special.boxcox(np.maximum(np.divide(ages, typical), 1e-12), power))


def precisions(noise: Floats, read: Bools) -> tuple[Floats, Ints]:
    """For each pattern of gaps, the precision of what is read, 0 elsewhere; and each record's pattern."""
    patterns, places = np.unique(read, axis=0, return_inverse=True)
    pairs = patterns[:, :, None] & patterns[:, None]
    return np.linalg.inv(np.where(pairs, noise, np.eye(len(noise)))) * pairs, places.ravel()


@dataclass(frozen=True, eq=False)
class Mode:
    """`life` is the centre and scale of ln L. `pace` is the mean of ln pace, its slope on the standardised
    ln L, and its standard deviation. `baseline` is A, and `signature` B."""

    share: float
    life: Sequence[float]
    pace: Sequence[float]
    baseline: Floats
    signature: Floats


def pace_grid(modes: Sequence[Mode]) -> Floats:
    reach = [(x.pace[0], _REACH * math.hypot(*x.pace[1:])) for x in modes]
    return np.exp(np.linspace(min(a - b for a, b in reach), max(a + b for a, b in reach), _PACES))


@dataclass(frozen=True, eq=False)
class Sums:
    """All that matters of a unit's readings up to an age, however many they are.

    With P the precision of the features read, and w counted from that age: sums of P, w P and w² P
    (pace, feature, feature); of P y and w P y; of y'P y; and the number of values.
    """

    age: float
    precisions: tuple[Floats, Floats, Floats]
    moments: tuple[Floats, Floats]
    squares: float
    count: int


@dataclass(frozen=True, eq=False)
class Paths:
    """What the modes share. `weight` tempers the likelihood, for what the model leaves out."""

    power: float
    typical: float
    paces: Floats
    noise: Floats
    baseline_covariance: Floats
    modes: Sequence[Mode]
    degrees: float
    weight: float = 1.0

    @cached_property
    def _precision(self) -> Floats:
        return np.asarray(np.linalg.inv(self.noise))

    def add(self, old: Sums | None, ages: Floats, readings: Floats) -> Sums:
        """With further readings, at rising ages."""
        read, age = ~np.isnan(readings), float(ages[-1])
        values = np.where(read, readings, 0)
        if read.all():
            tables, places, weighed = (
                self._precision[None],
                np.zeros(len(ages), int),
                values @ self._precision,
            )
        else:
            tables, places = precisions(self.noise, read)
            weighed = np.einsum("rij,rj->ri", tables[places], values)
        now = clock(age, self.power, self.typical)
        wear = np.exp(self.paces[:, None] * (clock(ages, self.power, self.typical) - now))
        order, ones = np.argsort(places, kind="stable"), np.ones((1, len(ages)))
        starts = np.searchsorted(places[order], np.arange(len(tables)))
        p0, p1, p2 = (
            np.tensordot(np.add.reduceat(x[:, order], starts, 1), tables, 1) for x in (ones, wear, wear**2)
        )
        m0, m1, squares, count = (
            ones @ weighed,
            wear @ weighed,
            float(np.vdot(weighed, values)),
            int(read.sum()),
        )
        if old is not None:
            fade = np.exp(self.paces * (clock(old.age, self.power, self.typical) - now))[:, None]
            p0, p1 = p0 + old.precisions[0], p1 + old.precisions[1] * fade[..., None]
            p2 = p2 + old.precisions[2] * fade[..., None] ** 2
            m0, m1 = m0 + old.moments[0], m1 + old.moments[1] * fade
            squares, count = squares + old.squares, count + old.count
        return Sums(age, (p0, p1, p2), (m0, m1), squares, count)

    def log_prior(self, lives: Floats) -> Floats:
        """The logarithm of the density (mode, life), less a constant."""
        share, centre, scale = np.array([(x.share, *x.life) for x in self.modes]).T[..., None]
        scores = (np.log(lives) - centre) / scale
        tails = (self.degrees + 1) / 2 * np.log1p(scores**2 / self.degrees)
        return np.asarray(np.log(share / scale / lives) - tails)

    def nodes(self, age: float) -> Floats:
        """The lives at which the likelihood is worked out. It is smooth between them, and flat beyond."""
        return age + 0.25 + _LEFTS * max(self.typical, age)

    def log_likelihood(self, sums: Sums) -> tuple[Floats, float]:
        """Untempered, by (mode, node), less a constant; and the least misfit per value, normally 1."""
        (p0,), p1, p2 = sums.precisions
        spread = self.baseline_covariance
        unsure = np.linalg.solve(np.eye(len(spread)) + spread @ p0, spread)  # the covariance of d, given y
        lives = self.nodes(sums.age)
        ahead = clock(lives, self.power, self.typical) - clock(sums.age, self.power, self.typical)
        wear = np.exp(-self.paces[:, None] * ahead)
        logs, misfit = [], np.inf
        for mode in self.modes:
            a, b, first = mode.baseline, mode.signature, np.eye(mode.baseline.shape[1])[0]
            # With d integrated out, the sum of squares is z'(q0 + w q1 + w² q2) z.
            d0, d1 = np.outer(sums.moments[0], first) - p0 @ a, p1 @ b
            q0 = (
                np.outer(first, sums.squares * first - 2 * sums.moments[0] @ a)
                + a.T @ p0 @ a
                - d0.T @ unsure @ d0
            )
            q1 = 2 * ((a.T + d0.T @ unsure) @ d1 - first[:, None] * (sums.moments[1] @ b)[:, None])
            q2 = b.T @ p2 @ b - d1.swapaxes(1, 2) @ unsure @ d1
            life = np.clip((np.log(lives) - mode.life[0]) / mode.life[1], -3, 3)
            pace = (np.log(self.paces) - mode.pace[0])[:, None]
            prior = shares(-(((pace - mode.pace[1] * life) / mode.pace[2]) ** 2) / 2)[0]
            known = np.broadcast_arrays(1.0, life, np.clip(pace / math.hypot(*mode.pace[1:]), -3, 3))
            squares, volume = _integrated(np.stack(np.broadcast_arrays(q0, q1, q2)), wear, known)
            logs.append(shares(np.log(prior + 1e-300) - (squares + volume) / 2)[1])
            misfit = min(misfit, float(squares.min()))
        return np.array(logs), misfit / max(sums.count, 1)

    def log_posterior(self, age: float, likelihood: Floats, lives: Floats) -> Floats:
        """The logarithm of the density (mode, life), less a constant, from `log_likelihood` at an age."""
        nodes = self.nodes(age)
        tempered = self.weight * (likelihood - likelihood.max())
        return np.asarray(self.log_prior(lives) + [np.interp(lives, nodes, row) for row in tempered])


def _integrated(terms: Floats, wear: Floats, known: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Integrate the factors out of z'Qz by elimination: what is left, and ln det, by (pace, life)."""
    terms = (terms + terms.swapaxes(2, 3)) / 2
    powers = np.stack([np.ones_like(wear), wear, wear**2], axis=1)
    size = terms.shape[-1]
    q = (
        (terms.reshape(3, len(wear), -1).transpose(1, 2, 0) @ powers)
        .swapaxes(0, 1)
        .reshape(size, size, *wear.shape)
    )
    rows = sum(q[:, index] * value for index, value in enumerate(known))
    squares = sum(rows[index] * value for index, value in enumerate(known))  # type: ignore[index]
    linear, q, volume = rows[FIXED:], q[FIXED:, FIXED:], np.ones_like(wear)  # type: ignore[index]
    for index in range(size - FIXED):
        pivot, rest = np.maximum(q[index, index], 0) + 1, slice(index + 1, None)
        ratios = q[index, rest] / pivot
        squares, volume = squares - linear[index] ** 2 / pivot, volume * pivot
        linear[rest] -= ratios * linear[index]
        q[rest, rest] -= ratios[:, None] * q[index, rest]
    return np.asarray(squares), np.log(volume)
