"""The chain of several parts that only some triggers tie together.

Each part is listed and lumped on its own, with the triggers that it feels. Their product is far
smaller than the whole would be before lumping.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bndra.network.markov import Edges
from bndra.support import limits
from bndra.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Factor:
    """A part's chain. `fired` is each state's failed triggers as bits, among the bits in `feels`."""

    initial: Floats
    rates: Edges
    masks: dict[str, Bools]
    fired: Ints
    feels: int


def _column(sets: Sequence[Ints], index: int) -> Ints:
    """One coordinate of a Cartesian product."""
    before, after = math.prod(map(len, sets[:index])), math.prod(map(len, sets[index + 1 :]))
    return np.tile(np.repeat(sets[index], after), before)


def product(
    factors: Sequence[Factor], triggers: dict[str, Floats]
) -> tuple[Floats, Edges, dict[str, Bools]] | None:
    """The start, the rates and the labels, or None if too large. `triggers` gives each one's rate."""
    possible = sum(1 << bit for bit, rate in enumerate(triggers.values()) if rate.any())
    patterns = [bits for bits in range(1 << len(triggers)) if not bits & ~possible]
    fitting = [[np.flatnonzero(x.fired == bits & x.feels) for x in factors] for bits in patterns]
    sizes = [math.prod(map(len, states)) for states in fitting]
    radix = [1 << len(triggers), *(x.rates.size for x in factors)]
    if sum(sizes) > 3 * limits.BLOCK_STATES or math.prod(radix) >= 1 << 62:
        return None
    fired = np.repeat(patterns, sizes)
    states = [np.concatenate([_column(x, i) for x in fitting]) for i in range(len(factors))]
    strides = [math.prod(radix[i + 1 :]) for i in range(len(radix))]
    code = sum(map(np.multiply, states, strides[1:]), fired * strides[0])
    sources, codes, weights = [], [], []
    for factor, state, stride in zip(factors, states, strides[1:], strict=True):
        rates = factor.rates
        own = np.flatnonzero(factor.fired[rates.source] == factor.fired[rates.target])
        own = own[np.argsort(rates.source[own])]
        counts = np.bincount(rates.source[own], minlength=rates.size)
        source = np.repeat(np.arange(len(code)), counts[state])
        edge = own[np.arange(len(source)) + (np.cumsum(counts)[state] - np.cumsum(counts[state]))[source]]
        sources.append(source)
        codes.append(code[source] + (rates.target[edge] - rates.source[edge].astype(np.int64)) * stride)
        weights.append(rates.weight[:, edge])
    for bit, rate in enumerate(triggers.values()):
        source = np.flatnonzero(~fired & possible & 1 << bit)
        moved = (fired[source] | 1 << bit) * strides[0]
        for factor, state, stride in zip(factors, states, strides[1:], strict=True):
            rates, successor = factor.rates, np.arange(factor.rates.size)
            struck = factor.fired[rates.source] ^ factor.fired[rates.target] == 1 << bit
            successor[rates.source[struck]] = rates.target[struck]
            moved += successor[state[source]] * stride
        sources.append(source)
        codes.append(moved)
        weights.append(np.repeat(rate[:, None], len(source), axis=1))
    draws = max(map(len, weights))
    weight = np.hstack([np.broadcast_to(x, (draws, x.shape[1])) for x in weights])
    initial = math.prod(
        (x.initial[:, state] for x, state in zip(factors, states, strict=True)), start=fired == 0
    )
    masks = {name: fired >> bit & 1 == 1 for bit, name in enumerate(triggers)}
    for factor, state in zip(factors, states, strict=True):
        masks |= {name: mask[state] for name, mask in factor.masks.items()}
    target = np.searchsorted(code, np.concatenate(codes))
    return np.asarray(initial, dtype=float), Edges(len(code), np.concatenate(sources), target, weight), masks
