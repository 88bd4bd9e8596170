"""Time zones by their names, and the hour that comes twice when clocks go back."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import pairwise
from zoneinfo import ZoneInfo

_NAMES = {
    -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "CST MDT", -5: "EST CDT", -4: "AST EDT",
    -3.5: "NST", -3: "ADT BRT", -2.5: "NDT", 0: "Z UT UTC GMT WET", 1: "CET MEZ MET BST WEST WAT",
    2: "CEST MESZ MEST EET SAST", 3: "EEST MSK", 4: "GST", 5.5: "IST", 8: "AWST SGT HKT MYT", 9: "JST KST",
    9.5: "ACST", 10: "AEST", 10.5: "ACDT", 11: "AEDT", 12: "NZST", 13: "NZDT",
}  # fmt: skip
_OFFSETS = {name: hours for hours, names in _NAMES.items() for name in names.split()}
SHARED = ("CST", "IST", "AST")  # several countries use each of these, for different offsets
_HOUR = timedelta(hours=1)


@lru_cache(maxsize=256)
def zone(name: str) -> tzinfo | None:
    """The zone of `CEST`, `UTC+2`, `+02:00` or `Europe/Paris`."""
    if name.upper() in _OFFSETS:
        return timezone(_OFFSETS[name.upper()] * _HOUR)
    if found := re.fullmatch(r"(?:UTC|GMT)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", name, re.IGNORECASE):
        return timezone(int(f"{found[1]}1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0)))
    try:
        return ZoneInfo(name) if re.fullmatch(r"[A-Z]\w+(/[A-Z][\w-]+)+", name) else None
    except (KeyError, ValueError, OSError):
        return None


def fixed(moment: datetime) -> datetime:
    """With its offset in place of its zone: within one zone, Python subtracts what the clock shows."""
    offset = moment.utcoffset()
    return (
        moment
        if offset is None or type(moment.tzinfo) is timezone
        else moment.replace(tzinfo=timezone(offset))
    )


def placed(moments: Sequence[datetime], local: tzinfo) -> list[datetime]:
    """Local times in a zone. In the hour that comes twice, the order of the rows tells which is meant."""
    backwards = len(moments) > 1 and moments[0] > moments[-1]
    found: list[datetime] = []
    for moment in moments[:: -1 if backwards else 1]:
        early, late = (fixed(moment.replace(tzinfo=local, fold=fold)) for fold in (0, 1))
        found.append(late if early < late and found and early <= found[-1] < late else early)
    return found[:: -1 if backwards else 1]


def clocks_back(moments: Sequence[datetime]) -> int | None:
    """The first local time that is no later than the one before, on a night when many clocks go back."""
    nights = [
        i for i, x in enumerate(moments) if x.month in (4, 10, 11) and x.weekday() == 6 and 0 < x.hour < 4
    ]
    nights = [
        i for i in nights if i and (moments[i].day > 24 if moments[i].month == 10 else moments[i].day < 8)
    ]
    if not nights:
        return None
    sign = -1 if moments[0] > moments[-1] else 1
    stalls = {i for i, (a, b) in enumerate(pairwise(moments), 1) if -_HOUR <= sign * (b - a) <= 0 * _HOUR}
    usual = {moments[i] == moments[i - 1] for i in stalls.difference(nights)}  # as in a table of many units
    return next((i for i in nights if i in stalls and (moments[i] == moments[i - 1]) not in usual), None)
