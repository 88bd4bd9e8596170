"""The cheapest plan that keeps risk under a limit, and the front of cost against risk."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Unpack, get_args

from bndra.converters.maintenance.plans import Plan
from bndra.errors import InputError, some, unknown, warn
from bndra.inference.evidence import Evidence, Time
from bndra.inference.options import Keywords, Options
from bndra.models.plans import Action
from bndra.models.studies import Costs, Scenario
from bndra.network.network import Network
from bndra.studies.maintenance import inputs
from bndra.studies.maintenance.appraisal import Appraisal, Case, Study
from bndra.studies.maintenance.consequences import Criteria
from bndra.studies.maintenance.inputs import BASE
from bndra.studies.maintenance.space import NEVER, Counts, Intervals, Point, Space, read_resources, spaces
from bndra.studies.measures.integration import read_span
from bndra.support import limits
from bndra.support.progress import progress_bar
from bndra.support.results import Listing, Result, Row

Measure = Literal["mean", "peak", "failures"]
_WORDS = {"mean": "mean unavailability", "peak": "peak unavailability", "failures": "number of failures"}
_STEP = 16  # plans tried between two looks at the front: fixed, so that the search does not depend on workers


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan that was tried. `intervals` are by the action's number, from 1; an infinite one is left out.

    `resources` holds the crews' sizes and the stocks that were varied, by the name of the parameter.
    """

    intervals: Mapping[int, float]
    risk: float
    appraisal: Appraisal
    resources: Mapping[str, int] = field(default_factory=dict)

    @property
    def plan(self) -> str:
        return self.appraisal.plan

    @property
    def actions(self) -> tuple[Action, ...]:
        return self.appraisal.actions

    @property
    def cost(self) -> float:
        return self.appraisal.cost.mean

    def __str__(self) -> str:
        periods = [NEVER if x == math.inf else f"every {x:g}" for x in self.intervals.values()]
        periods += [f"{name} {count}" for name, count in self.resources.items()]
        return f"{self.plan} ({', '.join(periods)})" if periods else self.plan


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class OptimizeResult(Result):
    """The rows are the front: the plans that no other beats in both cost and risk, cheapest first."""

    candidates: tuple[Candidate, ...]
    front: tuple[Candidate, ...]
    best: Candidate
    node: str
    measure: Measure
    limit: float | None
    confidence: float | None
    time_unit: str

    def rows(self) -> list[Row]:
        return self._rows(everything=False)

    def tried(self) -> Result:
        """Every plan that was tried, cheapest first."""
        return Listing.of(self, self._rows(everything=True))

    def _rows(self, *, everything: bool) -> list[Row]:
        shown = sorted(self.candidates, key=_rank) if everything else self.front
        numbers = sorted({number for candidate in shown for number in candidate.intervals})
        rows = []
        for candidate in shown:
            row: Row = {"plan": candidate.plan}
            for number in numbers:
                interval = candidate.intervals.get(number)
                row[f"interval_{number}"] = NEVER if interval == math.inf else interval
            row |= candidate.resources
            figures = candidate.appraisal.figures(self.node)
            row |= {
                key: x
                for key, x in figures.items()
                if x is not None and not key.endswith(("_lower", "_upper"))
            }
            if self.confidence is not None:
                row[f"{self.measure}_at_confidence"] = candidate.risk
            row |= {"on_front": candidate in self.front} if everything else {}
            row |= {} if self.limit is None else {"meets_limit": candidate.risk <= self.limit}
            rows.append(row | {"best": candidate is self.best})
        return rows

    def summary(self) -> Row:
        return {"best": str(self.best), "plans_tried": len(self.candidates)}


