"""Options that several commands share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bndra.cli.output import Format
from bndra.errors import InputError

if TYPE_CHECKING:
    from bndra.network.network import Network

Files = Annotated[
    list[Path], Argument(metavar="FILE...", help="A model: YAML, Galileo, Open-PSA, XDSL, BIF or NET.")
]
Nodes = Annotated[
    list[str] | None, Option("--node", "-n", metavar="NODE", help="By default, the top events.")
]
Times = Annotated[
    list[str] | None, Option("--time", "-t", metavar="TIME", help="8760, '1 yr', a date, or START:STOP:STEP.")
]
Evidence = Annotated[
    list[str] | None,
    Option(
        "--evidence",
        "-e",
        metavar="NODE[@TIME]=STATE",
        help="What was seen. Soft evidence gives likelihoods: pump@10=working:0.2,failed:0.9.",
    ),
]
Plan = Annotated[str | None, Option("--plan", metavar="NAME", help="A maintenance plan of the model.")]
AsOf = Annotated[
    str | None, Option("--as-of", metavar="TIME", help="Use the records up to this time throughout.")
]
Per = Annotated[
    str | None, Option("--per", metavar="UNIT", help="Frequencies per yr, say; by default, per time_unit.")
]
Outcome = Annotated[
    str | None, Option("--outcome", metavar="NAME", help="By default the costliest, or else the rarest.")
]
Set = Annotated[list[str] | None, Option("--set", metavar="PARAMETER=VALUE", help="Change a parameter.")]
Seed = Annotated[int, Option("--seed", metavar="N", help="The seed of whatever is random.")]
Deviates = Annotated[bool, Option("--deviates", help="Propagate the deviates of an Open-PSA model.")]
Output = Annotated[Format, Option("--format", help="How to print the result.")]


def load(files: Sequence[Path], settings: Sequence[str] | None = None, *, deviates: bool = False) -> Network:
    from bndra import facade

    network = facade.load(*files, deviates=deviates)
    return network.with_parameters(pairs("--set", settings, "pump.rate=1e-5")) if settings else network


def pairs(flag: str, texts: Iterable[str] | None, example: str) -> dict[str, str]:
    """The values of a flag that is written NAME=VALUE."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.rpartition("="))
        if not equals:
            raise InputError(f"{flag} {text} has no value", f"Write it like {example}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} {name} is given twice, differently", "Keep one.")
    return found


def times(network: Network, texts: Sequence[str] | None) -> list[float] | None:
    from bndra.inference.evidence import read_ranges

    return read_ranges(network, texts or ()) or None


def evidence(network: Network, texts: Sequence[str] | None) -> dict[Any, Any]:
    found: dict[Any, Any] = {}
    for text in texts or ():
        # Names may hold = and @ themselves, so take the first reading that names a node.
        readings = [(text[:i].strip(), text[i + 1 :].strip()) for i, sign in enumerate(text) if sign == "="]
        if not readings:
            raise InputError(f"the evidence '{text}' has no state", "Write NODE=STATE or NODE@TIME=STATE.")
        fitting = [
            x for x in readings if x[0] in network.nodes or x[0].rpartition("@")[0].strip() in network.nodes
        ]
        place, state = (fitting or readings)[0]
        name, _, time = (
            (place, "", "") if place in network.nodes or "@" not in place else place.rpartition("@")
        )
        node = network.node(name.strip())
        key = (node.name, time) if time else node.name
        seen: str | dict[str, str] = state
        if state not in node.states and ":" in state:
            seen = {x.strip(): value for x, _, value in (part.rpartition(":") for part in state.split(","))}
        if found.setdefault(key, seen) != seen:
            raise InputError(f"the evidence on {place} is given twice, differently", "Keep one.")
    return found
