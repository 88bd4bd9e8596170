"""The top event's chances with a barrier made to work, and made to fail, whenever it is demanded."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bndra.converters.event_tree import lowering
from bndra.errors import ImpossibleEvidenceError
from bndra.models.event_tree import NOT_DEMANDED, EventTree
from bndra.network.logic import Is
from bndra.network.nodes import BINARY, Gate, Node, Table
from bndra.studies.diagnosis.analysis import TOP, Analysis
from bndra.support.arrays import Floats

_SEEN = "(the barrier as it was seen)"
_SWITCH, _JOINT = "(the barrier that is forced)", "(the top event under that)"
_LEAST = 1e-200  # chances below this may have lost digits by the time they are divided


def forced_tops(study: Analysis, barriers: Sequence[Is], joints: dict[str, Floats]) -> list[Floats]:
    """For each barrier, an array (working or failed, state of the top, draw).

    `joints` has the chances (state of the top, draw, state) of each, given the evidence.
    """
    independent = _independent(study, [x.node for x in barriers])
    priors = study.solved(study.network, independent, {}).posteriors if independent else {}
    seen = {series.node for series in study.findings}
    logical = [
        x for x in barriers if x.node not in {*seen, *priors} and _is_plain_gate(study.network.nodes[x.node])
    ]
    switched, found = _switched(study, logical) if logical else {}, []
    for barrier in barriers:
        node = study.network.nodes[barrier.node]
        states = [0, node.index(barrier.states[0])]
        if barrier in switched:
            found.append(switched[barrier])
        elif node.name in priors and (prior := priors[node.name][:, 0])[:, states].min() > _LEAST:
            # Its own chance is a factor of every path through it, and forcing divides that out.
            joint, demanded = joints[node.name], np.not_equal(node.states, NOT_DEMANDED)
            tops = np.array(
                [joint @ ~demanded + joint[..., x] * (prior @ demanded / prior[:, x]) for x in states]
            )
            with np.errstate(invalid="ignore"):
                found.append(tops / tops.sum(axis=1, keepdims=True))
        else:
            found.append(np.array([_solved(study, node, node.states[x]) for x in states]))
    return found


def _is_plain_gate(node: Node) -> bool:
    return isinstance(node, Gate) and node.otherwise == node.states[0]


def _switched(study: Analysis, barriers: Sequence[Is]) -> dict[Is, Floats]:
    """All in one query: a switch, equally likely in each position, holds one barrier working or failed."""
    positions = [str(index) for index in range(2 * len(barriers))]
    nodes: list[Node] = [Table(_SWITCH, positions, np.full(len(positions), 1 / len(positions)), hidden=True)]
    for barrier, working, failed in zip(barriers, positions[::2], positions[1::2], strict=True):
        node, free = study.network.nodes[barrier.node], ~Is(_SWITCH, working, failed)
        assert isinstance(node, Gate)
        cases = {state: x if state == NOT_DEMANDED else x & free for state, x in node.cases.items()}
        cases[barrier.states[0]] |= Is(_SWITCH, failed)
        nodes.append(Gate(node.name, cases, node.states, failed=node.failed))
    joint = {f"{x} {top}": Is(_SWITCH, x) & Is(TOP, top) for x in positions for top in BINARY}
    nodes.append(Gate(_JOINT, joint, [*joint, "none"], hidden=True))
    found = study.solved(study.network.with_nodes(nodes, replace=True), [_JOINT], study.evidence)
    tops = found.posteriors[_JOINT][:, 0, :-1].T.reshape(len(barriers), 2, 2, -1)
    with np.errstate(invalid="ignore"):
        return dict(zip(barriers, tops / tops.sum(axis=2, keepdims=True), strict=True))


def _independent(study: Analysis, names: Sequence[str]) -> list[str]:
    """The barriers that answer every demand with the same chances, and of which nothing is known."""
    network, tree = study.network, study.network.find(EventTree)
    if tree is None or network.observations:
        return []
    alone = {tree.node_of(name) for name, x in tree.barriers.items() if not (x.fails_with or x.given)}
    alone -= {tree.node_of(name) for cause in tree.causes.values() for name in cause.defeats}
    alone -= {key[0] if isinstance(key, tuple) else key for key in study.evidence}

    def uniform(node: Node) -> bool:
        if not isinstance(node, Table):
            return f"{node.name}.on_demand" in node.parents
        rows = node.probabilities.reshape(-1, len(node.states)).tolist()
        rows = [row for row in rows if node.states[-1] != NOT_DEMANDED or row[-1] != 1]
        return all(row == rows[0] for row in rows)

    return [name for name in names if name in alone and uniform(network.nodes[name])]


def _solved(study: Analysis, node: Node, state: str) -> Floats:
    """What was seen of the barrier itself stays on a copy, which still tells of its demand and its causes."""
    held: Node = Table(node.name, node.states, np.equal(node.states, state), failed=node.failed)
    nodes = [lowering.forced(node, state) if NOT_DEMANDED in node.states else held]
    if isinstance(node, Gate):
        nodes.append(Gate(_SEEN, node.cases, node.states, hidden=True))
    elif isinstance(node, Table):
        nodes.append(Table(_SEEN, node.states, node.probabilities, node.parents, hidden=True))
    evidence = dict(study.evidence)
    for key in study.evidence if len(nodes) > 1 else ():
        if (key[0] if isinstance(key, tuple) else key) == node.name:
            evidence[(_SEEN, key[1]) if isinstance(key, tuple) else _SEEN] = evidence.pop(key)
    network = study.network.with_nodes(nodes, replace=True)
    try:
        found = study.solved(network, [TOP], evidence)
    except ImpossibleEvidenceError:
        return np.full((2, len(study.base.weights)), np.nan)
    return found.posteriors[TOP][:, 0].T
