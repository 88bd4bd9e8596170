import random
import warnings

import pytest
from oracles import tree_walk
from pytest import approx

import bndra
from bndra.errors import InputError
from bndra.studies import importance, risk, whatif

CAUSES = {"control": {"frequency": "0.1 /yr", "defeats": ["alarm"]}, "outlet": {"frequency": "0.02 /yr"}}
TREE = {
    "barriers": {"alarm": {"failure": 0.1}, "relief": {"failure": 0.01}},
    "sequences": {
        "S1": {"path": {"alarm": "working"}, "outcome": "safe"},
        "S2": {"path": {"alarm": "failed", "relief": "working"}, "outcome": "safe"},
        "S3": {"path": {"alarm": "failed", "relief": "failed"}, "outcome": "rupture"},
    },
}


def vessel(causes=CAUSES, tree=(), **keys):
    return bndra.build(bndra.Model(event_tree={"initiators": causes, **TREE, **dict(tree)}, **keys))


def random_model(seed):
    """Trees that meet some of the same barriers, in any order, written alike or not."""
    rng = random.Random(seed)

    def barrier():
        return {"failure": rng.choice([0.1, 0.3]), "given": []} | rng.choice(
            [{}, {"fails_with": "power"}, {"fails_with": "air"}]
        )

    def paths(path, left):
        if not left or (path and rng.random() < 0.3):
            return [path]
        return [x for state in ("working", "failed") for x in paths(path | {left[0]: state}, left[1:])]

    usual, trees = {name: barrier() for name in "abc"}, {}
    for name in ("t1", "t2", "t3")[: rng.randint(1, 3)]:
        ends = [{"path": x, "outcome": rng.choice("xyz")} for x in paths({}, rng.sample("abc", 3))]
        order = list(max((x["path"] for x in ends), key=len))
        barriers = {key: usual[key] if rng.random() < 0.7 else barrier() for key in order}
        causes = {
            f"{name}_{i}": {"frequency": rng.random(), "defeats": rng.sample(order, rng.randint(0, 1))}
            for i in range(rng.randint(1, 2))
        }
        if len(order) > 1 and rng.random() < 0.5:
            when = rng.choice([{order[0]: "failed"}, {"initiator": f"{name}_0"}])
            barriers[order[-1]] = barriers[order[-1]] | {"given": [{"when": when, "failure": 0.6}]}
        outcomes = sorted({x["outcome"] for x in ends})
        trees[name] = {
            "initiators": causes,
            "barriers": barriers,
            "sequences": {f"S{i}": x for i, x in enumerate(ends)},
            "groups": {"bad": rng.sample(outcomes, 1)} if rng.random() < 0.7 else {},
            "losses": {rng.choice(outcomes): rng.choice([10, 30])},
        }
    return {"events": {"power": {"probability": 0.05}, "air": {"probability": 0.2}}, "event_trees": trees}


@pytest.mark.parametrize("seed", range(40))
def test_random_trees_add_up_as_if_each_were_walked_alone(seed):
    model = random_model(seed)
    with warnings.catch_warnings(action="ignore"):
        network, expected = bndra.build(bndra.Model(**model)), tree_walk.frequencies(model)
        *rows, total = risk(network, by="initiator").rows()
        bad = network.query("bad").probability("bad") if "bad" in network.nodes else 0
        cost = whatif(network, 2, costs={}).rows()[0]["cost"]
    losses = sum(expected.pop(key) for key in list(expected) if key[1] == "loss")
    assert {(x["initiator"], x["outcome"]): x["frequency"] for x in rows} == approx(dict(expected), rel=1e-10)
    assert (total["loss_rate"], cost / 2) == approx((losses, losses), rel=1e-8)
    assert bad * total["frequency"] == approx(sum(x for key, x in expected.items() if key[1] == "bad"))


def test_an_outcome_tells_of_its_cause():
    found = vessel().query("initiator", evidence={"outcome": "rupture"})
    assert found.probability("initiator", "control") == approx(0.1 / 0.102, rel=1e-12)


def test_evidence_on_a_barrier_leaves_each_cause_its_frequency():
    result = risk(vessel(), evidence={"alarm": "failed"}, by="initiator", per="yr")
    assert result.curve("frequency", "outlet/rupture") == approx([0.02 * 0.01], rel=1e-12)
    with pytest.warns(bndra.BndraWarning, match="'control' adds nothing"):
        assert risk(vessel(), evidence={"alarm": "working"}, per="yr").curve("frequency") == approx([0.02])


