"""Options that the maintenance studies share."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Option

from bndra.cli import options
from bndra.errors import InputError

if TYPE_CHECKING:
    from bndra.models.studies import Scenario
    from bndra.network.network import Network

Horizon = Annotated[
    str | None,
    Option("--horizon", metavar="TIME", help="The end of the study; a safety function has its own."),
]
Start = Annotated[str, Option("--start", metavar="TIME", help="Risk and cost count from this time.")]
Past = Annotated[str | None, Option("--past", metavar="PLAN", help="The plan followed until the start.")]
Plans = Annotated[list[str] | None, Option("--plan", metavar="NAME", help="By default, all of the model's.")]
Discount = Annotated[
    str | None, Option("--discount-rate", metavar="RATE", help="Discount costs continuously, as by 0.04/yr.")
]
Force = Annotated[
    list[str] | None,
    Option("--force", metavar="NODE=STATE", help="Hold a node in a state: an intervention, not evidence."),
]


def scenarios(
    network: Network, names: Sequence[str] | None, force: Sequence[str] | None
) -> dict[str, Scenario]:
    """The scenarios with these names, or all, each with some more nodes forced."""
    from bndra.studies.maintenance.inputs import read_scenarios

    forced = options.evidence(network, force)
    for node, state in forced.items():
        if not (isinstance(node, str) and isinstance(state, str)):
            raise InputError(
                "--force holds a node in one state throughout", "Write NODE=STATE, with no time."
            )
        network.node(node).index(state)
    chosen = read_scenarios(network, names)
    return {name: x.model_copy(update={"force": x.force | forced}) for name, x in chosen.items()}


def counts(flag: str, texts: Sequence[str] | None) -> dict[str, list[int]] | None:
    """From NAME=1,2 or NAME=0:3, which includes both ends."""
    found: dict[str, list[int]] = {}
    for text in texts or ():
        if not (match := re.fullmatch(r"(.+)=((?: *\d{1,4}(?::\d{1,4})? *(?:,|$))+)", text)):
            raise InputError(
                f"{flag} {text} is not understood", "Write NAME=1,2 or NAME=0:3, with whole numbers."
            )
        for ends in (part.split(":") for part in match[2].rstrip(",").split(",")):
            found.setdefault(match[1].strip(), []).extend(range(int(ends[0]), int(ends[-1]) + 1))
    return found or None


def intervals(network: Network, texts: Sequence[str] | None) -> dict[int | str | None, list[float | None]]:
    """By action, or under None for all actions. An interval of None leaves the action out."""
    found: dict[int | str | None, list[float | None]] = {}
    for text in texts or ():
        action, _, listed = text.rpartition("=")
        choices = found.setdefault(action.strip() or None, [])
        for part in listed.split(","):
            choices += [None] if part.strip() == "never" else options.times(network, [part]) or []
    return found
