"""Importance measures, explanations and cut sets, against exact fractions and closed forms."""

import itertools
import math
import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pytest
from lxml import etree

import bndra
from bndra.errors import InputError
from bndra.network import Network, Table
from bndra.studies import cut_sets, importance, most_probable_explanation
from bndra.support import limits


def network(events, gates, **more):
    events = {name: x if isinstance(x, dict) else {"probability": x} for name, x in events.items()}
    return bndra.build(bndra.Model(events=events, gates=gates, **more))


def close(value, rel=1e-9):
    return pytest.approx(float(value), rel=rel, abs=0)


class RandomTree:
    """Seven events under shared gates; every third tree has negations."""

    def __init__(self, seed, chances):
        rng = np.random.default_rng(seed)
        self.events = {f"e{i}": float(rng.choice(chances)) * (1 if i % 2 else 0.9) for i in range(7)}
        self.gates, unused, names = {}, list(self.events), list(self.events)
        for index in range(6):
            inputs = list(dict.fromkeys([*unused[: 9 if index == 5 else 2], *rng.choice(names, 2).tolist()]))
            kind = str(rng.choice(["and", "or", "at_least", *["xor"] * (seed % 3 == 0)]))
            self.gates[f"g{index}"] = {kind: inputs} | ({"k": 2} if kind == "at_least" else {})
            unused = [*(x for x in unused if x not in inputs), f"g{index}"]
            names.append(f"g{index}")
        self.network = network(self.events, self.gates, top="g5")
        self.worlds = [self._world(states) for states in itertools.product((False, True), repeat=7)]

    def _world(self, states):
        world = dict(zip(self.events, states, strict=True))
        for name, gate in self.gates.items():
            kind, inputs = next(iter(gate.items()))
            count = sum(world[x] for x in inputs)
            world[name] = (
                count % 2 == 1 if kind == "xor" else count >= {"and": len(inputs), "or": 1}.get(kind, 2)
            )
        return world

    def weight(self, world, **held):
        chances = {name: Fraction(held.get(name, p)) for name, p in self.events.items()}
        return math.prod(p if world[name] else 1 - p for name, p in chances.items())

    def chance(self, name, seen, **held):
        weights = [
            (x, self.weight(x, **held) * (Fraction(3, 4) if seen and x[seen] else Fraction(1, 4)))
            for x in self.worlds
        ]
        return sum(weight for x, weight in weights if x[name]) / sum(weight for _, weight in weights)


@pytest.mark.parametrize("seed", range(9))
def test_measures_equal_exact_fractions(seed):
    tree, seen = RandomTree(seed, [0, 1e-40, 1e-9, 0.01, 0.3, 0.3, 1]), "g2" if seed % 2 else None
    result = importance(tree.network, evidence={seen: [0.25, 0.75]} if seen else None)
    top = tree.chance("g5", seen)
    assert result.top_probability == close(top)
    assert len(result.rows()) == 7
    for name in tree.events:
        row, chance = result.row(name), tree.chance(name, seen)
        working, failed = (tree.chance("g5", seen, **{name: held}) for held in (0, 1))
        assert row["probability"] == close(chance)
        assert row["birnbaum"] == close(failed - working)
        if top:
            assert row["posterior"] == close(chance * failed / top)
            assert row["criticality"] == close((failed - working) * chance / top)
            assert row["fussell_vesely"] == close(1 - working / top)
            assert row["raw"] == close(failed / top)
            assert row["rrw"] == close(top / working if working else math.inf)


