"""The effects that Bayes' rule cannot give: of an event whose state is certain, or that barely matters."""

from __future__ import annotations

import decimal
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bndra.converters.dft.lowering import Lowered
from bndra.converters.maintenance.log import supposing
from bndra.errors import ImpossibleEvidenceError, InputError, TooLargeError, some
from bndra.inference import static
from bndra.inference.curves import curves
from bndra.inference.evidence import read_time
from bndra.inference.static.circuit import decimals, node_of
from bndra.inference.static.problem import Member, Problem, Signal
from bndra.network.logic import Is
from bndra.network.nodes import BINARY
from bndra.network.schedule import SAME_TIME
from bndra.studies.diagnosis.analysis import TOP, Analysis, StaticForm
from bndra.studies.diagnosis.effects import Effects, effects
from bndra.support.arrays import Floats, Ints

_DIGITS = (50, 340)  # for differences that floats lose; the second reaches the smallest float
_ROWS = 256
_PRECISE_CELLS = 1 << 22
_SMALL = 300  # nodes times draws, up to which every event gets all its digits unasked
_FEW_TIMES = 12  # with findings: more would make the static form long
_INSTANT = 1e-8  # of the time
_AT_START = 1e-20  # an outage at time 0 is seen after a first instant, in which others may fail too
_ONE_BY_ONE = 32


def complete(study: Analysis, events: Sequence[Is], found: Effects, *, named: bool) -> bool:
    """Fill in `found`, and say whether with all digits: in a large model only `named` events get those."""
    network, live = study.network, study.base.weights[:, 0] > 0
    own = np.array([event.node not in study.barriers for event in events], dtype=bool)

    def certain() -> Ints:
        return np.flatnonzero(np.isnan(found.birnbaum[live]).any(axis=0) & own)

    engine, precise = study.fields()["engine"], False
    if engine == "compiled" and len({x for y in study.findings for x in y.times.tolist()}) <= _FEW_TIMES:
        imprecise = np.setdiff1d(np.flatnonzero(found.imprecise[live].any(axis=0) & own), certain())
        wanted = named or len(network.ancestors([TOP])) * len(live) <= _SMALL
        with suppress(TooLargeError):
            if len(columns := certain()):
                _solve_again(study, events, found, columns, forced=True, precise=wanted)
            if len(imprecise) and wanted:
                _solve_again(study, events, found, imprecise, forced=False, precise=True)
            precise = wanted
    if engine != "sampler":
        changing = [x for x in certain() if events[x].node in network.dynamic]
        if working := [x for x in changing if not found.probability[live, x].any()]:
            _an_instant_later(study, events, found, np.array(working))
        for column in certain()[:_ONE_BY_ONE].tolist():
            with suppress(InputError, ImpossibleEvidenceError, TooLargeError):
                _switched(study, events[column], found, column)
    if left := [events[x].node for x in certain()]:
        study.note(f"the other state of {some(left)} could not be tried, so some measures are empty")
    return precise


def _an_instant_later(study: Analysis, events: Sequence[Is], found: Effects, columns: Ints) -> None:
    """What is known to work now may fail an instant later, and one pass then ranks all such events."""
    now, later = study.now, study.now * (1 + _INSTANT)
    if not 0 < now < np.inf or any(
        (x.before(later) >= now * (1 - _INSTANT)).any() for x in study.network.schedules()
    ):
        return
    as_of = now if study.as_of is None else study.as_of
    after = effects(
        Analysis(study.network, study.top, later, _dated(study, now), as_of, study.options),
        [events[x] for x in columns],
    )
    found.update(columns, after)
    top = study.base.posteriors[TOP][:, 0, 1:]  # which has itself moved in that instant
    found.if_working[:, columns], found.if_failed[:, columns] = top, np.clip(top + after.birnbaum, 0, 1)


def _dated(study: Analysis, moved: float) -> dict[Any, Any]:
    """The evidence, with what is for the time asked moved to another."""
    found = {}
    for key, seen in study.evidence.items():
        name, time = key if isinstance(key, tuple) else (key, None)
        present = time is None or math.isclose(read_time(study.network, time), study.now, rel_tol=SAME_TIME)
        found[(name, moved) if present and name in study.network.dynamic else key] = seen
    return found


