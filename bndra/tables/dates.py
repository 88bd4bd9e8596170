"""Dates as people write them, and the time from an origin to each."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bndra.errors import InputError
from bndra.support import units
from bndra.tables.cells import BadCell, text
from bndra.tables.zones import fixed, zone

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
_MONTHS = {
    word: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for word in (name, name[:3], name[:4])
    if word != "jui"
} | {"mrz": 3, "mrt": 3}
_MONTH, _YEAR = r"(?P<month>[^\W\d_]{3,10})\.?", r"(?P<year>\d{4}|\d\d)"
_CENTURY = r"(?P<year>(?:19|20)\d\d)"
_ZONE = (
    r"(?:\s*(?:[-+]\d\d:\d\d\[)?\(?(?P<zone>(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?|[A-Z][\w/-]*)"
    r"[)\]]?(?: \(.*\)| [A-Z]{3,4})?)?"
)
_TIME = (
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,:]\d+)?))?|(?= ?[ap]\.?m))"
    r"(?:\s*(?P<half>[ap])\.? ?m\b\.?| ?(?:uhr|h|hrs)\b)?"
)
_CLOCK = rf"(?:(?:[T:_-]|,? +(?:at |- )?){_TIME})?{_ZONE}"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +|(?:mo|di|mi|do|fr|sa|so)\.?,? +)?"
_EITHER_ORDER = re.compile(
    rf"{_WEEKDAY}(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<next>\d\d?)[-/.] ?{_YEAR}\.?{_CLOCK}", re.IGNORECASE
)
_FORMS = [_EITHER_ORDER] + [
    re.compile(_WEEKDAY + form, re.IGNORECASE)
    for form in (
        rf"(?P<year>\d{{4}})[-/.\u5e74] ?(?P<month>\d\d?|[a-z]{{3}})[-/.\u6708] ?"
        rf"(?P<day>\d\d?)[.\u65e5]?{_CLOCK}",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH},?[-/ ]?{_YEAR}{_CLOCK}",
        rf"{_MONTH}[-/ ] ?(?P<day>\d\d?)(?:st|nd|rd|th)?(?:, ?|[-/ ]){_YEAR}{_CLOCK}",
        rf"{_MONTH} +(?P<day>\d\d?) {_TIME}{_ZONE} (?P<year>\d{{4}})",
        rf"{_CENTURY}(?P<month>\d\d)(?P<day>\d\d)[T _-]"
        rf"(?P<hour>\d\d):?(?P<minute>\d\d):?(?P<second>\d\d(?:\.\d+)?)?{_ZONE}",
        # A month, a quarter or a week stands for its first day.
        rf"{_MONTH}[-/ ']{{0,2}}{_YEAR}",
        rf"(?P<month>0?[1-9]|1[0-2])[-/]{_CENTURY}",
        rf"{_CENTURY}[-/ M](?P<month>0[1-9]|1[0-2]|[a-z]{{3,9}})",
        rf"{_CENTURY}[-/ ]?(?:Q(?P<quarter>[1-4])|W(?P<week>\d\d))",
        rf"Q(?P<quarter>[1-4])[-/ ]{_CENTURY}",
    )
]
_TIME_OF_DAY = re.compile(_TIME + _ZONE, re.IGNORECASE)
_COMPACT = re.compile(r"(?:19[5-9]|20\d)\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
ORDER = "--day-first or --month-first (the key day_first beside a model's file)"
_ORIGIN = "Give the date of time 0, or 'first', with --origin (the key origin beside a model's file)."


def is_date(cell: Any) -> bool:
    """Whether this is written as a date. A number is not, though it may stand for one."""
    return isinstance(cell, date) or (isinstance(cell, str) and _parts(cell) is not None)


def is_compact(cell: Any) -> bool:
    """Whether this is a number such as 20250301."""
    return bool(_COMPACT.fullmatch(text(cell)))


def is_time_of_day(cell: Any) -> bool:
    found = _TIME_OF_DAY.fullmatch(cell) if isinstance(cell, str) and len(cell) < 60 else None
    return found is not None and int(found["hour"]) <= 24 and bool(":" in cell or found["half"])


def elapsed(start: datetime, moments: Sequence[datetime | None], time_unit: str) -> NDArray[np.float64]:
    """The time from `start` to each moment."""
    if time_unit not in units.HOURS:
        raise BadCell(0, f"dates cannot be converted to the unit {time_unit}", "Give numbers.")
    seconds = np.array([(moment - start).total_seconds() if moment else math.nan for moment in moments])
    for early in np.flatnonzero(seconds < 0)[:1]:
        raise BadCell(early, f"{moments[early]} is before the origin, {start}", "Give an earlier origin.")
    return np.asarray(seconds / (3600 * units.HOURS[time_unit]))


def time_zero(
    moments: Sequence[datetime | None], origin: str | date | None, day_first: bool | None
) -> datetime:
    """The origin, in the time zone of some moments."""
    known = [(row, moment) for row, moment in enumerate(moments) if moment]
    place, local = known[0][0], known[0][1].tzinfo
    for row, each in known:
        if (each.tzinfo is None) != (local is None):
            raise BadCell(row, "some dates have a time zone and others have none", "Write them all alike.")
    if origin is None:
        raise BadCell(place, "the times are dates, and nothing says when time 0 is", _ORIGIN)
    try:
        start = min(each for _, each in known) if origin == "first" else moment(0, origin, day_first)
    except BadCell as bad:
        raise BadCell(place, f"the origin {bad.cause}", bad.remedy) from None
    if start.tzinfo is None and local is not None:  # summer time may have begun or ended since the origin
        local = min(known, key=lambda x: abs(x[1].replace(tzinfo=None) - start))[1].tzinfo
    if start.tzinfo is None or local is None:
        return start.replace(tzinfo=local)
    return start.astimezone(local) if 1 < start.year < 9999 else start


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
        if not (is_date(time) or (self.origins and isinstance(time, str) and is_compact(time))):
            return units.fixed(time, units.TIME, time_unit)
        if len(self.origins) != 1:
            cause = self.disagreement or "no table says on which date time 0 falls"
            raise InputError(cause, "Give a number, or one origin for all tables.")
        origin = self.origins[0][1]
        try:
            moments = [moment(0, time, None)]
            return float(elapsed(time_zero(moments, origin, None), moments, time_unit)[0])
        except BadCell as bad:
            raise InputError(
                bad.cause, f"Give a date from {origin:%Y-%m-%d} on, written like that."
            ) from None


def _same(one: datetime, other: datetime) -> bool:
    """A date without a time zone is taken to be in that of the other."""
    return one.replace(tzinfo=one.tzinfo or other.tzinfo) == other.replace(tzinfo=other.tzinfo or one.tzinfo)


def _parts(cell: str) -> dict[str, str] | None:
    if 4 < len(cell) < 100:
        written = cell if cell.isascii() else re.sub("[\u2010-\u2013]", "-", " ".join(cell.split()))
        for form in _FORMS:
            if found := form.fullmatch(written):
                parts = found.groupdict("")
                month, named = parts.get("month", "1").lower(), parts.get("zone")
                if (month.isdigit() or month in _MONTHS) and (parts.get("hour") or not named or zone(named)):
                    return parts
    return None


def either_order(cell: Any) -> re.Match[str] | None:
    """The fields `first`, `next` and `year` of a date such as 03/04/2026."""
    return _EITHER_ORDER.match(cell) if isinstance(cell, str) and len(cell) < 100 else None


def has_points(cell: Any) -> bool:
    found = either_order(cell)
    return found is not None and found["mark"] == "."


def shown_order(column: Iterable[Any]) -> tuple[int, bool] | None:
    """The first date that can be read in only one way, and whether its day comes first."""
    for row, found in enumerate(map(either_order, column)):
        if found and (int(found["first"]) > 12) != (int(found["next"]) > 12):
            return row, int(found["first"]) > 12
    return None


def moment(row: int, cell: Any, day_first: bool | None) -> datetime:
    """With points, as in 03.04.2026, the day comes first unless we are told otherwise."""
    if isinstance(cell, date):
        return fixed(cell) if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day)
    written = text(cell)
    if (written[4:5] == "-" and written[10:11] != "-") or is_compact(written):
        with suppress(ValueError):
            return datetime.fromisoformat(written)
    parts = _parts(written)
    if parts is None:
        raise BadCell(row, f"'{written:.60}' is not a date", "Write it like 2026-04-03 or 2026-04-03 14:30.")
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["next"])
        if day_first is None and max(first, second) <= 12 and first != second and parts["mark"] != ".":
            raise BadCell(row, f"'{written}' is ambiguous: day or month may come first", f"Give {ORDER}.")
        day_first = second <= 12 if day_first is None else day_first
        parts["day"], parts["month"] = (parts["first"], parts["next"])[:: 1 if day_first else -1]
    if parts.get("zone") and zone(parts["zone"]) is None:
        raise BadCell(row, f"unknown time zone '{parts['zone']}'", "Write it like +01:00 or Europe/Paris.")
    try:
        return _assemble(parts)
    except (ValueError, OverflowError):
        order = f" with the {'day' if day_first else 'month'} first" if "first" in parts else ""
        raise BadCell(row, f"'{written}' is not a date{order}", "Write it like 2026-04-03 14:30.") from None


def zone_name(cell: Any) -> str:
    return (_parts(cell) or {}).get("zone", "") if isinstance(cell, str) else ""


def _assemble(parts: dict[str, str]) -> datetime:
    year, hour, minute, quarter, week = (
        int(parts.get(x) or 0) for x in ("year", "hour", "minute", "quarter", "week")
    )
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900  # as POSIX has it
    if week:
        return datetime.fromisocalendar(year, week, 1)
    if parts.get("half"):
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    seconds = float(re.sub("[,:]", ".", parts.get("second") or "0"))
    if minute > 59 or seconds >= 61 or 3600 * hour + 60 * minute + seconds > 86400:  # 24:00 ends the day
        raise ValueError
    month = 3 * quarter - 2 if quarter else _MONTHS.get(parts["month"].lower()) or int(parts["month"])
    day = datetime(year, month, int(parts.get("day", 1)), tzinfo=zone(parts.get("zone", "")))
    return fixed(day + timedelta(hours=hour, minutes=minute, seconds=seconds))
