"""The pgmpy engine: variable elimination on the unrolled network, one draw and one marginal at a time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.question import Answer, Question
from bndra.network.batch import Batch
from bndra.network.bridge import variable_elimination
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Gate, Table
from bndra.network.scope import Scope
from bndra.network.tabulate import tabulate
from bndra.network.unroll import Unrolling
from bndra.support import limits

_UNDERFLOW = -500.0  # pgmpy does not rescale, and loses digits well before it gives NaN


def solve(network: Network, question: Question, batch: Batch) -> Answer:
    if batch.draws > 1:
        return Answer.join([solve(network, question, one) for one in batch.split(batch.draws)], axis=0)
    scope = Scope(network, question.nodes + question.observed, batch)
    return Answer.join([_at(scope, question, time) for time in question.times.tolist()], axis=1)


def _at(scope: Scope, question: Question, time: float) -> Answer:
    rows = [
        (series.node, when, row)
        for series in (x.known_at(time) for x in question.findings)
        for when, row in zip(series.times.tolist(), series.log_likelihood, strict=True)
    ]
    unrolling = Unrolling(scope, [time, time + question.lag, *(when for _, when, _ in rows)])
    records = [unrolling.record(*row, number) for number, row in enumerate(rows)]
    nodes, names = [*unrolling.nodes(), *records], []
    for number, target in enumerate(question.targets):
        if isinstance(target, Is):
            now, later = (
                Is(unrolling.name(target.node, x), *target.states) for x in (time, time + question.lag)
            )
            nodes.append(Gate(f"onset {number} of {target.node}", ~now & later))
        names.append(nodes[-1].name if isinstance(target, Is) else unrolling.name(target, time))
    static = tabulate(Network(nodes))
    static = Network(static.ancestors([*names, *(record.name for record in records)]))
    _check_width(static)
    engine = variable_elimination(static)
    seen: dict[str, str] = {}

    def marginal(name: str) -> Any:
        return engine.query([name], seen, show_progress=False).values

    # pgmpy answers impossible evidence with NaN or worse, so its probability is built up by the chain rule.
    log_evidence = 0.0
    for record in records:
        if not (chance := marginal(record.name)[1]) > 0:
            empty = [np.zeros((1, 1, len(static.nodes[name].states))) for name in names]
            return Answer(empty, np.full((1, 1), -np.inf))
        log_evidence += math.log(chance)
        if log_evidence < _UNDERFLOW:
            raise TooLargeError(
                "so much evidence would underflow in pgmpy, though not in the compiled engine"
            )
        seen[record.name] = "seen"
    log_evidence += sum(row.max() for _, _, row in rows)
    return Answer([marginal(name)[None, None] for name in names], np.full((1, 1), log_evidence))


def _check_width(network: Network) -> None:
    """pgmpy allocates without looking, so follow its greedy order of contraction on paper first."""
    from opt_einsum import contract_path, get_symbol

    symbol = {name: get_symbol(index) for index, name in enumerate(network.nodes)}
    tables = [node for node in network.nodes.values() if isinstance(node, Table)]
    terms = ",".join("".join(symbol[x] for x in (*table.parents, table.name)) for table in tables)
    shapes = [table.probabilities.shape for table in tables]
    cells = contract_path(f"{terms}->", *shapes, shapes=True, optimize="greedy")[1].largest_intermediate
    if cells > limits.CELLS:
        raise TooLargeError(f"pgmpy would need a table of {float(cells):.2g} numbers")
