"""The MTTF from today, against closed forms and linear solves."""

import math

import numpy as np
import pytest
from builders.plants import plant
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm

import bndra
from bndra.inference.options import Options
from bndra.inference.temporal.first_failure import Today
from bndra.inference.temporal.mttf import unreliability

WEAR = {"weibull": {"shape": 2.5, "scale": 1000}}
ENGINES = ("compiled", "supports")
REPAIRED = {"rate": 1e-3, "mttr": 20}
# Two repaired pumps in parallel: none, one or both are down.
PAIR = np.array([[-2e-3, 2e-3, 0], [0.05, -0.051, 1e-3], [0, 0.1, -0.1]])
PAIR_LIVES = np.linalg.solve(-PAIR[:2, :2], np.ones(2))


def tree(top, sections=None, **events):
    return bndra.build(bndra.Model(events=events, gates={"top": top}, top="top", **sections or {}))


def pair(sections=None):
    return tree({"and": ["a", "b"]}, sections, a=REPAIRED, b=REPAIRED)


def test_an_old_item_has_its_mean_residual_life():
    law, network = stats.weibull_min(2.5, scale=1000), tree({"or": ["a"]}, a=WEAR)
    wanted = quad(law.sf, 800, np.inf)[0] / law.sf(800)
    seen, assumed = network.mttf(evidence={("a", 800): "working"}), network.mttf(as_of=800)
    assert [seen.value, assumed.value] == pytest.approx([wanted] * 2, rel=1e-8)
    assert (seen.rows()[0]["time"], seen.warnings) == (800, ())
    assert "given that 'top' works at 800; the chance that it does not is 0.44" in assumed.warnings[0]


def test_under_repair_it_starts_from_the_likely_states_today():
    found = pair().mttf(evidence={("a", 500): "failed", ("b", 500): "working"})
    assert found.value == pytest.approx(PAIR_LIVES[1], rel=1e-10)
    later = expm(PAIR * 10)[2, :2]  # an earlier failure, now repaired, does not count
    found = pair().mttf(evidence={("top", 500): "failed"}, as_of=510)
    assert found.value == pytest.approx(later @ PAIR_LIVES / later.sum(), rel=1e-10)


def test_a_failed_system_has_no_time_left():
    found = pair().mttf(evidence={("top", 500): "failed"})
    assert found.value == 0 and "is failed at 500" in found.warnings[0]


def test_repaired_and_ageing_causes_go_on_together():
    gates = {"top": {"or": ["pumps", "pipe"]}, "pumps": {"and": ["a", "b"]}}
    network = bndra.build(bndra.Model(events={"a": REPAIRED, "b": REPAIRED, "pipe": WEAR}, gates=gates))
    law = stats.weibull_min(2.5, scale=1000)
    wanted = quad(lambda t: expm(PAIR[:2, :2] * t)[1].sum() * law.sf(600 + t) / law.sf(600), 0, 4000)[0]
    found = network.mttf("top", {("a", 600): "failed", ("top", 600): "working"})
    assert found.value == pytest.approx(wanted, rel=1e-7)


def test_a_plan_goes_on_from_where_it_is():
    network = tree({"and": ["a", "b"]}, a={"rate": 1e-3}, b={"rate": 1e-3})
    plan = [{"renew": ["a", "b"], "every": 400}]
    staying = math.exp(-0.1)
    wanted = (1 - staying) / 1e-3 + staying * network.mttf(plan=plan).value
    found = network.mttf(evidence={("a", 1100): "failed"}, plan=plan)
    assert found.value == pytest.approx(wanted, rel=1e-8)


def test_survival_teaches_an_uncertain_rate():
    network = tree({"or": ["a"]}, a={"rate": "gamma(20, 20000)"})
    found = network.mttf(evidence={("a", 2000): "working"}, draws=512)
    posterior = stats.invgamma(20, scale=22000)
    assert [found.value, *found.interval] == pytest.approx([22000 / 19, *posterior.interval(0.9)], rel=5e-3)


def test_the_log_gives_today(tmp_path, run):
    (tmp_path / "log.csv").write_text("date,item,event\n2025-01-11,a,failed\n2025-01-11,b,working\n")
    (model := tmp_path / "pair.yaml").write_text(
        f"bndra: 1\norigin: 2025-01-01\nevents: {{a: {REPAIRED}, b: {REPAIRED}}}\n"
        "gates: {top: {and: [a, b]}}\nlog: {data: log.csv}\n"
    )
    (row,) = run("mttf", model, "--format", "json").rows
    assert (row["time"], row["date"]) == (240, "2025-01-11 00:00")
    assert row["mttf"] == pytest.approx(PAIR_LIVES[1], rel=1e-6)
    (row,) = run("mttf", model, "--as-of", 100, "-e", "a=working", "-e", "b=working", "--format", "json").rows
    assert row["mttf"] == pytest.approx(PAIR_LIVES[0], rel=1e-6)


def test_ageing_pumps_in_cold_standby_last_the_sum_of_what_is_left():
    law = stats.weibull_min(2.5, scale=1000)
    network = tree({"spare": ["a", "b"]}, a=WEAR, b=WEAR | {"dormancy": 0})
    wanted = quad(law.sf, 500, np.inf)[0] / law.sf(500) + law.mean()
    assert network.mttf(evidence={("a", 500): "working"}).value == pytest.approx(wanted, rel=2e-4)


@pytest.mark.parametrize(
    ("seed", "asked"),
    [(0, {}), (3, {}), (5, {"plan": "routine"}), (6, {"evidence": {("power", 490): "failed"}, "as_of": 500})],
)
def test_on_shared_supports_the_stated_error_holds(seed, asked):
    network = plant(seed)
    exact, found = (network.mttf("any", **asked, **x) for x in ({"exact": True}, {"engine": "supports"}))
    assert (exact.engine, found.engine) == ("compiled", "boyen-koller")
    assert abs(found.value / exact.value - 1) < found.warnings[-1].error < 0.1


def test_a_vote_of_trains_is_on_the_safe_side_and_says_so():
    exact, found = (plant(0).mttf("most", **x) for x in ({"exact": True}, {"engine": "supports"}))
    assert 0.85 * exact.value < found.value < exact.value and "safe side" in found.warnings[-1]


def test_unreliability_on_shared_supports_with_uncertain_rates():
    network = plant(0).with_parameters({"power.rate": "gamma(4, 2e4)"})
    exact, found = (
        unreliability(network, "any", Today(), 3000, Options(draws=4, engine=x), {})[0] for x in ENGINES
    )
    assert found == pytest.approx(exact, rel=0.01) and np.ptp(exact) > 0


def test_tests_do_not_put_off_the_first_failure_of_an_ageing_cause():
    events = {"w": {"weibull": {"shape": 3, "scale": 10}, "age": 4}, "a": {"rate": 0.1, "mttr": 1}}
    network = bndra.build(bndra.Model(events=events, gates={"top": {"or": ["a", "w"]}}))
    expected = quad(lambda t: math.exp(0.4**3 - (0.4 + t / 10) ** 3 - 0.1 * t), 0, 60)[0]
    found = network.mttf("top", plan=[{"test": ["w"], "every": 1, "detection": 0.8}])
    assert (found.value, found.warnings) == (pytest.approx(expected, rel=1e-8), ())
