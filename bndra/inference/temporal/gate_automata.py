"""A gate as a decision diagram that reads independent nodes one after another.

After each node, what is left of the gate's formulas is a *residue*, and equal residues merge. A
vote among n channels thus takes some n^2 residues, not 5^n rows of a table.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.static.problem import FALSE, TRUE, Choice, Member, Problem, Signal, Threshold
from bndra.network.logic import AtLeast, Formula, Is, Not, operands
from bndra.network.nodes import Gate, Node
from bndra.support import graphs
from bndra.support.arrays import Ints

_WIDEST, _WORK = 200, 300_000  # residues after one node; circuit nodes visited for one gate


@dataclass(frozen=True, eq=False)
class Level:
    """Reading `node` leads from residue r to `successors[r, classes[state]]`, one of `size`.

    Classes are numbered in the order of the states.
    """

    node: str
    classes: tuple[int, ...]
    successors: Ints
    size: int


def modules(nodes: Mapping[str, Node]) -> set[str]:
    """The nodes whose ancestors nothing else reads. `nodes` has parents first."""
    readers = Counter(parent for node in nodes.values() for parent in node.parents)
    above: dict[str, set[str]] = {}
    found = set()
    for name, node in nodes.items():
        above[name] = set(node.parents).union(*(above[parent] for parent in node.parents))
        links = len(node.parents) + sum(len(nodes[other].parents) for other in above[name])
        if links == sum(readers[other] for other in above[name]):
            found.add(name)
    return found


def levels(name: str, nodes: Mapping[str, Node], independent: set[str]) -> list[Level]:
    """The diagram of a gate over the nearest `independent` nodes. It ends in the gate's states."""
    inner = graphs.reach([name], lambda x: [p for p in nodes[x].parents if p not in independent])
    gates = [node for node in nodes.values() if node.name in inner and isinstance(node, Gate)]
    # What several gates read, such as a common cause, goes first: it decides the most.
    readers = Counter(parent for gate in gates for parent in gate.parents if parent not in inner)
    leaves = [leaf for leaf, _ in readers.most_common()]
    if not leaves:
        raise TooLargeError(f"'{name}' is a constant")
    problem = Problem()
    choices = {x: problem.choice(problem.variable(x, np.empty((0, len(nodes[x].states))))) for x in leaves}
    for gate in gates:
        choices[gate.name] = _choice(problem, gate, nodes, choices)
    residues, found, work = [choices[name]], [], 0
    for variable, leaf in enumerate(leaves):
        live = _live(problem, residues)
        work += len(live) * len(nodes[leaf].states)
        if len(residues) > _WIDEST or work > _WORK:
            raise TooLargeError(f"the decision diagram of '{name}' is too wide")
        columns = [_given(problem, live, residues, variable, x) for x in range(len(nodes[leaf].states))]
        residues = list(dict.fromkeys(residue for column in columns for residue in column))
        last = variable == len(leaves) - 1
        number = {residue: residue.index(TRUE) if last else i for i, residue in enumerate(residues)}
        distinct = list(dict.fromkeys(map(tuple, columns)))
        classes = tuple(distinct.index(tuple(column)) for column in columns)
        successors = np.array([[number[residue] for residue in column] for column in distinct]).T
        found.append(Level(leaf, classes, successors, len(nodes[name].states if last else residues)))
    return found


def _choice(problem: Problem, gate: Gate, nodes: Mapping[str, Node], known: Mapping[str, Choice]) -> Choice:
    def signal(formula: Formula) -> Signal:
        if isinstance(formula, Is):
            chosen = np.flatnonzero(nodes[formula.node].mask(formula))
            return problem.at_least(1, [known[formula.node][state] for state in chosen])
        inputs = [signal(part) for part in operands(formula)]
        if isinstance(formula, AtLeast):
            return problem.at_least(formula.k, inputs)
        return ~inputs[0] if isinstance(formula, Not) else problem.parity(inputs)

    holds = {state: signal(formula) for state, formula in gate.cases.items()} | {gate.otherwise: TRUE}
    order = list(holds)
    return tuple(
        ~problem.at_least(1, [~holds[state], *(holds[other] for other in order[: order.index(state)])])
        for state in gate.states
    )


def _live(problem: Problem, residues: Sequence[Choice]) -> list[int]:
    """The circuit nodes that the residues read, inputs first."""
    seen: set[int] = set()
    stack = [signal for residue in residues for signal in residue]
    while stack:
        index = max(signal := stack.pop(), ~signal)
        if index not in seen:
            seen.add(index)
            stack += getattr(problem.nodes[index], "inputs", ())
    return sorted(seen)


def _given(
    problem: Problem, live: Sequence[int], residues: Sequence[Choice], variable: int, state: int
) -> list[Choice]:
    """What is left of each residue once a variable is known."""
    becomes: dict[Signal, Signal] = {}
    for index in live:
        node = problem.nodes[index]
        if isinstance(node, Member):
            signal = index if node.variable != variable else TRUE if state in node.states else FALSE
        elif isinstance(node, Threshold):
            signal = problem.at_least(node.k, [becomes[x] for x in node.inputs])
        else:
            signal = problem.parity([becomes[x] for x in node.inputs])
        becomes[index], becomes[~index] = signal, ~signal
    return [tuple(becomes[signal] for signal in residue) for residue in residues]
