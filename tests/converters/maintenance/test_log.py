"""Each kind of row against a closed form, a site's own table, and bad logs."""

import math
from datetime import datetime

import numpy as np
import pytest
from scipy import stats

import bndra
from bndra import studies
from bndra.errors import ImpossibleEvidenceError, InputError

RATE, MTTR = 1e-3, 20.0
EVENTS = {"a": {"rate": RATE, "mttr": MTTR}, "b": {"rate": RATE}}
WEAR = stats.weibull_min(2.5, scale=1000)


def table(*rows):
    return dict(zip(("time", "item", "event"), zip(*rows, strict=True), strict=True))


def logged(rows, complete=(), **keys):
    return bndra.build(
        bndra.Model(**{"events": EVENTS} | keys, log={"data": table(*rows), "complete": complete})
    )


def down(network, node, *times, **keys):
    return network.query(node, times, **keys).curve().tolist()


def unavailable(time, start=0.0):
    total = RATE + 1 / MTTR
    return RATE / total + (start - RATE / total) * math.exp(-total * time)


def exact(values, rel=1e-8):
    return pytest.approx(values, rel=rel, abs=1e-20)


def test_a_failure_lasts_until_its_renewal_and_is_repaired_only_in_a_forecast():
    network = logged(
        [(100, "a", "failed"), (300, "a", "renewed"), (400, "a", "failed"), (500, "b", "working")]
    )
    known = [unavailable(99), 1, 1, 0, unavailable(50), 1, unavailable(10, 1)]
    assert down(network, "a", 99, 100, 299, 300, 350, 500, 510) == pytest.approx(known, rel=1e-7, abs=1e-11)
    assert down(network, "a", 160, as_of=150) == exact([unavailable(10, 1)])
    assert down(network, "a", 600, 610, as_of=600) == exact([1, unavailable(10, 1)])
    assert network.query("a").times == (500,)


def test_an_item_comes_back_as_it_was_and_does_not_age_while_out():
    events = {"w": {"weibull": {"shape": 2.5, "scale": 1000}, "age": 400}}
    rows = [
        (100, "w", "out"),
        (300, "w", "back"),
        (600, "w", "out"),
        (650, "w", "renewed"),
        (700, "w", "out"),
    ]
    result = logged(rows, events=events).query("w", [100, 500, 690, 9000])
    assert result.curve().tolist() == exact([1, 1 - WEAR.sf(700) / WEAR.sf(400), WEAR.cdf(40), 1])
    assert not result.warnings


@pytest.mark.parametrize(
    ("event", "law"),
    [
        ({"weibull": {"shape": 2.5, "scale": 1000}}, WEAR),
        ({"rate": 0.003, "phases": 3}, stats.gamma(3, scale=1 / 0.003)),
    ],
)
def test_an_age_holds_in_a_block_until_a_renewal(event, law):
    network = bndra.build(bndra.Model(events={"x": {**event, "age": 800, "mttr": 1e12}}))
    assert down(network, "x", 300, tolerance=0.1) == exact([1 - law.sf(1100) / law.sf(800)], 1e-3)
    assert down(network, "x", 300, plan=[{"renew": ["x"], "at": [100]}], tolerance=0.1) == exact(
        [law.cdf(200)], 1e-3
    )


def test_an_age_that_has_no_effect_or_would_be_lost_is_named(tmp_path):
    network = bndra.build(bndra.Model(events={"x": {"rate": 1.0, "age": 3}}, top="x"))
    assert "the age of x has no effect" in network.warnings[0]
    aged = bndra.build(bndra.Model(events={"x": {"weibull": {"shape": 2, "scale": 9}, "age": 3}}, top="x"))
    for name in ("x.dft", "x.xml"):
        with pytest.raises(InputError, match="'x'"):
            bndra.save(aged, tmp_path / name)


def test_rows_at_one_time_count_in_order_even_at_time_0():
    for time in (0, 50):
        rows = [(time, "a", "failed"), (time, "a", "renewed"), (time, "b", "renewed"), (time, "b", "out")]
        result = logged([*rows, (90, "b", "back")]).query(["a", "b"], [time, time + 10])
        assert result.curve("a").tolist() == pytest.approx([0, unavailable(10)], abs=1e-11)
        assert result.curve("b").tolist() == exact([1, 1])
    gates = {"top": {"pand": ["a", "b"]}}
    for order, chance in (("ab", 1), ("ba", 0)):
        network = logged([(50, x, "failed") for x in order], ["a", "b"], gates=gates)
        assert down(network, "top", 50) == exact([chance])


