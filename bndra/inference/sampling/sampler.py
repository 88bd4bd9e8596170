"""The sampler: seeded simulation, for what is past the exact budget.

Histories are weighed by the findings and resampled when the weights grow uneven. They run in
independent replicates, whose spread gives the standard error.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.question import Answer, Question
from bndra.inference.sampling.histories import Population, simulators
from bndra.network.batch import Batch
from bndra.network.network import Network
from bndra.network.scope import Scope
from bndra.support import limits
from bndra.support.arrays import Bools, Floats, Ints

_REPLICATES = 32
_ROUND = 1 << 15  # histories at a time
_EFFORT = 2e9  # numbers worked on, after which the error is left as it is
_MOST = 1 << 24
_AIM = 0.01


def solve(
    network: Network,
    question: Question,
    batch: Batch,
    seed: tuple[int, ...],
    histories: int | None,
    share: float,
) -> Answer:
    """`share` is this batch's part of the histories, or of the budget."""
    if batch.draws > 1:
        parts = enumerate(batch.split(batch.draws))
        return Answer.join(
            [solve(network, question, x, (*seed, i), histories, share / batch.draws) for i, x in parts], 0
        )
    if question.causes:
        raise TooLargeError(
            "a frequency of failure cannot be sampled, and the model is too large to compute it"
        )
    findings, times = question.findings, question.times
    last = max((x.times.max() for x in findings if x.hindsight), default=0.0)
    if len(times) > 1 and any(
        not x.hindsight and ((x.times > times[0]) & (x.times <= last)).any() for x in findings
    ):
        each = [replace(question, times=times[i : i + 1]) for i in range(len(times))]
        return Answer.join([solve(network, x, batch, seed, histories, share / len(times)) for x in each], 1)
    question = replace(question, findings=[x.known_at(times[-1]) for x in findings])
    scope = Scope(network, question.nodes + question.observed, batch)
    rng, movers = np.random.default_rng(seed), simulators(scope)
    wanted = share * (histories or _MOST)
    if not histories:  # a few histories tell how many the budget allows, which may be less than a round
        pilot = Population(scope, movers, _REPLICATES, np.random.default_rng(0))
        _run(pilot, question, last)
        cost = (pilot.effort + sum(mover.effort for mover in movers.values())) / _REPLICATES
        wanted = min(wanted, max(share * _EFFORT / cost, 4 * _REPLICATES))
    rounds = math.ceil(wanted / _ROUND)
    width = min(
        math.ceil(wanted / rounds / _REPLICATES), 8 * limits.CELLS // (_REPLICATES * len(scope.nodes)) + 1
    )
    tallies = []
    for done in count(1):
        population = Population(scope, movers, width * _REPLICATES, rng)
        tallies.append(_run(population, question, last))
        finished = done * width * _REPLICATES >= wanted
        if finished or (not histories and done & (done - 1) == 0):
            answer, unseen = _estimate(tallies)
            pairs = zip(answer.posteriors, answer.std_errors or (), strict=True)
            if finished or all((error[:, -1] <= _AIM * p[:, -1]).all() for p, error in pairs):
                break
    if not np.isfinite(answer.log_evidence).all() and share == 1:
        raise TooLargeError(
            "no sampled history fits the evidence, which is impossible or too rare",
            "Check it, or ask for more histories.",
        )
    if unseen:
        batch.notes[
            "no sampled history reached some states: their 0 only means below about three standard errors"
        ] = None
    return answer


class Tally(NamedTuple):
    """By (replicate, time). `survivors` is the least effective number of histories on the way there."""

    shares: list[Floats]  # of each target's states
    log_weights: Floats
    survivors: Floats


