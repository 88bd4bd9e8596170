"""A Markov chain for the faults of each channel, and one for a cell's common cause (the beta-factor model).

The states are normal, SD, SU, DD and DU: safe or dangerous, detected or undetected. Rates are constant
between tests, and a test is an instant jump (the multiphase Markov model of Cai and others 2021).
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from bndra.network.nodes import Jump, Process, Rates
from bndra.network.schedule import SAME_TIME, Schedule
from bndra.support.arrays import Floats
from bndra.support.expressions import Call, Value, remainder
from bndra.templates.safety.cells import FAULTS, CellDesign, ChannelDesign, PartialTestDesign, ProofTestDesign

NORMAL = "normal"
_FOUND = "DD_tested"  # found by a test, where that has a repair time of its own
_OCCASIONS = 1024  # tests of a cell before their pattern repeats: weekly beside yearly ones make 372
Moves = Mapping[str, Mapping[str, Value]]  # by state, the chance of going to each other one
Visit = tuple[Schedule, Sequence[ProofTestDesign]]  # when some tests end together


class UndetectedMode(NamedTuple):
    """A share of lambda_du, and the coverages of the proof tests that can find it."""

    share: Value
    found_by: tuple[Value | None, ...]


def fault_of(state: str) -> str:
    """The state of a channel that stands for a state of one of its processes."""
    return state if state in (NORMAL, "DU_untested") else state[:2]


def undetected_modes(
    proofs: Sequence[ProofTestDesign], partial: PartialTestDesign | None
) -> dict[str, UndetectedMode]:
    """How lambda_du divides. A test finds all that one with a lower coverage does."""
    coverages = tuple(dict.fromkeys(proof.coverage for proof in proofs))
    stated = [x for x in coverages if x is not None]
    common = _extreme(np.minimum, stated) if stated else 1.0
    modes = {"DU": UndetectedMode(common, coverages)}
    if partial:
        share = Call(np.minimum, (partial.coverage, common))
        modes = {
            "DU": UndetectedMode(common - share, coverages),
            "DU_partial": UndetectedMode(share, coverages),
        }
    for finders in (x for size in range(len(coverages)) for x in combinations(coverages, size)):
        if None in finders or None not in coverages:
            reach = _extreme(np.minimum, [1.0, *(x for x in finders if x is not None)])
            beyond = reach - _extreme(np.maximum, [x for x in stated if x not in finders])
            state = f"DU_{len(modes)}" if finders else "DU_untested"
            modes[state] = UndetectedMode(Call(np.maximum, (beyond, 0.0)), finders)
    return modes


def processes(cell: CellDesign) -> list[Process]:
    """All of a cell's nodes that depend on its rates and its tests."""
    return [*_own_faults(cell), *([_common_cause(cell)] if cell.vote.size > 1 else []), *_bypasses(cell)]


def _own_faults(cell: CellDesign) -> Iterator[Process]:
    """A process `CHANNEL.own` for each channel."""
    shares = {fault: 1 - cell.common_share(fault) for fault in FAULTS}
    tests = {name: [(starts.delayed(proof.duration), [proof])] for name, proof, starts in _tests(cell)}
    for name, channel in cell.channels.items():
        yield _fault_process(
            f"{name}.own", cell, [channel], shares, tests.get(name, []), cell.vote.needed == 1
        )


def _common_cause(cell: CellDesign) -> Process:
    """Unlike channels share beta of the geometric mean of their rates. The test of any channel finds it."""
    shares = {fault: cell.common_share(fault) for fault in FAULTS}
    channels = list(cell.channels.values())
    return _fault_process(f"{cell.name}.common_cause", cell, channels, shares, _visits(cell), True)


def _bypasses(cell: CellDesign) -> Iterator[Process]:
    """Where a test takes time, a process `CHANNEL.bypass` for its channel."""
    for name, proof, starts in _tests(cell):
        if proof.duration:
            jumps = [Jump(starts, [[0, 1], [0, 1]]), Jump(starts.delayed(proof.duration), [[1, 0], [1, 0]])]
            yield Process(f"{name}.bypass", ("off", "on"), Rates({}), jumps=jumps, hidden=True)


def _tests(cell: CellDesign) -> Iterator[tuple[str, ProofTestDesign, Schedule]]:
    """When the test of each channel begins. Staggered, the last one falls at the full interval."""
    for index, (name, channel) in enumerate(cell.channels.items(), 1):
        if proof := channel.proof:
            gap = proof.interval / cell.vote.size if proof.staggered else 0.0
            yield name, proof, Schedule(proof.interval, gap * (index - cell.vote.size) or 0.0)


def tested_twice(cell: CellDesign, horizon: float) -> float | None:
    """The first time at which tests that coincide count as two looks at the common cause."""
    times = np.sort(np.concatenate([[], *(when.before(horizon) for when, _ in _visits(cell))]))
    return next(iter(times[1:][np.diff(times) <= SAME_TIME * times[1:]].tolist()), None)


