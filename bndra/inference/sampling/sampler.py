"""The sampler: seeded Monte Carlo simulation with importance sampling, for what is past the exact budget.

One run of a particle filter serves every common state at every time. A rare state, or a frequency, has a
run of its own for each time, in which its cut sets are forced; so are those of a rare finding, in every run.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.question import Answer, Findings, Question, cause_of
from bndra.inference.sampling.cut_sets import NEVER, Aim, CutSets, Logic
from bndra.inference.sampling.histories import Population, simulators
from bndra.inference.sampling.particle_filter import (
    REPLICATES,
    Filter,
    Tally,
    effective_histories,
    estimate,
    log_mean,
)
from bndra.network.batch import Batch
from bndra.network.chain import next_instant
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.scope import Scope
from bndra.network.simulator import Part
from bndra.support import limits
from bndra.support.arrays import Bools, Floats, Ints
from bndra.support.progress import announce, watched

_PILOT = 1 << 11  # histories that tell what is rare, and what one costs
_ROUND = 1 << 15  # histories at a time
_EFFORT = 1e9  # numbers worked on, after which the error is left as it is
_MOST = 1 << 24
_AIM = 0.01
_FEW = 400  # effective histories, below which the spread of the replicates is no sure guide
_RULED_OUT = 7.0  # a finding that makes a state so much less likely, in logarithms, speaks against it


def solve(
    network: Network,
    question: Question,
    batch: Batch,
    seed: tuple[int, ...],
    histories: int | None,
    share: float,
) -> Answer:
    """`share` is this batch's part of the histories, or of the budget."""
    findings, times = question.findings, question.times
    last = max((x.times.max() for x in findings if x.hindsight), default=0.0)
    if len(times) > 1 and any(
        not x.hindsight and ((x.times > times[0]) & (x.times <= last)).any() for x in findings
    ):
        each = [replace(question, times=times[i : i + 1]) for i in range(len(times))]
        return Answer.join([solve(network, x, batch, seed, histories, share / len(times)) for x in each], 1)
    question, plan, answers = replace(question, findings=[x.known_at(times[-1]) for x in findings]), None, []
    draws = watched(
        batch.split(batch.draws), "draws", "histories are simulated for each parameter draw (--samples)"
    )
    effective = 0.0
    for index, draw in enumerate(draws):
        scope = Scope(network, question.nodes + question.observed, draw)
        sampler = _Sampler(scope, question, np.random.default_rng((*seed, index)), plan)
        answers.append(sampler.answer(histories, share / batch.draws, share))
        plan, effective = sampler.plan, effective + sampler.effective
    answer = Answer.join(answers, 0)
    if not np.isfinite(answer.log_evidence).any(axis=0).all():
        raise TooLargeError(
            "no sampled history fits the evidence, which is impossible or too rare",
            "Check it, or ask for more histories.",
        )
    if question.findings and effective < _FEW * share:
        text = f"fewer than {_FEW} sampled histories in effect fit the evidence, so the standard errors"
        batch.notes[f"{text} may be several times too small; ask for more histories"] = None
    assert plan is not None
    states = [x for x in plan.rare if isinstance(question.targets[x.target], str)]
    unseen = (row for x in states for row in x.rows if not answer.posteriors[x.target][:, row, x.state].any())
    if any(times[row] or not network.dynamic for row in unseen):
        batch.notes["no sampled history reached some states, even when forced: they may be impossible"] = None
    return answer


class _Rare(NamedTuple):
    """A state of a target, or a frequency, and the rows of the times at which it needs forcing."""

    target: int
    state: int
    rows: list[int]
    aim: Aim


@dataclass
class _Plan:
    """What is forced. It is chosen once for all the draws, from histories that no estimate uses."""

    findings: dict[float, list[Aim]]
    seen_false: dict[tuple[str, Part], Floats]
    rare: list[_Rare] = field(default_factory=list)
    cost: float = 0.0  # of one history


