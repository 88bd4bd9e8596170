"""Condition monitoring fused with inspections (Xing, Zeng and Zio 2019).

The hidden state is a process in the network; readings and findings are observations on it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bndra.distributions import Beta
from bndra.errors import InputError, at
from bndra.models.data import Data
from bndra.models.degradation import Degradation, Fusion, Sources
from bndra.network.calendar import with_origins
from bndra.network.chain import slice_of
from bndra.network.network import Network
from bndra.network.nodes import Dynamics, Node, Process, Steps
from bndra.network.parameters import Parameters
from bndra.support import units
from bndra.support.arrays import Floats
from bndra.support.expressions import Call, Value
from bndra.tables.account import keeping_tables
from bndra.tables.dates import Calendar, is_date
from bndra.tables.records import dated, earliest, time_column
from bndra.tables.table import Sheet, read_table
from bndra.templates.monitoring.countdown import Countdown, Wearing
from bndra.templates.monitoring.records import Component, Components, open_table
from bndra.templates.monitoring.snapshot import Cutoff, Restarts, restarted


@keeping_tables
def monitoring_dbn(
    degradation: Mapping[str, Degradation], base: Network | None = None, *, folder: str | Path = "."
) -> Network:
    """Add a process for each degrading component, with its records. Tables are relative to `folder`."""
    network = Network() if base is None else base
    parameters, notes = Parameters(network), list[str]()
    tables, opened = {}, dict[Data, "Sheet"]()
    for name, model in degradation.items():
        with at("degradation", name):
            if model.file is not None:
                raise InputError("the reference is not resolved", "Build it in a Model, with bndra.build.")
            tables[name] = tuple(open_table(x, folder, opened) for x in (model.monitoring, model.inspection))
    origins = _origins(tables, notes)
    components, nodes = [], list[Node]()
    for name, model in degradation.items():
        with at("degradation", name):
            step = parameters.fixed(model.step, units.PERIOD, ("step",))
            readings, findings = (x if x is None else replace(x, origin=None) for x in tables[name])
            for sheet in filter(None, (readings, findings)):
                zero = sheet.time_zero(time_column(sheet), origin=origins[name])
                network = with_origins(network, {f"'{name}'": zero})
            component = Component(name, model, step, origin=origins[name])
            if model.wear:
                component = _wearing(network, component, readings, notes)
            components.append(component.with_records(readings, findings, network.time_unit, notes))
            notes += _plausibility_checks(components[-1], readings)
            if findings is not None and not len(findings) and model.inspection and model.inspection.unit:
                notes.append(
                    f"the inspections of '{name}' have no row for the unit '{model.inspection.unit}'"
                )
            nodes += (
                component.nodes() if isinstance(component, Wearing) else [_process(component, parameters)]
            )
    network = network.extended(nodes, parameters=parameters.values, kinds=parameters.kinds, warnings=notes)
    network = network.extended(
        model=replace(network.find(Components) or Components({}), folder=Path(folder).absolute())
    )
    for component in components:
        network = watched(network, component)
    return network


def _process(component: Component, parameters: Parameters) -> Process:
    steps, model = Steps(_transition(component, parameters), component.step), component.model
    return Process(component.name, model.states, steps, failed=model.failed or model.states[-1:])


def _wearing(network: Network, part: Component, readings: Sheet | None, notes: list[str]) -> Wearing:
    installed: float | None = 0.0
    if (given := part.model.installed) is not None:
        with at("installed"):
            installed = _since_origin(network, given)
        if readings is None or not len(readings):
            raise InputError("installed gives the age of readings, and there are none", path=("installed",))
    elif dated(readings):
        installed = None
        notes.append(
            f"'{part.name}' is taken to be new at its first reading; the key installed gives another date"
        )
    return Wearing(part.name, part.model, part.step, origin=part.origin, installed=installed)


def _since_origin(network: Network, given: float | str) -> float:
    """A unit may have been installed before time 0."""
    calendar = network.find(Calendar) or Calendar()
    if not is_date(given) or len(calendar.origins) != 1:
        return calendar.time(given, network.time_unit)
    days = read_table({"time": [calendar.origins[0][1].replace(tzinfo=None), given]})
    return float(np.diff(days.times("time", network.time_unit, origin="first"))[0])


def with_fusion(network: Network, fusion: Fusion | None = None, use: Sources | None = None) -> Network:
    """The network with another fusion, or with the records of one source alone, for every component."""
    given: dict[str, Any] = {k: v for k, v in {"fusion": fusion, "use": use}.items() if v is not None}
    for component in components(network).by_name.values() if given else ():
        node = network.node(component.process)
        if component.resumed or (isinstance(node, Process) and node.jumps):
            raise InputError("the network is already tracked, or under a plan", "Choose the fusion first.")
        with at("degradation", component.name):
            model = Degradation(**dict(component.model) | given)
        network = watched(network, component.changed(model=model))
    return network


def components(network: Network) -> Components:
    found = network.find(Components)
    if found is None:
        remedy = "Give it a degradation section. For a particle filter, use bndra life."
        raise InputError("the model has no degrading component", remedy)
    return found


def steps_of(network: Network, name: str, process: str | None = None) -> Steps:
    """How a component wears, whatever its fusion."""
    node = network.node(process or components(network)[name].process)
    dynamics = node.dynamics if isinstance(node, Process) else None
    steps = dynamics.steps if isinstance(dynamics, Restarts) else dynamics
    if not isinstance(steps, Steps):
        raise InputError(f"'{name}' no longer follows its degradation model", "Is it forced, or taken out?")
    return steps


def watched(network: Network, component: Component) -> Network:
    """The network with a component's records, by its fusion, in the place of any that it had."""
    name, others = component.name, network.find(Components) or Components({})
    known = replace(others, by_name={**others.by_name, name: component})
    network = network.changed(models=tuple(x for x in network.models if x is not others)).extended(
        model=known
    )
    steps = steps_of(network, name)
    if isinstance(steps, Countdown):
        read = component.readings.times if component.readings and component.model.use != "inspection" else ()
        steps = replace(steps, read_until=float(max(read, default=0)))
    dynamics: Dynamics = steps
    initial, hook = component.initial, None
    if component.model.fusion == "snapshot":
        with at("degradation", name):
            dynamics, initial, hook = restarted(component, steps)
    network = network.changed(
        observations=tuple(
            x
            for x in network.observations
            if x.node != component.process or x.source not in ("readings", "inspections")
        ),
        hooks=tuple(x for x in network.hooks if not (isinstance(x, Cutoff) and x.component == name)),
    ).extended(
        [moved(network, component, dynamics, initial)],
        parameters={hook.parameter: float(hook.times[-1])} if hook else {},
        replace=True,
    )
    return network.with_hooks(hook) if hook else network.with_observations(*component.observations())


