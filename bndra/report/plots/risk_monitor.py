"""Plots of a risk monitor: the frequency over time with the log's outages, and what may be taken out."""

from __future__ import annotations

import math

from matplotlib.axes import Axes

from bndra.report.plots import frame
from bndra.report.style import BLUE, MUTED
from bndra.studies.risk.horizon import AverageRiskResult
from bndra.studies.risk.outage import OutageResult


def timeline(result: AverageRiskResult, ax: Axes | None, *, log: bool | None = None) -> Axes:
    """One outcome's frequency over the span, and its average."""
    [ax] = frame.panels(ax)
    ax.plot(result.times, result.curve, color=BLUE, label="frequency")
    ax.axhline(result.average, color=MUTED, linewidth=1, linestyle="--", label="average")
    frame.time_axis(ax, result.time_unit, result.start, result.horizon, result.clock)
    wide = result.curve.max() > 10 * result.average if log is None else log
    frame.probability_axis(ax, f"frequency per {frame.name(result.per)}", [result.curve], bool(wide))
    frame.spells(ax, result.spells, result.now, [row["item"] for row in result.outages().rows()])
    frame.legend(ax)
    ax.set_title(f"Frequency of {frame.name(result.outcome, 60)}")
    return ax


def outages(result: OutageResult, ax: Axes | None, *, count: int = 20, log: bool | None = None) -> Axes:
    """The shortest allowed times; with no limit, the highest frequencies."""
    values = result.allowed_times if result.limit else result.frequencies
    pairs = [pair for pair in zip(result.items, values, strict=True) if pair[1] < math.inf][:count]
    items, values = zip(*pairs, strict=True) if pairs else (result.items[:count], values[:count])
    [ax] = frame.panels(ax, height=frame.bar_height(len(items)))
    outcome = frame.name(result.outcome, 40)
    if result.limit:
        frame.bars(ax, items, values, f"allowed outage time ({frame.name(result.time_unit)})", log=log)
        ax.set_title(f"Time to add {result.limit:g} to the expected count of {outcome}")
    else:
        frame.bars(ax, items, values, f"frequency per {frame.name(result.per)}", log=log)
        ax.set_title(f"Frequency of {outcome} with each item out")
    return ax
