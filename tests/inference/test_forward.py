"""The short cut through modules gives what the general engine gives."""

import numpy as np
import pytest
from builders.safety_functions import one_cell
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from bndra.inference import compiled
from bndra.inference.question import Question
from bndra.inference.temporal import forward
from bndra.inference.temporal.reduction import Slices
from bndra.network import Gate, Is, Jump, Network, Parameter, Process, Rates, Schedule, Table, at_least
from bndra.network.batch import Batch
from bndra.network.scope import Scope

STATES = ("a", "b", "c")


def random_network(rng):
    nodes = [Table("coin", STATES, rng.dirichlet(np.ones(3)))]
    for index in range(4):
        rates = {
            (x, y): rng.choice([1e-9, 0.1, 0.5]) * Parameter("pace") for x in STATES for y in STATES if x != y
        }
        jumps = [Jump(Schedule(2.0), rng.dirichlet(np.ones(3), 3))] * (index % 2)
        nodes.append(Process(f"p{index}", STATES, Rates(rates), jumps=jumps))

    def formula():
        inputs = [Is(rng.choice([x.name for x in nodes[-4:]]), rng.choice(STATES)) for _ in range(2)]
        inputs.append(Is(rng.choice([x.name for x in nodes]), "b", "c"))
        return [at_least(int(rng.integers(1, 4)), inputs), inputs[0] ^ ~inputs[2]][rng.integers(2)]

    for index in range(3):
        nodes.append(Gate(f"g{index}", {"c": formula(), "a": formula()}, STATES))
    return Network(nodes, {"pace": 1.0})


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["rates", "actions"]))
def test_agrees_with_the_static_solver_on_random_logic(seed, through):
    network = random_network(np.random.default_rng(seed))
    batch = Batch({"pace": np.array([0.5, 2.0])}, 2)
    for targets in (["g2", "g0", "p1"], ["g2", Is("g2", "a"), Is("g1", "b", "c"), Is("p3", "c")]):
        question = Question(targets, np.array([0.0, 1.0, 2.0, 5.0]), through=through)
        scope = Scope(network, question.nodes, batch)
        with np.errstate(divide="ignore"):
            general = compiled._static(scope, question, slice(None), [], [], Slices)
        for ours, theirs in zip(forward.solve(scope, question).posteriors, general.posteriors, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_a_wide_vote_keeps_the_digits_of_a_tiny_probability():
    network = one_cell(architecture="5oo16", lambda_du=1e-6)
    batch = Batch(network.parameters)
    found = forward.solve(Scope(network, ["cell"], batch), Question(["cell"], np.array([100.0])))
    np.testing.assert_allclose(found.posteriors[0][0, 0, 2], binom.sf(11, 16, -np.expm1(-1e-4)), rtol=1e-10)


def test_a_stiff_process_keeps_its_slow_rate():
    found = one_cell(lambda_du=1e-6, mttr=1e-30).query("sif", 900).probability()
    assert found == pytest.approx(-np.expm1(-400e-6), rel=1e-10)
    assert one_cell(lambda_du=1e-6, mttr=1e-30, proof_test=None).query("sif", 1e230).probability() == 1


def test_what_a_test_causes_counts_however_soon_it_is_repaired():
    network = one_cell(lambda_du=1e-12, proof_test={"interval": 2, "causes": {"dd": 1e-3}}, mttr=1e-9)
    question = Question([Is("cell", "failed")], np.arange(2.0, 400, 2), through="actions")
    found = forward.solve(Scope(network, ["cell"], Batch(network.parameters)), question)
    np.testing.assert_allclose(found.posteriors[0], 1e-3, rtol=1e-10)
