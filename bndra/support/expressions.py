"""Named parameters, and arithmetic on them that is carried out once their draws are known."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias


class Expression:
    __array_priority__ = 1  # so that `numpy_float * expression` comes here

    def __add__(self, other: Value) -> Call:
        return Call(operator.add, (self, other))

    def __radd__(self, other: Value) -> Call:
        return Call(operator.add, (other, self))

    def __sub__(self, other: Value) -> Call:
        return Call(operator.sub, (self, other))

    def __rsub__(self, other: Value) -> Call:
        return Call(operator.sub, (other, self))

    def __mul__(self, other: Value) -> Call:
        return Call(operator.mul, (self, other))

    def __rmul__(self, other: Value) -> Call:
        return Call(operator.mul, (other, self))

    def __truediv__(self, other: Value) -> Call:
        return Call(operator.truediv, (self, other))

    def __rtruediv__(self, other: Value) -> Call:
        return Call(operator.truediv, (other, self))


@dataclass(frozen=True)
class Parameter(Expression):
    """A reference to one of a network's parameters. Uses of one name share a draw."""

    name: str


@dataclass(frozen=True)
class Call(Expression):
    """A function of values. It gets arrays over draws, and must pickle: no lambdas."""

    function: Callable[..., Any]
    arguments: tuple[Value, ...]


Value: TypeAlias = float | Expression


def names_in(value: object) -> list[str]:
    """The parameters that a value refers to."""
    if isinstance(value, Call):
        return [name for argument in value.arguments for name in names_in(argument)]
    return [value.name] if isinstance(value, Parameter) else []


def remainder(*probabilities: Value) -> Value:
    """What some probabilities leave of 1. It is never negative; a real excess is refused as a bad row sum."""
    return Call(_remainder, probabilities) if probabilities else 1.0


def _remainder(*probabilities: Any) -> Any:
    left: Any = 1 - sum(probabilities)
    return left.clip(0)
