"""Reading the tables that hooks learn from."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bndra import units
from bndra.arrays import Floats, Ints
from bndra.distributions import Distribution
from bndra.errors import BndraError, InputError, suggest
from bndra.expressions import Expression
from bndra.learning.conjugate import BINOMIAL, POISSON, Pair
from bndra.models.data import Data
from bndra.models.learning import Counting
from bndra.tables.table import Sheet, fold
from bndra.units import Amount, Kind

NEW_UNIT, ALL_UNITS = "(new unit)", "(all)"
_SPANS = ("hours", "days", "weeks", "months", "years")
_PREFIXES = ("", "service", "operating", "running", "exposure")
_EXPOSURES = ("exposure", *(prefix + span for span in _SPANS for prefix in _PREFIXES))
_EXPOSURE = Kind("an exposure above 0", 0, 1e15, time_power=1, above_low=True)


@contextmanager
def at(*path: str | int) -> Iterator[None]:
    """Place the errors raised inside under some keys of the model, unless they name a line of a table."""
    try:
        yield
    except BndraError as error:
        if error.file is None:
            error.path = (*path, *error.path)
        raise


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
        return sheet.column(columns[role])
    taken = set(map(fold, columns.values()))
    return next((sheet.column(x) for x in (role, *others) if x in sheet and fold(x) not in taken), None)


def required(sheet: Sheet, columns: Mapping[str, str], role: str, *others: str) -> str:
    if (found := column(sheet, columns, role, *others)) is None:
        remedy = f"Under columns, say which it is of: {', '.join(sheet.columns[:12])}."
        raise sheet.error(None, f"the table has no column for '{role}'", remedy)
    return found


def read_times(sheet: Sheet, columns: Mapping[str, str], time_unit: str) -> Floats:
    """When each row became known. Without a column of times, that is from the start."""
    name = column(sheet, columns, "time", "date")
    return np.zeros(len(sheet)) if name is None else sheet.times(name, time_unit)


def one_unit(sheet: Sheet, columns: Mapping[str, str], unit: str | None) -> Sheet:
    """The rows of the unit that is named, or of the only one."""
    if unit is None and column(sheet, columns, "unit") is None:
        return sheet
    names = sheet.texts(required(sheet, columns, "unit"))
    known = list(dict.fromkeys(names))
    if unit is None and len(known) > 1:
        raise InputError("the table holds several units", f"Give unit. {suggest('', known)}")
    if unit is not None and unit not in known:
        raise InputError(f"unknown unit '{unit}'", suggest(unit, known), path=("unit",))
    return sheet if unit is None else sheet.select([name == unit for name in names])


def known(times: Floats, as_of: float) -> int:
    """How many of some rising times have come. One that differs only by rounding has."""
    return int(np.searchsorted(times, as_of * (1 + 1e-12), side="right"))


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
    if pair is None:
        has = {POISSON: column(sheet, columns, *_EXPOSURES), BINOMIAL: column(sheet, columns, "demands")}
        said = POISSON if "exposure" in columns else BINOMIAL if "demands" in columns else None
        pair = said or next((x for x in (usual, POISSON, BINOMIAL) if has[x]), usual)
    failures = sheet.counts(required(sheet, columns, "failures")).astype(float)
    if pair == POISSON:
        heading = required(sheet, columns, *_EXPOSURES)
        named = re.sub(f"^({'|'.join(_PREFIXES[1:])})", "", fold(heading)).strip("()[]")
        own = spec.exposure_unit or (named if named in units.HOURS else time_unit or "the unit of exposure")
        own = next(
            (x for x in ("h", "d", "wk", "month", "yr") if units.HOURS[x] == units.HOURS.get(own)), own
        )
        time_unit = time_unit or own
        with at("exposure_unit" if spec.exposure_unit else "data"):
            factor = 1.0 if own == time_unit else units.fixed(f"1 {own}", units.TIME, time_unit)
        survived = sheet.durations(heading, own, _EXPOSURE) * factor
    else:
        demands = sheet.counts(heading := required(sheet, columns, "demands"))
        sheet.require(demands > 0, f"{heading}: there are no demands", "Give 1 or more, or remove the row.")
        sheet.require(failures <= demands, "there are more failures than demands")
        survived = demands - failures
    levels = [sheet.column(name) for name in spec.groups]
    if len(set(levels)) < len(levels):
        raise InputError("a column is named twice", path=("groups",))
    if (unit := column(sheet, columns, "unit")) is not None and unit not in levels:
        levels.append(unit)
    if spec.alpha is not None and not levels:
        required(sheet, columns, "unit")
    rows = list(zip(*map(sheet.texts, levels), strict=True)) or [(ALL_UNITS,)] * len(sheet)
    sheet.require([NEW_UNIT not in row for row in rows], f"the name {NEW_UNIT} is kept", "Choose another.")
    places = {path: place for place, path in enumerate(dict.fromkeys(rows))}
    if len(levels) > 1:
        prefixes = {path[:n] for path in places for n in range(1, len(levels) + 1)}
        if len(set(map("/".join, prefixes))) < len(prefixes):
            raise sheet.error(None, "two groups read the same once joined by '/'", "Rename one of the two.")
    time_unit = time_unit or "h"
    if timed:
        required(sheet, columns, "time", "date")
    times = np.zeros(len(sheet)) if timed is False else read_times(sheet, columns, time_unit)
    order, owners = np.argsort(times, kind="stable"), np.array([places[row] for row in rows], dtype=int)
    records = (x[order] for x in (owners, times, failures, survived))
    return Counts(pair, tuple(places), tuple(levels), *records, time_unit, sheet.warnings)  # type: ignore[call-arg, arg-type]
