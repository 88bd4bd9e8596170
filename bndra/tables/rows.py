"""Some rows of a table: finding a column, reading it as text, and naming the place of a fault."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bndra.errors import InputError, suggest
from bndra.tables import cells, companions, headings
from bndra.tables import grid as grids
from bndra.tables.headings import fold


@dataclass(frozen=True, eq=False)
class Rows:
    """Reading a column may add to `warnings`, so take those last."""

    _grid: grids.Grid
    _rows: NDArray[np.intp]
    decimal: str | None = None
    day_first: bool | None = None
    origin: str | date | None = None

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    @property
    def file(self) -> Path | None:
        return self._grid.account.file

    @property
    def columns(self) -> tuple[str, ...]:
        """The headings as written, but for those that only give another column its unit or time of day."""
        grid = self._grid
        clocks = (x.days if x.hours == i else x.hours for i, x in grid.memo.get("clocks", {}).items())
        serving = set(clocks) - set(grid.account.roles)
        return tuple(
            x
            for i, x in enumerate(grid.headings)
            if x and i not in serving and not companions.is_measures(grid, i)
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._grid.account.warnings)

    @property
    def unread(self) -> list[str]:
        """The headings of the columns that have not been read so far."""
        return [x for i, x in enumerate(self._grid.headings) if x and i not in self._grid.account.readings]

    def column(self, name: str, *others: str, role: str = "") -> str:
        """The heading of the first of these names that the table has. Its `role` is by default `name`."""
        index = self._index(next((x for x in (name, *others) if x in self), name))
        if role or name != self._grid.headings[index]:
            self._grid.account.roles[index] = role or self._grid.account.roles.get(index, name)
        return self._grid.headings[index]

    def select(self, rows: ArrayLike) -> Self:
        """Some of the rows, by a mask or by their numbers. They keep their lines."""
        chosen = np.asarray(rows)
        return replace(self, _rows=self._rows[chosen] if chosen.size else self._rows[:0])

    def line(self, row: int) -> int:
        return int(self._grid.lines[self._rows[row]])

    def error(self, row: int | None, cause: str, remedy: str = "") -> InputError:
        """An error to raise at a row, or with `None` at the header."""
        account = self._grid.account
        return account.error(account.header_line if row is None else self.line(row), cause, remedy)

    def warn(self, row: int | None, message: str) -> None:
        account = self._grid.account
        account.warn(account.header_line if row is None else self.line(row), message)

    def require(self, good: ArrayLike, cause: str, remedy: str = "") -> None:
        """Raise at the first row that is not good."""
        if not np.all(good):
            raise self.error(int(np.argmin(good)), cause, remedy)

    def warn_of_repeats(self, telling: ArrayLike) -> None:
        """Among the `telling` rows, chance is unlikely to make two alike in every cell."""
        rows = self._rows[np.asarray(telling, bool)]
        self._grid.warn_of_repeats(rows[self._grid.copies[rows] != rows].tolist())

    def texts(self, name: str, *, empty: bool = False) -> list[str]:
        """A column as trimmed text. An empty cell, where allowed, is ''."""
        if "unit" in (name, self._grid.account.roles.get(self._index(name))):
            return self.names(name, empty=empty)
        return self._texts(name, empty, "text")

    def names(self, name: str, *, empty: bool = False) -> list[str]:
        """The names of units of plant. Those that differ only in letter case are one, with a warning."""
        found = self._texts(name, empty, "names")
        first, near, same = dict[str, str](), dict[str, str](), dict[str, str]()
        for text in dict.fromkeys(found):
            same[text] = first.setdefault(" ".join(text.casefold().split()), text)
            other = near.setdefault(_skeleton(text), text)
            if cells.is_error(text):
                raise self.error(found.index(text), f"{self.column(name)}: '{text}' is not a name", MEND)
            if other != text and len(self.warnings) < _MOST_WARNINGS:
                verdict = f"as '{same[text]}'" if same[text] != text else f"apart from '{other}'"
                self.warn(
                    found.index(text), f"{self.column(name)}: '{text}' counts {verdict}; spell each one way"
                )
        found = [same[text] for text in found]
        for place in self._identities():  # such as a column Tag beside the column Unit
            if place not in self._grid.account.roles and self._matches("unit") == [self._index(name)] != [
                place
            ]:
                self._warn_of_pooling(name, found, place)
        return found

    def _texts(self, name: str, empty: bool, read_as: str) -> list[str]:
        found: list[str] = self._cells(name).tolist()
        found = found if set(map(type, found)) == {str} else list(map(cells.text, found))
        if not empty and "" in found:
            self._filled(name, [bool(text) for text in found])
        if not "".join(found).isascii():  # what looks the same is one name, spelt as it first was
            first: dict[str, str] = {}
            same = {x: first.setdefault(_looks(x), x) for x in dict.fromkeys(found)}
            found = [same[text] for text in found]
        self._grid.account.readings.setdefault(self._index(name), (read_as, ""))
        return found

    def _read(self, name: str, read_as: str, unit: str = "") -> None:
        self._grid.account.readings[self._index(name)] = read_as, unit

    def _serve(self, place: int, read_as: str, name: str) -> str:
        """Note that a column serves another."""
        self._grid.account.readings[place] = f"{read_as}, for {self.column(name)}", ""
        return f"as under {self._grid.headings[place]}"

    def _warn_of_pooling(self, name: str, names: list[str], place: int) -> None:
        first: dict[str, str] = {}
        tags = map(cells.text, self._grid.columns[place][self._rows].tolist())
        for row, (unit, tag) in enumerate(zip(names, tags, strict=True)):
            if tag and first.setdefault(unit, tag).casefold() != tag.casefold():
                heading = self._grid.headings[place]
                message = f"the rows of '{unit}' under {heading} {first[unit]} and {tag} count as one unit's"
                return self.warn(row, f"{message}; if {heading} names the units, rename {self.column(name)}")

    def _matches(self, name: str) -> list[int]:
        """The columns of this very name; or spelt otherwise; or with a unit; or of a usual other name."""
        if ("matches", name) not in self._grid.memo:
            named = [(i, heading) for i, heading in enumerate(self._grid.headings) if heading]
            if name == "unit":
                named = [(i, x) for i, x in named if not companions.is_measures(self._grid, i)]
            found = [i for i, x in named if x == name] or [i for i, x in named if fold(x) == fold(name)]
            timed = [i for i, x in named if headings.stem(x) == fold(name) and headings.unit_of_time(x)]
            found = found or timed or [i for i, x in named if headings.stem(x) == fold(name)]
            found = found or [i for i, x in named if headings.stem(x) in _ALSO.get(name, ())][:1]
            self._grid.memo["matches", name] = found or (
                self._identities()[:1] if name in ("unit", "item") else []
            )
        return list(self._grid.memo["matches", name])

    def _identities(self) -> list[int]:
        """The columns that may name the units, the likeliest first."""
        stems = list(map(headings.identity, self._grid.headings))
        found = (i for usual in headings.IDENTITIES for i, stem in enumerate(stems) if stem == usual)
        return [i for i in found if not companions.is_measures(self._grid, i)]

    def _index(self, name: str) -> int:
        if not (found := self._matches(name)):
            raise self.error(None, f"the table has no column '{name}'", suggest(name, self.columns))
        if len(found) > 1:
            raise self.error(None, f"the table has {len(found)} columns named '{name}'", "Keep one.")
        return found[0]

    def _cells(self, name: str) -> NDArray[Any]:
        return self._grid.columns[self._index(name)][self._rows]

    def _filled(self, name: str, filled: Sequence[bool] | NDArray[np.bool_]) -> None:
        self.require(filled, f"{self.column(name)}: the cell has no value", MEND)

    @contextmanager
    def _locating(self, name: str) -> Iterator[None]:
        try:
            yield
        except cells.BadCell as bad:
            raise self.error(bad.row, f"{self.column(name)}: {bad.cause}", bad.remedy) from None


def _looks(text: str) -> str:
    return unicodedata.normalize("NFC", re.sub("[\u200b\u00ad\ufeff]", "", text)).replace("\u00a0", " ")


def _skeleton(name: str) -> str:
    """What `P-101`, `p 0101` and `P101` have in common."""
    return " ".join(
        x.lstrip("0") for x in re.findall(r"\d+|[^\W\d_]+|[^\w\s.\u2010-\u2014-]", name.casefold())
    )


_ALSO = {
    "time": ("zeit", "uhrzeit"),
    "date": ("datum",),
    "timestamp": (
        "datetime",
        "date/time",
        "dateandtime",
        "date&time",
        "timeutc",
        "timestamputc",
        "zeitstempel",
    ),
}
MEND = "Fill it in, or remove the row."
_MOST_WARNINGS = 10
