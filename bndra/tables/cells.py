"""Numbers as spreadsheets write them, in any locale."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bndra.errors import InputError
from bndra.support.units import Percentage, plain_number
from bndra.tables.headings import Measure, measure

_MISSING = {"", "-", "\u2013", "\u2014", "na", "n/a", "nan", "null", "none"}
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
    r"|\([\d.,]++\)$|[\d.,]++-$|#[A-Z/0]++[!?]$|#N/A$"  # an accountant's minus, a spreadsheet's error
    r"|\d++:\d\d"  # a time of day, or hours and minutes
)
_WITH_UNIT = re.compile(r"([-+]?[\d.,][\d.,' ]*(?:[eE][-+]?\d+)?)\s*((?:/|per )?\s*[^\W\d_]+)\.?")
_CLOCKED = re.compile(
    r"(?:(\d{1,9}) ?(?:days?,?|d) +)?(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?h(?:rs?)?)?"
)
_SPELT = re.compile(  # 2 d 4 h 30 min, and ISO 8601's P2DT4H30M
    r"P?(?:(\d{1,9}) ?d(?:ays?)?)?(?:T|,? ?)(?:(\d{1,9}) ?h(?:rs?|ours?)?)"
    r" ?(?:(\d{1,9}) ?m(?:ins?)?)? ?(?:(\d{1,9}(?:\.\d+)?) ?s)?",
    re.IGNORECASE,
)
_GUARDED = re.compile(r"""="([^"]*)"|'([-+=@\d][^']*)""")  # from a spreadsheet's urge to make a number of it
_ERROR = re.compile(r"#[A-Z/0]{3,}[!?]|#N/?[AVDB]|Err:\d+", re.IGNORECASE)
_STATUS = re.compile(
    r"[?*#-]{2,}|\?|(?:\[-?\d+\] ?)?<?[A-Za-z/_ .:-]{2,60}>?",
)
_STATUS_WORDS = re.compile(
    r"bad|timeout|timed out|fail|err|fault|invalid|"
    r"no ?(good )?(data|value|sample|result|reading|signal)|missing|"
    r"not ?(conn|avail|found|meas|rec)|unavail|undefined|unknown|range|"
    r"shut|\boff|created|configure|comm\b|disconn|"
    r"out of serv|overflow|stale|uncertain|questionable|suspect|calib|maint|n\.[ad]\.|"
    r"^<?(null|nil|nd|na)>?$|^[^a-z]+$|^\[",
    re.IGNORECASE,
)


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
    if isinstance(value, str):
        guarded = _GUARDED.fullmatch(value := value.strip()) if value.lstrip()[:1] in "='" else None
        return (guarded[1] or guarded[2] or "").strip() if guarded else value
    return "" if value is None else value.isoformat() if isinstance(value, time) else value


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


def is_error(cell: Any) -> bool:
    """Whether a cell holds what a spreadsheet shows for a formula that failed."""
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


def is_status(cell: Any) -> bool:
    """Whether a cell says why there is no reading, as a historian or a spreadsheet does: `I/O Timeout`."""
    return is_error(cell) or (
        isinstance(cell, str) and bool(_STATUS.fullmatch(cell) and _STATUS_WORDS.search(cell))
    )


def worded(column: NDArray[Any]) -> set[str]:
    """The cells that are text, but for numbers in digits and most dates."""
    found = column.tolist() if column.dtype == object else []
    try:
        if not "".join(found).encode(errors="replace").translate(None, b"0123456789eE+-.,:/ TZ"):
            return set()
    except TypeError:
        found = [cell for cell in found if isinstance(cell, str)]
    return {
        cell
        for cell in set(found)
        if cell.strip("0123456789eE+-.,:/ %TZ" if cell[:1].isdigit() else "0123456789eE+-.,")
    }


def hours(cell: str) -> float | None:
    """A duration in parts, such as `8760:00` or `2 d 4 h`."""
    found = _CLOCKED.fullmatch(cell) or _SPELT.fullmatch(cell)
    parts = [float(part.replace(",", ".")) for part in found.groups("0")] if found else ()
    return 24 * parts[0] + parts[1] + parts[2] / 60 + parts[3] / 3600 if parts else None


