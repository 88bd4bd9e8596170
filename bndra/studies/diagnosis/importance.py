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
from bndra.models.event_tree import EventTree
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import one_or_many
from bndra.network.variants import Variants
from bndra.studies.diagnosis.analysis import TOP, Analysis, Diagnosis
from bndra.studies.diagnosis.degenerate import complete
from bndra.studies.diagnosis.effects import Effects, effects
from bndra.studies.diagnosis.measures import measures
from bndra.studies.diagnosis.target import Target, Term, read_target
from bndra.support import units
from bndra.support.arrays import Bools, Floats
from bndra.support.notes import distinct
from bndra.support.progress import progress_bar
from bndra.support.results import Row
from bndra.support.workers import spread

_DOWN = 0.999  # the probability from which an event counts as down
_LISTED = 5
_MANY = 10  # event trees, from which progress is shown


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ImportanceResult(Diagnosis):
    """A row per event, the most critical first. A measure that is undefined is None in a row.

    `events` has each row's node and state, and `measures` each column as an array, with NaN for None.
    Where the top is a frequency, so is `birnbaum`.
    `protect` has what is not down, the highest RAW first, and `restore_first` what is, by RRW.
    """

    events: tuple[tuple[str, str], ...]
    measures: Mapping[str, Floats]
    descriptions: Mapping[str, str] = field(default_factory=dict)
    protect: tuple[str, ...] = ()
    restore_first: tuple[str, ...] = ()
    advises: bool = False  # whether the summary says what to protect and to restore

    def summary(self) -> Row:
        lists = {"protect": self.protect, "restore_first": self.restore_first} if self.advises else {}
        return super().summary() | {key: ", ".join(names[:_LISTED]) for key, names in lists.items() if names}

    def rows(self) -> list[Row]:
        columns = {name: values.tolist() for name, values in self.measures.items()}
        return [
            {"event": event, "state": state}
            | ({"description": self.descriptions.get(event)} if self.descriptions else {})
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
    The time defaults to `as_of`, or the end of the log; the other arguments are those of `query`.
    """
    network = network if plan is None else network.with_plan(plan)
    target, chosen = read_target(network, node, state), Options.of(options)
    period = 1.0 if per is None else units.fixed(f"1 {per}", units.PERIOD, network.time_unit)
    several, names = len(target.terms) > 1, one_or_many(events or ())
    alone = replace(chosen, executor=None) if several else chosen
    work = partial(_share, network, time, evidence, as_of, alone, names, target)
    with progress_bar("event trees", len(target.terms), progress and len(target.terms) >= _MANY) as advance:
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
    tree = network.find(EventTree)
    barriers = {tree.node_of(name): x for name, x in tree.barriers.items()} if tree else {}
    columns, failed, working = measures(found, weights, top, np.array([x.node in barriers for x in literals]))
    if several:  # an event may have another probability in each
        columns["criticality"] = columns["fussell_vesely"]
    lost = int((found.imprecise.any(axis=0) & (columns["birnbaum"] == 0)).sum())
    if (
        lost
        and all(x.fields["engine"] == "compiled" for x in shares)
        and not all(share.precise for share in shares)
    ):
        remedy = "" if several or names else "; name them with --event for more digits"
        notes.append(
            f"{lost} events that move the top by under 1e-11 of it are shown as not moving it{remedy}"
        )
    fields |= {"node": target.node, "state": target.state, "warnings": distinct(notes)}
    fields["engine"] = next((x for y in shares if (x := y.fields["engine"]) != "compiled"), "compiled")
    if target.demands:
        columns["birnbaum"] *= period
        fields["top_probability"] = top / shares[0].demand if top else 0.0
        fields |= {"top_frequency": top * period, "per": per or network.time_unit}
    order = np.lexsort([_rounded(-columns[name]) for name in ("birnbaum", "criticality")])
    # A barrier that fails with a fault tree is no item to work on: its events are.
    systems = {name for name, barrier in barriers.items() if barrier.fails_with}
    matters = (failed > working * (1 + 1e-9)) & [bool(names) or x.node not in systems for x in literals]
    down = columns["probability"] >= _DOWN

    def ranked(keys: Floats, chosen: Bools) -> tuple[str, ...]:
        rows = np.argsort(_rounded(keys), kind="stable")
        return tuple(dict.fromkeys(literals[row].node for row in rows[(matters & chosen)[rows]]))

    warn(fields["warnings"])
    return ImportanceResult(
        events=tuple((literals[row].node, " or ".join(literals[row].states)) for row in order),
        measures={name: values[order] + 0.0 for name, values in columns.items()},
        protect=ranked(-failed, ~down),
        restore_first=ranked(working, down),
        descriptions={x.node: text for x in literals if (text := network.descriptions.get(x.node))},
        advises=as_of is not None or network.log is not None or shares[0].informed,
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
    target: Target,
    term: Term,
) -> _Share:
    study = Analysis(network, term.literal, time, evidence, as_of, options)
    precisely = bool(names) and len(target.terms) == 1
    variants = (network.find(Variants) or Variants({})).events if len(target.terms) > 1 else {}
    if variants and names:  # an event's name stands for the variant of it that this term has
        named = [variants.get(name, name) for name in names]
        names = [x for x in named if x not in variants.values()] + [
            x for x in study.events if variants.get(x) in named
        ]
    else:
        names = names or study.events
    nodes = [study.network.node(name) for name in dict.fromkeys(names)]
    events = [Is(x.name, *states) for x in nodes for states in ([x.failed] if x.failed else zip(x.states))]
    found = effects(study, events)
    precise = complete(study, events, found, named=precisely)
    events = [Is(variants.get(x.node, x.node), *x.states) for x in events]
    weights, demand = study.base.weights, study.frequency(target.demands)
    scale = study.frequency(term.frequencies) if term.frequencies else np.ones(len(weights))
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
        unmoved[:, np.setdiff1d(np.arange(len(columns)), own).astype(int)] += share.top[:, None]
    total.joint += total.probability * unmoved
    total.if_failed += unmoved
    total.if_working += unmoved
    return list(columns), total
