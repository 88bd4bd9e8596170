"""How the time of a maintenance study grows, and what plans that share their work cost."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from harness import Row, growth, measure

import bndra
from bndra.studies import whatif

EXAMPLES = Path(__file__).parents[2] / "examples"
YEAR = 8640


def _plan(period, cost=300):
    return [
        bndra.Action(renew=["pumps", "protection", "pipe", "outlet_valve"], every=YEAR, cost=9000),
        bndra.Action(test=["protection"], every=period, detection=0.9, cost=cost),
    ]


def _study(horizon, plans):
    tank = bndra.load(EXAMPLES / "holdup_tank.yaml")

    def work():
        return [row["mean_unavailability"] for row in whatif(tank, horizon, plans).rows()]

    return measure(work, warm_up=partial(whatif, tank, 100, {"warm": _plan(30)}), repeats=3)


def _agree(first, second):
    if not math.isclose(first, second, rel_tol=1e-6):
        raise AssertionError(f"the answers differ: {first} and {second}")


def run(corpus: Path | None) -> Iterator[Row]:
    # Everything is renewed each year, so the mean does not depend on the number of years.
    short, long = (_study(years * YEAR, {"weekly": _plan(180)}) for years in (4, 40))
    _agree(short.value[0], long.value[0])
    yield growth("what-if, 40 years of weekly tests", "4 years", long, short)

    # Each test may renew the event or not, and so adds an age that it may have.
    ageing = bndra.build(bndra.Model(events={"a": {"weibull": {"shape": 2.5, "scale": 12000}}}, top="a"))
    weekly = {"weekly": [bndra.Action(test=["a"], every=168, detection=0.9)]}
    warm_up = partial(whatif, ageing, 500, weekly)
    long, short = (
        measure(lambda x=x: whatif(ageing, x * YEAR, weekly).rows(), warm_up=warm_up) for x in (10, 1)
    )
    yield growth("what-if, 10 years of weekly tests of a Weibull life", "1 year", long, short)

    plans = {f"every {period}": _plan(period) for period in range(700, 800)}
    few, many = _study(YEAR, dict(list(plans.items())[::10])), _study(YEAR, plans)
    _agree(few.value[1], many.value[10])
    yield growth("what-if, 100 plans", "10 plans", many, few)

    priced = {
        f"{name} at {cost}": _plan(plan[1].every, cost)
        for name, plan in list(plans.items())[::10]
        for cost in range(10)
    }
    shared = _study(YEAR, priced)
    _agree(few.value[1], shared.value[10])
    yield growth("what-if, 10 plans at 10 prices each", "10 plans", shared, few, limit=2)
