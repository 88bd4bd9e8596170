"""What repairs need: crews, spare parts, and the inspections that find faults."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field, StrictInt

from bndra.models.base import Described, Duration, Names, Period, amount
from bndra.support import limits, units
from bndra.support.units import Amount


class Crew(Described):
    """Repairs its events, first come first served. A gate stands for every event below it."""

    size: Annotated[Amount, amount(units.CREW)] = Field(default=1, description="How many repairs at once.")
    repairs: Annotated[Names, Field(min_length=1)]


class SparePart(Described):
    """Each known failure takes one from the stock, or waits for one, and orders another."""

    stock: Annotated[Amount, amount(units.STOCK)]
    lead_time: Duration = Field(description="The mean of an exponential time to delivery.")
    used_by: Annotated[Names, Field(min_length=1)]


class Inspection(Described):
    """Galileo's inspection gate: if it finds one of its events failed or visibly worn, it renews them all."""

    inspects: Annotated[Names, Field(min_length=1)]
    every: Period
    phases: Annotated[StrictInt, Field(ge=1, le=limits.PHASES)] | None = Field(
        default=None, description="The interval is random: Erlang with so many phases, and every is its mean."
    )