def doubtful_point(column: NDArray[Any]) -> tuple[int, bool] | None:
    """The first cell such as 12.290, if every point may group thousands; and whether others have no point."""
    first, bare = None, False
    for row, cell in enumerate(column if _may_hold(column, ".") else ()):
        if isinstance(cell, str) and "." in cell:
            if not _EITHER.fullmatch(cell):
                return None
            first = row if first is None else first
        elif isinstance(cell, str) and cell.isdigit():
            if len(cell) > 3:
                return None
            bare = bare or cell != "0"
    return None if first is None else (first, bare)


def all_numeric(column: Iterable[Any]) -> bool:
    return all(is_empty(cell) or is_number(cell) for cell in column)


def _may_hold(column: NDArray[Any], marks: str) -> bool:
    """A quick look, which spares most columns a look at each cell."""
    try:
        joined = "".join(column.tolist()) if column.dtype == object else ""
    except TypeError:
        return True
    return any(mark in joined for mark in marks)


def shown_mark(column: NDArray[Any]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in column if _may_hold(column[:1], ".,") or _may_hold(column, ".,") else ():
        if isinstance(cell, str) and ("." in cell or "," in cell):
            digits = _without_unit(_plain_signs(cell))[0]
            marks = [mark for mark, shape in _SHAPES.items() if shape.fullmatch(digits)]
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
    return np.array([number(row, cell, mark, doubt) for row, cell in enumerate(cells)], float)


def leniently(column: NDArray[Any]) -> NDArray[np.float64]:
    """Numbers, and NaN for whatever is none. For a look at a column, not for reading it."""
    mark, found = shown_mark(column), np.full(len(column), math.nan)
    try:
        found = numbers(column, lambda: mark or ".", False)
    except BadCell:
        for row, cell in enumerate(column.tolist()):
            with suppress(BadCell):
                found[row] = number(row, cell, mark or ".", False)
    return np.where(abs(found) < 1e200, found, math.nan)


def own_units(column: NDArray[Any]) -> set[str]:
    """The units that cells carry themselves."""
    written = (cell for cell in set(column.tolist()) if isinstance(cell, str) and not is_number(cell))
    return {_without_unit(_plain_signs(x))[1] or ("" if hours(x) is None else "h") for x in written} - {""}


def amounts(
    column: NDArray[Any], mark: str | None, doubt: bool, usual: Iterable[str]
) -> list[float | str | None]:
    """The `usual` unit of each row serves for the numbers and distributions that have none."""

    def amount(row: int, cell: Any, unit: str) -> float | str | None:
        if is_empty(cell):
            return None
        if is_error(cell):
            raise BadCell(row, f"'{cell}' is not a number", "Mend the formula, or empty the cell.")
        if is_number(cell):
            value = number(row, cell, mark, doubt)
        else:
            written, own = _without_unit(_plain_signs(text(cell)))
            if not own and (span := hours(written)) is not None:
                if written.count(":") == 1 and unit.lower().startswith(("min", "s")):
                    raise BadCell(row, f"'{written}' may be hours or minutes", "Write it like 0:12:30.")
                return f"{span!r} h"
            if not own:
                size, unit = measure(unit) or Measure(1, unit)
                if size != 1 and written.endswith(")"):
                    raise BadCell(
                        row, "a distribution cannot take a multiple of a unit", "Give it its own unit."
                    )
                return f"{written} {unit}" if unit and written.endswith(")") else written
            value, unit = number(row, written, mark, doubt), own
        if unit == "%":
            shown = isinstance(cell, Percentage) or _plain_signs(text(cell)).endswith("%")
            return value if shown else value / 100
        size, unit = measure(unit) or Measure(1, unit)
        return f"{value * size!r} {unit}" if unit else value

    return [amount(row, *pair) for row, pair in enumerate(zip(column.tolist(), usual, strict=False))]


def _plain_signs(cell: str) -> str:
    return plain_number(cell if cell.isascii() else cell.translate(_SIGNS))


def _without_unit(cell: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(cell) if len(cell) < 100 else None
    return (found[1].strip(), found[2]) if found else (cell, "")


def number(row: int, cell: Any, mark: str | None, doubt: bool) -> float:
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
