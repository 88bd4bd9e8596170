"""Repair, ageing and actions against closed forms and quadrature."""

from math import exp, expm1, gamma, inf

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import lognorm, weibull_min

import bndra
from bndra import Action, FaultTree, load
from bndra.converters import dft_to_dbn
from bndra.converters.dft import ageing
from bndra.errors import InputError
from bndra.inference.sampling import sampler
from bndra.network import Network, Process, Rates

WEIBULL = {"weibull": {"shape": 2.5, "scale": 1}}
LIFE = weibull_min(2.5)


def network(gates=None, **events):
    return dft_to_dbn(FaultTree(events=events, gates=gates or {"top": {"or": list(events)}}))


@pytest.mark.parametrize(
    ("event", "life", "dormancy"),
    [
        (WEIBULL, LIFE, 0),
        (WEIBULL, LIFE, 0.3),
        ({"lognormal": {"mu": 0.2, "sigma": 0.8}}, lognorm(0.8, 0, exp(0.2)), 0),
    ],
)
@pytest.mark.parametrize("time", [0.02, 1.5])
def test_a_standby_ages_at_its_dormancy(event, life, dormancy, time):
    pair = network({"top": {"spare": ["a", "b"]}}, a=event, b={**event, "dormancy": dormancy})
    expected = quad(lambda s: life.pdf(s) * life.cdf(dormancy * s + time - s), 0, time, epsabs=0)[0]
    result = pair.query(times=time)
    assert result.probability() == pytest.approx(expected, rel=1e-4, abs=1e-15)
    assert result.age_error <= 1e-4 and "discretised" in result.warnings[-1]


def test_a_repaired_weibull_event_settles_at_mttr_over_the_cycle():
    result = network(a={**WEIBULL, "mttr": 0.01}).query(times=30)
    assert result.probability() == pytest.approx(0.01 / (0.01 + LIFE.mean()), rel=1e-4)


def test_actions_on_a_lone_ageing_event_are_exact():
    single = network(a=WEIBULL)

    def down(time, **action):
        result = single.query(times=time, plan=[Action(**action)])
        assert result.age_error is None
        return result.probability()

    assert down(2.0, renew=["a"], every=0.5) == pytest.approx(LIFE.cdf(0.5), rel=1e-12)
    half = down(1.5, renew=["a"], at=[1], effectiveness=0.5)
    assert half == pytest.approx((LIFE.cdf(0.5) + LIFE.cdf(1.5)) / 2, rel=1e-12)
    found = 0.9 * LIFE.cdf(1)
    assert down(1.5, test=["a"], every=1, detection=0.9) == pytest.approx(
        LIFE.cdf(1.5) - found * LIFE.sf(0.5)
    )


def test_a_question_at_an_action_sees_the_state_before_it_despite_rounding():
    result = network(a={"rate": 1}).query(times=[0.3, 0.7], plan=[Action(renew=["a"], every=0.1)])
    assert result.curve() == pytest.approx(-expm1(-0.1), rel=1e-9)


def test_a_standby_takes_over_during_downtime():
    pair = network({"top": {"spare": ["a", "b"]}}, a={"rate": 0}, b={"rate": 1, "dormancy": 0})
    result = pair.query(["a", "b", "top"], [1, 1.25, 1.75], plan=[Action(renew=["a"], at=[1], duration=0.5)])
    assert result.curve("a").tolist() == [0, 1, 0]
    assert result.curve("b") == pytest.approx([0, -expm1(-0.25), -expm1(-0.5)])
    assert result.curve("top") == pytest.approx([0, -expm1(-0.25), 0])


def test_an_inspection_renews_a_worn_event():
    plan = [Action(inspect=["a"], renew_from="1", at=[1], detection=0.8)]
    result = network(a={"rate": 1, "phases": 2}).query(times=1 + 1e-9, plan=plan)
    assert result.probability() == pytest.approx(0.2 * (1 - 2 * exp(-1)), rel=1e-7)


def test_staggered_tests_take_turns():
    pair = network(a={"rate": 1}, b={"rate": 1})
    result = pair.query(["a", "b"], 1.25, plan=[Action(test=["a", "b"], every=1, staggered=True)])
    assert [result.probability(x) for x in "ab"] == pytest.approx([-expm1(-0.75), -expm1(-0.25)])