@pytest.mark.parametrize("seed", range(18))
def test_cut_sets_and_explanation_equal_enumeration(seed):
    tree = RandomTree(seed, [1e-6, 0.01, 0.2, 0.3, 0.7])
    causes = {frozenset(x for x in tree.events if world[x]): world for world in tree.worlds if world["g5"]}
    minimal = {x: math.prod(tree.events[e] for e in x) for x in causes if not any(y < x for y in causes)}
    result = cut_sets(tree.network, count=40)
    assert result.complete
    assert sorted(result.sets) == sorted(tuple(sorted(x)) for x in minimal)
    assert result.probabilities == pytest.approx(sorted(minimal.values(), reverse=True), rel=1e-9, abs=0)
    spoilt = any(all(world[e] for e in x) and not world["g5"] for x in minimal for world in tree.worlds)
    assert any("not coherent" in warning for warning in result.warnings) == spoilt
    if causes:
        weights = {failed: tree.weight(world) for failed, world in causes.items()}
        best = most_probable_explanation(tree.network)
        assert weights[frozenset(best.abnormal)] == close(max(weights.values()))
        assert best.probability == close(max(weights.values()) / sum(weights.values()))


def test_birnbaum_keeps_its_digits_beside_a_likely_cause():
    model = network(
        {"a": 0.1, "b": 1e-100, "c": 1e-120}, {"top": {"or": ["a", "both"]}, "both": {"and": ["b", "c"]}}
    )
    assert importance(model).row("b")["birnbaum"] == close(0.9e-120)


def test_an_event_seen_failed_has_the_worth_of_its_repair():
    model = network(
        {"a": 0.1, "b": 0.2, "c": 0.01}, {"top": {"or": ["both", "c"]}, "both": {"and": ["a", "b"]}}
    )
    row = importance(model, evidence={"a": "failed"}).row("a")
    assert (row["probability"], row["raw"], row["rrw"]) == (1, close(1), close(0.208 / 0.01))
    assert cut_sets(model, evidence={"a": "failed"}).sets == (("b",), ("c",))
    assert cut_sets(model, evidence={"a": "working"}).sets == (("c",),)
    assert "not that on both" in cut_sets(model, evidence={"both": "working"}).warnings[0]


def test_house_events_are_left_out_of_cut_sets():
    model = network({"on": {"house": True}, "sure": 1.0, "a": 0.1}, {"top": {"and": ["on", "sure", "a"]}})
    assert cut_sets(model).sets == (("a", "sure"),)


def test_a_cold_spare_is_conditioned_on_its_state_at_the_time():
    model = network({"a": {"rate": 1.0}, "b": {"rate": 1.0, "dormancy": 0}}, {"top": {"spare": ["a", "b"]}})
    result, top = importance(model, time=1), 1 - 2 / math.e
    assert result.row("a")["birnbaum"] == close(top / (1 - 1 / math.e))
    assert result.row("b")["birnbaum"] == close(1)
    with pytest.raises(InputError, match="cut sets need a static tree"):
        cut_sets(model, time=1)


def test_an_explanation_sums_over_what_it_does_not_show():
    # The likeliest single history has the cause working, in the hidden state 0.
    hidden = Table("hidden", list("0123"), [0.4, 0.2, 0.2, 0.2], hidden=True)
    first = Table("mode", ("x", "y", "z", "w"), np.eye(4), ["hidden"], hidden=True)
    cause = Table("cause", ("working", "failed"), [[1, 0], [0, 1], [0, 1], [0, 1]], ["mode"])
    alarm = Table("alarm", ("working", "failed"), [[0.5, 0.5], [0.5, 0.5]], ["cause"])
    result = most_probable_explanation(Network([hidden, first, cause, alarm]), "alarm")
    assert (result.states, result.probability) == ({"cause": "failed"}, close(0.6))


def test_uncertain_parameters_give_ratios_of_means():
    model = network({"a": "beta(2, 8)", "b": "beta(1, 3)"}, {"top": {"or": ["a", "b"]}})
    row = importance(model, draws=256).row("a")
    assert (row["birnbaum"], row["raw"]) == (close(0.75, 2e-3), close(1 / 0.4, 2e-3))
    assert cut_sets(model, draws=256).probabilities == (close(0.25, 5e-3), close(0.2, 5e-3))