def test_a_complete_event_works_between_its_rows_and_keeps_its_hazard():
    tree = {"initiator": {"occurs_with": "a"}, "barriers": {"trip": {"failure": 0.1}}}
    tree["sequences"] = {x: {"path": {"trip": x}, "outcome": x} for x in ("working", "failed")}
    network = logged(
        [(100, "a", "failed"), (130, "a", "renewed"), (900, "b", "working")], ["a"], event_tree=tree
    )
    assert down(network, "a", 99, 100, 129, 130 - 1e-10, 130, 900, 910)[:3] == [0, 1, 1]
    assert down(network, "a", 130, 900, 910) == exact([0, 0, unavailable(10)])
    assert studies.risk(network, [50, 120, 500]).curve("frequency", "failed").tolist() == exact(
        [0.1 * RATE, 0, 0.1 * RATE]
    )


def test_a_plan_renews_a_logged_failure():
    network = logged([(100, "b", "failed"), (300, "b", "working"), (400, "b", "failed")], ["b"])
    plan = [{"test": ["b"], "every": 200, "duration": 10}]
    assert down(network, "b", 200, 205, 250, 400, 500, plan=plan) == exact(
        [1, 1, 0, 1, -math.expm1(-90 * RATE)]
    )
    with pytest.raises(InputError, match=r"row 2 .* failed at line 1 .* give the plan"):
        network.query("b", 10)
    imperfect = [{"test": ["a"], "at": [200], "detection": 0.75}]
    network = logged([(100, "a", "failed"), (900, "b", "working")])
    assert down(network, "a", 500, plan=imperfect) == exact([0.25 + 0.75 * unavailable(300)])


def test_a_test_does_not_repair_a_hidden_failure_that_the_log_holds():
    events = EVENTS | {"a": EVENTS["a"] | {"hidden": True}}
    network = logged([(100, "a", "failed"), (900, "b", "working")], events=events)
    found = down(network, "a", 800, 900 + MTTR, plan=[{"test": ["a"], "at": [200]}])
    assert found == pytest.approx([1, math.exp(-1)], rel=0.05)


def test_a_member_of_a_common_cause_group_stays_failed_and_goes_out_alone():
    keys = {
        "events": dict.fromkeys("ab", EVENTS["b"]),
        "common_cause": {"g": {"members": ["a", "b"], "beta": 0.1}},
    }
    both = logged([(100, "a", "failed"), (100, "b", "failed"), (150, "a", "renewed")], ["a", "b"], **keys)
    assert [down(both, x, 150)[0] for x in "ab"] == exact([0, 1])
    assert down(logged([(100, "a", "out")], **keys), "b", 200) == exact([-math.expm1(-200 * RATE)])


def test_rows_on_the_channels_of_a_safety_function():
    cell = {"architecture": "1oo2", "channels": ["x", "y"], "lambda_du": 1e-6, "beta": 0.1, "mttr": 8}
    sif = {"mission_time": 8760, "subsystems": {"sensors": {"pair": cell}}}
    rows = [
        (100, "pair.x", "out"),
        (200, "pair.x", "back"),
        (300, "pair.y", "failed"),
        (400, "pair.y", "renewed"),
    ]
    network, plain = logged(rows, sif=sif, events={}), bndra.build(bndra.Model(sif=sif))
    assert down(network, "pair", 150, 250) == exact(
        [down(plain, "pair.y", 150)[0], down(plain, "pair", 250)[0]]
    )
    assert down(network, "pair.y", 399, 410) == pytest.approx([1, 1e-5], rel=1e-3)
    assert down(network, "pair.y", 358, as_of=350)[0] == pytest.approx(0.1 + 0.9 / math.e, rel=1e-2)
    assert studies.sil(network, frequencies=False).row("sif")["pfd_avg"] > 0.1 * 100 / 8760


def test_rows_on_a_degradation_model():
    wear = {"states": ["new", "worn", "broken"], "transition": [[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]]}
    rows = [(5, "d", "worn"), (8, "d", "out"), (9, "d", "renewed"), (12, "d", "working")]
    network = logged(rows, degradation={"d": wear}, events={})
    assert down(network, "d", 6, 8, 11, 12) == exact([0.2, 1, 0.02, 0])


