"""Snapshot fusion (Xing, Zeng and Zio 2019, equations 17 to 22).

At each record, a network of three nodes gives the state from the likeliest monitored state and the
finding of that moment. The process starts afresh from that posterior.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bndra.errors import ImpossibleEvidenceError, InputError, warn
from bndra.network.batch import Batch
from bndra.network.chain import Motion, Stepwise, Ticks, slice_of
from bndra.network.emissions import forward, log, powers
from bndra.network.markov import Operator
from bndra.network.nodes import Dynamics, Process, Steps
from bndra.network.schedule import SAME_TIME, Schedule
from bndra.support.arrays import Floats, Ints
from bndra.support.expressions import Parameter, Value
from bndra.support.units import Definition
from bndra.templates.monitoring.records import Component, stochastic


@dataclass(frozen=True, eq=False)
class Restarts(Dynamics):
    """Steps, but at each of some rising times, up to `until`, the state is drawn anew from one of `rows`."""

    steps: Steps
    times: Floats
    rows: object
    until: Value = math.inf

    def motion(self, process: Process, batch: Batch) -> Motion:
        ticks = self.steps.motion(process, batch)
        assert isinstance(ticks, Ticks)
        known = self.times[self.times <= batch.value(self.until)[0] * (1 + SAME_TIME)]
        return Restarted(ticks, known, batch.array(self.rows))

    def schedules(self) -> list[Schedule]:
        return [Schedule(self.steps.step), Schedule(at=tuple(self.times.tolist()))]


@dataclass(frozen=True, eq=False)
class Restarted(Stepwise):
    """`rows` has the axes (draw, time, state)."""

    ticks: Ticks
    times: Floats
    rows: Floats

    def between(self, starts: Floats, ends: Floats) -> Sequence[Operator]:
        latest = np.searchsorted(self.times, ends * (1 + SAME_TIME), "right") - 1
        when = np.append(self.times, -1.0)[latest]
        restarts = when > starts * (1 + SAME_TIME)
        moves = list(self.ticks.between(np.where(restarts, np.minimum(when, ends), starts), ends))
        for index in np.flatnonzero(restarts):
            row = self.rows[:, latest[index], None] @ np.asarray(moves[index])
            moves[index] = row.repeat(row.shape[2], axis=1)
        return moves


@dataclass(frozen=True, eq=False)
class Cutoff:
    """A hook that keeps the snapshots after `as_of` out of a forecast."""

    component: str
    times: Floats

    @property
    def parameter(self) -> str:
        return f"{self.component}.last_snapshot"

    def posterior(self, priors: Mapping[str, Definition], time: float, as_of: float) -> dict[str, float]:
        if time < as_of and ((time * (1 + SAME_TIME) < self.times) & (self.times <= as_of)).any():
            warn([f"snapshot fusion has no hindsight: '{self.component}' is as it was known at each time"])
        return {} if time <= as_of else {self.parameter: float(as_of)}


def restarted(component: Component, steps: Steps) -> tuple[Dynamics, Floats, Cutoff | None]:
    """The dynamics, the state at time 0 and the hook that put a component's snapshots in a network."""
    times, rows = snapshots(component)
    if not len(times):
        return steps, component.initial, None
    hook = Cutoff(component.name, times)
    initial = component.initial if times[0] else rows[0]
    return Restarts(steps, times, rows, Parameter(hook.parameter)), initial, hook


def snapshots(component: Component) -> tuple[Floats, Floats]:
    """The times of the records in use, and P_INT (time, state) at each."""
    records = {x.source: x for x in component.observations()}
    times = np.unique(np.concatenate([[], *(x.times for x in records.values())]))
    times = times[np.diff(times, append=np.inf) > SAME_TIME * times]
    seen = np.full((len(times), 2), -1)
    if "readings" in records:
        seen[:, 0] = _likeliest(component, times)
    if "inspections" in records:
        inspected = records["inspections"].times
        for twice in inspected[1:][np.diff(inspected) == 0][:1]:
            raise InputError(f"snapshot fusion takes one finding at a time, and there are more at {twice:g}")
        seen[np.searchsorted(times, inspected), 1] = component.findings
    pairs, first, index = np.unique(seen, axis=0, return_index=True, return_inverse=True)
    rows = [fuse(component, a, b, time) for (a, b), time in zip(pairs.tolist(), times[first], strict=True)]
    return times, np.reshape(rows, (-1, len(component.initial)))[index.ravel()]


def _likeliest(component: Component, times: Floats) -> Ints:
    """Equation 16 at each time, from the readings alone; -1 before the first."""
    readings = component.readings
    assert readings is not None
    evidence = np.zeros((len(times), len(component.initial)))
    np.add.at(evidence, np.searchsorted(times, readings.times), readings.log_likelihood)
    gaps, gap = np.unique(np.diff(slice_of(times, component.step), prepend=0), return_inverse=True)
    moves = powers(component.transition, gaps)[:, :, gap]
    moves[:, :, 0] = component.initial @ moves[:, :, 0]
    return np.where(times < readings.times[0], -1, forward(log(moves) + evidence.T).argmax(axis=0))


def fuse(component: Component, monitored: int, found: int, time: float) -> Floats:
    """Equation 19, on pgmpy: the state given the likeliest monitored one and a finding, or -1 for none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # pgmpy's, about its own modules
        from pgmpy.factors.discrete import TabularCPD
        from pgmpy.inference import VariableElimination
        from pgmpy.models import DiscreteBayesianNetwork

    model, count = component.model, len(component.initial)
    leaves = {}
    if monitored >= 0 and model.monitoring:
        leaves["monitoring"] = stochastic(model.monitoring.confusion), monitored
    if found >= 0 and component.confusion is not None:
        leaves["inspection"] = component.confusion, found
    if not np.prod([table[:, state] for table, state in leaves.values()], axis=0).any():
        said = " with ".join(f"'{model.states[state]}' by {leaf}" for leaf, (_, state) in leaves.items())
        raise ImpossibleEvidenceError(
            f"impossible evidence: the confusion tables rule out {said} at {time:g}"
        )
    network = DiscreteBayesianNetwork([("state", leaf) for leaf in leaves])
    network.add_cpds(
        TabularCPD("state", count, np.full((count, 1), 1 / count)),
        *(TabularCPD(leaf, count, table.T, ["state"], [count]) for leaf, (table, _) in leaves.items()),
    )
    evidence = {leaf: state for leaf, (_, state) in leaves.items()}
    return np.asarray(VariableElimination(network).query(["state"], evidence, show_progress=False).values)
