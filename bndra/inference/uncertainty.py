"""Parameters as known at each time, and quasi-random draws of them."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bndra.distributions import Dependent, Distribution, remembered
from bndra.errors import BndraWarning, InputError, some
from bndra.network.network import Network
from bndra.support.arrays import Floats
from bndra.support.expressions import Expression
from bndra.support.units import Definition, Kind


@dataclass(frozen=True)
class Epoch:
    """A run of the times asked over which the hooks say the same."""

    rows: slice
    parameters: Mapping[str, Definition]


def known_parameters(network: Network, time: float, as_of: float) -> dict[str, Definition]:
    """`network.parameters_at`, with what the hooks gave held to each parameter's range."""
    known, priors = network.parameters_at(time, as_of), network.parameters
    return known | {
        name: _checked(name, x, network.kind(name)) for name, x in known.items() if x is not priors[name]
    }


def _checked(name: str, posterior: object, kind: Kind) -> float | Distribution:
    if isinstance(posterior, Distribution):
        return posterior
    if isinstance(posterior, numbers.Real):
        with suppress(InputError):
            kind.check(float(posterior))
            return float(posterior)
    remedy = f"Give {kind.name}, or a bndra.distributions.Distribution."
    raise InputError(f"a hook gives '{name}' the value {posterior!r:.60}", remedy)


def epochs(
    network: Network, times: Sequence[float], as_of: float | None, notes: dict[str, None]
) -> list[Epoch]:
    """The warnings that hooks issue are collected in `notes`."""
    if not network.hooks:
        return [Epoch(slice(0, len(times)), network.parameters)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BndraWarning)
        known = [known_parameters(network, time, time if as_of is None else as_of) for time in times]
    notes.update((str(warning.message), None) for warning in caught)
    cuts = [index for index in range(len(times)) if index == 0 or known[index] != known[index - 1]]
    return [
        Epoch(slice(start, end), known[start])
        for start, end in zip(cuts, [*cuts[1:], len(times)], strict=True)
    ]


def quantile_levels(periods: Sequence[Epoch], draws: int, seed: int) -> dict[str, Floats]:
    """A column of a scrambled Sobol sequence for each parameter that is ever uncertain.

    Each level is moved to the middle of a stratum of its own, one of `draws` of equal probability.
    """
    names = dict.fromkeys(
        name
        for epoch in periods
        for name, value in epoch.parameters.items()
        if isinstance(value, Distribution)
    )
    if not names:
        return {}
    from scipy.stats import qmc

    if len(names) > qmc.Sobol.MAXDIM:
        points = qmc.LatinHypercube(len(names), seed=seed).random(draws)
    else:
        points = qmc.Sobol(len(names), seed=seed).random_base2(math.ceil(math.log2(draws)))[:draws]
    return dict(zip(names, (points.T.argsort().argsort() + 0.5) / draws, strict=True))


def draw(
    network: Network, epoch: Epoch, levels: Mapping[str, Floats], notes: dict[str, None]
) -> dict[str, float | Floats | Expression]:
    values: dict[str, float | Floats | Expression] = {}
    skewed, dependent = [], {}
    for name, law in epoch.parameters.items():
        if not isinstance(law, Distribution):
            values[name] = law
            continue
        if isinstance(law, Dependent):
            dependent[name] = law
            continue
        count = len(levels[name])
        strata = _drawable(name, law, network.kind(name), count, notes)
        if count >= 256 and strata[0] >= 0 and strata[-1] > 0.2 * strata.sum():
            skewed.append(f"'{name}'")
        values[name] = strata[(levels[name] * count).astype(int)]
    for name, law in dependent.items():
        given = np.broadcast_to(np.asarray(values[law.given], dtype=float), levels[name].shape)
        values[name] = law.quantile_given(given, levels[name])
    if skewed:
        listed = some(skewed)
        notes[f"the mean of {listed} rests on a few of the draws, so means are rough; ask for more draws"] = (
            None
        )
    return values


def _drawable(name: str, law: Distribution, kind: Kind, count: int, notes: dict[str, None]) -> Floats:
    strata, cut = _strata(law, kind, count)
    if cut > 1 - 1e-6 or not np.isfinite(strata).all():
        raise InputError(f"the distribution of '{name}' lies out of range", f"Give {kind.name}.")
    if cut > 1e-6:
        notes[f"{100 * cut:.2g} % of the distribution of '{name}' is out of range, and is cut off"] = None
    return strata


def in_range(name: str, law: Distribution, kind: Kind, notes: dict[str, None]) -> Distribution:
    """The distribution that the draws follow."""
    below, above = _tails(law, kind)
    if below + above <= 1e-6:
        return law
    return _Truncated(law, below, above, float(_drawable(name, law, kind, 2048, notes).mean()))


@dataclass(frozen=True)
class _Truncated(Distribution):
    base: Distribution
    below: float
    above: float
    mean: float

    def quantile(self, probability: ArrayLike) -> Floats:
        return self.base.quantile(self.below + np.multiply(probability, 1 - self.below - self.above))

    def cdf(self, value: ArrayLike) -> Floats:
        return np.asarray(np.clip((self.base.cdf(value) - self.below) / (1 - self.below - self.above), 0, 1))

    def expectation(self) -> float:
        return self.mean


def _tails(law: Distribution, kind: Kind) -> tuple[float, float]:
    below = float(law.cdf(math.nextafter(kind.low, -math.inf))) if kind.low > -math.inf else 0.0
    return below, 1 - float(law.cdf(kind.high)) if kind.high < math.inf else 0.0


@remembered(1024)
def _strata(law: Distribution, kind: Kind, count: int) -> tuple[Floats, float]:
    """A rising value for each stratum of what is in range, and the share of the distribution that is not.

    The outermost strata give their means, not their medians, so that a long tail is not lost.
    """
    below, above = _tails(law, kind)
    width = (1 - below - above) / count
    if width <= 0:
        return np.zeros(count), 1.0
    values = np.array(law.quantile(below + (np.arange(count) + 0.5) * width), dtype=float)
    depths, weights = np.polynomial.laguerre.laggauss(8)
    tails = width * np.exp(-depths)
    ends = (
        np.clip([law.quantile(below + tails), law.upper_quantile(above + tails)], kind.low, kind.high)
        @ weights
    )
    values[[0, -1]] = np.where(np.isfinite(ends), ends, values[[0, -1]])
    return np.clip(values, kind.low, kind.high), below + above
