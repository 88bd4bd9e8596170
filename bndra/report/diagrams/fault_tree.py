"""Fault trees: from the top down, or from the left to the knot of a bow-tie."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from bndra.report.diagrams import dot
from bndra.report.diagrams.canvas import Canvas, Point, Text
from bndra.report.diagrams.marginals import Marginals, card, card_size
from bndra.report.diagrams.outline import ORDERED, Item, Outline
from bndra.report.diagrams.symbols import LEAVES, symbol
from bndra.report.style import MUTED, PAPER, RULE

DOWN, LEFT = 1j, -1 + 0j
_STACK = 8  # leaves in one column
_BAND = 10  # the grain of the outlines by which subtrees are packed


@dataclass(eq=False)
class _Tile:
    """A drawing that is entered at (0, 0), with the tiles that hang from it."""

    canvas: Canvas
    role: str = ""
    stem: float = 0  # where the line to its inputs begins
    inputs: list[_Tile] = field(default_factory=list)
    offset: float = 0  # across, from its gate


def draw(outline: Outline, marginals: Marginals, sideways: int = 0) -> list[Canvas]:
    """One drawing per root, which is entered at (0, 0). So many of the first run to the left."""
    turned = set(outline.roots[:sideways])
    for item in outline.items:
        turned.update(item.inputs if item in turned else ())
    size = card_size((item.name, marginals.of(item.node, item.states)) for item in outline.items)
    size += max(132 - size.real, 0) * any(item.description for item in outline.items)
    tiles: dict[Item, _Tile] = {}
    for item in reversed(outline.items):
        direction = LEFT if item in turned else DOWN
        tile = tiles[item] = _tile(item, marginals, size, direction)
        leaves = [x for x in item.inputs if not x.inputs]
        if direction != DOWN or len(leaves) < 2 or (item.kind in ORDERED and len(item.inputs) < 5):
            leaves = []
        elif item.kind in ORDERED and len(leaves) < len(item.inputs):
            leaves = []  # stacking would change the order of its inputs
        rows = math.ceil(len(leaves) / math.ceil(len(leaves) / _STACK)) if leaves else 1
        stacked = set(leaves)
        tile.inputs = [tiles[x] for x in item.inputs if x not in stacked]
        tile.inputs += [_stack(leaves[i : i + rows], marginals, size) for i in range(0, len(leaves), rows)]
    return [_assemble(tiles[root], LEFT if root in turned else DOWN) for root in outline.roots]


def _card(item: Item, marginals: Marginals, size: complex) -> Canvas:
    return card(item.name, marginals.of(item.node, item.states), size, item.node, item.description)


def _symbol(item: Item, direction: Point) -> Canvas:
    canvas = symbol(item.kind, item.label, direction, RULE if item.repeated else PAPER)
    canvas.link = item.link
    return canvas


def _tile(item: Item, marginals: Marginals, size: complex, direction: Point) -> _Tile:
    canvas, box = Canvas(), _card(item, marginals, size)
    length = box.height if direction == DOWN else box.width
    canvas.line(0, direction * (length + 7))
    if item.name:
        canvas.paste(box, direction * length / 2)
    canvas.paste(_symbol(item, direction), direction * (length + 7))
    if item.tag:
        at = complex(43, length + 7) if direction == DOWN else complex(-length / 2, box.bottom + 4)
        canvas.line(*([at - 43 - 3j, at - 3j] if direction == DOWN else [at - 4j]), at)
        canvas.paste(symbol("transfer", item.tag), at)
    return _Tile(canvas, item.role, length + 20)


def _stack(leaves: list[Item], marginals: Marginals, size: complex) -> _Tile:
    """Leaves one under another, which keeps a tree narrow enough for a page."""
    canvas, y, middle = Canvas(), 0.0, 0.0
    spine = -size.real / 2 - 10 - 18 * any(x.role for x in leaves)
    for item in leaves:
        box = _card(item, marginals, size)
        middle = y + box.height / 2
        canvas.line(complex(spine, middle), complex(size.real / 2 + 16, middle))
        canvas.paste(box, 1j * middle)
        canvas.paste(_symbol(item, DOWN), complex(size.real / 2 + 19, middle - LEAVES[item.kind] / 2))
        if item.role:
            short = item.role.split()[-1] if item.role[-1].isdigit() else item.role[0].upper()
            canvas.add(Text(complex(spine + 14, middle - 8), short, 10, colour=MUTED))
        y += box.height + 7
    canvas.line(0 - 8j, spine - 8j, complex(spine, middle))
    shifted = Canvas()
    shifted.paste(canvas, 8j)
    return _Tile(shifted)


def _assemble(root: _Tile, direction: Point) -> Canvas:
    across = 1 if direction == DOWN else 1j
    levels = [[root]]
    while below := [child for tile in levels[-1] for child in tile.inputs]:
        levels.append(below)
    starts = [0.0]
    for level in levels:
        gates = [_extent(tile.canvas, direction)[2] for tile in level if tile.inputs]
        room = 0 if not any(x.role for tile in level for x in tile.inputs) else 8 if direction == DOWN else 36
        starts.append(starts[-1] + max(gates, default=0) + 24 + room)
    _pack(levels, starts, direction)
    canvas, places = Canvas(), {root: 0.0}
    for depth, level in enumerate(levels):
        gates = [_extent(tile.canvas, direction)[2] for tile in level if tile.inputs]
        bus = direction * (starts[depth] + max(gates, default=0) + 12)
        for tile in level:
            here = direction * starts[depth] + across * places[tile]
            for child in tile.inputs:
                places[child] = places[tile] + child.offset
                entry = direction * starts[depth + 1] + across * places[child]
                canvas.line(bus + across * places[tile], bus + across * places[child], entry)
                if child.role:
                    at = entry + (5 - 9j if direction == DOWN else 4 - 8j)
                    canvas.add(Text(at, child.role, 10, "start", MUTED))
            if tile.inputs:
                canvas.line(here + direction * tile.stem, bus + across * places[tile])
            canvas.paste(tile.canvas, here)
    return canvas


def _extent(canvas: Canvas, direction: Point) -> tuple[float, float, float]:
    """How far a tile reaches to either side, and along the tree."""
    if direction == DOWN:
        return canvas.left, canvas.right, canvas.bottom
    return canvas.top, canvas.bottom, -canvas.left


def _pack(levels: list[list[_Tile]], starts: list[float], direction: Point) -> None:
    """Push each subtree against its neighbours' outline, and centre its gate (Reingold and Tilford)."""
    outlines: dict[_Tile, dict[int, tuple[float, float]]] = {}
    gap = 14 if direction == DOWN else 9
    for depth in reversed(range(len(levels))):
        for tile in levels[depth]:
            merged: dict[int, tuple[float, float]] = {}
            for child in tile.inputs:
                bands = outlines.pop(child)
                shared = [merged[band][1] - low + gap for band, (low, _) in bands.items() if band in merged]
                child.offset = max(shared, default=0)
                for band, (low, high) in bands.items():
                    merged[band] = merged.get(band, (low + child.offset,))[0], high + child.offset
            middle = tile.inputs[-1].offset / 2 if tile.inputs else 0
            if len(tile.inputs) % 2:  # a line that just misses the middle input looks like a slip
                middle = tile.inputs[len(tile.inputs) // 2].offset
            for child in tile.inputs:
                child.offset -= middle
            merged = {band: (low - middle, high - middle) for band, (low, high) in merged.items()}
            low, high, length = _extent(tile.canvas, direction)
            end = starts[depth + 1] if tile.inputs else starts[depth] + length
            for band in range(int(starts[depth] - 20) // _BAND, int(end) // _BAND + 1):
                known = merged.get(band, (low, high))
                merged[band] = min(low, known[0]), max(high, known[1])
            outlines[tile] = merged


def write(graph: Any, outline: Outline, marginals: Marginals, prefix: str = "f") -> dict[Item, str]:
    """Add the trees to a DOT graph, with arrows toward the top. Gives each item's key."""
    keys: dict[Item, str] = {}
    named: dict[object, str] = {}
    for item in sorted(outline.items, key=lambda item: not item.inputs):
        fresh = (item.name or item) not in named
        keys[item] = named.setdefault(item.name or item, f"{prefix}{len(named)}")
        if fresh:
            gate = item.label or item.kind.upper() if item.inputs or item.kind == "folded" else ""
            shape = {"event": "ellipse", "house": "house", "other": "diamond"}.get(item.kind, "box")
            dot.card(
                graph,
                keys[item],
                item.name,
                marginals.of(item.node, item.states),
                item.description,
                gate,
                shape=shape,
            )
    for item in outline.items:
        for child in item.inputs:
            graph.edge(keys[child], keys[item], child.role or None)
    return keys
