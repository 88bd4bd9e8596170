"""Random logs, against a separately written simulation."""

import numpy as np
import pytest
from oracles.log_simulation import Histories, estimate

import bndra

GATES = {
    "pumps": ("spare", ["duty", "standby"]),
    "order": ("pand", ["fan", "filter"]),
    "top": ("or", ["pumps", "order", "seal"]),
}


def random_plant(rng, uncertain):
    events = {name: {"rate": rng.uniform(0.3, 1) / 100} for name in ("duty", "standby", "fan", "filter")}
    for name, event in events.items():
        event |= {"mttr": rng.uniform(20, 80)} if rng.random() < 0.6 else {}
        event |= {"rate": (4.0, 4 / event["rate"])} if uncertain and name != "fan" else {}
    events["standby"]["dormancy"] = rng.uniform(0.2, 0.6)
    events["seal"] = {"rate": 1 / 300, "shape": 2.0, "age": rng.uniform(0, 200)}
    return events, [name for name in events if rng.random() < 0.5]


def random_log(events, complete, rng):
    """Rows that the model allows. One history, kept alive, tells what may be seen."""
    rows, failed, out = [], set(), set()
    truth = Histories(events, GATES, complete, 1, rng)
    for time in np.sort(rng.choice(np.arange(10.0, 300, 10), 10)).tolist():
        truth.advance(time)
        item = str(rng.choice([*events, "pumps", "top"]))
        seen = "failed" if truth.down[item][0] else "working"
        if item in GATES:
            event = seen
        elif item in out or item in failed:
            event = "back" if item in out and rng.random() < 0.5 else "renewed"
        elif item == "seal":
            event = "failed" if item in complete and not any(x[0] == time for x in rows) else seen
        else:
            event = str(rng.choice(["out", "renewed", seen, "failed" if item in complete else seen]))
        if (event, item in complete) == ("failed", True) and (time, item, "renewed") in rows:
            continue
        truth.row(item, event)
        rows.append((time, item, event))
        failed = failed | {item} if event == "failed" and item in events else failed - {item}
        out = set(truth.out)
    return rows


def written(event):
    keys = dict(event)
    if isinstance(keys["rate"], tuple):
        keys["rate"] = "gamma({}, {})".format(*keys["rate"])
    if "shape" in keys:
        keys["weibull"] = {"shape": keys.pop("shape"), "scale": 1 / keys.pop("rate")}
    return keys


def compare(seed, count=12_000):
    rng = np.random.default_rng(seed)
    events, complete = random_plant(rng, uncertain=seed % 2)
    rows = random_log(events, complete, rng)
    as_of = 205.0 if seed % 3 == 2 else None
    tests = [(time, "standby") for time in (305.0, 345.0)]
    looks = [55.0, rows[4][0], 195.0, rows[-1][0], 330.0, 360.0]
    table = dict(zip(("time", "item", "event"), zip(*rows, strict=True), strict=True))
    gates = {name: {kind: inputs} for name, (kind, inputs) in GATES.items()}
    log = {"data": table, "complete": complete}
    model = bndra.Model(events={x: written(event) for x, event in events.items()}, gates=gates, log=log)
    plan = [{"test": ["standby"], "at": [time for time, _ in tests]}]
    result = bndra.build(model).query([*events, *GATES], looks, plan=plan, as_of=as_of, draws=256, exact=True)
    for (node, time), (mean, error) in estimate(
        events, GATES, complete, rows, tests, looks, count, rng, as_of
    ).items():
        ours = result.probability(node, time=time)
        assert ours == pytest.approx(mean, abs=4.5 * error + 0.003 * (seed % 2)), (node, time, rows)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_log_agrees_with_the_simulation(seed):
    compare(seed)
