"""The format's random deviates, as our distributions and back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bndra.distributions import Beta, Distribution, Gamma, Lognormal, Normal, Uniform
from bndra.errors import InputError
from bndra.support.arrays import Floats

ARITY = {
    "uniform-deviate": (2, 2),
    "normal-deviate": (2, 2),
    "lognormal-deviate": (2, 3),
    "gamma-deviate": (2, 2),
    "beta-deviate": (2, 2),
    "histogram": (3, math.inf),  # the lower end, then the upper end and the weight of each bin
}


@dataclass(frozen=True)
class Histogram(Distribution):
    edges: tuple[float, ...]
    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        if any(a >= b for a, b in pairwise(self.edges)) or min(self.weights) < 0 or not sum(self.weights):
            raise InputError("a histogram needs rising bounds, and weights of 0 or more that are not all 0")

    def _levels(self) -> Floats:
        return np.asarray(np.cumsum([0.0, *self.weights]) / sum(self.weights))

    def quantile(self, probability: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(probability, dtype=float), self._levels(), self.edges))

    def cdf(self, value: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(value, dtype=float), self.edges, self._levels()))

    def expectation(self) -> float:
        middles = [(a + b) / 2 for a, b in pairwise(self.edges)]
        return sum(x * weight for x, weight in zip(middles, self.weights, strict=True)) / sum(self.weights)


def distribution(tag: str, arguments: Sequence[float]) -> Distribution | float:
    """A deviate with no spread is a number."""
    first, second = arguments[:2]
    if tag == "histogram":
        return Histogram((first, *arguments[1::2]), tuple(arguments[2::2]))
    if tag == "uniform-deviate":
        return first if first == second else Uniform(first, second)
    if tag == "normal-deviate":
        return Normal(first, second) if second else first
    if tag == "beta-deviate":
        return Beta(first, second)
    if tag == "gamma-deviate":
        return Gamma(first, 1 / second if second else 0.0)
    if len(arguments) == 2:
        return Lognormal(first, second)
    if not (first >= 0 and second >= 1 and 0.5 < arguments[2] < 1):
        remedy = "Give a mean of 0 or more, an error factor of 1 or more, and a level between 0.5 and 1."
        raise InputError("the lognormal deviate is out of range", remedy)
    sigma = math.log(second) / NormalDist().inv_cdf(arguments[2])
    return Lognormal(math.log(first) - sigma**2 / 2, sigma) if first and sigma else first


def as_deviate(law: Distribution) -> tuple[str, Sequence[float]] | None:
    """The tag and arguments of a distribution that the format has."""
    match law:
        case Uniform(a, b) | Normal(a, b) | Beta(a, b) | Lognormal(a, b):
            return f"{type(law).__name__.lower()}-deviate", (a, b)
        case Gamma(shape, rate):
            return "gamma-deviate", (shape, 1 / rate)
        case Histogram(edges, weights):
            return "histogram", (edges[0], *chain.from_iterable(zip(edges[1:], weights, strict=True)))
    return None


@dataclass(frozen=True)
class Deviate:
    """A deviate as a function of its arguments: its mean or, if `drawn`, its quantile at a first one."""

    tag: str
    drawn: bool = False

    def __call__(self, *arguments: Any) -> Any:
        if any(np.ndim(argument) for argument in arguments[self.drawn :]):
            return np.vectorize(self, otypes=[float])(*arguments)
        numbers = [float(argument) for argument in arguments[self.drawn :]]
        law = distribution(self.tag, numbers)
        if isinstance(law, float):
            return law
        if self.drawn:
            return law.quantile(arguments[0])
        return numbers[0] if isinstance(law, Lognormal) and len(numbers) == 3 else law.expectation()
