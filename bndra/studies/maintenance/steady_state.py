"""Long-run averages: every process starts from where it settles, and one cycle is integrated.

Where a process has no constant rates, or too many states, ever later cycles are read until two agree.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bndra.errors import InputError, TooLargeError
from bndra.inference.evidence import Evidence, Time
from bndra.inference.options import Options
from bndra.inference.temporal.first_failure import with_constant_rates
from bndra.network.batch import Batch
from bndra.network.chain import Chain
from bndra.network.logic import Is
from bndra.network.long_run import FOR_EVER, cycle, settled
from bndra.network.network import Network
from bndra.network.nodes import Block, Node, Process, Rates
from bndra.network.schedule import Schedule
from bndra.studies.measures.evaluator import Evaluator
from bndra.studies.measures.integration import integrate
from bndra.support.arrays import Floats
from bndra.support.notes import Approximation

EXACT = ("auto", "compiled", "pgmpy")
"""The engines that try for an exact answer."""
_WINDOWS = 16
_CYCLES = 20_000  # that are worth walking through
_AT_ONCE = 1e-9


class Averages(NamedTuple):
    """By (draw, measure), the frequencies last. An exact answer has no `std_error`."""

    values: Floats
    weights: Floats
    mean: Floats
    std_error: Floats | None
    engine: str
    warnings: tuple[str, ...]
    seed: int | None


def averages(
    network: Network,
    measures: Sequence[Is],
    failures: Sequence[Is],
    start: float,
    end: float,
    options: Options,
    evidence: Evidence | None = None,
    as_of: Time | None = None,
) -> Averages:
    """Over a time, or at one instant."""
    if end > start:
        x = integrate(
            network,
            measures,
            end,
            evidence,
            start=start,
            as_of=as_of,
            frequencies=failures,
            summits=False,
            options=options,
        )
        error = None if x.std_error is None else x.std_error / (end - start)
        return Averages(x.averages, x.weights, x.average, error, x.engine, x.warnings, x.seed)
    evaluator = Evaluator(network, measures, failures, evidence, as_of, 0.0, end)
    values, weights, reading = evaluator.draws(np.array([end]), options)
    assert evaluator.last
    error = reading.std_error[0] if reading.std_error.any() else None
    return Averages(
        values[:, :, 0].T,
        weights[:, 0],
        reading.mean[0],
        error,
        evaluator.last.engine,
        tuple(evaluator.notes),
        evaluator.last.seed,
    )


def long_run(network: Network, measures: Sequence[Is], failures: Sequence[Is], options: Options) -> Averages:
    names = [x.node for x in measures]
    start, period = cycle(network.schedules(names))
    steady = with_constant_rates(network, names)
    moving = [x for x in steady.ancestors(names) if isinstance(x, Process | Block)]
    laws = {type(x.dynamics) for x in moving if isinstance(x, Process)}
    if options.engine in EXACT and laws <= {Rates}:
        steady = steady.extended(map(_settled, moving), replace=True)
        span = (0.0, period) if period else (_AT_ONCE, _AT_ONCE)
        try:
            return averages(steady, measures, failures, *span, replace(options, exact=True))
        except TooLargeError:
            if options.exact:
                raise
    last, start = None, start or 64.0
    for _ in range(_WINDOWS):
        found = averages(network, measures, failures, start, start + period, options)
        mean = found.mean
        if last is not None and mean.any():
            noise = 0.0 if found.std_error is None else 3 * found.std_error
            change = abs(mean - last.mean)
            if (change <= options.tolerance * mean + noise + 1e-60).all():
                error = float((change / np.maximum(mean, 1e-50)).max())
                text = f"the long run is read at the time {start:g}, to within about {error:.0e}"
                return found._replace(warnings=(*found.warnings, Approximation(text, "long run", error)))
        last, start = found, 4 * start
        if start > _CYCLES * (period or math.inf):
            break
    raise InputError(
        f"no long run was found: the figures still move at the time {start / 4:g}", "Give a horizon."
    )


def _settled(node: Node) -> Node:
    if isinstance(node, Block):
        return _SettledBlock(node.name, node.states, node)
    assert isinstance(node, Process)
    return _SettledProcess(node)


def _endless(schedule: Schedule) -> Schedule:
    """The schedule as it would be had it always run, with its first occasion at time 0 or later."""
    assert schedule.every
    return Schedule(schedule.every, schedule.offset % schedule.every - schedule.every)


def _from_long_run(chain: Chain) -> Chain:
    jumps = [(_endless(schedule), jump) for schedule, jump in chain.jumps if schedule.every]
    return replace(chain, initial=settled(chain), jumps=jumps)


class _SettledProcess(Process):
    fresh: Process

    def __init__(self, fresh: Process) -> None:
        jumps = tuple(replace(x, schedule=_endless(x.schedule)) for x in fresh.jumps if x.schedule.every)
        vars(self).update(vars(fresh), jumps=jumps, fresh=fresh)

    def chain(self, batch: Batch) -> Chain:
        return _from_long_run(self.fresh.chain(batch))


@dataclass(frozen=True, eq=False)
class _SettledBlock(Block):
    fresh: Block

    def schedules(self) -> Sequence[Schedule]:
        return [_endless(x) for x in self.fresh.schedules() if x.every]

    def chain(self, labels: Sequence[str], batch: Batch) -> Chain:
        youngest = min((x.every for x in self.fresh.schedules() if x.every), default=FOR_EVER)
        return _from_long_run(self.fresh.chain(labels, replace(batch, span=(youngest, FOR_EVER))))
