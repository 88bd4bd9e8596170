"""A table of many units' records, made ready for fitting; and what every fit gives."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import yaml

from bndra.errors import InputError, suggest, unknown
from bndra.learning.degradation.glitches import set_aside
from bndra.learning.degradation.runs import Runs
from bndra.models.degradation import Degradation, Scaling
from bndra.network.chain import slice_of
from bndra.network.emissions import inspection_errors, log
from bndra.support import files, units
from bndra.support.arrays import Floats, Ints
from bndra.support.results import Result
from bndra.support.version import FORMAT_VERSION
from bndra.tables.records import dated, state_indices, time_column

if TYPE_CHECKING:
    from bndra.tables.table import Sheet

Scale = Literal["none", "range", "standard"]
_JITTER = 0.25  # of a step, by which a periodic reading may be early or late
_ODD = 0.02  # the share of the intervals that may break the pattern
_FINEST = 16  # steps in the median interval
_ANSWERS = {"": -1} | dict.fromkeys(("0", "no", "false"), 0) | dict.fromkeys(("1", "yes", "true"), 1)


@dataclass(frozen=True)
class Labels:
    """What is known of the states beside the readings: two columns, and units that ran to failure."""

    findings: str | None = None
    reliability: float = 1.0
    failures: str | None = None
    failed_units: Sequence[str] | Literal["all"] = ()

    def failed(self, histories: Histories) -> Ints:
        """For each record, 1 if the unit is known to have failed, 0 if known not to have, and else -1."""
        sheet, said = histories.sheet, np.full(len(histories.run), -1)
        if self.failures is not None:
            texts = sheet.texts(self.failures, empty=True)  # with gaps, pandas writes 1 as 1.0
            said[:] = [_ANSWERS.get(re.sub(r"(?<=\d)[.,]0+$", "", x.casefold()), 2) for x in texts]
            sheet.require(said < 2, f"{self.failures}: give 1 (failed), 0 (not yet) or nothing")
        ends = {unit: rows.stop - 1 for unit, rows in zip(histories.units, histories.rows, strict=True)}
        for unit in ends if self.failed_units == "all" else self.failed_units:
            if unit not in ends:
                raise unknown("unit", unit, ends)
            if said[ends[unit]] == 0:
                raise sheet.error(ends[unit], f"'{unit}' is among the failed units, but its last label is 0")
            said[ends[unit]] = 1
        return said


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fitted(Result):
    model: Degradation
    name: str
    time_unit: str
    runs: int

    def save(self, file: str | Path) -> None:
        """Write a model file that can be queried, copied from, or named by another's key `file`."""
        keys = {self.name: self.model.model_dump(exclude_unset=True)}
        document = {"bndra": FORMAT_VERSION, "time_unit": self.time_unit, "degradation": keys}
        text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=1 << 20)
        files.write(file, f"# Fitted to {self.runs} runs, with the seed {self.seed}.\n{text}")


def rounded(values: Floats, digits: int = 12) -> Any:
    return np.reshape([float(f"{x:.{digits}g}") for x in values.flat], values.shape).tolist()


@dataclass(frozen=True, eq=False)
class Histories:
    """A table's rows by unit and then by time. `run` is each row's place in `units`."""

    sheet: Sheet
    units: list[str]
    run: Ints
    times: Floats
    notes: list[str]

    @cached_property
    def rows(self) -> list[slice]:
        edges = np.searchsorted(self.run, np.arange(len(self.units) + 1)).tolist()
        return list(map(slice, edges[:-1], edges[1:]))


def read_histories(sheet: Sheet, time_unit: str, *, ages: bool = False) -> Histories:
    """With dates, a unit's time 0 is its first record, unless the table has an origin.

    Where the times must be `ages`, a column `installed` may give the date on which each unit was new.
    """
    if not len(sheet):
        raise sheet.error(None, "the table has no rows")
    names = sheet.texts("unit") if "unit" in sheet else ["1"] * len(sheet)
    listed = sorted(set(names))  # so that the order of the rows does not move the random starts
    number = {name: index for index, name in enumerate(listed)}
    run = np.array([number[name] for name in names])
    times = sheet.times(time_column(sheet), time_unit, origin="first")
    order = np.lexsort((times, run))
    sheet, run, times = sheet.select(order), run[order], times[order]
    within, notes = run[1:] == run[:-1], list(sheet.warnings)
    if ages and dated(sheet) and "installed" in sheet:
        early = replace(sheet, origin="1800-01-01 00:00Z")
        times = early.times(time_column(sheet), time_unit) - early.times("installed", time_unit)
        sheet.require(times >= 0, "the record is from before the unit was installed")
    elif sheet.origin is None and dated(sheet):
        times -= times[np.append(True, ~within)][run]
        notes += [
            "each unit is taken to be new at its first record; a column installed gives other dates"
        ] * ages
    if repeated := int((np.diff(times)[within] == 0).sum()):
        if "unit" not in sheet:
            raise sheet.error(None, "times repeat, and the table has no column 'unit'", "Add one.")
        notes.append(f"{repeated} rows repeat the unit and time of another, and count as further readings")
    return Histories(sheet, listed, run, times, notes)


