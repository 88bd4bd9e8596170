"""Crews, parts, hidden failures and failures to start: closed forms, a simulation, and the lumping."""

import math
import random

import numpy as np
import pytest
from oracles.workshop_simulation import Workshop, random_workshop

import bndra
from bndra.converters import dft_to_dbn
from bndra.converters.dft import states, truncation
from bndra.errors import InputError, TooLargeError
from bndra.studies import availability

PUMP = {"rate": 0.2, "mttr": 0.5}


def build(events, gates, **sections):
    return bndra.build(bndra.Model(events=events, gates=gates, **sections))


def fleet(events, k, size=1, **sections):
    crews = {"fitters": {"size": size, "repairs": list(events)}}
    return build(events, {"top": {"at_least": list(events), "k": k}}, crews=crews, **sections)


def repairman(count, size, load):
    """The chance of each number failed, in the machine repairman model."""
    weights = np.cumprod([1, *((count - k) * load / min(k + 1, size) for k in range(count))])
    return weights / weights.sum()


@pytest.fixture
def fresh():
    def clear():
        states.space.cache_clear()
        truncation._deepened.cache_clear()

    clear()
    yield clear
    clear()


@pytest.mark.parametrize("seed", range(3))
def test_random_workshops_agree_with_a_simulation(seed):
    model, horizon = random_workshop(seed), 4.0
    found = availability(bndra.build(bndra.Model(**model)), horizon, "tests")["top"]
    down = found.unavailability.mean * horizon
    expected = {"down": down, "failures": found.failure_frequency.mean * horizon}
    expected |= {x: found.causes.get(x, 0) * down for x in ("repair", "crew", "part", "hidden")}
    workshop = Workshop(model, seed)
    runs = [workshop.run(horizon) for _ in range(1200)]
    for key, value in (expected | {"ever": found.unreliability.mean}).items():
        seen = np.array([run[key] for run in runs])
        assert abs(seen.mean() - value) <= 4 * seen.std() / math.sqrt(len(seen)) + 2e-3, key


def test_forty_like_fans_are_the_machine_repairman():
    network = fleet({f"fan{i}": {"rate": 5e-4, "mttr": 40} for i in range(40)}, 6, size=2)
    assert network.query(times=1e5).probability() == pytest.approx(repairman(40, 2, 0.02)[6:].sum(), rel=1e-9)


def test_like_components_stay_lumped_under_a_gate_with_other_inputs():
    fans = {f"fan{i}": {"rate": 0.01, "mttr": 1} for i in range(20)}
    gates = {"top": {"at_least": [*fans, "duct"], "k": 3}}
    network = build(fans | {"duct": {"probability": 0.1}}, gates, crews={"c": {"repairs": list(fans)}})
    chances = repairman(20, 1, 0.01)
    result = network.query(times=1e3, exact=True)
    assert result.probability() == pytest.approx(chances[3:].sum() + 0.1 * chances[2], rel=1e-9)
    assert not result.warnings


def symmetric_tree(seed):
    rng, events, gates = random.Random(seed), {}, {}
    kind, repaired = rng.choice(["and", "or", "spare", "pand", "shared"]), rng.random() < 0.6
    first, second = ({"rate": rng.uniform(0.3, 1)} | ({"mttr": 0.4} if repaired else {}) for _ in "ab")
    second |= rng.choice([{}, {"dormancy": 0.5}, {"hidden": True}, {"phases": 2}])
    second |= {"start_failure": 0.2} if kind == "spare" and rng.random() < 0.4 else {}
    for i in range(3):
        events |= {f"a{i}": first, f"b{0 if kind == 'shared' else i}": second}
        gates[f"g{i}"] = {"spare": [f"a{i}", "b0"]} if kind == "shared" else {kind: [f"a{i}", f"b{i}"]}
    gates["top"] = {"at_least": ["g0", "g1", "g2"], "k": rng.randint(1, 3)}
    served = [x for x in events if x[0] in rng.choice(["a", "b", "ab"]) or x == "a0"][:4]
    served = rng.choice([served, [x for x in events if x[0] == "a"], [x for x in events if x[0] == "b"]])
    sections = {"crews": {"c": {"repairs": served}}} if repaired else {}
    if rng.random() < 0.5 or not repaired:
        events["power"] = {"rate": 0.3} | ({"mttr": 0.2} if repaired else {})
        gates["loss"] = {"fdep": ["power", *rng.sample(["a0", "a1", "a2"], 3)]}
        gates["late"] = {"pand": ["power", "top"]}
    plans = {"p": [{"test": [x for x in events if x[0] == "b"], "every": 0.7}]}
    return build(events, gates, plans=plans, top="top", **sections).with_plan(rng.choice(["p", "none"]))


