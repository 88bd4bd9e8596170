"""The plans and scenarios, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from bndra import studies
from bndra.models.event_tree import NONE
from bndra.report.answers import given
from bndra.report.page import Page, Table
from bndra.report.question import Question
from bndra.report.sections.deferring import deferred
from bndra.report.style import moment


def plans(page: Page, question: Question, names: Sequence[str] | None = None) -> None:
    network = question.base
    if names is not None and not names:
        page.add("Plans", "Tick a plan, or add one.")
        return
    if deferred(page, question, "Plans", "whatif"):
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
