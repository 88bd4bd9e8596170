"""The table of numbers that the symbols in a block's rules stand for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bndra.converters.dft import lives
from bndra.converters.dft.rules import ONE, ZERO
from bndra.errors import InputError
from bndra.network.batch import Batch
from bndra.support.arrays import Floats
from bndra.support.expressions import Value


class Symbols:
    """Numbers over the draws.

    With `merge`, equal ones share a symbol, which lets like states be lumped. Without, small blocks of
    one shape get the same rules whatever their numbers.
    """

    def __init__(self, batch: Batch, merge: bool = True) -> None:
        self.batch, self.merge = batch, merge
        self._numbers = [np.ones(1), np.zeros(1)]
        self._known = {self._numbers[ONE].tobytes(): ONE, self._numbers[ZERO].tobytes(): ZERO}

    def of(self, numbers: Floats) -> int:
        if len(numbers) > 1 and (numbers == numbers[0]).all():
            numbers = numbers[:1]
        find = self._known.setdefault if self.merge else self._known.get
        symbol = find(numbers.tobytes(), len(self._numbers))
        if symbol == len(self._numbers):
            self._numbers.append(numbers)
        return symbol

    def rate(self, value: Value | None, name: str, default: int = ZERO) -> int:
        return default if value is None else self.of(self.batch.rate(value, name))

    def chance(self, value: Value | None, name: str, default: tuple[int, int]) -> tuple[int, int]:
        if value is None:
            return default
        if not 0 <= (chance := self.batch.value(value)).min() <= chance.max() <= 1:
            raise InputError(f"a probability of '{name}' is outside 0 to 1", "Check its parameters.")
        return self.of(chance), self.of(1 - chance)

    def aged(
        self, passing: Sequence[int], failing: Sequence[int], age: float, name: str
    ) -> tuple[tuple[int, int], ...]:
        """By phase: the chances that an event which has worked so long is beyond it, and in it."""
        if not age or len(passing) == 1:
            return ()
        rates = self.table()
        chances = lives.phase_at(rates[:, passing], rates[:, failing], age, name)
        tails = np.cumsum(chances[::-1], axis=0)[::-1] + 1e-300
        return tuple(zip(map(self.of, tails[1:] / tails[:-1]), map(self.of, chances / tails), strict=False))

    def table(self) -> Floats:
        """With the axes (draw, symbol)."""
        if max(map(len, self._numbers)) == 1:
            return np.concatenate(self._numbers)[None]
        return np.column_stack(np.broadcast_arrays(*self._numbers))