def test_a_barrier_is_forced_not_observed(examples):
    model = bndra.load(examples / "bow_tie.yaml")
    demand = -math.expm1(-7e-5 * 8760)
    row = importance(model, time=8760, state="release").row("high_level_trip")
    assert (row["birnbaum"], row["rrw"]) == (close(demand * 0.01), math.inf)


def test_a_barrier_seen_failed_has_the_worth_of_mending_it(examples):
    model = bndra.load(examples / "reactor.yaml")
    row = importance(model, state="runaway", evidence={"alarm": "failed"}).row("alarm")
    assert (row["birnbaum"], row["raw"], row["rrw"]) == (close(0.26875 - 0.025), close(1), close(10.75))


@pytest.mark.parametrize("evidence", [{}, {"shutdown": "failed"}, {"alarm": {"working": 0.1, "failed": 1}}])
def test_barriers_ranked_in_one_pass_equal_interventions(examples, evidence):
    model = bndra.load(examples / "reactor.yaml")
    result = importance(model, state="runaway", evidence=evidence)
    for name in {"alarm", "notice", "restart"} - set(evidence):
        forced = model.intervene({name: "failed"}).query(evidence=evidence).probability("outcome", "runaway")
        assert result.row(name)["raw"] == close(forced / result.top_probability)


def test_the_likeliest_of_387_million_cut_sets():
    events = {f"{x}{i}": p for i in range(18) for x, p in (("a", 0.5), ("b", 0.1 + i / 100), ("c", 0.01))}
    gates = {f"g{i}": {"or": [f"{x}{i}" for x in "abc"]} for i in range(18)}
    result = cut_sets(network(events, gates | {"top": {"and": list(gates)}}), count=3)
    assert result.probabilities == pytest.approx([0.5**17 * p for p in (0.5, 0.27, 0.26)])
    assert not result.complete


def test_likely_supersets_do_not_slow_the_search_for_a_rare_cut_set():
    likely = {f"x{i}": 0.9 for i in range(40)}
    gates = {"vote": {"at_least": list(likely), "k": 20}, "both": {"and": ["vote", "rare"]}}
    model = network(likely | {"rare": 1e-30, "b": 0.5}, gates | {"top": {"or": ["both", "b"]}})
    assert cut_sets(model, count=2).probabilities == (0.5, close(0.9**20 * 1e-30))


@pytest.mark.skipif(not shutil.which("scram"), reason="SCRAM is not installed")
def test_measures_equal_scram(tmp_path):
    tree = RandomTree(1, [0.01, 0.2, 0.3])
    gates = []
    for name, gate in tree.gates.items():
        kind, inputs = next(iter(gate.items()))
        tag = kind.replace("at_least", "atleast min='2'" if len(inputs) > 2 else "and")
        body = "".join(f"<event name='{x}'/>" for x in inputs)
        gates.append(f"<define-gate name='{name}'><{tag}>{body}</{tag.split()[0]}></define-gate>")
    events = [
        f'<define-basic-event name="{x}"><float value="{p}"/></define-basic-event>'
        for x, p in tree.events.items()
    ]
    file = tmp_path / "tree.xml"
    file.write_text(
        f'<opsa-mef><define-fault-tree name="t">{"".join(gates + events)}</define-fault-tree></opsa-mef>'
    )
    report = subprocess.run(["scram", "--bdd", "--importance", "true", file], capture_output=True, check=True)
    result, theirs = importance(bndra.load(file)), etree.fromstring(report.stdout).findall(".//importance/*")
    assert theirs
    for element in theirs:
        for ours, key in {"birnbaum": "MIF", "criticality": "CIF", "posterior": "DIF", "raw": "RAW"}.items():
            assert result.row(element.get("name"))[ours] == close(element.get(key), 1e-5)


