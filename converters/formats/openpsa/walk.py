"""Walking an event tree from an initiating event, through its rules, named branches and links."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial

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
from bndra.converters.formats.openpsa.formulas import read_formula
from bndra.converters.formats.openpsa.laws import MISSION_TIME
from bndra.converters.formats.openpsa.settings import SETTERS, Copies, Settings
from bndra.converters.formats.openpsa.values import Term, bind, path_test
from bndra.network.logic import Formula
from bndra.support import limits
from bndra.support.expressions import Value, names_in

_ENDS = ("fork", "sequence", "branch")
_COLLECTING = ("collect-formula", "collect-expression")
_INSTRUCTIONS = (*_COLLECTING, *SETTERS, "if", "block", "rule", "event-tree")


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
    settings: Settings
    tests: dict[str, str]  # the state of each functional event on the path


class Walk:
    """`ends` has the definition of each sequence that has been reached, by initiator and name."""

    def __init__(self, copies: Copies) -> None:
        self.copies, self.values, self.definitions = copies, copies.values, copies.values.definitions
        self.used: set[Definition] = set()
        self.ends: dict[tuple[str, str], Definition] = {}
        self._terms: dict[Element, Term] = {}
        self._count = 0

    def branches(self, initiator: Definition, tree: Definition, groups: Iterable[Definition]) -> list[Branch]:
        self._initiator, self._branches = initiator, [Branch()]
        self._names = [
            text(x.element) for x in (initiator, *groups)
        ]  # to which a test of the initiator answers
        self._walkers = [
            _Walker(
                0, tree, self._begin(_Step(initiator.element, initiator, frozenset()), tree), Settings(), {}
            )
        ]
        while self._walkers:
            walker = self._walkers.pop()
            while walker.steps:
                step = walker.steps.pop()
                self._count += 1
                with located_at(step.element):
                    limits.check(
                        self._count + self.copies.count,
                        limits.NODES,
                        "steps along the paths of the event trees",
                    )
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
            if target.kind == "sequence":
                self.ends[self._initiator.name, target.name] = target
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
            walkers.append(_Walker(len(self._branches), walker.tree, steps, walker.settings, tests))
            self._branches.append(Branch(walker.branch, event.name, state))
        self._walkers += reversed(walkers)

    def _instruction(self, step: _Step, walker: _Walker) -> None:
        element, branch, find = step.element, self._branches[walker.branch], self.definitions.find
        match element.tag:
            case "collect-formula":
                formula = read_formula(parts(element, 1)[0], self.definitions, "")
                branch.formulas.append(self.copies.formula(walker.settings, formula))
            case "collect-expression":
                branch.factors.append(self._value(parts(element, 1)[0], step, walker))
            case tag if tag in SETTERS:
                value = partial(self._value, step=step, walker=walker)
                walker.settings = self.copies.setting(walker.settings, element, value)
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
        true = {*map(path_test, self._names), *(path_test(*x) for x in walker.tests.items())}
        tests = {name: float(name in true) for name in term.free if name != MISSION_TIME.name}
        value = bind(term.value, tests) if tests else term.value
        return (
            self.values.under(dict(walker.settings.parameters), value)
            if walker.settings.parameters
            else value
        )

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
