"""What the diagnostic studies share: one top event, at one time, under some evidence."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bndra.converters.dft.lowering import Lowered
from bndra.converters.maintenance.actions import own_state
from bndra.errors import InputError
from bndra.inference import uncertainty
from bndra.inference.curves import Curves, curves
from bndra.inference.evidence import (
    Evidence,
    Time,
    read_evidence,
    read_records,
    read_time,
    read_times,
    snapped,
)
from bndra.inference.options import Options
from bndra.inference.question import Findings, Question
from bndra.inference.static.problem import Choice, Problem, Signal
from bndra.inference.temporal.reduction import Slices
from bndra.models.event_tree import EventTree
from bndra.network.batch import Batch
from bndra.network.initiators import RiskModel
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Gate
from bndra.network.scope import Scope
from bndra.support.arrays import Floats
from bndra.support.clock import with_dates
from bndra.support.expressions import Value
from bndra.support.notes import distinct
from bndra.support.results import Result, Row
from bndra.templates.monitoring.records import Components

TOP = "(the top event)"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Diagnosis(Result):
    """About `node` being in `state` at `time`, which has `top_probability` given the evidence.

    Over several initiators the top is an outcome, whose total is `top_frequency` per the unit `per`.
    """

    node: str
    state: str
    time: float | None
    time_unit: str
    top_probability: float
    top_frequency: float | None = None
    per: str | None = None

    def summary(self) -> Row:
        (when,) = [{}] if self.time is None else with_dates([{"time": self.time}], self.clock)
        found = {"node": self.node, "state": self.state, **when, "top_probability": self.top_probability}
        return found | (
            {"top_frequency": self.top_frequency, "frequencies_per": self.per} if self.per else {}
        )


class Analysis:
    """`network` has one more gate, `TOP`, which is failed when `top` holds."""

    def __init__(
        self,
        network: Network,
        top: Is,
        time: Time | None,
        evidence: Evidence | None,
        as_of: Time | None,
        options: Options,
    ) -> None:
        self.top, self.options = top, options
        self.cutoff = None if as_of is None else read_time(network, as_of)
        network = network.as_known(self.cutoff)
        self.network = network.with_nodes([Gate(TOP, top, hidden=True)], replace=TOP in network.nodes)
        self.times, self.evidence, self.as_of = read_times(network, time), dict(evidence or {}), as_of
        if len(self.times) > 1:
            raise InputError("this study is for one time", "Give just one.")
        if top.node in network.dynamic and not len(self.times):
            today = network.log.now if as_of is None and network.log else self.cutoff
            if today is None:
                raise InputError(f"'{top.node}' changes with time", "Give a time: -t TIME, or time=....")
            self.times = np.array([today])
        self.notes: dict[str, None] = {}
        self.engine = "compiled"  # or another, if any answer came from that
        self.also: Sequence[str] = ()  # further targets of `base`

    def note(self, *warnings: str) -> None:
        self.notes.update(dict.fromkeys(warnings))

    def solved(self, network: Network, names: Sequence[str], evidence: Evidence) -> Curves:
        found = curves(network, names, self.times, evidence, as_of=self.as_of, options=self.options)
        self.note(*found.warnings)
        return found

    def given(self, top: str, names: Sequence[str]) -> Curves:
        """Posteriors given the evidence and a state of `TOP`."""
        evidence = {**self.evidence, TOP: top}
        found = curves(self.network, names, self.times, evidence, as_of=self.as_of, options=self.options)
        if found.engine != "compiled":  # otherwise it could only repeat the warnings of `base`
            self.engine = found.engine
            self.note(*(x for x in found.warnings if "effective parameter draws" not in x))
        return found

    @cached_property
    def base(self) -> Curves:
        return self.solved(self.network, [TOP, *self.also], self.evidence)

    @property
    def probability(self) -> float:
        return min(float(self.base.mean(TOP)[0, 1]), 1.0)

    @property
    def now(self) -> float:
        return float(self.times[0]) if len(self.times) else math.inf

    @cached_property
    def findings(self) -> list[Findings]:
        """The evidence, and the records that count at the time."""
        records = read_records(self.network, self.cutoff, self.times)
        findings = read_evidence(self.network, self.evidence, self.times) + records
        known = [series.known_at(self.now) for series in snapped(findings, self.times)]
        return [series for series in known if len(series.times)]

    def parameters(self) -> dict[str, Any]:
        """Their values at the time, with the draws of `base`."""
        (epoch,) = uncertainty.epochs(self.network, [self.now], self.cutoff, {})
        return {**epoch.parameters, **self.base.parameters}

    def frequency(self, values: Iterable[Value]) -> Floats:
        """The sum of some frequencies, in each draw."""
        batch = Batch(self.parameters())
        return sum((batch.rate(x, "an initiator") for x in values), np.zeros(len(self.base.weights)))

    @property
    def described(self) -> str:
        return f"'{self.top.node}' is {' or '.join(self.top.states)}"

    def fields(self) -> dict[str, Any]:
        """The attributes of a `Diagnosis`."""
        return {
            "node": self.top.node,
            "state": " or ".join(self.top.states),
            "time": self.now if len(self.times) else None,
            "time_unit": self.network.time_unit,
            "top_probability": self.probability,
            "engine": self.engine if self.base.engine == "compiled" else self.base.engine,
            "seed": self.base.seed,
            "clock": self.network.clock,
            "warnings": distinct(self.notes),
        }

    @cached_property
    def barriers(self) -> list[str]:
        trees = [model for model in self.network.models if isinstance(model, EventTree)]
        return [tree.node_of(name) for tree in trees for name in tree.barriers]

    @cached_property
    def events(self) -> list[str]:
        """The basic events, barriers and other chance nodes that the top depends on."""
        network = self.network
        trees = [model.tree for model in network.models if isinstance(model, Lowered)]
        gates = {name for tree in trees for name in tree.gates}
        basic = {*self.barriers, *(name for tree in trees for name in tree.events)}
        initiators = (network.find(RiskModel) or RiskModel(())).initiators
        basic |= (network.find(Components) or Components({})).by_name.keys()
        basic |= {name for name in network.nodes if own_state(name) in network.nodes}
        chosen = {x.chosen.node for x in initiators if x.chosen is not None}
        below = {node.name for node in network.ancestors([TOP])}

        def counts(name: str) -> bool:
            node = network.nodes[name]
            if (
                node.hidden
                or name in gates
                or name in chosen
                or (isinstance(node, Gate) and name not in basic)
            ):
                return False
            # An event of a block is not below the top: both read the block.
            blocks = [x for x in node.parents if network.nodes[x].hidden and name in network.nodes[x].states]
            return name in below or not below.isdisjoint(blocks)

        found = [name for name in network.nodes if (name in below or name in basic) and counts(name)]
        return [name for name in found if name != self.top.node] or found


class StaticForm:
    """An analysis as one static problem, with the draws of `Analysis.base` on its batch axis.

    `observed` names the node of each finding; those on other nodes than `only` are left out, if it is given.
    """

    def __init__(self, study: Analysis, names: Iterable[str], only: Iterable[str] | None = None) -> None:
        network, base = study.network, study.base
        self.now = now = study.now if len(study.times) else 0.0
        kept = None if only is None else set(only)
        self.left_out = [x.node for x in study.findings if kept is not None and x.node not in kept]
        findings = [x for x in study.findings if x.node not in self.left_out]
        moments = np.concatenate([[now], *(series.times for series in findings)])
        span = float(moments[moments > 0].min(initial=moments.max())), float(moments.max())
        batch = Batch(study.parameters(), len(base.weights), span, refinement=int(base.age_error is not None))
        wanted = [(name, now) for name in (TOP, *names)]
        wanted += [(series.node, time) for series in findings for time in series.times.tolist()]
        self._slices = Slices(
            Scope(network, [name for name, _ in wanted], batch), Question((), np.array([now]))
        )
        with np.errstate(divide="ignore", over="ignore"):
            self._slices.build(wanted)
        self.problem, self.weights = self._slices.problem, base.weights[:, 0]
        for series in findings:
            for time, row in zip(series.times.tolist(), series.log_likelihood, strict=True):
                likelihood = np.exp(row - row.max())[None]
                self.problem.findings.append((self._slices.choice(series.node, time), likelihood))
        self.top = self.signal(Is(TOP))

    def signal(self, literal: Is) -> Signal:
        return self._slices.signal(literal, self.now)

    def choice(self, name: str) -> Choice:
        return self._slices.choice(name, self.now)

    def averaged(self, notes: dict[str, None]) -> Problem:
        """The problem with each table at its mean over the draws."""
        if len(self.weights) == 1:
            return self.problem
        notes["parameters are uncertain, so each event is taken at its mean probability"] = None

        def mean(table: Floats) -> Floats:
            return table if len(table) == 1 else np.tensordot(self.weights, table, 1)[None]

        variables = [replace(x, table=mean(x.table)) for x in self.problem.variables]
        return replace(self.problem, batch=1, variables=variables)
