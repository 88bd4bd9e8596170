"""The motion of a train's chain, less the supports that only decide its labels.

The bus of a standby pump can fail the train, but it changes no rate there. The chain is then the
Kronecker sum of that support and the rest, and each is moved along its own axis by a far smaller matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bndra.network.chain import Flow, Motion, afford
from bndra.network.markov import Edges, LinearMap, Operator, apply
from bndra.support import limits
from bndra.support.arrays import Floats, Ints

_BY_POWERS = 40  # states, up to which it pays to form as many powers of the matrix
_CALL = 2e5  # dense multiplications in the time that it takes to call a sparse product


@dataclass(frozen=True, eq=False)
class Separable(Flow):
    """`place` gives each state's place in the product of the `axes`, and `order` leads back."""

    axes: tuple[Flow, ...]
    place: Ints
    order: Ints

    @classmethod
    def of(cls, flow: Flow, views: Sequence[Ints]) -> Separable:
        """Each of the `views` gives, for each state, the state of a support."""
        rest, axes = flow.rates, []
        state: Ints = np.arange(rest.size)
        place = np.zeros_like(state)
        for view in views:
            own = np.empty(rest.size, dtype=int)
            own[state] = view
            if (other := _complement(rest, own)) is not None:
                axes.append(_along(rest, own, other))
                rest, state, place = _along(rest, other, own), other[state], place * axes[-1].size + view
        place = place * rest.size + state
        flows = tuple(Flow(rates, flow.name) for rates in (*axes, rest))
        return cls(flow.rates, flow.name, flows, place, np.argsort(place))

    @property
    def carries(self) -> bool:
        return len(self.rates.weight) == 1 and all(axis.carries for axis in self.axes)

    def prepared(self, starts: Floats, ends: Floats) -> Motion:
        return self

    def carry(self, vectors: Floats, starts: Floats, ends: Floats) -> Floats:
        def move(axis: Flow, rows: Floats) -> Floats:
            return axis.carry(rows, *(x.repeat(rows.shape[1] // len(x)) for x in (starts, ends)))

        return self.moved(vectors, [partial(move, axis) for axis in self.axes])

    def moved(self, vectors: Floats, moves: Sequence[Callable[[Floats], Floats]]) -> Floats:
        """Each axis in turn is rotated to the end and moved, which restores their order."""
        rows, vectors = vectors.shape[1], vectors[..., self.order]
        for axis, move in zip(self.axes, moves, strict=True):
            vectors = vectors.reshape(len(vectors), rows, axis.rates.size, -1).swapaxes(2, 3)
            vectors = move(vectors.reshape(len(vectors), -1, axis.rates.size))
        return vectors.reshape(len(vectors), rows, -1)[..., self.place]

    def between(self, starts: Floats, ends: Floats) -> Sequence[Operator]:
        each = zip(*(_between(axis, starts, ends) for axis in self.axes), strict=True)
        return [_Kronecker(self, steps) for steps in each]


def _complement(rates: Edges, own: Ints) -> Ints | None:
    """Each state but for a support's, if the other rates are the same whatever the support's state is."""
    from scipy.sparse import csgraph, csr_array

    moves, size = own[rates.source] != own[rates.target], int(own.max()) + 1
    links = csr_array((np.ones(moves.sum()), (rates.source[moves], rates.target[moves])), (rates.size,) * 2)
    count, other = csgraph.connected_components(links, directed=False)
    if size == 1 or count * size != rates.size or len(np.unique(other * size + own)) < rates.size:
        return None
    source, target = rates.source[~moves], rates.target[~moves]
    pairs, which = np.unique(other[source].astype(np.int64) * count + other[target], return_inverse=True)
    table = np.zeros((size, len(pairs)))
    np.add.at(table, (own[source], which), rates.weight[:, ~moves].mean(axis=0))
    return other if (abs(table - table[0]) <= 1e-12 * table).all() else None


def _along(rates: Edges, axis: Ints, other: Ints) -> Edges:
    kept = (other[rates.source] == 0) & (other[rates.target] == 0)
    return Edges(
        int(axis.max()) + 1, axis[rates.source[kept]], axis[rates.target[kept]], rates.weight[:, kept]
    )


def _between(flow: Flow, starts: Floats, ends: Floats) -> Sequence[Operator]:
    """A dense matrix for each length of interval, where that beats a series of products for each interval."""
    rates, lengths = flow.rates, len(np.unique((ends - starts).astype(np.float32)))
    cells = lengths * len(rates.weight) * rates.size**2
    products = 1.3 * rates.outflow().max() * (ends - starts).sum() + 12 * len(ends)
    if 25 * cells * (rates.size + 32) > products * (_CALL + 30 * rates.weight.size) or cells > limits.CELLS:
        return flow.between(starts, ends)
    if rates.size <= _BY_POWERS and cells * rates.size <= limits.CELLS * lengths:
        matrices, which = flow.matrices(starts, ends)
        return [matrices[index] for index in which]
    durations, which = np.unique(ends - starts, return_inverse=True)
    afford(len(durations) * cells / lengths, flow.name)
    each = [apply(np.eye(rates.size)[None], step) for step in flow.between(0 * durations, durations)]
    return [each[index] for index in which]


@dataclass(frozen=True, eq=False)
class _Kronecker(LinearMap):
    motion: Separable
    steps: Sequence[Operator]

    def apply(self, vectors: Floats, backward: bool) -> Floats:
        return self.motion.moved(vectors, [partial(apply, operator=x, backward=backward) for x in self.steps])
