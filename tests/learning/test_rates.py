"""Failure rates and probabilities on demand: one stage, two stages, and groups."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special, stats

from bndra.distributions import Gamma, Lognormal, Normal, Triangular, Uniform
from bndra.errors import InputError
from bndra.learning import estimate_rates, fit_prior
from bndra.learning.rates.conjugate import BINOMIAL, POISSON, log_rising
from bndra.learning.rates.convergence import diagnose
from bndra.learning.rates.hierarchy import Hierarchy, Likelihood
from bndra.learning.rates.posteriors import Mixture
from bndra.learning.rates.updating import update

PAPER = {"alpha": "uniform(0.1, 0.9)", "beta": "uniform(220000, 960000)"}


def close(expected, rel=1e-6):
    return approx(expected, rel=rel, abs=0)


def one(failures, hours):
    return {"unit": ["a"], "failures": [failures], "hours": [hours]}


@pytest.mark.parametrize(("shape", "limit"), [(0.9, 1.767e-6), (0.8, 1.675e-6)])
def test_the_valve_of_thomas(run, examples, shape, limit):
    row = run(
        "rates", examples / "valves.csv", "--prior", f"gamma({shape}, 441000)", "--format", "json"
    ).rows[0]
    assert row["q70"] == close(limit, 3e-4)
    assert row["mean"] == close((shape + 1) / 1312620)
    assert row["classical_q70"] == close(stats.chi2.ppf(0.7, 4) / (2 * 871620))


@pytest.mark.parametrize(
    "knowledge", [{"prior": "gamma(0.9, 441000)"}, {"prior": "lognormal(-13, 1)"}, PAPER]
)
def test_the_exposure_needed_brings_the_limit_to_the_claim(knowledge):
    row = estimate_rates(one(1, 871620), claim="0.01 /yr", **knowledge).rows()[0]
    assert row["classical_exposure_needed"] + 871620 == close(244 * 8760, 1e-3)  # equation 3
    later = estimate_rates(one(1, 871620 + row["exposure_needed"]), claim="0.01 /yr", **knowledge).rows()[0]
    assert later["q70"] == close(0.01 / 8760, 1e-5)
    assert later["claim_probability"] == close(0.7, 1e-5)


def test_sil_2_takes_120_demands_by_the_classical_rule():
    row = estimate_rates({"failures": [0], "demands": [20]}, "beta(0.5, 10)", claim=0.01).rows()[0]
    assert row["classical_demands_needed"] == 100
    assert row["classical_q70"] == close(1 - 0.3 ** (1 / 20))
    limits = stats.beta.ppf(0.7, 0.5, 30 + row["demands_needed"] - np.array([0, 1]))
    assert limits[0] <= 0.01 < limits[1]


def test_a_claim_below_a_bounded_prior_is_never_supported():
    row = estimate_rates(one(1, 1e5), "uniform(1e-5, 1e-4)", claim=1e-6).rows()[0]
    assert (row["claim_probability"], row["exposure_needed"]) == (0, math.inf)


def test_the_handbook_prior_has_the_papers_mean_and_holds_every_value(examples):
    prior = estimate_rates(examples / "valves.csv", handbook=examples / "valves_handbook.csv").prior
    assert prior.expectation() == close(0.9 / 441000, 1e-3)
    assert prior.quantile(0.05) == close(1.3e-7)
    assert prior.quantile(0.95) > 5.4e-6
    assert fit_prior(["1000 FIT", "2000 FIT"]).expectation() == close(1.5e-6)
    with pytest.raises(InputError, match="no gamma prior"):
        fit_prior([1e-9] * 20 + [1e-3])


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (Lognormal(-1, 1.5), stats.lognorm(1.5, scale=math.exp(-1))),
        (Triangular(0, 0.2, 2), stats.triang(0.1, 0, 2)),
        (Normal(0.5, 0.4), stats.norm(0.5, 0.4)),
    ],
)
def test_any_prior_updates_as_direct_integration_says(prior, law):
    def mass(high, power=0):
        return integrate.quad(lambda x: x ** (3 + power) * math.exp(-9 * x) * law.pdf(x), 0, high, epsabs=0)[
            0
        ]

    posterior = update(POISSON, update(POISSON, prior, 1, 4.0), 2, 5.0)
    assert posterior.expectation() == close(mass(6, 1) / mass(6), 1e-5)
    assert mass(float(posterior.quantile(0.7))) / mass(6) == close(0.7, 1e-5)
    assert posterior.density(0.3) == close(0.3**3 * math.exp(-2.7) * law.pdf(0.3) / mass(6), 1e-3)


@settings(max_examples=25)
@given(st.sampled_from([POISSON, BINOMIAL]), st.floats(-1, 4), st.floats(0, 6), st.floats(0, 1))
def test_a_mixture_inverts_its_own_distribution(pair, log_a, log_b, spread):
    a, b = 10**log_a * np.array([1, 1 + spread]), 10**log_b * np.array([1 + spread, 1])
    mixture, levels = Mixture(pair, a, b, np.array([0.37, 0.63])), np.array([1e-4, 0.05, 0.5, 0.95])
    assert mixture.cdf(mixture.quantile(levels)) == close(levels, 1e-3)


@pytest.mark.parametrize(("failures", "word"), [(40, "many"), (0, "few")])
def test_records_that_contradict_the_prior_warn(failures, word):
    assert f"far too {word}" in estimate_rates(one(failures, 1e6), "gamma(20, 2e6)").warnings[0]
    assert not estimate_rates(one(10, 1e6), "gamma(20, 2e6)").warnings


def test_records_that_contradict_the_hyperpriors_warn():
    assert "contradict the hyperpriors" in estimate_rates(one(500, 1e6), **PAPER).warnings[0]


def test_the_seven_valves_of_thomas(run, examples):
    outcome = run(
        "rates",
        examples / "valves.csv",
        "--alpha",
        PAPER["alpha"],
        "--beta",
        PAPER["beta"],
        "--format",
        "json",
    )
    figures, rows = json.loads(outcome.out), {row["unit"]: row for row in outcome.rows}
    assert (figures["alpha_mean"], figures["beta_mean"]) == close((0.5607, 667811), 1e-4)
    assert (rows["1"]["mean"], rows["1"]["q70"]) == close((1.027346e-6, 1.251358e-6))
    assert (rows["(new unit)"]["mean"], rows["(new unit)"]["q70"]) == close((9.115907e-7, 9.568373e-7))
    assert (figures["warnings"], figures["seed"]) == ([], None)


@pytest.mark.parametrize("measure", ["exposure", "demands"])
def test_unbounded_hyperpriors_agree_with_a_dense_grid(measure):
    failures, size = np.array([5, 1, 0, 14, 3, 19]), np.array([90, 15, 60, 120, 25, 40])
    alpha, beta = np.exp(np.linspace(-6, 4, 161)), np.exp(np.linspace(-3, 9, 161))[:, None]
    weights = stats.gamma.pdf(alpha, 2) * alpha * stats.lognorm.pdf(beta, 1, scale=math.exp(3)) * beta
    for x, n in zip(failures, size, strict=True):
        law = (
            stats.nbinom.pmf(x, alpha, beta / (beta + n))
            if measure == "exposure"
            else stats.betabinom.pmf(x, n, alpha, beta)
        )
        weights = weights * law
    weights /= weights.sum()
    table = {"unit": list("abcdef"), "failures": failures, measure: size}
    result = estimate_rates(table, alpha="gamma(2, 1)", beta="lognormal(3, 1)")
    for row, x, n in ((result.rows()[0], 5, 90), (result.rows()[-1], 0, 0)):
        law = (
            stats.gamma(alpha + x, scale=1 / (beta + n))
            if measure == "exposure"
            else stats.beta(alpha + x, beta + n - x)
        )
        assert row["mean"] == close((law.mean() * weights).sum(), 1e-5)
        assert (law.cdf(row["q95"]) * weights).sum() == close(0.95, 1e-5)
    assert result.summary()["alpha_mean"] == close((alpha * weights).sum())
    median = np.interp(
        np.log(result.summary()["beta_q50"]), np.log(beta[:, 0]) + 0.0375, weights.sum(axis=1).cumsum()
    )
    assert median == close(0.5, 2e-3)


def test_fixed_hyperparameters_give_the_conjugate_answer():
    assert estimate_rates(one(1, 871620), alpha=0.9, beta=441000).rows()[0]["q70"] == close(1.76680317e-6)


def test_no_failures_and_a_single_unit_are_ordinary():
    result = estimate_rates(one(0, 1e5), **PAPER)
    unit, new = result.rows()
    assert 0 < unit["q05"] < unit["q70"] < unit["q95"] < new["q95"]
    assert not result.warnings


def test_an_infinite_mean_of_a_new_unit_is_said():
    result = estimate_rates(one(0, 10), alpha="gamma(1, 1)", beta="gamma(0.1, 1)")
    assert result.rows()[-1]["mean"] == math.inf
    assert "may be infinite" in result.warnings[0]


def test_the_likelihood_of_many_units_is_their_plain_sum():
    rng = np.random.default_rng(0)
    hours = rng.lognormal(12, 2, 3000)
    failures = rng.poisson(1e-5 * hours).astype(float)
    alpha, beta = np.array([0.01, 1, 300]), np.array([10, 1e5, 1e8])
    plain = POISSON.log_marginal(alpha[:, None], beta[:, None], failures, hours).sum(axis=1)
    assert Likelihood(POISSON, failures, hours)(alpha, beta) == close(plain, 1e-11)
    assert log_rising(np.array([1e6, 1e30]), 2) == close(np.log([1e6 * (1e6 + 1), 1e60]), 1e-12)


@pytest.mark.parametrize("pair", [POISSON, BINOMIAL])
def test_90_percent_intervals_cover_the_truth_on_simulated_fleets(pair):
    rng, covered = np.random.default_rng(1), []
    for _ in range(25):
        alpha, beta, size = rng.uniform(0.5, 3), rng.uniform(20, 100), rng.integers(10, 300, 15)
        truth = rng.gamma(alpha, 1 / beta, 16) if pair == POISSON else rng.beta(alpha, beta, 16)
        failures = rng.poisson(truth[:-1] * size) if pair == POISSON else rng.binomial(size, truth[:-1])
        survived = size - failures * (pair == BINOMIAL)
        low, high = Hierarchy(
            pair, 1.0 * failures, 1.0 * survived, Uniform(0.5, 3), Uniform(20, 100), (0.05, 0.95)
        ).quantiles.T
        covered.append((low < truth) & (truth < high))
    assert np.mean(covered) == approx(0.9, abs=0.04)


def test_groups_agree_with_direct_integration():
    table = {"site": ["n", "n", "s"], "unit": ["a", "b", "a"], "failures": [9, 1, 2], "hours": [10, 4, 20]}
    result = estimate_rates(
        table, alpha="uniform(1, 3)", beta=4, groups=["site"], likeness="uniform(1, 6)", iterations=600
    )
    alpha, shape, rate = np.meshgrid(
        np.arange(1.05, 3, 0.1), np.arange(1.1, 6, 0.2), np.geomspace(1e-4, 20, 120), sparse=True
    )
    prior = stats.gamma.pdf(rate, alpha, scale=1 / 4) * rate
    north, south = (
        prior * math.prod(stats.nbinom.pmf(x, shape, shape / (shape + rate * t)) for x, t in records)
        for records in ([(9, 10), (1, 4)], [(2, 20)])
    )
    weights = north * south.sum(axis=2, keepdims=True)
    weights /= weights.sum()
    rows = {row["unit"]: row["mean"] for row in result.rows()}
    assert list(rows) == ["n", "n/a", "n/b", "n/(new unit)", "s", "s/a", "s/(new unit)", "(new unit)"]
    assert rows["n"] == close((weights * rate).sum(), 0.03)
    assert rows["n/a"] == close((weights * (shape + 9) / (shape / rate + 10)).sum(), 0.02)
    assert result.summary()["alpha_mean"] == close((weights * alpha).sum(), 0.02)
    assert result.summary()["likeness_of_unit_mean"] == close((weights * shape).sum(), 0.03)
    assert (result.warnings, result.seed) == ((), 0)


@pytest.mark.parametrize("measure", ["exposure", "demands"])
def test_three_levels_cover_the_truth_on_a_simulated_enterprise(measure):
    rng, rows, truth = np.random.default_rng(2), [], {}

    def draw(shape, mean):
        return (
            rng.gamma(shape, mean / shape) if measure == "exposure" else rng.beta(shape, shape / mean - shape)
        )

    for site in range(8):
        truth[f"{site}"] = draw(2, 0.02)
        for plant in range(3):
            truth[f"{site}/{plant}"] = draw(4, truth[f"{site}"])
            for unit in range(3):
                truth[f"{site}/{plant}/{unit}"] = value = draw(3, truth[f"{site}/{plant}"])
                rows.append(
                    (
                        site,
                        plant,
                        unit,
                        rng.poisson(300 * value) if measure == "exposure" else rng.binomial(300, value),
                        300,
                    )
                )
    table = pd.DataFrame(rows, columns=["site", "plant", "unit", "failures", measure])
    result = estimate_rates(
        table, alpha="uniform(1, 3)", beta="uniform(50, 150)", groups=["site", "plant"], iterations=100
    )
    covered = [x["q05"] < truth[x["unit"]] < x["q95"] for x in result.rows() if x["unit"] in truth]
    assert len(covered) == 104
    assert np.mean(covered) == approx(0.9, abs=0.08)


def test_short_chains_warn(examples):
    table = examples / "valves_by_site_simulated.csv"
    result = estimate_rates(table, groups=["site", "plant"], iterations=20, **PAPER)
    assert "have not converged" in result.warnings[0]


def test_diagnostics_know_an_autoregression_and_a_stray_chain():
    from scipy.signal import lfilter

    chains = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((8, 4000)))
    r_hat, effective = diagnose(chains)
    assert r_hat < 1.01
    assert effective == close(chains.size * 0.2 / 1.8, 0.15)
    assert diagnose(chains + 3 * np.eye(8, 1))[0] > 1.1


def test_units_of_exposure_and_dated_records():
    table = {"time": [1, 2], "failures": [1, 5], "Service years": [10, 30]}
    result = estimate_rates(table, "gamma(1, 87600) /h", as_of=1.5)
    assert (result.time_unit, result.posteriors["(all)"]) == ("yr", Gamma(2, 20))
    assert result.rows()[0]["q50"] == close(special.gammaincinv(2, 0.5) / 20)
    with pytest.raises(InputError, match="cannot be converted"):
        estimate_rates({"failures": [1], "exposure": [3]}, "gamma(1, 87600) /h")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,failures,hours\na,1,5\nb,-2,5", "t.csv:3: failures"),
        ("unit,failures,hours\n", "t.csv:1: the table has no records"),
        ("unit,failures,hours\na,1.5,5", "t.csv:2: failures: 1.5 is not a whole number"),
        ("unit,failures,hours\na,1,5\nb,1,0", "t.csv:3: hours"),
        ("unit,failures,demands\na,6,5", "t.csv:2: there are more failures than demands"),
        ("unit,failures,demands\na,0,0", "t.csv:2: demands: there are no demands"),
        ("unit,failures,span\na,1,5", "t.csv:1: the table has no column for 'exposure'"),
        ("unit,failures,hours\n(new unit),1,5", "t.csv:2: the name (new unit) is kept"),
    ],
)
def test_bad_tables_are_refused_at_their_line(run, tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    outcome = run("rates", tmp_path / "t.csv", "--prior", "uniform(0, 1)")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "one source of prior knowledge"),
        (["--alpha", "1"], "both alpha and beta"),
        (["--prior", "1e-6"], "cannot change a fixed number"),
        (["--prior", "uniform(-2, -1)"], "out of range"),
        (["--prior", "gamma(1, 1)", "--groups", "unit"], "groups need a hierarchy"),
        (["--prior", "gamma(1, 1)", "--columns", "exposur=hours"], "Did you mean 'exposure'"),
        (["--prior", "gamma(1, 1)", "--columns", "hours"], "must name one column"),
        (["--prior", "gamma(1, 1)", "--claim", "0"], "no record can bear"),
        (["--prior", "gamma(1, 1)", "--as-of", "3"], "no column for 'time'"),
    ],
)
def test_bad_options_are_refused(run, examples, arguments, message):
    outcome = run("rates", examples / "valves.csv", *arguments)
    assert outcome.status == 2
    assert message in outcome.err


def test_a_slip_between_per_hour_and_per_year_warns():
    table = {"failures": [0], "years": [100]}
    assert "very low when read per yr" in estimate_rates(table, "gamma(0.9, 441000)").warnings[0]
    assert not estimate_rates(table, "gamma(0.9, 441000) /h").warnings
    hourly = {"failures": [0], "hours": [876000]}
    assert "claim of 0.01 per h" in estimate_rates(hourly, "gamma(0.9, 441000)", claim=0.01).warnings[0]


def test_namesakes_at_different_sites_warn():
    table = {"Site ID": ["x", "y"], "unit": ["a", "a"], "failures": [0, 1], "service_hours": [4e5, 5e5]}
    assert "'a' under Site ID x and y are added up" in estimate_rates(table, "gamma(1, 1e6)").warnings[0]
    assert not estimate_rates(table | {"Site ID": ["x", "x"]}, "gamma(1, 1e6)").warnings
    with pytest.raises(InputError, match="'failures' holds the records"):
        estimate_rates(table, groups="failures", **PAPER)
