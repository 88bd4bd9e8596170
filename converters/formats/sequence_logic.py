"""The logic of imported event trees, whose paths are lists of formulas."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from bndra.models.event_tree import OCCURRENCE
from bndra.network.logic import Formula, all_of, any_of
from bndra.network.nodes import Gate

_FACTORED = 30  # forks deep, past which paths are written out


def occurring(name: str, formula: Formula, *, hidden: bool = False) -> Gate:
    return Gate(name, formula, OCCURRENCE, failed=OCCURRENCE[1:], hidden=hidden)


def exclusive_sets(paths: Iterable[Iterable[tuple[Hashable, bool]]]) -> list[list[int]]:
    """The indices of some paths, in few sets within which any two take some branch opposite ways."""
    taken = [set(path) for path in paths]
    sets: list[list[int]] = []
    for index, path in enumerate(taken):
        opposite = {(key, not value) for key, value in path}
        home = next((x for x in sets if not any(opposite.isdisjoint(taken[other]) for other in x)), [])
        sets += [] if home else [home]
        home.append(index)
    return sets


def any_path(paths: Sequence[Sequence[Formula]], depth: int = 0) -> Formula:
    """That all the formulas of some path hold, with common beginnings factored out."""
    if len(paths) == 1 or depth == _FACTORED or not all(paths):
        return any_of(map(all_of, paths))
    rests: dict[Formula, list[Sequence[Formula]]] = {}
    for first, *rest in paths:
        rests.setdefault(first, []).append(rest)
    return any_of(first & any_path(rest, depth + 1) for first, rest in rests.items())
