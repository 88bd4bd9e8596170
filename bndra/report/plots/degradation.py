"""Plots of hidden states of wear."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from bndra.errors import InputError
from bndra.report.plots import frame
from bndra.report.plots.queries import marks
from bndra.report.style import INK, moment, number

if TYPE_CHECKING:
    from bndra.inference.query import QueryResult
    from bndra.learning.degradation.fitting import FitResult
    from bndra.studies.monitoring.condition import ConditionResult


def states(result: QueryResult, ax: Axes | None, *, node: str | None = None) -> Axes:
    """The states of one node, by default the first, stacked up to 1 with the worst on top."""
    name = result.nodes[0] if node is None else node
    if len(result.times) < 2:
        raise InputError("a stack of states needs two times or more")
    known = result.network.node(name).states
    [ax], shades = frame.panels(ax), matplotlib.colormaps["RdYlBu_r"](np.linspace(0.2, 0.92, len(known)))
    shares = [result.curve(name, state) for state in known]
    ax.stackplot(result.times, shares, labels=[frame.name(x) for x in known], colors=shades, linewidth=0)
    frame.scale(ax, "y", "probability", False)
    ax.set_ylim(0, 1)
    frame.time_axis(ax, result.network.time_unit, result.times[0], result.times[-1], result.network.clock)
    marks(ax, result, [name], INK)
    ax.set_title(f"{frame.name(name)}: states")
    frame.legend(ax)
    return ax


def condition(result: ConditionResult, ax: Axes | None) -> Axes:
    rows = [row for row in result.rows() if row["quantity"] == "probability"]
    [ax] = frame.panels(ax, height=frame.bar_height(len(rows)))
    spans = [(row["lower"], row["upper"]) for row in rows if row["lower"] is not None]
    labels = [f"{row['node']}: {row['state']}" for row in rows]
    frame.bars(ax, labels, [row["value"] for row in rows], "probability", spans or None, False)
    ax.set_title(f"Condition at {frame.name(moment(result.time, result.network.time_unit))}")
    return ax


def transitions(result: FitResult, ax: Axes | None) -> Axes:
    names, matrix = [frame.name(x, 14) for x in result.model.states], np.array(result.model.transition)
    [ax] = frame.panels(ax, height=max(3.0, 0.4 * len(names)))
    ax.pcolormesh(np.sqrt(matrix), cmap="Blues", vmin=0, vmax=1.15, edgecolors="white")
    for (row, column), chance in np.ndenumerate(matrix if len(names) <= 10 else []):
        if chance:
            ax.text(
                column + 0.5,
                row + 0.5,
                number(chance),
                ha="center",
                va="center",
                color="white" if chance > 0.45 else INK,
            )
    ax.set_xticks(np.arange(len(names)) + 0.5, names, rotation=0 if len(names) < 7 else 90)
    ax.set_yticks(np.arange(len(names)) + 0.5, names)
    ax.set(xlabel="to", ylabel="from", ylim=(len(names), 0))
    ax.set_title(f"{frame.name(result.name)}: transitions in one step")
    return ax
