"""A degrading component in numbers, with its readings and inspection findings."""

from __future__ import annotations

import copy
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bndra.errors import InputError, some, suggest, unknown
from bndra.models.data import Data
from bndra.models.degradation import Degradation, Inspection, Monitoring
from bndra.network.emissions import Emissions, Readings, inspection_errors, log
from bndra.network.nodes import Observations
from bndra.support.arrays import Bools, Floats, Ints
from bndra.tables.records import state_indices, time_column

if TYPE_CHECKING:
    from bndra.tables.table import Sheet

Require = Callable[..., None]  # like `Sheet.require`
_STRAY = 10.0  # standard deviations from every state, past which a reading is reported


def stochastic(rows: Any) -> Floats:
    """Probabilities that were written to a few digits, made to sum to 1."""
    table = np.array(rows, dtype=float)
    return np.asarray(table / table.sum(axis=-1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Component:
    """`findings` holds the index of the state found at each of `inspected`. Times rise.

    `series` holds the time of each reading, and the record that `weigh` takes for it.
    """

    name: str
    model: Degradation
    step: float
    readings: Observations | None = None
    inspected: Floats | None = None
    findings: Ints | None = None
    origin: str | None = None  # the date of time 0, where the tables hold dates
    resumed: float = 0.0  # the time up to which an online filter has taken the place of the records
    series: tuple[Floats, Floats] | None = None

    def changed(self, **fields: Any) -> Self:
        """Like `replace`, for other records: what was worked out from the model is kept."""
        other = copy.copy(self)
        vars(other).update(fields)
        return other

    def anew(self) -> Self:
        """Another unit of this kind, with no records."""
        return self.changed(readings=None, series=None, inspected=None, findings=None)

    @property
    def process(self) -> str:
        """The node that holds the hidden state."""
        return self.name

    @cached_property
    def stages(self) -> Ints:
        """For each state of that node, the model's state."""
        return np.arange(len(self.model.states))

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
        """The chance of each finding (column) in each hidden state (row)."""
        return self._confusion

    @property
    def inspection(self) -> Floats | None:
        """The same for the process, whose findings are among its own states."""
        return self.confusion

    @property
    def _confusion(self) -> Floats | None:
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
            found.append(Observations(self.process, self.inspected, likelihood, "inspections"))
        return [records for records in found if len(records.times)]

    def with_records(
        self, readings: Sheet | None, findings: Sheet | None, time_unit: str, notes: list[str]
    ) -> Component:
        """With the records of these tables. Warnings are added to `notes`."""
        changed = self
        if readings is not None:
            values = self.values(readings)
            rows, times = self._timed(readings, np.asarray(~np.isnan(values).all(axis=0)), time_unit)
            notes += self.stuck_sensors(times, values[:, rows])
            changed = self.with_readings(times, values[:, rows], readings.select(rows).require, notes)
        if findings is None:
            return changed
        states = state_indices(findings, findings.column("state", "finding"), self.model.states)
        rows, times = self._timed(findings, states >= 0, time_unit)
        return changed.changed(inspected=times, findings=states[rows])

    def _timed(self, sheet: Sheet, filled: Bools, time_unit: str) -> tuple[Ints, Floats]:
        """The rows that hold a record, and their times, in order of time."""
        sheet = sheet.select(filled)
        times = sheet.times(time_column(sheet), time_unit, origin=self.origin)
        sheet.require(times < self.step * 2.0**53, "the time is too many steps from 0")
        order = np.argsort(times, kind="stable")
        return np.flatnonzero(filled)[order], times[order]

    @property
    def columns(self) -> tuple[str, ...]:
        """What a record gives."""
        return self._monitoring.features

    @cached_property
    def words(self) -> dict[str, list[str]]:
        """The columns that hold words, and those that each may hold."""
        return {}

    def values(self, sheet: Sheet) -> Floats:
        """By (column, row). A word is its place among the known ones."""
        if missing := [name for name in self.columns if name not in sheet]:
            cause = f"the table has no column '{missing[0]}', which the model of '{self.name}' reads"
            cause += f", nor {some(missing[1:], 8)}" * (len(missing) > 1)
            raise sheet.error(None, cause, suggest(missing[0], set(sheet.columns) - set(self.columns)))
        return np.array(
            [
                [self._word(name, x) for x in sheet.texts(name, empty=True)]
                if name in self.words
                else sheet.numbers(name, empty=True)
                for name in self.columns
            ]
        )

    def _word(self, column: str, word: Any) -> float:
        return self.words[column].index(word) if word in self.words[column] else np.nan

    def stuck_sensors(self, times: Floats, values: Floats, coarse: Container[str] = ()) -> Iterator[str]:
        of = f"of '{self.name}'"
        for name, row in zip(self._monitoring.features, values, strict=False):
            read = row[~np.isnan(row)]
            if len(row) > 1 and not len(read):
                yield f"the feature '{name}' {of} is empty throughout"
            elif len(read) > 2 and read.min() == read.max() and name not in coarse:
                yield f"the feature '{name}' {of} is constant at {read[0]:g}; is the sensor stuck?"
        if repeated := int(((np.diff(times) == 0) & (np.diff(values) == 0).all(axis=0)).sum()):
            yield f"{repeated} of the readings {of} repeat the row before, and count again"

    def with_readings(
        self, times: Floats, values: Floats, require: Require, notes: list[str], *, history: bool = True
    ) -> Component:
        """With values (column, record). Without a `history`, only the last time will be asked about."""
        records = self._records(times, values, require, notes)
        return self.changed(
            readings=Observations(self.name, times, records, "readings"), series=(times, records)
        )

    def record(
        self, time: float, values: Mapping[str, float | str | None], notes: list[str]
    ) -> Floats | None:
        """One record, as `weigh` takes it; None if every feature is missing."""
        column = np.full((len(self.columns), 1), np.nan)
        for name, value in values.items():
            if name not in self.columns:
                raise unknown("feature", name, dict.fromkeys(self.columns))
            try:
                number = self._word(name, value) if name in self.words else value
                column[np.equal(self.columns, name)] = (
                    np.nan if number is None or number == "" else float(number)
                )
            except (TypeError, ValueError):
                raise InputError(f"{name}: {value!r:.60} is not a number") from None
        return None if np.isnan(column).all() else self._records(np.array([time]), column, _require, notes)

    def weigh(self, memory: Any, times: Floats, records: Floats, notes: list[str]) -> tuple[Any, Floats]:
        """What must be remembered after some records, and the log-likelihood that they give each state.

        Given the state of a hidden Markov model, earlier records do not matter; these are of one time.
        """
        return None, records.sum(axis=0)

    def _scale(self, values: Floats, require: Require) -> None:
        for name, row in zip(self._monitoring.features, values, strict=True):
            require(~(abs(row) > 1e100), f"{name}: the value is too large", "Check its unit.")
            if scaling := self._monitoring.scaling.get(name):
                require(~(row <= 0) | (not scaling.log), f"{name}: its logarithm needs a value above 0")
                row[:] = ((np.log(row) if scaling.log else row) - scaling.offset) / scaling.scale

    def _records(self, times: Floats, values: Floats, require: Require, notes: list[str]) -> Floats:
        """Log-likelihoods (record, state) of unscaled values (feature, record)."""
        self._scale(values := values.copy(), require)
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
    folder: Path = Path()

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
