"""A degrading component in numbers, with its readings and inspection findings."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bndra.errors import InputError, suggest, unknown
from bndra.models.data import Data
from bndra.models.degradation import Degradation, Inspection, Monitoring
from bndra.network.emissions import Emissions, Readings, inspection_errors, log
from bndra.network.nodes import Observations
from bndra.support.arrays import Bools, Floats, Ints
from bndra.tables.records import state_indices, time_column

if TYPE_CHECKING:
    from bndra.tables.table import Sheet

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
    resumed: float = 0.0  # the time up to which an online filter has taken the place of the records

    @property
    def latest(self) -> float:
        """The time of the last record, in use or not."""
        series = (self.readings.times if self.readings else None, self.inspected)
        return max(
            [self.resumed, *(float(times[-1]) for times in series if times is not None and len(times))]
        )

    @cached_property
    def initial(self) -> Floats:
        return stochastic(self.model.initial or np.eye(len(self.model.states))[0])

    @cached_property
    def transition(self) -> Floats:
        return stochastic(self.model.transition)

    @cached_property
    def confusion(self) -> Floats | None:
        """The chance of each finding (column) in each state (row)."""
        inspection, count = self.model.inspection, len(self.model.states)
        if inspection is None or inspection.reliability is None:
            return None if inspection is None else stochastic(inspection.confusion)
        return inspection_errors(inspection.reliability, count)

    @property
    def _monitoring(self) -> Monitoring:
        assert self.model.monitoring is not None
        return self.model.monitoring

    @cached_property
    def emissions(self) -> Emissions:
        monitoring = self._monitoring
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
        """With the records of these tables. Warnings are added to `notes`."""
        changed = (
            self if readings is None else replace(self, readings=self._readings(readings, time_unit, notes))
        )
        if findings is None:
            return changed
        states = state_indices(findings, findings.column("state", "finding"), self.model.states)
        rows, times = self._timed(findings, states >= 0, time_unit)
        return replace(changed, inspected=times, findings=states[rows])

    def _timed(self, sheet: Sheet, filled: Bools, time_unit: str) -> tuple[Ints, Floats]:
        """The rows that hold a record, and their times, in order of time."""
        sheet = sheet.select(filled)
        times = sheet.times(time_column(sheet), time_unit, origin=self.origin)
        sheet.require(times < self.step * 2.0**53, "the time is too many steps from 0")
        order = np.argsort(times, kind="stable")
        return np.flatnonzero(filled)[order], times[order]

    def _readings(self, sheet: Sheet, time_unit: str, notes: list[str]) -> Observations:
        values = np.array([sheet.numbers(name, empty=True) for name in self._monitoring.features])
        rows, times = self._timed(sheet, ~np.isnan(values).all(axis=0), time_unit)
        values, of = values[:, rows], f"of '{self.name}'"
        for name, row in zip(self._monitoring.features, values, strict=True):
            read = row[~np.isnan(row)]
            if len(row) > 1 and not len(read):
                notes.append(f"the feature '{name}' {of} is empty throughout")
            elif len(read) > 2 and read.min() == read.max():
                notes.append(f"the feature '{name}' {of} is constant at {read[0]:g}; is the sensor stuck?")
        if repeated := int(((np.diff(times) == 0) & (np.diff(values) == 0).all(axis=0)).sum()):
            notes.append(f"{repeated} of the readings {of} repeat the row before, and count again")
        return Observations(
            self.name, times, self._weigh(times, values, sheet.select(rows).require, notes), "readings"
        )

    def reading(
        self, time: float, values: Mapping[str, float | str | None], notes: list[str]
    ) -> Floats | None:
        """The log-likelihood of each state for one reading; None if every feature is missing."""
        features = self._monitoring.features
        column = np.full((len(features), 1), np.nan)
        for name, value in values.items():
            if name not in features:
                raise unknown("feature", name, features)
            try:
                column[features.index(name)] = np.nan if value is None or value == "" else float(value)
            except (TypeError, ValueError):
                raise InputError(f"{name}: {value!r:.60} is not a number") from None
        return None if np.isnan(column).all() else self._weigh(np.array([time]), column, _require, notes)[0]

    def _weigh(self, times: Floats, values: Floats, require: Callable[..., None], notes: list[str]) -> Floats:
        """Log-likelihoods (record, state) of unscaled values (feature, record)."""
        for name, row in zip(self._monitoring.features, values, strict=True):
            require(~(abs(row) > 1e100), f"{name}: the value is too large", "Check its unit.")
            if scaling := self._monitoring.scaling.get(name):
                require(~(row <= 0) | (not scaling.log), f"{name}: its logarithm needs a value above 0")
                row[:] = ((np.log(row) if scaling.log else row) - scaling.offset) / scaling.scale
        readings, nearest = Readings(values), np.zeros(len(times))
        for records, squares, _ in self.emissions.distances(readings):
            nearest[records] = squares.min(axis=(0, 1))
        require(nearest < 1e12, "the reading is too far from every state to be weighed", "Check its unit.")
        if len(stray := times[nearest > _STRAY**2 + len(values)]):
            notes.append(
                f"readings of '{self.name}' are over {_STRAY:g} standard deviations from every state, so the"
                f" model may not hold for them: {len(stray)} in all, the first at {stray[0]:g}"
            )
        return self.emissions.log_likelihood(readings).T


def _require(good: Bools, cause: str, remedy: str = "") -> None:
    if not good.all():
        raise InputError(cause, remedy)


@dataclass(frozen=True, eq=False)
class Components:
    """What the template leaves in a network, for `network.find`."""

    by_name: Mapping[str, Component]

    def __getitem__(self, name: str) -> Component:
        if name not in self.by_name:
            raise unknown("degrading component", name, self.by_name)
        return self.by_name[name]


def open_table(
    source: Monitoring | Inspection | None, folder: str | Path, opened: dict[Data, Sheet]
) -> Sheet | None:
    """The rows of a source's table that are about this component. A fleet's file is read once."""
    if source is None or source.data is None:
        return None
    if source.data.file is not None and source.data not in opened:
        opened[source.data] = source.data.read(folder)
    sheet = source.data.read() if source.data.file is None else opened[source.data]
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
