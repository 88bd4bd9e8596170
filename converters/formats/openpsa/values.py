"""Expressions and parameters, kept as functions of one another so that a parameter can be set later."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from bndra.converters.formats.openpsa import deviates, laws
from bndra.converters.formats.openpsa.definitions import Definition, Definitions
from bndra.converters.formats.openpsa.deviates import Deviate
from bndra.converters.formats.openpsa.documents import (
    Element,
    ElementError,
    attribute,
    located_at,
    number,
    parts,
    text,
    truth,
    unexpected,
)
from bndra.converters.formats.openpsa.laws import MISSION_TIME
from bndra.distributions import Distribution, Uniform
from bndra.errors import InputError
from bndra.network.batch import Batch
from bndra.support import graphs, limits, units
from bndra.support.expressions import Call, Parameter, Value, names_in


def _folding(function: Callable[[Any, Any], Any], *arguments: Any) -> Any:
    return reduce(function, arguments)


def _switch(*arguments: Any) -> Any:
    """Pairs of a condition and a value, and last the value if none holds."""
    found = arguments[-1]
    for condition, value in zip(arguments[-3::-2], arguments[-2::-2], strict=True):
        found = np.where(condition != 0, value, found)
    return found


_UNARY = {
    **{x: x for x in "abs cos cosh exp log log10 sin sinh tan tanh sqrt ceil floor".split()},  # noqa: SIM905
    "neg": "negative",
    "acos": "arccos",
    "asin": "arcsin",
    "atan": "arctan",
    "not": "logical_not",
}
_BINARY = {"pow": np.power, "eq": np.equal, "df": np.not_equal, "lt": np.less, "gt": np.greater}
_BINARY |= {"leq": np.less_equal, "geq": np.greater_equal}
_MANY = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide}
_MANY |= {"min": np.minimum, "max": np.maximum}
_OPERATIONS: dict[str, tuple[Callable[..., Any], int, float]] = {
    **{tag: (getattr(np, name), 1, 1) for tag, name in _UNARY.items()},
    **{tag: (function, 2, 2) for tag, function in _BINARY.items()},
    **{tag: (partial(_folding, function), 1, math.inf) for tag, function in _MANY.items()},
    **{tag: (partial(laws.unavailability, tag), 1, 11) for tag, _ in laws.ARGUMENTS},
    "and": (lambda *xs: reduce(np.logical_and, xs, np.True_), 1, math.inf),
    "or": (lambda *xs: reduce(np.logical_or, xs, np.False_), 1, math.inf),
    "mod": (lambda a, b: np.fmod(np.trunc(a), np.trunc(b)), 2, 2),
    "mean": (lambda *xs: sum(xs) / len(xs), 1, math.inf),
    "ite": (_switch, 3, 3),
    "switch": (_switch, 1, math.inf),
}
_LEAVES = ("float", "int", "bool", "constant", "pi", "parameter", "system-mission-time")
_TESTS = ("test-initiating-event", "test-functional-event")
PAIRS = {"switch": ("case", slice(0, -1)), "histogram": ("bin", slice(1, None))}
"""Where arguments come in pairs: the tag around each pair, and which of the children those are."""
RANGE = "bndra-range"
"""The attribute that holds the least and the greatest value of a parameter, where its deviate is cut off."""
_AS_SCRAM = "as in SCRAM, its bounds are taken for the values and its second numbers for weights"
_NOT_HOURS = ("years", "years-1", "fit")


class HistogramError(ElementError):
    """Tools differ on what a histogram means, so an odd one is a fault only where it is needed."""


@dataclass(frozen=True)
class Operation:
    """One of the format's functions, by its tag."""

    tag: str

    def __call__(self, *arguments: Any) -> Any:
        return _OPERATIONS[self.tag][0](*arguments)


class Term(NamedTuple):
    """A value, its size and depth when written out, and the names in it that are no parameters.

    Those are the mission time, and tests of the path through an event tree.
    """

    value: Value
    size: int = 1
    depth: int = 1
    free: frozenset[str] = frozenset()


def _free(name: str) -> Term:
    return Term(Parameter(name), free=frozenset([name]))


def path_test(*words: str) -> str:
    """The name that is 1 on a path with some initiating event, or with a functional event in some state."""
    return f"(test {words!r})"


def call(function: Callable[..., Any], arguments: Sequence[Value]) -> Value:
    """Worked out at once if it can be."""
    found = Call(function, tuple(arguments))
    return float(Batch({}).value(found)[0]) if all(isinstance(x, float) for x in arguments) else found


def bind(value: Value, known: Mapping[str, float]) -> Value:
    """With numbers for some names."""
    if isinstance(value, Call):
        return call(value.function, [bind(argument, known) for argument in value.arguments])
    return known.get(value.name, value) if isinstance(value, Parameter) else value


