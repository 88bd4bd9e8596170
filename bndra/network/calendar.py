"""The date of a network's time 0, as its model or its tables give it, so that a time may be a date."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date, datetime

from bndra.errors import InputError
from bndra.network.network import Network
from bndra.support import units
from bndra.support.clock import Clock
from bndra.tables.cells import BadCell
from bndra.tables.dates import Calendar, moment


def read_time(network: Network, time: float | str | date) -> float:
    """A number, which may carry a unit, or a date, in the network's unit of time."""
    try:
        return (network.find(Calendar) or Calendar()).time(time, network.time_unit)
    except InputError as error:
        raise InputError(f"the time {time!r}: {error.cause}", error.remedy) from None


def with_origin(network: Network, origin: str | datetime, source: str = "the model") -> Network:
    """With the date of time 0, from which its results then show dates."""
    if network.time_unit not in units.HOURS:
        raise InputError(f"dates cannot be converted to the unit {network.time_unit}", path=("origin",))
    try:
        zero = moment(0, origin, None)
    except BadCell as bad:
        raise InputError(bad.cause, "Write it like 2026-04-03.", path=("origin",)) from None
    clock = network.clock or Clock(zero, units.HOURS[network.time_unit])
    return with_origins(network.changed(clock=clock), {source: zero})


def with_origins(network: Network, origins: Mapping[str, datetime | None]) -> Network:
    """With the date of time 0 in each of some tables, where it has one."""
    old = network.find(Calendar) or Calendar()
    new = old.with_origins(origins)
    if new == old:
        return network
    doubt = f"{new.disagreement}, so one time is not one date in both; give them one origin"
    return network.extended(model=new, warnings=[doubt] if new.disagreement and not old.disagreement else [])
