"""Graphviz's DOT, with users' names only ever inside labels."""

from __future__ import annotations

from typing import Any

import graphviz

from bndra.report.diagrams.marginals import Marginal
from bndra.report.style import legible
from bndra.support.version import FORMAT_VERSION


def graph(direction: str) -> Any:
    font = {"fontname": "Helvetica", "fontsize": "11"}
    return graphviz.Digraph(
        comment=f"bndra: {FORMAT_VERSION}",
        graph_attr={"rankdir": direction, "labelloc": "t", **font},
        node_attr={"shape": "box", "style": "filled", "fillcolor": "white", **font},
        edge_attr={**font, "fontsize": "9"},
    )


def label(*lines: str) -> Any:
    """Lines in which Graphviz sees no markup, escape or entity."""
    escaped = [legible(line).replace("\\", "\\\\").replace("&", "&amp;") for line in lines if line]
    return graphviz.nohtml("\\n".join(escaped))


def card(dot: Any, key: str, name: str, marginal: Marginal, *more: str, **attributes: str) -> None:
    fill, outline = marginal.colours
    dot.node(
        key, label(name, marginal.text, *marginal.seen, *more), fillcolor=fill, color=outline, **attributes
    )
