"""The forward-backward pass of a hidden Markov model, over the records of many runs at once.

Many runs are stepped through side by side (`abreast`); a few long ones by a parallel prefix scan.
A is the transition matrix, and a leap is A^g, for a gap of g steps between records.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bndra.network.emissions import Readings, forward, log, powers, shares
from bndra.support.arrays import Bools, Floats, Ints

_FLOOR = 1e-130  # under which no scaled probability falls, since subnormal numbers are slow
_WIDE = 48  # records per step, from which stepping through all runs abreast beats pairing records


@dataclass(frozen=True)
class Smoothed:
    """`states` is gamma (state, record), and `moves` the expected count of each one-step transition."""

    log_likelihood: float
    states: Floats
    moves: Floats


class Runs:
    """Given by run and then by step. `labels` are log-likelihoods (state, record) beside the readings."""

    def __init__(self, run: Ints, step: Ints, values: Floats, labels: Floats | None = None) -> None:
        self._given = run, step, values, labels
        first = np.append(True, run[1:] != run[:-1])
        starts, number = np.flatnonzero(first), np.cumsum(first) - 1
        self.lengths = np.diff(starts, append=len(run))
        place = np.arange(len(run)) - starts[number]
        self.abreast = len(run) >= _WIDE * self.lengths.max()
        # Abreast, the longest runs come first, so those that go on are the head of those before.
        edges = np.append(0, np.cumsum(np.bincount(place)))
        rank = np.argsort(np.argsort(-self.lengths, kind="stable"))
        self.given_order: Ints = edges[place] + rank[number] if self.abreast else np.arange(len(run))
        self._edges, self._order = edges.tolist(), (order := np.empty_like(self.given_order))
        order[self.given_order] = np.arange(len(run))
        self.step: Ints = step[order]
        self.first: Bools = first[order]
        self.progress: Floats = (place / self.lengths[number])[order]
        self.readings = Readings(np.ascontiguousarray(values[:, order]))
        self.labels = None if labels is None else np.ascontiguousarray(labels[:, order])
        gaps = np.diff(step, prepend=step[0])
        self.gaps, self._gap = np.unique(
            np.where(first, gaps[np.argmin(first)], gaps)[order], return_inverse=True
        )

    def __len__(self) -> int:
        return len(self.step)

    def sample(self, records: int, rng: np.random.Generator) -> Runs:
        """Some whole runs, with about so many records between them."""
        order = rng.permutation(len(self.lengths))
        count = max(int(np.searchsorted(np.cumsum(self.lengths[order]), records)), 8)
        if 2 * count > len(order):
            return self
        kept = np.repeat(np.isin(np.arange(len(order)), order[:count]), self.lengths)
        run, step, values, labels = self._given
        return Runs(run[kept], step[kept], values[:, kept], None if labels is None else labels[:, kept])

    def smooth(self, initial: Floats, transition: Floats, log_likelihood: Floats) -> Smoothed:
        """Baum-Welch's expectations; `initial` is for the first record of a run.

        Unless plain scaling will do, the forward pass is in logarithms, and leaves P(state before | state,
        records so far). The backward pass needs only these, which are probabilities, so neither underflows.
        """
        evidence = log_likelihood if self.labels is None else log_likelihood + self.labels
        leaps = powers(transition, self.gaps)
        sweep = self._abreast if self.abreast else self._paired
        found = (
            self._scaled(initial, leaps[:, :, 0], evidence) if self.abreast and len(self.gaps) == 1 else None
        )
        total, states, pairs = found or sweep(log(initial), log(leaps), evidence)
        return Smoothed(total, states, _single_steps(transition, self.gaps, leaps, pairs))

    def filter(self, initial: Floats, transition: Floats, log_likelihood: Floats) -> Floats:
        """The logarithms (state, record), less a constant, of each state as known from the readings."""
        terms = self._moves(log(initial), log(powers(transition, self.gaps))) + log_likelihood
        return forward(terms[:, :, self.given_order])[:, self._order]

    def _moves(self, initial: Floats, leaps: Floats) -> Floats:
        moves = leaps.take(self._gap, axis=2)
        moves[:, :, self.first] = initial[:, None]
        return moves

    def _by_gap(self, pairs: Floats, records: slice) -> Floats:
        if len(self.gaps) == 1:
            return np.asarray(pairs.sum(axis=2, keepdims=True))
        index, count = self._gap[records], len(self.gaps)
        return np.array([[np.bincount(index, cell, count) for cell in row] for row in pairs])

    def _scaled(self, initial: Floats, leap: Floats, evidence: Floats) -> tuple[float, Floats, Floats] | None:
        """The passes in plain probabilities; None where a run is so unlikely that the floor could matter."""
        steps = [slice(*edges) for edges in pairwise(self._edges)]
        states, scaled = np.empty_like(evidence), []
        total, chances, ahead = 0.0, np.ones(len(self.lengths)), initial[:, None]
        for records in steps:
            count, peak = records.stop - records.start, evidence[:, records].max(axis=0, initial=-1e300)
            likelihood = np.exp(np.maximum(evidence[:, records] - peak, np.log(_FLOOR)))
            known = ahead[:, :count] * likelihood + _FLOOR
            scale = known.sum(axis=0)
            chances[:count] *= scale
            if chances.min() < 1e30 * _FLOOR:
                return None
            ahead = leap.T @ np.divide(known, scale, out=states[:, records])
            scaled.append(np.divide(likelihood, scale, out=likelihood))
            total += peak.sum()
        pairs, later = np.zeros_like(leap), np.zeros((len(leap), 0))
        for records in reversed(steps):
            going_on, message = states[:, records][:, : later.shape[1]], scaled.pop()
            pairs += going_on @ later.T
            back = leap @ later + _FLOOR
            going_on *= back
            message[:, : later.shape[1]] *= back
            later = message
        return float(total + np.log(chances).sum()), states, (pairs * leap)[:, :, None]

    def _abreast(self, initial: Floats, leaps: Floats, evidence: Floats) -> tuple[float, Floats, Floats]:
        steps = [slice(*edges) for edges in pairwise(self._edges)]
        messages, origins = [initial[:, None] + evidence[:, steps[0]]], []
        for records in steps[1:]:
            moves = leaps if len(self.gaps) == 1 else leaps.take(self._gap[records], axis=2)
            origin, reached = shares(messages[-1][:, None, : records.stop - records.start] + moves)
            origins.append(origin)
            messages.append(reached + evidence[:, records])
        states, pairs = np.empty_like(evidence), np.zeros_like(leaps)
        total, going_on = 0.0, 0
        for index in reversed(range(len(steps))):
            records = steps[index]
            ending, likelihood = shares(messages.pop()[:, going_on:])
            states[:, records.start + going_on : records.stop] = ending
            total, going_on = total + likelihood.sum(), records.stop - records.start
            if index:
                joint = origins.pop()
                joint *= states[:, records]
                pairs += self._by_gap(joint, records)
                states[:, steps[index - 1]][:, :going_on] = joint.sum(axis=1)
        return float(total), states, pairs

    def _paired(self, initial: Floats, leaps: Floats, evidence: Floats) -> tuple[float, Floats, Floats]:
        moves = self._moves(initial, leaps)
        known, _ = _normalised(forward(moves + evidence))
        origins, reached = shares(np.roll(known, 1, axis=1)[:, None] + moves)
        total = _normalised(reached + evidence)[1].sum()
        # At the end of a run, hindsight is what was known then, whatever record comes next.
        back = np.roll(origins, -1, axis=2)
        last = np.roll(self.first, -1)
        back[:, :, last] = np.exp(known[:, None, last])
        states = _products(np.ascontiguousarray(back.T[::-1]))[::-1].T
        return float(total), states, self._by_gap(origins * (states * ~self.first), slice(None))


def _normalised(logs: Floats) -> tuple[Floats, Floats]:
    total = shares(logs)[1]
    return logs - np.maximum(total, -1e300), total


def _products(matrices: Floats) -> Floats:
    """The first row of each running product of some matrices (record, from, to), taken in pairs."""
    rows = np.empty(matrices.shape[:2])
    rows[0] = matrices[0, 0]
    if len(matrices) > 1:
        rows[1::2] = _products(matrices[:-1:2] @ matrices[1::2])
        rows[2::2] = np.einsum("ri,rij->rj", rows[1:-1:2], matrices[2::2])
    return rows


def _single_steps(transition: Floats, gaps: Ints, leaps: Floats, pairs: Floats) -> Floats:
    """From the expected pairs of states at the ends of gaps, the expected moves inside them.

    With W = pairs / A^g, these are A * sum_k A'^k W A'^(g-1-k): a corner of a block matrix's power.
    """
    size = len(transition)
    block, sums = np.kron(np.eye(2), transition.T), np.zeros_like(transition)
    for index, gap in enumerate(gaps.tolist()):
        block[:size, size:] = pairs[:, :, index] / np.maximum(leaps[:, :, index], 1e-280)
        sums += np.linalg.matrix_power(block, gap)[:size, size:]
    return transition * sums
