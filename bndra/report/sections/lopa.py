"""The layer of protection analysis: the risk reduction that is required, and the worksheet."""

from __future__ import annotations

from bndra import studies
from bndra.models.event_tree import EventTree
from bndra.models.safety_function import TOP, SafetyFunction
from bndra.report.answers import given
from bndra.report.page import Headline, Page, Points, Table, heading
from bndra.report.question import Question
from bndra.report.style import frequency, moment, number, sentence, year
from bndra.studies.risk.lopa_result import LopaResult
from bndra.support.results import Row

TITLE = "Layers of protection"
_LAYERS = 8


def _layers(question: Question, tree: EventTree) -> list[str]:
    """Those that are the safety function, or else the first few."""
    network, function = question.network, question.network.find(SafetyFunction)
    parts = {x.name for x in network.ancestors([TOP])} if function else set()
    instrumented = [
        name
        for name, barrier in tree.barriers.items()
        if barrier.fails_with and any(x.name in parts for x in network.ancestors([barrier.fails_with]))
    ]
    whole = [name for name in instrumented if tree.barriers[name].fails_with == TOP]
    return (whole or instrumented or list(tree.barriers))[:_LAYERS]


def layers_of_protection(page: Page, question: Question) -> None:
    network, tree = question.network, question.network.find(EventTree)
    assert tree is not None
    horizon = None if network.find(SafetyFunction) and not question.own_times else question.end or None
    keywords = {"per": "yr" if year(network.time_unit) else None, **question.keywords}
    results = [
        page.using(studies.lopa(network, layer, horizon, question.evidence, **keywords))
        for layer in _layers(question, tree)
    ]
    first = results[0]
    span = "" if first.horizon is None else f"Averages over {moment(first.horizon, first.time_unit)}."
    for rows in zip(*(result.rows() for result in results), strict=True):
        page.judge(_verdict(first, rows[0], alone=len(results) == 1), all(row["meets"] for row in rows))
    page.add(TITLE, _headlines(first) if len(results) == 1 else [], f"{span} {given(question)}".strip())
    required = [{"layer": result.layer} | row for result in results for row in result.rows()]
    ranges = [key for key in required[0] if key.endswith(("_lower", "_upper", "_probability"))]
    caption = f"What each layer must give, with the others as they are; frequencies per {first.per}"
    page.add(TITLE, Table.of(caption, required, "plain_product", *ranges))
    if ranges:
        page.add(
            TITLE,
            Table.of(
                "Uncertainty", [{key: x[key] for key in ("layer", "outcome", *ranges)} for x in required]
            ),
        )
    if len(results) == 1:
        page.plot(TITLE, first)
    for title, sheet in first.tables().items():
        if title.startswith("Worksheet"):
            worded = [
                {x if x in tree.barriers else heading(x): cell for x, cell in row.items()} for row in sheet
            ]
            page.add(TITLE, Table.of(title, worded, verbatim=True))
    if shared := first.shared():
        page.add(
            TITLE,
            "The plain product takes the layers as independent, but:",
            Points([f"{x}." for x in shared]),
        )
    page.plot(TITLE, first, "causes")
    page.explain(
        "The required RRF of a layer is the frequency with that layer failed, over the tolerable frequency. "
        "In the worksheet each layer has its own average, and 1 if the cause defeats it."
    )


def _verdict(result: LopaResult, row: Row, *, alone: bool) -> str:
    rate, limit = (frequency(row[key], result.per) for key in ("frequency", "tolerable"))
    span = "" if result.horizon is None else f" on average over {moment(result.horizon, result.time_unit)}"
    text = f"The frequency of {row['outcome']} is {rate}{span}, and {limit} is tolerable."
    if "target_probability" in row:
        text += f" The chance of meeting that is {number(row['target_probability'])}."
    if alone and row["required_rrf"] > 1:
        text += f" The layer {result.layer} needs an RRF of {number(row['required_rrf'])}"
        text += f" ({_level(row['required_sil'])}), and gives {number(row['achieved_rrf'])}."
    if result.architecture and row["required_sil"]:
        text += f" {sentence(result.architecture)}"
    return text


def _level(required: int) -> str:
    return {0: "no SIL", 5: "beyond SIL 4"}.get(required, f"SIL {required}")


def _headlines(result: LopaResult) -> list[Headline]:
    met = "the design meets it" if result.meets else "the design misses it"
    return [
        Headline(
            f"RRF required of {result.layer}",
            number(result.required_rrf),
            met,
            "good" if result.meets else "bad",
        ),
        Headline("Level required", _level(result.required_sil)),
    ]
