"""Failure frequencies against sums over the transitions of the whole chain, and against closed forms."""

import math
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

import bndra
from bndra.errors import InputError
from bndra.inference import compiled
from bndra.inference.curves import curves
from bndra.inference.evidence import read_evidence
from bndra.inference.options import Options
from bndra.inference.question import Arrival
from bndra.inference.temporal.evidence_rewriting import simplify
from bndra.network import Gate, Is, Network, Process, Rates, Table, any_of, at_least, logic
from bndra.network.batch import Batch
from bndra.network.scope import Scope

STATES = ("working", "worn", "failed")


def frequency(network, target, times, evidence=None, **options):
    return curves(network, [target], times, evidence, options=Options(**options)).mean(target)[:, 0]


def random_logic(rng):
    """A network of four processes, its whole generator, and each node's state in each joint state."""
    rates = rng.random((4, 3, 3)) * (1 - np.eye(3))
    nodes = [
        Process(f"p{i}", STATES, Rates({(STATES[a], STATES[b]): x[a, b] for a, b in np.argwhere(x)}))
        for i, x in enumerate(rates)
    ]
    states = dict(zip((x.name for x in nodes), np.indices([3] * 4).reshape(4, -1), strict=True))

    def truth(literal):
        return next(x for x in nodes if x.name == literal.node).mask(literal)[states[literal.node]]

    for index in range(3):
        inputs = [Is(x) for x in rng.choice([x.name for x in nodes], rng.integers(2, 5), replace=False)]
        inputs[0] = [inputs[0], ~inputs[0], inputs[0] ^ Is("p0", "worn")][rng.integers(3)]
        formula = at_least(int(rng.integers(1, len(inputs) + 1)), inputs)
        states[f"g{index}"] = 1 * logic.evaluate(formula, truth)
        nodes.append(Gate(f"g{index}", formula))
    moves = sum(reduce(np.kron, [x if j == i else np.eye(3) for j in range(4)]) for i, x in enumerate(rates))
    return Network(nodes), moves, states


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([None, 0.2, 1.0, 1.5]), st.booleans())
def test_a_frequency_is_the_sum_over_critical_transitions(seed, seen, swept):
    network, moves, states = random_logic(np.random.default_rng(seed))
    generator, times = moves - np.diag(moves.sum(axis=1)), [0.0, 0.7, 1.0, 2.0]
    likelihood = np.array([0.2, 0.9])[states["g1"]] if seen else np.ones(81)
    comes = np.outer(states["g2"] == 0, states["g2"] == 1)
    for target, critical in ((Is("g2"), comes), (Arrival(Is("g0"), Is("g2")), comes * states["g0"])):
        wanted, when = [], seen or 0.0
        for time in times:
            before, after = expm(generator * min(time, when))[0], np.ones(81)
            if when <= time:
                before = before * likelihood @ expm(generator * (time - when))
            else:
                after = expm(generator * (when - time)) @ likelihood
            wanted.append(before @ (moves * critical) @ after / (before @ after))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(compiled, "_ALWAYS_SWEPT", 1000 * swept)
            found = frequency(network, target, times, seen and {("g1", seen): [0.2, 0.9]})
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-300)


def test_a_thousand_events_under_one_or_with_a_barrier_that_shares_one():
    rates = np.linspace(1e-7, 1e-6, 1000)
    events = [
        Process(f"e{i}", STATES[::2], Rates({STATES[::2]: rate, STATES[::-2]: 0.1}))
        for i, rate in enumerate(rates)
    ]
    nodes = [Gate("trip", any_of(x.name for x in events)), Table("valve", STATES[::2], [1 - 1e-20, 1e-20])]
    network = Network([*events, *nodes, Gate("fire", Is("e0") & Is("valve"))])
    found = curves(network, targets := [Is("trip"), Arrival(Is("fire"), Is("trip"))], 1e4)
    up = np.prod(0.1 / (0.1 + rates))
    wanted = [up * rates.sum(), up * rates[0] * 1e-20]
    assert [found.mean(x).item() for x in targets] == pytest.approx(wanted, rel=1e-10, abs=0)


@pytest.mark.parametrize("engine", ["compiled", "pgmpy"])
def test_what_is_seen_or_done_at_the_time_decides_the_frequency(engine):
    network = bndra.build(bndra.Model(events={"leak": {"rate": 1e-4, "mttr": 24}}, top="leak"))
    for state, wanted in (("working", 1e-4), ("failed", 0)):
        found = frequency(network, Is("leak"), 1000, {("leak", 1000): state}, engine=engine)
        assert found == pytest.approx([wanted], rel=1e-12, abs=0)
    stopped = network.with_plan([{"renew": ["leak"], "at": [1000], "duration": 10}])
    found = frequency(stopped, Is("leak"), [1000, 1000.00000001], engine=engine)
    assert found == pytest.approx([1e-4 / (1 + 24e-4), 0], rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("life", "law"),
    [
        ({"weibull": {"shape": 2.5, "scale": 900}}, stats.weibull_min(2.5, scale=900)),
        ({"lognormal": {"mu": 6, "sigma": 0.7}}, stats.lognorm(0.7, scale=math.exp(6))),
    ],
)
def test_the_frequency_of_an_ageing_event_is_its_density(life, law):
    network = bndra.build(bndra.Model(events={"a": life}, top="a"))
    renewed = network.with_plan([{"renew": ["a"], "every": 500}])
    assert frequency(network, Is("a"), [0, 80, 700]) == pytest.approx(law.pdf([0, 80, 700]), rel=1e-10)
    assert frequency(renewed, Is("a"), [500, 700]) == pytest.approx(law.pdf([500, 200]), rel=1e-10)


def test_a_table_that_is_drawn_anew_has_no_frequency():
    pump = Process("pump", STATES[::2], Rates({STATES[::2]: 1.0}))
    network = Network([pump, Table("alarm", STATES[::2], [[0.9, 0.1], [0.1, 0.9]], ["pump"])])
    with pytest.raises(InputError, match="'alarm' is drawn anew"):
        frequency(network, Is("alarm"), 1)
    assert frequency(network, Arrival(Is("alarm"), Is("pump")), 1) == pytest.approx(0.9 / math.e)


def test_evidence_of_no_outcome_is_evidence_on_the_causes_of_the_initiator():
    paths = {x: {"path": {"trip": x}, "outcome": f"trip {x}"} for x in ("working", "failed")}
    tree = {
        "initiator": {"occurs_with": "top"},
        "barriers": {"trip": {"fails_with": "c"}},
        "sequences": paths,
    }
    events = dict.fromkeys("abc", {"rate": 1e-4, "mttr": 9})  # noqa: RUF024
    network = bndra.build(bndra.Model(events=events, gates={"top": {"or": ["a", "b"]}}, event_tree=tree))
    findings = read_evidence(network, {("outcome", 730): "none"}, np.zeros(0))
    rewritten = simplify(findings, Scope(network, ["outcome"], Batch(network.parameters)))
    assert {x.node: np.exp(x.log_likelihood).tolist() for x in rewritten} == {"a": [[1, 0]], "b": [[1, 0]]}
