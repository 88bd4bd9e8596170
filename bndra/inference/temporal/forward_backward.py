"""The forward-backward algorithm, over the joint state of processes that findings couple.

Messages are logarithms with the axes (draw, joint state), so nothing underflows. The cost grows with
the joint state, but only linearly with the number of times.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bndra.inference.question import Findings
from bndra.inference.temporal.joint_states import Joint
from bndra.network.chain import INSTANT, Intensities, afford
from bndra.network.markov import LinearMap, Operator, apply, totals
from bndra.network.scope import Scope
from bndra.support.arrays import Bools, Floats, Ints
from bndra.support.progress import watched

_NARROW = 230  # a message that spans less than e^230, or 1e100, can leave the logarithms for one move


@dataclass(frozen=True)
class Posterior:
    """Probabilities (draw, time, pattern), and the state of each wanted node in each pattern.

    Where transitions were asked for, a pattern also has `next_states`, in the next instant.
    """

    probabilities: Floats
    states: dict[str, Ints]
    log_evidence: Floats
    next_states: dict[str, Ints]


def patterns(columns: Sequence[Ints | Bools], size: int) -> tuple[Ints, Ints]:
    """Class rows by their values in some columns: a representative of each class, and each row's class."""
    if len(columns) == 1 and columns[0].dtype == bool:  # the usual case, without a sort
        first = np.array([columns[0].argmin(), columns[0].argmax()])
        return first, columns[0].view(np.int8).astype(np.intp)
    code, span = np.zeros(size, dtype=np.int64), 1
    for column in columns:
        values = int(column.max()) + 1
        if span * values > 1 << 62:
            code, span = np.unique(code, return_inverse=True)[1], size
        code, span = code * values + column, span * values
    _, first, index = np.unique(code, return_index=True, return_inverse=True)
    return first, index


def _peak(message: Floats) -> Floats:
    return np.asarray(message.max(axis=1, keepdims=True, initial=-1e300))


