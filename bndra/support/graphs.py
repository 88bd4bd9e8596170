"""Walks over a graph of named nodes, without recursion so that depth is no limit.

Those that every load runs do without networkx, whose import takes longer than most answers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

from bndra.errors import InputError, KeyPath

Key = TypeVar("Key")


def inputs_first(inputs: Mapping[str, Sequence[str]], section: KeyPath = ()) -> list[str]:
    """The keys, each after its inputs and otherwise as given. A loop is an error that spells it out."""
    done: dict[str, None] = {}
    for root in inputs:
        trail = {} if root in done else {root: iter(inputs[root])}
        while trail:
            name = next(reversed(trail))
            for below in trail[name]:
                if below in trail:
                    loop = [*list(trail)[list(trail).index(below) :], below]
                    raise InputError(
                        f"there is a loop: {' -> '.join(loop)}",
                        "Remove one of these links.",
                        path=(*section, below) if section else (),
                    )
                if below not in done and below in inputs:
                    trail[below] = iter(inputs[below])
                    break
            else:
                done[trail.popitem()[0]] = None
    return list(done)


def loops(inputs: Mapping[str, Sequence[str]]) -> list[list[str]]:
    """The strongly connected components that hold a loop, each in an order with few backward reads."""
    with suppress(InputError):  # most graphs have none, and are spared the import
        inputs_first(inputs)
        return []
    import networkx as nx

    graph: nx.DiGraph[str] = nx.DiGraph([(name, x) for name in inputs for x in inputs[name]])
    order, found = list(nx.dfs_postorder_nodes(graph)), nx.strongly_connected_components(graph)
    return [[x for x in order if x in loop] for loop in found if graph.subgraph(loop).size()]


def reach(starts: Iterable[Key], neighbours: Callable[[Key], Iterable[Key]]) -> set[Key]:
    """The starts, and all that can be reached from them."""
    seen = set(starts)
    stack = list(seen)
    while stack:
        for name in neighbours(stack.pop()):
            if name not in seen:
                seen.add(name)
                stack.append(name)
    return seen


def components(groups: Iterable[Iterable[str]]) -> dict[str, str]:
    """Merge groups that share a member, and name one leader for each member."""
    leader: dict[str, str] = {}

    def find(name: str) -> str:
        while leader.setdefault(name, name) != name:
            leader[name] = name = leader[leader[name]]
        return name

    for group in groups:
        roots = [find(name) for name in group]
        for root in roots:
            leader[root] = roots[0]
    return {name: find(name) for name in list(leader)}
