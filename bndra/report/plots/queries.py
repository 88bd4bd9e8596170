"""Plots of a query: probabilities over time, or side by side at one time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bndra.errors import InputError, unknown
from bndra.inference.query import QueryResult
from bndra.network.nodes import Block, Process, Steps
from bndra.report import default_times
from bndra.report.plots import frame
from bndra.report.style import AMBER, INK, MUTED, RED, moment
from bndra.studies.risk.frequencies import TOTAL
from bndra.studies.risk.outcomes import RiskResult

_RISKS = ("loss_rate", "frequency", "expected_loss", "probability")
_MOST = 24  # lines or bars; of more, the likeliest are drawn
Series = tuple[str, str | None]  # a node, and one of its states or else its failure


def probabilities(
    result: QueryResult,
    ax: Axes | None,
    *,
    nodes: str | Sequence[str] | None = None,
    states: str | Sequence[str] | None = None,
    log: bool | None = None,
) -> Axes:
    """Each node's failure; or each state, for a node that has no failed state or stands alone with many."""
    everything = _series(result, nodes, states)
    kept = set(sorted(everything, key=lambda x: -result.curve(*x).max())[:_MOST])
    series = [x for x in everything if x in kept]
    alone = len({node for node, _ in series}) == 1
    labels = [node if state is None else state if alone else f"{node}: {state}" for node, state in series]
    curves, bands = [result.curve(*x) for x in series], [_band(result, *x) for x in series]
    what = (
        "probability of failure"
        if all(state is None and "occurs" not in result.network.nodes[x].states for x, state in series)
        else "probability"
    )
    title = frame.name(series[0][0] if alone else result.network.name, 60)
    title += f" (the {_MOST} likeliest of {len(everything)})" * (len(everything) > _MOST)
    if len(result.times) < 2:
        [ax] = frame.panels(ax, height=frame.bar_height(len(series)))
        spans = [(float(x[0][0]), float(x[1][0])) if x else (np.nan, np.nan) for x in bands]
        what += f" at {moment(result.times[0], result.network.time_unit)}" if result.times else ""
        frame.bars(ax, labels, [float(x[0]) for x in curves], what, spans if any(bands) else None, log)
    else:
        [ax] = frame.panels(ax)
        marker = "o" if len(result.times) < frame.FEW else ""
        for index, (label, curve, band) in enumerate(zip(labels, curves, bands, strict=True)):
            look = frame.colour(index)
            ax.plot(result.times, curve, label=frame.name(label), marker=marker, markersize=4, **look)
            frame.band(ax, result.times, band and band[:2], look["color"])
        for words in {band[2] for band in bands if band}:
            frame.band_key(ax, True, words)
        frame.probability_axis(ax, what, curves, log)
        frame.time_axis(ax, result.network.time_unit, result.times[0], result.times[-1], result.network.clock)
        marks(ax, result, [node for node, _ in series])
        if ax.get_legend_handles_labels()[1] != [title]:
            frame.legend(ax)
    ax.set_title(title)
    return ax


def _series(
    result: QueryResult, nodes: str | Sequence[str] | None, states: str | Sequence[str] | None
) -> list[Series]:
    names = [nodes] if isinstance(nodes, str) else list(nodes or result.nodes)
    for name in names:
        if name not in result.nodes:
            raise unknown("node in this result:", name, result.nodes)
    found = [result.network.nodes[name] for name in names]
    if states is not None:
        wanted = [states] if isinstance(states, str) else list(states)
        known = dict.fromkeys(state for node in found for state in node.states)
        for state in wanted:
            if state not in known:
                raise unknown("state", state, known)
        if not wanted:
            raise InputError("there is no state to plot", "Name one, or leave states out.")
        return [(node.name, state) for node in found for state in wanted if state in node.states]
    series: list[Series] = []
    for node in found:
        graded = len(found) == 1 and isinstance(node, Process) and len(node.states) > 2
        series += [(node.name, x) for x in (node.states if graded or not node.failed else [None])]
    return series


def _band(result: QueryResult, node: str, state: str | None) -> tuple[np.ndarray, np.ndarray, str] | None:
    """Quantiles do not add up, so a sum of several failed states has no band."""
    try:
        lower, upper = (result.curve(node, state, column) for column in ("lower", "upper"))
        return lower, upper, "90 % credible"
    except InputError:
        pass
    try:
        mean, error = result.curve(node, state), 1.645 * result.curve(node, state, "std_error")
        return np.maximum(mean - error, 0), np.minimum(mean + error, 1), "90 % sampling error"
    except InputError:
        return None


