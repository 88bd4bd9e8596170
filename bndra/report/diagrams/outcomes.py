"""The frequencies around an event tree: its causes on the left, and its outcomes beside what is tolerable."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from bndra.errors import some
from bndra.inference.evidence import Evidence, Time
from bndra.inference.options import Options
from bndra.models.event_tree import INITIATOR, NONE, EventTree
from bndra.network.initiators import RiskModel
from bndra.network.network import Network
from bndra.report.diagrams import dot
from bndra.report.diagrams.canvas import Canvas, Text, text_width
from bndra.report.diagrams.marginals import Marginal, Marginals
from bndra.report.style import INK, MUTED, PANEL, PAPER, RED, RULE, frequency, shortened
from bndra.studies.risk.frequencies import TOTAL, Frequencies
from bndra.studies.risk.lopa_result import ROUNDING

_ROW = 22


@dataclass(frozen=True)
class Rates:
    """Frequencies by name, per `unit`."""

    unit: str = ""
    initiators: Mapping[str, float] = field(default_factory=dict)
    sequences: Mapping[str, float] = field(default_factory=dict)
    outcomes: Mapping[str, float] = field(default_factory=dict)
    tolerable: Mapping[str, float] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    def text(self, rate: float | None) -> str:
        return "" if rate is None else frequency(rate, self.unit)


def rates(
    network: Network, times: Sequence[float], evidence: Evidence | None, as_of: Time | None, options: Options
) -> Rates:
    """None are given where the model states none, or where the evidence is about one demand."""
    tree, model = network.find(EventTree), network.find(RiskModel)
    if not (tree and model and (model.tolerable or model.initiators[0].frequency is not None)):
        return Rates()
    seen = {key[0] if isinstance(key, tuple) else key for key in evidence or ()}
    if seen & {"outcome", "sequence", *tree.groups, *map(tree.node_of, tree.responses)}:
        return Rates()
    found: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for by in ("sequence", "initiator"):
        study = Frequencies(network, by)
        figures = study.at(times, evidence, as_of=as_of, options=options)
        if "frequency" not in figures.columns:
            return Rates(warnings=figures.warnings)
        for item, rate in zip(study.items, figures.mean("frequency")[0].tolist(), strict=True):
            if item[0] != TOTAL:
                found[by][item[-1]] += rate
    means = dict(zip(study.items, figures.mean("frequency")[0].tolist(), strict=True))
    own = {x.name: sum(means[x.name, outcome] for outcome in x.outcomes) for x in model.initiators}
    limits = {name: float((figures.weights * x).sum()) for name, x in figures.tolerable.items()}
    outcomes = {name: found["initiator"][name] for name in model.outcomes if name != NONE or name in limits}
    return Rates(network.time_unit, own, dict(found["sequence"]), outcomes, limits, figures.warnings)


def _cause_lines(tree: EventTree, name: str, found: Rates) -> list[str]:
    defeats = [shortened(x, 24) for x in tree.causes[name].defeats]
    return [found.text(found.initiators.get(name)), f"defeats {some(defeats, 2)}" * bool(defeats)]


def _likelihood(tree: EventTree, name: str, marginals: Marginals) -> Marginal:
    """The chance that a demand came from this cause, which is shown if there is evidence."""
    return marginals.of(INITIATOR, [name]) if marginals.prior and len(tree.initiators) > 1 else Marginal()


def draw_causes(tree: EventTree, names: Sequence[str], marginals: Marginals, found: Rates) -> Canvas:
    """A box for each initiator, to the left of (0, 0), where their lines meet."""
    boxes = []
    for name in names:
        chance, (rate, defeats) = _likelihood(tree, name, marginals), _cause_lines(tree, name, found)
        lines = [Text(0, shortened(name, 32)), Text(0, rate, 11.5, bold=True)]
        lines += [
            Text(0, chance.text, 11.5, colour=chance.colours[1], bold=True),
            Text(0, defeats, 10, colour=MUTED),
        ]
        boxes.append((chance.colours, [line for line in lines if line.text]))
    width = 14 + max(text_width(x.text, x.size, x.bold) for _, lines in boxes for x in lines)
    height = 10 + 15 * max(len(lines) for _, lines in boxes)
    canvas = Canvas()
    for index, (colours, lines) in enumerate(boxes):
        right = complex(-28, (index - (len(boxes) - 1) / 2) * (height + 10))
        canvas.line(right, right + 14, -14, 0, weight=1.4)
        canvas.box(right - width - 0.5j * height, complex(width, height), *colours)
        for row, x in enumerate(lines):
            at = right - width / 2 + 15j * (row - (len(lines) - 1) / 2)
            canvas.add(Text(at, x.text, x.size, colour=x.colour, bold=x.bold))
    return canvas


def write_causes(
    graph: Any, tree: EventTree, names: Sequence[str], marginals: Marginals, found: Rates
) -> str:
    """Add the initiators to a DOT graph, and give the key of the point where they meet."""
    knot = f"knot{len(graph.body)}"
    graph.node(knot, "", shape="point")
    for index, name in enumerate(names):
        dot.card(
            graph,
            f"{knot}_{index}",
            name,
            _likelihood(tree, name, marginals),
            *_cause_lines(tree, name, found),
        )
        graph.edge(f"{knot}_{index}", knot, arrowhead="none")
    return knot


def _rows(found: Rates, timed: bool) -> list[tuple[list[str], bool]]:
    """The cells for each outcome, and whether it is more frequent than is tolerable."""
    rows = []
    for name, rate in found.outcomes.items():
        limit = found.tolerable.get(name)
        above = limit is not None and rate > limit * ROUNDING
        finding = ("above" if above else "within") + " at this time" * timed
        rows.append(
            ([shortened(name), found.text(rate), found.text(limit), finding * (limit is not None)], above)
        )
    return rows


def draw_outcomes(found: Rates, timed: bool) -> Canvas:
    """A table of the outcomes and groups."""
    rows = [(["Outcome", "Frequency", "Tolerable" * bool(found.tolerable), ""], False), *_rows(found, timed)]
    columns = zip(*(cells for cells, _ in rows), strict=True)
    widths = [max(text_width(x, 11.5, True) + 16 * bool(x) for x in column) for column in columns]
    canvas, edges = Canvas(), list(accumulate(widths, initial=0.0))
    for index, (cells, above) in enumerate(rows):
        canvas.box(1j * _ROW * index, complex(edges[-1], _ROW), PAPER if index else PANEL, RULE, 0.8)
        for edge, cell in zip(edges, cells, strict=False):
            at = complex(edge + 8, _ROW * (index + 0.5))
            canvas.add(Text(at, cell, 11.5, "start", RED if above else INK, above or not index))
    return canvas


def write_outcomes(graph: Any, found: Rates, timed: bool) -> None:
    lines = [
        f"{name}: {rate}" + f" (tolerable: {limit}; {finding})" * bool(limit)
        for (name, rate, limit, finding), _ in _rows(found, timed)
    ]
    graph.node("outcomes", dot.label(*lines), shape="note")
