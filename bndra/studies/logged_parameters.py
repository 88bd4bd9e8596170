"""What the plant's log has taught of the parameters of its complete events.

A constant rate has the conjugate update. Any other law, and a rate on standby, has its weighted draws.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from bndra.distributions import Distribution
from bndra.errors import some
from bndra.inference import logged_rates
from bndra.inference.curves import curves
from bndra.inference.temporal.mttf import as_new
from bndra.inference.uncertainty import Epoch
from bndra.learning.rates.posteriors import Sampled
from bndra.network.network import Network
from bndra.support import graphs
from bndra.support.arrays import Floats
from bndra.support.expressions import names_in
from bndra.support.units import Definition

Known = Mapping[str, Definition]


def with_log(
    network: Network, known: Sequence[Known], times: Sequence[float], notes: dict[str, None]
) -> list[Known]:
    """The parameters, as the hooks leave them at each of some times, after the log up to then.

    With no times, each is after the whole log.
    """
    assert network.log is not None
    now, found = network.log.now, list[Known]()
    for values, time in zip(known, times or [now] * len(known), strict=True):
        epoch = logged_rates.taught(network, Epoch(slice(0, 1), values), min(time, now))
        drawn: dict[str, str] = {}  # by parameter, an event that it bears on
        for record in network.log.exposures:
            own = [name for name in values if name.rpartition(".")[0] == record.event]
            own = own if not record.sufficient else [f"{record.event}.rate"]
            for name in graphs.reach(own, lambda name: names_in(network.parameters[name])):
                if isinstance(values[name], Distribution) and not (
                    record.sufficient and name in epoch.counted
                ):
                    drawn[name] = record.event
        laws = dict(epoch.parameters)
        if drawn:
            answer = curves(network, [*drawn.values()], time, as_of=min(time, now))
            notes.update(dict.fromkeys(answer.warnings))
            laws |= {name: _resampled(answer.parameters[name], answer.weights[:, 0]) for name in drawn}
        found.append(laws)
    return found


def new_and_taught(network: Network, notes: dict[str, None]) -> Network:
    """A system that is new at time 0, with its parameters as the hooks and the whole log leave them."""
    new = as_new(network, notes)
    if not (network.log and network.log.exposures):
        return new
    (laws,) = with_log(network.as_known(None), [new.parameters], [], notes)
    drawn = [
        name for name, law in laws.items() if isinstance(law, Sampled) and law is not new.parameters[name]
    ]
    if len(drawn) > 1:
        notes[f"what the log has taught of {some(drawn)} is used without their correlation"] = None
    return new.extended(parameters=laws, replace=True)


def _resampled(draws: Floats, weights: Floats) -> Sampled:
    """Systematic resampling in order of value, which keeps the mean and the quantiles."""
    order, count = np.argsort(draws), 8 * len(draws)
    places = np.searchsorted(np.cumsum(weights[order]), (np.arange(count) + 0.5) / count)
    return Sampled(draws[order][np.minimum(places, len(draws) - 1)])
