import math

import pytest
from builders.event_trees import bow_ties, chain, enumerated
from hypothesis import given, settings

import bndra
from bndra.converters import dft_to_dbn, event_tree_to_bn
from bndra.errors import InputError
from bndra.models.event_tree import Influence
from bndra.network import Table


def close(value):
    return pytest.approx(value, rel=1e-9, abs=0)


def test_the_reactor_gives_the_figures_of_barua(examples):
    reactor = bndra.load(examples / "reactor.yaml")
    assert reactor.query().to_frame().probability.tolist() == close([0.748125, 0.2244375, 0.0274375])
    after = reactor.query(evidence={"alarm": "failed"})
    assert after.to_frame().probability.tolist() == close([0.5625, 0.16875, 0.26875])
    cause = reactor.query("alarm", evidence={"outcome": "runaway"})
    assert cause.probability() == close(0.01 * 0.26875 / 0.0274375)


def test_the_transient_without_scram(examples):
    severe = bndra.load(examples / "atws.yaml").query().probability(state="severe")
    assert severe == pytest.approx(0.0978764527, rel=1e-8)


@settings(max_examples=40)
@given(bow_ties(timed=True))
def test_every_node_agrees_with_enumeration(model):
    expected = enumerated(model, 2.0)
    for row in bndra.build(bndra.Model(**model)).query(list(expected), 2.0).rows():
        assert row["probability"] == close(expected[row["node"]][row["state"]]), row


@pytest.mark.parametrize("engine", ["pgmpy", "compiled"])
def test_fatigue_ties_the_barriers_together(examples, engine):
    network = bndra.load(examples / "reactor_risk.yaml")

    def runaway(notice, restart, shutdown):
        return 0.99 * restart * shutdown + 0.01 * (notice + (1 - notice) * restart * (shutdown + 0.1))

    rested, tired = 0.8 * runaway(0.2, 0.2, 0.05), 0.2 * runaway(0.45, 0.45, 0.3)
    found = network.query("fatigue", evidence={"outcome": "runaway"}, engine=engine)
    assert found.probability(state="tired") == close(tired / (rested + tired))
    always = network.with_parameters({"fatigue.tired": 1, "shutdown.given1.failure": 0.5})
    assert always.query(engine=engine).probability(state="runaway") == close(runaway(0.45, 0.45, 0.5))


def test_only_the_arcs_that_matter_are_drawn(examples):
    nodes = bndra.load(examples / "reactor.yaml").nodes
    parents = {name: set(nodes[name].parents) for name in ("alarm", "notice", "shutdown", "outcome")}
    assert parents == {
        "alarm": set(),
        "notice": {"alarm"},
        "shutdown": {"restart"},
        "outcome": {"restart", "shutdown"},
    }
    assert isinstance(nodes["shutdown"], Table)
    assert nodes["alarm"].states == ("working", "failed")
    assert nodes["notice"].states == ("working", "failed", "not_demanded")


def test_a_barrier_that_changes_no_outcome_has_no_arc_to_it():
    tree = chain(2)
    tree["sequences"]["S1"]["outcome"] = "harm"
    assert event_tree_to_bn(bndra.EventTree(**tree)).nodes["outcome"].parents == ("b0",)


def test_forty_barriers_stay_small_and_keep_their_digits():
    network = event_tree_to_bn(bndra.EventTree(**chain(40)))
    assert sum(x.probabilities.size for x in network.nodes.values() if isinstance(x, Table)) < 40 * 10
    found = network.query(["outcome", "sequence"])
    assert found.probability("outcome", "harm") == close(1e-40)
    assert found.probability("sequence", "S30") == close(0.9e-30)
    assert max(cpd.values.size for cpd in network.to_pgmpy().get_cpds()) < 100_000


def test_a_shared_event_counts_once(examples):
    tank = bndra.load(examples / "bow_tie.yaml")
    power, loop, switch = (-math.expm1(-rate * 8760) for rate in (2e-5, 5e-5, 1e-5))
    both, either = power + (1 - power) * loop * switch, power + (1 - power) * loop
    found = tank.query(times=8760)
    assert found.probability(state="release") == close(0.01 * both)
    assert found.probability(state="none") == close(1 - either)
    bypassed = tank.intervene({"high_level_trip": "failed"}).query(times=8760)
    assert bypassed.probability(state="release") == close(0.01 * either)


def test_a_dynamic_fault_tree_as_a_barrier_of_the_same_name():
    pumps = bndra.FaultTree(
        events={"duty": {"rate": 0.5}, "standby": {"rate": 0.5, "dormancy": 0}},
        gates={"b0": {"spare": ["duty", "standby"]}},
    )
    tree = chain(2)
    tree["barriers"]["b0"] = {"fails_with": "b0"}
    found = event_tree_to_bn(bndra.EventTree(**tree), dft_to_dbn(pumps)).query(["outcome", "b0.barrier"], 2)
    assert found.probability("b0.barrier") == close(1 - 2 / math.e)
    assert found.probability("outcome", "harm") == close(0.1 * (1 - 2 / math.e))


