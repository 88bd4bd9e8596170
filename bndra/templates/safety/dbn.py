"""A safety function as the multistage network of Cai and others 2021.

Its four layers are failure factors (`valves.1.own`, `valves.common_cause`), channels (`valves.1`),
cells (`valves`), and the system (each subsystem, and `sif`).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from bndra.errors import InputError
from bndra.models.safety_function import TOP, SafetyFunction, Vote
from bndra.network.logic import FALSE, Formula, Is, all_of, any_of, at_least
from bndra.network.network import Network
from bndra.network.nodes import Gate, Node, Process, Table
from bndra.network.parameters import Parameters
from bndra.support import units
from bndra.templates.safety.cells import CellDesign, read_cells
from bndra.templates.safety.channels import NORMAL, fault_of, processes
from bndra.templates.safety.plausibility_checks import design_warnings, unit_warnings

STATES = ("working", "tripped", "failed")


def safety_function_dbn(sif: SafetyFunction, base: Network | None = None) -> Network:
    """The network of a safety function. Cells, subsystems and `sif` are `working`, `tripped` or `failed`."""
    base = base or Network()
    if sif.mode == "high_demand" and base.time_unit not in units.HOURS:
        raise InputError(
            f"PFH is per hour, but the time_unit is {base.time_unit}",
            "Use a unit of time.",
            path=(TOP, "mode"),
        )
    parameters = Parameters(base)
    cells = read_cells(sif, parameters)
    network = base.extended(
        _layers(sif, cells), parameters=parameters.values, kinds=parameters.kinds, model=sif, tops=(TOP,)
    )
    return network.extended(
        warnings=[*design_warnings(sif, cells, parameters), *unit_warnings(network, cells)]
    )


def _layers(sif: SafetyFunction, cells: Sequence[CellDesign]) -> Iterator[Node]:
    for cell in cells:
        yield from _cell(cell)
    for subsystem, members in sif.subsystems.items():
        vote = Vote.parse(sif.votes[subsystem]) if subsystem in sif.votes else None
        yield from _group(subsystem, list(members), vote)
    yield from _group(TOP, list(sif.subsystems), None)


def _cell(cell: CellDesign) -> Iterator[Node]:
    factors = {process.name: process for process in processes(cell)}
    yield from factors.values()
    common, channels = factors.get(f"{cell.name}.common_cause"), []
    for name in cell.channels:
        override = None
        if cell.weight is not None:
            # Drawn once, not at each time: a channel must not flicker between two lasting faults.
            override = Table(f"{name}.overridden", ("no", "yes"), [1 - cell.weight, cell.weight], hidden=True)
            yield override
        channels.append(
            _channel(name, factors[f"{name}.own"], common, override, factors.get(f"{name}.bypass"))
        )
    yield from channels
    yield _vote(cell, channels)
    yield _alarm(cell.name, [Is(channel.name, "SD", "DD") for channel in channels])


def _channel(
    name: str, own: Process, common: Process | None, override: Table | None, bypass: Process | None
) -> Gate:
    """Rules 1 to 4: where both factors have a fault the common cause wins, unless `override` says no."""
    cases: dict[str, Formula] = {"bypassed": Is(bypass.name, "on")} if bypass else {}
    sources = [own, common] if common else [own]
    faults = list(dict.fromkeys(fault_of(state) for process in sources for state in process.states[1:]))

    def has(process: Process, fault: str) -> Formula:
        states = [state for state in process.states if fault_of(state) == fault]
        return Is(process.name, *states) if states else FALSE

    for fault in faults:
        cases[fault] = has(own, fault)
        if common:
            shared = has(common, fault)
            spared: Formula = Is(common.name, NORMAL)
            if override:
                shared &= Is(override.name, "yes") | Is(own.name, NORMAL)
                spared |= Is(override.name, "no")
            cases[fault] = shared | (spared & cases[fault])
    states = [NORMAL, *faults, *(["bypassed"] if bypass else [])]
    return Gate(name, cases, states, failed=states[3:])


def _vote(cell: CellDesign, channels: Sequence[Gate]) -> Gate:
    needed, too_many = cell.vote.needed, cell.vote.fault_tolerance + 1

    def each(*states: str) -> list[Formula]:
        return [Is(channel.name, *states) for channel in channels]

    if cell.vote.diagnostics:
        # Those left vote M out of n, or n out of n if they are fewer than M. With none left the cell trips.
        stuck = [Is(x.name, *(state for state in x.failed if state != "DD")) for x in channels]
        failed = any_of(stuck) & at_least(too_many, [Is(x.name, "SD", *x.failed) for x in channels])
        tripped = at_least(needed, each("SU")) | all_of(each("SD", "SU", "DD"))
    else:
        failed, tripped = at_least(too_many, each()), at_least(needed, each("SD", "SU"))
    return Gate(cell.name, {"failed": failed, "tripped": tripped}, STATES)


def _group(name: str, members: Sequence[str], vote: Vote | None) -> Iterator[Gate]:
    """Members under a vote, or else in series."""
    too_many, needed = (vote.fault_tolerance + 1, vote.needed) if vote else (1, 1)
    tripped = at_least(needed, [Is(member, "tripped") for member in members])
    yield Gate(name, {"failed": at_least(too_many, members), "tripped": tripped}, STATES)
    yield _alarm(name, [Is(f"{member}.alarm", "on") for member in members])


def _alarm(name: str, detected: Sequence[Formula]) -> Gate:
    """Whether some fault is known. It divides `failed` into the paper's DD (on) and DU (off)."""
    return Gate(f"{name}.alarm", any_of(detected), ("off", "on"))
