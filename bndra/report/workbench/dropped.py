"""A table that was dropped on the page: how it reads, and where the model can use it."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path, PureWindowsPath
from typing import Any

from bndra.errors import InputError, KeyPath
from bndra.models.data import Data
from bndra.report.page import Page, Points, Table
from bndra.report.style import written as figure
from bndra.report.workbench.draft import Draft
from bndra.report.workbench.fields import at, keys, listed, put, unshared
from bndra.report.workbench.saving import holds
from bndra.support.clock import Clock
from bndra.tables.account import recording_tables
from bndra.tables.table import Sheet

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".html", ".htm")
TITLE = "The dropped table"
_SHOWN = 8


def plain_name(given: str) -> Path:
    """A name with no folder, which any system allows."""
    plain = Path(re.sub(r"[^\w .()+-]", "_", PureWindowsPath(given).name).lstrip(". ") or "table")
    if plain.suffix.lower() not in SUFFIXES:
        raise InputError(f"'{plain}' is not a table", f"Drop a file that ends in {', '.join(SUFFIXES)}.")
    return plain


def free_name(draft: Draft, given: str, data: bytes) -> str:
    """A name in the model's folder that no other file or dropped table has."""
    plain = plain_name(given)
    names = (f"{plain.stem[:100]}{f'-{number}' * (number > 1)}{plain.suffix}" for number in count(1))
    return next(
        name
        for name in names
        if draft.tables.get(name, data) == data
        and (not os.path.lexists(draft.folder / name) or holds(draft.folder / name, data))
    )


def options(form: Mapping[str, str]) -> dict[str, Any]:
    """What settles an ambiguous table."""
    given: dict[str, Any] = {
        key: form.get(f"table_{key}", "").strip() for key in ("sheet", "decimal", "encoding")
    }
    order = {"day first": {"day_first": True}, "month first": {"day_first": False}}
    return {key: x for key, x in given.items() if x} | order.get(form.get("table_order", ""), {})


def uses(data: Any) -> dict[str, str]:
    """In words, the places that the model has for a table, by their paths as JSON."""
    found: dict[KeyPath, str] = {("events_from",): "the basic events", ("log", "data"): "the plant's log"}
    for path in _tables(data):
        found.setdefault(path, f"the {path[-1]} of {' '.join(map(str, _owner(data, path)))}")
    learnt = [at(x, "event") for x in listed(at(data, "learn"))]
    for name in keys(data, "events"):
        if name not in learnt and {"weibull", "lognormal", "rate"} & {*keys(data, "events", name)}:
            found["events", name] = f"the life data of {name}"
    return {json.dumps(path): words for path, words in found.items()} if data else {}


def _tables(data: Any, *path: str | int) -> Iterator[KeyPath]:
    for key, value in data.items() if isinstance(data, dict) else enumerate(listed(data)):
        if key in ("data", "fleet") and path[:1] in (("learn",), ("degradation",)):
            yield *path, key
        elif isinstance(value, dict | list):
            yield from _tables(value, *path, key)


def _owner(data: Any, path: KeyPath) -> KeyPath:
    if path[0] != "learn":
        return path[1:-1]
    about = at(data, *path[:2], "event") or at(data, *path[:2], "parameter") or ""
    return "hook", int(path[1]) + 1, f"({at(data, *path[:2], 'hook')} {about}".strip() + ")"


def used(data: Any, name: str, form: Mapping[str, str]) -> Any:
    """A copy of the data, with the table in the place that was chosen."""
    if form.get("table_use") not in uses(data):
        raise InputError("the table has no use yet", "Choose what it holds.")
    data, path = unshared(data), tuple(json.loads(form["table_use"]))
    table = {"file": name, **options(form)} if options(form) else name
    if path[0] == "events":
        data["learn"] = [*listed(data.get("learn")), {"hook": "lifetimes", "event": path[1], "data": table}]
    else:
        put(data, path, table)
    return data


def preview(page: Page, draft: Draft, name: str, form: Mapping[str, str]) -> None:
    """Each column as dates, numbers or text, whichever it holds. A use then gives it its role."""
    doubts: list[str] = []
    with recording_tables() as accounts:
        sheet = Data.of(name, **options(form)).read(draft.folder)
        columns = {x: _column(sheet, x, doubts)[:_SHOWN] for x in sheet.columns if x in sheet.unread}
    for account in accounts:
        kinds = [
            {"column": x.heading, "read_as": x.read_as.replace("readings", "numbers")}
            for x in account.columns
        ]
        page.add(TITLE, Table.of(f"{name}: {account.layout}", kinds))
        page.add(TITLE, Points([f"Left out, {x}." for x in account.omissions]) if account.left_out else "")
        page.warn(account.warnings)
    rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    page.add(TITLE, Table.of("The first records, as they were read", rows, verbatim=True))
    page.warn(doubts)


def _column(sheet: Sheet, heading: str, doubts: list[str]) -> list[Any]:
    try:
        if sheet.holds_dates(heading):
            hours, zero = (
                sheet.times(heading, origin="first", empty=True),
                sheet.time_zero(heading, origin="first"),
            )
            return [Clock(zero, 1).date(x) if zero and x == x else None for x in hours.tolist()]
        with suppress(InputError):
            return [figure(x) if x == x else None for x in sheet.numbers(heading, empty=True).tolist()]
        if all(re.fullmatch(r"[-+]?[\d.,]*", x) for x in sheet.texts(heading, empty=True)):
            sheet.numbers(heading, empty=True)  # they look like numbers, so say what is wrong
    except InputError as error:
        doubts.append(str(error))
    return list(sheet.texts(heading, empty=True))
