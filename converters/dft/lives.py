"""Weibull and lognormal lives, and their fit by a Coxian phase-type distribution."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from bndra.errors import InputError, TooLargeError
from bndra.network.batch import Batch
from bndra.network.markov import Edges, Uniformised
from bndra.support.arrays import Floats
from bndra.support.expressions import Value

Law = Literal["weibull", "lognormal"]
_MOST_PHASES = 1200


@dataclass(frozen=True)
class Life:
    """A Weibull life's shape and scale, or a lognormal one's 1 / sigma and median."""

    event: str
    law: Law
    shape: Value
    scale: Value

    def numbers(self, batch: Batch) -> tuple[Floats, Floats]:
        shape, scale = np.broadcast_arrays(batch.value(self.shape), batch.value(self.scale))
        if not all(((x > 0) & (x < math.inf)).all() for x in (shape, scale)):
            raise InputError(f"the life of '{self.event}' needs a finite shape and scale above 0")
        return shape, scale


def cumulative_hazard(law: Law, shape: Any, age: Any) -> Floats:
    """-log of the chance to survive to an age, given in units of the scale."""
    with np.errstate(divide="ignore", over="ignore"):
        if law == "weibull":
            return np.asarray(np.minimum(age**shape, 1e300))
        from scipy.special import log_ndtr

        return np.asarray(-log_ndtr(-shape * np.log(age)))


def hazard_rate(law: Law, shape: Any, age: Any) -> Floats:
    """The slope of the cumulative hazard. A falling one is infinite at age 0."""
    with np.errstate(divide="ignore", over="ignore"):
        if law == "weibull":
            return np.asarray(shape * age ** (shape - 1))
        logs = np.log(np.maximum(age, 1e-300))
        exponent = cumulative_hazard(law, shape, age) - (shape * logs) ** 2 / 2 - logs
        return np.asarray(shape / math.sqrt(2 * math.pi) * np.exp(exponent))


def hazard_over(law: Law, shape: Any, age: Any, width: Any) -> Floats:
    """What the cumulative hazard gains from an age on. Over a brief width, a difference loses digits."""
    before, after = (cumulative_hazard(law, shape, x) for x in (age, age + width))
    gained = np.where(after < 1e300, np.maximum(after - before, 0), np.inf)
    if (brief := (width < 1e-7 * age) & (after < 1e300)).any():
        gained = np.where(brief, hazard_rate(law, shape, np.where(brief, age + width / 2, 1)) * width, gained)
    return gained


def _density(law: Law, shape: float, age: Floats) -> Floats:
    if law == "weibull":
        return np.asarray(shape * age ** (shape - 1) * np.exp(-(age**shape)))
    return np.asarray(shape / (age * math.sqrt(2 * math.pi)) * np.exp(-((shape * np.log(age)) ** 2) / 2))


def phases(life: Life, batch: Batch, pace: float, age: float = 0.0) -> tuple[Floats, Floats]:
    """Rates (phase, draw) of passing to the next phase, and of failing, that mimic a life.

    It is a Coxian fit over the ages that the question can reach; `batch.refinement` adds phases.
    """
    batch.discretised.add(life.event)
    shape, scale = life.numbers(batch)
    first, last = (time or 1.0 for time in batch.span)
    law, flattest = life.law, float(shape.min())
    oldest = min((age + last * max(pace, 1)) / scale.min(), _age_at(law, flattest, 30))
    negligible = _age_at(law, flattest, 1e-12 * min(float(cumulative_hazard(law, flattest, oldest)), 1))
    youngest = max(min(first / scale.max(), 1) / 32, min(oldest, 1) * 1e-4) / 4**batch.refinement
    youngest = max(youngest, min(negligible, oldest / 2))
    # Ages rounded to powers of two let like questions share one fit.
    youngest, oldest = 2.0 ** math.floor(math.log2(youngest)), 2.0 ** math.ceil(math.log2(oldest))
    grid = life.law, float(shape.max()), youngest, oldest, batch.refinement
    rates = _basis(*grid)[0]
    distinct, which = np.unique(shape, return_inverse=True)
    failing = np.array([_exits(grid, value) for value in distinct.tolist()])[which].T
    passing = 1 - failing
    passing[-1] = 0
    return rates[:, None] * passing / scale, rates[:, None] * failing / scale


def phase_at(passing: Floats, failing: Floats, age: float, event: str) -> Floats:
    """The chance (phase, draw) of each phase, given survival to an age. The rates are by (draw, phase)."""
    count = passing.shape[1]
    states = np.arange(count)
    ends = np.append(states + 1, [count] * count)
    chain = Uniformised(Edges(count + 1, np.tile(states, 2), ends, np.hstack([passing, failing])), event)
    alive = chain.advance(np.eye(1, count + 1)[None], age, backward=False)[:, 0, :-1].T
    if not (alive.sum(axis=0) > 1e-200).all():
        raise InputError(f"'{event}' cannot have worked until its age of {age:g}", "Check the units.")
    return np.asarray(alive / alive.sum(axis=0))


def _age_at(law: Law, shape: float, hazard: float) -> float:
    """The age at which the cumulative hazard reaches a value."""
    from scipy.special import ndtri_exp

    hazard = max(hazard, 1e-300)
    return math.exp(
        np.clip((math.log(hazard) if law == "weibull" else -ndtri_exp(-hazard)) / shape, -200, 200)
    )


@lru_cache(maxsize=32)
def _basis(
    law: Law, shape: float, youngest: float, oldest: float, level: int
) -> tuple[Floats, Floats, Floats]:
    """Rates of the phases, the ages to fit at, and the chance (age, phase) of being in each or beyond all.

    The time to pass j phases has a squared coefficient of variation near (mean of phase j) / age, which
    must stay below the inverse curvature of the log-density in log-age for a mixture to follow it.
    """
    fineness = 1.4**level
    end = min(oldest * 8 * math.sqrt(fineness), _age_at(law, shape, 12 + 2 * level))
    # A Weibull life is sharpest in its tail, and the spread of all earlier phases has to allow for that.
    knee = min(oldest, _age_at(law, shape, 4 + level)) if law == "weibull" else youngest
    curvature = 1 + shape**2 * (knee**shape if law == "weibull" else 1)
    means: list[float] = []
    while (age := sum(means)) < end:
        spread = min(max(age, youngest / 4) / max(1.2, shape / 2), max(age, knee) / (1.2 * curvature))
        means.append(spread / fineness)
        if len(means) > _MOST_PHASES:
            raise TooLargeError(f"so narrow a {law} life would take over {_MOST_PHASES} phases")
    rates, count = 1 / np.array(means), len(means)
    reach = np.log(np.cumsum(means))
    span = np.interp(np.log([youngest, min(oldest, 1.5 * end)]), reach, np.arange(count))
    ages = np.exp(np.interp(np.linspace(span[0], span[1], 2 * count + 20), np.arange(count), reach))
    chain = Uniformised(Edges(count + 1, np.arange(count), np.arange(1, count + 1), rates[None]), "a life")
    vector, chances = np.eye(1, count + 1)[None], []
    for step in np.diff(ages, prepend=0.0):
        vector = chain.advance(vector, step, backward=False)
        chances.append(vector[0, 0])
    return rates, ages, np.array(chances)


@lru_cache(maxsize=4096)
def _exits(grid: tuple[Law, float, float, float, int], shape: float) -> Floats:
    """The chance of failing at the end of each phase, by non-negative least squares on relative errors."""
    from scipy.optimize import nnls

    law, (rates, ages, chances) = grid[0], _basis(*grid)
    hazard = cumulative_hazard(law, shape, ages)
    failed, density = -np.expm1(-hazard), _density(law, shape, ages) * ages
    # Column j is a life that ends with phase j; the last column is one that outlasts them all.
    passed = np.cumsum(chances[:, :0:-1], axis=1)[:, ::-1]
    never = np.zeros((len(ages), 1))
    floor = 1e-12 * failed[-1] + 1e-300
    scales = failed + floor, density + 0.03 * failed + floor, np.exp(-hazard) + 1e-3
    system = np.vstack(
        [
            np.hstack([passed, never]) / scales[0][:, None],
            np.hstack([chances[:, :-1] * rates * ages[:, None], never]) / scales[1][:, None],
            np.hstack([np.cumsum(chances[:, :-1], axis=1), never + 1]) / scales[2][:, None],
            np.full((1, len(rates) + 1), 1e3),
        ]
    )
    wanted = np.concatenate([failed / scales[0], density / scales[1], np.exp(-hazard) / scales[2], [1e3]])
    norms = np.maximum(system.max(axis=0), 1e-300)
    # The faint ridge keeps the solver from wandering among fits that differ only by rounding.
    ridged = np.vstack([system / norms, 1e-8 * np.eye(len(norms))])
    try:
        weights = nnls(ridged, np.append(wanted, 0 * norms), maxiter=50 * len(norms))[0] / norms
    except RuntimeError:
        raise TooLargeError(f"no phases fit a {law} life of the shape {shape:.3g}") from None
    remaining = np.cumsum(weights[::-1])[::-1][:-1]
    exits = np.divide(weights[:-1], remaining, out=np.ones(len(rates)), where=remaining > 0)
    return np.asarray(exits)
