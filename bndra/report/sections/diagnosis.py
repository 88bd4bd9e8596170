"""What matters most: importance, and cut sets."""

from __future__ import annotations

from bndra import studies
from bndra.models.event_tree import EventTree
from bndra.models.fault_tree import FaultTree
from bndra.report.page import Page, Table
from bndra.report.plots import diagnosis
from bndra.report.question import Question

_RANKED = 15


def importance(page: Page, question: Question) -> None:
    """For the first node asked about; for an event tree, the worst outcome or last possible sequence."""
    network, title = question.network, "What matters most"
    tree, branching = network.find(FaultTree) or FaultTree(), network.find(EventTree)
    ends = [name for name in question.nodes if network.nodes[name].failed == ("occurs",)]
    if len(ends) > 1 and not question.own_nodes:
        chances = network.query(ends, question.times[-1:], question.evidence, **question.keywords)
        ends = [name for name in ends if chances.probability(name)] or ends
    node = network.nodes[ends[-1] if ends and not question.own_nodes else question.nodes[0]]
    causes = [x for x in network.ancestors([node.name])[:-1] if not x.hidden or x.name in network.dynamic]
    adverse = node.failed or (node.name == "outcome" and branching)
    if not (causes and adverse and (question.own_nodes or network.tops)):
        return
    arguments = network, node.name, question.end, question.evidence
    with page.attempting("the ranking of events"):  # the cut sets may still be found
        state = branching.worst_outcome if branching and not node.failed else None
        result = page.using(studies.importance(*arguments, state=state, **question.keywords))
        rows, caption = result.rows(), f"Importance to {diagnosis.subject(result)}"
        if any(row["fussell_vesely"] is not None for row in rows):
            page.plot(title, result, count=_RANKED)
        rows = [row | {"state": str(row["state"]).replace("DD or DD_tested", "DD")} for row in rows]
        plain = len({row["state"] for row in rows}) == 1
        page.add(title, Table.of(caption, rows, *["state"] * plain, most=_RANKED))
    if node.name in tree.gates and all(x.kind in ("and", "or", "at_least") for x in tree.gates.values()):
        with page.attempting("the list of cut sets"):
            sets = page.using(studies.cut_sets(*arguments, **question.keywords))
            page.add(title, Table.of("The likeliest minimal cut sets", sets.rows()))
