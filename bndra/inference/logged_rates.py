"""What the plant's log teaches of uncertain rates, by importance sampling.

The log's observations weigh each draw of the parameters, as any evidence does, which is right at every
time and for any law. But much data would leave few draws that count. So a complete event's rate r is
drawn from its posterior after n failures in the exposure E, and each weight is divided by
r ** n * exp(-r * E). For earlier times, n and E are those at the last of a few anchors before.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bndra.distributions import Distribution
from bndra.inference.uncertainty import Epoch
from bndra.network.batch import Batch
from bndra.network.initiators import RiskModel
from bndra.network.network import Network
from bndra.support import graphs
from bndra.support.arrays import Floats
from bndra.support.expressions import Parameter, names_in
from bndra.support.units import Definition

_ANCHORS = 24  # at failures; each costs a pass through the log


@dataclass(frozen=True)
class Taught(Epoch):
    """`counted` has the failures and the exposure that each rate's distribution already accounts for."""

    counted: Mapping[str, Floats] = field(default_factory=dict)


def _shared_with_initiators(network: Network) -> set[str]:
    """A risk study draws these itself, from what the hooks give."""
    model = network.find(RiskModel) or RiskModel(())
    names = (name for x in model.initiators for name in names_in(x.frequency or 0.0))
    return graphs.reach(names, lambda name: names_in(network.parameters[name]))


def _source(parameters: Mapping[str, Definition], name: str) -> str:
    while isinstance(value := parameters.get(name), Parameter):
        name = value.name
    return name


def tallies(network: Network, parameters: Mapping[str, Definition], time: float) -> dict[str, Floats]:
    """By uncertain rate: the failures and the exposure up to a time, of all the events that share it."""
    found, apart = dict[str, Floats](), _shared_with_initiators(network)
    for record in network.log.exposures if network.log else ():
        name = _source(parameters, f"{record.event}.rate")
        if isinstance(parameters.get(name), Distribution) and name not in apart:
            pace = parameters.get(_source(parameters, f"{record.event}.dormancy"))
            pace = pace.expectation() if isinstance(pace, Distribution) else pace
            failures, exposure = record.until(time, pace if isinstance(pace, float) else 1.0)
            found[name] = found.get(name, 0.0) + np.array([failures * record.phases, exposure])
    return found


def taught(network: Network, epoch: Epoch, time: float) -> Taught:
    """With the conjugate update of each rate up to a time."""
    counted, laws = tallies(network, epoch.parameters, time), dict(epoch.parameters)
    for name, (failures, exposure) in counted.items():
        if network.log and network.log.update and isinstance(prior := laws[name], Distribution):
            laws[name] = network.log.update(prior, float(failures), float(exposure))
    return Taught(epoch.rows, laws, counted)


def guided(network: Network, epochs: Sequence[Epoch], times: Floats, hindsight: bool) -> Iterator[Taught]:
    """The epochs, cut at the anchors, each with the distributions to draw from."""
    log = network.log
    for epoch in epochs:
        if log is None or not tallies(network, epoch.parameters, 0.0):
            yield Taught(epoch.rows, epoch.parameters)
        elif hindsight or not len(times):
            yield taught(network, epoch, log.now)
        else:
            anchors = _anchors(
                network, log.now, sorted(x for record in log.exposures for x in record.failures)
            )
            latest = np.searchsorted(anchors, times[epoch.rows] * (1 + 1e-12), "right") - 1
            for anchor, first, count in zip(
                *np.unique(latest, return_index=True, return_counts=True), strict=True
            ):
                rows = slice(epoch.rows.start + first, epoch.rows.start + first + count)
                yield taught(network, replace(epoch, rows=rows), anchors[anchor])


def _anchors(network: Network, now: float, failures: Sequence[float]) -> Floats:
    """Times of records, where a curve may jump anyway: failures, and about each doubling of the time."""
    records = np.unique(np.concatenate([[0.0], *(series.times for series in network.observations)]))
    doublings = records[np.searchsorted(records, now / 2.0 ** np.arange(1, 5), "right") - 1]
    return np.unique([0.0, now, *doublings, *failures[:: math.ceil(len(failures) / _ANCHORS) or 1]])


def log_likelihood(epoch: Taught, batch: Batch) -> Floats:
    """By (draw, time): what the draws of an epoch already account for, less its greatest value."""
    total = np.zeros(batch.draws)
    for name, (failures, exposure) in epoch.counted.items():
        rates = np.maximum(batch.value(Parameter(name)), 1e-300)
        total += failures * np.log(rates) - exposure * rates
    return np.repeat(total[:, None] - total.max(), epoch.rows.stop - epoch.rows.start, axis=1)
