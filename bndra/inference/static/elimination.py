"""Variable elimination, two tables at a time. Running the steps backward gives every posterior."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.static.circuit import Chances, Solution, decimals, in_chunks
from bndra.inference.static.contraction import Contraction
from bndra.inference.static.factors import Factors
from bndra.inference.static.problem import Problem
from bndra.inference.static.products import Axes, Factor, aligned, log_product, product, scaled, shifted
from bndra.support import limits
from bndra.support.arrays import Floats
from bndra.support.progress import announce

_CHUNK = 1 << 21  # cells held at once, where the batch can be cut to fit
_ROWS = 256  # but fewer rows than this leave too little for each step to do
_LONG = 2e9  # operations
_UNLIKELY = math.log(1e-100)


class Elimination:
    """A plan that holds `cells` numbers for each row of the batch, and takes about `work` operations."""

    def __init__(self, problem: Problem, wanted: Sequence[int], term: float) -> None:
        self.factors, self.wanted = Factors(problem, wanted), wanted
        plan = Contraction.greedy(self.factors.sizes, self.factors.tables, term)
        if plan is None:
            raise TooLargeError("elimination would hold more numbers than any memory")
        self._adopt(plan)

    def improve(self) -> Self:
        self._adopt(self._plan.improved())
        return self

    def _adopt(self, plan: Contraction) -> None:
        self._plan, self.scopes, self.steps = plan, plan.scopes, plan.steps
        self.batch, self.cells, self.widest, self.work = plan.batch, plan.cells, plan.widest, plan.work

    def cell_shares(self) -> dict[int, float]:
        """For the two-state nodes in the largest tables, the share of all cells that they double."""
        cells, sizes = self._plan.cell_shares(), self.factors.sizes
        axes = {node: view.axis for node, view in self.factors.views.items()}
        return {node: cells[x] / self.cells for node, x in axes.items() if x in cells and sizes[x] == 2}

    def run(self) -> Solution:
        if self.work > _LONG:
            announce(f"the events are tied closely together, so elimination takes {self.work:.0e} operations")
        size = max(1, _CHUNK // self.cells, min(_ROWS, limits.CELLS // self.cells))
        return in_chunks(self._chunk, self.batch, size)

    def _chunk(self, rows: slice) -> Solution:
        tables = [
            table if table.shape[-1] == 1 else np.ascontiguousarray(table[..., rows])
            for _, table in self.factors.tables
        ]
        if any(table.dtype == object for table in tables):
            marginals, log_evidence = self._passes([decimals(x) for x in tables], product, _unscaled)
        else:
            lost: list[str] = []
            with np.errstate(under="call", call=lambda kind, _: lost.append(kind)):
                marginals, log_evidence = self._passes(tables, product, scaled)
            # Scaling keeps a table's largest entry, but unlikely findings may favour one that it lost.
            if lost and log_evidence.min() < _UNLIKELY:
                self._afford_whole_steps(len(log_evidence))
                logs, log_evidence = self._passes([np.log(x) for x in tables], log_product, shifted)
                marginals = {axis: np.exp(values) for axis, values in logs.items()}
        possible = np.isfinite(log_evidence)
        for axis, values in marginals.items():
            total = np.add.reduce(values)
            marginals[axis] = values * (possible / (total + (total == 0)))
        return Solution({node: self._read(node, marginals) for node in self.wanted}, log_evidence)

    def _afford_whole_steps(self, rows: int) -> None:
        """In logarithms there is no matrix product to keep a step's terms out of memory."""
        if self.widest * rows > 4 * limits.CELLS:
            raise TooLargeError(f"a step of elimination would hold {self.widest * rows:,} logarithms")

    def _read(self, node: int, marginals: dict[int, Floats]) -> Chances:
        view = self.factors.views[node]
        values = marginals[view.axis]
        if len(values) == 2 and len(view.states) == 1:
            true = int((1 in view.states) == view.sense)
            return values[1 - true], values[true]
        truth = self.factors.truth(view)
        return (1 - truth) @ values, truth @ values

    def _passes(
        self,
        tables: list[Floats],
        times: Callable[[Factor, Factor, Axes], Floats],
        rescale: Callable[[Floats], tuple[Floats, Floats]],
    ) -> tuple[dict[int, Floats], Floats]:
        """The marginals (state, batch) of the wanted axes, up to a factor, and the log of the total."""
        scopes, first = self.scopes, len(tables)
        # Each wanted axis is read at the last table to hold it, where the backward pass comes soonest.
        last = {axis: index for index, axes in enumerate(scopes) for axis in axes}
        reads: dict[int, list[int]] = {}
        for axis in {self.factors.views[node].axis for node in self.wanted}:
            reads.setdefault(last[axis], []).append(axis)
        values, needed, roots = dict(enumerate(tables)), set(reads), set(range(first))
        log_total = np.zeros(1)
        for index, (a, b) in enumerate(self.steps, first):
            table = times((scopes[a], values[a]), (scopes[b], values[b]), scopes[index])
            values[index], log_scale = rescale(table)
            log_total = log_total + log_scale
            roots ^= {a, b, index}
            if a in needed or b in needed:
                needed.add(index)
            else:
                del values[a], values[b]
        unit: Factor = (), np.array([int(times is product)], dtype=tables[0].dtype if tables else float)
        for index in roots:
            if scopes[index]:
                log_total = log_total + rescale(times((scopes[index], values[index]), unit, ()))[1]
        outside, marginals = dict.fromkeys(roots, unit), {}
        for index in sorted(needed, reverse=True):
            rest, own = outside.pop(index), values.pop(index)
            for axis in reads.get(index, ()):
                marginals[axis] = rescale(times((scopes[index], own), rest, (axis,)))[0]
            if index >= first:
                a, b = self.steps[index - first]
                for child, other in ((a, b), (b, a)):
                    if child in needed:
                        axes = tuple([x for x in scopes[child] if x in rest[0] or x in scopes[other]])
                        outside[child] = axes, rescale(times(rest, (scopes[other], values[other]), axes))[0]
        return marginals, log_total

    def likeliest(self) -> dict[int, bool]:
        """The wanted nodes in the likeliest joint state, for the first row of the batch (Viterbi)."""
        self._afford_whole_steps(1)
        if self.cells > limits.CELLS:
            raise TooLargeError(f"elimination would hold {self.cells:,} numbers")
        scopes, first = self.scopes, len(self.factors.tables)
        logs = [np.log(table[..., :1]) for _, table in self.factors.tables]
        for index, (a, b) in enumerate(self.steps, first):
            left, right, dropped = aligned((scopes[a], logs[a]), (scopes[b], logs[b]), scopes[index])
            logs.append((left + right).max(axis=dropped))
        states: dict[int, int] = {}

        def given(index: int) -> Factor:
            place = tuple(states.get(axis, slice(None)) for axis in scopes[index])
            return tuple(axis for axis in scopes[index] if axis not in states), logs[index][place]

        def settle(axes: Sequence[int], table: Floats) -> None:
            states.update(zip(axes, map(int, np.unravel_index(table.argmax(), table.shape)), strict=False))

        for index in set(range(len(scopes))).difference(*self.steps):
            settle(*given(index))
        for a, b in reversed(self.steps):
            one, other = given(a), given(b)
            left, right, _ = aligned(one, other, ())
            settle(sorted({*one[0], *other[0]}), left + right)
        views = {node: self.factors.views[node] for node in self.wanted}
        return {node: (states[x.axis] in x.states) == x.sense for node, x in views.items()}


def _unscaled(table: Floats) -> tuple[Floats, Floats]:
    """Decimals do not underflow, so only the last, whole sum has its logarithm taken."""
    return table, np.array([float(x.ln()) for x in table]) if table.ndim == 1 else np.zeros(1)
