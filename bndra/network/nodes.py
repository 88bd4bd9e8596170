"""The kinds of node: tables, gates and processes; and observations on them."""

from __future__ import annotations

import copy
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bndra.errors import InputError, unknown
from bndra.network import logic
from bndra.network.batch import Batch, check_rows
from bndra.network.chain import Chain, Flow, Motion, Ticks
from bndra.network.logic import Formula, Is
from bndra.network.markov import Edges
from bndra.network.schedule import Schedule
from bndra.network.simulator import Simulator
from bndra.support import units
from bndra.support.arrays import Bools, Floats, Ints
from bndra.support.expressions import Expression, Value

BINARY = ("working", "failed")


@lru_cache(maxsize=32)
def _identity(size: int, kind: type = float) -> NDArray[Any]:
    matrix: NDArray[Any] = np.eye(size, dtype=kind)
    matrix.flags.writeable = False
    return matrix


def _table(values: Any, node: str) -> NDArray[Any]:
    """A read-only copy of a table: of floats, or of objects where it holds parameters."""
    try:
        table = np.array(values)
        if not (table.dtype == object and any(isinstance(x, Expression) for x in table.flat)):
            table = table.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"the table of '{node}' must be a regular array of numbers or parameters") from None
    if table.dtype != object:
        check_rows(np.atleast_1d(table), node)
    table.flags.writeable = False
    return table


def one_or_many(given: Any) -> tuple[Any, ...]:
    """One name or time alone stands for a list of it, not of its letters."""
    return tuple(given) if np.iterable(given) and not isinstance(given, str) else (given,)


def as_names(given: Iterable[str], what: str) -> tuple[str, ...]:
    listed = one_or_many(given)
    for name in listed:
        if not isinstance(name, str):
            raise InputError(f"{what} must be names, not {name!r:.40}", "Give each as text.")
    return listed


@dataclass(frozen=True, eq=False)
class Node:
    """`failed` names the states that count as a failure; a `hidden` node is left out of listings."""

    name: str
    failed: Sequence[str] = field(default=(), kw_only=True)
    hidden: bool = field(default=False, kw_only=True)
    states: Sequence[str] = field(default=BINARY, init=False)
    parents: Sequence[str] = field(default=(), init=False)

    def __post_init__(self) -> None:
        states = BINARY if self.states is BINARY else as_names(self.states, f"the states of '{self.name}'")
        if states != BINARY and (not states or len(set(states)) < len(states)):
            raise InputError(f"'{self.name}' needs states with different names")
        failed = self.failed and as_names(self.failed, f"the failed states of '{self.name}'")
        failed = failed or (("failed",) if "failed" in states else ())
        parents = as_names(self.parents, f"the parents of '{self.name}'") if self.parents else ()
        vars(self).update(states=states, parents=parents, failed=failed)
        for state in failed:
            self.index(state)

    def schedules(self) -> Sequence[Schedule]:
        """When its state can jump."""
        return ()

    def index(self, state: str | float) -> int:
        """A number stands for the state of that name, as in pgmpy, and never for a place in the list."""
        if state in self.states:
            return self.states.index(state)
        if isinstance(state, numbers.Real | np.bool_) and math.isfinite(state):
            whole = int(state)
            for name in (str(state), *[str(whole), f"{whole}.0"] * bool(whole == state)):
                if name in self.states:
                    return self.states.index(name)
        raise unknown(f"state of '{self.name}':", str(state), self.states)

    def selected(self, literal: Is) -> Sequence[str]:
        """The states in which a literal on this node is true."""
        if not (literal.states or self.failed):
            raise InputError(f"'{self.name}' has no failed state", "Name the states, or set `failed`.")
        return literal.states or self.failed

    def mask(self, literal: Is) -> Bools:
        mask = np.zeros(len(self.states), dtype=bool)
        mask[[self.index(state) for state in self.selected(literal)]] = True
        return mask


