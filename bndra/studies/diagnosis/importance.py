"""Importance measures of the events under a top event."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from bndra.errors import InputError, unknown, warn
from bndra.inference.evidence import Evidence, Time
from bndra.inference.options import Keywords, Options
from bndra.network.batch import Batch
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import one_or_many
from bndra.studies.diagnosis.analysis import TOP, Analysis, Diagnosis
from bndra.studies.diagnosis.degenerate import complete
from bndra.studies.diagnosis.effects import Effects, effects
from bndra.studies.diagnosis.target import Term, read_target
from bndra.support import units
from bndra.support.arrays import Bools, Floats
from bndra.support.expressions import Value
from bndra.support.notes import distinct
from bndra.support.progress import progress_bar
from bndra.support.results import Row
from bndra.support.workers import spread

_DOWN = 0.999  # the probability from which an event counts as down
_LISTED = 5
_BATCHES = 16


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ImportanceResult(Diagnosis):
    """A row per event, the most critical first. A measure that is undefined is None in a row.

    `events` has each row's node and state, and `measures` each column as an array, with NaN for None.
    Over several initiators the top is `top_frequency`, and `birnbaum` a frequency, both per the unit `per`.
    """

    events: tuple[tuple[str, str], ...]
    measures: Mapping[str, Floats]
    conditionals: tuple[Floats, Floats] = field(
        compare=False
    )  # Q1 and Q0, which rank events where Q is 0 too
    advises: bool = False  # whether the summary says what to protect and to restore
    top_frequency: float | None = None
    per: str | None = None

    @property
    def protect(self) -> tuple[str, ...]:
        """The events that are not down and whose failure would raise the risk, the highest RAW first."""
        return self._ranked("raw", self.measures["probability"] < _DOWN)

    @property
    def restore_first(self) -> tuple[str, ...]:
        """The events that are down and whose return would lower the risk, the highest RRW first."""
        return self._ranked("rrw", self.measures["probability"] >= _DOWN)

    def _ranked(self, worth: str, eligible: Bools) -> tuple[str, ...]:
        failed, working = self.conditionals
        rows = np.flatnonzero(eligible & (failed > working * (1 + 1e-9)))
        order = rows[np.argsort(_rounded(-failed if worth == "raw" else working)[rows], kind="stable")]
        return tuple(dict.fromkeys(self.events[row][0] for row in order))

    def summary(self) -> Row:
        found = super().summary()
        if self.top_frequency is not None:
            found |= {"top_frequency": self.top_frequency, "frequencies_per": self.per}
        lists = {"protect": self.protect, "restore_first": self.restore_first} if self.advises else {}
        return found | {key: ", ".join(names[:_LISTED]) for key, names in lists.items() if names}

    def rows(self) -> list[Row]:
        columns = {name: values.tolist() for name, values in self.measures.items()}
        return [
            {"event": event, "state": state}
            | {name: None if math.isnan(values[row]) else values[row] for name, values in columns.items()}
            for row, (event, state) in enumerate(self.events)
        ]

    def row(self, event: str, state: str | None = None) -> Row:
        """One event's measures. The state is needed only for a node that has several rows."""
        found = [row for row in self.rows() if row["event"] == event]
        if not found:
            raise unknown("event in this result:", event, dict(self.events))
        chosen = [row for row in found if state in (None, row["state"])]
        if len(chosen) != 1:
            raise InputError(
                f"name a state of '{event}'", f"Choose from: {', '.join(x['state'] for x in found)}."
            )
        return chosen[0]


