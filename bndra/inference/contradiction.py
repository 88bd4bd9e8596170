"""Finding which entries of impossible evidence are at odds."""

from __future__ import annotations

from bisect import bisect_left
from contextlib import suppress

import numpy as np

from bndra.errors import ImpossibleEvidenceError, InputError, TooLargeError, some
from bndra.inference.engines import Solver
from bndra.inference.evidence import describe
from bndra.inference.question import Findings, Question
from bndra.network.batch import Batch
from bndra.network.network import Network

Entry = tuple[float, int, int]  # its time, its series of findings, and its row there


def contradiction(network: Network, solver: Solver, batch: Batch, question: Question) -> InputError:
    """The error for a question at one time, which names a smallest part of the evidence that cannot hold."""
    known = [series.known_at(float(question.times[0])) for series in question.findings]
    entries = sorted((time, i, row) for i, x in enumerate(known) for row, time in enumerate(x.times.tolist()))

    def gathered(chosen: list[Entry]) -> list[Findings]:
        rows: dict[int, list[int]] = {}
        for _, series, row in chosen:
            rows.setdefault(series, []).append(row)
        return [known[series].only(places) for series, places in rows.items()]

    def possible(chosen: list[Entry]) -> bool:
        reduced = Question(question.nodes[:1], question.times, gathered(chosen))
        return bool(np.isfinite(solver(reduced, batch.split(256)[0]).log_evidence).any())

    with suppress(TooLargeError):
        entries = entries[: bisect_left(range(len(entries)), True, key=lambda n: not possible(entries[:n]))]
        entries = entries[bisect_left(range(1, len(entries)), True, key=lambda n: possible(entries[n:])) :]
        for entry in entries[1:-1][:20]:
            rest = [other for other in entries if other != entry]
            entries = entries if possible(rest) else rest
    named = [describe(network, series) for series in gathered(entries)]
    shown = named if len(named) <= 5 else [named[0], "what follows it", named[-1]]
    cause = f"impossible evidence: the model rules out {' and '.join(shown)}"
    rows = (network.log.entry(known[i].node, time) for time, i, _ in reversed(entries) if network.log)
    if network.log and (row := next(filter(None, rows), None)):
        down = some([f"{spell.item} {spell.state}" for spell in network.log.down(row.time)])
        remedy = "Check this row, and those before it" + f", which leave {down}" * bool(down)
        return row.error(cause, f"{remedy}.", ImpossibleEvidenceError)
    return ImpossibleEvidenceError(cause, "Check states and times.")
