"""An order of elimination: greedily, the axis that joins the fewest new pairs (min-fill)."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Sequence

_CROWD = 56  # an axis with more neighbours is in no state to go, and is not worth scoring


def min_fill(sizes: Sequence[int], scopes: Iterable[Sequence[int]]) -> list[int] | None:
    """None if some step would need a table of very many axes."""
    near: list[set[int]] = [set() for _ in sizes]
    for scope in scopes:
        for axis in scope:
            near[axis].update(scope)
    for axis, others in enumerate(near):
        others.discard(axis)
    bits = [math.log2(size) for size in sizes]

    def score(axis: int) -> tuple[float, float, int]:
        others = near[axis]
        if len(others) > _CROWD:
            return math.inf, math.inf, axis
        width, fill = bits[axis], len(others) * (len(others) - 1)
        for other in others:
            width += bits[other]
            fill -= len(others & near[other])
        return fill if width <= _CROWD else math.inf, width, axis

    scores: list[tuple[float, float, int] | None] = [score(axis) for axis in range(len(sizes))]
    heap = [entry for entry in scores if entry]
    heapq.heapify(heap)
    order = []
    while heap:
        entry = heapq.heappop(heap)
        fill, _, axis = entry
        if scores[axis] is not entry:
            continue
        if fill == math.inf:
            return None
        order.append(axis)
        scores[axis] = None
        others = near[axis]
        touched = set(others)
        for other in others:
            near[other].discard(axis)
        for other in others if fill else ():
            for new in others - near[other]:
                if new > other:
                    touched |= near[other] & near[new]
            near[other] |= others
            near[other].discard(other)
        for other in touched:
            scores[other] = entry = score(other)
            heapq.heappush(heap, entry)
    return order
