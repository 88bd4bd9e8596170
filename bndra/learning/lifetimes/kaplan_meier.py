"""The share that has failed by each age, with no law: the product-limit estimate of Kaplan and Meier.

Units are at risk from their entry. A failure in an interval is shared among the ages of failure that
the interval holds, in proportion to their mass, until the estimate settles (Turnbull's EM).
"""

from __future__ import annotations

import numpy as np

from bndra.learning.lifetimes.laws import Lives
from bndra.support.arrays import Floats, Ints


def kaplan_meier(lives: Lives) -> tuple[Floats, Floats]:
    """The ages of failure, and the survival just after each, given survival to the first entry."""
    rows = lives.failed & (lives.count > 0)
    ages, counts = np.unique(lives.time[rows]), lives.count[rows]
    last = np.searchsorted(ages, lives.time[rows])
    first = np.minimum(np.searchsorted(ages, lives.after[rows], "right"), last)

    def running(places: Ints, weights: Floats) -> Floats:
        return np.bincount(places, weights, len(ages) + 1).cumsum()[:-1].astype(float)

    joined = np.searchsorted(ages, lives.entry, "right")
    joined[rows] = np.minimum(joined[rows], first)  # a unit that fails as it enters was at risk
    left = np.searchsorted(ages, lives.time[~lives.failed], "right")
    watched = running(joined, lives.count) - running(left, lives.count[~lives.failed])
    mass = np.ones(len(ages))
    for _ in range(1000):
        reached = np.append(0, mass.cumsum())
        weights = np.where(first < last, counts, 0) / np.maximum(reached[last + 1] - reached[first], 1e-9)
        deaths = mass * (running(first, weights) - running(last + 1, weights))
        deaths += np.bincount(last, np.where(first < last, 0, counts), len(ages))
        survival = np.cumprod(
            np.clip(1 - deaths / np.maximum(watched - deaths.cumsum() + deaths, 1e-9), 0, 1)
        )
        mass, before = np.maximum(-np.diff(survival, prepend=1), 1e-9), mass
        if abs(mass - before).max(initial=0) < 1e-8:
            break
    return ages, survival
