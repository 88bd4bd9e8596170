"""Age replacement: everything is renewed when a node fails, or else when it reaches an age T.

Each renewal starts the same cycle anew, so in the long run (Barlow and Proschan 1965) the cost per
unit of time is (planned * R(T) + failure * F(T)) / the integral of R from 0 to T. Under discounting
(Fox 1966), R and the density of F carry the factor exp(-rt), and the result is the even flow of cost
that has the same present value.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Unpack

import numpy as np

from bndra.converters.maintenance.plans import without_ages
from bndra.errors import InputError, warn
from bndra.inference import uncertainty
from bndra.inference.evidence import Time
from bndra.inference.options import Keywords, Options
from bndra.inference.temporal.mttf import maintained
from bndra.network.batch import Batch
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.scope import Scope
from bndra.studies.logged_parameters import new_and_taught
from bndra.studies.maintenance.discounting import discounted, read_rate
from bndra.studies.maintenance.inputs import read_costs, read_risk
from bndra.studies.maintenance.space import NEVER, read_intervals
from bndra.studies.measures.integration import Profile, integrate
from bndra.support.arrays import Floats, weighted_quantiles
from bndra.support.notes import distinct
from bndra.support.results import Result, Row

_SURE = 1e-8  # a cycle is over when it has lasted with no more than this chance
_DOUBLINGS = 60
_LEVELS = (0.05, 0.95)


class Cycle(NamedTuple):
    """The long run under one replacement age, which is infinite for running to failure."""

    age: float
    failure_probability: float
    mean_length: float
    failure_rate: float
    cost_rate: float
    cost_lower: float | None = None
    cost_upper: float | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AgeReplacementResult(Result):
    """A row for each of some ages, the best among them.

    Under uncertain parameters, `age_bounds` are the 5 % and 95 % points of the age that would be best
    if the parameters were known.
    """

    cycles: tuple[Cycle, ...]
    best: Cycle
    node: str
    time_unit: str
    age_bounds: tuple[float, ...] = ()

    def rows(self) -> list[Row]:
        return [
            {key: value for key, value in x._asdict().items() if value is not None}
            | {"age": _shown(x.age), "best": x is self.best}
            for x in self.cycles
        ]

    def summary(self) -> Row:
        return dict(zip(("age_lower", "age_upper"), map(_shown, self.age_bounds), strict=False))


def _shown(age: float) -> float | str:
    return NEVER if age == math.inf else age


def age_replacement(
    network: Network,
    planned_cost: float,
    failure_cost: float,
    *,
    node: str | None = None,
    ages: Iterable[Time | None] | None = None,
    discount_rate: float | str | None = None,
    **options: Unpack[Keywords],
) -> AgeReplacementResult:
    """The age at which to replace, for the least cost per unit of time: among `ages`, or any.

    A replacement takes no time. Under uncertain parameters each figure is the mean over them.
    The `discount_rate` is by default that of the model's costs.
    """
    if not (0 < planned_cost < math.inf and 0 <= failure_cost < math.inf):
        raise InputError("a planned replacement must cost more than 0, and a failure 0 or more")
    label, failed = read_risk(network, node)
    settings, notes = Options.of(options), dict[str, None]()
    rate, network = (
        read_rate(network, discount_rate, read_costs(network, None)),
        new_and_taught(network, notes),
    )
    if (new := without_ages(network)) is not network:
        notes[
            "each cycle starts with a new unit; a unit that has an age is due at the best age less its own"
        ] = None
    network = new
    known = uncertainty.epochs(network, [math.inf], None, notes)
    values = uncertainty.draw(network, known[0], uncertainty.quantile_levels(known, 2, 0), {})
    found = network.node(failed.node)
    scope = Scope(network, [failed.node], Batch(values, 2, (1.0, 1.0)))
    if (
        failed.node not in network.dynamic
        or maintained(network, failed.node)
        or not scope.irreversible(failed)
    ):
        raise InputError(
            f"age replacement needs a failure that comes with time and is for good, and '{label}' is not one",
            "Remove repairs and actions below it, or search the intervals of a periodic plan.",
        )
    working = Is(failed.node, *(state for state in found.states if state not in found.selected(failed)))
    network, twins = discounted(network, [failed, working], rate)
    measures = [failed, working, *(twins.values() if rate else ())]

    @cache
    def profile(age: float) -> Profile:
        answer = integrate(network, measures, age, accuracy=1e-9, options=settings)
        notes.update(dict.fromkeys(answer.warnings))
        return answer

    costs: dict[float, Floats] = {}  # by age, the cost rate of each draw

    def cycle(age: float) -> Cycle:
        answer = profile(min(age, end))
        chance, length = answer.peaks[:, 0], np.maximum(answer.integrals[:, 1], 1e-300)
        # By parts, the discounted chance of failing is exp(-rT) F(T) + r * the discounted integral of F.
        cost = (planned_cost * (1 - chance) + failure_cost * chance) * math.exp(-rate * min(age, end))
        cost += failure_cost * rate * answer.integrals[:, -2]
        figures = chance, length, chance / length, cost / np.maximum(answer.integrals[:, -1], 1e-300)
        costs[age] = figures[-1]
        bounds = answer.interval(costs[age]) if answer.uncertain else []
        return Cycle(age, *(float(x) for x in [*(answer.weights @ figure for figure in figures), *bounds]))

    # The last age that matters is where hardly a cycle is left.
    end, before = 1.0, 1.0
    while (left := profile(end).curve[-1, 1]) > _SURE:
        growth, before = (
            4 if left > 0.9 else 16 if 0.1 > left > 0.6 * before else 1.5,
            left,
        )  # 16: a long tail
        if (end := growth * end) > 2.0**_DOUBLINGS:
            remedy = "If its life is learnt from few failures, give the shape a prior."
            raise InputError(f"'{label}' may never fail, so it has no best age", remedy)
    if not profile(end).integral[1] > 0:
        raise InputError(f"'{label}' has failed from the start")
    if ages is not None:
        cycles = [cycle(age) for age in read_intervals(network, ages)]
        tried = sorted(costs)
    else:
        from scipy.optimize import minimize_scalar

        cycles = [cycle(math.inf)]
        for age in cycles[0].mean_length * 2 ** np.arange(2, -_DOUBLINGS, -0.5):
            cycles.insert(0, cycle(float(f"{age:.3g}")))
            if min(planned_cost, failure_cost or math.inf) * math.exp(-rate * age) / age > 2 * min(
                max(x.cost_rate, x.cost_upper or 0.0) for x in cycles
            ):
                break  # the replacements alone cost more from here on
        tried = sorted(costs)
        place = min(range(len(cycles)), key=lambda index: cycles[index].cost_rate)
        if cycles[place].cost_rate < cycles[-1].cost_rate * (1 - 1e-6):
            bounds = cycles[max(place - 1, 0)].age, min(cycles[place + 1].age, end)
            age = minimize_scalar(
                lambda x: cycle(x).cost_rate, bounds=bounds, options={"xatol": 1e-7 * bounds[1]}
            ).x
            cycles = sorted([*cycles, cycle(float(age))])
    least = min(x.cost_rate for x in cycles)
    never = cycles[-1].age == math.inf and cycles[-1].cost_rate <= least * (1 + 1e-6)
    own = _best_ages(tried, np.array([costs[age] for age in tried]), between=ages is None)
    spread = weighted_quantiles(own, profile(end).weights, _LEVELS) if profile(end).uncertain else []
    warn(distinct(notes))
    return AgeReplacementResult(
        cycles=tuple(cycles),
        best=cycles[-1] if never else next(x for x in cycles if x.cost_rate == least),
        node=label,
        time_unit=network.time_unit,
        age_bounds=tuple(map(float, spread)),
        engine=profile(end).engine,
        warnings=distinct(notes),
        seed=profile(end).seed,
    )


def _best_ages(ages: Sequence[float], costs: Floats, between: bool) -> Floats:
    """Each draw's best of some rising ages, from the costs (age, draw).

    `between` them, it is the lowest point of a parabola in the logarithms, through the best three.
    """
    place = costs.argmin(axis=0)
    if ages[-1] == math.inf:
        place[costs[-1] <= costs.min(axis=0) * (1 + 1e-6)] = len(ages) - 1
    best = np.array(ages)[place]
    inner = np.flatnonzero(between & (place > 0) & (place < len(ages) - 2))
    rows = place[inner] + np.array([[-1], [0], [1]])
    x, y = np.log(np.array(ages)[rows]), np.log(costs[rows, inner])
    (falling, rising), (left, right) = np.diff(y, axis=0) / np.diff(x, axis=0), (x[1:] + x[:-1]) / 2
    best[inner] = np.exp(left + (right - left) * falling / (falling - rising))
    return np.asarray(best)
