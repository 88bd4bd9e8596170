"""Event trees and bow-ties. docs/event-trees.md gives their meaning."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from bndra.errors import InputError, KeyPath, unknown
from bndra.models import branches
from bndra.models.base import Described, Name, Number, Probability, Rate, Spec
from bndra.support import units
from bndra.support.units import Amount

NOT_DEMANDED = "not_demanded"
NONE = "none"
"""The sequence and the outcome while the initiator has not occurred."""
INITIATOR = "initiator"
"""The node that says which of the `initiators` occurred. A path or a condition may name it."""
OCCURRENCE = ("does_not_occur", "occurs")
_RESERVED = ("working", "failed", "failure", NOT_DEMANDED)


def _listed(value: Any) -> Any:
    if isinstance(value, bool):
        return (str(value).lower(),)
    return (value,) if isinstance(value, str | int) else value


Names = Annotated[tuple[Name, ...], BeforeValidator(_listed, json_schema_input_type=str | bool | list[str])]
OneOf = Annotated[Names, Field(min_length=1)]


def _fixed_sum(amounts: Iterable[Amount | None]) -> float:
    magnitudes = [units.split(amount)[0] for amount in amounts if amount is not None]
    return math.fsum(value for value in magnitudes if isinstance(value, float))


class Initiator(Described):
    """What starts the tree. Without `occurs_with`, probabilities are conditional on it."""

    name: Name | None = None
    occurs_with: Name | None = Field(default=None, description="A node whose failure is the initiator.")
    frequency: Rate | None = None
    defeats: Names = Field(default=(), description="The barriers that are failed for this cause.")

    @property
    def label(self) -> str:
        return self.name or self.occurs_with or INITIATOR


def _initiator(value: Any) -> Any:
    return {"name": value} if isinstance(value, str | int) else value


class Influence(Described):
    """An influencing factor, such as fatigue. Its first state takes what the others leave."""

    states: Annotated[dict[Name, Probability | None], Field(min_length=2)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        first, *others = self.states
        for state in others:
            if self.states[state] is None:
                raise InputError("only the first state may go without a probability", path=("states", state))
        total = _fixed_sum(self.states.values())
        if self.states[first] is not None and not all(
            isinstance(units.split(amount)[0], float) for amount in self.states.values()
        ):
            raise InputError(
                "with uncertain or named probabilities, the first state takes what the others leave",
                f"Write '{first}: null'.",
                path=("states", first),
            )
        if total > 1 + 1e-9 or (self.states[first] is not None and total < 1 - 1e-9):
            raise InputError(f"the probabilities sum to {total:.12g}, not 1", path=("states",))
        written, left = _fixed_sum([self.states[first]]), 1 - _fixed_sum(map(self.states.get, others))
        if written and not math.isclose(written, left, rel_tol=1e-6):
            cause = f"'{first}' takes what the other states leave, which is {max(left, 0):.6g}"
            raise InputError(cause, "Put the likeliest state first.", path=("states", first))
        return self


class Given(Spec):
    """Probabilities that replace a barrier's own when some barriers, factors or nodes are in some states."""

    when: Annotated[dict[Name, OneOf], Field(min_length=1)]
    failure: Probability | None = None
    states: dict[Name, Probability] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.failure is None and not self.states:
            raise InputError("the line changes nothing", "Give it failure or states.")
        return self


