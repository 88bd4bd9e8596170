"""Reading life data: ages, or a register of the dates on which units went in and out of service."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bndra.errors import InputError, at, some
from bndra.learning.lifetimes.laws import Lives
from bndra.learning.records import column, read_records
from bndra.models.learning import LifeData
from bndra.support import units
from bndra.support.arrays import Bools, Floats
from bndra.support.notes import UnusedColumn
from bndra.tables.headings import fold
from bndra.tables.table import Sheet, read_table

_EPOCH = 1800
_HEADINGS = {
    "installed": ("in_service", "commissioned", "install_date", "start_date", "date_in", "start"),
    "removed": ("out_of_service", "retired", "removal_date", "end_date", "date_out", "end"),
    "time": ("age", "life", "hours", "days", "months", "years", "cycles"),
    "failed": ("event", "status", "failure"),
    "suspended": ("censored",),
    "entry": (),
    "after": (),
    "count": ("quantity",),
}
_NAMES = ("unit", "id", "name", "tag", "serial", "item", "asset")
_ANSWERS = dict.fromkeys(("1", "yes", "y", "true"), 1) | dict.fromkeys(("0", "no", "n", "false"), 0)
_STATES = dict.fromkeys(("f", "failed", "failure"), 1)
_STATES |= dict.fromkeys(("s", "c", "suspended", "suspension", "censored", "working", "running"), 0)


@dataclass(frozen=True, eq=False)
class Register:
    """A table's lives in `time_unit`, which is empty if nothing names it. `installed` is by `moment`."""

    lives: Lives
    time_unit: str
    installed: Floats | None
    warnings: tuple[str, ...]

    def known_on(self, day: float) -> Lives:
        """What the records said on an earlier day."""
        assert self.installed is not None
        lives, age = self.lives, np.maximum(day - self.installed, 0)
        over = lives.time <= age * (1 + 1e-9)
        time = np.where(over, lives.time, np.minimum(age, lives.after))
        after = np.where(over, lives.after, time)
        return Lives(time, lives.failed & over, np.minimum(lives.entry, time), after, lives.count)


def moment(date: Any, time_unit: str, day_first: bool | None = None) -> float:
    """A date or a calendar year, as the time since a fixed early day."""
    try:
        return float(_moments(read_table({"day": [date]}, day_first=day_first), "day", time_unit)[0])
    except InputError as error:
        raise InputError(error.cause.removeprefix("row 1: ").removeprefix("day: "), error.remedy) from None


def read_lives(spec: LifeData, folder: Path, time_unit: str | None = None) -> Register:
    sheet = replace(read_records(spec.data, folder), origin=None)
    found = {
        role: x for role, others in _HEADINGS.items() if (x := column(sheet, spec.columns, role, *others))
    }
    if "time" in found and "removed" not in found and sheet.holds_dates(found["time"]):
        found["removed"] = found.pop("time")
    notes = list(sheet.warnings)
    if "time" in found and not {"installed", "removed"} & spec.columns.keys():
        if spec.since or spec.until:
            raise InputError("since and until go with dates of service, and the table holds ages")
        found = {role: x for role, x in found.items() if role not in ("installed", "removed")}
        ages, unit = _ages(sheet, found, time_unit)
        installed, ended = None, ~np.isnan(ages["time"])
    elif {"installed", "removed"} <= found.keys():
        found.pop("time", None)
        unit = time_unit or "yr"
        ages, installed, ended = _service(sheet, found, spec, unit, notes)
    else:
        remedy = f"Under columns, name time, or installed and removed, among: {some(sheet.columns, 12)}."
        raise sheet.error(None, "the table has no column of ages, nor two of dates", remedy)
    failed = _failed(sheet, found, ended)
    unused = [x for x in sheet.columns if x not in found.values()]
    if unused and failed.all() and not {"failed", "suspended"} & found.keys():
        notes.append(
            f"every unit is taken to have failed; if {some(unused)} says which did, name it in columns"
        )
    elif unused := [x for x in unused if not fold(x).startswith(_NAMES)]:
        notes.append(UnusedColumn(f"these columns of {spec.data} are not used: {some(unused, 6)}"))
    count = sheet.counts(found["count"]) if "count" in found else np.ones(len(sheet))
    return Register(_checked(sheet, ages, failed, count.astype(float)), unit, installed, tuple(notes))


