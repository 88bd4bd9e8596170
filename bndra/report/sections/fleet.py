"""The units of a fleet, ranked by their remaining life."""

from __future__ import annotations

from bndra import studies
from bndra.report.page import Page, Table
from bndra.report.question import Question
from bndra.report.style import moment
from bndra.templates.monitoring.dbn import components

_TITLE, _LISTED = "Fleet", 50


def fleet(page: Page, question: Question, name: str) -> None:
    """Each unit at its own last record, with no further maintenance. The horizon is a stage of wear."""
    network = question.base
    part = components(network)[name]
    horizon = part.step * part.model.wear.stages[0] if part.model.wear and part.model.wear.stages else None
    result = page.using(studies.fleet(network, component=name, horizon=horizon, **question.options))
    figures, worded = result.summary(), {"time": "age", "remaining_life": "median_remaining_life"}
    said = f"The {figures['units']} units like {name}, each from its last record on, if left alone."
    if result.horizon is not None:
        within = moment(result.horizon, result.time_unit)
        said += f" Within {within}, {figures['expected_failures']:.2g} of them are expected to fail."
    rows = [{worded.get(key, key): x for key, x in row.items()} for row in result.rows()]
    page.add(_TITLE, said, Table.of(f"The most urgent first, in {result.time_unit}", rows, most=_LISTED))
    page.plot(_TITLE, result)
