"""Uncertain parameters, against closed forms."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import bndra
from bndra.distributions import Beta, Distribution, Gamma, Lognormal, Normal, Triangular, Uniform
from bndra.errors import BndraWarning, InputError
from bndra.learning import learn
from bndra.studies import parameters

LEVELS = np.array([1e-9, 0.05, 0.5, 0.95])


def tree(events, **more):
    return bndra.build(bndra.Model(events=events, **more))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Gamma(0.9, 40), stats.gamma(0.9, scale=1 / 40)),
        (Beta(0.25, 2.1), stats.beta(0.25, 2.1)),
        (Lognormal(-3, 1.2), stats.lognorm(1.2, scale=math.exp(-3))),
        (Normal(5, 2), stats.norm(5, 2)),
        (Uniform(1, 4), stats.uniform(1, 3)),
        (Triangular(1, 2, 5), stats.triang(0.25, 1, 4)),
        (Beta(2, 3).scaled(7), stats.beta(2, 3, scale=7)),
    ],
)
def test_distributions_agree_with_scipy(ours, theirs):
    values = theirs.ppf(LEVELS)
    assert ours.quantile(LEVELS) == approx(values, rel=1e-9, abs=0)
    assert ours.upper_quantile(LEVELS) == approx(theirs.isf(LEVELS), rel=1e-6, abs=0)
    assert ours.cdf(values) == approx(LEVELS, rel=1e-6, abs=0)
    assert ours.density(values[1:]) == approx(theirs.pdf(values[1:]), rel=1e-5)
    assert ours.expectation() == approx(theirs.mean())


def test_the_mean_and_the_interval_of_an_uncertain_rate():
    result = tree({"a": {"rate": "gamma(2, 1000)"}}).query("a", 300)
    assert result.probability() == approx(1 - (1000 / 1300) ** 2, rel=1e-5)
    ends = [result.curve(column=column)[0] for column in ("lower", "upper")]
    assert ends == approx(-np.expm1(-0.3 * stats.gamma.ppf([0.05, 0.95], 2)), rel=3e-3)


@pytest.mark.parametrize(("amount", "both"), [("p", 2 * 3 / (10 * 11)), ("beta(2, 8)", 0.04)])
def test_only_parameters_that_share_a_name_share_a_draw(amount, both):
    events = {name: {"probability": amount} for name in "ab"}
    network = tree(events, parameters={"p": "beta(2, 8)"}, gates={"top": {"and": ["a", "b"]}})
    assert network.query().probability() == approx(both, rel=2e-3)


def test_evidence_reweights_the_draws():
    network = tree({name: {"rate": "r"} for name in "abc"}, parameters={"r": "gamma(2, 1000)"})
    result = network.query("a", 500, {("b", 2000): "working", ("c", 1000): "working"})
    assert result.probability() == approx(1 - (4000 / 4500) ** 2, rel=1e-3)
    assert result.curve(column="upper")[0] == approx(-math.expm1(-stats.gamma.ppf(0.95, 2) / 8), rel=5e-3)
    assert result.evidence_probability == approx(1 / 16, rel=1e-3)


def test_evidence_that_leaves_few_draws_warns():
    network = tree({name: {"rate": "r"} for name in "ab"}, parameters={"r": "gamma(2, 1000)"})
    assert "effective parameter draws" in network.query("a", 1, {("b", 1e5): "working"}).warnings[0]


@pytest.mark.parametrize(("law", "rough"), [(Lognormal(-20, 2), False), (Beta(1e-4, 10), True)])
@pytest.mark.parametrize("draws", [2048, 1000])
def test_a_long_tail_keeps_its_mean(law, rough, draws):
    result = tree({"a": {"probability": law}}).query("a", draws=draws)
    assert result.probability() == approx(law.expectation(), rel=5e-3, abs=0)
    assert any("a few of the draws" in warning for warning in result.warnings) == rough


def test_what_is_out_of_range_is_cut_off_with_a_warning():
    result = tree({"a": {"probability": "normal(0.1, 0.1)"}}).query("a")
    assert result.probability() == approx(stats.truncnorm.mean(-1, 9, 0.1, 0.1), rel=1e-4)
    assert "16 %" in result.warnings[0]
    with pytest.raises(InputError, match="lies out of range"):
        tree({"a": {"probability": "uniform(2, 3)"}}).query("a")


@dataclass
class Square(Distribution):
    """A user's own, which cannot be hashed."""

    def quantile(self, probability):
        return np.square(probability)

    def cdf(self, value):
        return np.sqrt(np.clip(value, 0, 1))

    def expectation(self):
        return 1 / 3


@dataclass
class After:
    value: object

    def posterior(self, priors, time, as_of):
        bndra.errors.warn(["a word from the hook"])
        return {"a.probability": self.value} if as_of >= 5 else {}


def test_a_hook_of_ones_own():
    with pytest.warns(BndraWarning, match="a word"):
        result = learn(tree({"a": {"probability": 0.1}}), After(Square())).query("a", [1, 5])
    assert result.curve() == approx([0.1, 1 / 3], rel=1e-5)
    assert result.warnings == ("a word from the hook",)


@pytest.mark.parametrize("value", [1.5, math.nan, "beta(1, 2)", None])
def test_a_hook_that_gives_nonsense_is_refused(value):
    with pytest.raises(InputError, match="a hook gives"):
        tree({"a": {"probability": 0.1}}).with_hooks(After(value)).query("a", 5)


def test_the_list_of_parameters_shows_what_is_left_in_range():
    result = parameters(bndra.build(bndra.Model(events={"p": {"rate": "normal(1, 1)"}})))
    row, law = result.rows()[0], stats.truncnorm(-1, np.inf, 1, 1)
    assert (row["mean"], row["q05"], row["q95"]) == approx((law.mean(), *law.ppf([0.05, 0.95])), rel=1e-5)
    assert "cut off" in result.warnings[0]


def test_the_deviates_of_an_open_psa_model_are_listed(run, tmp_path):
    (file := tmp_path / "model.xml").write_text(
        '<opsa-mef><define-fault-tree name="t"><define-gate name="top"><basic-event name="a"/></define-gate>'
        '<define-basic-event name="a"><uniform-deviate><float value="0"/><float value="0.2"/>'
        "</uniform-deviate></define-basic-event></define-fault-tree></opsa-mef>"
    )
    (row,) = run("parameters", file, "--deviates", "--format", "json").rows
    assert row["q95"] == pytest.approx(0.19)
