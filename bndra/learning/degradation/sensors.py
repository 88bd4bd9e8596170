"""A fleet's columns made ready for the path model: what they are, and what is noise in them.

Each run gets a free trend, by least squares on powers of its age. What is left shows the operating
conditions, whose effect is taken out, and gives the covariance of the noise. Gaps are filled in by EM.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bndra.errors import InputError
from bndra.learning.degradation.training import Histories
from bndra.network.wear import precisions
from bndra.support.arrays import Bools, Floats, Ints

_LEVELS, _REGIMES, _RECORDS = 12, 40, 10  # at most in a column, and in all; at least in each regime
_TERMS = 7  # of a trend


@dataclass(frozen=True, eq=False)
class Trends:
    histories: Histories

    @cached_property
    def _bases(self) -> list[Floats]:
        bases = []
        for rows in self.histories.rows:
            ages = self.histories.times[rows]
            terms = min(_TERMS, max(2, len(ages) // 3), len(np.unique(ages)))
            progress = (ages - ages[0]) / (np.ptp(ages) or 1)
            bases.append(np.linalg.qr(progress[:, None] ** np.append(0, 2.0 ** np.arange(terms - 1)))[0])
        return bases

    @cached_property
    def terms(self) -> int:
        return sum(x.shape[1] for x in self._bases)

    def residuals(self, values: Floats) -> Floats:
        pairs = zip(self.histories.rows, self._bases, strict=True)
        return np.concatenate([values[rows] - basis @ (basis.T @ values[rows]) for rows, basis in pairs])

    def within(self, values: Floats) -> Floats:
        """Less the mean of each unit."""
        return np.concatenate([values[rows] - values[rows].mean(axis=0) for rows in self.histories.rows])

    def interpolated(self, values: Floats) -> Floats:
        """Gaps filled from the unit's own readings, or else from the fleet's at that stage of a run."""
        times, filled = self.histories.times, values.copy()
        stage = np.concatenate([np.linspace(0, 19.99, len(times[x])) for x in self.histories.rows]).astype(
            int
        )
        for column in filled.T[:]:
            if (read := ~np.isnan(column)).all():
                continue
            counts, sums = (np.bincount(stage[read], x, 20) for x in (None, column[read]))
            fleet = (sums + 1e-9 * column[read].mean()) / (counts + 1e-9)
            for rows in self.histories.rows:
                own = read[rows]
                guess = (
                    np.interp(times[rows], times[rows][own], column[rows][own])
                    if own.any()
                    else fleet[stage[rows]]
                )
                column[rows] = np.where(own, column[rows], guess)
        return filled


@dataclass(frozen=True, eq=False)
class Regimes:
    """Operating conditions: the columns that tell them, their `levels`, and each record's regime."""

    columns: list[str]
    levels: list[list[Any]]
    tolerance: list[float]
    index: Ints  # -1 where a column is empty


def _clusters(column: Any) -> tuple[float, Ints, float] | None:
    """If a column keeps to a few levels: how loosely, the level of each record, and how far one may stray."""
    if isinstance(column, list):
        words, index = np.unique(column, return_inverse=True)
        return (0.0, index - (words[0] == ""), 0.0) if 2 <= len(words) <= _LEVELS else None
    distinct = np.unique(column[~np.isnan(column)])
    order = np.argsort(-np.diff(distinct))
    for count in reversed(range(1, min(_LEVELS, len(distinct)))):
        cuts, gap = np.sort(order[:count]), float(np.diff(distinct)[order[count - 1]])
        width = float((distinct[np.append(cuts, -1)] - distinct[np.append(0, cuts + 1)]).max())
        index = np.where(np.isnan(column), -1, np.searchsorted(distinct[cuts], column))
        if gap > 3 * width and np.bincount(index[index >= 0]).min() >= _RECORDS:
            return width / gap, index, width + gap / 3
    return None


