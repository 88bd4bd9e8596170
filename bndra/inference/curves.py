"""Posteriors draw by draw: what `query` summarises, and what studies integrate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bndra.errors import InputError
from bndra.inference import engines, logged_rates, uncertainty
from bndra.inference.contradiction import contradiction
from bndra.inference.evidence import (
    Evidence,
    Time,
    aligned,
    read_evidence,
    read_records,
    read_time,
    read_times,
)
from bndra.inference.options import Options
from bndra.inference.question import Question
from bndra.network.batch import Batch
from bndra.network.chain import Through, before_steps, next_instant
from bndra.network.initiators import RiskModel
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Table
from bndra.support.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Curves:
    """An array (draw, time, state) per target. There is one draw where no parameter is uncertain.

    `weights` (draw, time) sum to 1 over the draws: they are how evidence reweights the parameters.
    `parameters` holds the draws of the uncertain ones, as known at the last time. `demands` (draw, time)
    is the total frequency of initiators that share one node.
    """

    times: Floats
    posteriors: Mapping[str | Is, Floats]
    std_errors: Mapping[str | Is, Floats] | None
    weights: Floats
    log_evidence: Floats
    parameters: Mapping[str, Floats]
    engine: str
    warnings: tuple[str, ...]
    seed: int | None
    age_error: float | None = None
    method_error: float | None = None
    demands: Floats | None = None

    @property
    def uncertain(self) -> bool:
        return len(self.weights) > 1

    def mean(self, target: str | Is) -> Floats:
        """The posterior (time, state), averaged over the draws."""
        return np.asarray((self.weights[:, :, None] * self.posteriors[target]).sum(axis=0))

    def given_a_demand(self) -> Curves:
        """A draw with twice the frequency gives twice as many of the demands."""
        if self.demands is None or not (total := (self.weights * self.demands).sum(axis=0)).all():
            return self
        return replace(self, weights=self.weights * self.demands / total)


def curves(
    network: Network,
    targets: Sequence[str | Is],
    times: Time | Iterable[Time] | None = None,
    evidence: Evidence | None = None,
    *,
    as_of: Time | None = None,
    through: Through = "rates",
    rare: float = 1e-12,
    judged: Bools | slice = slice(None),
    youngest: float = 0.0,
    options: Options | None = None,
) -> Curves:
    """The posteriors of some nodes at some times, which come back sorted and without repeats.

    A target that is a literal, or an `Arrival`, asks for its failure frequency, which has one state.
    Evidence at the time is on the state before the transition. `through` the actions or the steps that
    are due at each time, it asks for the chance that they make it true.
    Where age is discretised, the error of a failure that is less likely than `rare` is judged absolutely,
    and only at the `judged` ones of the sorted times; ages below the `youngest` need no detail.
    """
    options = options or Options()
    asked = read_times(network, times)
    cutoff = None if as_of is None else read_time(network, as_of)
    network = network.as_known(cutoff)
    findings = read_evidence(network, evidence, asked) + read_records(network, cutoff, asked)
    slices, findings = aligned(network, asked, findings)
    targets = list(dict.fromkeys(targets))
    question = Question(targets, before_steps(slices) if through == "steps" else slices, findings, through)
    for name in question.nodes:
        if network.node(name).name in network.dynamic and not len(asked):
            raise InputError(f"'{name}' changes with time", "Give a time: -t TIME, or times=[...].")
    for node in network.ancestors(cause.node for cause in question.causes) if through == "rates" else ():
        if isinstance(node, Table) and node.name in network.dynamic:
            raise InputError(f"there is no frequency: the table '{node.name}' is drawn anew at every instant")
    if not len(asked):  # a timeless question sees every record
        question = Question(targets, np.zeros(1), [replace(x, hindsight=True) for x in findings])
    notes = dict.fromkeys(network.warnings)
    known = uncertainty.epochs(network, asked.tolist() or [math.inf], cutoff, notes)
    periods = list(logged_rates.guided(network, known, asked, hindsight=cutoff is not None))
    levels = uncertainty.quantile_levels(periods, options.draws, options.seed)
    moments = np.concatenate([question.times, *(series.times for series in findings)])
    last = max(moments.max(), next_instant(through, question.times)[-1])
    span = max(float(moments[moments > 0].min(initial=moments.max())), min(youngest, last)), float(last)
    tasks = []
    for epoch in periods:
        batch = Batch(uncertainty.draw(network, epoch, levels, notes), options.draws if levels else 1, span)
        tasks.append((replace(question, times=question.times[epoch.rows]), batch))
    ignored = np.full((len(question.times), 1), np.inf)
    ignored[judged] = 0
    floors = [_floor(network, target, rare) + ignored for target in targets]
    answer, engine, solver, age_error, method_error = engines.solve(network, tasks, floors, options, notes)
    if any(epoch.counted for epoch in periods):
        counted = [
            logged_rates.log_likelihood(x, batch) for x, (_, batch) in zip(periods, tasks, strict=True)
        ]
        answer = replace(answer, log_evidence=answer.log_evidence - np.hstack(counted))
    peak = answer.log_evidence.max(axis=0)
    if not np.isfinite(peak).all():
        raise contradiction(
            network, solver, tasks[-1][1], replace(question, times=question.times[~np.isfinite(peak)][:1])
        )
    weights = np.exp(answer.log_evidence - peak)
    total = weights.sum(axis=0)
    weights /= total
    if levels and (effective := 1 / (weights**2).sum(axis=0).max()) < min(100, options.draws / 10):
        notes[f"the evidence leaves only {effective:.0f} effective parameter draws; ask for more draws"] = (
            None
        )
    values = tasks[-1][1].values
    return Curves(
        asked,
        dict(zip(targets, answer.posteriors, strict=True)),
        None if answer.std_errors is None else dict(zip(targets, answer.std_errors, strict=True)),
        weights,
        peak + np.log(total / len(weights)),
        {name: value for name, value in values.items() if isinstance(value, np.ndarray)},
        engine,
        tuple(notes),
        options.seed if levels or engine in ("sampler", "histories") else None,
        age_error,
        method_error,
        _demands(network, tasks) if levels else None,
    )


def _demands(network: Network, tasks: Sequence[tuple[Question, Batch]]) -> Floats | None:
    model = network.find(RiskModel) or RiskModel(())
    if model.chooser is None or (rate := model.demand_rate) is None:
        return None
    return np.hstack(
        [batch.value(rate)[:, None] * np.ones((batch.draws, len(x.times))) for x, batch in tasks]
    )


def _floor(network: Network, target: str | Is, rare: float) -> Floats:
    """Below this a state's error is judged absolutely. The last survivors of an old system matter little."""
    states = network.nodes[target].states if isinstance(target, str) else ["a frequency"]
    return np.where(np.array(states) == "working", 1e-2, rare)
