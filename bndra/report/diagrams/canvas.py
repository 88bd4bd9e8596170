"""A drawing as plain shapes and text, which SVG and PNG both render, so that they look alike.

Lengths are CSS pixels, and y runs downward.
"""

from __future__ import annotations

import html
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from bndra.report.style import INK, PAPER, legible, shortened
from bndra.support.version import FORMAT_VERSION

Point = complex
Anchor = Literal["start", "middle", "end"]
MARGIN = 14
_PIXELS = 60e6  # a PNG of more is drawn at a lower resolution


@dataclass(frozen=True)
class Shape:
    """One command per point, as in SVG: M, L, C (three in a row) or Z."""

    commands: str
    points: Sequence[Point]
    fill: str = "none"
    stroke: str = INK
    weight: float = 1.1
    dashed: bool = False


@dataclass(frozen=True)
class Text:
    """`at` is on the middle of the line's height."""

    at: Point
    text: str
    size: float = 12
    anchor: Anchor = "middle"
    colour: str = INK
    bold: bool = False


@lru_cache(4096)
def text_width(text: str, size: float = 12, bold: bool = False) -> float:
    """An estimate that holds for DejaVu Sans, the widest of the fonts in use."""
    ems = sum(
        1.0
        if x in "mwMW@%→…" or unicodedata.east_asian_width(x) in "WF"
        else 0.36
        if x in "iljtfrI .,:;'|()[]/-"
        else 0.84
        if x in "<>=+#&~≈"
        else 0.72
        if x.isupper()
        else 0.62
        for x in legible(text)
    )
    return ems * size * (1.12 if bold else 1)


def wrap(text: str, width: float, size: float = 12, most: int = 3, signs: str = "_./-") -> list[str]:
    """Lines that fit a width, broken after a space or a sign where there is one."""
    lines = [""]
    for word in re.findall(f"[^ {signs}]*[ {signs}]?", shortened(text, int(most * width / size / 0.75))):
        for part in word if text_width(word, size) > width else [word]:
            if lines[-1] and text_width((lines[-1] + part).rstrip(), size) > width:
                lines.append("")
            lines[-1] += part
    return [line.rstrip() for line in lines]


@dataclass
class Canvas:
    """Later parts lie on top. A canvas that stands for a `node` says so in SVG, with `tip` on hover."""

    node: str | None = None
    tip: str = ""
    link: str = ""  # the id of what it leads to
    parts: list[Shape | Text | tuple[Canvas, Point]] = field(default_factory=list)
    left: float = math.inf
    top: float = math.inf
    right: float = -math.inf
    bottom: float = -math.inf

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top

    def add(self, part: Shape | Text) -> None:
        if isinstance(part, Shape):
            self.parts.append(part)
            self._cover(*part.points)
        elif part.text:
            self.parts.append(part)
            width = text_width(part.text, part.size, part.bold)
            start = part.at - width * {"start": 0, "middle": 0.5, "end": 1}[part.anchor]
            self._cover(start - 0.6j * part.size, start + width + 0.6j * part.size)

    def line(self, *points: Point, colour: str = INK, weight: float = 1.1, dashed: bool = False) -> None:
        self.add(Shape("M".ljust(len(points), "L"), points, "none", colour, weight, dashed))

    def box(
        self, corner: Point, size: Point, fill: str, stroke: str, weight: float = 1.1, dashed: bool = False
    ) -> None:
        points = [corner, corner + size.real, corner + size, corner + 1j * size.imag, corner]
        self.add(Shape("MLLLZ", points, fill, stroke, weight, dashed))

    def paste(self, other: Canvas, at: Point = 0) -> None:
        if other.parts:
            self.parts.append((other, at))
            self._cover(at + complex(other.left, other.top), at + complex(other.right, other.bottom))

    def _cover(self, *points: Point) -> None:
        xs, ys = [point.real for point in points], [point.imag for point in points]
        self.left, self.right = min(self.left, *xs), max(self.right, *xs)
        self.top, self.bottom = min(self.top, *ys), max(self.bottom, *ys)

    def flattened(self, shift: Point = 0) -> Iterator[tuple[Shape | Text, Point]]:
        for part in self.parts:
            yield from part[0].flattened(shift + part[1]) if isinstance(part, tuple) else [(part, shift)]


