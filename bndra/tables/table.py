"""The one way in for every table: text, a workbook, a web page, a DataFrame or a mapping of columns."""

from __future__ import annotations

import math
from collections.abc import Collection
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bndra.errors import InputError
from bndra.support import units
from bndra.tables import cells, dates, headings
from bndra.tables import grid as grids
from bndra.tables.date_column import SERIALS, DateColumn
from bndra.tables.quantities import Quantities


def read_table(
    source: Any,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    origin: str | date | None = None,
    header: bool = True,
) -> Sheet:
    """Read a path, a DataFrame or a mapping of columns. The options settle what a file leaves ambiguous.

    Without a `header`, the columns are named 1, 2, ...
    """
    if isinstance(source, Sheet):
        return source
    if decimal not in (None, ".", ","):
        raise InputError(f"'{decimal}' is not a decimal mark", "Give '.' or ','.")
    if isinstance(source, str | PathLike):
        grid = grids.from_file(Path(source), sheet, encoding, header)
    else:
        grid = grids.from_columns(source)
    return Sheet(grid, np.arange(len(grid.lines)), decimal, day_first, origin)


class Sheet(Quantities):
    """A table's rows, counted from 0, with their columns as text, numbers or times.

    A bad cell raises an `InputError` with its file, line and column.
    """

    def holds_dates(self, name: str) -> bool:
        clock = self._clock(name)
        return bool(clock.form) and not all(map(cells.is_empty, self._grid.columns[clock.days][self._rows]))

    def times(
        self, name: str, time_unit: str = "h", *, origin: str | date | None = None, empty: bool = False
    ) -> NDArray[np.float64]:
        """A column of times from 0 in `time_unit`: numbers, which may carry a unit, or dates.

        Dates count from the table's own origin, or else from `origin`; 'first' is the earliest date.
        """
        if not self.holds_dates(name):
            self._suspect_dates(name, time_unit)
            return self._in_unit(name, time_unit, units.TIME, empty, "", shared=False)
        start, moments = self._moments(name, self.origin or origin)
        with self._locating(name):
            found = self._checked(name, dates.elapsed(start, moments, time_unit), units.TIME, empty)
        clock = self._clock(name)
        order = clock.day_first(self.day_first, self.origin or origin)
        how = f"{clock.form}{'' if order is None else ', day first' if order else ', month first'}"
        self._grid.account.readings[clock.days] = how, f"{time_unit} from {start}"
        if clock.hours is not None:
            self._grid.account.roles[clock.days] = self._grid.account.roles.get(self._index(name), "time")
            self._serve(clock.hours, "times of day", self._grid.headings[clock.days])
        return found

    def time_zero(self, name: str | None, *, origin: str | date | None = None) -> datetime | None:
        """The date from which a column of times counts, if it is known."""
        origin = self.origin or origin
        if name is not None and self.holds_dates(name):
            return self._moments(name, origin)[0]
        try:
            return (
                dates.moment(0, origin, self.day_first)
                if dates.is_date(origin) or dates.is_compact(origin)
                else None
            )
        except cells.BadCell as bad:
            raise self.error(None, f"the origin: {bad.cause}", bad.remedy) from None

    def naming_column(self, taken: Collection[str]) -> str | None:
        """The first column, if it has not been read and may name several units."""
        heading = next(iter(self.columns), "")
        if heading in taken or heading not in self.unread or len(self._matches(heading)) > 1:
            return None
        return (
            heading
            if len(self._grid.words[self._index(heading)]) > 1 and not self.holds_dates(heading)
            else None
        )

    def _clock(self, name: str) -> DateColumn:
        index, clocks = self._index(name), self._grid.memo.setdefault("clocks", {})
        found: DateColumn = clocks.get(index) or clocks.setdefault(index, DateColumn(self._grid, index))
        return found

    def _moments(self, name: str, origin: Any) -> tuple[datetime, list[datetime | None]]:
        clock = self._clock(name)
        day_first = clock.day_first(self.day_first, origin)
        moments = clock.moments(day_first)[self._rows].tolist()
        with self._locating(self._grid.headings[clock.days]):
            for row, bad in enumerate(moments):
                if isinstance(bad, cells.BadCell):
                    raise cells.BadCell(row, bad.cause, bad.remedy)
            return dates.time_zero(
                moments, origin, self.day_first if dates.has_points(origin) else day_first
            ), moments

    def _suspect_dates(self, name: str, time_unit: str) -> None:
        """Numbers that are about to be taken for the time since time 0, and may be something else."""
        heading, column = self.column(name), self._cells(name)
        if not len(column) or headings.measure(headings.split(heading)[1]) or headings.named_unit(heading):
            return
        first, remedy = (
            cells.text(column[0]),
            f"If it is a time, give its unit in the heading: ({time_unit}).",
        )
        if dates.is_time_of_day(first) and all(map(dates.is_time_of_day, column)):
            spans = [cells.hours(cell) for cell in column]
            if None in spans or spans != sorted(spans):  # type: ignore[type-var]
                raise self.error(0, f"{heading}: '{first}' is a time of day", "Add a column of dates.")
        if "date" not in headings.words(heading) and cells.leniently(column[:1])[0] < SERIALS[0]:
            return
        values = cells.leniently(column)
        low, high = (float(pick.reduce(values)) for pick in (np.fmin, np.fmax))
        if "date" in headings.words(heading) and high >= 1e4:
            raise self.error(0, f"{heading}: '{first}' is not a date", f"Write it like 2026-04-03. {remedy}")
        if self.origin and SERIALS[0] <= low <= high <= SERIALS[1] and high - low < 3650:
            cause = f"{heading}: {first} may be a time, or a spreadsheet's number for a date"
            raise self.error(0, cause, f"{remedy} If it is a date, name the column date.")
        if time_unit in units.HOURS and ((36526 <= low <= high < 55153 and high - low < 3650) or low > 1e7):
            message = f"{first} is read as {time_unit} since time 0; if it is a date, name the column date"
            self.warn(0, f"{heading}: {message}")
        elif "date" in headings.words(heading) and not math.isnan(low):
            self.warn(0, f"{heading}: {first} is no date, so it is read as {time_unit} since time 0")
