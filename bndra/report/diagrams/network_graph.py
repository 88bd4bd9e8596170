"""The network itself, in two slices where it changes with time. Graphviz places it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from bndra.network.network import Network
from bndra.network.nodes import Block, Node, Process
from bndra.report.diagrams import dot
from bndra.report.diagrams.canvas import Canvas, Shape, Text, text_width, wrap
from bndra.report.diagrams.marginals import PLAIN, SEEN, Marginal, Marginals
from bndra.report.style import AMBER, BLUE, INK, MUTED, PANEL, RULE, shortened

CARDS = 80
_STATES = 8  # of a node with more, the likeliest are shown
_TITLES = {"before": "previous slice", "now": "this slice"}


@dataclass
class Slices:
    """Boxes and arcs by key; `groups` has the keys in each slice."""

    boxes: dict[str, Canvas] = field(default_factory=dict)
    labels: dict[str, tuple[list[str], tuple[str, str]]] = field(default_factory=dict)
    groups: dict[str, list[str]] = field(default_factory=dict)
    arcs: list[tuple[str, str, bool]] = field(default_factory=list)  # true where it crosses slices

    def add(self, key: str, group: str, box: Canvas, lines: list[str], colours: tuple[str, str]) -> None:
        self.boxes[key], self.labels[key] = box, (lines, colours)
        self.groups.setdefault(group, []).append(key)


def _earlier(node: Node) -> Sequence[str]:
    return node.previous if isinstance(node, Process) else [node.name] * isinstance(node, Block)


def visible(network: Network, tops: Sequence[str], depth: int | None) -> tuple[list[str], bool]:
    """The nodes within a depth of some tops, and whether any ancestor is left out."""
    found, level, deep = dict.fromkeys(tops), list(tops), 0
    while level:
        nodes = [network.nodes[name] for name in level]
        level = list({x: 0 for node in nodes for x in (*node.parents, *_earlier(node)) if x not in found})
        if level and (deep >= depth if depth is not None else deep and len(found) + len(level) > CARDS):
            break
        found |= dict.fromkeys(level)
        deep += 1
    return [name for name in network.nodes if name in found], bool(level)


def gather(network: Network, names: Sequence[str], marginals: Marginals) -> Slices:
    """As usual for a two-slice network, the earlier slice has only the nodes that the later one reads."""
    slices, keys = Slices(), {name: f"n{index}" for index, name in enumerate(names)}
    for name, key in keys.items():
        node = network.nodes[name]
        for parent in _earlier(node):
            if parent in keys:
                if f"{keys[parent]}b" not in slices.boxes:
                    box = _box(parent, [], PLAIN, None)
                    slices.add(f"{keys[parent]}b", "before", box, [parent], PLAIN)
                slices.arcs.append((f"{keys[parent]}b", key, True))
        slices.arcs += [(keys[parent], key, False) for parent in node.parents if parent in keys]
        rows = [(state, marginals.of(name, [state])) for state in node.states if not node.hidden]
        rows = [row for row in rows if row[1].value is not None]
        kept = {state for state, _ in sorted(rows, key=lambda row: -(row[1].value or 0))[:_STATES]}
        rest = [(f"and {len(rows) - _STATES} more", Marginal())] * (len(rows) > _STATES)
        rows = [row for row in rows if row[0] in kept] + rest
        colours = SEEN if name in marginals.seen else marginals.of(name).colours
        left_out = sum(parent not in keys for parent in node.parents)
        notes = [*marginals.seen.get(name, ())[:3], *[f"{left_out} parents not shown"] * bool(left_out)]
        rows += [(note, Marginal()) for note in notes + ["joint state"] * isinstance(node, Block)]
        box = _box(name, rows, colours, None if node.hidden else name)
        lines = [name, *(f"{state} {x.text}".strip() for state, x in rows)]
        slices.add(key, "now" if name in network.dynamic else "", box, lines, colours)
    for index, records in enumerate(network.observations):
        if records.node in keys:
            title = f"{records.source} ({len(records.times)})"
            group = "now" if records.node in network.dynamic else ""
            slices.add(f"o{index}", group, _box(title, [], SEEN, None), [title], SEEN)
            slices.arcs.append((keys[records.node], f"o{index}", False))
    return slices


def _box(name: str, rows: list[tuple[str, Marginal]], colours: tuple[str, str], node: str | None) -> Canvas:
    """A name, and under it each state with its probability on a bar."""
    rows = [(shortened(state, 28), marginal) for state, marginal in rows]
    widths = [text_width(f"{state}   {marginal.text}", 10.5) for state, marginal in rows]
    width = max(70, min(text_width(name, 12, True), 170), *widths) + 14
    lines = wrap(name, (width - 13) / 1.12)
    height = 15 * len(lines) + 16 * len(rows) + 11
    canvas, corner = Canvas(node), -complex(width, height) / 2
    canvas.box(corner, complex(width, height), *colours, 2.2 if colours[1] == AMBER else 1.1)
    for index, line in enumerate(lines):
        canvas.add(Text(1j * (corner.imag + 13 + 15 * index), line, bold=bool(rows)))
    for index, (state, marginal) in enumerate(rows):
        at = corner + 6 + 1j * (15 * len(lines) + 15 + 16 * index)
        if marginal.value:
            canvas.box(at - 2 - 7j, (width - 8) * marginal.value + 14j, "#cfdcea", "none")
        canvas.add(Text(at, state, 10.5, "start", INK if marginal.text else MUTED))
        if marginal.text:
            ink = Marginal(marginal.value, marginal.prior).colours[1]
            canvas.add(Text(at + width - 12, marginal.text, 10.5, "end", ink))
    return canvas


def write(slices: Slices, sized: bool = False) -> Any:
    """As DOT; if `sized`, with blank boxes as large as ours, for Graphviz to place."""
    graph = dot.graph("LR")
    graph.attr(nodesep="0.2", ranksep="0.55", newrank="true")
    for group, keys in slices.groups.items():
        with graph.subgraph(name=f"cluster_{group}" if group else "timeless") as part:
            if group:
                part.attr(label="" if sized else _TITLES[group], margin="24", color=RULE)
            if group == "before":
                part.attr(rank="same")
            for key in keys:
                box, (lines, (fill, outline)) = slices.boxes[key], slices.labels[key]
                if sized:
                    part.node(key, "", width=f"{box.width / 72:.3f}", height=f"{box.height / 72:.3f}")
                else:
                    part.node(key, dot.label(*lines), fillcolor=fill, color=outline)
    for source, target, crossing in slices.arcs:
        graph.edge(source, target, **({"color": BLUE, "style": "dashed", "weight": "4"} if crossing else {}))
    return graph


def draw(slices: Slices) -> Canvas:
    import pygraphviz

    def point(text: str) -> complex:
        return complex(*map(float, text.split(",")[-2:])).conjugate()

    placed = pygraphviz.AGraph(string=write(slices, sized=True).source)
    placed.layout("dot")
    canvas = Canvas()
    for group, title in _TITLES.items():
        if group in slices.groups:
            left, bottom, right, top = map(
                float, placed.get_subgraph(f"cluster_{group}").graph_attr["bb"].split(",")
            )
            canvas.box(complex(left, -top), complex(right - left, top - bottom), PANEL, RULE)
            canvas.add(Text(complex((left + right) / 2, 12 - top), title, 11, colour=MUTED))
    for arc in placed.edges():
        tip, *curve = map(point, arc.attr["pos"].replace(";", " ").split())
        crossing = arc.attr["style"] == "dashed"
        colour, side = BLUE if crossing else MUTED, 0.35j * (tip - curve[-1])
        canvas.add(Shape("M".ljust(len(curve), "C"), curve, "none", colour, dashed=crossing))
        canvas.add(Shape("MLLZ", [tip, curve[-1] + side, curve[-1] - side, tip], colour, colour))
    for key, box in slices.boxes.items():
        canvas.paste(box, point(placed.get_node(key).attr["pos"]))
    placed.close()
    return canvas
