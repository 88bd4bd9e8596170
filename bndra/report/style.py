"""The colours and the one style of number that diagrams, plots and pages share.

A result has three significant figures, and a power of ten below 0.01: 0.0274, 3.10e-4, 12,400.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Self

from bndra.support import units

INK, MUTED, RULE, PAPER, PANEL = "#1c2733", "#5b6875", "#c5ced6", "#ffffff", "#f3f6f9"
BLUE, RED, AMBER = "#1f5fa8", "#b8382c", "#b36b00"
PALE_BLUE, PALE_RED, PALE_AMBER = "#e2edf9", "#fbe5e1", "#ffefc7"
SERIES = (BLUE, "#d55e00", "#00875f", "#a8559b", "#c99700", "#3ba3d0", "#6b4f3a", "#555555")


def legible(text: object) -> str:
    """Text with the characters that XML forbids, or that nobody can see, spelt out."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", lambda x: ascii(x[0])[1:-1], str(text))


def shortened(text: object, length: int = 40) -> str:
    """At most so many characters. Both ends are kept, since names often differ only at the end."""
    whole = legible(text)
    return whole if len(whole) <= length else f"{whole[: length // 2]}…{whole[-((length - 1) // 2) :]}"


def number(value: float, digits: int = 3) -> str:
    """So many significant figures; but a probability just short of 1 is never shown as 1."""
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else "∞" if value > 0 else "-∞"
    if 1e-13 < 1 - value < 10.0**-digits:
        return f"{value:.{math.ceil(-math.log10(1 - value)) + 1}f}" if 1 - value > 1e-6 else "≈1"
    if value and not 0.01 <= abs(float(f"{value:.{digits}g}")) < 1e7:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    if abs(rounded := float(f"{value:.{digits}g}")) >= 10**digits:
        return f"{rounded:,.0f}" if abs(rounded) >= 1e4 else f"{rounded:.0f}"
    return f"{value:.{digits}g}"


def written(value: float) -> str:
    """An input, with all its figures, in the notation of `number`."""
    if value and math.isfinite(value) and not 0.01 <= abs(value) < 1e7:
        mantissa, exponent = f"{value:.9e}".split("e")
        return f"{float(mantissa):.10g}e{int(exponent)}"
    return f"{value:,.10g}" if abs(value) >= 1e4 else f"{value:.10g}"


class Measure(str):
    """A number with its unit. A page shows the text, and a workbook keeps the number."""

    value: float
    unit: str

    def __new__(cls, value: float, unit: str, digits: Callable[[float], str] = number) -> Self:
        measure = super().__new__(cls, f"{digits(value)} {unit}".rstrip())
        measure.value, measure.unit = value, unit
        return measure


def year(unit: str) -> float | None:
    """A year in a unit, if that is one of time."""
    return 8760 / units.HOURS[unit] if unit in units.HOURS else None


def moment(time: float, unit: str) -> Measure:
    """A time that was asked or given, exactly: in years if it is a round number of them."""
    years = time / (year(unit) or math.inf)
    whole = 1 <= years < math.inf and math.isclose(years, round(years, 2), rel_tol=1e-12)
    return Measure(years, "yr", written) if whole else Measure(time, unit, written)


def duration(time: float, unit: str) -> Measure:
    """A time that was worked out, such as an MTBF: in years from one year on."""
    years = time / (year(unit) or math.inf)
    return Measure(years, "yr") if years >= 1 else Measure(time, unit)


def frequency(rate: float, unit: str) -> Measure:
    """A frequency per `unit`, shown per year if that is a unit of time."""
    return Measure(rate * (year(unit) or 1), "/yr" if year(unit) else f"/{unit}")


def sentence(words: str) -> str:
    return f"{words[:1].upper()}{words[1:].removesuffix('.')}."