def find_regimes(trends: Trends, columns: dict[str, Any], named: Sequence[str]) -> Regimes | None:
    """Columns that keep to a few levels, and whose changes explain much of the noise of another."""
    numeric = [name for name, x in columns.items() if not isinstance(x, list)]
    raw = np.column_stack([columns[name] for name in numeric])
    noise = np.where(np.isnan(raw), 0, trends.residuals(trends.interpolated(raw)))
    total = (noise**2).sum(axis=0) + 1e-300
    found = {name: x for name in named or columns if (x := _clusters(columns[name]))}
    chosen, index, left = list[str](), np.zeros(len(raw), int), total
    for name in sorted(found, key=lambda name: (np.mean(found[name][1] < 0) > 0.02, found[name][0] > 0.01)):
        known = (index >= 0) & (found[name][1] >= 0)
        joint = np.full(len(raw), -1)
        joint[known] = np.unique((index * _LEVELS + found[name][1])[known], return_inverse=True)[1]
        counts = np.bincount(joint[known], minlength=1)
        if len(counts) > _REGIMES or counts.min() < _RECORDS:
            if named:
                raise InputError(f"with '{name}', some operating conditions have under {_RECORDS} records")
            continue
        if not named and (len(counts) == index.max() + 1 or known.mean() < 0.8):
            continue
        shifts = trends.residuals((joint[:, None] == np.arange(len(counts))) * 1.0)[known]
        after = ((noise[known] - shifts @ np.linalg.lstsq(shifts, noise[known], 1e-8)[0]) ** 2).sum(axis=0)
        after /= known.mean()
        others = np.not_equal(numeric, name) & (left > 1e-12 * total)
        if named or (after < 0.7 * left * (1 - len(counts) / len(raw)))[others].any():
            chosen, index, left = [*chosen, name], joint, after
    if not chosen:
        return None

    def level(column: Any, rows: Bools) -> Any:
        return (
            column[int(rows.argmax())]
            if isinstance(column, list)
            else float(f"{np.median(column[rows]):.8g}")
        )

    levels = [[level(columns[name], index == regime) for name in chosen] for regime in range(index.max() + 1)]
    return Regimes(chosen, levels, [float(f"{found[name][2]:.3g}") for name in chosen], index)


@dataclass(frozen=True, eq=False)
class Sensors:
    """`readings` (record, feature) are (value - offset) / gain, by regime. `noise` is their covariance."""

    offset: Floats
    gain: Floats
    readings: Floats
    filled: Floats
    noise: Floats
    varies: Bools  # once the regime is allowed for
    telling: Bools  # whether its trends stand out from its noise


def prepare(trends: Trends, values: Floats, regime: Ints) -> Sensors:
    values = np.where(regime[:, None] < 0, np.nan, values)
    gaps, members = np.isnan(values), (regime[:, None] == np.arange(regime.max() + 1)) * 1.0
    offset = members.T @ np.nan_to_num(values) / np.maximum(members.T @ ~gaps, 1)
    spread = np.nanstd(values - offset[regime], axis=0)
    varies = spread > 1e-9 * np.nanmax(abs(values), axis=0) + 1e-100
    gain = np.tile(np.where(varies, spread, 1), (len(offset), 1))
    filled = trends.interpolated((values - offset[regime]) / gain[regime])
    # A coarse sensor is no more exact than its step, though it may repeat one value.
    steps = [np.diff(np.unique(x[~np.isnan(x)])).min(initial=np.inf) for x in values.T]
    floor = np.diag(np.where(varies, np.minimum(steps / gain[0], 1) ** 2 / 12 + 1e-6, 1))
    freedom, unsure = max(len(values) - trends.terms, 1), np.zeros_like(floor)
    shifts = trends.residuals(members)
    for remaining in reversed(range(8 if gaps.any() else 1)):
        if len(offset) > 1:
            shift = np.linalg.lstsq(shifts, trends.residuals(filled), 1e-8)[0]
            offset, filled = offset + gain * shift, filled - shift[regime]
        residuals = trends.residuals(filled)
        noise = (residuals.T @ residuals + unsure) / freedom
        noise += floor + np.diag(noise.diagonal()) * len(noise) / freedom**1.5
        unsure = np.zeros_like(floor)
        for rows in (
            np.array_split(np.flatnonzero(gaps.any(axis=1)), len(gaps) // 4096 + 1) if remaining else ()
        ):
            tables, places = precisions(noise, ~gaps[rows])
            expected = np.einsum("rij,rj->ri", tables[places], residuals[rows]) @ noise
            filled[rows] += expected - residuals[rows]
            unsure += len(rows) * noise - noise @ tables[places].sum(axis=0) @ noise
    trend = filled - residuals
    for index in range(len(offset)) if len(offset) > 1 else ():
        rows = regime == index
        centre = trend[rows].mean(axis=0)
        moved = trend[rows] - centre
        squares = (moved**2).sum(axis=0) + 1e-300
        slope = (moved * residuals[rows]).sum(axis=0) / squares
        slope *= (slope**2 * squares > 16 * noise.diagonal()) & (
            slope > -0.9
        )  # only where it is beyond doubt
        filled[rows] = centre + (filled[rows] - centre) / (1 + slope)
        offset[index], gain[index] = offset[index] - gain[index] * slope * centre, gain[index] * (1 + slope)
    trend, precision = trends.within(trend), np.linalg.inv(noise)
    alone, partial = (trend**2).sum(axis=0) / noise.diagonal(), ((trend @ precision) ** 2).sum(axis=0)
    # A load has no trend, but is worth reading where it accounts for noise in features that have one.
    partial *= (
        precision.diagonal() * noise.diagonal() > 1.1 + 3 * len(noise) / freedom
    ) / precision.diagonal()
    terms = max(trends.terms - len(trends.histories.units), 1)
    telling = np.maximum(alone, partial) / terms > 1.25 + 4 * np.sqrt(2 / terms)
    return Sensors(offset, gain, np.where(gaps, np.nan, filled), filled, noise, varies, telling & varies)
