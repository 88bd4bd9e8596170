"""pgmpy's variable elimination gives the compiled engine's answers on each template, hook and feature."""

import numpy as np
import pytest
from pytest import approx

import bndra
from bndra import studies
from bndra.errors import InputError
from bndra.learning import FailureCounts, Lifetimes, ParticleFilter, PseudoTests, SequenceCounts, TableRecords

pytestmark = pytest.mark.filterwarnings("ignore::bndra.BndraWarning")
DUTY, STANDBY = {"rate": 1e-3, "mttr": 24}, {"rate": 2e-3, "mttr": 48, "dormancy": 0.2}
PUMPS = {"events": {"a": DUTY, "b": STANDBY}, "gates": {"pumps": {"spare": ["a", "b"]}}}
WORKSHOP = PUMPS | {
    "events": {"a": DUTY, "b": STANDBY | {"hidden": True, "start_failure": 0.02}},
    "crews": {"fitters": {"repairs": ["a", "b"]}},
    "parts": {"kit": {"stock": 1, "lead_time": 200, "used_by": ["a", "b"]}},
    "plans": {"tested": [{"test": ["b"], "every": 200}]},
}
SEQUENCES = {state: {"path": {"guard": state}, "outcome": state} for state in ("working", "failed")}
GUARD = {
    "event_tree": {
        "initiator": "demand",
        "barriers": {"guard": {"failure": "beta(1, 9)"}},
        "sequences": SEQUENCES,
    }
}
CAUSES = PUMPS | {
    "event_tree": {
        "initiators": {
            "surge": {"frequency": "1 /yr"},
            "blackout": {"frequency": "0.1 /yr", "defeats": ["guard"]},
        },
        "barriers": {"guard": {"fails_with": "pumps"}},
        "sequences": SEQUENCES,
    },
    "tolerable": {"failed": "0.01 /yr"},
}
CELL = {"architecture": "1oo2", "lambda_du": 1e-5, "lambda_dd": 2e-5, "beta_int": 0.1, "mttr": 8, "mrt": 24}
SIF = {
    "sif": {
        "mission_time": 600,
        "subsystems": {"final": {"valves": CELL | {"proof_test": {"interval": 200}}}},
    }
}
LOG = {
    "time": [50, 120, 150, 220],
    "item": ["a", "a", "b", "b"],
    "event": ["failed", "renewed", "out", "back"],
}
SIGNAL = {"time": [50, 100, 150, 200, 250], "value": [0.1, 0.5, 0.9, 1.6, 2.1]}


def watched(fusion):
    bearing = {
        "states": ["sound", "worn", "broken"],
        "step": 50,
        "transition": [[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]],
        "monitoring": {
            "data": SIGNAL,
            "features": ["value"],
            "mean": [[0], [1], [2]],
            "covariance": [[[0.3]]] * 3,
            "confusion": (0.7 * np.eye(3) + 0.1).tolist(),
        },
        "inspection": {"data": {"time": [100], "state": ["worn"]}, "reliability": 0.8},
        "fusion": fusion,
    }
    return {"degradation": {"bearing": bearing}, "top": "bearing"}


