"""Rewriting findings so that they couple fewer processes, at fewer times."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bndra.inference.question import Findings
from bndra.network.logic import AtLeast, Formula, Is, Not
from bndra.network.nodes import Block, Gate
from bndra.network.scope import Scope
from bndra.support.arrays import Bools


def simplify(findings: Sequence[Findings], scope: Scope) -> list[Findings]:
    """The same knowledge: that an OR gate works, say, becomes that each of its inputs does."""
    waiting: dict[tuple[str, bool], list[Findings]] = defaultdict(list)
    for series in findings:
        waiting[series.node, series.hindsight].append(series)
    kept = []
    for node in reversed(scope.nodes.values() if findings else ()):
        for hindsight in (True, False):
            if (node.name, hindsight) not in waiting:
                continue
            series = _merged(waiting.pop((node.name, hindsight)))
            if isinstance(node, Gate) and node.cases:
                series = _thinned(series, node, scope) if len(node.cases) == 1 else series
                formula = next(iter(node.cases.values()))
                for value in (False, True):
                    rows = _certain(series, node, value)
                    implied = _conjunction(formula, value) if rows.any() else None
                    if implied is None or any(isinstance(scope.nodes[x.node], Block) for x, _ in implied):
                        continue
                    for literal, holds in implied:
                        row = np.where(scope.nodes[literal.node].mask(literal) == holds, 0.0, -np.inf)
                        table = np.tile(row, (int(rows.sum()), 1))
                        below = Findings(literal.node, series.times[rows], table, hindsight)
                        waiting[literal.node, hindsight].append(below)
                    series = series.only(~rows)
            if len(series.times):
                kept.append(series)
    return kept


def _merged(same: list[Findings]) -> Findings:
    times, row = np.unique(np.concatenate([series.times for series in same]), return_inverse=True)
    table = np.zeros((len(times), same[0].log_likelihood.shape[1]))
    np.add.at(table, row, np.concatenate([series.log_likelihood for series in same]))
    return Findings(same[0].node, times, table, same[0].hindsight)


def _certain(series: Findings, gate: Gate, value: bool) -> Bools:
    """The times at which the gate's first formula is known to have a value."""
    excluded = (np.arange(len(gate.states)) == gate.index(next(iter(gate.cases)))) != value
    return np.asarray((series.log_likelihood == np.where(excluded, -np.inf, 0.0)).all(axis=1))


def _thinned(series: Findings, gate: Gate, scope: Scope) -> Findings:
    """Of a failure that is for good, only the last time without it and the first with it tell anything."""
    repeats = [*np.flatnonzero(_certain(series, gate, False))[:-1]]
    repeats += [*np.flatnonzero(_certain(series, gate, True))[1:]]
    if repeats and series.hindsight and scope.irreversible(Is(gate.name, *gate.cases)):
        return series.only(np.delete(np.arange(len(series.times)), repeats))
    return series


def _conjunction(formula: Formula, value: bool) -> list[tuple[Is, bool]] | None:
    """The literals' values, if the formula's value says just that."""
    if isinstance(formula, Is):
        return [(formula, value)]
    if isinstance(formula, Not):
        return _conjunction(formula.inputs[0], not value)
    if not isinstance(formula, AtLeast) or formula.k != (len(formula.inputs) if value else 1):
        return None
    parts = [_conjunction(part, value) for part in formula.inputs]
    return None if None in parts else [pair for part in parts for pair in part or ()]
