"""Plots of a safety function: its saw-tooth, its spread, and what contributes to each."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from bndra.errors import InputError, unknown
from bndra.models.safety_function import TOP
from bndra.report.plots import frame
from bndra.report.style import BLUE, INK, MUTED, RED, moment, number
from bndra.studies.safety.interval import IntervalResult
from bndra.studies.safety.result import SilResult

_NAMES = {
    "pfd_avg": "PFDavg",
    "pfs_avg": "PFSavg",
    "pfh": "PFH (per hour)",
    "spurious_trip_rate": "trip rate",
}
_SIL_1 = {"pfd_avg": 1e-1, "pfh": 1e-5}  # the top of the band of SIL 1; each next one is a decade lower
_TINTS = ("#fdeee6", "#fdf6e0", "#edf6e6", "#e4f1f3")


def _bands(ax: Axes, which: str, measure: str) -> None:
    """Shade and name the SIL bands that the axis reaches, and keep its limits."""
    axis = ax.yaxis if which == "y" else ax.xaxis
    low, high = axis.get_view_interval()
    for level, tint in enumerate(_TINTS if measure in _SIL_1 else (), 1):
        top = _SIL_1[measure] / 10 ** (level - 1)
        start, end = max(top / 10, low), min(top, high)
        if start < end:
            (ax.axhspan if which == "y" else ax.axvspan)(start, end, color=tint, linewidth=0, zorder=0)
        if start < end and np.log(end / start) > (0.06 if which == "y" else 0.14) * np.log(high / low):
            middle = float(np.sqrt(start * end))
            if which == "y":
                ax.annotate(
                    f"SIL {level}",
                    (1, middle),
                    (4, 0),
                    ax.get_yaxis_transform(),
                    "offset points",
                    va="center",
                    color=MUTED,
                )
            else:
                ax.text(
                    middle,
                    0.98,
                    f"SIL {level}",
                    transform=ax.get_xaxis_transform(),
                    ha="center",
                    va="top",
                    color=MUTED,
                )
    (ax.set_ylim if which == "y" else ax.set_xlim)(low, high)


def _over_time(result: SilResult, ax: Axes | None, item: str, measure: str) -> Axes:
    [ax], average = frame.panels(ax), result.row(item)[measure]
    curves = result.pfd_curves if measure == "pfd_avg" else result.pfs_curves
    parts = [row["item"] for row in result.rows() if row["parent"] == item]
    ax.plot(result.times, curves[item], color=INK, label=frame.name(item), zorder=3)
    for index, part in enumerate(parts if len(parts) > 1 else ()):
        ax.plot(result.times, curves[part], label=frame.name(part), linewidth=0.9, **frame.colour(index))
    if item == TOP and measure == "pfd_avg":
        frame.band(ax, result.times, result.pfd_band, INK)
        frame.band_key(ax, result.pfd_band is not None)
    ax.axhline(
        average, color=RED, linestyle="--", linewidth=1.2, label=f"{_NAMES[measure]} {number(average)}"
    )
    frame.time_axis(ax, result.time_unit, 0, result.mission_time)
    frame.scale(ax, "y", f"{_NAMES[measure][:3]}(t)", average > 0)
    if average > 0:
        low, high = np.floor(np.log10(average / 10)), np.ceil(np.log10(ax.dataLim.ymax * 1.05))
        ax.set_ylim(10**low, min(10**high, 1.1))
        _bands(ax, "y", measure)
    what = "failure on demand" if measure == "pfd_avg" else "being tripped"
    ax.set_title(f"{frame.name(item)}: probability of {what}")
    frame.legend(ax, 1.11)
    return ax


def pfd(result: SilResult, ax: Axes | None, *, item: str = TOP) -> Axes:
    return _over_time(result, ax, item, "pfd_avg")


def pfs(result: SilResult, ax: Axes | None, *, item: str = TOP) -> Axes:
    return _over_time(result, ax, item, "pfs_avg")


def histogram(result: SilResult, ax: Axes | None, *, item: str = TOP, measure: str | None = None) -> Axes:
    """By default the measure that decides the SIL, and beside it PFSavg if that is uncertain too."""
    deciding = "pfd_avg" if result.mode == "low_demand" else "pfh"
    densities, refusals = {}, []
    for name in [measure] if measure else [deciding, "pfs_avg"][: 1 if ax else 2]:
        try:
            densities[name] = result.density(item, name)
        except InputError as error:
            refusals.append(error)
    if not densities:
        raise refusals[0]
    axes = frame.panels(ax, len(densities), columns=2, height=3.0)
    for panel, (name, (values, density)) in zip(axes, densities.items(), strict=True):
        kept = result.draws[name][item] > 0
        heights, edges = np.histogram(
            np.log10(result.draws[name][item][kept]), 36, weights=result.weights[kept]
        )
        panel.stairs(heights / np.diff(edges), 10**edges, fill=True, color="#a9c4e2")
        panel.plot(values, density, color=BLUE)
        mean = result.row(item)[name]
        panel.axvline(mean, ymax=0.88, color=RED, linestyle="--", linewidth=1.2)
        frame.scale(panel, "x", f"{_NAMES[name]}; dashed, the mean of {number(mean)}", True)
        panel.set(
            xlim=(values[0], values[-1]), ylim=(0, panel.dataLim.ymax * 1.18), ylabel="probability per decade"
        )
        _bands(panel, "x", name)
        panel.set_title(f"{frame.name(item, 22)}: {_NAMES[name]}")
    return axes[0]


def contributions(result: SilResult, ax: Axes | None, *, measure: str | None = None) -> Axes:
    """Each cell's own figure, which for cells in series is about what it adds to the whole."""
    cells = [row for row in result.rows() if row["level"] == "cell"]
    if measure is not None and measure not in result.draws:
        raise unknown("measure", measure, result.draws)
    measures = [measure] if measure else ["pfd_avg" if result.mode == "low_demand" else "pfh", "pfs_avg"]
    measures = measures[: 1 if ax or not any(row["pfs_avg"] for row in cells) else 2]
    cells.sort(key=lambda row: -row[measures[0]])
    axes = frame.panels(ax, len(measures), columns=2, height=frame.bar_height(len(cells)))
    for panel, name in zip(axes, measures, strict=True):
        stem = name.removesuffix("_avg")
        spans = [(row[f"{stem}_lower"], row[f"{stem}_upper"]) for row in cells] if result.uncertain else None
        frame.bars(
            panel,
            [row["item"] for row in cells],
            [row[name] for row in cells],
            "mean" * result.uncertain,
            spans,
            False,
        )
        panel.set_title(f"{_NAMES[name]} of each cell")
    for panel in axes[1:]:
        panel.set_yticklabels([])
    return axes[0]


