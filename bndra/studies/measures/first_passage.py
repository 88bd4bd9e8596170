"""The first time at which a probability passes a limit."""

from __future__ import annotations

import numpy as np

from bndra.inference.options import Options
from bndra.studies.measures.evaluator import Evaluator
from bndra.support.arrays import Floats

_ROUNDS, _POINTS = 4, 32


def first_passage(
    evaluator: Evaluator, times: Floats, curve: Floats, limit: float, options: Options
) -> float | None:
    """None if it never does. `times` must resolve the curve, and hold both sides of each jump.

    Each round looks closer at the first crossing, and at any earlier crest that might hide one.
    """
    jump = 4 * evaluator.inset
    for _ in range(_ROUNDS):
        end = int(np.argmax(np.append(curve > limit, True)))
        times, curve = times[: end + 1], curve[: end + 1]
        smooth, rise = np.diff(times) > jump, np.diff(curve)
        crests = smooth[:-1] & smooth[1:] & (rise[:-1] > 0) & (rise[1:] <= 0)
        crests &= curve[1:-1] + 4 * np.maximum(rise[:-1], -rise[1:]) > limit
        gaps = np.concatenate([np.flatnonzero(crests), np.flatnonzero(crests) + 1])
        if 0 < end < len(curve) and smooth[end - 1]:
            gaps = np.append(gaps, end - 1)
        if not len(gaps):
            break
        fresh = np.linspace(times[gaps], times[gaps + 1], _POINTS + 1)[1:-1].ravel()
        times, first = np.unique(np.append(times, fresh), return_index=True)
        curve = np.append(curve, evaluator.read(fresh, options).mean[:, 0])[first]
    if not (curve > limit).any():
        return None
    end = int(np.argmax(curve > limit))
    edge = evaluator.edges[np.argmin(abs(evaluator.edges - times[end]))]
    if end == 0 or abs(edge - times[end]) <= jump:
        return float(edge)
    return float(np.interp(limit, curve[end - 1 : end + 1], times[end - 1 : end + 1]))
