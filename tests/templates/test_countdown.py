"""A fitted unit in the network, against one large Gaussian over all its readings."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import bndra
from bndra.errors import InputError
from bndra.models.model import Model
from bndra.network.wear import Mode, Paths
from bndra.studies import Tracker, condition, cut_sets, fleet, importance, whatif

NOISE, SPREAD = np.array([[0.04, 0.01], [0.01, 0.09]]), np.array([[0.3, 0.1], [0.1, 0.2]])
MODE = {
    "life": (3.4, 0.25),
    "pace": (1.2, -0.05, 0.2),
    "baseline": np.array([[0.1, 0.05, 0.02, 0.1], [-0.2, 0, 0.03, -0.1]]),
    "signature": np.array([[2, 0.1, -0.1, 0.2], [-1.5, 0, 0.1, 0.1]]),
}
WEAR = {"typical": 30, "stages": [8], "noise": NOISE, "baseline_covariance": SPREAD, "modes": [MODE]}
WEAR |= {"limits": [[-50, 50], [-50, 50]]}
TIMES = np.array([2.0, 5, 9, 14, 18, 21])
READINGS = np.array([[0.3, -0.1], [0.2, np.nan], [0.5, -0.4], [0.6, -0.5], [np.nan, -0.6], [1.1, -0.9]])
TABLE = pd.DataFrame({"time": TIMES, "a": READINGS[:, 0], "b": READINGS[:, 1]})


def network(data=TABLE, wear=WEAR, costs=None, **keys):
    unit = {"states": ["sound", "worn", "failed"], "wear": wear, "inspection": {"reliability": 0.9}}
    unit |= {"monitoring": {"features": ["a", "b"], "data": data}} | keys
    tree = {"events": {"valve": {"rate": 1e-3}}, "gates": {"top": {"or": ["unit", "valve"]}}}
    return bndra.build(Model(time_unit="d", degradation={"unit": unit}, costs=costs, **tree))


def joint_gaussian(life, paces):
    """The log-likelihood of a life, with the readings stacked in one vector."""
    score, read = np.clip((np.log(life) - 3.4) / 0.25, -3, 3), ~np.isnan(READINGS.ravel())
    weights, terms = stats.norm(1.2 - 0.05 * score, 0.2).pdf(np.log(paces)), []
    for pace in paces:
        wear = np.exp(-pace * (life - TIMES) / 30)
        design = np.vstack([MODE["baseline"] + w * MODE["signature"] for w in wear])
        known = [1, score, np.clip((np.log(pace) - 1.2) / np.hypot(0.05, 0.2), -3, 3)]
        covariance = (
            np.kron(np.eye(6), NOISE) + np.kron(np.ones((6, 6)), SPREAD) + np.outer(*design.T[[3, 3]])
        )
        law = stats.multivariate_normal((design[:, :3] @ known)[read], covariance[read][:, read])
        terms.append(law.pdf(READINGS.ravel()[read]))
    return np.log(weights @ terms / weights.sum())


@pytest.fixture(scope="module")
def watched():
    return network()


def test_the_likelihood_is_that_of_the_joint_gaussian():
    paths = Paths(1.0, 30, np.array([2.5, 3.3, 4.4]), NOISE, SPREAD, [Mode(1, **MODE)], 10)
    sums = paths.add(paths.add(None, TIMES[:2], READINGS[:2]), TIMES[2:], READINGS[2:])
    found, lives = paths.log_likelihood(sums)[0][0, ::12], paths.nodes(21)[::12]
    wanted = np.array([joint_gaussian(life, paths.paces) for life in lives])
    assert found - found[0] == approx(wanted - wanted[0], abs=1e-9)


def test_the_network_gives_the_posterior_of_the_life(watched):
    lives, paces = np.arange(22.0, 70), np.exp(np.linspace(0.6, 1.8, 7))
    prior = stats.t(10, 3.4, 0.25).pdf(np.log(lives)) / lives
    posterior = prior * np.exp([joint_gaussian(life, paces) for life in lives])
    failed = posterior.cumsum() / posterior.sum()
    assert watched.query("unit", [21, 28, 33]).curve("unit", "failed") == approx(
        [0, *failed[[6, 11]]], rel=0.02
    )
    assert condition(watched, "unit").value("remaining_life") == lives[np.searchsorted(failed, 0.5)] - 21
    top = 1 - (1 - watched.query("unit", 28).probability("unit", "failed")) * np.exp(-0.028)
    assert watched.query("top", 28).probability("top") == approx(top)


def test_pgmpy_agrees():
    short = network(TABLE[4:])
    answers = [short.query("top", 30, {("unit", 25): "worn"}, engine=x) for x in ("compiled", "pgmpy")]
    assert answers[0].probability("top") == approx(answers[1].probability("top"), rel=1e-9)


def test_the_online_filter_and_the_fleet_agree_with_the_tables(tmp_path):
    findings = {"time": [10], "state": ["worn"]}
    whole = network(inspection={"reliability": 0.9, "data": findings}).query("unit", 30).probability("unit")
    early = network(TABLE[:3])
    tracker = Tracker(early)
    tracker.update(10, finding="worn")
    tracker.save(tmp_path / "state")
    tracker = Tracker.resume(early, tmp_path / "state")
    for row in TABLE[3:].to_dict("records"):
        tracker.update(row.pop("time"), row)
    assert tracker.network.query("unit", 30).probability("unit") == approx(whole, rel=1e-6)
    ranked = fleet(early, TABLE.assign(unit="x"), horizon=9, inspections=findings | {"unit": ["x"]})
    assert ranked.rows()[0]["failure_probability"] == approx(whole, rel=1e-6)


def test_a_unit_installed_later_is_the_same_unit(watched):
    later = network(TABLE.assign(time=TIMES + 100), installed=100)
    days = pd.Timestamp("2026-01-01") + pd.to_timedelta(TIMES, "D")
    dated = network(TABLE.assign(time=days), installed="2026-01-01")  # two days before its time 0
    wanted = watched.query("unit", 30).probability("unit")
    assert later.query("unit", 130).probability("unit") == approx(wanted, rel=1e-6)
    assert dated.query("unit", 28).probability("unit") == approx(wanted, rel=1e-6)


def test_plans_renew_it_after_its_readings(watched):
    renewed = watched.query("unit", 50, plan=[{"renew": ["unit"], "at": [25]}])
    assert renewed.probability("unit") == approx(network(None).query("unit", 25).probability("unit"))
    plans = {"look": [{"inspect": ["unit"], "at": [25], "renew_from": "worn"}]}
    cost = whatif(network(costs={"renewals": {"unit": 10}}), 26, plans, start=21).rows()[0]["cost"]
    sound = watched.query("unit", 25).probability("unit", "sound")
    assert cost == approx(10 * (0.1 * sound + 0.95 * (1 - sound)))
    with pytest.raises(InputError, match="'unit' is worked on at 10, before its reading at 21"):
        watched.query("unit", 50, plan=[{"renew": ["unit"], "at": [10]}])


def test_it_is_a_basic_event(watched):
    failed = watched.query("unit", 28).probability("unit")
    assert {x["event"]: x["probability"] for x in importance(watched, time=28).rows()}["unit"] == approx(
        failed
    )
    assert cut_sets(watched, time=28).rows()[0]["probability"] == approx(failed)


def test_readings_cannot_rule_out_a_sudden_failure(watched):
    sure, wary = (
        x.query("unit", 22).probability("unit") for x in (watched, network(wear=WEAR | {"sudden": 0.1}))
    )
    law = stats.t(10, 3.4, 0.25)
    assert wary - sure == approx(0.1 * law.pdf(np.log(22)) / 22 / law.sf(np.log(21.5)), rel=0.02)


def test_a_fleet_is_ranked_and_its_glitches_named(watched):
    calm = TABLE.assign(unit="calm", a=[0.2, 0.2, 9999, 0.2, 0.3, 0.2], b=[-0.1, -0.2] * 3)
    table = pd.concat([calm, TABLE.assign(unit="worn")])
    result = fleet(watched, table, horizon=8)
    assert [row["unit"] for row in result.rows()] == ["worn", "calm"]
    assert result.warnings == (
        "readings of 'a' of 'calm' are far out of range, and are set aside: 9999 at 9",
    )
    assert [x.get_text() for x in result.plot().axes[0].get_yticklabels()] == ["worn", "calm"]
    with pytest.raises(InputError, match="no column 'b', which the model of 'unit' reads"):
        fleet(watched, table.drop(columns="b"))


def test_a_reporting_unit_of_a_markov_model_has_not_failed():
    monitoring = {"features": ["a"], "mean": [[0], [1]], "covariance": [[[0.1]], [[0.1]]]}
    unit = {"states": ["good", "failed"], "transition": [[0.9, 0.1], [0, 1]], "monitoring": monitoring}
    (row,) = fleet(bndra.build(Model(degradation={"unit": unit})), TABLE.assign(unit="x"), horizon=2).rows()
    assert (row["remaining_life"], row["failure_probability"]) == approx((7, 1 - 0.9**2))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fusion": "snapshot"}, "fusion is for a hidden Markov model"),
        ({"wear": WEAR | {"stages": []}}, "wear.stages: should be a list with one entry for each working"),
        ({"wear": WEAR | {"noise": [[1, 2], [2, 1]]}}, "not positive definite"),
        ({"data": TABLE.assign(time=1e4 * TIMES)}, "which no life allows"),
    ],
)
def test_bad_models_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        network(**keys)
