"""The symbols of fault trees: the usual outlines of static gates, and the boxes of dynamic ones.

Each is drawn upright, with its output at (0, 0) and its inputs at (0, LENGTH).
"""

from __future__ import annotations

from bndra.report.diagrams.canvas import Canvas, Point, Shape, Text
from bndra.report.style import INK, PAPER

LENGTH = 34


def _circle(middle: float, radius: float) -> str:
    r, k, y = radius, 0.5523 * radius, middle
    return (
        f"M 0,{y - r} C {k},{y - r} {r},{y - k} {r},{y} {r},{y + k} {k},{y + r} 0,{y + r} "
        f"{-k},{y + r} {-r},{y + k} {-r},{y} {-r},{y - k} {-k},{y - r} 0,{y - r} Z 0,{y}"
    )


_AND = "M -17,34 L -17,17 C -17,7.6 -9.4,0 0,0 9.4,0 17,7.6 17,17 L 17,34 Z 0,0"
_OR = "M -18,34 C -18,18 -13,6 0,0 13,6 18,18 18,34 8,26 -8,26 -18,34 Z 0,0"
_BOX = "M -24,0 L 24,0 24,34 -24,34 Z 0,0"
_TRIANGLE = "M 0,0 L 15,26 -15,26 Z 0,0"
_OUTLINES = {
    "and": [_AND],
    "or": [_OR],
    "at_least": ["M -21,34 C -21,16 -16,5 0,0 16,5 21,16 21,34 9,27 -9,27 -21,34 Z 0,0"],
    "xor": [_OR, "M -18,34 L 0,0 18,34"],
    "not": ["M 0,8 L 15,34 -15,34 Z 0,0", _circle(4, 4)],
    "pand": [_AND, "M -17,26 L 17,26"],
    "por": [_OR, "M -16.6,22 L 16.6,22"],
    "spare": [_BOX, "M -24,22 L 24,22", "M -8,22 L -8,34", "M 8,22 L 8,34"],
    "seq": [_BOX, "M -15,26 L 15,26", "M 10,22 L 15,26 10,30"],
    "mutex": [_BOX],
    "fdep": ["M -30,17 L -20,0 24,0 24,34 -20,34 Z 0,0"],
    "pdep": ["M -30,17 L -20,0 24,0 24,34 -20,34 Z 0,0"],
    "event": [_circle(11, 11)],
    "house": ["M 0,0 L 12,9 12,24 -12,24 -12,9 Z 0,0"],
    "other": ["M 0,0 L 16,12 0,24 -16,12 Z 0,0"],
    "transfer": [_TRIANGLE],
    "folded": [_TRIANGLE, "M -4,17 L 4,17", "M 0,13 L 0,21"],
}
_UPRIGHT = ("spare", "seq", "mutex", "fdep", "pdep")  # boxes with writing, which are never turned
_LABEL_DEPTH = {"event": 11, "spare": 11, "seq": 12, "transfer": 19, "at_least": 18}
LEAVES = {"event": 22, "house": 24, "other": 24, "transfer": 26, "folded": 26}  # and their lengths


def symbol(kind: str, label: str = "", direction: Point = 1j, fill: str = PAPER) -> Canvas:
    """A symbol that extends from (0, 0) in a direction: down (1j) or to the left (-1)."""
    canvas, turn, shift = Canvas(), direction / 1j, 0j
    if kind in (*_UPRIGHT, "house") and direction != 1j:
        turn, shift = 1, (-12 - 12j if kind == "house" else -24 - 17j)
    for index, outline in enumerate(_OUTLINES[kind]):
        commands, points, command = "", [], ""
        for token in outline.split():
            if token.isalpha():
                command = token
            else:
                commands += command
                points.append(complex(*map(float, token.split(","))) * turn + shift)
        canvas.add(Shape(commands, points, fill if not index or "Z" in commands else "none", INK, 1.3))
    if label:
        at = 1j * _LABEL_DEPTH.get(kind, 17) * turn + shift
        canvas.add(Text(at, label, 10 if len(label) < (3 if kind == "transfer" else 6) else 8, bold=True))
    return canvas
