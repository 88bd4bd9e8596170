"""What the sampler needs of a process: random histories, some of them forced towards a rare state."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bndra.network.logic import Formula
from bndra.support.arrays import Bools, Floats, Ints

Part: TypeAlias = Any
"""Something that can be forced to hold: a simulator's own label, or a tuple of states."""


@dataclass(frozen=True)
class Forcing:
    """The source of chance for one stretch of time.

    `deadlines` says by when each history is to have a part hold, and is infinite where it is left alone.
    `log_ratios` gathers log(true chance / forced chance) of each history, by the deadline that it served.
    """

    rng: np.random.Generator
    size: int
    deadlines: Mapping[Part, Floats]
    log_ratios: dict[float, Floats]

    def weigh(self, histories: Ints, deadlines: Floats, logs: Floats) -> None:
        for deadline in self.log_ratios if len(histories) else ():
            due = deadlines == deadline
            self.log_ratios[deadline] += np.bincount(histories[due], logs[due], self.size)


class Simulator(ABC):
    """Random histories of a process. A population is an array whose last axis is the history."""

    effort = 0  # numbers worked on so far, for the sampler's budget

    @abstractmethod
    def start(self, forcing: Forcing) -> Ints: ...

    @abstractmethod
    def advance(self, population: Ints, start: float, end: float, forcing: Forcing) -> Ints: ...

    @abstractmethod
    def holds(self, population: Ints, label: str) -> Bools: ...

    @abstractmethod
    def transition(
        self, population: Ints, histories: Ints, part: Part | None, time: float, forcing: Forcing
    ) -> Floats:
        """Move some histories, in place, by a transition into a part or by any. Gives their total rates."""

    @abstractmethod
    def before(self, part: Part) -> Part | None:
        """What is one transition short of a part; None if no transition leads into it."""

    @abstractmethod
    def chance(self, part: Part, times: Floats) -> Floats:
        """Roughly how likely a part is to hold."""

    def enough(self, label: str) -> Part | None:
        """A part that makes a label hold by itself, though its `causes` name what must come first."""
        return None

    def causes(self, label: str, node: str) -> Formula | None:
        """Roughly what makes a label hold, in labels of this `node`; None if it is a part."""
        return None
