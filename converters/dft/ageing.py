"""An ageing event on its own, exactly: its age is the time since one of a known set of renewals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bndra.converters.dft.lives import Law, Life, cumulative_hazard
from bndra.converters.maintenance.actions import Task
from bndra.network.batch import Batch
from bndra.network.chain import Chain, Motion, afford, occasions
from bndra.network.markov import SMALL, Edges, LinearMap, Operator
from bndra.network.nodes import Block, Dynamics, Process
from bndra.network.schedule import SAME_TIME, Schedule
from bndra.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class _Decay(LinearMap):
    """Each cohort's chances (draw, any, cohort) over an interval."""

    staying: Floats
    failing: Floats

    def apply(self, vectors: Floats, backward: bool) -> Floats:
        working, failed = vectors[..., :-1], vectors[..., -1:]
        if backward:
            working = working * self.staying + failed * self.failing
            failed = np.broadcast_to(failed, (*working.shape[:2], 1))
        else:
            working, failed = working * self.staying, failed + (working * self.failing).sum(2, keepdims=True)
        return np.concatenate([working, failed], axis=2)


@dataclass(frozen=True, eq=False)
class Wear(Motion):
    """Each working state is a cohort with one time of birth; the last state is failure.

    From `changes[i]` on, the cohorts in use were born at `births[i]`.
    """

    law: Law
    shape: Floats
    scale: Floats
    changes: Floats
    births: Sequence[Floats]
    size: int = 2

    def _chances(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """Of staying and of failing, with the axes (interval, draw, cohort)."""
        afford(len(starts) * len(self.shape) * self.size, "an ageing event at so many times")
        epochs, which = np.unique(
            np.searchsorted(self.changes, starts * (1 + SAME_TIME), "right") - 1, return_inverse=True
        )
        born = np.zeros((len(epochs), 1, self.size - 1))
        for row, epoch in enumerate(epochs):
            born[row, 0, : len(self.births[epoch])] = self.births[epoch]
        ages = (np.maximum(x[:, None, None] - born[which], 0) / self.scale[:, None] for x in (starts, ends))
        before, after = (cumulative_hazard(self.law, self.shape[:, None], age) for age in ages)
        hazard = np.where(after < 1e300, np.maximum(after - before, 0), np.inf)
        return np.exp(-hazard), -np.expm1(-hazard)

    @property
    def carries(self) -> bool:
        return True

    def carry(self, vectors: Floats, starts: Floats, ends: Floats) -> Floats:
        return _Decay(*(x.swapaxes(0, 1) for x in self._chances(starts, ends))).apply(vectors, backward=False)

    def arrivals(self, starts: Floats, ends: Floats, classes: Floats) -> Floats:
        decay = _Decay(*(x.swapaxes(0, 1) for x in self._chances(starts, ends)))
        return np.stack([decay.apply(x[None, None], backward=True) for x in classes[0]], axis=2)

    def between(self, starts: Floats, ends: Floats) -> Sequence[Operator]:
        staying, failing = self._chances(starts, ends)
        if self.size > SMALL:
            return list(map(_Decay, staying[:, :, None], failing[:, :, None]))
        weights = np.concatenate([staying, np.ones((*staying.shape[:2], 1)), failing], axis=2)
        links = self.links()
        return [Edges(self.size, links.source, links.target, weight).dense() for weight in weights]

    def links(self) -> Edges:
        states = np.arange(self.size)
        source, target = np.append(states, states[:-1]), np.append(states, [states[-1]] * (self.size - 1))
        return Edges(self.size, source, target, np.ones((1, len(source))))


@dataclass(frozen=True)
class Ageing(Dynamics):
    """A life that nothing renews."""

    life: Life
    age: float = 0.0
    _ages = True

    def motion(self, process: Process, batch: Batch) -> Motion:
        return Wear(self.life.law, *self.life.numbers(batch), np.zeros(1), [np.array([-self.age])])


@dataclass(frozen=True, eq=False)
class Cohorts(Block):
    """A life under a plan. Its one label is the event's name."""

    life: Life
    tasks: tuple[Task, ...]
    age: float = 0.0

    def schedules(self) -> Sequence[Schedule]:
        return [task.schedule for task in self.tasks]

    def chain(self, labels: Sequence[str], batch: Batch) -> Chain:
        done = occasions(self.schedules(), 0.0, np.array([batch.span[1]]))
        births = [np.array([-self.age])]
        for time, index in done:  # a sure renewal leaves one cohort, and any other action adds one
            births.append(np.append([] if self.tasks[index].perfect else births[-1], time))
            afford(len(births) * len(births[-1]) / 2, f"the age of '{self.life.event}' after so many actions")
        size = max(map(len, births)) + 1
        states, jumps = np.arange(size), []
        for (time, index), born in zip(done, births[1:], strict=True):
            task = self.tasks[index]
            due = states >= (size - 1) * task.first_phase(self.life.event, 1)
            renewed = batch.value(task.success)[:, None] * due
            target = np.append(states, [len(born) - 1] * size)
            edges = Edges(size, np.tile(states, 2), target, np.hstack([1 - renewed, renewed]))
            jumps.append((Schedule(at=(time,)), edges.operator()))
        changes = np.array([0.0, *(time for time, _ in done)])
        wear = Wear(self.life.law, *self.life.numbers(batch), changes, births, size)
        return Chain(np.eye(1, size), wear, {self.life.event: states == size - 1}, jumps)
