"""A finished diagram, with its caption and its key."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bndra.errors import InputError
from bndra.report.diagrams.canvas import Canvas, Shape, Text, text_width, to_png, to_svg, wrap
from bndra.report.diagrams.marginals import LEGEND
from bndra.report.diagrams.symbols import LEAVES, symbol
from bndra.report.style import MUTED, PAPER, RULE
from bndra.support import files

SUFFIXES = (".svg", ".png", ".dot", ".gv")
_SIGNS = {
    "repeated": ("event", RULE, "appears more than once"),
    "CC": ("event", PAPER, "has a common cause"),
    "R": ("event", PAPER, "its repair needs a crew or a part"),
    "house": ("house", PAPER, "house event"),
    "other": ("other", PAPER, "modelled elsewhere"),
    "transfer": ("transfer", PAPER, "drawn at the same number"),
    "folded": ("folded", PAPER, "folded"),
}


def check_suffix(file: str | Path) -> str:
    suffix = Path(file).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError("this is no kind of diagram", "End the name in .svg, .png or .dot.", file=file)
    return suffix


@dataclass(frozen=True, eq=False, repr=False)
class Diagram:
    """A picture as `svg`, `png` and `dot`. A notebook shows it inline."""

    kind: str
    caption: str
    dot: str
    warnings: tuple[str, ...]
    _canvas: Canvas

    @cached_property
    def svg(self) -> str:
        return to_svg(self._canvas, self.caption)

    @cached_property
    def png(self) -> bytes:
        return to_png(self._canvas)

    def save(self, file: str | Path) -> None:
        """Write it as SVG, PNG or DOT, by the file's suffix."""
        suffix = check_suffix(file)
        files.write(file, self.svg if suffix == ".svg" else self.png if suffix == ".png" else self.dot)

    def __repr__(self) -> str:
        return f"<Diagram {self.kind}: {self.caption}>"

    def _repr_svg_(self) -> str:
        return self.svg


def shelved(drawings: Sequence[Canvas], width: float = 1000) -> Canvas:
    """Drawings side by side, on as many shelves as a width needs."""
    canvas, x, y = Canvas(), 0.0, 0.0
    width = max(width, *(drawing.width for drawing in drawings))
    for drawing in drawings:
        if x and x + drawing.width > width:
            x, y = 0, canvas.bottom + 30
        canvas.paste(drawing, complex(x - drawing.left, y - drawing.top))
        x += drawing.width + 36
    return canvas


def framed(drawing: Canvas, caption: str, signs: set[str]) -> Canvas:
    """A drawing under its caption, and over a key to the colours that it uses and to some signs."""
    canvas, width = Canvas(), max(drawing.width, 420)
    for index, line in enumerate(wrap(caption, width, 12, 12, signs="")):
        canvas.add(Text(16j * index, line, 12, "start", MUTED))
    canvas.paste(
        drawing, complex((width - drawing.width) / 2 - drawing.left, canvas.bottom + 14 - drawing.top)
    )
    fills = {part.fill for part, _ in drawing.flattened() if isinstance(part, Shape)}
    entries = []
    for words, colours in LEGEND.items():
        if colours[0] in fills:
            entries.append((Canvas(), words))
            entries[-1][0].box(-11 - 7j, 22 + 14j, *colours)
    for sign, (kind, fill, words) in _SIGNS.items():
        if sign in signs:
            entries.append((Canvas(), words))
            entries[-1][0].paste(symbol(kind, sign * sign.isupper(), fill=fill), -0.5j * LEAVES[kind])
    x, y = 0.0, canvas.bottom + 28
    for sample, words in entries:
        length = sample.width + text_width(words, 11) + 6
        x, y = (0, y + 30) if x + length > width else (x, y)
        canvas.paste(sample, complex(x - sample.left, y))
        canvas.add(Text(complex(x + sample.width + 6, y), words, 11, "start", MUTED))
        x += length + 16
    return canvas
