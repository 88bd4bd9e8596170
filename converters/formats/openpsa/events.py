"""Basic events, house events and common-cause groups.

What a fault tree can say becomes one of its events; any other law becomes a process beside it.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bndra.converters.dft.common_cause import causes
from bndra.converters.formats.openpsa import laws
from bndra.converters.formats.openpsa.definitions import Definition
from bndra.converters.formats.openpsa.documents import (
    Element,
    ElementError,
    body,
    located_at,
    number,
    parts,
    text,
    truth,
    unexpected,
)
from bndra.converters.formats.openpsa.laws import MISSION_TIME, Curve, PeriodicTest
from bndra.converters.formats.openpsa.values import HistogramError, Operation, Values, bind
from bndra.errors import InputError, suggest
from bndra.models.common_cause import CommonCause
from bndra.models.fault_tree import Event, Gate, Weibull
from bndra.network import nodes
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import BINARY, Jump, Node, Process, Rates
from bndra.network.parameters import Parameters
from bndra.support import units
from bndra.support.expressions import Call, Parameter, Value, names_in

_MODELS = {"beta-factor": "beta", "MGL": "mgl", "alpha-factor": "alpha", "phi-factor": "phi"}


@dataclass(frozen=True)
class Unquantified:
    """The probability of an event that has none: an error, but only for a question that needs it."""

    name: str
    file: Path
    line: int | None
    why: str = ""

    def __call__(self) -> float:
        remedy = f"Give it an expression, or set {self.name}.probability."
        raise InputError(
            f"'{self.name}' has no probability{self.why}", remedy, file=self.file, line=self.line
        )


def curve(name: str, probability: Value, states: tuple[str, str] = BINARY) -> Process:
    initial = bind(probability, {MISSION_TIME.name: 0.0})
    if isinstance(initial, float) and not 0 <= initial <= 1:
        raise InputError(f"the probability of '{name}' is {initial:g} at the time 0")
    return Process(name, states, Curve(probability), [1.0 - initial, initial], failed=states[1:])


class Events:
    """`expressions` has those of the basic events. The `frequencies` among them are no events."""

    def __init__(self, values: Values, frequencies: set[str]) -> None:
        self.expressions: dict[str, Value] = {}
        self.of_groups: dict[str, list[Value]] = {}  # by member: the expressions of its common-cause group
        self.values, self.definitions = values, values.definitions
        self.events: dict[str, Event] = {}
        self.gates: dict[str, Gate] = {}
        self.groups: dict[str, CommonCause] = {}
        self.nodes: list[Node] = []
        self._named: list[tuple[str, Value, units.Kind]] = []
        for house in self.definitions.of["house-event"]:
            self.events[house.name] = Event(house=any(map(constant, parts(house.element, 0, 1))))
        for event in self.definitions.of["basic-event"]:
            if event.name in frequencies:
                self._frequency(event)
            elif event.element.tag == "define-basic-event":
                self._event(event)
        for group in self.definitions.of["CCF-group"]:
            with located_at(group.element):
                self._group(group)

    def added_to(self, base: Network) -> Network:
        """With the processes and their parameters."""
        parameters = Parameters(base)
        for name, value, kind in self._named:
            parameters.add(name, value, kind)
        return base.extended(self.nodes, parameters=parameters.values, kinds=parameters.kinds)

    def _name(self, name: str, value: Value, kind: units.Kind) -> Value:
        self._named.append((name, value, kind))
        return Parameter(name)

    def _frequency(self, event: Definition) -> None:
        term = self.values.read(parts(event.element, 1)[0], event)
        self.expressions[event.name] = term.value
        if term.free == {MISSION_TIME.name}:  # a probability after all
            with located_at(event.element):
                self.add(event.name, term.value)

    def _event(self, event: Definition) -> None:
        name, expression = event.name, parts(event.element, 0, 1)
        if not expression:
            missing = Unquantified(name, *self.definitions.documents.place(event.element))
            self.events[name] = Event(probability=Call(missing, ()))
            return
        try:
            self.expressions[name] = self.values.probability(expression[0], event).value
        except HistogramError as error:
            place = self.definitions.documents.place(error.element)
            self.events[name] = Event(
                probability=Call(Unquantified(name, *place, f", since {error.cause}"), ())
            )
            return
        with located_at(event.element):
            self.add(name, self.expressions[name])

    def add(self, name: str, value: Value) -> None:
        if MISSION_TIME.name not in names_in(value):
            self.events[name] = Event(probability=value)
        elif not self._law(name, value):
            self.nodes.append(curve(name, value))

    def _law(self, name: str, value: Value) -> bool:
        """Add an event that is a built-in law of the mission time, and say whether this one is."""
        if not (isinstance(value, Call) and isinstance(value.function, Operation)):
            return False
        tag, (*arguments, time) = value.function.tag, value.arguments
        kinds = laws.ARGUMENTS.get((tag, len(value.arguments)))
        if not kinds or time != MISSION_TIME or any(MISSION_TIME.name in names_in(x) for x in arguments):
            return False
        given = dict(zip(kinds, arguments, strict=True))
        repair = given.get("repair_rate", 0.0)
        if tag == "Weibull" and given["delay"] == 0:
            self.events[name] = Event(weibull=Weibull(shape=given["shape"], scale=given["scale"]))
        elif tag in ("exponential", "GLM") and given.get("probability", 0) == 0 and isinstance(repair, float):
            self.events[name] = Event(rate=given["rate"], mttr=1 / repair if repair else None)
        elif tag == "periodic-test" and not isinstance(given.get("available_in_test", 1.0), float):
            return False
        else:
            named = {
                key: self._name(f"{name}.{key}", given[key], kinds[key])
                for key in kinds
                if key != "available_in_test"
            }
            self.nodes += self._process(name, tag, given | named, given)
        return True

    def _process(self, name: str, tag: str, named: dict[str, Value], given: dict[str, Value]) -> list[Node]:
        if tag == "Weibull":
            return [curve(name, Call(Operation(tag), (*named.values(), MISSION_TIME)))]
        if tag == "GLM":
            rates = Rates({("working", "failed"): named["rate"], ("failed", "working"): named["repair_rate"]})
            return [Process(name, BINARY, rates, [1.0 - named["probability"], named["probability"]])]
        states = laws.TEST_STATES if "repair_rate" in named else BINARY
        # These jumps change nothing. They tell an integral over time where to expect a step.
        schedules = laws.test_times({key: self.values.number(value) for key, value in given.items()})
        marks = [Jump(schedule, np.eye(len(states))) for schedule in dict.fromkeys(schedules)]
        test = PeriodicTest(tuple(named.values()))
        if states == BINARY:
            return [Process(name, states, test, jumps=marks)]
        down = [x for x in states[1:] if x != "in_test" or not named.get("available_in_test", 1.0)]
        phase = Process(f"{name}.state", states, test, jumps=marks, hidden=True)
        return [phase, nodes.Gate(name, Is(phase.name, *down))]

    def _group(self, group: Definition) -> None:
        element, members = group.element, [x.name for x in self.definitions.members[group.name]]
        if (model := _MODELS.get(text(element, "model"))) is None:
            known = suggest(text(element, "model"), _MODELS)
            raise ElementError(element, f"unknown common-cause model '{text(element, 'model')}'", known)
        found = parts(element, 3)
        for child, tags in zip(found, (["members"], ["distribution"], ["factors", "factor"]), strict=True):
            if child.tag not in tags:
                raise unexpected(child, tags)
        total = self.values.probability(parts(found[1], 1)[0], group)
        factors = self._factors(group, found[2], model, len(members))
        self.of_groups |= {member: [total.value, *factors] for member in members}
        whole = sum(map(self.values.number, factors))
        if model == "alpha" and whole and abs(whole - 1) > 0.01:  # the formula takes only their ratios
            message = f"the alpha factors of '{group.name}' sum to {whole:g}, and are scaled to 1"
            self.definitions.documents.warn(found[2], message)
            factors = [factor / whole for factor in factors]
        keys: dict[str, Any] = {"members": members, model: factors[0] if model == "beta" else factors}
        spec = CommonCause(**keys)
        if not total.free:
            self.groups[group.name] = spec
            self.events |= dict.fromkeys(members, Event(probability=total.value))
            return
        # The format splits the probability at each time, where a fault tree's group would split the rate.
        for key, factor in zip(spec.factors, factors, strict=True):
            self._name(f"{group.name}.{key}", factor, units.PROBABILITY)
        shared = causes(group.name, spec, dict.fromkeys(members, total.value))
        self.nodes += [curve(cause, probability) for cause, (_, probability) in shared.items()]
        for member in members:
            self.gates[member] = Gate(kind="or", inputs=[x for x in shared if member in shared[x][0]])

    def _factors(self, group: Definition, element: Element, model: str, count: int) -> list[Value]:
        lowest = {"beta": count, "mgl": 2}.get(model, 1)
        found: dict[int, Value] = {}
        level = lowest - 1
        for factor in [element] if element.tag == "factor" else body(element):
            if factor.tag != "factor":
                raise unexpected(factor, ["factor"])
            level = int(number(factor, "level", whole=True)) if factor.get("level") else level + 1
            level = count if model == "beta" and level == 2 else level  # both are in use
            if level in found or not lowest <= level <= count:
                raise ElementError(
                    factor, f"the level {level} does not fit", f"Give each of {lowest} to {count} once."
                )
            term = self.values.probability(parts(factor, 1)[0], group)
            if term.free:
                raise ElementError(factor, "a common-cause factor cannot depend on the mission time")
            found[level] = term.value
        for level in range(lowest, max(found, default=lowest) + 1):
            if level not in found:
                raise ElementError(element, f"'{group.name}' has no factor for the level {level}")
        return [found[level] for level in sorted(found)]


def constant(element: Element) -> bool:
    if element.tag not in ("constant", "bool"):
        raise unexpected(element, ["constant"])
    return truth(element)
