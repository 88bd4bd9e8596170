"""The likeliest minimal cut sets of a static fault tree."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Unpack

from bndra.converters.event_tree.lowering import in_logic
from bndra.errors import InputError, warn
from bndra.inference import static
from bndra.inference.evidence import Evidence, Time
from bndra.inference.options import Keywords
from bndra.inference.static.circuit import cone, mapped, members
from bndra.inference.static.problem import FALSE, TRUE, Member, Problem, Signal
from bndra.models.fault_tree import FaultTree
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate
from bndra.studies.diagnosis.analysis import Analysis, Diagnosis, StaticForm, exact_analysis
from bndra.support import limits
from bndra.support.results import Row

_MOST = 10_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CutSetsResult(Diagnosis):
    """The likeliest first. `complete` says that no other can occur.

    A row's `share` is its probability over the top's. Cut sets overlap, so shares add up to 1 or more.
    """

    sets: tuple[tuple[str, ...], ...]
    probabilities: tuple[float, ...]
    complete: bool

    def rows(self) -> list[Row]:
        return [
            {
                "rank": rank,
                "events": ", ".join(events) or "(none needed)",
                "order": len(events),
                "probability": probability,
                "share": probability / self.top_probability if self.top_probability else None,
            }
            for rank, (events, probability) in enumerate(zip(self.sets, self.probabilities, strict=True), 1)
        ]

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
    **options: Unpack[Keywords],
) -> CutSetsResult:
    """The `count` likeliest minimal sets of events that, with all the others working, cause the top event.

    House events, and events seen failed, are taken as they are and left out of the sets. The other
    arguments are those of `importance`.
    """
    if not isinstance(count, int) or count < 1:
        raise InputError(f"the number of cut sets must be a whole number above 0, not {count!r}")
    limits.check(count, _MOST, "cut sets")
    study = exact_analysis(in_logic(network), node, state, time, evidence, plan, as_of, options)
    # Evidence on a barrier's logic would tie the events together, as that on a gate does.
    logical = {name for name in study.barriers if isinstance(study.network.nodes[name], Gate)}
    form = StaticForm(study, study.events, only=set(study.events) - logical)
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
    found = static.likeliest_cut_sets(problem, top, open_, count + 1)
    if loose := [rank for rank, (_, sure) in enumerate(found[:count], 1) if not sure]:
        study.note(
            f"the logic is not coherent: {len(loose)} of these cut sets, from rank {loose[0]}, also need "
            "some other events to work, which their probabilities leave out"
        )
    if not found:
        study.note(f"there is no chance that {study.described}, so there are no cut sets")
    fields = study.fields()
    if form.left_out:  # shares need a top probability that rests on the same evidence
        fields["top_probability"] = float(static.solve(problem, [(~top, top)]).posteriors[0][0, 1])
    warn(fields["warnings"])
    return CutSetsResult(
        sets=tuple(tuple(sorted(names[x] for x in events)) for events, _ in found[:count]),
        probabilities=tuple(math.prod((open_[x] for x in events), start=1.0) for events, _ in found[:count]),
        complete=len(found) <= count,
        **fields,
    )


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
            raise InputError(
                f"cut sets need a static tree of independent two-state events, which {node.name} rules out",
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
