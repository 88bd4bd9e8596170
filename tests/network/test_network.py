"""Networks built directly, on every engine."""

import pickle
from math import exp, log

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import bndra
from bndra.errors import ImpossibleEvidenceError, InputError
from bndra.inference.curves import curves
from bndra.inference.options import Options
from bndra.network import (
    Gate,
    Is,
    Jump,
    Network,
    Observations,
    Parameter,
    Process,
    Rates,
    Schedule,
    Steps,
    Table,
    any_of,
    at_least,
)
from bndra.network.bridge import variable_elimination
from bndra.network.markov import Edges, Uniformised, exponentials
from bndra.network.unroll import unroll

BINARY, WEAR = ("working", "failed"), ("good", "worn", "failed")


def random_network(seed, driven):
    rng = np.random.default_rng(seed)

    def table(*shape):
        return rng.dirichlet(np.ones(shape[-1]), shape[:-1])

    rates = dict(zip([("good", "worn"), ("worn", "failed"), ("failed", "good")], rng.random(3), strict=True))
    steps = Steps(table(2, 3, 3, 3), 0.5, ["site"], ["pump", "seal"]) if driven else Steps(table(3, 3), 0.5)
    nodes = [
        Table("site", ("dry", "wet"), table(2)),
        Process("pump", WEAR, Rates(rates), table(3), [Jump(Schedule(0.7), table(3, 3))]),
        Process("seal", WEAR, steps, table(2, 3) if driven else table(3)),
        Gate(
            "plant", {"failed": Is("pump") & Is("seal"), "worn": Is("pump", "worn") ^ Is("site", "wet")}, WEAR
        ),
        Table("gauge", ("low", "high"), table(3, 2, 2), ["plant", "site"]),
    ]
    return Network(nodes).with_observations(Observations("seal", [0.5, 1.5], np.log(rng.random((2, 3)))))


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([None, 1.0]))
def test_the_engines_agree(seed, driven, as_of):
    network = random_network(seed, driven)
    question = list(network.nodes), [0.2, 1.4, 2.1], {("gauge", 1.4): "high", ("plant", 1.8): [0.1, 0.5, 1]}
    ours, theirs = (network.query(*question, as_of=as_of, engine=x) for x in ("compiled", "pgmpy"))
    sampled = network.query(*question, as_of=as_of, engine="sampler", histories=20_000).to_frame()
    assert ours.to_frame().probability.tolist() == pytest.approx(
        theirs.to_frame().probability.tolist(), rel=1e-9
    )
    assert ours.log_evidence == pytest.approx(theirs.log_evidence, rel=1e-9)
    assert (abs(sampled.probability - ours.to_frame().probability) < 5 * sampled.std_error).all()


@pytest.mark.parametrize("driven", [False, True])
@pytest.mark.parametrize("evidence", [{}, {("gauge", 0.1): "high"}, {("plant", 1.1): "worn"}])
@pytest.mark.parametrize("through", ["rates", "actions", "steps"])
def test_frequencies_agree_with_pgmpy(driven, evidence, through):
    network, unwell = random_network(1, driven), Is("plant", "worn", "failed")
    found = [
        curves(network, [unwell], [0.5, 0.7, 1.0, 1.4], evidence, through=through, options=Options(engine=x))
        for x in ("compiled", "pgmpy")
    ]
    assert found[0].mean(unwell).any()
    assert found[0].mean(unwell) == pytest.approx(found[1].mean(unwell), rel=1e-9)


def test_pgmpy_and_back_keeps_names_and_answers():
    network = random_network(2, driven=True)
    model = network.to_pgmpy(times=[1, 2])
    assert model.check_model()
    evidence = {"gauge@1": "high", **model.graph["evidence"]}
    back = bndra.from_pgmpy(model).query("plant@2", evidence=evidence)
    assert back.curve() == pytest.approx(network.query("plant", 2, {("gauge", 1): "high"}).curve(), rel=1e-10)


def test_a_pgmpy_dynamic_network_is_read():
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DynamicBayesianNetwork

    model = DynamicBayesianNetwork([(("z", 0), ("z", 1)), (("z", 0), ("y", 0))])
    model.add_cpds(
        TabularCPD(("z", 0), 2, [[1], [0]]),
        TabularCPD(("z", 1), 2, [[0.9, 0], [0.1, 1]], [("z", 0)], [2]),
        TabularCPD(("y", 0), 2, [[0.8, 0.3], [0.2, 0.7]], [("z", 0)], [2]),
    )
    network = bndra.from_pgmpy(model)
    assert network.query("z", [1, 2]).curve(state="1") == pytest.approx([0.1, 0.19])
    assert network.query("y", 2, {("z", 1): "0"}).probability(state="1") == pytest.approx(0.25)


