"""The head of a page: the answer, its diagram and its plots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from bndra import studies
from bndra.errors import InputError
from bndra.inference.query import QueryResult
from bndra.models.event_tree import EventTree
from bndra.models.safety_function import TOP
from bndra.report import defaults, diagrams
from bndra.report.page import Headline, Page, Table
from bndra.report.question import Question
from bndra.report.style import moment, number, shortened
from bndra.results import Row
from bndra.studies.risk import risk
from bndra.studies.sil_result import CAVEAT

ANSWER = "Answer"
HEADLINES = 6


def given(question: Question) -> str:
    plan = question.plan if isinstance(question.plan, str) else "that was given"
    parts = [f"Under the plan {plan}."] * (question.plan is not None)
    more = f" and {len(question.findings) - 8} more" * (len(question.findings) > 8)
    parts += [f"Given the evidence {', '.join(question.findings[:8])}{more}."] * bool(question.findings)
    return " ".join(parts)


def _diagram(page: Page, question: Question, kind: str | None, title: str = "Diagram") -> None:
    own = kind or diagrams.kinds(question.base)[0]
    rooted = question.own_nodes and own in ("fault_tree", "network")
    page.diagram(
        title,
        question.base.diagram(
            kind,
            nodes=question.nodes if rooted else None,
            time=question.end,
            evidence=question.evidence,
            depth=question.depth,
            plan=question.plan,
            **question.keywords,
        ),
    )


def _telling(result: QueryResult) -> list[Row]:
    """The rows, less the second half of what has only two: a node's failure says it all."""
    nodes = result.network.nodes
    return [
        row
        for row in result.rows()
        if len((node := nodes[row["node"]]).states) > 2 or row["state"] in (node.failed or node.states)
    ]


def _headlines(rows: Sequence[Row], prior: QueryResult | None, alone: bool) -> Iterator[Headline]:
    for row in rows:
        notes = [f"90 %: {number(row['lower'])} to {number(row['upper'])}"] if "lower" in row else []
        notes += [f"sampled: ± {number(row['std_error'], 2)}"] if "std_error" in row else []
        if prior:
            notes.append(f"without evidence: {number(prior.probability(row['node'], row['state']))}")
        label = row["state"] if alone else f"{row['node']}: {row['state']}"
        yield Headline(shortened(label, 60), number(row["probability"]), "; ".join(notes))


def probabilities(page: Page, question: Question, kind: str | None = None, draw: bool = True) -> None:
    network, end, nodes = question.network, question.end, question.nodes
    result = page.using(
        network.query(nodes, question.times + question.ahead, question.evidence, **question.keywords)
    )
    prior = (
        page.using(network.query(nodes, question.times[-1:], **question.keywords))
        if question.evidence
        else None
    )
    rows, tree = _telling(result), network.find(EventTree)
    last = [row for row in rows if row["time"] == end]
    chosen = last if len(last) <= HEADLINES else sorted(last, key=lambda row: -row["probability"])[:HEADLINES]
    words = "Probability" + (f" of each {nodes[0]}" if nodes in (("outcome",), ("sequence",)) else "")
    words += "" if end is None else f" at {moment(end, network.time_unit)}"
    words += f", once {tree.initiator.label} has occurred" if tree and not tree.initiator.occurs_with else ""
    words += f"; the {len(chosen)} highest of {len(last)}" * (len(chosen) < len(last))
    page.add(ANSWER, f"{words}. {given(question)}", list(_headlines(chosen, prior, nodes == ("outcome",))))
    if len(rows) > len(chosen):
        caption = f"Past {moment(end, network.time_unit)}, a forecast" if end and question.ahead else ""
        page.add(ANSWER, Table.of(caption, _by_time(rows, result)))
    if tree and (tree.initiator.frequency is not None or tree.losses):
        with page.attempting("the table of frequencies and losses"):
            found = page.using(risk(network, question.times[-1:], question.evidence, **question.keywords))
            page.add(
                ANSWER, Table.of(f"Risk; frequencies and rates are per {found.per}", found.rows(), "time")
            )
    if draw:
        with page.attempting("the diagram"):
            _diagram(page, question, kind)
    if end and (
        network.hooks or not network.dynamic.isdisjoint(nodes) or network.observations or question.evidence
    ):
        with page.attempting("the plot over time"):
            seen = tuple(time for _, time, _ in result.evidence if time is not None)
            times = defaults.timeline(network, result.times[-1], seen)
            page.plot(
                "Over time", page.using(network.query(nodes, times, question.evidence, **question.keywords))
            )
    elif len(last) > 1:
        page.plot("Side by side", result)


def _by_time(rows: list[Row], result: QueryResult) -> list[Row]:
    """A column for each of a few times, unless the figures have intervals."""
    if not 1 < len(result.times) <= 8 or len(rows[0]) > 4:
        return rows
    wide: dict[tuple[str, str], Row] = {}
    for row in rows:
        entry = wide.setdefault((row["node"], row["state"]), {"node": row["node"], "state": row["state"]})
        entry[moment(row["time"], result.network.time_unit)] = row["probability"]
    return list(wide.values())


def safety_function(page: Page, question: Question, item: str | None = None, under: str = "") -> None:
    """The curves and densities are those of `item`. With `under`, all goes in that one section."""
    result = page.using(studies.sil(question.network, question.evidence, **question.keywords))
    row, target = result.row(), result.target_sil

    def figure(label: str, key: str) -> Headline:
        stem = key.removesuffix("_avg")
        ends = [number(row[f"{stem}_{end}"]) for end in ("lower", "upper") if f"{stem}_{end}" in row]
        return Headline(label, number(row[key]), f"90 %: {' to '.join(ends)}" * (len(set(ends)) > 1))

    met = target is not None and result.sil >= target
    note = (
        "no target is set" if target is None else f"{'meets' if met else 'misses'} the target of SIL {target}"
    )
    figures = [
        Headline(
            "Level",
            f"SIL {result.sil}" if result.sil else "No SIL",
            note,
            "good" if met else "bad" if target else "",
        ),
        figure("PFDavg", "pfd_avg") if result.mode == "low_demand" else figure("PFH, per hour", "pfh"),
        figure("PFSavg", "pfs_avg"),
        figure("Risk reduction factor", "risk_reduction"),
    ]
    if row.get("target_probability") is not None and result.uncertain:
        figures.append(figure("Chance of the target", "target_probability"))
    tables = [Table.of(title, rows) for title, rows in result.tables().items()]
    mission = f"Over a mission of {moment(result.mission_time, result.time_unit)}."
    page.add(under or ANSWER, figures, f"{result.verdict} {mission} {given(question)}", tables[0], CAVEAT)
    with page.attempting("the diagram"):
        _diagram(page, question, "blocks", under or "Diagram")
        page.add(under or "Diagram", "These figures are for one moment. PFDavg is their average over time.")
    page.plot(under or "Over time", result, item=item or TOP)
    page.plot(under or "Contributions", result, "contributions")
    for kind in ("histogram", "drivers") if result.uncertain else ():
        try:
            page.plot(under or "Uncertainty", result, kind, item=item or TOP)
        except InputError as error:
            page.add(under or "Uncertainty", f"{error.cause[0].upper()}{error.cause[1:]}.")
            break
    units = f"The unit of trip rates is /{result.time_unit}, and that of PFH /h."
    page.add(under or "Further figures", units, *tables[1:])
