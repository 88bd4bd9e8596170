"""How each table was read: its header, the role and unit of each column, and the rows left out."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import ParamSpec, Protocol, TypeVar

from bndra.errors import InputError, some, warn
from bndra.support.results import Result
from bndra.tables.headings import split

UNUSED = "not used"
_recordings: ContextVar[tuple[list[Account], ...]] = ContextVar("recordings", default=())


@dataclass(frozen=True)
class ColumnAccount:
    """`role` is what the column stands for, `read_as` what its cells were taken to be."""

    heading: str
    role: str = UNUSED
    read_as: str = ""
    unit: str = ""


@dataclass(frozen=True, repr=False)
class TableAccount:
    """How a table was read. `left_out` pairs each reason with the lines that it holds for."""

    file: Path | None
    form: str
    header_line: int | None
    records: int
    columns: tuple[ColumnAccount, ...]
    left_out: tuple[tuple[str, tuple[int, ...]], ...]
    warnings: tuple[str, ...]

    def rows(self) -> list[dict[str, str]]:
        return [
            {"column": x.heading, "role": x.role, "read_as": x.read_as, "unit": x.unit} for x in self.columns
        ]

    @property
    def layout(self) -> str:
        header = f", under the header on line {self.header_line}" if self.header_line else ""
        return f"{self.form}; {self.records:,} record{'s' * (self.records != 1)}{header}"

    @property
    def omissions(self) -> list[str]:
        word = "line" if self.file else "row"
        return [
            f"{word}{'s' * (len(lines) > 1)} {some([str(x) for x in lines], 8)}: {reason}"
            for reason, lines in self.left_out
        ]

    def __repr__(self) -> str:
        rows = [("column", "role", "read as", "unit"), *(tuple(row.values()) for row in self.rows())]
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines += [f"left out, {omission}" for omission in self.omissions]
        return "\n  ".join([f"{self.file or 'a table'}: {self.layout}", *lines])


@dataclass(eq=False)
class Account:
    """The same while it is being written. All the selections from one table share it."""

    file: Path | None = None
    form: str = "in memory"
    header_line: int | None = None
    records: int = 0
    headings: tuple[str, ...] = ()
    roles: dict[int, str] = field(default_factory=dict)
    readings: dict[int, tuple[str, str]] = field(default_factory=dict)  # what a column was read as; its unit
    left_out: dict[str, set[int]] = field(default_factory=dict)
    remarks: dict[int, str] = field(default_factory=dict)  # titles and notes, by their lines
    warnings: dict[str, None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for accounts in _recordings.get():
            accounts.append(self)

    def warn(self, line: int | None, message: str) -> None:
        place = ":".join(str(x) for x in (self.file, line) if x) if self.file else line and f"row {line}"
        self.warnings[f"{place}: {message}" if place else message] = None

    def error(self, line: int | None, cause: str, remedy: str = "") -> InputError:
        if self.file is None:
            return InputError(f"row {line}: {cause}" if line else cause, remedy)
        return InputError(cause, remedy, file=self.file, line=line and int(line))

    def leave_out(self, lines: Iterable[int], reason: str) -> None:
        for line in lines:
            self.left_out.setdefault(reason, set()).add(int(line))

    def closed(self) -> TableAccount:
        columns = tuple(
            ColumnAccount(heading, self.roles.get(place, split(heading)[0].lower()), *self.readings[place])
            if place in self.readings
            else ColumnAccount(heading)
            for place, heading in enumerate(self.headings)
            if heading
        )
        left_out = sorted(((why, tuple(sorted(x))) for why, x in self.left_out.items()), key=lambda x: x[1])
        return TableAccount(
            self.file, self.form, self.header_line, self.records, columns, (*left_out,), (*self.warnings,)
        )


@contextmanager
def recording_tables() -> Iterator[list[TableAccount]]:
    """Gives a list that, once the block ends, tells how each table inside it was read."""
    accounts, closed = list[Account](), list[TableAccount]()
    token = _recordings.set((*_recordings.get(), accounts))
    try:
        yield closed
    finally:
        _recordings.reset(token)
        # A file may be opened on trial first. If no column was read then, its last opening speaks for it.
        last = {account.file: account for account in accounts}
        kept = (x for x in accounts if x.headings and (x.readings or x is last[x.file]))
        closed += dict.fromkeys(account.closed() for account in kept)


class _Keeper(Protocol):
    @property
    def tables_read(self) -> tuple[TableAccount, ...]: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...


Arguments = ParamSpec("Arguments")
Keeper = TypeVar("Keeper", bound=_Keeper)


def keeping_tables(function: Callable[Arguments, Keeper]) -> Callable[Arguments, Keeper]:
    """The network or result of a function gets the account and the warnings of each table that it read."""

    @wraps(function)
    def keeping(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Keeper:
        with recording_tables() as tables:
            found = function(*arguments, **keywords)
        if not tables:
            return found
        found = copy.copy(found)
        new = tuple(dict.fromkeys(x for table in tables for x in table.warnings if x not in found.warnings))
        vars(found).update(
            tables_read=tuple(dict.fromkeys((*found.tables_read, *tables))), warnings=(*found.warnings, *new)
        )
        if isinstance(found, Result):  # a network keeps its warnings for its results
            warn(new)
        return found

    return keeping
