"""First passage: a node that may be repaired, made into one that says whether it has ever failed.

The states in which it is failed become one absorbing state of the joint Markov chain below it.
As in a failure frequency, what an action does at an instant, such as a planned stop, is no failure.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bndra.errors import InputError, TooLargeError
from bndra.inference.evidence import Evidence
from bndra.inference.question import Findings
from bndra.inference.temporal.evidence_rewriting import simplify
from bndra.inference.temporal.forward_backward import Sweep
from bndra.inference.temporal.joint_states import Joint
from bndra.network import logic
from bndra.network.batch import Batch
from bndra.network.chain import Chain, Flow, Motion, afford
from bndra.network.logic import AtLeast, Formula, Is, any_of
from bndra.network.markov import Edges, Operator, apply, totals
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate
from bndra.network.schedule import Schedule
from bndra.network.scope import Scope
from bndra.support import graphs, limits
from bndra.support.arrays import Floats, Ints

_DENSE = 3000  # states for which an action may be written out as a matrix


@dataclass(frozen=True, eq=False)
class Today:
    """The time from which failures count, and what is known by then: as findings, and as a user gives it."""

    time: float = 0.0
    findings: Sequence[Findings] = ()
    evidence: Evidence | None = None
    as_of: float | None = None


@dataclass(frozen=True, eq=False)
class _Waiting(Motion):
    """A motion that begins at a time."""

    motion: Motion
    start: float

    def between(self, starts: Floats, ends: Floats) -> Sequence[Operator]:
        return self.motion.between(np.maximum(starts, self.start), np.maximum(ends, self.start))

    def links(self) -> Edges | None:
        return self.motion.links()


@dataclass(frozen=True, eq=False)
class Passage(Block):
    """The joint chain below a node. One last state, never left, is entered when the node first fails.

    Until today it stands still, in the states that the findings make likely then.
    """

    network: Network
    node: str
    subject: str  # for messages
    span: tuple[float, float]  # fixed, so that one chain and its matrices serve every question
    today: Today
    most: int = limits.BLOCK_STATES

    def schedules(self) -> Sequence[Schedule]:
        return self.network.schedules([self.node])

    def chain(self, labels: Sequence[str], batch: Batch) -> Chain:
        chain, start = self.from_today(batch), self.today.time
        jumps = [(schedule.delayed(start), jump) for schedule, jump in chain.jumps]
        return replace(chain, motion=_Waiting(chain.motion, start), jumps=jumps) if start else chain

    def from_today(self, batch: Batch) -> Chain:
        """The chain with today as its time 0."""
        batch = replace(batch, span=self.span)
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
        scope = Scope(self.network, [self.node, *(series.node for series in self.today.findings)], batch)
        names, what = (
            [x.name for x in self.network.ancestors([self.node])],
            f"the first failure of '{self.subject}'",
        )
        flows, joint = self._flows(scope, names), Joint(scope, names, what)
        down = joint.flat(joint.truth(Is(self.node))) == 1
        actions = [
            (x, later, _edges(jump, flows[x].size, what))
            for x in flows
            for when, jump in scope.chain(x).jumps
            if (later := when.since(self.today.time))
        ]
        kept = np.flatnonzero(~down)
        if any(down[_lifted(joint, name, jump, kept).target].any() for name, _, jump in actions):
            kept = np.arange(joint.size)
        if len(kept) > self.most:
            raise TooLargeError(f"{what} would take over {self.most:,} states")
        last, number = len(kept), np.full(joint.size, len(kept))
        number[kept] = np.arange(last)
        parts = [_lifted(joint, name, rates, kept) for name, rates in flows.items()]
        parts.append(Edges(joint.size, kept[:0], kept[:0], np.zeros((1, 0))))
        draws = max(len(x.weight) for x in parts)
        source, target = np.concatenate([x.source for x in parts]), np.concatenate([x.target for x in parts])
        weight = np.hstack([np.broadcast_to(x.weight, (draws, len(x.source))) for x in parts])
        target = np.where(down[target] & ~down[kept[source]], last, number[target])
        moves, jumps = Edges(last + 1, source, target, weight), []
        for name, when, jump in actions:
            x = _lifted(joint, name, jump, kept)
            source, target = np.append(x.source, last), np.append(number[x.target], last)
            weight = np.pad(x.weight, [(0, 0), (0, 1)], constant_values=1)
            jumps.append((when, Edges(last + 1, source, target, weight).operator()))
        initial = totals(self._now(joint), np.where(down, last, number), last + 1)
        return Chain(initial, Flow(moves, what), {"failed": np.arange(last + 1) == last}, jumps)

    def _now(self, joint: Joint) -> Floats:
        """The chances (draw, joint state) today."""
        if not (self.today.time or self.today.findings):
            return np.exp(joint.log_tables(joint.carried)[:, :, 0])
        nothing = Findings(self.node, np.zeros(0), np.zeros((0, len(self.network.nodes[self.node].states))))
        with np.errstate(divide="ignore"):
            sweep = Sweep(joint.scope, list(joint.scope.nodes), self.today.findings or [nothing])
            found = sweep.run(np.array([self.today.time]), joint.carried)
        places = np.ravel_multi_index([found.states[name] for name in joint.carried], joint.shape)
        return totals(found.probabilities[:, 0], places, joint.size)

    def _flows(self, scope: Scope, names: Sequence[str]) -> dict[str, Edges]:
        flows = {}
        for name in names:
            if name in self.network.dynamic and not isinstance(scope.nodes[name], Gate):
                if not (scope.has_chain(name) and isinstance(motion := scope.chain(name).motion, Flow)):
                    raise InputError(
                        f"'{self.subject}' is not sure to stay failed, so its MTTF needs constant rates "
                        f"in continuous time, which '{name}' does not have",
                        "A what-if study counts the failures.",
                    )
                flows[name] = motion.rates
        return flows


def _edges(jump: Operator, size: int, what: str) -> Edges:
    if isinstance(jump, Edges):
        return jump
    if size > _DENSE:
        raise TooLargeError(f"{what} would take the renewal of {size:,} states")
    return Edges.of(apply(np.eye(size)[None], jump))


def _lifted(joint: Joint, name: str, moves: Edges, states: Ints) -> Edges:
    """One node's moves, from places in a list of joint states to joint states."""
    stride = math.prod(joint.shape[joint.carried.index(name) + 1 :])
    own, counts = states // stride % moves.size, np.bincount(moves.source, minlength=moves.size)
    afford(int(counts[own].sum()) * len(moves.weight), "a first failure")
    source = np.repeat(np.arange(len(states)), counts[own])
    place = np.arange(len(source)) + (np.cumsum(counts)[own] - np.cumsum(counts[own]))[source]
    edge = np.argsort(moves.source)[place]
    target = states[source] + (moves.target[edge].astype(int) - moves.source[edge]) * stride
    return Edges(joint.size, source, target, moves.weight[:, edge])