FIXED = {
    "crews, parts and hidden failures": WORKSHOP,
    "inspection gate": {
        "events": {"a": {"rate": 4e-3, "phases": 3, "visible_from": 1}},
        "inspections": {"rounds": {"inspects": ["a"], "every": 200, "phases": 2}},
        "top": "a",
    },
    "shared support": {
        "events": {"bus": DUTY, "a": DUTY, "b": STANDBY, "c": DUTY, "d": STANDBY},
        "gates": {
            "ab": {"or": ["a", "bus"]},
            "cb": {"or": ["c", "bus"]},
            "one": {"spare": ["ab", "b"]},
            "two": {"spare": ["cb", "d"]},
            "both": {"and": ["one", "two"]},
        },
    },
    "several initiators": CAUSES,
    "safety function": SIF,
}
RECORDED = {
    "monitoring": watched("joint"),
    "snapshot fusion": watched("snapshot"),
    "log": PUMPS | {"log": {"data": LOG}},
    "complete log": PUMPS | {"log": {"data": LOG, "complete": ["a"]}},
    "age": {"events": {"a": {"weibull": {"shape": 2, "scale": 900}, "age": 400}}, "top": "a"},
}
HOOKED = {
    "failure counts": {
        "events": {"a": {"rate": "gamma(2, 2000)"}},
        "top": "a",
        "learn": [FailureCounts(parameter="a.rate", data={"time": [200], "failures": [3], "hours": [900]})],
    },
    "sequence counts": GUARD | {"learn": [SequenceCounts(data={"working": [5], "failed": [2]})]},
    "pseudo-tests": GUARD
    | {"learn": [PseudoTests(barrier="guard", data={"failures": [9], "successes": [1]})]},
    "particle filter": GUARD
    | {"learn": [ParticleFilter(barrier="guard", data=SIGNAL, threshold=2.5, model="wiener", particles=50)]},
    "table records": {
        "network": {"nodes": {"a": {"probabilities": [0.9, 0.1]}}},
        "top": "a",
        "learn": [TableRecords(data={"a": ["failed", "working"]}, weight=4)],
    },
    "lifetimes": {
        "events": {"a": {"weibull": {"shape": 2, "scale": 900}}},
        "top": "a",
        "learn": [Lifetimes(event="a", data={"time": [300, 450, 500, 620, 800, 950]})],
    },
}
MODELS = FIXED | RECORDED | HOOKED


def build(model):
    network = bndra.build(bndra.Model(**model))
    return network.with_plan("tested") if "plans" in model else network


def same(one, other):
    assert len(one.rows()) > 0
    for ours, theirs in zip(one.rows(), other.rows(), strict=True):
        assert theirs == {
            k: approx(x, rel=1e-8, abs=1e-25) if isinstance(x, float) else x for k, x in ours.items()
        }


@pytest.mark.parametrize("name", MODELS)
def test_queries(name):
    network = build(MODELS[name])
    top = network.nodes[network.tops[0]]
    soft = {(top.name, 320): np.linspace(0.2, 0.9, len(top.states))}
    ours, theirs = (
        network.query(top.name, [180, 500], soft, engine=x, draws=3) for x in ("compiled", "pgmpy")
    )
    assert (ours.engine, theirs.engine) == ("compiled", "pgmpy")
    assert theirs.log_evidence == approx(ours.log_evidence, rel=1e-9)
    same(ours, theirs)


@pytest.mark.parametrize("name", FIXED)
def test_two_slice_exports(name):
    network = build(FIXED[name])
    top = network.tops[0]
    factor = bndra.DBNInference(network.to_pgmpy(step=100)).query([(top, 5)])[top, 5]
    assert factor.values == approx([row["probability"] for row in network.query(top, 500).rows()], rel=1e-9)


@pytest.mark.parametrize("name", RECORDED)
def test_unrolled_exports(name):
    network = build(RECORDED[name])
    model, top = network.to_pgmpy(500), network.tops[0]
    back = bndra.from_pgmpy(model).query(f"{top}@500", evidence=model.graph.get("evidence"))
    expected = [row["probability"] for row in network.query(top, 500).rows()]
    assert [row["probability"] for row in back.rows()] == approx(expected, rel=1e-9)


def test_a_log_has_no_two_slices():
    with pytest.raises(InputError, match="a log has no two-slice form"):
        build(RECORDED["log"]).to_pgmpy(step=10)


@pytest.mark.parametrize(
    ("model", "study"),
    [
        (CAUSES, lambda x, **options: studies.risk(x, 300, by="initiator", **options)),
        (CAUSES, lambda x, **options: studies.lopa(x, "guard", horizon=20, **options)),
        (PUMPS, lambda x, **options: studies.importance(x, "pumps", 300, **options)),
        (PUMPS, lambda x, **options: studies.availability(x, **options)),
    ],
    ids=["risk", "lopa", "importance", "availability"],
)
def test_studies(model, study):
    same(*(study(build(model), engine=x) for x in ("compiled", "pgmpy")))