@pytest.mark.parametrize("seed", range(12))
def test_lumping_like_components_changes_no_answer(seed, monkeypatch, fresh):
    network, answers = symmetric_tree(seed), []
    for threshold in (0, math.inf):
        monkeypatch.setattr(states, "_SYMMETRIC", threshold)
        fresh()
        answers.append(network.query(times=1.5, exact=True).probability())
    assert answers[0] == pytest.approx(answers[1], rel=1e-11)


def test_long_queues_are_left_out_within_the_stated_bound(monkeypatch, fresh):
    network = fleet({f"p{i}": {"rate": 1e-3 * (1 + i / 3), "mttr": 2 + 3 * i} for i in range(7)}, 2)
    exact = network.query(times=500).probability()
    monkeypatch.setattr(truncation, "_WHOLE", 100)
    monkeypatch.setattr(truncation.limits, "BLOCK_STATES", 2000)
    fresh()
    result = network.query(times=500)
    (note,) = result.warnings
    assert "repair queues of more than 4 are left out" in note
    assert note.error / 10 < abs(result.probability() - exact) < note.error
    # Neither a failure nor evidence that needs a longer queue is answered from the shorter ones.
    with pytest.raises(TooLargeError):
        network.query("p6", 500, {(f"p{i}", 500): "failed" for i in range(5)}, exact=True)
    with pytest.raises(TooLargeError):
        fleet(network.find(bndra.Model).events, 6).query(times=500, exact=True)


def test_a_part_that_is_never_in_stock_adds_its_lead_time():
    part = {"kit": {"stock": 0, "lead_time": 3, "used_by": "a"}}
    found = availability(build({"a": PUMP}, {}, parts=part, top="a"))["a"]
    assert (found.mdt, found.mtbf) == pytest.approx((3.5, 8.5), rel=1e-10)
    assert found.causes == pytest.approx({"repair": 1 / 7, "part": 6 / 7}, rel=1e-10)


def test_a_renewal_frees_the_crew_and_cancels_the_order():
    parts = {"kit": {"stock": 0, "lead_time": 3, "used_by": ["a", "b"]}}
    network = fleet({"a": PUMP, "b": PUMP}, 2, parts=parts)
    renewed = network.query(times=7, plan=[{"renew": ["top"], "at": [5]}])
    assert renewed.probability() == pytest.approx(network.query(times=2).probability(), rel=1e-10)


def test_a_cascade_of_failures_to_start():
    spare = {"rate": 0, "start_failure": 0.1}
    network = build({"a": {"rate": 1}, "b": spare, "c": spare}, {"top": {"spare": ["a", "b", "c"]}})
    assert network.query(times=1).probability() == pytest.approx(0.01 * -math.expm1(-1), rel=1e-12)


def test_the_sampler_agrees():
    network = bndra.build(bndra.Model(**random_workshop(1))).with_plan("tests")
    question = "top", 2.5, {("e0", 2.0): "failed"}
    found = network.query(*question, engine="sampler", histories=5000)
    slack = 4 * found.curve("top", column="std_error")[0]
    assert found.probability() == pytest.approx(network.query(*question).probability(), abs=slack)


def test_pgmpy_agrees():
    network, question = fleet({"a": PUMP, "b": PUMP | {"rate": 1}}, 2), ("top", 2.5, {("a", 2.0): "failed"})
    expected = network.query(*question).probability()
    assert network.query(*question, engine="pgmpy").probability() == pytest.approx(expected, rel=1e-10)