def _run(population: Population, question: Question, last: float) -> Tally:
    scope, times, lag = population.scope, question.times.tolist(), 0.0
    seen: dict[float, list[tuple[str, Floats]]] = {}
    for series in question.findings:
        for time, row in zip(series.times.tolist(), series.log_likelihood, strict=True):
            seen.setdefault(time, []).append((series.node, row))
    sizes = [len(scope.nodes[x].states) if isinstance(x, str) else 2 for x in question.targets]
    shares = [np.zeros((_REPLICATES, len(times), size)) for size in sizes]
    totals, survivors = np.zeros((2, _REPLICATES, len(times)))
    scale, fewest = np.zeros(_REPLICATES), np.full(_REPLICATES, np.inf)
    logs = np.zeros((_REPLICATES, population.size // _REPLICATES))
    replicate = np.repeat(np.arange(_REPLICATES), logs.shape[1])
    opening = {time: index for index, time in enumerate(times)}
    closing = {time + lag: index for index, time in enumerate(times)}
    waiting: dict[int, list[Ints | Bools]] = {}  # the targets' states, until all that bears on them is in
    for time in population.stops([*opening, *closing, *seen]):
        population.advance(time)
        if time in opening:
            waiting[opening[time]] = [
                population.states[x] if isinstance(x, str) else ~population.truth(x) for x in question.targets
            ]
        if time in closing:
            pairs = zip(waiting[closing[time]], question.targets, strict=True)
            waiting[closing[time]] = [x if isinstance(y, str) else x & population.truth(y) for x, y in pairs]
        for name, row in seen.get(time, ()):
            logs = logs + row[population.states[name]].reshape(logs.shape)
        peak = np.maximum(logs.max(axis=1), -1e300)
        weights = np.exp(logs - peak[:, None])
        sums = weights.sum(axis=1)
        with np.errstate(divide="ignore", over="ignore"):
            total = scale + peak + np.log(sums / logs.shape[1])
        weights /= np.maximum(sums, 1e-300)[:, None]
        squares = (weights**2).sum(axis=1)
        fewest = np.minimum(fewest, (sums > 0) / np.maximum(squares, 1e-300))
        for index in [i for i in waiting if time >= max(last, times[i] + lag)]:
            totals[:, index], survivors[:, index] = total, fewest
            for table, size, states in zip(shares, sizes, waiting.pop(index), strict=True):
                table[:, index] = np.bincount(
                    replicate * size + states, weights.ravel(), size * _REPLICATES
                ).reshape(-1, size)
        if time in seen and squares.mean() > 2 / logs.shape[1]:
            chosen = _systematic(weights, population.rng)
            population.select(chosen)
            waiting = {index: [states[chosen] for states in found] for index, found in waiting.items()}
            scale, logs = total, np.zeros_like(logs)
    return Tally(shares, totals, survivors)


def _systematic(weights: Floats, rng: np.random.Generator) -> Ints:
    """Systematic resampling within each replicate."""
    width, chosen = weights.shape[1], []
    for replicate, row in enumerate(weights):
        reached = np.cumsum(row)
        points = (np.arange(width) + rng.random()) / width * reached[-1]
        chosen.append(replicate * width + np.minimum(np.searchsorted(reached, points, "right"), width - 1))
    return np.concatenate(chosen)


def _estimate(tallies: list[Tally]) -> tuple[Answer, bool]:
    """The ratio estimator over the replicates, and whether some state was never reached."""
    logs = np.concatenate([tally.log_weights for tally in tallies])
    peak = np.maximum(logs.max(axis=0), -1e300)
    weights = np.exp(logs - peak)
    total = weights.sum(axis=0)
    weights = (weights / np.maximum(total, 1e-300))[:, :, None]
    effective = np.maximum(1 / np.maximum((weights**2).sum(axis=0), 1 / len(logs)), 1)
    survivors = np.maximum(np.concatenate([tally.survivors for tally in tallies]), 1)[:, :, None]
    grain = (weights**2 / survivors).sum(axis=0)  # what one history weighs
    means, errors, unseen = [], [], False
    for parts in zip(*(tally.shares for tally in tallies), strict=True):
        shares = np.concatenate(parts)
        mean = (weights * shares).sum(axis=0)
        variance = (
            ((weights * (shares - mean)) ** 2).sum(axis=0) * effective / np.maximum(effective - 1, 1e-3)
        )
        # Few surviving replicates say little of the spread, and no count resolves less than one history.
        variance = np.maximum(
            variance, np.where(effective < 8, np.maximum(mean * (1 - mean), 0.01) / effective, 0)
        )
        means.append(mean[None])
        errors.append(np.clip(np.sqrt(variance), grain, 0.5)[None])
        unseen |= bool((mean == 0).any())
    with np.errstate(divide="ignore"):
        return Answer(means, (peak + np.log(total / len(logs)))[None], errors), unseen
