"""Plots of what data have taught: densities, rates by unit, and remaining life."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from bndra.distributions import Distribution
from bndra.errors import InputError, unknown
from bndra.report.plots import frame
from bndra.report.style import BLUE, MUTED, RED, RULE, SERIES

if TYPE_CHECKING:
    from bndra.learning.degradation.remaining_life import LifeResult
    from bndra.learning.rates.estimation import RatesResult
    from bndra.studies.parameter_study import ParametersResult

_UNITS = 10
PANELS = 24


def laws(ax: Axes, prior: Distribution | None, posteriors: Mapping[str, Distribution], label: str) -> None:
    """Densities, per decade on a log axis where they are widely spread. They are slopes of the cdf."""
    named = [*([("prior", prior)] if prior else []), *posteriors.items()]
    ends = np.array([law.quantile([0.002, 0.1, 0.999]) for _, law in named])
    bulk = ends[-max(len(posteriors), 1) :, 1].min()  # where the posteriors begin
    log = bool(bulk > 0 and ends[:, 0].min() >= 0 and ends[:, 2].max() > 8 * bulk)
    low, high = max(ends[:, 0].min(), min(bulk, ends[0, 1]) / 100 if log else -np.inf), ends[:, 2].max()
    peaks = []
    for index, (name, law) in enumerate(named):
        # Each curve has points of its own too, since a posterior may be far narrower than the prior.
        own = np.linspace(float(law.quantile(1e-4)), float(law.quantile(1 - 1e-4)), 120)
        even = np.geomspace(low, high, 200) if log else np.linspace(low, high, 200)
        edges = np.unique(np.clip([*even, *own], low, high))
        edges = edges[np.append(True, np.diff(edges) > 1e-6 * abs(edges[1:]))]
        density = np.diff(law.cdf(edges)) / np.diff(np.log10(edges) if log else edges)
        look = {"color": MUTED, "linestyle": "--"} if law is prior else frame.colour(index - bool(prior))
        peaks.append(density.max())
        ax.plot((edges[1:] + edges[:-1]) / 2, density, label=frame.name(name), **look)
    frame.scale(ax, "x", label, log)
    frame.scale(ax, "y", "probability per decade" if log else "density", False)
    ax.set_ylim(0, 1.08 * max(peaks if log else peaks[-max(len(posteriors), 1) :]))  # a prior may have a pole


def _learnt(result: ParametersResult, names: str | Sequence[str] | None) -> list[str]:
    listed = [names] if isinstance(names, str) else list(names or ())
    for name in listed:
        if name not in result.posteriors:
            raise unknown("parameter in this result:", name, result.posteriors)
    uncertain = [x for x in listed or result.posteriors if isinstance(result.posteriors[x][-1], Distribution)]
    if not uncertain:
        raise InputError("none of these parameters is uncertain")
    if len(uncertain) > PANELS:
        raise InputError(f"{len(uncertain)} parameters are too many for one plot", "Choose some with names=.")
    return uncertain


def parameters(
    result: ParametersResult, ax: Axes | None, *, names: str | Sequence[str] | None = None
) -> Axes:
    """A panel for each parameter: its prior, and its posterior at the last time."""
    chosen = _learnt(result, names)
    axes = frame.panels(ax, len(chosen), columns=2, height=2.5)
    for panel, name in zip(axes, chosen, strict=True):
        prior, posterior = result.priors[name], result.posteriors[name][-1]
        assert isinstance(posterior, Distribution)
        law = prior if isinstance(prior, Distribution) else None
        laws(panel, law, {} if posterior == prior else {"posterior": posterior}, "")
        panel.set_title(frame.name(name))
        panel.legend(loc="best")
    return axes[0]


def _per(result: RatesResult) -> str:
    return f"failures per {frame.name(result.time_unit or 'demand')}"


def densities(result: RatesResult, ax: Axes | None, *, units: str | Sequence[str] | None = None) -> Axes:
    """Of many units, those with the highest means, and a new unit if there is one."""
    names = [units] if isinstance(units, str) else list(map(str, units or result.posteriors))
    for name in names:
        if name not in result.posteriors:
            raise unknown("unit", name, result.posteriors)
    means = {row["unit"]: row["mean"] for row in result.rows()}
    kept = set(sorted(names, key=lambda name: (name != "(new unit)", -means.get(name, 0)))[:_UNITS])
    [ax] = frame.panels(ax)
    laws(ax, result.prior, {name: result.posteriors[name] for name in names if name in kept}, _per(result))
    title = "Prior and posterior densities" if result.prior else "Posterior densities"
    ax.set_title(title + f" (the {_UNITS} highest of {len(names)})" * (len(names) > _UNITS))
    frame.legend(ax)
    return ax


def units(result: RatesResult, ax: Axes | None) -> Axes:
    everything = sorted(result.rows(), key=lambda row: -row["mean"])
    rows = everything[:70]
    [ax], spans = frame.panels(ax, height=frame.bar_height(len(rows))), [(x["q05"], x["q95"]) for x in rows]
    frame.bars(ax, [x["unit"] for x in rows], [x["mean"] for x in rows], _per(result), spans, True)
    ax.set_title(
        "Posterior means" + f" (the {len(rows)} highest of {len(everything)})" * (len(rows) < len(everything))
    )
    return ax


def hyperparameters(result: RatesResult, ax: Axes | None) -> Axes:
    if not result.hyperparameters:
        raise InputError("only a hierarchy has hyperparameters")
    axes = frame.panels(ax, len(result.hyperparameters), columns=2, height=2.8)
    for panel, (name, posterior) in zip(axes, result.hyperparameters.items(), strict=True):
        prior = result.hyperpriors.get(name)
        laws(panel, prior if isinstance(prior, Distribution) else None, {"posterior": posterior}, "")
        panel.set_title(frame.name(name))
    axes[0].legend(loc="best")
    return axes[0]


def tracks(result: LifeResult, ax: Axes | None) -> Axes:
    """Each signal's readings, its filtered level, and the forecast to the threshold."""
    axes = frame.panels(ax, len(result.tracks))
    for panel, (name, track) in zip(axes, result.tracks.items(), strict=True):
        panel.plot(
            track.times,
            track.readings,
            ".",
            color=RULE,
            markersize=3,
            label="readings",
            rasterized=len(track.times) > 1500,
        )
        stretches = [("filtered", track.times, track.levels, BLUE)]
        stretches += [("forecast", track.forecast_times, track.forecast_levels, SERIES[1])]
        for label, times, levels, tint in stretches:
            if len(times):
                panel.plot(times, levels[:, 1], color=tint, label=label)
                frame.band(panel, times, (levels[:, 0], levels[:, 2]), tint)
        frame.band_key(panel, True)
        panel.axhline(track.threshold, color=RED, linestyle="--", linewidth=1, label="threshold")
        seen = np.append(track.readings, track.threshold)
        margin = 0.15 * (np.nanmax(seen) - np.nanmin(seen)) or 1
        panel.set_ylim(np.nanmin(seen) - margin, np.nanmax(seen) + margin)
        frame.scale(panel, "y", "level", False)
        frame.time_axis(panel, result.time_unit, *panel.dataLim.intervalx)
        panel.set_title(f"{frame.name(name)}: degradation")
        frame.legend(panel)
    return axes[0]
