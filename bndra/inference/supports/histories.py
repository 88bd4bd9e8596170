"""The sum over the supports' histories: those are sampled, and all else is solved exactly given each.

The histories take the axis of draws through the compiled engine, which weighs each by the probability
that it gives the evidence. The result is a ratio of two weighted sums.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference import compiled
from bndra.inference.options import Options
from bndra.inference.question import Answer, Findings, Question
from bndra.inference.supports import paths
from bndra.inference.supports.conditioning import Conditioned, Fibres
from bndra.inference.supports.coupling import CoupledSlices, conditional
from bndra.inference.supports.paths import Paths, Support
from bndra.inference.supports.plant import Plant, PlantScope
from bndra.inference.temporal.evidence_rewriting import simplify
from bndra.inference.temporal.reduction import Pointer
from bndra.network.batch import Batch
from bndra.network.chain import BatchTooLargeError
from bndra.network.markov import totals
from bndra.support.arrays import Floats, Ints
from bndra.support.progress import watched

_EPISODES = 8
_AT_ONCE = 1024
_WORK = 1 << 17  # histories times trains, over all draws and times


class Histories:
    """A question at one time, on a scope of one draw."""

    def __init__(self, scope: PlantScope, question: Question) -> None:
        (self.time,) = question.times.tolist()
        known = [replace(x.known_at(self.time), hindsight=True) for x in question.findings]
        findings = simplify([x for x in known if len(x.times)], scope)
        if question.causes and any(
            x.times[-1] > self.time and scope.pieces_under(x) != set() for x in findings
        ):
            raise TooLargeError(
                "a frequency before some evidence cannot be summed over the supports' histories"
            )
        seen: dict[str, list[tuple[float, Floats]]] = {name: [] for name in scope.supports}
        rest: list[Findings] = []
        alarms, horizon = set(), self.time
        for series in findings:
            pieces = scope.pieces_under(series)
            if pieces and len(pieces) == 1 and (name := min(pieces)) in seen:
                rows = scope.log_likelihood(series, {name: np.arange(scope.whole(name).size)})
                seen[name] += zip(series.times.tolist(), rows, strict=True)
            else:
                rest.append(series)
            if pieces != set():
                horizon, table = max(horizon, float(series.times[-1])), series.log_likelihood
                alarms.update(series.times[table[:, 0] < table.max(axis=1)].tolist())
        nearest = sorted(alarms - {self.time}, key=lambda x: abs(x - self.time))[:_EPISODES]
        episodes = np.unique([self.time, *nearest, horizon])
        self.now = int(np.searchsorted(episodes, self.time))
        others = np.isin(episodes, nearest) + 0.25 * (episodes > self.time)
        self.shares = (episodes == self.time) + others / max(others.sum(), 1)
        self.scope, self.question = scope, replace(question, findings=rest)
        self.supports = {
            name: Support(scope.whole(name), own, episodes, bool(question.causes))
            for name, own in seen.items()
        }
        self.log_evidence = sum(support.log_evidence for support in self.supports.values())
        self.fibres = {
            name: Fibres(
                scope.whole(name), [scope.view(name, x) for x in self._felt(name)], scope.patterns(name)[1]
            )
            for name in scope.felt
        }

    @property
    def cost(self) -> float:
        """Of one history, in that of a train of a few components."""
        trains = sum(0.25 + (self.fibres[name].size / 14) ** 2.5 for name in self.scope.trains)
        return (4 + trains) * (1 + len({x for y in self.question.findings for x in y.times.tolist()}) / 50)

    def _felt(self, name: str) -> list[str]:
        return list(self.scope.trains.get(name, [name]))

    def sample(self, count: int, rng: np.random.Generator) -> tuple[dict[str, Paths], Floats]:
        return paths.sample(self.supports, self.shares / self.shares.sum(), count, rng)

    def present(self, drawn: Mapping[str, Paths]) -> dict[str, Ints]:
        """Each support's state at the time asked, in each history."""
        return {name: own.at(self.time) for name, own in drawn.items()}

    def chances(self, name: str) -> Floats:
        """The probability of each of a support's patterns, given the evidence on that support alone."""
        first, pattern = self.scope.patterns(name)
        return totals(self.supports[name].posterior[self.now], pattern, len(first))

    def given(self, drawn: Mapping[str, Paths]) -> Answer:
        """The exact answer in each history, but for the evidence that the sampling has taken in."""
        count = len(next(iter(drawn.values())).initial)
        try:
            if count > _AT_ONCE:
                raise BatchTooLargeError("so many histories")
            motions = {
                x: Conditioned(y, [drawn[z] for z in self._felt(x)], count) for x, y in self.fibres.items()
            }
            labels = {
                x: self.scope.labels[x] if x in self.scope.trains else list(self.scope.whole(x).masks)
                for x in motions
            }
            scope = self.scope.over(count, {name: x.chain(labels[name]) for name, x in motions.items()})
            scope.unswept = frozenset()
            return compiled.solve_in(scope, self.question, _Slices)
        except BatchTooLargeError:
            if count == 1:
                raise
        halves = (
            {x: y.only(*rows) for x, y in drawn.items()} for rows in ((0, count // 2), (count // 2, count))
        )
        return Answer.join([self.given(half) for half in halves], axis=0)


class _Slices(CoupledSlices):
    def _process(self, name: str, time: float, final: float) -> Pointer:
        if name not in self.scope.felt or not self._is_next(final):
            return super()._process(name, time, final)
        if not self._is_next(time):
            return super()._process(name, time, np.inf)  # the next instant needs its whole state
        motion = self.scope.chain(name).motion
        assert isinstance(motion, Conditioned)
        (felt, feeling), (first, pattern) = self.scope.feelings(name), self.scope.patterns(name)
        classes = np.eye(len(first) << len(felt))[:, feeling * len(first) + pattern]
        moves = self.scope.whole(name).crossing(self.question.through, self.times, classes)[0, 0]
        table = conditional(moves.reshape(-1, *[2] * len(felt), len(first)))
        states = motion.fibres.states[motion.views_at(self.times)[:, 0]]
        parents = [self._held(name, self.now), *self._choices(felt, time)]
        return Pointer(self.problem.variable(name, table[states], parents), motion.fibres.slot[first])


class Mean(NamedTuple):
    """Each state of each target in a row; what each replicate adds to that; and the mean weight."""

    value: Floats
    residuals: Floats
    log_weight: float


def weighted_mean(answer: Answer, weights: Floats) -> Mean:
    logs = np.log(weights) + answer.log_evidence[:, 0]
    peak = max(float(logs.max()), -1e300)
    weights = np.exp(logs - peak)
    mean = float(weights.mean())
    values, weights = np.hstack([x[:, 0] for x in answer.posteriors]), weights / (mean or 1)
    value = weights @ values / len(weights)
    residuals = (weights[:, None] * (values - value)).reshape(paths.REPLICATES, -1, len(value)).mean(axis=1)
    return Mean(value, residuals, float(peak + np.log(mean)))


def solve(plant: Plant, question: Question, batch: Batch, options: Options, draws: int) -> Answer:
    """The first so many draws, time by time. The others get no weight."""
    count = min(draws, batch.draws)
    most = _WORK // (count * len(question.times))
    rng, times = np.random.default_rng(options.seed), question.times[:, None]
    cause = "the evidence bears on several trains at once, so each time and draw is summed on its own"
    each = [
        _summed(plant.scope(question, draw), replace(question, times=time), options.histories, most, rng)
        for draw, time in watched(
            list(product(batch.split(batch.draws)[:count], times)), "sums over histories", cause
        )
    ]
    answers = [Answer.join(each[i : i + len(times)], axis=1) for i in range(0, len(each), len(times))]
    unsolved = replace(answers[0], log_evidence=answers[0].log_evidence - np.inf)
    return Answer.join(answers + [unsolved] * (batch.draws - count), axis=0)


@np.errstate(divide="ignore", over="ignore")
def _summed(
    scope: PlantScope, question: Question, fixed: int | None, most: int, rng: np.random.Generator
) -> Answer:
    histories, count = Histories(scope, question), fixed or 256
    while True:
        drawn, weights = histories.sample(count, rng)
        given = histories.given(drawn)
        mean = weighted_mean(given, weights / weights.mean())
        error = mean.residuals.std(axis=0, ddof=1) / math.sqrt(paths.REPLICATES)
        if (
            fixed
            or 4 * count * histories.cost > most
            or (mean.log_weight > -math.inf and (error <= 0.005 * mean.value).all())
        ):
            break
        count *= 4
    if mean.log_weight == -math.inf and histories.log_evidence > -math.inf:
        raise TooLargeError("no sampled history of the supports fits the evidence")
    cuts = np.cumsum([x.shape[2] for x in given.posteriors])[:-1]
    values, errors = (np.split(x[None, None], cuts, axis=2) for x in (mean.value, error))
    return Answer(values, np.array([[mean.log_weight + histories.log_evidence]]), errors)
