"""The rows of a table in text: CSV and its kin, and lists with ruled or aligned columns."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator
from typing import Any

from bndra.errors import InputError
from bndra.support import limits
from bndra.tables.layout import HEAD, find_header, is_note, is_value
from bndra.tables.page import Row

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_END = "\0"  # marks the end of the text, which an open quotation mark would swallow
_STROKES = ("---", "===", "___", "\u2500", "\u2501", "\u2550")
_RULE = re.compile(rf"^(?=.*(?:{'|'.join(_STROKES)}))[-=_+|:;, \t\u2500-\u257f]+$", re.MULTILINE)
_UNDERLINES = re.compile(r"^ *[-=]{2,}(?: +[-=]+)+ *$", re.MULTILINE)


def prepared(text: str, header: bool) -> tuple[str, str]:
    """The text without its rules and other dress, line for line, and its separator."""
    text = text.replace("\f", "")
    text = re.sub(r"^```\w* *$", "", text, flags=re.MULTILINE) if "```" in text else text  # Markdown's fence
    hint = re.match(r'"?sep=([^\w"])"?[,;\t]*(?=\n)', text, re.IGNORECASE)  # Excel's own convention
    text = text[hint.end() :] if hint else text
    if '="' in text:  # so that Excel keeps the zeros of ="0101"
        text = re.sub(r'(?<![^\n,;\t|])=(?="[^"\n]*"(?![^\n,;\t|]))', "", text)
    underlines = None
    if any(stroke in text for stroke in _STROKES):
        underlines = _UNDERLINES.search(text[: 1 << 16])
        text = re.sub("[\u2502\u2503\u2551]", "|", _RULE.sub("", text))
    separator = hint[1] if hint else _separator(text, header)
    limits.check(text.count(separator or " ") + text.count("\n"), limits.TABLE_CELLS, "cells")
    if underlines and (
        separator is None
        or separator not in text.split("\n", HEAD)[_line_above(underlines)]
        or separator == " "
    ):
        return _cut(text, [found.start() for found in re.finditer("[-=]+", underlines[0])]), "\t"
    if separator in (None, " ") and (aligned := _aligned(text)):
        return aligned, "\t"
    return text, separator or "\t"


def _line_above(found: re.Match[str]) -> int:
    return min(max(found.string.count("\n", 0, found.start()) - 1, 0), HEAD)


def _cut(text: str, starts: list[int]) -> str:
    """Tabs between columns that start at these places. A line with a word across one of them stays whole."""
    limits.check(len(starts) * text.count("\n"), limits.TABLE_CELLS, "cells")
    spans = list(zip([0, *starts[1:]], [*starts[1:], None], strict=True))
    return "\n".join(
        line
        if is_note(line.strip()) or any(line[x - 1 : x].strip() for x in starts[1:])
        else "\t".join(line[start:end] for start, end in spans)
        for line in text.split("\n")
    )


def _aligned(text: str) -> str | None:
    """Tabs for the wide gaps of a list whose cells hold single spaces, if no row lacks a cell."""
    gap = re.compile("(?<=[^ \n]) {2,}+(?=[^\n])")
    lines = [
        x for x in gap.sub("\t", text[: 1 << 16]).split("\n")[:HEAD] if "\t" in x and not is_note(x.strip())
    ]
    widths = {line.count("\t") for line in lines[1:-1] or lines}
    spaced = any(" " in line.strip() for line in lines)
    return (
        gap.sub("\t", text) if len(lines) > 1 and len(widths) == 1 and spaced and "\t" not in text else None
    )


def text_rows(text: str, separator: str) -> Iterator[Row]:
    lines = (found[0] for found in re.finditer(".*\n|.+", text))
    quoting: Any = (
        csv.QUOTE_NONE
        if separator == "|" and re.search(r'^\|[^"]', text[:4096], re.MULTILINE)
        else csv.QUOTE_MINIMAL
    )
    ended = itertools.chain(lines, ["\n", _END])
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, quoting=quoting)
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


def _separator(text: str, header: bool) -> str | None:
    """The one that gives the most rows the width of the header."""

    def fit(separator: str) -> float:
        try:
            rows = [row for _, row in itertools.islice(text_rows(text[: 1 << 20], separator), HEAD)]
        except InputError:
            return 0.01
        start = find_header(rows) if header and rows else 0
        if not rows or len(rows[start]) < 2 or (header and all(map(is_value, rows[start]))):
            return 0
        body = [row for row in rows[start:] if not is_note(" ".join(row))] or rows
        even = sum(len(row) == len(rows[start]) for row in body)
        if separator == " ":
            return 0.001 * (even > 0.9 * len(body) and any(map(is_value, body[-1])))
        return (
            even / len(rows)
            if even > 1 or len(body) < 2 or any(len(x) > 1 for x in body[1:]) or not start
            else 0
        )

    fits = {separator: fit(separator) for separator in SEPARATORS}
    return max(fits, key=fits.__getitem__) if any(fits.values()) else None


def split_evenly(text: str, separator: str, line: int, width: int) -> tuple[list[int], list[Any]] | None:
    """The lines after `line` and their cells in one list, if there are no quotes and every row is full.

    This is many times faster than `text_rows`.
    """
    if '"' in text or separator == " ":
        return None
    rows = text.rstrip("\n").split("\n")[line:]
    if set(map(str.count, rows, itertools.repeat(separator))) != {width - 1}:
        return None
    joined = separator.join(rows)
    flat = joined.split(separator)
    if not joined.isascii() or any(
        space in joined for space in " \t\v\x1c\x1d\x1e\x1f" if space != separator
    ):
        flat = list(map(str.strip, flat))
    if "" in flat[::width] and not all(map(any, zip(*[iter(flat)] * width, strict=True))):
        return None
    return list(range(line + 1, line + 1 + len(rows))), flat