@dataclass(frozen=True, eq=False)
class Training(Histories):
    """`values` (feature, row) are (scaled - centre) / spread."""

    slices: Ints
    step: float
    values: Floats
    scaling: dict[str, Scaling]
    centre: Floats
    spread: Floats

    def runs(self, states: tuple[str, ...], labels: Labels) -> Runs:
        known = np.zeros((len(states), len(self.run)))
        if labels.findings is not None:
            found = state_indices(self.sheet, labels.findings, states)
            known += np.where(found < 0, 0, log(inspection_errors(labels.reliability, len(states)))[:, found])
        failed = labels.failed(self)
        known[:-1, failed == 1] = known[-1, failed == 0] = -np.inf
        return Runs(self.run, self.slices, self.values, known if known.any() else None)


def read_training(
    histories: Histories,
    features: Sequence[str],
    logged: Sequence[str],
    scale: Scale,
    step: float | str | None,
    time_unit: str,
    glitches: bool,
) -> Training:
    if scale not in get_args(Scale):
        raise unknown("scale", scale, get_args(Scale))
    for name in logged:
        if name not in features:
            raise InputError(f"'{name}' is to be logged, but is not a feature", suggest(name, features))
    sheet, run, times, notes = histories.sheet, histories.run, histories.times, list(histories.notes)
    values = np.array([sheet.numbers(name, empty=True) for name in features])
    within = run[1:] == run[:-1]
    intervals = np.diff(times)[within]
    if not intervals.any():
        raise sheet.error(None, "no unit has records at two times, so no transition can be learnt")
    length = _usual(intervals) if step is None else units.fixed(step, units.PERIOD, time_unit)
    sheet.require(times < length * 2.0**53, "the time is too many steps from 0")
    slices = _slices(times, run, length)
    if not np.diff(slices)[within].any():
        raise InputError(f"the step {length:g} is longer than every run", "Give a shorter one.")
    shared = int(((np.diff(slices)[within] == 0) & (intervals > 0)).sum())
    if step is not None and shared > _ODD * len(intervals):
        notes.append(f"{shared} records share a step with the one before, so are taken to be in its state")
    scaling = {}
    for name, row in zip(features, values, strict=True):
        if np.isnan(row).all():
            raise sheet.error(None, f"the feature '{name}' is empty throughout", "Leave it out.")
        sheet.require(~(abs(row) > 1e100), f"{name}: the value is too large", "Check its unit.")
        notes += set_aside(sheet, name, row, histories.units, run, name in logged) if glitches else []
        if _constant(row):
            notes.append(f"the feature '{name}' is constant, so it tells nothing of the state")
        scaling[name] = _scale(sheet, name, row, name in logged, scale)
    if all(map(_constant, values)):
        notes.append("no feature varies, so only labels can tell the states apart")
    centre = np.nanmean(values, axis=1)
    spread = np.array([max(abs(np.nanmax(x)), 1.0) if _constant(x) else np.nanstd(x) for x in values])
    values = (values - centre[:, None]) / spread[:, None]
    scaling = {name: found for name, found in scaling.items() if found != Scaling()}
    return Training(
        sheet, histories.units, run, times, notes, slices, length, values, scaling, centre, spread
    )


def _usual(intervals: Floats) -> float:
    """The period that the readings keep to; failing that, a step so short that few readings share one."""
    intervals = intervals[intervals > 0]
    short = max(float(np.quantile(intervals, _ODD, method="lower")), float(np.median(intervals)) / _FINEST)
    near = intervals[(intervals >= short) & (intervals < 1.6 * short)]
    if not (len(near) and _periodic(intervals / near.mean())):
        return float(f"{short:.2g}")
    return float(f"{near[0]:.12g}" if np.ptp(near) < 1e-6 * short else f"{near.mean():.3g}")


def _periodic(steps: Floats) -> bool:
    """Whether all but a few intervals are nearly a whole number of steps, and as often early as late."""
    steps = steps[steps > 0]
    errors = steps - np.maximum(np.round(steps), 1)
    return bool(np.mean(abs(errors) > _JITTER) <= _ODD and abs(errors.sum()) <= _ODD * steps.sum())


def _slices(times: Floats, run: Ints, step: float) -> Ints:
    """The steps taken by each record.

    A daily reading that is a minute early is still the next day's. Were it put in the step before,
    two readings of different states would share one, and the fit would be ruined.
    """
    first, steps = np.diff(run, prepend=-1) != 0, np.diff(times, prepend=0) / step
    if not _periodic(steps[~first]):
        return slice_of(times, step)
    taken = np.cumsum(np.where(first, 0, np.round(steps)).astype(np.int64))
    return np.asarray(taken + (slice_of(times[first], step) - taken[first])[run])


def split_names(names: str | Sequence[str]) -> list[str]:
    """Names given as a list, or as one text with commas."""
    parts = re.split(r"\s*,\s*", names.strip()) if isinstance(names, str) else map(str, names)
    return [name for name in parts if name]


def _constant(row: Floats) -> bool:
    return bool(np.nanmax(row) - np.nanmin(row) <= max(1e-13 * np.nanmax(abs(row)), 1e-100))


def _scale(sheet: Sheet, name: str, row: Floats, logged: bool, scale: Scale) -> Scaling:
    """Scale a feature in place, and say how."""
    if logged:
        sheet.require(~(row <= 0), f"{name}: its logarithm needs a value above 0")
        np.log(row, out=row)
    if scale == "none" or _constant(row):
        return Scaling(log=logged)
    low = np.nanmin(row)
    pair = (low, np.nanmax(row) - low) if scale == "range" else (np.nanmean(row), np.nanstd(row))
    offset, width = (float(f"{x:.12g}") for x in pair)
    row[:] = (row - offset) / width
    return Scaling(log=logged, offset=offset, scale=width)
