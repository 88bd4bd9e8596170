"""The mean time to a node's first failure: the integral of its survival curve.

From today, with evidence and records, it is the mean residual life: that integral over the chance that
the node works now. Where one Markov chain holds the whole node, the integral is a time to absorption.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from bndra.errors import InputError, TooLargeError, warn
from bndra.inference import uncertainty
from bndra.inference.curves import Curves, curves
from bndra.inference.engines import ALWAYS_LISTED, REFINEMENTS, age_note, splittable
from bndra.inference.evidence import Evidence, Time, read_evidence, read_records, read_time
from bndra.inference.options import Engine, Keywords, Options
from bndra.inference.question import Question
from bndra.inference.temporal import absorption, cycles
from bndra.inference.temporal.first_failure import (
    Passage,
    Today,
    ever_failed,
    until_failure,
    whole_passage,
    with_constant_rates,
)
from bndra.network.batch import Batch
from bndra.network.chain import Flow
from bndra.network.logic import Is
from bndra.network.long_run import FOR_EVER
from bndra.network.markov import Edges
from bndra.network.network import Network
from bndra.network.nodes import Process
from bndra.network.scope import Scope
from bndra.support.arrays import Floats, Ints, weighted_quantiles
from bndra.support.clock import Clock, with_dates
from bndra.support.notes import Approximation
from bndra.support.results import Result, Row

_WORK = 5e10  # cubes of the numbers of states, over all draws
_SPARSE = 40_000  # states of a sparse linear system
_DENSE = 300  # states of a chain that is always solved by elimination
_STIFF = 2048  # and of one that is if iteration does not converge
_PROBES = 4.0 ** np.arange(1, 21)  # one question reaches this far beyond a time, sharing its matrices


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MttfResult(Result):
    """`value` is infinite if the node may never fail. Uncertain parameters give a 5 % to 95 % `interval`.

    It counts from `time`, which is None for a new system.
    """

    node: str
    value: float
    interval: tuple[float, float] | None
    time: float | None = None
    clock: Clock | None = None

    def __float__(self) -> float:
        return self.value

    def rows(self) -> list[Row]:
        row: Row = {"node": self.node} if self.time is None else {"node": self.node, "time": self.time}
        row |= {"mttf": self.value, **dict(zip(("lower", "upper"), self.interval or (), strict=False))}
        return with_dates([row], self.clock)


def mttf(
    network: Network,
    node: str | None = None,
    evidence: Evidence | None = None,
    *,
    plan: Any = None,
    as_of: Time | None = None,
    **keywords: Unpack[Keywords],
) -> MttfResult:
    """See `Network.mttf`."""
    if keywords.get("engine") == "sampler":
        raise InputError("the sampler gives no MTTF", "Choose another engine.")
    options = Options.of(keywords)
    network = network if plan is None else network.with_plan(plan)
    if node is None and len(network.tops) != 1:
        raise InputError("the model has no single top event", "Name a node.")
    found = network.node(network.tops[0] if node is None else node)
    found.selected(Is(found.name))
    notes, new = dict.fromkeys(network.warnings), not (evidence or network.log) and as_of is None
    try:
        if new:
            scope = _scope(as_new(network, notes), found.name, options, notes)
            values, engine = _area(scope, found.name, Today(), options, notes)
            time, weights = None, np.full(len(values), 1 / len(values))
        else:
            network, today = from_today(network, evidence, as_of, notes)
            time, (values, weights, engine) = (
                today.time,
                _residual(network, found.name, today, options, notes),
            )
    except TooLargeError as error:
        error.remedy = "A what-if study gives the unavailability."
        raise
    values, weights, drawn = values[weights > 0], weights[weights > 0], len(values) > 1
    low, high = map(float, weighted_quantiles(values, weights, (0.05, 0.95)))
    if len(values) >= 200 and 0.02 * (weights @ values) < (weights * values).max() < math.inf:
        notes["a few draws of the parameters decide the mean, which may be infinite: go by the interval"] = (
            None
        )
    warn(notes)
    return MttfResult(
        node=found.name,
        value=float(weights @ values),
        interval=(low, high) if drawn else None,
        time=time,
        clock=network.clock,
        engine=engine,
        warnings=tuple(notes),
        seed=options.seed if drawn else None,
    )


def from_today(
    network: Network, evidence: Evidence | None, as_of: Time | None, notes: dict[str, None]
) -> tuple[Network, Today]:
    """The time of the latest knowledge, and the network with its parameters as they are known then."""
    cutoff = None if as_of is None else read_time(network, as_of)
    seen = read_evidence(network, evidence, np.array([] if cutoff is None else [cutoff]))
    known = [float(series.times.max()) for series in seen]
    if cutoff is None:
        known += [float(x.times.max(initial=0)) for x in network.observations]
        known += [network.log.now] if network.log else []
    time = max([cutoff or 0.0, *known])
    if cutoff is not None and time > cutoff:
        notes[f"the MTTF counts from the last evidence, at {time:g}, which is after the as-of time"] = None
    (epoch,) = uncertainty.epochs(network, [time], math.inf if cutoff is None else cutoff, notes)
    cutoff = time if cutoff is None else cutoff
    network = network.as_known(cutoff).changed(hooks=()).extended(parameters=epoch.parameters, replace=True)
    timed = {
        (x.node, float(x.times[0])): value for x, value in zip(seen, (evidence or {}).values(), strict=True)
    }
    return network, Today(time, (*seen, *read_records(network, cutoff)), timed, cutoff)


def _residual(
    network: Network, node: str, today: Today, options: Options, notes: dict[str, None]
) -> tuple[Floats, Floats, str]:
    """By draw, the mean residual life and the weight, given that the node works today; and the engine."""
    now = curves(network, [node], today.time, today.evidence, as_of=today.as_of, options=options)
    notes.update((note, None) for note in now.warnings if not isinstance(note, Approximation))
    working = now.posteriors[node][:, 0, ~network.nodes[node].mask(Is(node))].sum(axis=1)
    weights = now.weights[:, 0] * working
    if not weights.any():
        notes[f"'{node}' is failed at {today.time:g}, so it has no time left"] = None
        return np.zeros(1), np.ones(1), now.engine
    if (failed := 1 - weights.sum()) > 1e-3:
        given = f"the MTTF is given that '{node}' works at {today.time:g}"
        notes[f"{given}; the chance that it does not is {failed:.2g}"] = None
    values: dict[str, Any] = {**network.parameters, **now.parameters}
    batch = Batch(values, len(weights), _span(network, node), notes=notes)
    area, engine = _area(Scope(network, [node], batch), node, today, options, notes)
    return area / np.maximum(working, 1e-300), weights / weights.sum(), engine


def _span(network: Network, node: str) -> tuple[float, float]:
    """A mean needs no detail of the youngest ages, but for those that actions keep coming back to."""
    return min((x.every for x in network.schedules([node]) if x.every), default=FOR_EVER), FOR_EVER


def _area(
    scope: Scope, node: str, today: Today, options: Options, notes: dict[str, None]
) -> tuple[Floats, str]:
    """By draw, the integral of the chance that a node has not been failed since today; and the engine."""

    def exactly(scope: Scope, options: Options) -> Floats:
        if maintained(scope.network, node, today.time):
            return _under_actions(scope, node, today, options, notes)
        return _by_draw(*ever_failed(scope, node, today), today, options, notes)

    return _chosen(exactly, scope, node, today, math.inf, options, notes)


def _chosen(
    exactly: Callable[[Scope, Options], Floats],
    scope: Scope,
    node: str,
    today: Today,
    end: float,
    options: Options,
    notes: dict[str, None],
) -> tuple[Floats, str]:
    """The exact figure where that is within the budget, and else one by shared supports, if there are any."""
    free, question = (
        options.engine in ("auto", "supports") and not options.exact,
        Question([node], np.zeros(1)),
    )
    splits = splittable(scope.network, question, 0) if free else {}
    large = (x for name, x in splits.items() if len(scope.nodes[name].states) > ALWAYS_LISTED)
    if not (splits and (options.engine == "supports" or any(x.hopeless(scope.batch) for x in large))):
        engine: Engine = "pgmpy" if options.engine == "pgmpy" else "compiled"
        try:
            phased = Scope(
                with_constant_rates(until_failure(scope, node, today), [node]), [node], scope.batch
            )
            return exactly(phased, replace(options, engine=engine, exact=True)), engine
        except TooLargeError:
            if not splits:
                raise
    from bndra.inference.supports.survival import survival

    found = survival(scope, node, tuple(splits), today, options, notes, end)
    return found.area if end == math.inf else found.failed, found.engine


def as_new(network: Network, notes: dict[str, None]) -> Network:
    """With its parameters as all the records leave them, and without the records on its state."""
    if network.observations or network.log:
        notes["the figures are those of a new system: the records on its state are left out"] = None
    (epoch,) = uncertainty.epochs(network, [math.inf], None, notes)
    network = network.as_known(-1.0).changed(observations=(), hooks=(), log=None)
    return network.extended(parameters=epoch.parameters, replace=True)


def unreliability(
    network: Network, node: str, today: Today, time: float, options: Options, notes: dict[str, None]
) -> tuple[Floats, Floats]:
    """By draw, the chance that a node is failed at some moment from today to a time; and the weights."""
    span = time - today.time
    first = min([span, *(x.every for x in network.schedules([node]) if x.every)])

    def exactly(whole: Scope, options: Options) -> Floats:
        scope, ever = ever_failed(whole, node, today)
        found = curves(scope.network, [ever], [time], today.evidence, as_of=today.as_of, options=options)
        notes.update(dict.fromkeys(found.warnings))
        return np.asarray(found.posteriors[ever][:, 0, scope.nodes[ever].mask(Is(ever))].sum(axis=1))

    now = curves(network, [node], today.time, today.evidence, as_of=today.as_of, options=options)
    values: dict[str, Any] = {**network.parameters, **now.parameters}
    weights = now.weights[:, 0]
    if not now.posteriors[node][:, 0, ~network.nodes[node].mask(Is(node))].any():
        return np.ones(len(weights)), weights
    scope = Scope(network, [node], Batch(values, len(weights), (first, time), notes=notes))
    try:
        return _chosen(exactly, scope, node, today, span, options, notes)[0], weights
    except TooLargeError:  # a node that stays failed can still be sampled
        return exactly(scope, options), weights


def _scope(network: Network, node: str, options: Options, notes: dict[str, None]) -> Scope:
    (epoch,) = uncertainty.epochs(network, [math.inf], None, notes)
    levels = uncertainty.quantile_levels([epoch], options.draws, options.seed)
    values = uncertainty.draw(network, epoch, levels, notes)
    batch = Batch(values, options.draws if levels else 1, _span(network, node), notes=notes)
    return Scope(network, [node], batch)


def maintained(network: Network, name: str, start: float = 0.0) -> bool:
    """Whether any scheduled action bears on a node from some time on."""
    nodes = network.ancestors([name])
    schedules = ([y.schedule for y in x.jumps] if isinstance(x, Process) else x.schedules() for x in nodes)
    return any(schedule.since(start) for own in schedules for schedule in own)


def _by_draw(scope: Scope, node: str, today: Today, options: Options, notes: dict[str, None]) -> Floats:
    """The MTTF of a node that stays failed."""
    passages, batch = [x for x in scope.nodes.values() if isinstance(x, Passage)], scope.batch
    batches, alone = batch.split(batch.draws // 8 + 1), bool(passages) and len(scope.nodes) == 2
    chains = [scope.chain(x) for x in scope.nodes if scope.has_chain(x) and not passages]
    if alone or (len(chains) == 1 and isinstance(chains[0].motion, Flow) and batch.discretised):
        whole = passages[0] if alone else whole_passage(scope, node, today)
        if (values := _aged(whole, batch, options.tolerance, notes)) is not None:
            return values
    sizes = [passage.from_today(batches[0]).size for passage in passages]
    if alone and not batch.discretised and sizes[0] > _DENSE:
        try:
            return np.concatenate([absorption.by_jumps(passages[0].from_today(part)) for part in batches])
        except TooLargeError:
            if sizes[0] > _STIFF:
                raise
    work = sum(size**3 for size in sizes)
    if batch.draws > 1 and work * batch.draws > _WORK:
        raise InputError("the MTTF under repair would take too long for so many draws", "Ask for fewer.")
    # Ages need refining, which the integral sees to.
    if alone and not batch.discretised:
        return np.concatenate([absorption.by_gth(passages[0].from_today(part)) for part in batches])
    return _integral(scope, node, today, options, notes)


def _under_actions(scope: Scope, node: str, today: Today, options: Options, notes: dict[str, None]) -> Floats:
    batches = scope.batch.split(scope.batch.draws // 64 + 1)
    with suppress(InputError, TooLargeError):
        passage = replace(whole_passage(scope, node, today), most=_DENSE)
        work = passage.from_today(batches[0]).size ** 3 * scope.batch.draws
        if work < _WORK / 50 and not scope.batch.discretised:
            steps = (cycles.by_cycle(passage.from_today(batch)) for batch in batches)
            return np.concatenate([before + absorption.by_gth(chain) for before, chain in steps])
    scope, ever = ever_failed(scope, node, today)
    failed, said = scope.nodes[ever].mask(Is(ever)), list[str]()

    def chances(times: Floats) -> Floats:
        found, rows = _after(scope, ever, today, times, options, judged=slice(-1, None))
        said[:] = found.warnings
        return np.asarray(found.posteriors[ever][:, rows] @ np.column_stack([~failed, failed]))

    tolerance = options.tolerance if scope.batch.discretised else 1e-7
    schedules = [y for x in scope.network.schedules([ever]) if (y := x.since(today.time))]
    values, error = cycles.by_window(chances, schedules, scope.batch.draws, tolerance)
    notes.update(dict.fromkeys(said))
    if error > tolerance:
        notes[f"the MTTF is extrapolated: the last doubling of time moved it by {error:.0e} of its value"] = (
            None
        )
    return values


def _after(
    scope: Scope, node: str, today: Today, times: Floats, options: Options, **judging: Any
) -> tuple[Curves, Ints]:
    """A node's curves some times after today, and the row of each time."""
    asked, rows = np.unique(today.time + times, return_inverse=True)
    ask = partial(curves, scope.network, [node], asked, today.evidence, as_of=today.as_of, options=options)
    return ask(youngest=scope.batch.span[0], **judging), rows