class Values:
    """Reads expressions, and collects the parameters that they need.

    `deviates` has the distribution of each parameter that is a deviate, whether it is drawn or not.
    """

    def __init__(self, definitions: Definitions, drawn: bool) -> None:
        self.definitions, self.drawn = definitions, drawn
        self.parameters: dict[str, units.Definition] = {}
        self.deviates: dict[str, Distribution] = {}
        self.kinds: dict[str, units.Kind] = {}
        self.first_deviate: Element | None = None
        self._numbers: dict[str, Any] = {MISSION_TIME.name: laws.DEFAULT_TIME}
        self._terms: dict[str, Term | None] = {}
        self._counts: dict[str, int] = {}
        self._faults: dict[str, HistogramError] = {}
        self._histograms: set[str] = set()  # the definitions that hold one
        for definition in definitions.of["parameter"]:
            try:
                self._parameter(definition, 0)
            except HistogramError as error:
                definitions.documents.warn(error.element, f"'{definition.name}' is left out: {error.cause}")
            if (ends := attribute(definition.element, RANGE)) is not None:
                self.kinds[definition.name] = _range(definition.element, ends)

    def warn_of_units(self, frequencies: set[str]) -> None:
        """Only the parameters that serve as `frequencies` are converted."""
        for definition in self.definitions.of["parameter"]:
            name, unit = definition.name, definition.element.get("unit", "").strip()
            if unit in _NOT_HOURS and name not in frequencies:
                message = f"'{name}' is in {unit}, and is not converted: the mission time is in hours"
                self.definitions.documents.warn(definition.element, message)

    def under(self, changes: Mapping[str, Value], value: Value) -> Value:
        """A value as it reads with some parameters set. Those that depend on them are written out."""
        if isinstance(value, Call):
            arguments = tuple(self.under(changes, x) for x in value.arguments)
            return value if arguments == value.arguments else call(value.function, arguments)
        if not isinstance(value, Parameter) or value.name in changes:
            return changes.get(value.name, value) if isinstance(value, Parameter) else value
        defined = self.parameters.get(value.name)
        if isinstance(defined, Call | Parameter) and (found := self.under(changes, defined)) != defined:
            return found
        return value

    def number(self, value: Value) -> float:
        """With the parameters as the file gives them, at the default time."""
        return value if isinstance(value, float) else float(Batch(self._numbers).value(value)[0])

    def probability(self, element: Element, owner: Definition) -> Term:
        """An expression that holds whatever the path, checked to be a probability."""
        term = self.read(element, owner)
        if term.free and term.free != {MISSION_TIME.name}:
            raise ElementError(element, f"'{owner.name}' tests the path, which only an event tree can")
        with located_at(element):
            found = self.number(term.value)
        if not 0 <= found <= 1 and self._holds_histogram(owner, term.value):
            raise HistogramError(element, f"'{owner.name}' is {found:g} by its histogram: {_AS_SCRAM}")
        if not 0 <= found <= 1:
            raise ElementError(element, f"'{owner.name}' is {found:g}", f"Give {units.PROBABILITY.name}.")
        return term

    def _holds_histogram(self, owner: Definition, value: Value) -> bool:
        used = graphs.reach(names_in(value), lambda name: names_in(self.parameters.get(name)))
        return not self._histograms.isdisjoint({owner.name, *used})

    def read(self, element: Element, owner: Definition, depth: int = 0) -> Term:
        tag = element.tag
        if tag in _LEAVES or tag in _TESTS:
            parts(element, 0)
            return self._leaf(element, owner, depth)
        if tag not in _OPERATIONS and tag not in deviates.ARITY:
            raise unexpected(element, [*_LEAVES, *_OPERATIONS, *deviates.ARITY, *_TESTS])
        _within(element, depth)
        terms = [self.read(argument, owner, depth + 1) for argument in _arguments(element)]
        size, height = 1 + sum(x.size for x in terms), 1 + max(x.depth for x in terms)
        _within(element, height, size)
        arguments, free = [x.value for x in terms], frozenset().union(*(x.free for x in terms))
        with located_at(element):
            if tag == "histogram":
                self._check_histogram(element, owner, arguments)
            if tag in deviates.ARITY:
                return Term(self._deviate(element, owner, arguments), size, height, free)
            return Term(call(Operation(tag), arguments), size, height, free)

    def _check_histogram(self, element: Element, owner: Definition, arguments: list[Value]) -> None:
        numbers = [self.number(x) for x in arguments]
        try:
            deviates.distribution("histogram", numbers)
        except InputError as error:
            raise HistogramError(element, error.cause) from None
        self._histograms.add(owner.name)
        widths = np.diff([numbers[0], *numbers[1::2]])
        mean = f"{np.average(numbers[2::2], weights=widths):g}"
        message = (
            f"the histogram of '{owner.name}' departs from the specification, whose mean would be {mean}"
        )
        self.definitions.documents.warn(element, f"{message}: {_AS_SCRAM}")

    def _leaf(self, element: Element, owner: Definition, depth: int) -> Term:
        tag, unit = element.tag, element.get("unit", "").strip()
        if tag in ("float", "int"):
            return Term(number(element, whole=tag == "int"))
        if tag in ("bool", "constant", "pi"):
            return Term(math.pi if tag == "pi" else float(truth(element)))
        if tag in _TESTS:
            return _free(path_test(text(element), *([text(element, "state")] if tag == _TESTS[1] else [])))
        found = self.definitions.find(element, ["parameter"], owner.scope) if tag == "parameter" else None
        own = found.element.get("unit", "no unit").strip() if found else "hours"
        if unit not in ("", own):
            raise ElementError(element, f"the unit {unit} differs from {own}", "Units are never converted.")
        return self._parameter(found, depth + 1) if found else _free(MISSION_TIME.name)

    def _parameter(self, definition: Definition, depth: int) -> Term:
        name, element = definition.name, definition.element
        if name in self._faults:
            raise self._faults[name]
        if name not in self._terms:
            _within(element, depth)
            self._terms[name] = None
            try:
                term = self.read(parts(element, 1)[0], definition, depth)
            except HistogramError as error:
                self._faults[name] = error
                raise
            if not term.free:  # otherwise it is written out wherever it is used
                if term.value != Parameter(name):
                    with located_at(element):
                        units.ANY.check(found := self.number(term.value))
                    self._define(element, name, term.value, found)
                term = Term(Parameter(name), term.size, term.depth + 1)
                _within(element, term.depth)
            self._terms[name] = term
        if (known := self._terms[name]) is None:
            raise ElementError(element, f"the parameter '{name}' depends on itself")
        return known

    def _define(self, element: Element, name: str, value: units.Definition, usual: float) -> Parameter:
        if name in self.parameters:
            raise ElementError(element, f"the parameter '{name}' is defined twice")
        self.parameters[name], self._numbers[name] = value, usual
        return Parameter(name)

    def _deviate(self, element: Element, owner: Definition, arguments: list[Value]) -> Value:
        """Each deviate is one parameter, and so one draw."""
        self.first_deviate = element if self.first_deviate is None else self.first_deviate
        count = self._counts[owner.name] = self._counts.get(owner.name, 0) + 1
        name = f"{owner.name}.deviate{count if count > 1 else ''}"
        mean = call(Deviate(element.tag), arguments)
        if not isinstance(mean, float):
            if not self.drawn:
                return mean
            level = self._define(element, name, Uniform(0.0, 1.0), 0.5)
            return Call(Deviate(element.tag, drawn=True), (level, *arguments))
        law = deviates.distribution(element.tag, [self.number(x) for x in arguments])
        if isinstance(law, float):
            return law
        name = owner.name if owner.kind == "parameter" and element.getparent() is owner.element else name
        self.deviates[name] = law
        return self._define(element, name, law if self.drawn else mean, mean)


