"""What follows from one network: its risks over time, its failures, and what they cost."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bndra.converters.maintenance.actions import maintained
from bndra.converters.maintenance.plans import Regime
from bndra.distributions import Distribution
from bndra.errors import InputError, TooLargeError
from bndra.inference.curves import curves
from bndra.inference.evidence import Evidence, Time, read_evidence, read_records, read_time
from bndra.inference.options import Options
from bndra.inference.query import after_initiator
from bndra.inference.question import Arrival
from bndra.inference.uncertainty import epochs
from bndra.models.event_tree import INITIATOR, NONE, EventTree
from bndra.network.batch import Batch
from bndra.network.chain import occasions
from bndra.network.initiators import RiskModel
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Process, Table
from bndra.studies.maintenance.discounting import Discounted, discounted
from bndra.studies.maintenance.inputs import Price
from bndra.studies.measures.evaluator import Evaluator
from bndra.studies.measures.first_passage import first_passage
from bndra.studies.measures.integration import Profile, integrate
from bndra.support import graphs
from bndra.support.arrays import Floats
from bndra.support.expressions import Value, names_in
from bndra.support.units import Definition


class Figure(NamedTuple):
    """A mean over the uncertain parameters, and their 5 % and 95 % points if there are any."""

    mean: float
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True, eq=False)
class Risk:
    """One node under one plan. `curve` and `band` go with the times of the appraisal.

    `failures` is None where they cannot be counted, and `limit_passed_at` where the limit holds throughout.
    """

    curve: Floats
    band: tuple[Floats, Floats] | None
    mean: Figure
    peak: Figure
    failures: Figure | None
    std_error: float | None
    limit_passed_at: float | None


@dataclass(frozen=True, eq=False)
class Consequences:
    times: Floats
    risks: Mapping[str, Risk]
    costs: Mapping[str, float]
    total: Figure
    engine: str
    warnings: tuple[str, ...]
    seed: int | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Criteria:
    """What is asked of every plan. `levels` are the probabilities of `lower` and `upper`."""

    risks: Mapping[str, Is]
    start: float
    horizon: float
    evidence: Evidence | None
    as_of: Time | None
    options: Options
    limit: float | None = None
    count: bool = True
    plotted: bool = True
    levels: tuple[float, float] = (0.05, 0.95)
    discount_rate: float = 0.0

    def discount(self, times: Floats) -> Floats:
        """What a unit that is paid at each of some times is worth at the start."""
        return np.exp(-self.discount_rate * (times - self.start))

    def parameters(self, network: Network) -> Mapping[str, Definition]:
        """As they are known at the horizon."""
        as_of = None if self.as_of is None else read_time(network, self.as_of)
        return epochs(network, [self.horizon], as_of, {})[0].parameters

    def evidence_times(self, network: Network) -> set[float]:
        findings = read_evidence(network, self.evidence, np.zeros(0))
        findings += [] if self.as_of is None else read_records(network, read_time(network, self.as_of))
        return {time for series in findings for time in series.times.tolist()}

    def answer(self, network: Network, prices: Sequence[Price]) -> Consequences:
        notes: list[str] = []
        running = [x.literal for x in prices if x.literal is not None and x.part != "renewals"]
        network, twins = discounted(network, running, self.discount_rate)
        prices = [
            replace(x, literal=twins[x.literal]) if x.literal is not None and x.part != "renewals" else x
            for x in prices
        ]
        demanded = _demanded(network)
        if network.find(EventTree) and not _initiated(network):
            if any(price.part == "outcomes" for price in prices):
                notes.append("losses are left out of the cost: the initiator has no frequency or occurs_with")
            prices = [price for price in prices if price.part != "outcomes"]
        if demanded:
            notes += self._on_demands(network)
        paid = [(x.part, x.literal) for x in prices if x.literal is not None]
        needed = [x for part, x in paid if part in ("repairs", "outcomes") and x.node not in demanded]
        wanted = [x for x in self.risks.values() if self.count and x.node not in demanded]
        measures = list(dict.fromkeys([*self.risks.values(), *needed, *(x for _, x in paid)]))
        profile, counted = self._profile(network, measures, needed, wanted, notes)
        ledger = _Ledger(self, network, profile, measures, counted)
        risks = {label: ledger.risk(literal) for label, literal in self.risks.items()}
        costs: dict[str, float] = {}
        total = np.zeros(1 + len(profile.weights))
        for price in prices:
            cost = ledger.cost(price)
            costs[price.part], total = costs.get(price.part, 0.0) + float(cost[0]), total + cost
        return Consequences(
            profile.round_times if self.plotted else np.zeros(0),
            risks,
            costs,
            ledger.figure(total),
            profile.engine,
            (*profile.warnings, *notes),
            profile.seed,
        )

    def _on_demands(self, network: Network) -> Iterator[str]:
        """Where the initiators make these figures differ from those of a risk study."""
        seen = [x.node for x in read_evidence(network, self.evidence, np.zeros(0))]
        seen += [x.node for x in network.observations]
        if after_initiator(network, seen) or INITIATOR in (network.find(Regime) or Regime()).forced:
            yield (
                "what is seen or forced changes the mix of initiators, but not the rate of demands; "
                "give evidence on a barrier's fault tree instead"
            )
        parameters = self.parameters(network)
        used = graphs.reach(names_in(_demand_rate(network) or 0.0), lambda name: names_in(parameters[name]))
        if network.hooks and self.as_of is None:
            first = epochs(network, [self.start], None, {})[0].parameters
            if any(first[name] != parameters[name] for name in used):
                yield "demands are counted throughout at their frequency as it is known at the horizon"
        uncertain = any(isinstance(parameters[name], Distribution) for name in used)
        if uncertain and after_initiator(network, (x.node for x in self.risks.values())):
            yield (
                "the chance of an outcome is the plain mean over the initiators' uncertain frequencies; "
                "the expected failures and the costs weigh each by its demands"
            )

    def _profile(
        self, network: Network, measures: list[Is], needed: list[Is], wanted: list[Is], notes: list[str]
    ) -> tuple[Profile, list[Is]]:
        """With the frequencies of `needed`, and those of `wanted` that can be counted."""

        def run(counted: list[Is], options: Options) -> Profile:
            return integrate(
                network,
                measures,
                self.horizon,
                self.evidence,
                start=self.start,
                as_of=self.as_of,
                frequencies=[_occurrence(network, x) for x in counted],
                smooth=self.plotted,
                band=len(set(self.risks.values())) if self.plotted else 0,
                options=options,
            )

        def skip(literal: Is, why: str) -> None:
            if literal in needed:
                raise InputError(f"the cost needs the failures of '{literal.node}' counted, but {why}")
            notes.append(f"the failures of '{literal.node}' are not counted: {why}")

        counted = []
        for literal in dict.fromkeys([*needed, *wanted]):
            if why := self._uncountable(network, literal, literal in needed):
                skip(literal, why)
            else:
                counted.append(literal)
        if needed and self._recorded(network):
            notes.append("until the last record, failures are costed as they were foreseen at each time")
        if counted:
            try:
                return run(counted, self.options), counted
            except TooLargeError:
                for literal in counted:
                    skip(literal, "the model is too large")
        return run([], self.options), []

    def _uncountable(self, network: Network, literal: Is, needed: bool) -> str:
        for node in network.ancestors([literal.node]):
            if isinstance(node, Table) and node.name in network.dynamic:
                return f"the table '{node.name}' is drawn anew at every instant"
        if needed:
            return ""
        if self._recorded(network):
            return "records after the start overturn what was expected; start at the last of them"
        return ""

    def _recorded(self, network: Network) -> bool:
        """Whether what is known changes within the study, through readings or inspections."""
        times = (records.times for records in network.observations if self.as_of is None)
        return any(((x > self.start) & (x < self.horizon)).any() for x in times)


def _initiated(network: Network) -> bool:
    tree = network.find(EventTree)
    return bool(tree and (_demand_rate(network) is not None or tree.initiator.occurs_with))


def _demand_rate(network: Network) -> Value | None:
    """The stated frequencies of the event trees' initiators, summed."""
    model = network.find(RiskModel) if network.find(EventTree) else None
    return model.demand_rate if model else None


