"""Unavailability, failure frequency, MTBF, mean down time, MTTF and unreliability of a repairable system."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Unpack

from bndra.converters.maintenance.plans import Plan, Regime, named_plans, trees
from bndra.errors import BndraWarning, InputError, TooLargeError, some, unknown, warn
from bndra.inference.evidence import Evidence, Time, idle_as_of, read_time
from bndra.inference.options import Keywords, Options
from bndra.inference.temporal.mttf import from_today, mttf, unreliability
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.studies.logged_parameters import new_and_taught
from bndra.studies.maintenance.causes import OTHER, explained
from bndra.studies.maintenance.consequences import Figure
from bndra.studies.maintenance.steady_state import EXACT, Averages, averages, long_run
from bndra.studies.measures.integration import read_span
from bndra.support.arrays import Floats, weighted_quantiles
from bndra.support.notes import distinct
from bndra.support.results import Result, Row

_NEVER = 1e-50  # a long-run frequency below this is none


@dataclass(frozen=True)
class Availability:
    """One node's figures. `causes` holds the share of its downtime that is due to each cause.

    `mttf` and `unreliability` are None where the model is too large for them, and the second in the long run.
    """

    unavailability: Figure
    failure_frequency: Figure
    mttf: Figure | None
    unreliability: Figure | None
    causes: Mapping[str, float]
    std_error: float | None = None

    @property
    def mtbf(self) -> float:
        return 1 / self.failure_frequency.mean if self.failure_frequency.mean else math.inf

    @property
    def mdt(self) -> float:
        return self.unavailability.mean and self.unavailability.mean * self.mtbf


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AvailabilityResult(Result):
    """A row for each node, and `result[node]` for its figures. `horizon` is None in the long run."""

    nodes: Mapping[str, Availability]
    start: float
    horizon: float | None
    time_unit: str

    def __getitem__(self, node: str) -> Availability:
        if node not in self.nodes:
            raise unknown("node", node, self.nodes)
        return self.nodes[node]

    def rows(self) -> list[Row]:
        causes, rows = dict.fromkeys(cause for x in self.nodes.values() for cause in x.causes), []
        for node, x in self.nodes.items():
            first = {"mttf": x.mttf} | ({} if self.horizon is None else {"unreliability": x.unreliability})
            main = {"unavailability": x.unavailability, "failure_frequency": x.failure_frequency}
            row: Row = {"node": node} | {key: figure.mean for key, figure in main.items()}
            row |= {"mtbf": x.mtbf, "mdt": x.mdt} | {key: y and y.mean for key, y in first.items()}
            row |= {f"due_to_{cause}": x.causes.get(cause) for cause in causes}
            for key, figure in (*main.items(), *first.items()):
                if figure and figure.lower is not None:
                    row |= {f"{key}_lower": figure.lower, f"{key}_upper": figure.upper}
            rows.append(row if x.std_error is None else row | {"std_error": x.std_error})
        return rows


def availability(
    network: Network,
    horizon: Time | None = None,
    plan: Plan | None = None,
    evidence: Evidence | None = None,
    *,
    nodes: str | Sequence[str] | None = None,
    start: Time = 0.0,
    as_of: Time | None = None,
    **options: Unpack[Keywords],
) -> AvailabilityResult:
    """How much of the time some nodes (by default the top events) are down, how often, and why.

    The figures are averages from `start` to `horizon`, under a `plan` if one is given. Evidence and
    records count as in a query, and the MTTF and the unreliability count from the last of them.
    Without a horizon they are those of the long run and of a new system, with the parameters as all the
    records leave them. The options are those of `query`.

    >>> hours = bndra.studies.availability(tank, plan="quarterly")["dry_out"].mdt
    """
    settings, notes = Options.of(options), dict[str, None]()
    names = [nodes] if isinstance(nodes, str) else list(nodes or ())
    names = names or [x for x in network.tops if network.node(x).failed]
    if not names:
        raise InputError("the model has no top event that can fail", "Name a node.")
    network = network if plan is None else network.with_plan(plan)
    if horizon is None:
        if evidence or as_of is not None or read_time(network, start):
            raise InputError("the long run takes no evidence, start or as-of time", "Give a horizon.")
        network, study = new_and_taught(network, notes), _Study(0.0, None, None, None, settings, notes)
    else:
        notes.update(dict.fromkeys(idle_as_of(network, as_of)))
        network = network.as_known(None if as_of is None else read_time(network, as_of))
        study = _Study(*read_span(network, start, horizon), evidence, as_of, settings, notes)
    if any(task.duration for task in (network.find(Regime) or Regime()).work):
        notes["planned downtime counts as unavailability, but its start is not counted as a failure"] = None
    found, answers = {}, []
    for name in dict.fromkeys(names):
        network.node(name).selected(Is(name))
        if name not in network.dynamic:
            raise InputError(f"'{name}' does not change with time", "A query gives its probability.")
        answer, causes = study.averages(network, name)
        down, frequency = (_figure(answer.values[:, i], answer.weights, answer.mean[i]) for i in (0, -1))
        if horizon is None:
            _check_long_run(network, name, down.mean, frequency.mean, notes)
        error = None if answer.std_error is None else float(answer.std_error[0])
        found[name] = Availability(down, frequency, *study.first_failure(network, name), causes, error)
        answers.append(answer)
    said = distinct([*(note for x in answers for note in x.warnings), *notes])
    warn(said)
    return AvailabilityResult(
        nodes=found,
        start=study.start,
        horizon=study.end,
        time_unit=network.time_unit,
        engine=", ".join(sorted({x.engine for x in answers})),
        warnings=said,
        seed=next((x.seed for x in answers if x.seed is not None), None),
    )


def _figure(draws: Floats, weights: Floats, mean: float) -> Figure:
    ends = weighted_quantiles(draws, weights, (0.05, 0.95)) if len(draws) > 1 else []
    return Figure(float(mean), *map(float, ends))


@dataclass(frozen=True)
class _Study:
    """What is asked of every node. `end` is None in the long run."""

    start: float
    end: float | None
    evidence: Evidence | None
    as_of: Time | None
    options: Options
    notes: dict[str, None]

    def averages(self, network: Network, name: str) -> tuple[Averages, dict[str, float]]:
        """With the share of the downtime that is due to each cause."""

        def run(network: Network, measures: list[Is], options: Options) -> Averages:
            if self.end is None:
                return long_run(network, measures, [Is(name)], options)
            return averages(
                network, measures, [Is(name)], self.start, self.end, options, self.evidence, self.as_of
            )

        detailed, causes = explained(network, name)
        if len(causes) < 2:
            return run(network, [Is(name)], self.options), dict.fromkeys(causes.keys() - {OTHER}, 1.0)
        if self.options.engine in EXACT:
            with suppress(TooLargeError):
                answer = run(detailed, [Is(name), *causes.values()], replace(self.options, exact=True))
                down, *parts, _ = answer.mean.tolist()
                return answer, {cause: x / down for cause, x in zip(causes, parts, strict=True) if x}
        self.notes[f"the downtime of '{name}' is not split by cause, since that needs an exact answer"] = None
        return run(network, [Is(name)], self.options), {}

    def first_failure(self, network: Network, name: str) -> tuple[Figure | None, Figure | None]:
        """The MTTF and the unreliability. Where one cannot be had, the other figures still stand."""
        life = chance = None
        known, today = from_today(network, self.evidence, self.as_of, self.notes)
        if today.time != self.start:
            since = f"the MTTF and the unreliability count from {today.time:g}, where what is known ends"
            self.notes[f"the averages are from {self.start:g}, but {since}"] = None
        if today.time > self.start and network.observations and self.as_of is None:
            text = "until the last record, failures are counted as they were foreseen, not as they came"
            self.notes[f"{text}; start at {today.time:g} for a forecast"] = None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", BndraWarning)
                if self.end is not None and self.end > today.time:
                    draws, weights = unreliability(known, name, today, self.end, self.options, self.notes)
                    chance = _figure(draws, weights, float(weights @ draws))
                result = mttf(network, name, self.evidence, as_of=self.as_of, **vars(self.options))
            life = Figure(result.value, *(result.interval or ()))
            self.notes.update(dict.fromkeys(result.warnings))
        except (InputError, TooLargeError) as error:
            self.notes[f"the time to the first failure of '{name}' is left out: {error.cause}"] = None
        return life, chance


def _check_long_run(
    network: Network, name: str, down: float, frequency: float, notes: dict[str, None]
) -> None:
    """Refuse a node that ends up in one state for good, and warn of the events below it that do."""
    regime = network.find(Regime) or Regime()
    tended = {*regime.forced, *(x for task in regime.work if task.schedule.every for x in task.components)}
    stuck: list[str] = []
    for tree in (x.tree for x in trees(network)):
        tended.update(x for gate in tree.of_kind("inspection").values() for x in gate.inputs)
        for below in sorted(tree.below([name]) & tree.events.keys() - tended):
            event = tree.events[below]
            mended = event.mttr is not None and (not event.hidden or below in tree.under_spare)
            stuck += [below] if event.probability is None and not mended else []
    why = f"nothing finds and repairs a failure of {some(stuck)}"
    if frequency < _NEVER and (stuck or down > 1 - 1e-9):
        plans = [] if regime.work else [x for x, actions in named_plans(network).items() if actions]
        raise InputError(
            f"there is no long run for '{name}': {why if stuck else 'it ends up failed for good'}",
            f"Give a horizon, an mttr, or a plan {f'such as {plans[0]}' if plans else 'that repeats'}.",
        )
    if stuck:
        notes[f"{why}, so the long run is what follows that failure"] = None
