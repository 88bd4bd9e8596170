"""Parameters as known at each time, quasi-random draws of them, and summaries over the draws."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bndra.arrays import Floats
from bndra.distributions import Distribution
from bndra.errors import BndraWarning, InputError, unknown
from bndra.expressions import Expression
from bndra.network.network import Network
from bndra.units import Definition, Kind


@dataclass(frozen=True)
class Epoch:
    """A run of the times asked over which the hooks say the same."""

    rows: slice
    parameters: Mapping[str, Definition]


def known_parameters(network: Network, time: float, as_of: float) -> dict[str, Definition]:
    """Every parameter at a time, after each hook has had its say on the records up to `as_of`."""
    known = dict(network.parameters)
    for hook in network.hooks:
        for name, posterior in hook.posterior(known, time, as_of).items():
            if name not in known:
                raise unknown("parameter", name, known)
            known[name] = posterior
    return known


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
    """A column of a scrambled Sobol sequence for each parameter that is ever uncertain."""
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
    return dict(zip(names, np.clip(points, 1e-12, 1 - 1e-12).T, strict=True))


def draw(
    network: Network, epoch: Epoch, levels: Mapping[str, Floats], notes: dict[str, None]
) -> dict[str, float | Floats | Expression]:
    return {
        name: _truncated(name, value, network.kind(name), levels[name], notes)
        if isinstance(value, Distribution)
        else value
        for name, value in epoch.parameters.items()
    }


def _truncated(name: str, law: Distribution, kind: Kind, levels: Floats, notes: dict[str, None]) -> Floats:
    """Draws from the part of a distribution that lies in the parameter's range."""
    low = float(law.cdf(math.nextafter(kind.low, -math.inf))) if kind.low > -math.inf else 0.0
    high = float(law.cdf(kind.high)) if kind.high < math.inf else 1.0
    if high - low < 1e-6:
        raise InputError(f"the distribution of '{name}' lies out of range", f"Give {kind.name}.")
    if high - low < 1 - 1e-6:
        notes[
            f"{100 * (1 - high + low):.2g} % of the distribution of '{name}' is out of range, and is cut off"
        ] = None
    return np.clip(law.quantile(low + levels * (high - low)), kind.low, kind.high)


def weighted_quantiles(values: Floats, weights: Floats, levels: Sequence[float]) -> list[Floats]:
    """Quantiles over the first axis; `weights` broadcast against `values` and sum to 1 there."""
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    reached = np.cumsum(np.take_along_axis(np.broadcast_to(weights, values.shape), order, axis=0), axis=0)
    places = [np.minimum((reached < level).sum(axis=0, keepdims=True), len(values) - 1) for level in levels]
    return [np.take_along_axis(ordered, place, axis=0)[0] for place in places]
