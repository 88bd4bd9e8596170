"""The mean time to a node's first failure."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from bndra.errors import InputError, TooLargeError, warn
from bndra.inference import uncertainty
from bndra.inference.curves import REFINEMENTS, age_note, curves
from bndra.inference.options import Keywords, Options
from bndra.inference.temporal import cycles
from bndra.inference.temporal.first_failure import Passage, ever_failed, with_constant_rates
from bndra.network.batch import Batch
from bndra.network.chain import Chain, Flow
from bndra.network.logic import Is
from bndra.network.long_run import FOR_EVER
from bndra.network.markov import Edges
from bndra.network.network import Network
from bndra.network.nodes import Process
from bndra.network.scope import Scope
from bndra.support.arrays import Floats
from bndra.support.results import Result, Row

_WORK = 5e10  # cubes of the numbers of states, over all draws
_SPARSE = 40_000  # states of a sparse linear system
_DENSE = 300  # states of a chain that is always solved by elimination
_STIFF = 2048  # and of one that is if iteration does not converge
_PROBES = 4.0 ** np.arange(1, 21)  # one question reaches this far beyond a time, sharing its matrices


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MttfResult(Result):
    """`value` is infinite if the node may never fail. Uncertain parameters give a 5 % to 95 % `interval`."""

    node: str
    value: float
    interval: tuple[float, float] | None

    def __float__(self) -> float:
        return self.value

    def rows(self) -> list[Row]:
        return [
            {
                "node": self.node,
                "mttf": self.value,
                **dict(zip(("lower", "upper"), self.interval or (), strict=False)),
            }
        ]


def mttf(network: Network, node: str | None = None, **keywords: Unpack[Keywords]) -> MttfResult:
    """See `Network.mttf`."""
    if keywords.get("engine") == "sampler":
        raise InputError("the sampler gives no MTTF", "Choose another engine.")
    options = replace(Options.of(keywords), exact=True)
    if node is None and len(network.tops) != 1:
        raise InputError("the model has no single top event", "Name a node.")
    found = network.node(network.tops[0] if node is None else node)
    found.selected(Is(found.name))
    notes = dict.fromkeys(network.warnings)
    # A mean needs no detail of the youngest ages, but for those that actions keep coming back to.
    span = min((x.every for x in network.schedules([found.name]) if x.every), default=FOR_EVER), FOR_EVER
    scope = _scope(as_new(network, notes), found.name, span, options, notes)
    levels = scope.batch.draws > 1
    try:
        if maintained(scope.network, found.name):
            values = _under_actions(scope, found.name, options, notes)
        else:
            values = _by_draw(*ever_failed(scope, found.name), options, notes)
    except TooLargeError as error:
        error.remedy = "A what-if study gives the unavailability."
        raise
    low, high = np.quantile(values, [0.05, 0.95], method="inverted_cdf").tolist()
    if levels and len(values) >= 200 and 0.02 * values.sum() < values.max() < math.inf:
        notes["a few draws of the parameters decide the mean, which may be infinite: go by the interval"] = (
            None
        )
    warn(notes)
    return MttfResult(
        node=found.name,
        value=float(values.mean()),
        interval=(low, high) if levels else None,
        engine="compiled" if options.engine == "auto" else options.engine,
        warnings=tuple(notes),
        seed=options.seed if levels else None,
    )


def as_new(network: Network, notes: dict[str, None]) -> Network:
    """With its parameters as all the records leave them, and without the records on its state."""
    if network.observations or network.log:
        notes["the figures are those of a new system: the records on its state are left out"] = None
    (epoch,) = uncertainty.epochs(network, [math.inf], None, notes)
    network = network.as_known(-1.0).changed(observations=(), hooks=(), log=None)
    return network.extended(parameters=epoch.parameters, replace=True)


def unreliability(
    network: Network, node: str, time: float, options: Options, notes: dict[str, None]
) -> Floats:
    """By draw, the chance that a node of a network that is `as_new` has failed by a time."""
    first = min([time, *(x.every for x in network.schedules([node]) if x.every)])
    scope, ever = ever_failed(_scope(network, node, (first, time), options, notes), node)
    found = curves(scope.network, [ever], [time], options=options)
    notes.update(dict.fromkeys(found.warnings))
    return np.asarray(found.posteriors[ever][:, 0, scope.nodes[ever].mask(Is(ever))].sum(axis=1))


def _scope(
    network: Network, node: str, span: tuple[float, float], options: Options, notes: dict[str, None]
) -> Scope:
    (epoch,) = uncertainty.epochs(network, [math.inf], None, notes)
    levels = uncertainty.quantile_levels([epoch], options.draws, options.seed)
    values = uncertainty.draw(network, epoch, levels, notes)
    batch = Batch(values, options.draws if levels else 1, span, notes=notes)
    return Scope(with_constant_rates(network, [node]), [node], batch)


def maintained(network: Network, name: str) -> bool:
    """Whether any scheduled action bears on a node."""
    return any(x.jumps if isinstance(x, Process) else x.schedules() for x in network.ancestors([name]))


def _by_draw(scope: Scope, node: str, options: Options, notes: dict[str, None]) -> Floats:
    """The MTTF of a node that stays failed."""
    passages, batch = [x for x in scope.nodes.values() if isinstance(x, Passage)], scope.batch
    batches, alone = batch.split(batch.draws // 8 + 1), bool(passages) and len(scope.nodes) == 2
    if alone and (values := _aged(passages[0], batch, options.tolerance, notes)) is not None:
        return values
    sizes = [passage.chain((), batches[0]).size for passage in passages]
    if alone and not batch.discretised and sizes[0] > _DENSE:
        try:
            return np.concatenate([_by_jumps(passages[0].chain((), part)) for part in batches])
        except TooLargeError:
            if sizes[0] > _STIFF:
                raise
    work = sum(size**3 for size in sizes)
    if batch.draws > 1 and work * batch.draws > _WORK:
        raise InputError("the MTTF under repair would take too long for so many draws", "Ask for fewer.")
    # Ages need refining, which the integral sees to.
    if alone and not batch.discretised:
        return np.concatenate([_absorption(passages[0].chain((), part)) for part in batches])
    return _integral(scope, node, options, notes)


def _under_actions(scope: Scope, node: str, options: Options, notes: dict[str, None]) -> Floats:
    batches = scope.batch.split(scope.batch.draws // 64 + 1)
    with suppress(InputError, TooLargeError):
        whole = ever_failed(Scope(scope.network, [node], batches[0]), node, apart=False)[0]
        for passage in (replace(x, most=_DENSE) for x in whole.nodes.values() if isinstance(x, Passage)):
            work = passage.chain((), batches[0]).size ** 3 * scope.batch.draws
            if work < _WORK / 50 and not scope.batch.discretised:
                steps = (cycles.by_cycle(passage.chain((), batch)) for batch in batches)
                return np.concatenate([before + _absorption(chain) for before, chain in steps])
    scope, ever = ever_failed(scope, node)
    failed, said = scope.nodes[ever].mask(Is(ever)), list[str]()

    def chances(times: Floats) -> Floats:
        found = curves(scope.network, [ever], times, judged=slice(-1, None), options=options)
        said[:] = found.warnings
        return np.asarray(found.posteriors[ever] @ np.column_stack([~failed, failed]))

    tolerance = options.tolerance if scope.batch.discretised else 1e-7
    values, error = cycles.by_window(chances, scope.network.schedules([ever]), scope.batch.draws, tolerance)
    notes.update(dict.fromkeys(said))
    if error > tolerance:
        notes[f"the MTTF is extrapolated: the last doubling of time moved it by {error:.0e} of its value"] = (
            None
        )
    return values


def _aged(passage: Passage, batch: Batch, tolerance: float, notes: dict[str, None]) -> Floats | None:
    """A first passage with ever finer ages. None if nothing ages, or if rounding would show."""
    passage, values, error = replace(passage, most=_SPARSE), None, math.inf
    for level in range(REFINEMENTS):
        finer = replace(batch, refinement=level)
        try:
            chain = passage.chain((), finer)
        except TooLargeError:
            break
        if not finer.discretised or chain.size * batch.draws > 64 * _SPARSE:
            break
        coarse, values = values, _solved(chain)
        if values is None:
            return None
        error = error if coarse is None else abs(float(coarse.mean() / values.mean()) - 1)
        if error <= tolerance:
            break
    if values is not None:
        notes[age_note(batch.discretised, error, tolerance)] = None
    return values


def _solved(chain: Chain) -> Floats | None:
    """The mean time to reach the last state, by sparse elimination. It subtracts, and so may give None."""
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import splu

    assert isinstance(chain.motion, Flow)
    rates, times = chain.motion.rates, []
    for weight, outflow in zip(rates.weight, rates.outflow(), strict=True):
        moves = csc_array((weight, (rates.source, rates.target)), (chain.size, chain.size))
        try:
            times.append(
                splu(csc_array(diags_array(outflow) - moves)[:-1, :-1]).solve(np.ones(chain.size - 1))
            )
        except RuntimeError:  # some state never fails
            return None
        if not 0 < times[-1].min() <= times[-1].max() < 1e10 / outflow.max():
            return None
    return np.asarray((chain.initial[:, :-1] * times).sum(axis=1))


def _by_jumps(chain: Chain) -> Floats:
    """The mean time to reach the last state, from the steps of the jump chain.

    Once the distribution over the other states has its final shape, the rest is a geometric series.
    """
    assert isinstance(chain.motion, Flow)
    rates, outflow = chain.motion.rates, chain.motion.rates.outflow()[:, :-1]
    stay = np.pad(0.8 / np.maximum(outflow, 1e-300), [(0, 0), (0, 1)])  # a lazy chain has no period
    jumps = Edges(rates.size, rates.source, rates.target, rates.weight * stay[:, rates.source])
    vector = np.broadcast_to(chain.initial, (max(len(stay), len(chain.initial)), chain.size)).copy()
    vector[:, -1], spent, shape = 0, np.zeros(len(vector)), np.zeros(1)
    for step in range(int(outflow.all() * _WORK / 5 / (rates.weight.size + 5 * vector.size + 50_000))):
        time, left = (vector * stay).sum(axis=1), vector.sum(axis=1)
        vector = jumps.apply(vector[:, None], backward=False)[:, 0] + 0.2 * vector
        spent, ended, vector[:, -1] = spent + time, vector[:, -1].copy(), 0
        if step % 8 == 7:
            if (left < 1e-16).all():
                return np.asarray(spent)
            last, shape = shape, vector / np.maximum(left, 1e-300)[:, None]
            if ended.all() and (abs(shape - last) <= 1e-11 * shape + 1e-14 * (ended / left)[:, None]).all():
                return np.asarray(spent + time * (left - ended) / ended)
    raise TooLargeError(f"{chain.motion.name} has {chain.size:,} states, and settles too slowly")


def _integral(scope: Scope, node: str, options: Options, notes: dict[str, None]) -> Floats:
    """The integral of the survival curve, by the trapezoid rule in log-time, where it converges fast."""
    network, working = scope.network, ~scope.nodes[node].mask(Is(node))

    def survival(times: Floats) -> Floats:
        found = curves(network, [node], times, rare=1.0, options=options)
        said[:] = found.warnings
        return np.asarray(found.posteriors[node][:, :, working].sum(axis=2))

    said: list[str] = []
    time, settled = _time_scales(scope)
    first, now = time, survival(np.array([time]))[:, 0]
    area = time * now
    while (now * time > 1e-13 * area).any() and time < settled:
        ahead = time * _PROBES[: np.searchsorted(time * _PROBES, settled) + 1]
        for time, now in zip(ahead.tolist(), survival(ahead).T, strict=True):
            area = np.maximum(area, time * now)
            if not (now * time > 1e-13 * area).any():
                break
    endless = now * time > 1e-13 * area
    step, start = 0.4, math.log(min(first, time / 100) * 1e-9)
    times = np.exp(np.arange(start, math.log(time) + step, step))
    values = survival(times)
    total, change = values @ times, math.inf
    estimate = total * step
    while (
        change > (options.tolerance if scope.batch.discretised else 1e-9)
        and step > 0.003
        and not endless.all()
    ):
        between = times * math.exp(step / 2)
        total, times, step = total + survival(between) @ between, np.union1d(times, between), step / 2
        # Before the first time the curve is flat, so those terms are a geometric series.
        coarse, estimate = estimate, step * (total + values[:, 0] * times[0] / math.expm1(step))
        change = float((abs(estimate - coarse) / np.maximum(estimate, 1e-300))[~endless].max())
    notes.update(dict.fromkeys(said))
    if 1e-6 < change < math.inf:
        notes[f"the integral for the MTTF has a relative error of about {change:.0e}"] = None
    return np.where(endless, math.inf, estimate)


def _time_scales(scope: Scope) -> tuple[float, float]:
    """A time by which little has happened, and one by which all that can happen has."""
    short, long = [], [0.0]
    for chain in map(scope.chain, filter(scope.has_chain, scope.nodes)):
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


def _absorption(chain: Chain) -> Floats:
    """The mean time to reach the last state, by GTH elimination, which never subtracts."""
    assert isinstance(chain.motion, Flow)
    draws = max(len(chain.initial), len(chain.motion.rates.weight))
    rates = np.zeros((draws, chain.size, chain.size))  # the first row is the start
    rates[:, 0], rates[:, 1:] = chain.initial, chain.motion.rates.dense()[:, :-1]
    failing, moving = rates[:, :, -1], rates[:, :, :-1]
    spent = np.tile(np.append(0.0, np.ones(chain.size - 1)), (draws, 1))
    for k in range(chain.size - 1, 0, -1):  # row k is column k - 1
        leaving, entering = moving[:, k, : k - 1].sum(axis=1) + failing[:, k], moving[:, :k, k - 1]
        spent[leaving == 0, k] = math.inf
        visits = entering / np.where(leaving > 0, leaving, 1)[:, None]
        moving[:, :k, : k - 1] += visits[:, :, None] * moving[:, k, None, : k - 1]
        failing[:, :k] += visits * failing[:, k, None]
        spent[:, :k] += visits * np.where(visits > 0, spent[:, k, None], 0)
    return np.asarray(spent[:, 0])
