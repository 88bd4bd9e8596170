"""A question with time taken out of it: random variables, and a Boolean circuit over their states.

A signal is the index of a circuit node, or `~index` for its negation. A choice is a tuple of
signals of which exactly one is true: every node of a network, in any slice, becomes one.
Arrays have a leading batch axis (parameter draws and times), of length 1 or `Problem.batch`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from bndra.support.arrays import Floats

Signal: TypeAlias = int
Choice: TypeAlias = tuple[Signal, ...]
TRUE, FALSE = 0, ~0


class Member(NamedTuple):
    """True when a variable is in one of some states."""

    variable: int
    states: frozenset[int]


class Threshold(NamedTuple):
    """True when at least k inputs are: 1 is OR, all of them AND. An input may be repeated."""

    k: int
    inputs: tuple[Signal, ...]


class Parity(NamedTuple):
    inputs: tuple[Signal, ...]


@dataclass(frozen=True)
class Variable:
    """`table` has the axes (batch, each parent, own state), and its rows sum to 1."""

    name: str
    table: Floats
    parents: tuple[Choice, ...] = ()


@dataclass
class Problem:
    """Variables and circuit nodes come after all that they depend on, and node 0 is TRUE.

    `findings` are likelihoods from 0 to 1 over the states of a choice, with the axes (batch, state).
    """

    batch: int = 1
    variables: list[Variable] = field(default_factory=list)
    nodes: list[Member | Threshold | Parity] = field(default_factory=lambda: [Threshold(0, ())])
    findings: list[tuple[Choice, Floats]] = field(default_factory=list)
    _known: dict[Member | Threshold | Parity, Signal] = field(default_factory=dict, repr=False)

    def _node(self, node: Member | Threshold | Parity) -> Signal:
        signal = self._known.setdefault(node, len(self.nodes))
        if signal == len(self.nodes):
            self.nodes.append(node)
        return signal

    def variable(self, name: str, table: Floats, parents: Sequence[Choice] = ()) -> int:
        self.variables.append(Variable(name, table, tuple(parents)))
        return len(self.variables) - 1

    def member(self, variable: int, states: Iterable[int]) -> Signal:
        chosen, size = frozenset(states), self.variables[variable].table.shape[-1]
        if len(chosen) in (0, size):
            return TRUE if chosen else FALSE
        if size == 2 and 0 in chosen:
            return ~self._node(Member(variable, frozenset((1,))))
        return self._node(Member(variable, chosen))

    def choice(self, variable: int) -> Choice:
        """The choice among a variable's own states."""
        return tuple(self.member(variable, (x,)) for x in range(self.variables[variable].table.shape[-1]))

    def at_least(self, k: int, inputs: Iterable[Signal]) -> Signal:
        listed = list(inputs)
        k -= listed.count(TRUE)
        open_ = tuple(signal for signal in listed if signal not in (TRUE, FALSE))
        if not 0 < k <= len(open_):
            return TRUE if k <= 0 else FALSE
        return open_[0] if len(open_) == 1 else self._node(Threshold(k, open_))

    def parity(self, inputs: Iterable[Signal]) -> Signal:
        listed = list(inputs)
        open_ = tuple(signal for signal in listed if signal not in (TRUE, FALSE))
        signal = self._node(Parity(open_)) if len(open_) > 1 else open_[0] if open_ else FALSE
        return ~signal if listed.count(TRUE) % 2 else signal

    def gate(self, like: Threshold | Parity, inputs: Iterable[Signal]) -> Signal:
        """A gate of the same kind as another, over other inputs."""
        return self.at_least(like.k, inputs) if isinstance(like, Threshold) else self.parity(inputs)


class Marginals(NamedTuple):
    """`posteriors` has one array (batch, state) per target; `log_evidence` the axis (batch).

    Where the findings are impossible, `log_evidence` is -inf and the posteriors are 0.
    """

    posteriors: list[Floats]
    log_evidence: Floats
