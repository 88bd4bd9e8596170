"""The sections of a page. Each puts its questions to the studies, and words their answers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from bndra import studies
from bndra.distributions import Distribution
from bndra.errors import InputError
from bndra.inference.query import QueryResult
from bndra.learning.hooks import Monitored
from bndra.learning.life import remaining_life
from bndra.models.event_tree import NONE, EventTree
from bndra.models.fault_tree import FaultTree
from bndra.models.model import Model
from bndra.models.safety_function import TOP
from bndra.report import defaults, diagrams
from bndra.report.page import Headline, Page, Table, heading
from bndra.report.plots import diagnosis
from bndra.report.question import Question
from bndra.report.style import moment, number, shortened
from bndra.results import Row
from bndra.studies.risk import risk
from bndra.studies.sil_result import CAVEAT
from bndra.studies.whatif_plans import whatif

ANSWER = "Answer"
_HEADLINES, _RANKED, _PANELS = 6, 15, 12


def everything(page: Page, question: Question) -> None:
    """The answer first, then each study that the model gives cause for."""
    network, model = question.network, question.network.find(Model) or Model()
    if question.function:
        safety_function(page, question)
    if not question.function or question.own_times:
        probabilities(page, question, draw=not question.function)
    if model.degradation:
        with page.attempting("the condition of the degrading components"):
            condition(page, question, list(model.degradation))
    if network.hooks:
        with page.attempting("what the data have taught"):
            learnt(page, question)
    if (network.find(FaultTree) or model).plans or model.scenarios:
        with page.attempting("the comparison of plans"):
            plans(page, question)
    if not question.function:
        importance(page, question)


def _given(question: Question) -> str:
    plan = question.plan if isinstance(question.plan, str) else "that was given"
    parts = [f"Under the plan {plan}."] * (question.plan is not None)
    more = f" and {len(question.findings) - 8} more" * (len(question.findings) > 8)
    parts += [f"Given the evidence {', '.join(question.findings[:8])}{more}."] * bool(question.findings)
    return " ".join(parts)


def _diagram(page: Page, question: Question, kind: str | None = None) -> None:
    own = kind or diagrams.kinds(question.base)[0]
    rooted = question.own_nodes and own in ("fault_tree", "network")
    page.diagram(
        "Diagram",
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
    chosen = (
        last if len(last) <= _HEADLINES else sorted(last, key=lambda row: -row["probability"])[:_HEADLINES]
    )
    words = "Probability" + (f" of each {nodes[0]}" if nodes in (("outcome",), ("sequence",)) else "")
    words += "" if end is None else f" at {moment(end, network.time_unit)}"
    words += f", once {tree.initiator.label} has occurred" if tree and not tree.initiator.occurs_with else ""
    words += f"; the {len(chosen)} highest of {len(last)}" * (len(chosen) < len(last))
    page.add(ANSWER, f"{words}. {_given(question)}", list(_headlines(chosen, prior, nodes == ("outcome",))))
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


def safety_function(page: Page, question: Question, item: str | None = None) -> None:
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
    page.add(ANSWER, figures, f"{result.verdict} {mission} {_given(question)}", tables[0], CAVEAT)
    with page.attempting("the diagram"):
        _diagram(page, question, "blocks")
        page.add("Diagram", "These figures are for one moment. The answer above is their average over time.")
    page.plot("Over time", result, item=item or TOP)
    page.plot("Contributions", result, "contributions")
    if result.uncertain:
        for kind in ("histogram", "drivers"):
            try:
                page.plot("Uncertainty", result, kind, item=item or TOP)
            except InputError as error:
                page.add("Uncertainty", f"{error.cause[0].upper()}{error.cause[1:]}.")
                break
    page.add(
        "Further figures", f"The unit of trip rates is /{result.time_unit}, and that of PFH /h.", *tables[1:]
    )


def plans(page: Page, question: Question, names: Sequence[str] | None = None) -> None:
    network = question.base
    if names is not None and not names:
        page.add("Plans", "Tick a plan, or add one.")
        return
    labels = []
    for node in map(network.node, question.nodes[:_HEADLINES]):
        labels += [node.name] if node.failed else [f"{node.name}={x}" for x in node.states if x != NONE]
    result = page.using(
        whatif(network, question.end, names, question.evidence, nodes=labels, **question.keywords)
    )
    rows, span = result.rows(), f"From 0 to {moment(result.horizon, result.time_unit)}"
    minor = [f"{figure}_{end}" for figure in ("peak", "failures", "cost") for end in ("lower", "upper")]
    page.add("Plans", Table.of(span, rows, *minor, *["node"] * (len(labels) == 1)))
    page.plot("Plans", result)
    if len(labels) == 1 and len(rows) > 1:
        page.plot("Plans", result, "plans")


def _worst(tree: EventTree) -> str:
    """The outcome when every barrier that is demanded fails."""
    target: int | str = 0
    while isinstance(target, int):
        target = next(x for states, x in tree.forks[target].branches.items() if "failed" in states)
    return tree.sequences[target].outcome


def importance(page: Page, question: Question) -> None:
    """For the first node asked about; of an event tree's outcomes, for the worst."""
    network, title = question.network, "What matters most"
    node, tree, branching = network.nodes[question.nodes[0]], network.find(FaultTree), network.find(EventTree)
    if not node.parents or not (node.failed or (node.name == "outcome" and branching)):
        return
    if not (question.own_nodes or network.tops):
        return
    arguments = network, node.name, question.end, question.evidence
    with page.attempting("the ranking of events"):
        state = _worst(branching) if branching and not node.failed else None
        result = page.using(studies.importance(*arguments, state=state, **question.keywords))
        page.plot(title, result, count=_RANKED)
        rows = result.rows()
        plain = len({row["state"] for row in rows}) == 1
        caption = f"Importance to {diagnosis.subject(result)}"
        page.add(title, Table.of(caption, rows, *["state"] * plain, most=_RANKED))
        if (
            tree
            and node.name in tree.gates
            and all(x.kind in ("and", "or", "at_least") for x in tree.gates.values())
        ):
            with page.attempting("the list of cut sets"):
                sets = page.using(studies.cut_sets(*arguments, **question.keywords))
                page.add(title, Table.of("The likeliest minimal cut sets", sets.rows()))


