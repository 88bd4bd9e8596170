"""`.plot()` of every result, by its type."""

from __future__ import annotations

import inspect
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from bndra.errors import unknown
from bndra.support.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bndra.report.plots.frame import Plot

__all__ = ["plot"]

# The kinds of each result, the default first. By name, so that one plot does not import every study.
_PLOTS = {
    "QueryResult": {"probabilities": "queries:probabilities", "states": "degradation:states"},
    "SilResult": {x: f"safety:{x}" for x in ("pfd", "pfs", "histogram", "contributions", "drivers")},
    "IntervalResult": {"intervals": "safety:intervals"},
    "RatesResult": {x: f"learning:{x}" for x in ("densities", "units", "hyperparameters")},
    "ParametersResult": {"densities": "learning:parameters"},
    "RiskResult": {"risk": "queries:risk"},
    "LopaResult": {"reduction": "lopa:reduction", "causes": "lopa:causes"},
    "LifetimesResult": {"probability": "lifetimes:probability"},
    "AverageRiskResult": {"timeline": "risk_monitor:timeline"},
    "OutageResult": {"outages": "risk_monitor:outages"},
    "LifeResult": {"tracks": "learning:tracks"},
    "ConditionResult": {"condition": "degradation:condition"},
    "FleetResult": {"lives": "fleet:lives"},
    "WearFitResult": {"drifts": "fleet:drifts"},
    "FitResult": {"transitions": "degradation:transitions"},
    "ImportanceResult": {"importance": "diagnosis:importance"},
    "CutSetsResult": {"cut_sets": "diagnosis:cut_sets"},
    "ExplanationResult": {"explanation": "diagnosis:explanation"},
    "AgeReplacementResult": {"ages": "maintenance:ages"},
    "AvailabilityResult": {"causes": "maintenance:causes"},
    "WhatIfResult": {"curves": "maintenance:curves", "plans": "maintenance:plans"},
    "OptimizeResult": {"front": "maintenance:front"},
    "Result": {"column": "rows:columns"},
}


def plot(result: Result, kind: str | None = None, *, ax: Axes | None = None, **choices: Any) -> Plot:
    from bndra.report.plots import frame

    kinds = {key: x for base in type(result).__mro__ for key, x in _PLOTS.get(base.__name__, {}).items()}
    if kind is not None and kind not in kinds:
        raise unknown("kind of plot", kind, kinds)
    draw = resolve_name(f"{__name__}.{kinds[kind or next(iter(kinds))]}")
    known = list(inspect.signature(draw).parameters)[2:]
    for choice in choices:
        if choice not in known:
            raise unknown("choice for this plot:", choice, known)
    with frame.theme():
        figure: Plot = draw(result, ax, **choices).figure
    return figure
