"""The time to a first failure in a plant on shared supports: Vesely's hazard, corrected train by train.

Vesely's hazard V is the failure frequency over the availability. It counts a train that fails again and
again as so many first failures, and so runs high. The causes under the top OR that read one train or one
support are solved exactly, as if they were independent: that gives their cumulative hazard H', and their
own V'. A support that fails several of them at once is counted once by the share r = min(1, V / V').
With all as integrals from today, the survival is exp(-H), where H = V + r (H' - V').
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from bndra.errors import InputError, TooLargeError
from bndra.inference.curves import Curves, curves
from bndra.inference.engines import ROUGH
from bndra.inference.options import Options
from bndra.inference.supports.plant import plant_of
from bndra.inference.temporal.first_failure import Today, ever_failed, passages, with_constant_rates
from bndra.network.chain import occasions
from bndra.network.logic import Is, any_of
from bndra.network.nodes import Gate
from bndra.network.schedule import Schedule
from bndra.network.scope import Scope
from bndra.support.arrays import Floats
from bndra.support.expressions import Parameter
from bndra.support.notes import Approximation

_ORDER = 4
_TIMES = 1500  # in one window, under a plan
_SETTLED = 2e-3
_STATES = 2048  # of one cause


class Survival(NamedTuple):
    """By draw: the integral of the survival curve, and the chance of a failure by the end."""

    area: Floats
    failed: Floats
    engine: str


def _rule() -> tuple[Floats, Floats, Floats]:
    """Gauss points on [0, 1], their weights, and the map from values at them to integrals up to them."""
    points, weights = legendre.leggauss(_ORDER)
    series = legendre.legint(np.linalg.inv(legendre.legvander(points, _ORDER - 1)), lbnd=-1)
    return (points + 1) / 2, weights / 2, legendre.legval(points, series).T / 2


def _separable(scope: Scope, node: str, blocks: tuple[str, ...], today: Today) -> tuple[Scope, bool]:
    """Over the plant's pieces, a gate for the causes that can be solved alone; and whether that is all."""
    plant = plant_of(scope.network, blocks)
    pieces = plant.pieces
    network = with_constant_rates(plant.network.changed(observations=()), [node])
    one = scope.batch.split(scope.batch.draws)[0]
    every, kept = passages(Scope(network, [node], one), node, today), []
    for passage in every:
        own = Scope(passage.network, [passage.node], one)
        with suppress(InputError, TooLargeError):
            if len(pieces.intersection(own.nodes)) <= 1:
                if not own.irreversible(Is(passage.node)):
                    replace(passage, most=_STATES).from_today(one)
                kept += [passage.node]
    gate = Gate(f"{node} (separable)", any_of(kept))
    return Scope(every[0].network.extended([gate]), [gate.name], scope.batch), len(kept) == len(every)


def _edges(schedules: Sequence[Schedule], start: float, low: float, high: float) -> Floats:
    """The panels of a window. They are finest just after the start, where evidence tells the most."""
    done = [time for time, _ in occasions(schedules, low, np.array([high]))]
    edges = np.unique([low, *done, *high * 0.5 ** np.arange(math.ceil(math.log2(high / low)) if low else 12)])
    return np.asarray(edges[np.diff(edges, append=np.inf) > 1e-9 * (start + high)])


def _first_window(scope: Scope, schedules: Sequence[Schedule]) -> float:
    """Two of the longest period; or with none, the time in which some events fail."""
    rates = (scope.batch.value(Parameter(x)).mean() for x in scope.network.parameters if x.endswith(".rate"))
    return 2 * max((x.every or 0.0 for x in schedules), default=0.0) or 32 / float(sum(rates) or 1)


def _vesely(found: Curves, scope: Scope, node: str) -> tuple[Floats, Floats]:
    """The availability and Vesely's hazard, by (draw, time)."""
    working = found.posteriors[node] @ ~scope.nodes[node].mask(Is(node))
    return working, found.posteriors[Is(node)][..., 0] / np.maximum(working, 1e-300)