def _switched(study: Analysis, event: Is, found: Effects, column: int) -> None:
    """Solve with an event restored, or taken out, at the time asked. What was seen of it gives way."""
    network, node = study.network, study.network.nodes[event.node]
    down, top = bool(found.probability[:, column].any()), study.base.posteriors[TOP][:, 0, 1]
    basic = any(node.name in x.tree.events for x in network.models if isinstance(x, Lowered))
    if (
        node.states != BINARY
        or (node.parents and not basic)
        or (down and not found.probability[:, column].all())
    ):
        return
    if node.name in network.dynamic:
        network = supposing(network, study.now, {node.name: "renewed" if down else "out"})
        evidence = _dated(study, study.now * (1 - _INSTANT))
        as_of = study.cutoff and min(study.cutoff, study.now)
    else:
        network, as_of = network.intervene({node.name: BINARY[not down]}), study.cutoff
        evidence = {
            x: y for x, y in study.evidence.items() if (x[0] if isinstance(x, tuple) else x) != node.name
        }
    switched = curves(network, [TOP], study.times, evidence, as_of=as_of, options=study.options)
    other = switched.posteriors[TOP][:, 0, 1]
    other = np.where(np.isclose(other, top, rtol=1e-12, atol=0 if study.now else _AT_START), top, other)
    found.if_working[:, column], found.if_failed[:, column] = (other, top) if down else (top, other)
    found.birnbaum[:, column] = found.if_failed[:, column] - found.if_working[:, column]
    found.reduction[:, column] = top - found.if_working[:, column]


def _solve_again(
    study: Analysis, events: Sequence[Is], found: Effects, columns: Ints, *, forced: bool, precise: bool
) -> None:
    """Solve again for some events: with certain ones set free if `forced`, and with ever more digits."""
    form = StaticForm(study, [events[column].node for column in columns])
    signals = {column: form.signal(events[column]) for column in columns.tolist()}
    problem, live = form.problem, form.weights > 0
    if forced:
        reads = Counter(node.variable for node in problem.nodes if isinstance(node, Member))

        def free(signal: Signal) -> bool:
            node = problem.nodes[node_of(signal)]
            return isinstance(node, Member) and reads[node.variable] == 1

        columns = columns[[free(signal) for signal in signals.values()]]
    for digits in (16,) * forced + _DIGITS * precise:
        size = max(1, _ROWS // problem.batch if forced else len(columns))
        for start in range(0, len(columns), size):
            chosen = columns[start : start + size]
            try:
                better = _solved(problem, form.top, [signals[x] for x in chosen], forced, digits)
            except TooLargeError:
                if digits == _DIGITS[-1]:
                    return
                raise
            found.update(chosen, better)
        columns = columns[found.imprecise[live][:, columns].any(axis=0)]


def _solved(problem: Problem, top: Signal, events: list[Signal], forced: bool, digits: int) -> Effects:
    """The batch runs over the top's two states, then each event that is set free, then the draws."""
    draws, count = problem.batch, len(events) if forced else 1
    rows = 2 * count * draws
    if digits > 16 and rows * len(problem.nodes) * digits > 50 * _PRECISE_CELLS:
        raise TooLargeError("too many numbers of high precision")

    def spread(table: Floats, always: bool = False) -> Floats:
        if len(table) == 1 and not always:
            return table
        return np.concatenate([np.broadcast_to(table, (draws, *table.shape[1:]))] * (2 * count))

    variables = [replace(x, table=spread(x.table)) for x in problem.variables]
    findings = list(problem.findings)
    for place, event in enumerate(events if forced else ()):
        own = np.arange(rows) // draws % count == place
        member = problem.nodes[node_of(event)]
        assert isinstance(member, Member)
        table = spread(problem.variables[member.variable].table, always=True)
        table[own] = 1 / table.shape[-1]
        variables[member.variable] = replace(variables[member.variable], table=table)
        for index, (choice, likelihood) in enumerate(findings):
            if set(choice) == {event, ~event}:  # what was seen of the event itself gives way
                findings[index] = choice, np.where(own[:, None], 1.0, likelihood)
    findings.append(((~top, top), np.repeat(np.eye(2), count * draws, axis=0)))
    with decimal.localcontext(decimal.Context(prec=digits)):
        if digits > 16:
            tables = [decimals(x.table) for x in variables]
            variables = [
                replace(x, table=table / table.sum(axis=-1, keepdims=True))
                for x, table in zip(variables, tables, strict=True)
            ]
            findings = [(choice, decimals(likelihood)) for choice, likelihood in findings]
        posteriors, logs = static.solve(
            replace(problem, batch=rows, variables=variables, findings=findings), [(~x, x) for x in events]
        )
        logs = np.broadcast_to(logs, rows).reshape(2, count, draws)
        with np.errstate(invalid="ignore"):
            tops = np.exp(logs - np.logaddexp(*logs))
        parts = []
        for place, posterior in enumerate(posteriors):
            given = np.broadcast_to(posterior, (rows, 2)).reshape(2, count, draws, 2)[:, place % count]
            parts.append(Effects.of(tops[:, place % count], given.transpose(0, 2, 1)[..., None], digits))
    return Effects(*(np.hstack([getattr(part, x.name) for part in parts]) for x in fields(Effects)))