class _Sampler:
    """For one draw of the parameters."""

    def __init__(
        self, scope: Scope, question: Question, rng: np.random.Generator, plan: _Plan | None
    ) -> None:
        self.scope, self.question, self.rng, self.movers = scope, question, rng, simulators(scope)
        self.plan, self.effort, self.effective = plan or self._plan_findings(), 0, 0.0

    @cached_property
    def _logic(self) -> Logic:
        times = np.unique(np.concatenate([self.question.times, *(x.times for x in self.question.findings)]))
        return Logic(self.scope, self.movers, times[:: -math.ceil(len(times) / 32)][::-1])

    def _plan_findings(self) -> _Plan:
        aims: dict[float, list[Aim]] = defaultdict(list)
        seen_false: dict[tuple[str, Part], list[Floats]] = defaultdict(list)
        for series in self.question.findings:
            logs, states = series.log_likelihood, np.array(self.scope.nodes[series.node].states)
            kinds, kind = np.unique(
                logs >= logs.max(1, keepdims=True) - _RULED_OUT, axis=0, return_inverse=True
            )
            for index, possible in enumerate(kinds):
                if not possible.all():
                    times = series.times[kind.ravel() == index]
                    aim = Aim(self._logic, Is(series.node, *states[possible].tolist()))
                    for time in times.tolist() if aim.chance < 0.05 else ():
                        aims[time].append(aim)
                    for leaf in self._logic.single_causes(Is(series.node, *states[~possible].tolist())):
                        seen_false[leaf.node, leaf.part].append(times)
        return _Plan(dict(aims), {key: np.concatenate(times) for key, times in seen_false.items()})

    def _plan_targets(self, histories: int | None, share: float) -> None:
        """A few histories tell how many the budget allows, and more which states those would hardly see."""
        question, plan = self.question, self.plan
        self._tally(REPLICATES)
        plan.cost = self._spent() / REPLICATES
        wanted = self._affordable(histories, share, plan.cost)
        if wanted * plan.cost > _EFFORT / 2 and plan.cost > 2000:
            announce(f"the answer is sampled, and each history has {len(self.scope.nodes):,} nodes to follow")
        pilot = estimate([self._tally(min(wanted, _PILOT))])
        assert pilot.std_errors is not None
        for index, target in enumerate(question.targets):
            if isinstance(target, str):
                chances, errors = pilot.posteriors[index][0], pilot.std_errors[index][0]
                # Rare is what the pilot barely saw, or what all the histories would leave 5 % uncertain.
                rough = errors / chances.clip(1e-300) * math.sqrt(min(_PILOT / wanted, 1))
                rare = (chances < np.minimum(0.1, 0.5 / chances.shape[1])) & (
                    (chances < 2e-3) | (rough > 0.05)
                )
                for state, name in enumerate(self.scope.nodes[target].states):
                    if rows := np.flatnonzero(rare[:, state]).tolist():
                        plan.rare.append(_Rare(index, state, rows, Aim(self._logic, Is(target, name))))
            elif question.through == "rates":
                goal = (
                    Is(target.node, *target.states) & cause_of(target)
                    if target is not cause_of(target)
                    else target
                )
                plan.rare.append(_Rare(index, 0, list(range(len(question.times))), Aim(self._logic, goal)))
        for rare_state in plan.rare:
            if len(rare_state.aim.odds) and np.isfinite(pilot.log_evidence).all():
                self._train(rare_state, min(wanted, _PILOT))

    def _train(self, rare: _Rare, size: float) -> None:
        aim, trials = rare.aim, []
        for guess in aim.guesses:
            aim.odds = guess
            trials.append(self._forced(rare, rare.rows[-1], size))
        for _ in range(2):
            _learn(aim, trials)
            trials = [self._forced(rare, rare.rows[-1], size)]
        _learn(aim, trials)

    def _spent(self) -> int:
        return self.effort + sum(mover.effort for mover in self.movers.values())

    @staticmethod
    def _affordable(histories: int | None, share: float, cost: float) -> float:
        if histories:
            return max(share * histories, REPLICATES)
        return min(share * _MOST, max(share * _EFFORT / cost, 4 * REPLICATES))

    def answer(self, histories: int | None, share: float, batch_share: float) -> Answer:
        if not self.plan.cost:
            self._plan_targets(histories, batch_share)
        rare, tallies = self.plan.rare, list[Tally]()
        common = [
            np.ones(len(self.scope.nodes[x].states) if isinstance(x, str) else 2)
            for x in self.question.targets
        ]
        for forced in rare:
            if not isinstance(self.question.targets[forced.target], str):
                common[forced.target][:] = 0
            elif forced.rows[-1] == len(self.question.times) - 1:
                common[forced.target][forced.state] = 0

        def close_enough() -> bool:
            answer = estimate(tallies)
            pairs = zip(answer.posteriors, answer.std_errors or (), common, strict=True)
            logs = np.concatenate([tally.log_weights[:, -1] for tally in tallies])
            steady = not rare or log_mean(logs)[1] <= _AIM
            return steady and all(
                (error[0, -1] * wanted <= _AIM * p[0, -1]).all() for p, error, wanted in pairs
            )

        for size in self._rounds(
            self._affordable(histories, share, self.plan.cost), None if histories else close_enough
        ):
            tallies.append(self._tally(size))
        answer, self.effective = estimate(tallies), float(effective_histories(tallies).min())
        assert answer.std_errors is not None
        for tables in (answer.posteriors, answer.std_errors):
            tables[:] = [
                x if isinstance(y, str) else x[..., 1:]
                for x, y in zip(tables, self.question.targets, strict=True)
            ]
        self._add_rare(answer, np.concatenate([tally.log_weights for tally in tallies]), histories, share)
        return answer

    def _add_rare(self, answer: Answer, log_evidence: Floats, histories: int | None, share: float) -> None:
        """Put the forced estimates into an answer. The common states share what is left."""
        assert answer.std_errors is not None
        cells = [(rare, row) for rare in self.plan.rare for row in reversed(rare.rows)]
        forced = [np.zeros(x.shape, dtype=bool) for x in answer.posteriors]
        # The forced runs share a second budget, though a few thousand histories cost next to nothing.
        each = histories and max(histories // max(len(cells), 1), min(histories, _PILOT))
        share /= 1 if histories else max(len(cells), 1)
        for rare, row in watched(
            cells, "rare states", "each rare state or frequency is simulated apart, for each time"
        ):
            evidence, doubt = log_mean(log_evidence[:, row])
            if evidence > -np.inf:
                value, error = self._probability(rare, row, each, share)
                place = 0, row, rare.state
                plain = answer.posteriors[rare.target][place], answer.std_errors[rare.target][place]
                answer.posteriors[rare.target][place] = chance = math.exp(min(value - evidence, 700))
                error = chance * math.hypot(error, doubt)
                if isinstance(self.question.targets[rare.target], str):
                    # Forcing may miss a path that the plain histories show.
                    gap = plain[0] - chance
                    error = gap if gap > 2.5 * math.hypot(error, plain[1]) else error
                    error = error if chance else max(error, plain[1])
                answer.std_errors[rare.target][place] = error
                forced[rare.target][place] = True
        for target, chances, errors, rare_states in zip(
            self.question.targets, answer.posteriors, answer.std_errors, forced, strict=True
        ):
            if isinstance(target, str) and rare_states.any():
                rest, common = ((chances * x).sum(axis=2, keepdims=True) for x in (rare_states, ~rare_states))
                chances *= np.where(rare_states, 1, np.maximum(1 - rest, 0) / common.clip(1e-300))
                alone = ~rare_states & ((~rare_states).sum(axis=2, keepdims=True) == 1)
                errors[:] = np.where(
                    alone, np.linalg.norm(errors * rare_states, axis=2, keepdims=True), errors
                )

    def _probability(self, rare: _Rare, row: int, histories: int | None, share: float) -> tuple[float, float]:
        """The logarithm of P(state and findings), or of the frequency, and its relative error."""
        replicates: list[Floats] = []

        def run(size: float) -> None:
            trial = self._forced(rare, row, size)
            replicates.append(trial.log_totals)
            if size >= _PILOT:
                _learn(rare.aim, [trial])

        spent = self._spent()
        first = min(_PILOT, self._affordable(histories, share, self.plan.cost))
        run(first)
        cost = (self._spent() - spent) / first
        wanted = self._affordable(histories, share, cost) - first

        def close_enough() -> bool:
            value, error = log_mean(np.concatenate(replicates[1:] or replicates))
            return error <= 2 * _AIM if value > -np.inf else rare.aim.top == NEVER or len(replicates) > 2

        if wanted > first and (histories or not close_enough()):
            for size in self._rounds(wanted, None if histories else close_enough, len(rare.aim.vertices)):
                run(size)
        return log_mean(np.concatenate(replicates[1:] or replicates))

    def _rounds(
        self, wanted: float, close_enough: Callable[[], bool] | None, vertices: int = 0
    ) -> Iterator[int]:
        """Equal numbers of histories, until so many are done or the error is small enough."""
        most = min(_ROUND, 8 * limits.CELLS // (len(self.scope.nodes) + 8 * vertices))
        rounds = math.ceil(wanted / most)
        for done in watched(
            range(1, rounds + 1),
            "rounds, at most",
            f"up to {wanted:.1g} histories are simulated (--histories)",
        ):
            yield math.ceil(wanted / rounds)
            if close_enough and (done & (done - 1) == 0 or done % 8 == 0) and close_enough():
                return

    def _filter(self, size: float, findings: Sequence[Findings]) -> Filter:
        size = math.ceil(size / REPLICATES) * REPLICATES
        return Filter(
            Population(self.scope, self.movers, size, self.rng, self.plan.seen_false),
            findings,
            self.plan.findings,
        )

    def _tally(self, size: float) -> Tally:
        """The shares of every target's states. A literal's second state is that it comes true."""
        question, run = self.question, self._filter(size, self.question.findings)
        population, times, ends = (
            run.population,
            question.times,
            next_instant(question.through, question.times),
        )
        sizes = [len(self.scope.nodes[x].states) if isinstance(x, str) else 2 for x in question.targets]
        shares = [np.zeros((REPLICATES, len(times), size)) for size in sizes]
        totals, survivors = np.zeros((2, REPLICATES, len(times)))
        opening, closing = ({time: row for row, time in enumerate(x.tolist())} for x in (times, ends))
        due = np.maximum(ends, max((x.times.max() for x in question.findings if x.hindsight), default=0.0))
        waiting: dict[int, list[Ints | Bools]] = {}  # the targets' states, until all that bears on them is in
        for time in run.through([*opening, *closing], due):
            if time in opening:
                waiting[opening[time]] = [
                    population.states[x] if isinstance(x, str) else ~population.truth(cause_of(x))
                    for x in question.targets
                ]
            if time in closing:
                waiting[closing[time]] = [
                    x if isinstance(y, str) else x & population.truth(y & cause_of(y))
                    for x, y in zip(waiting[closing[time]], question.targets, strict=True)
                ]
            weights, total = run.weights()
            for row in [row for row in waiting if time >= due[row]]:
                totals[:, row], survivors[:, row] = total, run.fewest
                for table, states in zip(shares, waiting.pop(row), strict=True):
                    table[:, row] = (
                        weights[:, None] @ (states.reshape(*weights.shape, 1) == np.arange(table.shape[2]))
                    )[:, 0]
            if (chosen := run.resample()) is not None:
                waiting = {row: [states[chosen] for states in found] for row, found in waiting.items()}
        self.effort += population.effort
        return Tally(shares, totals, survivors)

    def _forced(self, rare: _Rare, row: int, size: float) -> _Trial:
        """Histories in which the state is forced, and then required as if it were one more finding."""
        target, when = self.question.targets[rare.target], float(self.question.times[row])
        run = self._filter(size, [x.known_at(when) for x in self.question.findings])
        population, cause = run.population, None if isinstance(target, str) else cause_of(target)
        below = self.scope.network.ancestors([] if cause is None else [cause.node])
        moving = dict.fromkeys(node.name for node in below if node.name in self.movers)
        goal = population.pursue(rare.aim, when, moving=moving)
        for time in run.through([when]):
            if time == when:
                factors: Any = 1.0
                if cause is not None:
                    factors = ~population.truth(cause) * (
                        population.transition(goal, moving) if moving else 0.0
                    )
                with np.errstate(divide="ignore"):
                    run.weigh(population.settle(goal) + np.log(factors * population.truth(rare.aim.formula)))
                weights, total = run.weights()
                trial = _Trial(goal.drawn, np.log(weights.clip(1e-300)) + total[:, None], total)
            run.resample()
        self.effort += population.effort
        return trial._replace(log_totals=run.weights()[1])


class _Trial(NamedTuple):
    drawn: CutSets
    log_weights: Floats  # of each history, at the time asked
    log_totals: Floats  # of each replicate, after all the findings


def _learn(aim: Aim, trials: Sequence[_Trial]) -> None:
    peak = max(-1e300, *(trial.log_weights.max() for trial in trials))
    aim.learn([(trial.drawn, np.exp(trial.log_weights - peak).ravel()) for trial in trials])
