"""Numbers as analysts write them: with a unit, as a distribution, or as a parameter's name."""

from __future__ import annotations

import difflib
import math
import numbers
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import TypeAlias

from bndra import distributions
from bndra.distributions import Distribution
from bndra.errors import InputError, unknown
from bndra.support.expressions import Expression, Parameter

Amount: TypeAlias = float | str | Distribution | Expression
"""As written: `1e-5`, `"24 h"`, `"gamma(0.9, 50) /yr"`, `"pump_rate"`, or the like as an object."""

Definition: TypeAlias = float | Distribution | Expression
"""As read, in the model's unit of time."""

_SPELLINGS = {
    1 / 3600: "s sec secs second seconds",
    1 / 60: "min mins minute minutes",
    1.0: "h hr hrs hour hours",
    24.0: "d day days",
    168.0: "wk wks week weeks",
    730.0: "month mo mos months",
    8760.0: "yr y yrs year years",
}
HOURS = {word: hours for hours, words in _SPELLINGS.items() for word in words.split()}

_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"  # possessive, or a long one would take hours
_QUANTITY = re.compile(rf"(?:({_NUMBER})|(\w++)\s*+\(([^()]*+)\))\s*+(%?)\s*+(/|per\b|)\s*+([^\W\d]\w*)?")
_NAME = re.compile(r"[^\W\d][\w.\-]*")
_TYPOGRAPHY = str.maketrans(
    "\u2212\u2013\u2010\u2011\u00a0\u2009\u202f\u00d7\u00b7\u22c5\uff05", "----   xxx%"
)
_RAISED = "\u207b\u207a\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"
_POWER = re.compile(r"(?:(?<=\d) ?[x*] ?10(?:\^|(?=-))|(?<![\d.,])(?P<alone>10)\^)(?=[-+]?\d)")


class Percentage(float):
    """A number that is shown in per cent: 0.25 for 25 %."""


def plain_number(text: str) -> str:
    """A number that is typeset, with a true minus or a power of ten, as it is typed: 1.5e-6."""
    if not text.isascii():
        lowered = str.maketrans(_RAISED, "-+0123456789")
        text = re.sub(f"[{_RAISED}]+", lambda x: f"^{x[0].translate(lowered)}", text.translate(_TYPOGRAPHY))
    return _POWER.sub(lambda found: "1e" if found["alone"] else "e", text) if "10" in text else text


@dataclass(frozen=True)
class Kind:
    """What a number stands for: its range, and the power of time in its unit."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    time_power: int | None = 0
    above_low: bool = False
    whole: bool = False

    def check(self, value: float) -> None:
        within = math.isfinite(value) and self.low <= value <= self.high
        if not within or (self.above_low and value == self.low) or (self.whole and value % 1):
            raise InputError(f"{value:g} is out of range", f"Give {self.name}.")


ANY = Kind("a finite number", time_power=None)
NUMBER = Kind("a finite number")
PROBABILITY = Kind("a probability from 0 to 1", 0, 1)
FACTOR = Kind("a number of 0 or more", 0)
POSITIVE = Kind("a number above 0", 0, above_low=True)
CREW = Kind("a whole number from 1 to 1000", 1, 1000, whole=True)
STOCK = Kind("a whole number from 0 to 1000", 0, 1000, whole=True)
RATE = Kind("a rate of 0 or more", 0, time_power=-1)
TIME = Kind("a time of 0 or more", 0, time_power=1)
PERIOD = Kind("a time above 0", 0, time_power=1, above_low=True)


def split(amount: object) -> tuple[Definition, str, int]:
    """An amount's magnitude, its unit, and the power of time in that unit (0 without one)."""
    if isinstance(amount, Distribution | Expression):
        return amount, "", 0
    if isinstance(amount, float | numbers.Real) and not isinstance(amount, bool):
        huge = isinstance(amount, int) and amount.bit_length() > 1000
        return math.inf if huge else float(amount), "", 0
    text = amount.strip() if isinstance(amount, str) else ""
    if _NAME.fullmatch(text):
        return Parameter(text), "", 0
    match = _QUANTITY.fullmatch(plain_number(text))
    if not match or (match[5] and not match[6]) or (match[4] and (match[2] or (match[6] and not match[5]))):
        remedy = "Write it like 1.5e-6, 24 h, 0.1 /yr or beta(1, 9)."
        raise InputError(f"{amount!r:.80} is not a number", remedy)
    number, family, arguments, percent, per, unit = match.groups(default="")
    if family and not all(re.fullmatch(_NUMBER, part.strip()) for part in arguments.split(",")):
        raise InputError(f"the arguments of {text} must be plain numbers", "A unit goes after the bracket.")
    magnitude = distributions.named(family, [*map(float, arguments.split(","))]) if family else float(number)
    if percent:
        magnitude = Percentage(Decimal(repr(magnitude)).scaleb(-2))
    return magnitude, unit, -1 if per or unit.upper() == "FIT" else 1 if unit else 0


def check(amount: object, kind: Kind) -> tuple[Definition, str, int]:
    """Split an amount, and refuse it if it is not of this kind."""
    magnitude, unit, power = split(amount)
    share = isinstance(amount, Percentage) or isinstance(magnitude, Percentage)
    if (power or share) and kind.time_power not in (power, None):
        raise InputError(f"the unit of '{amount}' does not fit here", f"Give {kind.name}.")
    if isinstance(magnitude, float):
        kind.check(magnitude := float(magnitude))
    return magnitude, unit, power


def convert(amount: object, kind: Kind, time_unit: str) -> Definition:
    """An amount in the model's unit of time."""
    if type(amount) is float and kind.low < amount < kind.high and not kind.whole:  # nearly every number
        return amount
    magnitude, unit, power = check(amount, kind)
    if not unit or unit in (time_unit, f"{time_unit}s"):
        return magnitude
    hours = 1e9 if unit.upper() == "FIT" else HOURS.get(unit.lower())
    if hours is None:
        raise unknown("unit", unit, ["h", "d", "wk", "month", "yr", "FIT"])
    if time_unit not in HOURS:
        meant = difflib.get_close_matches(time_unit.lower(), HOURS, n=1, cutoff=0.8)
        remedy = f"Did you mean the time_unit {meant[0]}?" if meant else f"Give it in {time_unit}."
        raise InputError(f"'{amount}' cannot be converted to {time_unit}", remedy)
    factor = hours / HOURS[time_unit] if power > 0 else HOURS[time_unit] / hours
    return magnitude.scaled(factor) if isinstance(magnitude, Distribution) else magnitude * factor


def fixed(amount: object, kind: Kind, time_unit: str) -> float:
    """Like `convert`, for a number that may not be uncertain."""
    value = convert(amount, kind, time_unit)
    if not isinstance(value, float):
        raise InputError(f"'{amount}' is not a fixed number", f"Give {kind.name}.")
    return value