class Sweep(Joint):
    def __init__(self, scope: Scope, names: Sequence[str], findings: Sequence[Findings]) -> None:
        super().__init__(scope, names, f"the evidence on '{findings[0].node}'")
        self.findings, self.emission = findings, self.log_tables(self.fresh)
        # One reading can favour a state by more than a float's range, and later ones undo that.
        self.wide_range = any((np.nan_to_num(x.log_likelihood, neginf=0) != 0).any() for x in findings)
        self._logs: dict[int, Floats] = {}

    def _move(self, message: Floats, legs: Sequence[Sequence[Operator]], backward: bool) -> Floats:
        # Each axis in turn is moved and rotated to the end, which restores their order.
        peak = _peak(message)
        linear = (
            not self.wide_range
            or any(isinstance(x, LinearMap) for leg in legs for x in leg)
            or not ((message < peak - _NARROW) & (message > -np.inf)).any()
        )
        vectors = np.exp(message - peak) if linear else message
        for size, leg in zip(self.shape, legs, strict=False):
            vectors = vectors.reshape(len(vectors), size, -1).swapaxes(1, 2)
            for operator in reversed(leg) if backward else leg:
                if linear or isinstance(operator, LinearMap):
                    vectors = apply(vectors, operator, backward)
                    continue
                if id(operator) not in self._logs:
                    self._logs[id(operator)] = np.log(operator)[:, None]
                logs = self._logs[id(operator)]
                terms = vectors[..., None] + (logs.swapaxes(2, 3) if backward else logs)
                vectors = np.logaddexp.reduce(terms, axis=2)
        vectors = vectors.reshape(len(vectors), -1)
        return np.log(vectors) + peak if linear else vectors

    def _transitions(self, times: Floats, moving: Sequence[str], pattern: Ints) -> Intensities:
        """Those moves of some processes that change the joint state's pattern."""
        what, parts = f"a frequency under the evidence on '{self.findings[0].node}'", []
        for name in moving:
            axis = self.carried.index(name)
            stride, size = math.prod(self.shape[axis + 1 : len(self.carried)]), self.shape[axis]
            rest = np.arange(self.size).reshape(-1, size, stride)[:, 0].reshape(-1, 1)
            source, target, rates = self.scope.chain(name).motion.intensities(times)
            afford(len(rest) * len(source), what)
            before, after = rest + np.int64(stride) * source, rest + np.int64(stride) * target
            seen = (pattern[before] != pattern[after]).nonzero()
            afford(len(seen[1]) * rates[..., 0].size if len(source) else 0, what)
            parts.append((before[seen], after[seen], rates[..., seen[1]]))
        sources, targets, each = zip(*parts, strict=True)
        lead = np.broadcast_shapes(*(x.shape[:2] for x in each))
        afford(math.prod(lead) * sum(map(len, sources)), what)
        rates = np.concatenate([np.broadcast_to(x, (*lead, x.shape[2])) for x in each], axis=2)
        return Intensities(np.concatenate(sources), np.concatenate(targets), rates)

    def run(self, times: Floats, wanted: Sequence[str], moving: Sequence[str] = ()) -> Posterior:
        """With `moving` processes, a transition i -> j weighs forward(i) * rate * backward(j)."""
        stops = np.unique(np.concatenate([times, *(series.times for series in self.findings)]))
        asked = np.searchsorted(stops, times).tolist()
        seen: list[list[tuple[Floats, Ints, bool]]] = [[] for _ in stops]
        last = 0  # the last stop whose findings reach back
        for series in self.findings:
            index = self.flat(self.states[series.node]).reshape(self.size, -1)
            for stop, row in zip(np.searchsorted(stops, series.times), series.log_likelihood, strict=True):
                seen[stop].append((row, index, series.hindsight))
                last = max(last, stop) if series.hindsight else last
        stops = stops[: max(last, asked[-1]) + 1]
        each = [self.scope.chain(x).legs(stops) if self.scope.has_chain(x) else None for x in self.carried]
        legs = list(zip(*(found or [[]] * len(stops) for found in each), strict=True))
        columns = [self.flat(self.states[name]) for name in wanted]
        first, pattern = patterns(columns, math.prod(self.shape))
        count, second = len(first), first[:0]
        if moving:
            held = pattern.reshape(self.size, -1)[:, 0]
            source, target, rates = self._transitions(times, moving, held)
            pairs, pair = np.unique(held[source] * count + held[target], return_inverse=True)
            first, second = np.append(first, first[pairs // count]), np.append(first, first[pairs % count])
        kept = sum(stop < last for stop in asked) * self.size + len(times) * len(first)
        afford(kept * self.scope.batch.draws / 4, f"the evidence on '{self.findings[0].node}'")

        def weigh(message: Floats, stop: int, backward: bool) -> Floats:
            joint = message[:, :, None] + self.emission
            for row, index, hindsight in seen[stop]:
                if hindsight or not backward:
                    joint = joint + row[index]
            return joint

        def carry(joint: Floats) -> Floats:
            return joint[:, :, 0] if joint.shape[2] == 1 else np.logaddexp.reduce(joint, axis=2)

        cause = f"the evidence on '{self.findings[0].node}' is followed through {self.size:,} joint states"
        later: dict[int, Any] = dict.fromkeys(asked, 0.0)
        message = np.zeros((1, self.size))
        for stop in watched(range(last, asked[0], -1), "times, backward", cause):
            message = self._move(carry(weigh(message, stop, True)), legs[stop], True)
            if stop - 1 in later:
                later[stop - 1] = message[:, :, None]

        draws = self.scope.batch.draws
        weights, scales = np.empty((draws, len(times), len(first))), np.empty((draws, len(times)))
        message, scale = self.log_tables(self.carried)[:, :, 0], np.zeros(1)
        done = 0
        for stop in watched(range(asked[-1] + 1), "times", cause):
            joint = weigh(self._move(message, legs[stop], False), stop, False)
            if stop in later:
                smoothed = joint + (ahead := later.pop(stop))
                smoothed = smoothed.reshape(len(smoothed), -1)
                peak = _peak(smoothed)
                weights[:, done, :count] = totals(np.exp(smoothed - peak), pattern, count)
                if moving:
                    logs = carry(joint)[:, source] + (ahead[:, target, 0] if np.ndim(ahead) else 0) - peak
                    logs = logs + np.log(INSTANT * rates[:, min(done, rates.shape[1] - 1)])
                    weights[:, done, count:] = totals(np.exp(logs), pair, len(pairs))
                scales[:, done] = scale + peak[:, 0]
                done += 1
            message = carry(joint)
            if stop % 16 == 15:  # large logarithms would cost digits
                peak = _peak(message)
                message, scale = message - peak, scale + peak[:, 0]
        total = weights.sum(axis=2, keepdims=True)
        return Posterior(
            np.where(total > 0, weights / (total + (total == 0)), 1 / len(first)),
            {name: column[first] for name, column in zip(wanted, columns, strict=True)},
            scales + np.log(total[:, :, 0]),
            {name: column[second] for name, column in zip(wanted, columns, strict=True) if moving},
        )
