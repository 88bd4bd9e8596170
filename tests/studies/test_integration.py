import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import bndra
from bndra.inference.options import Options
from bndra.network import Is, Jump, Network, Parameter, Process, Rates, Schedule, Steps
from bndra.studies.measures import evaluator, integration
from bndra.studies.measures.integration import integrate

FOUND = [[1, 0, 0], [0, 0, 1], [0, 0, 1]]


def channel(rate, repair, period, parameters=None):
    """A hidden failure that each test turns into one under repair."""
    rates = Rates({("ok", "hidden"): rate, ("repair", "ok"): repair})
    node = Process(
        "c",
        ["ok", "hidden", "repair"],
        rates,
        jumps=[Jump(Schedule(period), FOUND)],
        failed=["hidden", "repair"],
    )
    return Network([node], parameters)


def occupancy(rate, repair, period, periods):
    """The time spent in each state, by Van Loan's block exponential."""
    generator = np.array([[-rate, rate, 0], [0, 0, 0], [repair, 0, -repair]])
    both = expm(np.block([[generator, np.eye(3)], [np.zeros((3, 6))]]) * period)
    state, total = np.eye(3)[0], 0
    for _ in range(periods):
        state, total = state @ both[:3, :3] @ FOUND, total + state @ both[:3, 3:]
    return total


@settings(max_examples=15)
@given(st.floats(-7, -3), st.floats(-3, 1), st.sampled_from([2, 5, 80]))
def test_averages_and_counts_hold_for_repairs_of_any_speed(log_rate, log_repair, periods):
    rate, repair = 10**log_rate, 10**log_repair
    profile = integrate(
        channel(rate, repair, 1000), [Is("c"), Is("c", "repair")], 1000 * periods, frequencies=[Is("c")]
    )
    ok, hidden, mending = occupancy(rate, repair, 1000, periods)
    assert profile.integral == pytest.approx([hidden + mending, mending, ok * rate], rel=1e-6, abs=0)
    assert not profile.warnings


def test_a_peak_is_found_just_after_an_action_and_between_the_points():
    assert integrate(channel(1e-4, 0.1, 1000), [Is("c", "repair")], 1500).peak == pytest.approx(
        -math.expm1(-0.1), rel=1e-8
    )
    passing = Network([Process("p", ["a", "b", "c"], Rates({("a", "b"): 1.0, ("b", "c"): 2.0}))])
    profile = integrate(passing, [Is("p", "b")], 300)
    assert [*profile.peak, *profile.integral] == pytest.approx([0.25, 0.5], rel=1e-8)


def test_steps_count_as_failures_up_to_the_horizon_itself():
    network = Network([Process("s", ["working", "failed"], Steps([[0.9, 0.1], [0.5, 0.5]], 0.1))])
    profile = integrate(network, [Is("s")], 0.3, frequencies=[Is("s")])
    assert profile.integral == pytest.approx([0.1 * (0.1 + 0.14), 0.1 * (1 + 0.9 + 0.86)])
    assert profile.peak[0] == pytest.approx(0.156)


def test_a_hazard_that_is_infinite_at_first_is_integrated():
    network = bndra.build(bndra.Model(events={"a": {"weibull": {"shape": 0.5, "scale": 100}}}, top="a"))
    profile = integrate(network, [Is("a", "working")], 400)
    assert profile.integral[0] == pytest.approx(200 * (1 - 3 * math.exp(-2)), rel=1e-7)


def test_each_draw_gets_its_own_integral_whatever_the_chunks(monkeypatch):
    network = channel(Parameter("rate"), 0.1, 1000, {"rate": "lognormal(-9, 1)"})
    whole = integrate(network, [Is("c")], 3000, band=True, options=Options(draws=64))
    expected = [occupancy(rate, 0.1, 1000, 3)[1:].sum() for rate in whole.parameters["rate"]]
    assert whole.integrals[:, 0] == pytest.approx(expected, rel=1e-7)
    monkeypatch.setattr(evaluator, "_CHUNK", 1)
    pieces = integrate(network, [Is("c")], 3000, band=True, options=Options(draws=64))
    assert pieces.integrals == pytest.approx(whole.integrals, rel=1e-10)
    assert np.stack(pieces.band) == pytest.approx(np.stack(whole.band), rel=1e-6)


def test_panels_that_suit_the_first_few_draws_are_refined_for_the_rest(monkeypatch):
    monkeypatch.setattr(integration, "_PILOT_DRAWS", 2)
    network = channel(1e-4, Parameter("repair"), 1000, {"repair": "lognormal(-7, 3)"})
    profile = integrate(network, [Is("c", "repair")], 2000, options=Options(draws=64))
    expected = [occupancy(1e-4, repair, 1000, 2)[2] for repair in profile.parameters["repair"]]
    assert profile.integral[0] == pytest.approx(np.mean(expected), rel=1e-7)


def test_an_accuracy_that_is_out_of_reach_is_warned_of():
    class Flicker:
        def posterior(self, priors, time, as_of):
            return {"a.probability": 0.3 if time > 1 / 3 else 0.1}

    network = bndra.build(bndra.Model(events={"a": {"probability": 0.1}}, top="a")).with_hooks(Flicker())
    assert integrate(network, [Is("a")], 1).integral[0] == pytest.approx(0.7 / 3, rel=1e-5)
    assert "may be off by" in integrate(network, [Is("a")], 1, accuracy=1e-15).warnings[0]
