"""The joint states of a few nodes, as an array with an axis for each one that is left to chance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bndra.network.chain import afford
from bndra.network.logic import Is
from bndra.network.nodes import Gate, Table
from bndra.network.scope import Scope
from bndra.support.arrays import Bools, Floats, Ints


class Joint:
    """`names` is closed under parents, and `what` says in a message what the states are for.

    The `carried` nodes take the first axes, with `size` states in all. The `fresh` ones, tables that
    are drawn anew at each time, take the rest.
    """

    def __init__(self, scope: Scope, names: Sequence[str], what: str) -> None:
        self.scope = scope
        chance = [scope.nodes[name] for name in names if not isinstance(scope.nodes[name], Gate)]
        self.fresh = [x.name for x in chance if isinstance(x, Table) and x.name in scope.network.dynamic]
        self.carried = [node.name for node in chance if node.name not in self.fresh]
        self.shape = [scope.size(name) for name in self.carried + self.fresh]
        self.size = math.prod(self.shape[: len(self.carried)])
        afford(math.prod(self.shape) * scope.batch.draws, what)
        axes = np.indices(self.shape, sparse=True)
        self.states: dict[str, Any] = dict(zip(self.carried + self.fresh, axes, strict=True))
        for node in (scope.nodes[name] for name in names):
            if isinstance(node, Gate):
                self.states[node.name] = node.evaluate(self.truth)

    def truth(self, literal: Is) -> Bools:
        return np.asarray(self.scope.mask(literal)[self.states[literal.node]])

    def flat(self, values: Any) -> Ints:
        return np.broadcast_to(values, self.shape).ravel()

    def log_tables(self, names: Sequence[str]) -> Floats:
        """The product of some nodes' tables or starting probabilities: (draw, carried state, fresh state)."""
        total = np.zeros((1, *self.shape))
        for name in names:
            node = self.scope.nodes[name]
            if isinstance(node, Table):
                table = self.scope.batch.probabilities(node.probabilities, name)
            else:
                table = self.scope.chain(name).initial
            with np.errstate(divide="ignore"):
                total = total + np.log(table)[(slice(None), *(self.states[x] for x in (*node.parents, name)))]
        return total.reshape(len(total), self.size, -1)
