"""Time averages and peaks of probabilities, and expected numbers of failures, by adaptive quadrature."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bndra.errors import InputError
from bndra.inference.evidence import Evidence, Time, read_time
from bndra.inference.options import Options
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.studies.measures.evaluator import Estimate, Evaluator
from bndra.studies.measures.panels import Panels
from bndra.support import limits
from bndra.support.arrays import Floats, weighted_quantiles
from bndra.support.notes import Approximation, distinct
from bndra.support.progress import watched

ACCURACY = 1e-7  # a bound on the relative error of an integral; the true one is usually far smaller
_ORDER, _LOW_ORDER, _MANY_PIECES = 10, 4, 64
_ROUNDS = 30
_PLOTTED = 48  # the fewest intervals in a curve that is to be drawn
_PILOT_DRAWS = 16
_LEVELS = (0.05, 0.95)


@dataclass(frozen=True, eq=False)
class Profile:
    """Some measures from `start` to `horizon`. The last axis of each array is the measure.

    `times` rise, and hold the instants just before and just after each of `edges`. `curve` is the mean
    over the draws, and `band` its 5 % and 95 % points, if they were asked for and are uncertain.
    `integrals` and `peaks` are by draw; `weights` are the draws', averaged over time.
    `error` is the estimated relative error of the quadrature; `std_error` bounds that of sampling.
    """

    start: float
    horizon: float
    edges: Floats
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

    @property
    def round_times(self) -> Floats:
        """`times`, with the instants around each edge put on it."""
        near = self.edges[np.searchsorted((self.edges[:-1] + self.edges[1:]) / 2, self.times)]
        return np.where(abs(near - self.times) < 1e-8 * self.horizon, near, self.times)

    def interval(self, by_draw: Floats, levels: Sequence[float] = _LEVELS) -> list[Floats]:
        """Quantiles of an array whose first axis is the draw."""
        return weighted_quantiles(by_draw, self.weights.reshape(-1, *[1] * (by_draw.ndim - 1)), levels)


def integrate(
    network: Network,
    measures: Sequence[Is],
    horizon: Time,
    evidence: Evidence | None = None,
    *,
    start: Time = 0.0,
    as_of: Time | None = None,
    frequencies: Sequence[Is] = (),
    band: bool | int = False,
    summits: bool = True,
    smooth: bool = False,
    accuracy: float = ACCURACY,
    options: Options | None = None,
) -> Profile:
    """The chance of each of `measures`, and then the failure frequency of each of `frequencies`, over time.

    The integral of a frequency is the expected number of times that the literal becomes true. It
    counts the steps of stepwise processes, but not what an action does at an instant. `band` asks for
    the credible band of every measure, or of the first so many. Without `summits`, peaks are only
    the highest of the points that the integrals need; `smooth` adds enough of them for a plot.
    """
    first, last = read_span(network, start, horizon)
    evaluator = Evaluator(network, measures, frequencies, evidence, as_of, first, last)
    options, band = options or Options(), evaluator.count if band is True else int(band)
    # The panels are chosen on a few draws, and checked on all of them.
    pilot = replace(options, draws=min(options.draws, _PILOT_DRAWS))
    widths = np.diff(evaluator.edges)
    # Between the steps of a stepwise process, or between records, a curve has little to do.
    crowded = len(widths) > _MANY_PIECES and (evaluator.steps or network.observations)
    order = _LOW_ORDER if crowded else _ORDER
    coarse = Panels(evaluator.edges[:-1], np.zeros(len(widths)), widths, order, evaluator.inset)
    mesh, readings = _refine(evaluator, [coarse], pilot, accuracy)
    if not readings[0].uncertain:
        return _profile(evaluator, mesh, readings, options, accuracy, band, summits, smooth)
    profile = _profile(evaluator, mesh, None, options, accuracy, band, summits, smooth)
    if profile.error > 10 * evaluator.attainable(accuracy, options):
        mesh = _refine(evaluator, mesh, options, accuracy)[0]
        profile = _profile(evaluator, mesh, None, options, accuracy, band, summits, smooth)
    return profile


def read_span(network: Network, start: Time, horizon: Time) -> tuple[float, float]:
    first, last = read_time(network, start), read_time(network, horizon)
    if not last > first * (1 + 1e-6):
        raise InputError(f"the horizon, {last:g}, is not after the start, {first:g}", "Give a later horizon.")
    return first, last


def _by_panel(panels: Panels, values: Floats) -> Floats:
    return values.reshape(len(panels), panels.order + 2, values.shape[-1])


def _errors(evaluator: Evaluator, mesh: Sequence[Panels], readings: Sequence[Estimate]) -> list[Floats]:
    """For each set of panels, the errors (panel, end, measure) relative to the whole integral."""
    pairs = list(zip(mesh, readings, strict=True))
    total = sum(panels.weights().ravel() @ reading.mean for panels, reading in pairs)
    found = []
    for panels, reading in pairs:
        noise = _by_panel(panels, evaluator.noise(reading))
        noise = np.broadcast_to(noise.max(axis=1, keepdims=True), noise.shape)
        errors = panels.errors(_by_panel(panels, reading.mean), noise)
        found.append(errors / np.maximum(np.maximum(total, errors), 1e-280))
    return found


def _refine(
    evaluator: Evaluator, mesh: list[Panels], options: Options, accuracy: float
) -> tuple[list[Panels], list[Estimate]]:
    """Split the worst panels until the errors add up to less than the accuracy."""
    readings = [evaluator.read(panels.times().ravel(), options) for panels in mesh]
    accuracy = evaluator.attainable(accuracy, options)
    most = min(40 * len(evaluator.edges) + 1000, limits.TIMES // (2 * _ORDER + 4))
    for _ in range(3 if evaluator.last and evaluator.last.engine == "sampler" else _ROUNDS):
        errors = [found.max(axis=2) for found in _errors(evaluator, mesh, readings)]
        ordered = np.sort(np.concatenate([found.sum(axis=1) for found in errors]))
        if ordered.sum() <= accuracy or len(ordered) > most:
            break
        # Panels that are nearly as bad go with the worst, so that like periods stay alike.
        bar = ordered[np.searchsorted(np.cumsum(ordered), accuracy / 2)] / 2
        kept, fresh = [], []
        for panels, reading, found in zip(mesh, readings, errors, strict=True):
            bad = (found.sum(axis=1) >= bar) & (panels.width > 64 * panels.inset)
            if not bad.all():
                kept.append((panels.only(~bad), reading.only(np.repeat(~bad, panels.order + 2))))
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
        finer = Panels(origin, low, high, _ORDER, evaluator.inset)
        kept.append((finer, evaluator.read(finer.times().ravel(), options)))
        mesh, readings = [panels for panels, _ in kept], [reading for _, reading in kept]
    return mesh, readings


class _Tally:
    """Sums by draw, gathered chunk by chunk so that memory does not grow with the horizon."""

    def __init__(self, evaluator: Evaluator, draws: int, options: Options, band: int) -> None:
        self.evaluator, self.options, self.band = evaluator, options, band if draws > 1 else 0
        self.integrals, self.peaks = np.zeros((2, draws, evaluator.count))
        self.weights = np.zeros(draws)
        self.bands: list[Floats] = []

    def add(self, shares: Floats, values: Floats, weights: Floats) -> None:
        self.integrals += (values @ shares).T
        self.weights += weights @ shares
        np.maximum(self.peaks, values.max(axis=2).T, out=self.peaks)

    def read(self, times: Floats, shares: Floats) -> Estimate:
        chunks, parts, bands = self.evaluator.chunks(times, len(self.weights)), [], []
        for rows in watched(chunks, "runs of times", self.evaluator.cause):
            values, weights, reading = self.evaluator.draws(times[rows], self.options)
            self.add(shares[rows], values, weights)
            parts.append(reading)
            if self.band:
                ends = [weighted_quantiles(x, weights, _LEVELS) for x in values[: self.band]]
                bands.append(np.array(ends).T)
        back = np.argsort(np.concatenate(chunks))
        self.bands += [np.concatenate(bands)[back]] if bands else []
        return Estimate.join(parts).only(back)


def _profile(
    evaluator: Evaluator,
    mesh: Sequence[Panels],
    readings: Sequence[Estimate] | None,
    options: Options,
    accuracy: float,
    band: int,
    summits: bool,
    smooth: bool,
) -> Profile:
    """Gather the figures: from `readings` where nothing is uncertain, or else from every draw."""
    times = np.concatenate([panels.times().ravel() for panels in mesh])
    shares = np.concatenate([panels.weights().ravel() for panels in mesh])
    tally = _Tally(evaluator, 1 if readings else options.draws, options, band)
    if readings:
        whole = Estimate.join(readings)
        tally.add(shares, whole.mean.T[:, None], np.ones((1, len(times))))
    else:
        evaluator.notes.clear()  # those of the pilot's few draws do not hold
        whole = tally.read(times, shares)
        cuts = np.cumsum([0, *(len(panels) * (panels.order + 2) for panels in mesh)])
        readings = [whole.only(slice(*pair)) for pair in pairwise(cuts)]
    error = float(np.max(sum(found.sum(axis=(0, 1)) for found in _errors(evaluator, mesh, readings))))
    integral, curve = shares @ whole.mean, whole.mean
    extra = _summits(evaluator, mesh, readings, curve.max(axis=0)) if summits else []
    extra += _fillers(np.sort(times)) if smooth else []
    if extra:
        curve = np.concatenate([curve, tally.read(np.array(extra), np.zeros(len(extra))).mean])
        times = np.append(times, extra)
    stepped, stepped_by_draw = evaluator.stepped(options)
    rough = error > 10 * evaluator.attainable(accuracy, options)
    text = f"the averages over time may be off by about {error:.0e} of their value"
    notes = [Approximation(text, "averages", error)] if rough else []
    last, order = evaluator.last, np.argsort(times)
    assert last is not None
    spread = np.concatenate(tally.bands)[order] if tally.bands else None
    return Profile(
        start=evaluator.start,
        horizon=evaluator.horizon,
        edges=evaluator.edges,
        times=times[order],
        curve=curve[order],
        band=None if spread is None else (spread[:, 0], spread[:, 1]),
        integral=integral + stepped,
        integrals=tally.integrals + stepped_by_draw,
        peaks=tally.peaks,
        weights=tally.weights / tally.weights.sum(),
        parameters=dict(last.parameters),
        error=error,
        std_error=shares @ whole.std_error if last.engine == "sampler" else None,
        engine=last.engine,
        warnings=distinct([*evaluator.notes, *notes]),
        seed=last.seed,
    )


def _fillers(times: Floats) -> list[float]:
    """Further times in the gaps that a plot would show as corners."""
    parts = np.ceil(np.diff(times) / (times[-1] - times[0]) * _PLOTTED).astype(int)
    gaps = (np.linspace(times[i], times[i + 1], parts[i] + 1)[1:-1] for i in np.flatnonzero(parts > 1))
    return [time for gap in gaps for time in gap.tolist()]


def _summits(
    evaluator: Evaluator, mesh: Sequence[Panels], readings: Sequence[Estimate], best: Floats
) -> list[float]:
    """Further times at which a probability may be at its highest."""
    times = [evaluator.horizon] if evaluator.steps else []  # the last step falls on the horizon itself
    for measure in range(len(evaluator.measures)):
        height, time = max(
            panels.summit(_by_panel(panels, reading.mean)[..., measure])
            for panels, reading in zip(mesh, readings, strict=True)
        )
        times += [time] if height > best[measure] * (1 + 1e-8) else []
    return times
