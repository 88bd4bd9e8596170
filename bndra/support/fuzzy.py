"""Pooling assessments that are given as triangular fuzzy numbers (Cai and others 2021, equations 1 to 4)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bndra.distributions import Triangular
from bndra.errors import InputError


def pool_assessments(assessments: Sequence[Sequence[float]]) -> Triangular | float:
    """One distribution from several (low, likeliest, high); a number if none of them has any width.

    An assessment counts for less the further it lies from the average of them all.
    """
    try:
        triples = np.array(assessments, dtype=float)
    except (TypeError, ValueError, OverflowError):
        triples = np.zeros(0)
    if triples.ndim != 2 or triples.shape[1] != 3 or not len(triples) or not (abs(triples) < 1e300).all():
        raise InputError("each assessment must be three numbers", "Write [[low, likeliest, high], ...].")
    for index, (low, mode, high) in enumerate(triples):
        if not low <= mode <= high:
            raise InputError(
                f"the assessment [{low:g}, {mode:g}, {high:g}] is out of order",
                "Write [low, likeliest, high].",
                path=(index,),
            )
    distances = abs(triples - triples.mean(axis=0)).mean(axis=1)
    # Where all agree, equation 3 is 0/0, and any weights give the same answer.
    similarities = 1 - distances / (distances.sum() or 1)
    low, mode, high = (triples * similarities[:, None]).sum(axis=0) / similarities.sum()
    return Triangular(float(low), float(mode), float(high)) if low < high else float(mode)
