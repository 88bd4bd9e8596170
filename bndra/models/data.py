"""Where a table comes from, and dates."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar, cast

from pydantic import Field, PlainValidator, StrictBool, model_validator
from pydantic.json_schema import SkipJsonSchema

from bndra.errors import InputError
from bndra.models.base import Name, Spec, amount
from bndra.support import units

if TYPE_CHECKING:
    from bndra.support.clock import Clock
    from bndra.tables.table import Sheet


T = TypeVar("T")
_time = amount(units.TIME, fixed=True).func


def _date(value: Any) -> str:
    from bndra.tables.dates import is_date

    if not is_date(value):
        raise InputError(f"{value!r:.60} is not a date", "Write it like 2026-04-03 or 2026-04-03 14:30.")
    return value.isoformat() if isinstance(value, date) else str(value)


def _moment(value: Any) -> Any:
    try:
        return _time(value)  # type: ignore[call-arg]
    except InputError:
        with suppress(InputError):
            return _date(value)
        raise


Date = Annotated[str, PlainValidator(_date, json_schema_input_type=str)]
Moment = Annotated[float | str, PlainValidator(_moment, json_schema_input_type=float | str)]
"""A time or a date."""


class Data(Spec):
    """A table: a path, or its `file` with the options that settle what the file leaves ambiguous.

    In Python it may also be a DataFrame or a mapping of columns.
    """

    file: Name | None = Field(None, description="CSV, TSV or xlsx, relative to the model file.")
    table: SkipJsonSchema[Any] = Field(None, repr=False)
    sheet: Name | None = Field(None, description="The sheet of a workbook that has several.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, which settles 1,234.")
    day_first: StrictBool | None = Field(None, description="Whether 03/04/2026 is 3 April.")
    encoding: Name | None = Field(None, description="Such as cp1250 or shift_jis.")
    origin: Name | None = Field(None, description="The date of time 0, or first for the earliest date.")

    def __init__(self, /, **data: Any) -> None:
        if isinstance(data.get("file"), os.PathLike):
            data["file"] = os.fspath(data["file"])
        if isinstance(data.get("origin"), date):
            data["origin"] = data["origin"].isoformat()
        super().__init__(**data)

    @classmethod
    def of(cls, source: Any, **options: Any) -> Data:
        """Whatever a `data` argument may be. Options that are not None are added."""
        given = {key: value for key, value in options.items() if value is not None}
        if isinstance(source, Data):
            return cls(**dict(source) | given) if given else source
        if isinstance(source, str | os.PathLike):
            return cls(file=source, **given)
        if _is_options(source):
            return cls(**{str(key): value for key, value in source.items()} | given)
        if not (hasattr(source, "columns") or isinstance(source, Mapping | list)):
            raise InputError(f"{source!r:.60} is not a table", "Give the path of a CSV, TSV or xlsx file.")
        return cls(table=source, **given)

    def path(self, folder: str | Path = ".") -> Path | None:
        """The file, if there is one. A path typed on Windows works anywhere."""
        return None if self.file is None else Path(folder, self.file.replace("\\", "/"))

    def read(self, folder: str | Path = ".", *, header: bool = True) -> Sheet:
        from bndra.tables.table import read_table

        return read_table(
            self.path(folder) or self.table,
            sheet=self.sheet,
            decimal=self.decimal,
            day_first=self.day_first,
            encoding=self.encoding,
            origin=self.origin,
            header=header,
        )

    def __str__(self) -> str:
        return self.file or "a table in memory"

    @model_validator(mode="wrap")
    @classmethod
    def _accept(cls, value: Any, handler: Callable[[Any], Self]) -> Self:
        data = handler(value if _is_options(value) else cls.of(value))
        if (data.file is None) == (data.table is None):
            raise InputError("the key 'file' is missing" if data.file is None else "give a file or a table")
        return data


def dated(part: T, clock: Clock | None) -> T:
    """A part of a model, with the model's origin for each table in it that has none."""
    found: Any = part
    if clock and isinstance(part, Data):
        found = part if part.origin else part.model_copy(update={"origin": clock.origin.isoformat()})
    elif clock and isinstance(part, Spec):
        found = part.model_copy(update={x: dated(getattr(part, x), clock) for x in part.model_fields_set})
    elif clock and type(part) is dict:
        found = {key: dated(x, clock) for key, x in found.items()}
    elif clock and type(part) is tuple:
        found = tuple(dated(x, clock) for x in found)
    return cast(T, found)


def _is_options(value: Any) -> bool:
    """Whether this is a mapping of our keys, and not one of columns."""
    return isinstance(value, Mapping) and (
        "table" in value
        or isinstance(value.get("file"), str | os.PathLike)
        or all(isinstance(x, str) or not hasattr(x, "__len__") for x in value.values())
    )
