"""pgmpy's two-slice networks, in and out, against closed forms and a plain pass over the joint state."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork, DynamicBayesianNetwork
from pytest import approx

import bndra
from bndra.errors import ImpossibleEvidenceError, InputError, TooLargeError
from bndra.learning import FailureCounts, ParticleFilter, PseudoTests, TableRecords, learn
from bndra.network import Jump, Network, Process, Rates, Schedule, Steps, Table

BINARY = ("working", "failed")


def dbn(*cpds):
    model = DynamicBayesianNetwork()
    model.add_nodes_from({cpd.variable[0] for cpd in cpds})
    model.add_edges_from(sorted({(x, cpd.variable) for cpd in cpds for x in cpd.variables[1:]}))
    model.add_cpds(*cpds)
    return model


def cpd(node, columns, *parents):
    return TabularCPD(node, 2, np.transpose(columns), list(parents) or None, [2] * len(parents) or None)


def wear(transition=((0.9, 0.1), (0, 1)), start=(1, 0)):
    sensor = [cpd(("Y", t), [[0.8, 0.2], [0.3, 0.7]], ("Z", t)) for t in (0, 1)]
    return dbn(cpd(("Z", 0), [start]), cpd(("Z", 1), transition, ("Z", 0)), *sensor)


def test_the_queries_that_pgmpy_gets_wrong():
    engine = bndra.DBNInference(wear())
    assert engine.forward_inference([("Z", 1), ("Z", 2)])["Z", 2].values == approx([0.81, 0.19])
    factor = engine.query([("Y", 2)], {("Z", 1): 0})["Y", 2]
    assert factor.values == approx([0.75, 0.25]) and factor.state_names == {("Y", 2): [0, 1]}


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_filtering_and_smoothing_agree_with_the_joint_chain(seed):
    rng, names, slices = np.random.default_rng(seed), "ABC", 12
    cpds, joint = [], np.array(list(itertools.product((0, 1), repeat=3)))
    start, step = np.ones(8), np.ones((8, 8))
    for index, name in enumerate(names):
        within = [i for i in range(index) if rng.random() < 0.5]
        before = [i for i in range(3) if rng.random() < 0.5] or [index]
        first, later = (rng.dirichlet([1, 1], (2,) * n) for n in (len(within), len(within) + len(before)))
        cpds.append(cpd((name, 0), first.reshape(-1, 2), *((names[i], 0) for i in within)))
        parents = [(names[i], 1) for i in within] + [(names[i], 0) for i in before]
        cpds.append(cpd((name, 1), later.reshape(-1, 2), *parents))
        start *= first[(*joint.T[within], joint[:, index])]
        step *= later[(*joint.T[within], *joint.T[before][:, :, None], joint[:, index])]
    evidence = {(x, t): int(rng.integers(2)) for x in "BC" for t in range(slices) if rng.random() < 0.4}
    seen = np.ones((slices, 8))
    for (name, t), state in evidence.items():
        seen[t] *= joint[:, names.index(name)] == state
    forward, backward = [start * seen[0]], [np.ones(8)]
    for t in range(1, slices):
        forward.append(forward[-1] @ step * seen[t])
        backward.insert(0, step @ (backward[0] * seen[slices - t]))
    engine, asked = bndra.DBNInference(dbn(*cpds)), [("A", t) for t in range(slices)]
    for method, weights in (
        (engine.forward_inference, forward),
        (engine.query, np.multiply(forward, backward)),
    ):
        found = method(asked, evidence)
        expected = [row[4:].sum() / row.sum() for row in weights]
        assert [found[x].values[1] for x in asked] == approx(expected, rel=1e-10)


def test_a_state_that_a_long_record_all_but_rules_out_comes_back():
    sensor = [cpd(("Y", t), [[1 - 1e-30, 1e-30], [1e-30, 1 - 1e-30]], ("Z", t)) for t in (0, 1)]
    model = dbn(cpd(("Z", 0), [[0.3, 0.7]]), cpd(("Z", 1), np.eye(2), ("Z", 0)), *sensor)
    evidence = {("Y", t): int(t >= 30) for t in range(60)}  # the odds fall to 1e-900, and return
    found = bndra.DBNInference(model).forward_inference([("Z", t) for t in range(60)], evidence)
    assert found["Z", 59].values == approx([0.3, 0.7], rel=1e-9)


@pytest.mark.parametrize(
    ("variables", "evidence", "error", "message"),
    [
        (["Z"], {}, InputError, "is not a variable"),
        ([("Z", -1)], {}, InputError, "is not a variable"),
        ([("z", 1)], {}, InputError, "Did you mean 'Z'"),
        ([("Z", 1)], {("Y", 1): 2}, InputError, "unknown state of 'Y'"),
        ([("Y", t) for t in range(12)], {("Z", 1): 1, ("Z", 2): 0}, ImpossibleEvidenceError, "Z"),
    ],
)
def test_bad_queries(variables, evidence, error, message):
    with pytest.raises(error, match=message):
        bndra.DBNInference(wear()).forward_inference(variables, evidence)


def test_a_number_names_a_state_and_not_its_place():
    model = DiscreteBayesianNetwork([("a", "b")])
    states = {"a": [1, 0], "b": [True, False]}
    model.add_cpds(
        TabularCPD("a", 2, [[0.2], [0.8]], state_names=states),
        TabularCPD("b", 2, [[0.9, 0.3], [0.1, 0.7]], ["a"], [2], states),
    )
    network = bndra.from_pgmpy(model)
    assert network.query("b", evidence={"a": np.int64(1)}).probability("b", True) == approx(0.9)
    assert network.intervene({"a": 0}).query("b").probability("b", True) == approx(0.3)


def test_a_table_that_pgmpy_has_scrambled_is_caught():
    chains = [cpd((x, 0), [p]) for x, p in (("A", (0.9, 0.1)), ("B", (0.1, 0.9)))]
    chains += [cpd((x, 1), np.eye(2), (x, 0)) for x in "AB"]
    model = dbn(*chains, cpd(("T", 0), [[1, 0], [1, 0], [0, 1], [0, 1]], ("B", 0), ("A", 0)))  # T copies B
    model.initialize_initial_state()
    with pytest.warns(bndra.BndraWarning, match="'T'.*initialize_initial_state.*slice 0 is used"):
        assert bndra.from_pgmpy(model).query("T", [0, 1]).curve("T", 1) == approx([0.9, 0.9])


@pytest.mark.parametrize(("plan", "step"), [(None, "1 month"), ("quarterly", "1 month"), ("quarterly", 1460)])
def test_two_slices_are_exact(plan, step):
    tank = bndra.build(
        bndra.Model(
            events={"a": {"rate": 4e-4}, "b": {"rate": 3e-4, "dormancy": 0.5}, "protection": {"rate": 1e-4}},
            gates={"pumps": {"spare": ["a", "b"]}, "dry_out": {"and": ["pumps", "protection"]}},
            plans={"quarterly": [{"renew": ["a"], "every": "3 months", "duration": 24}]},
        )
    )
    tank = tank.with_plan(plan) if plan else tank
    model = tank.to_pgmpy(step=step)
    assert model.check_model() and model.copy().check_model()
    back = bndra.from_pgmpy(model, step=step)
    times = [back.nodes["dry_out"].dynamics.step * count for count in range(14)]
    question = "dry_out", times, {("protection", times[4]): "failed"}
    assert back.query(*question).curve() == approx(tank.query(*question).curve(), rel=1e-10)


def test_what_does_not_change_keeps_its_state_and_schedules_take_units():
    renewal = Jump(Schedule(at=["2 d"], offset="12 h"), [[1, 0], [1, 0]])
    network = Network(
        [
            Table("lot", BINARY, [0.7, 0.3]),
            Process("seal", BINARY, Steps([[0.9, 0.1], [0, 1]], "2 d")),
            Process("pump", BINARY, Rates({BINARY: 0.01}), jumps=[renewal]),
        ]
    )
    found = bndra.DBNInference(network.to_pgmpy(step="1 d")).query(
        [("lot", 5), ("seal", 5), ("pump", 2), ("pump", 9)], {("lot", 0): "failed"}
    )
    expected = [1, 0.19, -math.expm1(-0.48), -math.expm1(-0.01 * (216 - 60))]
    assert [x.values[1] for x in found.values()] == approx(expected, rel=1e-12)


def test_what_has_no_two_slices_is_refused(examples):
    ageing = bndra.build(bndra.Model(events={"a": {"weibull": {"shape": 2, "scale": 9}}}, top="a"))
    with pytest.raises(InputError, match="'a' ages"):
        ageing.to_pgmpy(step=1)
    with pytest.raises(TooLargeError, match="too many steps of 1 to repeat"):
        bndra.load(examples / "holdup_tank.yaml").with_plan("quarterly").to_pgmpy(step=1)
    with pytest.raises(InputError, match="exclude each other"):
        ageing.to_pgmpy([1], step=1)


def test_the_graph():
    graph = bndra.from_pgmpy(wear()).to_networkx()
    assert type(graph) is nx.DiGraph and set(graph.edges(data="lag")) == {("Z", "Z", 1), ("Z", "Y", 0)}
    assert graph.nodes["Z"] == {"states": ("0", "1"), "kind": "process", "hidden": False}
    both = Process("b", BINARY, Steps(np.full((2, 2, 2), 0.5), 1, ["a"], ["a"]), np.eye(2))
    graph = Network([Process("a", BINARY, Rates({BINARY: 1})), both]).to_networkx()
    assert sorted(lag for *arc, lag in graph.edges(data="lag") if arc == ["a", "b"]) == [0, 1]


def static():
    model, states = (
        DiscreteBayesianNetwork([("shift", "slip")]),
        {"shift": ["day", "night"], "slip": [0, 1, 2]},
    )
    model.add_cpds(
        TabularCPD("shift", 2, [[0.6], [0.4]], state_names=states),
        TabularCPD("slip", 3, [[0.9, 0.6], [0.06, 0.2], [0.04, 0.2]], ["shift"], [2], states),
    )
    return model


def test_counts_update_one_entry_of_a_pgmpy_model():
    model, entry = static(), "slip[night].2"
    hook = FailureCounts(parameter=entry, data={"failures": [8], "demands": [10]})
    learnt = learn(model, hook, priors={entry: "beta(2, 8)"}).get_cpds("slip")
    assert learnt.values == approx(np.array([[0.9, 0.375], [0.06, 0.125], [0.04, 0.5]]))
    assert learnt.state_names["slip"] == [0, 1, 2] and model.get_cpds("slip").values[2, 1] == 0.2
    with pytest.raises(InputError, match=r"Did you mean 'slip\[night\].2'"):
        learn(model, FailureCounts(parameter="slip[nigt].2", data={"failures": [8], "demands": [10]}))


class Doubled:
    def posterior(self, priors, time, as_of):
        return {"shift.night": 2 * priors["shift.night"]}


SIGNAL = {"time": range(1, 30), "value": [0.1 * t + 0.02 * (-1) ** t for t in range(1, 30)]}


@pytest.mark.parametrize(
    "hook",
    [
        PseudoTests(parameter="shift.night", data={"failures": [90], "successes": [10]}),
        ParticleFilter(parameter="shift.night", data=SIGNAL, threshold=2, model="wiener", particles=100),
        Doubled(),
    ],
)
def test_each_hook_gives_a_pgmpy_model_what_it_gives_a_network(hook):
    priors = {"shift.night": 0.4}
    own = learn(bndra.from_pgmpy(static()), hook, priors=priors).query("shift").probability("shift", "night")
    assert own > 0.44 and learn(static(), hook, priors=priors).get_cpds("shift").values[1] == approx(
        own, rel=2e-3
    )


def test_records_update_a_dynamic_pgmpy_model():
    records = {"unit": [*"aaabb"], "time": [0, 1, 2, 0, 1], "Z": [0, 0, 1, 0, 0], "Y": [0, 1, 1, 0, 0]}
    learnt = learn(wear(), TableRecords(data=records, weight=10))
    assert learnt.get_cpds(("Z", 1)).values[1] == approx([(1 + 1) / 13, 1])
    assert learnt.get_cpds(("Z", 0)).values == approx([1, 0])
    for time in (0, 1):
        assert learnt.get_cpds(("Y", time)).values[1] == approx([(2 + 1) / 14, (7 + 1) / 11])
    with pytest.raises(InputError, match="a column unit"):
        learn(wear(), TableRecords(data={"time": [0, 1, 1], "Z": [0, 0, 1]}, weight=10))
