"""The one way in for every table: text, a workbook, a web page, a DataFrame or a mapping of columns."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bndra.errors import InputError, some, suggest
from bndra.support import units
from bndra.tables import cells, companions, dates, headings
from bndra.tables import grid as grids
from bndra.tables.date_column import SERIALS, DateColumn, says_date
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
    """A table's rows, counted from 0. A bad cell raises an `InputError` with its file, line and column.

    Reading a column may add to `warnings`, so take those last.
    """

    _grid: grids.Grid
    _rows: NDArray[np.intp]
    decimal: str | None = None
    day_first: bool | None = None
    origin: str | date | None = None

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    @property
    def file(self) -> Path | None:
        return self._grid.account.file

    @property
    def columns(self) -> tuple[str, ...]:
        """The headings as written, but for those that only give another column its unit or time of day."""
        grid = self._grid
        clocks = (x.days if x.hours == i else x.hours for i, x in grid.memo.get("clocks", {}).items())
        serving = set(clocks) - set(grid.account.roles)
        return tuple(
            x
            for i, x in enumerate(grid.headings)
            if x and i not in serving and not companions.is_measures(grid, i)
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._grid.account.warnings)

    @property
    def unread(self) -> list[str]:
        """The headings of the columns that have not been read so far."""
        return [x for i, x in enumerate(self._grid.headings) if x and i not in self._grid.account.readings]

    def column(self, name: str, *others: str, role: str = "") -> str:
        """The heading of the first of these names that the table has. Its `role` is by default `name`."""
        index = self._index(next((x for x in (name, *others) if x in self), name))
        if role or name != self._grid.headings[index]:
            self._grid.account.roles[index] = role or self._grid.account.roles.get(index, name)
        return self._grid.headings[index]

    def select(self, rows: ArrayLike) -> Sheet:
        """Some of the rows, by a mask or by their numbers. They keep their lines."""
        chosen = np.asarray(rows)
        return replace(self, _rows=self._rows[chosen] if chosen.size else self._rows[:0])

    def line(self, row: int) -> int:
        return int(self._grid.lines[self._rows[row]])

    def error(self, row: int | None, cause: str, remedy: str = "") -> InputError:
        """An error to raise at a row, or with `None` at the header."""
        account = self._grid.account
        return account.error(account.header_line if row is None else self.line(row), cause, remedy)

    def warn(self, row: int | None, message: str) -> None:
        account = self._grid.account
        account.warn(account.header_line if row is None else self.line(row), message)

    def require(self, good: ArrayLike, cause: str, remedy: str = "") -> None:
        """Raise at the first row that is not good."""
        if not np.all(good):
            raise self.error(int(np.argmin(good)), cause, remedy)

    def warn_of_repeats(self, telling: ArrayLike) -> None:
        """Among the `telling` rows, chance is unlikely to make two alike in every cell."""
        rows = self._rows[np.asarray(telling, bool)]
        self._grid.warn_of_repeats(rows[self._grid.copies[rows] != rows].tolist())

    def texts(self, name: str, *, empty: bool = False) -> list[str]:
        """A column as trimmed text. An empty cell, where allowed, is ''."""
        if "unit" in (name, self._grid.account.roles.get(self._index(name))):
            return self.names(name, empty=empty)
        return self._texts(name, empty, "text")

    def names(self, name: str, *, empty: bool = False) -> list[str]:
        """The names of units of plant. Those that differ only in letter case are one, with a warning."""
        found = self._texts(name, empty, "names")
        first, near, same = dict[str, str](), dict[str, str](), dict[str, str]()
        for text in dict.fromkeys(found):
            same[text] = first.setdefault(" ".join(text.casefold().split()), text)
            other = near.setdefault(_skeleton(text), text)
            if cells.is_error(text):
                raise self.error(found.index(text), f"{self.column(name)}: '{text}' is not a name", _MEND)
            if other != text and len(self.warnings) < _MOST_WARNINGS:
                verdict = f"as '{same[text]}'" if same[text] != text else f"apart from '{other}'"
                self.warn(
                    found.index(text), f"{self.column(name)}: '{text}' counts {verdict}; spell each one way"
                )
        found = [same[text] for text in found]
        for place in self._identities():  # such as a column Tag beside the column Unit
            if place not in self._grid.account.roles and self._matches("unit") == [self._index(name)] != [
                place
            ]:
                self._warn_of_pooling(name, found, place)
        return found

    def naming_column(self, taken: Collection[str]) -> str | None:
        """The first column, if it has not been read and may name several units."""
        heading = next(iter(self.columns), "")
        if heading in taken or heading not in self.unread or len(self._matches(heading)) > 1:
            return None
        return (
            heading if len(cells.worded(self._cells(heading))) > 1 and not self.holds_dates(heading) else None
        )

    def numbers(
        self, name: str, kind: units.Kind = units.NUMBER, *, empty: bool = False
    ) -> NDArray[np.float64]:
        """A column of finite numbers in the range of `kind`.

        With `empty` they are readings: NaN stands for an empty cell, a status such as `I/O Timeout`,
        and a number that another column flags as bad. The last two give a warning.
        """
        column = self._cells(name)
        if empty and (flags := companions.flagged(self._grid, self._index(name))):
            place, bad = flags[0], flags[1][self._rows]
            column = self._without(name, column, bad, f"flagged as bad under {self._grid.headings[place]}")
        if empty and (
            statuses := {x for x in cells.worded(column) if cells.is_status(x) and not cells.is_empty(x)}
        ):
            said = some([f"'{x:.40}'" for x in sorted(statuses)])
            column = self._without(
                name, column, np.array([x in statuses for x in column.tolist()]), f"given as {said}"
            )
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
        if headings.usual_spelling(written).removesuffix("s") == time_unit.removesuffix("s"):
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
                    np.logical_not(bare), f"{self._grid.headings[place]}: the cell has no unit", _MEND
                )
            usual = ["" if x.lower().removesuffix("s") == plain.removesuffix("s") else x for x in usual]
        with self._locating(name):
            return cells.amounts(self._cells(name), self._mark(name), self._doubts_points(), usual)

    def _texts(self, name: str, empty: bool, read_as: str) -> list[str]:
        found: list[str] = self._cells(name).tolist()
        found = found if set(map(type, found)) == {str} else list(map(cells.text, found))
        if not empty and "" in found:
            self._filled(name, [bool(text) for text in found])
        if not "".join(found).isascii():  # what looks the same is one name, spelt as it first was
            first: dict[str, str] = {}
            same = {x: first.setdefault(_looks(x), x) for x in dict.fromkeys(found)}
            found = [same[text] for text in found]
        self._grid.account.readings.setdefault(self._index(name), (read_as, ""))
        return found

    def _numbers(self, name: str, column: NDArray[Any], whole: bool = True) -> NDArray[np.float64]:
        """`whole` numbers, such as counts and hours, seldom have three decimals."""
        with self._locating(name):
            found = cells.numbers(column, lambda: self._mark(name), self._doubts_points())
        if self.file and (point := cells.doubtful_point(column)) and self._mark(name) is None:
            (row, bare), commas = point, self._grid.separator == ","
            if (bare and (column[row].endswith("0") or not commas)) or (whole and not commas):
                remedy = (
                    "if the point groups thousands, give --decimal , (the key decimal beside a model's file)"
                )
                self.warn(row, f"{self.column(name)}: '{column[row]}' is read as {found[row]:g}; {remedy}")
        return found

    def _without(self, name: str, column: NDArray[Any], bad: NDArray[np.bool_], why: str) -> NDArray[Any]:
        if not bad.any():
            return column
        self._grid.account.leave_out(self._grid.lines[self._rows[bad]], f"{self.column(name)} {why}")
        self.warn(int(bad.argmax()), f"{self.column(name)}: readings {why} are left out: {bad.sum()} in all")
        return np.where(bad, "" if column.dtype == object else math.nan, column)

    def _read(self, name: str, read_as: str, unit: str = "") -> None:
        self._grid.account.readings[self._index(name)] = read_as, unit

    def _serve(self, place: int, read_as: str, name: str) -> str:
        """Note that a column serves another."""
        self._grid.account.readings[place] = f"{read_as}, for {self.column(name)}", ""
        return f"as under {self._grid.headings[place]}"

    def _warn_of_merged(self, name: str) -> None:
        index, merged = self._index(name), self._grid.merged
        for row in itertools.islice(
            (x for x in range(len(self) if merged else 0) if (self.line(x), index) in merged), 1
        ):
            self.warn(row, f"{self.column(name)}: a merged cell counts in full in each of its rows")

    def _warn_of_pooling(self, name: str, names: list[str], place: int) -> None:
        first: dict[str, str] = {}
        tags = map(cells.text, self._grid.columns[place][self._rows].tolist())
        for row, (unit, tag) in enumerate(zip(names, tags, strict=True)):
            if tag and first.setdefault(unit, tag).casefold() != tag.casefold():
                heading = self._grid.headings[place]
                message = f"the rows of '{unit}' under {heading} {first[unit]} and {tag} count as one unit's"
                return self.warn(row, f"{message}; if {heading} names the units, rename {self.column(name)}")

    def _matches(self, name: str) -> list[int]:
        """The columns of this very name; or spelt otherwise; or with a unit; or of a usual other name."""
        if ("matches", name) not in self._grid.memo:
            named = [(i, heading) for i, heading in enumerate(self._grid.headings) if heading]
            if name == "unit":
                named = [(i, x) for i, x in named if not companions.is_measures(self._grid, i)]
            found = [i for i, x in named if x == name] or [i for i, x in named if fold(x) == fold(name)]
            timed = [i for i, x in named if headings.stem(x) == fold(name) and headings.unit_of_time(x)]
            found = found or timed or [i for i, x in named if headings.stem(x) == fold(name)]
            found = found or [i for i, x in named if headings.stem(x) in _ALSO.get(name, ())][:1]
            self._grid.memo["matches", name] = found or (
                self._identities()[:1] if name in ("unit", "item") else []
            )
        return list(self._grid.memo["matches", name])

    def _identities(self) -> list[int]:
        """The columns that may name the units, the likeliest first."""
        stems = list(map(headings.identity, self._grid.headings))
        found = (i for usual in headings.IDENTITIES for i, stem in enumerate(stems) if stem == usual)
        return [i for i in found if not companions.is_measures(self._grid, i)]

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
        dotted = any(len(x) and dates.has_points(x[0]) for x in self._grid.columns)
        return self._grid.separator == ";" or (dotted and self._grid.separator != ",")

    def _filled(self, name: str, filled: Sequence[bool] | NDArray[np.bool_]) -> None:
        self.require(filled, f"{self.column(name)}: the cell has no value", _MEND)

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
    def _locating(self, name: str) -> Iterator[None]:
        try:
            yield
        except cells.BadCell as bad:
            raise self.error(bad.row, f"{self.column(name)}: {bad.cause}", bad.remedy) from None


def _looks(text: str) -> str:
    return unicodedata.normalize("NFC", re.sub("[\u200b\u00ad\ufeff]", "", text)).replace("\u00a0", " ")


def _skeleton(name: str) -> str:
    """What `P-101`, `p 0101` and `P101` have in common."""
    return " ".join(
        x.lstrip("0") for x in re.findall(r"\d+|[^\W\d_]+|[^\w\s.\u2010-\u2014-]", name.casefold())
    )


_ALSO = {
    "timestamp": (
        "datetime",
        "date/time",
        "dateandtime",
        "date&time",
        "timestamputc",
        "timeutc",
        "datetimeutc",
    )
}
_COUNT = units.Kind("a whole number of 0 or more", 0, 2.0**53)
_MEND = "Fill it in, or remove the row."
_MOST_WARNINGS = 10
