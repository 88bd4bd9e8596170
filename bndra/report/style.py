"""The colours and the wording of numbers that diagrams, plots and pages share."""

from __future__ import annotations

import math
import re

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
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def moment(time: float, unit: str) -> str:
    return f"{time:.10g} {unit}"
