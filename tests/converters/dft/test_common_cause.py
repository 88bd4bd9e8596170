import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bndra
from bndra.converters import dft_to_dbn
from bndra.errors import InputError


def close(value):
    return pytest.approx(value, rel=1e-9, abs=0)


def grouped(events, gates=None, **group):
    gates = gates or {"top": {"and": list(events)}}
    groups = {"g": {"members": list(events), **group}}
    return dft_to_dbn(bndra.FaultTree(events=events, gates=gates, common_cause=groups))


def all_three(q1, q2, q3):
    """All of three members fail: by the triple, two pairs, a pair and the third, or three singles."""
    pairs = 3 * q2**2 * (1 - q2) + q2**3 + 3 * q2 * (1 - q2) ** 2 * q1 + (1 - q2) ** 3 * q1**3
    return q3 + (1 - q3) * pairs


@pytest.mark.parametrize(
    ("group", "shares"),
    [
        ({"beta": 0.1}, (0.9, 0, 0.1)),
        ({"mgl": [0.1, 0.3]}, (0.9, 0.1 * 0.7 / 2, 0.03)),
        ({"mgl": [0.1]}, (0.9, 0.05, 0)),
        ({"alpha": [0.9, 0.07, 0.03]}, (0.9 / 1.13, 0.07 / 1.13, 0.09 / 1.13)),
        ({"alpha": [0.9, 0.07, 0.03], "staggered": True}, (0.9, 0.035, 0.03)),
        ({"phi": [0.9, 0.07, 0.03]}, (0.9, 0.07, 0.03)),
    ],
)
def test_each_model_against_its_closed_form(group, shares):
    on_demand = grouped({x: {"probability": 0.02} for x in "abc"}, **group)
    assert on_demand.query().probability() == close(all_three(*(0.02 * x for x in shares)))
    running = grouped({x: {"rate": "0.5 /yr"} for x in "abc"}, **group)
    assert running.query(times="1 yr").probability() == close(
        all_three(*(-math.expm1(-0.5 * x) for x in shares))
    )


@settings(max_examples=15)
@given(
    st.lists(st.floats(1e-9, 1), min_size=4, max_size=4), st.lists(st.floats(0, 1), min_size=1, max_size=3)
)
def test_each_member_keeps_its_own_total_rate(rates, letters):
    network = grouped({x: {"rate": rate} for x, rate in zip("abcd", rates, strict=True)}, mgl=letters)
    found = network.query(list("abcd"), 1)
    assert [found.probability(x) for x in "abcd"] == close([-math.expm1(-rate) for rate in rates])


def test_factors_and_members_can_be_set():
    network = grouped({x: {"probability": 0.1} for x in "ab"}, beta=0.2)
    assert network.with_parameters({"g.beta": 0}).query().probability() == close(0.01)
    assert network.with_parameters({"g.beta": 1, "g.probability": 0.3}).query().probability() == close(0.3)
    assert network.with_parameters({"a.probability": 0}).query("b").probability() == close(0.1)
    with pytest.raises(InputError, match="out of range"):
        network.with_parameters({"g.beta": 1.5})


def test_like_members_share_one_draw():
    network = grouped({x: {"probability": "uniform(0, 1)"} for x in "ab"}, beta=0)
    assert network.query().probability() == pytest.approx(1 / 3, rel=1e-3)
    network = grouped({x: {"probability": 1e-6} for x in "ab"}, beta="beta(1, 9)")
    assert network.query().probability() == pytest.approx(1e-7, rel=2e-3)


def test_each_cause_is_repaired():
    network = grouped({x: {"rate": 0.01, "mttr": 10} for x in "ab"}, beta=0.2)
    own, common = 0.008 / 0.108, 0.002 / 0.102
    assert network.query(times=1e4).probability() == close(common + (1 - common) * own**2)


def test_a_common_cause_strikes_a_cold_spare_too():
    events = {"a": {"rate": 1}, "b": {"rate": 1, "dormancy": 0}}
    network = grouped(events, {"top": {"spare": ["a", "b"]}}, beta=0.2)
    assert network.query(times=1).probability() == close(1 - math.exp(-0.2) * math.exp(-0.8) * 1.8)


def test_a_dependency_fails_one_member_alone():
    tree = bndra.FaultTree(
        events={"a": {"rate": 1}, "b": {"rate": 1}, "t": {"house": True}},
        gates={"top": {"and": ["a", "b"]}, "d": {"fdep": ["t", "a"]}},
        common_cause={"g": {"members": ["a", "b"], "beta": 0.5}},
    )
    assert dft_to_dbn(tree).query(times=1).probability() == close(-math.expm1(-1))


def test_testing_one_member_does_not_take_the_other_out():
    network = grouped({x: {"rate": 1e-3} for x in "ab"}, beta=0.1)
    found = network.query(["a", "b"], 11, plan=[bndra.Action(test=["a"], every=10, duration=2)])
    assert found.probability("a") == close(1)
    assert found.probability("b") < 0.012


RATE = {"rate": 1}


@pytest.mark.parametrize(
    ("second", "gate", "group", "message"),
    [
        (RATE, "and", {}, "exactly one of beta"),
        (RATE, "and", {"mgl": [0.1, 0.2]}, "2 members take at most 1"),
        (RATE, "and", {"alpha": [0.1, 0.02]}, "sum to 0.12"),
        (RATE, "and", {"beta": 0.1, "staggered": True}, "staggered goes with alpha"),
        (RATE, "and", {"beta": 0.1, "members": ["a", "bb"]}, "Did you mean 'b'"),
        (RATE, "and", {"beta": 0.1, "members": ["a", "a"]}, "member twice"),
        (RATE, "and", {"beta": "betta"}, "common_cause.g.*unknown parameter 'betta'"),
        (RATE, "and", {"mgl": [0.1] * 19, "members": [*map(str, range(20))]}, "past the limit"),
        (RATE, "seq", {"beta": 0.1}, "forbids failing together"),
        ({"probability": 0.1}, "and", {"beta": 0.1}, "'b' is not like 'a'"),
        ({"weibull": {"shape": 2, "scale": 1}}, "and", {"beta": 0.1}, "no probability or constant rate"),
    ],
)
def test_faults_are_named(second, gate, group, message):
    with pytest.raises(InputError, match=message):
        grouped({"a": RATE, "b": second}, {"top": {gate: ["a", "b"]}}, **group)


@pytest.mark.parametrize(
    "action", [{"renew": ["a"], "effectiveness": 0.5}, {"test": ["a"], "detection": 0.5}]
)
def test_a_task_on_a_member_succeeds_or_fails_once_for_all_its_causes(action):
    network = grouped({"a": {"rate": 1e-4}, "b": {"rate": 1e-4}}, beta=0.4)
    found = network.query("a", 6000, plan=[action | {"at": [5000]}]).probability()
    assert found == close(-(math.expm1(-0.1) + math.expm1(-0.6)) / 2)


def test_a_task_on_several_members_is_one_task_on_each():
    network = grouped({x: {"rate": 1e-4} for x in "abc"}, alpha=[0.8, 0.15, 0.05])
    together, apart = (
        network.query(["a", "top"], 6000, plan=[{"test": x, "every": 2500, "detection": 0.6} for x in turns])
        for turns in ([["top"]], [["a"], ["b"], ["c"]])
    )
    assert together.to_frame().probability.tolist() == close(apart.to_frame().probability.tolist())