def test_a_dependent_stays_failed_when_only_its_trigger_is_renewed():
    tree = network({"top": {"or": ["a"]}, "loss": {"fdep": ["x", "a"]}}, a={"rate": 0}, x={"rate": 1})
    for names, expected in ((["x"], -expm1(-1.5)), (["a"], -expm1(-1.5)), (["a", "x"], -expm1(-0.5))):
        assert tree.query(times=1.5, plan=[Action(renew=names, every=1)]).probability() == pytest.approx(
            expected
        )


def test_an_intervention_tells_nothing_about_causes():
    tree = network(
        {"top": {"spare": ["train", "b"]}, "train": {"or": ["a"]}},
        a={"rate": 1},
        b={"rate": 2, "dormancy": 0},
    )
    result = tree.intervene({"train": "failed"}).query(["a", "top"], 1)
    assert [result.probability(x) for x in ("a", "top")] == pytest.approx([-expm1(-1), -expm1(-2)])


def test_one_plan_replaces_another():
    single = network(a={"rate": 1}).with_plan([Action(renew=["a"], every=0.4)])
    assert single.query(times=1).probability() == pytest.approx(-expm1(-0.2))
    assert single.with_plan("none").query(times=1).probability() == pytest.approx(-expm1(-1))


@pytest.mark.parametrize(
    ("gate", "a", "b", "expected"),
    [
        ("and", {"rate": 1}, {"rate": 1e-6}, 1 + 1e6 - 1 / (1 + 1e-6)),
        ("spare", {"rate": 2}, {"rate": 5, "dormancy": 0, "phases": 30}, 6.5),
        ("spare", WEIBULL, {**WEIBULL, "dormancy": 0}, 2 * LIFE.mean()),
        (
            "or",
            {"weibull": {"shape": 4, "scale": 1e5}},
            {"probability": 0.25},
            0.75e5 * weibull_min(4).mean(),
        ),
        ("pand", {"rate": 1}, {"rate": 1}, inf),
        ("and", {"rate": 1e-7, "mttr": 1}, {"rate": 1e-7, "mttr": 1}, (3e-7 + 1) / 2e-14),
        ("and", {"rate": 1, "mttr": 1}, {"probability": 0.5}, inf),
    ],
)
def test_mttf(gate, a, b, expected):
    result = network({"top": {gate: ["a", "b"]}}, a=a, b=b).mttf()
    assert result.value == pytest.approx(expected, rel=1e-4 if a is WEIBULL else 1e-9)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ({"renew": ["pmup"], "every": 1}, "unknown node 'pmup'. Did you mean 'pump'"),
        ({"renew": ["pump"], "every": 0}, "Give a time above 0"),
        ({"renew": ["pump"], "every": 1, "duration": 1}, "must end before its next occasion"),
        ({"inspect": ["pump"], "every": 1, "renew_from": "worn"}, "unknown state of 'pump'"),
        ({"inspect": ["seal"], "every": 1, "renew_from": 7}, "unknown state of 'seal'"),
        ("yearly", "'yearly' is not an action"),
    ],
)
def test_a_bad_action_is_refused(action, message):
    with pytest.raises(InputError, match=message):
        network(pump={"rate": 1}, seal={"rate": 1, "phases": 3}).with_plan([action])


def test_a_process_of_ones_own_is_down_while_it_is_renewed():
    wear = Process("a", ("good", "worn", "failed"), Rates({("good", "worn"): 1.0}))
    result = Network([wear]).query("a", [1, 1.25, 2], plan=[Action(renew=["a"], at=[1], duration=0.5)])
    assert result.curve().tolist() == [0, 1, 0]
    assert result.curve(state="worn") == pytest.approx([-expm1(-1), 0, -expm1(-0.5)])


def test_work_on_a_barrier_leaves_the_path_to_it_alone(examples):
    plan = [Action(renew=["high_level_trip"], every=100)]
    result = load(examples / "bow_tie.yaml").query(["level_loop", "trip_switch"], 1000, plan=plan)
    assert result.probability("level_loop") == pytest.approx(-expm1(-5e-5 * 1000))
    assert result.probability("trip_switch") == pytest.approx(-expm1(-1e-5 * 100))