def test_command(run, examples):
    tank, bow_tie = examples / "holdup_tank.yaml", examples / "bow_tie.yaml"
    first = run("importance", tank, "-t", "1 yr", "--format", "json").rows[0]
    assert (first["event"], first["rrw"]) == ("outlet_valve", "inf")
    assert "outlet_valve" in run("importance", tank, "-t", 8760, "--explain").out
    release = "importance", bow_tie, "-t", 8760, "--state", "release", "--format", "json"
    assert [row["events"] for row in run(*release, "--cut-sets", 1).rows] == ["bund, power"]
    assert [row["event"] for row in run(*release, "--event", "trip").rows] == ["trip"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--state release", "changes with time"),
        ("-t 10", "name a state of 'outcome'"),
        ("-t 10 --state relase", "Did you mean 'release'"),
        ("-t 10 -t 20 --state release", "one time"),
        ("-t 10 --state release --cut-sets 0", "above 0"),
        ("-t 10 --state release --cut-sets 1 --explain", "different tables"),
        ("-t 0 --state release --explain", "no chance"),
        ("-t 10 --state release -e power@0=failed", "impossible evidence"),
    ],
)
def test_bad_questions_are_refused(run, examples, arguments, message):
    outcome = run("importance", examples / "bow_tie.yaml", *arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_an_event_tree_has_cut_sets_and_an_explanation_of_its_barriers(examples):
    reactor = bndra.load(examples / "reactor.yaml").with_parameters({"notice.failure": 0.3})
    found = cut_sets(reactor, state="runaway")
    assert found.sets == (("restart.on_demand", "shutdown.on_demand"), ("alarm", "notice.on_demand"))
    assert found.probabilities == (close(0.25 * 0.1), close(0.01 * 0.3))
    assert most_probable_explanation(reactor, state="runaway").abnormal == ("restart", "shutdown")


def test_evidence_on_a_barrier_does_not_bend_the_cut_sets(examples):
    model = bndra.load(examples / "bow_tie.yaml")
    with pytest.warns(bndra.BndraWarning, match="not that on high_level_trip"):
        seen = cut_sets(model, time=8760, evidence={"high_level_trip": "failed"}, state="release")
    assert seen.probabilities == cut_sets(model, time=8760, state="release").probabilities


def test_the_command_propagates_deviates(run, examples):
    question = "importance", examples / "gas_release.xml", "-n", "valve", "--format", "json"
    at_mean, drawn = (run(*question, *more).rows[0]["probability"] for more in ([], ["--deviates"]))
    rate = 4e-6 * 2190
    spread = math.exp((math.log(3) / 1.6448536) ** 2)
    assert at_mean == close(-math.expm1(-rate))
    assert drawn == close(rate - spread * rate**2 / 2, 1e-3) and drawn != at_mean


def test_under_a_shared_parameter_every_measure_is_conditional():
    gates = {"both": {"and": ["a", "b"]}, "top": {"or": ["both", "c"]}}
    model = network(dict.fromkeys("abc", "p"), gates, parameters={"p": "beta(1, 9)"})
    result = importance(model)
    top = result.top_probability
    for name in "ac":
        failed, working = (model.query(evidence={name: x}).probability() for x in ("failed", "working"))
        row = result.row(name)
        assert (row["raw"], row["rrw"]) == (close(failed / top), close(top / working))
        assert row["birnbaum"] == close(failed - working)
        assert row["posterior"] == close(row["probability"] * row["raw"])
        assert row["fussell_vesely"] == close(1 - working / top) == row["criticality"]


def test_the_noise_of_the_draws_does_not_swamp_a_small_birnbaum():
    events = {f"e{i}": "beta(1, 99)" for i in range(20)} | {"minor": "beta(1, 9)", "rare": 1e-6}
    gates = {"pair": {"and": ["minor", "rare"]}, "top": {"or": [*list(events)[:20], "pair"]}}
    assert importance(network(events, gates)).row("minor")["birnbaum"] == close(1e-6 * 0.99**20, 2e-3)


def test_several_initiators_rank_on_their_total_frequency():
    tree = {
        "initiators": {
            "blocked": {"frequency": "uniform(0, 2)"},
            "runaway": {"frequency": 0.1, "defeats": ["alarm"]},
        },
        "barriers": {"alarm": {"failure": 0.1}, "relief": {"fails_with": "valve"}},
        "sequences": {
            "S1": {"path": {"alarm": "working"}, "outcome": "safe"},
            "S2": {"path": {"alarm": "failed", "relief": "working"}, "outcome": "safe"},
            "S3": {"path": {"alarm": "failed", "relief": "failed"}, "outcome": "burst"},
        },
    }
    result = importance(
        model := network({"valve": 0.01}, {}, event_tree=tree), state="burst", per="d", draws=16
    )
    assert result.top_frequency == close(24 * 0.2 * 0.01, 1e-6)
    assert result.row("valve")["birnbaum"] == close(24 * 0.2, 1e-6)
    assert result.row("alarm")["raw"] == close(1.1 / 0.2, 1e-6)
    sets = cut_sets(model, state="burst", count=1, evidence={"initiator": "runaway"}, draws=16)
    assert (sets.initiators, sets.sets, sets.frequencies) == (("runaway",), (("valve",),), (close(1e-3),))


def test_at_a_date_it_says_what_to_protect_and_what_to_restore(tmp_path):
    (tmp_path / "log.csv").write_text("time,item,event\n10,duty,failed\n20,diesel,out\n30,duty,renewed\n")
    events = {"duty": {"rate": 1e-3}, "standby": {"rate": 1e-3, "dormancy": 0}, "diesel": {"rate": 1e-4}}
    gates = {"pumps": {"spare": ["duty", "standby"]}, "top": {"and": ["pumps", "diesel"]}}
    log = {"data": str(tmp_path / "log.csv"), "complete": ["duty"]}
    model = network(events, gates, log=log)
    result, standby = importance(model, as_of=25), -math.expm1(-15e-3)
    assert (result.time, result.top_probability) == (25, close(standby))
    assert (result.protect, set(result.restore_first)) == (("standby",), {"duty", "diesel"})
    assert result.row("diesel")["birnbaum"] == close(standby)
    today = importance(model)
    assert (today.time, today.protect) == (30, ("duty",))
    assert today.row("duty")["birnbaum"] == close(-math.expm1(-20e-3), 1e-6)


def test_the_top_event_does_not_join_the_histories_of_its_events(monkeypatch):
    names = [f"e{i}" for i in range(24)]
    model = network({x: {"rate": 0.01, "mttr": 5} for x in names}, {"top": {"at_least": names, "k": 3}})
    evidence = {(x, time): "working" for i, x in enumerate(names) for time in range(i, 90, 30)}
    failed = model.query(times=100, evidence=evidence | {"e0": "failed"}).probability()
    monkeypatch.setattr(limits, "SLICE_NODES", 60)
    result = importance(model, time=100, evidence=evidence, exact=True)
    assert result.row("e0")["raw"] == close(failed / result.top_probability)


def test_a_sampled_ranking_gives_its_errors(examples):
    tank = bndra.load(examples / "holdup_tank.yaml")
    exact = importance(tank, "low_flow", 8760)
    sampled = importance(tank, "low_flow", 8760, engine="sampler", histories=20_000)
    assert sampled.engine == "sampler"
    for row in sampled.rows():
        assert abs(row["raw"] - exact.row(row["event"])["raw"]) <= 5 * row["raw_std_error"] < row["raw"]


def test_a_spare_seen_working_has_the_worth_of_its_failure_now():
    events = {"a": {"rate": 1.0}, "b": {"rate": 1.0, "dormancy": 0.5}}
    result = importance(network(events, {"top": {"spare": ["a", "b"]}}), time=1, evidence={"b": "working"})
    # b fails at the rate 1 if a is down, and 0.5 if not.
    down, up = 2 * math.exp(-1) * -math.expm1(-0.5), math.exp(-1.5)
    assert result.row("b")["birnbaum"] == close(down / (down + 0.5 * up), 1e-6)
    assert result.protect == ("b",)
