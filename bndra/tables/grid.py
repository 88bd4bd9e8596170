"""Finding the header and the cells of a table, in a text file, a workbook or memory."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bndra.errors import InputError
from bndra.support import files, limits
from bndra.tables import cells
from bndra.tables.dates import is_date
from bndra.tables.headings import fold
from bndra.tables.workbook import workbook_rows

Row = tuple[int, list[Any]]
"""A line's number and its cells; an empty cell is ''."""

_END = "\0"  # marks the end of the text, which an open quotation mark would swallow
_HEAD = 60  # rows in which the header and the separator are looked for
_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|summe|gesamt|totaal|totale):?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Grid:
    headings: tuple[str, ...]
    columns: tuple[NDArray[Any], ...]
    lines: Sequence[int]
    file: Path | None = None
    header_line: int | None = None
    warnings: tuple[str, ...] = ()
    doubt_points: bool = False  # semicolons come from locales in which a point separates thousands


def from_columns(source: Any) -> Grid:
    import pandas as pd

    try:
        frame = source if isinstance(source, pd.DataFrame) else pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise InputError(f"this is not a table: {error}", "Give a path, a DataFrame or columns.") from None
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = []
    for _, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
            columns.append(column.to_numpy(copy=True))
        else:
            columns.append(
                _objects(
                    ["" if gap else cells.trimmed(x) for x, gap in zip(column, column.isna(), strict=True)]
                )
            )
    headings = tuple(str(name).strip() for name in frame.columns)
    return Grid(headings, tuple(columns), range(1, len(frame) + 1))


def from_file(file: Path, sheet: str | None, encoding: str | None, header: bool) -> Grid:
    data = files.read_bytes(file, limits.TABLE_BYTES)
    try:
        if data.startswith(b"PK\x03\x04"):
            return _grid(workbook_rows(data, sheet), file, header)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("this is an old or a locked Excel workbook", "Save it as xlsx or CSV.")
        if sheet is not None:
            raise InputError(f"the sheet '{sheet}' is asked for, but this is not an xlsx workbook")
        text, notes = files.decode(data, file, encoding)
        hint = re.match(r'"?sep=([^\w"])"?[,;\t]*(?=\n)', text, re.IGNORECASE)  # Excel's own convention
        text = text[hint.end() :] if hint else text
        separator = hint[1] if hint else _separator(text, header)
        limits.check(text.count(separator) + text.count("\n"), limits.TABLE_CELLS, "cells")
        grid = _grid(_text_rows(text, separator), file, header, (text, separator))
        return replace(grid, warnings=(*notes, *grid.warnings), doubt_points=separator == ";")
    except InputError as error:
        error.file = file
        raise


def _objects(values: Sequence[Any]) -> NDArray[Any]:
    return np.fromiter(values, object, len(values))


def _filled(row: Sequence[Any]) -> int:
    return len(row) - row.count("")


