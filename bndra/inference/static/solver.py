"""The choice of method: modules, then elimination where it is narrow, else a BDD, else by parts."""

from __future__ import annotations

import decimal
from collections.abc import Sequence

import numpy as np

from bndra import limits
from bndra.errors import TooLargeError
from bndra.inference.problem import Choice, Marginals, Member, Problem
from bndra.inference.static import diagram
from bndra.inference.static.circuit import Solution, cone, mapped, members, node_of, observed
from bndra.inference.static.elimination import Elimination
from bndra.inference.static.layers import Layers
from bndra.inference.static.modules import Modules
from bndra.inference.static.tidy import tidy

_UNTIDY = 40  # nodes, below which tidying costs more than it can save
_QUICK = 1 << 24  # operations of elimination, below which nothing else is tried
_SLOW = 1 << 28  # and above which, for each row of the batch, targets are better taken apart
_NODE = 400  # operations in the time it takes to make one BDD node
_MATRIX_TERM = 1 / 16  # what a term of a matrix product costs, in operations
_PRECISE_WORK = 1 << 29
_TRIAL = 1 << 18  # BDD nodes to try before taking targets apart


def solve(problem: Problem, targets: Sequence[Choice]) -> Marginals:
    """The posterior of each target. Raises TooLargeError before it would pass the budget.

    If every table holds Decimals, so do the posteriors, at the precision of the context.
    """
    wanted = sorted({x if x >= 0 else ~x for target in targets for x in target} - {0})
    with np.errstate(divide="ignore", under="ignore"):
        solution = _solve(problem, wanted, tidied=False)
    posteriors = []
    for target in targets:
        columns = [solution.of(signal)[1] for signal in target]
        if np.ndarray in map(type, columns):
            posteriors.append(np.array(np.broadcast_arrays(*columns)).T)
        else:
            posteriors.append(np.array([columns]))
    return Marginals(
        [np.minimum(x, 1) if x.dtype == object else np.minimum(x, 1.0) for x in posteriors],
        solution.log_evidence,
    )


def likeliest(problem: Problem, signals: Sequence[int]) -> list[bool]:
    """The signals in the likeliest joint state of the variables, given findings that are possible.

    The batch has one row. States of a variable that the circuit does not tell apart count as one.
    """
    problem, became = tidy(problem, sorted(set(map(node_of, signals)) - {0}))
    signals = mapped(signals, became | {0: 0})
    wanted = sorted(set(map(node_of, signals)) - {0})
    with np.errstate(divide="ignore"):
        try:
            truth = Elimination(problem, wanted, limits.CELLS, 2).likeliest()
        except TooLargeError:
            truth = diagram.likeliest(problem, wanted, limits.BDD_NODES)
    return [truth.get(node_of(x), True) == (x >= 0) for x in signals]


def _solve(problem: Problem, wanted: list[int], tidied: bool) -> Solution:
    modules = Modules(problem, wanted)
    core, asked = modules.core, modules.asked
    if not asked and not core.findings:
        return modules.expand(Solution({}, np.zeros(1)))
    if tidied or len(core.nodes) < _UNTIDY:
        return modules.expand(_core(core, asked))
    if layers := Layers.of(core, asked):
        lower = _solve(core, layers.asked, tidied=False)
        return modules.expand(layers.joined(lower, _solve(*layers.upper(lower), tidied=False)))
    core, became = tidy(core, asked)
    solution = _solve(core, sorted(set(map(node_of, became.values())) - {0}), tidied=True)
    return modules.expand(solution.renamed(became))


def _core(problem: Problem, wanted: list[int]) -> Solution:
    precise = any(variable.table.dtype == object for variable in problem.variables)
    digits = decimal.getcontext().prec
    price = digits * max(1, digits // 50) if precise else 1  # of one operation, in those on floats
    plans: dict[Elimination | diagram.Diagram, int] = {}  # with their work
    causes, narrow = [], False
    try:
        plan = Elimination(problem, wanted, 8 * limits.CELLS // price, price if precise else _MATRIX_TERM)
        if plan.work <= _QUICK:
            return plan.run()
        plans[plan], narrow = plan.work, plan.work <= _SLOW * plan.batch
    except TooLargeError as error:
        causes.append(error.cause)
    halves = [] if narrow else _halves(problem, wanted)
    allowed = _PRECISE_WORK if precise else limits.WORK
    most = min(
        _TRIAL if halves else limits.BDD_NODES, 4 * allowed // price, *(x // _NODE for x in plans.values())
    )
    try:
        other = diagram.Diagram(problem, wanted, most)
        plans[other] = other.work * price
    except TooLargeError as error:
        causes.append(error.cause)
        if halves:
            first, second = (_solve(problem, half, tidied=False) for half in halves)
            return Solution(first.chances | second.chances, first.log_evidence)
    for candidate, work in sorted(plans.items(), key=lambda item: item[1]):
        if work > allowed:
            causes.append(f"{candidate.batch:,} draws and times would take {work:.0e} operations")
            break
        try:
            return candidate.run()
        except TooLargeError as error:
            causes.append(error.cause)
    count = len(members(problem, cone(problem, [*wanted, *observed(problem)])))
    raise TooLargeError(f"{count:,} events are tied together too closely: {', and '.join(causes)}")


def _halves(problem: Problem, wanted: list[int]) -> list[list[int]]:
    """The wanted nodes in two groups that each need less of the circuit; or none, if that cannot help."""
    inner = set(cone(problem, observed(problem)))
    for index in cone(problem, wanted):
        node = problem.nodes[index]
        choices = problem.variables[node.variable].parents if isinstance(node, Member) else [node.inputs]
        inner.update(node_of(signal) for choice in choices for signal in choice)
    tops = [node for node in wanted if node not in inner]
    if len(tops) < 2:
        return []
    first = set(cone(problem, tops[: len(tops) // 2]))
    return [[x for x in wanted if x in first], [x for x in wanted if x not in first]]