def test_damage_through_a_dependent_gate_outlasts_the_renewal_of_its_trigger():
    gates = {"top": {"or": ["b"]}, "bus": {"or": ["a"]}}
    gates |= {"cut": {"fdep": ["x", "bus"]}, "damage": {"fdep": ["bus", "b"]}}
    tree = network(gates, x={"rate": 1}, a={"rate": 0}, b={"rate": 0})
    result = tree.query(["bus", "b"], 1.5, plan=[Action(renew=["x"], at=[1])])
    assert [result.probability(x) for x in ("bus", "b")] == pytest.approx([-expm1(-0.5), -expm1(-1.5)])


@pytest.mark.parametrize(("kind", "a"), [("not", {"rate": 1}), ("or", {"rate": 1, "mttr": 1})])
def test_a_gate_that_would_hold_itself_down_is_refused(kind, a):
    with pytest.raises(InputError, match="'g' feeds its own trigger in 'loop'"):
        network({"g": {"or": ["a"]}, "top": {kind: ["g"]}, "loop": {"fdep": ["top", "g"]}}, a=a)


@pytest.mark.parametrize("kind", ["spare", "seq"])
def test_forcing_a_gate_leaves_its_inputs_as_they_were(kind):
    tree = network({"top": {kind: ["a", "b"]}}, a={"rate": 1}, b={"rate": 1, "dormancy": 0})
    result = tree.intervene({"top": "working"}).query(["top", "b"], 1)
    assert [result.probability(x) for x in ("top", "b")] == pytest.approx([0, 1 - 2 / exp(1)])


@pytest.mark.parametrize(("kind", "down"), [("mutex", "ab"), ("seq", "b")])
def test_forcing_what_a_restriction_forbids_is_refused(kind, down):
    gates = {"top": {"and": ["a", "g"]}, "g": {"or": ["b"]}, "rule": {kind: ["a", "g"]}}
    with pytest.raises(InputError, match="'b' cannot be forced down"):
        network(gates, a={"rate": 1}, b={"rate": 1}).intervene(dict.fromkeys(down, "failed"))


def test_a_curve_of_the_mission_time_is_not_renewed(tmp_path):
    law = '<Weibull><float value="100"/><float value="3"/><float value="5"/><system-mission-time/></Weibull>'
    file = tmp_path / "delayed.xml"
    event = f'<define-basic-event name="a">{law}</define-basic-event>'
    file.write_text(f"<opsa-mef><model-data>{event}</model-data></opsa-mef>")
    with pytest.raises(InputError, match="no action can restart"):
        load(file).with_plan([Action(renew=["a"], at=[50])])


@pytest.mark.parametrize("phases", [1, 30])
def test_huge_rates_and_times_do_not_overflow(phases):
    tree = network(
        {"top": {"spare": ["a", "b"]}}, a={"rate": 1e12, "phases": phases}, b={"rate": 1, "dormancy": 0}
    )
    assert tree.query(times=1e300, exact=True).probability() == pytest.approx(1)
    with pytest.raises(InputError, match="outside 0 to 1e100"):
        tree.with_parameters({"a.rate": 1e308}).query(times=1)


def test_the_mttf_of_ageing_spares_is_not_judged_by_its_earliest_failures():
    early = {"weibull": {"shape": 0.7, "scale": 1}}
    result = network({"top": {"spare": ["a", "b"]}}, a=early, b={**early, "dormancy": 0}).mttf()
    assert result.value == pytest.approx(2 * weibull_min(0.7).mean(), rel=1e-4)
    assert not any("misses the tolerance" in warning for warning in result.warnings)


@pytest.mark.parametrize(("shape", "warned"), [(0.9, True), (5, False)])
def test_an_mttf_that_a_prior_leaves_infinite_is_not_passed_off(shape, warned):
    result = network(a={"rate": f"gamma({shape}, 10)"}).mttf()  # the mean of 1 / rate is 10 / (shape - 1)
    assert any("may be infinite" in warning for warning in result.warnings) == warned


