"""Plots of a layer of protection analysis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bndra.report.plots import frame
from bndra.report.style import BLUE, MUTED, RED
from bndra.studies.risk.lopa_result import LopaResult
from bndra.support.results import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST = 20
_HOLLOW = {"marker": "o", "color": MUTED, "markerfacecolor": "white", "markersize": 9}
_SOLID = {"marker": "o", "color": BLUE, "markersize": 6}


def reduction(result: LopaResult, ax: Axes | None) -> Axes:
    """Each outcome's frequency without the layer and with it, beside what is tolerable."""
    rows, layer = result.rows(), frame.name(result.layer).strip()
    marks = {
        "frequency_without": (f"without {layer}", _HOLLOW),
        "frequency": (f"with {layer}", _SOLID),
        "tolerable": ("tolerable", {"marker": "|", "color": RED, "markersize": 18, "markeredgewidth": 2}),
    }
    ax = _dots(result, ax, [row["outcome"] for row in rows], rows, marks)
    if "frequency_lower" in rows[0]:
        lower, upper = ([row[f"frequency_{end}"] for row in rows] for end in ("lower", "upper"))
        ax.hlines(range(len(rows)), lower, upper, color=BLUE, linewidth=5, alpha=0.3, label="5 % to 95 %")
    ax.set_title(f"What {layer} does, and what is required")
    frame.legend(ax)
    return ax


def causes(result: LopaResult, ax: Axes | None, *, outcome: str | None = None) -> Axes:
    """The worksheet's plain product beside the true frequency; by default for the most demanding outcome."""
    total = (
        max(result.rows(), key=lambda row: row["required_rrf"]) if outcome is None else result.row(outcome)
    )
    every = [row for row in result.worksheet().rows() if row["outcome"] == total["outcome"]]
    rows = sorted(every, key=lambda row: -row["frequency"])[:_MOST]
    several = len({row["initiator"] for row in every}) < len(every)
    names = [row["initiator"] + f", {row['sequence']}" * several for row in rows]
    marks = {"plain_product": ("plain product", _HOLLOW), "frequency": ("true frequency", _SOLID)}
    ax = _dots(result, ax, [*names, "(total)"], [*rows, total], marks)
    ax.axvline(total["tolerable"], color=RED, linewidth=1.5, label="tolerable")
    ax.set_title(
        f"{frame.name(total['outcome'])} by cause" + f" (the {_MOST} highest)" * (len(every) > _MOST)
    )
    frame.legend(ax)
    return ax


def _dots(
    result: LopaResult,
    ax: Axes | None,
    names: Sequence[str],
    rows: Sequence[Row],
    marks: Mapping[str, tuple[str, Mapping[str, Any]]],
) -> Axes:
    [ax], places = frame.panels(ax, height=frame.bar_height(len(rows)) + 0.5), np.arange(len(rows))
    for key, (label, style) in marks.items():
        ax.plot([row[key] or np.nan for row in rows], places, linestyle="none", label=label, **style)
    frame.scale(ax, "x", f"frequency per {frame.name(result.per)}", True)
    ax.set_yticks(places, [frame.name(x, 36) for x in names])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.grid(True, axis="y")
    ax.margins(x=0.1)
    return ax
