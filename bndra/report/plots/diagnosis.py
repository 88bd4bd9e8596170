"""Plots of what matters to a top event."""

from __future__ import annotations

import textwrap
from collections import Counter

import numpy as np
from matplotlib.axes import Axes

from bndra.errors import InputError, unknown
from bndra.report.plots import frame
from bndra.report.style import moment
from bndra.studies.diagnosis.analysis import Diagnosis
from bndra.studies.diagnosis.cut_sets import CutSetsResult
from bndra.studies.diagnosis.explanation import ExplanationResult
from bndra.studies.diagnosis.importance import ImportanceResult

_MEASURES = {
    "posterior": "probability given the top event",
    "birnbaum": "Birnbaum importance",
    "fussell_vesely": "Fussell-Vesely importance",
    "raw": "risk achievement worth",
    "rrw": "risk reduction worth",
}


def subject(result: Diagnosis) -> str:
    when = "" if result.time is None else f" at {moment(result.time, result.time_unit)}"
    return f"{result.node} = {result.state}{when}"


def importance(
    result: ImportanceResult, ax: Axes | None, *, measure: str = "fussell_vesely", count: int = 15
) -> Axes:
    if measure not in result.measures:
        raise unknown("measure", measure, result.measures)
    if count < 1:
        raise InputError(f"the count is {count}", "Give 1 or more.")
    values, repeats = result.measures[measure], Counter(event for event, _ in result.events)
    order = np.argsort(-values, kind="stable")[:count].tolist()
    names = [event if repeats[event] == 1 else f"{event}: {state}" for event, state in result.events]
    [ax] = frame.panels(ax, height=frame.bar_height(len(order)))
    label = _MEASURES.get(measure, measure) + f" (the {count} highest of {len(names)})" * (len(names) > count)
    log = None if measure in ("raw", "rrw", "probability") else False
    frame.bars(ax, [names[i] for i in order], values[order].tolist(), label, log=log)
    ax.set_title(f"What matters to {frame.name(subject(result), 48)}")
    return ax


def cut_sets(result: CutSetsResult, ax: Axes | None) -> Axes:
    rows = result.rows()[:30]
    [ax] = frame.panels(ax, height=frame.bar_height(len(rows)))
    column, label = ("frequency", f"frequency per {result.per}") if result.per else ("probability",) * 2
    label += f" (the first {len(rows)} of {len(result.sets)})" * (len(rows) < len(result.sets))
    names = [f"{row['initiator']}: {row['events']}" if result.per else row["events"] for row in rows]
    frame.bars(ax, names, [row[column] for row in rows], label)
    ax.set_title(f"Likeliest cut sets of {frame.name(subject(result), 40)}")
    return ax


def explanation(result: ExplanationResult, ax: Axes | None) -> Axes:
    """Its share of all the ways to the top event, under the states that make it up."""
    states = frame.name(", ".join(f"{row['event']} {row['state']}" for row in result.rows()), 900)
    lines = textwrap.wrap(states, 90)
    [ax] = frame.panels(ax, height=frame.bar_height(1 + len(lines)))
    frame.bars(
        ax, ["this explanation", "all others"], [result.probability, 1 - result.probability], "", log=False
    )
    ax.set_xlabel("\n".join(lines))
    ax.set_title(f"Likeliest explanation of {frame.name(subject(result), 40)}")
    return ax