def _occurrence(network: Network, literal: Is) -> Is:
    """An outcome occurs with its initiator, not when a barrier fails or is repaired afterwards."""
    tree, plain = network.find(EventTree), _originals(network).get(literal, literal)
    if tree and tree.initiator.occurs_with and plain.node in ("outcome", "sequence", *tree.groups):
        return literal if NONE in plain.states else Arrival(literal, Is(tree.initiator.occurs_with))
    return literal


def _demanded(network: Network) -> set[str]:
    """The nodes that give the result of a demand, as against a state that the plant is in."""
    tree = network.find(EventTree)
    if tree is None or (tree.initiator.occurs_with and tree.initiator.frequency is None):
        return set()
    nodes = network.nodes.values() if tree.initiators else ()
    by_cause = [x.name for x in nodes if INITIATOR in (x.name, *x.parents)]
    found = {"outcome", "sequence", *by_cause, *tree.groups, *map(tree.node_of, tree.barriers)}
    return found | {twin.node for twin, plain in _originals(network).items() if plain.node in found}


def _originals(network: Network) -> Mapping[Is, Is]:
    return (network.find(Discounted) or Discounted({})).originals


class _Ledger:
    """Figures from a profile. An amount is an array: the mean, and then the value in each draw."""

    def __init__(
        self, criteria: Criteria, network: Network, profile: Profile, measures: list[Is], counted: list[Is]
    ) -> None:
        self.criteria, self.network, self.profile = criteria, network, profile
        self.measures, self.counted = measures, counted
        self.integrals = np.vstack([profile.integral, profile.integrals])

    def figure(self, amount: Floats) -> Figure:
        if not self.profile.uncertain:
            return Figure(float(amount[0]))
        return Figure(float(amount[0]), *map(float, self.profile.interval(amount[1:], self.criteria.levels)))

    @cached_property
    def _batch(self) -> Batch:
        """The profile's draws, with every parameter as it is known at the horizon."""
        values: dict[str, Any] = {**self.criteria.parameters(self.network), **self.profile.parameters}
        return Batch(values, len(self.profile.weights))

    @cached_property
    def _initial(self) -> Floats:
        """The chance that each counted literal holds at time 0, before any action then."""
        values, _, reading = self._reader(self.counted).draws(np.zeros(1), self.criteria.options)
        return np.vstack([reading.mean, values[..., 0].T])

    def _reader(self, measures: Sequence[Is]) -> Evaluator:
        criteria = self.criteria
        return Evaluator(
            self.network,
            measures,
            (),
            criteria.evidence,
            criteria.as_of,
            criteria.start,
            criteria.horizon,
        )

    def times(self, amount: Floats, factor: Value) -> Floats:
        value = self._batch.value(factor)
        if len(value) == 1:
            return amount * value
        return np.append(self.profile.weights @ (amount[1:] * value), amount[1:] * value)

    def held(self, literal: Is) -> Floats:
        return self.integrals[:, self.measures.index(literal)]

    def count(self, literal: Is) -> Floats | None:
        """How often a literal comes true. What has failed at time 0 counts once."""
        if literal.node in _demanded(self.network):
            rate = _demand_rate(self.network)
            return None if rate is None else self.times(self.held(literal), rate)
        if literal not in self.counted:
            return None
        count = self.integrals[:, len(self.measures) + self.counted.index(literal)]
        return count if self.criteria.start else count + self._initial[:, self.counted.index(literal)]

    def renewals(self, name: str) -> Floats:
        """How often inspections call for a renewal, false alarms included."""
        criteria, regime = self.criteria, self.network.find(Regime) or Regime()
        tasks = [task for task in regime.work if name in task.components and name not in regime.forced]
        count = np.zeros(1 + len(self.profile.weights))
        if not any(task.action.inspect for task in tasks):
            return count
        process = regime.replaced[name]
        assert isinstance(process, Process)
        # Under downtime the node is a gate, and a hidden process holds the state that is inspected.
        own = [node for node in maintained(process, tasks) if isinstance(node, Process)][-1]
        jumps = own.jumps[-len(tasks) :]
        done = occasions([jump.schedule for jump in jumps], criteria.start, np.array([criteria.horizon]))
        times = [*(time for time, _ in done), criteria.horizon]
        found = curves(
            self.network, [own.name], times, criteria.evidence, as_of=criteria.as_of, options=criteria.options
        )
        states, batch = found.posteriors[own.name].copy(), self._batch
        findings = batch.array(np.eye(len(own.states)) if process.inspection is None else process.inspection)
        for index, (task, jump) in enumerate(zip(tasks, jumps, strict=True)):
            rows = np.searchsorted(found.times, [time for time, which in done if which == index])
            if task.action.renew_from is not None:
                due = findings[:, None, :, own.index(task.action.renew_from) :].sum(axis=3)
                called = (states[:, rows] * due).sum(axis=2) * batch.value(task.detection)[:, None]
                called *= criteria.discount(found.times[rows])
                count += np.append((found.weights[:, rows] * called).sum(), called.sum(axis=1))
            # The next action at the same instant finds what this one left.
            states[:, rows] = states[:, rows] @ batch.array(jump.matrix)
        return count

    def cost(self, price: Price) -> Floats:
        start, rate = self.criteria.start, self.criteria.discount_rate
        if price.literal is None:
            span = self.criteria.horizon - start
            annuity = -math.expm1(-rate * span) / rate if rate else span
            return self.times(np.full(len(self.integrals), annuity), price.amount)
        if price.part == "renewals":
            return self.times(self.renewals(price.literal.node), price.amount)
        amount = self.held(price.literal) if price.part == "downtime" else self.count(price.literal)
        if amount is None:
            raise InputError(f"'{price.literal.node}' has a cost, but the initiator has no frequency")
        return self.times(amount * math.exp(rate * start), price.amount)

    def risk(self, literal: Is) -> Risk:
        criteria, profile, column = self.criteria, self.profile, self.measures.index(literal)
        span, count = criteria.horizon - criteria.start, self.count(literal)
        passed = None
        if criteria.limit is not None:
            evaluator = self._reader([literal])
            passed = first_passage(
                evaluator, profile.times, profile.curve[:, column], criteria.limit, criteria.options
            )
        return Risk(
            profile.curve[:, column] if criteria.plotted else np.zeros(0),
            profile.band and (profile.band[0][:, column], profile.band[1][:, column]),
            self.figure(np.minimum(self.held(literal) / span, 1)),
            self.figure(np.minimum(np.append(profile.peak[column], profile.peaks[:, column]), 1)),
            None if count is None else self.figure(count),
            None if profile.std_error is None else float(profile.std_error[column] / span),
            passed,
        )
