"""The parts of a printed table: titles, the header, a row of units, and notes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from bndra.tables import cells, headings
from bndra.tables.dates import is_date

HEAD = 60  # rows in which the header and the separator are looked for

_USUAL = {*headings.IDENTITIES, *headings.SPANS, "time", "date", "timestamp", "item", "event", "state"}
_USUAL |= {"failures", "failed", "exposure", "demands", "successes", "count", "sequence", "value", "finding"}
_USUAL |= {"rate", "failurerate", "probability", "mttr", "operatinghours", "age", "entry", "quality"}
_NOTE = re.compile(
    r"(?:[-*(\[]+ ?)?(?:page:? \d+|seite:? \d+|end of (?:the )?(?:report|list|data|file|export)"
    r"|\d[\d,.]* (?:rows?|records?|items?|entries|lines)\b"
    r"|(?:sources?|notes?|remarks?|legend|filters?|quelle|user|rows|records|(?:row|record) count) ?:"
    r"|(?:total |no\.? of |number of )(?:rows|records|entries)\b"
    r"|(?:report )?(?:printed|generated|exported|extracted|created|prepared|downloaded|run(?= [a-z]))"
    r"(?: (?:by|from|with)\b|(?: on| at| date| time)?(?: ?:| [a-z]{0,9},? ?\d+[-./ ,][-\w ,./]{4}))"
    r"|(?:printed|generated|exported|confidential)$)"
    r"|[-./:\d ]{8,25}(?:page|seite) \d|# |\u00a9|copyright ",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"[(\[](.*)[)\]]")
_PHYSICAL = re.compile(
    r"%|[\u00b0\u00ba] ?[CF]|deg ?[CF]|[kMm\u00b5\u03bcu]?(?:m|g|Pa|bar[ag]?|V|A|Ah|W|Hz|N|Nm)"
    r"|K|psi[ag]?|rpm|dB|ppm"
    r"|mils?|ips|cycles?|[^\W\d]{1,4}[23]?/[^\W\d]{1,4}\^?[23]?|[dmyhs]{2,4}[-./:][-./: dmyhs]+",
)
_NO_UNIT = {
    "#",
    "no",
    "no.",
    "count",
    "number",
    "n",
    "ea",
    "pcs",
    "text",
    "id",
    "unit",
    "units",
    "uom",
    "date",
}


def is_value(cell: Any) -> bool:
    return cells.is_number(cell) or is_date(cell)


def is_note(cell: Any) -> bool:
    """Whether a line that begins so is a footer or a remark, such as `Page 1 of 3`."""
    return isinstance(cell, str) and bool(_NOTE.match(cell))


def filled(row: Sequence[Any]) -> int:
    return len(row) - row.count("")


def find_header(rows: Sequence[Sequence[Any]]) -> int:
    """The row of words that most resembles a header. A title is narrower, or has fewer of the usual names."""
    worded = [not any(map(_is_entry, row)) for row in rows]
    start = _widest(rows, worded)
    if not _usual(rows[start]):  # it may be a footer with many commas
        start = next((i for i in range(start) if worded[i] and _usual(rows[i]) > 1), start)
    for later in range(start + 1, len(rows) - 1):
        if not worded[later] or filled(rows[later]) < 2 or str(rows[later][0]).startswith("# "):
            continue
        below = next((row for row in rows[later + 1 : later + 3] if any(map(_is_entry, row))), ())
        over = [name for name, cell in zip(rows[later], below, strict=False) if _is_entry(cell)]
        if not over or any(map(cells.is_empty, over)) or units_in(rows[later], rows[start], below):
            continue
        usual, before = _usual(rows[later]), _usual(rows[start])
        titled = all(worded[start:later]) and filled(rows[later]) >= filled(below)
        if usual > max(before, not titled) or (titled and not before and not any(map(cells.is_status, over))):
            start = later
    return start


def _is_entry(cell: Any) -> bool:
    return cell != "" and (is_value(cell) or cells.is_datum(cell))


def _usual(row: Sequence[Any]) -> int:
    return len(_USUAL.intersection(headings.identity(x) for x in row if isinstance(x, str)))


def _widest(rows: Sequence[Sequence[Any]], worded: list[bool]) -> int:
    """The first of the widest rows, or of the widest that hold only words.

    Where exports are joined and a later one has more columns, it is still the header of the first.
    """
    widths = [0 if str(row[0]).startswith("# ") else filled(row) for row in rows]
    if max(widths, default=0) < 2:
        return max(worded.index(False) - 1, 0) if False in worded else 0
    words = [width * only for width, only in zip(widths, worded, strict=True)]
    start = min(widths.index(max(widths)), words.index(max(words)) if max(words) > 1 else len(rows))
    names = set(map(headings.fold, rows[start])) - {""}
    alike = (i for i in range(start - 1) if words[i] and len(names & set(map(headings.fold, rows[i]))) > 1)
    return next(alike, start)


def units_in(row: Sequence[Any], header: Sequence[Any], record: Sequence[Any]) -> list[str] | None:
    """The unit under each heading, if this is a row of units. A `record` shows which columns hold values."""
    found, certain, dashes = [], False, set(map(cells.text, row)) <= {"", "-"}
    for cell, heading, below in zip(row, header, [*record, *[""] * len(row)], strict=False):
        written = "" if cell == heading else cells.text(cell)  # a heading may be merged over both rows
        bracketed = _BRACKETED.fullmatch(written)
        unit = bracketed[1].strip() if bracketed else written
        if is_value(cell) or (is_value(unit) and unit != "1"):
            return None
        if cells.is_empty(unit) or unit.lower().rstrip(":") in _NO_UNIT or unit == "1":
            certain, unit = certain or bool(bracketed) or (unit == "-" and dashes), ""
        elif bracketed or headings.measure(unit) or _PHYSICAL.fullmatch(unit) or unit in ("UTC", "GMT"):
            if not (bracketed or _is_entry(below) or cells.is_empty(below) or cells.is_status(below)):
                return None
            certain = certain or bool(bracketed) or _is_entry(below)
        elif not _is_entry(below) or len(unit) > 12 or _usual([unit]):
            return None
        found.append(unit)
    return found + [""] * (len(header) - len(found)) if certain else None
