"""The particle filter, against a Kalman filter and the laws of first passage."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import bndra
from bndra.distributions import Uniform
from bndra.errors import InputError
from bndra.learning import ParticleFilter, StateModel, learn, remaining_life
from bndra.learning.barriers.condition import build_filter

WALK = {"model": "wiener", "threshold": 6, "fails": "above", "noise": "gaussian", "noise_scale": 0.5}
WALK["constants"] = {"start": "normal(0, 1)", "drift": 0.2, "volatility": 0.3}


@pytest.fixture(scope="module")
def walk():
    """Readings at uneven times, and the exact law of the level at any time given the first so many."""
    rng = np.random.default_rng(3)
    steps = rng.exponential(1, 30)
    times = steps.cumsum()
    values = (0.2 * steps + 0.3 * steps**0.5 * rng.standard_normal(30)).cumsum() + rng.normal(0, 0.5, 30)

    def exact(time, count):
        seen = times[:count]
        cross = 1 + 0.09 * np.minimum(seen, time)
        gain = np.linalg.solve(1 + 0.09 * np.minimum.outer(seen, seen) + 0.25 * np.eye(count), cross)
        mean = 0.2 * time + gain @ (values[:count] - 0.2 * seen)
        return stats.norm(mean, np.sqrt(1 + 0.09 * time - gain @ cross))

    return {"time": times, "value": values}, exact


def test_it_agrees_with_a_kalman_filter(walk):
    data, _ = walk
    track = remaining_life(ParticleFilter(data=data, **WALK)).tracks["signal"]
    mean, variance, before = 0.0, 1.0, 0.0
    for time, value, levels in zip(*data.values(), track.levels, strict=True):
        mean, variance = mean + 0.2 * (time - before), variance + 0.09 * (time - before)
        gain, before = variance / (variance + 0.25), time
        mean, variance = mean + gain * (value - mean), variance * (1 - gain)
        assert levels == approx(
            stats.norm.ppf([0.05, 0.5, 0.95], mean, variance**0.5), abs=0.2 * variance**0.5
        )


def test_forecasts_and_hindsight_agree_with_the_gaussian_law(walk):
    data, exact = walk
    times = data["time"]
    threshold = float(exact(times[14], 30).mean()) + 0.1
    found, *_ = build_filter(ParticleFilter(data=data, **WALK | {"threshold": threshold}), "h", ".")
    for time, count in [(times[14], 15), (times[14], 30), (times[14] + 3, 15), (times[14], 8)]:
        assert found.failed(time, times[count - 1]) == approx(exact(time, count).sf(threshold), abs=0.04)
    assert found.failed(1.0, 0.0) is None


def test_the_remaining_life_of_a_wiener_process_is_inverse_gaussian():
    known = WALK | {"constants": {"start": 0, "drift": 0.2, "volatility": 0.3}}
    row = remaining_life(ParticleFilter(data={"time": [0], "value": [0]}, typical_life=30, **known)).rows()[0]
    law = stats.invgauss(30 / 400, scale=400)
    assert [row["life_q05"], row["life_q50"], row["life_q95"]] == approx(law.ppf([0.05, 0.5, 0.95]), rel=0.04)


def test_the_remaining_life_of_a_gamma_process():
    known = {
        "model": "gamma_process",
        "threshold": 4,
        "constants": {"start": 10, "drift": 0.2, "volatility": 0.4},
    }
    row = remaining_life(ParticleFilter(data={"time": [0], "value": [10]}, typical_life=30, **known)).rows()[
        0
    ]
    lives = np.array([row["life_q05"], row["life_q50"], row["life_q95"]])
    assert stats.gamma.sf(6, 0.25 * lives, scale=0.8) == approx([0.05, 0.5, 0.95], abs=0.025)


def test_an_unknown_drift_is_learnt():
    times = np.arange(1.0, 61)
    data = {"time": times, "value": 0.15 * times + np.random.default_rng(0).normal(0, 0.2, 60)}
    row = remaining_life(ParticleFilter(data=data, model="wiener", threshold=15, typical_life=160)).rows()[0]
    assert row["life_q05"] < 40 < row["life_q95"] < 100


class Decay(StateModel):
    constants = {"pace": Uniform(0.01, 0.2)}

    def start(self, constants, count, rng):
        return np.ones((1, count))

    def advance(self, states, constants, start, end, rng):
        return states * np.exp(-constants["pace"] * (end - start))


def test_a_model_of_ones_own():
    data = {"time": [2, 5, 9], "value": np.exp(-0.05 * np.array([2, 5, 9]))}
    result = remaining_life(ParticleFilter(data=data, model=Decay(), threshold=0.25, noise_scale=0.005))
    assert result.rows()[0]["life_q50"] == approx(np.log(4) / 0.05 - 9, rel=0.04)


@pytest.fixture(scope="module")
def battery(examples):
    return bndra.load(examples / "battery.yaml")


def test_the_filter_feeds_the_barrier_and_forecasts_risk(battery):
    result = battery.query(times=[90, 360, 600, 2000], draws=256)
    healthy = 0.25 / 2.35 * 800 / 5800
    upset = result.curve("outcome", "upset")
    assert upset[:2] == approx([healthy, healthy], rel=0.02)  # both are at dips below the threshold
    assert 0.1 < upset[2] < 0.8 < upset[3]
    assert not result.warnings
    assert battery.parameters_at(50) == battery.parameters_at(100)


def test_a_forecast_changes_only_at_the_times_that_the_hook_names(battery):
    start, end = (times := battery.hooks[0].times)[times > 600][:2]
    assert end - start < 7
    assert battery.parameters_at(start) != battery.parameters_at(start + 0.01) == battery.parameters_at(end)
    assert battery.parameters_at(np.inf) == battery.parameters_at(480)


def test_later_readings_do_not_change_what_was_known(battery, examples):
    import pandas as pd

    early = pd.read_csv(examples / "battery_simulated.csv").query("cycle <= 300")
    cut = learn(
        battery.changed(hooks=()),
        ParticleFilter(barrier="control", data=early, threshold=0.88, typical_life=600),
    )
    assert remaining_life(pickle.loads(pickle.dumps(cut))).rows() == remaining_life(battery, 300).rows()


def test_the_life_command_brackets_the_simulated_truth(run, examples):
    for row in run("life", examples / "battery.yaml", "-t", "300", "-t", "480", "--format", "json").rows:
        assert row["life_q05"] < 549 - row["time"] < row["life_q95"]
    assert "no particle filter" in run("life", examples / "high_flow.yaml").err


def test_gaussian_noise_collapses_at_a_dip_and_says_so(battery, examples):
    entry = ParticleFilter(
        barrier="control",
        data=examples / "battery_simulated.csv",
        threshold=0.88,
        typical_life=600,
        noise="gaussian",
        particles=1000,
    )
    network = learn(battery.changed(hooks=()), entry)
    assert "collapsed" in network.query(times=400, draws=16).warnings[0]
    assert not network.query(times=80, draws=16).warnings


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        (
            np.repeat([1.0, 9.0], 15),
            {"threshold": 20, "typical_life": 1e5, "noise_scale": 0.01, "fails": "above"},
            "lost track",
        ),
        (np.full(30, 0.5), {"threshold": 0.8, "typical_life": 60}, "starts below the threshold"),
        (np.linspace(1, 0.9, 30), {"threshold": 0.8}, "without typical_life"),
        (np.full(30, 300.0), {"threshold": 299, "typical_life": 60}, "too near for the defaults"),
        (np.r_[np.nan, np.ones(29)], {"threshold": 0.8, "typical_life": 60}, "1 empty readings"),
    ],
)
def test_doubtful_input_warns(values, keys, message):
    entry = ParticleFilter(data={"time": np.arange(30), "value": values}, particles=200, **keys)
    assert message in " ".join(remaining_life(entry).warnings)


def test_a_table_of_several_units_needs_one_named():
    data = {"unit": ["a", "b"], "time": [1, 1], "value": [1, 1]}
    with pytest.raises(InputError, match="several units"):
        remaining_life(ParticleFilter(data=data, threshold=0.8))


@pytest.mark.parametrize("model", ["wiener", "gamma_process"])
@pytest.mark.parametrize(("begins", "life", "sign"), [(300, 400, 1), (0, 1000, -1)])
def test_a_steady_trend_is_found_after_a_late_start_or_a_wrong_typical_life(model, begins, life, sign):
    times = np.arange(1.0, 61)
    data = {"time": begins + times, "value": sign * (times + np.random.default_rng(0).normal(0, 1, 60))}
    entry = ParticleFilter(data=data, model=model, threshold=sign * 100, typical_life=life)
    assert remaining_life(entry).rows()[0]["life_q50"] == approx(40, rel=0.15)


def test_only_a_pace_takes_a_unit():
    entry = ParticleFilter(data={"time": [0], "value": [0]}, **WALK | {"constants": {"volatility": "1 /yr"}})
    with pytest.raises(InputError, match="does not fit"):
        remaining_life(entry)


def test_slips_in_a_model_of_ones_own():
    def life(**members):
        model = type("Own", (Decay,), members)()
        data = {"time": [2, 5], "value": [0.9, 0.8]}
        return remaining_life(ParticleFilter(data=data, model=model, threshold=0.25, particles=200)).rows()

    def in_place(self, states, constants, start, end, rng):
        states[0] = Decay.advance(self, states, constants, start, end, rng)
        return states

    assert life(constants={"pace": "uniform(0.01, 0.2)"}) == life()
    assert life(start=lambda self, constants, count, rng: np.full(count, 1), advance=in_place) == life()
    with pytest.raises(InputError, match="gives no states"):
        life(advance=lambda *arguments: None)
    with pytest.raises(InputError, match="'noise' is kept"):
        life(constants={"pace": 0.1, "noise": 0.1})


@pytest.mark.parametrize(("model", "least", "most"), [("gamma_process", -0.03, 0.03), ("wiener", 0.05, 1)])
def test_a_forecast_falls_short_of_first_passage_only_where_the_level_can_return(model, least, most):
    constants = {"start": 0, "drift": 0.2, "volatility": 0.8}
    signal = ParticleFilter(
        data={"time": [0], "value": [0]}, model=model, threshold=6, typical_life=30, constants=constants
    )
    track = remaining_life(signal).tracks["signal"]
    passed = (track.lives <= track.forecast_times[:, None]) @ track.weights
    assert least < (passed - track.forecast_failed).max() < most
