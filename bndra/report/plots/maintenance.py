"""Plots of maintenance studies: plans side by side, and the front of cost against risk."""

from __future__ import annotations

import math

from matplotlib.axes import Axes

from bndra.errors import unknown
from bndra.report.plots import frame
from bndra.report.style import BLUE, INK, MUTED, RED, RULE, number
from bndra.studies.maintenance.age_replacement import AgeReplacementResult
from bndra.studies.maintenance.appraisal import Appraisal
from bndra.studies.maintenance.availability import AvailabilityResult
from bndra.studies.maintenance.search import OptimizeResult
from bndra.studies.maintenance.whatif import WhatIfResult

_MEASURES = {"mean": "mean unavailability", "peak": "peak unavailability", "failures": "expected failures"}
_CAUSES = {
    "repair": "under repair",
    "crew": "waiting for a crew",
    "part": "waiting for a part",
    "hidden": "hidden",
    "planned": "planned",
    "other": "other causes",
    "all": "all causes",
}
_PANELS = 6


def _nodes(result: WhatIfResult, node: str | None) -> list[str]:
    if node is not None and node not in result.nodes:
        raise unknown("node in this result:", node, result.nodes)
    return list(result.nodes) if node is None else [node]


def _label(result: WhatIfResult, appraisal: Appraisal) -> str:
    varied = len({x.scenario for x in result.appraisals}) > 1
    return f"{appraisal.plan}, {appraisal.scenario}" if varied else appraisal.plan


def curves(
    result: WhatIfResult, ax: Axes | None, *, node: str | None = None, log: bool | None = None
) -> Axes:
    """A panel for each node, with a line for each plan and its actions marked in its colour."""
    nodes = _nodes(result, node)
    axes = frame.panels(ax, min(len(nodes), _PANELS), height=frame.HEIGHT if len(nodes) == 1 else 2.6)
    for panel, name in zip(axes, nodes, strict=False):
        risks = [x.risks[name] for x in result.appraisals]
        for index, (appraisal, risk) in enumerate(zip(result.appraisals, risks, strict=True)):
            look = frame.colour(index)
            panel.plot(appraisal.times, risk.curve, label=frame.name(_label(result, appraisal)), **look)
            frame.band(panel, appraisal.times, risk.band, look["color"])
        if result.limit is not None:
            panel.axhline(result.limit, color=RED, linewidth=1, linestyle="--", label="limit")
        frame.band_key(panel, any(risk.band for risk in risks))
        frame.probability_axis(panel, "probability", [risk.curve for risk in risks], log)
        frame.time_axis(panel, result.time_unit, result.start, result.horizon, result.clock)
        acting = [
            (i, x.action_times.tolist()) for i, x in enumerate(result.appraisals) if len(x.action_times)
        ]
        for row, (index, times) in enumerate(acting if len(acting) <= 6 else ()):
            frame.ticks_below(panel, times, "", frame.colour(index)["color"], row=row)
        if 0 < len(acting) <= 6:
            panel.plot([], [], "^", color=MUTED, markersize=5, label="maintenance")
        more = f" ({_PANELS} of {len(nodes)} nodes are plotted)" * (len(nodes) > _PANELS)
        panel.set_title(f"{frame.name(name, 50)} under each plan{more}")
        frame.legend(panel)
    return axes[0]


def plans(result: WhatIfResult, ax: Axes | None, *, node: str | None = None) -> Axes:
    """Mean unavailability beside cost."""
    name, labels = _nodes(result, node)[0], [_label(result, x) for x in result.appraisals]
    axes = frame.panels(ax, 2, columns=2, height=frame.bar_height(len(labels)))
    columns = [[x.risks[name].mean for x in result.appraisals], [x.cost for x in result.appraisals]]
    for panel, figures, title in zip(axes, columns, (frame.name(name), "Cost"), strict=True):
        spans = [(x.lower, x.upper) for x in figures if x.lower is not None and x.upper is not None]
        words = "mean unavailability" if panel is axes[0] else "expected cost"
        whole = spans if len(spans) == len(figures) else None
        frame.bars(
            panel, labels, [x.mean for x in figures], words, whole, None if panel is axes[0] else False
        )
        panel.set_title(title)
    axes[1].set_yticklabels([])
    return axes[0]


def front(result: OptimizeResult, ax: Axes | None, *, log: bool | None = None) -> Axes:
    [ax] = frame.panels(ax)
    costs, risks = [x.cost for x in result.candidates], [x.risk for x in result.candidates]
    ax.plot(costs, risks, "o", color=RULE, markersize=3.5, label="plans tried", rasterized=len(costs) > 3000)
    on_front = [x.cost for x in result.front], [x.risk for x in result.front]
    ax.step(*on_front, "o-", where="post", color=BLUE, markersize=4, linewidth=1.2, label="front")
    ax.plot(result.best.cost, result.best.risk, "*", color=INK, markersize=14, label="best")
    if result.limit is not None:
        ax.axhline(
            result.limit, color=RED, linewidth=1, linestyle="--", label=f"limit {number(result.limit)}"
        )
    measure = _MEASURES[result.measure]
    measure += f" at {100 * result.confidence:g} % confidence" if result.confidence else ""
    frame.probability_axis(ax, measure, risks, log)
    frame.scale(ax, "x", "expected cost", min(costs) > 0 and frame.spans_decades(costs))
    ax.set_title(f"{frame.name(result.node)}: best is {frame.name(result.best, 56)}")
    frame.legend(ax)
    return ax


def causes(result: AvailabilityResult, ax: Axes | None, *, node: str | None = None) -> Axes:
    """A node's unavailability, split by what it is due to."""
    [name, *_] = result.nodes if node is None else [node]
    found = result[name]
    shares = dict(sorted(found.causes.items(), key=lambda pair: -pair[1])) or {"all": 1.0}
    [ax] = frame.panels(ax, height=frame.bar_height(len(shares)))
    labels = [f"{_CAUSES[cause]} ({100 * share:.0f} %)" for cause, share in shares.items()]
    parts = [share * found.unavailability.mean for share in shares.values()]
    frame.bars(ax, labels, parts, "unavailability", log=False)
    ax.set_title(f"{frame.name(name)}: what the downtime is due to")
    return ax


def ages(result: AgeReplacementResult, ax: Axes | None) -> Axes:
    [ax], finite = frame.panels(ax), sorted(x for x in result.cycles if x.age < math.inf)
    ax.plot([x.age for x in finite], [x.cost_rate for x in finite], "o-", color=BLUE, markersize=3)
    for cycle in result.cycles:
        if cycle.age == math.inf:
            ax.axhline(cycle.cost_rate, color=MUTED, linestyle="--", linewidth=1, label="only on failure")
    if result.best.age < math.inf:
        ax.plot(result.best.age, result.best.cost_rate, "*", color=INK, markersize=14, label="best")
    unit = frame.name(result.time_unit)
    frame.scale(ax, "x", f"age at replacement ({unit})", frame.spans_decades(x.age for x in finite))
    frame.scale(ax, "y", f"cost per {unit}", frame.spans_decades(x.cost_rate for x in result.cycles))
    ax.set_title(f"{frame.name(result.node)}: the cost of replacing by age")
    frame.legend(ax)
    return ax
