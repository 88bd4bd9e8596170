"""Binary decision diagrams: built by oxidd, and read back as arrays."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.static.binary_encoding import BinaryEncoding, Rule
from bndra.inference.static.circuit import cone
from bndra.inference.static.problem import Member, Parity, Problem, Signal
from bndra.support.arrays import Ints

if TYPE_CHECKING:
    from oxidd.bcdd import BCDDFunction

_FIRST_TRY = 1 << 20


class Bdd(NamedTuple):
    """An edge is 2 * node, plus 1 if negated. Node 0 is true, and the others come bottom level first.

    `bits` has the circuit node that each level tests, from the bottom up; its nodes start at `starts`.
    """

    bits: list[int]
    starts: list[int]
    low: Ints
    high: Ints
    roots: list[int]

    def levels(self) -> Iterator[tuple[int, slice]]:
        return zip(self.bits, map(slice, self.starts, self.starts[1:]), strict=True)

    def heights(self) -> Ints:
        """Each edge's level: 0 for true and false, 1 for the bottom one."""
        return np.repeat(np.arange(len(self.starts)), 2 * np.diff([0, *self.starts]))


def build(encoding: BinaryEncoding, roots: Sequence[Signal], most: int, orders: int = 4) -> Bdd:
    """Raises TooLargeError if, in each order tried, building it would make more than `most` nodes."""
    first = min(most, _FIRST_TRY)
    rules: tuple[Rule, ...] = "known", "smallest", "largest", "known"
    budgets = first, first, most, max(first, most // 4)
    for rule, budget in dict.fromkeys(zip(rules[:orders], budgets, strict=False)):
        with suppress(MemoryError):
            return _build(encoding.problem, roots, encoding.order(roots, rule), budget)
    raise TooLargeError(f"a BDD would take over {most:,} nodes")


def _build(problem: Problem, roots: Sequence[Signal], order: list[int], most: int) -> Bdd:
    from oxidd.bcdd import BCDDManager

    # The worker thread stays idle, but would reserve 1 GiB of address space for its stack.
    os.environ.setdefault("OXIDD_STACK_SIZE", str(1 << 24))
    # With room to spare no garbage is collected, so whether the budget holds does not depend on timing.
    manager = BCDDManager(most + most // 4 + (1 << 16), most // 4, 1)
    manager.add_vars(len(order))
    functions = {0: manager.true()} | {bit: manager.var(level) for level, bit in enumerate(order)}

    def function(signal: Signal) -> BCDDFunction:
        return functions[signal] if signal >= 0 else ~functions[~signal]

    def counted(result: BCDDFunction) -> BCDDFunction:
        if manager.num_inner_nodes() > most + len(order):
            raise MemoryError
        return result

    for index in cone(problem, roots):
        node = problem.nodes[index]
        if isinstance(node, Member):
            continue
        inputs = sorted(map(function, node.inputs), key=lambda x: -(x.node_level() or 0))
        if isinstance(node, Parity):
            result = inputs[0]
            for other in inputs[1:]:
                result = counted(result ^ other)
        else:
            reached = [manager.true()] + [manager.false()] * node.k  # at least 0, 1, ... of those so far
            for done, other in enumerate(inputs, 1):
                for j in range(min(done, node.k), max(0, node.k - len(inputs) + done - 1), -1):
                    reached[j] = counted(other.ite(reached[j - 1], reached[j]))
            result = reached[-1]
        functions[index] = result
    with tempfile.TemporaryDirectory() as folder:
        # Walking the nodes through oxidd's Python objects is several times slower than its text dump.
        path = Path(folder, "bdd")
        manager.export_dddmp(path, [function(signal) for signal in roots], ascii=True)
        return _read(path.read_bytes(), order)


def _read(dump: bytes, order: list[int]) -> Bdd:
    """DDDMP has a line `id variable high low` per node, from 1 (true) up; a negated edge is negative."""
    head, _, body = dump.partition(b".nodes\n")
    fields = {line.split()[0]: line.split()[1:] for line in head.splitlines()}
    text = body[: body.rindex(b".end")].replace(b"T", b"-1", 1)
    rows = np.fromstring(text, np.int32, sep=" ").reshape(-1, 4)

    def edges(ids: Ints) -> Ints:
        return np.asarray(2 * (np.maximum(abs(ids), 1) - 1) + (ids < 0), dtype=np.intp)

    starts = np.flatnonzero(np.diff(rows[:, 1])) + 1
    bits = [order[int(fields[b".ids"][variable])] for variable in rows[starts, 1].tolist()]
    roots = edges(np.array(fields[b".rootids"]).astype(int)).tolist()
    return Bdd(bits, [*starts.tolist(), len(rows)], edges(rows[:, 3]), edges(rows[:, 2]), roots)
