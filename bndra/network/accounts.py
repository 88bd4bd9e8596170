"""Keeping on a network how its tables were read."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from bndra.network.network import Network
from bndra.tables.account import recording_tables

Arguments = ParamSpec("Arguments")


def keeping_tables(lower: Callable[Arguments, Network]) -> Callable[Arguments, Network]:
    """The network that a function gives gets the account, and the warnings, of each table read for it."""

    @wraps(lower)
    def keeping(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Network:
        with recording_tables() as tables:
            network = lower(*arguments, **keywords)
        if not tables:
            return network
        warnings = (warning for table in tables for warning in table.warnings)
        return network.changed(
            tables=tuple(dict.fromkeys((*network.tables, *tables))),
            warnings=tuple(dict.fromkeys((*network.warnings, *warnings))),
        )

    return keeping