@dataclass(frozen=True, eq=False, init=False)
class Table(Node):
    """A conditional probability table, with an axis for each parent and a last one for its own state.

    It exists once, unless a parent changes with time: then it is drawn anew at each time.
    """

    probabilities: NDArray[Any]

    def __init__(
        self,
        name: str,
        states: Sequence[str],
        probabilities: Any,
        parents: Sequence[str] = (),
        *,
        failed: Sequence[str] = (),
        hidden: bool = False,
    ) -> None:
        vars(self).update(name=name, states=states, parents=parents, failed=failed, hidden=hidden)
        vars(self).update(probabilities=_table(probabilities, name))
        self.__post_init__()


@dataclass(frozen=True, eq=False, init=False)
class Gate(Node):
    """A function of other nodes.

    One formula gives the second of two states. With a formula for each state but one, the first
    that holds gives the state, and the state with no formula is what is left.
    """

    cases: Mapping[str, Formula]
    otherwise: str

    def __init__(
        self,
        name: str,
        cases: Formula | str | Mapping[str, Formula | str],
        states: Sequence[str] = BINARY,
        *,
        failed: Sequence[str] = (),
        hidden: bool = False,
    ) -> None:
        given = {states[-1]: cases} if isinstance(cases, Formula) or not isinstance(cases, Mapping) else cases
        formulas = {state: logic.read(formula) for state, formula in given.items()}
        left = [state for state in states if state not in formulas]
        if len(left) != 1 or len(formulas) != len(states) - 1:
            raise InputError(f"the gate '{name}' needs a formula for each of its states but one")
        parents = dict.fromkeys(x.node for formula in formulas.values() for x in logic.literals(formula))
        vars(self).update(name=name, states=states, parents=parents, failed=failed, hidden=hidden)
        vars(self).update(cases=formulas, otherwise=left[0])
        self.__post_init__()

    def grouped(self, literal: Is) -> Is | None:
        """If the gate only groups the named states of one node: the same literal, on that node."""
        groups = [x.states for x in self.cases.values() if isinstance(x, Is) and x.states]
        states = [state for group in groups for state in group]
        plain = len(self.parents) == 1 and len(groups) == len(self.cases) and len(set(states)) == len(states)
        if not plain or self.otherwise in (selected := self.selected(literal)):
            return None
        return Is(
            self.parents[0],
            *(x for name, group in zip(self.cases, groups, strict=True) if name in selected for x in group),
        )

    def evaluate(self, truth: Callable[[Is], Bools]) -> Ints:
        """The index of the state, over arrays that broadcast against one another."""
        kind = np.min_scalar_type(len(self.states))
        state = np.asarray(self.index(self.otherwise), dtype=kind)
        for name, formula in reversed(list(self.cases.items())):
            state = np.where(logic.evaluate(formula, truth), kind.type(self.index(name)), state)
        return state


class Dynamics(ABC):
    """The law of a process. Subclass it, with a `Motion`, for one that depends on the time itself."""

    _ages = False  # whether it takes the time for the age, which a jump cannot set back

    @abstractmethod
    def motion(self, process: Process, batch: Batch) -> Motion: ...

    def schedules(self) -> Sequence[Schedule]:
        """When the motion itself is not smooth."""
        return ()


@dataclass(frozen=True, eq=False)
class Rates(Dynamics):
    """Constant rates, by (from state, to state)."""

    rates: Mapping[tuple[str, str], Value]

    def __post_init__(self) -> None:
        for move, rate in self.rates.items():
            if not (isinstance(move, tuple) and len(move) == 2):
                raise InputError(f"{move!r:.60} is not a move", "Give {(from state, to state): rate}.")
            if not isinstance(rate, Expression | numbers.Real):
                remedy = "Give Parameter(name), and the unit or the distribution in the network's parameters."
                raise InputError(f"the rate {rate!r:.60} is neither a bare number nor a parameter", remedy)

    def motion(self, process: Process, batch: Batch) -> Motion:
        rates = [batch.rate(rate, process.name) for rate in self.rates.values()]
        weight = np.empty((max(map(len, rates), default=1), len(rates)))
        for column, rate in enumerate(rates):
            weight[:, column] = rate
        pairs = np.array([[*map(process.index, pair)] for pair in self.rates], dtype=int).reshape(-1, 2)
        return Flow(Edges(len(process.states), pairs[:, 0], pairs[:, 1], weight), f"'{process.name}'")


