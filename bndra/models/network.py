"""A model's own nodes: tables, logic and processes. docs/format.md gives each key."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictInt, model_validator

from bndra.errors import InputError
from bndra.models.base import Described, Name, Period, Rate, Spec, Time, distinct, state_name
from bndra.models.fault_tree import Names


def _states(value: Any) -> Any:
    return tuple(map(state_name, value if isinstance(value, list | tuple) else [value]))


States = Annotated[tuple[Name, ...], BeforeValidator(_states, json_schema_input_type=str | list[str | bool])]
Entries = Annotated[
    Any,
    Field(
        description="A list, or a mapping by state, for each parent in turn; innermost, the probabilities.",
        json_schema_extra={"type": ["array", "object", "string", "number", "boolean"]},
    ),
]
Condition = Annotated[
    Any,
    Field(
        description="A node's name (it has failed), {node: N, is: STATES}, or and, or, not, xor, at_least.",
        json_schema_extra={"type": ["object", "string", "number", "boolean"]},
    ),
]


class Clause(Spec):
    """One level of a condition. Its parts are conditions in turn."""

    node: Name | None = None
    is_: States = Field((), alias="is")
    and_: tuple[Condition, ...] | None = Field(None, alias="and")
    or_: tuple[Condition, ...] | None = Field(None, alias="or")
    xor: tuple[Condition, ...] | None = None
    at_least: tuple[Condition, ...] | None = None
    k: StrictInt | None = None
    not_: Condition = Field(None, alias="not")

    @model_validator(mode="after")
    def _check(self) -> Self:
        forms = (self.node, self.and_, self.or_, self.xor, self.at_least, self.not_)
        if sum(form is not None for form in forms) != 1:
            raise InputError("a condition needs exactly one of node, and, or, not, xor and at_least")
        if self.is_ and self.node is None:
            raise InputError("is goes with node")
        if (self.k is None) != (self.at_least is None):
            raise InputError("at_least and k go together")
        if self.k is not None and not 1 <= self.k <= (count := len(self.at_least or ())):
            raise InputError(f"k is {self.k} but there are {count} inputs", f"Give 1 to {count}.")
        return self


class ScheduledJump(Spec):
    """An instant change of state at set times, such as a test or a renewal."""

    every: Period | None = None
    offset: Time = 0.0
    at: tuple[Time, ...] = ()
    transitions: Entries

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.every is None) == (not self.at):
            raise InputError("a jump needs either every or at")
        return self


class NetworkNode(Described):
    """A node, given by one of `probabilities`, `when`, `cases`, `rates` and `transitions`."""

    states: Annotated[States, Field(min_length=1)] = ("working", "failed")
    failed: States = Field((), description="The states that count as a failure, in a gate or as a barrier.")
    hidden: StrictBool = Field(False, description="Leaves the node out of listings.")
    parents: Names = Field((), description="In the same slice.")
    probabilities: Entries = None
    when: Condition = Field(None, description="The condition for the second of two states.")
    cases: dict[Name, Condition] | None = Field(None, description="A condition for each state but one.")
    rates: dict[Name, dict[Name, Rate]] | None = Field(None, description="From a state, to a state.")
    transitions: Entries = Field(None, description="Per step, given the parents and then `previous`.")
    previous: Names | None = Field(None, description="Parents in the slice before; by default, the node.")
    step: Period | None = None
    initial: Entries = Field(None, description="At time 0, given the parents; by default, the first state.")
    jumps: tuple[ScheduledJump, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        laws = [key for key in _KEYS if getattr(self, key) is not None]
        if len(laws) != 1:
            raise InputError(f"a node needs exactly one of {', '.join(_KEYS)}")
        for key in ("parents", "previous", "step", "initial", "jumps"):
            empty = (value := getattr(self, key)) is None or (isinstance(value, tuple) and not value)
            if not (empty or key in _KEYS[laws[0]]):
                raise InputError(f"{key} does not go with {laws[0]}", path=(key,))
        for key in ("states", "parents", "previous"):
            distinct(getattr(self, key) or (), key)
        if self.transitions is not None and self.step is None:
            raise InputError("transitions need a step", "Give the time between two slices.")
        if self.when is not None and len(self.states) != 2:
            raise InputError("when goes with two states", "Use cases.", path=("when",))
        return self


_KEYS = {
    "probabilities": ("parents",),
    "when": (),
    "cases": (),
    "rates": ("initial", "jumps"),
    "transitions": ("parents", "previous", "step", "initial", "jumps"),
}


class NetworkSection(Spec):
    """Nodes of your own, beside those of the trees."""

    nodes: dict[Name, NetworkNode] = {}
    times: tuple[Time, ...] = Field(default=(), description="The times that a query gives by default.")
