"""The headings and the records of a table, from a file of any format or from memory."""

from __future__ import annotations

import gzip
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bndra.errors import InputError
from bndra.support import files, limits, memory
from bndra.support.arrays import Ints
from bndra.tables import cells, dates, delimited, excel, headings, layout, markup, strays
from bndra.tables.account import Account
from bndra.tables.page import Page, Row, chosen

_HTML = re.compile(r"\s*<(?:.{0,65536}?<)??table\b", re.IGNORECASE | re.DOTALL)
_XML = re.compile(
    r"\s*<.{0,4096}?(?:<(?:\w+:)?Workbook\b|opendocument:xmlns:office)|\s*<Workbook\b", re.DOTALL
)


@dataclass(eq=False)
class Grid:
    headings: tuple[str, ...]
    columns: tuple[NDArray[Any], ...]
    lines: Ints
    account: Account
    separator: str | None = None
    merged: set[tuple[int, int]] = field(default_factory=set)  # lines and columns filled in from above
    memo: dict[Any, Any] = field(default_factory=dict)  # what has been worked out from whole columns

    @cached_property
    def words(self) -> list[set[str]]:
        """The cells of each column that are text."""
        return list(map(cells.worded, self.columns))

    @cached_property
    def dotted(self) -> bool:
        return any(len(column) and dates.has_points(column[0]) for column in self.columns)

    @cached_property
    def copies(self) -> Ints:
        return strays.first_copies([x for x, name in zip(self.columns, self.headings, strict=True) if name])

    def warn_of_repeats(self, rows: Sequence[int]) -> None:
        if len(rows) and not self.memo.setdefault("repeats", False):
            self.memo["repeats"] = True
            more = f", as do {len(rows) - 1} more" if len(rows) > 1 else ""
            first = f"{'line' if self.account.file else 'row'} {self.lines[self.copies[rows[0]]]}"
            message = f"the row repeats {first} and counts again{more}; remove what was entered twice"
            self.account.warn(self.lines[rows[0]], message)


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
            pairs = zip(column, column.isna(), strict=True)
            columns.append(_objects(["" if gap else cells.trimmed(x) for x, gap in pairs]))
    account = Account(headings=tuple(str(name).strip() for name in frame.columns))
    return _records(columns, np.arange(1, len(frame) + 1), [account.headings], account)


@memory.paused()
def from_file(file: Path, sheet: str | None, encoding: str | None, header: bool) -> Grid:
    """The format is known by the content: many an .xls is a web page or plain text."""
    data, account = files.read_bytes(file, limits.TABLE_BYTES), Account(file)
    try:
        with _unpacking():
            found = _contents(data, encoding, account)
            if not isinstance(found, str):
                page = chosen(found, sheet)
                account.form += f", {'table' if account.form == 'HTML' else 'sheet'} '{page.title}'"
                rows = list(page.rows())
        if not isinstance(found, str):
            grid = _grid(iter(rows), account, header)
            grid.merged = page.copies
            if hidden := sorted(page.hidden_lines.intersection(grid.lines.tolist())):
                account.warn(hidden[0], f"hidden or filtered rows count like the rest: {len(hidden)} in all")
            return grid
        if sheet is not None:
            raise InputError(f"the sheet '{sheet}' is asked for, but this is not a workbook")
        text, separator = delimited.prepared(found, header)
        account.form = (
            f"text with {delimited.SEPARATORS.get(separator, separator)}" if separator in found else "text"
        )
        grid = _grid(delimited.text_rows(text, separator), account, header, (text, separator))
        grid.separator = separator
        return grid
    except InputError as error:
        error.file = file
        raise


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and other parts that hold no data
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries pass on whatever their zip and XML parsers raise
        raise InputError(
            f"the file cannot be read: {error!s:.100}", "Save it again as xlsx or CSV."
        ) from None


def _contents(data: bytes, encoding: str | None, account: Account) -> list[Page] | str:
    """The sheets of a workbook, or else text."""
    if data.startswith(b"\x1f\x8b"):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.TABLE_BYTES + 1)
        limits.check(len(data), limits.TABLE_BYTES, "bytes or more when unpacked")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        account.form = "xls"
        return excel.xls_pages(data)
    if data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        limits.check(
            sum(x.file_size for x in archive.infolist()), limits.WORKBOOK_BYTES, "bytes when unpacked"
        )
        if "content.xml" in archive.namelist():
            account.form = "ods"
            return markup.xml_pages(archive.read("content.xml"))
        if "[Content_Types].xml" not in archive.namelist() or "xl/workbook.bin" in archive.namelist():
            raise InputError("this is an archive, or a binary workbook", "Save the table as xlsx or CSV.")
        account.form = "xlsx"
        return excel.xlsx_pages(data, archive)
    if re.match(rb"(?:(?:From|Subject|Date):.*\s+)*MIME-Version:", data[:2000], re.IGNORECASE):
        account.form = "HTML"
        return markup.html_pages(markup.archived_html(data))
    declared = re.match(
        rb"""\s*<.{0,2000}?(?:charset|encoding)=["']?((?:windows|iso)-[\w-]+)""", data, re.I | re.S
    )
    text, notes = files.decode(data, account.file or "", encoding or (declared and declared[1].decode()))
    account.warnings |= dict.fromkeys(notes)
    if _XML.match(text):
        account.form = "XML workbook"
        return markup.xml_pages(data.lstrip())
    if _HTML.match(text):
        account.form = "HTML"
        return markup.html_pages(text)
    return text


