"""Unavailability, failure frequency, MTBF, mean down time, MTTF and unreliability of a repairable system."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from bndra.converters.maintenance.plans import Plan, Regime, named_plans, trees
from bndra.errors import BndraWarning, InputError, TooLargeError, some, unknown, warn
from bndra.inference.evidence import Time
from bndra.inference.options import Keywords, Options
from bndra.inference.temporal.mttf import as_new, mttf, unreliability
from bndra.inference.uncertainty import weighted_quantiles
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.studies.maintenance.causes import OTHER, explained
from bndra.studies.maintenance.consequences import Figure
from bndra.studies.maintenance.steady_state import EXACT, Averages, averages, long_run
from bndra.studies.measures.integration import read_span
from bndra.support.arrays import Floats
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
    *,
    nodes: str | Sequence[str] | None = None,
    **options: Unpack[Keywords],
) -> AvailabilityResult:
    """How much of the time some nodes (by default the top events) are down, how often, and why.

    The figures are averages from time 0 to `horizon`, or without one in the long run, under a `plan`
    if one is given. They are those of a system that is new at time 0, with its parameters as all the
    records leave them. The options are those of `query`.

    >>> hours = bndra.studies.availability(tank, plan="quarterly")["dry_out"].mdt
    """
    settings, notes = Options.of(options), dict[str, None]()
    names = [nodes] if isinstance(nodes, str) else list(nodes or ())
    names = names or [x for x in network.tops if network.node(x).failed]
    if not names:
        raise InputError("the model has no top event that can fail", "Name a node.")
    end = None if horizon is None else read_span(network, 0.0, horizon)[1]
    network = as_new(network if plan is None else network.with_plan(plan), notes)
    if any(task.duration for task in (network.find(Regime) or Regime()).work):
        notes["planned downtime counts as unavailability, but its start is not counted as a failure"] = None
    found, answers = {}, []
    for name in dict.fromkeys(names):
        network.node(name).selected(Is(name))
        if name not in network.dynamic:
            raise InputError(f"'{name}' does not change with time", "A query gives its probability.")
        answer, causes = _averages(network, name, end, settings, notes)
        down, frequency = answer.values[:, 0], answer.values[:, -1]
        if end is None:
            _check_long_run(network, name, down.mean(), frequency.mean(), notes)
        error = None if answer.std_error is None else float(answer.std_error[0])
        first = _first_failure(network, name, end, settings, notes)
        found[name] = Availability(_figure(down), _figure(frequency), *first, causes, error)
        answers.append(answer)
    said = distinct([*(note for x in answers for note in x.warnings), *notes])
    warn(said)
    return AvailabilityResult(
        nodes=found,
        horizon=end,
        time_unit=network.time_unit,
        engine=", ".join(sorted({x.engine for x in answers})),
        warnings=said,
        seed=next((x.seed for x in answers if x.seed is not None), None),
    )


def _figure(draws: Floats) -> Figure:
    if len(draws) == 1:
        return Figure(float(draws[0]))
    ends = weighted_quantiles(draws, np.full(len(draws), 1 / len(draws)), (0.05, 0.95))
    return Figure(float(draws.mean()), *map(float, ends))


def _averages(
    network: Network, name: str, end: float | None, options: Options, notes: dict[str, None]
) -> tuple[Averages, dict[str, float]]:
    def run(network: Network, measures: list[Is], options: Options) -> Averages:
        if end is None:
            return long_run(network, measures, [Is(name)], options)
        return averages(network, measures, [Is(name)], 0.0, end, options)

    detailed, causes = explained(network, name)
    if len(causes) < 2:
        return run(network, [Is(name)], options), dict.fromkeys(causes.keys() - {OTHER}, 1.0)
    if options.engine in EXACT:
        with suppress(TooLargeError):
            answer = run(detailed, [Is(name), *causes.values()], replace(options, exact=True))
            down, *parts, _ = answer.values.mean(axis=0).tolist()
            return answer, {cause: x / down for cause, x in zip(causes, parts, strict=True) if x}
    notes[f"the downtime of '{name}' is not split by cause, since that needs an exact answer"] = None
    return run(network, [Is(name)], options), {}


def _first_failure(
    network: Network, name: str, end: float | None, options: Options, notes: dict[str, None]
) -> tuple[Figure | None, Figure | None]:
    """The MTTF and the unreliability. Where one cannot be had, the other figures still stand."""
    life = chance = None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BndraWarning)
            chance = None if end is None else _figure(unreliability(network, name, end, options, notes))
            result = mttf(network, name, **vars(options))
        life = Figure(result.value, *(result.interval or ()))
        notes.update(dict.fromkeys(result.warnings))
    except (InputError, TooLargeError) as error:
        notes[f"the time to the first failure of '{name}' is left out: {error.cause}"] = None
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
