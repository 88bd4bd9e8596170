"""The probability plot of life data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from bndra.errors import unknown
from bndra.report.plots import frame
from bndra.report.style import BLUE, INK

if TYPE_CHECKING:
    from bndra.learning.lifetimes.estimation import LifetimesResult

_PERCENTS = (1e-4, 1e-3, 0.01, 0.1, 1, 2, 5, 10, 20, 50, 90, 99, 99.9)


def probability(
    result: LifetimesResult, ax: Axes | None, *, law: str | None = None, name: str = "Life data"
) -> Axes:
    """On the paper of one law, by default the favoured, where that law is a straight line."""
    if law is not None and law not in result.posteriors:
        raise unknown("law in this result:", law, result.posteriors)
    chosen = result.posteriors[law or result.favoured]
    lives, paper, (ages, survival) = chosen.lives, chosen.law.score, result.kaplan_meier()
    if (lives.after == lives.time).all():  # a failure is drawn halfway up its step
        survival = (survival + np.append(1, survival[:-1])) / 2
    if (youngest := lives.entry.min()) > 0:  # the records say nothing of younger units, so the law must
        k, mu = chosen.draws
        survival = survival * np.exp(np.median(chosen.law.log_survival(k * (np.log(youngest) - mu))))
    shown = (survival > 1e-9) & (survival < 1 - 1e-9)
    ages, failed = ages[shown], 1 - survival[shown]
    low, high = failed.min(initial=0.02) / 2, (1 + failed.max(initial=0.3)) / 2
    shares = 1 / (1 + np.geomspace(1 / low - 1, 1 / high - 1, 25))
    [ax] = frame.panels(ax, height=4.2)
    ax.plot(ages, paper(failed), "o", markersize=3.5, color=INK, label="Kaplan-Meier", zorder=3)
    for index, each in enumerate(sorted(result.posteriors.values(), key=lambda x: x is not chosen)):
        lower, median, upper = np.array([each.life_bounds(x, (0.05, 0.5, 0.95)) for x in shares]).T
        ax.plot(
            median, paper(shares), label=each.law.name, linewidth=1 if index else 1.6, **frame.colour(index)
        )
        if not index:
            ax.fill_betweenx(paper(shares), lower, upper, color=BLUE, alpha=0.16, linewidth=0)
            span = (
                min(median[0], *ages[:1], np.inf) / 1.5,
                1.3 * max(min(upper[-1], 4 * median[-1]), *ages[-1:], 0),
            )
    frame.band_key(ax, True)
    frame.scale(ax, "x", f"age ({frame.name(result.time_unit)})" if result.time_unit else "age", True)
    percents = np.array([x for x in _PERCENTS if low <= x / 100 <= high])
    ax.set_yticks(paper(percents / 100), [f"{x:g}" for x in percents])
    ax.set(xlim=span, ylim=paper(np.array([low, high])), ylabel="failed (%)")
    ax.grid(True, axis="y")
    ax.set_title(f"{frame.name(name)}: {lives.failures} failures among {lives.count.sum():.0f} units")
    frame.legend(ax)
    return ax
