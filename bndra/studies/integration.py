"""Time averages, integrals and peaks of probabilities, and expected numbers of onsets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bndra import limits
from bndra.arrays import Floats
from bndra.errors import InputError
from bndra.inference.curves import Curves, Options, curves
from bndra.inference.evidence import Evidence, Time, read_evidence, read_time
from bndra.inference.uncertainty import weighted_quantiles
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Process, Steps
from bndra.studies.panels import Panels

ACCURACY = 1e-7  # a bound on the relative error of an integral; the true one is usually far smaller
_ORDER, _LOW_ORDER, _MANY_PIECES = 10, 4, 64
_ROUNDS = 30
_PILOT_DRAWS = 16
_CHUNK = 1 << 23  # numbers in one call of the engine


@dataclass(frozen=True, eq=False)
class Profile:
    """Some measures from `start` to `horizon`. The last axis of each array is the measure.

    `times` rise, and hold the instants just before and just after each jump. `curve` is the mean
    over the draws, and `band` its 5 % and 95 % points, if they were asked for and are uncertain.
    `integrals` and `peaks` are by draw; `weights` are those of the draws, averaged over time.
    `error` is the estimated relative error of the quadrature; `std_error` bounds that of sampling.
    """

    start: float
    horizon: float
    times: Floats
    curve: Floats
    band: tuple[Floats, Floats] | None
    integral: Floats
    integrals: Floats
    peaks: Floats
    weights: Floats
    parameters: dict[str, Floats]
    error: float
    std_error: Floats | None
    engine: str
    warnings: tuple[str, ...]
    seed: int | None

    @property
    def uncertain(self) -> bool:
        return len(self.weights) > 1

    @property
    def average(self) -> Floats:
        return self.integral / (self.horizon - self.start)

    @property
    def averages(self) -> Floats:
        return self.integrals / (self.horizon - self.start)

    @property
    def peak(self) -> Floats:
        return np.asarray(self.curve.max(axis=0))

    def interval(self, by_draw: Floats) -> list[Floats]:
        """The 5 % and 95 % points of an array whose first axis is the draw."""
        return weighted_quantiles(by_draw, self.weights.reshape(-1, *[1] * (by_draw.ndim - 1)), (0.05, 0.95))


def integrate(
    network: Network,
    measures: Sequence[Is],
    horizon: Time,
    evidence: Evidence | None = None,
    *,
    start: Time = 0.0,
    as_of: Time | None = None,
    onsets: Sequence[Is] = (),
    band: bool = False,
    accuracy: float = ACCURACY,
    options: Options | None = None,
) -> Profile:
    """The chance of each of `measures`, and then the frequency of each of `onsets`, over time.

    The integral of a frequency is the expected number of times that the literal becomes true. It
    counts the steps of stepwise processes, but not what an action does at an instant.
    """
    first, last = read_span(network, start, horizon)
    reader = Reader(network, measures, onsets, evidence, as_of, first, last)
    options = options or Options()
    # The panels are chosen on a few draws, and checked on all of them.
    pilot = replace(options, draws=min(options.draws, _PILOT_DRAWS))
    mesh, readings = _refine(reader, [reader.panels()], pilot, accuracy)
    if not readings[0].uncertain:
        return _profile(reader, mesh, readings, options, accuracy, band)
    profile = _profile(reader, mesh, None, options, accuracy, band)
    if profile.error > 10 * accuracy:
        profile = _profile(reader, _refine(reader, mesh, options, accuracy)[0], None, options, accuracy, band)
    return profile


def read_span(network: Network, start: Time, horizon: Time) -> tuple[float, float]:
    first, last = read_time(network, start), read_time(network, horizon)
    if not last > first * (1 + 1e-6):
        raise InputError(f"the horizon, {last:g}, is not after the start, {first:g}", "Give a later horizon.")
    return first, last


@dataclass(frozen=True, eq=False)
class Reading:
    """Values at an array of times: `mean`, its standard error, and the `noise` that it may hold."""

    mean: Floats
    std_error: Floats
    noise: Floats
    uncertain: bool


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

    def panels(self) -> Panels:
        widths = np.diff(self.edges)
        order = _LOW_ORDER if len(widths) > _MANY_PIECES else _ORDER
        return Panels(self.edges[:-1], np.zeros(len(widths)), widths, order, self.inset)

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
        return _joined([self.draws(times[rows], options)[2] for rows in self.chunks(len(times), draws)])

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


def _joined(parts: Sequence[Reading]) -> Reading:
    arrays = (np.concatenate(x) for x in zip(*((p.mean, p.std_error, p.noise) for p in parts), strict=True))
    mean, spread, noise = arrays
    return Reading(mean, spread, noise, parts[0].uncertain)


def _by_panel(panels: Panels, values: Floats) -> Floats:
    return values.reshape(len(panels), panels.order + 2, values.shape[-1])


def _errors(mesh: Sequence[Panels], readings: Sequence[Reading]) -> list[Floats]:
    """For each set of panels, the errors (panel, end, measure) relative to the whole integral."""
    pairs = list(zip(mesh, readings, strict=True))
    total = sum(panels.weights().ravel() @ reading.mean for panels, reading in pairs)
    found = []
    for panels, reading in pairs:
        noise = _by_panel(panels, reading.noise)
        noise = np.broadcast_to(noise.max(axis=1, keepdims=True), noise.shape)
        errors = panels.errors(_by_panel(panels, reading.mean), noise)
        found.append(errors / np.maximum(np.maximum(total, errors), 1e-280))
    return found


def _refine(
    reader: Reader, mesh: list[Panels], options: Options, accuracy: float
) -> tuple[list[Panels], list[Reading]]:
    """Split the worst panels until the errors add up to less than the accuracy."""
    readings = [reader.read(panels.times().ravel(), options) for panels in mesh]
    for _ in range(3 if reader.last and reader.last.engine == "sampler" else _ROUNDS):
        errors = [found.max(axis=2) for found in _errors(mesh, readings)]
        ordered = np.sort(np.concatenate([found.sum(axis=1) for found in errors]))
        if ordered.sum() <= accuracy or len(ordered) * _ORDER > limits.TIMES:
            break
        # Panels that are nearly as bad go with the worst, so that like periods stay alike.
        bar = ordered[np.searchsorted(np.cumsum(ordered), accuracy / 2)] / 2
        kept, fresh = [], []
        for panels, reading, found in zip(mesh, readings, errors, strict=True):
            bad = (found.sum(axis=1) >= bar) & (panels.width > 64 * panels.inset)
            rows = np.repeat(~bad, panels.order + 2)
            if not bad.all():
                rest = Reading(
                    reading.mean[rows], reading.std_error[rows], reading.noise[rows], reading.uncertain
                )
                kept.append((panels.only(~bad), rest))
            if bad.any():
                worst = panels.only(bad)
                fresh.append(
                    worst.split(found[bad]) if worst.order == _ORDER else replace(worst, order=_ORDER)
                )
        if not fresh:
            break
        origin, low, high = (
            np.concatenate(x) for x in zip(*((p.origin, p.low, p.high) for p in fresh), strict=True)
        )
        finer = Panels(origin, low, high, _ORDER, reader.inset)
        kept.append((finer, reader.read(finer.times().ravel(), options)))
        mesh, readings = [panels for panels, _ in kept], [reading for _, reading in kept]
    return mesh, readings


def _profile(
    reader: Reader,
    mesh: Sequence[Panels],
    readings: Sequence[Reading] | None,
    options: Options,
    accuracy: float,
    band: bool,
) -> Profile:
    """Gather the figures: from `readings` where nothing is uncertain, or else from every draw."""
    times = np.concatenate([panels.times().ravel() for panels in mesh])
    shares = np.concatenate([panels.weights().ravel() for panels in mesh])
    count = 1 if readings else options.draws
    integrals, peaks, weights = (
        np.zeros((count, reader.count)),
        np.zeros((count, reader.count)),
        np.zeros(count),
    )
    bands: list[Floats] = []

    def take(times: Floats, shares: Floats) -> Reading:
        order, parts, limits = np.argsort(times), [], []
        for rows in reader.chunks(len(times), count):
            values, chances, reading = reader.draws(times[order[rows]], options)
            integrals[:] += shares[order[rows]] @ values
            weights[:] += chances @ shares[order[rows]]
            np.maximum(peaks, values.max(axis=1), out=peaks)
            parts.append(reading)
            if band and count > 1:
                limits.append(np.stack(weighted_quantiles(values, chances[..., None], (0.05, 0.95)), axis=1))
        back, found = np.argsort(order), _joined(parts)
        bands.extend([np.concatenate(limits)[back]] if limits else [])
        return Reading(found.mean[back], found.std_error[back], found.noise[back], found.uncertain)

    if readings:
        whole = _joined(readings)
        integrals[0], peaks[0], weights[0] = shares @ whole.mean, whole.mean.max(axis=0), 1.0
    else:
        reader.notes.clear()  # those of the pilot's few draws do not hold
        whole = take(times, shares)
        cuts = np.cumsum([len(panels) * (panels.order + 2) for panels in mesh])[:-1]
        parts = zip(*(np.split(x, cuts) for x in (whole.mean, whole.std_error, whole.noise)), strict=True)
        readings = [Reading(mean, spread, noise, True) for mean, spread, noise in parts]
    error = float(np.max(sum(found.sum(axis=(0, 1)) for found in _errors(mesh, readings))))
    integral, curve = shares @ whole.mean, whole.mean
    if extra := _summits(reader, mesh, readings, curve.max(axis=0)):
        curve = np.concatenate([curve, take(np.array(extra), np.zeros(len(extra))).mean])
        times = np.append(times, extra)
    if stepped := reader.stepped(options):
        integral, integrals = integral + stepped[0], integrals + stepped[1]
    notes = [*reader.notes]
    if error > 10 * accuracy:
        notes.append(f"the averages over time may be off by {error:.0e} of their value")
    last, order = reader.last, np.argsort(times)
    assert last is not None
    spread = np.concatenate(bands)[order] if bands else None
    return Profile(
        reader.start,
        reader.horizon,
        times[order],
        curve[order],
        None if spread is None else (spread[:, 0], spread[:, 1]),
        integral,
        integrals,
        peaks,
        weights / weights.sum(),
        dict(last.parameters),
        error,
        shares @ whole.std_error if last.engine == "sampler" else None,
        last.engine,
        tuple(notes),
        last.seed,
    )


def _summits(
    reader: Reader, mesh: Sequence[Panels], readings: Sequence[Reading], best: Floats
) -> list[float]:
    """Further times at which a probability may be at its highest."""
    times = [reader.horizon] if reader.steps else []  # the last step falls on the horizon itself
    for measure in range(len(reader.measures)):
        height, time = max(
            panels.summit(_by_panel(panels, reading.mean)[..., measure])
            for panels, reading in zip(mesh, readings, strict=True)
        )
        times += [time] if height > best[measure] * (1 + 1e-8) else []
    return times
