"""An ageing event under a periodic task, at single times, by the discrete renewal equation.

S is the survival function, D the period, and u[j] the chance that the j-th occasion renews the event.
A time o after occasion n, it works with the chance sum(u[n - l] * k^l * S(l D + o)) over the lags l, where
k is the chance that a task leaves a working event as it is. The same sums give the chance that it has
failed, and the frequency. All periods share the ages l D + o, so each sum is one matrix product.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bndra.converters.dft.lives import Law, hazard_over, hazard_rate
from bndra.network.chain import Chain, Intensities, Motion, afford
from bndra.network.markov import Operator
from bndra.network.schedule import SAME_TIME
from bndra.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Renewals(Motion):
    """The numbers are by draw. At each of the `restarts`, a sure renewal begins the process anew."""

    law: Law
    shape: Floats
    scale: Floats
    success: Floats
    kept: Floats  # k
    age: float
    period: float
    occasions: Floats
    restarts: Floats
    _last: dict[bytes, Floats] = field(default_factory=dict)

    def between(self, starts: Floats, ends: Floats) -> Sequence[Operator]:
        raise NotImplementedError("two states do not tell how one time bears on another")

    def intensities(self, times: Floats) -> Intensities:
        working, _, frequency = self.at(times)
        return Intensities(np.array([0]), np.array([1]), (frequency / np.maximum(working, 1e-300))[..., None])

    def at(self, times: Floats) -> Floats:
        """The chances of working and of being failed, and the failure frequency: (3, draw, time)."""
        if times.tobytes() not in self._last:
            starts, found = np.append(0.0, self.restarts), np.empty((3, len(self.shape), len(times)))
            stretch = np.searchsorted(self.restarts, times * (1 - SAME_TIME))
            for index in np.unique(stretch).tolist():
                later = self.occasions[self.occasions > starts[index] * (1 + SAME_TIME) - (index == 0)]
                rows = stretch == index
                found[..., rows] = self._since(starts[index], self.age * (index == 0), later, times[rows])
            self._last.clear()
            self._last[times.tobytes()] = found
        return self._last[times.tobytes()]

    def _fates(self, first: float, ages: Floats, waits: Floats) -> Floats:
        """From a first age: to work a wait after some ages, to fail in it, and the density at its end."""
        shape, scale = (x.reshape(-1, *[1] * ages.ndim) for x in (self.shape, self.scale))
        alive = np.exp(-hazard_over(self.law, shape, first / scale, (ages - first) / scale))
        gained = hazard_over(self.law, shape, ages / scale, waits / scale)
        rates = np.minimum(hazard_rate(self.law, shape, (ages + waits) / scale) / scale, 1e100)
        return np.array([working := alive * np.exp(-gained), alive * -np.expm1(-gained), working * rates])

    def _since(self, start: float, age: float, occasions: Floats, times: Floats) -> Floats:
        """Like `at`, from a start at which it works and has an age."""
        done = np.searchsorted(occasions, times * (1 - SAME_TIME))
        count, draws = int(done.max()), len(self.shape)
        marks = np.append(start, occasions[:count])
        waits = times - marks[done]
        _, first, offset = np.unique(np.round(waits / (1e-13 * times[-1] or 1)), True, True)
        afford(draws * count * (len(first) + 1), "an ageing event at so many times")
        ages, unrenewed = (
            np.arange(count, dtype=np.float64) * self.period,
            self.kept[:, None] ** np.arange(count + 1),
        )
        original = self._fates(age, age + marks[:-1] - start, np.diff(marks))[1] * unrenewed[:, :-1]
        found = self._fates(age, age + marks[done] - start, waits) * unrenewed[:, done]
        if not count:
            return found
        fates = (
            self._fates(0.0, ages[:, None], np.append(waits[first], self.period)) * unrenewed[:, :-1, None]
        )
        failing = np.ascontiguousarray(fates[1, :, ::-1, -1])
        # After each occasion: the chance of a failure that it missed, and u, with zeros for earlier lags.
        missed, born = np.zeros((draws, count + 1)), np.zeros((draws, 2 * count))
        for n in range(count):
            failed = np.einsum("dl,dl->d", born[:, count : count + n], failing[:, count - n :])
            failed += missed[:, n] + original[:, n]
            missed[:, n + 1] = (1 - self.success) * failed
            born[:, count + n] = self.success * failed + (1 - self.kept) * (1 - failed)
        periods, period = np.unique(done, return_inverse=True)
        for draw, windows in enumerate(sliding_window_view(born, count, axis=1)):
            found[:, draw] += (windows[periods] @ fates[:, draw, ::-1].copy())[:, period, offset]
        found[1] += missed[:, done]
        return found


class Marginal(Chain):
    """Working and failed. It holds at each time, and across the next instant, but no further."""

    def at(self, times: Floats) -> Floats:
        assert isinstance(self.motion, Renewals)
        return np.moveaxis(self.motion.at(times)[:2], 0, 2)
