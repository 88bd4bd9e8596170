"""A fleet's table, sorted out: which units failed, and which columns may be readings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bndra.errors import InputError, some
from bndra.learning.degradation.signatures import FEWEST, TRACED
from bndra.learning.degradation.training import Histories, Labels
from bndra.support.arrays import Bools, Floats
from bndra.tables.records import time_column

if TYPE_CHECKING:
    from bndra.tables.table import Sheet


def until_failure(histories: Histories, labels: Labels, notes: list[str]) -> tuple[Histories, Bools]:
    """Each run up to its first record of failure, and whether it has one."""
    marked = labels.failed(histories) == 1
    before = np.cumsum(marked) - marked
    kept = before == before[[x.start for x in histories.rows]][histories.run]
    if not kept.all():
        notes.append(f"{(~kept).sum()} records follow their unit's failure, and are left out")
        histories = replace(
            histories,
            sheet=histories.sheet.select(kept),
            run=histories.run[kept],
            times=histories.times[kept],
        )
    failed = np.bincount(histories.run, marked[kept]) > 0
    histories.sheet.require(
        ~marked[kept] | (histories.times > 0), "the unit fails at the age 0", "Leave it out."
    )
    if not failed.any():
        remedy = "Give --failed-units all, or their names, or --failures COLUMN; or else give --states."
        raise InputError("nothing says which units failed, so no life can be learnt", remedy)
    if (count := int((failed & (np.bincount(histories.run) >= TRACED)).sum())) < FEWEST:
        cause = f"{count} failed units have {TRACED} records or more, and a model of wear needs {FEWEST}"
        raise InputError(cause, "Give --states, for a hidden Markov model.")
    return histories, failed


def read_columns(
    histories: Histories, labels: Labels, features: Sequence[str], others: Sequence[str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The columns that change within a unit, as numbers or as lists of words; and what each column is.

    With `features`, only these and the `others` that the user named are read.
    """
    sheet, columns, uses = histories.sheet, dict[str, Any](), {}
    roles = (x for x in ("unit", "installed", labels.failures) if x and x in sheet)
    taken, named = (
        {time_column(sheet), *map(sheet.column, roles)},
        {sheet.column(x): x for x in (*features, *others)},
    )
    for heading in (x for x in sheet.columns if x not in taken and (x in named or not features)):
        name = named.get(heading, heading)
        if name not in features and _holds_words(sheet, heading):
            columns[name], uses[name] = sheet.texts(heading, empty=True), "text"
            continue
        values = sheet.numbers(heading, empty=True)
        sheet.require(~(abs(values) > 1e100), f"{heading}: the value is too large", "Check its unit.")
        uses[name] = _no_reading(histories, values)
        if not uses[name] or (heading in named and uses[name] not in ("empty", "constant")):
            columns[name] = values
    if idle := [x for x in named.values() if x not in columns]:
        raise sheet.error(
            None, f"{some(idle)} never changes within a unit, or is no reading", "Leave it out."
        )
    return columns, uses


def _holds_words(sheet: Sheet, heading: str) -> bool:
    """Most of its cells do, so that a column of numbers with a bad cell is still refused."""
    cells = [
        x
        for x in sheet.select(np.arange(0, len(sheet), len(sheet) // 200 + 1)).texts(heading, empty=True)
        if x
    ]
    return sheet.holds_dates(heading) or 2 * sum(x[0].isalpha() for x in cells) > len(cells)


def _no_reading(histories: Histories, values: Floats) -> str:
    """Why a column tells nothing, or gives the answer away as a flag of failure or a countdown does."""
    read = np.flatnonzero(~np.isnan(values))
    inside = np.diff(histories.run[read]) == 0
    changes, spans = np.diff(values[read])[inside], np.diff(histories.times[read])[inside]
    if not changes.any():
        return "constant" if len(read) else "empty"
    if not changes[(np.diff(histories.run, append=-1) == 0)[read[1:]][inside]].any():
        return "a label"
    moving = (changes != 0) & (spans > 0)
    slopes = changes[moving] / spans[moving]
    steady = len(slopes) > len(changes) / 5 and np.ptp(slopes) < 1e-6 * abs(slopes[0])
    return "a clock" if steady and spans[moving].sum() > spans.sum() / 5 else ""
