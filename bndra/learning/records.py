"""Reading the tables that hooks learn from."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from bndra.distributions import Distribution
from bndra.errors import InputError, at, suggest
from bndra.learning.rates.conjugate import BINOMIAL, POISSON, Pair
from bndra.models.data import Data
from bndra.models.learning import Counting
from bndra.network.schedule import SAME_TIME
from bndra.support import units
from bndra.support.arrays import Floats, Ints
from bndra.support.expressions import Expression
from bndra.support.units import Amount, Kind
from bndra.tables import headings
from bndra.tables.headings import fold, usual_spelling, words
from bndra.tables.table import Sheet

NEW_UNIT, ALL_UNITS = "(new unit)", "(all)"
CLOCKS = ("time", "date", "timestamp")
_SPANS = ("hours", "days", "weeks", "months", "years")
_PREFIXES = ("", "service", "operating", "running", "exposure")
_EXPOSURES = ("exposure", *(prefix + span for span in _SPANS for prefix in _PREFIXES))
_EXPOSURE = Kind("an exposure above 0", 0, 1e15, time_power=1)
_USAGE = re.compile(
    r"cycles?|starts?|operations?|demands?|trips?|revs|revolutions|km|mi|miles?|flights?|landings?"
)
_CALENDAR = {*CLOCKS, "year", "quarter", "month", "week", "day", "cycle", "period"}
_PLACES = {"enterprise", "company", "site", "plant", "facility", "installation", "platform", "station"}
_PLACES |= {"location", "region", "area", "train", "system", "fleet", "vessel", "group", "service"}


def given(amount: Amount, kind: Kind, time_unit: str, *path: str) -> float | Distribution:
    """A number or a distribution, in a unit of time."""
    with at(*path):
        if isinstance(found := units.convert(amount, kind, time_unit), Expression):
            raise InputError(
                f"'{amount}' is neither a number nor a distribution", "Write it like gamma(1, 2)."
            )
    return found


def read_records(data: Data, folder: Path) -> Sheet:
    if not len(sheet := data.read(folder)):
        raise sheet.error(None, "the table has no records", "Add a row under the headings.")
    return sheet


def column(sheet: Sheet, columns: Mapping[str, str], role: str, *others: str) -> str | None:
    """The heading for a role: as the user says, or else a usual name that no other role has taken."""
    if role in columns:
        return sheet.column(columns[role], role=role)
    taken = {sheet.column(x) for x in columns.values() if x in sheet}
    free = (x for x in (role, *others) if x in sheet and sheet.column(x) not in taken)
    return next((sheet.column(x, role=role) for x in free), None)


def required(sheet: Sheet, columns: Mapping[str, str], role: str, *others: str) -> str:
    if (found := column(sheet, columns, role, *others)) is None:
        remedy = f"Under columns, say which it is of: {', '.join(sheet.columns[:12])}."
        raise sheet.error(None, f"the table has no column for '{role}'", remedy)
    return found


def read_times(sheet: Sheet, columns: Mapping[str, str], time_unit: str, notes: list[str]) -> Floats:
    """When each row became known. Without a column of times, that is from the start."""
    if (name := column(sheet, columns, *CLOCKS)) is None:
        return np.zeros(len(sheet))
    times, word = sheet.times(name, time_unit), fold(name)
    if sheet.holds_dates(name):
        return times
    yearly = word == "year" or units.HOURS.get(time_unit) == units.HOURS["yr"]
    if yearly and ((times > 1900) & (times < 2200)).all():
        notes.append(
            f"the column '{name}' seems to hold calendar years, but is read as the time since time 0; "
            "give dates and an origin"
        )
    elif (
        word in _CALENDAR & units.HOURS.keys()
        and units.HOURS[word] != units.HOURS.get(time_unit)
        and all(isinstance(cell, float) for cell in sheet.amounts(name))
    ):
        notes.append(f"the column '{name}' is read as times in {time_unit}; if it counts {word}s, name it so")
    return times


def time_zero(sheet: Sheet, columns: Mapping[str, str]) -> datetime | None:
    return sheet.time_zero(column(sheet, columns, *CLOCKS))


def _exposures(sheet: Sheet, heading: str, told: str | None, time_unit: str | None) -> tuple[Floats, str]:
    """The exposures and their unit: the model's, or else as the user or the table says."""
    told, named = usual_spelling(told or ""), headings.unit_in(heading)
    if told and headings.measure(named) and told != named:
        raise InputError(
            f"the exposure is said to be in {told}, but its column is '{heading}'",
            "Leave out the one, or rename the other.",
            path=("exposure_unit",),
        )
    if time_unit is None:
        time_unit = told or sheet.unit(heading) or "the unit of exposure"
        if not told and time_unit not in (*units.HOURS, "the unit of exposure"):
            if not (headings.measure(time_unit) or _USAGE.fullmatch(time_unit.lower())):
                remedy = f"Write h, d or yr; or, for rates per {time_unit}, give that as the exposure's unit."
                raise sheet.error(None, f"{heading}: '{time_unit}' is not a known unit", remedy)
            sheet.warn(None, f"rates, and a prior with no unit, are per {time_unit}")
    elif told and told != time_unit:
        with at("exposure_unit"):
            units.fixed(f"1 {told}", units.TIME, time_unit)
    return sheet.durations(heading, time_unit, _EXPOSURE, unit=told), time_unit


