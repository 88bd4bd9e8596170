"""The condition of degrading components, and what hooks have learnt from data."""

from __future__ import annotations

import math
from collections.abc import Sequence

from bndra import studies
from bndra.distributions import Distribution
from bndra.learning.degradation.remaining_life import remaining_life
from bndra.learning.hooks import Monitored
from bndra.report import default_times, inputs
from bndra.report.page import Page, Table, heading
from bndra.report.question import Question
from bndra.report.style import moment

_PANELS = 12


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
