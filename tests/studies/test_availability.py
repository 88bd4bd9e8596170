"""Availability, the first failure under a plan, and decisions on resources, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import bndra
from bndra.errors import InputError
from bndra.inference.temporal import mttf
from bndra.network import long_run
from bndra.studies import age_replacement, availability, optimize, whatif


def build(events, gates=None, **sections):
    top = "top" if gates else next(iter(events))
    return bndra.build(bndra.Model(events=events, gates=gates or {}, top=top, **sections))


def pair(rate, **sections):
    pump = {"rate": rate, "mttr": 1}
    crews = {"fitters": {"repairs": ["top"]}}
    return build({"a": pump, "b": pump}, {"top": {"and": ["a", "b"]}}, crews=crews, **sections)


@pytest.mark.parametrize("dense", [200, 0])
@pytest.mark.parametrize("rate", [0.3, 1e-12])
def test_a_pair_under_one_crew_keeps_its_digits(rate, dense, monkeypatch):
    monkeypatch.setattr(long_run, "_DENSE", dense)
    monkeypatch.setattr(mttf, "_DENSE", dense)
    (row,) = availability(pair(rate)).rows()
    down = 2 * rate**2 / (1 + 2 * rate + 2 * rate**2)
    expected = {"unavailability": down, "failure_frequency": down, "mtbf": 1 / down, "mdt": 1}
    expected |= {"mttf": (3 * rate + 1) / (2 * rate**2), "due_to_repair": 0.5, "due_to_crew": 0.5}
    assert row.pop("node") == "top" and row == pytest.approx(expected, rel=1e-9, abs=0)


def test_averages_over_a_horizon():
    found = availability(build({"a": {"rate": 1, "mttr": 0.5}}), 2)["a"]
    down = (1 + math.expm1(-6) / 6) / 3
    assert (found.unavailability.mean, found.failure_frequency.mean) == pytest.approx((down, 1 - down))
    assert (found.unreliability.mean, found.mttf.mean) == pytest.approx((-math.expm1(-2), 1))


@pytest.mark.parametrize("exact", [300, 1])
def test_a_tested_pair_in_the_long_run(exact, monkeypatch):
    monkeypatch.setattr(mttf, "_DENSE", exact)
    network = build({"a": {"rate": 1e-3}, "b": {"rate": 1e-3}}, {"top": {"and": ["a", "b"]}})
    found = availability(network, plan=[{"test": ["top"], "every": 10}])["top"]
    down, lost = quad(lambda t: math.expm1(-1e-3 * t) ** 2, 0, 10)[0], math.expm1(-0.01) ** 2
    assert (found.unavailability.mean, found.mtbf) == pytest.approx((down / 10, 10 / lost), rel=1e-8)
    assert found.mttf.mean == pytest.approx((10 - down) / lost, rel=1e-7)


def test_the_long_run_is_a_late_cycle_of_unlike_schedules():
    events = {
        "a": {"rate": 0.1, "mttr": 1, "hidden": True},
        "b": {"rate": 0.2},
        "c": {"rate": 0.1, "mttr": 2},
    }
    network = build(events, {"top": {"at_least": list(events), "k": 2}})
    plan = [{"test": ["a"], "every": 2, "offset": 4.5}, {"test": ["b"], "every": 3, "detection": 0.8}]
    plan += [{"renew": ["c"], "every": 6, "offset": 5.5, "duration": 1}, {"renew": ["b"], "at": [10]}]
    found, late = availability(network, plan=plan)["top"], whatif(network, 126, {"p": plan}, start=120)
    assert found.unavailability.mean == pytest.approx(late["p"].risks["top"].mean.mean, rel=1e-7)
    assert found.failure_frequency.mean * 6 == pytest.approx(late["p"].risks["top"].failures.mean, rel=1e-7)
    assert sum(found.causes.values()) == pytest.approx(1) and set(found.causes) == {
        "repair",
        "hidden",
        "planned",
    }


def test_a_planned_stop_is_downtime_but_no_failure():
    plan = [{"renew": ["a"], "every": 10, "duration": 1}]
    found = availability(build({"a": {"rate": 1e-6, "mttr": 1}}), plan=plan)["a"]
    assert found.unavailability.mean == pytest.approx(0.1, rel=1e-4)
    assert found.mttf.mean == pytest.approx(1e6 / 0.9, rel=1e-4)


def test_a_weibull_life_that_is_renewed():
    network = build({"a": {"weibull": {"shape": 2, "scale": 10}}})
    found = availability(network, plan=[{"renew": ["a"], "every": 3}])["a"]
    up = quad(lambda t: math.exp(-((t / 10) ** 2)), 0, 3)[0]
    assert found.unavailability.mean == pytest.approx(1 - up / 3, rel=3e-4)
    assert found.mttf.mean == pytest.approx(up / -math.expm1(-0.09), rel=3e-4)


def test_uncertain_parameters_give_means_and_intervals():
    found = availability(build({"a": {"rate": "uniform(1, 2)", "mttr": 1}}), draws=256)["a"]
    assert found.unavailability == pytest.approx((1 - math.log(1.5), 1.05 / 2.05, 1.95 / 2.95), rel=2e-3)
    assert found.mttf.mean == pytest.approx(math.log(2), rel=1e-4)


def test_a_long_run_that_does_not_exist_is_refused():
    plans = {"monthly": [{"test": ["a"], "every": 1}]}
    network = build({"a": {"rate": 1, "mttr": 1, "hidden": True}}, plans=plans)
    with pytest.raises(InputError, match=r"no long run for 'a': nothing finds.*such as monthly"):
        availability(network)
    with pytest.raises(InputError, match="no common cycle"):
        availability(network, plan=[{"test": ["a"], "every": x} for x in (1, math.pi)])
    partly = availability(
        build({"a": {"rate": 1, "mttr": 1}, "b": {"rate": 1e-9}}, {"top": {"and": ["a", "b"]}})
    )
    assert partly["top"].unavailability.mean == pytest.approx(0.5) and "of b" in partly.warnings[0]


def test_every_cost_is_discounted_to_the_start():
    costs = {"downtime": {"top": 100}, "repairs": {"top": 7}, "crews": {"fitters": 3}, "discount_rate": 0.05}
    network = pair(0.5, costs=costs).with_parameters({"fitters.size": 2})
    found = whatif(network, 60, {"p": [{"renew": ["a"], "at": [59.999999], "cost": 9}]}, start=40)["p"].costs
    annuity = -math.expm1(-1) / 0.05
    expected = {"downtime": 100 / 9 * annuity, "repairs": 7 * 2 / 9 * annuity, "crews": 6 * annuity}
    assert found == pytest.approx(expected | {"actions": 9 / math.e}, rel=1e-6)


@pytest.mark.parametrize("initiator", [{"frequency": 0.2}, {"occurs_with": "a"}])
def test_losses_are_discounted(initiator):
    tree = {"initiator": {"name": "leak", **initiator}, "barriers": {"bund": {"failure": 0.1}}}
    tree["sequences"] = {x: {"path": {"bund": x}, "outcome": x} for x in ("working", "failed")}
    network = build({"a": {"rate": 0.2}}, event_tree=tree | {"losses": {"failed": 50}})
    decay = 0.1 + 0.2 * ("occurs_with" in initiator)
    cost = whatif(network, 5, costs={}, discount_rate=0.1)["none"].cost.mean
    assert cost == pytest.approx(-math.expm1(-5 * decay) / decay, rel=1e-7)


@pytest.mark.parametrize(("price", "best"), [(5, 2), (12, 1)])
def test_a_second_crew_pays_if_it_saves_more_than_it_costs(price, best):
    # In the long run it cuts the unavailability from 1/5 to 1/9, which is worth 8.9.
    result = optimize(pair(0.5, costs={"downtime": {"top": 100}, "crews": {"fitters": price}}), 1000)
    assert result.best.resources == {"fitters.size": best}


def test_the_command_searches_stocks_with_intervals(run, examples):
    file = examples / "pump_station.yaml"
    choices = "--crew", "fitters=1", "--stock", "seal_kit=1:2", "--every", "3months,6months"
    rows = run("optimize", file, "--horizon", "1yr", *choices, "--all", "--format", "json").rows
    (row,) = (x for x in rows if (x["interval_1"], x["seal_kit.stock"]) == (2190, 2))
    (same,) = run("whatif", file, "--horizon", "1yr", "--set", "seal_kit.stock=2", "--format", "json").rows
    assert len(rows) == 4 and row["cost"] == pytest.approx(same["cost"], rel=1e-6)
    assert "whole number" in run("availability", file, "--set", "fitters.size=1.5").err


def test_discounted_age_replacement():
    network = build({"a": {"weibull": {"shape": 3, "scale": 10}}})

    def cost(age):
        def alive(t):
            return math.exp(-0.1 * t - (t / 10) ** 3)

        failing = quad(lambda t: alive(t) * 0.003 * t**2, 0, age)[0]
        return (alive(age) + 5 * failing) / quad(alive, 0, age)[0]

    best = age_replacement(network, 1, 5, discount_rate=0.1).best
    assert best.cost_rate == pytest.approx(cost(best.age), rel=1e-7)
    assert best.cost_rate <= min(map(cost, np.linspace(4, 7, 31))) * (1 + 1e-7)


@pytest.mark.filterwarnings("ignore::bndra.BndraWarning")
@pytest.mark.parametrize("known", ["evidence", "log", "as_of"])
def test_a_forecast_from_today_with_one_crew(known):
    pump, crews = {"rate": 1, "mttr": 0.5}, {"fitters": {"size": 1, "repairs": ["a", "b"]}}
    model = bndra.Model(events={"a": pump, "b": pump}, gates={"top": {"and": ["a", "b"]}}, crews=crews)
    network, keys = bndra.build(model), {"evidence": {("a", 3): "failed", ("b", 3): "working"}}
    if known != "evidence":
        rows = [(3, "b", "working"), (3, "a", "failed"), *[(3.5, "a", "renewed")] * (known == "as_of")]
        network = network.with_log(pd.DataFrame(rows, columns=["time", "item", "event"]))
        keys = {"as_of": 3} if known == "as_of" else {}
    found = availability(network, 4, start=3, **keys)["top"]
    # By the number of pumps that are down, from one.
    rates = np.array([[-2.0, 2, 0], [2, -3, 1], [0, 2, -2]])
    held = expm(np.block([[rates, np.eye(3)], [np.zeros((3, 6))]]))[1, 3:]
    assert (found.unavailability.mean, found.failure_frequency.mean) == pytest.approx(held[:0:-1], rel=1e-6)
    assert found.unreliability.mean == pytest.approx(1 - expm(rates[:2, :2])[1].sum(), rel=1e-6)
    assert found.mttf.mean == pytest.approx(2, rel=1e-6)
    assert sum(found.causes.values()) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::bndra.BndraWarning")
def test_evidence_weighs_the_draws_and_needs_a_horizon():
    network, seen = build({"a": {"rate": "gamma(2, 1)"}}), {("a", 1): "working"}
    found = availability(network, 3, evidence=seen, start=1, draws=512)["a"]
    assert (found.unavailability.mean, found.unreliability.mean) == pytest.approx((1 / 2, 3 / 4), rel=1e-2)
    with pytest.raises(InputError, match="Give a horizon"):
        availability(network, evidence=seen)
