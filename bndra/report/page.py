"""The parts of a page, which the report and the workbench share."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal, TypeVar

import jinja2
from markupsafe import Markup

from bndra.errors import BndraError
from bndra.report.diagrams import Diagram
from bndra.report.style import Measure, legible, number, written
from bndra.support.notes import distinct
from bndra.support.results import Result, Row

R = TypeVar("R", bound=Result)
ROWS = 2500  # a longer table is cut, and says so
APPENDIX = "Fault tree"
CLOSING = ("Inputs", "Tables read", "Assumptions", "Method and error", "Warnings", "Traceability", APPENDIX)
_PAGE_WIDTH = 1500  # a wider diagram scrolls on a screen, since shrinking it would leave it unreadable
_PORTRAIT_WIDTH = 1250  # the text of a wider one would be under 5 pt on an upright page
_HEADINGS = {
    "beta_d": "beta D",
    "std_error": "standard error",
    "pfd_avg": "PFDavg",
    "pfs_avg": "PFSavg",
    "fussell_vesely": "Fussell-Vesely",
}
_LEVELS = {"lower": 5, "upper": 95, "q05": 5, "q50": 50, "q70": 70, "q95": 95}
_CAPITALS = re.compile(
    r"\b(sil|pfd|pfs|pfh|rrf|sff|hft|mttr|mttfs?|mtbf|mdt|mrt|ipl|lopa|rul|iccdp|raw|rrw|du|dd|su|sd|iec)\b"
)


@dataclass(frozen=True)
class Headline:
    """One figure of the answer."""

    label: str
    value: str
    note: str = ""
    tone: Literal["", "good", "bad"] = ""


@dataclass(frozen=True)
class Verdict:
    """A finding in a sentence or two. `met` is None where there is no criterion to judge it by."""

    text: str
    met: bool | None = None


@dataclass(frozen=True)
class Table:
    """`cells` are what a page shows, and `values` all the rows, unrounded, for the workbook."""

    caption: str
    headings: Sequence[str]
    cells: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    values: Sequence[Sequence[object]]

    @property
    def left_out(self) -> int:
        return len(self.values) - len(self.cells)

    @classmethod
    def of(
        cls, caption: str, rows: Sequence[Row], *omitted: str, verbatim: bool = False, most: int = ROWS
    ) -> Table:
        """Columns that are empty are dropped. Unless `verbatim`, keys are worded as headings."""
        filled = {key for row in rows for key in row if row[key] not in (None, "")} - set(omitted)
        keys = list(dict.fromkeys(key for row in rows for key in row if key in filled))
        return cls(
            caption,
            keys if verbatim else [heading(key) for key in keys],
            [[_cell(key, row.get(key)) for key in keys] for row in rows[:most]],
            [not any(_is_text(row.get(key)) for row in rows) for key in keys],
            [[row.get(key) for key in keys] for row in rows],
        )


@dataclass(frozen=True)
class Picture:
    svg: Markup
    wide: bool = False
    landscape: bool = False  # printed on a page of its own, turned
    caption: str = ""
    anchor: str = ""
    used_in: Mapping[str, str] = field(default_factory=dict)  # the anchors of the pictures that lead to it


@dataclass(frozen=True)
class Points:
    lines: Sequence[str]


Part = str | list[Headline] | Verdict | Table | Picture | Points


@dataclass
class Page:
    """Sections by title, and a record of the results that went into them.

    A report opens with the `verdicts`, and closes with the sections in `CLOSING`, in that order.
    """

    sections: dict[str, list[Part]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    engines: dict[str, None] = field(default_factory=dict)
    random: bool = False
    verdicts: list[Verdict] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)

    def judge(self, text: str, met: bool | None = None) -> None:
        self.verdicts.append(Verdict(text, met))

    def assume(self, *sentences: str) -> None:
        self.assumptions += sentences

    def explain(self, *sentences: str) -> None:
        """Say by which method a section's figures were found, and with what error."""
        self.methods += sentences

    def add(self, title: str, *parts: Part) -> None:
        if kept := [part for part in parts if (part.cells if isinstance(part, Table) else part)]:
            self.sections.setdefault(title, []).extend(kept)

    def warn(self, messages: Iterable[str]) -> None:
        """Each study estimates its own error of ageing. The page gives the worst."""
        self.warnings = distinct([*self.warnings, *messages])

    def using(self, result: R) -> R:
        """Pass each result through here, so that the page has its warnings and its engine."""
        self.warn(result.warnings)
        self.engines[result.engine] = None
        self.random |= result.seed is not None
        return result

    def diagram(self, title: str, diagram: Diagram) -> None:
        self.warn(diagram.warnings)
        width, height = diagram._canvas.width, diagram._canvas.height
        turned = width > max(_PORTRAIT_WIDTH, 1.25 * height)
        self.add(title, Picture(Markup(diagram.svg), width > _PAGE_WIDTH, turned))

    def plot(self, title: str, result: Result, kind: str | None = None, **choices: Any) -> None:
        self.add(title, Picture(Markup(result.plot(kind, **choices)._repr_svg_())))

    @contextmanager
    def attempting(self, what: str) -> Iterator[None]:
        """A study beside the answer may not suit the model. The page then says why it is missing."""
        try:
            yield
        except BndraError as error:
            self.warn([f"{what} is left out: {error.cause}"])


def heading(key: str) -> str:
    stem, _, last = key.rpartition("_")
    if last in _LEVELS:
        return f"{heading(stem)} {_LEVELS[last]}\N{NO-BREAK SPACE}%".strip()
    words = _HEADINGS.get(key) or _CAPITALS.sub(lambda found: found[0].upper(), key.replace("_", " "))
    return words[:1].upper() + words[1:]


def _is_text(value: object) -> bool:
    return isinstance(value, str | bool) and not isinstance(value, Measure)


def _cell(key: str, value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return written(value) if key.startswith("time") else number(value)
    return "" if value is None else str(value)


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("bndra.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else legible(value),
    )


def render(template: str, values: Mapping[str, Any]) -> str:
    return _environment().get_template(template).render(values)
