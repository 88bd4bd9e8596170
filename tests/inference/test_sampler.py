"""The sampler against the exact engine, on states and frequencies that plain simulation would never see."""

import numpy as np
import pytest

import bndra
from bndra.inference.curves import curves
from bndra.inference.options import Options
from bndra.inference.question import Arrival
from bndra.network import Gate, Is, Network, Process, Steps, Table

NAMES = [f"p{i}" for i in range(40)]


def tree(gates, count, event, **sections):
    events = dict.fromkeys(NAMES[:count], event) | sections.pop("events", {})
    return bndra.build(bndra.Model(events=events, gates=gates, top="top", **sections))


def spares(count, **event):
    return tree({"top": {"spare": NAMES[:count]}}, count, event)


def check(network, target, times=8760, evidence=None, histories=8000, within=0.1, **options):
    exact = curves(network, [target], times, evidence, options=Options(**options)).mean(target)
    options = Options(engine="sampler", histories=histories, **options)
    found = curves(network, [target], times, evidence, options=options)
    errors = np.linalg.norm(found.weights[..., None] * found.std_errors[target], axis=0)
    assert 0 < exact.min() < 1e-6
    np.testing.assert_allclose(found.mean(target), exact, rtol=within)
    assert (abs(found.mean(target) - exact) <= 4.5 * errors + 1e-12 * exact).all()


CASES = {
    "cold spares": lambda: spares(5, rate=1e-5, dormancy=0),
    "repaired spares": lambda: spares(3, rate=1e-4, dormancy=0, mttr=24),
    "phases": lambda: spares(2, rate=1e-5, phases=3, dormancy=0),
    "imperfect tests": lambda: spares(3, rate=1e-6, dormancy=0.3).with_plan(
        [{"test": ["top"], "every": 2190, "detection": 0.9}]
    ),
    "an order": lambda: tree({"top": {"pand": NAMES[:6]}}, 6, {"rate": 1e-5}),
    "a vote": lambda: tree({"top": {"at_least": NAMES[:12], "k": 6}}, 12, {"rate": 1e-4, "mttr": 24}),
    "many cut sets": lambda: tree(
        {"top": {"or": [f"g{i}" for i in range(10)]}} | {f"g{i}": {"and": NAMES[i::10]} for i in range(10)},
        40,
        {"rate": 1e-7},
    ),
    "a trigger that is soon repaired": lambda: tree(
        {"top": {"spare": NAMES[:3]}, "loss": {"fdep": ["power", "p1", "p2"]}},
        3,
        {"rate": 1e-7, "dormancy": 0},
        events={"power": {"rate": 1e-9, "mttr": 10}},
    ),
    "a crew, and failures to start": lambda: tree(
        {"top": {"spare": NAMES[:3]}},
        3,
        {"rate": 1e-5, "mttr": 24, "dormancy": 0.1, "start_failure": 1e-3},
        crews={"fitter": {"size": 1, "repairs": NAMES[:3]}},
    ),
}


@pytest.mark.parametrize("target", ["top", Is("top")], ids=["probability", "frequency"])
@pytest.mark.parametrize("case", CASES)
def test_rare_failures_are_reached_with_honest_errors(case, target):
    check(CASES[case](), target)


def test_a_shared_support_is_found_under_a_wide_and():
    trains = {f"train{i}": {"or": [NAMES[i], "bus"]} for i in range(4)}
    events = {"bus": {"probability": 1e-11}}
    check(tree({"top": {"and": list(trains)}, **trains}, 4, {"probability": 1e-3}, events=events), "top")


@pytest.mark.parametrize("target", ["top", Is("top")], ids=["probability", "frequency"])
def test_rare_evidence_is_forced_too(target):
    evidence = {("p1", 3000): "failed", ("p2", 3000): "failed", ("p3", 8000): "working"}
    check(spares(5, rate=1e-6, dormancy=0.1), target, [8400, 8760], evidence, 16_000, 0.2)


def test_every_outcome_of_a_bow_tie_has_its_frequency():
    barriers = {"trip": {"fails_with": "p0"}, "relief": {"failure": 1e-5}}
    sequences = {
        "a": {"path": {"trip": "working"}, "outcome": "safe"},
        "b": {"path": {"trip": "failed", "relief": "working"}, "outcome": "vent"},
        "c": {"path": {"trip": "failed", "relief": "failed"}, "outcome": "fire"},
    }
    bow_tie = {"initiator": {"occurs_with": "top"}, "barriers": barriers, "sequences": sequences}
    network = tree({"top": {"at_least": NAMES[:3], "k": 2}}, 3, {"rate": 1e-6, "mttr": 9}, event_tree=bow_tie)
    check(network, "outcome")
    check(network, Arrival(Is("outcome", "fire"), Is("top")))


def test_uncertain_rates_share_one_plan():
    network = spares(3, rate="gamma(20, 2e7)", dormancy=0)
    check(network, "top", draws=16)


def test_tables_and_steps_with_parents_are_forced():
    wear = np.array([[[1 - x, x, 0], [0, 1 - x, x], [0, 0, 1]] for x in (1e-6, 1e-4)])
    nodes = [
        Table("site", ("dry", "wet"), [1 - 1e-4, 1e-4]),
        Table("guard", ("working", "failed"), [[1 - 1e-7, 1e-7], [0.99, 0.01]], ["site"]),
        Process("seal", ("good", "worn", "failed"), Steps(wear, 1, ["site"]), [[1, 0, 0]] * 2),
        Gate("top", Is("seal") & Is("guard")),
    ]
    check(Network(nodes), "top", 10, within=0.2)


def test_a_failure_that_is_known_to_the_moment_is_forced():
    evidence = {("p0", 100 - 1e-9): "working", ("p0", 100): "failed"}
    check(spares(3, rate=1e-5, dormancy=0, mttr=24), "top", 110, evidence)


def test_a_state_that_forcing_does_not_reach_is_said_to_be_in_doubt():
    result = spares(2, rate=1e-5, dormancy=0).query(
        "top", [100, 200], {("p0", 100): "working"}, engine="sampler", histories=4000
    )
    assert result.curve()[0] == 0 < result.curve()[1] and "may be impossible" in result.warnings[0]


def test_evidence_that_few_histories_fit_warns():
    network = tree({"top": {"or": NAMES[:2]}}, 2, {"rate": 1})
    for histories, warns in ((2000, True), (20_000, False)):
        found = network.query("top", 3, {("p0", 2.5): "working"}, engine="sampler", histories=histories)
        assert any("too small" in note for note in found.warnings) == warns