def one_unit(sheet: Sheet, columns: Mapping[str, str], unit: str | None) -> Sheet:
    """The rows of the unit that is named, or of the only one."""
    if unit is None and column(sheet, columns, "unit") is None:
        return sheet
    names = sheet.names(required(sheet, columns, "unit"))
    known = list(dict.fromkeys(names))
    if unit is None and len(known) > 1:
        raise InputError("the table holds several units", f"Give unit. {suggest('', known)}")
    if unit is not None and unit not in known:
        raise InputError(f"unknown unit '{unit}'", suggest(unit, known), path=("unit",))
    return sheet if unit is None else sheet.select([name == unit for name in names])


def _namesakes(sheet: Sheet, unit: str, taken: set[str]) -> list[str]:
    """A warning where one name seems to stand for units in different places."""
    for heading in sheet.columns:
        kinds = set(words(heading)) - {"id", "name", "code", "no", "number"}
        if heading != unit and heading not in taken and kinds and kinds <= _PLACES:
            first: dict[str, str] = {}
            for name, place in zip(sheet.names(unit), sheet.texts(heading, empty=True), strict=True):
                if place and first.setdefault(name, place) != place:
                    return [
                        f"the rows of '{name}' under {heading} {first[name]} and {place} are added up; "
                        f"if they are different units, rename them, or make {heading} a group of a hierarchy"
                    ]
    return []


def known(times: Floats, as_of: float) -> int:
    """How many of some rising times have come. One that differs only by rounding has."""
    return int(np.searchsorted(times, as_of * (1 + SAME_TIME), side="right"))


@dataclass(frozen=True, eq=False)
class Counts:
    """Records in the order of their times. `owners` index `paths`: each unit's groups, then its name."""

    pair: Pair
    paths: tuple[tuple[str, ...], ...]
    levels: tuple[str, ...]  # the headings of the groups and of the unit
    owners: Ints
    times: Floats
    failures: Floats
    survived: Floats
    time_unit: str
    warnings: tuple[str, ...]
    origin: datetime | None

    @property
    def names(self) -> list[str]:
        return ["/".join(path) for path in self.paths]

    def totals(self, count: int) -> tuple[Floats, Floats]:
        """By unit, over the first so many records."""
        failures, survived = (
            np.bincount(self.owners[:count], x[:count], len(self.paths)).astype(float)
            for x in (self.failures, self.survived)
        )
        return failures, survived