def _aged(passage: Passage, batch: Batch, tolerance: float, notes: dict[str, None]) -> Floats | None:
    """A first passage with ever finer ages. None if nothing ages, or if rounding would show."""
    passage, values, error = replace(passage, most=_SPARSE), None, math.inf
    for level in range(REFINEMENTS):
        finer = replace(batch, refinement=level)
        try:
            chain = passage.from_today(finer)
        except TooLargeError:
            break
        if not finer.discretised or chain.size * batch.draws > 64 * _SPARSE:
            break
        coarse, values = values, absorption.by_sparse_lu(chain)
        if values is None:
            return None
        error = error if coarse is None else abs(float(coarse.mean() / values.mean()) - 1)
        if error <= tolerance:
            break
    if values is not None:
        notes[age_note(batch.discretised, error, tolerance)] = None
    return values


def _integral(scope: Scope, node: str, today: Today, options: Options, notes: dict[str, None]) -> Floats:
    """The integral of the survival curve, by the trapezoid rule in log-time, where it converges fast."""
    working, said = ~scope.nodes[node].mask(Is(node)), list[str]()

    def survival(times: Floats, bulk: float = 0.0) -> Floats:
        """Discretised ages are judged up to the time around which the `bulk` of the integral lies."""
        judged = slice(len(np.unique(today.time + times[times <= bulk])))
        found, rows = _after(scope, node, today, times, options, rare=1.0, judged=judged)
        said[:] = found.warnings
        return np.asarray(found.posteriors[node][:, :, working].sum(axis=2)[:, rows])

    (first, settled), aged = _time_scales(scope), bool(scope.batch.discretised)
    # A large chain of phases costs time for every hour that it runs, and has few digits to gain.
    tolerance, tail = (options.tolerance, options.tolerance / 100) if aged else (1e-9, 1e-13)
    time, bulk, now = first, first, survival(np.array([first]))[:, 0]
    area = time * now
    while (now * time > tail * area).any() and time < settled:
        ahead = time * (np.array([4.0 if now.min() > 0.7 else 1.5]) if aged else _PROBES)
        ahead = ahead[: np.searchsorted(ahead, settled) + 1]
        for time, now in zip(ahead.tolist(), survival(ahead).T, strict=True):
            area, bulk = np.maximum(area, time * now), time if (time * now > area).any() else bulk
            if not (now * time > tail * area).any():
                break
    endless, step = now * time > tail * area, 0.2
    times = time * np.exp(
        -step * np.arange(2 * math.ceil(math.log(1e9 * max(time / first, 100)) / 0.4), -1, -1)
    )
    values = survival(times, bulk)

    def trapezoid(total: Floats, step: float) -> Floats:
        # Before the first time the curve is flat, so those terms are a geometric series.
        return np.asarray(step * (total + values[:, 0] * times[0] / math.expm1(step)))

    coarse, total = trapezoid(values[:, ::2] @ times[::2], 2 * step), values @ times
    while True:
        estimate = trapezoid(total, step)
        change = float((abs(estimate - coarse) / np.maximum(estimate, 1e-300))[~endless].max(initial=0))
        if change <= tolerance or step <= 0.003:
            break
        coarse, between = estimate, times[:-1] * math.exp(step / 2)
        total, times, step = total + survival(between, bulk) @ between, np.union1d(times, between), step / 2
    notes.update(dict.fromkeys(said))
    if change > max(tolerance, 1e-6):
        notes[f"the integral for the MTTF has a relative error of about {change:.0e}"] = None
    return np.where(endless, math.inf, estimate)


def _time_scales(scope: Scope) -> tuple[float, float]:
    """A time by which little has happened, and one by which all that can happen has."""
    short, long = [], [0.0]
    for name in filter(scope.has_chain, scope.nodes):
        node = scope.nodes[name]
        chain = node.from_today(scope.batch) if isinstance(node, Passage) else scope.chain(name)
        if not isinstance(chain.motion, Flow):
            short.append(1e-3)
            long.append(1e30)
        elif len(leaving := (outflow := chain.motion.rates.outflow())[outflow > 0]):
            short.append(1 / leaving.max())
            # Between repairs, a chain may go round any number of times before it gets anywhere.
            laps = 1e24 if _cyclic(chain.motion.rates) else 100 + 2 * min(chain.size, 2000)
            long.append(laps / leaving.min())
    return min(short, default=1.0), max(long)


def _cyclic(rates: Edges) -> bool:
    from scipy.sparse import csgraph, csr_array

    links = csr_array((np.ones(len(rates.source)), (rates.source, rates.target)), (rates.size, rates.size))
    return bool(csgraph.connected_components(links, connection="strong")[0] < rates.size)
