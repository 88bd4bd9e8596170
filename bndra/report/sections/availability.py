"""How much of the time a repairable system is down, how often, and why."""

from __future__ import annotations

from bndra import studies
from bndra.errors import InputError
from bndra.report.page import Page, Table
from bndra.report.question import Question
from bndra.report.style import duration, frequency, moment

TITLE = "Availability"


def availability(page: Page, question: Question) -> None:
    network = question.network
    nodes = [x for x in question.nodes if network.node(x).failed and x in network.dynamic]
    if not nodes:
        return
    try:
        result = studies.availability(network, nodes=nodes, **question.options)
    except InputError:  # there is no long run
        result = studies.availability(network, question.end, nodes=nodes, **question.options)
    unit = page.using(result).time_unit
    span = "in the long run" if result.horizon is None else f"over the first {moment(result.horizon, unit)}"
    rows = [
        {
            "node": node,
            "unavailability": x.unavailability.mean,
            "failure_frequency": frequency(x.failure_frequency.mean, unit),
            "mtbf": duration(x.mtbf, unit),
            "mean_down_time": duration(x.mdt, unit),
            "mttf": x.mttf and duration(x.mttf.mean, unit),
        }
        for node, x in result.nodes.items()
    ]
    plan = "no plan" if question.plan is None else "the plan of the answer"
    page.add(TITLE, f"For a system that is new at time 0, under {plan} and with no evidence.")
    page.add(TITLE, Table.of(f"Averages {span}", rows))
    if len(result[nodes[0]].causes) > 1:
        page.plot(TITLE, result)
        page.explain("An instant of downtime is shared equally among the causes that are at work on it.")
