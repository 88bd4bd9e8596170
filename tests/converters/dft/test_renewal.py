"""The renewal equation gives what a state for each cohort gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bndra
from bndra.converters.dft import ageing
from bndra.inference.curves import curves
from bndra.inference.options import Options
from bndra.network import Is

LIVES = [
    {"weibull": {"shape": 2.5, "scale": "uniform(20, 40)"}, "age": 7},
    {"weibull": {"shape": 0.7, "scale": 1e12}},
    {"lognormal": {"mu": 3, "sigma": 0.5}},
]
TASKS = [{"test": ["a"]}, {"test": ["a"], "detection": 0.6}, {"renew": ["a"], "effectiveness": 0.2}]


@settings(max_examples=20)
@given(st.sampled_from(LIVES), st.sampled_from(TASKS), st.sampled_from([None, 21, 33.3]), st.booleans())
def test_both_ways_agree(life, task, overhaul, late):
    plan = [task | {"every": 1.5, "offset": 4 * late}] + [{"renew": ["a"], "every": overhaul}] * bool(
        overhaul
    )
    network = bndra.build(bndra.Model(events={"a": life}, top="a")).with_plan(plan)
    found = []
    for cohorts in (0, 1000):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(ageing, "_MANY_COHORTS", cohorts)
            times = [0.1, 1.5, 6.2, 21, 21.7, 30, 44.4, 59]
            found.append(curves(network, ["a", Is("a")], times, options=Options(draws=3)).posteriors)
    for target in found[0]:
        np.testing.assert_allclose(found[0][target], found[1][target], rtol=1e-9)