def survival(
    scope: Scope,
    node: str,
    blocks: tuple[str, ...],
    today: Today,
    options: Options,
    notes: dict[str, None],
    end: float = math.inf,
) -> Survival:
    """From today until `end` after it. Past the last window, the hazard goes on as it was in that one."""
    blind, exact = Today(today.time, as_of=today.as_of), replace(options, engine="auto", exact=True)
    apart, whole = _separable(scope, node, blocks, blind)
    part = list(apart.nodes)[-1]
    ever, first = ever_failed(apart, part, blind)
    points, weights, upto = _rule()
    ask = partial(curves, as_of=today.as_of, rare=1.0, youngest=scope.batch.span[0])
    sums, areas = np.zeros((2, scope.batch.draws, 1)), np.zeros((2, scope.batch.draws))
    estimates, rough = np.full_like(areas, np.inf), replace(options, tolerance=ROUGH)
    start = np.zeros(scope.batch.draws)
    schedules = [x for schedule in scope.network.schedules([node]) if (x := schedule.since(today.time))]
    edges = _edges(schedules, today.time, 0.0, end if end < math.inf else _first_window(scope, schedules))
    while True:
        widths = np.diff(edges)
        times = today.time + np.concatenate(
            [[0], (edges[:-1, None] + widths[:, None] * points).ravel(), edges[-1:]]
        )
        found = ask(scope.network, [node, Is(node)], times, today.evidence, options=rough)
        working, top = _vesely(found, scope, node)
        own = _vesely(ask(apart.network, [part, Is(part)], times, options=exact), apart, part)[1]
        alive = ask(ever.network, [first], times, options=exact).posteriors[first][..., 0].clip(1e-300)
        hazards = np.array([top, own])[..., 1:-1].reshape(2, len(top), -1, _ORDER) * widths[:, None]
        steps = np.cumsum(np.concatenate([sums, hazards @ weights], axis=2), axis=2)
        inside = (steps[..., :-1, None] + hazards @ upto.T).reshape(2, len(top), -1)
        vesely, separate = np.concatenate([sums, inside, steps[..., -1:]], axis=2)
        exactly = np.log(alive[:, :1] / alive)
        exactly[:, 0] = start
        start, sums = exactly[:, -1], steps[..., -1:]
        shared = np.minimum(vesely / np.maximum(separate, 1e-300), 1)
        both = np.maximum(
            [vesely + shared * (exactly - separate), vesely], 0
        )  # with the correction, and without
        areas = areas + np.exp(-both[..., 1:-1]) @ np.outer(widths, weights).ravel()
        with np.errstate(divide="ignore", invalid="ignore"):
            tail = (
                np.exp(-both[..., -1]) * (edges[-1] - edges[0]) / np.maximum(both[..., -1] - both[..., 0], 0)
            )
            last, estimates = estimates, areas + np.nan_to_num(tail, posinf=np.inf)
            change = float(
                np.nan_to_num(np.minimum(abs(last / estimates - 1), tail / estimates)[0], nan=1).max()
            )
        # The next window ends where the survival should be negligible, if that is near.
        high, most = float(edges[-1]), 1 if any(x.every for x in schedules) else 15
        ahead = float(np.nan_to_num(7 * estimates[0].max() - high, posinf=1e300))
        if end < math.inf or change < _SETTLED or high > 1e30 or (edges[0] and 2 * len(times) > _TIMES):
            break
        edges = _edges(schedules, today.time, high, high + np.clip(ahead, high, most * high))
    figures = estimates if end == math.inf else -np.expm1(-both[..., -1])
    with np.errstate(invalid="ignore"):
        corrected = float(np.nan_to_num(abs(figures[1].mean() / figures[0].mean() - 1)))
    method = 0.0
    if whole:  # the error of the frequency itself is measured once, since that is costly
        when = today.time + min(float(np.median(estimates[0])), _first_window(scope, schedules) / 8, end)
        plain, checked = (
            ask(scope.network, [Is(node)], when, today.evidence, options=x) for x in (rough, options)
        )
        means = [x.mean(Is(node)).item() + 1e-300 for x in (plain, checked)]
        method = abs(means[1] / means[0] - 1) + min(checked.method_error or 0.0, 1.0)
    # Found on random plants: the correction is good but where supports fail many trains, or evidence tells.
    doubt = min(1.0, 0.2 + 2 * float(1 - shared[:, -1].mean()) + 0.4 * bool(today.findings))
    error = (corrected * doubt + method + 3 * _SETTLED) * (1.5 if today.findings else 1)
    error += min(change, 1.0) if end == math.inf else 0.0
    text = f"the time to the first failure of '{node}' is not exact: supports are shared, so it is by "
    if whole:
        text += f"Vesely's method, corrected train by train; the relative error is about {error:.0e}"
    else:
        text += "Vesely's method, which takes every failure for a first one and may be well on the safe side"
    notes[Approximation(text, f"first failure of {node}", error)] = None
    failed = found.posteriors[node][:, 0] @ scope.nodes[node].mask(Is(node)) + working[:, 0] * figures[0]
    return Survival(working[:, 0] * estimates[0], failed, found.engine)