def test_uncertain_frequencies_add_up_draw_by_draw():
    network = vessel().with_parameters({"control.frequency": "uniform(0, 0.2) /yr"})
    row = risk(network, per="yr").rows()[1]
    assert row["frequency"] == approx(0.01 * 0.102, rel=1e-6)
    assert row["frequency_upper"] == approx(0.01 * 0.192, rel=1e-3)


@pytest.mark.parametrize("suffix", [".yaml", ".xdsl"])
def test_saving_keeps_the_answers(tmp_path, suffix):
    network = vessel(tolerable={"rupture": "1e-5 /yr"})
    with warnings.catch_warnings(record=True, action="always") as caught:
        bndra.save(network, tmp_path / f"vessel{suffix}")
    again = bndra.load(tmp_path / f"vessel{suffix}")
    assert again.query("outcome").probability("outcome", "rupture") == approx(0.0085, rel=1e-12)
    if suffix == ".yaml":
        assert risk(again).rows() == risk(network).rows()
    else:
        assert "the initiators' frequencies, the tolerable frequencies" in str(caught[0].message)


def test_pgmpy_gives_the_same_frequencies():
    found = risk(vessel(), by="initiator", per="yr", engine="pgmpy")
    assert found.curve("frequency", "outlet/rupture") == approx([2e-5], rel=1e-12)


def test_a_defeated_barrier_matters_only_for_the_other_causes():
    rows = {x["event"]: x for x in importance(vessel(), "outcome", state="rupture").rows()}
    assert rows["alarm"]["raw"] == approx(0.12 / 0.102, rel=1e-9)


def test_counts_are_no_test_of_a_barrier_that_a_cause_defeats():
    import pandas as pd

    tree = {"barriers": {name: {"failure": "beta(1, 9)"} for name in ("alarm", "relief")}}
    hook = {"hook": "sequence_counts", "data": pd.DataFrame({"time": [1], "S1": [0], "S2": [10], "S3": [0]})}
    known = vessel(tree=tree, learn=[hook]).parameters_at(1)
    assert known["alarm.failure"].expectation() == approx(0.1)
    assert known["relief.failure"].expectation() == approx(0.05)


def test_a_cause_that_can_come_only_once_is_warned_of():
    def notes(**loop):
        events = {"loop": {"rate": 1e-5, **loop}, "latent": {"rate": 1e-6}}
        tree = {"initiator": {"occurs_with": "upset"}, **TREE}
        network = bndra.build(
            bndra.Model(events=events, gates={"upset": {"and": list(events)}}, event_tree=tree)
        )
        with warnings.catch_warnings(action="ignore"):
            return " ".join(risk(network, 100).warnings)

    assert "only once through loop, latent; give such events an mttr" in notes()
    assert not notes(mttr=8)


ONE = {"initiator": {"name": "surge", "frequency": 1}, **TREE}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"event_tree": {"initiators": {"x": {"defeats": "alarn"}}, **TREE}}, "Did you mean 'alarm'"),
        (
            {"event_tree": {"initiators": CAUSES | {"x": None}, **TREE}},
            "initiators.x: .* 'x' has no frequency",
        ),
        ({"event_tree": {"initiators": CAUSES | {"x": {"occurs_with": "y"}}, **TREE}}, "no occurs_with"),
        ({"event_tree": {"initiators": CAUSES, **ONE}}, "both an initiator and initiators"),
        ({"event_tree": TREE}, "'initiator' is missing"),
        ({"event_tree": ONE, "tolerable": {"rapture": 1}}, "tolerable.rapture: .*Did you mean 'rupture'"),
        ({"event_tree": ONE, "tolerable": {"rupture": 0}}, "frequency of 0"),
        ({"tolerable": {"rupture": 1}}, "no outcomes"),
        ({"event_tree": ONE, "event_trees": {"a": ONE}}, "beside the event_trees"),
        ({"event_trees": {"a": ONE, "b": ONE}}, "event_trees.b.initiator: .* is in two trees"),
        (
            {"event_trees": {"a": ONE, "b": ONE | {"initiator": "x"}}},
            "event_trees.b.initiator: .* no frequency",
        ),
        (
            {"event_trees": {"a": ONE | {"barriers": TREE["barriers"] | {"alarm": {"fails_with": "bell"}}}}},
            "event_trees.a.barriers.alarm.fails_with: unknown node 'bell'",
        ),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        bndra.build(bndra.Model(**keys))
