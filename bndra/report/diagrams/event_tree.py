"""Event trees: a column per barrier, and a row per sequence."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from bndra.errors import InputError
from bndra.report.diagrams import dot
from bndra.report.diagrams.canvas import Canvas, Text, text_width, wrap
from bndra.report.diagrams.charts import Branch, Chart
from bndra.report.diagrams.marginals import PLAIN, SEEN, Marginal, Marginals
from bndra.report.style import INK, MUTED, PANEL, RULE, shortened
from bndra.support import graphs

_CELLS = {"Sequence": "sequence", "Outcome": "outcome", "Probability": None, "Frequency": None}


def _columns(chart: Chart, branches: list[Branch]) -> tuple[list[str], dict[Branch, int]]:
    """The headings, and the column of each fork."""
    forks = [branch for branch in branches if branch.branches]
    shown = {branch.forks for branch in forks}
    before: dict[str, list[str]] = {name: [] for name in chart.barriers if name in shown}
    for branch in forks:
        for child in branch.branches:
            if child.branches:
                before[child.forks].append(branch.forks)
    try:
        order = graphs.inputs_first(before)
    except InputError:  # paths meet the barriers in different orders, so each fork gets its own
        return [branch.forks for branch in forks], {branch: index for index, branch in enumerate(forks)}
    return order, {branch: order.index(branch.forks) for branch in forks}


def _heading_width(name: str) -> float:
    """Wide enough for its longest word, and for the whole in three lines."""
    words = max(text_width(word, 11.5, True) for word in re.split(r"(?<=[ _./-])", name))
    return min(max(56, words, text_width(name, 11.5, True) / 3), 130) + 14


def _answer(branch: Branch) -> str:
    return shortened(" or ".join(branch.states), 30)


def draw(chart: Chart, branches: list[Branch], marginals: Marginals, lead: float = 0) -> Canvas:
    """The tree from (0, 0). Its first column is the initiator's, unless `lead` gives it a bare line."""
    order, column = _columns(chart, branches)
    widths = [_heading_width(name) for name in order]
    for branch, index in column.items():
        lines = [line for child in branch.branches for line in (_answer(child), child.chance.text)]
        widths[index] = max(widths[index], *(text_width(line, 10.5) + 12 for line in lines))
    rows = {
        x: dict(zip(_CELLS, (*x.ending[:2], x.ending[2].text, x.frequency), strict=True))
        for x in branches
        if x.ending
    }
    cells = [title for title in _CELLS if any(row[title] for row in rows.values())]
    for title in cells:
        widths.append(
            max(text_width(x, 11.5, True) for x in [title, *(row[title] for row in rows.values())]) + 16
        )
    edges = list(accumulate([0, lead or _heading_width(chart.initiator), *widths]))
    pitch, canvas = 36 if any(branch.chance.text for branch in branches) else 26, Canvas()
    y = {branch: 1j * (branch.row - branches[0].row) * pitch for branch in branches}
    headings = [("" if lead else chart.initiator, None), *((x, chart.barriers[x]) for x in order)]
    headings += [(title, _CELLS[title] if chart.nodes is None else None) for title in cells]
    heights = [place.imag for place in y.values()]
    _head(canvas, headings, edges, (min(heights) - 22, max(heights) + 18), marginals)
    starts, finish = {branches[0]: 0.0}, edges[len(order) + 1]
    for branch in branches:
        start, end = starts[branch] + y[branch], edges[column[branch] + 1] if branch.branches else finish
        canvas.line(
            start, end + y[branch], colour=INK if branch.possible else RULE, weight=1.4, dashed=branch.folded
        )
        canvas.add(Text(start + 6 - 8j, _answer(branch), 10.5, "start", MUTED))
        canvas.add(Text(start + 6 + 8j, branch.chance.text, 10.5, "start", branch.chance.colours[1]))
        for child in branch.branches:
            starts[child] = end
            canvas.line(end + y[branch], end + y[child], colour=INK if child.possible else RULE, weight=1.4)
        if branch.ending:
            colours = branch.ending[2].colours
            if colours != PLAIN:
                canvas.box(finish + y[branch] + 2 - 12j, edges[-1] - finish - 2 + 24j, colours[0], "none")
            for title, edge in zip(cells, edges[len(order) + 1 :], strict=False):
                figure = title == "Probability"
                at, ink = edge + 8 + y[branch], colours[1] if figure else INK
                canvas.add(Text(at, rows[branch][title], 11.5, "start", ink, not _CELLS[title]))
    return canvas


def _head(
    canvas: Canvas,
    headings: Sequence[tuple[str, str | None]],
    edges: list[float],
    span: tuple[float, float],
    marginals: Marginals,
) -> None:
    top, bottom = span
    lines = [
        wrap(name, (edges[i + 1] - edges[i] - 8) / 1.12, 11.5, 4) for i, (name, _) in enumerate(headings)
    ]
    seen = [node in marginals.seen for _, node in headings]
    height = 14 * max(len(a) + b for a, b in zip(lines, seen, strict=True)) + 12
    for index, (name, node) in enumerate(headings):
        if name:
            left, width, cell = edges[index], edges[index + 1] - edges[index], Canvas(node)
            canvas.line(complex(left, top), complex(left, bottom), colour="#e3e8ed")
            cell.box(
                complex(left, top - height), complex(width, height), *(SEEN if seen[index] else (PANEL, RULE))
            )
            first = complex(left + width / 2, top - height / 2 - 7 * (len(lines[index]) + seen[index] - 1))
            for row, line in enumerate(lines[index]):
                cell.add(Text(first + 14j * row, line, 11.5, bold=True))
            cell.add(Text(first + 14j * len(lines[index]), "evidence" * seen[index], 10, colour=MUTED))
            canvas.paste(cell)


def write(graph: Any, chart: Chart, branches: list[Branch], marginals: Marginals, knot: str = "") -> None:
    """Add the tree to a DOT graph, after the node `knot` if there is one."""
    keys = {branch: f"e{len(graph.body) + index}" for index, branch in enumerate(branches)}
    if not knot:
        knot = f"{keys[branches[0]]}_start"
        graph.node(knot, dot.label(chart.initiator))
    graph.edge(knot, keys[branches[0]])
    for branch, key in keys.items():
        if branch.ending:
            dot.card(
                graph, key, ": ".join(filter(None, branch.ending[:2])), branch.ending[2], branch.frequency
            )
        else:
            seen = Marginal(seen=marginals.seen.get(chart.barriers[branch.forks] or "", ()))
            dot.card(graph, key, branch.forks, seen, style="filled,rounded")
        for child in branch.branches:
            graph.edge(key, keys[child], dot.label(" or ".join(child.states), child.chance.text))
