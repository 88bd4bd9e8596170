"""The date of a network's time 0, as its tables give it, so that a time asked may be a date."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime

from bndra.network.network import Network
from bndra.tables.dates import Calendar


def with_origins(network: Network, origins: Mapping[str, datetime | None]) -> Network:
    """With the date of time 0 in each of some tables, where it has one."""
    old = network.find(Calendar) or Calendar()
    new = old.with_origins(origins)
    if new == old:
        return network
    doubt = f"{new.disagreement}, so one time is not one date in both; give them one origin"
    return network.extended(model=new, warnings=[doubt] if new.disagreement and not old.disagreement else [])
