"""Results on standard output, and all else on standard error."""

from __future__ import annotations

import csv
import io
import json
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import Any

from bndra.support.results import Result, Row
from bndra.support.version import FORMAT_VERSION


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that a name cannot drive the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], text)


def show_warnings(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"warning: {printable(message)}", file=sys.stderr)


def show(result: Result, form: Format) -> None:
    show_warnings(result.warnings)
    rows = result.rows()
    if form is Format.json:
        record = {"engine": result.engine, "seed": result.seed, "warnings": result.warnings}
        print(json.dumps(_json({"bndra": FORMAT_VERSION, **record, **result.summary(), "results": rows})))
    elif form is Format.csv:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # whatever the code page
        writer = csv.DictWriter(sys.stdout, _columns(rows), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)
    else:
        print(table(rows))
        for key, value in result.summary().items():
            print(f"{key.replace('_', ' ')}: {_text(value)}")


def show_tables(tables: Mapping[str, Sequence[Row]], remarks: Iterable[str]) -> None:
    """Tables under their titles, to four figures, and then some remarks with a sentence to a line."""
    for title, rows in tables.items():
        short = [
            {key: float(f"{x:.4g}") if isinstance(x, float) else x for key, x in row.items()} for row in rows
        ]
        print(f"{printable(title)}\n{table(short)}\n")
    for remark in remarks:
        print(printable(remark).replace(". ", ".\n"))


def table(rows: Sequence[Row]) -> str:
    """Aligned columns that are never cut or wrapped; numbers stand to the right."""
    from rich.cells import cell_len

    columns = []
    for key in _columns(rows):
        values = [row.get(key) for row in rows]
        if any(value is not None for value in values):
            cells = [printable(key), *map(_text, values)]
            width, left = max(map(cell_len, cells)), any(isinstance(value, str) for value in values)
            cells.insert(1, "-" * width)
            gaps = [" " * (width - cell_len(cell)) for cell in cells]
            columns.append(
                [cell + gap if left else gap + cell for cell, gap in zip(cells, gaps, strict=True)]
            )
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _text(value: object) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else printable(str(value))


def _inert(value: object) -> object:
    """A spreadsheet would run text that begins like a formula, and a terminal its control characters."""
    value = printable(value) if isinstance(value, str) and sys.stdout.isatty() else value
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def _json(value: Any) -> Any:
    """JSON has no infinity, so it goes as text; what is undefined goes as null."""
    if isinstance(value, dict):
        return {key: _json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
