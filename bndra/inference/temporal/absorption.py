"""The mean time for a Markov chain with constant rates to reach its last state, which is absorbing."""

from __future__ import annotations

import math

import numpy as np

from bndra.errors import TooLargeError
from bndra.network.chain import Chain, Flow
from bndra.network.markov import Edges
from bndra.support.arrays import Floats

_WORK = 1e10  # multiplications that iteration may take


def by_gth(chain: Chain) -> Floats:
    """The mean time to reach the last state, by GTH elimination, which never subtracts."""
    assert isinstance(chain.motion, Flow)
    draws = max(len(chain.initial), len(chain.motion.rates.weight))
    rates = np.zeros((draws, chain.size, chain.size))  # the first row is the start
    rates[:, 0], rates[:, 1:] = chain.initial, chain.motion.rates.dense()[:, :-1]
    failing, moving = rates[:, :, -1], rates[:, :, :-1]
    spent = np.tile(np.append(0.0, np.ones(chain.size - 1)), (draws, 1))
    for k in range(chain.size - 1, 0, -1):  # row k is column k - 1
        leaving, entering = moving[:, k, : k - 1].sum(axis=1) + failing[:, k], moving[:, :k, k - 1]
        spent[leaving == 0, k] = math.inf
        visits = entering / np.where(leaving > 0, leaving, 1)[:, None]
        moving[:, :k, : k - 1] += visits[:, :, None] * moving[:, k, None, : k - 1]
        failing[:, :k] += visits * failing[:, k, None]
        spent[:, :k] += visits * np.where(visits > 0, spent[:, k, None], 0)
    return np.asarray(spent[:, 0])


def by_sparse_lu(chain: Chain) -> Floats | None:
    """The mean time to reach the last state, by sparse elimination. It subtracts, and so may give None."""
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import splu

    assert isinstance(chain.motion, Flow)
    rates, times = chain.motion.rates, []
    for weight, outflow in zip(rates.weight, rates.outflow(), strict=True):
        moves = csc_array((weight, (rates.source, rates.target)), (chain.size, chain.size))
        try:
            times.append(
                splu(csc_array(diags_array(outflow) - moves)[:-1, :-1]).solve(np.ones(chain.size - 1))
            )
        except RuntimeError:  # some state never fails
            return None
        if not 0 < times[-1].min() <= times[-1].max() < 1e10 / outflow.max():
            return None
    return np.asarray((chain.initial[:, :-1] * times).sum(axis=1))


def by_jumps(chain: Chain) -> Floats:
    """The mean time to reach the last state, from the steps of the jump chain.

    Once the distribution over the other states has its final shape, the rest is a geometric series.
    """
    assert isinstance(chain.motion, Flow)
    rates, outflow = chain.motion.rates, chain.motion.rates.outflow()[:, :-1]
    stay = np.pad(0.8 / np.maximum(outflow, 1e-300), [(0, 0), (0, 1)])  # a lazy chain has no period
    jumps = Edges(rates.size, rates.source, rates.target, rates.weight * stay[:, rates.source])
    vector = np.broadcast_to(chain.initial, (max(len(stay), len(chain.initial)), chain.size)).copy()
    vector[:, -1], spent, shape = 0, np.zeros(len(vector)), np.zeros(1)
    for step in range(int(outflow.all() * _WORK / (rates.weight.size + 5 * vector.size + 50_000))):
        time, left = (vector * stay).sum(axis=1), vector.sum(axis=1)
        vector = jumps.apply(vector[:, None], backward=False)[:, 0] + 0.2 * vector
        spent, ended, vector[:, -1] = spent + time, vector[:, -1].copy(), 0
        if step % 8 == 7:
            if (left < 1e-16).all():
                return np.asarray(spent)
            last, shape = shape, vector / np.maximum(left, 1e-300)[:, None]
            if ended.all() and (abs(shape - last) <= 1e-11 * shape + 1e-14 * (ended / left)[:, None]).all():
                return np.asarray(spent + time * (left - ended) / ended)
    raise TooLargeError(f"{chain.motion.name} has {chain.size:,} states, and settles too slowly")
