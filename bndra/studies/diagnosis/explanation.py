"""The most probable explanation: the likeliest joint state of the events, given the top event."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from bndra.errors import InputError, warn
from bndra.inference import static
from bndra.inference.evidence import Evidence, Time
from bndra.inference.options import Keywords, Options
from bndra.inference.static.circuit import node_of
from bndra.inference.static.problem import Choice, Member, Problem
from bndra.models.event_tree import NOT_DEMANDED
from bndra.network.network import Network
from bndra.studies.diagnosis.analysis import Analysis, Diagnosis, StaticForm
from bndra.studies.diagnosis.target import read_target
from bndra.support.arrays import Bools, Floats
from bndra.support.results import Row

_SEARCH = 300_000  # nodes solved, over all the steps of the search


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ExplanationResult(Diagnosis):
    """`states` has every event, and `probability` is that of them all, given the top and the evidence.

    `abnormal` names the events that are neither in their first, sound state nor undemanded. The rows are
    those, if any.
    """

    states: Mapping[str, str]
    abnormal: tuple[str, ...]
    probability: float

    def rows(self) -> list[Row]:
        return [{"event": event, "state": self.states[event]} for event in self.abnormal or self.states]

    def summary(self) -> Row:
        return super().summary() | {"explanation_probability": self.probability}


def most_probable_explanation(
    network: Network,
    node: str | None = None,
    time: Time | None = None,
    evidence: Evidence | None = None,
    *,
    state: str | None = None,
    plan: Any = None,
    as_of: Time | None = None,
    **options: Unpack[Keywords],
) -> ExplanationResult:
    """The likeliest states of all the events at a time, given that the node is failed, or in `state`.

    Of equally likely ones it gives one. The arguments are those of `importance`.
    """
    network = network if plan is None else network.with_plan(plan)
    target = read_target(network, node, state)
    if target.node not in network.nodes:
        remedy = f"Name one of its sequences, such as -n '{network.tops[0]}', or ask for cut sets."
        raise InputError("an imported model's outcome has no one explanation", remedy)
    exact = replace(Options.of(options), exact=True)
    study = Analysis(network, target.terms[0].literal, time, evidence, as_of, exact)
    if not study.probability:
        raise InputError(f"there is no chance that {study.described}, so nothing explains it")
    form = StaticForm(study, study.events)
    choices = [form.choice(name) for name in study.events]
    problem = form.averaged(study.notes)
    problem.findings.append(((~form.top, form.top), np.array([[0.0, 1.0]])))
    truth = iter(static.likeliest(problem, [signal for choice in choices for signal in choice]))
    search = _Search(problem, choices, [[next(truth) for _ in choice].index(True) for choice in choices])
    read = [(name, problem.nodes[node_of(x[0])]) for name, x in zip(study.events, choices, strict=True)]
    shown = {
        x.variable for name, x in read if isinstance(x, Member) and problem.variables[x.variable].name == name
    }
    if len(shown) < len(problem.variables) and not search.improve():
        study.note("the search for the explanation was cut short, so a likelier one may exist")
    warn(study.notes)
    nodes = [study.network.nodes[name] for name in study.events]
    states = {x.name: x.states[index] for x, index in zip(nodes, search.best, strict=True)}
    sound = {x.name for x in nodes if x.failed and states[x.name] in (x.states[0], NOT_DEMANDED)}
    return ExplanationResult(
        states=states,
        abnormal=tuple(name for name in states if name not in sound),
        probability=min(math.exp(search.log_best - search.log_total), 1.0),
        **study.fields(),
    )


class _Search:
    """Branch and bound. It is needed where there is more to the problem than the events' states.

    Their likeliest states, summed over the orders of failure and the other times, may then not be
    those of the one likeliest history.
    """

    def __init__(self, problem: Problem, choices: Sequence[Choice], start: list[int]) -> None:
        self.problem, self.choices, self.best = problem, choices, start
        self.log_total = float(static.solve(problem, []).log_evidence[0])
        allowed = [np.arange(len(x)) == state for x, state in zip(choices, start, strict=True)]
        self.log_best = self._given(allowed, [])[1]

    def _given(self, allowed: Sequence[Bools], targets: Sequence[Choice]) -> tuple[list[Floats], float]:
        pairs = zip(self.choices, allowed, strict=True)
        findings = self.problem.findings + [
            (x, np.array([mask], float)) for x, mask in pairs if not mask.all()
        ]
        posteriors, log = static.solve(replace(self.problem, findings=findings), targets)
        return [posterior[0] for posterior in posteriors], float(log[0])

    def improve(self) -> bool:
        """Whether `best` has been proved the likeliest, within the budget."""
        pending = [[np.ones(len(choice), dtype=bool) for choice in self.choices]]
        for _ in range(max(10, _SEARCH // (len(self.problem.nodes) + 50))):
            if not pending:
                break
            allowed = pending.pop()
            posteriors, log = self._given(allowed, self.choices)
            if log <= self.log_best + 1e-9:
                continue
            # No joint state is likelier than any one of its parts.
            viable = [posterior > math.exp(self.log_best + 1e-9 - log) for posterior in posteriors]
            if not all(mask.any() for mask in viable):
                continue
            if any((x[~mask] > 0).any() for x, mask in zip(posteriors, viable, strict=True)):
                pending.append(viable)
            elif all(mask.sum() == 1 for mask in viable):
                self.best, self.log_best = [int(mask.argmax()) for mask in viable], log
            else:
                peaks = [x.max() if mask.sum() > 1 else 2 for x, mask in zip(posteriors, viable, strict=True)]
                event = int(np.argmin(peaks))
                likeliest = np.arange(len(viable[event])) == posteriors[event].argmax()
                for part in (viable[event] & ~likeliest, likeliest):
                    pending.append([*viable[:event], part, *viable[event + 1 :]])
        return not pending
