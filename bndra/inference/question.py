"""What an engine is asked, and what it answers."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bndra.network.chain import INSTANT, Through
from bndra.network.logic import Is
from bndra.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Findings:
    """Log-likelihoods, with the axes (time, state), on one node.

    With `hindsight` they count for every time asked; without, only for the times at or after them.
    """

    node: str
    times: Floats
    log_likelihood: Floats
    hindsight: bool = True

    @property
    def key(self) -> Hashable:
        """Equal for equal findings."""
        return self.node, self.hindsight, self.times.tobytes(), self.log_likelihood.tobytes()

    def only(self, rows: Any) -> Findings:
        return replace(self, times=self.times[rows], log_likelihood=self.log_likelihood[rows])

    def known_at(self, time: float) -> Findings:
        return self if self.hindsight else self.only(self.times <= time)


@dataclass(frozen=True, init=False)
class Arrival(Is):
    """As a target: how often `cause` comes true with this literal holding just after.

    So an outcome occurs with its initiator, and not when a barrier fails later.
    """

    cause: Is

    def __init__(self, effect: Is, cause: Is) -> None:
        super().__init__(effect.node, *effect.states)
        object.__setattr__(self, "cause", cause)


def cause_of(target: Is) -> Is:
    return target.cause if isinstance(target, Arrival) else target


@dataclass(frozen=True, eq=False)
class Question:
    """Targets at some strictly rising times.

    A name asks for that node's states. A literal asks how often it comes true: through the rates, its
    failure frequency; through the actions or the steps that come next, the chance that they make it true.
    """

    targets: Sequence[str | Is]
    times: Floats
    findings: Sequence[Findings] = ()
    through: Through = "rates"

    @property
    def causes(self) -> list[Is]:
        """The literals whose coming true is counted."""
        return [cause_of(target) for target in self.targets if isinstance(target, Is)]

    @property
    def foresees(self) -> bool:
        """Whether a frequency is asked before some of the evidence that counts for it."""
        later = (x.hindsight and (x.times > self.times[0]).any() for x in self.findings)
        return bool(self.causes) and any(later)

    @property
    def nodes(self) -> list[str]:
        return [x if isinstance(x, str) else x.node for x in (*self.targets, *self.causes)]

    def frequency(self, chance: Floats) -> Floats:
        """The answer for a literal, from the chance that it comes true in the next instant."""
        if self.through != "rates":
            return chance
        return np.where(chance > 1e-100 * INSTANT, chance / INSTANT, 0.0)  # less is two transitions at once

    @property
    def observed(self) -> list[str]:
        return [findings.node for findings in self.findings]


@dataclass(frozen=True, eq=False)
class Answer:
    """An array (draw, time, state) per target, and the log-probability (draw, time) of the findings.

    A frequency has one state. Where the findings are impossible, the posteriors are 0.
    """

    posteriors: list[Floats]
    log_evidence: Floats
    std_errors: list[Floats] | None = None

    @staticmethod
    def join(parts: Sequence[Answer], axis: int) -> Answer:
        """Answers for further draws (axis 0) or further times (axis 1), as one."""
        if len(parts) == 1:
            return parts[0]
        sampled = parts if any(part.std_errors for part in parts) else ()
        errors = [part.std_errors or [np.zeros_like(x) for x in part.posteriors] for part in sampled]
        return Answer(
            [np.concatenate(same, axis) for same in zip(*(part.posteriors for part in parts), strict=True)],
            np.concatenate([part.log_evidence for part in parts], axis),
            [np.concatenate(same, axis) for same in zip(*errors, strict=True)] or None,
        )
