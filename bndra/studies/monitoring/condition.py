"""The condition of degrading components: now, in the past and ahead."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Unpack, get_args

import numpy as np

from bndra.converters.maintenance.actions import own_state
from bndra.errors import InputError, unknown, warn
from bndra.inference.curves import Curves, curves
from bndra.inference.evidence import Time, read_time
from bndra.inference.options import Keywords, Options
from bndra.inference.query import QueryResult, query
from bndra.network.batch import Batch
from bndra.network.chain import slice_of, time_of
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Process, Table
from bndra.network.schedule import SAME_TIME
from bndra.studies.monitoring.life import Prognosis
from bndra.support import limits
from bndra.support.arrays import Floats, weighted_quantiles
from bndra.support.clock import with_dates
from bndra.support.results import Result, Row
from bndra.tables.dates import is_date
from bndra.templates.monitoring.dbn import components, steps_of
from bndra.templates.monitoring.records import Component

View = Literal["known", "hindsight", "forecast"]
_POINTS = 200  # at most, in a forecast


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ConditionResult(Result):
    """Rows of `node`, `quantity`, `state`, `value`, `lower` and `upper` (5 % and 95 %) at one time."""

    network: Network
    time: float
    _rows: tuple[Row, ...]

    def rows(self) -> list[Row]:
        return [dict(row) for row in self._rows]

    def summary(self) -> Row:
        return with_dates([{"time": self.time, "time_unit": self.network.time_unit}], self.network.clock)[0]

    def value(
        self, quantity: str, node: str | None = None, state: str | None = None, column: str = "value"
    ) -> float:
        """One figure. The node may be left out where only one has that quantity."""
        rows = list(self._rows)
        for key, wanted in {"quantity": quantity, "node": node, "state": state}.items():
            choices = dict.fromkeys(row[key] for row in rows if row[key] is not None)
            if wanted is None and len(choices) > 1:
                raise InputError(f"name a {key}", f"Choose from: {', '.join(choices)}.")
            if wanted is not None and wanted not in choices:
                raise unknown(f"{key} in this result:", wanted, choices)
            rows = [row for row in rows if wanted in (None, row[key])]
        columns = [key for key in ("value", "lower", "upper") if rows[0][key] is not None]
        if column not in columns:
            raise unknown(f"column of {quantity}:", column, columns)
        return float(rows[0][column])


def condition(
    network: Network,
    nodes: str | Sequence[str] | None = None,
    *,
    as_of: Time | None = None,
    limit: float | None = None,
    renewal_cost: float | None = None,
    failure_cost: float | None = None,
    horizon: Time | None = None,
    **options: Unpack[Keywords],
) -> ConditionResult:
    """The states, the risk and each component's remaining life, at the last record or at `as_of`.

    `limit` adds the first time at which reliability is forecast to be under it. The two costs, with
    a `horizon` from now, add the value of inspecting before choosing whether to renew.
    """
    if limit is not None and not 0 < limit < 1:
        raise InputError(f"the limit {limit:g} is out of range", "Give a reliability between 0 and 1.")
    if len({x is None for x in (renewal_cost, failure_cost, horizon)}) > 1:
        raise InputError("the renewal cost, the failure cost and the horizon go together")
    if not all(0 <= (cost or 0) < 1e100 for cost in (renewal_cost, failure_cost)):
        raise InputError("costs must be finite, and 0 or more")
    now, names, watched = _now(network, as_of), _names(network, nodes), components(network).by_name
    network = network.as_known(now)
    hidden = [_process(network, watched[name]) for name in names if name in watched]
    found = curves(network, names + hidden, [now], as_of=now, options=Options.of(options))
    weights, notes, rows = found.weights[:, 0], list(found.warnings), []

    def add(node: str, quantity: str, value: float, bounds: Any = None, state: str | None = None) -> None:
        lower, upper = (None, None) if bounds is None else map(float, bounds)
        row: Row = {"node": node, "quantity": quantity, "state": state}
        rows.append(row | {"value": value, "lower": lower, "upper": upper})

    def credible(by_draw: Floats) -> list[Floats] | None:
        return weighted_quantiles(by_draw, weights, (0.05, 0.95)) if found.uncertain else None

    for name in names:
        for state, by_draw in zip(network.nodes[name].states, found.posteriors[name][:, 0].T, strict=True):
            add(name, "probability", min(float(weights @ by_draw), 1.0), credible(by_draw), state)
        if name not in watched or isinstance(network.nodes[name], Table):  # forced into a state
            continue
        if not isinstance(node := network.nodes[_process(network, watched[name])], Process):
            continue
        if node.jumps:
            notes.append(f"the life, limit and costs of '{name}' are for no further maintenance")
        prognosis, step = prognosis_of(network, watched[name], found), watched[name].step
        life = [step_time(now, prognosis.steps_past(level), step) - now for level in (0.5, 0.05, 0.95)]
        add(name, "remaining_life", float(life[0]), life[1:])
        if (prognosis.transition == prognosis.transition[0]).all():
            # With uncertain moves the mean is ruled by the slowest draw, and often infinite.
            prognosis = Prognosis(
                (weights @ prognosis.belief)[None], prognosis.transition[:1], np.ones(1), prognosis.failed
            )
            waited = (now - step * slice_of(now, step)) * (prognosis.belief[0] @ ~prognosis.failed)
            add(name, "mean_remaining_life", float(step * prognosis.mean_steps() - waited))
        if limit is not None:
            by_draw = step_time(now, prognosis.steps_past_by_draw(1 - limit), step)
            bounds = credible(by_draw) if len(by_draw) > 1 else None
            add(
                name, "time_under_limit", float(step_time(now, prognosis.steps_past(1 - limit), step)), bounds
            )
        if horizon is not None and renewal_cost is not None and failure_cost is not None:
            steps = int(slice_of(_end(network, now, horizon, step), step) - slice_of(now, step))
            for quantity, cost in prognosis.costs(
                steps, renewal_cost, failure_cost, watched[name].confusion
            ).items():
                add(name, quantity, cost)
            if watched[name].confusion is None:
                notes.append(f"'{name}' has no inspection section, so inspecting it has no known value")
    if (limit is not None or horizon is not None) and watched.keys().isdisjoint(names):
        raise InputError("the limit and the costs are for degrading components", "Ask about one.")
    warn(notes)
    return ConditionResult(
        network=network,
        time=now,
        _rows=tuple(rows),
        engine=found.engine,
        warnings=tuple(notes),
        seed=found.seed,
    )


def history(
    network: Network,
    nodes: str | Sequence[str] | None = None,
    *,
    view: View = "known",
    as_of: Time | None = None,
    horizon: Time | None = None,
    **options: Unpack[Keywords],
) -> QueryResult:
    """The states and the risk over time, from the records up to the last or up to `as_of`.

    `known` is at each record as it was known then, and `hindsight` as it is known now. `forecast`
    looks a `horizon` ahead: by default as far as the records reach back, and 20 steps at least.
    """
    if view not in get_args(View):
        raise unknown("view", view, get_args(View))
    now, watched = _now(network, as_of), components(network).by_name.values()
    if view == "forecast":
        step = min(component.step for component in watched)
        end = _end(network, now, max(now, 20 * step) if horizon is None else horizon, step)
        first, last = int(slice_of(now, step)) + 1, int(slice_of(end, step))
        ticks = range(first, last + 1, max(1, math.ceil((last + 1 - first) / _POINTS)))
        times = [now, *(time for tick in ticks if now < (time := time_of(tick, step)) < end), end]
    elif horizon is not None:
        raise InputError("a horizon goes with the forecast")
    else:
        series = [x.readings.times for x in watched if x.readings]
        recorded = np.concatenate([[], *series, *(x.inspected for x in watched if x.inspected is not None)])
        times = np.unique([*recorded[recorded * (1 + SAME_TIME) < now], now]).tolist()
    return query(network, _names(network, nodes), times, as_of=None if view == "known" else now, **options)


def _process(network: Network, component: Component) -> str:
    """A component goes on wearing behind the node that shows its outages."""
    return own if (own := own_state(component.process)) in network.nodes else component.process


def _now(network: Network, as_of: Time | None) -> float:
    watched = components(network).by_name.values()
    latest = max(*(x.latest for x in watched), network.log.now if network.log else 0.0)
    now = latest if as_of is None else read_time(network, as_of)
    limits.check(now / min(x.step for x in watched), 1 << 53, "steps")
    return now


def _end(network: Network, now: float, horizon: Time, step: float) -> float:
    end = read_time(network, horizon) + (0 if is_date(horizon) else now)
    if end < now:
        raise InputError(f"the horizon {horizon} is past", "Give a later date, or a time from now.")
    limits.check(end / step, 1 << 53, "steps")
    return end


def _names(network: Network, nodes: str | Sequence[str] | None) -> list[str]:
    listed = [nodes] if isinstance(nodes, str) else nodes or [*components(network).by_name, *network.tops]
    return list(dict.fromkeys(listed))


def step_time(now: float, steps: Floats | float, step: float) -> Floats:
    """The time of the nth step from now; now itself for none."""
    return np.where(np.greater(steps, 0), (slice_of(now, step) + steps) * step, now)


def prognosis_of(network: Network, component: Component, found: Curves) -> Prognosis:
    now, node = float(found.times[0]), network.nodes[_process(network, component)]
    known: dict[str, Any] = network.parameters_at(now, now) | dict(found.parameters)
    table = steps_of(network, component.name, node.name).table
    transition = Batch(known, len(found.weights)).probabilities(table, component.name)
    belief = found.posteriors[node.name][:, 0]
    return Prognosis(belief, transition, found.weights[:, 0], node.mask(Is(node.name)))