def _escape(text: str) -> str:
    return html.escape(legible(text))


def to_svg(canvas: Canvas, title: str) -> str:
    width, height = math.ceil(canvas.width) + 2 * MARGIN, math.ceil(canvas.height) + 2 * MARGIN
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" role="img" aria-label="{_escape(title)}" '
            f'data-bndra="{FORMAT_VERSION}" font-family="Helvetica, Arial, sans-serif" '
            'stroke-linejoin="round">',
            f'<rect width="100%" height="100%" fill="{PAPER}"/>',
            *_elements(canvas, complex(MARGIN - canvas.left, MARGIN - canvas.top)),
            "</svg>\n",
        ]
    )


def _elements(canvas: Canvas, shift: Point) -> Iterator[str]:
    if canvas.link:
        yield f'<a href="#{_escape(canvas.link)}">'
    if canvas.node is not None:
        yield f'<g data-node="{_escape(canvas.node)}"><title>{_escape(canvas.tip or canvas.node)}</title>'
    for part in canvas.parts:
        if isinstance(part, tuple):
            yield from _elements(part[0], shift + part[1])
        elif isinstance(part, Text):
            at, bold = part.at + shift + 0.35j * part.size, ' font-weight="bold"' * part.bold
            yield (
                f'<text x="{at.real:.1f}" y="{at.imag:.1f}" font-size="{part.size:g}" '
                f'text-anchor="{part.anchor}" fill="{part.colour}"{bold}>{_escape(part.text)}</text>'
            )
        else:
            steps = []
            for command, run in itertools.groupby(
                zip(part.commands, part.points, strict=True), lambda x: x[0]
            ):
                points = [] if command == "Z" else [point + shift for _, point in run]
                steps.append(command + " ".join(f"{round(x.real, 1):g},{round(x.imag, 1):g}" for x in points))
            dashes = ' stroke-dasharray="4 3"' * part.dashed
            yield (
                f'<path d="{"".join(steps)}" fill="{part.fill}" stroke="{part.stroke}" '
                f'stroke-width="{part.weight:g}"{dashes}/>'
            )
    if canvas.node is not None:
        yield "</g>"
    if canvas.link:
        yield "</a>"


def to_png(canvas: Canvas) -> bytes:
    from matplotlib.figure import Figure
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path
    from matplotlib.transforms import Affine2D

    from bndra.report.plots.frame import fonts

    width, height = canvas.width + 2 * MARGIN, canvas.height + 2 * MARGIN
    figure = Figure((width / 72, height / 72))
    points = Affine2D().scale(1 / 72, -1 / 72).translate(0, height / 72) + figure.dpi_scale_trans
    codes = {"M": Path.MOVETO, "L": Path.LINETO, "C": Path.CURVE4, "Z": Path.CLOSEPOLY}
    for part, shift in canvas.flattened(complex(MARGIN - canvas.left, MARGIN - canvas.top)):
        if isinstance(part, Text):
            at = part.at + shift + 0.35j * part.size
            figure.text(
                at.real,
                at.imag,
                legible(part.text),
                transform=points,
                size=part.size * 0.96,
                family=fonts(),
                color=part.colour,
                weight="bold" if part.bold else "normal",
                ha={"start": "left", "middle": "center", "end": "right"}[part.anchor],
                parse_math=False,
                usetex=False,
            )
        else:
            corners = [((x + shift).real, (x + shift).imag) for x in part.points]
            patch = PathPatch(
                Path(corners, [codes[x] for x in part.commands]),
                transform=points,
                facecolor=part.fill,
                edgecolor=part.stroke,
                linewidth=part.weight,
                linestyle="--" if part.dashed else "-",
                joinstyle="round",
            )
            figure.add_artist(patch)
    scale = min(2.0, math.sqrt(_PIXELS / (width * height)), 60_000 / max(width, height))
    stream = io.BytesIO()
    figure.savefig(
        stream, format="png", dpi=72 * scale, facecolor=PAPER, metadata={"bndra": str(FORMAT_VERSION)}
    )
    return stream.getvalue()