def marks(ax: Axes, result: QueryResult, nodes: Sequence[str], tint: str = AMBER) -> None:
    """Evidence as upright lines. Along the foot, maintenance and records of the nodes and their causes."""
    network, end = result.network.as_known(result.as_of), result.times[-1]
    causes = {node.name: node for node in network.ancestors(nodes)}
    seen: dict[float, list[str]] = {}
    for _, time, words in result.evidence:
        if time is not None:
            seen.setdefault(time, []).append(words)
    for time, findings in seen.items():
        label = frame.name(findings[0], 34) + f" +{len(findings) - 1}" * (len(findings) > 1)
        ax.axvline(
            time, color=AMBER, linewidth=1.1, linestyle="--", label=label if len(seen) < 5 else "evidence"
        )
    processes = [node for node in causes.values() if isinstance(node, Process)]
    steps = {node.dynamics.step for node in processes if isinstance(node.dynamics, Steps)}
    jumps = [x.schedule for node in processes for x in node.jumps]
    schedules = [x for x in network.schedules(nodes) if x in jumps or x.offset or x.every not in steps]
    frame.ticks_below(
        ax, sorted({t for x in schedules for t in x.before(end).tolist()}), "maintenance", MUTED
    )
    last = math.inf if result.as_of is None else result.as_of * (1 + 1e-9)  # later records did not count
    recorded = [time for time in default_times.record_times(network) if time <= last]
    if network.log:
        items = {*causes, *(x for node in causes.values() if isinstance(node, Block) for x in node.states)}
        frame.spells(ax, [x for x in network.log.spells if x.item in items], network.log.now)
    elif recorded and recorded[-1] < end and any(x.node in network.dynamic for x in network.observations):
        ax.axvline(recorded[-1], color=INK, linewidth=0.9, linestyle=":", label="last record")
    if network.hooks and not network.observations:
        frame.ticks_below(ax, recorded, "records", tint, "|", bool(schedules))
    observations = [x for x in network.observations if x.node in causes]
    sources = dict.fromkeys(records.source for records in observations)
    for row, source in enumerate(sources, bool(schedules)):
        times = sorted({t for x in observations if x.source == source for t in x.times.tolist() if t <= last})
        frame.ticks_below(ax, times, frame.name(source), tint, "|Dso"[row % 4], row)


def risk(result: RiskResult, ax: Axes | None, *, column: str | None = None, log: bool | None = None) -> Axes:
    """By default the loss rate; failing that the frequency, the expected loss or the probability."""
    column = column or next(x for x in _RISKS if x in result.columns)
    items = [item for item in result.items if result.curve(column, item).any()] or list(result.items)
    items = items if "loss" in column else [item for item in items if item != TOTAL] or items
    kept = set(sorted(items, key=lambda item: -result.curve(column, item).max())[:_MOST])
    title = f"{column.replace('_', ' ').capitalize()} by {result.by}"
    title += f" (the {_MOST} highest of {len(items)})" * (len(items) > _MOST)
    items, ends = [item for item in items if item in kept], [f"{column}_lower", f"{column}_upper"]
    curves = [result.curve(column, item) for item in items]
    bands = [(result.curve(ends[0], x), result.curve(ends[1], x)) for x in items if ends[0] in result.columns]
    label = column.replace("_", " ") + f" per {frame.name(result.per)}" * (
        column in ("frequency", "loss_rate")
    )
    limited = column == "frequency" and "tolerable" in result.columns
    limits = [result.curve("tolerable", item)[-1] if limited else math.nan for item in items]
    if len(result.times) < 2:
        [ax] = frame.panels(ax, height=frame.bar_height(len(items)))
        frame.bars(ax, items, [x[0] for x in curves], label, [(a[0], b[0]) for a, b in bands], log)
        if limited:
            ax.plot(limits, range(len(items)), "|", color=RED, markersize=14, mew=2, label="tolerable")
            frame.legend(ax, 1.15)
    else:
        [ax] = frame.panels(ax)
        for index, (item, curve) in enumerate(zip(items, curves, strict=True)):
            ax.plot(result.times, curve, label=frame.name(item), **frame.colour(index))
            frame.band(ax, result.times, bands[index] if bands else None, frame.colour(index)["color"])
            if limits[index] > 0:
                style = {"color": frame.colour(index)["color"], "linestyle": "--", "linewidth": 1}
                curves = [*curves, np.full(len(result.times), limits[index])]
                ax.plot(result.times, curves[-1], label=f"tolerable for {frame.name(item)}", **style)
        frame.band_key(ax, bool(bands))
        frame.probability_axis(ax, label, curves, log)
        frame.time_axis(ax, result.time_unit, result.times[0], result.times[-1], result.clock)
        frame.spells(ax, result.spells, result.now)
        frame.legend(ax)
    ax.set_title(title)
    return ax
