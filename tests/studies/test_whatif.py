import math

import numpy as np
import pytest

import bndra
from bndra.studies import whatif
from bndra.studies.maintenance import appraisal

RATE = 1e-3


def single(event=None, **sections):
    return bndra.build(bndra.Model(events={"a": event or {"rate": RATE}}, top="a", **sections))


def mean_failed(exposure):
    return 1 + math.expm1(-exposure) / exposure


def test_the_tank_study(run, examples):
    rows = run("whatif", examples / "holdup_tank.yaml", "--horizon", 8640, "--format", "json").rows
    figures = {x["plan"]: [x["mean_unavailability"], x["peak_unavailability"], x["cost"]] for x in rows}
    # From an enumeration of the whole state space.
    assert figures["none"] == pytest.approx([1.627970e-4, 7.183542e-4, 0], rel=1e-6)
    assert figures["quarterly"] == pytest.approx([4.716945e-6, 2.788928e-5, 12000], rel=1e-6)
    assert figures["protection_tests"] == pytest.approx([1.268980e-5, 7.875911e-5, 3300], rel=1e-6)


def test_periodic_renewal_has_its_closed_form():
    plans = {"renew": [bndra.Action(renew=["a"], every=200, cost=5)]}
    costs = bndra.Costs(repairs={"a": 100}, downtime={"a": "48 /d"})
    (row,) = whatif(single(), 1000, plans, costs=costs, limit=0.1).rows()
    lost = -math.expm1(-0.2)
    assert (row.pop("plan"), row.pop("node")) == ("renew", "a")
    assert row == pytest.approx(
        {
            "mean_unavailability": mean_failed(0.2),
            "peak_unavailability": lost,
            "expected_failures": 5 * lost,
            "cost": 20 + 500 * lost + 2000 * mean_failed(0.2),
            "cost_actions": 20,
            "cost_repairs": 500 * lost,
            "cost_downtime": 2000 * mean_failed(0.2),
            "limit_passed_at": -math.log(0.9) / RATE,
        },
        rel=1e-7,
    )


def test_planned_downtime_is_unavailability_but_no_failure():
    plan = [{"renew": ["a"], "at": [500], "duration": 100}]
    risk = whatif(single(), 1000, {"stop": plan}, limit=0.9)["stop"].risks["a"]
    assert risk.mean.mean == pytest.approx(0.5 * mean_failed(0.5) + 0.1 + 0.4 * mean_failed(0.4))
    assert risk.failures.mean == pytest.approx(2 - math.exp(-0.5) - math.exp(-0.4))
    assert (risk.peak.mean, risk.limit_passed_at) == (pytest.approx(1), 500)


def test_what_has_failed_from_the_start_counts_once_but_a_stop_at_time_0_does_not():
    stop = {"stop": [{"renew": ["a"], "at": [0], "duration": 100}]}
    assert whatif(single(), 1000, stop).rows()[0]["expected_failures"] == pytest.approx(-math.expm1(-0.9))
    assert whatif(single({"probability": 0.2}), 1000).rows()[0]["expected_failures"] == pytest.approx(0.2)


def test_a_limit_that_only_a_crest_passes_is_found():
    network = bndra.build(
        bndra.Model(events={"a": {"rate": 1}, "b": {"rate": 1}}, gates={"one": {"xor": ["a", "b"]}})
    )
    passed = [whatif(network, 50, limit=0.5 + gap).rows()[0]["limit_passed_at"] for gap in (-2e-8, 1e-6)]
    assert passed == [pytest.approx(-math.log(0.5 + 1e-4), rel=1e-6), None]


def test_a_study_starts_from_evidence_and_from_the_plan_followed_so_far():
    plans = {"wait": [], "renew": [{"renew": ["a"], "every": 300, "cost": 1}]}
    seen = whatif(single(), 900, plans, {("a", 400): "failed"}, start=400, past="none")
    assert seen["wait"].risks["a"].mean.mean == pytest.approx(1)
    assert seen["renew"].risks["a"].mean.mean == pytest.approx(0.4 + 0.6 * mean_failed(0.3))
    assert (seen["renew"].cost.mean, seen["renew"].action_times.tolist()) == (1, [600])
    peaks = [
        whatif(single(), 900, plans, start=400, past=x)["renew"].risks["a"].peak.mean for x in ("none", None)
    ]
    assert peaks == pytest.approx([-math.expm1(-0.6), -math.expm1(-0.3)])


