"""The sections of a page. Each puts its questions to the studies, and words their answers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from bndra import studies
from bndra.distributions import Distribution
from bndra.learning.hooks import Monitored
from bndra.learning.life import remaining_life
from bndra.models.event_tree import NONE, EventTree
from bndra.models.fault_tree import FaultTree
from bndra.models.model import Model
from bndra.models.safety_function import SafetyFunction
from bndra.report import defaults
from bndra.report.answers import given, probabilities, safety_function
from bndra.report.page import Page, Table, heading
from bndra.report.plots import diagnosis
from bndra.report.question import Question
from bndra.report.style import moment

_RANKED, _PANELS = 15, 12


def everything(page: Page, question: Question) -> None:
    """The answer first, then each study that the model gives cause for."""
    network, model = question.network, question.network.find(Model) or Model()
    if question.function:
        safety_function(page, question)
    if not question.function or question.own_times:
        probabilities(page, question, draw=not question.function)
    if model.degradation:
        with page.attempting("the condition of the degrading components"):
            condition(page, question, list(model.degradation))
    if network.hooks:
        with page.attempting("what the data have taught"):
            learnt(page, question)
    if network.find(SafetyFunction) and not question.function:
        with page.attempting("the SIL of the safety function"):
            safety_function(page, question, under="Safety function")
    if (network.find(FaultTree) or model).plans or model.scenarios:
        with page.attempting("the comparison of plans"):
            plans(page, question)
    if not question.function:
        importance(page, question)


def plans(page: Page, question: Question, names: Sequence[str] | None = None) -> None:
    network = question.base
    if names is not None and not names:
        page.add("Plans", "Tick a plan, or add one.")
        return
    labels = []
    for node in map(network.node, question.nodes):
        labels += [node.name] if node.failed else [f"{node.name}={x}" for x in node.states if x != NONE]
    result = page.using(
        studies.whatif(network, question.end, names, question.evidence, nodes=labels, **question.keywords)
    )
    rows, span = result.rows(), f"From 0 to {moment(result.horizon, result.time_unit)}"
    minor = [f"{figure}_{end}" for figure in ("peak", "failures", "cost") for end in ("lower", "upper")]
    if question.findings:
        page.add("Plans", f"Each plan is followed from the start. {given(replace(question, plan=None))}")
    page.add("Plans", Table.of(span, rows, *minor, *["node"] * (len(labels) == 1)))
    page.plot("Plans", result)
    if len(labels) == 1 and len(rows) > 1:
        page.plot("Plans", result, "plans")


def _worst(tree: EventTree) -> str:
    """The outcome when every barrier that is demanded fails."""
    target: int | str = 0
    while isinstance(target, int):
        target = next(x for states, x in tree.forks[target].branches.items() if "failed" in states)
    return tree.sequences[target].outcome


def importance(page: Page, question: Question) -> None:
    """For the first node asked about; for an event tree, the worst outcome or the last sequence."""
    network, title = question.network, "What matters most"
    tree, branching = network.find(FaultTree) or FaultTree(), network.find(EventTree)
    ends = [name for name in question.nodes if network.nodes[name].failed == ("occurs",)]
    node = network.nodes[ends[-1] if ends and not question.own_nodes else question.nodes[0]]
    causes = [x for x in network.ancestors([node.name])[:-1] if not x.hidden or x.name in network.dynamic]
    adverse = node.failed or (node.name == "outcome" and branching)
    if not (causes and adverse and (question.own_nodes or network.tops)):
        return
    arguments = network, node.name, question.end, question.evidence
    with page.attempting("the ranking of events"):
        state = _worst(branching) if branching and not node.failed else None
        result = page.using(studies.importance(*arguments, state=state, **question.keywords))
        page.plot(title, result, count=_RANKED)
        rows, caption = result.rows(), f"Importance to {diagnosis.subject(result)}"
        plain = len({row["state"] for row in rows}) == 1
        page.add(title, Table.of(caption, rows, *["state"] * plain, most=_RANKED))
    if node.name in tree.gates and all(x.kind in ("and", "or", "at_least") for x in tree.gates.values()):
        with page.attempting("the list of cut sets"):
            sets = page.using(studies.cut_sets(*arguments, **question.keywords))
            page.add(title, Table.of("The likeliest minimal cut sets", sets.rows()))


def condition(page: Page, question: Question, components: Sequence[str]) -> None:
    network, title = question.network, "Condition"
    now = page.using(studies.condition(network, components, **question.keywords))
    rows = [row | {"quantity": heading(row["quantity"]).lower()} for row in now.rows()]
    caption = (
        f"At {moment(now.time, network.time_unit)}, from the records alone; lives are in {network.time_unit}"
    )
    page.add(title, Table.of(caption, rows))
    lives = [row["upper"] for row in now.rows() if row["quantity"] == "remaining_life"]
    ahead = min(max([x for x in lives if x < math.inf], default=0), now.time or math.inf)
    times = defaults.timeline(network, max(now.time + ahead, question.end or 0) or 1)
    states = page.using(network.query(components, times, question.evidence, **question.keywords))
    for name in components[:_PANELS]:
        page.plot(title, states, "states", node=name)


def learnt(page: Page, question: Question) -> None:
    network, title = question.network, "Learnt from data"
    time = None if question.function else question.end  # a safety function is judged on all its records
    result = page.using(studies.parameters(network, None, time, as_of=question.as_of))
    as_of = time if question.as_of is None else question.as_of
    when = "From all the records" if as_of is None else f"As known at {moment(as_of, network.time_unit)}"
    changed = [name for name, laws in result.posteriors.items() if laws[-1] != result.priors[name]]
    page.add(title, Table.of(when, [row for row in result.rows() if row["parameter"] in changed], "time"))
    if uncertain := [name for name in changed if isinstance(result.posteriors[name][-1], Distribution)]:
        page.plot(title, result, names=uncertain[:_PANELS])
    if any(isinstance(hook, Monitored) for hook in network.hooks):
        life = page.using(remaining_life(network, as_of))
        page.add(title, Table.of(f"Remaining life, in {network.time_unit}", life.rows()))
        page.plot(title, life)
