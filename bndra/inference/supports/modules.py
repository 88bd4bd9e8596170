"""The parts of a plant that no support touches, solved once and not again for each state of the supports.

A part that the rest reads through a few signals, such as a voting gate now and in the next instant,
becomes one variable over the joint values of those signals.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from bndra.inference import static
from bndra.inference.static.circuit import cone, node_of, observed
from bndra.inference.static.problem import Choice, Member, Problem, Signal, Variable
from bndra.inference.temporal import critical
from bndra.support import graphs

_SIGNALS = 2


def with_modules(problem: Problem, targets: Sequence[Choice]) -> Problem:
    """An equivalent problem, in which every signal keeps its number."""
    parents = [x for variable in problem.variables for choice in variable.parents for x in choice]
    roots = [*(x for target in targets for x in target), *observed(problem), *parents]
    linked = {node.variable for x in parents if isinstance(node := problem.nodes[node_of(x)], Member)}
    linked.update(index for index, variable in enumerate(problem.variables) if variable.parents)
    tied, read, links = {0}, set(map(node_of, roots)), []
    for index in cone(problem, roots):
        node = problem.nodes[index]
        inputs = [] if isinstance(node, Member) else [node_of(x) for x in node.inputs]
        if not tied.isdisjoint(inputs) or (isinstance(node, Member) and node.variable in linked):
            tied.add(index)
            read.update(inputs)
        else:
            links.append([index, *([~node.variable] if isinstance(node, Member) else inputs)])
    leader = graphs.components([str(x) for x in link] for link in links)
    parts: dict[str, list[int]] = defaultdict(list)
    for index in sorted(read - tied):
        parts[leader[str(index)]].append(index)
    outputs = [
        own
        for own in parts.values()
        if len(own) <= _SIGNALS and not all(isinstance(problem.nodes[x], Member) for x in own)
    ]
    if not outputs:
        return problem
    alone = Problem(problem.batch, problem.variables, list(problem.nodes))

    def joint(own: list[Signal]) -> Choice:
        return tuple(alone.at_least(len(own), values) for values in product(*((~x, x) for x in own)))

    found = static.solve(*critical.merged(alone, [joint(own) for own in outputs]))
    variables, nodes = list(problem.variables), list(problem.nodes)
    for own, table in zip(outputs, found.posteriors, strict=True):
        for bit, index in enumerate(reversed(own)):
            nodes[index] = Member(len(variables), frozenset(x for x in range(1 << len(own)) if x >> bit & 1))
        variables.append(Variable("a module", table))
    return replace(problem, variables=variables, nodes=nodes)
