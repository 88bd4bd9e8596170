"""Small safety functions for the tests, and a simulation that shares no code with the template."""

import numpy as np

import bndra
from bndra.templates import safety_function_dbn

NORMAL, SD, SU, DD, DU, PARTIAL, UNTESTED = range(7)


def one_cell(mission=1000.0, options=None, **cell):
    """The network of a function with the one cell `cell`."""
    cell = {"architecture": "1oo1", "mttr": 8, "restart_time": 24, "proof_test": {"interval": 500}} | cell
    function = bndra.SafetyFunction(
        mission_time=mission, subsystems={"part": {"cell": cell}}, **(options or {})
    )
    return safety_function_dbn(function)


def simulate(cell, mission, histories, seed):
    """By history, the share of the time that a cell is failed and tripped, and how often it trips.

    Histories are stepped in tenths of a unit of time, with the rules as the manual words them.
    """
    rng, step = np.random.default_rng(seed), 0.1
    needed, size, diagnostics = (
        int(cell["architecture"][0]),
        int(cell["architecture"][3]),
        "D" in cell["architecture"],
    )
    test, partial = cell["proof_test"], cell["partial_test"]
    shares = np.array([cell["beta_d"], cell["beta"]] * 2)
    shares = np.array([*[1 - shares] * size, shares])  # the last factor is the common cause
    sd, su, dd, du = (shares * [cell[f"lambda_{x}"] for x in ("sd", "su", "dd", "du")]).T
    modes = test["coverage"] - partial["coverage"], partial["coverage"], 1 - test["coverage"]
    arrivals = np.cumsum([sd, su, dd, *(du * mode for mode in modes)], axis=0) * step
    restoring = np.zeros((size + 1, 7))
    restoring[:, SD], restoring[:, DD] = step / cell["restart_time"], step / cell["mttr"]
    if not cell.get("latent_su"):
        restoring[0 if needed == 1 else size :, SU] = step / cell["restart_time"]
    mended = np.array([0, *(test["repair"][x] for x in ("sd", "su", "dd", "du", "du")), 0])
    caused = np.cumsum(shares * [test["causes"][x] for x in ("sd", "su", "dd", "du")], axis=1)
    period, duration = round(test["interval"] / step), round(test["duration"] / step)
    starts = [period * (i + 1) // size if test["staggered"] else period for i in range(size)]
    state = np.zeros((size + 1, histories), dtype=int)
    overridden = rng.random((size, histories)) < cell["common_cause_weight"]
    totals, was_tripped = np.zeros((3, histories)), np.zeros(histories, dtype=bool)

    def proof_test(factor, scale):
        old, chance = state[factor].copy(), rng.random((2, histories))
        found = chance[1] < test["detection"]
        new = np.select([found & (old == SU), found & np.isin(old, (DU, PARTIAL))], [SD, DD], old)
        new[chance[0] < mended[old]] = NORMAL
        fault = (np.searchsorted(caused[factor] * scale, chance[0]) + 1) % 5
        state[factor] = np.where(old == NORMAL, fault, new)

    for tick in range(1, round(mission / step) + 1):
        chance = rng.random(state.shape)
        for factor, row in enumerate(state):
            hit = np.flatnonzero((row == NORMAL) & (chance[factor] < arrivals[-1, factor]))
            row[chance[factor] < restoring[factor, row]] = NORMAL
            row[hit] = np.searchsorted(arrivals[:, factor], chance[factor, hit]) + 1
        own, common = state[:-1], state[-1]
        channels = np.where((common != NORMAL) & (overridden | (own == NORMAL)), common, own)
        for index, start in enumerate(starts):
            if tick > start and (tick - start - 1) % period < duration:
                channels[index] = DU
        if diagnostics:
            voting = ((channels != SD) & (channels != DD)).sum(axis=0)
            votes = np.minimum(needed, voting)
            failed, tripped = (
                (channels >= DU).sum(axis=0) > voting - votes,
                (channels == SU).sum(axis=0) >= votes,
            )
        else:
            failed = (channels >= DD).sum(axis=0) > size - needed
            tripped = ((channels == SD) | (channels == SU)).sum(axis=0) >= needed
        totals += [failed * step, tripped * step, tripped & ~was_tripped]
        was_tripped = tripped
        ending = [
            i for i, start in enumerate(starts) if tick >= start and (tick - start) % period == duration
        ]
        for index in ending:
            proof_test(index, 1)
        if ending:
            proof_test(size, len(ending) / size)
        if tick % round(partial["interval"] / step) == 0:
            state[state == PARTIAL] = DD
        if tick % round(test["overhaul"] / step) == 0:
            state[:] = NORMAL
    return totals / mission
