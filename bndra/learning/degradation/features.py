"""Time-domain features of raw signals. Those of Xing 2019, equation 31, are `power`, `std` and `mean`."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bndra.errors import InputError, warn
from bndra.learning.degradation.training import split_names
from bndra.models.data import Data
from bndra.support.arrays import Floats
from bndra.support.results import Result, Row
from bndra.tables.account import keeping_tables

if TYPE_CHECKING:
    from bndra.tables.table import Sheet

FEATURES = ("power", "rms", "std", "mean", "kurtosis", "peak", "crest")
_STAMP = re.compile(r"(?<!\d)((?:19|20)\d\d)\D?(\d\d)\D?(\d\d)(?:\D?(\d\d)\D?(\d\d)(?:\D?(\d\d))?)?(?!\d)")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FeaturesResult(Result):
    """A row for each channel (`unit`) at each `time`, ready for `fit`. An undefined feature is None."""

    units: tuple[str, ...]
    times: tuple[float | str, ...]
    values: Floats  # (time, channel, feature)

    def rows(self) -> list[Row]:
        return [
            {"unit": unit, "time": time}
            | {k: None if math.isnan(x) else x for k, x in zip(FEATURES, row, strict=True)}
            for time, table in zip(self.times, self.values.tolist(), strict=True)
            for unit, row in zip(self.units, table, strict=True)
        ]


def signal_features(signal: ArrayLike) -> dict[str, Floats]:
    """The features over the last axis, leaving out NaN. `kurtosis` is the excess: 0 for Gaussian noise."""
    samples = np.asarray(signal, dtype=float)
    if not samples.ndim or not samples.shape[-1] or (abs(samples) > 1e70).any():
        raise InputError("a signal needs one sample or more, none of them infinite")
    seen = ~np.isnan(samples)
    with np.errstate(invalid="ignore", divide="ignore"):

        def average(values: Floats) -> Floats:
            return np.asarray(np.where(seen, values, 0).sum(axis=-1) / seen.sum(axis=-1))

        mean, power, peak = average(samples), average(samples**2), np.fmax.reduce(abs(samples), axis=-1)
        squares = (samples - mean[..., None]) ** 2
        variance = np.where(average(squares) <= 1e-28 * power, 0, average(squares))  # rounding, not signal
        kurtosis = np.where(variance > 0, average(squares**2) / variance**2 - 3, np.nan)
        found = power, np.sqrt(power), np.sqrt(variance), mean, kurtosis, peak, peak / np.sqrt(power)
    return dict(zip(FEATURES, found, strict=True))


@keeping_tables
def extract_features(
    source: Any,
    *,
    window: int | None = None,
    channels: str | Sequence[str] = (),
    interval: float | None = None,
    pattern: str = "*",
    **table_options: Any,
) -> FeaturesResult:
    """Features of each file in a folder of snapshots, read one at a time; or of each window of one signal.

    A signal is a table with a column per channel. A snapshot's time is the date in its name. Other
    snapshots, and windows, are at `interval`, twice that, and so on.
    """
    if (window is not None and window < 2) or not (interval is None or 0 < interval < math.inf):
        raise InputError("the window must be 2 samples or more, and the interval above 0")
    folder = isinstance(source, str | os.PathLike) and Path(source).is_dir()
    if folder and window:
        raise InputError("each file of a folder is one snapshot", "Leave out the window, or give one file.")
    if pattern != "*" and not folder:
        raise InputError("a pattern goes with a folder")
    files = _snapshots(Path(source), pattern) if folder else [source]
    wanted, notes, tables = split_names(channels), dict[str, None](), list[Floats]()
    names: list[str] = []
    for file in files:
        sheet = _read(file, table_options)
        found = wanted or [x for x in sheet.columns if x.casefold() not in ("time", "date", "timestamp")]
        if len(found) > max(len(names), len(wanted), 1) and not any(sheet.texts(found[-1], empty=True)):
            found = found[:-1]  # each line ends in a separator
        if (names := names or found) != found or not found:
            raise sheet.error(
                None, f"the channels are [{', '.join(found)}], not [{', '.join(names) or '...'}]"
            )
        notes |= dict.fromkeys(sheet.warnings)
        tables += _windows(sheet, names, window, notes)
    values = np.array(tables)
    for name, flat in zip(names, np.isnan(values).any(axis=2).sum(axis=0).tolist(), strict=True):
        if flat:
            notes[f"channel {name} is constant or empty at {flat} of the times; some features are empty"] = (
                None
            )
    stamps = [_stamp(x) for x in files] if window is None and interval is None else [None]
    times: list[Any] = [float(f"{(index + 1) * (interval or 1):.15g}") for index in range(len(values))]
    if all(stamps):
        order = sorted(range(len(stamps)), key=lambda index: str(stamps[index]))
        times, values = [stamps[index] for index in order], values[order]
    elif any(stamps):
        raise InputError(
            "some snapshots have a date in their name, but not this one",
            "Narrow the pattern, or give an interval.",
            file=files[stamps.index(None)],
        )
    warn(notes)
    return FeaturesResult(
        units=tuple(names), times=tuple(times), values=values, engine="features", warnings=tuple(notes)
    )


def _snapshots(folder: Path, pattern: str) -> list[Path]:
    """The files in natural order: 2 comes before 10."""
    try:
        found = [x for x in folder.iterdir() if x.is_file() and x.name[0] != "." and x.match(pattern or "*")]
    except OSError as error:
        raise InputError(f"cannot read the folder: {error.strerror}", file=folder) from None
    if not found:
        raise InputError(f"the folder has no file that matches '{pattern}'", file=folder)
    return sorted(found, key=lambda x: re.sub(r"\d+", lambda digits: digits[0].zfill(30), x.name))


def _stamp(file: Any) -> str | None:
    found = _STAMP.search(Path(file).name) if isinstance(file, str | os.PathLike) else None
    try:
        return str(datetime.strptime("".join(found.groups("00")), "%Y%m%d%H%M%S")) if found else None
    except ValueError:
        return None


def _read(source: Any, options: dict[str, Any]) -> Sheet:
    """Loggers write a header or none; without one, the channels are 1, 2, ..."""
    if isinstance(source, np.ndarray):
        source = {str(i + 1): column for i, column in enumerate(np.atleast_2d(source.T))}
    data = Data.of(source, **options)
    if data.file is None:
        return data.read()
    try:
        sheet = data.read(header=False)
        for name in sheet.columns:
            sheet.select([0]).numbers(name, empty=True)
    except InputError:
        sheet = data.read()
        if any(re.fullmatch(r"[-+]?\d*[.,]\d+", name) for name in sheet.columns):
            raise  # the first row holds samples, of which one is bad
    return sheet


def _windows(sheet: Sheet, names: list[str], window: int | None, notes: dict[str, None]) -> Iterator[Floats]:
    """An array (channel, feature) for each whole window."""
    size = window or len(sheet)
    if len(sheet) < max(size, 2):
        raise sheet.error(None, f"the signal has {len(sheet)} samples, and needs {max(size, 2)} or more")
    samples = np.array([sheet.numbers(name, empty=True) for name in names])
    sheet.require(~(abs(samples) > 1e70).any(axis=0), "the sample is too large", "Check its unit.")
    if np.isnan(samples).any():
        notes["empty cells are left out of the features"] = None
    if left := len(sheet) % size:
        notes[f"the last {left} samples do not fill a window, and are left out"] = None
    found = signal_features(samples[:, : len(sheet) - left].reshape(len(names), -1, size))
    yield from np.array(list(found.values())).T
