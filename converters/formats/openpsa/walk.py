"""Walking an event tree from an initiating event, through its rules, named branches and links."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from bndra.converters.formats.openpsa.definitions import Definition
from bndra.converters.formats.openpsa.documents import (
    Element,
    ElementError,
    body,
    located_at,
    parts,
    text,
    unexpected,
)
from bndra.converters.formats.openpsa.events import constant
from bndra.converters.formats.openpsa.formulas import read_formula
from bndra.converters.formats.openpsa.laws import MISSION_TIME
from bndra.converters.formats.openpsa.values import Term, Values, bind, path_test
from bndra.network import logic
from bndra.network.logic import FALSE, TRUE, AtLeast, Formula, Is
from bndra.network.nodes import Gate
from bndra.support import graphs, limits
from bndra.support.expressions import Value, names_in

_ENDS = ("fork", "sequence", "branch")
_COLLECTING = ("collect-formula", "collect-expression")
_INSTRUCTIONS = (*_COLLECTING, "set-house-event", "if", "block", "rule", "event-tree")


@dataclass
class Branch:
    """A stretch of path: from one state of a functional event, to the next fork or to a sequence.

    A tree is a list of these, each after its `parent`.
    """

    parent: int | None = None
    event: str = ""
    state: str = ""
    formulas: list[Formula] = field(default_factory=list)
    factors: list[Value] = field(default_factory=list)
    sequence: str | None = None


@dataclass(frozen=True)
class _Step:
    """An element to carry out, in a definition; `trail` holds the definitions that led to it."""

    element: Element
    owner: Definition
    trail: frozenset[Definition]


@dataclass
class _Walker:
    branch: int
    tree: Definition
    steps: list[_Step]  # the next is last
    houses: dict[str, bool]
    tests: dict[str, str]  # the state of each functional event on the path


class Walk:
    """`gates` collects the copies of gates that are made where a path sets a house event."""

    def __init__(self, values: Values, formulas: Mapping[str, Formula]) -> None:
        self.values, self.definitions, self.formulas = values, values.definitions, formulas
        self.gates: dict[tuple[str, Formula], Gate] = {}
        self.used: set[Definition] = set()
        self._inputs: dict[str, list[str]] = {}
        self._variants: dict[frozenset[tuple[str, bool]], dict[str, Formula]] = {}
        self._terms: dict[Element, Term] = {}
        self._count = 0

    def branches(self, initiator: Definition) -> list[Branch]:
        self._initiator, self._branches = initiator, [Branch()]
        tree = self.definitions.find(initiator.element, ["event-tree"], key="event-tree")
        self._walkers = [
            _Walker(0, tree, self._begin(_Step(initiator.element, initiator, frozenset()), tree), {}, {})
        ]
        while self._walkers:
            walker = self._walkers.pop()
            while walker.steps:
                step = walker.steps.pop()
                self._count += 1
                with located_at(step.element):
                    limits.check(self._count, limits.NODES, "steps along the paths of the event trees")
                    (self._end if step.element.tag in _ENDS else self._instruction)(step, walker)
        return self._branches

    def _begin(self, step: _Step, tree: Definition) -> list[_Step]:
        start = self.definitions.local("initial-state", text(tree.element))
        if start is None:
            raise ElementError(tree.element, f"the event tree '{tree.name}' has no <initial-state>")
        self.used.add(tree)
        return self._enter(step, start)

    def _enter(self, step: _Step, definition: Definition) -> list[_Step]:
        if definition in step.trail:
            raise ElementError(step.element, f"'{text(step.element)}' leads back to itself")
        inside = _Step(definition.element, definition, step.trail | {definition})
        return _steps(inside, ends=definition.kind in ("branch", "initial-state"))

    def _end(self, step: _Step, walker: _Walker) -> None:
        element, scope = step.element, text(walker.tree.element)
        if element.tag != "fork":
            target = self.definitions.find(element, [element.tag], scope)
            self._branches[walker.branch].sequence = target.name if target.kind == "sequence" else None
            walker.steps += self._enter(step, target)
            return
        event = self.definitions.find(element, ["functional-event"], scope, "functional-event")
        given, states = text(event.element), set()
        if given in walker.tests:
            raise ElementError(element, f"the path forks on '{given}' a second time")
        walkers = []
        for path in parts(element, 1, math.inf):
            if path.tag != "path":
                raise unexpected(path, ["path"])
            if (state := text(path, "state")) in states:
                raise ElementError(path, f"the fork has the state '{state}' twice")
            states.add(state)
            steps = _steps(replace(step, element=path), ends=True)
            tests = walker.tests | {given: state}
            walkers.append(_Walker(len(self._branches), walker.tree, steps, walker.houses, tests))
            self._branches.append(Branch(walker.branch, event.name, state))
        self._walkers += reversed(walkers)

    def _instruction(self, step: _Step, walker: _Walker) -> None:
        element, branch, find = step.element, self._branches[walker.branch], self.definitions.find
        match element.tag:
            case "collect-formula":
                formula = read_formula(parts(element, 1)[0], self.definitions, "")
                branch.formulas.append(self._under(walker.houses, formula))
            case "collect-expression":
                branch.factors.append(self._value(parts(element, 1)[0], step, walker))
            case "set-house-event":
                if element.get("direction", "forward").strip() != "forward":
                    raise ElementError(element, "a house event can be set only in the direction forward")
                house = find(element, ["house-event"]).name
                walker.houses = walker.houses | {house: constant(parts(element, 1)[0])}
            case "if":
                condition, *choices = parts(element, 2, 3)
                chosen = choices[:1] if self._holds(condition, step, walker) else choices[1:]
                walker.steps += [_instruction(step, choice) for choice in chosen]
            case "block":
                walker.steps += _steps(step, ends=False)
            case "rule":
                walker.steps += self._enter(step, find(element, ["rule"]))
            case _:
                if branch.sequence is None or walker.steps:
                    raise ElementError(element, "a link can only be the last instruction of a sequence")
                branch.sequence, walker.tree, walker.tests = None, find(element, ["event-tree"]), {}
                walker.steps += self._begin(step, walker.tree)

    def _value(self, element: Element, step: _Step, walker: _Walker) -> Value:
        if element not in self._terms:  # read once, so that a deviate is one draw on all its paths
            self._terms[element] = self.values.read(element, replace(step.owner, scope=""))
        term = self._terms[element]
        true = {path_test(text(self._initiator.element)), *(path_test(*x) for x in walker.tests.items())}
        tests = {name: float(name in true) for name in term.free if name != MISSION_TIME.name}
        return bind(term.value, tests) if tests else term.value

    def _holds(self, condition: Element, step: _Step, walker: _Walker) -> bool:
        value = self._value(condition, step, walker)
        names = list(dict.fromkeys(names_in(value)))
        if MISSION_TIME.name in names:
            raise ElementError(condition, "an <if> cannot depend on the mission time")
        if names:
            message = (
                f"this <if> is decided as the file is read: setting {', '.join(names)} will not change it"
            )
            self.definitions.documents.warn(condition, message)
        if math.isnan(found := self.values.number(value)):
            raise ElementError(condition, "the condition is not a number")
        return bool(found)

    def _under(self, houses: dict[str, bool], formula: Formula) -> Formula:
        """A formula as it reads with some house events set."""
        if not houses:
            return formula
        key = frozenset(houses.items())
        known = self._variants.setdefault(key, {name: TRUE if on else FALSE for name, on in houses.items()})
        if not self._inputs:
            self._inputs = {name: [x.node for x in logic.literals(f)] for name, f in self.formulas.items()}
        starts = [literal.node for literal in logic.literals(formula)]
        below = graphs.reach(starts, lambda name: () if name in known else self._inputs.get(name, ()))
        fresh = {name: self._inputs[name] for name in sorted(below - known.keys()) if name in self._inputs}
        self._count += len(fresh)
        for name in graphs.inputs_first(fresh):
            changed = substituted(self.formulas[name], known)
            if changed != self.formulas[name] and (name, changed) not in self.gates:
                copy = f"{name} [{len(self.gates) + 1}]"
                self.gates[name, changed] = Gate(copy, changed, hidden=True)
            known[name] = Is(self.gates[name, changed].name if (name, changed) in self.gates else name)
        return substituted(formula, known)


def substituted(formula: Formula, known: Mapping[str, Formula]) -> Formula:
    if isinstance(formula, Is):
        return known.get(formula.node, formula)
    inputs = tuple(substituted(part, known) for part in logic.operands(formula))
    return AtLeast(formula.k, inputs) if isinstance(formula, AtLeast) else replace(formula, inputs=inputs)  # type: ignore[type-var]


def _instruction(step: _Step, element: Element) -> _Step:
    if element.tag not in _INSTRUCTIONS:
        raise unexpected(element, _INSTRUCTIONS)
    return _Step(element, step.owner, step.trail)


def _steps(step: _Step, *, ends: bool) -> list[_Step]:
    """The instructions of an element, last first. With `ends`, a fork or an end state must close them."""
    children = body(step.element)
    if ends and not (children and children[-1].tag in _ENDS):
        raise ElementError(step.element, f"<{step.element.tag}> must end in a fork, a sequence or a branch")
    last = [replace(step, element=children.pop())] if ends else []
    return last + [_instruction(step, child) for child in reversed(children)]
