"""The format's Boolean formulas: as logic, and as the gates of a fault tree."""

from __future__ import annotations

import math

from bndra.converters.formats.openpsa.definitions import EVENTS, Definitions
from bndra.converters.formats.openpsa.documents import Element, ElementError, number, parts, truth, unexpected
from bndra.errors import suggest
from bndra.models.fault_tree import Event, Gate
from bndra.network.logic import FALSE, TRUE, AtLeast, Formula, Is, Not, Xor, all_of, any_of, operands
from bndra.support import limits

_ARITY = {
    **dict.fromkeys(("and", "or", "xor", "iff", "nand", "nor", "atleast", "cardinality"), (1, math.inf)),
    "not": (1, 1),
    "null": (1, 1),
    "imply": (2, 2),
    "constant": (0, 0),
}


def read_formula(element: Element, definitions: Definitions, scope: str, depth: int = 0) -> Formula:
    tag = element.tag
    if tag in EVENTS or tag == "event":
        kind = (element.get("type", "").strip() or None) if tag == "event" else tag
        if kind is not None and kind not in EVENTS:
            raise ElementError(element, f"unknown type '{kind}'", suggest(kind, EVENTS))
        if len(element):
            parts(element, 0)
        return Is(definitions.find(element, EVENTS if kind is None else (kind,), scope).name)
    if tag not in _ARITY:
        raise unexpected(element, [*_ARITY, *EVENTS, "event"])
    if depth > limits.NESTING:
        raise ElementError(element, f"the nesting is past the limit of {limits.NESTING}")
    inputs = tuple(read_formula(x, definitions, scope, depth + 1) for x in parts(element, *_ARITY[tag]))
    if tag in ("and", "nand", "or", "nor", "null"):
        joined = all_of(inputs) if "and" in tag else any_of(inputs)
        return ~joined if tag in ("nand", "nor") else joined
    if tag == "constant":
        return TRUE if truth(element) else FALSE
    if tag in ("not", "imply"):
        return ~inputs[0] if tag == "not" else ~inputs[0] | inputs[1]
    if len(set(inputs)) < len(inputs):
        raise ElementError(element, f"<{tag}> has the same input twice", "Keep one.")
    if tag in ("xor", "iff"):  # both are associative, so both are a parity
        return ~Xor(inputs) if tag == "iff" and len(inputs) % 2 == 0 else Xor(inputs)
    low = int(number(element, "min", whole=True))
    high = int(number(element, "max", whole=True)) if tag == "cardinality" else len(inputs)
    if not 0 <= low <= min(high, len(inputs)):
        raise ElementError(element, f"min is {low}", f"Give 0 to {max(min(high, len(inputs)), 0)}.")
    enough = AtLeast(low, inputs) if low else TRUE
    return enough & ~AtLeast(high + 1, inputs) if high < len(inputs) else enough


class Gates:
    """A fault tree's gate has names for inputs, so each nested formula becomes a gate of its own."""

    def __init__(self, definitions: Definitions) -> None:
        self.definitions = definitions
        self.gates: dict[str, Gate] = {}
        self.constants: dict[str, Event] = {}
        # By identity, and kept alive: <cardinality> uses its inputs twice.
        self._names: dict[int, tuple[str, Formula]] = {}

    def add(self, name: str, formula: Formula) -> None:
        self._owner, self._count = name, 0
        self.gates[name] = self._gate(formula)

    def _gate(self, formula: Formula) -> Gate:
        inputs = tuple(map(self._input, operands(formula) or (formula,)))
        if isinstance(formula, Not | Xor):
            return Gate(kind="not" if isinstance(formula, Not) else "xor", inputs=inputs)
        if isinstance(formula, AtLeast) and 1 < formula.k < len(inputs):
            return Gate(kind="at_least", inputs=inputs, k=formula.k)
        return Gate(kind="and" if isinstance(formula, AtLeast) and formula.k > 1 else "or", inputs=inputs)

    def _input(self, formula: Formula) -> str:
        if isinstance(formula, Is):
            return formula.node
        if not operands(formula):
            name = self._unused("(true)" if formula == TRUE else "(false)")
            self.constants[name] = Event(house=formula == TRUE)
            return name
        if id(formula) not in self._names:
            if isinstance(formula, Not) and isinstance(formula.inputs[0], Is):
                name = self._unused(f"not {formula.inputs[0].node}")
            else:
                self._count += 1
                name = self._unused(f"{self._owner} ({self._count})")
            self._names[id(formula)] = name, formula
            self.gates[name] = self._gate(formula)
        return self._names[id(formula)][0]

    def _unused(self, name: str) -> str:
        while self.definitions.event(name):
            name += "'"
        return name
