"""Risk over a span and allowed outage times, against closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import bndra
from bndra import studies
from bndra.errors import InputError
from bndra.report import report

DEMANDS, A, B = 1e-4, 2e-4, 5e-5
ROWS = {
    "time": [100, 150, 400, 420],
    "item": ["a", "a", "b", "b"],
    "event": ["out", "renewed", "failed", "renewed"],
}
TREE = {
    "initiator": {"frequency": DEMANDS},
    "barriers": {"cooling": {"fails_with": "both"}},
    "sequences": {
        x: {"path": {"cooling": state}, "outcome": x}
        for x, state in (("safe", "working"), ("damage", "failed"))
    },
}


@pytest.fixture(scope="module")
def plant():
    events, gates = {"a": {"rate": A}, "b": {"rate": B}}, {"both": {"and": ["a", "b"]}}
    return bndra.build(
        bndra.Model(origin="2025-01-01", events=events, gates=gates, event_tree=TREE, log=ROWS)
    )


def failed(rate, time):
    return -math.expm1(-rate * time)


def damage(time):
    a = 1 if 100 <= time < 150 else failed(A, time - 150 * (time >= 150))
    return DEMANDS * a * (1 if 400 <= time < 420 else failed(B, time - 420 * (time >= 420)))


def count(start, end):
    return quad(damage, start, end, points=ROWS["time"], epsabs=0)[0]


def test_the_average_and_what_made_it(plant):
    result = studies.average_risk(plant, 1000, start=50, per="yr")
    row = next(row for row in result.rows() if row["outcome"] == "damage")
    assert (row["expected_count"], row["frequency"]) == pytest.approx(
        (count(50, 1000), count(50, 1000) * 8760 / 950)
    )
    periods, outages = result.periods().rows(), result.outages().rows()
    assert [x["expected_count"] for x in periods] == pytest.approx(
        [count(x["start"], x["end"]) for x in periods], rel=1e-4
    )
    assert sum(x["share"] for x in periods) == pytest.approx(1)
    assert [(x["item"], x["from"]) for x in outages] == [("b", "2025-01-17 16:00"), ("a", "2025-01-05 04:00")]
    assert outages[0]["added_count"] == pytest.approx(count(400, 420) - 20 * damage(400 - 1e-9), rel=1e-4)
    assert result.summary()["outages_that_added_most"].startswith("b failed, 2025-01-17 16:00")


@pytest.mark.parametrize("limit", [1e-9, 1e-4, 0.3])
def test_the_allowed_time_is_when_the_rise_adds_up_to_the_limit(plant, limit):
    def added(time):
        return quad(lambda t: DEMANDS * failed(B, t - 420) - damage(t), 500, 500 + time, epsabs=0)[0] - limit

    [row] = studies.outage(plant, "a", limit=limit, as_of=500).rows()
    assert (row["baseline_frequency"], row["frequency"]) == pytest.approx(
        (damage(500), DEMANDS * failed(B, 80))
    )
    assert row["allowed_time"] == (
        pytest.approx(brentq(added, 0, 1e5), rel=1e-5) if limit < 0.1 else math.inf
    )


def test_every_item_is_ranked_and_one_that_is_down_is_named(plant):
    ranking = studies.outage(plant, limit=1e-5, as_of=120)
    assert ranking.items == ("b", "a") and ranking.allowed_times[1] == math.inf
    assert ranking.frequencies == pytest.approx((DEMANDS, damage(120)))
    assert "already out" in studies.outage(plant, "a", as_of=120).warnings[0]
    with pytest.raises(InputError, match="unknown outcome 'damge'"):
        studies.outage(plant, outcome="damge")


def test_an_outage_needs_no_log_and_follows_a_plan(plant):
    fresh = plant.with_log({"time": [0], "item": ["b"], "event": ["working"]})
    plan = [{"renew": ["a", "b"], "every": 100}]
    cycle = quad(lambda t: DEMANDS * failed(B, t) * (1 - failed(A, t)), 0, 100)[0]
    for network in (fresh, bndra.build(plant.find(bndra.Model).model_copy(update={"log": None}))):
        [row] = studies.outage(network, "a", limit=3 * cycle, plan=plan).rows()
        assert row["allowed_time"] == pytest.approx(300, rel=1e-5)


def test_the_commands(run, examples):
    model = examples / "cooling_station.yaml", "--set", "duty_pump.rate=2e-4", "--format", "json"
    dates = run("risk", *model, "-t", "2025-09-15 12:00:2025-09-17:1 d").rows
    assert [x["date"] for x in dates if x["outcome"] == "damage"] == ["2025-09-15 12:00", "2025-09-16 12:00"]
    assert (
        run("risk", *model, "--horizon", "2026-01-01", "--shares", "periods").rows[0]["down"]
        == "duty_pump, diesel"
    )
    assert (
        run("outage", *model, "--out", "diesel", "--limit", 1e-4).rows[0]["back_by"].startswith("2025-12-2")
    )
    assert "go with --horizon" in run("risk", *model, "--start", 5).err


def test_the_plots_and_the_report(plant):
    ax = studies.risk(plant, np.arange(0, 1000, 24)).plot().axes[0]
    assert {"out", "failed", "forecast begins"} <= set(ax.get_legend_handles_labels()[1])
    assert all(x.get_text().startswith("2025-0") for x in ax.get_xticklabels())
    assert len(studies.outage(plant, limit=1e-5).plot().axes[0].get_yticks()) == 2
    page = report(plant, as_of=410)
    assert "At 2025-01-18 02:00, b is failed" in page.html and "The outages that added most" in page.html
    assert not [x for x in page.warnings if "left out" in x]


def test_a_monitored_item_can_be_out_or_failed_at_its_last_reading(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("new", "remaining-life")
    with open("remaining_life.yaml", "a", encoding="utf-8") as file:
        file.write(
            "event_tree:\n  initiator: {frequency: 2}\n  barriers: {vent: {fails_with: no_ventilation}}\n"
        )
        file.write("  sequences:\n    safe: {outcome: safe, path: {vent: working}}\n")
        file.write("    gas: {outcome: gas, path: {vent: failed}}\n")
    network = bndra.load("remaining_life.yaml")
    ranked = studies.outage(network, outcome="gas")
    assert sorted(ranked.items) == ["damper", "fan"] and ranked.start == pytest.approx(28)
    found = studies.outage(network, failed="fan", outcome="gas")
    assert (found.start, *found.frequencies, *ranked.frequencies) == pytest.approx((28.2, 2, 2, 2))