def drivers(result: SilResult, ax: Axes | None, *, item: str = TOP) -> Axes:
    shares = dict(list(result.drivers[result.row(item)["item"]].items())[:12])
    if not shares:
        raise InputError(f"nothing about '{item}' is uncertain", "Give a parameter a distribution.")
    [ax] = frame.panels(ax, height=frame.bar_height(len(shares)))
    label = "share of the variance" + " (the 12 largest)" * (len(result.drivers[item]) > 12)
    frame.bars(ax, list(shares), list(shares.values()), label, log=False)
    ax.set_title(f"{frame.name(item)}: what drives the spread")
    return ax


def intervals(result: IntervalResult, ax: Axes | None) -> Axes:
    [ax], (tried, figures) = frame.panels(ax), zip(*sorted(result.tried.items()), strict=True)
    ax.plot(tried, figures, "o-", color=BLUE, markersize=4, label="intervals tried")
    ax.axhline(result.limit, color=RED, linestyle="--", linewidth=1, label=f"limit {number(result.limit)}")
    if result.interval is not None:
        longest = moment(float(f"{result.interval:.4g}"), result.time_unit)
        ax.axvline(result.interval, color=INK, linewidth=1, label=f"longest: {frame.name(longest)}")
    frame.scale(ax, "x", f"test interval ({frame.name(result.time_unit)})", True)
    label = f"{_NAMES[result.measure]} at {100 * result.confidence:g} % confidence"
    frame.scale(ax, "y", label, min(figures) > 0)
    ax.set_title("The longest test interval")
    frame.legend(ax)
    return ax
