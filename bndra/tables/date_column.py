"""A column of dates as a whole: dates saved as numbers, a time of day beside them, their order and zone."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bndra.tables import cells, dates, headings, zones
from bndra.tables.cells import BadCell
from bndra.tables.grid import Grid

SERIALS = (25569, 73050)  # a spreadsheet's numbers for 1970 to 2099
_DATE_WORDS = {"date", "datum", "timestamp", "stamp", "datetime", "fecha", "epoch", "unix"}
_DATED = {"installed", "commissioned", "removed", "retired", "posted", "created", "reported"}
_TIME_WORDS = {"time", "zeit", "uhrzeit", "heure", "hora", "clock", "hour"}
_LASTING = {"down", "repair", "run", "operating", "running", "outage", "elapsed", "total"}
_SAMPLE = 50


def says_date(heading: str) -> bool:
    return not _DATE_WORDS.isdisjoint(headings.words(heading))


def _float(written: str) -> float:
    return float(written.replace(",", "."))


def _serial(written: str) -> datetime:
    if not SERIALS[0] <= _float(written) <= SERIALS[1]:
        raise ValueError
    return datetime(1899, 12, 30) + timedelta(seconds=round(_float(written) * 86400))


def _unix(written: str) -> datetime:
    """In seconds, or in their thousandths, millionths or billionths."""
    found = re.fullmatch(r"(?:/Date\()?([12]\d{9}|[6-9]\d{8})((?:\d{3}){0,3})(?:[.,](\d+))?(?:\)/)?", written)
    if not found or int(found[1]) > 2.2e9:
        raise ValueError
    return datetime.fromtimestamp(float(f"{found[1]}.{found[2]}{found[3] or 0}"), UTC)


def _compact(written: str) -> datetime:
    written = written.removesuffix(".0")  # as pandas writes whole numbers in a column with gaps
    if not (dates.is_compact(written[:8]) and len(written) in (8, 10, 12, 14)):
        raise ValueError
    return datetime.fromisoformat(f"{written[:8]}T{written[8:]:0<6}")


def _by(pattern: str) -> Callable[[str], datetime]:
    def parse(written: str) -> datetime:
        if not (found := re.fullmatch(pattern.replace("Y", r"(?P<year>19[5-9]\d|20\d\d)"), written)):
            raise ValueError
        return datetime(int(found["year"]), int(found.groupdict().get("month", 1)), 1)

    return parse


_NUMBERED: dict[str, tuple[Callable[[str], datetime], bool]] = {  # and whether the heading must say date
    "dates as YYYYMMDD": (_compact, False),
    "Unix times": (lambda written: _unix(written if written[:1] in "12/" else ""), False),
    "months as MM.YYYY": (_by(r"(?P<month>\d\d)\.Y"), False),
    "months as M.YYYY": (_by(r"(?P<month>\d\d?)\.Y"), True),
    "months as YYYYMM": (_by(r"Y[.]?(?P<month>\d\d)"), True),
    "years": (_by("Y"), True),
    "Unix times from 1989": (_unix, True),
    "a spreadsheet's numbers for dates": (_serial, True),
}


def _sample(column: NDArray[Any]) -> list[Any]:
    """Some filled cells from all over a column, the first among them."""
    spread = [x for x in column[:: len(column) // _SAMPLE + 1].tolist() if not cells.is_empty(x)]
    return next(([x, *spread] for x in column if not cells.is_empty(x)), [])


def _form(heading: str, column: NDArray[Any]) -> str | None:
    """How a column writes its dates, if it holds any."""
    sample, dated = (
        _sample(column),
        says_date(heading) or headings.stem(heading).removesuffix("on") in (*_DATED, "period", "month"),
    )
    if not sample or dates.is_date(sample[0]):
        return "dates" if sample else None
    if dated and any(map(dates.is_date, sample)):
        return "dates"
    unit = headings.split(heading)[1].lower()
    if unit not in ("", "s", "ms") and (
        headings.measure(unit) or not (dated or zones.zone(unit.upper()) or "yy" in unit)
    ):
        return None
    for form, (parse, needs_heading) in _NUMBERED.items():
        fitting = 0
        for cell in sample if dated or not needs_heading else ():
            with suppress(ValueError):
                fitting += bool(parse(cells.text(cell)))
        if fitting > 0.6 * len(sample) and (dated or parse is _compact or fitting == len(sample)):
            return form
    return None


def _time_of_day(heading: str, column: NDArray[Any], days: NDArray[Any]) -> Callable[[Any], str] | None:
    """If a column holds times of day, the function that writes each as a clock shows it."""
    sample, named = _sample(column), set(headings.words(heading))
    texts = list(map(cells.text, sample))
    if (named and not named & _TIME_WORDS) or named & _LASTING:
        return None
    if sample and all(map(dates.is_time_of_day, sample)):
        return cells.text
    rising = len(column) > 1 and (np.diff(cells.leniently(column[:_SAMPLE])) > 0).all()
    elapsed = rising and len(set(days[:_SAMPLE].tolist())) == len(days[:_SAMPLE])
    if not sample or elapsed or headings.measure(headings.split(heading)[1]):
        return None
    if all(re.fullmatch(r"([01]\d|2[0-4])[0-5]\d([0-5]\d)?", x) for x in texts) and (
        any(x[0] == "0" for x in texts) or all(len(x) == 6 for x in texts)
    ):
        return lambda cell: ":".join(re.findall("..?", cells.text(cell)))
    scale = 3600 if named == {"hour"} else 86400  # a spreadsheet keeps the share of the day
    if all(re.fullmatch(r"\d\.\d{16}e[-+]\d\d h", x) and float(x[:-2]) <= 24 for x in texts):
        return lambda cell: _clock(3600 * float(cell[:-2]))
    if all(
        re.fullmatch(r"\d\d?([.,]\d+)?", x) and _float(x) * scale < 86400 + (scale == 3600) for x in texts
    ):
        return lambda cell: _clock(scale * _float(cells.text(cell)))
    return None


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


class DateColumn:
    """The dates of a table's column, which may share them with a column of times of day."""

    def __init__(self, grid: Grid, index: int) -> None:
        self.grid, self.days, self.hours = grid, index, None
        self.form = _form(grid.headings[index], grid.columns[index])
        self._parsed: dict[bool | None, NDArray[Any]] = {}
        for other in self._partners(index):
            days, hours = (index, other) if self.form else (other, index)
            form = _form(grid.headings[days], grid.columns[days])
            shown = form and _time_of_day(grid.headings[hours], grid.columns[hours], grid.columns[days])
            if shown and all(_is_whole_day(x, form or "") for x in _sample(grid.columns[days])):
                self.form, self.days, self.hours, self._shown = form, days, hours, shown
                break

    def _partners(self, index: int) -> list[int]:
        """The columns that are named alike but for date and time; then the next one on the usual side."""
        rests = [
            set(headings.words(headings.split(x)[0])) - _DATE_WORDS - _TIME_WORDS - {"of", "day"}
            for x in self.grid.headings
        ]
        alike = [
            i for i, rest in enumerate(rests) if i != index and rest == rests[index] and self.grid.headings[i]
        ]
        beside = index + 1 if self.form else index - 1
        plain = 0 <= beside < len(rests) and not (rests[beside] and rests[index])
        return sorted(alike, key=lambda i: abs(i - index)) + [beside] * plain

    @cached_property
    def order(self) -> tuple[int, bool] | None:
        column = self.grid.columns[self.days]
        return dates.shown_order(column) if any(map(dates.either_order, _sample(column))) else None

    def day_first(self, told: bool | None, origin: Any) -> bool | None:
        """As told, unless the dates contradict it; or as they, the heading or the origin show."""
        if told is not None and self.order and self.order[1] != told:
            row, said = self.order[0], "day" if told else "month"
            cause = f"'{self.grid.columns[self.days][row]}' is not a date with the {said} first"
            cause = f"{self.grid.headings[self.days]}: {cause}"
            raise self.grid.account.error(self.grid.lines[row], cause, f"Correct or leave out {dates.ORDER}.")
        hint = re.search(r"\b(dd?.mm?|mm?.dd?).yy", self.grid.headings[self.days].lower())
        shown = self.order or (hint and (0, hint[1][0] == "d"))
        shown = shown or (None if dates.has_points(origin) else dates.shown_order([origin]))
        return told if told is not None else shown[1] if shown else None

    def moments(self, day_first: bool | None) -> NDArray[Any]:
        """For each row a datetime, None, or what is wrong with it. A row may never be asked for."""
        if day_first not in self._parsed:
            found = self._parsed[day_first] = np.fromiter(self._each(day_first), object)
            rows = [row for row, x in enumerate(found) if isinstance(x, datetime) and x.tzinfo is None]
            naive = found[rows].tolist()
            if local := self._zone():
                found[rows] = zones.placed(naive, local)
            elif (late := zones.clocks_back(naive)) is not None:
                doubt = f"{naive[late]} follows {naive[late - 1]:%H:%M}, so the clocks may have gone back"
                remedy = "name the zone in the heading, as in Time (Europe/Paris)"
                self._warn(rows[late], f"{doubt}, but the times are taken as they stand; {remedy}")
            for row, doubt in self._doubts():
                self._warn(row, doubt)
        return self._parsed[day_first]

    def _zone(self) -> Any:
        places = (self.days,) if self.hours is None else (self.hours, self.days)
        written = (x for i in places for x in re.findall(r"(?<=[(\[_ ])[\w/+:-]{3,}", self.grid.headings[i]))
        # A heading that says CET holds CEST in summer as often as not.
        return next(
            (zones.zone(x) for x in written if re.match(r"(?i:UTC|GMT)|.*/", x) and zones.zone(x)), None
        )

    def _each(self, day_first: bool | None) -> Iterator[datetime | BadCell | None]:
        column = self.grid.columns[self.days].tolist()
        clocks = [""] * len(column) if self.hours is None else self.grid.columns[self.hours].tolist()
        for place, heading in enumerate(self.grid.headings):
            if headings.fold(heading) in ("timezone", "tz", "utcoffset"):
                named = self.grid.columns[place].tolist()
                self.grid.account.readings[place] = "time zones", ""
                break
        else:
            named = [""] * len(column)
        known: dict[Any, datetime | BadCell | None] = {}
        for key in zip(column, clocks, named, strict=True):
            if key not in known:
                try:
                    known[key] = None if cells.is_empty(key[0]) else self._moment(*key, day_first)
                except BadCell as bad:
                    known[key] = bad.with_traceback(None)
            yield known[key]

    def _moment(self, cell: Any, clock: Any, zone: Any, day_first: bool | None) -> datetime:
        try:
            numbered = self.form in _NUMBERED and not dates.is_date(cell)
            found = (
                _NUMBERED[self.form or ""][0](cells.text(cell))
                if numbered
                else dates.moment(0, cell, day_first)
            )
            if clock != "" and not cells.is_empty(clock):
                found = dates.moment(0, f"{found.date()} {self._shown(clock)}", None)
        except (ValueError, TypeError, OverflowError):
            written = f"{cells.text(cell)} {cells.text(clock)}".strip()
            cause = f"'{written:.60}' does not fit the other {self.form}"
            raise BadCell(0, cause, "Write them all like 2026-04-03 14:30.") from None
        return (
            dates.moment(0, f"{found} {cells.text(zone)}", None) if zone != "" and not found.tzinfo else found
        )

    def _warn(self, row: int, message: str) -> None:
        self.grid.account.warn(self.grid.lines[row], f"{self.grid.headings[self.days]}: {message}")

    def _doubts(self) -> Iterator[tuple[int, str]]:
        column = self.grid.columns[self.days]
        sample = _sample(column)
        if self.form in _NUMBERED and _NUMBERED[self.form][0] is _serial:
            yield 0, f"numbers such as {cells.text(sample[0])} are read as {self.form}"
        for name in sorted(set(map(dates.zone_name, sample)).intersection(zones.SHARED)):
            yield 0, f"{name} has several meanings, and is taken to be {zones.zone(name)}"
        saved = [cell for cell in column if isinstance(cell, datetime)] if self.order else []
        if saved and all(x.day <= 12 for x in saved):
            yield (
                self.order[0] if self.order else 0,
                "some dates are text and some are not: the spreadsheet may have swapped their day and month",
            )
        short = [x for x in map(dates.either_order, sample) if x and len(x["year"]) == 2]
        if (
            len({x["year"] for x in short}) > 2 * len({x["first"] for x in short})
            and int(short[0]["first"]) > 12
        ):
            yield (
                0,
                f"'{short[0][0]}' is read with its year last; if the year comes first, write its four digits",
            )
        months = [x for x in (re.fullmatch(r"([^\W\d]+)\W(\d\d)", cells.text(cell)) for cell in sample) if x]
        if len({x[2] for x in months}) > len({x[1] for x in months}):
            yield 0, f"'{months[0][0]}' is read as a month and a year; if it is a day, add its year"
        if self.hours is not None:
            for row in np.flatnonzero((self.grid.columns[self.hours] == "") & (column != ""))[:1]:
                yield row, "a date without its time of day is taken as the start of that day"


def _is_whole_day(cell: Any, form: str) -> bool:
    with suppress(BadCell, ValueError):
        order = (dates.shown_order([cell]) or (0, True))[1]
        found = _NUMBERED[form][0](cells.text(cell)) if form in _NUMBERED else dates.moment(0, cell, order)
        return not (found.hour or found.minute or found.second)
    return True
