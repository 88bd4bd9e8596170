"""Many random histories of a network, moved through time together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np

from bndra.errors import TooLargeError
from bndra.network.chain import Chain, slice_of, time_of
from bndra.network.logic import Is
from bndra.network.nodes import Block, Gate, Process, Simulator, Steps, Table
from bndra.network.scope import Scope
from bndra.support import limits
from bndra.support.arrays import Bools, Floats, Ints


def _draw(table: Floats, rows: tuple[Ints, ...], count: int, rng: np.random.Generator) -> Ints:
    """A state for each history, from its row of a table."""
    reached, points = np.cumsum(table, axis=-1), rng.random(count)
    states = np.zeros(count, dtype=np.min_scalar_type(table.shape[-1]))
    for state in range(table.shape[-1] - 1):
        states += points >= reached[(*rows, state)]
    return states


class ChainSimulator(Simulator):
    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._matrices: dict[tuple[float, float], Floats] = {}

    def start(self, count: int, rng: np.random.Generator) -> Ints:
        return _draw(self.chain.initial[0], (), count, rng)

    def advance(self, population: Ints, start: float, end: float, rng: np.random.Generator) -> Ints:
        if (start, end) not in self._matrices:
            if len(self._matrices) * self.chain.size**2 > limits.CELLS // 8:
                self._matrices.clear()
            self._matrices[start, end] = self.chain.matrix(start, end)[0]
        self.effort += len(population) * self.chain.size
        return _draw(self._matrices[start, end], (population,), len(population), rng)

    def holds(self, population: Ints, label: str) -> Bools:
        return self.chain.masks[label][population]


def simulators(scope: Scope) -> dict[str, Simulator]:
    found: dict[str, Simulator] = {}
    for name, node in scope.nodes.items():
        if scope.has_chain(name):
            own = node.simulator(scope.batch) if isinstance(node, Block) and len(node.states) > 1 else None
            found[name] = own or ChainSimulator(scope.chain(name))
    return found


class Population:
    """`states` holds each node's state in each history, at the latest time."""

    def __init__(
        self, scope: Scope, movers: Mapping[str, Simulator], size: int, rng: np.random.Generator
    ) -> None:
        self.scope, self.movers, self.size, self.rng = scope, movers, size, rng
        self.time: float | None = None
        self.effort = 0
        self.states: dict[str, Ints] = {name: mover.start(size, rng) for name, mover in movers.items()}
        self._steps = {
            name: node.dynamics
            for name, node in scope.nodes.items()
            if isinstance(node, Process) and node.driven and isinstance(node.dynamics, Steps)
        }
        self._before: dict[str, list[Ints]] = {}  # what each stepwise process saw at its last step

    def stops(self, times: Iterable[float]) -> list[float]:
        """Some times, and the steps on the way to them."""
        stops = set(times)
        for step in {steps.step for steps in self._steps.values()}:
            count = int(slice_of(max(stops), step))
            if count > limits.SLICE_NODES:
                raise TooLargeError(f"{count:,} steps are past the limit of {limits.SLICE_NODES:,}")
            stops.update(time_of(index, step) for index in range(count + 1))
        return sorted(stops)

    def truth(self, literal: Is) -> Bools:
        node, states = self.scope.nodes[literal.node], self.states[literal.node]
        if isinstance(node, Block):
            return reduce(
                np.logical_or, (self.movers[node.name].holds(states, x) for x in node.selected(literal))
            )
        chosen = node.selected(literal)
        return states == node.index(chosen[0]) if len(chosen) == 1 else node.mask(literal)[states]

    def advance(self, time: float) -> None:
        batch, stepped = self.scope.batch, []
        for name, node in self.scope.nodes.items():
            if self.time is not None and name not in self.scope.network.dynamic:
                continue
            self.effort += self.size * (2 + len(node.parents) // 8)
            if name in self.movers:
                if time > (self.time or 0.0):
                    self.states[name] = self.movers[name].advance(
                        self.states[name], self.time or 0.0, time, self.rng
                    )
                continue
            if isinstance(node, Gate):
                self.states[name] = np.broadcast_to(node.evaluate(self.truth), (self.size,))
                continue
            rows = tuple(self.states[parent] for parent in node.parents)
            if isinstance(node, Table):
                table = node.probabilities
            elif self.time is None and isinstance(node, Process):
                table = node.initial
            elif slice_of(time, self._steps[name].step) > slice_of(self.time or 0.0, self._steps[name].step):
                table, rows = self._steps[name].table, (*rows, *self._before[name])
            else:
                continue
            stepped += [name] if name in self._steps else []
            self.states[name] = _draw(batch.probabilities(table, name)[0], rows, self.size, self.rng)
        for name in stepped:
            self._before[name] = [self.states[x] for x in self._steps[name].previous or ()]
        self.time = time

    def select(self, chosen: Ints) -> None:
        self.states = {name: states[..., chosen] for name, states in self.states.items()}
        self._before = {name: [states[chosen] for states in seen] for name, seen in self._before.items()}
