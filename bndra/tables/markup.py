"""Tables in markup: OpenDocument, and the web pages and XML that systems export under the name .xls."""

from __future__ import annotations

import email
import email.policy
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from lxml import etree

from bndra.errors import InputError
from bndra.support import limits
from bndra.support.units import Percentage
from bndra.tables.cells import hours
from bndra.tables.page import Page

_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text")
)
_EXCEL = "{urn:schemas-microsoft-com:office:spreadsheet}"
Cells = Iterator[tuple[int, Sequence[Any]]]


def xml_pages(data: bytes) -> list[Page]:
    """The sheets of OpenDocument, or of Excel's XML Spreadsheet 2003."""
    _check_size(data.count(b"<") - data.count(b"</"))
    root = etree.fromstring(data, etree.XMLParser(resolve_entities=False, no_network=True))
    if root.getroottree().docinfo.internalDTD is not None:
        raise InputError("XML entities are past the limit of 0", "Save the workbook again.")
    hiding = (
        "//*[local-name()='table-properties'][@*[local-name()='display']='false']/../@*[local-name()='name']"
    )
    styles: Any = root.xpath(hiding)
    pages = [
        Page(x.get(f"{_TABLE}name", ""), partial(_ods_cells, x), x.get(f"{_TABLE}style-name") not in styles)
        for x in root.iter(f"{_TABLE}table")
    ]
    return pages + [
        Page(x.get(f"{_EXCEL}Name", ""), partial(_excel_cells, x)) for x in root.iter(f"{_EXCEL}Worksheet")
    ]


def _check_size(elements: int) -> None:
    limits.check(elements, limits.MARKUP_ELEMENTS, "elements")


def _count(element: Any, attribute: str, usual: int = 1) -> int:
    written = element.get(attribute, "")
    return max(int(written), usual) if written.isdecimal() else usual


def _put(row: list[Any], column: int, value: Any, repeats: int = 1) -> None:
    """Empty cells cost nothing until a later one is filled: a sheet may end in a billion of them."""
    if value != "":
        limits.check(column + repeats, limits.WORKBOOK_COLUMNS, "columns")
        row += [""] * (column - len(row)) + [value] * repeats


def _ods_cells(table: Any, page: Page) -> Cells:
    line = 1
    for element in table.iter(f"{_TABLE}table-row"):
        row, column = list[Any](), 0
        for cell in element:
            repeats = _count(cell, f"{_TABLE}number-columns-repeated")
            if cell.tag == f"{_TABLE}table-cell":
                _put(row, column, _ods_value(cell), repeats)
                page.merge(line, column, line + _count(cell, f"{_TABLE}number-rows-spanned") - 1)
            column += repeats
        end = line + _count(element, f"{_TABLE}number-rows-repeated")
        if row:
            limits.check(end - 1, limits.WORKBOOK_ROWS, "rows")
            limits.check((end - line) * len(row), limits.TABLE_CELLS, "cells or more")
            if element.get(f"{_TABLE}visibility", "visible") != "visible":
                page.hidden_lines.update(range(line, end))
            yield from ((number, row) for number in range(line, end))
        line = end


def _ods_value(cell: Any) -> Any:
    kind, formula = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_TABLE}formula")
    if kind in (None, "string") or formula:
        for space in cell.iter(f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
            space.text = " "
        shown = "\n".join("".join(x.itertext()) for x in cell.iterchildren(f"{_TEXT}p"))
        if kind in (None, "string") or re.match(r"#[A-Z]|Err:", shown):  # an error is saved as the number 0
            return shown or cell.get(f"{_OFFICE}string-value") or ("" if kind or len(cell) else formula or "")
    if kind == "date":
        return datetime.fromisoformat(cell.get(f"{_OFFICE}date-value"))
    if kind == "time":
        span = hours(written := cell.get(f"{_OFFICE}time-value"))
        return written if span is None else timedelta(hours=span)
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    return (Percentage if kind == "percentage" else float)(cell.get(f"{_OFFICE}value"))


def _excel_cells(sheet: Any, page: Page) -> Cells:
    line = 0
    for element in sheet.iter(f"{_EXCEL}Row"):
        line, row, column = _count(element, f"{_EXCEL}Index", line + 1), list[Any](), 0
        for cell in element.iterchildren(f"{_EXCEL}Cell"):
            column = _count(cell, f"{_EXCEL}Index", column + 1)
            _put(row, column - 1, _excel_value(cell))
            page.merge(line, column - 1, line + _count(cell, f"{_EXCEL}MergeDown", 0))
            column += _count(cell, f"{_EXCEL}MergeAcross", 0)
        if element.get(f"{_EXCEL}Hidden") == "1":
            page.hidden_lines.add(line)
        yield line, row
        line += _count(element, f"{_EXCEL}Span", 0)


def _excel_value(cell: Any) -> Any:
    if (data := cell.find(f"{_EXCEL}Data")) is None:
        return cell.get(f"{_EXCEL}Formula", "")
    kind, written = data.get(f"{_EXCEL}Type"), "".join(data.itertext())
    if kind == "DateTime" and written:
        moment = datetime.fromisoformat(written)
        return moment.time() if moment.year < 1900 else moment
    return float(written) if kind == "Number" and written else written


def archived_html(data: bytes) -> str:
    """The pages in a web archive (MHTML)."""
    parts: Any = email.message_from_bytes(data, policy=email.policy.default).walk()
    return "".join(part.get_content() for part in parts if part.get_content_type() == "text/html")


def html_pages(text: str) -> list[Page]:
    """The innermost tables, numbered from 1. Those that begin alike are the printed pages of one."""
    _check_size(text.count("<") - text.count("</"))
    parser = etree.HTMLParser(encoding="utf-8", no_network=True)
    root = etree.fromstring(text.encode(errors="replace"), parser)
    for fault in parser.error_log.filter_from_fatals():
        raise InputError(f"the page cannot be read whole: {fault.message.strip()}", line=fault.line)
    for gap in root.iter("br", "p", "div"):
        gap.tail = f" {gap.tail or ''}"
    alike: dict[str, list[Any]] = {}
    for table in root.iter("table"):
        if table.find(".//table") is None and (rows := list(table.iter("tr"))):
            alike.setdefault(_words(rows[0]), []).extend(rows)
    return [Page(str(number), partial(_html_cells, rows)) for number, rows in enumerate(alike.values(), 1)]


def _words(element: Any) -> str:
    return " ".join(("".join(element.itertext()) if len(element) else element.text or "").split())


def _html_cells(rows: list[Any], page: Page) -> Cells:
    covered: dict[int, tuple[int, int]] = {}  # by a cell from above: its last line, and its width
    for line, element in enumerate(rows, 1):
        row, column = list[Any](), 0
        for cell in element.iterchildren("td", "th"):
            while column in covered and covered[column][0] >= line:
                column += covered[column][1]
            exact = cell.get("x:num")  # Excel's: the digits that the page does not show
            value = _words(cell)
            _put(row, column, float(exact) if exact and not re.search(r"[/:%]|.-|\..*\.", value) else value)
            last, width = line + _count(cell, "rowspan") - 1, _count(cell, "colspan")
            if last > line:
                covered[column] = last, width
                page.merge(line, column, last)
            limits.check(column := column + width, limits.WORKBOOK_COLUMNS, "columns")
        yield line, row
