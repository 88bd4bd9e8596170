"""A whole model file: a fault tree and the sections that join it."""

from __future__ import annotations

from typing import Annotated

from pydantic import AfterValidator, Field, StrictInt

from bndra.errors import InputError
from bndra.models.base import Name
from bndra.models.data import Data
from bndra.models.degradation import Degradation
from bndra.models.event_tree import EventTree
from bndra.models.fault_tree import FaultTree
from bndra.models.learning import Learn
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
    network: NetworkSection | None = None
    degradation: dict[Name, Degradation] = {}
    sif: SafetyFunction | None = None
    event_tree: EventTree | None = None
    learn: tuple[Learn, ...] = ()
    scenarios: dict[Name, Scenario] = {}
    costs: Costs | None = None
