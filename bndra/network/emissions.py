"""What sensors read in each hidden state: Gaussian mixtures, and the forward pass over their likelihoods.

Arrays keep the records on their last axis, where NumPy is fastest.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bndra.support.arrays import Bools, Floats, Ints

_BLOCK = 8192
_LOWEST = -1e300  # stands in for a peak of -inf, so that differences from it are not NaN


def log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)


def shares(logs: Floats, axis: int = 0) -> tuple[Floats, Floats]:
    """exp(logs) as shares of their sum along an axis, and the logarithm of that sum. A sum of 0 gives 0s."""
    peak = np.maximum(logs.max(axis=axis, keepdims=True), _LOWEST)
    terms = logs - peak
    kept = terms > -700
    np.exp(np.maximum(terms, -700, out=terms), out=terms)  # exp is many times slower where it underflows
    terms *= kept
    total = terms.sum(axis=axis, keepdims=True)
    terms /= np.maximum(total, 1.0)
    return terms, (log(total) + peak).squeeze(axis)


@dataclass(frozen=True, eq=False)
class Readings:
    """Values with the axes (feature, record); NaN is a missing one."""

    values: Floats

    @cached_property
    def groups(self) -> list[tuple[Bools, Ints | slice, Floats]]:
        """For each set of features that were read together: the set, its records and their values.

        They come in blocks that fit the processor's cache.
        """
        seen = ~np.isnan(self.values)
        if seen.all():
            blocks = [slice(first, first + _BLOCK) for first in range(0, seen.shape[1], _BLOCK)]
            return [(seen[:, 0], block, self.values[:, block].copy()) for block in blocks]
        order = np.lexsort(seen)
        cuts = np.flatnonzero(np.diff(seen[:, order], axis=1).any(axis=0)) + 1
        ends = np.arange(_BLOCK, len(order), _BLOCK)
        found = [(seen[:, records[0]], records) for records in np.split(order, np.union1d(cuts, ends))]
        return [(read, records, self.values[np.ix_(read, records)]) for read, records in found if read.any()]


@dataclass(frozen=True, eq=False)
class Emissions:
    """`weights` (state, component), `mean` (..., feature) and `covariance` (..., feature, feature)."""

    weights: Floats
    mean: Floats
    covariance: Floats

    def distances(self, readings: Readings) -> Iterator[tuple[Ints | slice, Floats, Floats]]:
        """By group: the records, their squared Mahalanobis distances, and log det(2 pi covariance)."""
        for read, records, values in readings.groups:
            root = np.linalg.cholesky(self.covariance[..., read, :][..., read])
            whiten, mean = np.linalg.inv(root), self.mean[..., read]
            squares = np.empty((*self.weights.shape, values.shape[1]))
            with np.errstate(over="ignore"):
                for part in np.ndindex(self.weights.shape):
                    scores = whiten[part] @ (values - mean[part][:, None])
                    np.einsum("ij,ij->j", scores, scores, out=squares[part])
            spread = 2 * np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)
            yield records, squares, spread + len(values) * math.log(2 * math.pi)

    def log_terms(self, readings: Readings) -> Floats:
        """log(weight x density) by (state, component, record). Missing features are integrated out."""
        terms = np.empty((*self.weights.shape, readings.values.shape[1]))
        terms[:] = log(self.weights)[..., None]
        for records, squares, spread in self.distances(readings):
            squares += spread[..., None]
            squares *= 0.5
            terms[..., records] -= squares
        return terms

    def log_likelihood(self, readings: Readings) -> Floats:
        """By (state, record)."""
        terms = self.log_terms(readings)
        return terms[:, 0] if terms.shape[1] == 1 else shares(terms, axis=1)[1]


def inspection_errors(reliability: float, states: int) -> Floats:
    """The chance of each finding (column) in each state (row): Xing 2019, equation 17."""
    return np.where(np.eye(states, dtype=bool), reliability, (1 - reliability) / (states - 1))


def powers(transition: Floats, counts: Ints) -> Floats:
    """A matrix raised to each of some powers, with the axes (from, to, power)."""
    raised = [np.linalg.matrix_power(transition, count) for count in counts.tolist()]
    return np.stack(raised, axis=-1)


def forward(terms: Floats) -> Floats:
    """The logarithms (state, record) of the forward variables, each less a constant (Xing 2019, eq. 6).

    `terms` is log(transition x likelihood) by (from, to, record); a record that begins a run has equal
    rows. Neighbours are multiplied in pairs, so n records take log n passes rather than n steps.
    """
    count = terms.shape[2]
    messages = np.empty(terms.shape[1:])
    messages[:, 0] = terms[0, :, 0]
    if count > 1:
        pairs = np.stack([shares(row[:, None, :-1:2] + terms[:, :, 1::2])[1] for row in terms])
        messages[:, 1::2] = forward(pairs - np.maximum(pairs.max(axis=(0, 1)), _LOWEST))
        messages[:, 2::2] = shares(messages[:, None, 1:-1:2] + terms[:, :, 2::2])[1]
    return np.asarray(messages - np.maximum(messages.max(axis=0), _LOWEST))
