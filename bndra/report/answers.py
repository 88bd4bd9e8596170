"""The head of a page: the answer, its diagram and its plots."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any, cast

from bndra import studies
from bndra.errors import InputError, some
from bndra.inference.evidence import Evidence
from bndra.inference.query import QueryResult, query
from bndra.models.event_tree import EventTree
from bndra.models.safety_function import TOP
from bndra.report import default_times, diagrams, inputs
from bndra.report.page import Headline, Page, Table
from bndra.report.question import Question
from bndra.report.style import duration, frequency, moment, number, sentence, shortened, year
from bndra.studies.risk.outcomes import risk
from bndra.studies.safety.result import CAVEAT, SilResult
from bndra.support.results import Row

ANSWER = "Answer"
HEADLINES = 5


def given(question: Question, comparing: bool = False) -> str:
    plan = question.plan if isinstance(question.plan, str) else "that was given"
    parts = [f"Under the plan {plan}."] * (question.plan is not None)
    parts += ["Under none of the maintenance plans."] * (question.unplanned and not comparing)
    if question.as_of is not None:
        parts.append(f"With the records up to {moment(question.as_of, question.base.time_unit)}.")
    parts += [f"Given the evidence {some(question.findings, 8)}."] * bool(question.findings)
    changed = ["The model was changed after loading: see Traceability."] * any(inputs.changes(question.base))
    return " ".join(parts + changed)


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


def _failure_rows(result: QueryResult) -> list[Row]:
    """The rows, less the second half of what has only two: a node's failure says it all."""
    nodes = result.network.nodes
    return [
        row
        for row in result.rows()
        if len((node := nodes[row["node"]]).states) > 2 or row["state"] in (node.failed or node.states)
    ]


def _headlines(
    rows: Sequence[Row], result: QueryResult, prior: QueryResult | None, question: Question
) -> Iterator[Headline]:
    for row in rows:
        ends = dict.fromkeys(number(row[end]) for end in ("lower", "upper") if end in row)
        notes = [f"90 %: {' to '.join(ends)}"] * (len(ends) > 1)
        notes += [f"sampled: ± {number(row['std_error'], 2)}"] if "std_error" in row else []
        if prior:
            notes.append(f"without evidence: {number(prior.probability(row['node'], row['state']))}")
        for time in question.ahead[:1]:
            later = result.curve(row["node"], row["state"])[result.times.index(time)]
            notes.append(f"at {moment(time, result.network.time_unit)}: {number(later)}")
        label = row["state"] if question.nodes == ("outcome",) else f"{row['node']}: {row['state']}"
        yield Headline(shortened(label, 60), number(row["probability"]), "; ".join(notes))


def _headline_rows(rows: list[Row], question: Question) -> list[Row]:
    """The rows for the headlines: the highest; without top events, each last node's likeliest state."""
    network = question.network
    if not (question.own_nodes or network.tops):
        read = {parent for node in network.nodes.values() for parent in node.parents}
        ends = [row for row in rows if row["node"] not in read] or rows
        rows = list({row["node"]: row for row in sorted(ends, key=lambda row: row["probability"])}.values())
    elif len(rows) > HEADLINES and not question.own_nodes:  # sequences, before the systems that they use
        rows = [row for row in rows if row["state"] == "occurs"] or rows
    return rows if len(rows) <= HEADLINES else sorted(rows, key=lambda row: -row["probability"])[:HEADLINES]


def _finding(words: str, rows: Sequence[Row], result: QueryResult, question: Question) -> str:
    """The headlines as a sentence. `words` says what they are, beginning with "Probability"."""
    figures = []
    for x in _headlines(rows, result, None, question):
        node, _, state = x.label.rpartition(": ")
        subject = f"that {node} is {state}" if node else f"for {state}"
        figures.append(f"{x.value} {subject}" + f" ({x.note})" * bool(x.note))
    subject = words.removeprefix("Probability").partition(" (")[0]
    return f"The probability{subject}{',' * (',' in subject)} is {'; '.join(figures)}."


