"""A page's verdict and tables as one xlsx workbook, with every row and every digit."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.hyperlink import Hyperlink

from bndra.report.page import Page, Points, Table, Verdict
from bndra.report.style import Measure, legible
from bndra.support.version import FORMAT_VERSION, VERSION

_BOLD, _WRAPPED = Font(bold=True), Alignment(wrap_text=True, vertical="top")


def workbook(page: Page, title: str) -> bytes:
    """The first sheet has the page's words, with a link in the place of each table."""
    book = Workbook()
    book.properties.creator, book.properties.version = f"bndra {VERSION}", str(FORMAT_VERSION)
    front = book.worksheets[0]
    front.title, front.column_dimensions["A"].width = "Report", 120
    _append(front, 1, [title], bold=True)
    line = 2
    for section, parts in page.sections.items():
        _append(front, line := line + 1, [section], bold=True)
        for part in parts:
            if isinstance(part, Table):
                name = _sheet(book, part, section)
                _append(front, line := line + 1, [f"Table: {part.caption or section}"])
                link = front.cell(line, 1)
                link.hyperlink, link.style = Hyperlink(link.coordinate, f"'{name}'!A1"), "Hyperlink"
            for text in _words(part):
                _append(front, line := line + 1, [text])
        line += 1
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _words(part: object) -> Iterable[str]:
    if isinstance(part, list):
        return [f"{x.label}: {x.value}" + f" ({x.note})" * bool(x.note) for x in part]
    if isinstance(part, Points):
        return part.lines
    return [part.text] if isinstance(part, Verdict) else [part] if isinstance(part, str) else []


def _sheet(book: Workbook, table: Table, section: str) -> str:
    """Excel allows a sheet's name 31 characters, and not every sign."""
    words = table.caption if 0 < len(table.caption) <= 27 else section
    stem = " ".join(re.sub(r"[\[\]:*?/\\']", " ", legible(words)).split())[:27] or "Table"
    taken, name, count = {"history", *map(str.lower, book.sheetnames)}, stem, 1
    while name.lower() in taken:
        name = f"{stem} {(count := count + 1)}"
    sheet = book.create_sheet(name)
    _append(sheet, 1, [table.caption or section], bold=True)
    sheet["A1"].alignment, sheet.freeze_panes = Alignment(), "A3"
    _append(sheet, 2, table.headings, bold=True)
    for line, values in enumerate(table.values, 3):
        _append(sheet, line, values)
    for index, texts in enumerate(zip(table.headings, *table.cells, strict=True), 1):
        sheet.column_dimensions[get_column_letter(index)].width = min(max(10, *map(len, texts)) + 3, 70)
    return name


def _append(sheet: Any, line: int, values: Sequence[object], bold: bool = False) -> None:
    for column, given in enumerate(values, 1):
        if given is None or given == "":
            continue
        cell = sheet.cell(line, column)
        value, unit = (given.value, given.unit) if isinstance(given, Measure) else (given, "")
        if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
            cell.value = value
            form = "0.00E+00" if 0 < abs(value) < 0.01 else "General"
            cell.number_format = form + ' "{}"'.format(legible(unit).replace('"', "")) * bool(unit)
        else:
            cell.value = ("yes" if value else "no") if isinstance(value, bool) else legible(given)[:32767]
            cell.data_type, cell.alignment = "s", _WRAPPED  # a name such as =1+1 is no formula
            cell.quotePrefix = cell.value.startswith(("=", "+", "-", "@"))
        if bold:
            cell.font = _BOLD