def _objects(values: Sequence[Any]) -> NDArray[Any]:
    return np.fromiter(values, object, len(values))


def _grid(found: Iterator[Row], account: Account, header: bool, plain: tuple[str, str] | None = None) -> Grid:
    """`plain` is the text and its separator, if splitting it may be enough."""
    head = list(itertools.islice(found, layout.HEAD))
    if not head:
        raise InputError("the table is empty")
    count = _header(head, account) if header else 0
    if not header:
        account.headings = tuple(str(number + 1) for number in range(len(head[0][1])))
    width = len(account.headings)
    body = plain and delimited.split_evenly(*plain, head[count - 1][0] if count else 0, width)
    spaced = account if plain and plain[1] == " " else None
    lines, flat = body or _even(itertools.chain(head[count:], found), width, spaced)
    if plain and ("'" in plain[0] or '="' in plain[0]):
        flat = list(map(cells.trimmed, flat))
    columns, numbers = list(_objects(flat).reshape(-1, width).T), np.array(lines, dtype=int)
    if not header:
        account.records = len(lines)
        return Grid(account.headings, tuple(columns), numbers, account)
    return _records(columns, numbers, [row for _, row in head[:count]], account)


def _header(head: list[Row], account: Account) -> int:
    """Note the headings, with their units. Gives the number of rows that come before the records."""
    rows = [row for _, row in head]
    start = layout.find_header(rows)
    account.header_line, first = head[start]
    if all(layout.is_value(cell) for cell in first if cell != ""):
        raise InputError("the table has no header", "Put a row of column names first.", line=head[start][0])
    account.leave_out((line for line, _ in head[:start]), "above the header")
    account.remarks = {line: " ".join(map(cells.text, row)).strip() for line, row in head[:start]}
    names = [" ".join(cells.text(cells.trimmed(cell)).split()) for cell in first]
    units = layout.units_in(rows[start + 1], first, rows[start + 2]) if len(rows) > start + 2 else None
    if units:
        pairs = zip(names, units, strict=True)
        names = [
            f"{name} [{x}]" if name and x and headings.split(name)[1] != x else name for name, x in pairs
        ]
        account.leave_out([head[start + 1][0]], "the units of the columns")
    account.headings = tuple(names)
    return start + 1 + bool(units)


def _even(rows: Iterable[Row], width: int, spaced: Account | None) -> tuple[list[int], list[Any]]:
    """The lines of the rows, and their cells in one list with `width` for each."""
    lines, flat = list[int](), list[Any]()
    for line, values in rows:
        if len(values) != width:
            if layout.is_note(note := " ".join(map(cells.text, values)).strip()):
                values = [note]
            elif layout.filled(values[width:]):
                remedy = "Put a cell that holds the separator, such as 1,5, in quotation marks."
                raise InputError(
                    f"the row has {len(values)} cells, but the header {width}", remedy, line=line
                )
            elif spaced and len(values) < width and values[-1] != "":
                spaced.warn(
                    line, "the row lacks a cell, and spaces do not show which; it is taken to be the last"
                )
                spaced = None
            values = values[:width] + [""] * (width - len(values))
            limits.check(len(flat), limits.TABLE_CELLS, "cells or more")
        lines.append(line)
        flat += values
    return lines, flat


def _records(
    columns: list[NDArray[Any]], lines: Ints, above: Sequence[Sequence[Any]], account: Account
) -> Grid:
    """Without the rows that are no records, and with warnings of cells that are not read or count twice."""
    names = account.headings
    grid = Grid(names, tuple(columns), lines, account)
    if not any(names):
        return grid
    if not (kept := strays.records(columns, grid.words, lines, above, account)).all():
        columns, lines = [column[kept] for column in columns], lines[kept]
        grid = Grid(names, tuple(columns), lines, account)
    account.records = len(lines)
    named = next(place for place, heading in enumerate(names) if heading)  # an index needs no heading
    for heading, column in zip(names[named:], columns[named:], strict=True):
        for row in () if heading else np.flatnonzero(column != "")[:1]:
            held = cells.text(column[row])
            account.warn(lines[row], f"the column that holds '{held:.40}' has no heading: it is not used")
    grid.warn_of_repeats(list(strays.pasted(columns, names, grid.copies)))
    return grid
