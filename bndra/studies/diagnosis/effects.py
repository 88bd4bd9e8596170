"""The top event's probability given each event failed and working, by Bayes' rule from posteriors."""

from __future__ import annotations

import decimal
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference import static
from bndra.inference.static.circuit import decimals, node_of
from bndra.inference.static.problem import Member, Problem, Signal
from bndra.models.event_tree import NOT_DEMANDED
from bndra.network.logic import Is
from bndra.studies.diagnosis.analysis import TOP, Analysis, StaticForm
from bndra.studies.diagnosis.barriers import forced_tops
from bndra.support.arrays import Floats, Ints

_DIGITS = (50, 340)  # for differences that floats lose; the second reaches the smallest float
_KEPT = 10  # digits that a difference must keep
_ROWS = 256
_PRECISE_CELLS = 1 << 22


@dataclass
class Effects:
    """Arrays (draw, event). They hold NaN where the event cannot be in the state that they need."""

    probability: Floats  # of the event
    joint: Floats  # of the event and the top
    if_failed: Floats  # of the top
    if_working: Floats
    birnbaum: Floats
    reduction: Floats  # of the top's probability, if the event works
    imprecise: Floats  # 1 where rounding has taken too many of its digits

    @classmethod
    def of(cls, top: Floats, given: Any, digits: int = 16) -> Effects:
        """From the top's chances (state, draw), and the events' (the top's state, state, draw, event)."""
        # P(top | e) - P(top | not e) = P(top) P(not top) (P(e | top) - P(e | not top)) / (P(e) P(not e))
        rare = given[0, 1] + given[1, 1] <= 1
        more, less = np.where(rare, given[1, 1], given[0, 0]), np.where(rare, given[0, 1], given[1, 0])
        gap, size, given = (x.astype(float) for x in (more - less, more + less, given))
        no, yes = top[:, :, None]
        working, failed = no * given[0] + yes * given[1]
        with np.errstate(invalid="ignore", divide="ignore"):
            share = abs(gap) / size
            gap = np.where(share <= 10.0 ** (5 - digits), 0, gap)
            birnbaum = np.where(failed * working > 0, yes * (gap / (failed * working) * no), np.nan)
            return cls(
                failed,
                yes * given[1, 1],
                yes * (given[1, 1] / failed),
                yes * (given[1, 0] / working),
                birnbaum,
                yes * (gap / working * no),
                1.0 * ((share <= 10.0 ** (_KEPT - digits)) & (no * yes > 0) & (failed * working > 0)),
            )

    def update(self, events: Ints, other: Effects) -> None:
        """Take better figures for some events, found perhaps with other chances of their own."""
        for name in ("if_failed", "if_working", "birnbaum", "imprecise"):
            getattr(self, name)[:, events] = getattr(other, name)
        chance = self.probability[:, events]
        self.reduction[:, events] = np.where(chance > 0, chance * other.birnbaum, 0)


def effects(study: Analysis, events: Sequence[Is]) -> Effects:
    names, top = list(dict.fromkeys(event.node for event in events)), study.base.posteriors[TOP][:, 0].T
    given = np.zeros((2, 2, top.shape[1], len(events)))
    sizes = {name: len(study.network.nodes[name].states) for name in names if name in study.barriers}
    joints = {name: np.zeros((*top.shape, size)) for name, size in sizes.items()}
    for index, state in enumerate(("working", "failed")):
        if top[index].any():
            posteriors = study.ask(names, state).posteriors
            for name, joint in joints.items():
                joint[index] = top[index, :, None] * posteriors[name][:, 0]
            for column, event in enumerate(events):
                mask, posterior = study.network.nodes[event.node].mask(event), posteriors[event.node][:, 0]
                given[index, :, :, column] = posterior @ ~mask, posterior @ mask
    found = Effects.of(top, given)
    barriers = np.array([event.node in study.barriers for event in events], dtype=bool)
    _force_barriers(study, events, found, np.flatnonzero(barriers), joints)
    live = study.base.weights[:, 0] > 0
    certain = np.isnan(found.birnbaum[live]).any(axis=0) & ~barriers
    imprecise = found.imprecise[live].any(axis=0) & ~barriers & ~certain
    try:
        for columns, forced in ((certain, True), (imprecise, False)):
            if columns.any():
                _solve_again(study, events, found, np.flatnonzero(columns), forced)
    except TooLargeError:
        if left := int(np.isnan(found.birnbaum[live]).any(axis=0).sum()):
            study.note(f"the model is too large to try {left} certain events in their other state")
        if left := int(found.imprecise[live].any(axis=0).sum()):
            study.note(
                f"{left} events barely move the top, and the model is too large to find that effect to more "
                "than 1e-14 of the top's probability"
            )
    return found


def _force_barriers(
    study: Analysis, events: Sequence[Is], found: Effects, columns: Ints, joints: dict[str, Floats]
) -> None:
    """To see a barrier fail also says that it was demanded. So it is made to fail, and made to work."""
    base, tops = (
        study.base.posteriors[TOP][:, 0].T,
        forced_tops(study, [events[x] for x in columns], joints),
    )
    for column, (working, failed) in zip(columns.tolist(), tops, strict=True):
        found.if_working[:, column], found.if_failed[:, column] = working[1], failed[1]
        for table, top in ((found.birnbaum, failed), (found.reduction, base)):
            table[:, column] = np.where(working[1] + top[1] <= 1, top[1] - working[1], working[0] - top[0])
        found.imprecise[:, column] = 0
        node = study.network.nodes[events[column].node]
        if NOT_DEMANDED in node.states:
            with np.errstate(invalid="ignore"):
                found.probability[:, column] /= joints[node.name].sum(0) @ np.not_equal(
                    node.states, NOT_DEMANDED
                )


def _solve_again(study: Analysis, events: Sequence[Is], found: Effects, columns: Ints, forced: bool) -> None:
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
    for digits in (16, *_DIGITS) if forced else _DIGITS:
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
