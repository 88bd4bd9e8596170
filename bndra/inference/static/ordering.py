"""An order of elimination: greedily, the axis that joins the fewest new pairs (min-fill)."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Sequence

_WIDEST = 56  # bits that number the cells of one step
_GRAIN = 1 << 20  # parts of a bit: whole numbers keep ties exact


def min_fill(sizes: Sequence[int], scopes: Iterable[Sequence[int]]) -> list[int] | None:
    """None if some step would need a table of very many axes. Scores are updated edge by edge."""
    near: list[set[int]] = [set() for _ in sizes]
    for scope in scopes:
        for axis in scope:
            near[axis].update(scope)
    for axis, others in enumerate(near):
        others.discard(axis)
    bits = [max(1, round(math.log2(size) * _GRAIN)) for size in sizes]
    widths = [bits[axis] + sum([bits[x] for x in others]) for axis, others in enumerate(near)]
    # The pairs of an axis's neighbours that are not yet joined.
    fills = [(len(xs) * (len(xs) - 1) - sum([len(xs & near[x]) for x in xs])) // 2 for xs in near]
    most = _WIDEST * _GRAIN
    heap = sorted((fills[axis], width, axis) for axis, width in enumerate(widths) if width <= most)
    order = []
    while heap:
        fill, width, axis = heapq.heappop(heap)
        if fill != fills[axis] or width != widths[axis]:
            continue
        others = near[axis]
        touched = set(others)
        for a in others if fill else ():
            for b in others - near[a]:
                if b != a:
                    common = near[a] & near[b]
                    touched |= common
                    for x in common:
                        fills[x] -= 1
                    fills[a] += len(near[a]) - len(common)
                    fills[b] += len(near[b]) - len(common)
                    widths[a] += bits[b]
                    widths[b] += bits[a]
                    near[a].add(b)
                    near[b].add(a)
        for x in others:
            fills[x] -= len(near[x]) - len(others)
            widths[x] -= bits[axis]
            near[x].remove(axis)
        order.append(axis)
        widths[axis] = most + 1
        for x in touched:
            if widths[x] <= most:
                heapq.heappush(heap, (fills[x], widths[x], x))
    return order if len(order) == len(sizes) else None
