"""The one way in for every table: CSV, TSV, xlsx, a DataFrame or a mapping of columns."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bndra.errors import InputError, suggest
from bndra.support import units
from bndra.tables import cells, dates, headings
from bndra.tables import grid as grids
from bndra.tables.headings import fold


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


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table's rows, counted from 0. A bad cell raises an `InputError` with its file, line and column."""

    _grid: grids.Grid
    _rows: NDArray[np.intp]
    decimal: str | None = None
    day_first: bool | None = None
    origin: str | date | None = None
    _parsed: dict[Any, tuple[datetime, list[datetime | None]]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    @property
    def file(self) -> Path | None:
        return self._grid.file

    @property
    def columns(self) -> tuple[str, ...]:
        """The headings, as written."""
        return tuple(heading for heading in self._grid.headings if heading)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._grid.warnings

    def column(self, name: str, *others: str) -> str:
        """The heading of the first of these names that the table has."""
        return self._grid.headings[self._index(next((x for x in (name, *others) if x in self), name))]

    def select(self, rows: ArrayLike) -> Sheet:
        """Some of the rows, by a mask or by their numbers. They keep their lines."""
        chosen = np.asarray(rows)
        return replace(self, _rows=self._rows[chosen] if chosen.size else self._rows[:0])

    def line(self, row: int) -> int:
        return self._grid.lines[int(self._rows[row])]

    def error(self, row: int | None, cause: str, remedy: str = "") -> InputError:
        """An error to raise at a row, or with `None` at the header."""
        if self.file is None:
            return InputError(cause if row is None else f"row {self.line(row)}: {cause}", remedy)
        line = self._grid.header_line if row is None else self.line(row)
        return InputError(cause, remedy, file=self.file, line=line)

    def require(self, good: ArrayLike, cause: str, remedy: str = "") -> None:
        """Raise at the first row that is not good."""
        if not np.all(good):
            raise self.error(int(np.argmin(good)), cause, remedy)

    def texts(self, name: str, *, empty: bool = False) -> list[str]:
        """A column as trimmed text. An empty cell, where allowed, is ''."""
        found: list[str] = self._cells(name).tolist()
        found = found if set(map(type, found)) == {str} else list(map(cells.text, found))
        if not empty and "" in found:
            self._filled(name, [bool(text) for text in found])
        if not "".join(found).isascii():  # what looks the same is one name, spelt as it first was
            first: dict[str, str] = {}
            same = {x: first.setdefault(_looks(x), x) for x in dict.fromkeys(found)}
            found = [same[text] for text in found]
        return found

    def numbers(
        self, name: str, kind: units.Kind = units.NUMBER, *, empty: bool = False
    ) -> NDArray[np.float64]:
        """A column of finite numbers in the range of `kind`. An empty cell, where allowed, is NaN."""
        with self._locating(name):
            found = cells.numbers(self._cells(name), lambda: self._mark(name), self._grid.doubt_points)
        return self._checked(name, found, kind, empty)

    def counts(self, name: str, *, empty: int | None = None) -> NDArray[np.int64]:
        """A column of whole numbers from 0. An empty cell stands for `empty`, if that is given."""
        if headings.unit_of_time(self.column(name)).startswith("/"):
            raise self.error(None, f"the column '{self.column(name)}' holds rates", "Give counts.")
        found = self.numbers(name, _COUNT, empty=empty is not None)
        missing = np.isnan(found)
        for row in np.flatnonzero(~missing & (found != np.round(found)))[:1]:
            raise self.error(row, f"{self.column(name)}: {found[row]:g} is not a whole number")
        return np.where(missing, empty or 0, found).astype(np.int64)

    def amounts(self, name: str, unit: str = "") -> list[float | str | None]:
        """A column as a model file would hold it: a number, text such as `2 /yr`, or None if empty.

        `unit` serves for the cells that have none.
        """
        with self._locating(name):
            return cells.amounts(self._cells(name), lambda: self._mark(name), self._grid.doubt_points, unit)

    def durations(
        self, name: str, time_unit: str = "h", kind: units.Kind = units.TIME, *, empty: bool = False
    ) -> NDArray[np.float64]:
        """A column of numbers in `time_unit`. Each may carry a unit, and so may the heading."""
        return self._in_unit(name, headings.unit_of_time(self.column(name)), time_unit, kind, empty)

    def _in_unit(
        self, name: str, unit: str, time_unit: str, kind: units.Kind, empty: bool
    ) -> NDArray[np.float64]:
        try:
            one = units.fixed(f"1 {unit}", replace(kind, high=math.inf), time_unit)
        except InputError as error:
            raise self.error(None, f"{self.column(name)}: {error.cause}", error.remedy) from None
        try:
            return self._checked(name, self.numbers(name, kind, empty=empty) * one, kind, empty)
        except InputError:
            amounts = self.amounts(name, unit)
        found = np.full(len(self), math.nan)
        with self._locating(name):
            for row, amount in enumerate(amounts):
                if amount is not None:
                    with cells.at(row):
                        found[row] = units.fixed(amount, kind, time_unit)
        return self._checked(name, found, kind, empty)

    def holds_dates(self, name: str) -> bool:
        return dates.is_date(next((cell for cell in self._cells(name) if not cells.is_empty(cell)), ""))

    def times(
        self, name: str, time_unit: str = "h", *, origin: str | date | None = None, empty: bool = False
    ) -> NDArray[np.float64]:
        """A column of times from 0 in `time_unit`: numbers, which may carry a unit, or dates.

        Dates count from the table's own origin, or else from `origin`; 'first' is the earliest date.
        """
        if not self.holds_dates(name):
            unit = self._unit_of_times(self.column(name), time_unit)
            found = self._in_unit(name, unit, time_unit, units.TIME, empty)
            dated = self.origin or re.search(r"(?<![a-z])(date|timestamp)", self.column(name).lower())
            if dated and len(self) and not ((found < 25569) | (found > 73050)).any():  # 1970 to 2099
                cause = (
                    f"{self.column(name)}: {found[0]:g} may be a time, or a spreadsheet's number for a date"
                )
                remedy = "Format the cells as dates; or name the column time, and give no origin."
                raise self.error(0, cause, remedy)
            return found
        with self._locating(name):
            found = dates.elapsed(*self._moments(name, self.origin or origin), time_unit)
        return self._checked(name, found, units.TIME, empty)

    def time_zero(self, name: str | None, *, origin: str | date | None = None) -> datetime | None:
        """The date from which a column of times counts, if it is known."""
        origin = self.origin or origin
        if name is not None and self.holds_dates(name):
            return self._moments(name, origin)[0]
        return self._moments(None, origin)[0] if dates.is_date(origin) else None

    def _moments(self, name: str | None, origin: Any) -> tuple[datetime, list[datetime | None]]:
        """Time 0, and the dates of a column, which are parsed once."""
        if (name, origin) not in self._parsed:
            whole = (
                np.array([origin], dtype=object) if name is None else self._grid.columns[self._index(name)]
            )
            with self._locating(name):
                column = whole if name is None else whole[self._rows]
                self._parsed[name, origin] = dates.moments_from(column, whole, origin, self.day_first)
        return self._parsed[name, origin]

    def _unit_of_times(self, heading: str, time_unit: str) -> str:
        unit, written = headings.unit_of_time(heading), headings.split(heading)[1]
        if unit or time_unit not in units.HOURS:
            return unit
        if written:
            remedy = "Give one such as h, d or yr, or take it out of the heading."
            raise self.error(None, f"{heading}: '{written}' is not a known unit of time", remedy)
        return fold(heading) if fold(heading) in _SPANS else ""

    def _matches(self, name: str) -> list[int]:
        """The columns of this very name; or else spelt otherwise; or else with a unit of time after it."""
        named = [(i, heading) for i, heading in enumerate(self._grid.headings) if heading]
        found = [i for i, x in named if x == name] or [i for i, x in named if fold(x) == fold(name)]
        timed = ((i, headings.split(x)[0]) for i, x in named if headings.unit_of_time(x))
        return found or [i for i, x in timed if fold(x) == fold(name)]

    def _index(self, name: str) -> int:
        if not (found := self._matches(name)):
            raise self.error(None, f"the table has no column '{name}'", suggest(name, self.columns))
        if len(found) > 1:
            raise self.error(None, f"the table has {len(found)} columns named '{name}'", "Keep one.")
        return found[0]

    def _cells(self, name: str) -> NDArray[Any]:
        return self._grid.columns[self._index(name)][self._rows]

    def _mark(self, name: str) -> str | None:
        """The decimal mark: as told, or as this column shows it, or as the others agree on it."""
        return self.decimal or cells.shown_mark(self._grid.columns[self._index(name)]) or self._common_mark

    @cached_property
    def _common_mark(self) -> str | None:
        marks = {cells.shown_mark(x) for x in self._grid.columns if cells.all_numeric(x[:1000])} - {None}
        return marks.pop() if len(marks) == 1 else None

    def _filled(self, name: str, filled: Sequence[bool] | NDArray[np.bool_]) -> None:
        self.require(filled, f"{self.column(name)}: the cell has no value", "Fill it in, or remove the row.")

    def _checked(
        self, name: str, found: NDArray[np.float64], kind: units.Kind, empty: bool
    ) -> NDArray[np.float64]:
        if not empty:
            self._filled(name, ~np.isnan(found))
        low = found <= kind.low if kind.above_low else found < kind.low
        with self._locating(name):
            for row in np.flatnonzero(np.isinf(found) | low | (found > kind.high))[:1]:
                with cells.at(row):
                    kind.check(found[row])
        return found

    @contextmanager
    def _locating(self, name: str | None) -> Iterator[None]:
        try:
            yield
        except cells.BadCell as bad:
            row, place = (None, "the origin") if name is None else (bad.row, self.column(name))
            raise self.error(row, f"{place}: {bad.cause}", bad.remedy) from None


def _looks(text: str) -> str:
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ")


_SPANS = ("seconds", "minutes", "hours", "days", "weeks", "months", "years")
_COUNT = units.Kind("a whole number of 0 or more", 0, 2.0**53)
