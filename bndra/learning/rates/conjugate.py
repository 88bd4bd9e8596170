"""The two conjugate pairs: gamma with Poisson counts, and beta with binomial ones.

Both are one calculation. A record is `failures` and `survived`: the exposure, or the demands that
were met. The prior (a, b) becomes (a + failures, b + survived). Numerics work on an open scale,
the logarithm of a rate or the logit of a probability, where every density is smooth.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bndra.distributions import Beta, Gamma
from bndra.support import units
from bndra.support.units import Kind

EDGE = 690.0  # of the open scale, where exp() is about to leave the range of floats


def log_rising(a: Any, steps: Any) -> Any:
    """ln Gamma(a + steps) - ln Gamma(a), by Stirling's series where that difference would cancel."""
    plain = special.gammaln(a + steps) - special.gammaln(a)
    if np.max(a) < 1e5:
        return plain
    large = np.maximum(a, 1e5)
    series = (large + steps - 0.5) * np.log1p(steps / large) + steps * (np.log(large) - 1)
    return np.where(a < 1e5, plain, series + (1 / (large + steps) - 1 / large) / 12)


@dataclass(frozen=True)
class Pair(ABC):
    prior: ClassVar[type[Gamma | Beta]]
    kind: ClassVar[Kind]

    @abstractmethod
    def value(self, y: Any) -> Any:
        """From the open scale."""

    @abstractmethod
    def opened(self, value: Any) -> Any:
        """To the open scale."""

    @abstractmethod
    def statistics(self, y: Any) -> tuple[Any, Any]:
        """The log-likelihood of one failure, and of one unit survived."""

    @abstractmethod
    def log_norm(self, a: Any, b: Any) -> Any: ...

    @abstractmethod
    def below(self, a: Any, b: Any, y: Any) -> Any: ...

    @abstractmethod
    def above(self, a: Any, b: Any, y: Any) -> Any: ...

    @abstractmethod
    def mean(self, a: Any, b: Any) -> Any: ...

    @abstractmethod
    def log_marginal(self, a: Any, b: Any, failures: Any, survived: Any) -> Any:
        """The log-probability of a record under the prior (a, b), less a term in the record alone."""

    @abstractmethod
    def classical_limit(self, failures: Any, survived: Any, confidence: float) -> Any: ...

    @abstractmethod
    def reference(self, failures: Any, survived: Any, more: bool) -> tuple[Any, Any]:
        """The (a, b) whose `below` is the chance of so many failures or more; or whose `above`, or fewer."""

    def log_density(self, a: Any, b: Any, y: Any) -> Any:
        first, second = self.statistics(y)
        return a * first + b * second - self.log_norm(a, b)


@dataclass(frozen=True)
class GammaPoisson(Pair):
    prior = Gamma
    kind = units.RATE

    def value(self, y: Any) -> Any:
        return np.exp(y)

    def opened(self, value: Any) -> Any:
        return np.log(np.clip(value, 1e-300, 1e300))

    def statistics(self, y: Any) -> tuple[Any, Any]:
        return y, -np.exp(y)

    def log_norm(self, a: Any, b: Any) -> Any:
        return special.gammaln(a) - a * np.log(b)

    def below(self, a: Any, b: Any, y: Any) -> Any:
        return special.gammainc(a, b * np.exp(y))

    def above(self, a: Any, b: Any, y: Any) -> Any:
        return special.gammaincc(a, b * np.exp(y))

    def mean(self, a: Any, b: Any) -> Any:
        return a / b

    def log_marginal(self, a: Any, b: Any, failures: Any, survived: Any) -> Any:
        return log_rising(a, failures) - a * np.log1p(survived / b) - failures * np.log(b + survived)

    def classical_limit(self, failures: Any, survived: Any, confidence: float) -> Any:
        """The chi-square limit with 2 (failures + 1) degrees of freedom (Thomas, equation 2)."""
        return special.gammaincinv(failures + 1, confidence) / survived

    def reference(self, failures: Any, survived: Any, more: bool) -> tuple[Any, Any]:
        return failures + (not more), survived


@dataclass(frozen=True)
class BetaBinomial(Pair):
    prior = Beta
    kind = units.PROBABILITY

    def value(self, y: Any) -> Any:
        return special.expit(y)

    def opened(self, value: Any) -> Any:
        return np.clip(special.logit(np.clip(value, 0, 1)), -EDGE, EDGE)

    def statistics(self, y: Any) -> tuple[Any, Any]:
        return special.log_expit(y), special.log_expit(-y)

    def log_norm(self, a: Any, b: Any) -> Any:
        return special.betaln(a, b)

    def below(self, a: Any, b: Any, y: Any) -> Any:
        return special.betainc(a, b, special.expit(y))

    def above(self, a: Any, b: Any, y: Any) -> Any:
        return special.betainc(b, a, special.expit(-y))

    def mean(self, a: Any, b: Any) -> Any:
        return a / (a + b)

    def log_marginal(self, a: Any, b: Any, failures: Any, survived: Any) -> Any:
        return log_rising(a, failures) + log_rising(b, survived) - log_rising(a + b, failures + survived)

    def classical_limit(self, failures: Any, survived: Any, confidence: float) -> Any:
        """The Clopper-Pearson limit."""
        return np.where(
            survived > 0, special.betaincinv(failures + 1, np.maximum(survived, 1), confidence), 1
        )

    def reference(self, failures: Any, survived: Any, more: bool) -> tuple[Any, Any]:
        return failures + (not more), survived + more


POISSON, BINOMIAL = GammaPoisson(), BetaBinomial()
