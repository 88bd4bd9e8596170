"""Readings that no sensor meant, such as 9999: found by the gap that parts them from all the others."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bndra.errors import some
from bndra.support.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from bndra.tables.table import Sheet

GAP = 5  # times the range of the other readings
_CODE = re.compile(r"9{3,}0*|3276[78]0*|655350*")  # the digits that loggers write for no reading


def find_glitches(values: Floats, run: Ints, logged: bool = False) -> Bools:
    """Of one feature's values, by run and then by time.

    Wear can also leap, so far values stay if they are many, or last for some records, or are how runs end.
    """
    read = np.flatnonzero(~np.isnan(values))
    found, raw, run = np.zeros(len(values), bool), values[read], run[read]
    if len(raw) < 20:
        return found
    scaled = np.log(np.maximum(raw, 1e-300)) if logged else raw
    gaps = np.maximum(_gaps(scaled), _gaps(-scaled))
    code = gaps > 1
    code[code] = [
        abs(x) > 1e29 or bool(_CODE.fullmatch(f"{abs(x):.6e}"[:8].replace(".", ""))) for x in raw[code]
    ]
    far, last = (gaps > GAP) & (gaps < np.inf) & ~code, np.diff(run, append=-1) != 0
    alone = far & ~(np.roll(far, 1) & ~np.roll(last, 1)) & ~(np.roll(far, -1) & ~last)
    if (far & last).sum() >= min(2, last.sum() / 5):
        alone &= ~last
    found[read] = code | (alone & (far.sum() <= max(5, len(raw) / 200)))
    return found


def _gaps(values: Floats) -> Floats:
    """For each of the highest values, the widest gap below it, over the range under that gap."""
    order, outer = np.argsort(values), max(3, len(values) // 10)
    top = values[order[-outer - 1 :]]
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = np.fmax(np.diff(top) / (top[:-1] - values[order[outer]]), 0)
    gaps = np.zeros(len(values))
    gaps[order[-outer:]] = np.maximum.accumulate(widths)
    return gaps


def set_aside(
    sheet: Sheet, name: str, values: Floats, units: Sequence[str], run: Ints, logged: bool
) -> list[str]:
    """Empty a feature's glitches in place, and give the warning that names them."""
    rows = np.flatnonzero(find_glitches(values, run, logged)).tolist()
    named = [f"{values[row]:g} on line {sheet.line(row)} (unit {units[run[row]]})" for row in rows]
    values[rows] = np.nan
    return [
        f"readings of '{name}' lie far from all others, and are set aside as glitches: {some(named, 20)}"
    ] * bool(rows)
