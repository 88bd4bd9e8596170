"""Distributions of uncertain parameters.

Draws are made by inversion, so a distribution needs only its quantiles, its cumulative
probability and its mean. Subclass `Distribution` for a posterior of another shape.
The named families come from scipy.stats, or from scipy.special where a command's start-up would feel it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import astuple, dataclass, fields
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from bndra.errors import InputError, unknown
from bndra.support.arrays import Floats

F = TypeVar("F", bound=Callable[..., Any])


def _special(function: str, *arguments: Any) -> Floats:
    import scipy.special

    return np.asarray(getattr(scipy.special, function)(*arguments), dtype=float)


class Distribution(ABC):
    @abstractmethod
    def quantile(self, probability: ArrayLike) -> Floats: ...

    @abstractmethod
    def cdf(self, value: ArrayLike) -> Floats: ...

    @abstractmethod
    def expectation(self) -> float: ...

    def upper_quantile(self, probability: ArrayLike) -> Floats:
        """The value that is exceeded with a probability. Override it to keep the digits of a small one."""
        return self.quantile(1 - np.maximum(probability, 1e-16))

    def density(self, value: ArrayLike) -> Floats:
        """By default, the slope of `cdf`."""
        low, high = self.quantile([0.25, 0.75])
        x = np.asarray(value, dtype=float)
        step = np.maximum(1e-4 * np.minimum(high - low, np.where(x == 0, np.inf, abs(x))), 1e-300)
        return np.asarray((self.cdf(x + step) - self.cdf(x - step)) / (2 * step))

    def scaled(self, factor: float) -> Distribution:
        """The distribution of this quantity times a positive factor."""
        return Scaled(self, factor)


class Dependent(Distribution):
    """The marginal of a parameter that is drawn jointly with another, which `given` names."""

    given: str

    @abstractmethod
    def quantile_given(self, values: Floats, probability: Floats) -> Floats:
        """A conditional quantile for each value of the other."""


@dataclass(frozen=True)
class Scaled(Distribution):
    base: Distribution
    factor: float

    def quantile(self, probability: ArrayLike) -> Floats:
        return self.base.quantile(probability) * self.factor

    def upper_quantile(self, probability: ArrayLike) -> Floats:
        return self.base.upper_quantile(probability) * self.factor

    def cdf(self, value: ArrayLike) -> Floats:
        return self.base.cdf(np.divide(value, self.factor))

    def expectation(self) -> float:
        return self.base.expectation() * self.factor


@dataclass(frozen=True)
class Family(Distribution):
    """A distribution that a model file can name, such as `gamma(0.9, 441000)`."""

    def __str__(self) -> str:
        return f"{type(self).__name__.lower()}({', '.join(repr(float(x)) for x in astuple(self))})"

    def _scipy(self, method: str, at: ArrayLike) -> Floats:
        import scipy.stats

        name, *arguments = _IN_SCIPY[type(self)](*astuple(self))
        return np.asarray(getattr(getattr(scipy.stats, name), method)(at, *arguments), dtype=float)

    def quantile(self, probability: ArrayLike) -> Floats:
        return self._scipy("ppf", probability)

    def cdf(self, value: ArrayLike) -> Floats:
        return self._scipy("cdf", value)

    def density(self, value: ArrayLike) -> Floats:
        return self._scipy("pdf", value)

    def _require(self, holds: bool, rule: str) -> None:
        if not (holds and all(map(math.isfinite, astuple(self)))):
            raise InputError(f"{self} needs {rule}")


@dataclass(frozen=True)
class Gamma(Family):
    shape: float
    rate: float

    def __post_init__(self) -> None:
        self._require(self.shape > 0 and self.rate > 0, "a positive shape and rate")

    def quantile(self, probability: ArrayLike) -> Floats:
        return _special("gammaincinv", self.shape, probability) / self.rate

    def upper_quantile(self, probability: ArrayLike) -> Floats:
        return _special("gammainccinv", self.shape, probability) / self.rate

    def cdf(self, value: ArrayLike) -> Floats:
        return _special("gammainc", self.shape, np.maximum(value, 0) * self.rate)

    def expectation(self) -> float:
        return self.shape / self.rate

    def scaled(self, factor: float) -> Gamma:
        return Gamma(self.shape, self.rate / factor)


@dataclass(frozen=True)
class Beta(Family):
    a: float
    b: float

    def __post_init__(self) -> None:
        self._require(self.a > 0 and self.b > 0, "positive a and b")

    def quantile(self, probability: ArrayLike) -> Floats:
        return _special("betaincinv", self.a, self.b, probability)

    def upper_quantile(self, probability: ArrayLike) -> Floats:
        return _special("betainccinv", self.a, self.b, probability)

    def cdf(self, value: ArrayLike) -> Floats:
        return _special("betainc", self.a, self.b, np.clip(value, 0, 1))

    def expectation(self) -> float:
        return self.a / (self.a + self.b)


@dataclass(frozen=True)
class Lognormal(Family):
    mu: float
    sigma: float

    def __post_init__(self) -> None:
        self._require(0 < self.sigma < 20 and abs(self.mu) < 300, "0 < sigma < 20 and |mu| < 300")

    def quantile(self, probability: ArrayLike) -> Floats:
        return np.exp(self.mu + self.sigma * _special("ndtri", probability))

    def upper_quantile(self, probability: ArrayLike) -> Floats:
        return np.exp(self.mu - self.sigma * _special("ndtri", probability))

    def cdf(self, value: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return _special("ndtr", (np.log(np.maximum(value, 0)) - self.mu) / self.sigma)

    def expectation(self) -> float:
        return math.exp(self.mu + self.sigma**2 / 2)

    def scaled(self, factor: float) -> Lognormal:
        return Lognormal(self.mu + math.log(factor), self.sigma)


@dataclass(frozen=True)
class Normal(Family):
    mean: float
    sd: float

    def __post_init__(self) -> None:
        self._require(self.sd > 0, "a positive standard deviation")

    def quantile(self, probability: ArrayLike) -> Floats:
        return self.mean + self.sd * _special("ndtri", probability)

    def upper_quantile(self, probability: ArrayLike) -> Floats:
        return self.mean - self.sd * _special("ndtri", probability)

    def cdf(self, value: ArrayLike) -> Floats:
        return _special("ndtr", np.subtract(value, self.mean) / self.sd)

    def expectation(self) -> float:
        return self.mean

    def scaled(self, factor: float) -> Normal:
        return Normal(self.mean * factor, self.sd * factor)


@dataclass(frozen=True)
class Uniform(Family):
    low: float
    high: float

    def __post_init__(self) -> None:
        self._require(self.low < self.high, "low < high")

    def quantile(self, probability: ArrayLike) -> Floats:
        return np.asarray(self.low + np.multiply(probability, self.high - self.low))

    def cdf(self, value: ArrayLike) -> Floats:
        return np.asarray(np.clip(np.subtract(value, self.low) / (self.high - self.low), 0, 1))

    def expectation(self) -> float:
        return (self.low + self.high) / 2

    def scaled(self, factor: float) -> Uniform:
        return Uniform(self.low * factor, self.high * factor)


@dataclass(frozen=True)
class Triangular(Family):
    low: float
    mode: float
    high: float

    def __post_init__(self) -> None:
        ordered = self.low <= self.mode <= self.high and self.low < self.high
        self._require(ordered, "low <= mode <= high and low < high")

    def expectation(self) -> float:
        return (self.low + self.mode + self.high) / 3

    def scaled(self, factor: float) -> Triangular:
        return Triangular(self.low * factor, self.mode * factor, self.high * factor)


_IN_SCIPY: dict[type[Family], Callable[..., tuple[Any, ...]]] = {  # name, shapes, location, scale
    Gamma: lambda shape, rate: ("gamma", shape, 0, 1 / rate),
    Beta: lambda a, b: ("beta", a, b),
    Lognormal: lambda mu, sigma: ("lognorm", sigma, 0, math.exp(mu)),
    Normal: lambda mean, sd: ("norm", mean, sd),
    Uniform: lambda low, high: ("uniform", low, high - low),
    Triangular: lambda low, mode, high: ("triang", (mode - low) / (high - low), low, high - low),
}
FAMILIES = {family.__name__.lower(): family for family in _IN_SCIPY}


def named(name: str, arguments: list[float]) -> Family:
    if name.lower() not in FAMILIES:
        raise unknown("distribution", name, FAMILIES)
    family = FAMILIES[name.lower()]
    expected = [field.name for field in fields(family)]
    if len(arguments) != len(expected):
        raise InputError(f"{name} takes {len(expected)} numbers", f"Write {name}({', '.join(expected)}).")
    return family(*arguments)


def remembered(size: int) -> Callable[[F], F]:
    """Cache a function of distributions. A user's own that cannot be hashed goes straight through."""

    def decorate(function: F) -> F:
        cached = lru_cache(size)(function)

        @wraps(function)
        def call(*arguments: Any) -> Any:
            try:
                hash(arguments)
            except TypeError:
                return function(*arguments)
            return cached(*arguments)

        return cast(F, call)

    return decorate
