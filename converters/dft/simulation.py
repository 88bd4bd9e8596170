"""Monte Carlo histories of a block whose states are too many to list (Gillespie 1977)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from bndra.converters.dft.rules import ZERO, Rules, States
from bndra.converters.dft.workshop import stepper_for
from bndra.network.chain import occasions
from bndra.network.nodes import Simulator
from bndra.network.schedule import Schedule
from bndra.support.arrays import Bools, Floats, Ints


class _Sampled(States):
    def __init__(self, state: Ints, numbers: Floats, rng: np.random.Generator) -> None:
        self.state, self.numbers, self.rng = state, numbers, rng

    def branch(self, where: Bools, row: int, chances: tuple[int, int], values: tuple[int, int]) -> None:
        self.state[row, where] = np.where(
            self.rng.random(int(where.sum())) < self.numbers[chances[0]], *values
        )


class Histories(Simulator):
    """Gillespie's method, on all histories at once. A forbidden move takes its time and does nothing."""

    def __init__(
        self, rules: Rules, numbers: Floats, schedules: Sequence[Schedule], rows: Mapping[str, int]
    ) -> None:
        self.stepper, self.numbers, self.schedules, self.rows = stepper_for(rules), numbers, schedules, rows

    def start(self, count: int, rng: np.random.Generator) -> Ints:
        states = _Sampled(self.stepper.rules.blank(count), self.numbers, rng)
        self.stepper.start(states)
        return states.state

    def holds(self, population: Ints, label: str) -> Bools:
        return np.asarray(population[self.rows[label]] == 1)

    def advance(self, population: Ints, start: float, end: float, rng: np.random.Generator) -> Ints:
        state = population.copy()
        for time, index in occasions(self.schedules, start, np.array([end])):
            self._run(state, time - start, rng)
            self.stepper.maintain(_Sampled(state, self.numbers, rng), self.stepper.rules.tasks[index])
            start = time
        self._run(state, end - start, rng)
        return state

    def _run(self, state: Ints, duration: float, rng: np.random.Generator) -> None:
        running = np.arange(state.shape[1] if duration > 0 else 0)
        left = np.full(len(running), duration)
        while len(running):
            rates, paces = self.stepper.clocks(state[:, running])
            kinds = np.flatnonzero((rates != ZERO).any(axis=1))
            if not len(kinds):
                return
            reached = np.cumsum(self.numbers[rates[kinds]] * self.numbers[paces[kinds]], axis=0)
            with np.errstate(divide="ignore"):
                left = left - rng.standard_exponential(len(running)) / reached[-1]
            running, reached, left = running[left > 0], reached[:, left > 0], left[left > 0]
            moves = kinds[(reached <= rng.random(len(running)) * reached[-1]).sum(axis=0)]
            moved = state[:, running]
            allowed = self.stepper.move(moved, moves)
            states = _Sampled(moved[:, allowed], self.numbers, rng)
            self.stepper.propagate(states)
            state[:, running[allowed]] = states.state
            self.effort += 8 * rates.size
