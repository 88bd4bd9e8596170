"""Dates as people write them, and the time from an origin to each."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bndra.errors import InputError
from bndra.support import units
from bndra.tables.cells import BadCell, is_empty, text

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    word: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for word in (name, name[:3], name[:4])
}
_CLOCK = (
    r"(?:(?:T|,? +| at )(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap])?(?(half)\.?m\.?)\s*(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_FORMS = [
    re.compile(_WEEKDAY + form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4}|\d\d)",  # with points the day is always first
        r"(?P<first>\d\d?)[-/](?P<next>\d\d?)[-/](?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{3,9})[.,]?[-/ ]?(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
    )
]
_ORDER = "--day-first or --month-first (the key day_first beside a model's file)"
_ORIGIN = "Give the date of time 0, or 'first', with --origin (the key origin beside a model's file)."


def is_date(cell: Any) -> bool:
    return isinstance(cell, date) or (isinstance(cell, str) and _parts(cell) is not None)


def elapsed(start: datetime, moments: list[datetime | None], time_unit: str) -> NDArray[np.float64]:
    """The time from `start` to each moment."""
    if time_unit not in units.HOURS:
        raise BadCell(0, f"dates cannot be converted to the unit {time_unit}", "Give numbers.")
    seconds = np.array([(moment - start).total_seconds() if moment else math.nan for moment in moments])
    for early in np.flatnonzero(seconds < 0)[:1]:
        raise BadCell(early, f"{moments[early]} is before the origin, {start}", "Give an earlier origin.")
    return np.asarray(seconds / (3600 * units.HOURS[time_unit]))


def moments_from(
    column: NDArray[Any], whole: NDArray[Any], origin: str | date | None, day_first: bool | None
) -> tuple[datetime, list[datetime | None]]:
    """The origin, in the time zone of the column, and the moment in each row."""
    if day_first is None:
        day_first = _shown_order([*whole, origin])
    moments = [None if is_empty(cell) else _moment(row, cell, day_first) for row, cell in enumerate(column)]
    known = [(row, moment) for row, moment in enumerate(moments) if moment]
    zone = known[0][1].tzinfo
    for row, moment in known:
        if (moment.tzinfo is None) != (zone is None):
            raise BadCell(row, "some dates have a time zone and others have none", "Write them all alike.")
    if origin is None:
        raise BadCell(known[0][0], "the times are dates, and nothing says when time 0 is", _ORIGIN)
    try:
        start = min(moment for _, moment in known) if origin == "first" else _moment(0, origin, day_first)
    except BadCell as bad:
        raise BadCell(known[0][0], f"the origin {bad.cause}", bad.remedy) from None
    if start.tzinfo is None or zone is None:
        return start.replace(tzinfo=zone), moments
    return start.astimezone(zone), moments


@dataclass(frozen=True)
class Calendar:
    """Each date that is taken for time 0, after the name of the first table that takes it."""

    origins: tuple[tuple[str, datetime], ...] = ()

    def with_origins(self, origins: Mapping[str, datetime | None]) -> Calendar:
        found = self.origins
        for name, origin in origins.items():
            if origin is not None and not any(_same(origin, other) for _, other in found):
                found += ((name, origin),)
        return Calendar(found)

    @property
    def disagreement(self) -> str | None:
        said = [f"{origin} for {name}" for name, origin in self.origins[:2]]
        return f"time 0 is {' but '.join(said)}" if len(said) > 1 else None

    def time(self, time: Any, time_unit: str) -> float:
        """A time as it is asked: a number, which may carry a unit, or a date."""
        if not is_date(time):
            return units.fixed(time, units.TIME, time_unit)
        if len(self.origins) != 1:
            cause = self.disagreement or "no table says on which date time 0 falls"
            raise InputError(cause, "Give a number, or one origin for all tables.")
        cell, origin = np.array([time], dtype=object), self.origins[0][1]
        try:
            return float(elapsed(*moments_from(cell, cell, origin, None), time_unit)[0])
        except BadCell as bad:
            raise InputError(
                bad.cause, f"Give a date from {origin:%Y-%m-%d} on, written like that."
            ) from None


def _same(one: datetime, other: datetime) -> bool:
    """A date without a time zone is taken to be in that of the other."""
    return one.replace(tzinfo=one.tzinfo or other.tzinfo) == other.replace(tzinfo=other.tzinfo or one.tzinfo)


def _parts(cell: str) -> dict[str, str] | None:
    for form in _FORMS:
        if found := form.fullmatch(cell.replace("\u202f", " ").replace("\u00a0", " ")):
            return found.groupdict("")
    return None


def _shown_order(column: Iterable[Any]) -> bool | None:
    """Whether the day comes first, by the first date that can be read in only one way."""
    for cell in column:
        found = _FORMS[2].fullmatch(cell) if isinstance(cell, str) else None
        if found and (int(found["first"]) > 12) != (int(found["next"]) > 12):
            return int(found["first"]) > 12
    return None


def _moment(row: int, cell: Any, day_first: bool | None) -> datetime:
    if isinstance(cell, date):
        return cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)
    written = text(cell)
    try:
        if written[4:5] == "-":
            return datetime.fromisoformat(written)
    except ValueError:
        pass
    parts = _parts(written)
    if parts is None:
        raise BadCell(row, f"'{written:.60}' is not a date", "Write it like 2026-04-03 or 2026-04-03 14:30.")
    if "first" in parts:
        if day_first is None and int(parts["first"]) != int(parts["next"]):
            raise BadCell(row, f"'{written}' is ambiguous: day or month may come first", f"Give {_ORDER}.")
        parts["day"], parts["month"] = (parts["first"], parts["next"])[:: 1 if day_first else -1]
    try:
        return _assemble(parts)
    except (ValueError, OverflowError):
        order = f" with the {'day' if day_first else 'month'} first" if "first" in parts else ""
        raise BadCell(row, f"'{written}' is not a date{order}", "Write it like 2026-04-03 14:30.") from None


def _assemble(parts: dict[str, str]) -> datetime:
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900  # as POSIX has it
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    zone = None
    if parts["zone"]:
        digits = re.sub(r"\D", "", parts["zone"]).ljust(4, "0")
        offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
        zone = timezone(-offset if parts["zone"][0] == "-" else offset)
    month = _MONTHS.get(parts["month"].lower()) or int(parts["month"])
    moment = datetime(year, month, int(parts["day"]), hour, int(parts["minute"] or 0), tzinfo=zone)
    return moment + timedelta(seconds=float(parts["second"].replace(",", ".") or 0))
