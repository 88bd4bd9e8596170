"""Basic events from a spreadsheet: a row for each, and a column for each key of an event."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bndra.errors import BndraError, InputError, suggest
from bndra.models.fault_tree import Event
from bndra.models.model import Model
from bndra.support import limits
from bndra.support.notes import UnusedColumn
from bndra.tables.cells import is_empty
from bndra.tables.headings import fold, split, stem
from bndra.tables.table import Sheet

_NAMES = ("event", "name", "id", "tag", "basic event")
_LIVES = {
    "weibull_shape": ("weibull", "shape"),
    "weibull_scale": ("weibull", "scale"),
    "lognormal_mu": ("lognormal", "mu"),
    "lognormal_sigma": ("lognormal", "sigma"),
}
_KEYS = {fold(key): key for key in (*Event.model_fields, *_LIVES) if key not in ("weibull", "lognormal")}
_KEYS |= {"failurerate": "rate", "lambda": "rate", "λ": "rate"}
_NOTES = {"label", "comment", "comments", "note", "notes", "reference", "remarks"}
_SWITCH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@contextmanager
def joined(model: Model, folder: str | Path) -> Iterator[tuple[Model, list[str]]]:
    """The model with its table's events, and warnings. Inside, an error in one of them names its row."""
    assert model.events_from is not None
    sheet = model.events_from.read(folder)
    limits.check(len(sheet), limits.NODES, "events", sheet.file)
    names = sheet.texts(sheet.column(*_NAMES))
    columns, warnings = _columns(sheet)
    rows: dict[str, int] = {}
    events = {}
    for row, name in enumerate(names):
        if name in rows:
            raise sheet.error(
                row, f"'{name}' is given twice", f"It first stands on line {sheet.line(rows[name])}."
            )
        if name in model.events or name in model.gates:
            raise sheet.error(row, f"'{name}' is also defined in the model", "Keep one of the two.")
        rows[name] = row
    try:
        for name, row in rows.items():
            try:
                events[name] = _event({key: cells[row] for key, cells in columns.items()})
            except InputError as error:
                error.path = ("events", name, *error.path)
                error.remedy = error.remedy or next(
                    (f"Note {x}" for x in warnings if isinstance(x, UnusedColumn)), ""
                )
                raise
        yield model.model_copy(update={"events": model.events | events, "events_from": None}), warnings
    except BndraError as error:
        if error.file is None and error.path[:1] == ("events",) and error.path[1:] and error.path[1] in rows:
            element = ".".join(map(str, error.path[1:]))
            raise sheet.error(rows[str(error.path[1])], f"{element}: {error.cause}", error.remedy) from None
        raise


def _columns(sheet: Sheet) -> tuple[dict[str, list[Any]], list[str]]:
    columns: dict[str, list[Any]] = {}
    for heading in sheet.columns:
        word, unit = split(heading)
        key = _KEYS.get(fold(word))
        if key in columns:
            raise sheet.error(None, f"two columns give the {key}", "Keep one.")
        if key in ("description", "source"):
            columns[key] = [x or None for x in sheet.texts(heading, empty=True)]
        elif key in ("house", "hidden"):
            texts = sheet.texts(heading, empty=True)
            columns[key] = [None if is_empty(x) else _SWITCH.get(x.lower(), x) for x in texts]
        elif key:
            columns[key] = sheet.amounts(heading, unit)
    unused = [
        sheet.error(
            None, f"the column '{x}' is not used", suggest(split(x)[0], dict.fromkeys(_KEYS.values()))
        )
        for x in sheet.unread
        if stem(x) not in _NOTES
    ]
    return columns, [*sheet.warnings, *map(UnusedColumn, unused)]


def _event(cells: dict[str, Any]) -> Event:
    given: dict[str, Any] = {}
    for key, value in cells.items():
        if value is None:
            continue
        if key in _LIVES:
            given.setdefault(_LIVES[key][0], {})[_LIVES[key][1]] = value
        else:
            given[key] = (
                int(value) if key == "phases" and isinstance(value, float) and value.is_integer() else value
            )
    return Event(**given)
