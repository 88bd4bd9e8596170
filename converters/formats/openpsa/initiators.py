"""Initiating events and their groups, frequencies, and the consequences that sequences have."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from bndra.converters.formats.openpsa.definitions import Definition, Definitions
from bndra.converters.formats.openpsa.documents import (
    Element,
    ElementError,
    attribute,
    body,
    label,
    located_at,
    parts,
    text,
    unexpected,
)
from bndra.converters.formats.openpsa.laws import MISSION_TIME
from bndra.converters.formats.openpsa.sequences import exclusive, sequence_nodes
from bndra.converters.formats.openpsa.walk import Branch, Walk
from bndra.converters.formats.sequence_logic import occurring
from bndra.errors import InputError
from bndra.network.initiators import AccidentSequence, InitiatingEvent
from bndra.network.logic import Is, any_of
from bndra.network.nodes import Node
from bndra.support import graphs, limits, units
from bndra.support.expressions import Parameter, Value, names_in

OUTCOME, GROUPS = "bndra-outcome", "bndra-groups"
"""The attributes of a sequence that hold its outcome, and the groups of that as a JSON list."""
FREQUENCY = "bndra-frequency"
"""The attribute of an initiating event that names its frequency, where SCRAM would refuse an element."""
_HOURS = {"hours-1": 1.0, "years-1": units.HOURS["yr"], "fit": 1e9}
_CAUSES = ("parameter", "basic-event", "gate", "consequence", "consequence-group")


def frequency_events(definitions: Definitions, roots: Sequence[Element]) -> set[str]:
    """The basic events that stand only for an initiator's frequency, since no formula reads them."""
    held = [x for initiator in definitions.of["initiating-event"] for x in body(initiator.element)]
    events = [definitions.find(x, ["basic-event"]) for x in held if x.tag == "basic-event"]
    read = [x for root in roots for x in root.iter("basic-event", "event")] if events else []
    used = {x.get("name", "").strip().rpartition(".")[2] for x in read if x not in held}
    return {x.name for x in events if body(x.element) and text(x.element) not in used}


def _members(definitions: Definitions, kind: str) -> dict[Definition, list[Definition]]:
    """For each group of a kind, all that it holds at any depth."""
    kinds, groups = (kind, f"{kind}-group"), {x.name: x for x in definitions.of[f"{kind}-group"]}
    held: dict[str, list[Definition]] = {name: [] for name in groups}
    for name, group in groups.items():
        for member in parts(group.element, 1, math.inf):
            if member.tag not in kinds:
                raise unexpected(member, kinds)
            held[name].append(definitions.find(member, [str(member.tag)]))
    inner = {name: [x.name for x in members if x.kind != kind] for name, members in held.items()}
    try:
        order = graphs.inputs_first(inner, (kind,))
    except InputError as error:
        raise ElementError(groups[str(error.path[1])].element, error.cause, error.remedy) from None
    for name in order:
        held[name] = list(dict.fromkeys([*held[name], *(x for part in inner[name] for x in held[part])]))
    return {group: held[name] for name, group in groups.items()}


