"""A degrading component in numbers, with its readings and inspection findings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bndra.arrays import Floats, Ints
from bndra.errors import suggest, unknown
from bndra.models.degradation import Degradation, Inspection, Monitoring
from bndra.network.emissions import Emissions, Readings, log
from bndra.network.nodes import Observations
from bndra.tables_records import state_indices, time_column

if TYPE_CHECKING:
    from bndra.tables import Sheet

_STRAY = 10.0  # standard deviations from every state, past which a reading is reported


def stochastic(rows: Any) -> Floats:
    """Probabilities that were written to a few digits, made to sum to 1."""
    table = np.array(rows, dtype=float)
    return np.asarray(table / table.sum(axis=-1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Component:
    """`findings` holds the index of the state found at each of `inspected`. Times rise."""

    name: str
    model: Degradation
    step: float
    readings: Observations | None = None
    inspected: Floats | None = None
    findings: Ints | None = None
    origin: str | None = None  # the date of time 0, where the tables hold dates

    @cached_property
    def initial(self) -> Floats:
        return stochastic(self.model.initial or np.eye(len(self.model.states))[0])

    @cached_property
    def transition(self) -> Floats:
        return stochastic(self.model.transition)

    @cached_property
    def confusion(self) -> Floats | None:
        """The chance of each finding (column) in each state (row): Xing 2019, equation 17."""
        inspection, count = self.model.inspection, len(self.model.states)
        if inspection is None or inspection.reliability is None:
            return None if inspection is None else stochastic(inspection.confusion)
        right = inspection.reliability
        return np.where(np.eye(count, dtype=bool), right, (1 - right) / (count - 1))

    @cached_property
    def emissions(self) -> Emissions:
        monitoring = self.model.monitoring
        assert monitoring is not None
        weights = stochastic(monitoring.weights or np.ones((len(self.model.states), 1)))
        shape = (*weights.shape, len(monitoring.features))
        return Emissions(
            weights, np.reshape(monitoring.mean, shape), np.reshape(monitoring.covariance, (*shape, -1))
        )

    def observations(self) -> list[Observations]:
        """The records of the sources in use."""
        found = [self.readings] if self.readings and self.model.use != "inspection" else []
        if self.inspected is not None and self.confusion is not None and self.model.use != "monitoring":
            likelihood = log(self.confusion).T[self.findings]
            found.append(Observations(self.name, self.inspected, likelihood, "inspections"))
        return [records for records in found if len(records.times)]

    def with_records(
        self, readings: Sheet | None, findings: Sheet | None, time_unit: str, notes: list[str]
    ) -> Component:
        """With the records of these tables in the place of its own. Warnings are added to `notes`."""
        changed = replace(self, readings=None, inspected=None, findings=None)
        if readings is not None:
            changed = replace(changed, readings=self._readings(readings, time_unit, notes))
        if findings is not None:
            findings, times = self._timed(
                findings, [bool(x) for x in findings.texts("state", empty=True)], time_unit
            )
            changed = replace(
                changed, inspected=times, findings=state_indices(findings, "state", self.model.states)
            )
        return changed

    def _timed(self, sheet: Sheet, filled: Any, time_unit: str) -> tuple[Sheet, Floats]:
        """The rows that hold a record, in order of time."""
        sheet = sheet.select(filled)
        times = sheet.times(time_column(sheet), time_unit, origin=self.origin)
        sheet.require(times < self.step * 2.0**53, "the time is too many steps from 0")
        order = np.argsort(times, kind="stable")
        return sheet.select(order), times[order]

    def _readings(self, sheet: Sheet, time_unit: str, notes: list[str]) -> Observations:
        monitoring = self.model.monitoring
        assert monitoring is not None
        filled = ~np.isnan([sheet.numbers(name, empty=True) for name in monitoring.features])
        sheet, times = self._timed(sheet, filled.any(axis=0), time_unit)
        values = np.array([sheet.numbers(name, empty=True) for name in monitoring.features])
        of = f"of '{self.name}'"
        for name, row in zip(monitoring.features, values, strict=True):
            read = row[~np.isnan(row)]
            if len(row) > 1 and not len(read):
                notes.append(f"the feature '{name}' {of} is empty throughout")
            elif len(read) > 2 and read.min() == read.max():
                notes.append(f"the feature '{name}' {of} is constant at {read[0]:g}; is the sensor stuck?")
            if scaling := monitoring.scaling.get(name):
                sheet.require(~(row <= 0) | (not scaling.log), f"{name}: its logarithm needs a value above 0")
                row[:] = ((np.log(row) if scaling.log else row) - scaling.offset) / scaling.scale
        if repeated := int(((np.diff(times) == 0) & (np.diff(values) == 0).all(axis=0)).sum()):
            notes.append(f"{repeated} of the readings {of} repeat the row before, and count again")
        readings, nearest = Readings(values), np.zeros(len(times))
        for records, squares, _ in self.emissions.distances(readings):
            nearest[records] = squares.min(axis=(0, 1))
        sheet.require(
            nearest < 1e24, "the reading is too far from every state to be weighed", "Check its unit."
        )
        if len(stray := times[nearest > _STRAY**2 + len(values)]):
            notes.append(
                f"{len(stray)} of the readings {of}, the first at {stray[0]:g}, are over {_STRAY:g} standard"
                " deviations from every state, so the model may not hold for them"
            )
        return Observations(self.name, times, self.emissions.log_likelihood(readings).T, "readings")


@dataclass(frozen=True, eq=False)
class Components:
    """What the template leaves in a network, for `network.find`."""

    by_name: Mapping[str, Component]

    def __getitem__(self, name: str) -> Component:
        if name not in self.by_name:
            raise unknown("degrading component", name, self.by_name)
        return self.by_name[name]


def open_table(source: Monitoring | Inspection | None, folder: str | Path) -> Sheet | None:
    """The rows of a source's table that are about this component."""
    if source is None or source.data is None:
        return None
    sheet = source.data.read(folder)
    if source.unit is None and "unit" not in sheet:
        return sheet
    units = sheet.texts("unit", empty=source.unit is None)
    names = list(dict.fromkeys(units))
    if source.unit is None:
        if len(names) > 1:
            raise sheet.error(None, f"the table has {len(names)} units", "Choose one with the key unit.")
        return sheet
    if source.unit not in names and isinstance(source, Monitoring):  # a unit need not have been inspected
        raise sheet.error(None, f"the table has no unit '{source.unit}'", suggest(source.unit, names))
    return sheet.select([unit == source.unit for unit in units])
