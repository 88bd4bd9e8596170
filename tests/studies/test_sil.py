"""The SIL study, against closed forms, a simulation and published figures."""

import json
import math

import numpy as np
import pytest
from builders.safety_functions import one_cell, simulate
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from scipy.optimize import brentq

import bndra
from bndra.errors import InputError
from bndra.learning import FailureCounts, PseudoTests, learn
from bndra.network import Observations, Table
from bndra.studies import longest_test_interval, sil
from bndra.studies.safety.architecture import route_1h
from bndra.studies.safety.formulas import sil_of
from bndra.templates import safety_function_dbn

INSTANT = {"interval": 500, "repair": {"du": 1}}


def sawtooth(exposure):
    """The mean of 1 - exp(-x) from 0 to `exposure`."""
    return 1 + math.expm1(-exposure) / exposure


def test_one_channel_in_closed_form():
    result = sil(one_cell(lambda_du=2e-5, proof_test=INSTANT))
    row = result.row()
    assert (row["pfd_avg"], row["risk_reduction"]) == approx((sawtooth(0.01), 1 / sawtooth(0.01)), rel=1e-8)
    assert row["pfh"] == approx(-math.expm1(-0.01) / 500, rel=1e-7)
    assert (row["sil"], row["sil_low_demand"], row["sil_high_demand"], result.seed) == (2, 2, 0, None)
    below = [-math.log1p(-limit) / 0.01 for limit in (1e-3, 1e-4)]
    shares = {0: 0, 1: 0, 2: 1 - below[0], 3: below[0] - below[1], 4: below[1]}
    assert result.band_shares == approx(shares, rel=1e-3, abs=1e-12)


def test_spurious_trips_in_closed_form_are_per_hour_in_any_unit():
    cell = {"architecture": "1oo1", "lambda_sd": "1e-5 /h", "mttr": "8 h", "restart_time": "20 h"}
    function = {"mission_time": "1000 h", "subsystems": {"part": {"cell": cell}}}
    both = 1e-5 + 1 / 20
    pfs = 1e-5 / both * sawtooth(both * 1000)
    for unit in ("h", "yr"):
        row = sil(bndra.build(bndra.Model(time_unit=unit, sif=function))).row()
        assert (row["pfs_avg"], row["spurious_trip_rate"]) == approx((pfs, 1e-5 * (1 - pfs)), rel=1e-6)


def test_staggering_lowers_the_independent_part_to_five_eighths():
    def pfd(staggered):
        test = INSTANT | {"staggered": staggered}
        return sil(one_cell(750, architecture="1oo2", lambda_du=1e-8, proof_test=test)).pfd_avg

    # The first 250 h are those of a new pair, with a mean of 1/12 in units of (lambda T)^2.
    assert pfd(True) == approx((1 / 12 + 2 * 5 / 24) / 3 * 5e-6**2, rel=1e-4)
    assert pfd(False) == approx((1 / 12 + 2 / 3) / 3 * 5e-6**2, rel=1e-4)


def test_a_bypass_counts_in_pfd_but_not_in_pfh_and_a_fault_that_a_test_causes_does():
    bypassed = sil(one_cell(lambda_du=1e-9, proof_test={"interval": 500, "duration": 5})).row()
    assert (bypassed["pfd_avg"], bypassed["pfh"]) == approx((5 / 1000, 1e-9), rel=1e-2)
    test = {"interval": 500, "duration": 5, "causes": {"du": 0.01, "sd": 0.02}}
    spoilt = sil(one_cell(lambda_du=0, proof_test=test)).row()
    assert (spoilt["pfh"], spoilt["spurious_trip_rate"]) == approx((0.01 / 1000, 0.02 / 1000), rel=1e-3)