@dataclass(frozen=True, eq=False, init=False)
class Steps(Dynamics):
    """A table that is applied at each multiple of `step`, which may carry a unit.

    Its axes are `parents` in the same slice, then `previous` (nodes of the slice before: by default
    the process itself), then the new state.
    """

    table: Any
    step: float
    parents: Sequence[str]
    previous: Sequence[str] | None

    def __init__(
        self,
        table: Any,
        step: float | str = 1.0,
        parents: Sequence[str] = (),
        previous: Sequence[str] | None = None,
    ) -> None:
        vars(self).update(table=table, step=step, parents=parents, previous=previous)

    def motion(self, process: Process, batch: Batch) -> Motion:
        return Ticks(batch.probabilities(self.table, process.name), self.step)

    def schedules(self) -> Sequence[Schedule]:
        return [Schedule(self.step)]


@dataclass(frozen=True, eq=False)
class Jump:
    """An instant map of the states, with the axes (from, to), such as a proof test or a renewal."""

    schedule: Schedule
    matrix: Any

    def __post_init__(self) -> None:
        if not isinstance(self.schedule, Schedule):
            raise InputError("a jump needs a schedule", "Give Schedule(every=...) or Schedule(at=[...]).")


@dataclass(frozen=True, eq=False, init=False)
class Process(Node):
    """A node that changes with time. By default it starts in its first state.

    With `Steps` that have parents, `initial` has an axis for each of them. `inspection` is the
    chance of each finding (column) in each state (row), for condition-based maintenance.
    """

    dynamics: Dynamics
    initial: NDArray[Any]
    jumps: tuple[Jump, ...]
    previous: tuple[str, ...]
    inspection: NDArray[Any] | None

    def __init__(
        self,
        name: str,
        states: Sequence[str],
        dynamics: Dynamics,
        initial: Any = None,
        jumps: Sequence[Jump] = (),
        *,
        inspection: Any = None,
        failed: Sequence[str] = (),
        hidden: bool = False,
    ) -> None:
        parents: Sequence[str] = ()
        previous: Sequence[str] = (name,)
        if isinstance(dynamics, Steps):
            parents, previous = (
                as_names(x, f"the parents of '{name}'")
                for x in (dynamics.parents, previous if dynamics.previous is None else dynamics.previous)
            )
            dynamics = replace(
                dynamics, table=_table(dynamics.table, name), parents=parents, previous=previous
            )
            step: object = dynamics.step
            if not (isinstance(step, str) or (isinstance(step, numbers.Real) and 0 < float(step) < math.inf)):
                raise InputError(f"the step of '{name}' must be a time above 0")
        elif not isinstance(dynamics, Dynamics):
            raise InputError(f"the dynamics of '{name}' are neither Rates nor Steps")
        vars(self).update(
            name=name,
            states=states,
            parents=parents,
            failed=failed,
            hidden=hidden,
            dynamics=dynamics,
            previous=tuple(previous),
            initial=_identity(len(states))[0] if initial is None else _table(initial, name),
            jumps=tuple(Jump(jump.schedule, _table(jump.matrix, name)) for jump in one_or_many(jumps)),
            inspection=None if inspection is None else _table(inspection, name),
        )
        self.__post_init__()
        for source, target in dynamics.rates if isinstance(dynamics, Rates) else ():
            if self.index(source) == self.index(target):
                raise InputError(f"'{name}' has a rate from a state to itself", "Leave it out.")
        if jumps and self.driven:
            raise InputError(f"'{name}' depends on other nodes, so it cannot have scheduled jumps")

    @property
    def driven(self) -> bool:
        """Whether it depends on other nodes, so that every slice of it has to be built."""
        return bool(self.parents) or self.previous != (self.name,)

    def schedules(self) -> Sequence[Schedule]:
        return [*(jump.schedule for jump in self.jumps), *self.dynamics.schedules()]

    def in_unit(self, time_unit: str) -> Process:
        """With its step and its schedules as bare numbers in a network's unit of time."""
        law, changes = self.dynamics, dict[str, Any]()
        if isinstance(law, Steps) and not isinstance(law.step, numbers.Real):
            step = units.fixed(law.step, units.PERIOD, time_unit)
            changes["dynamics"] = Steps(law.table, step, law.parents, law.previous)
        if any(jump.schedule.has_units for jump in self.jumps):
            changes["jumps"] = tuple(Jump(x.schedule.in_unit(time_unit), x.matrix) for x in self.jumps)
        if not changes:
            return self
        vars(other := copy.copy(self)).update(changes)
        return other

    def with_jumps(self, jumps: Sequence[Jump]) -> Process:
        return Process(
            self.name,
            self.states,
            self.dynamics,
            self.initial,
            (*self.jumps, *jumps),
            inspection=self.inspection,
            failed=self.failed,
            hidden=self.hidden,
        )

    def chain(self, batch: Batch) -> Chain:
        return Chain(
            batch.probabilities(self.initial, self.name),
            self.dynamics.motion(self, batch),
            dict(zip(self.states, _identity(len(self.states), bool), strict=True)),
            [(jump.schedule, batch.probabilities(jump.matrix, self.name)) for jump in self.jumps],
        )


