"""The sum-product step of variable elimination, in plain numbers or in logarithms."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from bndra.support.arrays import Floats

Axes: TypeAlias = tuple[int, ...]
Factor: TypeAlias = tuple[Axes, Floats]  # the axes ascend; the array also has the batch axis, last


def scaled(table: Floats) -> tuple[Floats, Floats]:
    """The table over its largest entry, in place; and the log of that entry."""
    peak = np.maximum.reduce(table, tuple(range(table.ndim - 1)))
    table /= peak + (peak == 0)
    return table, np.log(peak)


def shifted(table: Floats) -> tuple[Floats, Floats]:
    """`scaled`, for a table of logarithms."""
    peak = np.maximum.reduce(table, tuple(range(table.ndim - 1)))
    return table - np.where(peak == -np.inf, 0, peak), peak


def aligned(first: Factor, second: Factor, kept: Axes) -> tuple[Floats, Floats, Axes]:
    """Both tables shaped to broadcast together, and the places of the axes to sum over."""
    (a_axes, a), (b_axes, b) = first, second
    axes = sorted({*a_axes, *b_axes})
    every = slice(None)
    return (
        a[tuple([every if axis in a_axes else None for axis in axes])],
        b[tuple([every if axis in b_axes else None for axis in axes])],
        tuple([place for place, axis in enumerate(axes) if axis not in kept]),
    )


def log_product(first: Factor, second: Factor, kept: Axes) -> Floats:
    a, b, summed = aligned(first, second, kept)
    terms = a + b
    peak = terms.max(axis=summed, keepdims=True).clip(-1e300)
    return np.asarray(np.log(np.exp(terms - peak).sum(axis=summed)) + peak.squeeze(summed))


def product(first: Factor, second: Factor, kept: Axes) -> Floats:
    """The product of two tables, summed over all but some axes."""
    (a_axes, a), (b_axes, b) = first, second
    pairs, batch = a.size * b.size, a.shape[-1]
    if pairs < 1 << 12 or (batch > 1 < b.shape[-1] and pairs < batch**2 << 8):
        a, b, summed = aligned(first, second, kept)
        return np.add.reduce(a * b, summed) if summed else a * b
    # As a stack of matrix products, with the batch as the axis -1.
    left = dict(zip((*a_axes, -1), a.shape, strict=True))
    right = dict(zip((*b_axes, -1), b.shape, strict=True))
    a, left = _own_sum(a, left, {*kept, *b_axes})
    b, right = _own_sum(b, right, {*kept, *a_axes})
    stack = [axis for axis in left if axis in right and (axis in kept or axis < 0)]
    inner = [axis for axis in left if axis in right and axis not in stack]
    rows, columns = [x for x in left if x not in right], [x for x in right if x not in left]
    a, b = _grouped(a, left, (stack, rows, inner)), _grouped(b, right, (stack, inner, columns))
    axes, sizes = stack + rows + columns, left | right
    if -1 not in sizes:
        axes.append(-1)
    table = (a @ b if inner else a * b).reshape([sizes.get(axis, 1) for axis in axes])
    return table.transpose([axes.index(axis) for axis in (*kept, -1)])


def _own_sum(table: Floats, sizes: dict[int, int], needed: set[int]) -> tuple[Floats, dict[int, int]]:
    """Sum over the axes that nothing else needs, and drop a batch axis of length 1."""
    summed = tuple(place for place, axis in enumerate(sizes) if axis >= 0 and axis not in needed)
    table = table.sum(axis=summed) if summed else table
    sizes = {axis: size for axis, size in sizes.items() if axis in needed or (axis < 0 and size > 1)}
    return table if -1 in sizes else table[..., 0], sizes


def _grouped(table: Floats, sizes: dict[int, int], groups: tuple[list[int], ...]) -> Floats:
    places = {axis: place for place, axis in enumerate(sizes)}
    moved = table.transpose([places[axis] for group in groups for axis in group])
    return moved.reshape([math.prod([sizes[axis] for axis in group]) for group in groups])
