"""Random plants, plans and evidence, against a simulation that was written separately."""

import os
import random

import numpy as np
import pytest
from oracles.plant_simulation import Plant

import bndra
from bndra.studies import whatif

HORIZON, SEEN = 100.0, 37.0
RUNS = int(os.environ.get("BNDRA_SIMULATED_RUNS", 1000))
PLANTS = int(os.environ.get("BNDRA_SIMULATED_PLANTS", 4))
GATES = {
    "pumps": {"spare": ["duty", "standby"]},
    "order": {"pand": ["alarm", "valve"]},
    "cut": {"fdep": ["power", "valve"]},
    "loss": {"or": ["pumps", "order", "seal"]},
}


def random_events(rng):
    events = {name: {"rate": rng.uniform(0.005, 0.03)} for name in ("duty", "standby", "alarm", "valve")}
    events["power"] = {"rate": rng.uniform(0.002, 0.01)}
    events["seal"] = {"weibull": {"shape": rng.choice([0.8, 2, 3]), "scale": rng.uniform(120, 250)}}
    if rng.random() < 0.3:
        events["duty"] = {"weibull": {"shape": 2, "scale": 60}}
    events["standby"]["dormancy"] = rng.choice([0, 0.5])
    events["alarm"] = {"rate": 3 * events["alarm"]["rate"], "phases": 3}
    for name in rng.sample(["duty", "standby", "alarm", "valve", "power"], 2):
        events[name]["mttr"] = rng.uniform(3, 20)
    return events


def random_action(rng, kind):
    if kind == "inspect":
        action = {"inspect": ["alarm"], "renew_from": rng.choice([1, 2, "failed"])}
    else:
        action = {kind: rng.sample(["pumps", "duty", "standby", "order", "valve", "power", "seal"], 2)}
    if rng.random() < 0.25:
        action["at"] = [rng.uniform(5, 40), rng.uniform(50, 95)]
    else:
        action |= {"every": rng.uniform(20, 45), "offset": rng.choice([0, 7.5])}
        action["staggered"] = kind != "inspect" and rng.random() < 0.4
    action |= {} if kind == "renew" else {"detection": rng.choice([1, 0.7])}
    return action | {
        "effectiveness": rng.choice([1, 1, 0.6]),
        "duration": rng.choice([0, 0, 2.5]),
        "cost": rng.choice([10, 25]),
    }


def assert_agrees(exact, samples, what):
    # A rare event may never be seen, so its spread comes from the probability under test.
    spread = np.sqrt(exact * (1 - exact)) if isinstance(samples[0], bool) else np.std(samples)
    error = spread / np.sqrt(len(samples))
    assert abs(exact - np.mean(samples)) <= 4 * error + 1 / len(samples), (
        f"{what}: {exact} against {np.mean(samples)}"
    )


@pytest.mark.parametrize("seed", range(PLANTS))
def test_a_random_plan_with_evidence_agrees_with_simulation(seed):
    rng = random.Random(seed)
    events = random_events(rng)
    actions = [random_action(rng, kind) for kind in rng.sample(["renew", "test", "inspect"], 3)]
    plant = Plant(events, GATES, "loss", actions, HORIZON, [20.0, SEEN, 80.0])
    histories = [plant.run(rng) for _ in range(RUNS)]
    # The evidence is on the node that tells the most, in its likelier state.
    shares = {
        name: np.mean([x.down[SEEN][name] for x in histories]) for name in ("pumps", "order", "valve", "loss")
    }
    node = min(shares, key=lambda name: abs(shares[name] - 0.5))
    failed = shares[node] > 0.3
    kept = [x for x in histories if x.down[SEEN][node] == failed]
    evidence = {(node, SEEN): "failed" if failed else "working"}

    network = bndra.build(bndra.Model(events=events, gates=GATES, top="loss"))
    answer = network.query(
        ["loss", "pumps", "order"], [20, 80], evidence, plan=actions, exact=True, tolerance=1e-2
    )
    for name in answer.nodes:
        for time in answer.times:
            assert_agrees(
                answer.probability(name, time=time), [x.down[time][name] for x in kept], (name, time)
            )

    costs = {"repairs": {"valve": 7}, "downtime": {"loss": 2}}
    (row,) = whatif(network, HORIZON, {"random": actions}, evidence, costs=costs, tolerance=1e-2).rows()
    assert_agrees(row["mean_unavailability"], [x.downtime / HORIZON for x in kept], "unavailability")
    assert_agrees(row["expected_failures"], [x.failures["loss"] for x in kept], "failures")
    assert_agrees(row["cost"], [x.spent + 7 * x.failures["valve"] + 2 * x.downtime for x in kept], "cost")