def importance(
    network: Network,
    node: str | None = None,
    time: Time | None = None,
    evidence: Evidence | None = None,
    *,
    state: str | None = None,
    events: str | Sequence[str] | None = None,
    plan: Any = None,
    as_of: Time | None = None,
    per: str | None = None,
    progress: bool = False,
    **options: Unpack[Keywords],
) -> ImportanceResult:
    """How much each event matters to a node (by default the top event) being failed, or in `state`.

    With Q the top's probability, and Q1 and Q0 the same with the event failed and working, the columns
    are the event's `probability` p, its `posterior` given the top, `birnbaum` Q1 - Q0, `criticality`
    (Q1 - Q0) p / Q, `fussell_vesely` (Q - Q0) / Q, risk achievement worth `raw` Q1 / Q and risk reduction
    worth `rrw` Q / Q0. `events` names the nodes to rank, gates too; by default, the basic events and
    barriers under the top. Over several initiators, Q is the total frequency of the outcome `state`.
    The time defaults to `as_of`, and the other arguments are those of `query`.
    """
    network = network if plan is None else network.with_plan(plan)
    target, chosen = read_target(network, node, state), Options.of(options)
    period = 1.0 if per is None else units.fixed(f"1 {per}", units.PERIOD, network.time_unit)
    several, names = len(target.terms) > 1, one_or_many(events or ())
    alone = replace(chosen, executor=None) if several else chosen
    work = partial(_share, network, time, evidence, as_of, alone, names, target.demands)
    with progress_bar("event trees", len(target.terms), progress and several) as advance:
        shares = spread(work, target.terms, chosen.executor if several else None, advance)
    literals, found = _total(shares)
    described = f"'{target.node}' is {target.state}"
    if not literals:
        raise InputError(f"no event bears on whether {described}", "Name another node.")
    weights, fields = shares[0].weights, shares[0].fields
    top = float(weights[:, 0] @ sum(share.top for share in shares))
    notes = [note for share in shares for note in share.fields["warnings"]]
    if not top:
        notes.append(f"there is no chance that {described}, so ratios to that are undefined")
    if per and not target.demands:
        notes.append(f"the measures are of a probability, so there is no frequency to give per {per}")
    measures, conditionals = _measures(found, weights, top)
    lost = int((found.imprecise.any(axis=0) & (measures["birnbaum"] == 0)).sum())
    if lost and not all(share.precise for share in shares):
        notes.append(
            f"{lost} events move the top by less than 1e-11 of it, and are shown as not moving it; "
            "name them with --event for more digits"
        )
    fields |= {"node": target.node, "state": target.state, "warnings": distinct(notes)}
    fields["engine"] = next((x for y in shares if (x := y.fields["engine"]) != "compiled"), "compiled")
    if target.demands:
        measures["birnbaum"] *= period
        fields["top_probability"] = top / shares[0].demand if top else 0.0
        fields |= {"top_frequency": top * period, "per": per or network.time_unit}
    order = np.lexsort([_rounded(-measures[name]) for name in ("birnbaum", "criticality")])
    warn(fields["warnings"])
    return ImportanceResult(
        events=tuple((literals[row].node, " or ".join(literals[row].states)) for row in order),
        measures={name: values[order] + 0.0 for name, values in measures.items()},
        conditionals=(conditionals[0][order], conditionals[1][order]),
        advises=as_of is not None or shares[0].informed,
        **fields,
    )


def _rounded(values: Floats) -> Floats:
    """So that events that are alike keep the order of the model."""
    return np.array([float(f"{x:.9g}") for x in values])


@dataclass
class _Share:
    """One term of the target. `top` (draw) and `effects` include its frequency."""

    events: list[Is]
    effects: Effects
    top: Floats
    weights: Floats
    demand: float  # the frequency of all initiators
    fields: dict[str, Any]
    precise: bool
    informed: bool  # by evidence or by records


