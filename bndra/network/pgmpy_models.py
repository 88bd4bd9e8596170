"""A user's pgmpy model as a Network, and that model again with the Network's tables."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from bndra.errors import InputError
from bndra.network.network import Network
from bndra.network.nodes import Node, Process, Steps, Table
from bndra.network.unroll import at_means
from bndra.support import units
from bndra.support.arrays import Floats

Key = tuple[str, int]  # a node's name, and its slice


class Cpds:
    """The CPDs of a static or dynamic model, by name and slice. `states` are as pgmpy has them."""

    def __init__(self, model: Any) -> None:
        from pgmpy.factors.discrete import TabularCPD
        from pgmpy.models import DynamicBayesianNetwork

        if not all(isinstance(cpd, TabularCPD) for cpd in getattr(model, "cpds", [None])):
            raise InputError("only a pgmpy Bayesian network with tabular CPDs can be read")
        self.model, self.dynamic = model, isinstance(model, DynamicBayesianNetwork)
        self.notes: list[str] = []
        self.cpds = {self.key(cpd.variable): cpd for cpd in model.cpds}
        if len(self.cpds) < len(model.cpds):
            raise InputError("two nodes have the same name once it is made text")
        for name in sorted({self.key(x)[0] for x in model.nodes} - {x for x, time in self.cpds if not time}):
            raise InputError(f"'{name}' has no CPD", "Add one to the pgmpy network.")
        self.states = {x: cpd.state_names[cpd.variable] for (x, time), cpd in self.cpds.items() if not time}

    def key(self, variable: Any) -> Key:
        return (str(variable[0]), int(variable[1])) if self.dynamic else (str(variable), 0)

    def network(self, step: float | str, time_unit: str) -> Network:
        width = units.fixed(step, units.PERIOD, time_unit)
        nodes = [self._node(name, width) for name in self.states]
        network = Network(nodes, name=str(self.model.name or ""), time_unit=time_unit)
        return network.changed(warnings=tuple(dict.fromkeys(self.notes)))

    def _node(self, name: str, step: float) -> Node:
        first, later, states = self.cpds[name, 0], self.cpds.get((name, 1)), [*map(str, self.states[name])]
        parents = [self.key(x)[0] for x in first.variables[1:]]
        if later and (meant := self._original(name, first, later)):
            first, later = meant, None
        elif not later and any(self.key(x)[1] == 0 for x in self.model.pred.get((name, 1), ())):
            raise InputError(f"'{name}' has no CPD in slice 1", "Add one to the pgmpy network.")
        initial = self._table(first, [(x, self.key(first.variable)[1]) for x in (*parents, name)])
        if not self.dynamic:
            return Table(name, states, initial, parents)
        previous = [x for x, time in map(self.key, later.variables[1:]) if not time] if later else []
        table = self._table(later, _axes(name, parents, previous)) if later else initial
        return Process(name, states, Steps(table, step, parents, previous), initial)

    def _original(self, name: str, first: Any, later: Any) -> Any:
        """The CPD that `initialize_initial_state` has scrambled into the other slice, if it has.

        It copies the numbers as they lie, under the graph's order of parents instead of the CPD's.
        """
        orders = [[self.key(x)[0] for x in cpd.variables] for cpd in (first, later)]
        same_numbers = np.array_equal(np.ravel(first.values), np.ravel(later.values))
        within = all(self.key(x)[1] for x in later.variables) and sorted(orders[0]) == sorted(orders[1])
        if not (within and same_numbers) or np.array_equal(
            first.values, np.transpose(later.values, [orders[1].index(x) for x in orders[0]])
        ):
            return None
        text = (
            f"the two CPDs of '{name}' have the same numbers under different orders of parents, "
            "which is how pgmpy's initialize_initial_state scrambles a table"
        )
        written = [cpd for cpd in (first, later) if isinstance(cpd.variable, tuple)]  # a copy's is no tuple
        if len(written) != 1:
            self.notes.append(f"{text}; they are taken as they stand, so check them")
            return None
        self.notes.append(f"{text}; that of slice {written[0].variable[1]} is used for both")
        return written[0]

    def _table(self, cpd: Any, axes: list[Key]) -> Floats:
        """A CPD's values with its axes, and the states along each, in our order."""
        values, order = np.asarray(cpd.values, dtype=float), [self.key(x) for x in cpd.variables]
        owner = order[0][0]
        if sorted(order) != sorted(axes) or any(name not in self.states for name, _ in order):
            raise InputError(f"the CPDs of '{owner}' disagree on its parents within a slice")
        for axis, ((name, _), variable) in enumerate(zip(order, cpd.variables, strict=True)):
            listed, own = [*map(str, cpd.state_names[variable])], [*map(str, self.states[name])]
            if sorted(listed) == sorted(own):
                values = values.take([listed.index(state) for state in own], axis)
            elif listed != [*map(str, range(len(own)))]:
                raise InputError(f"the CPD of '{owner}' gives '{name}' other states than its own CPD does")
        values = values.transpose([order.index(axis) for axis in axes])
        sums = values.sum(axis=-1, keepdims=True)
        if 1e-9 < (miss := abs(sums - 1).max()) <= 0.0101:  # pgmpy's own tolerance
            self.notes.append(f"rows of '{owner}' miss 1 by up to {miss:.1g}, and are rescaled")
            values = values / sums
        return values

    def with_tables(self, network: Network) -> Any:
        """A copy of the model, with the posterior mean tables of a network that has its structure."""
        model, (batch, _) = copy.deepcopy(self.model), at_means(network, np.inf, (0.0, 0.0))
        for index, cpd in enumerate(model.cpds):
            name, time = self.key(cpd.variable)
            node, order = network.nodes[name], [self.key(x) for x in cpd.variables]
            axes = [(x, 0) for x in (*node.parents, name)]
            if not isinstance(node, Process):
                table = vars(node)["probabilities"]
            elif time and isinstance(node.dynamics, Steps):
                table, axes = node.dynamics.table, _axes(name, node.parents, node.previous)
            else:
                table = node.initial
            table = batch.probabilities(table, name)[0].transpose(
                [axes.index(key) for key in (*order[1:], order[0])]
            )
            states = {x: self.states[self.key(x)[0]] for x in cpd.variables}
            model.cpds[index] = tabular_cpd(cpd.variable, cpd.variables[1:], table, states)
        return model


def _axes(name: str, parents: Sequence[str], previous: Sequence[str]) -> list[Key]:
    return [*((x, 1) for x in parents), *((x, 0) for x in previous), (name, 1)]


def tabular_cpd(variable: Any, parents: Sequence[Any], table: Floats, states: dict[Any, Any]) -> Any:
    """pgmpy's CPD for a table whose last axis is the variable's own."""
    from pgmpy.factors.discrete import TabularCPD

    *sizes, size = table.shape
    listed = {key: list(names) for key, names in states.items()}
    return TabularCPD(variable, size, table.reshape(-1, size).T, list(parents) or None, sizes or None, listed)


def from_pgmpy(model: Any, *, step: float | str = 1.0, time_unit: str = "h") -> Network:
    """The network of a `DiscreteBayesianNetwork`, or of a `DynamicBayesianNetwork` with slices `step` apart.

    Names and states become text. A state that was a number may still be given as that number.

    >>> network = bndra.from_pgmpy(tank.to_pgmpy(step="1 month"), step="1 month")
    """
    return Cpds(model).network(step, time_unit)