def _text_rows(text: str, separator: str) -> Iterator[Row]:
    lines = (found[0] for found in re.finditer(".*\n|.+", text))
    reader = csv.reader(itertools.chain(lines, ["\n", _END]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any(_runs_on(cell, separator, len(row)) for cell in row):
                raise InputError("a quotation mark opens a cell and is not closed", line=line)
            trimmed = [cell.strip() for cell in row]
            if any(trimmed) and trimmed[0] != _END:
                yield line, trimmed
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"the row cannot be read: {error}", "Check its quotation marks.", line=line
        ) from None


def _runs_on(cell: str, separator: str, width: int) -> bool:
    """Whether a cell of several lines has swallowed what look like the next rows."""
    inner = cell.split("\n")[1:-1]
    return cell.endswith(_END) or (width > 1 and any(part.count(separator) >= width - 1 for part in inner))


def _separator(text: str, header: bool) -> str:
    """The one that gives the most rows the width of the header."""

    def fit(separator: str) -> float:
        try:
            rows = [row for _, row in itertools.islice(_text_rows(text[: 1 << 20], separator), _HEAD)]
        except InputError:
            return 0.01
        start = _header(rows) if header else 0
        if not rows or len(rows[start]) < 2 or (header and all(map(_is_value, rows[start]))):
            return 0
        share = sum(len(row) == len(rows[start]) for row in rows[start:]) / len(rows)
        return share if separator != " " else 0.001 * (share > 0.9 and _is_value(rows[-1][-1]))

    fits = {separator: fit(separator) for separator in "\t;,| "}
    return max(fits, key=fits.__getitem__) if any(fits.values()) else "\t"


def _is_value(cell: Any) -> bool:
    return cells.is_number(cell) or is_date(cell)


def _header(rows: Sequence[Sequence[Any]]) -> int:
    """The first of the widest rows, or of the widest that hold only words. A title is narrower.

    Where exports are joined and a later one has more columns, it is still the header of the first.
    """
    widths = [0 if str(row[0]).startswith("# ") else _filled(row) for row in rows]
    worded = [not any(_is_value(x) or cells.is_datum(x) for x in row) for row in rows]
    if max(widths, default=0) < 2:
        return max(worded.index(False) - 1, 0) if False in worded else 0
    words = [width * only for width, only in zip(widths, worded, strict=True)]
    start = min(widths.index(max(widths)), words.index(max(words)) if max(words) > 1 else len(rows))
    names = set(map(fold, rows[start])) - {""}
    alike = (i for i in range(start - 1) if words[i] and len(names.intersection(map(fold, rows[i]))) > 1)
    return next(alike, start)


def _grid(found: Iterator[Row], file: Path, header: bool, plain: tuple[str, str] | None = None) -> Grid:
    """`plain` is the text and its separator, if splitting it may be enough."""
    head = list(itertools.islice(found, _HEAD))
    if not head:
        raise InputError("the table is empty")
    start = _header([row for _, row in head]) if header else 0
    header_line, first = head[start]
    if not header:
        first = [str(number + 1) for number in range(len(first))]
    elif all(_is_value(cell) for cell in first if cell != ""):
        raise InputError("the table has no header", "Put a row of column names first.", line=header_line)
    width, notes = len(first), list[str]()
    body = plain and _split(*plain, header_line, header, width)
    lines, flat = body or _even(
        itertools.chain(head[start + header :], found), first if header else [], width
    )
    if len(lines) > 1 and _TOTAL.fullmatch(str(next(cell for cell in flat[-width:] if cell != ""))):
        notes.append(f"{file}:{lines.pop()}: the row of totals is left out")
        del flat[-width:]
    headings = tuple(" ".join(cells.text(cell).split()) for cell in first)
    grid = Grid(headings, tuple(_objects(flat).reshape(-1, width).T), lines, file, header_line)
    doubts = [f"{file}:{lines[row]}: {doubt}" for row, doubt in _doubts(grid)]
    return replace(grid, warnings=(*doubts, *notes))


def _doubts(grid: Grid) -> Iterator[tuple[int, str]]:
    """The rows with cells that are not read, or that may count twice. An index needs no heading."""
    named = next(place for place, heading in enumerate(grid.headings) if heading)
    for heading, column in zip(grid.headings[named:], grid.columns[named:], strict=True):
        for row in () if heading else np.flatnonzero(column != "")[:1]:
            yield row, f"the column that holds '{cells.text(column[row]):.40}' has no heading: it is not used"
    first = grid.columns[named].tolist()
    if totals := {x for x in set(first) if isinstance(x, str) and x[:1].isalpha() and _TOTAL.fullmatch(x)}:
        row = min(map(first.index, totals))
        yield row, f"the row '{first[row]}' counts as a record; if it is a sum, remove it"


def _even(rows: Iterable[Row], header: list[Any], width: int) -> tuple[list[int], list[Any]]:
    """The lines of the rows, and their cells in one list with `width` for each."""
    lines, flat = list[int](), list[Any]()
    for line, values in rows:
        if values == header:  # joined exports repeat it
            continue
        if len(values) != width:
            if _filled(values[width:]):
                remedy = "Put a cell that holds the separator, such as 1,5, in quotation marks."
                raise InputError(
                    f"the row has {len(values)} cells, but the header {width}", remedy, line=line
                )
            values = values[:width] + [""] * (width - len(values))
            limits.check(len(flat), limits.TABLE_CELLS, "cells or more")
        lines.append(line)
        flat += values
    return lines, flat


def _split(
    text: str, separator: str, line: int, header: bool, width: int
) -> tuple[list[int], list[Any]] | None:
    """The same, many times faster, for text without quotes whose rows are all full."""
    rows = text.rstrip("\n").split("\n")[line - 1 :]
    if '"' in text or separator == " " or (header and rows.count(rows[0]) > 1):
        return None
    rows = rows[header:]
    if set(map(str.count, rows, itertools.repeat(separator))) != {width - 1}:
        return None
    joined = separator.join(rows)
    flat = joined.split(separator)
    if not joined.isascii() or any(
        space in joined for space in " \t\v\f\x1c\x1d\x1e\x1f" if space != separator
    ):
        flat = list(map(str.strip, flat))
    if "" in flat[::width] and not all(map(any, zip(*[iter(flat)] * width, strict=True))):
        return None
    return list(range(line + header, line + header + len(rows))), flat
