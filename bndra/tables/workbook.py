"""The rows of an xlsx workbook."""

from __future__ import annotations

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from bndra.errors import InputError, unknown
from bndra.support import limits
from bndra.tables.cells import Percentage, trimmed

_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>|</c>)")


def workbook_rows(data: bytes, sheet: str | None) -> Iterator[tuple[int, list[Any]]]:
    """The number and the cells of each row that is not empty. A formula counts as its saved result."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.check(size, limits.WORKBOOK_BYTES, "bytes when unpacked")
            parts = (archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
            marks = [(_has_uncalculated(part), b"%" in part) for part in parts]
            doubt, percent = any(x for x, _ in marks), any(x for _, x in marks)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and other parts that hold no data
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for title in _chosen({page.title: page for page in book.worksheets}, sheet):
                formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if doubt else None
                yield from _rows(book[title], formulas and formulas[title], percent)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"the workbook cannot be read: {error!s:.100}", "Save it again as xlsx.") from None


def _has_uncalculated(part: bytes) -> bool:
    if b"<!ENTITY" in part:
        raise InputError("XML entities are past the limit of 0", "Save the workbook again as xlsx.")
    return bool(_UNCALCULATED.search(part))


def _chosen(pages: dict[str, Any], sheet: str | None) -> list[str]:
    if sheet is not None:
        if named := [title for title in pages if title.casefold() == sheet.casefold()]:
            return named[:1]
        raise unknown("sheet", sheet, pages)
    used = [title for title, page in pages.items() if page.sheet_state == "visible" and any(_rows(page))]
    if len(used) > 1:
        used = [title for title in used if _is_table(pages[title])] or used
    if len(used) > 1:
        remedy = "Choose one with --sheet (the key sheet beside a model's file)."
        raise InputError(f"the workbook has several sheets: {', '.join(used)}", remedy)
    return used


def _is_table(page: Any) -> bool:
    """Unlike a sheet of notes, a table has two rows or more with several cells."""
    wide = (row for _, row in _rows(page) if len(row) - row.count("") > 1)
    return len(list(itertools.islice(wide, 2))) == 2


def _shown(cell: Any) -> Any:
    percent = type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
    return Percentage(cell.value) if percent else cell.value


def _rows(page: Any, formulas: Any = None, percent: bool = False) -> Iterator[tuple[int, list[Any]]]:
    """With `formulas`, one that has no saved result shows as its text, so that it cannot pass for empty.

    The formats of cells cost time, and are read only where a heading may say `percent`.
    """
    page.reset_dimensions()  # some programs record them wrongly
    rows = page.iter_rows(values_only=formulas is None and not percent)
    if formulas is not None:
        formulas.reset_dimensions()
        rows = (
            [
                _shown(x) if x.value is not None or x.data_type != "n" else y
                for x, y in zip(*pair, strict=True)
            ]
            for pair in zip(rows, formulas.iter_rows(values_only=True), strict=True)
        )
    elif percent:
        rows = (list(map(_shown, row)) for row in rows)
    count = 0
    for line, row in enumerate(rows, 1):
        limits.check(line, limits.WORKBOOK_ROWS, "rows")
        limits.check(count := count + len(row), limits.TABLE_CELLS, "cells or more")
        values = list(map(trimmed, row))
        if values.count("") < len(values):
            yield line, values
