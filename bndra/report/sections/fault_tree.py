"""The whole of a fault tree that is too large for one picture."""

from __future__ import annotations

from collections.abc import Sequence

from markupsafe import Markup

from bndra.report.diagrams import choice, fault_tree
from bndra.report.diagrams.canvas import to_svg
from bndra.report.diagrams.marginals import Marginals
from bndra.report.diagrams.outline import CARDS, outline
from bndra.report.diagrams.picture import framed
from bndra.report.diagrams.subtrees import anchor, subtrees
from bndra.report.page import APPENDIX, Page, Picture
from bndra.report.question import Question
from bndra.report.style import moment

_MOST = 600  # subtrees


def large_tree(question: Question) -> Sequence[str]:
    """The top events, if one picture of them would be folded and nobody has asked for that."""
    network = question.base
    tops = question.nodes if question.own_nodes else choice.fault_tops(network)
    whole = outline(network, tops if all(choice.is_logic(network, x) for x in tops) else (), None)
    return tops if question.depth is None and (whole.folded or len(whole.items) > CARDS) else ()


def linked_subtrees(page: Page, question: Question, tops: Sequence[str]) -> None:
    network, title = question.network, APPENDIX
    found = subtrees(question.base, tops)
    shown, marginals = found[:_MOST], Marginals()
    names = list(dict.fromkeys(item.node for x in shown for item in x.outline.items if item.node))
    words = (
        f"The tree is drawn as {len(found)} subtrees. A triangle has the number of the one that it leads to."
    )
    with page.attempting("the probability of each gate and event"):
        marginals = Marginals.asked(
            network, names, question.times[-1:], question.evidence, **question.keywords
        )
        assert marginals.posterior is not None
        page.using(marginals.posterior)
        when = "" if question.end is None else f" at {moment(question.end, network.time_unit)}"
        words += f" A figure is the probability of failure{when}"
        words += ", before → after the evidence." if question.evidence else "."
    words += f" The first {_MOST} are shown; name a gate with -n to see the rest." * (len(found) > _MOST)
    signs = {sign for x in shown for sign in choice.signs_of(x.outline)}
    page.add(title, words)
    for number, subtree in enumerate(shown, 1):
        (canvas,) = fault_tree.draw(subtree.outline, marginals)
        caption = ", ".join(
            filter(None, [f"Subtree {number}: {subtree.top.name or 'unnamed gate'}", subtree.part])
        )
        if number == 1:
            canvas = framed(canvas, "The key below is for all the subtrees.", signs)
        links = {str(x): anchor(x) for x in subtree.used_in}
        page.add(
            title,
            Picture(Markup(to_svg(canvas, caption)), caption=caption, anchor=anchor(number), used_in=links),
        )