def _ages(sheet: Sheet, found: dict[str, str], time_unit: str | None) -> tuple[dict[str, Floats], str]:
    """Bare numbers are in the unit of their own heading, or else in that of the column of times."""
    own, ages = sheet.unit(found["time"]), dict[str, Floats]()
    wanted = time_unit or own
    for role in (x for x in ("time", "entry", "after") if x in found):
        heading = found[role]
        if not sheet.holds_dates(heading):
            for row, cell in enumerate(sheet.amounts(heading)):
                if isinstance(cell, float) and cell < 0:
                    raise sheet.error(
                        row, f"{heading}: the age {cell:g} is negative", "Give one of 0 or more."
                    )
        unit, empty = "" if sheet.unit(heading) else own, role != "time" or "after" in found
        ages[role] = sheet.durations(heading, wanted or "h", empty=empty, unit=unit)
    return ages, wanted


def _moments(sheet: Sheet, heading: str, time_unit: str) -> Floats:
    if sheet.holds_dates(heading):
        return replace(sheet, origin=f"{_EPOCH}-01-01 00:00Z").times(heading, time_unit, empty=True)
    years = sheet.numbers(heading, empty=True)
    odd = (years < _EPOCH) | (years > 2200)
    sheet.require(~odd, f"{heading}: this is neither a date nor a year", "Write it like 2026-04-03, or 2026.")
    return (years - _EPOCH) * units.fixed("365.2425 d", units.TIME, time_unit)


def _service(
    sheet: Sheet, found: dict[str, str], spec: LifeData, unit: str, notes: list[str]
) -> tuple[dict[str, Floats], Floats, Bools]:
    """Ages from dates; when each unit was installed; and whether it has been removed."""
    days: dict[str, Floats] = {
        x: _moments(sheet, found[x], unit) for x in ("installed", "removed", "entry", "after") if x in found
    }
    installed, ended = days.pop("installed"), ~np.isnan(days["removed"])
    sheet.require(~np.isnan(installed), f"{found['installed']}: the cell has no value", "Fill it in.")
    with at("until"):
        last = np.nanmax([installed, *days.values()])
        until = last if spec.until is None else moment(spec.until, unit, sheet.day_first)
    if spec.until is None and not ended.all():
        notes.append("units in service are counted only up to the table's last date; until gives a later one")
    late = np.fmax(installed, days["removed"]) > until
    sheet.require(~late, f"the row has a date after the records end, {spec.until}", "Check until.")
    days["time"] = np.where(ended, days.pop("removed"), until)
    sheet.require(days["time"] >= installed, "the unit is removed before it is installed", "Check the dates.")
    if spec.since is not None:
        with at("since"):
            days["entry"] = np.fmax(days.get("entry", np.nan), moment(spec.since, unit, sheet.day_first))
    return {role: np.maximum(x - installed, 0) for role, x in days.items()}, installed, ended


def _failed(sheet: Sheet, found: dict[str, str], ended: Bools) -> Bools:
    """Without a column that says so, every unit that has an end has failed."""
    if (heading := found.get("failed") or found.get("suspended")) is None:
        return ended
    words = _STATES | {word: x if "failed" in found else 1 - x for word, x in _ANSWERS.items()}
    texts = sheet.texts(heading, empty=True)
    meant = {x: words.get(re.sub(r"(?<=\d)[.,]0+$", "", x.casefold()), 2) for x in set(texts)}
    said = np.array([meant[x] if x or over else 0 for x, over in zip(texts, ended, strict=True)])
    for row in np.flatnonzero(said == 2)[:1]:
        cause = f"{heading}: '{texts[row]:.40}' does not say whether the unit failed"
        raise sheet.error(row, cause, "Write 1 or 0, yes or no, F or S.")
    sheet.require(ended | (said == 0), "the unit has failed, but the row does not say when", "Fill it in.")
    return np.asarray(said == 1)


def _checked(sheet: Sheet, ages: dict[str, Floats], failed: Bools, count: Floats) -> Lives:
    after = ages.get("after", ages["time"])
    time = np.where(np.isnan(ages["time"]), after, ages["time"])  # an interval with no end is a suspension
    entry, after = np.nan_to_num(ages.get("entry", 0 * time)), np.where(np.isnan(after), time, after)
    sheet.require(~np.isnan(time), "the row has no age", "Fill it in, or remove the row.")
    sheet.require(entry <= time, "the entry is after the end", "The entry is the age when the records begin.")
    sheet.require(after <= time, "after is past the time", "A unit failed between after and time.")
    sheet.require(
        ~failed | (time > 0), "no law allows a failure at the age 0", "Give after 0, and a later time."
    )
    return Lives(time, failed, entry, np.where(failed, np.maximum(after, entry), time), count)
