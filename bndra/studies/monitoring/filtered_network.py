"""A network that starts from the beliefs of an online filter, in the place of the records behind them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bndra.converters.maintenance.plans import Regime
from bndra.distributions import Uniform
from bndra.errors import InputError
from bndra.network.batch import Batch
from bndra.network.network import Network
from bndra.network.schedule import SAME_TIME
from bndra.support.arrays import Floats
from bndra.support.expressions import Call, Parameter, Value
from bndra.support.units import Definition
from bndra.templates.monitoring.dbn import components, moved, steps_of, watched
from bndra.templates.monitoring.snapshot import Restarts

_DRAW = "tracker.draw"


def filtered_network(
    network: Network, beliefs: Mapping[str, tuple[float, Floats]], batch: Batch, weights: Floats
) -> Network:
    """Each component restarts at a time from a belief (draw, state). One parameter picks among the draws."""
    order = np.argsort(weights)  # in their own order, quasi-random draws would beat against the even picks
    edges = np.cumsum(weights[order])[:-1]

    def drawn(values: Floats) -> Value:
        return Call(_Pick(edges, values[order]), (Parameter(_DRAW),)) if len(edges) else float(values[0])

    if len(edges):
        values = {name: drawn(x) for name, x in batch.values.items() if isinstance(x, np.ndarray)}
        network = network.extended(parameters={_DRAW: Uniform(0, 1), **values}, replace=True)
    for name, (time, belief) in beliefs.items():
        part = components(network)[name].anew().changed(resumed=time)
        network, row = watched(network, part), [drawn(column) for column in belief.T]
        node = moved(network, part, Restarts(steps_of(network, name), np.array([time]), [row]), row)
        network = network.with_nodes([node], replace=True)
        if (regime := network.find(Regime)) and (
            name := part.process
        ) in regime.added:  # so that another plan can replace it
            plain = moved(network.with_nodes([regime.replaced[name]], replace=True), part, node.dynamics, row)
            regime = replace(
                regime, added={**regime.added, name: node}, replaced={**regime.replaced, name: plain}
            )
            network = network.extended(model=regime)
    if (effective := 1 / (weights @ weights)) < min(100, len(weights) / 10):
        note = f"the records leave only {effective:.0f} effective parameter draws; start again with more"
        network = network.extended(warnings=[note])
    return network.with_hooks(Since(max(time for time, _ in beliefs.values())))


@dataclass(frozen=True)
class Since:
    """A hook that refuses questions about the past, which an online filter has not kept."""

    time: float

    def posterior(self, priors: Mapping[str, Definition], time: float, as_of: float) -> dict[str, float]:
        if min(time, as_of) * (1 + SAME_TIME) < self.time:
            raise InputError(
                f"a tracker keeps nothing from before {self.time:g}", "Ask the model with its tables."
            )
        return {}


@dataclass(frozen=True, eq=False)
class _Pick:
    """One of some weighted draws, by a number from 0 to 1."""

    edges: Floats
    values: Floats

    def __call__(self, level: Floats) -> Floats:
        return self.values[np.searchsorted(self.edges, level)]
