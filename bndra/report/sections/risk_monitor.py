"""The risk monitor: the timeline of the log, what is out now, and the forecast."""

from __future__ import annotations

import math

from bndra import studies
from bndra.converters.maintenance.entries import Equipment
from bndra.converters.maintenance.log import PlantLog
from bndra.network.initiators import RiskModel
from bndra.network.network import Network
from bndra.report.page import Headline, Page, Table
from bndra.report.question import Question
from bndra.report.style import duration, frequency, moment, number, year
from bndra.studies.risk.horizon import AverageRiskResult
from bndra.support.results import Row

TITLE = "Risk monitor"
_LISTED, _RANKED = 10, 40  # each item that is ranked costs a pass through the log


def risk_monitor(page: Page, question: Question) -> None:
    network = question.network.as_known(question.as_of)
    log = network.log or PlantLog()
    down = [
        {"item": x.item, "state": x.state, "since": _when(network, x.start)}
        | {"for": duration(log.now - x.start, network.time_unit)}
        for x in log.down(log.now)
    ]
    state = (
        ", ".join(f"{row['item']} is {row['state']}" for row in down)
        or "nothing is out or known to be failed"
    )
    page.add(TITLE, f"The log has {len(log.known)} entries up to {_when(network, log.now)}, when {state}.")
    page.add(TITLE, Table.of("Out of service or failed now", down))
    page.assume(
        "A logged failure lasts until a renewal. Its mean time to repair applies only in the forecast."
    )
    if log.complete:
        page.assume(f"The log holds every failure of {', '.join(log.complete)}.")
    model = network.find(RiskModel)
    if model and any(x.frequency is not None or x.occurs_with in network.dynamic for x in model.initiators):
        _frequencies(page, question, network, state)
    else:
        page.judge(f"At {_when(network, log.now)}, {state}.")
        spells = sorted(log.spells, key=lambda x: x.start - min(x.end, log.now))
        rows = [{"item": x.item, "state": x.state} | _span(network, x.start, x.end) for x in spells]
        page.add(TITLE, Table.of("The longest outages and failures", rows, most=_LISTED))


def _frequencies(page: Page, question: Question, network: Network, state: str) -> None:
    """The network is cut at now, so that with no as-of time the past is as it was known then."""
    now, unit, evidence = (network.log or PlantLog()).now, network.time_unit, question.evidence
    keywords = {"per": "yr" if year(unit) else None, **question.options}
    end = max(question.end or 0, now + (now / 4 or (year(unit) or 1200) / 12))
    whole = page.using(studies.average_risk(network, end, evidence, **keywords))
    outcome, keywords["outcome"] = whole.outcome, whole.outcome
    today = studies.risk(network, now, evidence, **question.options).curve("frequency", outcome)[0]
    ahead = page.using(studies.average_risk(network, end, evidence, start=now, **keywords))
    headlines = [Headline(f"{outcome} now", frequency(float(today), unit), _when(network, now))]
    verdict = f"At {_when(network, now)}, {state}, and the frequency of {outcome} is {headlines[0].value}."
    past = page.using(studies.average_risk(network, now, evidence, **keywords)) if now else None
    for label, result in (("Average so far", past), (f"Forecast to {_when(network, end)}", ahead)):
        if result is not None:
            rate = result.average / (year(unit) or 1)
            count = number(rate * (result.horizon - result.start))
            headlines.append(Headline(label, frequency(rate, unit), f"expected count {count}"))
    page.judge(verdict + (f" Its average so far is {headlines[1].value}." if past else ""))
    page.add(TITLE, headlines)
    page.plot(TITLE, whole)
    if past is not None:
        _shares(page, network, past)
    if len(Equipment(network).items()) <= _RANKED:
        ranking = page.using(studies.outage(network, None, evidence, outcome=outcome, **question.keywords))
        rows = [{"item": x["item"], "frequency": frequency(x["frequency"], unit)} for x in ranking.rows()]
        page.add(
            TITLE,
            Table.of(f"The frequency of {outcome} if one more item is taken out now", rows, most=_LISTED),
        )
    page.explain(
        "The risk monitor shows each time as it was known then, from the log's rows up to that time."
    )


def _shares(page: Page, network: Network, past: AverageRiskResult) -> None:
    def worded(row: Row, *keys: str) -> Row:
        span = _span(network, row["start"], row["end"])
        return {key: row[key] for key in keys[:-1]} | span | {keys[-1]: row[keys[-1]], "share": row["share"]}

    outages = [worded(row, "item", "state", "added_count") for row in past.outages().rows()]
    page.add(
        TITLE, Table.of(f"The outages that added most to the count of {past.outcome}", outages, most=_LISTED)
    )
    periods = [worded(row, "down", "expected_count") for row in past.periods().rows()]
    page.add(TITLE, Table.of("The periods that made most of it", periods, most=_LISTED))


def _span(network: Network, start: float, end: float) -> Row:
    return {"from": _when(network, start), "until": _when(network, end) if end < math.inf else ""}


def _when(network: Network, time: float) -> str:
    return (network.clock and network.clock.date(time)) or moment(time, network.time_unit)