class Barrier(Described):
    """A safety function. It is failed if `fails_with` is; otherwise its own probabilities decide."""

    failure: Probability | None = Field(default=None, description="The probability of failure on demand.")
    fails_with: Name | None = Field(
        default=None, description="An event, a gate or another node that can fail."
    )
    states: dict[Name, Probability] = Field(default={}, description="States between working and failed.")
    given: tuple[Given, ...] = Field(default=(), description="The first line that applies is used.")

    @property
    def responses(self) -> tuple[str, ...]:
        """The states that it can take on a demand."""
        return ("working", *self.states, "failed")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.failure is None and self.fails_with is None:
            raise InputError("a barrier needs failure or fails_with")
        for state in self.states:
            if state in _RESERVED:
                remedy = "List only further states here: working takes what they and failure leave."
                raise InputError(f"'{state}' cannot be a further state", remedy, path=("states", state))
        self._check_sum([self.failure, *self.states.values()], ())
        for index, line in enumerate(self.given):
            for state in line.states:
                if state not in self.states:
                    raise unknown("further state", state, self.states, ("given", index, "states", state))
            failure = self.failure if line.failure is None else line.failure
            self._check_sum([failure, *(self.states | line.states).values()], ("given", index))
        return self

    @staticmethod
    def _check_sum(amounts: list[Amount | None], path: KeyPath) -> None:
        if (total := _fixed_sum(amounts)) > 1 + 1e-9:
            raise InputError(f"the probabilities sum to {total:.12g}, which is above 1", path=path)


class Sequence(Described):
    """A path through the tree: the state, or states, of each barrier that is demanded on it."""

    path: Annotated[dict[Name, OneOf], Field(min_length=1)]
    outcome: Name