@pytest.mark.parametrize(
    ("architecture", "staggered", "latent", "duration"),
    [("2oo3", True, False, 0.5), ("1oo2D", False, False, 0), ("1oo2", True, True, 0)],
)
def test_agrees_with_a_simulation(architecture, staggered, latent, duration):
    cell = {
        "architecture": architecture,
        "lambda_sd": 6e-3,
        "lambda_su": 5e-3,
        "lambda_dd": 8e-3,
        "lambda_du": 1.2e-2,
        "beta": 0.2,
        "beta_d": 0.1,
        "common_cause_weight": 0.5,
        "mttr": 6,
        "restart_time": 5,
        "latent_su": latent,
        "partial_test": {"interval": 7, "coverage": 0.3},
        "proof_test": {
            "interval": 18,
            "detection": 0.8,
            "coverage": 0.8,
            "overhaul": 40,
            "duration": duration,
            "staggered": staggered,
            "repair": {"sd": 0.6, "su": 0.3, "dd": 0.5, "du": 0.2},
            "causes": {"sd": 0.02, "su": 0.01, "dd": 0.03, "du": 0.04},
        },
    }
    row = sil(one_cell(60, **cell)).row()
    histories = simulate(cell, 60, 12_000, seed=1)
    for key, values in zip(("pfd_avg", "pfs_avg", "spurious_trip_rate"), histories, strict=True):
        if key != "spurious_trip_rate" or not duration:  # the end of a bypass is no new trip
            assert row[key] == approx(values.mean(), abs=3.5 * stats.sem(values)), key
            assert stats.sem(values) < 0.04 * row[key]


@pytest.mark.parametrize(
    ("cell", "published"),
    [
        ({"architecture": "2oo3", "lambda_du": 5e-7, "lambda_dd": 8e-7, "mttr": 8}, 2.36e-4),
        ({"architecture": "1oo2", "lambda_du": 2.1e-6, "lambda_dd": 4e-7, "mttr": 120}, 1.05e-3),
    ],
)
def test_the_hipps_of_dolan_2024(cell, published):
    row = sil(one_cell(87600, beta=0.1, beta_d=0.1, proof_test={"interval": 8760}, **cell)).row("cell")
    assert row["pfd_simplified"] == approx(published, rel=5e-3)
    assert row["pfd_avg"] == approx(published, rel=0.012)


@settings(max_examples=8)
@given(st.integers(1, 4), st.integers(0, 2), st.floats(1e-7, 1e-6), st.floats(0, 0.2), st.floats(0.5, 1))
def test_the_formulas_approach_the_network_where_faults_are_rare(needed, spare, rate, beta, coverage):
    # With redundancy, the formulas' averaged interval for imperfect coverage is no limit of the exact one.
    test = {"interval": 500, "coverage": 1 if spare else coverage}
    cell = {"architecture": f"{needed}oo{needed + spare}", "beta": beta if spare else 0, "proof_test": test}
    row = sil(one_cell(2000, lambda_du=rate, mttr=0.01, **cell)).row("cell")
    assert (row["pfd_simplified"], row["pfh_simplified"]) == approx((row["pfd_avg"], row["pfh"]), rel=0.02)


def test_a_d_architecture_earns_the_standards_credit_for_diagnostics():
    rates = {"lambda_du": 1e-7, "lambda_dd": 9e-7, "options": {"mode": "high_demand"}}
    plain, tripping = (sil(one_cell(architecture=x, **rates)) for x in ("1oo1", "1oo1D"))
    assert (plain.row()["pfh"], tripping.row()["pfh"]) == approx((1e-6, 1e-7), rel=1e-3)
    assert "write 1oo1D" in plain.warnings[0] and not tripping.warnings
    assert tripping.row()["pfh_simplified"] == approx(1e-7)


def test_bands_and_architectural_limits():
    assert [sil_of(x, "low_demand") for x in (0.5, 0.1, 0.099, 1e-2, 9e-4, 1e-9)] == [0, 0, 1, 1, 3, 4]
    assert [sil_of(x, "high_demand") for x in (1e-5, 2e-6, 5e-8, 9e-9)] == [0, 1, 3, 4]
    assert [route_1h("A", x, 0) for x in (0.5, 0.6, 0.9, 0.99)] == [1, 2, 3, 3]
    assert [route_1h("B", x, 1) for x in (0.5, 0.6, 0.9, 0.99)] == [1, 2, 3, 4]
    result = sil(one_cell(lambda_du=3e-7, lambda_dd=7e-7, element_type="B", options={"target_sil": 2}))
    assert result.row("cell")["safe_failure_fraction"] == approx(0.7)
    assert "allows only SIL 1" in result.warnings[0]


