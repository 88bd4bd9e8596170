"""The outcomes of an event tree: how likely each is, how often it comes, and what it costs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

import numpy as np

from bndra.errors import ImpossibleEvidenceError, InputError, TooLargeError, unknown, warn
from bndra.inference.curves import Curves, curves
from bndra.inference.evidence import Evidence, Time, read_evidence, read_time, read_times
from bndra.inference.options import Keywords, Options
from bndra.inference.question import Findings
from bndra.inference.uncertainty import known_parameters, weighted_quantiles
from bndra.models.event_tree import NONE, EventTree
from bndra.network.batch import Batch
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Steps
from bndra.support import units
from bndra.support.arrays import Floats
from bndra.support.expressions import Parameter
from bndra.support.results import Result, Row

TOTAL = "(total)"
_LAG = 1e-9  # of the time: the interval over which the initiator's onset is counted


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RiskResult(Result):
    """A row for each time and each outcome (or sequence), each group of outcomes, and the total.

    `expected_loss` is probability times loss, and `loss_rate` frequency times loss. `columns` has each
    figure by (time, item). Frequencies are per the unit `per`; `_lower` and `_upper` are 5 % and 95 %.
    """

    by: str
    items: tuple[str, ...]
    times: tuple[float, ...]
    time_unit: str
    per: str
    columns: Mapping[str, Floats]

    def curve(self, column: str, item: str = TOTAL) -> Floats:
        """One figure at each time."""
        if column not in self.columns:
            raise unknown("column in this result:", column, self.columns)
        if item not in self.items:
            raise unknown(self.by, item, self.items)
        return self.columns[column][:, self.items.index(item)]

    def rows(self) -> list[Row]:
        return [
            {"time": time, self.by: item} | {key: float(table[i, j]) for key, table in self.columns.items()}
            for i, time in enumerate(self.times or (None,))
            for j, item in enumerate(self.items)
        ]

    def summary(self) -> Row:
        return {"frequencies_per": self.per} if "frequency" in self.columns else {}


def risk(
    network: Network,
    times: Time | Iterable[Time] | None = None,
    evidence: Evidence | None = None,
    *,
    by: Literal["outcome", "sequence"] = "outcome",
    per: str | None = None,
    plan: Any = None,
    as_of: Time | None = None,
    **options: Unpack[Keywords],
) -> RiskResult:
    """The probability, frequency and expected loss of each outcome or sequence of an event tree.

    The frequency is the initiator's, times the probability. Where a fault tree gives the initiator and
    no frequency is stated, it is the rate at which the initiator occurs and meets the barriers so.
    """
    tree = network.find(EventTree)
    if tree is None:
        remedy = "Use query, which also gives the sequences of an Open-PSA model, as Initiator/Sequence."
        raise InputError("the model has no event_tree section, so no frequencies or losses", remedy)
    if by not in ("outcome", "sequence"):
        raise unknown("kind of row", by, ("outcome", "sequence"))
    network = network if plan is None else network.with_plan(plan)
    period = 1.0 if per is None else units.fixed(f"1 {per}", units.PERIOD, network.time_unit)
    asked = read_times(network, times)
    read_evidence(network, evidence, asked)
    # `outcome` costs less, but only `sequence` tells a path that ends in `none` from no initiator.
    node = "sequence" if any(x.outcome == NONE for x in tree.sequences.values()) else by
    states = network.node(node).states
    outcomes = {
        x: tree.sequences[x].outcome if node == "sequence" and x in tree.sequences else x for x in states
    }
    study = _Study(network, tree, node, outcomes, evidence or {}, as_of, Options.of(options), {})
    members = _members(tree, outcomes, by)
    # Hooks change the parameters from one time to the next, and a result holds only those of the last.
    batches = np.split(asked, len(asked)) if network.hooks and len(asked) else [asked]
    parts = [study.figures(batch, np.array(list(members.values())).T, period) for batch in batches]
    keys = [key for key in parts[0][1] if all(key in figures for _, figures in parts)]
    if per and "frequency" not in keys:
        study.notes[f"the initiator has no frequency to give per {per}"] = None
    warn(study.notes)
    return RiskResult(
        by=by,
        items=tuple(members),
        times=tuple(asked.tolist()),
        time_unit=network.time_unit,
        per=per or network.time_unit,
        columns={key: np.concatenate([figures[key] for _, figures in parts]) for key in keys},
        engine=parts[0][0].engine,
        warnings=tuple(study.notes),
        seed=parts[0][0].seed,
    )


def _members(tree: EventTree, outcomes: Mapping[str, str], by: str) -> dict[str, list[float]]:
    """For each row of the result, which states count towards it."""
    if by == "sequence":
        return {x: [float(x == name) for name in outcomes] for x in outcomes} | {TOTAL: [1.0] * len(outcomes)}
    sets = {x: (x,) for x in tree.outcomes} | tree.groups | {TOTAL: tree.outcomes}
    return {item: [float(outcome in held) for outcome in outcomes.values()] for item, held in sets.items()}


@dataclass(frozen=True)
class _Study:
    network: Network
    tree: EventTree
    node: str
    outcomes: Mapping[str, str]  # by state of that node
    evidence: Evidence
    as_of: Time | None
    options: Options
    notes: dict[str, None]

    def figures(self, times: Floats, members: Floats, period: float) -> tuple[Curves, dict[str, Floats]]:
        """Products are taken draw by draw, since one parameter may bear on a chance and on a loss."""
        found = curves(
            self.network, [self.node], times, self.evidence, as_of=self.as_of, options=self.options
        )
        self.notes.update(dict.fromkeys(found.warnings))
        batch, chances = self._setting(found), found.posteriors[self.node]
        draws = {"probability": chances}
        if self.tree.initiator.frequency is not None:
            rate = batch.rate(Parameter(f"{self.tree.initiator.label}.frequency"), self.tree.initiator.label)
            draws["frequency"] = chances * rate[:, None, None] * period
        elif (onsets := self._onsets(found)) is not None:
            draws["frequency"] = onsets * period
        ranged = [list(draws)[-1]]
        if self.tree.losses:
            losses = batch.array(
                [Parameter(f"{x}.loss") if x in self.tree.losses else 0.0 for x in self.outcomes.values()]
            )
            names = {"probability": "expected_loss", "frequency": "loss_rate"}
            draws |= {names[key]: values * losses[:, None] for key, values in draws.items()}
            ranged.append(list(draws)[-1])
        figures, weights = {}, found.weights[:, :, None]
        for key, values in draws.items():
            figures[key] = (weights * (values @ members)).sum(axis=0)
            if found.uncertain and key in ranged:
                bounds = weighted_quantiles(values @ members, weights, (0.05, 0.95))
                figures[f"{key}_lower"], figures[f"{key}_upper"] = bounds
        if found.std_errors is not None:  # the states exclude one another, so this is an upper bound
            figures["std_error"] = np.sqrt(
                ((weights * found.std_errors[self.node]) ** 2).sum(axis=0) @ members
            )
        return found, figures

    def _setting(self, found: Curves) -> Batch:
        time = float(found.times[-1]) if len(found.times) else math.inf
        known: dict[str, Any] = known_parameters(
            self.network, time, time if self.as_of is None else read_time(self.network, self.as_of)
        )
        return Batch(known | dict(found.parameters))

    def _onsets(self, found: Curves) -> Floats | None:
        """By (draw, time, state): the rate at which the initiator occurs and leads to that state."""
        name = self.tree.initiator.occurs_with
        if name is None or name not in self.network.dynamic:
            return None
        stepwise = any(
            isinstance(getattr(x, "dynamics", None), Steps) for x in self.network.ancestors([name])
        )
        try:
            if not stepwise and found.engine != "sampler":
                return np.stack([self._onset(name, found, row) for row in range(len(found.times))], axis=1)
        except TooLargeError:
            pass
        why = "changes in steps" if stepwise else "needs an exact answer for that"
        self.notes[f"there are no frequencies: the initiator '{name}' {why}"] = None
        return None

    def _onset(self, name: str, found: Curves, row: int) -> Floats:
        """P(not occurred just before) times P(state now, given that), over the short time between."""
        time, node = float(found.times[row]), self.network.nodes[name]
        before, after = (time * (1 - _LAG), time) if time else (0.0, _LAG)
        seen: dict[tuple[str, float], Floats] = {}
        quiet = Findings(name, np.array([before]), np.where(node.mask(Is(name)), -np.inf, 0.0)[None])
        for finding in [*read_evidence(self.network, self.evidence, np.array([time])), quiet]:
            key = finding.node, float(finding.times[0])
            seen[key] = seen.get(key, 1.0) * np.exp(finding.log_likelihood[0])
        nothing = np.zeros_like(found.posteriors[self.node][:, row])
        if not seen[name, before].any():
            return nothing
        evidence, options = {key: x.tolist() for key, x in seen.items()}, replace(self.options, exact=True)
        try:
            joint = curves(self.network, [self.node], after, evidence, as_of=self.as_of, options=options)
        except ImpossibleEvidenceError:
            return nothing
        share = joint.weights[:, 0] * np.exp(joint.log_evidence[0] - found.log_evidence[row])
        share /= np.maximum(found.weights[:, row], 1e-300)
        rates = share[:, None] * joint.posteriors[self.node][:, 0] / (after - before)
        rates[:, self.network.nodes[self.node].index(NONE)] = 0
        return np.asarray(rates)
