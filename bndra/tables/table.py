"""The one way in for every table: text, a workbook, a web page, a DataFrame or a mapping of columns."""

from __future__ import annotations

import re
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
from bndra.tables.date_column import SERIALS, DateColumn, says_date
from bndra.tables.quantities import Quantities

# 202503, 2025.03 and 250301 may be dates.
_CODED = re.compile(r"20[0-4]\d\.?(0[1-9]|1[0-2])|1?[0-4]\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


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
        if not len(column) or headings.unit_in(heading):
            return
        first, dated = cells.text(column[0]), "date" in headings.words(heading)
        remedy = f"If it is a time, give its unit in the heading: ({time_unit})."
        if all(map(dates.is_time_of_day, column)):
            spans = [cells.hours(cell) or 0 for cell in column]
            if cells.hours(first) is None or spans != sorted(spans):
                raise self.error(0, f"{heading}: '{first}' is a time of day", "Add a column of dates.")
        self._suspect_time_of_day(name)
        coded = all(_CODED.fullmatch(cells.text(cell)) for cell in column)
        if not (coded or says_date(heading) or cells.leniently(column[:1])[0] >= SERIALS[0]):
            return
        values = cells.leniently(column)
        low, high = (float(pick.reduce(values)) for pick in (np.fmin, np.fmax))
        if dated and not high < 1e4 and first:
            raise self.error(0, f"{heading}: '{first}' is not a date", f"Write it like 2026-04-03. {remedy}")
        serial = SERIALS[0] <= low <= high <= SERIALS[1] and high - low < 3650
        if serial and self.origin:
            cause = f"{heading}: {first} may be a time, or a spreadsheet's number for a date"
            raise self.error(0, cause, f"{remedy} If it is a date, name the column date.")
        vast = (high if says_date(heading) else low) > 1e6 and units.HOURS.get(time_unit, 0) >= 1
        if first and (
            dated or vast or (time_unit in units.HOURS and (coded or (serial and 36526 <= low < 55153)))
        ):
            mend = "name the column date" if serial and not dated else "write it like 2026-04-03"
            self.warn(0, f"{heading}: {first} is read as {time_unit} since time 0; if it is a date, {mend}")

    def _suspect_time_of_day(self, name: str) -> None:
        """Elapsed times do not fall as the dates beside them rise; 600 after 1800 is the next morning."""
        if "date" not in self or len(self._matches("date")) > 1 or not self.holds_dates("date"):
            return
        days, times = (
            self._clock("date").moments(self.day_first)[self._rows],
            cells.leniently(self._cells(name)),
        )
        names = self._cells("unit") if len(self._matches("unit")) == 1 else np.zeros(len(self))
        for row in np.flatnonzero((np.diff(times) < 0) & (names[1:] == names[:-1])).tolist():
            pair = days[row : row + 2]
            if all(isinstance(x, datetime) for x in pair) and pair[0].date() < pair[1].date():
                doubt = f"{times[row + 1]:g} is read as the time since time 0, though its date is later"
                return self.warn(row + 1, f"{self.column(name)}: {doubt}; write a time of day like 18:00")
