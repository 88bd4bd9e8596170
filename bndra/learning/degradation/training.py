"""A table of many units' records, made ready for EM."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from bndra.errors import InputError, suggest, unknown
from bndra.learning.degradation.runs import Runs
from bndra.models.degradation import Scaling
from bndra.network.chain import slice_of
from bndra.network.emissions import inspection_errors, log
from bndra.support import units
from bndra.support.arrays import Floats, Ints
from bndra.tables.records import state_indices, time_column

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


@dataclass(frozen=True, eq=False)
class Training:
    """Rows by unit and then by time. `values` (feature, row) are (scaled - centre) / spread."""

    sheet: Sheet
    units: list[str]
    run: Ints
    slices: Ints
    step: float
    values: Floats
    scaling: dict[str, Scaling]
    centre: Floats
    spread: Floats
    notes: list[str]

    def runs(self, states: tuple[str, ...], labels: Labels) -> Runs:
        known = np.zeros((len(states), len(self.run)))
        if labels.findings is not None:
            found = state_indices(self.sheet, labels.findings, states)
            known += np.where(found < 0, 0, log(inspection_errors(labels.reliability, len(states)))[:, found])
        if labels.failures is not None:
            texts = self.sheet.texts(labels.failures, empty=True)  # with gaps, pandas writes 1 as 1.0
            said = [_ANSWERS.get(re.sub(r"(?<=\d)[.,]0+$", "", x.casefold()), 2) for x in texts]
            self.sheet.require(
                np.less(said, 2), f"{labels.failures}: give 1 (failed), 0 (not yet) or nothing"
            )
            known[:-1, np.equal(said, 1)] = known[-1, np.equal(said, 0)] = -np.inf
        ends = dict(zip(self.units, np.flatnonzero(np.diff(self.run, append=-1)).tolist(), strict=True))
        for unit in self.units if labels.failed_units == "all" else labels.failed_units:
            if unit not in ends:
                raise unknown("unit", unit, self.units)
            known[:-1, ends[unit]] = -np.inf
        return Runs(self.run, self.slices, self.values, known if known.any() else None)


def read_training(
    sheet: Sheet,
    features: Sequence[str],
    logged: Sequence[str],
    scale: Scale,
    step: float | str | None,
    time_unit: str,
) -> Training:
    if scale not in get_args(Scale):
        raise unknown("scale", scale, get_args(Scale))
    for name in logged:
        if name not in features:
            raise InputError(f"'{name}' is to be logged, but is not a feature", suggest(name, features))
    notes = list(sheet.warnings)
    values = np.array([sheet.numbers(name, empty=True) for name in features])
    if not len(sheet):
        raise sheet.error(None, "the table has no rows")
    names = sheet.texts("unit") if "unit" in sheet else ["1"] * len(sheet)
    listed = sorted(set(names))  # so that the order of the rows does not move the random starts
    number = {name: index for index, name in enumerate(listed)}
    run = np.array([number[name] for name in names])
    times = sheet.times(time_column(sheet), time_unit, origin="first")
    order = np.lexsort((times, run))
    sheet, run, times, values = sheet.select(order), run[order], times[order], values[:, order]
    within = run[1:] == run[:-1]
    if sheet.origin is None and sheet.holds_dates(time_column(sheet)):
        times -= times[np.append(True, ~within)][run]
    intervals = np.diff(times)[within]
    if not intervals.any():
        raise sheet.error(None, "no unit has records at two times, so no transition can be learnt")
    if repeated := int((intervals == 0).sum()):
        if "unit" not in sheet:
            raise sheet.error(None, "times repeat, and the table has no column 'unit'", "Add one.")
        notes.append(f"{repeated} rows repeat the unit and time of another, and count as further readings")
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
        if _constant(row):
            notes.append(f"the feature '{name}' is constant, so it tells nothing of the state")
        scaling[name] = _scale(sheet, name, row, name in logged, scale)
    if all(map(_constant, values)):
        notes.append("no feature varies, so only labels can tell the states apart")
    centre = np.nanmean(values, axis=1)
    spread = np.array([max(abs(np.nanmax(x)), 1.0) if _constant(x) else np.nanstd(x) for x in values])
    values = (values - centre[:, None]) / spread[:, None]
    scaling = {name: found for name, found in scaling.items() if found != Scaling()}
    return Training(sheet, listed, run, slices, length, values, scaling, centre, spread, notes)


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
