"""An ageing event on its own, exactly: its age is the time since one of a known set of renewals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bndra.converters.dft.lives import Law, Life, hazard_over, hazard_rate
from bndra.converters.dft.renewal import Marginal, Renewals
from bndra.converters.maintenance.actions import Task
from bndra.network.batch import Batch
from bndra.network.chain import Chain, Intensities, Motion, afford, occasions
from bndra.network.markov import SMALL, Edges, LinearMap, Operator
from bndra.network.nodes import Block, Dynamics, Node, Process
from bndra.network.schedule import SAME_TIME, Schedule
from bndra.support.arrays import Floats

_MANY_COHORTS = 32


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

    def _ages(self, times: Floats, cohorts_at: Floats) -> Floats:
        """In units of the scale, with the axes (time, draw, cohort); -inf for one that is not in use."""
        afford(len(times) * len(self.shape) * self.size, "an ageing event at so many times")
        latest = np.maximum(np.searchsorted(self.changes, cohorts_at, "right") - 1, 0)
        epochs, which = np.unique(latest, return_inverse=True)
        born = np.full((len(epochs), 1, self.size - 1), np.inf)
        for row, epoch in enumerate(epochs):
            born[row, 0, : len(self.births[epoch])] = self.births[epoch]
        return np.asarray((times[:, None, None] - born[which]) / self.scale[:, None])

    def _chances(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """Of staying and of failing, with the axes (interval, draw, cohort)."""
        ages = self._ages(starts, starts * (1 + SAME_TIME))
        widths = (ends - starts)[:, None, None] / self.scale[:, None] * np.isfinite(ages)
        hazard = hazard_over(self.law, self.shape[:, None], np.maximum(ages, 0), widths)
        return np.exp(-hazard), -np.expm1(-hazard)

    @property
    def carries(self) -> bool:
        return True

    def carry(self, vectors: Floats, starts: Floats, ends: Floats) -> Floats:
        return _Decay(*(x.swapaxes(0, 1) for x in self._chances(starts, ends))).apply(vectors, backward=False)

    def intensities(self, times: Floats) -> Intensities:
        ages, working = self._ages(times, times * (1 - SAME_TIME) - 1e-300), np.arange(self.size - 1)
        rates = hazard_rate(self.law, self.shape[:, None], np.maximum(ages, 0)) / self.scale[:, None]
        rates = np.where(np.isfinite(ages), np.minimum(rates, 1e100), 0.0)
        return Intensities(working, np.full_like(working, self.size - 1), rates.swapaxes(0, 1))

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
    age: float
    phased: Block

    def with_constant_rates(self) -> Block:
        return self.phased

    def until_failure(self) -> Node:
        """A test does nothing to an event that has not failed."""
        if any(x.ends or x.hold or not x.first_phase(self.life.event, 1) for x in self.tasks):
            return self
        states = (f"{self.life.event} works", self.life.event)
        return Process(self.name, states, Ageing(self.life, self.age), hidden=True)

    def schedules(self) -> Sequence[Schedule]:
        return [schedule for task in self.tasks for schedule in (task.schedule, task.ends) if schedule]

    def unobserved_chain(self, labels: Sequence[str], batch: Batch) -> Chain:
        """One frequent task, with any sure renewals, needs no state for each cohort."""
        horizon, (task, *others) = batch.span[1], [x for x in self.tasks if not x.perfect] or self.tasks
        restarts = np.unique(
            np.concatenate([[], *(x.schedule.before(horizon) for x in self.tasks if x.perfect)])
        )
        done, period = task.schedule.before(horizon), task.schedule.every
        if (
            others
            or any(x.ends for x in self.tasks)
            or not period
            or len(done) < _MANY_COHORTS * (len(restarts) + 1)
        ):
            return self.chain(labels, batch)
        shape, scale, success = np.broadcast_arrays(*self.life.numbers(batch), batch.value(task.success))
        kept = 1 - success * (task.first_phase(self.life.event, 1) == 0)
        motion = Renewals(self.life.law, shape, scale, success, kept, self.age, period, done, restarts)
        chances = [(x.schedule, batch.value(x.success)) for x in self.tasks]
        jumps = [(when, np.array([[1 + 0 * x, 0 * x], [x, 1 - x]]).transpose(2, 0, 1)) for when, x in chances]
        return Marginal(np.eye(1, 2), motion, {self.life.event: np.array([False, True])}, jumps)

    def chain(self, labels: Sequence[str], batch: Batch) -> Chain:
        """Out of service, each cohort moves to a second state in which it does not age."""
        stages = [(x, change) for x in self.tasks for change in ((1, -1) if x.ends else (0,))]
        done = occasions(self.schedules(), 0.0, np.array([batch.span[1]]))
        births, outages, last = [np.array([-self.age])], [0], 0.0
        for time, index in done:  # a sure renewal leaves one cohort, and any other action adds one
            task, change = stages[index]
            born = births[-1] + (time - last) * bool(outages[-1])
            if change < 1 and task.success != 0.0:
                born = np.append([] if task.action.kind == "renew" and task.success == 1.0 else born, time)
            births.append(born)
            outages.append(outages[-1] + change)
            last = time
            afford(len(births) * len(born) / 2, f"the age of '{self.life.event}' after so many actions")
        count = max(map(len, births))
        size = count * (1 + any(outages)) + 1
        states, jumps = np.arange(size), []
        for (time, index), born, out in zip(done, births[1:], outages[1:], strict=True):
            (task, change), first = stages[index], count * bool(out)
            due = (states >= (size - 1) * task.first_phase(self.life.event, 1)) & (change < 1)
            renewed = batch.value(task.success)[:, None] * due
            target = np.concatenate([first + states[:-1] % count, [size - 1], [first + len(born) - 1] * size])
            edges = Edges(size, np.tile(states, 2), target, np.hstack([1 - renewed, renewed]))
            jumps.append((Schedule(at=(time,)), edges.operator()))
        changes = np.array([0.0, *(time for time, _ in done)])
        ageing = [born[:0] if out else born for born, out in zip(births, outages, strict=True)]
        wear = Wear(self.life.law, *self.life.numbers(batch), changes, ageing, size)
        return Chain(np.eye(1, size), wear, {self.life.event: states >= count}, jumps)
