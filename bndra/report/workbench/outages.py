"""The risk with some items failed or out of service, and how long they may stay so."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from bndra import studies
from bndra.converters.maintenance.entries import Equipment
from bndra.errors import some
from bndra.network.initiators import RiskModel
from bndra.network.network import Network
from bndra.report.answers import given
from bndra.report.page import Headline, Page, Table
from bndra.report.question import Question
from bndra.report.style import Measure, duration, frequency, moment, number, year
from bndra.studies.risk.outage import after_readings, taken_out, today, wait
from bndra.support import units

TITLE = "Risk now"
MARKS = {"out": "out of service", "failed": "failed"}
LIMIT = 1e-6
_RANKED, _HEADLINES = 12, 8


def outcomes(network: Network) -> list[str]:
    """Those that have a frequency."""
    model = network.find(RiskModel) or RiskModel(())
    timed = any(x.frequency is not None or x.occurs_with in network.dynamic for x in model.initiators)
    return model.outcomes if timed else []


def _start(question: Question, failed: list[str]) -> float:
    """What was seen to work at the last record cannot have failed at once: a minute or a step passes."""
    network = question.network
    if question.as_of is not None:
        return question.as_of
    last, minute = today(network, question.evidence), 1 / 60 / units.HOURS.get(network.time_unit, 1)
    return last + max(minute * bool(failed), wait(network, failed)) if last else question.end or 0.0


def _when(network: Network, time: float) -> str:
    return (network.clock and network.clock.date(time)) or moment(time, network.time_unit)


def _allowed(time: float, unit: str) -> str:
    """In hours, if it is a small part of the model's unit."""
    if math.isinf(time):
        return "limit not reached"
    return Measure(time * units.HOURS[unit], "h") if time < 1 and year(unit) else duration(time, unit)


def section(
    page: Page,
    question: Question,
    marks: Mapping[str, str],
    outcome: str | None,
    limit: float,
    kind: str | None,
) -> None:
    network = question.network
    out, failed = ([name for name, mark in marks.items() if mark == x] for x in MARKS)
    start = after_readings(network, _start(question, failed))
    marked = taken_out(network, start, out, failed) if marks else network
    state = some([f"{name} {MARKS[mark]}" for name, mark in marks.items()], 8) or "nothing marked"
    words = [f"At {_when(network, start)}, with {state}." if network.dynamic else f"With {state}."]
    if network.log and (down := network.log.down(start)):
        words.append(f"In the log, {some([f'{x.item} is {MARKS.get(x.state, x.state)}' for x in down], 8)}.")
    page.add(TITLE, " ".join([*words, given(question)]))
    ranking: list[dict[str, Any]] = []
    if outcomes(network):
        asked = {"outcome": outcome, "limit": limit, "as_of": start, **question.options}
        ranking = _frequencies(page, question, out, failed, asked)
    else:
        _probabilities(page, question, marked, start)
    shown = {"time": start, "evidence": question.evidence, "depth": question.depth, **question.options}
    page.diagram("Diagram", marked.diagram(kind, **shown))
    page.add("One item at a time", Table.of("If it alone is taken out of service now", ranking))


def _probabilities(page: Page, question: Question, marked: Network, start: float) -> None:
    now, usual = (
        page.using(x.query(question.nodes, [start], question.evidence, **question.options))
        for x in (marked, question.network)
    )
    nodes = map(marked.node, question.nodes)
    headlines = [
        Headline(
            f"{name}: {state}",
            number(now.probability(name, state)),
            f"unmarked: {number(usual.probability(name, state))}" * (marked is not question.network),
        )
        for name, state in [(x.name, state) for x in nodes for state in x.failed or x.states][:_HEADLINES]
    ]
    page.add(TITLE, headlines, "An allowed outage time needs an initiator that has a frequency.")


def _frequencies(
    page: Page, question: Question, out: list[str], failed: list[str], asked: dict[str, Any]
) -> list[dict[str, Any]]:
    """The headlines. With nothing marked, gives a row for each item of a small plant."""
    network, unit = question.network, question.network.time_unit
    items = Equipment(network).items()
    ranked = not (out or failed) and len(items) <= _RANKED
    if not (out or failed or ranked):  # only the baseline is wanted
        result = studies.outage(network, items[0], question.evidence, **dict[str, Any](asked, limit=None))
    else:
        result = page.using(studies.outage(network, out, question.evidence, failed=failed, **asked))
    usual, label = result.baseline_frequency, f"Frequency of {result.outcome}"
    if out or failed:
        raised, time = result.frequencies[0], result.allowed_times[0]
        back = network.clock and network.clock.date(result.start + time)
        note = (f"until {back[:16]}, " if back else "") + f"to add {number(asked['limit'])}"
        headlines = [
            Headline(
                label,
                frequency(raised, unit),
                f"{number(raised / usual)} times the baseline" if usual else "",
            ),
            Headline("Baseline", frequency(usual, unit), "with nothing marked"),
            Headline("Allowed outage time", _allowed(time, unit), note),
        ]
    else:
        headlines = [Headline(label, frequency(usual, unit), "the baseline")]
    page.add(TITLE, headlines)
    rows = zip(result.items, result.frequencies, result.allowed_times, strict=True) if ranked else ()
    return [
        {"item": x, "frequency": frequency(y, unit), "allowed_time": _allowed(z, unit)} for x, y, z in rows
    ]
