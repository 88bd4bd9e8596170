"""Studies that would hold up the report of a large plant for minutes."""

from __future__ import annotations

from bndra.report.page import Page
from bndra.report.question import Question

_LARGE = 500  # nodes


def deferred(page: Page, question: Question, title: str, command: str) -> bool:
    """Whether to leave a study out, where the answer was already too large to be exact. The page says so."""
    if question.own_nodes or len(question.network.nodes) <= _LARGE or set(page.engines) <= {"compiled"}:
        return False
    remedy = f"Name a node with -n to include it, or run bndra {command}."
    page.add(title, f"This study is left out, since it takes minutes for so large a plant. {remedy}")
    return True
