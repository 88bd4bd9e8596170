"""Reading some probabilities and frequencies off a network, at whichever times a study needs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bndra import limits
from bndra.arrays import Bools, Floats, Ints
from bndra.inference.curves import Curves, Options, curves
from bndra.inference.evidence import Evidence, Time, read_evidence
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Process, Steps

_CHUNK = 1 << 23  # numbers in one call of the engine


@dataclass(frozen=True, eq=False)
class Reading:
    """Values at an array of times: `mean`, its standard error, and the `noise` that it may hold."""

    mean: Floats
    std_error: Floats
    noise: Floats
    uncertain: bool

    def only(self, rows: Bools | Ints | slice) -> Reading:
        return Reading(self.mean[rows], self.std_error[rows], self.noise[rows], self.uncertain)

    @staticmethod
    def join(parts: Sequence[Reading]) -> Reading:
        mean, error, noise = map(
            np.concatenate, zip(*((x.mean, x.std_error, x.noise) for x in parts), strict=True)
        )
        return Reading(mean, error, noise, parts[0].uncertain)


class Reader:
    """Puts one question to the engine at any times, and keeps the record of how it was answered."""

    def __init__(
        self,
        network: Network,
        measures: Sequence[Is],
        onsets: Sequence[Is],
        evidence: Evidence | None,
        as_of: Time | None,
        start: float,
        horizon: float,
    ) -> None:
        self.network, self.measures, self.onsets, self.evidence = network, measures, onsets, evidence
        self.as_of, self.start, self.horizon = as_of, start, horizon
        self.count = len(measures) + len(onsets)
        self.masks = [network.node(x.node).mask(x) for x in measures]
        self.findings = read_evidence(network, evidence, np.zeros(0))
        names = [x.node for x in (*measures, *onsets, *self.findings, *network.observations)]
        seen = {node.name: node for node in network.ancestors(names)}
        self.schedules = network.changed(_nodes=seen).schedules()
        laws = [node.dynamics for node in seen.values() if isinstance(node, Process)]
        self.steps = {law.step for law in laws if isinstance(law, Steps)}
        # A power of two is added to a time without rounding. A step is taken 1e-9 of its time early.
        self.lag = 2.0 ** math.floor(math.log2(4e-12 * horizon))
        self.inset = self.lag * (1024 if self.steps else 2)
        self.notes: dict[str, None] = {}
        self.last: Curves | None = None

    @cached_property
    def edges(self) -> Floats:
        """The start, each time at which a curve may jump or bend, and the horizon."""
        known = [x.times for x in (*self.findings, *self.network.observations)]
        known += [np.asarray(getattr(hook, "times", ()), dtype=float) for hook in self.network.hooks]
        jumps = np.unique(np.concatenate([[], *known, *(x.before(self.horizon) for x in self.schedules)]))
        jumps = jumps[(jumps > self.start + 2 * self.inset) & (jumps < self.horizon - 2 * self.inset)]
        limits.check(len(jumps), limits.TIMES // 10, "actions, steps and records before the horizon")
        apart = np.diff(jumps, prepend=-np.inf) > 2 * self.inset
        return np.concatenate([[self.start], jumps[apart], [self.horizon]])

    def _curves(self, targets: Sequence[str | Is], times: Floats, lag: float, options: Options) -> Curves:
        found = curves(
            self.network, targets, times, self.evidence, as_of=self.as_of, lag=lag, options=options
        )
        self.notes.update(dict.fromkeys(found.warnings))
        if self.last is None or found.engine == "sampler" or self.last.engine != "sampler":
            self.last = found
        return found

    def draws(self, times: Floats, options: Options) -> tuple[Floats, Floats, Reading]:
        """Values (draw, time, measure), weights (draw, time) and their means, at times in any order."""
        # With the horizon in every call, each call has the same draws and the same grid of ages.
        asked, place = np.unique(np.append(times, self.horizon), return_inverse=True)
        place, targets = place[:-1], [*(x.node for x in self.measures), *self.onsets]
        found = self._curves(targets, asked, self.lag if self.onsets else 0.0, options)
        picks = [*(mask * 1.0 for mask in self.masks), *[np.array([0, 1 / self.lag])] * len(self.onsets)]
        pairs = list(zip(targets, picks, strict=True))
        values = np.stack([found.posteriors[x] @ pick for x, pick in pairs], axis=-1)[:, place]
        weights = found.weights[:, place]
        mean = np.einsum("dt,dtm->tm", weights, values)
        spread = np.zeros_like(mean)
        if found.std_errors is not None:
            errors = np.stack([found.std_errors[x] @ pick for x, pick in pairs], axis=-1)[:, place]
            spread = np.sqrt(((weights[..., None] * errors) ** 2).sum(axis=0))
        noise = 4 * spread + (1e-12 + (found.age_error or 0)) * mean
        return values, weights, Reading(mean, spread, noise, found.uncertain)

    def chunks(self, count: int, draws: int) -> list[slice]:
        size = max(_CHUNK // (draws * 4 * self.count), 16)
        return [slice(first, first + size) for first in range(0, count, size)]

    def read(self, times: Floats, options: Options) -> Reading:
        draws = options.draws if self.last is None or self.last.uncertain else 1
        return Reading.join([self.draws(times[rows], options)[2] for rows in self.chunks(len(times), draws)])

    def stepped(self, options: Options) -> tuple[Floats, Floats] | None:
        """The expected onsets at the steps of stepwise processes: the mean, and by draw."""
        ticks = [x * np.arange(1, self.horizon / x * (1 + 1e-9)) for x in self.steps if self.onsets]
        times = np.unique(np.concatenate([[], *ticks]))
        times = times[(times > self.start + self.inset) & (np.diff(times, prepend=-np.inf) > self.inset)]
        if not len(times):
            return None
        mean, by_draw = np.zeros(self.count), np.zeros((1, self.count))
        for rows in self.chunks(len(times), len(self.last.weights) if self.last else 1):
            # The window closes at the step itself, before any action that is due then.
            found = self._curves(self.onsets, times[rows] - self.inset, self.inset, options)
            chances = np.stack([found.posteriors[x][..., 1] for x in self.onsets], axis=-1)
            chances = np.pad(chances, [(0, 0), (0, 0), (len(self.measures), 0)])
            mean, by_draw = (
                mean + np.einsum("dt,dtm->m", found.weights, chances),
                by_draw + chances.sum(axis=1),
            )
        return mean, by_draw