def test_a_wide_gate_becomes_a_chain_of_small_tables():
    events = [Table(f"e{i}", BINARY, [0.99, 0.01]) for i in range(60)]
    network = Network([*events, Gate("top", at_least(3, [x.name for x in events]) & ~Is("e0"))])
    static = unroll(network)
    assert max(node.probabilities.size for node in static.nodes.values()) < 100
    theirs = variable_elimination(static).query(["top"], show_progress=False).values[1]
    assert theirs == pytest.approx(network.query("top").probability(), rel=1e-12)


def test_evidence_reweights_the_draws():
    pump = Process("pump", BINARY, Rates({BINARY: Parameter("rate")}))
    network = pickle.loads(pickle.dumps(Network([pump], {"rate": "gamma(2, 3)"})))
    result = network.query("pump", 5, {("pump", 4): "working"})
    assert result.probability() == pytest.approx(1 - (7 / 8) ** 2, rel=1e-3)
    assert result.evidence_probability == pytest.approx((3 / 7) ** 2, rel=1e-3)


def test_one_wild_reading_does_not_decide_for_good():
    pump = Process("pump", BINARY, Steps([[0.5, 0.5], [0, 1]]))
    readings = Observations("pump", [1, 2, 3], [[-1000, 0], [0, -500], [0, -500]])
    result = Network([pump]).with_observations(readings).query("pump", 3)
    assert result.probability() == pytest.approx(0.8, rel=1e-10)


def test_a_thousand_observations_do_not_underflow():
    pumps = [Process(x, BINARY, Rates({BINARY: 50.0, BINARY[::-1]: 50.0})) for x in "ab"]
    network = Network([*pumps, Gate("top", any_of("ab"))])
    result = network.query(
        "a", 500, {("top", day): "failed" if day % 2 == 0 else "working" for day in range(1, 1001)}
    )
    assert result.probability() == pytest.approx(2 / 3, rel=1e-10)
    assert result.log_evidence == pytest.approx(500 * log(3 / 16), rel=1e-10)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 30), st.sampled_from([1e-3, 1.0, 300.0]))
def test_transition_matrices_agree_with_scipy(seed, size, time):
    rng = np.random.default_rng(seed)
    rates = rng.random((size, size)) * (rng.random((size, size)) < 0.3) * (1 - np.eye(size))
    expected = expm((rates - np.diag(rates.sum(axis=1))) * time)
    assert exponentials(rates[None], np.array([time]))[0, 0] == pytest.approx(expected, rel=1e-8, abs=1e-13)
    large = Uniformised(Edges.of(rates[None]), "it").advance(np.eye(size)[None], time, backward=True)
    assert pytest.approx(expected, rel=1e-8, abs=1e-13) == large[0].T


def test_small_entries_keep_their_digits():
    matrix = exponentials(np.diag(np.full(9, 1e-4), 1)[None], np.array([1.0]))[0, 0]
    assert matrix[0, 8] == pytest.approx(exp(-1e-4) * 1e-32 / 40320, rel=1e-13)