class EventTree(Described):
    """One initiator or several, the barriers that answer, and the sequences that their states lead to."""

    initiator: Annotated[Initiator, BeforeValidator(_initiator, json_schema_input_type=str | Initiator)] = (
        Field(default_factory=Initiator)
    )
    initiators: dict[Name, Annotated[Initiator, BeforeValidator(lambda x: {} if x is None else x)]] = Field(
        default={}, description="Several causes, each with its frequency."
    )
    factors: dict[Name, Influence] = {}
    barriers: Annotated[dict[Name, Barrier], Field(min_length=1)]
    sequences: Annotated[dict[Name, Sequence], Field(min_length=1)]
    groups: dict[Name, OneOf] = Field(
        default={}, description="Sets of outcomes, each of which becomes a node."
    )
    losses: dict[Name, Number] = Field(default={}, description="Per occurrence of an outcome; by default 0.")

    @property
    def causes(self) -> Mapping[str, Initiator]:
        """The initiators by name, whichever key gave them."""
        return self.initiators or {self.initiator.label: self.initiator}

    @cached_property
    def responses(self) -> dict[str, tuple[str, ...]]:
        """The states of everything that a path may name."""
        first = {INITIATOR: tuple(self.initiators)} if self.initiators else {}
        return first | {name: barrier.responses for name, barrier in self.barriers.items()}

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The states of the node `outcome`."""
        idle = [NONE] if any(x.occurs_with for x in self.causes.values()) else []
        return tuple(dict.fromkeys([*(sequence.outcome for sequence in self.sequences.values()), *idle]))

    @cached_property
    def forks(self) -> list[branches.Fork]:
        """The branching, root first."""
        return branches.forks({name: x.path for name, x in self.sequences.items()}, self.responses)

    @property
    def worst_outcome(self) -> str:
        """The outcome when every barrier that is demanded fails; where initiators differ, after the last."""
        target: int | str = 0
        while isinstance(target, int):
            ends = self.forks[target].branches
            target = next((x for states, x in ends.items() if "failed" in states), list(ends.values())[-1])
        return self.sequences[target].outcome

    def open_to(self, cause: str) -> dict[str, Sequence]:
        """The sequences whose paths admit an initiator."""
        named = INITIATOR if self.initiators else ""
        return {name: x for name, x in self.sequences.items() if cause in x.path.get(named, (cause,))}

    def uses(self) -> tuple[str, ...]:
        """The events, gates and other nodes that give the initiator and the barriers, or bear on them."""
        names = [cause.occurs_with for cause in self.causes.values()]
        for barrier in self.barriers.values():
            names.append(barrier.fails_with)
            conditions = [name for line in barrier.given for name in line.when]
            names += [name for name in conditions if name not in self.responses and name not in self.factors]
        return tuple(dict.fromkeys(name for name in names if name))

    def node_of(self, barrier: str) -> str:
        """A barrier's node: its name, or NAME.barrier if the node that it fails with has that name."""
        entry = self.barriers.get(barrier)
        return f"{barrier}.barrier" if entry and entry.fails_with == barrier else barrier

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_initiators()
        responses = self.responses
        for name, sequence in self.sequences.items():
            for barrier in sequence.path:
                if barrier not in responses:
                    raise unknown("barrier", barrier, responses, ("sequences", name, "path", barrier))
            _check_states(sequence.path, responses, ("sequences", name, "path"))
        if any(x.occurs_with for x in self.causes.values()) and NONE in self.sequences:
            raise InputError("this name is kept for no initiator", "Rename it.", path=("sequences", NONE))
        states = {name: (*found, NOT_DEMANDED) for name, found in responses.items()}
        states |= {INITIATOR: responses[INITIATOR]} if self.initiators else {}
        states |= {name: tuple(factor.states) for name, factor in self.factors.items()}
        demanded = {fork.barrier for fork in self.forks}
        for name, entry in self.barriers.items():
            if name not in demanded:
                remedy = "Put it in a path, or remove it."
                raise InputError("no sequence demands this barrier", remedy, path=("barriers", name))
            for index, line in enumerate(entry.given):
                _check_states(line.when, states, ("barriers", name, "given", index, "when"))
        outcomes = self.outcomes
        for group in self.groups:
            if group in outcomes:
                raise InputError("the name is both an outcome and a group", path=("groups", group))
        named = [(x, ("groups", group)) for group, members in self.groups.items() for x in members]
        for outcome, path in named + [(x, ("losses", x)) for x in self.losses]:
            if outcome not in outcomes:
                raise unknown("outcome", outcome, outcomes, path)
        return self

    def _check_initiators(self) -> None:
        if not self.initiators and INITIATOR not in self.model_fields_set:
            raise InputError("the key 'initiator' is missing", "For several causes, give initiators.")
        if self.initiators and self.initiator != Initiator():
            raise InputError("there is both an initiator and initiators", "Keep one.", path=(INITIATOR,))
        for section in ("barriers", "factors", "groups") if self.initiators else ():
            if INITIATOR in getattr(self, section):
                cause = f"the node '{INITIATOR}' says which of the initiators occurred"
                raise InputError(cause, "Choose another name.", path=(section, INITIATOR))
        for name, entry in self.causes.items():
            path = ("initiators", name) if self.initiators else (INITIATOR,)
            if entry.name not in (None, name):
                raise InputError("the key is already its name", "Leave name out.", path=(*path, "name"))
            for barrier in entry.defeats:
                if barrier not in self.barriers:
                    raise unknown("barrier", barrier, self.barriers, (*path, "defeats"))
            if len(self.initiators) > 1:
                check_one_of_several(name, entry, path)


def check_one_of_several(name: str, initiator: Initiator, path: KeyPath) -> None:
    """Several initiators share the demands in proportion to their frequencies, so each must state one."""
    if initiator.occurs_with:
        raise InputError(
            f"'{name}' is one of several initiators, so it takes a frequency and no occurs_with",
            "State its frequency, and make an enabling condition a barrier; or join the causes in one gate.",
            path=(*path, "occurs_with"),
        )
    if initiator.frequency is None:
        cause = f"the initiator '{name}' has no frequency, which each of several needs"
        raise InputError(cause, "Give one, such as frequency: 0.1 /yr.", path=path)


def _check_states(chosen: branches.Path, states: Mapping[str, tuple[str, ...]], path: KeyPath) -> None:
    for name, listed in chosen.items():
        for state in listed:
            if name in states and state not in states[name]:
                if state == NOT_DEMANDED and NOT_DEMANDED not in states[name]:
                    remedy = "Leave a barrier out where it is not demanded."
                    raise InputError(f"'{state}' is no state to give here", remedy, path=(*path, name))
                raise unknown(f"state of '{name}':", state, states[name], (*path, name))
