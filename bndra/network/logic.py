"""Formulas over the states of nodes, which keep a wide gate from ever becoming a table."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from bndra.errors import InputError
from bndra.support.arrays import Bools


class Formula:
    """Combine formulas with `&`, `|`, `^` and `~`, or many at once with `all_of` and `any_of`."""

    def __and__(self, other: Formula | str) -> Formula:
        return AtLeast(2, (self, read(other)))

    def __or__(self, other: Formula | str) -> Formula:
        return AtLeast(1, (self, read(other)))

    def __xor__(self, other: Formula | str) -> Formula:
        return Xor((self, read(other)))

    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__

    def __invert__(self) -> Formula:
        return Not((self,))

    def __bool__(self) -> bool:
        raise InputError("and, or and not do not combine formulas", "Write &, | and ~.")


@dataclass(frozen=True, init=False)
class Is(Formula):
    """True when a node is in one of the given states; with none given, in one of its failed states."""

    node: str
    states: tuple[str, ...]

    def __init__(self, node: str, *states: str) -> None:
        object.__setattr__(self, "node", node)
        object.__setattr__(self, "states", states)


@dataclass(frozen=True)
class AtLeast(Formula):
    k: int
    inputs: tuple[Formula, ...]


@dataclass(frozen=True)
class Xor(Formula):
    """True when an odd number of inputs are."""

    inputs: tuple[Formula, ...]


@dataclass(frozen=True)
class Not(Formula):
    inputs: tuple[Formula]


TRUE, FALSE = AtLeast(0, ()), AtLeast(1, ())


def read(given: Formula | str) -> Formula:
    """A bare name stands for the failure of that node."""
    if isinstance(given, Formula):
        return given
    if not isinstance(given, str):
        raise InputError(f"{given!r:.60} is not a formula", "Give a node's name, or Is(name, state).")
    return Is(given)


def at_least(k: int, inputs: Iterable[Formula | str]) -> Formula:
    """At least k of the inputs. A bare name stands for the failure of that node."""
    return AtLeast(k, tuple(map(read, inputs)))


def any_of(inputs: Iterable[Formula | str]) -> Formula:
    """An OR of formulas, or of names of nodes being failed. With no inputs it never holds."""
    return at_least(1, inputs)


def all_of(inputs: Iterable[Formula | str]) -> Formula:
    """An AND of formulas, or of names of nodes being failed. With no inputs it always holds."""
    listed = list(inputs)
    return at_least(len(listed), listed)


def operands(formula: Formula) -> tuple[Formula, ...]:
    return formula.inputs if isinstance(formula, (AtLeast, Xor, Not)) else ()


def literals(formula: Formula) -> Iterator[Is]:
    stack = [formula]
    while stack:
        part = stack.pop()
        if isinstance(part, Is):
            yield part
        else:
            stack.extend(reversed(operands(part)))


def substituted(formula: Formula, replacement: Callable[[Is], Formula]) -> Formula:
    if isinstance(formula, Is):
        return replacement(formula)
    inputs = tuple(substituted(part, replacement) for part in operands(formula))
    if isinstance(formula, AtLeast):
        return AtLeast(formula.k, inputs)
    return Not((inputs[0],)) if isinstance(formula, Not) else Xor(inputs)


def count_reaches(k: int, inputs: list[Bools]) -> Bools:
    if not 0 < k <= len(inputs):
        return np.asarray(k <= 0)
    if k in (1, len(inputs)):
        return reduce(np.logical_or if k == 1 else np.logical_and, inputs)
    return np.asarray(sum(inputs[1:], inputs[0].astype(np.int32)) >= k)


def evaluate(formula: Formula, truth: Callable[[Is], Bools]) -> Bools:
    """A formula's value over arrays that broadcast against one another."""
    if isinstance(formula, Is):
        return truth(formula)
    inputs = [evaluate(part, truth) for part in operands(formula)]
    if isinstance(formula, AtLeast):
        return count_reaches(formula.k, inputs)
    return ~inputs[0] if isinstance(formula, Not) else reduce(np.logical_xor, inputs, np.asarray(False))
