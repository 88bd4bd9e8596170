"""An imported probabilistic safety assessment: its frequencies, and what matters to the rarest outcome."""

from __future__ import annotations

from bndra import studies
from bndra.models.event_tree import EventTree
from bndra.network.initiators import RiskModel
from bndra.report.page import Headline, Page, Table
from bndra.report.question import Question
from bndra.report.style import frequency
from bndra.studies.risk.frequencies import TOTAL

_SHOWN = 15


def imported(question: Question) -> bool:
    """Whether the question is about the outcomes of event trees that were read with their frequencies."""
    model, own = question.network.find(RiskModel), question.network.find(EventTree)
    if question.own_nodes or own is not None:
        return False
    return model is not None and all(x.frequency is not None for x in model.initiators)


def assessment(page: Page, question: Question) -> None:
    network, keywords = question.network, question.keywords
    arguments = network, question.times[-1:], question.evidence
    rows = page.using(studies.risk(*arguments, by="initiator", per="yr", **keywords)).rows()
    rows = sorted((x for x in rows if x["outcome"] != TOTAL), key=lambda x: -x["frequency"])
    totals: dict[str, float] = {}
    for row in rows:
        totals[row["outcome"]] = totals.get(row["outcome"], 0.0) + row["frequency"]
    rarest = sorted(totals, key=lambda name: (not totals[name], totals[name]))
    headlines = [Headline(name, frequency(totals[name], "yr"), "over all initiators") for name in rarest[:5]]
    page.judge(" ".join(f"The frequency of {x.label} is {x.value}." for x in headlines), met=None)
    shown = [row | {"time": None, "frequency": frequency(row["frequency"], "yr")} for row in rows]
    page.add("Answer", headlines, Table.of("By initiator; a probability is given that initiator", shown))
    page.add("Answer", "Name a sequence or a gate with -n to see its fault tree.")
    with page.attempting("the ranking of events"):
        ranking = studies.importance(
            network, None, question.end, question.evidence, state=rarest[0], per="yr", **keywords
        )
        page.plot("What matters most", page.using(ranking), count=_SHOWN)
        caption = f"Importance to the yearly frequency of {rarest[0]}"
        page.add("What matters most", Table.of(caption, ranking.rows(), "state", most=_SHOWN))
