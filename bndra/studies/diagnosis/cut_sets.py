"""The likeliest minimal cut sets of a static fault tree."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Unpack

from bndra.converters.event_tree.lowering import in_logic
from bndra.errors import InputError, some, warn
from bndra.inference import static
from bndra.inference.evidence import Evidence, Time
from bndra.inference.options import Keywords, Options
from bndra.inference.static.circuit import cone, mapped, members
from bndra.inference.static.problem import FALSE, TRUE, Member, Problem, Signal
from bndra.models.fault_tree import FaultTree
from bndra.network import logic
from bndra.network.initiators import InitiatingEvent, RiskModel
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate
from bndra.studies.diagnosis.analysis import Analysis, Diagnosis, StaticForm
from bndra.studies.diagnosis.target import Target, read_target
from bndra.support import limits, units
from bndra.support.expressions import Value
from bndra.support.notes import distinct
from bndra.support.results import Row
from bndra.templates.monitoring.records import Components

_MOST = 10_000
_Key = tuple[str, tuple[str, ...]]  # an initiator, and some events


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CutSetsResult(Diagnosis):
    """The likeliest first. `complete` says that no other can occur.

    A row's `share` is its probability over the top's. Cut sets overlap, so shares add up to 1 or more.
    Over several initiators each set has one of `initiators`, and is ranked by its `frequencies`.
    """

    sets: tuple[tuple[str, ...], ...]
    probabilities: tuple[float, ...]
    complete: bool
    initiators: tuple[str, ...] = ()
    frequencies: tuple[float, ...] = ()

    def rows(self) -> list[Row]:
        whole, rows = self.top_frequency if self.per else self.top_probability, list[Row]()
        for index, (events, probability) in enumerate(zip(self.sets, self.probabilities, strict=True)):
            part = self.frequencies[index] if self.per else probability
            rows.append(
                {"rank": index + 1}
                | ({"initiator": self.initiators[index]} if self.per else {})
                | {
                    "events": ", ".join(events) or "(none needed)",
                    "order": len(events),
                    "probability": probability,
                }
                | ({"frequency": part} if self.per else {})
                | {"share": part / whole if whole else None}
            )
        return rows

    def summary(self) -> Row:
        return super().summary() | {"complete": self.complete}


def cut_sets(
    network: Network,
    node: str | None = None,
    time: Time | None = None,
    evidence: Evidence | None = None,
    *,
    count: int = 10,
    state: str | None = None,
    plan: Any = None,
    as_of: Time | None = None,
    per: str | None = None,
    **options: Unpack[Keywords],
) -> CutSetsResult:
    """The `count` likeliest minimal sets of events that, with all the others working, cause the top event.

    House events, and events seen failed, are taken as they are and left out of the sets. The other
    arguments are those of `importance`.
    """
    if not isinstance(count, int) or count < 1:
        raise InputError(f"the number of cut sets must be a whole number above 0, not {count!r}")
    limits.check(count, _MOST, "cut sets")
    network = in_logic(network if plan is None else network.with_plan(plan))
    target, exact = read_target(network, node, state), replace(Options.of(options), exact=True)
    period = 1.0 if per is None else units.fixed(f"1 {per}", units.PERIOD, network.time_unit)
    weights, chances, loose = defaultdict[_Key, float](float), dict[_Key, float](), set[_Key]()
    top, notes, study = 0.0, list[str](), None
    for initiator, own, literal, seen in _cases(network, target, dict(evidence or {})):
        study = Analysis(own, literal, time, seen, as_of, exact)
        found, probability = _likeliest(study, count + 1)
        rate = 1.0 if initiator is None else _mean_frequency(study, [initiator.frequency or 0.0]) * period
        top += rate * probability
        notes += study.notes
        for events, chance, sure in found if rate else ():
            key = initiator.name if initiator else "", events
            weights[key] += rate * chance
            chances[key] = chances.get(key, 0.0) + chance
            loose |= set() if sure else {key}
    assert study is not None
    ranked = sorted(weights, key=lambda key: -float(f"{weights[key]:.9g}"))[:count]
    if ranks := [rank for rank, key in enumerate(ranked, 1) if key in loose]:
        notes.append(
            f"the logic is not coherent: {len(ranks)} of these cut sets, from rank {ranks[0]}, also need "
            "some other events to work, which their probabilities leave out"
        )
    if not ranked:
        notes.append(f"there is no chance that '{target.node}' is {target.state}, so there are no cut sets")
    if per and not target.demands:
        notes.append(f"the cut sets are of a probability, so there is no frequency to give per {per}")
    fields = study.fields()
    fields |= {"node": target.node, "state": target.state, "top_probability": top}
    if target.demands:
        fields["top_probability"] = top and top / (_mean_frequency(study, target.demands) * period)
        fields |= {"top_frequency": top, "per": per or network.time_unit}
        fields |= {
            "initiators": tuple(x for x, _ in ranked),
            "frequencies": tuple(weights[x] for x in ranked),
        }
    fields["warnings"] = distinct(notes)
    warn(fields["warnings"])
    return CutSetsResult(
        sets=tuple(events for _, events in ranked),
        probabilities=tuple(chances[key] for key in ranked),
        complete=len(weights) <= count,
        **fields,
    )


def _cases(
    network: Network, target: Target, evidence: dict[Any, Any]
) -> Iterator[tuple[InitiatingEvent | None, Network, Is, dict[Any, Any]]]:
    """The top events whose cut sets make up the target's: one, or some for each initiator."""
    if not target.demands:
        yield None, network, target.terms[0].literal, evidence
        return
    for initiator in (network.find(RiskModel) or RiskModel(())).initiators:
        if initiator.chosen is None:
            yield from ((initiator, network, x, evidence) for x in initiator.leading_to(target.state))
            continue
        node = network.nodes[initiator.chosen.node]
        if not isinstance(seen := evidence.get(node.name, initiator.name), str):
            raise InputError(f"cut sets take no likelihoods on '{node.name}'", "Give one of its states.")
        if node.index(seen) == node.index(initiator.name):
            held = Gate(node.name, {x: logic.FALSE for x in node.states if x != initiator.name}, node.states)
            others = {key: x for key, x in evidence.items() if key != node.name}
            yield initiator, network.with_nodes([held], replace=True), target.terms[0].literal, others