def _share(
    network: Network,
    time: Time | None,
    evidence: Evidence | None,
    as_of: Time | None,
    options: Options,
    names: Sequence[str],
    demands: Sequence[Value],
    term: Term,
) -> _Share:
    study = Analysis(network, term.literal, time, evidence, as_of, options)
    nodes = [study.network.node(name) for name in dict.fromkeys(names or study.events)]
    events = [Is(x.name, *states) for x in nodes for states in ([x.failed] if x.failed else zip(x.states))]
    found = effects(study, events)
    precise = complete(study, events, found, named=bool(names))
    weights, batch = study.base.weights, Batch(study.parameters())
    scale, demand = (
        sum((batch.rate(x, "an initiator") for x in values), np.zeros(len(weights)))
        if values
        else np.ones(len(weights))
        for values in (term.frequencies, demands)
    )
    top = scale * study.base.posteriors[TOP][:, 0, 1]
    fields, informed = study.fields(), bool(study.findings)
    return _Share(
        events, found.scaled(scale), top, weights, float(weights[:, 0] @ demand), fields, precise, informed
    )


def _total(shares: Sequence[_Share]) -> tuple[list[Is], Effects]:
    """The sum of the terms, by event. One that does not depend on an event keeps its value."""
    if len(shares) == 1:
        return shares[0].events, shares[0].effects
    columns = {x: i for i, x in enumerate(dict.fromkeys(x for share in shares for x in share.events))}
    shape = len(shares[0].top), len(columns)
    total, unmoved = Effects(*(np.zeros(shape) for _ in vars(shares[0].effects))), np.zeros(shape)
    for share in shares:
        own = [columns[event] for event in share.events]
        for name, values in vars(share.effects).items():
            getattr(total, name)[:, own] += values
        total.probability[:, own] = share.effects.probability
        unmoved[:, np.setdiff1d(range(len(columns)), own)] += share.top[:, None]
    total.joint += total.probability * unmoved
    total.if_failed += unmoved
    total.if_working += unmoved
    return list(columns), total


def _measures(found: Effects, weights: Floats, top: float) -> tuple[dict[str, Floats], tuple[Floats, Floats]]:
    """The columns, and Q1 and Q0. Over the draws, Q1 = E[p Q1] / E[p] and Q0 = E[(1 - p) Q0] / E[1 - p]."""

    def mean(values: Floats) -> Floats:
        return np.asarray(np.where(weights > 0, weights * values, 0).sum(axis=0))

    p = np.minimum(mean(found.probability), 1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        varies = (len(weights) > 1) & (p > 0) & (p < 1)
        tilt = np.where(varies, found.probability / p, 1)
        raw_covariance, covariance = _covariance(np.where(varies, (tilt - 1), 0), found.if_working, weights)
        lowered = np.where(varies, covariance * p / (1 - p), 0)
        birnbaum = mean(tilt * found.birnbaum) + covariance + lowered
        working = np.maximum(mean(found.if_working) - lowered, 0)
        failed = np.where(varies, np.maximum(working + birnbaum, 0), mean(found.if_failed))
        measures = {
            "probability": p,
            "posterior": np.minimum((mean(found.joint) - p * (raw_covariance - covariance)) / top, 1),
            "birnbaum": birnbaum,
            # An event that is sure to work has no share in the top, whatever its failure would do.
            "criticality": np.where(p == 0, 0, birnbaum * p) / top,
            "fussell_vesely": (mean(found.reduction) + lowered) / top,
            "raw": failed / top,
            "rrw": top / working,
        }
        if found.variance_failed.any() or found.variance_working.any():
            measures["fussell_vesely_std_error"] = np.sqrt(mean(weights * found.variance_working)) / top
            measures["raw_std_error"] = np.sqrt(mean(weights * found.variance_failed)) / top
    return measures, (failed, working)


def _covariance(centred: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Over the draws; and the same, but 0 where batch means cannot tell it from 0.

    For an event with parameters of its own it is just noise, which would swamp a small Birnbaum measure.
    """
    kept = np.where(weights > 0, np.nan_to_num(values), 0)
    terms = np.nan_to_num(weights * centred) * (kept - (weights * kept).sum(axis=0))
    batches = np.array([x.sum(axis=0) for x in np.array_split(terms, _BATCHES)])
    found = batches.sum(axis=0)
    return found, np.where(abs(found) > 4 * np.sqrt(_BATCHES) * batches.std(axis=0, ddof=1), found, 0)
