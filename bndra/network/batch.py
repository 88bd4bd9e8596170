"""A batch of parameter draws: the numbers that one pass of an engine works with."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bndra.errors import InputError, unknown
from bndra.support.arrays import Floats
from bndra.support.expressions import Call, Expression, Parameter, Value


@dataclass(frozen=True)
class Batch:
    """Values of the parameters, and what a process must know of the question.

    Every array that comes out has a leading axis of draws, of length 1 where the draws agree.
    """

    values: Mapping[str, float | Floats | Expression]
    draws: int = 1
    span: tuple[float, float] = (0.0, 0.0)  # the first positive time in the question, and the last
    refinement: int = 0  # how finely age is discretised, where it must be
    notes: dict[str, None] = field(default_factory=dict)  # warnings, in order and once each
    discretised: set[str] = field(default_factory=set)  # events whose age was discretised

    def split(self, parts: int) -> list[Batch]:
        """The same draws in up to so many batches."""
        size = math.ceil(self.draws / parts)
        return [
            replace(
                self,
                values={
                    k: v[i : i + size] if isinstance(v, np.ndarray) else v for k, v in self.values.items()
                },
                draws=min(size, self.draws - i),
            )
            for i in range(0, self.draws, size)
        ]

    def value(self, value: Value) -> Floats:
        found = self._evaluate(value)
        return np.array([found]) if isinstance(found, float) else np.atleast_1d(np.asarray(found, float))

    def _evaluate(self, value: Any) -> Any:
        while isinstance(value, Parameter):
            if value.name not in self.values:
                raise unknown("parameter", value.name, self.values)
            value = self.values[value.name]
        if isinstance(value, Call):
            with np.errstate(all="ignore"):  # what is not finite is refused where it is used
                return value.function(*(np.float64(self._evaluate(x)) for x in value.arguments))
        return value

    def array(self, values: Any) -> Floats:
        """Nested values as an array, after the axis of draws."""
        entries = np.asarray(values)
        if entries.dtype != object:
            return entries.astype(float, copy=False)[None]
        columns = [self.value(entry) for entry in entries.flat]
        result = np.empty((max(map(len, columns)), len(columns)))
        for index, column in enumerate(columns):
            result[:, index] = column
        return result.reshape(-1, *entries.shape)

    def probabilities(self, values: Any, node: str) -> Floats:
        """Like `array`, for a table whose last axis must sum to 1."""
        table = self.array(values)
        if np.asarray(values).dtype == object:
            check_rows(table, node)
        return table

    def rate(self, value: Value, node: str) -> Floats:
        rate = self.value(value)
        low, high = (rate.item(),) * 2 if len(rate) == 1 else (rate.min(), rate.max())
        if not 0 <= low <= high <= 1e100:  # so that sums and products of rates stay finite
            raise InputError(f"a rate of '{node}' is outside 0 to 1e100", "Check its parameters.")
        return rate


def check_rows(table: Floats, node: str) -> None:
    sums = table.sum(axis=-1)
    if not (table >= 0).all():
        raise InputError(f"a probability of '{node}' is negative or not a number")
    if not (abs(sums - 1) <= 1e-9).all():
        worst = sums.flat[np.argmax(abs(sums - 1))]
        raise InputError(f"a row of probabilities of '{node}' sums to {worst:.12g}, not 1")
