"""Reading some probabilities and frequencies off a network, at whichever times a study needs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bndra.inference.curves import Curves, curves
from bndra.inference.evidence import Evidence, Time, read_evidence, read_time
from bndra.inference.options import Options
from bndra.inference.question import cause_of
from bndra.network.chain import Through
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Process
from bndra.network.schedule import SAME_TIME
from bndra.support import limits
from bndra.support.arrays import Bools, Floats, Ints
from bndra.support.progress import watched

_CHUNK = 1 << 25  # numbers in one call of the engine
_INSTANTS = 1 << 17  # times the draws, in one call
_FRESH = 0.05  # of the time from one jump to the next


@dataclass(frozen=True, eq=False)
class Estimate:
    """Means over the draws (time, measure), and their standard errors where they were sampled."""

    mean: Floats
    std_error: Floats
    uncertain: bool

    def only(self, rows: Bools | Ints | slice) -> Estimate:
        return Estimate(self.mean[rows], self.std_error[rows], self.uncertain)

    @staticmethod
    def join(parts: Sequence[Estimate]) -> Estimate:
        mean, error = np.concatenate([x.mean for x in parts]), np.concatenate([x.std_error for x in parts])
        return Estimate(mean, error, parts[0].uncertain)


class Evaluator:
    """Puts one question to the engine at any times, and keeps the record of how it was answered."""

    def __init__(
        self,
        network: Network,
        measures: Sequence[Is],
        frequencies: Sequence[Is],
        evidence: Evidence | None,
        as_of: Time | None,
        start: float,
        horizon: float,
    ) -> None:
        self.network = network = network.as_known(None if as_of is None else read_time(network, as_of))
        self.measures, self.frequencies, self.evidence = measures, frequencies, evidence
        self.as_of, self.start, self.horizon = as_of, start, horizon
        self.count = len(measures) + len(frequencies)
        self.masks = [network.node(x.node).mask(x) for x in measures]
        self.findings = read_evidence(network, evidence, np.zeros(0))
        names = [x.node for x in (*measures, *frequencies, *map(cause_of, frequencies))]
        names += [x.node for x in self.findings] + [x.node for x in network.observations]
        self.schedules = network.schedules(names)
        laws = [node.dynamics for node in network.ancestors(names) if isinstance(node, Process)]
        self.steps = {x.every for law in laws for x in law.schedules() if x.every}
        # A power of two is added to a time without rounding. A step is taken 1e-9 of its time early.
        self.grain = 2.0 ** math.floor(math.log2(1e-10 * horizon))
        self.inset = self.grain * (64 if self.steps else 2)
        self.notes: dict[str, None] = {}
        self.last: Curves | None = None

    @cached_property
    def edges(self) -> Floats:
        """The start, each time at which a curve may jump or bend, and the horizon."""
        known = [x.times for x in self.findings] + [x.times for x in self.network.observations]
        hooks = self.network.hooks
        if hooks and self.as_of is not None:
            from bndra.learning.hooks import moves_with_time

            hooks = tuple(filter(moves_with_time, hooks))
        known += [np.asarray(getattr(hook, "times", ()), dtype=float) for hook in hooks]
        jumps = np.unique(np.concatenate([[], *known, *(x.before(self.horizon) for x in self.schedules)]))
        jumps = jumps[(jumps > self.start + 2 * self.inset) & (jumps < self.horizon - 2 * self.inset)]
        limits.check(len(jumps), limits.TIMES // 10, "actions, steps and records before the horizon")
        apart = np.diff(jumps, append=np.inf) > 2 * self.inset
        return np.concatenate([[self.start], jumps[apart], [self.horizon]])

    @property
    def cause(self) -> str:
        """Why it may take long."""
        return f"an average follows each of {len(self.edges) - 1:,} periods between actions and records"

    def noise(self, reading: Estimate) -> Floats:
        """What sampling and rounding may put in the values."""
        return 4 * reading.std_error + reading.mean * 1e-12

    def attainable(self, accuracy: float, options: Options) -> float:
        """There is no use in integrating far more finely than the values are known."""
        if self.last is not None and self.last.method_error is not None:
            accuracy = max(accuracy, 1e-4)
        discretised = self.last is not None and self.last.age_error is not None
        return max(accuracy, options.tolerance / 10) if discretised else accuracy

    def _settled(self, times: Floats) -> Bools:
        """Which times are not just after a jump, or past the horizon."""
        piece = np.maximum(np.searchsorted(self.edges, times) - 1, 0)
        return np.asarray(times - self.edges[piece] >= _FRESH * np.diff(self.edges, append=np.inf)[piece])

    def _curves(self, nodes: Sequence[str], times: Floats, through: Through, options: Options) -> Curves:
        """The posteriors of some nodes, and every frequency."""
        found = curves(
            self.network,
            [*nodes, *self.frequencies],
            times,
            self.evidence,
            as_of=self.as_of,
            through=through,
            # Just after a renewal an age is at its roughest, but adds next to nothing to an average.
            judged=self._settled(times),
            options=options,
        )
        self.notes.update(dict.fromkeys(found.warnings))
        if self.last is None or found.engine == "sampler" or self.last.engine != "sampler":
            self.last = found
        return found

    def draws(self, times: Floats, options: Options) -> tuple[Floats, Floats, Estimate]:
        """Values (measure, draw, time), weights (draw, time) and their means, at times in any order."""
        # With the horizon in every call, each call has the same draws and the same grid of ages.
        asked, place = np.unique(np.append(times, self.horizon), return_inverse=True)
        place, nodes = place[:-1], [x.node for x in self.measures]
        found = self._curves(nodes, asked, "rates", options)
        weights = found.weights[:, place]
        values = self._measured(found.posteriors, place)
        mean, spread = np.einsum("dt,mdt->tm", weights, values), np.zeros((len(times), self.count))
        if found.std_errors is not None:
            spread = np.sqrt(((weights * self._measured(found.std_errors, place)) ** 2).sum(axis=1)).T
        return values, weights, Estimate(mean, spread, found.uncertain)

    def _measured(self, tables: Mapping[str | Is, Floats], place: Ints) -> Floats:
        picks = [
            (tables[x.node], np.flatnonzero(mask)) for x, mask in zip(self.measures, self.masks, strict=True)
        ]
        picks += [(tables[x], np.array([0])) for x in self.frequencies]
        values = np.empty((self.count, len(picks[0][0]), len(place)))
        for row, (table, states) in zip(values, picks, strict=True):
            chance = table[..., states[0]] if len(states) == 1 else table[..., states].sum(axis=2)
            np.take(chance, place, axis=1, out=row, mode="clip")
        return values

    def chunks(self, times: Floats, draws: int) -> list[Ints]:
        """Places in `times`, so many at once as fit in memory.

        A chunk holds a few offsets into every period, which share their matrices; but each change in
        what a hook knows takes a pass of its own, and then a chunk is a run of times.
        """
        offsets = times - self.edges[np.maximum(np.searchsorted(self.edges, times) - 1, 0)]
        order = np.argsort(times if self.network.hooks else np.round(offsets / self.grain), kind="stable")
        size = max(_CHUNK // (draws * 4 * self.count), 16)
        return list(np.array_split(order, math.ceil(len(times) / size)))

    def read(self, times: Floats, options: Options) -> Estimate:
        chunks = self.chunks(times, options.draws if self.last is None or self.last.uncertain else 1)
        parts = [self.draws(times[rows], options)[2] for rows in watched(chunks, "runs of times", self.cause)]
        return Estimate.join(parts).only(np.argsort(np.concatenate(chunks)))

    def at_instants(self, through: Through, times: Floats, options: Options) -> tuple[Floats, Floats]:
        """How often the actions or steps at some times make each literal true: the mean, and by draw."""
        times = np.unique(times)
        times = times[
            np.diff(times, prepend=-np.inf) > (self.inset if through == "steps" else SAME_TIME * times)
        ]
        mean, by_draw = np.zeros(len(self.frequencies)), np.zeros((1, len(self.frequencies)))
        size = max(_INSTANTS // (options.draws if self.last is None or self.last.uncertain else 1), 16)
        for first in range(0, len(times), size):
            # With the horizon in every call, each call has the same draws.
            chosen = times[first : first + size]
            asked = np.append(chosen, [self.horizon] * bool(chosen[-1] < self.horizon - self.inset))
            found = self._curves((), asked, through, options)
            chances = np.concatenate(
                [found.posteriors[x][:, : len(chosen)] for x in self.frequencies], axis=2
            )
            mean = mean + np.einsum("dt,dtm->m", found.weights[:, : len(chosen)], chances)
            by_draw = by_draw + chances.sum(axis=1)
        return mean, by_draw

    def stepped(self, options: Options) -> tuple[Floats, Floats]:
        """What the steps of stepwise processes add to the integral of each measure: the mean, and by draw."""
        ticks = [x * np.arange(1, self.horizon / x * (1 + 1e-9)) for x in self.steps if self.frequencies]
        times = np.concatenate([[], *ticks])
        mean, by_draw = self.at_instants("steps", times[times > self.start + self.inset], options)
        return np.pad(mean, (len(self.measures), 0)), np.pad(by_draw, [(0, 0), (len(self.measures), 0)])
