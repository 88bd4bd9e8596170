"""Warnings about a safety function that is valid, but probably not what was meant."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from bndra.distributions import Distribution
from bndra.models.safety_function import LAMBDAS, TOP, TOTAL_AND_SHARES, Cell, Channel, SafetyFunction, Vote
from bndra.network.batch import Batch
from bndra.network.network import Network
from bndra.network.parameters import Parameters
from bndra.support import units
from bndra.support.expressions import Parameter, Value, names_in
from bndra.templates.safety.cells import CellDesign
from bndra.templates.safety.channels import tested_twice

# Per hour. Instruments lie well within; the same figure per year or in FIT does not.
_HIGHEST_RATE, _LOWEST_RATE, _LOWEST_TOTAL = 1e-4, 1e-12, 1e-9
_SHORTEST_INTERVAL, _LONGEST_REPAIR = 120, 2500  # hours


def unit_warnings(network: Network, cells: Sequence[CellDesign]) -> Iterator[str]:
    """Rates and times to repair that look like a slip of units. A distribution is judged by its median."""
    hours = units.HOURS.get(network.time_unit)
    if hours is None:
        return
    batch = Batch(
        {
            name: float(value.quantile(0.5)) if isinstance(value, Distribution) else value
            for name, value in network.parameters.items()
        }
    )
    for channel in (channel for cell in cells for channel in cell.channels.values()):
        names = dict.fromkeys(name for rate in channel.rates.values() for name in names_in(rate))
        rates = {
            name: float(batch.value(batch.values[name])[0]) / hours  # type: ignore[arg-type]
            for name in names
            if network.kind(name).time_power == -1
        }
        lowest = _LOWEST_TOTAL if sum(rates.values()) < _LOWEST_TOTAL else _LOWEST_RATE
        for name, rate in rates.items():
            if rate > _HIGHEST_RATE or 0 < rate < lowest:
                yield (
                    f"{name} is {rate:.3g} per hour, which is unusually "
                    f"{'high' if rate > _HIGHEST_RATE else 'low'}: check its unit (/h, /yr or FIT)"
                )
    for cell in cells:
        for time in dict.fromkeys(
            [*(time for x in cell.channels.values() for time in (x.mttr, x.mrt)), cell.restart_time]
        ):
            if isinstance(time, Parameter) and (long := batch.value(time)[0] * hours) > _LONGEST_REPAIR:
                yield f"{time.name} is {long:,.0f} hours, which is unusually long: check its unit"


def design_warnings(
    sif: SafetyFunction, cells: Sequence[CellDesign], parameters: Parameters
) -> Iterator[str]:
    mission = parameters.fixed(sif.mission_time, units.PERIOD, (TOP, "mission_time"))
    unit = parameters.base.time_unit
    for key in sif.defaults.gives((*LAMBDAS, *TOTAL_AND_SHARES)):
        if getattr(sif.defaults, key) and not any(x.endswith(f".{key}") for x in parameters.values):
            yield f"the default {key} has no effect: every cell gives its rates in the other form"
    for subsystem, text in sif.votes.items():
        if Vote.parse(text).fault_tolerance:
            yield (
                f"the cells of '{subsystem}' vote with no common cause between them; "
                "for a beta, make them the channels of one cell"
            )
    for cell in cells:
        written = sif.subsystems[cell.subsystem][cell.name]
        yield from _unused_keys(cell, written, parameters)
        yield from _omissions(cell, written, sif.defaults)
        if cell.vote.size > 1:
            for key, faults in (("beta", ("SU", "DU")), ("beta_d", ("SD", "DD"))):
                rates = [channel.rates[fault] for channel in cell.channels.values() for fault in faults]
                absent = not any(x.gives((key, f"{key}_int")) for x in (written, sif.defaults))
                if absent and not all(_zero(rate, parameters) for rate in rates):
                    yield f"'{cell.name}' has no {key}, so its {' and '.join(faults)} share no cause"
        yield from _test_warnings(cell, mission, unit)


def _test_warnings(cell: CellDesign, mission: float, unit: str) -> Iterator[str]:
    tests = {name: channel.proof for name, channel in cell.channels.items()}
    first, *others = tests.values()
    if others and (time := tested_twice(cell, mission)) is not None:
        yield (
            f"tests of the channels of '{cell.name}' coincide at {time:g} {unit}, and count as two looks at "
            "the common cause, which flatters an imperfect test; make the intervals multiples of one another"
        )
    for name, proof in ({cell.name: first} if all(x == first for x in others) else tests).items():
        if proof is None:
            yield f"'{name}' has no proof_test, so its undetected faults last for the whole mission"
        elif proof.interval > mission:
            yield f"the proof test interval of '{name}' is longer than the mission_time"
        elif proof.overhaul and proof.overhaul < proof.interval:
            yield f"'{name}' is overhauled more often than it is proof tested: check the units"
        for verb, test in (("proof", proof), ("partially", cell.partial)):
            if test and unit in units.HOURS and test.interval * units.HOURS[unit] <= _SHORTEST_INTERVAL:
                yield f"'{name}' is {verb} tested every {test.interval:g} {unit}: check the unit"
        if proof and cell.partial and cell.partial.interval >= proof.interval:
            yield f"the partial test of '{name}' is no more frequent than its proof test"


def _unused_keys(cell: CellDesign, written: Cell, parameters: Parameters) -> Iterator[str]:
    shared = ("beta", "beta_d", "beta_int", "beta_d_int", "common_cause_weight")
    for key in written.gives((*LAMBDAS, *TOTAL_AND_SHARES, "mttr", "mrt", *shared)):
        if f"{cell.name}.{key}" not in parameters.values and getattr(written, key):
            why = "it has one channel" if key in shared else "each channel has its own"
            yield f"the {key} of '{cell.name}' has no effect: {why}"
    if cell.vote.size == 1 and written.proof_test and written.proof_test.staggered:
        yield f"staggering has no effect on '{cell.name}': it has one channel"
    if written.proof_test and written.proof_test.interval and all(x.own_interval for x in cell.proofs):
        yield f"the proof test interval of '{cell.name}' has no effect: each channel has its own"
    if not (cell.proofs or cell.partial) and written.mrt:
        yield f"the mrt of '{cell.name}' has no effect: it has no test"


def _omissions(cell: CellDesign, written: Cell, defaults: Cell) -> Iterator[str]:
    """What is left out where that flatters the function."""
    for label, channel in (written.channels or defaults.channels or {"": Channel()}).items():
        layers = (channel, written, defaults)
        strongest = next(x for x in layers if x.gives((*LAMBDAS, *TOTAL_AND_SHARES)))
        if strongest.gives(LAMBDAS) and all(x.lambda_du is None for x in layers):
            name = f"{cell.name}.{label}" if strongest is channel else cell.name
            yield f"'{name}' has no lambda_du, so none of its dangerous faults go undetected; give it, or 0"
    for key in ("proof_test", "partial_test"):
        if key in written.model_fields_set and getattr(written, key) is None and getattr(defaults, key):
            yield f"the {key} of '{cell.name}' is empty, so it is tested as the defaults say"


def _zero(rate: Value, parameters: Parameters) -> bool:
    values = {**parameters.base.parameters, **parameters.values}
    typical = {name: 0.5 if isinstance(value, Distribution) else value for name, value in values.items()}
    return not Batch(typical).value(rate).any()