class Initiators:
    """Walks each initiating event's tree.

    `frequencies` has the parameters `INITIATOR.frequency` to add, and `converted` those that they read.
    """

    def __init__(self, walk: Walk) -> None:
        self.walk, self.definitions, self.warn = walk, walk.definitions, walk.definitions.documents.warn
        self.trees: dict[str, list[Branch]] = {}
        self.nodes: list[Node] = []
        self.frequencies: dict[str, Value] = {}
        self.converted: set[str] = set()
        self._groups = _members(self.definitions, "initiating-event")
        self._consequence_groups = _members(self.definitions, "consequence")
        for initiator in self.definitions.of["initiating-event"]:
            self._walk(initiator)
        for tree in self.definitions.of["event-tree"]:
            if tree not in walk.used:
                self.warn(tree.element, f"no initiating event leads to the event tree '{tree.name}'")
        self._consequences = dict(self._read_consequences())
        self._events: dict[str, list[InitiatingEvent] | None] = {}
        self.events = [x for name in self.trees for x in self._initiating(name)]

    def _walk(self, initiator: Definition) -> None:
        name, element = initiator.name, initiator.element
        groups = [group for group, members in self._groups.items() if initiator in members]
        named = [
            x for x in ([initiator] if element.get("event-tree") else groups) if x.element.get("event-tree")
        ]
        trees = {self.definitions.find(x.element, ["event-tree"], key="event-tree") for x in named}
        if len(trees) > 1:
            raise ElementError(
                element, f"the groups of '{name}' give it different event trees", "Give it its own."
            )
        if not trees:
            self.warn(element, f"the initiating event '{name}' has no event tree")
            return
        self.trees[name] = self.walk.branches(initiator, trees.pop(), groups)
        with located_at(element):
            self.nodes += sequence_nodes(
                name, self.trees[name], self.walk.values, partial(self.warn, element)
            )

    def _read_consequences(self) -> Iterator[tuple[Definition, list[tuple[str, str]]]]:
        """Each with its pairs of an initiator and a sequence."""
        for consequence in self.definitions.of["consequence"]:
            start, end = parts(consequence.element, 2)
            for element, tags in (
                (start, ["initiating-event", "initiating-event-group"]),
                (end, ["sequence"]),
            ):
                if element.tag not in tags:
                    raise unexpected(element, tags)
            cause = self.definitions.find(start, [str(start.tag)])
            name = self.definitions.find(end, ["sequence"]).name
            causes = [x.name for x in self._groups.get(cause, [cause]) if x.kind == "initiating-event"]
            pairs = [(x, name) for x in causes if any(y.sequence == name for y in self.trees.get(x, ()))]
            if not pairs:
                self.warn(
                    end, f"'{consequence.name}' never occurs: no path of '{cause.name}' ends in '{name}'"
                )
            yield consequence, pairs

    def _initiating(self, name: str) -> list[InitiatingEvent]:
        """One for each way in which it comes about."""
        element = next(x.element for x in self.definitions.of["initiating-event"] if x.name == name)
        if name not in self._events:
            self._events[name] = None
            self._events[name] = list(self._caused(self._conditional(name, label(element)), element))
            limits.check(len(self.nodes), limits.NODES, "sequences")
        if (found := self._events[name]) is None:
            raise ElementError(element, f"'{name}' follows from a consequence of its own")
        return found

    def _conditional(self, name: str, description: str) -> InitiatingEvent:
        """Its sequences, given that it has occurred. One without a consequence is an outcome itself."""
        sequences, groups = list[AccidentSequence](), defaultdict[str, list[str]](list)
        by_outcome = defaultdict[str, list[str]](list)
        for end in dict.fromkeys(x.sequence for x in self.trees[name] if x.sequence is not None):
            element = self.walk.ends[name, end].element
            own = [x for x, pairs in self._consequences.items() if (name, end) in pairs]
            outcome, *others = [x.name for x in own] or [attribute(element, OUTCOME) or end]
            others += [x.name for x, held in self._consequence_groups.items() if set(own) & set(held)]
            for group in (*others, *_listed_groups(element)):
                groups[group].append(outcome)
            sequences.append(AccidentSequence(f"{name}/{end}", outcome, Is(f"{name}/{end}"), label(element)))
            by_outcome[outcome].append(end)
        outcomes = {}
        for outcome, ends in by_outcome.items():
            if len(ends) > 1 and exclusive(self.trees[name], ends):
                self.nodes.append(
                    occurring(f"{name}/({outcome})", any_of(f"{name}/{x}" for x in ends), hidden=True)
                )
                outcomes[outcome] = Is(self.nodes[-1].name)
        return InitiatingEvent(
            name, sequences, outcomes=outcomes, groups=dict(groups), description=description
        )

    def _caused(self, event: InitiatingEvent, element: Element) -> Iterator[InitiatingEvent]:
        held = parts(element, 0, 1)
        if not held and (name := attribute(element, FREQUENCY)):
            held = [element.makeelement("parameter", {"name": name})]
            element.append(held[0])
        if not held:
            yield event
            return
        if held[0].tag not in _CAUSES:
            raise unexpected(held[0], _CAUSES)
        cause = self.definitions.find(held[0], [str(held[0].tag)])
        if cause.kind.startswith("consequence"):
            yield from self._following(event, self._consequence_groups.get(cause, [cause]))
        elif (frequency := self._frequency(event.name, held[0], cause)) is not None:
            yield replace(event, frequency=frequency)
        else:
            yield replace(self._after(event, Is(cause.name)), occurs_with=cause.name)

    def _following(self, event: InitiatingEvent, causes: Sequence[Definition]) -> Iterator[InitiatingEvent]:
        """It carries on from the sequences of earlier initiators, whose events it may share."""
        for initiator, end in dict.fromkeys(x for cause in causes for x in self._consequences.get(cause, ())):
            for earlier in self._initiating(initiator):
                source = self.trees[initiator]
                ends = list(dict.fromkeys(x.sequence for x in source if x.sequence is not None))
                later = self._after(event, earlier.sequences[ends.index(end)].occurs)
                yield replace(
                    earlier, sequences=later.sequences, outcomes={}, groups=later.groups, continues=True
                )

    def _after(self, event: InitiatingEvent, condition: Is) -> InitiatingEvent:
        sequences = []
        for sequence in event.sequences:
            name = f"{sequence.name} (after {condition.node})"
            self.nodes.append(occurring(name, condition & sequence.occurs, hidden=True))
            sequences.append(replace(sequence, occurs=Is(name)))
        return replace(event, sequences=sequences, outcomes={})

    def _frequency(self, initiator: str, reference: Element, cause: Definition) -> Value | None:
        """None for a gate, or an event that changes with time: the initiator is then its failure."""
        values, events = self.walk.values, self.walk.copies.events
        if cause.kind == "parameter":
            value = values.read(reference, cause).value
        elif cause.name in events.expressions:
            value = events.expressions[cause.name]
            if MISSION_TIME.name in names_in(value):
                return None
        else:
            return None
        if set(names_in(value)) - values.parameters.keys() or not values.number(value) >= 0:
            raise ElementError(reference, f"'{cause.name}' is no frequency", "Give a constant of 0 or more.")
        stated = {x.name: x.element.get("unit", "").strip() for x in self.definitions.of["parameter"]}
        unit = stated.get(value.name, "") if isinstance(value, Parameter) else ""
        if not unit:
            remedy = 'give a parameter with unit="years-1" if it is per year'
            self.warn(
                reference, f"the frequency of '{initiator}' states no unit, so it is per hour; {remedy}"
            )
        elif unit not in _HOURS:
            raise ElementError(
                reference, f"a frequency cannot be in {unit}", f"Give one of {', '.join(_HOURS)}."
            )
        self.converted |= set(names_in(value))
        if cause.name in events.events and cause.kind == "basic-event":
            value = Parameter(f"{cause.name}.probability")
        name = f"{initiator}.frequency"
        value = value if _HOURS.get(unit, 1) == 1 else value / _HOURS[unit]
        if name in values.parameters:
            return value
        self.frequencies[name] = value
        return Parameter(name)


def _listed_groups(element: Element) -> list[str]:
    try:
        groups = json.loads(attribute(element, GROUPS) or "[]")
    except (ValueError, RecursionError):
        groups = None
    if not (isinstance(groups, list) and all(isinstance(x, str) for x in groups)):
        raise ElementError(element, f"{GROUPS} is not a list of names", 'Write it like ["release", "fire"].')
    return groups


def labels(walk: Walk) -> dict[str, str]:
    """The descriptions of nodes and of outcomes."""
    kinds = ("sequence", "consequence", "consequence-group", "gate", "basic-event", "house-event")
    found = {x.name: label(x.element) for kind in kinds for x in walk.definitions.of[kind]}
    found |= {f"{initiator}/{end}": label(x.element) for (initiator, end), x in walk.ends.items()}
    return {name: words for name, words in found.items() if words}
