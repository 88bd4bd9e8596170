"""Maintenance actions. A plan is a sequence of them."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bndra.errors import InputError
from bndra.models.base import Name, Period, Probability, Spec, Time
from bndra.models.data import Moment


class Action(Spec):
    """One kind of work on some components, and when it is done. A gate stands for every event below it.

    `renew` makes each component as good as new. `test` renews those that it finds failed, and
    `inspect` those that it finds in the state `renew_from` or a later one.
    """

    renew: tuple[Name, ...] = ()
    test: tuple[Name, ...] = ()
    inspect: tuple[Name, ...] = ()
    every: Period | None = None
    offset: Moment = Field(
        default=0.0, description="Moves every occasion later: offset + T, offset + 2T, ..."
    )
    at: tuple[Moment, ...] = ()
    staggered: bool = Field(
        default=False, description="The n names take turns, T/n apart, the last one at T."
    )
    detection: Probability = Field(
        default=1.0, description="The chance that a test or inspection finds a fault."
    )
    effectiveness: Probability = Field(
        default=1.0,
        description="The chance that a renewal leaves a component as good as new, not as bad as old.",
    )
    renew_from: Name | None = Field(default=None, description="A state, or a number of Erlang phases passed.")
    duration: Time = Field(
        default=0.0, description="The components are down for so long, and renewed at its end."
    )
    cost: Annotated[float, Field(ge=0)] = Field(default=0.0, description="Per occasion.")

    @property
    def kind(self) -> Literal["renew", "test", "inspect"]:
        return "renew" if self.renew else "test" if self.test else "inspect"

    @property
    def targets(self) -> tuple[str, ...]:
        return self.renew or self.test or self.inspect

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(map(bool, (self.renew, self.test, self.inspect))) != 1:
            raise InputError("an action needs exactly one of renew, test and inspect, with some names")
        if (self.every is None) == (not self.at):
            raise InputError("an action needs either every or at")
        if self.at and (self.offset or self.staggered):
            raise InputError("offset and staggered go with every, not with at")
        if self.staggered and len(self.targets) < 2:
            remedy = "List those that take turns, such as a gate's inputs."
            raise InputError("staggered needs two names or more", remedy, path=("staggered",))
        if len(set(self.targets)) < len(self.targets):
            raise InputError("a name is given twice", path=(self.kind,))
        if len(set(self.at)) < len(self.at):
            raise InputError("a time is given twice", path=("at",))
        if bool(self.inspect) != (self.renew_from is not None):
            raise InputError("inspect and renew_from go together")
        if self.renew and self.detection != 1:
            raise InputError(
                "a renewal looks for nothing", "Use test, or effectiveness.", path=("detection",)
            )
        return self
