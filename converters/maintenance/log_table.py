"""Reading the plant's log: from a table in the site's own words to rows in order of time."""

from __future__ import annotations

import math
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from bndra.converters.maintenance.entries import Entry
from bndra.converters.maintenance.log import EVENTS, PlantLog, Update, attach
from bndra.errors import at, some, suggest, unknown
from bndra.models.log import Log
from bndra.network.calendar import with_origin
from bndra.network.network import Network
from bndra.network.nodes import Block
from bndra.tables.account import keeping_tables

if TYPE_CHECKING:
    from bndra.tables.table import Sheet

_HEADINGS = {
    "time": ("time", "date", "timestamp", "start", "start date", "start time", "from"),
    "end": ("end", "end date", "end time", "until", "to"),
    "item": ("item", "tag", "equipment", "component"),
    "event": ("event",),
}
# What a row with an end stands for, at its start and at its end.
_PERIODS = {"out": ("out", "back"), "failed": ("failed", "renewed"), "renewed": ("out", "renewed")}


@keeping_tables
def read_log(network: Network, spec: Log, folder: str | Path, update: Update) -> Network:
    """The network under a log, whose table is read now."""
    nodes = [name for name, node in network.nodes.items() if not (node.hidden or isinstance(node, Block))]
    for tag, name in spec.items.items():
        if name is not None and name not in nodes:
            raise unknown("node", name, nodes, ("log", "items", tag))
    states = {state for name in nodes for state in network.nodes[name].states}
    for word, event in spec.events.items():
        if event is not None and event not in (*EVENTS, *states):
            raise unknown("event", event, EVENTS, ("log", "events", word))
    with at("log"):
        sheet, notes = spec.data.read(folder), list[str]()
        columns = _columns(sheet, spec.columns)
        entries = sorted(_entries(network, nodes, spec, sheet, columns, notes), key=lambda x: x[0])
        if len(sheet) and (zero := sheet.time_zero(columns["time"])):
            network = with_origin(network, zero, str(spec.data))
        network = network.extended(warnings=[*sheet.warnings, *notes])
        return attach(network, PlantLog(tuple(entry for _, entry in entries), spec.complete, update))


def _columns(sheet: Sheet, given: Mapping[str, str]) -> dict[str, str]:
    """The heading for each role. A table of outages, each with an end, needs none for the event."""
    found = {"time" if role == "date" else role: sheet.column(name) for role, name in given.items()}
    for role, names in _HEADINGS.items():
        free = [x for name in names if name in sheet and (x := sheet.column(name)) not in found.values()]
        if free:
            sheet.column(found.setdefault(role, free[0]), role=role)
        if role not in found and role != "end" and not (role == "event" and "end" in found):
            remedy = f"Under columns, say which it is of: {', '.join(sheet.columns[:12])}."
            raise sheet.error(None, f"the log has no column for '{role}'", remedy)
    return found


def _entries(
    network: Network, nodes: list[str], spec: Log, sheet: Sheet, columns: Mapping[str, str], notes: list[str]
) -> Iterator[tuple[tuple[float, bool], Entry]]:
    """Each entry after its place in the order: at one time, periods end before the rows that begin then."""
    items, events = (
        _Words({**{x: x for x in nodes}, **spec.items}),
        _Words({x: x for x in EVENTS} | spec.events),
    )
    tags = sheet.texts(columns["item"], empty=spec.unknown_items == "skip")
    words = sheet.texts(columns["event"], empty=True) if "event" in columns else ["out"] * len(sheet)
    strays = Counter(tag for tag in tags if tag not in items)
    if strays and spec.unknown_items == "refuse":
        tag = next(iter(strays))
        remedy = f"{suggest(tag, items.given)} Map a site's tags under items, or set unknown_items: skip."
        raise sheet.error(tags.index(tag), f"unknown item '{tag:.60}'", remedy)
    if strays:
        notes.append(f"{strays.total()} rows of the log are skipped, for the unknown items {some([*strays])}")
    kept = [i for i, tag in enumerate(tags) if items.get(tag) and events.get(words[i], words[i]) is not None]
    if not kept:
        notes.append("the log has no rows on the model's items")
        return
    sheet = sheet.select(kept)
    starts = sheet.times(columns["time"], network.time_unit).tolist()
    ends = [math.nan] * len(kept)
    if "end" in columns and any(sheet.texts(columns["end"], empty=True)):
        zero = sheet.time_zero(columns["time"])  # so that an origin of `first` is one date for both columns
        ends = replace(sheet, origin=zero).times(columns["end"], network.time_unit, empty=True).tolist()
    for row, (start, end, index) in enumerate(zip(starts, ends, kept, strict=True)):
        node = network.nodes[items.get(tags[index]) or ""]
        event = events.get(words[index]) or _Words({x: x for x in node.states}).get(words[index])
        if event is None or event not in (*EVENTS, *node.states):
            remedy = f"{suggest(words[index], events.given)} Map a site's words under events."
            raise sheet.error(row, f"unknown event '{words[index]:.60}'", remedy)
        if end < start:
            raise sheet.error(row, "the row ends before it starts", "Check the order of day and month.")
        entry = Entry(start, node.name, event, sheet.file, sheet.line(row))
        if math.isnan(end):
            yield (start, True), entry
        elif event in _PERIODS:
            yield (start, True), entry._replace(event=_PERIODS[event][0], period=True)
            yield (end, end == start), entry._replace(time=end, event=_PERIODS[event][1], period=True)
        else:
            yield (end, True), entry._replace(time=end)


class _Words:
    """A mapping that falls back on another letter case and other spaces."""

    def __init__(self, given: Mapping[str, str | None]) -> None:
        self.given = given
        self._known = {_folded(word): x for word, x in given.items()} | dict(given)

    def __contains__(self, word: str) -> bool:
        return word in self._known or _folded(word) in self._known

    def get(self, word: str, default: str | None = None) -> str | None:
        return self._known.get(word, self._known.get(_folded(word), default))


def _folded(word: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", word).split()).casefold()
