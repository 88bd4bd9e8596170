"""The error of the Boyen-Koller answer, measured on histories of the supports; and its correction.

Each history is solved twice: exactly, and with the trains given only its present state. The ratio of the
two weighted means is what the approximation misses. Most of the noise is common to both, and cancels
(a control variate). Where the ratio is clearly not 1, it multiplies the answer.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.options import Options
from bndra.inference.question import Answer, Question
from bndra.inference.supports.boyen_koller import Factors
from bndra.inference.supports.histories import Histories, Mean, weighted_mean
from bndra.inference.supports.paths import REPLICATES
from bndra.inference.supports.plant import Plant, joined
from bndra.network.batch import Batch
from bndra.network.logic import Is
from bndra.support import memory
from bndra.support.arrays import Bools, Floats

Task = tuple[Question, Batch]
_FIRST = 128  # histories that say whether more are needed
_WORK = 1 << 17  # histories times trains, for one answer
_EACH = 12  # the most times that are each corrected on their own
TARGETS = 8  # on which the error is measured
_SLIGHT = 2e-3  # a relative error that is not worth correcting
_NEAR = 1e-2
_SKEW = 1.5  # a sample tends to miss the rare histories that add the most
_SURE = 3.5  # standard errors


class Ratio(NamedTuple):
    """Exact over approximate, with its standard error, for each state of each target in a row."""

    value: Floats
    std_error: Floats
    log_evidence: float = 0.0

    @property
    def bound(self) -> Floats:
        return _SKEW * abs(self.value - 1) + _SURE * self.std_error

    @property
    def clear(self) -> Bools:
        return np.asarray(abs(self.value - 1) > np.maximum(_SURE * self.std_error, _SLIGHT))


class Corrected(NamedTuple):
    """`error` is the greatest relative error that may be left, and `worst` the node that has it."""

    answer: Answer
    changed: bool
    error: float
    worst: str = ""


def corrected(plant: Plant, tasks: Sequence[Task], answer: Answer, options: Options) -> Corrected:
    times, question = np.concatenate([x.times for x, _ in tasks]), tasks[0][0]
    if not np.isfinite(answer.log_evidence).any(axis=0).all():
        return Corrected(answer, False, 0.0)

    def measured(time: float, work: int, targets: Sequence[str | Is] = question.targets) -> Ratio:
        question, batch = next((task for task in tasks if task[0].times[-1] >= time), tasks[-1])
        return _ratio(plant, replace(question, targets=targets, times=np.array([time])), batch, options, work)

    # Without evidence the times tried depend on the last alone, so that a study gets one smooth curve.
    alike = not question.findings and question.through == "rates"
    if len(times) <= 2:
        probes = times.tolist()
    else:
        peak = times[answer.posteriors[0][..., -1].mean(axis=0)[:-1].argmax()]
        probes = [0.618 * times[-1] if alike else peak, times[-1]]
    # A history does not say what follows a transition that it does not make, so probabilities stand in.
    every = list(dict.fromkeys(question.nodes)) if question.foresees else question.targets
    few = _few(plant, every, bool(question.findings))
    correctable = few == list(question.targets) and (alike or len(times) <= _EACH)
    work = _WORK // len(probes) // (1 if correctable else 8 if len(every) <= TARGETS else 64)
    ratios = [measured(probes[-1], work, few)]
    if len(probes) > 1 and not (alike and ratios[0].bound.max() < _SLIGHT):
        ratios.insert(0, measured(probes[0], work, few))
    # A few targets speak for many, unless one of them is off.
    if question.foresees or not (alike or len(times) <= _EACH) or not any(x.clear.any() for x in ratios):
        return Corrected(answer, False, *_worst(plant, few, np.array([x.bound for x in ratios])))
    ratios = [measured(time, _WORK // len(probes)) for time in probes]
    changed = any(x.clear.any() for x in ratios)
    if each := len(times) <= (_EACH if changed else 2):
        ratios = ratios if len(times) <= 2 else [measured(time, _WORK // 4) for time in times.tolist()]
    value, error = np.array([x.value for x in ratios]), np.array([x.std_error for x in ratios])
    applied = np.array([x.clear for x in ratios]) | np.bool_(changed) & (abs(value - 1) > 2 * error)
    factor = np.where(applied, value, 1.0)
    if not each:  # one factor for all times, where nothing says that they differ
        factor = np.where(changed & applied.any(axis=0), value.mean(axis=0), 1.0)[None]
    left = _SKEW * abs(value / np.maximum(factor, 1e-300) - 1) + _SURE * error / np.maximum(factor, 1e-300)
    if len(answer.log_evidence) > 1 or not each:  # the ratio differs between the draws, and between times
        left += abs(value - 1) / 2
    worst = _worst(plant, question.targets, left)
    if not changed:
        return Corrected(answer, False, *worst)
    cuts = np.cumsum([x.shape[2] for x in answer.posteriors])[:-1]
    posteriors = [x * y for x, y in zip(answer.posteriors, np.split(factor, cuts, axis=1), strict=True)]
    for table, target in zip(posteriors, question.targets, strict=True):
        table /= np.maximum(table.sum(axis=2, keepdims=True), 1e-300) if isinstance(target, str) else 1
    if not each or len(answer.log_evidence) > 1:
        return Corrected(replace(answer, posteriors=posteriors), True, *worst)
    errors = [x * y for x, y in zip(answer.posteriors, np.split(error, cuts, axis=1), strict=True)]
    log_evidence = answer.log_evidence + [x.log_evidence for x in ratios]
    return Corrected(Answer(posteriors, log_evidence, errors), True, *worst)


def _worst(plant: Plant, targets: Sequence[str | Is], errors: Floats) -> tuple[float, str]:
    """From the errors (time, each state of each target). The node is named if there is a choice."""
    nodes = plant.network.nodes
    owners = [
        nodes[x.node] if isinstance(x, Is) else nodes[x]
        for x in targets
        for _ in ([x] if isinstance(x, Is) else nodes[x].states)
    ]
    node = owners[errors.max(axis=0).argmax()]
    return float(errors.max()), node.name if len(set(owners)) > 1 and not node.hidden else ""


def _few(plant: Plant, targets: Sequence[str | Is], observed: bool) -> list[str | Is]:
    """Of many targets, the last gates over the trains, and an even choice of the nodes within them."""
    if len(targets) <= TARGETS:
        return list(targets)
    pieces = plant.pieces
    names = {x if isinstance(x, str) else x.node: x for x in targets}
    inside, above, reached = list[str | Is](), list[str | Is](), set(pieces)
    for node in plant.network.ancestors(names):
        if not reached.isdisjoint(node.parents):
            reached.add(node.name)
            if node.name in names:
                (above if pieces.isdisjoint(node.parents) else inside).append(names[node.name])
    inside = inside if observed else []  # without evidence, each piece is exact on its own
    chosen = np.unique(np.linspace(0, len(inside) - 1, min(TARGETS - 2, len(inside))).astype(int))
    return [*above[-2 if inside else -TARGETS :], *(inside[i] for i in chosen)] or list(targets[:1])


def _ratio(plant: Plant, question: Question, batch: Batch, options: Options, work: int) -> Ratio:
    """At one time, and at the mean of the parameters."""
    if batch.draws > 1:
        means = {k: float(x.mean()) if isinstance(x, np.ndarray) else x for k, x in batch.values.items()}
        batch = replace(batch, values=means, draws=1)
    known = (x.known_at(question.times[0]).key for x in question.findings)
    key = *question.targets, *question.times, question.through, options.seed, options.histories, work, *known
    return plant.kept(batch, key, lambda: _measured(plant, question, batch, options, work))


@np.errstate(divide="ignore", over="ignore")
@memory.paused()
def _measured(plant: Plant, question: Question, batch: Batch, options: Options, work: int) -> Ratio:
    scope = plant.scope(question, batch)
    histories, factors = Histories(scope, question), Factors.of(plant, scope, question)
    rng, count = np.random.default_rng(options.seed), options.histories or _FIRST
    while True:
        drawn, weights = histories.sample(count, rng)
        present = histories.present(drawn)
        # The histories have taken in the evidence on the supports, and so has the filter.
        own = [
            (scope.patterns(name)[1][present[name]], histories.chances(name))
            for name in factors.known.supports
        ]
        odds = factors.known.joint[0, 0, joined(((x, len(y)) for x, y in own), len(weights))[0]]
        odds = odds / math.prod(y[x] for x, y in own)
        exact = weighted_mean(histories.given(drawn), weights)
        states, row = np.unique(np.array(list(present.values())), axis=1, return_inverse=True)
        given = factors.answer(dict(zip(present, states, strict=True)))
        given = Answer([x[row.ravel()] for x in given.posteriors], given.log_evidence[row.ravel()])
        rough = weighted_mean(given, weights * odds)
        shift = histories.log_evidence + exact.log_weight - rough.log_weight
        ratio = _divided(exact, rough)._replace(log_evidence=shift)
        # More are drawn until the answer is known to be near, or by how much it is off.
        off = abs(ratio.value - 1) > np.maximum(2 * ratio.std_error, _SLIGHT)
        if (
            options.histories
            or 4 * count * histories.cost > (work if off.any() else work / 2)
            or (ratio.std_error <= np.where(off, _SLIGHT, _NEAR) / _SURE).all()
        ):
            return ratio
        count *= 4


def _divided(exact: Mean, rough: Mean) -> Ratio:
    if not math.isfinite(exact.log_weight + rough.log_weight):
        raise TooLargeError("no sampled history of the supports fits the evidence")
    seen = (rough.value > 0) & (exact.value > 0)
    above, below = np.where(seen, exact.value, 1), np.where(seen, rough.value, 1)
    spread = (exact.residuals / above - rough.residuals / below).std(axis=0, ddof=1) / math.sqrt(REPLICATES)
    # What only one of the two shows is neither confirmed nor ruled out.
    return Ratio(above / below, np.where(seen, spread * above / below, (exact.value != rough.value) / _SURE))
