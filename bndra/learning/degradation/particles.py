"""The level of a degrading signal, and forecasts of it, by a bootstrap particle filter.

The method is Zeng and Zio 2018, algorithms 1 and 2, with systematic resampling, fixed-lag smoothing,
and the kernel of Liu and West for uncertain constants. A cloud is the weighted particles at one time.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bndra.distributions import Distribution
from bndra.errors import InputError
from bndra.learning.degradation.state_models import StateModel
from bndra.learning.rates.quadrature import normalised
from bndra.learning.records import known
from bndra.support.arrays import Floats, weighted_quantiles

LEVELS = (0.05, 0.5, 0.95)
_LAG = 20  # later readings that bear on a time, in hindsight
_KERNEL = 0.2  # the share of a constant's spread that is drawn anew at a resampling
_SCORES = np.linspace(-6, 6, 481)
_DIVERGED = 10  # readings in a row, each far from the filtered level


@dataclass(frozen=True)
class Particles:
    """Weighted particles. `scores` (constant, particle) are the normal scores of the uncertain constants."""

    time: float
    states: Floats
    scores: Floats
    constants: Mapping[str, Any]
    logs: Floats

    @property
    def weights(self) -> Floats:
        return normalised(self.logs)[0]


@dataclass(frozen=True, eq=False)
class Path:
    """What the filter knew at each reading."""

    levels: Floats  # (reading, quantile): 5 %, 50 % and 95 %
    failed: Floats  # (reading, lag): the weight past the threshold, given `lag` further readings
    effective: Floats  # the effective number of particles
    misses: Floats  # how far each reading is from the median level, in scales of the noise
    saved: dict[int, Particles]


@dataclass(frozen=True, eq=False)
class Filter:
    """A bootstrap filter over readings at rising times. It runs when first asked.

    Each step has a random stream of its own, so that any cloud can be made again from a saved one.
    """

    model: StateModel
    constants: Mapping[str, float | Distribution]  # the model's, and `noise`
    times: Floats
    readings: Floats
    threshold: float
    sign: int  # 1 if the signal rises to failure, -1 if it falls
    degrees: float | None = 3.0  # of Student-t noise; None for Gaussian
    particles: int = 5000
    seed: int = 0
    begins: float = 0.0  # the time of the model's start

    def __getstate__(self) -> dict[str, Any]:
        """Without the saved clouds, which are large, and which a worker seldom needs."""
        return {name: vars(self)[name] for name in self.__dataclass_fields__}

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *stream])

    @cached_property
    def _tables(self) -> dict[str, Floats]:
        laws = {name: x for name, x in self.constants.items() if isinstance(x, Distribution)}
        return {name: law.quantile(special.ndtr(_SCORES)) for name, law in laws.items()}

    def _constants(self, scores: Floats) -> dict[str, Any]:
        places = np.clip((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, len(_SCORES) - 1.001)
        found = dict(self.constants)
        for (name, table), place, i in zip(self._tables.items(), places, places.astype(np.intp), strict=True):
            found[name] = table[i] + (place - i) * np.diff(table)[i]
        return found

    def _first(self) -> Particles:
        rng = self._rng(0)
        scores = rng.standard_normal((len(self._tables), self.particles))
        states = self._checked(self.model.start(constants := self._constants(scores), self.particles, rng))
        return Particles(self.begins, states, scores, constants, np.zeros(self.particles))

    def _checked(self, given: Any) -> Floats:
        """As floats, or a model that writes into its whole-numbered start would lose the fractions."""
        states = np.atleast_2d(np.asarray(given, dtype=float))
        if states.shape[1:] != (self.particles,):
            what = "gives no states" if given is None else f"gives states of the shape {states.shape}"
            raise InputError(f"the model {what}", "Return an array (variable, particle).")
        return states

    def _advanced(self, cloud: Particles, time: float, rng: np.random.Generator) -> tuple[Particles, Floats]:
        """The cloud at a later time, and the level of each particle there."""
        if time > cloud.time:
            states = self.model.advance(cloud.states.copy(), cloud.constants, cloud.time, time, rng)
            cloud = replace(cloud, time=time, states=self._checked(states))
        levels = np.asarray(self.model.level(cloud.states, cloud.constants, time), dtype=float)
        if levels.shape != cloud.logs.shape or np.isnan(levels).any():
            raise InputError(f"the model gives no level for some particles at the time {time:g}")
        return cloud, levels

    def _resampled(self, cloud: Particles, rng: np.random.Generator) -> tuple[Particles, Any]:
        """Systematic resampling once half the particles are spent; and the parent of each new one.

        Constants would dwindle to a few values, so they get the kernel of Liu and West, which
        keeps their mean and variance.
        """
        weights = cloud.weights
        if 1 / (weights @ weights) >= self.particles / 2:
            return cloud, slice(None)
        marks = (rng.random() + np.arange(self.particles)) / self.particles
        parents = np.minimum(np.searchsorted(weights.cumsum(), marks), self.particles - 1)
        scores = cloud.scores[:, parents]
        centre, spread = scores.mean(axis=1, keepdims=True), scores.std(axis=1, keepdims=True)
        scores = centre + np.sqrt(1 - _KERNEL**2) * (scores - centre)
        scores += _KERNEL * np.maximum(spread, 0.02) * rng.standard_normal(scores.shape)
        logs = np.zeros(self.particles)
        return Particles(cloud.time, cloud.states[:, parents], scores, self._constants(scores), logs), parents

    def _step(self, cloud: Particles, index: int) -> tuple[Particles, Floats, Any]:
        rng = self._rng(1, index)
        cloud, parents = self._resampled(cloud, rng)
        cloud, levels = self._advanced(cloud, float(self.times[index]), rng)
        noise = np.maximum(cloud.constants["noise"], 1e-100)
        squares = np.clip((self.readings[index] - levels) / noise, -1e100, 1e100) ** 2
        misfit = (self.degrees + 1) * np.log1p(squares / self.degrees) if self.degrees else squares
        logs = cloud.logs - misfit / 2 - np.log(noise)  # equation 15
        return replace(cloud, logs=logs - logs.max()), levels, parents

    def _past(self, levels: Floats) -> Any:
        return self.sign * (levels - self.threshold) >= 0

    @cached_property
    def path(self) -> Path:
        count, cloud = len(self.times), self._first()
        path = Path(
            np.empty((count, 3)), np.zeros((count, _LAG + 1)), np.empty(count), np.empty(count), {-1: cloud}
        )
        history, lags = np.zeros(self.particles, dtype=np.uint32), np.arange(_LAG + 1, dtype=np.uint32)
        for index in range(count):
            cloud, levels, parents = self._step(cloud, index)
            weights = cloud.weights
            # A bit for each of the latest readings: whether the particle's forebear had failed then.
            history = (history[parents] << 1 | self._past(levels)) & np.uint32(2 ** (_LAG + 1) - 1)
            if history.any():
                patterns, places = np.unique(history, return_inverse=True)
                known = lags[: index + 1]
                path.failed[index - known, known] = np.bincount(places, weights) @ (
                    patterns[:, None] >> known & 1
                )
            path.levels[index] = weighted_quantiles(levels, weights, LEVELS)
            path.effective[index] = 1 / (weights @ weights)
            noise = np.sum(weights * cloud.constants["noise"])
            path.misses[index] = abs(self.readings[index] - path.levels[index, 1]) / noise
            if index % max(16, count // 32) == 0 or index == count - 1:
                path.saved[index] = cloud
        np.clip(path.failed, 0, 1, out=path.failed)
        return path

    def cloud(self, index: int) -> Particles:
        """The particles after a reading. Those last asked for are kept, since times come in order."""
        kept: dict[int, Particles] = self.path.saved | vars(self).get("_latest", {})
        cloud = kept[start := max(i for i in kept if i <= index)]
        for following in range(start + 1, index + 1):
            cloud = self._step(cloud, following)[0]
        vars(self)["_latest"] = {index: cloud}
        return cloud

    def forecast(self, index: int, time: float) -> tuple[float, Floats]:
        """The weight past the threshold at a later time, and the quantiles of the level."""
        cloud, levels = self._advanced(self.cloud(index), time, self._rng(2))
        band = weighted_quantiles(levels, cloud.weights, LEVELS)
        return min(float(cloud.weights @ self._past(levels)), 1.0), np.array(band)

    def failed(self, time: float, as_of: float) -> float | None:
        """The probability of being past the threshold, from the readings up to `as_of`, if there are any."""
        last = known(self.times, as_of) - 1
        if last < 0:
            return None
        if time > self.times[last]:
            return self.forecast(last, time)[0]
        near = np.clip(known(self.times, time) + np.array([-1, 0]), 0, last)
        return float(np.interp(time, self.times[near], self.path.failed[near, np.minimum(last - near, _LAG)]))

    def first_passages(self, index: int, time: float, span: float) -> tuple[Floats, Floats]:
        """For each particle, how long after `time` it first passes the threshold; and the weights.

        Steps start at a thousandth of `span` and lengthen by 2 %. Past 20 spans, a life is infinite.
        """
        rng = self._rng(3)
        cloud, levels = self._advanced(self.cloud(index), time, rng)
        lives, before = np.where(self._past(levels), 0.0, np.inf), 0.0
        for ahead in span * 0.05 * (1.02 ** np.arange(1, 304) - 1):
            if np.isfinite(lives).all():
                break
            cloud, levels = self._advanced(cloud, time + ahead, rng)
            lives[np.isinf(lives) & self._past(levels)], before = (before + ahead) / 2, ahead
        return lives, cloud.weights

    def warnings(self, as_of: float) -> Iterator[str]:
        if not (count := known(self.times, as_of)):
            return
        for index in np.flatnonzero(self.path.effective[:count] < max(5, self.particles / 500))[:1]:
            yield (
                f"collapsed to {self.path.effective[index]:.0f} effective particles at the time "
                f"{self.times[index]:g}; use Student-t noise, a larger noise_scale or more particles"
            )
        far = np.append(0, np.cumsum(self.path.misses[:count] > 5))
        for index in np.flatnonzero(far[_DIVERGED:] - far[:-_DIVERGED] == _DIVERGED)[:1]:
            yield f"lost track at the time {self.times[index]:g}; check the model and typical_life"
