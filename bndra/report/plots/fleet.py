"""Plots of a fleet: the remaining life of its units, and what its features show of wear."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from bndra.report.plots import frame
from bndra.report.style import BLUE, INK, MUTED, SERIES, number

if TYPE_CHECKING:
    from bndra.learning.degradation.selection import WearFitResult
    from bndra.studies.monitoring.fleet import FleetResult


def lives(result: FleetResult, ax: Axes | None, *, count: int = 25) -> Axes:
    """The most urgent units, each with its median and its bounds."""
    everything = result.rows()
    rows = everything[: max(count, 1)]
    figures = np.array([[row[key] for row in rows] for key in ("lower", "remaining_life", "upper")])
    end = 1.05 * figures[np.isfinite(figures)].max(initial=result.horizon or 1e-9)
    [ax], places = frame.panels(ax, height=frame.bar_height(len(rows))), np.arange(len(rows))
    lower, median, upper = np.minimum(figures, 2 * end)
    ax.hlines(places, lower, upper, color=BLUE, alpha=0.35, linewidth=5)
    ax.plot(median, places, "o", color=BLUE, markersize=5)
    frame.scale(
        ax, "x", f"remaining life ({frame.name(result.time_unit)}): the median, and 5 % to 95 %", False
    )
    ax.set_yticks(places, [frame.name(row["unit"]) for row in rows])
    ax.set(xlim=(0, end), ylim=(len(rows) - 0.4, -0.6))
    ax.tick_params(axis="y", length=0, labelcolor=INK)
    if result.horizon is not None:
        ax.axvline(result.horizon, color=SERIES[1], linestyle="--", linewidth=1)
        heading = f"fails within\n{result.horizon:g} {frame.name(result.time_unit)}"
        ax.annotate(heading, (1, 1), (6, 0), "axes fraction", "offset points", color=MUTED)
        for place, row in enumerate(rows):
            chance = number(row["failure_probability"], 2)
            ax.annotate(chance, (1, place), (6, 0), ax.get_yaxis_transform(), "offset points", va="center")
    shown = f"the {len(rows)} most urgent of " * (len(rows) < len(everything))
    ax.set_title(f"{frame.name(result.component)}: {shown}{len(everything)} units")
    return ax


def drifts(result: WearFitResult, ax: Axes | None) -> Axes:
    rows = sorted((x for x in result.rows() if x["drift"] is not None), key=lambda x: -abs(x["drift"]))[:40]
    [ax] = frame.panels(ax, height=frame.bar_height(len(rows)))
    label = "change by failure, in standard deviations of the noise"
    frame.bars(ax, [x["column"] for x in rows], [x["drift"] for x in rows], label, None, False)
    ax.set_title(f"{frame.name(result.name)}: what wear does to each feature")
    return ax