def test_a_barrier_with_no_equipment_can_be_bypassed(examples):
    network = bndra.load(examples / "bearing.yaml").with_log(
        table((10, "safety_valve", "out"), (20, "safety_valve", "back"))
    )
    assert network.query("outcome", [15]).probability(state="severe") == exact(1)
    assert network.query("outcome", [20]).probability(state="severe") < 0.9


@pytest.mark.parametrize("prior", ["gamma(0.5, 1)", "gamma(2, 3000)"])
def test_the_log_teaches_a_rate_as_known_at_each_time(prior):
    rows = [
        (100, "a", "failed"),
        (150, "a", "renewed"),
        (400, "a", "out"),
        (500, "a", "back"),
        (800, "a", "failed"),
    ]
    network = logged([*rows, (850, "a", "renewed")], ["a"], events={"a": {"rate": prior}})
    shape, rate = network.parameters["a.rate"].shape, network.parameters["a.rate"].rate
    means = [row["mean"] for row in studies.parameters(network, "a.rate", [50, 450, 2000]).rows()]
    assert means == exact([shape / (rate + 50), (shape + 1) / (rate + 350), (shape + 2) / (rate + 650)])
    for as_of, count, exposure in ((None, 2, 650), (600, 1, 450)):
        lomax = 1 - (1 + 100 / (rate + exposure)) ** -(shape + count)
        assert down(network, "a", (as_of or 850) + 100, as_of=as_of) == exact([lomax], 1e-4)


def test_many_taught_rates_leave_all_the_draws():
    names = [f"e{i}" for i in range(20)]
    rows = sorted(
        (10.0 * i + 200 * turn + x, name, y)
        for i, name in enumerate(names)
        for turn in range(3)
        for x, y in ((1, "failed"), (2, "renewed"))
    )
    network = logged(rows, names, events={x: {"rate": "gamma(1, 5000)"} for x in names})
    result = network.query("e0", 700, draws=128)
    assert result.curve().tolist() == exact([1 - (1 + 108 / 5589) ** -4], 1e-3) and not result.warnings


def test_a_standby_is_exposed_at_its_own_pace_and_a_life_by_its_age():
    events = {"a": {"rate": RATE}, "b": {"rate": "gamma(2, 1000)", "dormancy": 0.1}}
    events["w"] = {"weibull": {"shape": 2.0, "scale": "uniform(5e4, 4e5)"}, "age": 1e5}
    rows = [(1, "w", "failed"), (400, "a", "failed"), (600, "a", "renewed"), (1000, "b", "failed")]
    network = logged(rows, ["a", "b", "w"], events=events, gates={"top": {"spare": ["a", "b"]}})
    means = {row["parameter"]: row["mean"] for row in studies.parameters(network).rows()}
    scales = np.linspace(5e4, 4e5, 20001)
    weights = np.exp(-200001 / scales**2) / scales**2
    assert means == exact({"b.rate": 3 / 1280, "w.scale": weights @ scales / weights.sum()}, 2e-3)


def test_a_maintenance_systems_export_is_read_as_it_is(examples):
    station = bndra.load(examples / "cooling_station.yaml").with_parameters({"duty_pump.rate": 2e-4})
    spells = {
        (x.item, x.state, station.clock.date(x.start), station.clock.date(x.end)) for x in station.log.spells
    }
    assert ("duty_pump", "failed", "2025-03-04 12:00", "2025-03-09 12:00") in spells
    assert ("diesel", "out", "2025-04-02 08:00", "2025-04-08 17:00") in spells
    assert ("standby_pump", "out", "2025-12-15 08:00", None) in spells
    plan = [{"renew": ["fuel"], "at": ["2025-12-20"]}]
    row = station.query("fuel", datetime(2025, 12, 21), plan=plan).rows()[1]
    assert (row["date"], row["probability"]) == ("2025-12-21 00:00", exact(-math.expm1(-24e-6)))


def test_work_orders_may_overlap_and_name_what_is_not_modelled():
    orders = {"Tag": ["B", "b", "b", "fan"], "Start": [10, 20, 40, 1], "End": [30, 40, 50, 2]}
    network = bndra.build(bndra.Model(events=EVENTS)).with_log({"data": orders, "unknown_items": "skip"})
    assert down(network, "b", 35, 40, 49, 50) == exact([1, 1, 1, -math.expm1(-10 * RATE)])
    assert "unknown items fan" in network.warnings[0]