def _mean_frequency(study: Analysis, values: Iterable[Value]) -> float:
    return float(study.base.weights[:, 0] @ study.frequency(values))


def _likeliest(study: Analysis, count: int) -> tuple[list[tuple[tuple[str, ...], float, bool]], float]:
    """Each set, its probability and whether it suffices; and the top's probability on the same evidence."""
    # Evidence on a barrier's logic would tie the events together, as that on a gate does.
    logical = {name for name in study.barriers if isinstance(study.network.nodes[name], Gate)}
    hidden = [x.process for x in (study.network.find(Components) or Components({})).by_name.values()]
    form = StaticForm(study, study.events, only={*study.events, *hidden} - logical)
    problem, names = form.averaged(study.notes), _events(study, form)
    if form.left_out:
        study.note(f"only evidence on basic events changes the cut sets, not that on {form.left_out[0]}")
    posteriors = static.solve(problem, [(~x, x) for x in names]).posteriors
    chances = {signal: posterior[0].tolist() for signal, posterior in zip(names, posteriors, strict=True)}
    trees = [model for model in study.network.models if isinstance(model, FaultTree)]
    settled = {name for tree in trees for name, event in tree.events.items() if event.house is not None}
    settled |= {key[0] if isinstance(key, tuple) else key for key in study.evidence}
    known = {x: FALSE for x, (_, failed) in chances.items() if not failed}
    known |= {x: TRUE for x, (working, _) in chances.items() if not working and names[x] in settled}
    top = _with_known(problem, form.top, known)
    open_ = {signal: failed for signal, (_, failed) in chances.items() if signal not in known}
    found = [
        (tuple(sorted(names[x] for x in events)), math.prod((open_[x] for x in events), start=1.0), sure)
        for events, sure in static.likeliest_cut_sets(problem, top, open_, count)
    ]
    if form.left_out:
        return found, float(static.solve(problem, [(~top, top)]).posteriors[0][0, 1])
    return found, study.probability


def _events(study: Analysis, form: StaticForm) -> dict[Signal, str]:
    """The failures that the top reads. They must be independent, and all that there is to it."""
    problem, network = form.problem, study.network
    failing = [name for name in study.events if network.nodes[name].failed]
    named = {form.signal(Is(name)): name for name in reversed(failing)}
    found = {}
    for variable, sets in members(problem, cone(problem, [form.top], parents=False)).items():
        node = network.nodes[problem.variables[variable].name]
        if node.hidden and node.failed and not isinstance(node, Block):
            named.setdefault(form.signal(Is(node.name)), node.name)
        index = min(sets)
        failure = index if index in named else ~index
        driven = node.parents or getattr(node, "driven", False)
        tied = len(node.states) > 1 if isinstance(node, Block) else driven
        if tied or len(sets) > 1 or failure not in named:
            blocks = [x for x in (node, *map(network.node, node.parents)) if isinstance(x, Block)]
            held = [x for x in study.events if any(x in block.states for block in blocks)]
            why = f"the dependence among {some(held)}" if held else f"'{node.name}'"
            raise InputError(
                f"cut sets need a static tree of independent two-state events, which {why} rules out",
                "Ask for the most probable explanation instead.",
            )
        found[failure] = named[failure]
    return found


def _with_known(problem: Problem, top: Signal, known: dict[Signal, Signal]) -> Signal:
    """The top with some events fixed."""
    signals = {0: TRUE}
    for index in cone(problem, [top], parents=False):
        node = problem.nodes[index]
        if isinstance(node, Member):
            signals[index] = known[index] if index in known else ~known.get(~index, ~index)
        else:
            signals[index] = problem.gate(node, mapped(node.inputs, signals))
    return mapped([top], signals)[0]