def _visits(cell: CellDesign) -> list[Visit]:
    """The occasions on which any channel is tested, over the period after which they repeat."""
    tests = [(starts.delayed(proof.duration), proof) for _, proof, starts in _tests(cell)]
    shortest = min((proof.interval for _, proof in tests), default=1.0)
    ratios = [Fraction(proof.interval / shortest).limit_denominator(_OCCASIONS) for _, proof in tests]
    period = shortest * math.lcm(*(ratio.numerator for ratio in ratios))
    counts = [period / proof.interval for _, proof in tests]
    repeats = sum(counts) <= _OCCASIONS and all(math.isclose(x, round(x), rel_tol=1e-13) for x in counts)
    visits: dict[tuple[float, float], list[tuple[Schedule, ProofTestDesign]]] = defaultdict(list)
    for (ends, proof), count in zip(tests, counts, strict=True):
        every = period if repeats else proof.interval
        for earlier in range(round(count) if repeats else 1):
            schedule = Schedule(every, ends.offset - earlier * proof.interval)
            visits[every, round(schedule.offset / every, 12)].append((schedule, proof))
    return [(same[0][0], [proof for _, proof in same]) for same in visits.values()]


def _fault_process(
    name: str,
    cell: CellDesign,
    channels: Sequence[ChannelDesign],
    shares: Mapping[str, Value],
    visits: Sequence[Visit],
    trips: bool,
) -> Process:
    """`shares` of the channels' faults. With `trips`, a safe undetected one shows by a trip."""
    proofs = [channel.proof for channel in channels if channel.proof]
    modes = undetected_modes(proofs, cell.partial)
    found = _FOUND if any(channel.mrt is not None for channel in channels) else "DD"
    states = list(dict.fromkeys([NORMAL, "SD", "SU", "DD", found, *modes]))
    failing = {x: shares[x] * _representative([channel.rates[x] for channel in channels]) for x in FAULTS}
    rates: dict[tuple[str, str], Value] = {(NORMAL, fault): failing[fault] for fault in ("SD", "SU", "DD")}
    rates |= {(NORMAL, state): failing["DU"] * mode.share for state, mode in modes.items()}
    rates["DD", NORMAL] = 1 / _representative([channel.mttr for channel in channels])
    rates[found, NORMAL] = 1 / _representative([channel.mrt or channel.mttr for channel in channels])
    if cell.restart_time is not None:
        for state in ("SD", "SU") if trips and not cell.latent_su else ("SD",):
            rates[state, NORMAL] = 1 / cell.restart_time
    caused = {fault: share / len(channels) for fault, share in shares.items()}
    kinds = {tuple(map(id, tests)): tests for _, tests in visits}
    matrices = {
        key: _matrix(states, _proof_test(states, modes, x, caused, found)) for key, x in kinds.items()
    }
    moves: list[tuple[Schedule, Moves]] = []
    if cell.partial:
        moves.append((Schedule(cell.partial.interval), {"DU_partial": {found: cell.partial.detection}}))
    for overhaul in dict.fromkeys(proof.overhaul for proof in proofs if proof.overhaul):
        moves.append((Schedule(overhaul), {state: {NORMAL: 1.0} for state in states[1:]}))
    jumps = [Jump(when, matrices[tuple(map(id, tests))]) for when, tests in visits]
    jumps += [Jump(when, _matrix(states, x)) for when, x in moves]
    return Process(name, states, Rates(rates), jumps=jumps, failed=states[3:])


def _proof_test(
    states: Sequence[str],
    modes: Mapping[str, UndetectedMode],
    tests: Sequence[ProofTestDesign],
    caused: Mapping[str, Value],
    found: str,
) -> Moves:
    """Table 1 of Cai and others 2021. Tests at one instant are one look, as good as the best of them.

    `caused` is this process's share of the faults that each test causes.
    """
    moves: dict[str, dict[str, Value]] = {NORMAL: {}}
    for fault, chance in (pair for test in tests for pair in test.causes.items()):
        moves[NORMAL][fault] = moves[NORMAL].get(fault, 0.0) + chance * caused[fault]
    for state in states[1:]:
        if able := [test for test in tests if state not in modes or test.coverage in modes[state].found_by]:
            mended = _extreme(np.maximum, [test.repair.get(state[:2], 0.0) for test in able])
            moves[state] = {NORMAL: mended}
            if state == "SU" or state in modes:
                detection = _extreme(np.maximum, [test.detection for test in able])
                moves[state]["SD" if state == "SU" else found] = (1 - mended) * detection
    return moves


def _matrix(states: Sequence[str], moves: Moves) -> list[list[Value]]:
    rows = []
    for source in states:
        row = dict(moves.get(source, {}))
        row[source] = remainder(*row.values())
        rows.append([row.get(target, 0.0) for target in states])
    return rows


def _extreme(pick: np.ufunc, values: Sequence[Value]) -> Value:
    return reduce(lambda a, b: Call(pick, (a, b)), dict.fromkeys(values))


def _representative(values: Sequence[Value]) -> Value:
    return values[0] if len(set(values)) == 1 else Call(_geometric_mean, tuple(values))


def _geometric_mean(*values: Floats) -> Any:
    return np.exp(sum(map(np.log, values)) / len(values))