def read_counts(
    spec: Counting,
    folder: Path,
    time_unit: str | None,
    pair: Pair | None = None,
    *,
    usual: Pair = POISSON,
    timed: bool | None = None,
) -> Counts:
    """Without a `pair` the columns decide, or else `usual`. Without a `time_unit`, it is the table's.

    `timed` says that times must be there, or are not to be read.
    """
    sheet, columns = read_records(spec.data, folder), spec.columns
    notes, modelled = list[str](), time_unit is not None
    if pair is None:
        has = {POISSON: column(sheet, columns, *_EXPOSURES), BINOMIAL: column(sheet, columns, "demands")}
        exposed = "exposure" in columns or (spec.exposure_unit and has[POISSON])
        said = BINOMIAL if "demands" in columns else POISSON if exposed else None
        pair = said or next((x for x in (usual, POISSON, BINOMIAL) if has[x]), usual)
    failures = sheet.counts(required(sheet, columns, "failures")).astype(float)
    if pair == POISSON:
        heading = required(sheet, columns, *_EXPOSURES)
        survived, time_unit = _exposures(sheet, heading, spec.exposure_unit, time_unit)
        cause = f"{heading}: 0 is out of range where there are failures"
        sheet.require((survived > 0) | (failures == 0), cause, "Give an exposure above 0.")
        sheet.require([survived.any()], f"{heading}: there is no exposure", "Give one above 0.")
    elif spec.exposure_unit:
        raise InputError("failures on demand have no exposure", "Leave it out.", path=("exposure_unit",))
    else:
        demands = sheet.counts(heading := required(sheet, columns, "demands"))
        sheet.require([demands.any()], f"{heading}: there are no demands", "Give 1 or more.")
        sheet.require(failures <= demands, "there are more failures than demands")
        survived = demands - failures
    levels = [sheet.column(name, role="group") for name in spec.groups]
    if len(set(levels)) < len(levels):
        raise InputError("a column is named twice", path=("groups",))
    for name in {heading, required(sheet, columns, "failures")}.intersection(levels):
        raise InputError(f"the column '{name}' holds the records, so it cannot group them", path=("groups",))
    if (unit := column(sheet, columns, "unit")) is not None and unit not in levels:
        levels.append(unit)
    if spec.alpha is not None and not levels:
        required(sheet, columns, "unit")
    rows = list(zip(*map(sheet.names, levels), strict=True)) or [(ALL_UNITS,)] * len(sheet)
    sheet.require([NEW_UNIT not in row for row in rows], f"the name {NEW_UNIT} is kept", "Choose another.")
    places = {path: place for place, path in enumerate(dict.fromkeys(rows))}
    if unit is not None and not spec.groups:
        notes += _namesakes(sheet, unit, {heading, *map(sheet.column, columns.values())})
    if levels:
        sheet.warn_of_repeats(failures > 0)
    elif not modelled and (other := sheet.naming_column({heading, *columns.values()})):
        sheet.warn(None, f"all rows are added up; if {other} names the units, give --columns 'unit={other}'")
    if len(levels) > 1:
        prefixes = {path[:n] for path in places for n in range(1, len(levels) + 1)}
        if len(set(map("/".join, prefixes))) < len(prefixes):
            raise sheet.error(None, "two groups read the same once joined by '/'", "Rename one of the two.")
    time_unit = time_unit or "h"
    if timed:
        times = sheet.times(required(sheet, columns, *CLOCKS), time_unit)
    else:
        times = np.zeros(len(sheet)) if timed is False else read_times(sheet, columns, time_unit, notes)
    if timed is None and column(sheet, columns, *CLOCKS) is None:
        taken = {heading, *levels, *map(sheet.column, columns.values())}
        for name in [x for x in sheet.columns if x not in taken and _CALENDAR.intersection(words(x))][:1]:
            notes.append(
                f"every row of {spec.data} counts from time 0; "
                f"if '{name}' says when it became known, give columns: {{time: {name}}}"
            )
    order, owners = np.argsort(times, kind="stable"), np.array([places[row] for row in rows], dtype=int)
    records = (x[order] for x in (owners, times, failures, survived))
    origin = None if timed is False else time_zero(sheet, columns)
    return Counts(pair, tuple(places), tuple(levels), *records, time_unit, (*sheet.warnings, *notes), origin)  # type: ignore[call-arg, arg-type]
