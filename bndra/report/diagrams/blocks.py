"""A safety function as a reliability block diagram, with a row for each subsystem."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from bndra.models.safety_function import TOP, SafetyFunction, Vote
from bndra.network.network import Network
from bndra.report.diagrams import dot
from bndra.report.diagrams.canvas import Canvas, Text, text_width
from bndra.report.diagrams.marginals import PLAIN, Marginals, card, card_size
from bndra.report.style import INK, MUTED, PANEL, PAPER, RULE, shortened

_GAP = 14


def _parts(function: SafetyFunction, subsystem: str, name: str) -> tuple[str, list[str]]:
    """A cell's architecture, and the nodes of its channels."""
    cell = function.subsystems[subsystem][name]
    architecture = cell.architecture or function.defaults.architecture or "1oo1"
    labels = cell.channels or function.defaults.channels or range(1, Vote.parse(architecture).size + 1)
    return architecture, [f"{name}.{label}" for label in labels]


def nodes(network: Network, function: SafetyFunction) -> Iterator[str]:
    yield TOP
    for subsystem, cells in function.subsystems.items():
        yield subsystem
        for cell in cells:
            members = [cell, f"{cell}.common_cause", *_parts(function, subsystem, cell)[1]]
            yield from (name for name in members if name in network.nodes)


def _series(blocks: Sequence[Canvas]) -> Canvas:
    """Every block's terminals are at its left and right edges, at the height 0."""
    canvas, x = Canvas(), 0.0
    for block in blocks:
        if x:
            canvas.line(x - _GAP, x)
        canvas.paste(block, x - block.left)
        x += block.width + _GAP
    return canvas


def _parallel(blocks: Sequence[Canvas], vote: str) -> Canvas:
    canvas, width = Canvas(), max(block.width for block in blocks) + 2 * _GAP
    y = -(sum(block.height + 8 for block in blocks) - 8) / 2
    for block in blocks:
        level = 1j * (y - block.top)
        canvas.line(0, 4, 4 + level, _GAP + level)
        canvas.line(_GAP + block.width + level, width - 4 + level, width - 4, width + 4)
        canvas.paste(block, _GAP - block.left + level)
        y += block.height + 8
    size = text_width(vote, 11, True) + 10 + 22j
    canvas.box(width + 4 - 11j, size, INK, INK)
    canvas.add(Text(width + 4 + size.real / 2, vote, 11, colour=PAPER, bold=True))
    return canvas


def _panel(name: str, note: str, inside: Canvas, marginals: Marginals, fill: str) -> Canvas:
    marginal, canvas, frame = marginals.of(name), Canvas(), Canvas(name)
    title, note = shortened(name), "  ·  ".join(filter(None, [note, *marginal.seen[:2]]))
    lengths = text_width(title, 12, True), text_width(f"{marginal.text}  {note}", 11, True)
    width, top = max(inside.width, *lengths) + 20, inside.top - 22 - 16 * bool(marginal.text or note)
    colours = (fill, RULE) if marginal.colours == PLAIN else marginal.colours
    frame.box(1j * (top - 4), complex(width, inside.bottom - top + 14), *colours)
    frame.add(Text(10 + 1j * (top + 9), title, 12, "start", bold=True))
    frame.add(Text(10 + 1j * (top + 25), marginal.text, 11, "start", marginal.colours[1], True))
    frame.add(Text(width - 10 + 1j * (top + 25), note, 11, "end", MUTED))
    canvas.paste(frame)
    canvas.line(0, 10)
    canvas.line(10 + inside.width, width)
    canvas.paste(inside, 10 - inside.left)
    return canvas


def _cell(function: SafetyFunction, subsystem: str, name: str, marginals: Marginals, folded: bool) -> Canvas:
    architecture, channels = _parts(function, subsystem, name)

    def block(title: str, node: str) -> Canvas:
        return card(title, marginals.of(node), card_size([(title, marginals.of(node))], 110), node)

    if folded:
        return block(f"{name} ({architecture})", name)
    titles = [x[len(name) + 1 :] for x in channels]
    titles = [f"channel {title}" if title.isdigit() else title for title in titles]
    size = card_size(zip(titles, map(marginals.of, channels), strict=True))
    blocks = [card(title, marginals.of(x), size, x) for title, x in zip(titles, channels, strict=True)]
    if len(blocks) == 1:
        return _panel(name, architecture, blocks[0], marginals, PAPER)
    inside = _series([_parallel(blocks, architecture), block("common cause", f"{name}.common_cause")])
    return _panel(name, "", inside, marginals, PAPER)


def draw(function: SafetyFunction, marginals: Marginals, depth: int | None) -> Canvas:
    """At a depth of 1 or 2, cells are drawn without their channels."""
    rows = []
    for subsystem, members in function.subsystems.items():
        cells = [_cell(function, subsystem, x, marginals, depth is not None and depth < 3) for x in members]
        vote = function.votes.get(subsystem)
        rows.append(
            _panel(subsystem, "", _parallel(cells, vote) if vote else _series(cells), marginals, PANEL)
        )
    top = marginals.of(TOP)
    rows[-1] = _series([rows[-1], card(TOP, top, card_size([(TOP, top)]), TOP)])
    lines: list[list[Canvas]] = [[]]
    width = max(900, *(row.width for row in rows))
    for row in rows:
        if lines[-1] and sum(x.width + _GAP for x in lines[-1]) + row.width > width:
            lines.append([])
        lines[-1].append(row)
    canvas, end = Canvas(), None
    for line in map(_series, lines):
        level = 0 if end is None else 1j * (canvas.bottom + 28 - line.top)
        if end is not None:
            between = 1j * (canvas.bottom + 14)
            canvas.line(end, end + _GAP, end.real + _GAP + between, between - _GAP, level - _GAP)
        canvas.line(level - _GAP, level)
        canvas.paste(line, level)
        end = complex(level + line.right)
    return canvas


def write(graph: Any, function: SafetyFunction, marginals: Marginals) -> None:
    """As DOT, in the layers of the network: channels, cells, subsystems and the function."""
    dot.card(graph, "top", TOP, marginals.of(TOP))
    for i, (subsystem, cells) in enumerate(function.subsystems.items()):
        dot.card(graph, f"s{i}", subsystem, marginals.of(subsystem), function.votes.get(subsystem, ""))
        graph.edge(f"s{i}", "top")
        for j, cell in enumerate(cells):
            architecture, channels = _parts(function, subsystem, cell)
            dot.card(graph, f"c{i}_{j}", cell, marginals.of(cell), architecture)
            graph.edge(f"c{i}_{j}", f"s{i}")
            for k, channel in enumerate(channels):
                dot.card(graph, f"c{i}_{j}_{k}", channel, marginals.of(channel))
                graph.edge(f"c{i}_{j}_{k}", f"c{i}_{j}")