def test_forcing_a_gate_says_nothing_of_its_causes_but_seeing_it_does():
    network = bndra.build(
        bndra.Model(
            events={"power": {"probability": 0.1}, "pump": {"probability": 0.2}},
            gates={"flow": {"or": ["power", "pump"]}, "loss": {"and": ["flow", "power"]}},
            scenarios={
                "isolated": {"force": {"flow": "failed"}},
                "storm": {"parameters": {"power.probability": 0.5}},
            },
        )
    )
    means = {x["scenario"]: x["mean_unavailability"] for x in whatif(network, 10).rows()}
    assert means == pytest.approx({"base": 0.1, "isolated": 0.1, "storm": 0.5})
    (seen,) = whatif(network, 10, evidence={"flow": "failed"}, scenarios="base").rows()
    assert seen["mean_unavailability"] == pytest.approx(0.1 / 0.28)


def bow_tie(initiator, trip):
    tree = {
        "initiator": initiator,
        "barriers": {"barrier": {"fails_with": "trip"}},
        "sequences": {
            "S1": {"path": {"barrier": "working"}, "outcome": "safe"},
            "S2": {"path": {"barrier": "failed"}, "outcome": "spill"},
        },
        "losses": {"spill": 1000},
    }
    return bndra.build(
        bndra.Model(events={"trip": trip, "loop": {"rate": 2 * RATE}}, event_tree=tree, costs={})
    )


def test_a_bow_tie_with_a_frequency_loses_by_each_demand():
    network = bow_tie({"name": "surge", "frequency": 0.01}, {"rate": RATE})
    plans = {"tested": [{"test": ["trip"], "every": 250}]}
    (row,) = whatif(network, 1000, plans, nodes="outcome=spill").rows()
    assert [row["expected_failures"], row["cost"]] == pytest.approx(np.array([10, 1e4]) * mean_failed(0.25))


def test_an_outcome_occurs_with_its_initiator_and_not_when_a_barrier_fails_later():
    result = whatif(bow_tie({"occurs_with": "loop"}, {"rate": RATE}), 1000)
    safe = 2 / 3 * -math.expm1(-3)  # the loop fails first
    spill = -math.expm1(-2) - safe
    assert {x["node"]: x["expected_failures"] for x in result.rows()} == pytest.approx(
        {"outcome=safe": safe, "outcome=spill": spill}
    )
    assert result["none"].cost.mean == pytest.approx(1000 * spill)


def test_without_a_frequency_the_losses_are_left_out_and_it_says_so():
    result = whatif(bow_tie("surge", {"rate": RATE}), 1000)
    assert [x["cost"] for x in result.rows()] == [0, 0]
    assert "losses are left out" in result.warnings[0]


def test_inspections_pay_for_the_renewals_that_they_call_for():
    wear = {"states": ["good", "worn", "broken"], "failed": ["broken"], "step": 1}
    wear["transition"] = [[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]]
    network = bndra.build(bndra.Model(degradation={"bearing": wear}, costs={"renewals": {"bearing": 100}}))
    look = {"inspect": ["bearing"], "renew_from": "worn", "every": 2}
    result = whatif(network, 6, {"once": [look], "twice": [look, look]}, nodes="bearing")
    assert [x["cost"] for x in result.rows()] == pytest.approx([2 * 19, 2 * 19])
    slow = look | {"every": None, "at": [1.5], "duration": 1}  # it ends after the second step
    assert whatif(network, 6, {"slow": [slow]}, nodes="bearing")["slow"].cost.mean == pytest.approx(19)
    assert result["once"].risks["bearing"].failures.mean == pytest.approx(3 * 0.02)


