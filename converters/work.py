"""An action of a plan with its names and units resolved, and what it does to a plain process."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bndra.errors import InputError, KeyPath, unknown
from bndra.expressions import Value
from bndra.models.plans import Action
from bndra.network.nodes import Jump, Process
from bndra.network.schedule import Schedule


@dataclass(frozen=True)
class Work:
    """`schedule` gives the starts. A staggered action is several of these, which share its cost."""

    action: Action
    components: tuple[str, ...]
    schedule: Schedule
    duration: float
    cost: float
    detection: Value
    effectiveness: Value
    path: KeyPath
    shared: frozenset[str] = frozenset()  # common causes: renewed with a member, but not taken down with it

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


def jump(process: Process, work: Work) -> Jump:
    """A renewal leads to the first state."""
    count, action = len(process.states), work.action
    if work.duration or process.driven:
        why = (
            "has no state for downtime" if work.duration else "depends on other nodes, so it takes no actions"
        )
        raise InputError(f"'{process.name}' {why}", path=work.path)
    if action.renew_from is not None:
        if action.renew_from not in process.states:
            path = (*work.path, "renew_from")
            raise unknown(f"state of '{process.name}':", action.renew_from, process.states, path)
        findings = np.eye(count) if process.inspection is None else process.inspection
        due = findings[:, process.index(action.renew_from) :].sum(axis=1).tolist()
    elif action.kind == "test" and not process.failed:
        raise InputError(f"'{process.name}' has no failed state for a test to find", path=work.path)
    else:
        due = [float(action.kind == "renew" or state in process.failed) for state in process.states]
    matrix: list[list[Any]] = np.eye(count).tolist()
    for state, chance in enumerate(due):
        if state and chance:
            renewed = work.success * (min(chance, 1.0) if isinstance(chance, float) else chance)
            matrix[state][0], matrix[state][state] = renewed, 1.0 - renewed
    return Jump(work.schedule, matrix)
