"""Columns of numbers: their decimal mark, their unit, and the readings that are no good."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bndra.errors import InputError, some
from bndra.support import units
from bndra.tables import cells, companions, headings
from bndra.tables.date_column import says_date
from bndra.tables.headings import fold
from bndra.tables.rows import MEND, Rows

_COUNT = units.Kind("a whole number of 0 or more", 0, 2.0**53)


class Quantities(Rows):
    def numbers(
        self, name: str, kind: units.Kind = units.NUMBER, *, empty: bool = False
    ) -> NDArray[np.float64]:
        """A column of finite numbers in the range of `kind`.

        With `empty` they are readings: NaN stands for an empty cell, a status such as `I/O Timeout`,
        and a number that another column flags as bad. The last two give a warning.
        """
        column = self._readings(name) if empty else self._cells(name)
        found = self._checked(name, self._numbers(name, column, whole=False), kind, empty)
        self._read(name, "readings" if empty else "numbers", headings.split(self.column(name))[1])
        return found

    def counts(self, name: str, *, empty: int | None = None) -> NDArray[np.int64]:
        """A column of whole numbers from 0. An empty cell stands for `empty`, if that is given."""
        heading = self.column(name)
        unit = headings.split(heading)[1]
        if unit.startswith("/") or unit.upper() == "FIT":
            raise self.error(None, f"the column '{heading}' holds rates", "Give counts.")
        if re.search(r"[%/]|000|10\^|1e\d|\bper\b|thousand|million|^k$", unit.lower()):
            raise self.error(None, f"the column '{heading}' holds no plain counts", "Give counts.")
        found = self._checked(name, self._numbers(name, self._cells(name)), _COUNT, empty is not None)
        missing = np.isnan(found)
        for row in np.flatnonzero(~missing & (found != np.round(found)))[:1]:
            raise self.error(row, f"{heading}: {found[row]:g} is not a whole number")
        self._read(name, "counts")
        self._warn_of_merged(name)
        return np.where(missing, empty or 0, found).astype(np.int64)

    def amounts(self, name: str, unit: str = "") -> list[float | str | None]:
        """A column as a model file would hold it: a number, text such as `2 /yr`, or None if empty.

        `unit` serves for the cells that have none, of their own or in a column of units.
        """
        place = companions.measures_of(self._grid, self._index(name), shared=False)
        found = self._amounts(name, unit, place)
        self._read(name, "amounts", unit if place is None else self._serve(place, "units", name))
        return found

    def unit(self, name: str) -> str:
        """The unit that the table gives for a column of durations, if any; hours if it gives several."""
        place = companions.measures_of(self._grid, self._index(name), shared=True)
        if place is None:
            said = headings.unit_in(self.column(name))
            found = {said} if said else cells.own_units(self._cells(name))
        else:
            found = set(map(cells.text, self._grid.columns[place][self._rows].tolist())) - {""}
        found = set(map(headings.usual_spelling, found))
        return "h" if len(found) > 1 else "".join(found)

    def durations(
        self,
        name: str,
        time_unit: str = "h",
        kind: units.Kind = units.TIME,
        *,
        empty: bool = False,
        unit: str = "",
    ) -> NDArray[np.float64]:
        """Numbers in `time_unit`. Their unit may be in the cell, in a column of units or in the heading.

        `unit` is the one that the user has said it to have.
        """
        found = self._in_unit(name, time_unit, kind, empty, unit, shared=True)
        self._warn_of_merged(name)
        return found

    def _in_unit(
        self, name: str, time_unit: str, kind: units.Kind, empty: bool, told: str, shared: bool
    ) -> NDArray[np.float64]:
        place = companions.measures_of(self._grid, self._index(name), shared)
        unit = self._heading_unit(name, time_unit, kind, told)
        try:
            size, word = headings.measure(unit) or (1.0, unit)
            one = size * units.fixed(f"1 {word}", replace(kind, high=math.inf), time_unit)
        except InputError as error:
            raise self.error(None, f"{self.column(name)}: {error.cause}", error.remedy) from None
        found = None
        if place is None:
            with suppress(InputError):
                found = self._numbers(name, self._cells(name)) * one
        if found is None:
            found, known = np.full(len(self), math.nan), dict[Any, float]()
            amounts = self._amounts(name, unit, place, time_unit)
            with self._locating(name):
                for row, amount in enumerate(amounts):
                    if amount is not None and amount not in known:
                        with cells.at(row):
                            known[amount] = units.fixed(amount, kind, time_unit)
                    found[row] = known.get(amount, math.nan)
        usual = time_unit if kind.time_power == 1 else f"/{time_unit}"
        shown = (
            (headings.usual_spelling(unit) or usual) if place is None else self._serve(place, "units", name)
        )
        self._read(name, "times" if kind.time_power == 1 else "rates", shown)
        return self._checked(name, found, kind, empty)

    def _heading_unit(self, name: str, time_unit: str, kind: units.Kind, told: str) -> str:
        """'' where the numbers are in `time_unit` as they stand."""
        heading = self.column(name)
        stem, written = headings.split(heading)
        if _alike(written, time_unit):
            return "" if kind.time_power == 1 else written
        if not headings.says_nothing(written) and not told:
            if not headings.measure(written):
                remedy = "Give one such as h, d or yr, or take it out of the heading."
                raise self.error(None, f"{heading}: '{written}' is not a known unit of time", remedy)
            return written
        if told or kind.time_power != 1 or fold(stem) in ("year", "month", "week", "day"):  # as of a calendar
            return "" if told == time_unit else told
        if (named := headings.named_unit(stem)) is None and time_unit in units.HOURS:
            remedy = "give its unit in brackets, as in (1000 h)"
            self.warn(None, f"the column '{heading}' is read as it stands, in {time_unit}; {remedy}")
        for line, remark in self._grid.account.remarks.items() if not named else ():
            said = re.search(
                rf"\bin ((?:thousands? )?(?:of )?(?:{'|'.join(headings.SPANS)}))\b", remark.lower()
            )
            if said and not _alike(said[1], time_unit) and not self.unit(name):
                doubt = f"the table says '{said[0]}', but {heading} has no unit"
                self._grid.account.warn(line, f"{doubt}; if that is meant, write {heading} ({said[1]})")
        return named or ""

    def _amounts(self, name: str, unit: str, place: int | None, plain: str = "") -> list[float | str | None]:
        """With the units in another column, or else `unit`. The unit `plain` need not be written."""
        usual: Iterable[str] = itertools.repeat(unit)
        if place is not None:
            given = self._grid.columns[place][self._rows].tolist()
            usual = [unit if cells.is_empty(x) else headings.split(f"_ ({cells.text(x)})")[1] for x in given]
            if plain and not unit and any(usual):
                bare = [not x and cells.is_number(y) for x, y in zip(usual, self._cells(name), strict=True)]
                self.require(
                    np.logical_not(bare), f"{self._grid.headings[place]}: the cell has no unit", MEND
                )
            usual = ["" if _alike(x, plain) else x for x in usual]
        with self._locating(name):
            return cells.amounts(self._cells(name), self._mark(name), self._doubts_points(), usual)

    def _numbers(self, name: str, column: NDArray[Any], whole: bool = True) -> NDArray[np.float64]:
        """`whole` numbers, such as counts and hours, seldom have three decimals."""
        with self._locating(name):
            found = cells.numbers(column, lambda: self._mark(name), self._doubts_points())
        if self.file and self._mark(name) is None and (point := cells.doubtful_point(column)):
            (row, bare), commas = point, self._grid.separator == ","
            if (bare and (column[row].endswith("0") or not commas)) or (whole and not commas):
                remedy = (
                    "if the point groups thousands, give --decimal , (the key decimal beside a model's file)"
                )
                self.warn(row, f"{self.column(name)}: '{column[row]}' is read as {found[row]:g}; {remedy}")
        return found

    def _readings(self, name: str) -> NDArray[Any]:
        column, index = self._cells(name), self._index(name)
        if flags := companions.flagged(self._grid, index):
            why = f"flagged as bad under {self._grid.headings[flags[0]]}"
            column = self._without(name, column, flags[1][self._rows], why)
        if statuses := {x for x in self._grid.words[index] if cells.is_status(x) and not cells.is_empty(x)}:
            why = "given as " + some([f"'{x:.40}'" for x in sorted(statuses)])
            column = self._without(
                name, column, np.array([x in statuses for x in column.tolist()], bool), why
            )
        if (place := companions.measures_of(self._grid, index, shared=False)) is not None:
            given = [cells.text(x).casefold() for x in self._grid.columns[place][self._rows].tolist()]
            first = next(filter(None, given), "")
            cause = f"{self.column(name)}: the unit under {self._grid.headings[place]} is no longer '{first}'"
            self.require([x in ("", first) for x in given], cause, "Give all the readings in one unit.")
        return column

    def _without(self, name: str, column: NDArray[Any], bad: NDArray[np.bool_], why: str) -> NDArray[Any]:
        if not bad.any():
            return column
        self._grid.account.leave_out(self._grid.lines[self._rows[bad]], f"{self.column(name)} {why}")
        self.warn(int(bad.argmax()), f"{self.column(name)}: readings {why} are left out: {bad.sum()} in all")
        return np.where(bad, "" if column.dtype == object else math.nan, column)

    def _warn_of_merged(self, name: str) -> None:
        index, merged = self._index(name), self._grid.merged
        for row in itertools.islice(
            (x for x in range(len(self) if merged else 0) if (self.line(x), index) in merged), 1
        ):
            self.warn(row, f"{self.column(name)}: a merged cell counts in full in each of its rows")

    def _mark(self, name: str) -> str | None:
        """The decimal mark: as told, or as this column shows it, or as the others agree on it."""
        memo, columns, index = self._grid.memo, self._grid.columns, self._index(name)
        if self.decimal is None and ("mark", index) not in memo:
            memo["mark", index] = cells.shown_mark(columns[index])
            if memo["mark", index] is None and "mark" not in memo:
                plain = (
                    x
                    for x, heading in zip(columns, self._grid.headings, strict=True)
                    if not says_date(heading)
                )
                marks = {cells.shown_mark(x) for x in plain if cells.all_numeric(x[:1000])} - {None}
                memo["mark"] = marks.pop() if len(marks) == 1 else None
        found: str | None = self.decimal or memo["mark", index] or memo["mark"]
        return found

    def _doubts_points(self) -> bool:
        """Semicolons, and dates with points, come from places where a point groups thousands."""
        return self._grid.separator == ";" or (self._grid.dotted and self._grid.separator != ",")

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


def _alike(unit: str, other: str) -> bool:
    """As are `years` and `yr`, or `Cycles` and `cycle`."""
    spellings = {headings.usual_spelling(x).lower() for x in (unit, other)}
    return bool(unit and other) and (
        len(spellings) == 1 or (len(min(spellings)) > 2 and max(spellings) == f"{min(spellings)}s")
    )
