"""The mean time to first failure under scheduled actions: the integral of survival, cycle by cycle.

A small chain is solved exactly, as a chain that takes one step for each cycle. Otherwise the integral
runs over ever longer windows, and its tail is the geometric series that the last window begins.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from bndra.network.chain import Chain, Flow, occasions, stacked
from bndra.network.long_run import cycle
from bndra.network.markov import Edges
from bndra.network.schedule import Schedule
from bndra.support.arrays import Floats

_TIMES, _POINTS = 100_000, 3e6  # in one window: times, and times by draws


def _quadrature(
    schedules: Sequence[Schedule], start: float, end: float, panels: int
) -> tuple[Floats, Floats]:
    """Gauss-Legendre times and weights, on panels that are graded towards each action."""
    edges = np.unique([start, *(time for time, _ in occasions(schedules, start, np.array([end]))), end])
    edges = edges[np.diff(edges, append=np.inf) > 1e-9 * end]
    cuts = np.append(0.0, 4.0 ** np.arange(1 - panels, 1))
    nodes, weights = np.polynomial.legendre.leggauss(10)
    places = (cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2).ravel()
    shares, widths = np.outer(np.diff(cuts), weights / 2).ravel(), np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * places).ravel(), (widths * shares).ravel()


def by_cycle(chain: Chain) -> tuple[Floats, Chain]:
    """The time spent before the cycles begin, and a chain with no actions that then takes as long to end."""
    assert isinstance(chain.motion, Flow)
    schedules, fastest = [schedule for schedule, _ in chain.jumps], chain.motion.rates.outflow().max()
    start, period = cycle(schedules)

    def spent(vectors: Floats, start: float, end: float) -> tuple[Floats, Floats]:
        panels = math.ceil(math.log(1 + fastest * (end - start), 4)) or 1
        times, weights = _quadrature(schedules, start, end, panels)
        *between, last = chain.walk(vectors, np.append(times, end), start)
        return np.einsum("dtv,t->dv", stacked([x[..., :-1].sum(axis=2) for x in between]), weights), last

    before, initial = spent(chain.initial[:, None], 0.0, start)
    if not period:
        return before[:, 0], Chain(initial[:, 0], chain.motion, {})
    stays, matrix = spent(np.eye(chain.size)[None], start, start + period)
    rates = matrix * (1 - np.eye(chain.size)) / np.maximum(stays, 1e-300)[:, :, None]
    return before[:, 0], Chain(initial[:, 0], Flow(Edges.of(rates), chain.motion.name), {})


def by_window(
    chances: Callable[[Floats], Floats], schedules: Sequence[Schedule], draws: int, tolerance: float
) -> tuple[Floats, float]:
    """The mean time, and its relative error. `chances` gives working and failed, by (draw, time, which)."""
    first, period = cycle(schedules)
    start, end, area = 0.0, first, np.zeros(1)
    estimate, error = np.full(1, math.inf), math.inf
    while True:
        times, weights = _quadrature(schedules, start, end, 3 if start else 8)
        if start > first and (len(times) > min(_TIMES, _POINTS / draws) or end > 1e40):
            return estimate, error
        found = chances(np.concatenate([[start], times, [end]]))
        window, (before, after) = found[:, 1:-1, 0] @ weights, found[:, [0, -1]].transpose(1, 2, 0)
        lost = np.where(after[0] < 0.5, before[0] - after[0], after[1] - before[1])
        area, last = area + window, estimate
        with np.errstate(divide="ignore", invalid="ignore"):
            estimate = area + np.where(after[0] > 0, window * after[0] / np.maximum(lost, 0), 0)
            error = float(np.nan_to_num(abs(last / estimate - 1), nan=0.0).max()) if start else math.inf
        if error <= tolerance and (np.isfinite(estimate).all() or end >= 64 * first):
            return estimate, error
        start, end = end, end * (2 if period else 4)
