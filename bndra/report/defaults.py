"""The times that a picture or a page is for, when nobody has named any."""

from __future__ import annotations

import math
import warnings

import numpy as np

from bndra import units
from bndra.errors import BndraWarning
from bndra.inference.evidence import Evidence, read_time
from bndra.models.fault_tree import FaultTree
from bndra.models.safety_function import SafetyFunction
from bndra.network.network import Network
from bndra.network.nodes import Process

_SATURATED = 0.99
_JUMPS = 150  # more actions than this are too close to tell apart in a plot


def record_times(network: Network) -> list[float]:
    """When the records of observations and of hooks were made."""
    sources = [*network.observations, *network.hooks]
    found = {float(time) for source in sources for time in getattr(source, "times", ())}
    return sorted(time for time in found if 0 < time < math.inf)


def horizon(network: Network, evidence: Evidence | None = None) -> float | None:
    """The time to look at, or None if nothing changes with time. docs/reports.md gives the rules."""
    keys = [key for key in evidence or () if isinstance(key, tuple) and len(key) == 2]
    seen = max((read_time(network, time) for _, time in keys if time is not None), default=0.0)
    if function := network.find(SafetyFunction):
        return max(seen, read_time(network, function.mission_time))
    if known := network.times or record_times(network):
        return max(seen, *known)
    return max(seen, _natural(network)) if network.dynamic else None


def _natural(network: Network) -> float:
    plans = (network.find(FaultTree) or FaultTree()).plans.values()
    actions = [action for plan in plans for action in plan]
    planned = [4 * read_time(network, action.every) for action in actions if action.every]
    planned += [1.25 * read_time(network, time) for action in actions for time in action.at]
    year = 8760 / units.HOURS[network.time_unit] if network.time_unit in units.HOURS else None
    if planned:
        return math.ceil(max(planned) / year) * year if year else max(planned)
    # A year says nothing of a tree that has surely failed by then, as many in units of their own have.
    longest = year or 1000.0
    shorter = [10.0**power for power in range(math.ceil(math.log10(longest)) - 1, -4, -1)]
    tops = [name for name in network.tops if network.nodes[name].failed and name in network.dynamic]
    for time in [longest, *shorter] if tops else ():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BndraWarning)  # this only sets a scale
            found = network.query(tops[0], time, draws=16, histories=1000, tolerance=0.1)
        if found.probability() < _SATURATED:
            return time
    return longest


def timeline(network: Network, end: float, marks: tuple[float, ...] = (), count: int = 60) -> list[float]:
    """Times for a curve: even ones, and both sides of each action and record, so that a jump is upright."""
    if any(isinstance(node, Process) and node.driven for node in network.nodes.values()):
        steps = sorted({0.0, *(time for x in network.schedules() for time in x.before(end).tolist())})
        return [*steps[:: math.ceil(len(steps) / 12)], end]  # few, since every slice up to each is built
    jumps = {time for schedule in network.schedules() for time in schedule.before(end).tolist()}
    jumps = jumps if len(jumps) <= _JUMPS else set()
    records = [time for time in record_times(network) if time <= end]
    records = records if len(records) <= _JUMPS else []
    sides = [time + end * 1e-6 for time in jumps] + [
        time * (1 - 1e-6) for time in records if len(records) < 30
    ]
    times = {*np.linspace(0, end, count + 1).tolist(), *jumps, *sides, *records, *marks}
    return sorted({float(f"{time:.12g}") for time in times if time < end * (1 - 1e-9)} | {end})
