"""Event trees: a column per barrier, and a row per sequence."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from bndra import graphs
from bndra.errors import InputError
from bndra.models.event_tree import EventTree
from bndra.report.diagrams import dot
from bndra.report.diagrams.canvas import Canvas, Text, text_width, wrap
from bndra.report.diagrams.readings import PLAIN, Reading, Readings
from bndra.report.style import INK, MUTED, PANEL, RULE, shortened

ROWS = 64  # without a depth, a tree of more is folded


@dataclass(eq=False)
class Branch:
    """The line that follows one answer of a barrier. `forks` is the barrier at its end, if it goes on."""

    states: tuple[str, ...]
    target: int | str
    sequences: list[str] = field(default_factory=list)
    forks: str = ""
    branches: list[Branch] = field(default_factory=list)
    chance: Reading = field(default_factory=Reading)
    row: float = 0


def branching(tree: EventTree, readings: Readings, depth: int | None) -> list[Branch]:
    """The branches in reading order. The chance of each is its sequences' share of its fork's."""
    under: dict[int | str, list[str]] = {name: [name] for name in tree.sequences}
    for index, fork in reversed(list(enumerate(tree.forks))):
        under[index] = [name for target in fork.branches.values() for name in under[target]]
    split = {name for name, count in Counter(under[0]).items() if count > 1}
    root = Branch((), 0, under[0])
    level, rows, deep = [root], 1, 0
    while level:
        going = [(branch, tree.forks[branch.target]) for branch in level if isinstance(branch.target, int)]
        rows += sum(len(fork.branches) - 1 for _, fork in going)
        if deep >= depth if depth is not None else rows > ROWS:
            break
        for branch, fork in going:
            whole, branch.forks = readings.of("sequence", set(branch.sequences)), fork.barrier
            branch.branches = [Branch(states, x, under[x]) for states, x in fork.branches.items()]
            for child in branch.branches if split.isdisjoint(branch.sequences) else ():
                part = readings.of("sequence", child.sequences)
                pairs = (part.value, whole.value), (part.prior, whole.prior)
                value, prior = (a / b if a is not None and b else None for a, b in pairs)
                child.chance = Reading(value, prior)
        level, deep = [child for branch in level for child in branch.branches], deep + 1
    ordered, stack = [], [root]
    while stack:
        ordered.append(stack.pop())
        stack += reversed(ordered[-1].branches)
    for row, branch in enumerate(x for x in ordered if not x.branches):
        branch.row = row
    for branch in reversed(ordered):
        if branch.branches:
            branch.row = (branch.branches[0].row + branch.branches[-1].row) / 2
    return ordered


def _columns(tree: EventTree, branches: list[Branch]) -> tuple[list[str], dict[Branch, int]]:
    """The headings, and the column of each fork."""
    forks = [branch for branch in branches if branch.branches]
    shown = {branch.forks for branch in forks}
    before: dict[str, list[str]] = {name: [] for name in tree.barriers if name in shown}
    for branch in forks:
        for child in branch.branches:
            if child.forks:
                before[child.forks].append(branch.forks)
    try:
        order = graphs.inputs_first(before)
    except InputError:  # paths meet the barriers in different orders, so each fork gets its own
        return [branch.forks for branch in forks], {branch: index for index, branch in enumerate(forks)}
    return order, {branch: order.index(branch.forks) for branch in forks}


def _ending(tree: EventTree, branch: Branch, readings: Readings) -> tuple[str, str, Reading]:
    names = list(dict.fromkeys(branch.sequences))
    outcomes = list(dict.fromkeys(tree.sequences[name].outcome for name in names))
    reading = readings.of("sequence", names)
    name = names[0] if len(names) == 1 else f"{len(names)} sequences"
    outcome = outcomes[0] if len(outcomes) == 1 else f"{len(outcomes)} outcomes"
    return shortened(name), shortened(outcome), Reading(reading.value, reading.prior)


def _heading_width(name: str) -> float:
    """Wide enough for its longest word, and for the whole in three lines."""
    words = max(text_width(word, 11.5, True) for word in re.split(r"(?<=[ _./-])", name))
    return min(max(56, words, text_width(name, 11.5, True) / 3), 130) + 14


def draw(tree: EventTree, branches: list[Branch], readings: Readings, lead: float = 0) -> Canvas:
    """The tree from (0, 0). Its first column is the initiator's, unless `lead` gives it a bare line."""
    order, column = _columns(tree, branches)
    widths = [_heading_width(name) for name in order]
    for branch, index in column.items():
        for child in branch.branches:
            lines = [shortened(" or ".join(child.states), 30), child.chance.text]
            widths[index] = max(widths[index], *(text_width(line, 10.5) + 12 for line in lines))
    endings = {branch: _ending(tree, branch, readings) for branch in branches if not branch.branches}
    table = [("Sequence", "Outcome", "Probability"), *((a, b, c.text) for a, b, c in endings.values())]
    ends = [max(text_width(x, 11.5, True) for x in cells) + 16 for cells in zip(*table, strict=True)]
    ends = ends if readings.posterior else ends[:2]
    first = lead or _heading_width(tree.initiator.label)
    edges = list(accumulate([0, first, *widths, *ends]))
    pitch, canvas = 36 if readings.posterior else 24, Canvas()
    y = {branch: (branch.row - branches[0].row) * pitch for branch in branches}
    top, bottom = min(y.values()) - 22, max(y.values()) + 18
    headings = [("" if lead else tree.initiator.label, None), *((x, tree.node_of(x)) for x in order)]
    headings += [("Sequence", "sequence"), ("Outcome", "outcome"), ("Probability", None)][: len(ends)]
    _head(canvas, headings, edges, top, bottom, readings)
    finish = edges[len(order) + 1]
    starts = {branches[0]: 0.0}
    for branch in branches:
        start, end = starts[branch], edges[column[branch] + 1] if branch.branches else finish
        possible = readings.of("sequence", branch.sequences).value != 0
        ink, here = INK if possible else RULE, 1j * y[branch]
        canvas.line(
            start + here,
            end + here,
            colour=ink,
            weight=1.4,
            dashed=not branch.branches and len(set(branch.sequences)) > 1,
        )
        if branch.states:
            words = shortened(" or ".join(branch.states), 30)
            canvas.add(Text(start + here + 6 - 8j, words, 10.5, "start", MUTED))
            canvas.add(
                Text(start + here + 6 + 8j, branch.chance.text, 10.5, "start", branch.chance.colours[1])
            )
        for child in branch.branches:
            starts[child] = end
            open_ = readings.of("sequence", child.sequences).value != 0
            canvas.line(end + here, end + 1j * y[child], colour=INK if open_ else RULE, weight=1.4)
        if branch in endings:
            name, outcome, reading = endings[branch]
            if reading.colours != PLAIN:
                canvas.box(finish + here + 2 - 12j, edges[-1] - finish - 2 + 24j, reading.colours[0], "none")
            for index, cell in enumerate([name, outcome, reading.text][: len(ends)]):
                at, colour = (
                    edges[len(order) + 1 + index] + 8 + here,
                    reading.colours[1] if index == 2 else INK,
                )
                canvas.add(Text(at, cell, 11.5, "start", colour, bold=index == 2))
    return canvas


