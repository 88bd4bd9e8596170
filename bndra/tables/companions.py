"""Columns that speak of another: the unit of each of its numbers, or the quality of each reading."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from bndra.support.arrays import Bools
from bndra.tables import cells, headings
from bndra.tables.grid import Grid

_MEASURE = re.compile(
    r"(.*?)(uom|u/m|unitofmeas\w*|(?:measur\w+|eng)units?|(einheit|units?|^dimension|^measure))"
)
_USAGE = re.compile(r"[a-z]{1,4}/[a-z]{1,3}2?|km|miles|cycles|starts|demands|revs")
_QUALITY = re.compile(
    r"(?:opc|data|is)?(.*?)(quality(?:code|flag)?|qualität|qual|qc|flag|status(?:code)?|valid|good|questionable|bad)"
)
_BAD = re.compile(
    r"(?:bad|uncertain|questionable|suspect|invalid|unreliable|doubtful|schlecht)|b$|nok$|not ?ok$"
)
_POOR = re.compile(r"poor|error|fail|fault|stale|frozen|substitut|missing|no ?data|[uqs]$")
_SENSOR = re.compile(r"sensor|signal|comm|error|timeout|calib|stale|frozen|substitut|range|no ?data")
_GOOD = re.compile(r"good|ok|valid|normal|gut|g$|$")
_FINDINGS = ("state", "finding", "condition", "label", "class", "health", "inspection")
_TRUE, _FALSE = {"true", "1", "yes", "y"}, {"false", "0", "no", "n"}


def _texts(grid: Grid, index: int) -> set[str]:
    return {cells.text(cell) for cell in set(grid.columns[index].tolist()) if not cells.is_empty(cell)}


def is_measures(grid: Grid, index: int) -> bool:
    """Whether a column holds units of measure. One headed `Unit` more often holds the names of plant."""
    if ("measures", index) not in grid.memo:
        found = _MEASURE.fullmatch(headings.fold(grid.headings[index]))
        owners = {"time", *map(headings.stem, grid.headings)} - {""}
        sure = found is not None and (not found[3] or found[1] in owners)
        if found and not sure and (texts := grid.words[index]):
            known = [
                x for x in texts if (headings.measure(x) and (len(x) > 1 or x in "hd")) or _USAGE.fullmatch(x)
            ]
            several = len(known) + sum(len(x) == 1 and bool(headings.measure(x)) for x in texts - {*known})
            sure = bool(known) and 2 * several > len(texts) and texts != {"a", "d"}
            sure = sure or (found[0] == "units" and index > 0 and not grid.words[index - 1])
        grid.memo["measures", index] = sure
    return bool(grid.memo["measures", index])


def measures_of(grid: Grid, index: int, shared: bool) -> int | None:
    """The column with the units of another: named after it, or next to it; or, if `shared`, the only one."""
    stems = list(map(headings.stem, grid.headings))
    owners = {}
    for place, heading in enumerate(grid.headings):
        if (
            place != index
            and (found := _MEASURE.fullmatch(headings.fold(heading)))
            and is_measures(grid, place)
        ):
            owners[place] = found[1]
    for place, owner in owners.items():
        if owner and (stems[index].endswith(owner) or owner.endswith(stems[index])):
            return place
    free = [place for place, owner in owners.items() if owner in ("", "time") or owner not in stems]
    if index + 1 in free:
        return index + 1
    if index - 1 in free and not (index > 1 and cells.all_numeric(grid.columns[index - 2][:100])):
        return index - 1
    timed = [x for x in free if any(headings.measure(text) for text in _texts(grid, x))]
    return timed[0] if shared and len(timed) == 1 else None


def flagged(grid: Grid, index: int) -> tuple[int, Bools] | None:
    """The column with the quality of some readings, and the rows that it calls bad."""
    stems, own, general = list(map(headings.stem, grid.headings)), [], []
    for place, name in enumerate(stems):
        if place != index and (found := _QUALITY.fullmatch(name.replace(".", ""))):
            if found[1] == stems[index].replace(".", ""):
                own.append((place, found[2]))
            elif found[1] in ("", "value", "signal", "sensor", "reading"):
                general.append((place, found[2]))
        elif place != index and name not in _FINDINGS and _says_good_or_bad(grid, place):
            general.append((place, "quality"))
    if len({word for _, word in general}) < len(general):  # one after each column of readings
        general = [x for x in general if x[0] > index][:1]
    verdicts = [(place, _bad(grid, place, word)) for place, word in own or general]
    verdicts = [(place, bad) for place, bad in verdicts if bad is not None]
    for place, _ in verdicts:
        grid.account.roles[place], grid.account.readings[place] = "quality", ("flags", "")
    if not verdicts:
        return None
    return max(verdicts, key=lambda x: np.sum(x[1]))[0], np.any([bad for _, bad in verdicts], axis=0)


def _says_good_or_bad(grid: Grid, place: int) -> bool:
    said = {x.lower()[:3] for x in grid.words[place]} if len(grid.words[place]) < 30 else set()
    return "bad" in said and said <= {"goo", "bad", "unc"}


def _bad(grid: Grid, place: int, word: str) -> Any:
    """A column headed `Status` or `Flag` may be about the plant, so only the plainest words count there."""
    if ("bad", place) in grid.memo:
        return grid.memo["bad", place]
    texts, sure = {x.lower() for x in _texts(grid, place)}, not word.startswith(("status", "flag"))
    bad = {x for x in texts if (_BAD.match(x) and (sure or len(x) > 1)) or (sure and _POOR.match(x))}
    if word in ("valid", "good", "questionable", "bad") and texts <= _TRUE | _FALSE:
        bad = texts & (_FALSE if word in ("valid", "good") else _TRUE)
    elif "192" in texts and all(x.isdecimal() and len(x) < 4 for x in texts):  # the codes of OPC DA
        bad = {x for x in texts if int(x) < 192}
    elif all(x.isdecimal() and len(x) < 11 for x in texts) and any(int(x) >> 30 for x in texts):  # of OPC UA
        bad = {x for x in texts if int(x) >> 30}
    elif len(texts) > 1 and (
        odd := sorted(x for x in texts - bad if (not _GOOD.match(x) if sure else _SENSOR.search(x)))
    ):
        message = (
            f"{grid.headings[place]}: readings flagged '{odd[0]:.30}' count; if they are bad, flag them Bad"
        )
        grid.account.warn(grid.account.header_line, message)
    rows = np.array([cells.text(cell).lower() in bad for cell in grid.columns[place].tolist()], bool)
    return grid.memo.setdefault(("bad", place), rows if sure or bad else None)
