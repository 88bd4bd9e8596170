"""Life data, against closed forms, scipy.stats and a plain grid."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import bndra
from bndra.errors import InputError
from bndra.learning import Lifetimes, estimate_lifetimes, learn
from bndra.models.model import Model
from bndra.studies import parameters

MIXED = {
    "time": [3, 5, 6, 8, 9, 9, 11, 12, 14],
    "failed": [1, 0, 1, 1, 0, 1, 1, 0, 1],
    "entry": [0, 0, 2, 0, 4, 1, 6, 0, 0],
    "after": [0, None, None, 5, None, None, 7, None, None],
    "count": [2, 6, 1, 3, 5, 2, 1, 7, 2],
}
SEALS = {"time": [1.2, 2.3, 2.9, 3.4, 3.5, 4.1, 4.4, 5], "failed": [1] * 7 + [0], "count": [2] * 7 + [200]}


def figures(result, law):
    return {row["parameter"]: row for row in result.rows() if row["law"] == law}


def on_grid(law, table):
    """The posterior under a flat prior, for a frozen scipy law whose parameters are arrays."""
    total = 0
    for row in pd.DataFrame({"entry": 0, "after": np.nan} | table).itertuples():
        if not row.failed:
            term = law.logsf(row.time)
        elif np.isnan(row.after):
            term = law.logpdf(row.time)
        else:
            term = np.log(law.sf(row.after) - law.sf(row.time) + 1e-300)
        total = total + row.count * (term - law.logsf(row.entry))
    weights = np.exp(total - total.max())
    return weights / weights.sum()


def quantiles(values, weights):
    return np.quantile(values, [0.5, 0.05, 0.95], weights=weights, method="inverted_cdf")


def network(event, *hooks, **keys):
    return learn(bndra.build(Model(time_unit="yr", events={"seal": event}, **keys)), *hooks)


WEIBULL = {"weibull": {"shape": 1.5, "scale": 20}}


@pytest.mark.parametrize("name", ["weibull", "lognormal"])
def test_censoring_truncation_and_counts_match_a_grid(name):
    slope, scale = np.meshgrid(np.geomspace(0.15, 6, 200), np.geomspace(3, 200, 260))
    law = (
        stats.weibull_min(slope, scale=scale) if name == "weibull" else stats.lognorm(1 / slope, scale=scale)
    )
    weights, found = on_grid(law, MIXED), figures(estimate_lifetimes(MIXED, name), name)
    for parameter, share in (("b10", 0.1), ("median_life", 0.5)):
        lives, row = law.ppf(share), found[parameter]
        assert [row["median"], row["q05"], row["q95"]] == approx(quantiles(lives, weights), rel=0.01)
        assert row["mle"] == approx(lives.flat[weights.argmax()], rel=0.03)


def test_the_maximum_is_that_of_scipy():
    times, failed = np.array(SEALS["time"]), np.array(SEALS["failed"]) == 1
    data = stats.CensoredData(np.repeat(times[failed], 2), right=np.repeat(times[~failed], 200))
    shape, _, scale = stats.weibull_min.fit(data, 2, scale=15, floc=0)
    found = figures(estimate_lifetimes(SEALS, "weibull"), "weibull")
    assert (found["shape"]["mle"], found["scale"]["mle"]) == approx((shape, scale), rel=1e-4)


@settings(max_examples=8)
@given(st.integers(1, 3000), st.floats(1e-6, 1e9), st.booleans())
def test_an_exponential_life_has_a_gamma_posterior(failures, age, informed):
    table = {"time": [age, 3 * age], "failed": [1, 0], "count": [failures, 5]}
    prior = {"rate": bndra.distributions.Gamma(2, age)} if informed else {}
    rate = figures(estimate_lifetimes(table, "exponential", prior=prior), "exponential")["rate"]
    exact = stats.gamma(failures + 2 * informed, scale=1 / (age * (failures + 15 + informed)))
    assert [rate["median"], rate["q05"], rate["q95"]] == approx(exact.ppf([0.5, 0.05, 0.95]), rel=2e-3)
    assert rate["mle"] == approx(failures / (age * (failures + 15)), rel=1e-6)


def test_a_known_shape_needs_only_one_failure():
    table = {"time": [1, 2, 3, 4], "failed": [0, 1, 0, 0]}
    scale = figures(estimate_lifetimes(table, "weibull", prior={"shape": 2}), "weibull")["scale"]
    assert (scale["mle"], scale["median"]) == approx((30**0.5, (30 / np.log(2)) ** 0.5), rel=1e-3)
    without = estimate_lifetimes(table)
    assert list(without.posteriors) == ["exponential"] and "do not determine" in without.warnings[0]


def test_the_law_of_the_data_is_favoured():
    lives = stats.lognorm(0.8, scale=50).ppf(np.linspace(0, 1, 152)[1:-1])
    result = estimate_lifetimes({"time": lives})
    assert result.summary()["favoured"] == "lognormal" and "about_as_good" not in result.summary()
    assert len(result.plot().axes[0].lines) == 4


def test_kaplan_meier_and_turnbull():
    late = {"time": [2, 4, 5, 6], "failed": [1, 1, 0, 1], "entry": [0, 0, 3, 3]}
    assert estimate_lifetimes(late, "exponential").kaplan_meier()[1] == approx([1 / 2, 1 / 3, 0])
    # One failure at 1, three at 2, and four by 2: the last are shared as 1 to 3.
    spans = {"time": [1, 2, 2, 3], "after": [1, 2, 0, 3], "count": [1, 3, 4, 8], "failed": [1, 1, 1, 0]}
    assert estimate_lifetimes(spans, "exponential").kaplan_meier()[1] == approx([14 / 16, 1 / 2], rel=1e-6)


REGISTER = {
    "installed": ["2000-01-01", "2000-01-01", "2012-01-01", "2015-01-01"],
    "removed": ["2014-01-01", None, "2018-01-01", None],
}


def test_a_register_of_dates_is_read_as_ages():
    result = estimate_lifetimes(
        REGISTER, "exponential", since="2010-01-01", until="2020-01-01", time_unit="d"
    )
    assert result.rows()[0]["mle"] == approx(2 / (1461 + 3652 + 2192 + 1826), rel=1e-6)
    years = estimate_lifetimes(
        {"installed": [2000, 2010], "removed": [2008, None]}, "exponential", until=2020
    )
    assert years.rows()[0]["mle"] == approx(1 / 18, rel=1e-3)


def test_a_register_counts_as_it_was_known():
    hook = Lifetimes(event="seal", data=REGISTER, until="2020-01-01")
    learnt = network({"rate": "gamma(1, 10)"}, hook, origin="2015-01-01")
    then, now = (row["mean"] for row in parameters(learnt, "seal.rate", [0, 6]).rows())
    assert (then, now) == approx((2 / (10 + 14 + 15 + 3), 3 / (10 + 14 + 20 + 6 + 5)), rel=2e-3)


@pytest.mark.parametrize("engine", ["compiled", "pgmpy"])
def test_the_hook_draws_shape_and_scale_jointly(engine):
    shape, scale = np.meshgrid(np.geomspace(0.5, 5, 150), np.geomspace(6, 600, 200))
    weights = on_grid(law := stats.weibull_min(shape, scale=scale), SEALS)
    learnt = pickle.loads(pickle.dumps(network(WEIBULL, Lifetimes(event="seal", data=SEALS))))
    row = learnt.query("seal", 4, engine=engine, draws=512 if engine == "compiled" else 64).rows()[1]
    close = 0.02 if engine == "compiled" else 0.1
    assert row["probability"] == approx((weights * law.cdf(4)).sum(), rel=close / 4)
    assert [row["lower"], row["upper"]] == approx(quantiles(law.cdf(4), weights)[1:], rel=close)


def test_two_tables_pool_and_units_convert():
    whole = pd.DataFrame(SEALS)
    days = whole[4:].assign(time=365 * whole.time).rename(columns={"time": "days"})
    apart = network(WEIBULL, *(Lifetimes(event="seal", data=x) for x in (whole[:4], days)))
    together = network(WEIBULL, Lifetimes(event="seal", data=whole))
    assert apart.query("seal", 3).probability("seal") == approx(together.query("seal", 3).probability("seal"))


def test_a_number_that_is_set_is_taken_as_known():
    result = network(WEIBULL, Lifetimes(event="seal", data=SEALS)).with_parameters({"seal.shape": 1})
    answer, exposure = result.query("seal", 2), np.dot(SEALS["time"], SEALS["count"])
    assert answer.probability("seal") == approx(1 - (1 + 2 / exposure) ** -14, rel=2e-3)
    assert any("shape is set to 1" in x for x in answer.warnings)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("time,failed\n1,0\n2,0", "lives.csv: the records hold no failure"),
        ("time,entry\n4,1\n2,3", "lives.csv:3: the entry is after the end"),
        ("time\n4\n-2", "lives.csv:3: time: the age -2 is negative"),
        ("time,after\n4,5", "lives.csv:2: after is past the time"),
        ("time\n4\n0", "lives.csv:3: no law allows a failure at the age 0"),
        ("time,failed\n4,2", "lives.csv:2: failed: '2' does not say whether"),
        ("miles\n4", "no column of ages"),
        ("installed,removed\n2020-01-01,2019-01-01", "lives.csv:2: the unit is removed before"),
    ],
)
def test_bad_tables_are_refused(table, message, tmp_path, run):
    (tmp_path / "lives.csv").write_text(table)
    outcome = run("lifetimes", tmp_path / "lives.csv")
    assert outcome.status == 2 and message in outcome.err


def test_a_column_that_may_mark_suspensions_is_not_passed_over():
    result = estimate_lifetimes({"time": [1, 2], "broke": [1, 0]}, "exponential")
    assert "every unit is taken to have failed; if broke" in result.warnings[0]
    censored = estimate_lifetimes({"time": [1, 2], "censored": [0, 1]}, "exponential")
    assert censored.rows()[0]["mle"] == approx(1 / 3)


def test_an_event_without_a_life_is_refused():
    with pytest.raises(InputError, match="'seal' has no life to learn"):
        network({"probability": 0.1}, Lifetimes(event="seal", data=SEALS))
