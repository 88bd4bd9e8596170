"""How much of the time a repairable system is down, how often, and why."""

from __future__ import annotations

import math
from contextlib import suppress

from bndra import studies
from bndra.errors import InputError
from bndra.models.fault_tree import FaultTree
from bndra.report.answers import given
from bndra.report.page import Headline, Page, Table
from bndra.report.question import Question
from bndra.report.sections.deferring import deferred
from bndra.report.style import Measure, duration, frequency, moment, number, shortened, year
from bndra.studies.maintenance.availability import Availability, AvailabilityResult
from bndra.support import graphs
from bndra.support.results import Row

TITLE = "Availability"
_NODES = 5
_CAUSES = {
    "repair": "Under repair",
    "crew": "Waiting for a crew",
    "part": "Waiting for a part",
    "hidden": "Not yet found",
    "planned": "Planned work",
    "other": "Other causes",
}


def repairable(question: Question) -> list[str]:
    """The nodes asked about that have an event below them that is repaired or inspected."""
    tree = question.network.find(FaultTree) or FaultTree()
    repaired = {name for name, event in tree.events.items() if event.mttr is not None}
    repaired |= graphs.reach((x for entry in tree.inspections.values() for x in entry.inspects), tree.inputs)
    tops = (name for name in question.nodes if name in question.network.dynamic)
    return [name for name in tops if question.end and repaired & graphs.reach([name], tree.inputs)][:_NODES]


def availability(page: Page, question: Question) -> None:
    network, unit, names = question.network, question.network.time_unit, repairable(question)
    if deferred(page, question, TITLE, "availability"):
        return
    span = f"from 0 to {moment(question.end or 0, unit)}"
    known = studies.availability(
        network, question.end, None, question.evidence, nodes=names, **question.keywords
    )
    results = {span: page.using(known)}
    with page.attempting("the long-run availability"), suppress(InputError):  # there may be no long run
        results["in the long run"] = page.using(
            studies.availability(network, nodes=names, **question.options)
        )
    if question.evidence or network.observations:
        page.add(
            TITLE,
            "The figures of the long run are without the evidence and the records on the state.",
        )
    plan = given(question)
    for name, x in results[span].nodes.items():
        often = frequency(x.failure_frequency.mean, unit)
        page.judge(
            f"On average {span}, {name} is available {_percent(x)} of the time. It fails at {often}, "
            f"and its mean down time is {duration(x.mdt, unit)}. {plan}".strip()
        )
        page.add(TITLE, f"{shortened(name, 80)}, on average {span}:", _headlines(x, unit))
    rows = [_row(name, when, x, unit) for when, result in results.items() for name, x in result.nodes.items()]
    page.add(
        TITLE,
        Table.of("Availability", rows),
        Table.of("Shares of the downtime", _shares(results), verbatim=True),
    )
    if len(results[span][names[0]].causes) > 1:
        page.plot(TITLE, results[span])
        page.explain("An instant of downtime is shared equally among the causes that are at work on it.")
    page.assume(
        "The MTBF is the inverse of the failure frequency, and so includes the down time. "
        "The MTTF runs to the first failure, from new or from the last evidence or record."
    )
    page.explain(
        "A failure frequency is the sum, over the transitions, of each rate times the probability that "
        "the transition is critical. It and the unavailability are averaged over time by adaptive quadrature."
    )


def _percent(figures: Availability) -> str:
    """With two figures of what is missing from 100."""
    down = 100 * figures.unavailability.mean
    decimals = min(max(1, 1 - math.floor(math.log10(down or 1))), 10)
    return f"{100 - down:.{decimals}f}\N{NO-BREAK SPACE}%"


def _headlines(x: Availability, unit: str) -> list[Headline]:
    down = x.unavailability
    note = f"unavailability {number(down.mean)}"
    if down.lower is not None and down.upper is not None:
        note += f"; 90 %: {number(down.lower)} to {number(down.upper)}"
    note += "" if x.std_error is None else f"; sampled: ± {number(x.std_error, 2)}"
    yearly = f"{Measure(8760 * down.mean, 'h')} down in a year" if year(unit) else ""
    return [
        Headline("Availability", _percent(x), note),
        Headline("MTBF", duration(x.mtbf, unit), f"failures at {frequency(x.failure_frequency.mean, unit)}"),
        Headline("Mean down time", duration(x.mdt, unit), yearly),
        *([Headline("MTTF", duration(x.mttf.mean, unit), "to the first failure")] if x.mttf else []),
    ]


def _row(name: str, when: str, x: Availability, unit: str) -> Row:
    return {
        "node": name,
        "average": when,
        "unavailability": x.unavailability.mean,
        "failure_frequency": frequency(x.failure_frequency.mean, unit),
        "mtbf": duration(x.mtbf, unit),
        "mean_down_time": duration(x.mdt, unit),
        "unreliability": x.unreliability and x.unreliability.mean,
    }


def _shares(results: dict[str, AvailabilityResult]) -> list[Row]:
    return [
        {"Node": name, "Average": when} | {words: x.causes.get(cause) for cause, words in _CAUSES.items()}
        for when, result in results.items()
        for name, x in result.nodes.items()
        if len(x.causes) > 1
    ]
