"""Choosing a diagram, asking for the probabilities that it shows, and putting it together."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, Unpack

from bndra.errors import InputError, some, unknown
from bndra.inference.evidence import Evidence, Time, read_time
from bndra.inference.options import Keywords, Options
from bndra.models.event_tree import INITIATOR, EventTree
from bndra.models.fault_tree import FaultTree
from bndra.models.safety_function import SafetyFunction
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate
from bndra.report import default_times
from bndra.report.diagrams import blocks, dot, event_tree, fault_tree, network_graph, outcomes
from bndra.report.diagrams.canvas import Canvas, Text
from bndra.report.diagrams.charts import Chart, branching, charts
from bndra.report.diagrams.marginals import Marginals
from bndra.report.diagrams.outcomes import Rates
from bndra.report.diagrams.outline import CARDS, Outline, detach, outline
from bndra.report.diagrams.picture import Diagram, framed, shelved
from bndra.report.style import MUTED, moment, shortened
from bndra.support import limits

KINDS = ("bow_tie", "event_tree", "blocks", "fault_tree", "network")
_PRINTABLE = 1100  # at this width, the text of a drawing is 6 pt on A4
Ask = Callable[[Iterable[str | None]], Marginals]


@dataclass
class _Draft:
    canvas: Canvas
    graph: Any
    subject: str
    signs: set[str] = field(default_factory=set)
    folded: bool = False


def kinds(network: Network) -> list[str]:
    """The diagrams that a network has, the most telling first."""
    events, causes = network.find(EventTree), fault_tops(network)
    has = {
        "bow_tie": events and (events.initiator.occurs_with or any(x in events.uses() for x in causes)),
        "event_tree": next(charts(network), None),
        "blocks": network.find(SafetyFunction),
        "fault_tree": causes,
        "network": True,
    }
    return [kind for kind in KINDS if has[kind]]


def diagram(
    network: Network,
    kind: str | None = None,
    *,
    nodes: str | Sequence[str] | None = None,
    time: Time | None = None,
    evidence: Evidence | None = None,
    depth: int | None = None,
    probabilities: bool = True,
    plan: Any = None,
    as_of: Time | None = None,
    **options: Unpack[Keywords],
) -> Diagram:
    """See `Network.diagram`."""
    tops = [network.node(name).name for name in ([nodes] if isinstance(nodes, str) else nodes or ())]
    kind = _chosen(network, kind, tops)
    check_depth(depth)
    if not probabilities and (time is not None or evidence or plan is not None or as_of is not None):
        raise InputError(
            "a time, evidence or a plan has no effect without probabilities", "Drop one of them."
        )
    when = None if time is None else read_time(network, time)
    if when is None and probabilities:
        when = default_times.horizon(network, evidence)
    asked: list[Marginals] = []

    def ask(names: Iterable[str | None]) -> Marginals:
        wanted = [name for name in dict.fromkeys(names) if name is not None]
        if not (probabilities and wanted):
            return Marginals()
        times = [] if when is None else [when]
        asked.append(Marginals.asked(network, wanted, times, evidence, plan=plan, as_of=as_of, **options))
        return asked[0]

    rates = Rates()
    if draw := {"fault_tree": _fault_tree, "network": _network, "blocks": _blocks}.get(kind):
        draft = draw(network, tops, depth, ask)
    else:
        if probabilities:
            planned = network if plan is None else network.with_plan(plan)
            rates = outcomes.rates(
                planned, [] if when is None else [when], evidence, as_of, Options.of(options)
            )
        draft = (_bow_tie if kind == "bow_tie" else _event_tree)(network, depth, ask, rates)
    caption = _caption(network, draft, asked[0] if asked else Marginals(), when, plan, as_of)
    draft.graph.attr(label=dot.label(caption))
    results = [x for marginals in asked for x in (marginals.posterior, marginals.prior) if x]
    warnings = dict.fromkeys(
        [*network.warnings, *rates.warnings, *(message for x in results for message in x.warnings)]
    )
    return Diagram(
        kind, caption, draft.graph.source, tuple(warnings), framed(draft.canvas, caption, draft.signs)
    )


def check_depth(depth: int | None) -> None:
    if depth is not None and not (isinstance(depth, Integral) and depth >= 1):
        raise InputError(f"the depth is {depth}", "Give a whole number of 1 or more.")


def _chosen(network: Network, kind: str | None, tops: Sequence[str]) -> str:
    known = kinds(network)
    if not network.nodes:
        raise InputError("the model has nothing to draw", "Give it events, an event tree or a network.")
    if tops:
        known = ["fault_tree"] * all(is_logic(network, name) for name in tops) + ["network"]
    chosen = known[0] if kind is None else kind.replace("-", "_")
    if chosen not in KINDS:
        raise unknown("kind of diagram", chosen, KINDS)
    if chosen not in known:
        subject = "these nodes have" if tops else "the model has"
        raise InputError(f"{subject} no {chosen} diagram", f"Choose from: {', '.join(known)}.")
    return chosen


def is_logic(network: Network, name: str) -> bool:
    tree, node = network.find(FaultTree) or FaultTree(), network.nodes[name]
    binary = isinstance(node, Gate) and len(node.states) == 2 and bool(node.failed)
    return binary or name in tree.gates or name in tree.events


def fault_tops(network: Network) -> list[str]:
    tree, events = network.find(FaultTree) or FaultTree(), network.find(EventTree)
    own = [name for name in (*network.tops, *(events.uses() if events else ())) if name in network.nodes]
    if network.find(SafetyFunction) or next(charts(network), None):
        return list(dict.fromkeys(name for name in own if name in tree.gates))
    return [name for name in own if is_logic(network, name)]


def signs_of(*outlines: Outline) -> set[str]:
    items = [item for found in outlines for item in found.items]
    limits.check(len(items), limits.DIAGRAM_BOXES, "boxes in one diagram")
    return {x for item in items for x in (item.kind, item.label, "repeated" * item.repeated)}


def _fault_tree(network: Network, tops: Sequence[str], depth: int | None, ask: Ask) -> _Draft:
    found, graph = outline(network, tops or fault_tops(network), depth), dot.graph("BT")
    signs_of(found)  # too many boxes are refused before any inference
    marginals = ask(item.node for item in found.items)
    fault_tree.write(graph, found, marginals)
    drawings = fault_tree.draw(found, marginals)
    while len(found.items) <= 2 * CARDS:  # a larger tree fits no page anyway
        wide = [root for root, x in zip(found.roots, drawings, strict=True) if x.width > _PRINTABLE]
        if not any(detach(found, root) for root in wide):
            break
        drawings = fault_tree.draw(found, marginals)
    layouts = (shelved(drawings, share * _PRINTABLE) for share in (1, 1.25, 1.5))
    canvas = min(layouts, key=lambda x: max(x.width, x.height / 1.3, _PRINTABLE))  # the largest on a page
    return _Draft(canvas, graph, "probability of failure", signs_of(found), found.folded)


def _event_tree(network: Network, depth: int | None, ask: Ask, rates: Rates) -> _Draft:
    found, tree, graph = list(charts(network)), network.find(EventTree), dot.graph("LR")
    nodes = [x for chart in found for x in (["sequence"] if chart.nodes is None else chart.nodes.values())]
    marginals = ask([*nodes, INITIATOR if tree and tree.initiators else None])
    drawn = [_chart(network, chart, graph, marginals, rates, depth) for chart in found]
    drawings = [canvas for canvas, _ in drawn] + _outcomes(network, graph, rates)
    subject = _branch_subject(tree, rates) if tree else "probability of each sequence"
    return _Draft(shelved(drawings, 0), graph, subject, folded=any(folded for _, folded in drawn))


def _chart(
    network: Network,
    chart: Chart,
    graph: Any,
    marginals: Marginals,
    rates: Rates,
    depth: int | None,
    knot: str = "",
) -> tuple[Canvas, bool]:
    """One event tree after its causes, or after the DOT node `knot`; and whether it is folded."""
    branches, tree = branching(chart, marginals, rates, depth), network.find(EventTree)
    limits.check(len(branches), limits.DIAGRAM_BOXES, "branches in one diagram")
    if tree and chart.causes:
        knot = outcomes.write_causes(graph, tree, chart.causes, marginals, rates)
    event_tree.write(graph, chart, branches, marginals, knot)
    canvas = event_tree.draw(chart, branches, marginals, lead=24 * bool(knot))
    if tree and chart.causes:
        canvas.paste(outcomes.draw_causes(tree, chart.causes, marginals, rates))
    return canvas, any(branch.folded for branch in branches)


def _outcomes(network: Network, graph: Any, rates: Rates) -> list[Canvas]:
    if not rates.outcomes:
        return []
    timed = "outcome" in network.dynamic
    outcomes.write_outcomes(graph, rates, timed)
    return [outcomes.draw_outcomes(rates, timed)]


def _branch_subject(tree: EventTree, rates: Rates) -> str:
    given = "" if tree.initiator.occurs_with else " (given the initiator)"
    given = " (given a demand from any initiator)" if len(tree.initiators) > 1 else given
    also = ", and frequencies" * bool(rates.outcomes)
    return f"probability of each branch (given the path to it) and sequence{given}{also}"


def _bow_tie(network: Network, depth: int | None, ask: Ask, rates: Rates) -> _Draft:
    tree, graph = network.find(EventTree), dot.graph("LR")
    assert tree is not None
    knot = [tree.initiator.occurs_with] if tree.initiator.occurs_with else []
    barriers: dict[str, list[str]] = {}
    for name, barrier in tree.barriers.items():
        if barrier.fails_with:
            barriers.setdefault(barrier.fails_with, []).append(name)
    found = outline(network, [*knot, *barriers], depth)
    signs = signs_of(found)
    marginals = ask(
        ["sequence", INITIATOR if tree.initiators else None, *(item.node for item in found.items)]
    )
    keys = fault_tree.write(graph, found, marginals)
    start = keys[found.roots[0]] if knot else ""
    drawn = [_chart(network, chart, graph, marginals, rates, None, start) for chart in charts(network)]
    drawings = fault_tree.draw(found, marginals, sideways=len(knot))
    for causes in drawings[: len(knot)]:
        drawn[0][0].paste(causes)
    for index, names in enumerate(barriers.values(), len(knot)):
        drawing = drawings[index]
        title = f"{shortened(', '.join(names))} {'fails' if len(names) == 1 else 'fail'} with"
        drawing.add(Text(1j * (drawing.top - 10), title, 11, colour=MUTED))
    tie = shelved([*(canvas for canvas, _ in drawn), *_outcomes(network, graph, rates)], 0)
    page = shelved([tie, *drawings[len(knot) :]], tie.width)
    return _Draft(page, graph, _branch_subject(tree, rates), signs, found.folded or any(x for _, x in drawn))


def _blocks(network: Network, _: Sequence[str], depth: int | None, ask: Ask) -> _Draft:
    function, graph = network.find(SafetyFunction), dot.graph("LR")
    assert function is not None
    marginals = ask(blocks.nodes(network, function))
    blocks.write(graph, function, marginals)
    return _Draft(
        blocks.draw(function, marginals, depth),
        graph,
        "probability of dangerous failure (for a channel, by any cause)",
    )


def _network(network: Network, tops: Sequence[str], depth: int | None, ask: Ask) -> _Draft:
    if not tops:
        read = {parent for node in network.nodes.values() for parent in node.parents}
        ends = [name for name, node in network.nodes.items() if name not in read and not node.hidden]
        small = len(network.nodes) <= network_graph.CARDS and depth is None
        tops = list(network.nodes) if small else network.tops or ends or list(network.nodes)
    names, folded = network_graph.visible(network, tops, depth)
    limits.check(len(names), limits.DIAGRAM_BOXES // 10, "nodes in one diagram of a network")
    shown = [network.nodes[name] for name in names]
    marginals = ask(node.name for node in shown if not (node.hidden or isinstance(node, Block)))
    gathered = network_graph.gather(network, names, marginals)
    return _Draft(
        network_graph.draw(gathered),
        network_graph.write(gathered),
        "probability of each state",
        folded=folded,
    )


def _caption(
    network: Network, draft: _Draft, marginals: Marginals, time: float | None, plan: Any, as_of: Time | None
) -> str:
    parts, result = [], marginals.posterior
    if result:
        timed = time is not None and (network.dynamic or network.hooks)
        parts.append(draft.subject + f" at {moment(time or 0, network.time_unit)}" * bool(timed))
        if plan is not None:
            parts.append(f"under the plan {plan}" if isinstance(plan, str) else "under a plan")
        if as_of is not None:
            parts.append(f"with the records up to {moment(read_time(network, as_of), network.time_unit)}")
        findings = [words for _, _, words in result.evidence]
        parts += [f"before → after the evidence {some(findings, 4)}"] * bool(findings)
    text = ": ".join(filter(None, [shortened(network.name, 80), ", ".join(parts)])) or "The model"
    text = f"{text if network.name else text[0].upper() + text[1:]}."
    if result and result.engine == "sampler":
        text += " The figures are estimated by sampling."
    elif result and result.seed is not None:
        text += " The figures are means over the uncertain parameters."
    return text + " Deeper levels are folded." * draft.folded
