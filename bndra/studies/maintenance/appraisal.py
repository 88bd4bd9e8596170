"""Appraising many plans on one model: with common draws, and once for plans that do the same work."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bndra.converters.maintenance.actions import Task
from bndra.converters.maintenance.plans import Plan, Regime, actions_of, resolve, with_plans
from bndra.distributions import Distribution, Uniform
from bndra.errors import InputError
from bndra.inference.evidence import idle_as_of
from bndra.models.event_tree import EventTree
from bndra.models.plans import Action
from bndra.models.studies import Costs, Scenario
from bndra.network.network import Network
from bndra.network.schedule import SAME_TIME
from bndra.studies.maintenance.consequences import Consequences, Criteria, Figure, Risk
from bndra.studies.maintenance.discounting import read_rate
from bndra.studies.maintenance.inputs import Price, check_scenario, priced, read_costs
from bndra.support import units
from bndra.support.arrays import Floats
from bndra.support.notes import distinct
from bndra.support.results import Row
from bndra.support.workers import spread

_DISCOUNTED = 100  # rate times horizon: more is a rate per year that was read as one per hour
_UNSCHEDULED = {"every": None, "offset": 0.0, "at": (), "staggered": False, "cost": 0.0}


@dataclass(frozen=True, eq=False)
class Appraisal:
    """One plan under one scenario. `costs` holds the mean of each part of `cost`."""

    plan: str
    scenario: str
    actions: tuple[Action, ...]
    action_times: Floats
    times: Floats
    risks: Mapping[str, Risk]
    cost: Figure
    costs: Mapping[str, float]

    def figures(self, label: str) -> Row:
        """The columns for one of the risks."""
        risk = self.risks[label]
        named = [
            ("mean_unavailability", "mean", risk.mean),
            ("peak_unavailability", "peak", risk.peak),
            ("expected_failures", "failures", risk.failures),
            ("cost", "cost", self.cost),
        ]
        row: Row = {column: figure and figure.mean for column, _, figure in named}
        if len(self.costs) > 1:
            row |= {f"cost_{part}": cost for part, cost in self.costs.items()}
        for _, short, figure in named:
            if figure and figure.lower is not None and (short != "cost" or len(self.costs) > 1):
                row |= {f"{short}_lower": figure.lower, f"{short}_upper": figure.upper}
        return row if risk.std_error is None else row | {"std_error": risk.std_error}


@dataclass(frozen=True)
class Case:
    plan: str
    actions: tuple[Action, ...]
    scenario: str
    resources: tuple[tuple[str, int], ...] = ()  # crews' sizes and stocks, by parameter


class Study:
    """`plans` are the plans to be appraised, or ones that differ from them only in their times."""

    def __init__(
        self,
        network: Network,
        criteria: Criteria,
        plans: Mapping[str, tuple[Action, ...]],
        scenarios: Mapping[str, Scenario],
        costs: Costs | Mapping[str, Any] | None,
        past: Plan | None,
        discount_rate: float | str | None,
    ) -> None:
        if past is not None and not criteria.start:
            raise InputError("a past plan needs a start, when the new plan takes over", "Give a start time.")
        past = plans.get(past, past) if isinstance(past, str) else past  # it may be one of those under study
        self.past, costs = None if past is None else actions_of(network, past), read_costs(network, costs)
        self.network, self.prices = priced(network, costs)
        criteria = replace(criteria, discount_rate=read_rate(network, discount_rate, costs))
        if criteria.discount_rate * criteria.horizon > _DISCOUNTED:
            raise InputError(
                "so high a discount rate leaves nothing of the horizon", "Give its unit: 0.04 /yr."
            )
        self.costs = costs or Costs()
        self.criteria, self.plans, self.scenarios = criteria, list(plans.values()), scenarios
        for name, scenario in scenarios.items():
            check_scenario(self.network, scenario, ("scenarios", name))
        self.answers: dict[Hashable, Consequences] = {}
        self.notes = idle_as_of(network, criteria.as_of)
        if (network.find(Regime) or Regime()).work:
            self.notes.append(
                "the network is already under a plan, and each plan of the study takes its place"
            )
        if costs is None and (tree := network.find(EventTree)) and tree.losses:
            self.notes.append(
                "the event tree's losses are not in the cost; a costs section, even {}, adds them"
            )

    def record(self) -> dict[str, Any]:
        """The engine, warnings and seed of all the answers so far, as keywords of a result."""
        answers = self.answers.values()
        notes = [*(note for answer in answers for note in answer.warnings), *self.notes]
        return {
            "engine": ", ".join(sorted({answer.engine for answer in answers})),
            "warnings": distinct(notes),
            "seed": next((answer.seed for answer in answers if answer.seed is not None), None),
        }

    def appraise(self, cases: Sequence[Case], advance: Callable[[], None]) -> list[Appraisal]:
        tasks = [self._tasks(case) for case in cases]
        keys = [
            (case.scenario, case.resources, self._effect(found))
            for case, found in zip(cases, tasks, strict=True)
        ]
        fresh = {key: case for key, case in zip(keys, cases, strict=True) if key not in self.answers}
        for _ in range(len(cases) - len(fresh)):
            advance()
        # Several plans go to the workers whole; a single one spreads its draws.
        executor = self.criteria.options.executor if len(fresh) > 1 else None
        options = replace(self.criteria.options, executor=None) if executor else self.criteria.options
        criteria = replace(self.criteria, options=options)
        task = partial(_answer, self.network, criteria, self.prices, self._slots, self.past, self._end)
        variants = [(x.actions, self.conditions(x.scenario, dict(x.resources))) for x in fresh.values()]
        self.answers.update(zip(fresh, spread(task, variants, executor, advance), strict=True))
        return list(map(self._appraisal, cases, tasks, (self.answers[key] for key in keys)))

    def conditions(self, name: str, resources: Mapping[str, int]) -> Scenario:
        scenario = self.scenarios[name]
        return scenario.model_copy(update={"parameters": {**scenario.parameters, **resources}})

    def _tasks(self, case: Case) -> list[Task]:
        try:
            return resolve(self.network, case.actions)
        except InputError as error:
            error.path = ("plans", case.plan, *error.path[2:])
            raise

    @cached_property
    def _end(self) -> float:
        """The horizon, or the last finding if that is later: work until then bears on what it tells."""
        return max([self.criteria.horizon, *self.criteria.evidence_times(self.network)])

    def _effect(self, tasks: Sequence[Task]) -> Hashable:
        """What decides the probabilities: neither costs, nor occasions that nothing sees."""
        effects = []
        for task in tasks:
            if occasions := task.schedule.before(self._end).tobytes():
                done = task.action.model_copy(update=_UNSCHEDULED | {task.action.kind: task.components})
                effects.append((done, task.shared, occasions))
        return tuple(effects)

    def _appraisal(self, case: Case, tasks: Sequence[Task], answer: Consequences) -> Appraisal:
        each = [task.schedule.before(self.criteria.horizon) for task in tasks]
        each = [times[times >= self.criteria.start * (1 - SAME_TIME)] for times in each]
        spent = float(
            sum(
                task.cost * self.criteria.discount(times).sum()
                for task, times in zip(tasks, each, strict=True)
            )
        )
        mean, *bounds = answer.total
        return Appraisal(
            case.plan,
            case.scenario,
            case.actions,
            np.unique(np.concatenate([[], *each])),
            answer.times,
            answer.risks,
            Figure(mean + spent, *(None if bound is None else bound + spent for bound in bounds)),
            {"actions": spent, **answer.costs},
        )

    @cached_property
    def _slots(self) -> tuple[tuple[str, ...], int]:
        """The parameters that are uncertain in some scenario, and the most that a plan adds to them."""
        names: dict[str, None] = {}
        for scenario in self.scenarios.values():
            names |= dict.fromkeys(
                _uncertain(self.network.with_parameters(scenario.parameters), self.criteria)
            )

        def added(plan: Sequence[Action]) -> int:
            return sum(
                isinstance(units.split(amount)[0], Distribution)
                for action in plan
                for amount in (action.detection, action.effectiveness)
            )

        return tuple(names), max(map(added, self.plans), default=0) + added(self.past or ())


def _uncertain(network: Network, criteria: Criteria) -> list[str]:
    return [name for name, x in criteria.parameters(network).items() if isinstance(x, Distribution)]


def _aligned(network: Network, criteria: Criteria, shared: Sequence[str], added: int) -> Network:
    """A parameter's draws depend on its place among the uncertain ones, and on how many those are.

    Placeholders keep both the same in every variant, so that plans meet the same draws.
    """
    uncertain = _uncertain(network, criteria) if shared or added else []
    if not uncertain:
        return network
    own = [name for name in uncertain if name not in shared]
    slots = [name if name in uncertain else None for name in shared] + own + [None] * (added - len(own))
    known = network.parameters
    ordered = {name or f"#{i}": known[name] if name else Uniform(0.0, 1.0) for i, name in enumerate(slots)}
    return network.with_parameters_first(ordered)


def _answer(
    network: Network,
    criteria: Criteria,
    prices: Sequence[Price],
    slots: tuple[Sequence[str], int],
    past: Sequence[Action] | None,
    end: float,
    variant: tuple[tuple[Action, ...], Scenario],
) -> Consequences:
    actions, scenario = variant
    network = network.with_parameters(scenario.parameters) if scenario.parameters else network
    if past is None:
        network = network.with_plan(actions)
    else:
        network = with_plans(network, past, actions, criteria.start, end)
    network = network.intervene(scenario.force) if scenario.force else network
    return criteria.answer(_aligned(network, criteria, *slots), prices)
