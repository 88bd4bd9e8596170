"""The compiled engine: exact inference, batched over parameter draws and times.

Findings (evidence and records) split into groups that share no node. A group with a small joint state
goes through the forward-backward algorithm, which leaves a posterior for each time asked. Any other is
unrolled over its own times. What remains is a static Bayesian network, for `inference.static`.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.question import Answer, Findings, Question
from bndra.inference.temporal import critical, forward, frontier
from bndra.inference.temporal.evidence_rewriting import simplify
from bndra.inference.temporal.forward_backward import Posterior, Sweep
from bndra.inference.temporal.reduction import Slices
from bndra.network.batch import Batch
from bndra.network.chain import BatchTooLargeError
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Gate, Table
from bndra.network.scope import Scope
from bndra.support import graphs, memory
from bndra.support.arrays import Floats
from bndra.support.notes import Truncation
from bndra.support.progress import watched

_ALWAYS_SWEPT = 1 << 12
_SWEPT_IF_LONG = 1 << 22
_LEFT_OUT = 0.01
_FEW_SLICES = 4


def solve(network: Network, question: Question, batch: Batch) -> Answer:
    """Raises TooLargeError where the question is past the budget, even taken piece by piece."""
    return in_pieces(partial(_attempt, network), question, batch)


def _attempt(network: Network, question: Question, batch: Batch) -> Answer:
    """Rare evidence may rest on the repair queues that a block has left out, so it widens their bound."""
    own = replace(batch, notes={})
    scope = Scope(network, question.nodes + question.observed, own)
    if not scope.driven:
        scope.unobserved = frozenset(scope.nodes) - {x.name for x in network.ancestors(question.observed)}
    answer = solve_in(scope, question)
    for note in own.notes:
        if isinstance(note, Truncation) and question.findings:
            chance = float(np.exp(np.minimum(answer.log_evidence, 0)).mean(axis=0).min())
            if not note.error < _LEFT_OUT * chance:
                raise TooLargeError("the evidence may need longer repair queues than can be listed")
            note = Truncation.of(note.longest, note.error / chance)
        batch.notes[note] = None
    return answer


def in_pieces(attempt: Callable[[Question, Batch], Answer], question: Question, batch: Batch) -> Answer:
    """All at once if that fits; else fewer draws, times or targets at a time."""
    try:
        with np.errstate(divide="ignore", over="ignore"), memory.paused():
            return attempt(question, batch)
    except TooLargeError as error:
        if isinstance(error, BatchTooLargeError) and batch.draws > 1:
            batches = watched(
                batch.split(4), "batches of draws", "only a few parameter draws fit in memory at once"
            )
            return Answer.join([in_pieces(attempt, question, part) for part in batches], axis=0)
        if isinstance(error, BatchTooLargeError) and len(question.times) > 1:
            parts = np.array_split(question.times, min(4, len(question.times)))
            runs = watched(parts, "runs of times", "only a few of the times asked fit in memory at once")
            return Answer.join([in_pieces(attempt, replace(question, times=x), batch) for x in runs], axis=1)
        if len(question.targets) == 1:
            raise
    # One target sees less of each block than all of them together.
    targets = watched(question.targets, "nodes", "the nodes asked are too many to be solved together")
    answers = [in_pieces(attempt, replace(question, targets=[x]), batch) for x in targets]
    return Answer([answer.posteriors[0] for answer in answers], answers[0].log_evidence)


def solve_in(scope: Scope, question: Question, slicing: Callable[..., Slices] = Slices) -> Answer:
    network = scope.network
    if quick := forward.solve(scope, question) or frontier.solve(scope, question):
        return quick
    swept: list[Posterior] = []
    unrolled, others = _at_the_time(scope, question, simplify(question.findings, scope))
    groups = _groups(scope, others)
    read = replace(question, targets=[*question.targets, *(series.node for series in unrolled)])
    seen = {node.name for node in network.ancestors(read.nodes)} if groups else set()
    changing = critical.changing(scope, question) if groups else set()
    for names, findings in groups:
        if _sweep_pays(scope, names, findings, question):
            swept.append(_sweep(scope, names, findings, read, seen, changing))
        else:
            unrolled += findings
    cause = "the evidence ties many events together, and is solved anew between each two findings"
    segments = watched(_segments(scope, question, unrolled), "times", cause)
    answer = Answer.join([_static(scope, question, x, swept, unrolled, slicing) for x in segments], axis=1)
    if not swept:
        return answer
    log_evidence = answer.log_evidence + sum(posterior.log_evidence for posterior in swept)
    return Answer([x * np.isfinite(log_evidence)[..., None] for x in answer.posteriors], log_evidence)


def _at_the_time(
    scope: Scope, question: Question, findings: list[Findings]
) -> tuple[list[Findings], list[Findings]]:
    """The findings on gates at the one time asked, if they would join groups; and the others.

    Those need no more of each group than its posterior at that time, so the static problem can take them.
    """
    if len(question.times) > 1 or question.causes or scope.driven:
        return [], findings
    present = [
        x for x in findings if isinstance(scope.nodes[x.node], Gate) and x.times.tolist() == [*question.times]
    ]
    others = [x for x in findings if x not in present]
    below = {
        node.name for node in scope.network.ancestors(x.node for x in present) if not isinstance(node, Gate)
    }
    joining = present and not any(below.issubset(names) for names, _ in _groups(scope, others))
    return (present, others) if joining else ([], findings)


def _groups(scope: Scope, findings: Sequence[Findings]) -> list[tuple[list[str], list[Findings]]]:
    """Findings that share an ancestor, with those ancestors."""
    ancestors = scope.network.ancestors(series.node for series in findings) if findings else []
    leader = graphs.components((node.name, *node.parents) for node in ancestors)
    groups: dict[str, tuple[list[str], list[Findings]]] = defaultdict(lambda: ([], []))
    for node in ancestors:
        groups[leader[node.name]][0].append(node.name)
    for series in findings:
        groups[leader[series.node]][1].append(series)
    return list(groups.values())


def _sweep_pays(scope: Scope, names: list[str], findings: list[Findings], question: Question) -> bool:
    if scope.driven or not scope.unswept.isdisjoint(names) or not any(map(scope.has_chain, names)):
        return False
    later = any(x.hindsight and x.times[-1] > question.times[0] for x in findings)
    if later and question.causes and not _sweeps_transitions(scope, names, question):
        return False  # then a sweep leaves the posterior of one slice, which later findings tie to the next
    sizes = [scope.size(name) for name in names if not isinstance(scope.nodes[name], Gate)]
    long = len(np.unique(np.concatenate([series.times for series in findings]))) > _FEW_SLICES
    return len(sizes) < 32 and math.prod(sizes) <= (
        _SWEPT_IF_LONG if long or max(sizes) > 256 else _ALWAYS_SWEPT
    )


def _sweeps_transitions(scope: Scope, names: list[str], question: Question) -> bool:
    """Whether a sweep can give the next instant too: by single transitions, with no table drawn anew."""
    tables = {x for x in names if isinstance(scope.nodes[x], Table) and x in scope.network.dynamic}
    read = scope.network.ancestors(question.nodes) if tables else ()
    alone = question.through == "rates" and scope.coupled.isdisjoint(names)
    return alone and tables.isdisjoint(node.name for node in read)


def _sweep(
    scope: Scope,
    names: list[str],
    findings: list[Findings],
    question: Question,
    seen: set[str],
    changing: set[str],
) -> Posterior:
    """The joint posterior of those nodes of a group that the rest of the question reads."""
    inside = dict.fromkeys(names)
    moving = [name for name in names if name in changing and scope.has_chain(name)]
    if moving and not _sweeps_transitions(scope, names, question):
        moving = []
        wanted = [name for name in names if name in seen and not isinstance(scope.nodes[name], Gate)]
    else:
        read = set(question.nodes)
        for name, node in scope.nodes.items():
            if name in seen and name not in inside and not inside.keys().isdisjoint(node.parents):
                if isinstance(node, Gate) and all(parent in inside for parent in node.parents):
                    inside[name] = None
                else:
                    read.update(node.parents)
        wanted = [name for name in inside if name in read]
    return Sweep(scope, list(inside), findings).run(question.times, wanted, moving)


def _segments(scope: Scope, question: Question, findings: Sequence[Findings]) -> list[slice]:
    """Runs of times that stand in the same order to every finding, and so share one problem."""
    times = question.times
    if scope.driven and question.causes:
        return [slice(index, index + 1) for index in range(len(times))]
    timed = [
        x.times for x in findings if not x.hindsight or (x.node in scope.network.dynamic and not scope.driven)
    ]
    if not timed:
        return [slice(None)]
    stops = np.unique(np.concatenate(timed))
    place = np.searchsorted(stops, times) + np.searchsorted(stops, times, "right")
    cuts = [0, *(np.flatnonzero(np.diff(place)) + 1), len(times)]
    return list(map(slice, cuts[:-1], cuts[1:]))


def _static(
    scope: Scope,
    question: Question,
    rows: slice,
    swept: Sequence[Posterior],
    findings: Sequence[Findings],
    slicing: Callable[..., Slices],
) -> Answer:
    times, draws = question.times[rows], scope.batch.draws
    # Where every slice is built anyway, each time keeps its own.
    slices = slicing(scope, replace(question, times=times[:1] if scope.driven else times))
    asked = times.tolist() if scope.driven else [slices.now]
    for posterior in swept:
        if posterior.states:
            slices.give(posterior, rows)
    known = [series.known_at(slices.now) for series in findings]
    wanted = [(name, time) for name in question.targets if isinstance(name, str) for time in asked]
    wanted += [(cause.node, slices.now) for cause in question.causes]
    wanted += [(x.node, slices.next) for x in (*question.targets, *question.causes) if isinstance(x, Is)]
    slices.build(wanted + [(series.node, time) for series in known for time in series.times.tolist()])
    scale = 0.0
    for series in known:
        for time, row in zip(series.times.tolist(), series.log_likelihood, strict=True):
            peak = max(row.max(), -1e300)
            slices.problem.findings.append((slices.choice(series.node, time), np.exp(row - peak)[None]))
            scale += peak
    targets = [
        slices.choice(x, time) if isinstance(x, str) else slices.coming_true(x)
        for x in question.targets
        for time in asked
    ]
    marginals = slices.solved(slices.problem, targets)

    def unbatched(values: Floats) -> Floats:
        tail = values.shape[1:]
        return np.broadcast_to(values, (slices.problem.batch, *tail)).reshape(draws, -1, *tail)

    each = [unbatched(posterior) for posterior in marginals.posteriors]
    posteriors = [np.concatenate(each[i : i + len(asked)], axis=1) for i in range(0, len(each), len(asked))]
    pairs = zip(question.targets, posteriors, strict=True)
    return Answer(
        [x if isinstance(target, str) else question.frequency(x[..., 1:]) for target, x in pairs],
        np.broadcast_to(unbatched(marginals.log_evidence) + scale, (draws, len(times))),
    )
