"""First passage: a node that may be repaired, made into one that says whether it has ever failed.

The states in which it is failed become one absorbing state of the joint Markov chain below it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bndra.errors import InputError, TooLargeError
from bndra.inference.temporal.joint_states import Joint
from bndra.network import logic
from bndra.network.batch import Batch
from bndra.network.chain import Chain, Flow
from bndra.network.logic import AtLeast, Formula, Is, any_of
from bndra.network.markov import Edges, totals
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate
from bndra.network.scope import Scope
from bndra.support import graphs

_STATES = 2048  # repair makes a chain stiff, and then its matrices are dense


@dataclass(frozen=True, eq=False)
class Passage(Block):
    """The joint chain below a node. One last state, never left, stands for all in which it is failed."""

    network: Network
    node: str
    subject: str  # for messages
    most: int = _STATES

    def chain(self, labels: Sequence[str], batch: Batch) -> Chain:
        # A mean needs no detail of the youngest ages. So one chain, and its matrices, serve every question.
        batch = replace(batch, span=(1e300, 1e300))
        if any(isinstance(value, np.ndarray) for value in batch.values.values()):
            return self._chain(batch)
        if batch.refinement not in self._made:
            own = replace(batch, discretised=set())
            self._made[batch.refinement] = self._chain(own), own.discretised
        chain, ageing = self._made[batch.refinement]
        batch.discretised.update(ageing)
        return chain

    @cached_property
    def _made(self) -> dict[int, tuple[Chain, set[str]]]:
        return {}

    def _chain(self, batch: Batch) -> Chain:
        scope = Scope(self.network, [self.node], batch)
        flows, what = self._flows(scope), f"the MTTF of '{self.subject}' under repair"
        joint = Joint(scope, list(scope.nodes), what)
        up = np.flatnonzero(joint.flat(joint.truth(Is(self.node))) == 0)
        if len(up) > self.most:
            raise TooLargeError(f"{what} would take over {self.most:,} working states")
        size, number = len(up) + 1, np.full(joint.size, len(up))
        number[up] = np.arange(len(up))
        draws = max((len(rates.weight) for rates in flows.values()), default=1)
        sources, targets, weights = [up[:0]], [up[:0]], [np.zeros((draws, 0))]
        for name, rates in flows.items():
            stride = math.prod(joint.shape[joint.carried.index(name) + 1 :])
            source, edge = np.nonzero((up // stride % rates.size)[:, None] == rates.source)
            sources.append(source)
            targets.append(
                number[up[source] + (rates.target[edge].astype(int) - rates.source[edge]) * stride]
            )
            weights.append(np.broadcast_to(rates.weight[:, edge], (draws, len(edge))))
        moves = Edges(size, np.concatenate(sources), np.concatenate(targets), np.hstack(weights))
        initial = totals(np.exp(joint.log_tables(joint.carried)[:, :, 0]), number, size)
        return Chain(initial, Flow(moves, what), {"failed": np.arange(size) == len(up)})

    def _flows(self, scope: Scope) -> dict[str, Edges]:
        flows = {}
        for name, node in scope.nodes.items():
            if name in self.network.dynamic and not isinstance(node, Gate):
                if not (scope.has_chain(name) and isinstance(motion := scope.chain(name).motion, Flow)):
                    raise InputError(
                        f"'{self.subject}' is not sure to stay failed, so its MTTF needs constant rates "
                        f"in continuous time, which '{name}' does not have",
                        "A what-if study counts the failures.",
                    )
                flows[name] = motion.rates
        return flows


def ever_failed(scope: Scope, node: str) -> tuple[Scope, str]:
    """A node that fails when this one first does, for good. Causes that share nothing are kept apart."""
    if scope.irreversible(Is(node)):
        return scope, node
    network, causes = scope.network, _causes(scope, Is(node))
    reads = [[f"(cause {i})", *(x.node for x in logic.literals(cause))] for i, cause in enumerate(causes)]
    below = network.ancestors(name for names in reads for name in names[1:])
    leader = graphs.components([*reads, *((x.name, *x.parents, *getattr(x, "previous", ())) for x in below)])
    groups: dict[str, list[Formula]] = {}
    for names, cause in zip(reads, causes, strict=True):
        groups.setdefault(leader[names[0]], []).append(cause)
    gates = [Gate(f"(causes {i})", any_of(group)) for i, group in enumerate(groups.values())]
    network = network.extended(gates)
    split = Scope(network, [gate.name for gate in gates], scope.batch)
    passages = [
        Passage(f"(first of {gate.name})", ("failed",), network, gate.name, node)
        for gate in gates
        if not split.irreversible(Is(gate.name))
    ]
    lasting = {x.name: x.name for x in gates} | {x.node: x.name for x in passages}
    top = Gate(f"{node} (ever)", any_of(lasting.values()))
    return Scope(network.extended([*passages, top]), [top.name], scope.batch), top.name


def _causes(scope: Scope, failure: Is) -> list[Formula]:
    """The inputs of an OR, and of the ORs among them."""
    found: list[Formula] = []
    pending: list[Formula] = [failure]
    seen: set[Formula] = set()
    while pending:
        if (formula := pending.pop()) in seen:
            continue
        seen.add(formula)
        node = scope.nodes[formula.node] if isinstance(formula, Is) else None
        if isinstance(formula, AtLeast) and formula.k == 1:
            pending += formula.inputs
        elif (
            isinstance(formula, Is) and isinstance(node, Gate) and {*node.selected(formula)} == {*node.cases}
        ):
            pending += node.cases.values()
        else:
            found.append(formula)
    return found