def _head(
    canvas: Canvas,
    headings: list[tuple[str, str | None]],
    edges: list[float],
    top: float,
    bottom: float,
    readings: Readings,
) -> None:
    lines = [
        wrap(name, (edges[i + 1] - edges[i] - 8) / 1.12, 11.5, 4) for i, (name, _) in enumerate(headings)
    ]
    findings = [readings.seen.get(node or "", ()) for _, node in headings]
    height = 14 * max(len(a) + bool(b) for a, b in zip(lines, findings, strict=True)) + 12
    for index, (name, node) in enumerate(headings):
        if name:
            left, width, seen = edges[index], edges[index + 1] - edges[index], findings[index]
            cell, colours = Canvas(node), Reading(seen=seen).colours if seen else (PANEL, RULE)
            canvas.line(complex(left, top), complex(left, bottom), colour="#e3e8ed")
            cell.box(complex(left, top - height), complex(width, height), *colours)
            middle = complex(left + width / 2, top - height / 2 - 7 * (len(lines[index]) + bool(seen) - 1))
            for row, line in enumerate(lines[index]):
                cell.add(Text(middle + 14j * row, line, 11.5, bold=True))
            if seen:
                cell.add(Text(middle + 14j * len(lines[index]), "evidence", 10, colour=MUTED))
            canvas.paste(cell)


def write(graph: Any, tree: EventTree, branches: list[Branch], readings: Readings, knot: str = "") -> None:
    """Add the tree to a DOT graph, after the node `knot` if there is one."""
    keys = {branch: f"e{index}" for index, branch in enumerate(branches)}
    if not knot:
        graph.node("start", dot.label(tree.initiator.label))
    graph.edge(knot or "start", "e0")
    for branch, key in keys.items():
        if branch.branches:
            seen = Reading(seen=readings.seen.get(tree.node_of(branch.forks), ()))
            dot.card(graph, key, branch.forks, seen, style="filled,rounded")
        else:
            name, outcome, reading = _ending(tree, branch, readings)
            dot.card(graph, key, f"{name}: {outcome}", reading)
        for child in branch.branches:
            graph.edge(key, keys[child], dot.label(" or ".join(child.states), child.chance.text))
