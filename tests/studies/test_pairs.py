"""Features that meet: each against a closed form."""

import math

import pytest

import bndra
from bndra import studies
from bndra.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::bndra.BndraWarning")
SEQUENCES = {
    "held": {"path": {"trip": "working"}, "outcome": "safe"},
    "lost": {"path": {"trip": "failed"}, "outcome": "burst"},
}


def build(**sections):
    return bndra.build(bndra.Model(**sections))


def log(*rows, **keys):
    return {
        "data": dict(zip(("time", "item", "event"), map(list, zip(*rows, strict=True)), strict=True)),
        **keys,
    }


def two_causes(first):
    return build(
        event_tree={
            "initiators": {"x": {"frequency": first, "defeats": ["trip"]}, "y": {"frequency": 1.0}},
            "barriers": {"trip": {"failure": 0.1}},
            "sequences": SEQUENCES,
        }
    )


def test_uncertain_initiators_share_the_demands_by_their_mean_frequencies():
    network = two_causes("uniform(0, 6)")
    assert network.query("initiator").probability("initiator", "x") == pytest.approx(3 / 4, rel=1e-3)
    cause = network.query("initiator", evidence={"outcome": "burst"}).probability("initiator", "x")
    assert cause == pytest.approx(3 / 3.1, rel=1e-3)
    burst = next(row for row in studies.risk(network).rows() if row["outcome"] == "burst")
    assert (burst["probability"], burst["frequency"]) == pytest.approx((3.1 / 4, 3.1), rel=1e-3)
    assert network.query().probability("outcome", "burst") == pytest.approx(burst["probability"], rel=1e-9)
    assert "shifts" in studies.risk(network, evidence={"trip": "failed"}, draws=16).warnings[-1]
    plans = studies.whatif(network, 1, nodes="outcome=burst", draws=64)
    assert any("plain mean" in note for note in plans.warnings)


def test_a_logged_outcome_warns_that_it_lasts_and_shifts_the_initiators():
    network = two_causes(3.0).with_log(log((1, "outcome", "safe")))
    said = " ".join(studies.whatif(network, 2, nodes="outcome=burst").warnings)
    assert "mix of initiators" in said and "every later demand" in said


def test_a_barrier_that_was_seen_working_can_still_fail_on_demand():
    tree = {"initiator": {"frequency": 1}, "barriers": {"trip": {"failure": 0.1, "fails_with": "valve"}}}
    rows = log((1, "trip", "failed"), (2, "trip", "renewed"), (3, "trip", "working"))
    network = build(events={"valve": {"rate": 0.2}}, event_tree=tree | {"sequences": SEQUENCES}, log=rows)
    expected = [1, 0.1, 1 - 0.9 * math.exp(-0.2)]
    assert network.query("trip", [1.5, 3, 4]).curve("trip") == pytest.approx(expected, rel=1e-9)


def pumps(*rows, members="ab", event=None, **share):
    groups = {"pumps": {"members": [*members], **(share or {"beta": 0.3})}}
    events = {x: {"rate": 0.1, **(event or {})} for x in members}
    return build(events=events, gates={"top": {"and": [*members]}}, common_cause=groups, log=log(*rows))


REPAIR = [(2, "a", "failed"), (3, "a", "renewed")]


@pytest.mark.parametrize("more", [[], [(2.5, "b", "out"), (3.5, "b", "back")]])
def test_the_repair_of_one_member_of_a_common_cause_group_leaves_the_other_as_it_was(more):
    network = pumps(*sorted(REPAIR + more))
    works = math.exp(-0.2) * math.expm1(-0.14) / math.expm1(-0.2) * math.exp(-0.2 + 0.07 * bool(more))
    found = network.query(["a", "b", "top"], 4)
    assert found.probability("a") == pytest.approx(-math.expm1(-0.1), rel=1e-7)
    assert found.probability("b") == pytest.approx(1 - works, rel=1e-7)
    both = 1 - math.exp(-0.1) - works + works * math.exp(-0.07)
    assert found.probability("top") == pytest.approx(both, rel=1e-7)
    assert not found.warnings


@pytest.mark.parametrize(
    "keys",
    [
        {"event": {"mttr": 5}},
        {"event": {"mttr": 5, "hidden": True}},
        {"members": "abc", "mgl": [0.3, 0.5]},
    ],
)
@pytest.mark.parametrize("seen", ["a", "top"])
def test_no_other_member_changes_at_a_repair(keys, seen):
    before, after = pumps((2, seen, "failed"), REPAIR[1], **keys).query("b", [3 - 1e-7, 3]).curve("b")
    assert after == pytest.approx(before, rel=1e-6)