@dataclass(frozen=True, eq=False)
class Block(Node, ABC):
    """A process whose states are too many to name, such as a group of spares.

    Its `states` are labels, several of which may hold at once, and gates read them. Its chain is
    built for the labels that a question needs, and lumps what they cannot tell apart.
    """

    states: Sequence[str] = field()
    hidden: bool = field(default=True, kw_only=True)

    @abstractmethod
    def chain(self, labels: Sequence[str], batch: Batch) -> Chain: ...

    def unobserved_chain(self, labels: Sequence[str], batch: Batch) -> Chain:
        """A chain that need only be right at each single time, and across the instant after it."""
        return self.chain(labels, batch)

    def with_constant_rates(self) -> Block:
        """Itself; or if its rates change with age, a block that mimics it with exponential phases."""
        return self

    def until_failure(self) -> Node:
        """Itself, or a simpler node that is the same until one of its labels first holds."""
        return self

    def simulator(self, batch: Batch) -> Simulator | None:
        """A way to sample the block without listing its states, if it has one."""
        return None


@dataclass(frozen=True, eq=False)
class Observations:
    """Records on a node, such as readings or inspections: a log-likelihood per time and state.

    Unlike evidence, a record counts only for the times at or after it, unless `as_of` says otherwise.
    A log's records also have a time `since`, from which each held without a break.
    """

    node: str
    times: Floats
    log_likelihood: Floats
    source: str = "records"
    since: Floats | None = None

    def __post_init__(self) -> None:
        times, table = np.array(self.times, dtype=float), np.array(self.log_likelihood, dtype=float)
        if times.ndim != 1 or table.ndim != 2 or len(table) != len(times):
            raise InputError(f"the {self.source} of '{self.node}' need one row of likelihoods per time")
        if not ((times >= 0) & (times < math.inf)).all() or not (table < math.inf).all():
            raise InputError(f"the {self.source} of '{self.node}' need times of 0 or more, and no NaN")
        vars(self).update(times=times, log_likelihood=table)