def test_uncertain_parameters_give_intervals_on_draws_that_the_plans_share():
    network = single({"rate": "gamma(2, 2000)"}, costs={"downtime": {"a": "uniform(1, 3)"}})
    late = [{"test": ["a"], "at": [999.999], "detection": "beta(5, 1)"}]
    none, other = whatif(network, 1000, {"none": [], "late": late}).rows()
    assert none["mean_unavailability"] == pytest.approx(1 / 3, rel=1e-3)
    assert none["cost"] == pytest.approx(2000 / 3, rel=2e-3)
    assert none["mean_upper"] == pytest.approx(mean_failed(4.743865 / 2), rel=1e-2)
    assert [other["cost_lower"], other["cost_upper"]] == pytest.approx(
        [none["cost_lower"], none["cost_upper"]], rel=1e-5
    )


def test_plans_that_do_the_same_work_are_computed_once(monkeypatch):
    calls, answer = [], appraisal._answer
    monkeypatch.setattr(appraisal, "_answer", lambda *given: calls.append(given) or answer(*given))
    plans = {
        "none": [],
        "too_late": [{"renew": ["a"], "every": 5000, "cost": 9}],
        "cheap": [{"renew": ["a"], "every": 500, "cost": 1}],
        "dear": [{"renew": ["a"], "at": [500], "cost": 7}],
    }
    assert [x["cost"] for x in whatif(single(), 1000, plans).rows()] == [0, 0, 1, 7]
    assert len(calls) == 2


def test_a_year_of_daily_observations_does_not_underflow():
    events = {name: {"rate": 1e-4, "mttr": 50} for name in "ab"}
    network = bndra.build(bndra.Model(events=events, gates={"both": {"and": ["a", "b"]}}))
    days = {("both", 24.0 * day): "failed" if day % 2 else "working" for day in range(1, 366)}
    assert network.query("a", 8760, days).log_evidence < -800
    (row,) = whatif(network, 9760, evidence=days, start=8760, nodes="a").rows()
    speed = 1e-4 + 1 / 50
    assert row["mean_unavailability"] == pytest.approx(1 - 0.02 / speed * mean_failed(1000 * speed))


def test_the_sampler_gives_unavailability_and_counts_failures():
    result = whatif(single(), 1000, engine="sampler", histories=4000)
    (row,) = result.rows()
    assert abs(row["mean_unavailability"] - mean_failed(1)) < 4 * row["std_error"] < 0.04
    assert row["expected_failures"] == pytest.approx(-math.expm1(-RATE * 1000), rel=0.03)


def test_the_command_prints_curves_and_forces_nodes(run, examples):
    asked = ("--horizon", 8640, "--plan", "none", "-n", "pipe", "--curves", "--format", "json")
    rows = run("whatif", examples / "holdup_tank.yaml", *asked).rows
    assert [x["probability"] for x in rows] == pytest.approx(
        [-math.expm1(-0.442e-6 * x["time"]) for x in rows]
    )
    assert (rows[0]["time"], rows[-1]["time"]) == (0, 8640)
    rows = run("whatif", examples / "holdup_tank.yaml", *asked, "--force", "pipe=failed").rows
    assert {x["probability"] for x in rows} == {1}