def test_a_repair_draws_a_common_cause_on_demand_anew_on_top_of_the_old():
    before, after = pumps(*REPAIR, event={"rate": None, "probability": 0.1}).query("b", [2, 3]).curve("b")
    assert 1 - after == pytest.approx((1 - before) * 0.97, rel=1e-9)


def test_the_repair_of_one_of_too_many_members_warns_unless_the_others_were_seen():
    keys = {"members": "abcd", "mgl": [0.3, 0.5, 0.5]}
    assert "optimistic" in pumps(*REPAIR, **keys).warnings[-1]
    assert not pumps(*REPAIR, *((3, x, "working") for x in "bcd"), **keys).warnings


def test_importance_ranks_a_channel_that_the_log_has_had_out():
    network = channels(1000, 1000, 3000).with_log(log((100, "cell.a", "out"), (200, "cell.a", "back")))
    rows = {row["event"]: row["birnbaum"] for row in studies.importance(network, "sif", 500).rows()}
    assert rows["cell.a.own"] == pytest.approx(rows["cell.b.own"], rel=1e-6)


def test_the_long_run_and_age_replacement_use_what_the_log_has_taught():
    rows = log((2, "a", "failed"), (3, "a", "renewed"), (101, "a", "working"), complete=["a"])
    network = build(events={"a": {"rate": "gamma(2, 20)", "mttr": 1e-3}}, log=rows)
    found = studies.availability(network, nodes="a", draws=64)["a"]
    assert found.failure_frequency.mean == pytest.approx(3 / 120, rel=2e-2)
    network = build(events={"a": {"rate": "gamma(2, 20)"}}, log=rows)
    cycle = studies.age_replacement(network, 1, 10, node="a", ages=[10], draws=64).cycles[0]
    assert cycle[1] == pytest.approx(1 - (120 / 130) ** 3, rel=2e-2)


def channels(first, second, mission):
    tests = {
        name: {"proof_test": {"interval": x, "detection": 0.5}} for name, x in (("a", first), ("b", second))
    }
    cell = {"architecture": "1oo2", "lambda_du": 1e-6, "beta": 0.1, "mttr": 1e-3, "channels": tests}
    return build(sif={"mission_time": mission, "subsystems": {"loop": {"cell": cell}}})


def test_weekly_and_yearly_tests_that_coincide_are_one_look():
    found = channels(168, 8760, 87600).query("cell.common_cause", [61320, 61321]).curve(state="DU")
    assert found[1] == pytest.approx(found[0] / 2 + 1e-7, rel=1e-4)
    assert any("two looks" in note for note in channels(1031, 1033, 2e6).warnings)
    assert not any("two looks" in note for note in channels(1031, 1033, 1e5).warnings)


def test_cut_sets_name_the_events_that_share_a_crew():
    pump = {"rate": 1, "mttr": 1}
    crews = {"fitters": {"size": 1, "repairs": ["a", "b"]}}
    network = build(events={"a": pump, "b": pump}, gates={"top": {"and": ["a", "b"]}}, crews=crews)
    with pytest.raises(InputError, match="the dependence among a, b"):
        studies.cut_sets(network, "top", 1)


def test_a_failure_that_is_logged_during_planned_work_counts():
    network = build(events={"a": {"rate": 0.1}}, log=log((3.2, "a", "failed")))
    plan = [{"renew": ["a"], "every": 3, "effectiveness": 0.25, "duration": 0.5}]
    assert network.query("a", 3.5 + 1e-9, plan=plan).probability() == pytest.approx(0.75, rel=1e-6)


def test_plans_say_that_a_learnt_frequency_is_that_of_the_horizon():
    data = {"time": [5], "failures": [8], "exposure": [4]}
    tree = {"initiator": {"name": "x", "frequency": "gamma(1, 1)"}, "barriers": {"trip": {"failure": 0.1}}}
    hooks = [{"hook": "failure_counts", "parameter": "x.frequency", "data": data}]
    network = build(event_tree=tree | {"sequences": SEQUENCES}, learn=hooks)
    assert "known at the horizon" in studies.whatif(network, 10, nodes="outcome=burst", draws=16).warnings[-1]


def test_the_best_age_and_its_cost_have_bounds_that_follow_an_uncertain_scale():
    def replaced(scale, **keys):
        network = build(events={"a": {"weibull": {"shape": 3, "scale": scale}}})
        return studies.age_replacement(network, 1, 10, node="a", draws=100, **keys)

    unit, found = replaced(1), replaced("uniform(100, 200)")
    assert not unit.summary() and "cost_lower" not in unit.rows()[0]
    assert [*found.summary().values()] == pytest.approx([105 * unit.best.age, 195 * unit.best.age], rel=2e-2)
    ends = [replaced(x, ages=[found.best.age]).best.cost_rate for x in (195, 105)]
    assert (found.best.cost_lower, found.best.cost_upper) == pytest.approx(ends, rel=2e-2)
