"""The top event's probability given each event failed and working, by Bayes' rule from posteriors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bndra.models.event_tree import NOT_DEMANDED
from bndra.network.logic import Is
from bndra.studies.diagnosis.analysis import TOP, Analysis
from bndra.studies.diagnosis.barriers import forced_tops
from bndra.support.arrays import Floats, Ints

_KEPT = 10  # digits that a difference must keep
_LIKELY = 0.9  # of a top event: past this, its absence is solved for and not found by subtraction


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
    variance_failed: Floats  # of `if_failed`, where the engine estimates an error
    variance_working: Floats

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
                np.zeros_like(failed),
                np.zeros_like(failed),
            )

    def scaled(self, factor: Floats) -> Effects:
        """With the top's probability times a factor for each draw."""
        powers = {"probability": 0, "imprecise": 0, "variance_failed": 2, "variance_working": 2}
        return Effects(**{key: x * factor[:, None] ** powers.get(key, 1) for key, x in vars(self).items()})

    def update(self, events: Ints, other: Effects) -> None:
        """Take better figures for some events, found perhaps with other chances of their own."""
        for name in (
            "if_failed",
            "if_working",
            "birnbaum",
            "imprecise",
            "variance_failed",
            "variance_working",
        ):
            getattr(self, name)[:, events] = getattr(other, name)
        chance = self.probability[:, events]
        self.reduction[:, events] = np.where(chance > 0, chance * other.birnbaum, 0)


def effects(study: Analysis, events: Sequence[Is]) -> Effects:
    """From two queries: one as things stand, and one given the top event."""
    study.also = names = list(dict.fromkeys(event.node for event in events))
    base = study.base
    top = base.posteriors[TOP][:, 0].T
    masks = [study.network.nodes[event.node].mask(event) for event in events]

    def by_event(tables: Mapping[Any, Floats]) -> Floats:
        """The axes (false or true, draw, event)."""
        pairs = [
            tables[x.node][:, 0] @ np.array([~mask, mask]).T for x, mask in zip(events, masks, strict=True)
        ]
        return np.array(pairs).reshape(len(events), top.shape[1], 2).T

    failed = study.given("failed", names) if top[1].any() else base
    if top[0].any() and (top[1] > _LIKELY).any():
        working = study.given("working", names).posteriors
    else:  # by total probability
        no, yes = np.maximum(top[0], 1 - _LIKELY)[:, None, None], top[1, :, None, None]
        working = {x: np.maximum(base.posteriors[x] - yes * failed.posteriors[x], 0) / no for x in names}
    given = np.array([by_event(working), by_event(failed.posteriors)])
    found = Effects.of(top, given)
    with np.errstate(invalid="ignore", divide="ignore"):
        # The relative variances of Q, P(e | top) and P(e) add up, as if their errors were independent.
        relative = np.zeros_like(given[0])
        for answer in (base, failed):
            if answer.std_errors is not None:
                relative += np.nan_to_num(by_event(answer.std_errors) / by_event(answer.posteriors)) ** 2
        if base.std_errors is not None:
            relative += np.nan_to_num(base.std_errors[TOP][:, 0, 1] / top[1])[:, None] ** 2
    variances = relative * np.nan_to_num([found.if_working, found.if_failed]) ** 2
    found.variance_working, found.variance_failed = variances
    barriers = [column for column, event in enumerate(events) if event.node in study.barriers]
    joints = {
        name: top[:, :, None] * np.array([working[name][:, 0], failed.posteriors[name][:, 0]])
        for name in (events[column].node for column in barriers)
    }
    _force_barriers(study, events, found, barriers, joints)
    return found


def _force_barriers(
    study: Analysis, events: Sequence[Is], found: Effects, columns: list[int], joints: dict[str, Floats]
) -> None:
    """To see a barrier fail also says that it was demanded. So it is made to fail, and made to work."""
    base, tops = study.base.posteriors[TOP][:, 0].T, forced_tops(study, [events[x] for x in columns], joints)
    for column, (working, failed) in zip(columns, tops, strict=True):
        found.if_working[:, column], found.if_failed[:, column] = working[1], failed[1]
        for table, top in ((found.birnbaum, failed), (found.reduction, base)):
            table[:, column] = np.where(working[1] + top[1] <= 1, top[1] - working[1], working[0] - top[0])
        found.imprecise[:, column] = 0
        node = study.network.nodes[events[column].node]
        if NOT_DEMANDED in node.states:
            demanded = np.not_equal(node.states, NOT_DEMANDED)
            with np.errstate(invalid="ignore"):
                found.probability[:, column] /= joints[node.name].sum(0) @ demanded
