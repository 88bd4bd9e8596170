"""Tasks: the actions of a plan and the rows of a log, resolved; and what they do to a plain process."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from bndra.errors import InputError, KeyPath, unknown
from bndra.models.plans import Action
from bndra.network.logic import Is, any_of
from bndra.network.nodes import BINARY, Gate, Jump, Node, Process, Rates, Steps
from bndra.network.schedule import Schedule
from bndra.support.expressions import Value


@dataclass(frozen=True)
class Task:
    """`schedule` gives the starts. A staggered action is several of these, which share its cost.

    A log also gives tasks that renew nothing, and last from each start `until` the next of those times:
    an outage, whose duration is infinite; a `failure`, which keeps its components failed unless they
    are renewed; and `no repair`. The component of a task that `hands_over` is a switch of its own: while
    that and a common cause, the first name, are failed, they fail the other names.
    """

    action: Action
    components: tuple[str, ...]
    schedule: Schedule
    duration: float
    cost: float
    detection: Value
    effectiveness: Value
    path: KeyPath
    shared: frozenset[str] = frozenset()  # common causes and house events: worked on, but not taken down
    until: Schedule | None = None
    hold: Literal["failure", "no repair"] | None = None
    hands_over: tuple[str, ...] = ()

    @property
    def ends(self) -> Schedule | None:
        """None for a task that takes no time."""
        return self.until or (self.schedule.delayed(self.duration) if self.duration else None)

    def overlaps(self, other: Task) -> bool:
        """Whether the two may be under way at once."""
        if self.until is None or other.until is None:
            return True
        return self._covers(other.schedule.at) or other._covers(self.schedule.at)

    def _covers(self, times: Sequence[float]) -> bool:
        """Whether it is under way, or just begins or ends, at any of some times."""
        begun = np.searchsorted(self.schedule.at, times, "right")
        return bool((begun > np.searchsorted(self.until.at if self.until else (), times)).any())

    @property
    def perfect(self) -> bool:
        """Whether it is sure to make each of its components as good as new, at once."""
        return self.action.kind == "renew" and self.effectiveness == 1.0 and not self.duration

    @property
    def success(self) -> Value:
        """The chance that a component in need of it is renewed."""
        return self.detection * self.effectiveness

    def first_phase(self, event: str, phases: int) -> int:
        """The phase from which an event is renewed; its last phase, numbered `phases`, is failure."""
        worst = self.action.renew_from
        if worst is None or worst == "failed":
            return 0 if self.action.kind == "renew" else phases
        choices = [*map(str, range(1, phases)), "failed"]
        if worst not in choices:
            raise unknown(f"state of '{event}':", worst, choices, (*self.path, "renew_from"))
        return int(worst)


def maintained(process: Process, tasks: Sequence[Task]) -> list[Node]:
    """The nodes of a process under some tasks. During downtime it shows its first failed state."""
    own = process.with_jumps([jump(process, x) for x in tasks if x.success != 0.0 or x.until is None])
    stops, holds = [x for x in tasks if x.duration], [x for x in tasks if x.hold]
    if not (stops or holds):
        return [own]
    if not process.failed:
        raise InputError(f"'{process.name}' has no failed state to show during downtime", path=stops[0].path)
    own = _holding(own, holds) if holds else own
    switches = outages(process.name, stops)
    name, down = own_state(process.name), process.failed[0]
    dynamics = replace(own.dynamics, previous=None) if isinstance(own.dynamics, Steps) else own.dynamics
    running = ~any_of(x.name for x in switches)
    cases = {state: running & Is(name, state) for state in process.states if state != down}
    return [
        *switches,
        Process(name, own.states, dynamics, own.initial, own.jumps, failed=process.failed, hidden=True),
        Gate(process.name, cases, process.states, failed=process.failed, hidden=process.hidden),
    ]


def own_state(name: str) -> str:
    """The process behind a node that also shows outages."""
    return f"{name} (own state)"


def outages(name: str, tasks: Sequence[Task]) -> list[Process]:
    """For each task, a process that is failed while it is under way."""
    return [
        Process(
            f"{name} (outage {number})",
            BINARY,
            Rates({}),
            jumps=[Jump(x.schedule, [[0, 1]] * 2), Jump(x.ends or x.schedule, [[1, 0]] * 2)],
            hidden=True,
        )
        for number, x in enumerate(tasks, 1)
    ]


def _holding(process: Process, holds: Sequence[Task]) -> Process:
    """With one more state: a logged failure. It is the first failed state, but waits for its repair."""
    count, known = len(process.states), process.index(process.failed[0])
    jumps = []
    for old in process.jumps:
        matrix = np.pad(old.matrix, (0, 1))
        matrix[count] = matrix[known]
        matrix[count, [known, count]] = 0.0, matrix[known, known]
        jumps.append(Jump(old.schedule, matrix))
    for task in holds:
        jumps.append(Jump(task.schedule, np.eye(count + 1)[[count] * (count + 1)]))
        jumps.append(Jump(task.ends or Schedule(), np.eye(count + 1)[[*range(count), known]]))
    states = (*process.states, "(logged failure)")
    return Process(process.name, states, process.dynamics, np.append(process.initial, 0.0), jumps)


def jump(process: Process, task: Task) -> Jump:
    """A renewal leads to the first state."""
    count, action = len(process.states), task.action
    if process.driven:
        raise InputError(f"'{process.name}' depends on other nodes, so it takes no actions", path=task.path)
    if process.dynamics._ages:
        cause = f"'{process.name}' follows a curve of the mission time, which no action can restart"
        raise InputError(cause, "Give it a rate or a life in a YAML model.", path=task.path)
    if action.renew_from is not None:
        if action.renew_from not in process.states:
            path = (*task.path, "renew_from")
            raise unknown(f"state of '{process.name}':", action.renew_from, process.states, path)
        findings = np.eye(count) if process.inspection is None else process.inspection
        due = findings[:, process.index(action.renew_from) :].sum(axis=1).tolist()
    elif action.kind == "test" and not process.failed:
        raise InputError(f"'{process.name}' has no failed state for a test to find", path=task.path)
    else:
        due = [float(action.kind == "renew" or state in process.failed) for state in process.states]
    matrix: list[list[Any]] = np.eye(count).tolist()
    for state, chance in enumerate(due):
        if state and chance:
            renewed = task.success * (min(chance, 1.0) if isinstance(chance, float) else chance)
            matrix[state][0], matrix[state][state] = renewed, 1.0 - renewed
    return Jump(task.ends or task.schedule, matrix)
