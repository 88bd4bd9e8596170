"""The sheets of Excel's workbooks, xlsx and xls. A formula counts as its saved result."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import partial
from typing import Any

from bndra.errors import InputError
from bndra.support import limits
from bndra.support.units import Percentage
from bndra.tables.page import Page

_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>|</c>)")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})""")
_HIDDEN = re.compile(rb'row r="(\d{1,7})"[^<>]{0,300} hidden="(?:1|true)"')


def xlsx_pages(data: bytes, archive: zipfile.ZipFile) -> list[Page]:
    import openpyxl
    from openpyxl.utils import column_index_from_string

    uncalculated = percent = False
    for name in archive.namelist():
        part = archive.read(name) if name.endswith((".xml", ".rels")) else b""
        if b"<!ENTITY" in part:
            raise InputError("XML entities are past the limit of 0", "Save the workbook again as xlsx.")
        uncalculated, percent = uncalculated or bool(_UNCALCULATED.search(part)), percent or b"%" in part
    book: Any = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if uncalculated else None
    pages = []
    for sheet in book.worksheets:
        cells = partial(_xlsx_cells, sheet, formulas and formulas[sheet.title], percent)
        pages.append(page := Page(sheet.title, cells, sheet.sheet_state == "visible"))
        part = archive.read(sheet._worksheet_path)  # openpyxl tells of neither unless it loads every cell
        page.hidden_lines = set(map(int, _HIDDEN.findall(part)))
        for letters, first, last in _MERGED.findall(part):
            page.merge(int(first), column_index_from_string(letters.decode()) - 1, int(last))
    return pages


def _xlsx_cells(sheet: Any, formulas: Any, percent: bool, _: Page) -> Iterator[tuple[int, Sequence[Any]]]:
    """With `formulas`, one that has no saved result shows as its text, so that it cannot pass for empty.

    The formats of cells cost time, and are read only where a heading may say `percent`.
    """
    sheet.reset_dimensions()  # some programs record them wrongly
    rows = sheet.iter_rows(values_only=formulas is None and not percent)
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
    return enumerate(rows, 1)


def _shown(cell: Any) -> Any:
    percent = type(cell.value) in (int, float) and "%" in _codes(cell.number_format)
    return Percentage(cell.value) if percent else cell.value


def _codes(number_format: str) -> str:
    """A cell's format without its literal text."""
    return re.sub(r'"[^"]*"|\\.', "", number_format).lower()


def xls_pages(data: bytes) -> list[Page]:
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in data:
        raise InputError("the workbook is locked with a password", "Save it without one.")
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, on_demand=True, logfile=io.StringIO()
    )
    pages, count = [], 0
    for sheet in book:
        limits.check(
            count := count + sum(map(len, map(sheet.row_types, range(sheet.nrows)))),
            limits.TABLE_CELLS,
            "cells or more",
        )
        pages.append(page := Page(sheet.name, partial(_xls_cells, sheet), not sheet.visibility))
        page.hidden_lines = {row + 1 for row, info in sheet.rowinfo_map.items() if info.hidden}
        for first, end, column, _ in sheet.merged_cells:
            page.merge(first + 1, column, end)
    return pages


def _xls_cells(sheet: Any, _: Page) -> Iterator[tuple[int, Sequence[Any]]]:
    import xlrd

    book = sheet.book
    formats = [
        _codes(getattr(book.format_map.get(x.format_key), "format_str", "") or "") for x in book.xf_list
    ]

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            if cell.value < 1 or "[h" in formats[cell.xf_index]:
                return timedelta(days=cell.value)
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and "%" in formats[cell.xf_index]:
            return Percentage(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR!")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    return enumerate((list(map(value, row)) for row in sheet.get_rows()), 1)
