"""The SIL bands, and the simplified formulas of IEC 61508-6 annex B.

The formulas stand beside the network's answers for cross-checking, and never take their place.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bndra.network.batch import Batch
from bndra.support.arrays import Floats
from bndra.templates.safety.cells import FAULTS, CellDesign
from bndra.templates.safety.channels import undetected_modes

LIMITS = {"low_demand": (1e-1, 1e-2, 1e-3, 1e-4), "high_demand": (1e-5, 1e-6, 1e-7, 1e-8)}
"""What PFDavg, or PFH, must stay below for SIL 1 to 4."""


def sil_of(value: float, mode: str) -> int:
    return sum(value < limit for limit in LIMITS[mode])


def band_shares(times: Floats, pfd: Floats) -> dict[int, float]:
    """The share of the time that a curve, straight between its points, spends in each SIL band."""
    low, high = np.minimum(pfd[:-1], pfd[1:]), np.maximum(pfd[:-1], pfd[1:])
    spans, rise = np.diff(times) / (times[-1] - times[0]), np.maximum(high - low, 1e-300)
    above = [float(spans @ np.clip((high - limit) / rise, 0, 1)) for limit in LIMITS["low_demand"]]
    return dict(enumerate(np.maximum(np.diff([0.0, *above, 1.0]), 0).tolist()))


@dataclass(frozen=True)
class Simplified:
    """By draw; `pfh` is per unit of time."""

    pfd_avg: Floats
    pfh: Floats


def simplified(cell: CellDesign, batch: Batch, mission_time: float) -> Simplified | None:
    """The formulas for 1oo1 to 2oo3, extended to any MooN. None for unlike channels and most MooND."""
    needed, size, diagnostics = cell.vote
    if not cell.identical_channels or (diagnostics and size > 1 and (needed, size) != (1, 2)):
        return None
    channel = next(iter(cell.channels.values()))
    sd, _, dd, du = (batch.value(channel.rates[fault]) for fault in FAULTS)
    mttr, beta, beta_d = map(batch.value, (channel.mttr, cell.beta, cell.beta_d))
    mrt, wait = batch.value(channel.mrt or channel.mttr), _mean_interval(cell, batch, mission_time)

    def down_time(order: int, detected: Floats) -> Floats:
        """tCE for the first fault, tGE for the second, and so on."""
        return du / np.maximum(du + detected, 1e-300) * (wait / (order + 1) + mrt - mttr) + mttr

    if diagnostics and size == 1:
        return Simplified(du * (wait / 2 + mrt), du)
    if needed == size:
        return Simplified(size * (du + dd) * down_time(1, dd), size * du)
    alone, common = (1 - beta) * du + (1 - beta_d) * dd, beta * du * (wait / 2 + mrt)
    if diagnostics:  # with a perfect comparison of the channels, K = 1
        first = 2 * (1 - beta) * du * (alone + sd) * down_time(1, dd + sd)
        return Simplified(first * (wait / 3 + mrt) + common, first + beta * du)
    faults = size - needed + 1
    but_last = math.perm(size, faults) * math.prod(alone * down_time(i, dd) for i in range(1, faults))
    return Simplified(
        but_last * alone * down_time(faults, dd) + common + beta_d * dd * mttr,
        but_last * (1 - beta) * du + beta * du,
    )


def _mean_interval(cell: CellDesign, batch: Batch, mission_time: float) -> Floats:
    """T1; with imperfect coverage, the mean over the shares of lambda_du of the interval that finds each."""
    test = next(iter(cell.proofs), None)
    longest = min((test.overhaul if test else None) or math.inf, mission_time)
    proof = min(test.interval, longest) if test else longest
    partial = min(cell.partial.interval, proof) if cell.partial else proof
    intervals = {"DU": proof, "DU_partial": partial, "DU_untested": longest}
    modes = undetected_modes(cell.proofs, cell.partial)
    return np.asarray(sum(batch.value(mode.share) * intervals[state] for state, mode in modes.items()))


def omitted_keys(cell: CellDesign, batch: Batch) -> list[str]:
    """The keys of a cell that the simplified formulas have no term for."""
    tests = [test for test in (*cell.proofs, cell.partial) if test]
    found = {"detection": any((batch.value(test.detection) < 1).any() for test in tests)}
    for proof in cell.proofs[:1]:
        staggered = proof.staggered and cell.vote.size > 1
        found |= {"duration": bool(proof.duration), "staggered": staggered}
        found |= {"repair": bool(proof.repair), "causes": bool(proof.causes)}
    return [key for key, present in found.items() if present]
