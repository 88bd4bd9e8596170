"""The pgmpy engine: variable elimination on the unrolled network, one draw and one marginal at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.question import Answer, Question, cause_of
from bndra.inference.temporal.critical import changing
from bndra.network.batch import Batch
from bndra.network.bridge import variable_elimination
from bndra.network.chain import INSTANT, next_instant
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Gate, Node, Table
from bndra.network.scope import Scope
from bndra.network.tabulate import tabulate
from bndra.network.unroll import Unrolling
from bndra.support import limits
from bndra.support.arrays import Floats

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
    # The next instant's slice needs a time of its own, for its name.
    later = float(next_instant("steps" if question.through == "steps" else "actions", np.array([time]))[0])
    unrolling = Unrolling(scope, [time, *[later] * bool(question.causes), *(when for _, when, _ in rows)])
    records = [unrolling.record(*row, number) for number, row in enumerate(rows)]
    nodes = {node.name: node for node in (*unrolling.nodes(), *records)}
    if question.causes:
        nodes |= {node.name: node for node in _instant(unrolling, nodes, question, time, later)}

    def at(literal: Is, when: float) -> Is:
        return Is(unrolling.name(literal.node, when), *literal.states)

    names = []
    for number, target in enumerate(question.targets):
        names.append(f"(target {number})" if isinstance(target, Is) else unrolling.name(target, time))
        if isinstance(target, Is):
            cause = cause_of(target)
            nodes[names[-1]] = Gate(names[-1], ~at(cause, time) & at(cause, later) & at(target, later))
    static = tabulate(Network(nodes.values()))
    static = Network(static.ancestors([*names, *(record.name for record in records)]))
    _check_width(static)
    engine = variable_elimination(static)
    seen: dict[str, str] = {}

    def marginal(name: str) -> Any:
        return engine.query([name], seen, show_progress=False).values

    def answers(read: Callable[[str], Floats]) -> list[Floats]:
        pairs = zip(question.targets, (read(name)[None, None] for name in names), strict=True)
        return [x if isinstance(target, str) else question.frequency(x[..., 1:]) for target, x in pairs]

    # pgmpy answers impossible evidence with NaN or worse, so its probability is built up by the chain rule.
    log_evidence = 0.0
    for record in records:
        if not (chance := marginal(record.name)[1]) > 0:
            empty = answers(lambda name: np.zeros(len(static.nodes[name].states)))
            return Answer(empty, np.full((1, 1), -np.inf))
        log_evidence += math.log(chance)
        if log_evidence < _UNDERFLOW - (math.log(INSTANT) if question.causes else 0):
            raise TooLargeError(
                "so much evidence would underflow in pgmpy, though not in the compiled engine"
            )
        seen[record.name] = "seen"
    log_evidence += sum(row.max() for _, _, row in rows)
    return Answer(answers(marginal), np.full((1, 1), log_evidence))


def _instant(
    unrolling: Unrolling, nodes: Mapping[str, Node], question: Question, time: float, later: float
) -> Iterator[Table]:
    """Each process's table into the next instant, and on from there. A table that stands still is copied."""
    scope, moving, now = unrolling.scope, changing(unrolling.scope, question), np.array([time])
    following = [x for x in unrolling.times if x > later][:1]
    for name in scope.network.dynamic.intersection(scope.nodes):
        old = nodes[unrolling.name(name, later)]
        chain = scope.chain(name) if scope.has_chain(name) else None
        if isinstance(old, Gate) or (name in moving and not chain):
            continue
        table, start = np.eye(len(old.states)), time
        if chain and name in moving:
            table = chain.crossing(question.through, now, table)[0, 0]
            start = float(next_instant(question.through, now)[0])
        yield Table(old.name, old.states, table, [unrolling.name(name, time)], failed=old.failed)
        for end in following if chain else ():
            assert chain is not None
            table = chain.matrix(start, end)[0]
            yield Table(unrolling.name(name, end), old.states, table, [old.name], failed=old.failed)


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
