"""The columns that tables of readings and findings share: times and states."""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from bndra.errors import InputError, suggest
from bndra.support.arrays import Ints

if TYPE_CHECKING:
    from bndra.tables.table import Sheet

_EPOCH = datetime(1900, 1, 1)


def time_column(sheet: Sheet) -> str:
    return sheet.column("time", "date", "timestamp")


def state_indices(sheet: Sheet, column: str, states: tuple[str, ...]) -> Ints:
    """The states that a column names, in any letter case; -1 for an empty cell."""
    index = {state.casefold(): place for place, state in enumerate(states)} | {"": -1}
    index |= {state: place for place, state in enumerate(states)}
    texts = sheet.texts(column, empty=True)
    found = [index.get(text, index.get(text.casefold())) for text in texts]
    if None in found:
        row = found.index(None)
        raise sheet.error(row, f"unknown state '{texts[row]:.60}'", suggest(texts[row], states))
    return np.array(found, dtype=int)


def dated(sheet: Sheet | None) -> bool:
    return sheet is not None and sheet.holds_dates(time_column(sheet))


def earliest(sheets: list[Sheet]) -> str:
    """The first date in some tables; in UTC, if they have time zones."""
    hours = min(
        np.nanmin(replace(x, origin=f"{_EPOCH}Z").times(time_column(x), "h", empty=True)) for x in sheets
    )
    try:
        return f"{_EPOCH + timedelta(seconds=int(hours * 3600 + 1e-4))}Z"
    except OverflowError:
        raise InputError("the dates are out of range", file=sheets[0].file) from None