def probabilities(page: Page, question: Question, kind: str | None = None, draw: bool = True) -> None:
    network, end, nodes = question.network, question.end, question.nodes

    def ask(times: Sequence[float], evidence: Evidence | None = question.evidence) -> QueryResult:
        return page.using(query(network, nodes, times, evidence, **question.keywords))

    result = ask(question.times + question.ahead)
    prior = ask(question.times[-1:], None) if question.evidence else None
    rows, tree = _failure_rows(result), network.find(EventTree)
    last = [row for row in rows if row["time"] == end]
    chosen = _headline_rows(last, question)
    words = "Probability" + (f" of each {nodes[0]}" if nodes in (("outcome",), ("sequence",)) else "")
    words += "" if end is None else f" at {moment(end, network.time_unit)}"
    if tree and not tree.initiator.occurs_with:
        words += f", once {tree.initiator.label if len(tree.causes) == 1 else 'an initiator'} has occurred"
    words += f" ({len(chosen)} of the {len(last)} figures in the table)" * (len(chosen) < len(last))
    if not question.function:
        page.judge(f"{_finding(words, chosen, result, question)} {given(question)}".strip())
    page.add(ANSWER, f"{words}. {given(question)}", list(_headlines(chosen, result, prior, question)))
    if len(rows) > len(chosen):
        known = question.as_of if question.last_reading is None else question.known_until
        ahead = known is not None and any(time > known for time in result.times)
        caption = f"Past {moment(known, network.time_unit)}, a forecast" if known and ahead else ""
        page.add(ANSWER, Table.of(caption, _by_time(rows, result)))
    if tree and (tree.losses or any(x.frequency is not None for x in tree.causes.values())):
        with page.attempting("the table of frequencies and losses"):
            stated = any(
                x.frequency is not None or x.occurs_with in network.dynamic for x in tree.causes.values()
            )
            per = "yr" if stated and year(network.time_unit) else None
            for by, title in (("outcome", "Risk"), ("initiator", "Risk by initiator"))[: len(tree.causes)]:
                found = page.using(
                    risk(
                        network,
                        question.times[-1:],
                        question.evidence,
                        by=cast(Any, by),
                        per=per,
                        **question.keywords,
                    )
                )
                title += "" if end is None else f" at {moment(end, network.time_unit)}"
                title += f"; frequencies and rates are per {found.per}" * ("frequency" in found.columns)
                page.add(ANSWER, Table.of(title, found.rows(), "time"))
    if draw:
        with page.attempting("the diagram"):
            _diagram(page, question, kind)
            if kind is None and diagrams.kinds(network)[:2] == ["event_tree", "fault_tree"]:
                _diagram(page, question, "fault_tree")
    if end and (network.hooks or network.observations or not network.dynamic.isdisjoint(nodes)):
        with page.attempting("the plot over time"):
            seen = tuple(time for _, time, _ in result.evidence if time is not None)
            page.plot("Over time", ask(default_times.timeline(network, result.times[-1], seen)))
    elif len(last) > 1:
        page.plot("Side by side", ask(question.times[-1:]) if end else result)


def _by_time(rows: list[Row], result: QueryResult) -> list[Row]:
    """A column for each of a few times, unless the figures have intervals."""
    if not 1 < len(result.times) <= 8 or rows[0].keys() & {"lower", "std_error", "date"}:
        clock = f"time ({result.network.time_unit})"
        return [{clock if key == "time" else key: x for key, x in row.items()} for row in rows]
    wide: dict[tuple[str, str], Row] = {}
    for row in rows:
        entry = wide.setdefault(
            (row["node"], row["state"]), {x: row.get(x) for x in ("node", "description", "state")}
        )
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

    level, met = result.sil if result.sil_achieved is None else result.sil_achieved, result.target_met
    words = {True: "meets", False: "misses", None: "leaves open"}[met]
    note = "no target is set" if target is None else f"{words} the target of SIL {target}"
    note += "; the architecture cannot be judged" * (result.sil_achieved is None)
    note += "; limited by the architecture" * (level < result.sil)
    figures = [
        Headline(
            "Level",
            f"SIL {level}" if level else "No SIL",
            note,
            "" if met is None else "good" if met else "bad",
        ),
        figure("PFDavg", "pfd_avg") if result.mode == "low_demand" else figure("PFH, per hour", "pfh"),
        figure("PFSavg", "pfs_avg"),
        figure("Risk reduction factor", "risk_reduction"),
    ]
    if row.get("target_probability") is not None and result.uncertain:
        figures.append(figure(f"Chance of a low enough {figures[1].label}", "target_probability"))
    clock = "h" if "pfh" in row else result.time_unit
    tables = [
        Table.of(title, [_with_units(x, clock) for x in rows]) for title, rows in result.tables().items()
    ]
    tables.sort(key=lambda table: not table.caption.lower().startswith(result.mode.replace("_", " ")))
    mission = f"Over a mission of {moment(result.mission_time, result.time_unit)}."
    verdict = re.sub(r"(?<= )(0\.00\d+|[\d.]+e-\d+)", lambda x: number(float(x[0])), result.verdict)
    page.judge(f"Safety function: {verdict}", met)
    page.explain(
        "PFDavg and PFSavg are integrated over the mission, between the tests, by adaptive quadrature."
    )
    page.add(under or ANSWER, figures, f"{verdict} {mission} {given(question)}", tables[0], CAVEAT)
    with page.attempting("the diagram"):
        _diagram(page, question, "blocks", under or "Diagram")
        page.add(under or "Diagram", "These figures are for one moment. PFDavg is their average over time.")
    page.plot(under or "Over time", result, item=item or TOP)
    page.plot(under or "Contributions", result, "contributions")
    page.add(under or "Contributions", Table.of("Shares of each part in what it belongs to", _shares(result)))
    for kind in ("histogram", "drivers") if result.uncertain else ():
        try:
            page.plot(under or "Uncertainty", result, kind, item=item or TOP)
        except InputError as error:
            page.add(under or "Uncertainty", sentence(error.cause))
            break
    page.add(under or "Further figures", "PFH is per hour.", *tables[1:])


def _with_units(row: Row, unit: str) -> Row:
    styles = {"spurious_trip_rate": frequency, "mttfs": duration}
    return row | {key: style(row[key], unit) for key, style in styles.items() if row.get(key) is not None}


def _shares(result: SilResult) -> list[Row]:
    """The study gives shares of the whole function; Cai and others 2021 show a cell's of its subsystem."""
    rows = []
    for row in result.rows()[1:]:
        parent = result.row(row["parent"])
        keys = [key for key in ("pfd_share", "pfs_share") if row[key] is not None and parent[key]]
        rows.append({"item": row["item"], "part_of": parent["item"]} | {x: row[x] / parent[x] for x in keys})
    return rows
