"""Reading the times and the evidence of a question as a user gives them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, TypeAlias

import numpy as np

from bndra.errors import InputError, some
from bndra.inference.question import Findings
from bndra.network.calendar import read_time as read_time
from bndra.network.chain import time_of
from bndra.network.network import Network
from bndra.network.nodes import Node, Process, Steps, one_or_many
from bndra.network.schedule import FIRST_INSTANT, SAME_TIME, snap
from bndra.support import limits
from bndra.support.arrays import Floats
from bndra.tables.dates import is_date

Time: TypeAlias = float | str | date
Evidence: TypeAlias = Mapping[Any, str | float | Mapping[Any, float] | Sequence[float]]
"""From `node` or `(node, time)` to a state, or to a likelihood for each state."""


def read_times(network: Network, times: Time | Iterable[Time] | None) -> Floats:
    """Times in the network's unit, rising and without repeats; empty if there are none."""
    listed = one_or_many(network.times if times is None else times)
    limits.check(len(listed), limits.TIMES, "times")
    return np.array(sorted({read_time(network, time) for time in listed}), dtype=float)


def read_ranges(network: Network, texts: Iterable[str]) -> list[float]:
    """Times as they are typed: each a time, or START:STOP:STEP."""
    found: list[float] = []
    for text in texts:
        words = [text] if is_date(text) else _range_parts(text)
        parts = [read_time(network, word) for word in words]
        if len(parts) == 3 and parts[2] > 0 and parts[1] >= parts[0] and not is_date(words[2]):
            start, stop, step = parts
            limits.check((stop - start) / step, limits.TIMES, "times")
            parts = [float(f"{start + i * step:.15g}") for i in range(int((stop - start) / step + 1e-9) + 1)]
        elif len(parts) != 1:
            raise InputError(
                f"'{text}' is not a range of times", "Write START:STOP:STEP, with a step above 0."
            )
        found += parts
    return found


def _range_parts(text: str) -> list[str]:
    """A date's time of day has colons too."""
    span, _, step = text.rpartition(":")
    halves = ((span[:i], span[i + 1 :]) for i, sign in enumerate(span) if sign == ":")
    fitting = (pair for pair in halves if all(":" not in x or is_date(x) for x in pair))
    return next(([*pair, step] for pair in fitting), text.split(":"))


def read_evidence(network: Network, evidence: Evidence | None, times: Floats) -> list[Findings]:
    """One finding per entry. Without a time, an entry is for the one time asked."""
    if evidence and not isinstance(evidence, Mapping):
        raise InputError("the evidence is not a mapping", "Give {(node, time): state}.")
    findings = []
    for key, seen in (evidence or {}).items():
        name, time = key if isinstance(key, tuple) and len(key) == 2 else (key, None)
        node = network.node(name)
        if time is None and name in network.dynamic and len(times) != 1:
            raise InputError(
                f"the evidence on '{name}' needs a time", f"Give {name}@TIME, or ('{name}', TIME)."
            )
        when = read_time(network, time) if time is not None else times[0] if name in network.dynamic else 0.0
        with np.errstate(divide="ignore"):
            findings.append(Findings(name, np.array([when]), np.log(_likelihood(node, seen))[None]))
    return findings


def _likelihood(node: Node, seen: Any) -> Floats:
    if isinstance(seen, str | int | float | np.generic):
        return np.eye(
            1, len(node.states), node.index(seen.item() if isinstance(seen, np.generic) else seen)
        ).ravel()
    if isinstance(seen, Mapping):
        places = {node.index(state): value for state, value in seen.items()}
        seen = [places.get(index, math.nan) for index in range(len(node.states))]
    try:
        likelihood = np.array(seen, dtype=float)
    except (TypeError, ValueError):
        likelihood = np.array(math.nan)
    if likelihood.shape != (len(node.states),) or not ((likelihood >= 0) & (likelihood < math.inf)).all():
        raise InputError(
            f"the evidence on '{node.name}' is neither a state nor a likelihood of 0 or more for each state",
            f"Its states are {some(node.states, 12)}.",
        )
    return likelihood


def read_records(network: Network, as_of: float | None, times: Floats | None = None) -> list[Findings]:
    """The network's observations: each as known at the `times` asked, or all those up to `as_of`."""
    findings = []
    for records in network.as_known(as_of).observations:
        series = Findings(records.node, records.times, records.log_likelihood, as_of is not None)
        if as_of is not None:
            series = series.only(series.times <= max(as_of, FIRST_INSTANT) * (1 + SAME_TIME))
        elif records.since is not None and times is not None:
            series = _also_at(series, records.since, times)
        findings.append(series)
    return [series for series in findings if len(series.times)]


def _also_at(series: Findings, since: Floats, times: Floats) -> Findings:
    """What held throughout a spell was also known at each time within it."""
    ends, starts = series.times, np.minimum.accumulate(since[::-1])[::-1]
    rows = np.minimum(np.searchsorted(ends * (1 + SAME_TIME), times), len(ends) - 1)
    inside = (starts[rows] < times * (1 - 1.5 * SAME_TIME)) & (times < ends[rows] * (1 - SAME_TIME))
    stops, rows = np.append(ends, times[inside]), np.append(np.arange(len(ends)), rows[inside])
    order = np.argsort(stops)
    return replace(series.only(rows[order]), times=stops[order])


def idle_as_of(network: Network, as_of: Time | None) -> list[str]:
    """A warning where there are no records to cut off."""
    idle = as_of is not None and not (network.observations or network.hooks or network.log)
    return ["the as-of time has no effect: the model has no records, and evidence always counts"] * idle


def aligned(network: Network, asked: Floats, findings: Sequence[Findings]) -> tuple[Floats, list[Findings]]:
    """Times that differ only by rounding are made equal, or a table would be drawn anew between them."""
    if network.log and any(entry.time == 0 for entry in (*network.log.entries[:1], *network.log.supposed)):
        asked = np.maximum(asked, FIRST_INSTANT)
    nodes = map(network.nodes.__getitem__, network.dynamic)
    laws = (x.dynamics for x in nodes if isinstance(x, Process) and x.driven)
    steps = {law.step for law in laws if isinstance(law, Steps)}
    if not (steps or findings):
        return asked, []
    seen = np.unique(np.concatenate([[], *(series.times for series in findings)]))
    ticks = [time_of(x, step) for step in steps for x in np.round(np.append(asked, seen) / step)]
    moved = snap(asked, np.unique(ticks))
    asked = moved if np.diff(moved).all() else asked
    return asked, snapped(snapped(findings, seen), np.union1d(asked, ticks))


def snapped(findings: Iterable[Findings], times: Floats) -> list[Findings]:
    """With each finding that misses one of some rising times only by rounding moved onto it."""
    return [replace(series, times=snap(series.times, times)) for series in findings]


def describe(network: Network, findings: Findings) -> str:
    states, timed = network.nodes[findings.node].states, findings.node in network.dynamic
    if len(findings.times) > 1:
        return f"the records of {findings.node} from {findings.times.min():g} to {findings.times.max():g}"
    possible = [
        state for state, log in zip(states, findings.log_likelihood[0], strict=True) if log > -math.inf
    ]
    if len(possible) > 12:
        return f"the record of {findings.node} at {findings.times[0]:g}"
    return (
        f"{findings.node}{f'@{findings.times[0]:g}' if timed else ''}={' or '.join(possible) or 'no state'}"
    )
