"""The contraction tree of variable elimination: which two factors to multiply next."""

from __future__ import annotations

import math
import random
from collections import Counter
from collections.abc import Sequence

from bndra.inference.static.ordering import min_fill
from bndra.inference.static.products import Factor

_MOVE = 1000  # numbers copied in the time of one move of annealing
_HOPELESS = 1 << 46


class Contraction:
    """Each of `steps` joins two tables into a new one; `scopes` has the axes of all, old and new.

    For each row of the batch it keeps `cells` numbers, and no step ranges over more than `widest`.
    `work` is for the whole batch, counting 1 for copying a number and `term` for each term of a sum.
    """

    def __init__(self, sizes: Sequence[int], tables: Sequence[Factor], term: float) -> None:
        self.sizes, self.tables, self.term = sizes, tables, term
        self.scopes = [axes for axes, _ in tables]
        self.steps: list[tuple[int, int]] = []
        self.cells = self.widest = self.work = 1
        self._rows = [table.shape[-1] for _, table in tables]
        self._cells = [table.size // table.shape[-1] for _, table in tables]
        self.batch = max(self._rows, default=1)
        self._holders: list[set[int]] = [set() for _ in sizes]
        for index, axes in enumerate(self.scopes):
            for axis in axes:
                self._holders[axis].add(index)

    @classmethod
    def greedy(cls, sizes: Sequence[int], tables: Sequence[Factor], term: float) -> Contraction | None:
        """Eliminate in min-fill order."""
        best = cls(sizes, tables, term)
        order = min_fill(sizes, best.scopes)
        if order is None:
            return None
        for axis in order:
            if len(best._holders[axis]) > 1:
                first, *rest = sorted(best._holders[axis], key=lambda index: (best._cells[index], index))
                for second in rest:
                    first = best._join(first, second)
        return best

    def improved(self) -> Contraction:
        """Annealed for as long as that may save more than it costs."""
        best = self
        for sweeps, most in ((40, 1 << 20), (120, 1 << 18), (600, 1 << 18)):
            moves = sweeps * len(best.steps)
            row = best.work // best.batch
            if not 2 * _MOVE * moves < row * min(best.batch, 64) or row > _HOPELESS or moves > most:
                break
            best = min(best, best._annealed(sweeps), key=lambda plan: plan.work)
        return best

    def cell_shares(self) -> Counter[int]:
        """For the axes of the largest tables, how many cells lie in tables that have them."""
        found: Counter[int] = Counter()
        for axes, cells in zip(self.scopes, self._cells, strict=True):
            if cells << 12 > self.cells:
                found.update(dict.fromkeys(axes, cells))
        return found

    def _join(self, first: int, second: int) -> int:
        kept: list[int] = []
        full, size, pair, new = 1, 1, {first, second}, len(self.scopes)
        for axis in sorted({*self.scopes[first], *self.scopes[second]}):
            full *= self.sizes[axis]
            holders = self._holders[axis]
            holders -= pair
            if holders:
                holders.add(new)
                kept.append(axis)
                size *= self.sizes[axis]
        rows = max(self._rows[first], self._rows[second])
        self.work += rows * (self._cells[first] + self._cells[second] + size + int(full * self.term))
        self.cells += size
        self.widest = max(self.widest, full)
        self.steps.append((first, second))
        self.scopes.append(tuple(kept))
        self._cells.append(size)
        self._rows.append(rows)
        return new

    def _annealed(self, sweeps: int) -> Contraction:
        """Simulated annealing over rotations, (a b) c to (a c) b: Kalachev, Panteleev and Yung 2021."""
        first, chance = len(self.tables), random.Random(sweeps).random
        legs, term = self._legs(), self.term / 2  # a table is copied twice: made, and read
        children = [(0, 0)] * first + self.steps
        power = [2.0**bits for bits in range(1000)]
        size = [power[x.bit_count()] for x in legs]
        span = [power[(legs[a] | legs[b]).bit_count()] * term for a, b in children]
        for sweep in range(sweeps):
            coldness = 1 / (0.3 - 0.29 * sweep / sweeps)
            for top in range(first, len(legs)):
                draw = chance()
                inner, c = children[top]
                if inner < first or (c >= first and draw < 0.5):
                    inner, c = c, inner
                if inner < first:
                    continue
                a, b = children[inner] if draw % 0.5 < 0.25 else children[inner][::-1]
                both = legs[a] | legs[c]
                kept = both & (legs[b] | legs[top])
                below = power[both.bit_count()] * term
                above = power[(kept | legs[b]).bit_count()] * term
                ratio = (size[inner] + span[inner] + span[top]) / (power[kept.bit_count()] + below + above)
                if ratio >= 1 or chance() < ratio**coldness:
                    children[inner], children[top], legs[inner] = (a, c), (inner, b), kept
                    size[inner], span[inner], span[top] = power[kept.bit_count()], below, above
        new, made = Contraction(self.sizes, self.tables, self.term), {index: index for index in range(first)}
        downward = sorted(set(range(first, len(legs))).difference(*self.steps))
        for index in downward:
            downward += [child for child in children[index] if child >= first]
        for index in reversed(downward):
            made[index] = new._join(*(made[child] for child in children[index]))
        return new

    def _legs(self) -> list[int]:
        """Each table's axes as a set of bits, with about as many bits as it takes to number its cells."""
        masks, used = [], 0
        for size in (*self.sizes, self.batch):
            bits = round(math.log2(size))
            masks.append(((1 << bits) - 1) << used)
            used += bits

        return [
            sum(masks[axis] for axis in axes) + (masks[-1] if rows > 1 else 0)
            for axes, rows in zip(self.scopes, self._rows, strict=True)
        ]