def moved(network: Network, component: Component, dynamics: Dynamics, initial: Any) -> Process:
    """A component's process with other dynamics, under the same maintenance."""
    old = network.nodes[component.process]
    assert isinstance(old, Process)
    return Process(
        old.name,
        old.states,
        dynamics,
        initial,
        old.jumps,
        inspection=component.inspection,
        failed=old.failed,
        hidden=old.hidden,
    )


def _origins(tables: Mapping[str, tuple[Sheet | None, ...]], notes: list[str]) -> dict[str, str | None]:
    """The date of time 0 for each component: as its tables give it, or else the model's first date."""
    origins: dict[str, str | None] = {}
    waiting: dict[str, list[Sheet]] = {}
    for name, pair in tables.items():
        sheets = [sheet for sheet in pair if sheet is not None]
        notes += [warning for sheet in sheets for warning in sheet.warnings]
        given = {str(sheet.origin) for sheet in sheets if sheet.origin}
        if len(given) > 1:
            raise InputError("the tables have different origins", "Give one.", path=("degradation", name))
        origins[name] = given.pop() if given else None
        dates = [sheet for sheet in sheets if dated(sheet)]
        if origins[name] == "first":
            origins[name] = earliest(dates) if dates else None
        elif origins[name] is None and dates and len(dates) == sum(map(bool, sheets)):
            waiting[name] = dates
    if waiting:
        first = earliest([sheet for sheets in waiting.values() for sheet in sheets])
        origins |= dict.fromkeys(waiting, first)
        notes.append(
            f"time 0 is taken to be the first date, {first[:-1]}; the key origin of a table sets another"
        )
    return origins


def _plausibility_checks(component: Component, readings: Sheet | None) -> list[str]:
    times = component.readings.times if component.readings else np.zeros(0)
    if readings is not None and not len(times):
        return [f"the table of '{component.name}' has no readings"]
    if component.model.wear:
        return []
    if len(times) > 1 and times[0] > 1000 * max(times[-1] - times[0], component.step):
        return [f"the readings of '{component.name}' begin at {times[0]:g}, but its wear begins at time 0"]
    stuck = (np.diff(times) > 0.75 * component.step) & (np.diff(slice_of(times, component.step)) == 0)
    if stuck.sum() > len(times) / 20 and np.median(np.diff(times)) < 1.25 * component.step:
        return [
            f"{stuck.sum()} readings of '{component.name}' fall just short of a new step, so cannot show a "
            "change of state; round the times, or put time 0 half a step earlier"
        ]
    return []


def _transition(component: Component, parameters: Parameters) -> list[list[Value]]:
    """Each move is a parameter, and staying is what the moves leave.

    An uncertain row is a Dirichlet distribution, drawn by breaking a stick: each move takes a
    Beta-distributed share of what the moves before it have left.
    """
    states, uncertainty = component.model.states, component.model.uncertainty
    table = []
    for index, (state, row) in enumerate(zip(states, component.transition, strict=True)):
        entries: list[Value] = row.tolist()
        names = [f"{component.name}.{state}_to_{other}" for other in states]
        moves = [column for column in np.flatnonzero(row).tolist() if column != index]
        if uncertainty:
            free = [x for x in (*moves, index) if row[x] and (state, states[x]) not in uncertainty.fixed]
            left: Value = float(row[free].sum())
            counts = uncertainty.steps_seen[index] * row[free] / row[free].sum()
            for place, column in enumerate(free[:-1]):
                law = Beta(float(counts[place]), float(counts[place + 1 :].sum()))
                share = parameters.add(f"{names[column]}.share", law, units.PROBABILITY)
                entries[column], left = left * share, left * (1 - share)
            for column in free[-1:]:
                entries[column] = left
        for column in moves:
            entries[column] = parameters.add(names[column], entries[column], units.PROBABILITY)
        entries[index] = Call(_rest, tuple(entries[column] for column in moves)) if moves else 1.0
        table.append(entries)
    return table


def _rest(*moves: Floats) -> Floats:
    rest = np.asarray(1 - sum(moves))
    return np.where(abs(rest) < 1e-15, 0.0, rest)
