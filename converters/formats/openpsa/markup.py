"""Names, formulas and values as the format spells them."""

from __future__ import annotations

import math
import operator
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from lxml import etree

from bndra.converters.formats.amounts import MEANS, Amounts
from bndra.converters.formats.openpsa import deviates
from bndra.converters.formats.openpsa.definitions import NAME
from bndra.converters.formats.openpsa.deviates import Deviate
from bndra.converters.formats.openpsa.documents import Element
from bndra.converters.formats.openpsa.events import Unquantified
from bndra.converters.formats.openpsa.laws import MISSION_TIME
from bndra.converters.formats.openpsa.values import PAIRS, RANGE, Operation
from bndra.distributions import Distribution
from bndra.errors import InputError
from bndra.network.logic import FALSE, TRUE, AtLeast, Formula, Is, Not, Xor, operands
from bndra.network.network import Network
from bndra.support import graphs
from bndra.support.expressions import Call, Parameter, Value, names_in
from bndra.support.units import Definition

_IDENTIFIER = re.compile(r"[A-Za-z_]\w*(-\w+)*", re.ASCII)
_FUNCTIONS: dict[Any, str] = {
    operator.add: "add",
    operator.sub: "sub",
    operator.mul: "mul",
    operator.truediv: "div",
    np.minimum: "min",
    np.maximum: "max",
    np.exp: "exp",
}
_OF_ONE = ("add", "sub", "mul", "div", "min", "max", "mean")  # with one argument, each is that argument


def element(tag: str, children: Iterable[Element] = (), /, **keys: str) -> Element:
    try:
        found = etree.Element(tag, {key.replace("_", "-"): value for key, value in keys.items()})
    except ValueError:
        name = min(keys.values(), key=str.isprintable)
        raise InputError(f"XML cannot hold the name {name!r}", "Rename it.") from None
    found.extend(children)
    return found


def attributes(values: Mapping[str, str]) -> list[Element]:
    listed = [element("attribute", name=name, value=value) for name, value in values.items()]
    return [element("attributes", listed)] if listed else []


