"""A Markov chain for the faults of each channel, and one for a cell's common cause (the beta-factor model).

The states are normal, SD, SU, DD and DU: safe or dangerous, detected or undetected. Rates are constant
between tests, and a test is an instant jump (the multiphase Markov model of Cai and others 2021).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bndra.network.nodes import Jump, Process, Rates
from bndra.network.schedule import Schedule
from bndra.support.arrays import Floats
from bndra.support.expressions import Call, Value, remainder
from bndra.templates.safety.cells import FAULTS, CellDesign, ProofTestDesign

NORMAL = "normal"
_FOUND_AS = {"SU": "SD", "DU": "DD", "DU_partial": "DD"}
Moves = Mapping[str, Mapping[str, Value]]  # by state, the chance of going to each other one


def processes(cell: CellDesign) -> list[Process]:
    """All of a cell's nodes that depend on its rates and its tests."""
    return [*_own_faults(cell), *([_common_cause(cell)] if cell.vote.size > 1 else []), *_bypasses(cell)]


def _own_faults(cell: CellDesign) -> list[Process]:
    """A process `CHANNEL.own` for each channel."""
    shares = {fault: 1 - cell.common_share(fault) for fault in FAULTS}
    trips = cell.vote.needed == 1
    return [
        _fault_process(
            f"{name}.own",
            cell,
            {fault: shares[fault] * rate for fault, rate in channel.rates.items()},
            channel.mttr,
            trips,
            [_proof_test(cell, cell.proof, starts, shares)] if cell.proof else [],
        )
        for (name, channel), starts in zip(cell.channels.items(), _test_starts(cell), strict=True)
    ]


def _common_cause(cell: CellDesign) -> Process:
    """Unlike channels share beta of the geometric mean of their rates. The test of any channel finds it."""
    channels = list(cell.channels.values())
    rates = {
        fault: cell.common_share(fault) * _representative([channel.rates[fault] for channel in channels])
        for fault in FAULTS
    }
    tests = []
    if proof := cell.proof:
        visits = cell.vote.size if proof.staggered else 1
        shares = {fault: cell.common_share(fault) / visits for fault in FAULTS}
        tests.append(_proof_test(cell, proof, Schedule(proof.interval / visits), shares))
    mttr = _representative([channel.mttr for channel in channels])
    return _fault_process(f"{cell.name}.common_cause", cell, rates, mttr, True, tests)


def _bypasses(cell: CellDesign) -> list[Process]:
    """Where a test takes time, a process `CHANNEL.bypass` for each channel."""
    if not (cell.proof and cell.proof.duration):
        return []
    return [
        Process(
            f"{name}.bypass",
            ("off", "on"),
            Rates({}),
            jumps=[
                Jump(starts, [[0, 1], [0, 1]]),
                Jump(starts.delayed(cell.proof.duration), [[1, 0], [1, 0]]),
            ],
            hidden=True,
        )
        for name, starts in zip(cell.channels, _test_starts(cell), strict=True)
    ]


def _states(cell: CellDesign) -> list[str]:
    return [NORMAL, "SD", "SU", "DD", *cell.du_shares()]


def _fault_process(
    name: str, cell: CellDesign, failing: Mapping[str, Value], mttr: Value, trips: bool, tests: list[Jump]
) -> Process:
    """With `trips`, a safe undetected fault stops the process, and so shows itself."""
    states = _states(cell)
    rates: dict[tuple[str, str], Value] = {(NORMAL, fault): failing[fault] for fault in ("SD", "SU", "DD")}
    rates |= {(NORMAL, state): failing["DU"] * share for state, share in cell.du_shares().items()}
    rates["DD", NORMAL] = 1 / mttr
    if cell.restart_time is not None:
        for state in ("SD", "SU") if trips and not cell.latent_su else ("SD",):
            rates[state, NORMAL] = 1 / cell.restart_time
    jumps = list(tests)
    if cell.partial:
        found = {"DU_partial": {"DD": cell.partial.detection}}
        jumps.append(Jump(Schedule(cell.partial.interval), _matrix(states, found)))
    if cell.proof and cell.proof.overhaul:
        renewed = {state: {NORMAL: 1.0} for state in states[1:]}
        jumps.append(Jump(Schedule(cell.proof.overhaul), _matrix(states, renewed)))
    return Process(name, states, Rates(rates), jumps=jumps, failed=states[3:])


def _test_starts(cell: CellDesign) -> list[Schedule]:
    """When the test of each channel begins. Staggered, the last one falls at the full interval."""
    count, proof = cell.vote.size, cell.proof
    if proof is None:
        return [Schedule()] * count
    gap = proof.interval / count if proof.staggered else 0.0
    return [Schedule(proof.interval, gap * (index + 1 - count) or 0.0) for index in range(count)]


def _proof_test(
    cell: CellDesign, proof: ProofTestDesign, starts: Schedule, shares: Mapping[str, Value]
) -> Jump:
    """Table 1 of Cai and others 2021. `shares` is this process's part in the faults that a test causes."""
    moves: dict[str, dict[str, Value]] = {
        NORMAL: {fault: chance * shares[fault] for fault, chance in proof.causes.items()}
    }
    for state in _states(cell)[1:]:
        if state != "DU_untested":
            mended = proof.repair.get(state[:2], 0.0)
            moves[state] = {NORMAL: mended}
            if state in _FOUND_AS:
                moves[state][_FOUND_AS[state]] = (1 - mended) * proof.detection
    return Jump(starts.delayed(proof.duration), _matrix(_states(cell), moves))


def _matrix(states: Sequence[str], moves: Moves) -> list[list[Value]]:
    rows = []
    for source in states:
        row = dict(moves.get(source, {}))
        row[source] = remainder(*row.values())
        rows.append([row.get(target, 0.0) for target in states])
    return rows


def _representative(values: Sequence[Value]) -> Value:
    return values[0] if len(set(values)) == 1 else Call(_geometric_mean, tuple(values))


def _geometric_mean(*values: Floats) -> Any:
    return np.exp(sum(map(np.log, values)) / len(values))
