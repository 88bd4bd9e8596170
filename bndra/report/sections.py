"""The sections of a page. Each puts its questions to the studies, and words their answers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from bndra import studies
from bndra.distributions import Distribution
from bndra.learning.degradation.remaining_life import remaining_life
from bndra.learning.hooks import Monitored
from bndra.models.event_tree import NONE, EventTree
from bndra.models.fault_tree import FaultTree
from bndra.models.model import Model
from bndra.models.safety_function import SafetyFunction
from bndra.report import default_times, inputs
from bndra.report.answers import given, probabilities, safety_function
from bndra.report.page import Page, Table, heading
from bndra.report.plots import diagnosis
from bndra.report.question import Question
from bndra.report.style import moment
from bndra.support.progress import stages

_RANKED, _PANELS = 15, 12


def _other_studies(question: Question) -> Iterator[tuple[str, Callable[[Page, Question], None]]]:
    """The studies that the model gives cause for, beside the answer."""
    network, model = question.network, question.network.find(Model) or Model()
    if model.degradation:
        yield "the condition of the degrading components", partial(condition, names=list(model.degradation))
    if network.hooks:
        yield "what the data have taught", learnt
    if network.find(SafetyFunction) and not question.function:
        yield "the SIL of the safety function", partial(safety_function, under="Safety function")
    if (network.find(FaultTree) or model).plans or model.scenarios:
        yield "the comparison of plans", plans
    if not question.function:
        yield "the ranking of events", importance


def fill(page: Page, question: Question, progress: bool = False) -> None:
    """The answer first. A study beside it that fails is left out, with a warning."""
    further = list(_other_studies(question))
    with stages(1 + len(further), progress) as begin:
        begin("the answer")
        if question.function:
            safety_function(page, question)
        if not question.function or question.own_times:
            probabilities(page, question, draw=not question.function)
        for what, study in further:
            begin(what)
            with page.attempting(what):
                study(page, question)


def plans(page: Page, question: Question, names: Sequence[str] | None = None) -> None:
    network = question.base
    if names is not None and not names:
        page.add("Plans", "Tick a plan, or add one.")
        return
    labels = []
    for node in map(network.node, question.nodes):
        labels += [node.name] if node.failed else [f"{node.name}={x}" for x in node.states if x != NONE]
    start, horizon = question.span
    past = (question.plan or ()) if start else None
    keywords = {"nodes": labels, "start": start, "past": past, **question.keywords}
    result = page.using(studies.whatif(network, horizon, names, question.evidence, **keywords))
    rows, span = result.rows(), f"from {start:.10g} to {moment(result.horizon, result.time_unit)}"
    since = f"takes over at {moment(start, result.time_unit)}, the last record that counts, from "
    since += "no maintenance" if question.plan is None else "the plan of the answer"
    since = since if start else "is followed from time 0"
    page.add("Plans", f"Each plan {since}. {given(replace(question, plan=None), comparing=True)}")
    keys = ["scenario", "plan", *["node"] * (len(labels) > 1), "mean_unavailability"]
    keys += ["mean_lower", "mean_upper", "peak_unavailability", "expected_failures", "std_error"]
    costs = [key for key in dict.fromkeys(key for row in rows for key in row) if key.startswith("cost")]
    apart = len(labels) > 1 or len(costs) > 1  # else one column more holds them
    # An outcome is no item of plant, and has no unavailability.
    plain = any(label not in network.nodes for label in labels)
    worded = {key: key.replace("unavailability", "probability") if plain else key for key in keys}
    worded |= {} if apart else {"cost": "cost"}
    risks = [{new: row.get(key) for key, new in worded.items()} for row in rows]
    page.add("Plans", Table.of(f"Risk {span}", risks))
    if apart:
        each = [{key: row.get(key) for key in ("scenario", "plan", *costs)} for row in rows[:: len(labels)]]
        page.add("Plans", Table.of(f"Expected cost {span}", each))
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
    """For the first node asked about; for an event tree, the worst outcome or last possible sequence."""
    network, title = question.network, "What matters most"
    tree, branching = network.find(FaultTree) or FaultTree(), network.find(EventTree)
    ends = [name for name in question.nodes if network.nodes[name].failed == ("occurs",)]
    if len(ends) > 1 and not question.own_nodes:
        chances = network.query(ends, question.times[-1:], question.evidence, **question.keywords)
        ends = [name for name in ends if chances.probability(name)] or ends
    node = network.nodes[ends[-1] if ends and not question.own_nodes else question.nodes[0]]
    causes = [x for x in network.ancestors([node.name])[:-1] if not x.hidden or x.name in network.dynamic]
    adverse = node.failed or (node.name == "outcome" and branching)
    if not (causes and adverse and (question.own_nodes or network.tops)):
        return
    arguments = network, node.name, question.end, question.evidence
    with page.attempting("the ranking of events"):  # the cut sets may still be found
        state = _worst(branching) if branching and not node.failed else None
        result = page.using(studies.importance(*arguments, state=state, **question.keywords))
        rows, caption = result.rows(), f"Importance to {diagnosis.subject(result)}"
        if any(row["fussell_vesely"] is not None for row in rows):
            page.plot(title, result, count=_RANKED)
        plain = len({row["state"] for row in rows}) == 1
        page.add(title, Table.of(caption, rows, *["state"] * plain, most=_RANKED))
    if node.name in tree.gates and all(x.kind in ("and", "or", "at_least") for x in tree.gates.values()):
        with page.attempting("the list of cut sets"):
            sets = page.using(studies.cut_sets(*arguments, **question.keywords))
            page.add(title, Table.of("The likeliest minimal cut sets", sets.rows()))


def condition(page: Page, question: Question, names: Sequence[str]) -> None:
    network, title = question.network, "Condition"
    now = page.using(studies.condition(network, names, **question.keywords))
    worded = {"remaining_life": "median remaining life"}
    rows = [x | {"quantity": worded.get(x["quantity"], heading(x["quantity"]).lower())} for x in now.rows()]
    caption = (
        f"At {moment(now.time, network.time_unit)}, from the records alone; lives are in {network.time_unit}"
    )
    page.add(title, Table.of(caption, rows))
    lives = [row["upper"] for row in now.rows() if row["quantity"] == "remaining_life"]
    ahead = min(max([x for x in lives if x < math.inf], default=0), now.time or math.inf)
    times = default_times.timeline(network, max(now.time + ahead, question.end or 0) or 1)
    states = page.using(network.query(names, times, question.evidence, **question.keywords))
    for name in names[:_PANELS]:
        page.plot(title, states, "states", node=name)


def learnt(page: Page, question: Question) -> None:
    network, title = question.network, "Learnt from data"
    time = None if question.function else question.end  # a safety function is judged on all its records
    result = page.using(studies.parameters(network, None, time, as_of=question.as_of))
    as_of = time if question.as_of is None else question.as_of
    when = "From all the records" if as_of is None else f"As known at {moment(as_of, network.time_unit)}"
    changed = [name for name, laws in result.posteriors.items() if laws[-1] != result.priors[name]]
    rows = [row for row in result.rows() if row["parameter"] in changed]
    rows = [row | {"unit": inputs.unit(network, row["parameter"])} for row in rows]
    page.add(title, Table.of(when, rows, "time"))
    if uncertain := [name for name in changed if isinstance(result.posteriors[name][-1], Distribution)]:
        page.plot(title, result, names=uncertain[:_PANELS])
    if any(isinstance(hook, Monitored) for hook in network.hooks):
        life = page.using(remaining_life(network, as_of))
        page.add(title, Table.of(f"Remaining life, in {network.time_unit}", life.rows()))
        page.plot(title, life)