def test_uncertainty_in_closed_form():
    rate = stats.lognorm(0.5, scale=math.exp(-12.5))
    network = one_cell(lambda_du="lognormal(-12.5, 0.5)", proof_test=INSTANT, options={"target_sil": 3})
    result = sil(network)
    row = result.row()
    assert row["pfd_avg"] == approx(rate.expect(lambda x: 250 * x, ub=1e-3), rel=2e-3)
    assert [row["pfd_lower"], row["pfd_upper"]] == approx(250 * rate.ppf([0.05, 0.95]), rel=3e-3)
    assert row["target_probability"] == approx(rate.cdf(4e-6), abs=2e-3)
    assert result.pfd_band[1].max() == approx(500 * rate.ppf(0.95), rel=5e-3)
    values, density = result.density("cell")
    assert np.trapezoid(density, np.log10(values)) == approx(1, rel=1e-3)
    assert values[density.argmax()] == approx(250 * rate.median(), rel=0.03)


def test_drivers_are_shares_of_the_variance():
    function = bndra.SafetyFunction(
        mission_time=1000,
        defaults={"architecture": "1oo1", "mttr": 8, "proof_test": INSTANT},
        subsystems={"part": {"a": {"lambda_du": "uniform(0, 1e-6)"}, "b": {"lambda_du": "uniform(0, 2e-6)"}}},
    )
    result = sil(safety_function_dbn(function), draws=512, frequencies=False)
    assert result.drivers["sif"] == approx({"b.lambda_du": 0.8, "a.lambda_du": 0.2}, abs=0.01)
    assert result.drivers["a"] == approx({"a.lambda_du": 1}, abs=1e-6)
    assert [result.row(x)["pfd_share"] for x in "ab"] == approx([1 / 3, 2 / 3], rel=1e-2)
    with pytest.raises(InputError, match="not uncertain"):
        result.density("a", "pfs_avg")


def test_a_coverage_drawn_above_one_is_cut_off_with_a_note():
    network = one_cell(lambda_total=1e-6, diagnostic_coverage="normal(0.95, 0.05)", proof_test=INSTANT)
    result = sil(network, draws=256, frequencies=False)
    assert "16 % of the distribution of 'cell.diagnostic_coverage'" in result.warnings[0]
    coverage = stats.truncnorm(-19, 1, 0.95, 0.05).mean()
    assert result.row("cell")["safe_failure_fraction"] == approx(coverage, rel=1e-3)


def test_evidence_on_a_channel_updates_an_uncertain_rate():
    # Found failed at 500 h: the rate is gamma(3, 1e6) to first order, and the fault came at a uniform time.
    network = one_cell(lambda_du="gamma(2, 1e6)", proof_test=INSTANT)
    result = sil(network, {("cell.1", 500): "DU"}, draws=256, frequencies=False)
    assert result.pfd_avg == approx(0.25 + 3e-6 * 125, rel=1e-3)
    assert result.pfd_curves["sif"][-1] == approx(3e-6 * 500, rel=0.02)


def test_records_count_only_where_they_bear_on_the_function():
    network = one_cell(lambda_du=1e-6, proof_test=INSTANT).with_nodes(
        [Table("other", ("a", "b"), [0.5, 0.5])]
    )
    elsewhere = network.with_observations(Observations("other", [100.0], [[0, -3]]))
    assert sil(elsewhere).pfd_avg == approx(sawtooth(5e-4), rel=1e-8)
    seen = network.with_observations(Observations("cell", [500.0], [[-np.inf, -np.inf, 0]]))
    assert sil(seen, frequencies=False).pfd_avg == approx(0.25, rel=1e-3)


