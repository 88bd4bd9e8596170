"""Exact marginals of a static problem, by the cheapest method that fits the budget.

After modules and preprocessing: variable elimination, a BDD, the targets in groups, or cutset conditioning.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TypeAlias

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.static import bdd_posteriors, conditioning
from bndra.inference.static.circuit import Solution, cone, mapped, members, node_of, nodes_of, observed
from bndra.inference.static.elimination import Elimination
from bndra.inference.static.independent_parts import IndependentParts
from bndra.inference.static.modules import Modules
from bndra.inference.static.preprocessing import preprocess
from bndra.inference.static.problem import Choice, Marginals, Member, Problem, Signal
from bndra.support import limits

_Plan: TypeAlias = Callable[[], Solution]
_SMALL = 40  # nodes, below which preprocessing costs more than it can save
_QUICK = 1 << 24  # operations of elimination, below which nothing else is tried
_SLOW = 1 << 29  # and above which, for each row of the batch, a problem is better taken apart
_WIDE = 1 << 27  # and above which a BDD is tried before the order is improved
_ANNEALED = 100  # the factor that improving it may save
_FIRST_BDD = 1 << 19
_PASSES = 16
_NODE = 400  # operations in the time it takes to make one BDD node
_MATRIX_TERM = 1 / 16  # what a term of a matrix product costs, in operations
_PRECISE_WORK = 1 << 29
_TRIAL = 1 << 18  # BDD nodes to try before taking targets apart
_SPLITTABLE = 1 << 41  # operations of elimination that splitting into cases may bring within reach
_CASE = 1 << 28  # operations for one case: above them, a split costs less than it saves
_SPLITS = 64


def solve(problem: Problem, targets: Sequence[Choice]) -> Marginals:
    """The posterior of each target. Raises TooLargeError before it would pass the budget.

    If every table holds Decimals, so do the posteriors, at the precision of the context.
    """
    wanted = nodes_of(x for target in targets for x in target)
    with np.errstate(divide="ignore", under="ignore"):
        solution = _plan(problem, wanted)()
    posteriors = []
    for target in targets:
        columns = [solution.of(signal)[1] for signal in target]
        table = np.array(np.broadcast_arrays(*columns) if np.ndarray in map(type, columns) else columns)
        posteriors.append(np.minimum(table.reshape(len(target), -1).T, 1 if table.dtype == object else 1.0))
    return Marginals(posteriors, solution.log_evidence)


def likeliest(problem: Problem, signals: Sequence[int]) -> list[bool]:
    """The signals in the likeliest joint state of the variables, given findings that are possible.

    The batch has one row. States of a variable that the circuit does not tell apart count as one.
    """
    problem, became = preprocess(problem, nodes_of(signals))
    signals = mapped(signals, became | {0: 0})
    wanted = nodes_of(signals)
    with np.errstate(divide="ignore"):
        try:
            truth = Elimination(problem, wanted, 2).improve().likeliest()
        except TooLargeError:
            truth = bdd_posteriors.likeliest(problem, wanted, limits.BDD_NODES)
    return [truth.get(node_of(x), True) == (x >= 0) for x in signals]


def _plan(
    problem: Problem, wanted: list[int], cases: _Conditioning | None = None, ready: bool = False
) -> _Plan:
    """`ready` says that the logic has been preprocessed."""
    modules = Modules(problem, wanted)
    core, asked = modules.core, modules.asked
    if not asked and not core.findings:
        return lambda: modules.expand(Solution({}, np.zeros(1)))
    if ready or len(core.nodes) < _SMALL:
        plan = cases.plan(core, asked) if cases else _core(core, asked)
    elif not cases and (parts := IndependentParts.of(core, asked)):
        lower = _plan(core, parts.asked)()
        upper = _plan(*parts.upper(lower))
        return lambda: modules.expand(parts.joined(lower, upper()))
    else:
        plan = _rewritten(*preprocess(core, asked), cases, ready=True)
    return lambda: modules.expand(plan())


def _rewritten(
    problem: Problem, became: dict[int, Signal], cases: _Conditioning | None, ready: bool
) -> _Plan:
    plan = _plan(problem, nodes_of(became.values()), cases, ready)
    return lambda: plan().renamed(became)


class _Conditioning:
    """Splits a problem in two, again and again, until each case is narrow. All of it is planned first."""

    def __init__(self) -> None:
        self.splits = 0

    def plan(self, problem: Problem, wanted: list[int], whole: Elimination | None = None) -> _Plan:
        whole = whole or Elimination(problem, wanted, _MATRIX_TERM).improve()
        if whole.work <= _CASE * whole.batch and whole.cells <= 8 * limits.CELLS:
            return whole.run
        self.splits += 1
        node = conditioning.pivot(problem, whole.cell_shares())
        if node is None or self.splits > _SPLITS:
            raise TooLargeError(f"{_SPLITS} splits into cases are too few")
        first, second = (
            _rewritten(*conditioning.given(problem, wanted, x), self, ready=False) for x in (node, ~node)
        )
        return lambda: conditioning.mixed(first(), second())


def _core(problem: Problem, wanted: list[int]) -> _Plan:
    precise = any(variable.table.dtype == object for variable in problem.variables)
    digits = decimal.getcontext().prec
    price = digits * max(1, digits // 50) if precise else 1  # of one operation, in those on floats
    allowed = _PRECISE_WORK if precise else limits.WORK
    causes: dict[str, str] = {}
    whole, work = None, math.inf
    with _noting(causes, "elimination"):
        whole = Elimination(problem, wanted, price if precise else _MATRIX_TERM)
        if not precise and whole.work > _WIDE * whole.batch:
            with suppress(TooLargeError):  # a small BDD costs less than the search for a better order
                small = bdd_posteriors.BddPlan(problem, wanted, min(_FIRST_BDD, limits.BDD_NODES), orders=1)
                if small.work <= min(whole.work / _ANNEALED, allowed):
                    return small.run
        whole.improve()
        if whole.cells * price > 8 * limits.CELLS:
            raise TooLargeError(f"elimination would hold {whole.cells:.0e} numbers")
        if whole.work > allowed:
            raise TooLargeError(f"elimination would take {whole.work:.0e} operations")
        work = whole.work
    # A BDD has to read every table too, so it cannot beat a few passes over them.
    if whole and work <= max(_QUICK, _PASSES * sum(variable.table.size for variable in problem.variables)):
        return whole.run

    def by_diagram(most: int) -> _Plan | None:
        with _noting(causes, "BDD"):
            other = bdd_posteriors.BddPlan(
                problem, wanted, int(min(most, 4 * allowed // price, work / _NODE))
            )
            if other.work * price > min(work, allowed):
                raise TooLargeError(f"a BDD would take {other.work:.0e} operations")
            return other.run
        return None

    halves = [] if whole and work <= _SLOW * whole.batch else _halves(problem, wanted)
    if plan := by_diagram(_TRIAL if halves else limits.BDD_NODES):
        return plan
    if halves:
        first, second = (_plan(problem, half)() for half in halves)
        return lambda: Solution(first.chances | second.chances, first.log_evidence)
    if whole and not precise and whole.work <= _SPLITTABLE and work == math.inf:
        with _noting(causes, "cases"):
            return _Conditioning().plan(problem, wanted, whole)
    if whole and work < math.inf:
        return whole.run
    count = len(members(problem, cone(problem, [*wanted, *observed(problem)])))
    raise TooLargeError(f"{count:,} events are tied together too closely: {'; '.join(causes.values())}")


@contextmanager
def _noting(causes: dict[str, str], method: str) -> Iterator[None]:
    try:
        yield
    except TooLargeError as error:
        causes[method] = error.cause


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
