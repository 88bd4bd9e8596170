"""The distribution that a chain settles in, by the power method. Nothing is subtracted, so digits last.

Under periodic actions the step is one cycle. Without any, a large chain takes the steps of its jump
chain, whose number does not grow with the ratio of the fastest rate to the slowest.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from bndra.errors import InputError, TooLargeError
from bndra.network.chain import Chain, Flow, afford
from bndra.network.markov import Edges, apply, totals
from bndra.network.schedule import Schedule
from bndra.support.arrays import Floats

FOR_EVER = 1e300
"""A batch whose span ends here asks for a chain that serves at any time."""
_DENSE = 200  # up to so many states, the step is squared
_SQUARES = 200
_WORK = 2e10  # multiplications
_OCCASIONS = 20_000  # in one cycle
_GONE = 1e-60  # a chance below this is on its way to 0


def cycle(schedules: Sequence[Schedule]) -> tuple[float, float]:
    """A time from which the schedules repeat, which is a multiple of their common period; and that period.

    The period is 0 where nothing repeats.
    """
    periods = [x.every for x in schedules if x.every]
    begun = max((x.offset + max(x.at, default=0.0) for x in schedules), default=0.0)
    if not periods:
        return (2 * begun or 1.0) if schedules else 0.0, 0.0
    ratios = [Fraction(x / max(periods)).limit_denominator(_OCCASIONS) for x in periods]
    period = max(periods) * math.lcm(*(x.numerator or 1 for x in ratios))
    counts = [period / x for x in periods]
    if max(counts) > _OCCASIONS or any(abs(x - round(x)) > 1e-12 * x for x in counts):
        listed = ", ".join(f"{x:g}" for x in sorted(set(periods)))
        raise InputError(
            f"there is no long run: the intervals {listed} have no common cycle",
            "Give a horizon, or intervals with a small common multiple.",
        )
    return period * (math.floor(max(begun, 0) / period) + 1), period


def settled(chain: Chain) -> Floats:
    """The probabilities (draw, state) in the long run, just before a cycle begins. The rates are constant."""
    assert isinstance(chain.motion, Flow)
    rates, name = chain.motion.rates, chain.motion.name
    start, period = cycle([schedule for schedule, _ in chain.jumps])
    vector = chain.initial[:, None]
    vector = chain.walk(vector, np.array([start]))[0] if start else vector
    if chain.size <= _DENSE:
        afford(8 * len(rates.weight) * chain.size**2, name)
        step = chain.matrix(start, start + (period or 1 / max(rates.outflow().max(), 1e-30)))
        return np.asarray(vector @ _limit(step))[:, 0]
    if not period:
        return _by_jumps(rates, vector, name)
    (leg,) = chain.legs(np.array([start + period]), start)

    def one_cycle(vector: Floats) -> Floats:
        for operator in leg:
            vector = apply(vector, operator)
        return vector

    products = period * rates.outflow().max() + 30 * len(leg)
    return _iterated(one_cycle, vector, products * (rates.weight.size + 10_000), name)[:, 0]


def _limit(step: Floats) -> Floats:
    for _ in range(_SQUARES):
        last, step = step, step @ step
        step /= step.sum(axis=-1, keepdims=True)
        if (abs(step - last) <= 1e-13 * last).all():
            break
    return step


def _iterated(step: Callable[[Floats], Floats], vector: Floats, work: float, name: str) -> Floats:
    """Step until no entry moves. A state that is still filling, however slowly, moves by 1 / the steps."""
    for _ in range(int(_WORK / work)):
        last, vector = vector, step(vector)
        if (abs(vector - last) <= 1e-11 * vector + _GONE / 1e10).all():
            return np.where(vector < _GONE, 0.0, vector)
    raise TooLargeError(f"{name} has {vector.shape[-1]:,} states, and settles too slowly")


def _by_jumps(rates: Edges, vector: Floats, name: str) -> Floats:
    """Visits of the jump chain, made lazy so that it has no period, times the mean stay of each."""
    from scipy.sparse import csgraph, csr_array

    outflow = rates.outflow()
    pace = np.where(outflow > 0, outflow, 1.0)
    jumps = Edges(rates.size, rates.source, rates.target, 0.8 * rates.weight / pace[:, rates.source])
    stay = np.where(outflow > 0, 0.2, 1.0)[:, None]

    def steps(vector: Floats) -> Floats:
        for _ in range(8):
            vector = jumps.apply(vector, backward=False) + stay * vector
        return vector

    visits = _iterated(steps, vector, 8 * (rates.weight.size + 10_000), name)[:, 0]
    # A class of states that is never left keeps the chance of entering it.
    links = csr_array((rates.weight.sum(axis=0), (rates.source, rates.target)), (rates.size,) * 2)
    count, classes = csgraph.connected_components(links, connection="strong")
    times = visits / pace
    scale = totals(visits, classes, count) / np.maximum(totals(times, classes, count), 1e-300)
    return np.asarray(times * scale[:, classes])