def optimize(
    network: Network,
    horizon: Time | None = None,
    plans: str | Iterable[str] | Mapping[str, Plan] | None = None,
    evidence: Evidence | None = None,
    *,
    intervals: Intervals | None = None,
    crews: Counts | None = None,
    stock: Counts | None = None,
    limit: float | None = None,
    measure: Measure = "mean",
    confidence: float | None = None,
    node: str | None = None,
    scenario: str | Scenario | Mapping[str, Any] = BASE,
    costs: Costs | Mapping[str, Any] | None = None,
    start: Time = 0.0,
    past: Plan | None = None,
    as_of: Time | None = None,
    discount_rate: float | str | None = None,
    budget: int = 2000,
    progress: bool = False,
    **options: Unpack[Keywords],
) -> OptimizeResult:
    """Vary the intervals of some plans (by default the model's) and find the cheapest within `limit`.

    `intervals` lists those to try for every periodic action, or maps to such lists from an action's
    number or a name that it acts on; `"never"` leaves the action out. `crews` and `stock` map names to
    the sizes to try; one with a price is varied anyway, up to two more than it has. The limit is on a
    `measure` of `node`: its `mean` or `peak` unavailability, or its number of `failures`. Under uncertain
    parameters it binds the mean, or must hold with the probability `confidence`. A space of more than
    `budget` plans is searched along its front, not in full. The rest is as for `whatif`.
    """
    _check(measure, limit, confidence, budget)
    first, last = read_span(network, start, inputs.read_horizon(network, horizon))
    label, literal = inputs.read_risk(network, node)
    criteria = Criteria(
        risks={label: literal},
        start=first,
        horizon=last,
        evidence=evidence,
        as_of=as_of,
        options=Options.of(options),
        count=measure == "failures",
        plotted=False,
        levels=(0.05, confidence or 0.95),
    )
    listed = inputs.read_plans(network, plans)
    conditions = inputs.read_scenarios(
        network, scenario if isinstance(scenario, str) else {"given": scenario}
    )
    study = Study(network, criteria, listed, conditions, costs, past, discount_rate)
    search = _Search(study, label, measure, confidence is not None, limit)
    resources = _resources(study, {"crews": crews, "stock": stock})
    searched = spaces(network, listed, intervals, resources)
    size = sum(space.size for space in searched)
    with progress_bar("plans", min(size, budget), progress) as advance:
        if size <= budget:
            search.visit([(space, point) for space in searched for point in space.points()], advance)
        else:
            search.explore(searched, budget, advance)
    candidates = tuple(search.found.values())
    front = _front(candidates)
    best = next((x for x in front if limit is None or x.risk <= limit), None)
    if best is None:
        raise InputError(
            f"no plan{' that was tried' * (size > budget)} keeps the {_WORDS[measure]} of '{label}' "
            f"within {limit:g}: the best reachable is {front[-1].risk:.4g}, by {front[-1]} at a cost "
            f"of {front[-1].cost:g}",
            "Raise the limit, or allow shorter intervals or other actions.",
        )
    if size > budget:
        study.notes.append(f"{len(candidates):,} of {size:,} plans were tried, so a better one may exist")
    for name, count in best.resources.items():
        if count == resources[name][0] and len(resources[name]) > 1:
            study.notes.append(f"the best {name} is the largest that was tried, so more may be better")
    if not any(candidate.cost for candidate in candidates):
        study.notes.append("every plan is free, so the best is merely the safest; give the actions a cost")
    if confidence is not None and best.appraisal.cost.lower is None:
        study.notes.append("no parameter is uncertain, so the confidence has no effect")
    record = study.record()
    warn(record["warnings"])
    return OptimizeResult(
        candidates=candidates,
        front=tuple(front),
        best=best,
        node=label,
        measure=measure,
        limit=limit,
        confidence=confidence,
        time_unit=network.time_unit,
        **record,
    )


def _resources(study: Study, given: Mapping[str, Counts | None]) -> dict[str, tuple[float, ...]]:
    (scenario,) = study.scenarios.values()
    network, axes = study.network.with_parameters(scenario.parameters), dict[str, tuple[float, ...]]()
    for kind, counts in given.items():
        prices = getattr(study.costs, kind)
        axes |= read_resources(network, kind, counts, prices)
        if free := [name for name in counts or () if name not in prices]:
            study.notes.append(f"more of {some(free)} costs nothing; give a price under costs.{kind}")
    return axes


def _check(measure: str, limit: float | None, confidence: float | None, budget: int) -> None:
    if measure not in get_args(Measure):
        raise unknown("measure", measure, get_args(Measure))
    if limit is not None and not 0 < limit < (math.inf if measure == "failures" else 1):
        raise InputError(f"the limit {limit:g} is out of range for the {_WORDS[measure]}")
    if confidence is not None and not 0 < confidence < 1:
        raise InputError(f"the confidence {confidence:g} is out of range", "Give a probability such as 0.9.")
    if budget < 1:
        raise InputError("the budget must be one plan or more")
    limits.check(budget, limits.PLANS, "plans")


def _rank(candidate: Candidate) -> tuple[float, float]:
    """Costs that differ only by rounding are equal, and then the safer plan comes first."""
    return float(f"{candidate.cost:.11g}"), candidate.risk


def _front(candidates: Iterable[Candidate]) -> list[Candidate]:
    front: list[Candidate] = []
    for candidate in sorted(candidates, key=_rank):
        if not front or candidate.risk < front[-1].risk * (1 - 1e-9):
            front.append(candidate)
    return front


@dataclass
class _Search:
    study: Study
    label: str
    measure: str
    confident: bool
    limit: float | None
    found: dict[tuple[Space, Point], Candidate] = field(default_factory=dict)

    def visit(self, places: Sequence[tuple[Space, Point]], advance: Callable[[], None]) -> None:
        (scenario,) = self.study.scenarios
        cases = [
            Case(space.plan, space.at(point), scenario, tuple(space.resources(point).items()))
            for space, point in places
        ]
        for (space, point), appraisal in zip(places, self.study.appraise(cases, advance), strict=True):
            figure = getattr(appraisal.risks[self.label], self.measure)
            if figure is None:
                why = "; ".join(x for x in self.study.record()["warnings"] if "not counted" in x)
                raise InputError(
                    why or "the initiator has no frequency", "Limit the mean or the peak instead."
                )
            risk = figure.upper if self.confident and figure.upper is not None else figure.mean
            intervals = {index + 1: value for index, value in space.intervals(point).items()}
            self.found[space, point] = Candidate(intervals, risk, appraisal, space.resources(point))

    def explore(self, searched: Sequence[Space], budget: int, advance: Callable[[], None]) -> None:
        """Pareto local search: try the neighbours of the front, those nearest the limit first."""
        waiting = dict.fromkeys((space, point) for space in searched for point in space.diagonal())
        while waiting and len(self.found) < budget:
            self.visit(list(waiting)[: budget - len(self.found)], advance)
            places = {candidate: place for place, candidate in self.found.items()}
            front, waiting = _front(places), {}
            over = sum(self.limit is not None and candidate.risk > self.limit for candidate in front)
            for index in sorted(range(len(front)), key=lambda index: abs(index - over + 0.25)):
                space, point = places[front[index]]
                waiting |= {(space, x): None for x in space.neighbours(point) if (space, x) not in self.found}
                if len(waiting) >= _STEP:
                    break
