"""A dynamic network as a static one, with a copy `node@time` of each changing node in each slice."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from bndra.distributions import Distribution
from bndra.errors import InputError, TooLargeError, warn
from bndra.network.batch import Batch
from bndra.network.calendar import read_time
from bndra.network.chain import slice_of
from bndra.network.logic import FALSE, AtLeast, Formula, Is, Not, Xor
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate, Node, Process, Steps, Table, one_or_many
from bndra.network.scope import Scope
from bndra.network.tabulate import tabulate
from bndra.support import limits
from bndra.support.arrays import Floats

__all__ = ["Unrolling", "at_means", "listed_states", "renamed", "tabulate", "unroll"]

_STATES = 3000  # of a process whose transitions are written out in full


def unroll(
    network: Network,
    times: float | str | date | Iterable[float | str | date] | None = None,
    *,
    records: bool = False,
) -> Network:
    """A static network of plain tables with the same answers at some times.

    An uncertain parameter is taken at its mean, with a warning. With `records`, each observation
    up to the last time becomes a hidden node `... (record N)`, whose state was `seen`.
    """
    network, listed = network.as_known(None), one_or_many(network.times if times is None else times)
    asked = sorted({read_time(network, time) for time in listed})
    if network.dynamic and not asked:
        raise InputError("the network changes with time", "Give the times of the slices.")
    last = max(asked, default=np.inf)
    network = network.as_known(min(last, network.log.now)) if network.log else network
    first = min((time for time in asked if time > 0), default=0.0)
    batch, notes = at_means(network, last, (first, max(asked, default=0.0)))
    if network.observations and not records:
        notes.append("the records are left out of the unrolled network")
    seen = [
        (series.node, time, row)
        for series in (network.observations if records else ())
        for time, row in zip(series.times.tolist(), series.log_likelihood, strict=True)
        if time <= last
    ]
    unrolling = Unrolling(Scope(network, network.nodes, batch), [*asked, *(time for _, time, _ in seen)])
    nodes = [*unrolling.nodes(), *(unrolling.record(*row, number) for number, row in enumerate(seen, 1))]
    if batch.discretised:
        notes.append(f"the age of {', '.join(sorted(batch.discretised))} is discretised")
    warn(notes)
    tops = [unrolling.name(top, time) for top in network.tops for time in asked or [0.0]]
    static = Network(nodes, tops=list(dict.fromkeys(tops)), name=network.name, time_unit=network.time_unit)
    return tabulate(static).changed(warnings=(*network.warnings, *notes))


def at_means(network: Network, time: float, span: tuple[float, float]) -> tuple[Batch, list[str]]:
    """One value for each parameter, as known at a time, and warnings of what that loses."""
    known = network.parameters_at(time)
    notes = [f"the hooks' parameters are taken as known at {time:g}"] * bool(network.hooks and time < np.inf)
    if uncertain := [name for name, value in known.items() if isinstance(value, Distribution)]:
        notes.append(
            f"uncertain parameters are taken at their means, so answers differ: {', '.join(uncertain[:6])}"
        )
    values = {name: x.expectation() if isinstance(x, Distribution) else x for name, x in known.items()}
    return Batch(values, span=span, refinement=1), notes


def listed_states(scope: Scope, name: str) -> Sequence[str]:
    """The states of a process as a table has them: those of a block are numbered."""
    node, size = scope.nodes[name], scope.chain(name).size
    if size > _STATES:
        raise TooLargeError(f"the {name} has {size:,} states, too many for a table")
    return [f"s{i}" for i in range(size)] if isinstance(node, Block) else node.states


def renamed(scope: Scope, formula: Formula, name: Callable[[str], str]) -> Formula:
    """A formula over other names, and over the `listed_states` of blocks."""
    if isinstance(formula, AtLeast | Xor | Not):
        return replace(formula, inputs=tuple(renamed(scope, part, name) for part in formula.inputs))  # type: ignore[arg-type]
    assert isinstance(formula, Is)
    states = formula.states
    if isinstance(scope.nodes[formula.node], Block):
        states = tuple(f"s{i}" for i in np.flatnonzero(scope.mask(formula)))
        if not states:
            return FALSE
    return Is(name(formula.node), *states)


def _label(time: float) -> str:
    return f"{time:.13g}"


class Unrolling:
    """The slices of some times, and of every step of a process that depends on other nodes. One draw only."""

    def __init__(self, scope: Scope, times: Sequence[float]) -> None:
        self.scope, self.dynamic = scope, scope.network.dynamic
        steps = {
            x.dynamics.step
            for x in scope.nodes.values()
            if isinstance(x, Process) and x.driven and isinstance(x.dynamics, Steps)
        }
        counts = {step: int(slice_of(max(times, default=0), step)) + 1 for step in steps}
        if (len(set(times)) + sum(counts.values())) * len(
            self.dynamic.intersection(scope.nodes)
        ) > limits.SLICE_NODES:
            raise TooLargeError(f"the unrolled network would have over {limits.SLICE_NODES:,} nodes")
        grid = [step * index for step, count in counts.items() for index in range(count)]
        self.times = sorted({_label(time): time for time in (*grid, *times)}.values())

    def name(self, node: str, time: float) -> str:
        return f"{node}@{_label(time)}" if node in self.dynamic else node

    def record(self, node: str, time: float, log_likelihood: Floats, number: int) -> Table:
        """A child whose state `seen` has a given likelihood, up to its largest value."""
        seen, parent = np.exp(log_likelihood - max(log_likelihood.max(), -1e300)), self.name(node, time)
        return Table(
            f"{parent} (record {number})", ("unseen", "seen"), np.c_[1 - seen, seen], [parent], hidden=True
        )

    def nodes(self) -> Iterator[Node]:
        for node in self.scope.nodes.values():
            if node.name not in self.dynamic:
                yield self._copy(node, 0.0, None)
                continue
            for before, time in zip([None, *self.times], self.times, strict=False):
                yield self._copy(node, time, before)

    def _copy(self, node: Node, time: float, before: float | None) -> Node:
        name, batch, states = self.name(node.name, time), self.scope.batch, node.states
        if isinstance(node, Gate):
            cases = {
                state: renamed(self.scope, formula, partial(self.name, time=time))
                for state, formula in node.cases.items()
            }
            return Gate(name, cases, states, failed=node.failed, hidden=node.hidden)
        parents = [self.name(parent, time) for parent in node.parents]
        if isinstance(node, Table):
            table = batch.probabilities(node.probabilities, node.name)[0]
        elif self.scope.has_chain(node.name):
            chain, states = self.scope.chain(node.name), listed_states(self.scope, node.name)
            if before is None:
                table = chain.walk(chain.initial[:, None], np.array([time]))[0][0, 0]
            else:
                table, parents = chain.matrix(before, time)[0], [self.name(node.name, before)]
        else:
            assert isinstance(node, Process) and isinstance(node.dynamics, Steps)
            step = node.dynamics.step
            count = int(slice_of(time, step))
            if before is None:
                table = batch.probabilities(node.initial, node.name)[0]
            elif count == slice_of(before, step):
                table, parents = np.eye(len(states)), [self.name(node.name, before)]
            else:
                table = batch.probabilities(node.dynamics.table, node.name)[0]
                parents += [self.name(x, (count - 1) * step) for x in node.previous]
        for axis in reversed(range(len(parents))):  # a node that does not change may stand in both slices
            if (first := parents.index(parents[axis])) < axis:
                table = np.moveaxis(np.diagonal(table, axis1=first, axis2=axis), -1, first)
                del parents[axis]
        return Table(
            name,
            states,
            table,
            parents,
            failed=() if isinstance(node, Block) else node.failed,
            hidden=node.hidden,
        )