def test_the_origin_serves_every_table():
    counts = {"date": ["2025-01-11"], "failures": [2], "exposure": [240]}
    learn = [{"hook": "failure_counts", "parameter": "a.rate", "data": counts}]
    network = bndra.build(
        bndra.Model(origin="2025-01-01", events={"a": {"rate": "gamma(1, 760)"}}, learn=learn)
    )
    assert [row["mean"] for row in studies.parameters(network, times=[239, "2025-01-11"]).rows()] == exact(
        [1 / 760, 0.003]
    )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("5,aa,working", r"log.csv:3: unknown item 'aa'. Did you mean 'a'"),
        ("5,a,greased", r"log.csv:3: unknown event 'greased'.*Map a site's words"),
        ("5,b,back", r"log.csv:3: 'b' is back, but was not out. Log when"),
        ("5,top,out\n6,b,back", r"log.csv:4: .*Log 'top' as back"),
        ("5,a,failed\n6,a,working", r"log.csv:4: 'a' is working, but failed at line 3"),
        ("5,a,out\n6,a,working", r"log.csv:4: 'a' is working, but has been out since line 3"),
        ("5,a,failed\n6,top,working", r"log.csv:4: impossible evidence.*top@6=working.*which leave a failed"),
    ],
)
def test_a_bad_row_is_named(rows, message, tmp_path):
    (tmp_path / "log.csv").write_text(f"time,item,event\n1,a,working\n{rows}\n")
    model = bndra.Model(events=EVENTS, gates={"top": {"or": ["a", "b"]}}, log="log.csv")
    with pytest.raises(ImpossibleEvidenceError if "impossible" in message else InputError, match=message):
        bndra.build(model, tmp_path).query(times=10)


def test_rows_that_may_surprise_are_warned_of():
    gates = {"one": {"or": ["a", "b"]}, "top": {"and": ["one", "b"]}}
    rows = [(1, "one", "out"), (2, "one", "back"), (3, "a", "failed"), (4, "a", "out"), (5, "a", "back")]
    first, second = logged(rows, gates=gates).warnings
    assert "also act on b" in first and "'a' comes back still failed" in second
    with pytest.raises(InputError, match="'top' is not a basic event"):
        logged(rows, ["top"], gates=gates)


def test_the_export_to_pgmpy_holds_the_log():
    from pgmpy.inference import VariableElimination

    rows = [
        (100, "a", "failed"),
        (130, "a", "renewed"),
        (200, "b", "out"),
        (220, "b", "back"),
        (900, "b", "working"),
    ]
    network = logged(rows, ["a"], gates={"top": {"or": ["a", "b"]}})
    model = network.to_pgmpy([300])
    found = VariableElimination(model).query(["top@300"], model.graph["evidence"], show_progress=False)
    assert [found.values[1]] == exact([-math.expm1(-280 * RATE)]) == down(network, "top", 300, engine="pgmpy")


def test_studies_see_through_a_logged_outage(examples):
    for name, item in (("overpressure_trip", "valves.1"), ("bearing", "bearing")):
        plain = bndra.load(examples / f"{name}.yaml")
        study = studies.condition if item == "bearing" else studies.longest_test_interval
        ours, theirs = (
            study(x).rows() for x in (plain.with_log(table((1, item, "out"), (1.001, item, "back"))), plain)
        )
        key = "value" if item == "bearing" else "interval"
        assert [row[key] for row in ours] == exact([row[key] for row in theirs], 1e-3)


def test_an_intervention_sets_aside_what_was_seen_without_it():
    network = logged([(100, "top", "working"), (100, "b", "working")], gates={"top": {"or": ["a", "b"]}})
    result = network.intervene({"a": "failed"}).query(["top", "b"], 150)
    assert [*result.curve("top"), *result.curve("b")] == exact([1, -math.expm1(-50 * RATE)])
    assert "has seen of top is left out" in result.warnings[0]


def test_a_logged_outage_adds_to_pfd_but_is_no_failure():
    sif = {
        "mission_time": 1000,
        "subsystems": {"s": {"one": {"architecture": "1oo1", "lambda_du": 1e-7, "mttr": 8}}},
    }
    row = studies.sil(logged([(100, "one.1", "out"), (110, "one.1", "back")], sif=sif, events={})).row("sif")
    assert (row["pfd_avg"], row["pfh"]) == pytest.approx((0.01 + 5e-5, 1e-7), rel=0.02)
