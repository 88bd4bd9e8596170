"""The importance measures, from an event's effects in each draw of the parameters.

p is the event's probability, Q the top's, and Q1 and Q0 the top's given the event failed and working.
These are conditional probabilities over the parameters too: Q1 = E[p Q1] / E[p], and
Q0 = E[(1 - p) Q0] / E[1 - p]. So that Q1 - Q0 keeps its digits, they are found from
c = Cov(p, Q0) / E[p], as Q0 = E[Q0] - c E[p] / E[1 - p] and Q1 - Q0 = E[p (Q1 - Q0)] / E[p] + c / E[1 - p].
"""

from __future__ import annotations

import numpy as np

from bndra.studies.diagnosis.effects import Effects
from bndra.support.arrays import Bools, Floats

_BATCHES = 16
_SIGNIFICANT = 4  # standard errors


def measures(
    found: Effects, weights: Floats, top: float, forced: Bools
) -> tuple[dict[str, Floats], Floats, Floats]:
    """The columns, Q1 and Q0. To make a `forced` event fail tells nothing of the parameters."""

    def mean(values: Floats) -> Floats:
        return np.asarray(np.where(weights > 0, weights * values, 0).sum(axis=0))

    p = np.minimum(mean(found.probability), 1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        telling = (len(weights) > 1) & (p > 0) & (p < 1) & ~forced
        relative = np.where(telling, found.probability / p, 1)
        sampled, covariance = _covariance(relative - 1, found.if_working, weights)
        lowered = np.where(telling, covariance * p / (1 - p), 0)
        birnbaum = mean(relative * found.birnbaum) + covariance + lowered
        working = np.maximum(mean(found.if_working) - lowered, 0)
        failed = np.where(telling, np.maximum(working + birnbaum, 0), mean(found.if_failed))
        # An event that is sure to work has no share in the top, whatever its failure would do.
        critical = mean(np.where(found.probability == 0, 0, found.birnbaum * found.probability)) + lowered
        columns = {
            "probability": p,
            "posterior": np.clip((mean(found.joint) - p * (sampled - covariance)) / top, 0, 1),
            "birnbaum": birnbaum,
            "criticality": critical / top,
            "fussell_vesely": (mean(found.reduction) + lowered) / top,
            "raw": failed / top,
            "rrw": top / working,
        }
        if found.variance_failed.any() or found.variance_working.any():
            columns["fussell_vesely_std_error"] = np.sqrt(mean(weights * found.variance_working)) / top
            columns["raw_std_error"] = np.sqrt(mean(weights * found.variance_failed)) / top
    return columns, failed, working


def _covariance(centred: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Over the draws; and the same, but 0 where batch means cannot tell it from 0.

    For an event with parameters of its own it is just noise, which would swamp a small Birnbaum measure.
    """
    kept = np.where(weights > 0, np.nan_to_num(values), 0)
    terms = np.nan_to_num(weights * centred) * (kept - (weights * kept).sum(axis=0))
    batches = np.array([x.sum(axis=0) for x in np.array_split(terms, _BATCHES)])
    found = batches.sum(axis=0)
    return found, np.where(
        abs(found) > _SIGNIFICANT * np.sqrt(_BATCHES) * batches.std(axis=0, ddof=1), found, 0
    )
