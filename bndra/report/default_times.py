"""The times that a picture or a page is for, when nobody has named any."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import numpy as np

from bndra.errors import BndraWarning
from bndra.inference.evidence import Evidence, read_time
from bndra.learning.hooks import Monitored
from bndra.models.fault_tree import FaultTree
from bndra.models.safety_function import SafetyFunction
from bndra.network.network import Network
from bndra.network.nodes import Process, Steps
from bndra.report.style import year

_SATURATED = 0.99
_JUMPS = 150  # more actions than this are too close to tell apart in a plot


def record_times(network: Network) -> list[float]:
    """When the records of observations, of hooks and of the log were made."""
    # A monitoring hook's own times run on through its forecast.
    sources: list[object] = [x.filter if isinstance(x, Monitored) else x for x in network.hooks]
    sources += [x for x in network.observations if x.since is None]
    found = {float(time) for source in sources for time in getattr(source, "times", ())}
    found.update(entry.time for entry in (network.log.known if network.log else ()))
    return sorted(time for time in found if 0 < time < math.inf)


def horizon(network: Network, evidence: Evidence | None = None) -> float | None:
    """The time to look at, or None if nothing changes with time. docs/reports.md gives the rules."""
    keys = [key for key in evidence or () if isinstance(key, tuple) and len(key) == 2]
    seen = max((read_time(network, time) for _, time in keys if time is not None), default=0.0)
    if function := network.find(SafetyFunction):
        return max(seen, read_time(network, function.mission_time))
    if known := network.times or record_times(network):
        return max(seen, *known)
    return max(seen, planned(network) or _natural(network)) if network.dynamic else None


def quarters(network: Network, nodes: Sequence[str], end: float) -> tuple[float, ...]:
    """The times of a table: those on the way to the end at which the nodes can differ."""
    if not network.hooks and not network.observations and network.dynamic.isdisjoint(nodes):
        return (end,)
    laws = [node.dynamics for node in network.nodes.values() if isinstance(node, Process)]
    steps = {law.step if isinstance(law, Steps) else 0 for law in laws}
    step = steps.pop() if len(steps) == 1 else 0
    times = [end * share for share in (0.25, 0.5, 0.75)]
    whole = [math.floor(time / step + 1e-9) * step for time in times] if step else times
    return tuple(sorted({*whole, end}))


def planned(network: Network) -> float:
    """Long enough for every plan to show its effect; 0 without plans."""
    plans = (network.find(FaultTree) or FaultTree()).plans.values()
    actions = [action for plan in plans for action in plan]
    spans = [4 * read_time(network, action.every) for action in actions if action.every]
    spans += [1.25 * read_time(network, time) for action in actions for time in action.at]
    span, length = max(spans, default=0.0), year(network.time_unit)
    return math.ceil(span / length) * length if length else span


def _natural(network: Network) -> float:
    # A year says nothing of a tree that has surely failed by then, as many in units of their own have.
    longest = year(network.time_unit) or 1000.0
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
    processes = [node for node in network.nodes.values() if isinstance(node, Process)]
    if any(node.driven for node in processes):
        steps = sorted({0.0, *(time for x in network.schedules() for time in x.before(end).tolist())})
        return [*steps[:: math.ceil(len(steps) / 12)], end]  # few, since every slice up to each is built
    jumps = {time for schedule in network.schedules() for time in schedule.before(end).tolist()}
    jumps = jumps if len(jumps) <= _JUMPS else set()
    records = [time for time in record_times(network) if time <= end]
    records = records if len(records) <= _JUMPS else []
    sides = [time + end * 1e-6 for time in jumps] + [
        time * (1 - 1e-6) for time in records if len(records) < 30
    ]
    # What a test finds is mended soon after it, and the dip would fall between the even times.
    tests = [x.schedule for node in processes for x in node.jumps]
    starts = {0.0, *(time for x in tests for time in x.before(end).tolist() if time in jumps)}
    sides += [time + end / count * share for time in starts for share in (0.03, 0.25)]
    times = {*np.linspace(0, end, count + 1).tolist(), *jumps, *sides, *records, *marks}
    return sorted({float(f"{time:.12g}") for time in times if time < end * (1 - 1e-9)} | {end})