def test_a_large_repaired_block_is_exact_over_decades():
    rates = [1e-3 * (i + 1) for i in range(12)]
    events = {f"e{i}": {"rate": rate, "mttr": 1} for i, rate in enumerate(rates)}
    gates = {"rule": {"mutex": ["g", "x"]}, "g": {"and": list(events)}}
    result = network(gates, x={"rate": 0}, **events).query(list(events), "30 yr", exact=True)
    assert [result.probability(x) for x in events] == pytest.approx([x / (1 + x) for x in rates], rel=1e-9)


def test_the_sampler_keeps_to_its_budget_where_histories_are_long(monkeypatch):
    monkeypatch.setattr(sampler, "_EFFORT", 1e6)
    repaired = {"rate": 1, "mttr": 1, "dormancy": 0}
    result = network({"top": {"spare": ["a", "b"]}}, a=repaired, b=repaired).query("a", 50, engine="sampler")
    (error,) = result.curve(column="std_error")
    assert error > 0.02 and abs(result.probability() - 0.5) < 4 * error  # a whole round would give 0.003


def test_downtime_on_a_gate_does_not_throw_a_switch_below_it():
    gates = {"train_a": {"or": ["a", "switch"]}, "train_b": {"or": ["b", "switch"]}}
    tree = network(gates, a={"rate": 1}, b={"rate": 0}, switch={"house": False})
    result = tree.query(times=1.05, plan=[Action(renew=["train_a"], at=[1], duration=0.1)])
    assert [result.probability(x) for x in gates] == pytest.approx([1, 0])


def test_a_result_takes_a_time_as_the_query_did():
    result = network(a={"rate": "1 /yr"}).query(times=["1 yr", 5])
    assert result.probability(time="1 yr") == pytest.approx(-expm1(-1))
    with pytest.raises(InputError, match="not a mapping"):
        result.network.query(times=1, evidence=[("a", 1, "failed")])


@pytest.mark.parametrize(("sigma", "warned"), [(1.4, True), (0.4, False)])
def test_a_mean_that_a_few_draws_decide_is_flagged(sigma, warned):
    events = {name: {"probability": "p"} for name in "abc"}
    tree = FaultTree(
        parameters={"p": f"lognormal(-12, {sigma})"}, events=events, gates={"top": {"and": list(events)}}
    )
    result = dft_to_dbn(tree).query()
    assert (result.probability() != pytest.approx(exp(-36 + 4.5 * sigma**2), rel=0.02, abs=0)) == warned
    assert any("rests on a few of the draws" in warning for warning in result.warnings) == warned


@pytest.mark.parametrize("state", ["working", "failed"])
def test_forcing_a_gate_neither_wakes_its_inputs_nor_puts_them_to_sleep(state):
    events = {"a": {"rate": 1}, "b": {"rate": 2, "dormancy": 0}, "c": {"rate": 1}}
    gates = {"train": {"or": ["b", "c"]}, "pumps": {"spare": ["a", "train"]}}
    asleep = network(gates, **events).intervene({"train": state})
    assert asleep.query("b", 1).probability() == pytest.approx(expm1(-1) ** 2)
    assert not [name for name, node in asleep.nodes.items() if "(" in name and not node.hidden]
    awake = network(gates | {"direct": {"and": ["b", "c"]}}, **events).intervene({"direct": state})
    assert awake.query("b", 1).probability() == pytest.approx(-expm1(-2))


def test_the_mttf_under_repair_counts_only_working_states():
    events = {f"e{i}": {"rate": 1, "mttr": 0.1} for i in range(16)}
    tree = network({"top": {"at_least": list(events), "k": 2}}, **events)
    assert tree.mttf().value == pytest.approx((16 + 15 + 10) / (16 * 15))


