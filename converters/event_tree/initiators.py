"""The initiators of an event tree: their frequencies, their shares of the demands, and what follows each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bndra.converters.event_tree.joining import JoinedTree
from bndra.errors import InputError, unknown
from bndra.models.event_tree import INITIATOR, NONE
from bndra.network.initiators import AccidentSequence, InitiatingEvent, RiskModel
from bndra.network.logic import Is
from bndra.network.parameters import Parameters
from bndra.support import units
from bndra.support.expressions import Call, Parameter, Value
from bndra.support.units import Amount


def risk_model(tree: JoinedTree, tolerable: Mapping[str, Amount], parameters: Parameters) -> RiskModel:
    """Adds the parameters `INITIATOR.frequency`, `OUTCOME.loss` and `OUTCOME.tolerable`."""
    events = [x for part in tree.parts for x in _initiating_events(tree, part, parameters)]
    known, limits = [*tree.outcomes, *tree.groups], {}
    for name, amount in tolerable.items():
        if name not in known:
            raise unknown("outcome", name, known, ("tolerable", name))
        if units.split(amount)[0] == 0:
            raise InputError(
                "no design can meet a frequency of 0", "Give one such as 1e-5 /yr.", path=("tolerable", name)
            )
        limits[name] = parameters.add(f"{name}.tolerable", amount, units.RATE, ("tolerable", name))
    return RiskModel(events, limits)


def unit_warnings(tolerable: Mapping[str, Amount], time_unit: str) -> Iterator[str]:
    """A yearly figure that is read as hourly would let any design pass."""
    for name, amount in tolerable.items() if units.HOURS.get(time_unit, math.inf) < units.HOURS["yr"] else ():
        magnitude, _, power = units.split(amount)
        if not power and not isinstance(magnitude, Parameter):
            yield f"the tolerable frequency of '{name}' has no unit, so it is per {time_unit}, not /yr"


def _initiating_events(tree: JoinedTree, part: str, parameters: Parameters) -> list[InitiatingEvent]:
    written, place = tree.parts[part], ("event_trees", part) if part else ("event_tree",)
    losses = {}
    for outcome, amount in written.losses.items():
        agreed = all(x.losses.get(outcome, amount) == amount for x in tree.parts.values())
        name = f"{outcome}.loss" if agreed else f"{part}.{outcome}.loss"
        losses[outcome] = parameters.add(name, amount, units.NUMBER, (*place, "losses", outcome))
    events = []
    for name in tree.causes_of(part):
        cause, frequency = tree.causes[name], None
        if cause.frequency is not None:
            path = (*place, *(("initiators", name) if written.initiators else (INITIATOR,)), "frequency")
            frequency = parameters.add(f"{name}.frequency", cause.frequency, units.RATE, path)
        ends = [
            AccidentSequence(key, x.outcome, Is("sequence", key), x.description)
            for key, x in tree.open_to(name).items()
        ]
        ends += [AccidentSequence(NONE, NONE, Is("sequence", NONE))] if cause.occurs_with else []
        event = InitiatingEvent(
            name,
            ends,
            frequency,
            cause.occurs_with,
            chosen=Is(INITIATOR, name) if len(tree.initiators) > 1 else None,
            outcomes={x.outcome: Is("outcome", x.outcome) for x in ends},
            groups=written.groups,
            losses=losses,
            description=cause.description,
        )
        events.append(event)
    return events


def shares(events: Sequence[InitiatingEvent]) -> list[Value]:
    """The chance that a demand comes from each initiator."""
    if len(events) == 1:
        return [1.0]
    frequencies = tuple(event.frequency or 0.0 for event in events)
    total = Call(_total, frequencies)
    return [Call(_share, (frequency, total, float(len(events)))) for frequency in frequencies]


def _total(*frequencies: Any) -> Any:
    return sum(frequencies)


def _share(frequency: Any, total: Any, count: Any) -> Any:
    return np.where(total > 0, frequency / total, 1 / count)
