"""Transition matrices of continuous-time Markov chains, by uniformisation (Jensen's method).

Q is the matrix of rates, and r the fastest rate of leaving a state. Then exp(Qt) = exp(-rt) exp(rt P),
where P = I + Q / r has no negative entry. Nothing cancels, so a tiny probability keeps its digits.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from bndra.errors import TooLargeError
from bndra.support import limits
from bndra.support.arrays import Floats, Ints
from bndra.support.progress import announce

SMALL = 16  # up to so many states, matrices are formed for every interval
_DENSE = 2500  # up to so many, repeated squares may be
_QUICKER_DENSE = 1 << 14  # a product with so few numbers takes less than a sparse one's call
_CACHED = 1 << 15  # numbers that are worked on at once
_EVER = 1e300  # more jumps than this would overflow, and change nothing
_WORK = 1e10  # multiplications that one sparse interval may take


class LinearMap(ABC):
    """A transition that is too large to be kept as a dense matrix."""

    @abstractmethod
    def apply(self, vectors: Floats, backward: bool) -> Floats: ...


Operator: TypeAlias = Floats | LinearMap
"""A dense operator has the axes (draw, from, to)."""


def apply(vectors: Floats, operator: Operator, backward: bool = False) -> Floats:
    """Move vectors with the axes (draw, any, state) forward in time, or likelihoods backward."""
    if isinstance(operator, LinearMap):
        return operator.apply(vectors, backward)
    return vectors @ (operator.swapaxes(1, 2) if backward else operator)


def totals(vectors: Floats, index: Ints, count: int) -> Floats:
    """Sums over the last axis, by class."""
    rows = math.prod(vectors.shape[:-1])
    places = index if rows == 1 else (np.arange(rows)[:, None] * count + index).ravel()
    sums = np.bincount(places, vectors.ravel(), rows * count)
    return np.asarray(sums, dtype=float).reshape(*vectors.shape[:-1], count)


@dataclass(frozen=True, eq=False)
class Edges(LinearMap):
    """A sparse matrix for each draw; `weight` has the axes (draw, edge), and repeated edges add up."""

    size: int
    source: Ints
    target: Ints
    weight: Floats

    @classmethod
    def of(cls, matrix: Floats) -> Edges:
        source, target = np.nonzero(matrix.any(axis=0))
        return cls(matrix.shape[-1], source, target, matrix[:, source, target])

    def dense(self) -> Floats:
        places = self.source * self.size + self.target
        return totals(self.weight, places, self.size**2).reshape(-1, self.size, self.size)

    def operator(self) -> Operator:
        return self.dense() if self.size <= SMALL else self

    def outflow(self) -> Floats:
        return totals(self.weight, self.source, self.size)

    @cached_property
    def _matrices(self) -> tuple[Any, Any]:
        from scipy.sparse import csr_array

        shift = np.arange(len(self.weight))[:, None] * self.size
        places = (self.target + shift).ravel(), (self.source + shift).ravel()
        forward = csr_array((self.weight.ravel(), places), shape=(shift.size * self.size,) * 2)
        return forward, forward.T

    @cached_property
    def _dense(self) -> Floats:
        return self.dense()

    def apply(self, vectors: Floats, backward: bool) -> Floats:
        if len(self.weight) * self.size**2 <= _QUICKER_DENSE:
            return apply(vectors, self._dense, backward)
        matrix, draws, size = self._matrices[backward], len(self.weight), self.size
        if draws == 1:
            return np.asarray(matrix @ vectors.reshape(-1, size).T).T.reshape(vectors.shape)
        stacked = np.broadcast_to(vectors, (draws, *vectors.shape[1:])).swapaxes(1, 2)
        return np.asarray(matrix @ stacked.reshape(draws * size, -1)).reshape(draws, size, -1).swapaxes(1, 2)


def _series(start: Floats, operator: Operator, scale: Any, backward: bool = False) -> Floats:
    """start @ exp(scale * operator), summed until the last term is negligible in every entry."""
    total = term = start
    order, least = 0, float(np.max(scale))
    while True:
        for _ in range(4):
            order += 1
            term = apply(term, operator, backward) * (scale / order)
            total = total + term
        if order > least and (term <= 1e-17 * total + 1e-200).all():
            return total


def _square(matrices: Floats) -> Floats:
    # Restoring the row sums stops rounding error from doubling with each square.
    squared = matrices @ matrices
    size = squared.shape[-1]
    squared /= (squared.reshape(-1, size) @ np.ones(size)).reshape(*squared.shape[:-1], 1)
    return np.asarray(squared)


def exponentials(rates: Floats, durations: Floats) -> Floats:
    """exp(Qt) with the axes (duration, draw, from, to), from the rates between different states.

    rt is a fraction plus a whole number. The fraction is a series in the powers of P, and the whole
    number a product of repeated squares: all the durations share both.
    """
    draws, size = rates.shape[:2]
    if size == 2:
        return _two_state(rates[:, 0, 1], rates[:, 1, 0], durations[:, None])
    outflow = rates.sum(axis=-1, keepdims=True)
    fastest = max(float(outflow.max()), 1e-300)
    step = (rates + np.eye(size) * (fastest - outflow)) / fastest
    fractions, wholes = np.modf(np.minimum(durations, _EVER / max(fastest, 1)) * fastest)
    fractions = np.append(fractions, 1.0) if wholes.any() else fractions
    # No path needs more moves than there are states, and the k-th further one adds a factor x / k.
    count = size + int((np.cumprod(fractions.max() / np.arange(1, 20)) > 1e-17).sum())
    powers = np.empty((draws, count, size, size))
    powers[:, 0] = np.eye(size)
    for known in 1 << np.arange((count - 1).bit_length()):
        fresh = powers[:, known : 2 * known]
        fresh[:] = _times(powers[:, : fresh.shape[1]], step)
        step = step @ step
    factors = np.cumprod(np.column_stack([np.exp(-fractions), fractions[:, None] / np.arange(1, count)]), 1)
    matrices = (factors @ powers.reshape(draws, count, -1)).reshape(draws, -1, size, size)
    square, wholes = matrices[:, -1], wholes[:, None]
    for odd in (np.floor(np.ldexp(wholes, -np.arange(int(wholes.max()).bit_length()))) % 2 > 0).T:
        if len(rows := odd.nonzero()[0]):
            matrices[:, rows] = _times(matrices.take(rows, axis=1), square)
        square = _square(square)
    return np.asarray(matrices[:, : len(durations)]).swapaxes(0, 1)


def _times(matrices: Floats, right: Floats) -> Floats:
    """Matrices (draw, any, from, to), each times its draw's matrix. One tall product is the quickest."""
    return (matrices.reshape(len(right), -1, right.shape[1]) @ right).reshape(matrices.shape)