def test_impossible_evidence_is_named_even_if_unrelated():
    network = Network([Process(x, BINARY, Rates({BINARY: 1.0})) for x in "abc"])
    evidence = {("a", 1): "failed", ("b", 1.5): "failed", ("a", 2): "working"}
    for engine in ("compiled", "pgmpy"):
        with pytest.raises(ImpossibleEvidenceError, match="rules out a@1=failed and a@2=working"):
            network.query("c", 1, evidence, engine=engine)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Table("a", BINARY, [0.5, 0.6]), "sums to 1.1"),
        (lambda: Network([Table("a", BINARY, [[1, 0], [0, 1]])]), "shape"),
        (lambda: Network([Gate("a", Is("b")), Gate("b", Is("a"))]), "loop: a -> b -> a"),
        (lambda: Network([Table("pump", BINARY, [1, 0]), Gate("b", Is("pmup"))]), "Did you mean 'pump'"),
        (lambda: Network([Table("a", BINARY, [1, 0]), Gate("b", Is("a", "worn"))]), "unknown state of 'a'"),
        (lambda: Network([Table("a", BINARY, [1, 0])] * 2), "used twice"),
        (lambda: Network([Process("a", BINARY, Rates({BINARY: -1.0}))]).query(times=1), "outside 0"),
        (lambda: Rates({BINARY: "1 /yr"}), "neither a bare number nor a parameter"),
        (lambda: Rates({"working": {"failed": 1}}), "not a move"),
        (lambda: Process("a", BINARY, Rates({("work", "failed"): 1})), "Did you mean 'working'"),
        (lambda: Process("a", BINARY, Steps(np.eye(2), -1)), "a time above 0"),
        (lambda: Is("a") and Is("b"), "Write &"),
        (lambda: Schedule("gamma(1, 2) yr"), "must be fixed"),
        (lambda: Jump(100, np.eye(2)), "needs a schedule"),
        (lambda: Table("a", [0, 1], [1, 0]), "must be names"),
        (lambda: Gate("a", {"failed": True}), "not a formula"),
        (lambda: Network([Table("a", BINARY, [1, 0])]).query(100), "must be names"),
        (lambda: Network([Table("a", BINARY, [1, 0])]).query(seed=None), "whole number"),
    ],
)
def test_a_bad_network_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("cases", "expected"),
    [("pump", 0.1), ({"failed": "pump"}, 0.1), (Is("pump") | "valve", 0.28), ("pump" & Is("valve"), 0.02)],
)
def test_a_bare_name_in_a_formula_is_a_failure(cases, expected):
    pump, valve = (
        Table("pump", BINARY, [0.9, 0.1]),
        Table("valve", ("open", "shut"), [0.8, 0.2], failed="shut"),
    )
    network = Network([pump, valve, Gate("top", cases)], tops="top")
    assert network.query().probability() == pytest.approx(expected)


def test_one_time_alone_is_unrolled():
    assert list(unroll(Network([Process("a", BINARY, Rates({}))]), "720").nodes) == ["a@720"]


def test_an_event_inside_a_block_is_not_replaced(examples):
    tank = bndra.load(examples / "holdup_tank.yaml")
    with pytest.raises(InputError, match="the group of dependent events around 'pumps' holds it"):
        tank.with_nodes([Table("level_sensor", BINARY, [0, 1])], replace=True)
    assert (
        tank.with_nodes([Table("pipe", BINARY, [0, 1])], replace=True).query("low_flow", 1).probability() == 1
    )


def test_a_finding_that_misses_a_time_by_rounding_is_at_that_time():
    pump = Process("pump", BINARY, Rates({BINARY: 1.0}))
    network = Network([pump, Table("gauge", BINARY, [[0.8, 0.2], [0.3, 0.7]], ["pump"])])
    assert network.query("gauge", 0.3, {("gauge", 3 * 0.1): "failed"}).probability() == pytest.approx(1)
    seen = network.with_observations(Observations("pump", [3 * 0.1], [[-np.inf, 0]]))
    for as_of in (None, 0.3):
        assert seen.query("pump", 0.3, as_of=as_of).probability() == pytest.approx(1)


def test_the_error_of_the_sampler_goes_by_the_histories_that_fit_the_evidence():
    network = Network([Table("seen", BINARY, [0.998, 0.002]), Table("rare", BINARY, [0.997, 0.003])])
    for seed in range(5):
        result = network.query(
            "rare", evidence={"seen": "failed"}, engine="sampler", histories=20_000, seed=seed
        )
        assert abs(result.probability() - 0.003) < 3 * result.curve(column="std_error")[0]


@pytest.mark.parametrize("engine", ["compiled", "pgmpy", "sampler"])
@pytest.mark.parametrize("step", [0.2, 1 / 3])
def test_a_time_that_misses_a_step_by_rounding_is_at_that_step(engine, step):
    pump = Process("pump", BINARY, Rates({BINARY: 1.0}))
    gauge = Table("gauge", BINARY, [[0.8, 0.2], [0.3, 0.7]], ["pump"])
    copy = Process("copy", BINARY, Steps(np.eye(2), step, ["gauge"], []), np.eye(2))
    network = Network([pump, gauge, copy, Gate("apart", Is("gauge") ^ Is("copy"))])
    result = network.query("apart", np.arange(6) * step, engine=engine, histories=100)
    assert result.curve() == pytest.approx(np.zeros(6), abs=1e-15)
