"""Posteriors from a BDD: one pass up for the probabilities, and one down for every basic event's."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.static import bdd
from bndra.inference.static.binary_encoding import BinaryEncoding
from bndra.inference.static.circuit import Chances, Number, Solution, decimals, in_chunks, node_of
from bndra.inference.static.problem import TRUE, Member, Problem, Threshold
from bndra.support import limits
from bndra.support.arrays import Floats

_CHUNK = 1 << 20
_DECIMALS = 1 << 23  # numbers that may be held as Decimals
_TINY = 1e-150  # with likelier evidence, a posterior as small as this keeps its digits


class BddPlan:
    """A plan that takes about `work` operations. Raises TooLargeError past `most` nodes."""

    def __init__(self, problem: Problem, wanted: Sequence[int], most: int, orders: int = 4) -> None:
        self.encoding = encoding = BinaryEncoding(problem, wanted)
        self.tables = _tables(encoding.problem)
        roots, self.places = [encoding.evidence], dict[int, int]()
        for node in sorted({node_of(signal) for signal in encoding.signals.values()} - {0, *self.tables}):
            self.places[node] = len(roots)
            roots += [encoding.problem.at_least(2, (encoding.evidence, signal)) for signal in (~node, node)]
        self.bdd = bdd.build(encoding, roots, most, orders)
        self.batch = max((table.shape[1] for table in self.tables.values()), default=1)
        self.dtype = np.result_type(float, *{table.dtype for table in self.tables.values()})
        self.work = 4 * len(self.bdd.low) * self.batch

    def run(self) -> Solution:
        cells = 2 * len(self.bdd.low)
        size = max(1, _CHUNK // cells, min(64, limits.CELLS // cells))
        return in_chunks(self._chunk, self.batch, size).renamed(self.encoding.signals)

    def _chunk(self, rows: slice) -> Solution:
        tables = {bit: table if table.shape[1] == 1 else table[:, rows] for bit, table in self.tables.items()}
        values = self._upward(tables, self.dtype)
        if self.dtype == float and self._too_unlikely(tables, values[self.bdd.roots[0]]):
            if values.size > _DECIMALS:
                raise TooLargeError("the evidence is too unlikely for the numbers of a BDD")
            tables = {bit: decimals(table) for bit, table in tables.items()}
            values = self._upward(tables, np.dtype(object))  # for their range
        total = values[self.bdd.roots[0]]
        joint = {node: values[self.bdd.roots[place : place + 2]] for node, place in self.places.items()}
        asked = self.tables.keys() & map(node_of, self.encoding.signals.values())
        joint |= {bit: tables[bit] * total for bit in asked}
        if asked and self.encoding.evidence != TRUE:
            joint |= self._downward(tables, values)
        chances: dict[int, Chances] = {}
        for node in (*self.places, *asked):
            false, true = (joint[node] / (total + (total == 0))).astype(self.dtype)
            chances[node] = false, true
        logs = [float(Decimal(x).ln()) for x in total] if total.dtype == object else np.log(total)
        return Solution(chances, np.asarray(logs))

    def _too_unlikely(self, tables: dict[int, Floats], total: Floats) -> bool:
        """Findings that are only very unlikely must not pass for impossible."""
        if total.min() >= _TINY:
            return False
        possible = self._upward({bit: table > 0 for bit, table in tables.items()}, np.dtype(bool))
        return bool((possible[self.bdd.roots[0]] & (total < _TINY)).any())

    def _upward(self, tables: dict[int, Number], dtype: np.dtype[np.generic]) -> Floats:
        """The probability (edge, batch) of each edge's function."""
        batch = max((table.shape[1] for table in tables.values()), default=1)
        values: Floats = np.zeros((2 * len(self.bdd.low), batch), dtype)
        values[0] = 1
        for bit, nodes in self.bdd.levels():
            false, true = tables[bit]
            low, high = self.bdd.low[nodes], self.bdd.high[nodes]
            start, stop = 2 * nodes.start, 2 * nodes.stop
            values[start:stop:2] = false * values[low] + true * values[high]
            values[start + 1 : stop : 2] = false * values[low ^ 1] + true * values[high ^ 1]
        return values

    def _downward(self, tables: dict[int, Floats], values: Floats) -> dict[int, Floats]:
        """Each tested bit's joint probability (state, batch) with the evidence."""
        diagram, joint = self.bdd, {}
        level = diagram.heights()
        reach = np.zeros_like(values)
        # The paths that have left the levels so far, by the level they come to. They skip those between.
        arriving = np.zeros((len(diagram.starts), values.shape[1]), values.dtype)
        root = diagram.roots[0]
        reach[root], arriving[level[root]] = 1, values[root]
        for height, (bit, nodes) in reversed(list(enumerate(diagram.levels(), 1))):
            start, stop = 2 * nodes.start, 2 * nodes.stop
            edges = start + np.flatnonzero((reach[start:stop] != 0).any(axis=1))
            joint[bit] = tables[bit] * arriving[:height].sum(axis=0)
            for state, children in enumerate((diagram.low, diagram.high)):
                below, flow = children[edges >> 1] ^ (edges & 1), reach[edges] * tables[bit][state]
                mass = flow * values[below]
                _add_at(reach, below, flow)
                _add_at(arriving, level[below], mass)
                joint[bit][state] += mass.sum(axis=0)
        return joint


def _add_at(table: Floats, rows: Floats, values: Floats) -> None:
    """`np.add.at` is quick only in one dimension."""
    width = table.shape[1]
    np.add.at(table.reshape(-1), (rows[:, None] * width + np.arange(width)).ravel(), values.ravel())


def _tables(problem: Problem) -> dict[int, Floats]:
    """Each bit's weights (state, batch)."""
    bits = [(index, node) for index, node in enumerate(problem.nodes) if isinstance(node, Member)]
    return {index: problem.variables[node.variable].table.T for index, node in bits}


def likeliest(problem: Problem, wanted: Sequence[int], most: int) -> dict[int, bool]:
    """The wanted nodes in the likeliest joint state, for the first row of the batch."""
    encoding = BinaryEncoding(problem, wanted, np.maximum)
    diagram = bdd.build(encoding, [encoding.evidence], most)
    logs = {bit: np.log(table[:, 0]) for bit, table in _tables(encoding.problem).items()}
    best = np.zeros((len(diagram.low), 2))
    best[0, 1] = -np.inf
    values, sign = best.reshape(-1), np.arange(2)
    for bit, nodes in diagram.levels():
        low, high = diagram.low[nodes, None] ^ sign, diagram.high[nodes, None] ^ sign
        best[nodes] = np.maximum(logs[bit][0] + values[low], logs[bit][1] + values[high])
    truth = {0: True} | {bit: bool(log.argmax()) for bit, log in logs.items()}
    edge = diagram.roots[0]
    for bit, nodes in reversed(list(diagram.levels())):
        if edge >> 1 >= nodes.start:
            below = np.array([diagram.low[edge >> 1], diagram.high[edge >> 1]]) ^ (edge & 1)
            truth[bit] = bool((logs[bit] + values[below]).argmax())
            edge = below[int(truth[bit])]
    for index, node in enumerate(encoding.problem.nodes):
        if not isinstance(node, Member):
            count = sum(truth[node_of(x)] == (x >= 0) for x in node.inputs)
            truth[index] = count >= node.k if isinstance(node, Threshold) else count % 2 == 1
    return {node: truth[node_of(x)] == (x >= 0) for node, x in encoding.signals.items()}
