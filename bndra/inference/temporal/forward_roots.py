"""The states of a small process with constant rates, at many times and for many draws.

Here the draws are the last axis, where products of tiny matrices run twice as fast. Every term is
non-negative, as in `network.markov`, so each entry is accurate relative to itself.
"""

from __future__ import annotations

import numpy as np

from bndra.errors import InputError
from bndra.network.chain import Chain, Flow, afford, occasions
from bndra.support.arrays import Floats, Ints


def marginals(chain: Chain, times: Floats, lumping: Floats) -> Floats:
    """Chances (class, time, draw); `lumping` has the axes (class, state).

    Each time is reached from the last jump before it, so that like periods share their matrices.
    """
    jumps = occasions([schedule for schedule, _ in chain.jumps], 0.0, times)
    anchors = np.array([0.0, *(time for time, _ in jumps)])
    period = np.maximum(np.searchsorted(anchors, times) - 1, 0)
    matrices, which = _transitions(chain, np.append(times - anchors[period], np.diff(anchors)))
    maps = [_draws_last(np.asarray(matrix)) for _, matrix in chain.jumps]
    draws = max(len(chain.initial), *(x.shape[-1] for x in (matrices, *maps)))
    afford(chain.size * len(anchors) * draws, "so many draws and actions")
    starts = np.empty((chain.size, len(anchors), draws))
    starts[:, 0] = chain.initial.T
    for row, (_, index) in enumerate(jumps):
        moved = (starts[:, row, None] * matrices[which[len(times) + row]]).sum(axis=0)
        starts[:, row + 1] = (moved[:, None] * maps[index]).sum(axis=0)
    chances, matrices = np.empty((len(lumping), len(times), draws)), lumping @ matrices
    order = np.argsort(which[: len(times)])
    for rows in np.split(order, np.flatnonzero(np.diff(which[order])) + 1):
        chances[:, rows] = np.einsum("itd,ijd->jtd", starts[:, period[rows]], matrices[which[rows[0]]])
    return chances


def pairs(chain: Chain, times: Floats, lag: float, lumping: Floats) -> Floats:
    """Joint chances (pair of classes, time, draw) at each time and a lag later."""
    chances, ends = marginals(chain, times, np.eye(chain.size)), times + lag
    jumps = occasions([x for x, _ in chain.jumps], 0.0, np.append(times, ends[-1]))
    first, last = np.searchsorted([time for time, _ in jumps], [times, ends]).tolist()
    # Windows that hold the same jumps at the same offsets share a matrix.
    windows: dict[tuple[tuple[float, int], ...], list[int]] = {}
    for row, start in enumerate(times.tolist()):
        inside = tuple((time - start, index) for time, index in jumps[first[row] : last[row]])
        windows.setdefault(inside, []).append(row)
    joint = np.empty((len(lumping) ** 2, *chances.shape[1:]))
    for inside, rows in windows.items():
        spans = np.diff([0.0, *(offset for offset, _ in inside), lag])
        matrices, which = _transitions(chain, np.maximum(spans, 0))
        matrix = matrices[which[0]]
        for (_, index), following in zip(inside, matrices[which[1:]], strict=True):
            matrix = _product(_product(matrix, _draws_last(np.asarray(chain.jumps[index][1]))), following)
        moves = (lumping.T[:, :, None, None] * (lumping @ matrix)[:, None]).reshape(
            chain.size, len(joint), -1
        )
        joint[:, rows] = np.einsum("itd,ijd->jtd", chances[:, rows], moves)
    return joint


def _draws_last(matrices: Floats) -> Floats:
    return matrices.transpose(1, 2, 0).copy()


def _product(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("...ijd,jkd->...ikd", left, right))


def _transitions(chain: Chain, durations: Floats) -> tuple[Floats, Ints]:
    """exp(Qt) with the axes (distinct duration, from, to, draw), and which of them each duration is.

    In units of the fastest mean stay, t is a fraction plus a whole number. The fraction is a series in
    the powers of one step, and the whole number a product of repeated squares: all durations share both.
    """
    assert isinstance(chain.motion, Flow)
    mantissas, exponents = np.frexp(durations)  # durations that differ only by rounding are one
    rounded = np.ldexp(np.round(mantissas * 2.0**36), exponents)
    _, first, which = np.unique(rounded, return_index=True, return_inverse=True)
    rates, identity = _draws_last(chain.motion.rates.dense()), np.eye(chain.size)[:, :, None]
    afford(3 * len(first) * rates.size, chain.motion.name)
    outflow = rates.sum(axis=1, keepdims=True)
    fastest = max(float(outflow.max()), 1e-300)
    step = (rates + identity * (fastest - outflow)) / fastest
    if float(durations.max()) * fastest > 1e250:  # the slow rates would underflow
        raise InputError(f"a rate of {chain.motion.name} is too fast for so long a time", "Check its units.")
    fractions, wholes = np.modf(durations[first] * fastest)
    fractions = np.append(fractions, 1.0) if wholes.any() else fractions
    # No path needs more moves than there are states, and the k-th further one adds a factor x / k.
    count = chain.size + int((np.cumprod(fractions.max() / np.arange(1, 20)) > 1e-17).sum())
    powers = np.empty((count, *step.shape))
    powers[0] = identity
    for order in range(1, count):
        powers[order] = _product(powers[order - 1], step)
    factors = np.column_stack([np.exp(-fractions), fractions[:, None] / np.arange(1, count)])
    matrices = np.tensordot(np.cumprod(factors, axis=1), powers, 1)
    square = matrices[-1]
    while wholes.any():
        wholes, odd = np.divmod(wholes, 2)
        rows = np.flatnonzero(odd)
        matrices[rows] = _product(matrices[rows], square)
        square = _product(square, square)
        square /= square.sum(axis=1, keepdims=True)  # or rounding error would double with each square
    return matrices, which
