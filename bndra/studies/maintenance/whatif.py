"""Maintenance plans side by side (Barua 2012, section 4.2)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from bndra.converters.maintenance.plans import Plan
from bndra.errors import InputError, unknown, warn
from bndra.inference.evidence import Evidence, Time
from bndra.inference.options import Keywords, Options
from bndra.models.studies import Costs, Scenario
from bndra.network.network import Network
from bndra.studies.maintenance import inputs
from bndra.studies.maintenance.appraisal import Appraisal, Case, Study
from bndra.studies.maintenance.consequences import Criteria
from bndra.studies.maintenance.inputs import BASE
from bndra.studies.measures.integration import read_span
from bndra.support.clock import with_dates
from bndra.support.progress import progress_bar
from bndra.support.results import Listing, Result, Row


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class WhatIfResult(Result):
    """A row for each scenario, plan and node. `result[plan]` or `result[plan, scenario]` has the details."""

    appraisals: tuple[Appraisal, ...]
    nodes: tuple[str, ...]
    start: float
    horizon: float
    time_unit: str
    limit: float | None

    def __getitem__(self, key: str | tuple[str, str]) -> Appraisal:
        plan, scenario = (key, self.appraisals[0].scenario) if isinstance(key, str) else key
        plans = {x.plan: x for x in self.appraisals if x.scenario == scenario}
        if not plans:
            raise unknown("scenario", scenario, dict.fromkeys(x.scenario for x in self.appraisals))
        if plan not in plans:
            raise unknown("plan", plan, plans)
        return plans[plan]

    def _heading(self, appraisal: Appraisal, node: str) -> Row:
        varied = self.appraisals[0].scenario != BASE or self.appraisals[-1].scenario != BASE
        return ({"scenario": appraisal.scenario} if varied else {}) | {"plan": appraisal.plan, "node": node}

    def rows(self) -> list[Row]:
        return [
            self._heading(appraisal, node)
            | appraisal.figures(node)
            | ({} if self.limit is None else {"limit_passed_at": risk.limit_passed_at})
            for appraisal in self.appraisals
            for node, risk in appraisal.risks.items()
        ]

    def curves(self) -> Result:
        """The curves as rows of `time` and `probability`, with both sides of every jump."""
        rows = []
        for appraisal in self.appraisals:
            for node, risk in appraisal.risks.items():
                columns = {"time": appraisal.times, "probability": risk.curve}
                columns |= dict(zip(("lower", "upper"), risk.band or (), strict=False))
                for values in zip(*(column.tolist() for column in columns.values()), strict=True):
                    rows.append(self._heading(appraisal, node) | dict(zip(columns, values, strict=True)))
        return Listing.of(self, with_dates(rows, self.clock))


def whatif(
    network: Network,
    horizon: Time | None = None,
    plans: str | Iterable[str] | Mapping[str, Plan] | None = None,
    evidence: Evidence | None = None,
    *,
    nodes: str | Sequence[str] | None = None,
    scenarios: str | Iterable[str] | Mapping[str, Scenario | Mapping[str, Any]] | None = None,
    costs: Costs | Mapping[str, Any] | None = None,
    start: Time = 0.0,
    past: Plan | None = None,
    as_of: Time | None = None,
    limit: float | None = None,
    discount_rate: float | str | None = None,
    progress: bool = False,
    **options: Unpack[Keywords],
) -> WhatIfResult:
    """The risk and the cost of each plan in each scenario, from `start` to `horizon`.

    `plans`, `scenarios` and `costs` are the model's own, unless some are named or others given.
    `nodes` are the top events by default; `node=state` asks for another state than failure. `past`
    is the plan that was followed until the start; without it, each plan holds from time 0. `limit`
    asks when each node's probability first passes it. A `discount_rate` takes the place of that of the
    costs. The options are those of `query`.
    """
    if limit is not None and not 0 < limit < 1:
        raise InputError(f"the limit {limit:g} is not a probability between 0 and 1")
    first, last = read_span(network, start, inputs.read_horizon(network, horizon))
    criteria = Criteria(
        risks=inputs.read_risks(network, nodes),
        start=first,
        horizon=last,
        evidence=evidence,
        as_of=as_of,
        options=Options.of(options),
        limit=limit,
    )
    listed, conditions = inputs.read_plans(network, plans), inputs.read_scenarios(network, scenarios)
    study = Study(network, criteria, listed, conditions, costs, past, discount_rate)
    cases = [Case(plan, actions, scenario) for scenario in conditions for plan, actions in listed.items()]
    with progress_bar("plans", len(cases), progress) as advance:
        appraisals = study.appraise(cases, advance)
    result = WhatIfResult(
        appraisals=tuple(appraisals),
        nodes=tuple(criteria.risks),
        start=first,
        horizon=last,
        time_unit=network.time_unit,
        clock=network.clock,
        limit=limit,
        **study.record(),
    )
    warn(result.warnings)
    return result
