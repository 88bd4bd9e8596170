"""How a monitored signal degrades: the state equations of the particle filter."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bndra.distributions import Distribution, Lognormal, Normal, Uniform
from bndra.support import units
from bndra.support.arrays import Floats

Constants = Mapping[str, Any]
"""By name: a number, or an array with a value for each particle."""


class StateModel(ABC):
    """Subclass this for a model of your own. States are an array (variable, particle).

    `constants` names numbers that do not change with time. The filter learns those that are
    distributions, and hands their values to each method. The subclass must pickle.
    """

    @property
    def constants(self) -> Mapping[str, float | Distribution]:
        return {}

    @abstractmethod
    def start(self, constants: Constants, count: int, rng: np.random.Generator) -> Floats:
        """The states at time 0."""

    @abstractmethod
    def advance(
        self, states: Floats, constants: Constants, start: float, end: float, rng: np.random.Generator
    ) -> Floats:
        """New states at a later time. The step may have any length."""

    def level(self, states: Floats, constants: Constants, time: float) -> Floats:
        """What a perfect sensor would read: by default, the first variable."""
        return np.asarray(states[0])


@dataclass(frozen=True)
class Scale:
    """What a ready model's defaults follow from: the first readings, the threshold, and a typical life."""

    first: float
    threshold: float
    life: float
    sign: int  # 1 if the signal rises to failure, -1 if it falls

    @property
    def margin(self) -> float:
        return abs(self.threshold - self.first) or abs(self.threshold) or 1.0

    @property
    def noise(self) -> Distribution:
        """The default scale of the sensor's noise."""
        return Lognormal(np.log(0.04 * self.margin), 1.0)


@dataclass(frozen=True)
class Ready(StateModel):
    """A model that a file can name."""

    scale: Scale

    @property
    def noise(self) -> Distribution:
        return self.scale.noise

    def kind(self, constant: str) -> units.Kind:
        """Only a pace can carry a unit of time."""
        return replace(units.NUMBER, time_power=-1) if constant in ("drift", "p2", "p4") else units.NUMBER


class DoubleExponential(Ready):
    """p1 exp(p2 t) + p3 exp(p4 t), where each p takes a random walk (Zeng and Zio, equation 23).

    The defaults are the paper's table IV, which suits a signal near 1 and a life of 60, rescaled.
    The walks of p2 and p3 turn back at 0, and that of p4 at the foot of its default range: left
    free, they would forecast that four items in ten never wear out.
    """

    @property
    def constants(self) -> Mapping[str, float | Distribution]:
        size, pace, sign = abs(self.scale.first) or self.scale.margin, 60 / self.scale.life, self.scale.sign
        starts = {
            "p1": (self.scale.first - 0.15 * size, self.scale.first + 0.2 * size),
            "p2": (0, sign * 1e-3 * pace),
            "p3": (0, sign * 1e-3 * size),
            "p4": (0.03 * pace, 0.13 * pace),
        }
        walks = (1e-2 * size, 1e-4 * pace, 1e-4 * size, 1e-2 * pace)
        return {name: Uniform(*sorted(ends)) for name, ends in starts.items()} | {
            f"sigma{i}": Uniform(0.9, 1.1).scaled(walk * pace**0.5) for i, walk in enumerate(walks, 1)
        }

    @property
    def noise(self) -> Distribution:
        return Uniform(0.009, 0.011).scaled(abs(self.scale.first) or self.scale.margin)

    def start(self, constants: Constants, count: int, rng: np.random.Generator) -> Floats:
        return np.array([np.broadcast_to(constants[f"p{i}"], count) for i in range(1, 5)])

    def advance(
        self, states: Floats, constants: Constants, start: float, end: float, rng: np.random.Generator
    ) -> Floats:
        steps = rng.standard_normal(states.shape)
        for i, step in enumerate(steps, 1):
            step *= constants[f"sigma{i}"] * np.sqrt(end - start)
        walls = np.array([[0], [0], [0.03 * 60 / self.scale.life]])
        steps += states
        steps[1:] = walls + np.copysign(steps[1:] - walls, states[1:] - walls)
        return steps

    def level(self, states: Floats, constants: Constants, time: float) -> Floats:
        slow, fast = np.exp(np.minimum(states[1::2] * time, 300))
        return np.asarray(states[0] * slow + states[2] * fast)


@dataclass(frozen=True)
class _Negative(Distribution):
    base: Distribution

    def quantile(self, probability: ArrayLike) -> Floats:
        return -self.base.upper_quantile(probability)

    def cdf(self, value: ArrayLike) -> Floats:
        return 1 - self.base.cdf(np.negative(value))

    def expectation(self) -> float:
        return -self.base.expectation()


class Wiener(Ready):
    """Brownian motion with `drift` per unit of time and `volatility` per its square root."""

    @property
    def constants(self) -> Mapping[str, float | Distribution]:
        margin, life = self.scale.margin, self.scale.life
        # With a long tail, so that readings can overrule a typical life that is ten times too long.
        pace = Lognormal(np.log(margin / life), 0.7)
        return {
            "start": Normal(self.scale.first, 0.1 * margin),
            "drift": pace if self.scale.sign > 0 else _Negative(pace),
            "volatility": Lognormal(np.log(0.2 * margin / life**0.5), 0.7),
        }

    def start(self, constants: Constants, count: int, rng: np.random.Generator) -> Floats:
        return np.full((1, count), constants["start"], dtype=float)

    def advance(
        self, states: Floats, constants: Constants, start: float, end: float, rng: np.random.Generator
    ) -> Floats:
        wander = constants["volatility"] * np.sqrt(end - start) * rng.standard_normal(states.shape)
        return np.asarray(states + constants["drift"] * (end - start) + wander)


class GammaProcess(Wiener):
    """Wear that never heals: gamma steps toward the threshold, with the mean and variance of a Wiener's."""

    def advance(
        self, states: Floats, constants: Constants, start: float, end: float, rng: np.random.Generator
    ) -> Floats:
        drift = np.maximum(abs(constants["drift"]), 1e-100)
        size = np.maximum(constants["volatility"] ** 2 / drift, 1e-12 * drift * (end - start))
        return np.asarray(
            states + self.scale.sign * size * rng.gamma(drift * (end - start) / size, 1, states.shape)
        )


MODELS: dict[str, type[Ready]] = {
    "double_exponential": DoubleExponential,
    "wiener": Wiener,
    "gamma_process": GammaProcess,
}
