"""The remaining life of each unit of a fleet, under one component's model, ranked by risk."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from bndra.errors import InputError, some, warn
from bndra.inference.curves import curves
from bndra.inference.evidence import Time
from bndra.inference.options import Keywords, Options
from bndra.learning.degradation.training import Histories, read_histories
from bndra.models.data import Data
from bndra.network.chain import slice_of
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Observations, Process
from bndra.network.schedule import SAME_TIME
from bndra.studies.monitoring.condition import prognosis_of, step_time
from bndra.support import limits, units
from bndra.support.arrays import Floats, Ints
from bndra.support.results import Result, Row
from bndra.tables.account import keeping_tables
from bndra.tables.records import dated, state_indices
from bndra.templates.monitoring.dbn import components
from bndra.templates.monitoring.records import Component

_WARNED = 12  # warnings about single units


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FleetResult(Result):
    """A row for each `unit`, the most urgent first, at the `time` of its last record.

    `remaining_life` is the median, between `lower` and `upper` (5 % and 95 %). `state` is the likeliest.
    With a `horizon`, `failure_probability` is the chance of failing within it.
    """

    component: str
    time_unit: str
    horizon: float | None
    _rows: tuple[Row, ...]

    def rows(self) -> list[Row]:
        return [dict(row) for row in self._rows]

    def summary(self) -> Row:
        found: Row = {"units": len(self._rows), "time_unit": self.time_unit}
        if self.horizon is not None:
            found |= {
                "horizon": self.horizon,
                "expected_failures": sum(x["failure_probability"] for x in self._rows),
            }
        return found


@keeping_tables
def fleet(
    network: Network,
    data: Any = None,
    *,
    component: str | None = None,
    horizon: Time | None = None,
    inspections: Any = None,
    as_of: Time | None = None,
    **options: Unpack[Keywords],
) -> FleetResult:
    """Each unit of a table with `unit`, `time` and the features; by default, the model's `monitoring.fleet`.

    Times are the units' ages, and `as_of` leaves out the records past one. A unit that is still reporting
    has not failed. `inspections` is a table of `unit`, `time` and `state`.

    >>> ranked = fleet(bndra.load("fans.yaml"), "fans_in_service.csv", horizon=30)
    """
    known, unit = components(network), network.time_unit
    if component is None and len(known.by_name) > 1:
        raise InputError("the model has several components", f"Name one of: {', '.join(known.by_name)}.")
    part = known[component or next(iter(known.by_name))].anew()
    process = _process(network, part)
    span, cutoff = (None if x is None else units.fixed(x, units.TIME, unit) for x in (horizon, as_of))
    limits.check((span or 0) / part.step, 1 << 53, "steps")
    histories = _histories(network, part, data)
    values, notes = part.values(histories.sheet), [*network.warnings, *histories.notes]
    findings = _findings(part, inspections, histories, unit, notes)
    settings, squares, rows, own = Options.of(options), list[Floats](), list[Row](), list[str]()
    working = np.where(process.mask(Is(process.name)), -np.inf, 0)[None]
    repeats = (np.diff(values) == 0).sum(axis=1) / values.shape[1]
    coarse = [
        x
        for x, share, row in zip(part.columns, repeats, values, strict=True)
        if share > 0.5 and np.diff(row).any()
    ]
    for name, span_of_rows in zip(histories.units, histories.rows, strict=True):
        place = np.arange(span_of_rows.start, span_of_rows.stop)
        inspected, found = findings.get(name, (np.zeros(0), np.zeros(0, int)))
        if cutoff is not None:
            place, early = place[histories.times[place] <= cutoff * (1 + SAME_TIME)], inspected <= cutoff
            inspected, found = inspected[early], found[early]
        if not len(place):
            own.append(f"'{name}' has no record by the time {cutoff:g}, and is left out")
            continue
        times, require = histories.times[place], histories.sheet.select(place).require
        one = part.changed(name=name, inspected=inspected, findings=found)
        own += one.stuck_sensors(times, values[:, place], coarse)
        one = one.with_readings(times, values[:, place], require, own, history=False)
        records = [replace(x, node=process.name) for x in one.observations()]
        records.append(Observations(process.name, times[-1:], working))
        now = max(one.latest, float(times[-1]))
        alone = network.changed(observations=tuple(records))
        answer = curves(alone, [process.name], [now], as_of=now, options=settings)
        notes += answer.warnings
        ahead = replace(prognosis_of(alone, part, answer), squares=squares)
        median, lower, upper = (
            float(step_time(now, ahead.steps_past(x), part.step)) - now for x in (0.5, 0.05, 0.95)
        )
        rows.append(
            {
                "unit": name,
                "time": now,
                "state": part.model.states[np.bincount(part.stages, answer.mean(process.name)[0]).argmax()],
            }
        )
        rows[-1] |= {"remaining_life": median, "lower": lower, "upper": upper}
        if span is not None:
            rows[-1]["failure_probability"] = ahead.failed_within(
                int(slice_of(now + span, part.step) - slice_of(now, part.step))
            )
    if not rows:
        raise InputError(f"no unit has a record by the time {cutoff:g}")
    rows.sort(
        key=lambda row: (-round(row.get("failure_probability", 0), 9), row["lower"], row["remaining_life"])
    )
    notes += own[:_WARNED] + [f"there are {len(own) - _WARNED} more warnings about single units"] * (
        len(own) > _WARNED
    )
    warn(distinct := tuple(dict.fromkeys(notes)))
    return FleetResult(
        component=part.name,
        time_unit=unit,
        horizon=span,
        _rows=tuple(rows),
        engine=answer.engine,
        warnings=distinct,
        seed=answer.seed,
    )


def _process(network: Network, part: Component) -> Process:
    process = network.nodes[part.process]
    if not isinstance(process, Process) or process.jumps or network.log is not None or part.resumed:
        raise InputError("a fleet is ranked with no plan, log or saved state", "Ask the model without them.")
    if part.model.fusion != "joint":
        raise InputError("a fleet is ranked by joint fusion", "Give --fusion joint.")
    return process


def _histories(network: Network, part: Component, data: Any) -> Histories:
    if part.model.monitoring is None:
        raise InputError(f"'{part.name}' has no monitoring section, so it takes no readings")
    if data is not None:
        sheet = Data.of(data).read()
    elif (
        own := part.model.monitoring.fleet
    ) is not None:  # the model's origin is not the day that each unit was new
        sheet = replace(own.read(components(network).folder), origin=None)
    else:
        raise InputError(f"'{part.name}' has no fleet", "Give a table, or the key monitoring.fleet.")
    sheet.column("unit")
    return read_histories(sheet, network.time_unit, ages=True)


def _findings(
    part: Component, data: Any, histories: Histories, time_unit: str, notes: list[str]
) -> dict[str, tuple[Floats, Ints]]:
    """For each unit that was inspected, the times and the states found."""
    if data is None:
        return {}
    if part.confusion is None:
        raise InputError(f"'{part.name}' has no inspection section", "Add one, with its reliability.")
    sheet = Data.of(data).read()
    sheet.column("unit")
    if dated(sheet):
        raise sheet.error(
            None, "a fleet's inspections are given by age, not by date", "Give each unit's age."
        )
    found = read_histories(sheet, time_unit)
    states = state_indices(found.sheet, sheet.column("state", "finding"), part.model.states)
    if strangers := sorted(set(found.units) - set(histories.units)):
        notes.append(f"units that were inspected have no readings, and are left out: {some(strangers)}")
    said = [(found.times[rows], states[rows]) for rows in found.rows]
    return {name: (times[x >= 0], x[x >= 0]) for name, (times, x) in zip(found.units, said, strict=True)}