def test_the_mttf_of_many_repaired_pairs_and_an_ageing_event_in_series():
    events = {f"{x}{i}": {"rate": 0.1, "mttr": 0.2} for i in range(20) for x in "ab"}
    gates = {f"pair{i}": {"and": [f"a{i}", f"b{i}"]} for i in range(20)}
    tree = network(gates | {"top": {"or": [*gates, "seal"]}}, seal=WEIBULL, **events)
    pair = np.array([[-0.2, 0.2], [5, -5.1]])
    expected = quad(lambda time: LIFE.sf(time) * expm(pair * time)[0].sum() ** 20, 0, 6)[0]
    assert tree.mttf().value == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ({"test": ["top"], "every": 1, "staggered": True}, "staggered needs two names"),
        ({"test": ["a", "a"], "every": 1}, "a name is given twice"),
        ({"test": ["a"], "at": [1, 1]}, "a time is given twice"),
    ],
)
def test_an_action_that_cannot_mean_what_it_says_is_refused(action, message):
    with pytest.raises(InputError, match=message):
        Action(**action)


@pytest.mark.parametrize("rate", [1, 1e-4])
def test_the_mttf_is_finite_however_many_repairs_come_first(rate):
    tree = network({"top": {"seq": ["a", "b"]}}, a={"rate": rate, "mttr": 1}, b={"rate": rate})
    assert tree.mttf().value == pytest.approx((2 * rate + 1) / rate**2, rel=1e-9)


def test_a_plan_does_not_bring_back_an_event_that_was_replaced():
    tree = network({"top": {"or": ["b"]}, "cut": {"fdep": ["a", "b"]}}, a={"rate": 1}, b={"rate": 1})
    tree = tree.with_nodes([Process("a", ("working", "failed"), Rates({}))], replace=True)
    with pytest.raises(InputError, match="'a' has been replaced"):
        tree.with_plan([Action(test=["a"], every=1)])


def test_many_cohorts_move_as_their_matrices_do(monkeypatch):
    event = {"weibull": {"shape": 2.5, "scale": "uniform(20, 40)"}}
    plan = [bndra.Action(test=["a"], every=2, detection=0.7)]
    network = dft_to_dbn(bndra.FaultTree(events={"a": event}, top="a")).with_plan(plan)

    def curve():
        return network.query(times=[9, 33, 61], evidence={("a", 45): "failed"}, draws=4).curve()

    found = curve()
    monkeypatch.setattr(ageing, "SMALL", 100)
    assert found == pytest.approx(curve(), rel=1e-10)


@pytest.mark.filterwarnings("ignore::bndra.errors.BndraWarning")
def test_the_mttf_of_a_repaired_ageing_pair_is_that_of_two_alternating_renewals():
    pump = {"weibull": {"shape": 2.5, "scale": 20000}, "mttr": 2}
    pair = bndra.build(bndra.Model(events={"a": pump, "b": pump}, gates={"top": {"and": ["a", "b"]}}))
    life = 20000 * gamma(1.4)
    # With repairs this short the lives drift out of step long before one overlaps the other's repair.
    assert pair.mttf().value == pytest.approx(life**2 / (2 * 2), rel=1e-3)


@pytest.mark.parametrize("draws", ["2e-4", "uniform(1e-4, 3e-4)"])
def test_many_times_in_one_pass_equal_each_on_its_own(draws):
    events = {name: {"rate": draws, "mttr": 50, "dormancy": 0.3} for name in "abcde"}
    events |= {"seal": {"weibull": {"shape": 2, "scale": 9000}}, "valve": {"rate": 1e-4}}
    del events["a"]["dormancy"]
    plan = [
        {"test": ["seal", "valve", "b"], "every": 500, "detection": 0.8},
        {"renew": ["seal", "c"], "at": [0, 1000], "effectiveness": 0.5},
    ]
    gates = {"pumps": {"spare": list("abcde")}, "top": {"or": ["pumps", "seal", "valve"]}}
    network, nodes = (
        bndra.build(bndra.Model(events=events, gates=gates)).with_plan(plan),
        ["pumps", "seal", "valve"],
    )
    whole = network.query(nodes, range(0, 2001, 20), draws=4)
    few = network.query(nodes, [0, 20, 500, 520, 1000, 1020, 2000], draws=4)
    for node in nodes:
        assert whole.curve(node)[[0, 1, 25, 26, 50, 51, 100]] == pytest.approx(
            few.curve(node), rel=1e-10, abs=0
        )
