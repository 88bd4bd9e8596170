"""The highest SIL that the hardware's architecture allows, whatever its probability of failure.

Route 1H of IEC 61508-2 (tables 2 and 3) goes by the type of an element, its safe failure fraction (SFF)
and its hardware fault tolerance (HFT). Route 2H and IEC 61511 go by the fault tolerance alone.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bndra.errors import some
from bndra.models.safety_function import TOP, SafetyFunction, Vote
from bndra.network.batch import Batch
from bndra.support.arrays import Floats
from bndra.templates.safety.cells import FAULTS, CellDesign

RULES = {"1H": "route 1H of IEC 61508-2", "2H": "route 2H of IEC 61508-2", "61511": "IEC 61511"}
_SFF_STEPS = (0.6, 0.9, 0.99)
_COVERAGE_OF_2H = 0.6


@dataclass(frozen=True)
class Constraint:
    """`ceiling` is what the parts that can be judged allow, and `unknown` says why others cannot be."""

    fault_tolerance: int
    ceiling: int = 4
    unknown: tuple[tuple[str, str], ...] = ()  # a reason, and a part that it holds for
    safe_failure_fraction: float | None = None

    @property
    def sil(self) -> int | None:
        return None if self.unknown else self.ceiling

    def meets(self, sil: int, target: int) -> bool | None:
        """Whether a function meets its target with this SIL by probability; None if that cannot be said."""
        return False if min(sil, self.ceiling) < target else None if self.unknown else True

    def finding(self, route: str) -> str:
        """What the architecture allows, or why that is not known."""
        level = f"SIL {self.ceiling}" if self.ceiling else "no SIL"
        if not self.unknown:
            return f"the architecture allows {level} by {RULES[route]}"
        rest = f"; the other parts allow {level}" * (self.ceiling < 4)
        reasons = [
            f"{x} {some([name for why, name in self.unknown if why == x])}" for x in dict(self.unknown)
        ]
        return f"the architecture cannot be judged by {RULES[route]}, since {' and '.join(reasons)}{rest}"


def route_1h(element_type: str, fraction: float, fault_tolerance: int) -> int:
    step = sum(fraction >= bound for bound in _SFF_STEPS)
    return min(min(step + (element_type == "A"), 3) + min(fault_tolerance, 2), 4)


def route_2h(mode: str, fault_tolerance: int) -> int:
    """The rule of IEC 61511 too."""
    return min(2 + fault_tolerance, 4) if fault_tolerance or mode == "low_demand" else 1


def constraints(
    sif: SafetyFunction, cells: Sequence[CellDesign], batch: Batch, weights: Floats
) -> dict[str, Constraint]:
    """For each cell, each subsystem and the whole. Parts in series allow what the weakest does."""
    found = {cell.name: _of_cell(sif, cell, batch, weights) for cell in cells}
    for item in (*sif.subsystems, TOP):
        names = sif.subsystems if item == TOP else sif.subsystems[item]
        members, vote = [found[name] for name in names], sif.votes.get(item)
        # Under a vote, the function is lost with the cells that are easiest to defeat.
        defeated = Vote.parse(vote).fault_tolerance + 1 if vote else 1
        tolerance = sum(sorted(x.fault_tolerance + 1 for x in members)[:defeated]) - 1
        if defeated == 1:
            unknown = tuple(why for x in members for why in x.unknown)
            found[item] = Constraint(tolerance, min(x.ceiling for x in members), unknown)
        elif sif.route != "1H":
            found[item] = Constraint(tolerance, route_2h(sif.mode, tolerance))
        else:
            found[item] = Constraint(tolerance, unknown=(("there is a vote among the cells of", item),))
    return found


def _of_cell(sif: SafetyFunction, cell: CellDesign, batch: Batch, weights: Floats) -> Constraint:
    """The SFF is that of the worst channel, from its mean rates."""
    channels = _mean_rates(cell, batch, weights)
    fractions = [
        round((x["SD"] + x["SU"] + x["DD"]) / sum(x.values()), 12) for x in channels if any(x.values())
    ]
    fraction, tolerance = min(fractions, default=None), cell.vote.fault_tolerance
    if sif.route != "1H":
        return Constraint(tolerance, route_2h(sif.mode, tolerance), (), fraction)
    if fraction is None:
        return Constraint(tolerance, unknown=(("there are no failure rates for", cell.name),))
    if cell.element_type is None:
        return Constraint(tolerance, 4, (("there is no element_type for", cell.name),), fraction)
    return Constraint(tolerance, route_1h(cell.element_type, fraction, tolerance), (), fraction)


def _mean_rates(cell: CellDesign, batch: Batch, weights: Floats) -> list[dict[str, float]]:
    return [
        {fault: float((weights * batch.value(channel.rates[fault])).sum()) for fault in FAULTS}
        for channel in cell.channels.values()
    ]


def route_warnings(
    sif: SafetyFunction, cells: Sequence[CellDesign], batch: Batch, weights: Floats
) -> Iterator[str]:
    for cell in cells if sif.route == "2H" else ():
        rates = _mean_rates(cell, batch, weights) if cell.element_type == "B" else []
        if any(x["DD"] < _COVERAGE_OF_2H * (x["DD"] + x["DU"]) * (1 - 1e-12) for x in rates):
            yield f"'{cell.name}' is of type B, and lacks the diagnostic coverage of 60 % that route 2H asks"