def test_a_common_cause_is_one_job_for_the_crew():
    group = {"g": {"members": ["a", "b"], "beta": 1}}
    network = fleet({"a": PUMP, "b": PUMP}, 2, common_cause=group)
    assert availability(network)["top"].mdt == pytest.approx(0.5, rel=1e-10)


def test_a_test_of_an_evident_failure_warns_until_the_plan_is_replaced():
    network = build({"a": PUMP}, {}, top="a").with_plan([{"test": ["a"], "every": 1}])
    assert "hidden: true" in network.query(times=1).warnings[0]
    assert not network.with_plan("none").query(times=1).warnings


def test_a_saved_model_keeps_its_workshop(examples, tmp_path):
    network = bndra.load(examples / "pump_station.yaml").with_parameters({"fitters.size": 2})
    bndra.save(network, tmp_path / "saved.yaml")
    expected = network.query(times=5000).probability()
    assert bndra.load(tmp_path / "saved.yaml").query(times=5000).probability() == pytest.approx(expected)
    with pytest.raises(InputError, match="Galileo cannot hold"):
        bndra.save(fleet({"a": PUMP, "b": PUMP}, 2), tmp_path / "saved.dft")
    with pytest.raises(InputError, match="sliced method cannot"):
        dft_to_dbn(network.find(bndra.Model), method="sliced", step=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("crews: {x: {repairs: [a]}, y: {repairs: [a]}}", "'a' is given two crews, 'x' and 'y'"),
        ("crews: {x: {repairs: [top]}}", "'b' has no mttr, so it needs no crew"),
        ("parts: {x: {stock: 1, lead_time: 5, used_by: [b]}}", "'b' has no mttr, so it needs no part"),
        ("crews: {x: {size: 1.5, repairs: [a]}}", "whole number"),
        ("crews: {x: {repairs: [aa]}}", "Did you mean 'a'?"),
        ("  c: {rate: 1, start_failure: 0.1}", "no spare gate calls on 'c'"),
        ("costs: {crews: {x: 5}}", "unknown crew 'x'"),
    ],
)
def test_bad_input_is_placed_and_explained(text, message, run, tmp_path):
    head = "bndra: 1\ngates: {top: {or: [a, b]}}\nevents:\n  a: {rate: 1, mttr: 1}\n  b: {rate: 1}\n"
    (file := tmp_path / "bad.yaml").write_text(head + text)
    outcome = run("query", file, "-t", 1)
    assert outcome.status == 2 and "bad.yaml:6:" in outcome.err and message in outcome.err


def galileo(folder, inspection, event):
    text = f'toplevel "T"; "T" and "A" "B" "I"; "I" {inspection} "A" "B"; "A" {event}; "B" {event};'
    (folder / "tree.dft").write_text(text)
    return bndra.load(folder / "tree.dft")


def test_an_inspection_at_fixed_times_renews_all_or_nothing(tmp_path):
    network = galileo(tmp_path, "insp2", "lambda=0.5 phases=2 interval=1")
    failed = 1 - math.exp(-0.5) * 1.5
    assert network.query(times=[1, 7]).curve("T") == pytest.approx([failed**2] * 2, rel=1e-12)
    blind = galileo(tmp_path, "insp2", "lambda=0.5 phases=2")
    assert blind.query(times=7).probability() > 2 * failed**2


def test_a_random_inspection_and_its_repair(tmp_path):
    network = galileo(tmp_path, "1insp4", "lambda=1")
    assert availability(network)["T"].unavailability.mean == pytest.approx(2 / 6 * 1 / 5, rel=1e-10)
    bndra.save(galileo(tmp_path, "1insp4", "lambda=1 repair=2"), tmp_path / "saved.dft")
    found = availability(bndra.load(tmp_path / "saved.dft"), nodes="A")["A"]
    assert found.mdt == pytest.approx(1 / 4 + 1 / 2, rel=1e-10)
