import math

import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import bndra
from bndra.errors import InputError
from bndra.studies import age_replacement, optimize, whatif

TESTS = {"tests": [{"test": ["a"], "every": 100, "cost": 1}]}


def single(event):
    return bndra.build(bndra.Model(events={"a": event}, top="a"))


def mean_failed(exposure):
    return 1 + math.expm1(-exposure) / exposure


@pytest.mark.parametrize(("shape", "failure_cost"), [(2.5, 5), (4, 200)])
def test_the_best_age_of_one_weibull_component_is_the_textbook_one(shape, failure_cost):
    """Barlow and Proschan: hazard(T) * integral of R - F(T) = planned / (failure - planned)."""

    def hazard(age):
        return shape / 1000 * (age / 1000) ** (shape - 1)

    def survival(age):
        return math.exp(-((age / 1000) ** shape))

    age = brentq(
        lambda x: hazard(x) * quad(survival, 0, x)[0] - 1 + survival(x) - 1 / (failure_cost - 1), 1, 2000
    )
    result = age_replacement(single({"weibull": {"shape": shape, "scale": 1000}}), 1, failure_cost)
    assert result.best.age == pytest.approx(age, rel=1e-5)
    assert result.best.cost_rate == pytest.approx((failure_cost - 1) * hazard(age), rel=1e-7)
    assert result.cycles[-1].mean_length == pytest.approx(1000 * math.gamma(1 + 1 / shape))


def test_what_does_not_wear_is_run_to_failure():
    best = age_replacement(single({"rate": 0.01}), 1, 10).best
    assert (best.age, best.cost_rate) == (math.inf, pytest.approx(0.1))
    with pytest.raises(InputError, match="is for good"):
        age_replacement(single({"rate": 0.01, "mttr": 5}), 1, 10)
    with pytest.raises(InputError, match="may never fail"):
        age_replacement(single({"rate": 0}), 1, 10)


def test_the_cheapest_plan_within_a_limit_and_the_front():
    intervals = [100, 200, 300, 400, 600, "never"]
    result = optimize(single({"rate": 1e-4}), 1200, TESTS, intervals=intervals, limit=0.016)
    assert (result.best.intervals, result.best.cost) == ({1: 300}, 3)
    assert [x.risk for x in result.front] == pytest.approx(
        [mean_failed(1e-4 * x) for x in (1200, *intervals[4::-1])]
    )
    peak = optimize(single({"rate": 1e-4}), 1200, TESTS, intervals=intervals, limit=0.016, measure="peak")
    assert peak.best.intervals == {1: 100}


def test_downtime_sets_the_best_interval_where_there_is_no_limit():
    intervals = [1200 / count for count in range(1, 21)]
    result = optimize(single({"rate": 1e-4}), 1200, TESTS, intervals=intervals, costs={"downtime": {"a": 1}})
    assert result.best.intervals[1] == min(intervals, key=lambda x: 1200 / x + 1200 * mean_failed(1e-4 * x))


def test_a_limit_can_be_held_with_some_confidence():
    network, asked = (
        single({"rate": "lognormal(-9.2, 1)"}),
        {"intervals": [50, 100, 200], "limit": 0.017, "draws": 256},
    )
    assert optimize(network, 1200, TESTS, **asked).best.intervals == {1: 200}
    sure = optimize(network, 1200, TESTS, confidence=0.95, **asked).best
    assert (sure.intervals, sure.risk) == (
        {1: 50},
        pytest.approx(mean_failed(50 * math.exp(-9.2 + 1.645)), rel=0.03),
    )


def test_a_search_along_the_front_finds_what_a_full_one_does():
    events = {name: {"rate": rate} for name, rate in zip("abc", (1e-4, 4e-4, 2e-5), strict=True)}
    network = bndra.build(bndra.Model(events=events, gates={"any": {"or": list(events)}}))
    plan = [{"test": [name], "every": 100, "cost": cost} for name, cost in zip("abc", (3, 2, 5), strict=True)]
    asked = {"intervals": [150, 200, 400, 600, None], "limit": 0.06}
    full, part = (optimize(network, 1200, {"p": plan}, budget=budget, **asked) for budget in (125, 70))
    assert (part.best.intervals, len(part.candidates)) == (full.best.intervals, 70)
    assert (full.warnings, part.warnings) == ((), ("70 of 125 plans were tried, so a better one may exist",))
    (again,) = whatif(network, 1200, {"best": full.best.actions}).rows()
    assert [again["mean_unavailability"], again["cost"]] == pytest.approx([full.best.risk, full.best.cost])


def test_the_command_shows_progress_and_marks_the_best(run, examples, monkeypatch):
    monkeypatch.delenv("BNDRA_PROGRESS")
    asked = (
        "optimize",
        examples / "holdup_tank.yaml",
        "--horizon",
        8640,
        "--plan",
        "quarterly",
        "--format",
        "json",
    )
    outcome = run(*asked, "--every", "pumps=2160:4320:2160,never", "--limit", 3e-5)
    assert [(x["interval_1"], x["cost"], x["best"]) for x in outcome.rows] == [
        ("never", 0, False),
        (4320, 4000, True),
        (2160, 12000, False),
    ]
    assert "3/3" in outcome.err
    for options, message in [
        (
            ("--every", "2160,4320", "--limit", 1e-9),
            "the best reachable is 4.717e-06, by quarterly (every 2160)",
        ),
        (("--every", "0,100"), "the interval 0.0: 0 is out of range"),
        (("--every", "pump=100"), "unknown periodic action 'pump'. Did you mean 'pumps'?"),
        (("--measure", "worst"), "unknown measure"),
        (("--age-replacement", 1, 5), "--horizon does not go with age replacement"),
    ]:
        outcome = run(*asked, *options)
        assert (outcome.status, outcome.out) == (2, "")
        assert message in outcome.err


def test_the_command_finds_the_proof_test_interval_of_a_safety_function(run, tmp_path):
    cell = "{architecture: 1oo1, lambda_du: 1.0e-6, mttr: 0.01, proof_test: {interval: 1 yr}}"
    (tmp_path / "f.yaml").write_text(
        f"bndra: 1\nsif: {{mission_time: 9000, subsystems: {{s: {{c: {cell}}}}}}}"
    )
    (row,) = run("optimize", tmp_path / "f.yaml", "--sil", 3, "--format", "json").rows
    # Four whole periods and the rest: 1e-6 * (4 * T**2 + (9000 - 4 * T) ** 2) / 2 / 9000 = 1e-3.
    assert row["interval"] == pytest.approx(2100, rel=0.005)
    assert "the best reachable is" in run("optimize", tmp_path / "f.yaml", "--limit", 1e-9).err
