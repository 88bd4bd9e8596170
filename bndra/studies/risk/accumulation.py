"""The expected count of an outcome up to each time: the running integral of its frequency.

The frequency is read on Gauss-Legendre panels between its jumps. Within a panel, the running integral
is that of the polynomial through the readings.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import Legendre

from bndra.errors import InputError, unknown
from bndra.inference.evidence import Evidence
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.studies.measures.evaluator import Evaluator
from bndra.studies.measures.panels import Panels
from bndra.studies.risk.figures import Figures
from bndra.studies.risk.frequencies import TOTAL, Frequencies
from bndra.support.arrays import Floats

_ROUNDS = 12

Reader = Callable[[Floats], tuple[Floats, Floats]]
"""The frequency at some times, and the noise in it."""


@dataclass(frozen=True, eq=False)
class Accumulation:
    """`values` and `noise` are by (panel, point), and the panels are in order of time."""

    panels: Panels
    values: Floats
    noise: Floats

    @classmethod
    def of(cls, read: Reader, panels: Panels) -> Accumulation:
        times = panels.times()
        return cls(panels, *(x.reshape(times.shape) for x in read(times.ravel())))

    @property
    def starts(self) -> Floats:
        return self.panels.origin + self.panels.low

    @cached_property
    def middles(self) -> Floats:
        return self.starts + self.panels.width / 2

    @cached_property
    def _each(self) -> Floats:
        return np.asarray((self.panels.weights() * self.values).sum(axis=1))

    @cached_property
    def counts(self) -> Floats:
        """From the start to each panel's start, and to the end."""
        return np.append(0.0, np.cumsum(self._each))

    def refined(self, read: Reader, error: float, limit: float = np.inf) -> Accumulation:
        """With panels split until the count is good to an error, as far as where it reaches a limit."""
        found = self
        for _ in range(_ROUNDS):
            errors = found.panels.errors(found.values[..., None], found.noise[..., None])[..., 0]
            errors[np.maximum.accumulate(found.counts[:-1]) >= limit] = 0
            bad = (errors.sum(axis=1) > error / len(errors)) & (found.panels.width > 64 * found.panels.inset)
            if errors.sum() <= error or not bad.any():
                break
            finer = Accumulation.of(read, found.panels.only(bad).split(errors[bad]))
            order = np.argsort(np.append(found.starts[~bad], finer.starts))
            pairs = zip(found._arrays(), finer._arrays(), strict=True)
            origin, low, high, values, noise = (np.concatenate([x[~bad], y])[order] for x, y in pairs)
            found = Accumulation(replace(found.panels, origin=origin, low=low, high=high), values, noise)
        return found

    def _arrays(self) -> tuple[Floats, ...]:
        return self.panels.origin, self.panels.low, self.panels.high, self.values, self.noise

    def between(self, start: float, end: float) -> float:
        """The count between two edges."""
        first, last = np.searchsorted(self.middles, [start, end])
        return float(self._each[first:last].sum())

    def time_of(self, count: float) -> float | None:
        """When the count first reaches a value, if it does."""
        from scipy.optimize import brentq

        if not (reached := self.counts[1:] >= count).any():
            return None
        row = int(reached.argmax())
        width, offsets = self.panels.width[row], self.panels.times()[row, 1:-1] - self.starts[row]
        curve = Legendre.fit(offsets, self.values[row, 1:-1], self.panels.order - 1, domain=(0, width))
        running = curve.integ(lbnd=0) - (count - self.counts[row])
        return float(
            self.starts[row] + (brentq(running, 0, width, xtol=1e-300) if running(width) > 0 else width)
        )


def jumps(
    network: Network, evidence: Evidence | None, as_of: float | None, start: float, end: float
) -> Evaluator:
    """Its `edges` are the start, the times at which a frequency may jump, and the end."""
    nodes = [Is(name, node.states[0]) for name, node in network.nodes.items() if not node.hidden]
    return Evaluator(network, nodes, (), evidence, as_of, start, end)


def frequency(figures: Figures, item: int, times: Floats) -> tuple[Floats, Floats]:
    """One row's mean frequency at some of the times asked, and what sampling and rounding may put in it."""
    mean, place = figures.mean("frequency")[:, item], np.searchsorted(figures.times, times)
    noise = 1e-11 * mean + (4 * figures.std_errors["frequency"][:, item] if figures.std_errors else 0)
    return mean[place], noise[place]


def chosen(study: Frequencies, outcome: str | None, figures: Figures) -> int:
    """The row of an outcome. By default, of those that can occur, the costliest, or else the rarest."""
    if "frequency" not in figures.columns:
        raise InputError("the initiator has no frequency", "Give it one, in the event tree.")
    names = [TOTAL if TOTAL in item else "/".join(item) for item in study.items]
    if outcome is not None:
        if outcome not in names:
            raise unknown(study.by, outcome, names)
        return names.index(outcome)
    rates = figures.mean("frequency").max(axis=0)
    losses = figures.mean("loss_rate").max(axis=0) if "loss_rate" in figures.columns else 0 * rates
    return min(range(len(names)), key=lambda i: (not rates[i], -losses[i] / (rates[i] or 1), rates[i]))