def condition(page: Page, question: Question, components: Sequence[str]) -> None:
    network, title = question.network, "Condition"
    now = page.using(studies.condition(network, components, **question.keywords))
    rows = [row | {"quantity": heading(row["quantity"]).lower()} for row in now.rows()]
    caption = (
        f"At {moment(now.time, network.time_unit)}, from the records alone; lives are in {network.time_unit}"
    )
    page.add(title, Table.of(caption, rows))
    lives = [row["upper"] for row in now.rows() if row["quantity"] == "remaining_life"]
    ahead = min(max([x for x in lives if x < math.inf], default=0), now.time or math.inf)
    times = defaults.timeline(network, max(now.time + ahead, question.end or 0) or 1)
    states = page.using(network.query(components, times, question.evidence, **question.keywords))
    for name in components[:_PANELS]:
        page.plot(title, states, "states", node=name)


def learnt(page: Page, question: Question) -> None:
    network, title = question.network, "Learnt from data"
    time = None if question.function else question.end  # a safety function is judged on all its records
    result = page.using(studies.parameters(network, None, time, as_of=question.as_of))
    as_of = time if question.as_of is None else question.as_of
    when = "From all the records" if as_of is None else f"As known at {moment(as_of, network.time_unit)}"
    changed = [name for name, laws in result.posteriors.items() if laws[-1] != result.priors[name]]
    page.add(title, Table.of(when, [row for row in result.rows() if row["parameter"] in changed], "time"))
    if uncertain := [name for name in changed if isinstance(result.posteriors[name][-1], Distribution)]:
        page.plot(title, result, names=uncertain[:_PANELS])
    if any(isinstance(hook, Monitored) for hook in network.hooks):
        life = page.using(remaining_life(network, as_of))
        page.add(title, Table.of(f"Remaining life, in {network.time_unit}", life.rows()))
        page.plot(title, life)
