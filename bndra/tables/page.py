"""What the reader of each file format gives: pages of rows."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from bndra.errors import InputError, unknown
from bndra.support import limits
from bndra.tables.cells import trimmed

Row = tuple[int, list[Any]]
"""A line's number and its cells; an empty cell is ''."""


@dataclass(eq=False)
class Page:
    """A sheet of a workbook. Its `cells` give the rows anew at each call, and may note `spans` as they go.

    A span is a merged cell: by its first line, its column and its last line.
    """

    title: str
    cells: Callable[[Page], Iterable[tuple[int, Sequence[Any]]]]
    visible: bool = True
    spans: dict[int, dict[int, int]] = field(default_factory=dict)
    hidden_lines: set[int] = field(default_factory=set)
    copies: set[tuple[int, int]] = field(default_factory=set)  # the line and column of each cell filled in

    def merge(self, line: int, column: int, last: int) -> None:
        if last > line:
            self.spans.setdefault(line, {})[column] = last

    def rows(self) -> Iterator[Row]:
        """The rows that are not empty. A merged cell stands in each that it covers."""
        count, above = 0, dict[int, tuple[int, Any]]()
        for line, row in self.cells(self):
            limits.check(line, limits.WORKBOOK_ROWS, "rows")
            limits.check(count := count + len(row) + len(above), limits.TABLE_CELLS, "cells or more")
            values = list(map(trimmed, row))
            if values.count("") == len(values):
                continue
            above = {column: span for column, span in above.items() if span[0] >= line} if above else above
            for column, (_, value) in above.items():
                values += [""] * (column + 1 - len(values))
                values[column] = value
                self.copies.add((line, column))
            for column, last in self.spans.get(line, {}).items():
                if column < len(values):
                    above[column] = last, values[column]
            yield line, values


def chosen(pages: Sequence[Page], sheet: str | None) -> Page:
    """The sheet that is named, or else the only one with a table."""
    if sheet is not None:
        for page in pages:
            if page.title.strip().casefold() == sheet.strip().casefold():
                return page
        raise unknown("sheet", sheet, [page.title for page in pages])
    used = [page for page in pages if page.visible and any(page.rows())]
    if len(used) > 1:
        used = list(filter(_is_table, used)) or used
    if len(used) > 1:
        remedy = "Choose one with --sheet (the key sheet beside a model's file)."
        raise InputError(f"the workbook has several sheets: {', '.join(x.title for x in used[:20])}", remedy)
    if not used:
        raise InputError("the table is empty")
    return used[0]


def _is_table(page: Page) -> bool:
    """Unlike a sheet of notes, a table has two rows or more with several cells."""
    wide = (row for _, row in page.rows() if len(row) - row.count("") > 1)
    return len(list(itertools.islice(wide, 2))) == 2
