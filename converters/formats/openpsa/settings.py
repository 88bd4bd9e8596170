"""The `set-` instructions. What one changes is copied, so that other paths keep the original."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from bndra.converters.formats.openpsa.documents import Element, ElementError, parts
from bndra.converters.formats.openpsa.events import Events, constant
from bndra.converters.formats.openpsa.formulas import read_formula
from bndra.errors import InputError
from bndra.network import logic
from bndra.network.logic import FALSE, TRUE, AtLeast, Formula, Is
from bndra.network.nodes import Gate
from bndra.support import graphs, units
from bndra.support.expressions import Value

SETTERS = ("set-house-event", "set-gate", "set-basic-event", "set-parameter")


@dataclass(frozen=True)
class Settings:
    """What a path has set so far, as pairs of a name and its new meaning; the last for a name counts."""

    formulas: tuple[tuple[str, Formula], ...] = ()  # of gates and house events
    events: tuple[tuple[str, Value], ...] = ()
    parameters: tuple[tuple[str, Value], ...] = ()


class Copies:
    """`gates` collects the copies of gates, and `events` gets those of basic events. `count` is the work."""

    def __init__(self, events: Events, formulas: Mapping[str, Formula]) -> None:
        self.events, self.values, self.formulas = events, events.values, formulas
        self.gates: dict[tuple[str, Formula], Gate] = {}
        self.count = 0
        self._events: dict[tuple[str, Value], str] = {}
        self._known: dict[Settings, dict[str, Formula]] = {}

    def setting(self, before: Settings, element: Element, value: Callable[[Element], Value]) -> Settings:
        """The settings after an instruction. `value` reads an expression on the path."""
        kind, definitions = str(element.tag).removeprefix("set-"), self.values.definitions
        if element.get("direction", "forward").strip() != "forward":
            remedy = "Move the instruction ahead of what it is to change."
            raise ElementError(element, f"<{element.tag}> is read only in the direction forward", remedy)
        target, (new,) = definitions.find(element, [kind]), parts(element, 1)
        if kind in ("gate", "house-event"):
            formula = (
                read_formula(new, definitions, "") if kind == "gate" else TRUE if constant(new) else FALSE
            )
            return replace(before, formulas=(*before.formulas, (target.name, formula)))
        if kind == "basic-event":
            return replace(before, events=(*before.events, (target.name, value(new))))
        if target.name not in self.values.parameters:
            raise ElementError(
                element, f"'{target.name}' depends on the time or the path, so it cannot be set"
            )
        if (unit := element.get("unit", "").strip()) not in ("", target.element.get("unit", "").strip()):
            raise ElementError(element, f"'{target.name}' is not in {unit}", "Units are never converted.")
        return replace(before, parameters=(*before.parameters, (target.name, value(new))))

    def formula(self, settings: Settings, formula: Formula) -> Formula:
        """A formula as it reads under some settings."""
        if settings == Settings():
            return formula
        known, given = self._known.setdefault(settings, {}), dict(settings.formulas)

        def inputs(name: str) -> list[str]:
            own = given.get(name, self.formulas.get(name, TRUE))
            return [] if name in known else [literal.node for literal in logic.literals(own)]

        below = graphs.reach((literal.node for literal in logic.literals(formula)), inputs)
        fresh = {name: inputs(name) for name in sorted(below - known.keys())}
        self.count += len(fresh)
        for name in graphs.inputs_first(fresh):
            if name in self.formulas:
                known[name] = self._gate(name, _substituted(given.get(name, self.formulas[name]), known))
            else:
                known[name] = given[name] if name in given else self._event(name, settings)
        return _substituted(formula, known)

    def _gate(self, name: str, formula: Formula) -> Formula:
        if formula == self.formulas[name]:
            return Is(name)
        if (name, formula) not in self.gates:
            self.gates[name, formula] = Gate(f"{name} [{len(self.gates) + 1}]", formula, hidden=True)
        return Is(self.gates[name, formula].name)

    def _event(self, name: str, settings: Settings) -> Formula:
        changes, usual = dict(settings.parameters), self.events.expressions.get(name)
        if (value := dict(settings.events).get(name)) is None:
            if any(self.values.under(changes, x) != x for x in self.events.of_groups.get(name, ())):
                remedy = "Write the group out as basic events."
                raise InputError(f"<set-parameter> would change the common-cause group of '{name}'", remedy)
            value = usual if usual is None else self.values.under(changes, usual)
        if value is None or value == usual:
            return Is(name)
        if (name, value) not in self._events:
            if not 0 <= (found := self.values.number(value)) <= 1:
                raise InputError(f"'{name}' is set to {found:g}", f"Give {units.PROBABILITY.name}.")
            self._events[name, value] = f"{name} [{1 + sum(x == name for x, _ in self._events)}]"
            self.events.add(self._events[name, value], value)
        return Is(self._events[name, value])


def _substituted(formula: Formula, known: Mapping[str, Formula]) -> Formula:
    if isinstance(formula, Is):
        return known.get(formula.node, formula)
    inputs = tuple(_substituted(part, known) for part in logic.operands(formula))
    return AtLeast(formula.k, inputs) if isinstance(formula, AtLeast) else replace(formula, inputs=inputs)  # type: ignore[type-var]