def with_constant_rates(network: Network, names: Sequence[str]) -> Network:
    """With phases in place of the ages that a plan sets back, below some nodes."""
    blocks = [x for x in network.ancestors(names) if isinstance(x, Block)]
    phased = [twin for x in blocks if (twin := x.with_constant_rates()) is not x]
    return network.extended(phased, replace=True) if phased else network


def until_failure(scope: Scope, node: str, today: Today) -> Network:
    """Without what follows the failure of a block that fails a new node alone, and by no other cause."""
    network = scope.network
    causes = [] if today.time or today.findings else _causes(scope, Is(node))
    twins = {
        x: twin
        for x in causes
        if isinstance(x, Is)
        and isinstance(block := network.nodes[x.node], Block)
        and (twin := block.until_failure()) is not block
    }
    others = (y.node for x in causes if x not in twins for y in logic.literals(x))
    shared = {x.name for x in network.ancestors(others)} if twins else set()
    alone = [x for x in twins.values() if x.name not in shared]
    return network.extended(alone, replace=True) if alone else network


def _grouped(scope: Scope, node: str, causes: Sequence[Formula], today: Today) -> list[Passage]:
    """One for each group of causes that nothing, not even a finding, ties to another."""
    network = scope.network
    reads = [[f"(cause {i})", *(x.node for x in logic.literals(cause))] for i, cause in enumerate(causes)]
    seen = simplify(today.findings, Scope(network, [series.node for series in today.findings], scope.batch))
    below = network.ancestors([*(name for names in reads for name in names[1:]), *(x.node for x in seen)])
    leader = graphs.components([*reads, *((x.name, *x.parents, *getattr(x, "previous", ())) for x in below)])
    groups: dict[str, list[Formula]] = {}
    for names, cause in zip(reads, causes, strict=True):
        groups.setdefault(leader[names[0]], []).append(cause)
    gates = [Gate(f"(causes {i} of {node})", any_of(group)) for i, group in enumerate(groups.values())]
    known = (replace(today, findings=[x for x in seen if leader[x.node] == key]) for key in groups)
    network = network.extended(gates)
    return [
        Passage(f"(first of {gate.name})", ("failed",), network, gate.name, node, scope.batch.span, own)
        for gate, own in zip(gates, known, strict=True)
    ]


def passages(scope: Scope, node: str, today: Today) -> list[Passage]:
    return _grouped(scope, node, _causes(scope, Is(node)), today)


def whole_passage(scope: Scope, node: str, today: Today) -> Passage:
    return _grouped(scope, node, [Is(node)], today)[0]


def ever_failed(scope: Scope, node: str, today: Today) -> tuple[Scope, str]:
    """A node that fails when this one first does, for good. Causes that share nothing are kept apart."""
    if scope.irreversible(Is(node)):
        return scope, node
    every = passages(scope, node, today)
    network = every[0].network
    split = Scope(network, [x.node for x in every], scope.batch)
    needed = [x for x in every if not split.irreversible(Is(x.node))]
    lasting = {x.node: x.node for x in every} | {x.node: x.name for x in needed}
    top = Gate(f"{node} (ever)", any_of(lasting.values()))
    return Scope(network.extended([*needed, top]), [top.name], scope.batch), top.name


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