def test_a_barrier_is_drawn_once_for_all_time():
    tree = chain(1) | {"initiator": {"occurs_with": "leak"}}
    network = bndra.build(bndra.Model(events={"leak": {"rate": 1}}, event_tree=tree))
    assert network.query(times=2, evidence={("outcome", 1): "harm"}).probability(state="harm") == close(1)


def changed(section, name, entry):
    tree = chain(2)
    tree.setdefault(section, {})[name] = entry
    tree[section] = {key: value for key, value in tree[section].items() if value is not None}
    return tree


@pytest.mark.parametrize(
    ("section", "name", "entry", "message"),
    [
        ("sequences", "last", None, "no sequence covers the branch: b0 failed, b1 failed"),
        ("sequences", "S0", None, "no sequence covers the branch: b0 working"),
        (
            "sequences",
            "X",
            {"path": {"b0": "failed"}, "outcome": "a"},
            "X and S1 overlap .*b0 failed, b1 working",
        ),
        (
            "sequences",
            "X",
            {"path": {"b1": "failed"}, "outcome": "a"},
            "overlap on the branch: b0 working, b1",
        ),
        ("sequences", "S0", {"path": {"b0": "wrking"}, "outcome": "a"}, "Did you mean 'working'"),
        ("sequences", "S0", {"path": {"b7": "working"}, "outcome": "a"}, "unknown barrier 'b7'"),
        ("sequences", "S0", {"path": {"b0": "not_demanded"}, "outcome": "a"}, "Leave a barrier out"),
        ("barriers", "idle", {"failure": 0.1}, "idle: no sequence demands"),
        ("barriers", "b0", {}, "needs failure or fails_with"),
        ("barriers", "b0", {"failure": 0.6, "states": {"slow": 0.6}}, "sum to 1.2"),
        ("barriers", "b0", {"fails_with": "pump"}, "b0.fails_with: unknown node 'pump'"),
        ("barriers", "b0", {"failure": 0, "given": [{"when": {"b1": "failed"}, "failure": 1}]}, "before it"),
        ("barriers", "b1", {"failure": 0, "given": [{"when": {"bo": "failed"}, "failure": 1}]}, "node 'bo'"),
        ("factors", "mood", {"states": {"calm": 0.5, "tired": 0.2}}, "sum to 0.7"),
        ("factors", "mood", {"states": {"calm": 0.5, "tired": "beta(1, 1)"}}, "calm: null"),
        ("groups", "b0", ["harm"], "'b0' is used twice"),
        ("groups", "harm", ["harm", "safe"], "both an outcome and a group"),
        ("losses", "harmm", 5, "Did you mean 'harm'"),
    ],
)
def test_faults_are_named(section, name, entry, message):
    with pytest.raises(InputError, match=message):
        event_tree_to_bn(bndra.EventTree(**changed(section, name, entry)))


def test_a_gap_in_a_file_gives_its_line(run, examples, tmp_path):
    lines = (examples / "reactor.yaml").read_text().splitlines()
    (tmp_path / "gap.yaml").write_text("\n".join(line for line in lines if "S3:" not in line))
    outcome = run("query", tmp_path / "gap.yaml")
    assert outcome.status == 2
    assert "gap.yaml:15:" in outcome.err
    assert "alarm working, restart failed, shutdown failed" in outcome.err


def test_input_without_effect_is_warned_of():
    tree = changed("barriers", "b1", {"failure": 0.1, "given": [{"when": {"b0": "working"}, "failure": 1}]})
    tree["factors"] = {"mood": {"states": {"calm": None, "tired": 0.2}}}
    warnings = " ".join(bndra.build(bndra.Model(events={"start": {"rate": 1}}, event_tree=tree)).warnings)
    for words in ("write occurs_with: start", "the factor 'mood'", "of 'b1' never applies"):
        assert words in warnings


def test_a_barriers_own_chance_is_drawn_once_under_a_plan_too():
    tree = {
        "initiator": "leak",
        "barriers": {"bund": {"fails_with": "crack", "failure": 0.2}},
        "sequences": {x: {"path": {"bund": x}, "outcome": x} for x in ("working", "failed")},
    }
    network = bndra.build(bndra.Model(events={"crack": {"probability": 0.1}}, event_tree=tree))
    plan = [bndra.Action(renew=["crack"], at=[5])]
    assert network.query("bund", 9, {("bund", 1): "working"}, plan=plan).probability() == pytest.approx(0.1)


def test_a_rare_first_state_of_a_factor_is_not_rounded_away():
    with pytest.raises(InputError, match="Put the likeliest state first"):
        Influence(states={"storm": 1e-10, "calm": 1})
