"""Times shown as dates."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any


@dataclass(frozen=True)
class Clock:
    """The date of time 0, and the hours in one unit of time."""

    origin: datetime
    hours: float

    def date(self, time: float | None) -> str | None:
        """To the minute, or the second if it has any. None for no time, or one past the calendar's end."""
        if time is None:
            return None
        try:
            moment = self.origin + timedelta(seconds=round(3600 * self.hours * time))
        except (OverflowError, ValueError):
            return None
        return moment.isoformat(" ", "seconds" if moment.second else "minutes")


def with_dates(rows: list[dict[str, Any]], clock: Clock | None, **columns: str) -> list[dict[str, Any]]:
    """Rows with a `date` after each `time`; or `columns` names the date for each of other columns."""
    if clock is None:
        return rows
    columns = columns or {"time": "date"}
    dated = []
    for row in rows:
        dated.append(new := dict[str, Any]())
        for key, value in row.items():
            new[key] = value
            if key in columns:
                new[columns[key]] = clock.date(value)
    return dated