def _two_state(fail: Floats, repair: Floats, durations: Floats) -> Floats:
    both = fail + repair
    stay, move = np.exp(-both * durations), -np.expm1(-both * durations)
    both = both + (both == 0)
    matrices = np.empty((*stay.shape, 2, 2))
    matrices[..., 0, 1] = failing = fail / both * move
    matrices[..., 1, 0] = repairing = repair / both * move
    matrices[..., 0, 0] = stay + repairing
    matrices[..., 1, 1] = stay + failing
    return matrices


class Uniformised:
    """exp(Qt) of a large chain, applied to vectors: a series, after repeated squares where those pay."""

    def __init__(self, rates: Edges, name: str) -> None:
        outflow, states = rates.outflow(), np.arange(rates.size)
        self.name, self.fastest = name, max(float(outflow.max()), 1e-300)
        self.step = Edges(
            rates.size,
            np.concatenate([rates.source, states]),
            np.concatenate([rates.target, states]),
            np.concatenate([rates.weight, self.fastest - outflow], axis=1) / self.fastest,
        )
        self._squares: list[Floats] = []  # over 1, 2, 4, ... mean times between jumps

    def _squares_pay(self, jumps: float, vectors: int) -> bool:
        draws, size = len(self.step.weight), self.step.size
        levels = math.log2(jumps + 2)
        if size > _DENSE or draws * size**2 * levels > 4 * limits.CELLS:
            return False
        # Dense products run some 30 times faster per number; a sparse one costs 10,000 to call.
        missing = max(levels - len(self._squares), 0) + (0 if self._squares else 40)
        dense = draws * size**2 * (size * missing + vectors * levels * 4) / 30
        return dense < jumps * (vectors * self.step.weight.size + 10_000)

    def _power(self, level: int) -> Floats:
        if not self._squares:
            self._squares.append(_series(np.eye(self.step.size)[None], self.step, 1.0) / math.e)
        while level >= len(self._squares):
            last = self._squares[-1]
            settled = len(self._squares) > 1 and last is self._squares[-2]
            square = last if settled else _square(last)
            # A move that is still under way, however slowly, doubles some entry.
            self._squares.append(last if settled or (abs(square - last) <= 1e-14 * last).all() else square)
        return self._squares[level]

    def advance_each(self, vectors: Floats, durations: Floats) -> Floats:
        """Vectors (draw, row, state), each over a duration of its own. They all share the squares."""
        jumps = np.minimum(durations, _EVER / max(self.fastest, 1)) * self.fastest
        shape = max(len(vectors), len(self.step.weight)), *vectors.shape[1:]
        moved = np.array(np.broadcast_to(vectors, shape))
        size = max(_CACHED // (shape[0] * shape[2]), 16)
        for start in range(0, len(jumps), size):
            part, (wholes, fractions) = (
                moved[:, start : start + size],
                np.divmod(jumps[start : start + size], 1),
            )
            for level in range(int(wholes.max()).bit_length()):
                wholes, odd = np.divmod(wholes, 2)
                part[:] = np.where(odd[:, None] > 0, part @ self._power(level), part)
            part[:] = _series(part, self.step, fractions[:, None]) * np.exp(-fractions[:, None])
        return moved

    def advance(self, vectors: Floats, duration: float, backward: bool) -> Floats:
        jumps = min(float(duration) * self.fastest, _EVER)
        if jumps >= 1 and self._squares_pay(jumps, vectors.shape[1]):
            whole, jumps = int(jumps), jumps % 1
            for level in range(whole.bit_length()):
                if whole >> level & 1:
                    vectors = apply(vectors, self._power(level), backward)
        parts = math.ceil(jumps / 400)  # exp(400) is still a float
        work = jumps * (vectors.shape[1] * self.step.weight.size + 10_000)
        if work > _WORK / 4:
            announce(f"dependent events have {self.step.size:,} joint states, and rates fast for this time")
        for done in range(1, parts + 1):
            # Past the budget, a tenth of it is spent in the hope that the chain settles.
            if work > _WORK and work / parts * done > _WORK / 10:
                raise TooLargeError(
                    f"{self.name} has {self.step.size:,} states and rates too fast for this time"
                )
            before = vectors
            vectors = _series(vectors, self.step, jumps / parts, backward) * math.exp(-jumps / parts)
            # The map is non-negative, so no later part changes an entry by a greater share than this one did.
            if done < parts and (abs(vectors - before) <= 1e-9 / (parts - done) * vectors).all():
                break
        return vectors


@dataclass(frozen=True)
class Interval(LinearMap):
    chain: Uniformised
    duration: float

    def apply(self, vectors: Floats, backward: bool) -> Floats:
        return self.chain.advance(vectors, self.duration, backward)
