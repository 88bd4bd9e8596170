"""Scenarios and costs, for what-if studies. docs/maintenance.md gives their meaning."""

from __future__ import annotations

from typing import Annotated

from pydantic import BeforeValidator, Field, StrictBool

from bndra.models.base import Described, Factor, Name, Quantity, Rate, Spec, amount, state_name
from bndra.support import units

State = Annotated[Name, BeforeValidator(state_name, json_schema_input_type=str | bool)]


class Scenario(Described):
    """Other conditions under which to compare the plans."""

    parameters: dict[Name, Quantity] = Field(
        default={}, description="New values, by the name of the parameter."
    )
    force: dict[Name, State] = Field(
        default={}, description="Nodes held in a state throughout: an intervention, not an observation."
    )


class Costs(Spec):
    """What failures and resources cost, in the currency of the actions."""

    repairs: dict[Name, Factor] = Field(
        default={}, description="Per failure of an event, a gate or another node."
    )
    renewals: dict[Name, Factor] = Field(default={}, description="Per renewal that an inspection calls for.")
    downtime: dict[Name, Rate] = Field(default={}, description="Per unit of time for which a node is failed.")
    crews: dict[Name, Rate] = Field(default={}, description="Per unit of a crew's size, and of time.")
    stock: dict[Name, Rate] = Field(default={}, description="Per spare part of a stock, and unit of time.")
    discount_rate: Annotated[float | str, amount(units.RATE, fixed=True)] = Field(
        default=0.0, description="Every cost is discounted continuously, to the start of the study."
    )
    outcomes: StrictBool = Field(default=True, description="Whether the event tree's losses count.")
