"""The base of everything that an analyst writes, and the types of its numbers.

Amounts stay as they were written. A converter reads them in the model's unit of time.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    StringConstraints,
    ValidationError,
)

from bndra.errors import InputError, suggest
from bndra.support import units
from bndra.support.units import Amount, Kind


class Spec(BaseModel):
    """A frozen, validated part of a model. Bad input raises `InputError` with the path to it."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        coerce_numbers_to_str=True,
        arbitrary_types_allowed=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    def __init__(self, /, **data: Any) -> None:
        try:
            super().__init__(**data)
        except ValidationError as error:
            raise self._translate(error) from None

    @classmethod
    def _translate(cls, error: ValidationError) -> InputError:
        # A misspelt key also makes a required one missing, and is the better clue.
        fault = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        path, inner = fault["loc"], fault.get("ctx", {}).get("error")
        if isinstance(inner, InputError):
            inner.path = (*path, *inner.path)
            return inner
        if fault["type"] == "extra_forbidden":
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            if ")" in str(path[-1]):  # YAML splits {rate: gamma(1, 2)} at the comma
                return InputError("a distribution is cut at its comma", "Put it in quotes.", path=path[:-1])
            if re.match(r"\d+([eE][-+]?\d+)?( |/|$)", str(path[-1])):  # and so {rate: 1,5}
                return InputError("a number is cut at its comma", "Write it like 1234.5.", path=path[:-1])
            return InputError("unknown key", suggest(str(path[-1]), keys), path=path)
        if fault["type"] == "missing":
            return InputError(f"the key '{path[-1]}' is missing", path=path[:-1])
        expected = _SHAPES.get(fault["type"]) or fault["msg"].removeprefix("Input ")
        return InputError(f"{expected}, not {fault['input']!r:.60}", path=path)


class Described(Spec):
    """A part of a model that has a name. What it says of itself changes no answer."""

    description: str = Field(default="", description="What it is, for tables, diagrams and reports.")
    source: str = Field(default="", description="Where its numbers come from, for reports.")

    def named_parts(self) -> Iterator[tuple[str, Described]]:
        """The named parts inside it, at any depth."""
        pending = list(vars(self).items())
        for name, value in pending:
            if isinstance(value, dict):
                pending += [(key, x) for key, x in value.items() if isinstance(x, dict | Spec)]
            elif isinstance(value, Spec):
                pending += [(key, x) for key, x in vars(value).items() if isinstance(x, dict | Spec)]
                if isinstance(value, Described):
                    yield getattr(value, "label", name) if name == "initiator" else name, value


_SHAPES = {
    "model_type": "should be a mapping of keys to values",
    "dict_type": "should be a mapping of keys to values",
    "tuple_type": "should be a list",
    "too_short": "should have more entries",
}


def amount(kind: Kind, *, fixed: bool = False) -> PlainValidator:
    """The validator of an amount of one kind; a fixed one is neither uncertain nor a parameter."""

    def validate(value: Any) -> Any:
        if type(value) is float and kind.low < value < kind.high and not kind.whole:
            return value
        magnitude = units.check(value, kind)[0]
        if fixed and not isinstance(magnitude, float):
            raise InputError(f"'{value}' is not a fixed number", f"Give {kind.name}.")
        return value if isinstance(value, str) else magnitude

    return PlainValidator(validate, json_schema_input_type=float | str)


def distinct(names: Iterable[object], *path: str | int) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{name!r} is given twice", path=path)


def state_name(value: Any) -> Any:
    """YAML reads the states true and false as switches."""
    return str(value).lower() if isinstance(value, bool) else value


def _listed(value: Any) -> Any:
    return (value,) if isinstance(value, str | int) else value


Name = Annotated[str, StringConstraints(min_length=1)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_listed, json_schema_input_type=str | list[str])]
Quantity = Annotated[Amount, amount(units.ANY)]
Number = Annotated[Amount, amount(units.NUMBER)]
Probability = Annotated[Amount, amount(units.PROBABILITY)]
Factor = Annotated[Amount, amount(units.FACTOR)]
Positive = Annotated[Amount, amount(units.POSITIVE)]
Rate = Annotated[Amount, amount(units.RATE)]
Duration = Annotated[Amount, amount(units.PERIOD)]
Time = Annotated[float | str, amount(units.TIME, fixed=True)]
Period = Annotated[float | str, amount(units.PERIOD, fixed=True)]
