"""How each table was read."""

from __future__ import annotations

from collections.abc import Iterable

from bndra.report.page import Page, Points, Table
from bndra.tables.account import TableAccount

TITLE = "Tables read"


def tables_read(page: Page, tables: Iterable[TableAccount]) -> None:
    for table in tables:
        name = table.file.name if table.file else "A table"
        page.add(TITLE, Table.of(f"{name}: {table.layout}", table.rows(), most=len(table.columns)))
        if table.left_out:
            page.add(TITLE, Points([f"Left out of {name}, {omission}." for omission in table.omissions]))