def test_field_records_close_the_loop(examples):
    network = bndra.load(examples / "valve_field_data.yaml")
    posterior = stats.gamma(0.9 + 1, scale=1 / (441000 + 871620))
    result = sil(network, draws=512, frequencies=False)
    assert result.row()["pfd_upper"] == approx(sawtooth(8760 * posterior.ppf(0.95)), rel=0.015)
    found = longest_test_interval(network, confidence=0.9, draws=128)
    assert found.interval == approx(0.02 / posterior.ppf(0.9), rel=0.04)
    again = sil(found.network, draws=128, frequencies=False).row()
    assert again["target_probability"] == approx(0.9, abs=0.01)


def test_the_longest_interval_in_closed_form():
    def pfd(interval):
        whole, rest = divmod(10_000, interval)
        return (whole * interval * sawtooth(1e-6 * interval) + rest * sawtooth(1e-6 * rest)) / 10_000

    network = one_cell(10_000, lambda_du=5e-7, proof_test=INSTANT).with_parameters({"cell.lambda_du": 1e-6})
    exact = brentq(lambda x: pfd(x) - 7e-4, 1001, 2001)
    assert exact * 0.999 < longest_test_interval(network, "cell", target_pfd=7e-4).interval <= exact
    assert longest_test_interval(network, target_sil=1).interval == 10_000


def test_tests_that_take_time_put_a_floor_under_the_pfd():
    # PFDavg is about lambda T / 2 + duration / T, and least near T = 1400 h.
    network = one_cell(16_000, lambda_du=1e-6, proof_test=INSTANT | {"duration": 1})
    found = longest_test_interval(network, target_pfd=1.37e-3)
    assert 1400 < found.interval < 2000 and found.rows()[0]["pfd_avg"] == approx(1.37e-3, rel=2e-3)
    none = longest_test_interval(network, target_sil=3)
    assert none.interval is None and "no test interval" in none.warnings[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "there is no target"),
        ({"target_sil": 5}, "out of range"),
        ({"target_sil": 2, "confidence": 90}, "confidence 90"),
        ({"target_sil": 2, "cells": "cel"}, "Did you mean 'cell'"),
    ],
)
def test_the_search_refuses_a_bad_question(keys, words):
    with pytest.raises(InputError, match=words):
        longest_test_interval(one_cell(lambda_du=1e-6), **keys)


def test_the_command(run, examples):
    file = examples / "overpressure_trip.yaml"
    outcome = run("sil", file, "--format", "json")
    rows = {row["item"]: row for row in outcome.rows}
    assert (rows["sif"]["pfd_avg"], rows["sif"]["pfs_avg"]) == approx((2.646590e-3, 8.341754e-5), rel=1e-6)
    assert sum(x["pfd_share"] for x in rows.values() if x["level"] == "cell") == approx(1)
    assert rows["impulse_line"]["simplified_omits"] == "detection"
    assert json.loads(outcome.out)["target_met"] is None  # it has no element types
    text = run("sil", file, "--set", "valves.lambda_du=2e-5", "--no-frequencies").out
    assert "MISSES the target of SIL 2" in text and "other requirements" in text


def test_the_command_names_the_line_at_fault(run, examples, tmp_path):
    file = tmp_path / "bad.yaml"
    file.write_text((examples / "overpressure_trip.yaml").read_text().replace("2oo3", "3oo2"))
    outcome = run("sil", file)
    assert outcome.status == 2 and outcome.err.startswith(f"{file}:16: ") and "3oo2" in outcome.err
    assert "no safety function" in run("sil", examples / "holdup_tank.yaml").err


def test_the_times_of_records_do_not_cut_the_mission():
    def study(times, *hooks):
        log = {"time": times, "failures": [0] * len(times), "hours": [1e5 / len(times)] * len(times)}
        network = one_cell(lambda_du="gamma(2, 1e5)", proof_test=INSTANT)
        network = network.extended(parameters={"other": 0.1})
        return sil(learn(network, FailureCounts(parameter="cell.lambda_du", data=log), *hooks), draws=16)

    times = np.linspace(1, 999, 200)
    tests = PseudoTests(
        parameter="other", data={"time": times, "failures": [1] * 200, "successes": [9] * 200}
    )
    many, one = study(times, tests), study([0])
    assert len(many.times) == len(one.times)
    assert many.row()["pfd_avg"] == approx(one.row()["pfd_avg"], rel=1e-9)
