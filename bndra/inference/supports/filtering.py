"""The filter of Boyen and Koller: the supports' joint state, and each train given its view of them.

At a finding e on a train, whose belief is a(z) and whose view is u(z), the supports are weighed by
L(u) = P(e | u). Each train then keeps its belief given u, and takes the supports' new P(u).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.question import Findings, Question
from bndra.inference.supports.plant import PlantScope, joined
from bndra.network.chain import afford, next_instant, stacked
from bndra.network.markov import Operator, apply, totals
from bndra.support.arrays import Floats, Ints

_JOINT = 1 << 15  # states of the supports on which evidence bears
_SUPPORTS = ""  # the name of their joint chain
Local = Sequence[tuple[Findings, set[str]]]


class WideEvidenceError(TooLargeError):
    """The evidence cannot be filtered train by train."""


class Belief(NamedTuple):
    """With the axes (draw, time, state): given the evidence so far; and the likelihood of what follows,
    from that time and from just after its actions."""

    forward: Floats
    later: Floats | None = None
    after: Floats | None = None


class Filtered(NamedTuple):
    """`joint` (draw, time, pattern) is over the labels of the `supports` on which evidence bears."""

    beliefs: dict[str, Belief]
    supports: list[str]
    joint: Floats
    log_evidence: Floats


def filtered(scope: PlantScope, question: Question, local: Local) -> Filtered:
    times = question.times
    if not local:
        return Filtered({}, [], np.ones((1, len(times), 1)), np.zeros((1, 1)))
    chains = _Chains(scope, local, len(times))
    # Before the last finding with hindsight, each set of known records needs a backward pass of its own.
    last = max((x.times[-1] for x, _ in local if x.hindsight and len(x.times)), default=-1.0)
    records = np.unique(np.concatenate([[], *(x.times for x, _ in local if not x.hindsight)]))
    runs = []
    for count, same in groupby(times, lambda t: np.searchsorted(records, t, "right") if t < last else -1):
        asked = np.array(list(same))
        known = [(x.known_at(asked[-1]), pieces) for x, pieces in local]
        ahead = next_instant(question.through, asked) if question.through == "actions" else asked
        runs.append(chains.run(known, asked, ahead if count >= 0 else None))
    found = {name: _joined([run[0][name] for run in runs]) for name in runs[0][0]}
    forward, later, after = found.pop(_SUPPORTS)
    if later is not None and after is not None:
        later, after = (chains.informed(found, forward, x, index) for index, x in ((1, later), (2, after)))
    posterior = forward if later is None else forward * later
    for name, state in chains.states.items():
        own = totals(forward, state, scope.whole(name).size)
        found[name] = Belief(
            own,
            *(
                x if x is None else _ratio(totals(forward * x, state, own.shape[2]), own)
                for x in (later, after)
            ),
        )
    classes = [(scope.patterns(name), state) for name, state in chains.states.items()]
    joint = totals(posterior, *joined(((x[state], len(first)) for (first, x), state in classes), chains.size))
    total = joint.sum(axis=2, keepdims=True)
    joint = np.where(total > 0, _ratio(joint, total), 1 / joint.shape[2])
    return Filtered(found, list(chains.states), joint, _along([run[1] for run in runs]))


def _along(parts: Sequence[Floats]) -> Floats:
    draws = max(map(len, parts))
    return np.concatenate([np.broadcast_to(x, (draws, *x.shape[1:])) for x in parts], axis=1)


def _joined(parts: Sequence[Belief]) -> Belief:
    if all(x.later is None for x in parts):
        return Belief(_along([x.forward for x in parts]))
    return Belief(
        *(_along([np.ones_like(x.forward) if (y := x[i]) is None else y for x in parts]) for i in range(3))
    )


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(above / np.where(below > 0, below, np.inf))


class _Chains:
    """The joint chain of the supports on which evidence bears, and every train that feels one of them."""

    def __init__(self, scope: PlantScope, local: Local, times: int) -> None:
        seen = {x for _, pieces in local for name in pieces for x in scope.trains.get(name, [name])}
        names = [name for name in scope.supports if name in seen]
        self.scope, self.shape = scope, [scope.whole(name).size for name in names]
        self.size = math.prod(self.shape)
        if self.size > _JOINT:
            raise WideEvidenceError(f"the evidence bears on {len(names)} supports at once")
        self.states = dict(zip(names, np.indices(self.shape).reshape(len(names), -1), strict=True))
        self.views: dict[str, tuple[Ints, Ints, int]] = {}
        for train, felt in scope.trains.items():
            if views := {x: scope.view(train, x) for x in felt if x in seen}:
                own, count = joined(((x.train, x.size) for x in views.values()), scope.whole(train).size)
                theirs = joined(((x.support[self.states[y]], x.size) for y, x in views.items()), self.size)[0]
                self.views[train] = own, theirs, count
        sizes = [scope.whole(name).size for name in self.views]
        stops = times + len(np.unique(np.concatenate([x.times for x, _ in local])))
        if scope.batch.draws * times > 1:
            matrices = 4 * sum(x * min(x, 256) for x in sizes) * (scope.batch.draws > 1)
            afford(
                scope.batch.draws * (stops * (sum(sizes) + self.size) + matrices), "so many draws and times"
            )

    def _likelihoods(self, local: Local, stops: Floats) -> list[dict[str, Floats]]:
        """At each stop, the log-likelihood of each state of each chain that was observed."""
        found: list[dict[str, Floats]] = [{} for _ in stops]
        for series, pieces in local:
            name = next(iter(pieces & self.views.keys()), _SUPPORTS)
            states = {name: np.arange(self.scope.whole(name).size)} if name else self.states
            rows = self.scope.log_likelihood(series, states)
            for stop, row in zip(np.searchsorted(stops, series.times), rows, strict=True):
                found[stop][name] = found[stop].get(name, 0.0) + row
        return found

    def _move(self, name: str, message: Floats, legs: Sequence[Sequence[Operator]], back: bool) -> Floats:
        # Each axis in turn is moved and rotated to the end, which restores their order.
        for size, leg in zip([message.shape[1]] if name else self.shape, legs, strict=True):
            message = message.reshape(len(message), size, -1).swapaxes(1, 2)
            for operator in reversed(leg) if back else leg:
                message = apply(message, operator, back)
        return message.reshape(len(message), -1)

    def _weigh(
        self, messages: dict[str, Floats], seen: dict[str, Floats]
    ) -> tuple[dict[str, Floats], Floats]:
        """The factor by which some findings multiply each message, and the logarithm of their probability."""
        peaks = {name: max(float(row.max()), -1e300) for name, row in seen.items()}
        likelihoods = {name: np.exp(row - peaks[name]) for name, row in seen.items()}
        scale, factor = np.array([sum(peaks.values())]), likelihoods.get(_SUPPORTS, np.ones(self.size))[None]
        weighed = {}
        for name, (own, theirs, count) in self.views.items():
            weighed[name] = totals(messages[name] * likelihoods.get(name, 1.0), own, count)
            if name in seen:
                factor = factor * _ratio(weighed[name], totals(messages[name], own, count))[:, theirs]
                peak = factor.max(axis=1, keepdims=True)
                factor, scale = _ratio(factor, peak), scale + np.log(peak[:, 0])
        total = (messages[_SUPPORTS] * factor).sum(axis=1, keepdims=True)
        factors = {_SUPPORTS: _ratio(factor, total)}
        posterior = messages[_SUPPORTS] * factors[_SUPPORTS]
        for name, (own, theirs, count) in self.views.items():
            factors[name] = (
                likelihoods.get(name, 1.0) * _ratio(totals(posterior, theirs, count), weighed[name])[:, own]
            )
        return factors, scale + np.log(total[:, 0])

    def informed(self, trains: Mapping[str, Belief], forward: Floats, later: Floats, field: int) -> Floats:
        """The supports' backward message, times what each train's own says of them beyond that."""
        result = later
        for name, (own, theirs, count) in self.views.items():
            belief, ahead = trains[name].forward, trains[name][field]
            assert ahead is not None
            result = (
                result
                * _ratio(totals(belief * ahead, own, count), totals(forward * later, theirs, count))[
                    ..., theirs
                ]
            )
            result = _ratio(result, (result * forward).sum(axis=2, keepdims=True))
        return result

    def run(self, local: Local, times: Floats, ahead: Floats | None) -> tuple[dict[str, Belief], Floats]:
        """Beliefs and log-evidence at some times. With the times just `ahead` of them, there is hindsight."""
        stops = np.unique(
            np.concatenate([times, times if ahead is None else ahead, *(x.times for x, _ in local)])
        )
        seen, asked = self._likelihoods(local, stops), np.searchsorted(stops, times)
        members = {_SUPPORTS: list(self.states), **{name: [name] for name in self.views}}
        chains = {name: [self.scope.quick(x) for x in own] for name, own in members.items()}
        legs = {name: list(zip(*(x.legs(stops) for x in own), strict=True)) for name, own in chains.items()}
        starts = (x.initial[:, y] for x, y in zip(chains[_SUPPORTS], self.states.values(), strict=True))
        messages = {name: own[0].initial for name, own in chains.items()}
        messages[_SUPPORTS] = reduce(np.multiply, starts)
        forward, applied, scales = [], [], [np.zeros(1)]
        for stop, findings in enumerate(seen):
            messages = {name: self._move(name, x, legs[name][stop], False) for name, x in messages.items()}
            factors, scale = self._weigh(messages, findings) if findings else ({}, np.zeros(1))
            messages |= {name: messages[name] * factor for name, factor in factors.items()}
            forward.append(messages)
            applied.append(factors if ahead is not None else {})
            scales.append(scales[-1] + scale)
        beliefs = {}
        for name in members:
            beliefs[name] = Belief(stacked([forward[stop][name] for stop in asked]))
            if ahead is not None:
                later = [np.ones_like(messages[name])]
                for stop in range(len(stops) - 1, asked[0], -1):
                    message = self._move(
                        name, later[-1] * applied[stop].get(name, 1.0), legs[name][stop], True
                    )
                    later.append(
                        _ratio(message, (message * forward[stop - 1][name]).sum(axis=1, keepdims=True))
                    )
                beliefs[name] = Belief(
                    beliefs[name].forward,
                    *(
                        stacked([later[len(stops) - 1 - x] for x in np.searchsorted(stops, y)])
                        for y in (times, ahead)
                    ),
                )
        return beliefs, stacked([scales[stop + 1 if ahead is None else -1] for stop in asked])