class Identifiers:
    """A different identifier for each key. The names given at first stay as they are, if they can."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._found: dict[Hashable, str] = {name: name for name in names if _IDENTIFIER.fullmatch(name)}
        self._taken = set(self._found.values())

    def __call__(self, name: str, key: Hashable = None) -> str:
        key = name if key is None else key
        if key not in self._found:
            plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
            stem = "-".join(re.findall(r"\w+", plain))
            word = stem = stem if _IDENTIFIER.fullmatch(stem) else f"_{stem}"
            count = 1
            while word in self._taken:
                count += 1
                word = f"{stem}-{count}"
            self._found[key] = word
            self._taken.add(word)
        return self._found[key]

    def definition(
        self,
        kind: str,
        name: str,
        body: Iterable[Element] = (),
        notes: Mapping[str, str] = {},
        key: Hashable = None,
        label: str = "",
    ) -> Element:
        """A definition that carries its name, if that is not its identifier."""
        word = self(name, key)
        noted = attributes({**({} if word == name else {NAME: name}), **notes})
        if label:
            noted.insert(0, element("label"))
            noted[0].text = "".join(x if x.isprintable() else " " for x in label)
        return element(f"define-{kind}", [*noted, *body], name=word)


def simplified(formula: Formula, literal: Callable[[Is], Formula]) -> Formula:
    """With each literal replaced, and with no constant, repeat or lone input left where none need be."""
    if isinstance(formula, Is):
        return literal(formula)
    parts = [simplified(part, literal) for part in operands(formula)]
    true, inputs = parts.count(TRUE), tuple(part for part in parts if part not in (TRUE, FALSE))
    if isinstance(formula, AtLeast):
        k = formula.k - true
        if not 0 < k <= len(inputs):
            return TRUE if k <= 0 else FALSE
        if k in (1, len(inputs)):
            inputs = tuple(dict.fromkeys(inputs))
        return inputs[0] if len(inputs) == 1 else AtLeast(min(k, len(inputs)), inputs)
    found = Xor(inputs) if len(inputs) > 1 else inputs[0] if inputs else FALSE
    if (true + isinstance(formula, Not)) % 2 == 0:
        return found
    return TRUE if found == FALSE else found.inputs[0] if isinstance(found, Not) else ~found


def formula_element(formula: Formula, reference: Callable[[Formula], Element]) -> Element:
    """`reference` names an event, or a gate that stands for a repeated input."""
    if isinstance(formula, Is):
        return reference(formula)
    if formula in (TRUE, FALSE):
        return element("constant", value=str(formula == TRUE).lower())
    parts: list[Element] = []
    seen: set[Formula] = set()
    for part in operands(formula):
        parts.append(reference(AtLeast(1, (part,))) if part in seen else formula_element(part, reference))
        seen.add(part)
    if isinstance(formula, AtLeast):
        if 1 < formula.k < len(parts):
            return element("atleast", parts, min=str(formula.k))
        return element("or" if formula.k == 1 else "and", parts)
    while len(parts) > 2:  # SCRAM takes two inputs to an xor
        parts = [*parts[2:], element("xor", parts[:2])]
    return element("not" if isinstance(formula, Not) else "xor", parts)


def _is_unset(value: Definition) -> bool:
    """Such a parameter only stands ready to override others."""
    return isinstance(value, float) and math.isnan(value)


class Expressions:
    """A parameter that only its own event uses is written in place. The others are defined by name."""

    def __init__(
        self, network: Network, laws: Mapping[str, Distribution], used: Iterable[Value], events: Iterable[str]
    ) -> None:
        self.amounts, self.events, self._kind = Amounts(network), set(events), network.kind
        self.values: dict[str, Definition] = dict(network.parameters)
        for name, law in laws.items():  # a deviate that was read as its mean is still a deviate
            value = self.values[name]
            if isinstance(value, float) and np.isclose(value, law.expectation(), rtol=1e-12, atol=0):
                self.values[name] = law
        shared = [name for name in self.values if name.rpartition(".")[0] not in self.events]
        direct = [name for value in used for name in names_in(value)]
        reached = graphs.reach([*shared, *direct], lambda name: names_in(self.values.get(name)))
        uses = Counter([*direct, *(x for name in reached for x in names_in(self.values.get(name)))])
        self._inline = {name for name, count in uses.items() if count == 1} - set(shared)
        self._defined = [name for name in self.values if name in reached and name not in self._inline]
        self._defined = [x for x in self._defined if not _is_unset(self.values[x])]
        self._identifiers, self._frequencies = Identifiers(self._defined), set[str]()

    def per_hour(self, frequency: Value, hours: float, initiator: str) -> str:
        """Define a frequency in the unit hours-1, and give its identifier."""
        name = f"{initiator}.frequency"
        if name not in self._frequencies:
            while name in self.values and frequency != Parameter(name):
                name += "'"
            own: Any = self.values[name] if frequency == Parameter(name) else frequency
            self.values[name] = own if hours == 1 else Call(operator.truediv, (own, hours))
            self._inline.discard(name)
            self._defined += [name] * (name not in self._defined)
            self._frequencies.add(name)
        return self._identifiers(name)

    def definitions(self) -> list[Element]:
        found = []
        for name in self._defined:
            body = [self.element(self.values[name], name)]
            # Reading gives an event's numbers such names again, so this one must keep its identifier.
            own = name.rpartition(".")[0] in self.events
            found.append(
                self._identifiers.definition(
                    "parameter", self._identifiers(name) if own else name, body, self._range(name), name
                )
            )
            if name in self._frequencies:
                found[-1].set("unit", "hours-1")
        return found

    def _range(self, name: str) -> dict[str, str]:
        """Within a formula, a deviate no longer shows where it has to be cut off."""
        law, kind = self.values[name], self._kind(name)
        if not isinstance(law, Distribution):
            return {}
        least, most = law.quantile([1e-12, 1 - 1e-12])
        return {} if kind.low <= least and most <= kind.high else {RANGE: f"{kind.low!r} {kind.high!r}"}

    def body(self, value: Value, owner: str) -> list[Element]:
        """That of a basic event, which may have none."""
        found = self.values.get(value.name) if isinstance(value, Parameter) else value
        missing = isinstance(found, Call) and isinstance(found.function, Unquantified)
        return [] if missing else [self.element(value, owner)]

    def element(self, value: Definition, owner: str) -> Element:
        if value == MISSION_TIME:
            return element("system-mission-time")
        if isinstance(value, Parameter):
            if value.name in self._inline:
                return self.element(self.values[value.name], value.name)
            return element("parameter", name=self._identifiers(value.name))
        if isinstance(value, Distribution):
            if deviate := deviates.as_deviate(value):
                return self._operation(*deviate, owner)
            raise InputError(f"Open-PSA has no deviate for the distribution of '{owner}'", MEANS)
        if isinstance(value, Call):
            function = value.function
            if isinstance(function, Operation | Deviate):
                return self._operation(function.tag, value.arguments[getattr(function, "drawn", 0) :], owner)
            if function in _FUNCTIONS:
                return self._operation(_FUNCTIONS[function], value.arguments, owner)
            if not self.amounts.is_fixed(value):
                raise InputError(f"Open-PSA cannot express the uncertainty of '{owner}'", MEANS)
        return element("float", value=repr(float(self.amounts.batch.value(value)[0])))

    def _operation(self, tag: str, arguments: Iterable[Value], owner: str) -> Element:
        parts = [self.element(argument, owner) for argument in arguments]
        if tag in PAIRS:
            inner, paired = PAIRS[tag]
            parts[paired] = [
                element(inner, pair) for pair in zip(parts[paired][::2], parts[paired][1::2], strict=True)
            ]
        return parts[0] if tag in _OF_ONE and len(parts) == 1 else element(tag, parts)
