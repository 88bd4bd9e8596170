"""Numbers as spreadsheets write them, in any locale."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bndra.errors import InputError

_MISSING = {"", "-", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none"}
_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_SIGNS |= {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # full-width forms
_SHAPES = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+{group}\d{{3}}|\d+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?(?: ?%)?"
    )
    for mark, group in (".,", ",.")
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}(?: ?%)?")
_DATUM = re.compile(
    r"[-+]?[.,]?\d[\d.,eE+-]*+ ?/|[\d.,]++ (h|d|yr|FIT)$"  # with a unit
    r"|[a-z]++\([-+.\d]++(,|$)"  # a distribution, whole or cut at its comma
    r"|\([\d.,]++\)$|[\d.,]++-$|#[A-Z/0]++[!?]$"  # an accountant's minus, a spreadsheet's error
)
_WITH_UNIT = re.compile(r"([-+]?[\d.,][\d.,' ]*(?:[eE][-+]?\d+)?)\s*(/?\s*[^\W\d_]+)")


class Percentage(float):
    """A number that a workbook shows in per cent: 0.25 for 25 %."""


class BadCell(Exception):
    """What is wrong in a row of a column. The table knows the file, the line and the heading."""

    def __init__(self, row: int, cause: str, remedy: str = "") -> None:
        super().__init__(cause)
        self.row, self.cause, self.remedy = row, cause, remedy


@contextmanager
def at(row: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise BadCell(row, error.cause, error.remedy) from None


def trimmed(value: Any) -> Any:
    if isinstance(value, timedelta):
        return f"{value.total_seconds() / 3600:.16e} h"
    return "" if value is None else value.strip() if isinstance(value, str) else value


def text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        return "" if math.isnan(cell) else str(float(cell)).removesuffix(".0")
    return str(cell)


def is_empty(cell: Any) -> bool:
    return cell.lower() in _MISSING if isinstance(cell, str) else isinstance(cell, float) and math.isnan(cell)


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return any(shape.fullmatch(_plain_signs(cell)) for shape in _SHAPES.values())
    return isinstance(cell, Real | Decimal) and not isinstance(cell, bool)


def is_datum(cell: Any) -> bool:
    """Whether a cell that is no plain number still belongs under a heading: `8 h`, `beta(1`, `#DIV/0!`."""
    return bool(_DATUM.match(text(cell))) or text(cell).lower() in ("nan", "n/a", "inf", "infinity")


def all_numeric(column: Iterable[Any]) -> bool:
    return all(is_empty(cell) or is_number(cell) for cell in column)


def shown_mark(column: Iterable[Any]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in column:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            number = _without_unit(_plain_signs(cell))[0]
            marks = [mark for mark, shape in _SHAPES.items() if shape.fullmatch(number)]
            if len(marks) == 1:
                return marks[0]
    return None


def numbers(column: NDArray[Any], find_mark: Callable[[], str | None], doubt: bool) -> NDArray[np.float64]:
    """With `doubt`, the file is of a kind in which 1.234 may be a thousand and more."""
    if column.dtype.kind in "fiu":
        return column.astype(float)
    cells = column.tolist()
    with suppress(TypeError, ValueError):  # most columns hold nothing but plain numbers
        joined = "".join(cells)
        if not joined.encode().translate(None, b"0123456789eE+-.,"):
            marks = {mark for mark in ".," if mark in joined}
            if marks and marks != {find_mark() or ("" if doubt else ".")}:
                raise ValueError
            plain = "\n".join(cells).replace(",", ".").split("\n") if "," in marks else cells
            plain = [cell or "nan" for cell in plain] if "" in plain else plain
            return np.fromiter(map(float, plain), float, len(cells))
    mark = find_mark() if any(isinstance(cell, str) for cell in cells) else None
    return np.array([_number(row, cell, mark, doubt) for row, cell in enumerate(cells)], float)


def amounts(
    column: NDArray[Any], find_mark: Callable[[], str | None], doubt: bool, usual: str
) -> list[float | str | None]:
    """The `usual` unit serves for the numbers and distributions that have none."""
    mark = find_mark()

    def amount(row: int, cell: Any) -> float | str | None:
        if is_empty(cell):
            return None
        if is_number(cell):
            value = _number(row, cell, mark, doubt)
            if usual == "%":
                shown = isinstance(cell, Percentage) or _plain_signs(text(cell)).endswith("%")
                return value if shown else value / 100
            return f"{value!r} {usual}" if usual else value
        number, unit = _without_unit(_plain_signs(text(cell)))
        if unit:
            return f"{_number(row, number, mark, doubt)!r} {unit}"
        return f"{number} {usual}" if usual and number.endswith(")") else number

    return [amount(row, cell) for row, cell in enumerate(column.tolist())]


def _plain_signs(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_SIGNS)


def _without_unit(cell: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(cell) if len(cell) < 100 else None
    return (found[1].strip(), found[2]) if found else (cell, "")


def _number(row: int, cell: Any, mark: str | None, doubt: bool) -> float:
    if type(cell) is float:
        return cell
    if is_empty(cell):
        return math.nan
    if not isinstance(cell, str) and is_number(cell):
        return float(cell) if abs(cell) < 1e308 else math.inf
    written = _plain_signs(text(cell))
    if mark is None and _EITHER.fullmatch(written) and (doubt or "," in written):
        small, large = written.replace(",", "."), re.sub("[.,]", "", written)
        raise BadCell(
            row,
            f"'{cell}' is ambiguous: it may have a decimal mark ({small}) or a thousands separator ({large})",
            "Give the decimal mark: --decimal , or --decimal . (the key decimal beside a model's file).",
        )
    if not _SHAPES[mark or "."].fullmatch(written):
        if is_number(cell):
            raise BadCell(row, f"'{cell}' does not fit the decimal mark '{mark}'", "Use one mark throughout.")
        raise BadCell(row, f"'{text(cell):.60}' is not a number")
    digits = re.sub("[ '%.]" if mark == "," else "[ '%,]", "", written).replace(",", ".")
    if not written.endswith("%"):
        return float(digits)
    return float(digits) / 100 if "e" in digits.lower() else float(f"{digits}e-2")