@pytest.mark.parametrize(
    ("section", "options", "message"),
    [
        (
            "plans: {p: [{renew: [pmup], every: 9}]}",
            (),
            "m.yaml:4: plans.p.0.renew: unknown node 'pmup'. Did",
        ),
        ("plans: {p: [{renew: [pump], every: 0}]}", (), "m.yaml:4: plans.p.0.every: 0 is out of range"),
        ("costs: {repairs: {pmup: 3}}", (), "m.yaml:4: costs.repairs.pmup: unknown node"),
        ("costs: {renewals: {pump: 3}}", (), "m.yaml:4: costs.renewals.pump: the renewals of 'pump' cannot"),
        ("costs: {downtime: {pump: 3 h}}", (), "m.yaml:4: costs.downtime.pump: the unit"),
        ("scenarios: {s: {force: {pump: off}}}", (), "m.yaml:4: scenarios.s.force.pump: unknown state"),
        ("scenarios: {s: {parameters: {pump.rate: -1}}}", (), "m.yaml:4: scenarios.s.parameters.pump.rate"),
        ("", ("--plan", "weekly"), "unknown plan 'weekly'"),
        ("", ("--start", 10), "the horizon, 10, is not after the start, 10"),
        ("", ("--past", "none"), "a past plan needs a start"),
        ("", ("--limit", 2), "not a probability"),
        ("", ("--force", "pump@3=failed"), "--force holds a node in one state throughout"),
        ("", ("-e", "pump=failed"), "needs a time"),
    ],
)
def test_bad_input_gets_one_message(run, tmp_path, section, options, message):
    (tmp_path / "m.yaml").write_text(f"bndra: 1\nevents: {{pump: {{rate: 0.1}}}}\ntop: pump\n{section}\n")
    outcome = run("whatif", tmp_path / "m.yaml", "--horizon", 10, *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_work_between_the_horizon_and_later_evidence_counts():
    plans = {"none": [], "late": [{"renew": ["a"], "at": [1100]}]}
    for past in (None, "none"):
        rows = whatif(single(), 1000, plans, {("a", 1200): "working"}, start=1e-6, past=past).rows()
        assert [x["mean_unavailability"] for x in rows] == pytest.approx([0, mean_failed(1)])


def test_a_past_plan_that_goes_on_changes_nothing():
    events = {"a": {"rate": RATE}, "b": {"rate": RATE}, "bypass": {"house": False}}
    gates = {"train": {"or": ["a", "bypass"]}, "top": {"or": ["b", "bypass"]}}
    network = bndra.build(bndra.Model(events=events, gates=gates, top="top"))
    stop = {"every": 300, "duration": 50}
    plans = {"gate": [{"renew": ["train"], **stop}], "all": [{"renew": ["a", "bypass"], **stop}]}
    rows = [whatif(network, 1000, plans, start=100, past=past).rows() for past in (None, "gate")]
    gate, everything, *again = (x["mean_unavailability"] for x in rows[0] + rows[1])
    assert gate == pytest.approx((mean_failed(1) - 0.1 * mean_failed(0.1)) / 0.9)
    assert everything > gate + 0.05
    assert again == pytest.approx([gate, everything])


def test_a_study_says_that_it_replaces_the_plan_of_its_network():
    result = whatif(single().with_plan([{"renew": ["a"], "every": 9}]), 100)
    assert "already under a plan" in result.warnings[0]


def test_a_degradation_model_is_down_and_goes_on_wearing_during_an_inspection():
    wear = {"states": ["good", "worn", "broken"], "failed": ["broken"], "step": 1}
    wear["transition"] = [[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]]
    costs = {"renewals": {"bearing": 100}, "downtime": {"bearing": 1}}
    network = bndra.build(bndra.Model(degradation={"bearing": wear}, costs=costs))
    look = {"inspect": ["bearing"], "renew_from": "worn", "at": [2.5], "duration": 1, "detection": 0.5}
    broken = 0.02, 0.02 + 0.17 * 0.2  # after two steps, and three
    assert whatif(network, 4, {"look": [look]}, nodes="bearing")["look"].costs == pytest.approx(
        {"actions": 0, "renewals": 50 * (1 - 0.9**3), "downtime": broken[0] / 2 + 1 + broken[1] / 4}
    )


def test_failures_are_counted_however_brief():
    (row,) = whatif(single({"rate": RATE, "mttr": "1 s"}), "40 yr").rows()
    assert row["expected_failures"] == pytest.approx(RATE * 40 * 8760 / (1 + RATE / 3600), rel=1e-8)


def test_the_age_error_of_a_study_is_not_that_of_the_instant_after_a_renewal():
    network = single({"weibull": {"shape": 0.5, "scale": 1e4}, "mttr": 1e9})
    result = whatif(network, 200, {"often": [{"renew": ["a"], "every": 100}]}, tolerance=1e-3)
    assert result.rows()[0]["expected_failures"] == pytest.approx(-2 * math.expm1(-0.1), rel=1e-3)
    assert not any("misses" in note for note in result.warnings)


def test_input_that_has_no_effect_is_pointed_out(examples):
    for result in (whatif(single(), 100, as_of=50), single().query(times=100, as_of=50)):
        assert "as-of time has no effect" in result.warnings[0]
    result = whatif(bndra.load(examples / "reactor_risk.yaml"), 1, nodes="outcome=continue", draws=2)
    assert "losses are not in the cost" in result.warnings[-1]
