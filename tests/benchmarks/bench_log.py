"""How the time of a risk monitor grows with its rows and the dates asked. The plant is invented."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Row, growth, measure

import bndra
from bndra.studies import risk

YEAR = 8760


def plant(rng):
    """Ten systems, each with a standby train, that share two buses: 104 events."""

    def event(rate, **keys):
        return {"rate": rate * rng.uniform(0.6, 1.6), **keys}

    events, gates = {}, {}
    for side in "ab":
        events |= {f"bar_{side}": event(6e-7, mttr=24), f"transformer_{side}": event(6e-7, mttr=72)}
        gates[f"bus_{side}"] = {"or": [f"bar_{side}", f"transformer_{side}"]}
    for s in (f"s{number}" for number in range(10)):
        events |= {f"{s}_pump_a": event(3e-5, mttr=24), f"{s}_motor_a": event(1e-5, mttr=48)}
        events |= {f"{s}_pump_b": event(3e-5, dormancy=0.2), f"{s}_motor_b": event(1e-5, dormancy=0.1)}
        events |= {
            f"{s}_check": event(5e-7),
            f"{s}_valve": event(3e-6, mttr=12),
            f"{s}_breaker": event(1e-6, mttr=8),
        }
        events |= {f"{s}_x{i}": event(1e-6) for i in range(3)}
        gates[f"{s}_a"] = {"or": [f"{s}_pump_a", f"{s}_motor_a", "bus_a"]}
        gates[f"{s}_b"] = {"or": [f"{s}_pump_b", f"{s}_motor_b", f"{s}_check", "bus_b"]}
        gates[f"{s}_pumps"] = {"spare": [f"{s}_a", f"{s}_b"]}
        gates[f"{s}_vote"] = {"at_least": [f"{s}_x{i}" for i in range(3)], "k": 2}
        gates[s] = {"or": [f"{s}_pumps", f"{s}_vote", f"{s}_valve", f"{s}_breaker"]}
    gates |= {"no_feed": {"or": [f"s{i}" for i in range(8)]}, "no_quench": {"and": ["s8", "s9"]}}
    sequences = {
        "fed": {"path": {"feed": "working"}, "outcome": "safe"},
        "quenched": {"path": {"feed": "failed", "quench": "working"}, "outcome": "safe"},
        "lost": {"path": {"feed": "failed", "quench": "failed"}, "outcome": "damage"},
    }
    barriers = {"feed": {"fails_with": "no_feed"}, "quench": {"fails_with": "no_quench"}}
    tree = {"initiator": {"frequency": "0.5 /yr"}, "barriers": barriers, "sequences": sequences}
    return bndra.Model(events=events, gates=gates, event_tree=tree)


def log(model, count, rng):
    """About six rows in ten are tests passed, three are outages, and one is a failure and its repair."""
    names = [name for name in model.events if name.startswith("s")]
    times, rows = iter(np.sort(rng.choice(YEAR - 24, count, replace=False)) + 1.0), []
    for time in times:
        kind = rng.choice(3, p=[0.75, 0.19, 0.06])
        item = str(rng.choice(names))
        events = [["working"], ["out", "back"], ["failed", "renewed"]][kind]
        rows += zip([time, next(times, YEAR - 12.0)] if kind else [time], [item] * 2, events, strict=False)
    return dict(zip(("time", "item", "event"), zip(*rows, strict=True), strict=True))


def run(corpus: Path | None) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    model = plant(rng)
    network = bndra.build(model)
    few, many = log(model, 50, rng), log(model, 500, rng)

    def study(table, days):
        def work():
            times = np.linspace(YEAR, 0, days, endpoint=False)
            return risk(network.with_log(table), times).curve("frequency", "damage")[-1]

        return measure(work, warm_up=lambda: risk(network, 1))

    short, last, tenth, daily = study(few, 1), study(many, 1), study(many, 36), study(many, 365)
    if not np.isclose(last.value, daily.value, rtol=0.01, atol=0):
        raise AssertionError(f"the answers differ: {last.value} and {daily.value}")
    yield growth("risk of a plant of 104 events, log of 500 rows", "50 rows", last, short)
    yield growth("the same, at 365 dates", "36 dates", daily, tenth)
    yield growth("the same, at 365 dates", "the last day alone", daily, last, limit=10)