def _range(element: Element, ends: str) -> units.Kind:
    try:
        low, high = map(float, ends.split())
    except ValueError:
        raise ElementError(element, f"{RANGE} is '{ends:.40}'", "Give two numbers.") from None
    return replace(units.ANY, name=f"a number from {low:g} to {high:g}", low=low, high=high)


def _arguments(element: Element) -> list[Element]:
    tag = element.tag
    if tag in PAIRS:
        children = parts(element, 1 + (tag == "histogram"), math.inf)
        inner, paired = PAIRS[tag]
        for child in children[paired]:
            if child.tag != inner:
                raise unexpected(child, [inner])
        children[paired] = [x for child in children[paired] for x in parts(child, 2)]
        return children
    children = parts(element, *(deviates.ARITY.get(tag) or _OPERATIONS[tag][1:]))
    counts = [count for law, count in laws.ARGUMENTS if law == tag]
    if counts and len(children) not in counts:
        raise ElementError(element, f"<{tag}> takes {' or '.join(map(str, counts))} arguments")
    return children


def _within(element: Element, depth: int, size: int = 0) -> None:
    if depth > limits.NESTING:
        raise ElementError(element, f"the nesting is past the limit of {limits.NESTING}")
    if size > limits.TERMS:
        raise ElementError(
            element, f"written out, the expression is past the limit of {limits.TERMS:,} terms"
        )
