"""A whole model file: a fault tree and the sections that join it."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, model_validator

from bndra.errors import InputError
from bndra.models.base import Name, Rate
from bndra.models.data import Data, Date
from bndra.models.degradation import Degradation
from bndra.models.event_tree import EventTree
from bndra.models.fault_tree import FaultTree
from bndra.models.learning import Learn
from bndra.models.log import Log
from bndra.models.network import NetworkSection
from bndra.models.safety_function import SafetyFunction
from bndra.models.studies import Costs, Scenario
from bndra.support.version import FORMAT_VERSION


def _supported(version: int) -> int:
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(f"format version {version} is not known", f"This release reads {FORMAT_VERSION}.")
    return version


class Model(FaultTree):
    """A bndra model."""

    bndra: Annotated[StrictInt, AfterValidator(_supported)] = Field(
        default=FORMAT_VERSION, description="The version of the file format."
    )
    events_from: Data | None = Field(default=None, description="A table of more events, with a row for each.")
    origin: Date | None = Field(default=None, description="The date of time 0.")
    log: Annotated[Log | None, BeforeValidator(Log.of, json_schema_input_type=Log | str | None)] = None
    network: NetworkSection | None = None
    degradation: dict[Name, Degradation] = Field(default_factory=dict)
    sif: SafetyFunction | None = None
    event_tree: EventTree | None = None
    event_trees: dict[Name, EventTree] = Field(
        default={}, description="Several, which share the fault trees."
    )
    tolerable: dict[Name, Rate] = Field(default={}, description="By outcome, the highest frequency.")
    learn: tuple[Learn, ...] = ()
    scenarios: dict[Name, Scenario] = Field(default_factory=dict)
    costs: Costs | None = None

    def used_by_event_trees(self) -> tuple[str, ...]:
        trees = [self.event_tree] if self.event_tree else self.event_trees.values()
        return tuple(dict.fromkeys(name for tree in trees for name in tree.uses()))

    @model_validator(mode="after")
    def _check_event_trees(self) -> Self:
        if self.event_tree and self.event_trees:
            remedy = "Give it a name under event_trees."
            raise InputError("there is an event_tree beside the event_trees", remedy, path=("event_tree",))
        if self.tolerable and not (self.event_tree or self.event_trees):
            remedy = "Add the event_tree that has them."
            raise InputError("the model has no outcomes to be tolerable", remedy, path=("tolerable",))
        return self
