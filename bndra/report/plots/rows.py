"""The plot of any result from its rows alone."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from bndra.errors import InputError, unknown
from bndra.report.plots import frame
from bndra.support.results import Result, Row

_MOST = 30
_PREFERRED = ("probability", "pfd_avg", "mean_unavailability", "mean", "rms")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def columns(result: Result, ax: Axes | None, *, column: str | None = None, log: bool | None = None) -> Axes:
    """One column of numbers: over `time` if the rows have several times, and otherwise as bars."""
    rows = result.rows()
    keys = dict.fromkeys(key for row in rows for key, x in row.items() if _is_number(x) and key != "time")
    if not keys:
        raise InputError("the result has no numbers to plot")
    if column is not None and column not in keys:
        raise unknown("column of numbers", column, keys)
    column = column or next(key for key in (*_PREFERRED, *keys) if key in keys)
    groups: dict[str, list[Row]] = {}
    rows = [row for row in rows if _is_number(row.get(column))]
    for row in rows:
        words = [x for key, x in row.items() if isinstance(x, str) and key not in ("time", "date")]
        groups.setdefault(", ".join(words) or column, []).append(row)
    timed = len({row.get("time") for row in rows}) > 1
    count = len(groups) if timed else len(rows)
    if timed:
        [ax] = frame.panels(ax)
        clock = all(_is_number(row["time"]) for row in rows)
        shown = list(groups.items())[:_MOST]
        for index, (label, group) in enumerate(shown):
            times = [row["time"] for row in group] if clock else np.arange(1, len(group) + 1)
            ax.plot(times, [row[column] for row in group], label=frame.name(label), **frame.colour(index))
        positive = all(row[column] >= 0 for row in rows)
        wide = positive and frame.spans_decades([row[column] for row in group] for _, group in shown)
        frame.scale(ax, "y", "", wide if log is None else log)
        ax.set_xlabel("time" if clock else "record")
        frame.legend(ax)
    else:
        pairs = [(label, float(row[column])) for label, group in groups.items() for row in group][:_MOST]
        [ax] = frame.panels(ax, height=frame.bar_height(len(pairs)))
        frame.bars(ax, [label for label, _ in pairs], [value for _, value in pairs], "", log=log)
    ax.set_title(frame.name(column.replace("_", " ")) + f" (the first {_MOST} of {count})" * (count > _MOST))
    return ax
