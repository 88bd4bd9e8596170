"""Random trees with random evidence, against a plain enumeration."""

import random

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from oracles.enumeration import Reference, random_tree

from bndra import FaultTree
from bndra.converters import dft_to_dbn
from bndra.converters.dft import states
from bndra.errors import ImpossibleEvidenceError, InputError, TooLargeError
from bndra.inference import compiled

seeds = st.integers(0, 10**9)


def compare(seed, engine, count=5, **shape):
    tree, rng = random_tree(seed, count=count, **shape), random.Random(seed)
    reference, network = Reference(tree), dft_to_dbn(FaultTree(**tree))
    names = [x for x in (*tree["events"], *tree["gates"]) if x in network.nodes]
    evidence = {
        (rng.choice(names), rng.choice([0.3, 0.8, 1.5])): rng.choice([(1, 0), (0, 1), (0.2, 0.7)])
        for _ in range(rng.randint(0, 3))
    }
    findings = [(*key, *weights) for key, weights in evidence.items()]
    asked = rng.sample(names, rng.choice([1, 1, 3]))
    times = [rng.choice([0.8, 1.0])] if engine == "pgmpy" else [0.1, 0.2, 0.8, 1.0, 1.2, 2.0]
    total = reference.likelihood(findings)
    if total < 1e-13:
        # The sampler cannot tell impossible evidence from the very rare, and says so.
        with pytest.raises(
            (ImpossibleEvidenceError, *[TooLargeError] * (engine == "sampler")), match="impossible"
        ):
            network.query(asked, times, evidence, engine=engine)
        return
    result = network.query(asked, times, evidence, engine=engine, histories=20_000)
    for name in asked:
        expected = [reference.likelihood([*findings, (name, time, 0, 1)]) / total for time in times]
        if engine == "sampler":
            assert (abs(result.curve(name) - expected) <= 5 * result.curve(name, column="std_error")).all()
        else:
            assert result.curve(name) == pytest.approx(expected, rel=1e-9, abs=1e-14)
            assert result.evidence_probability == pytest.approx(total, rel=1e-9)


@settings(max_examples=150)
@given(seeds)
def test_the_compiled_engine_agrees_with_enumeration(seed):
    compare(seed, "compiled")


@settings(max_examples=40)
@given(seeds)
def test_unrolling_agrees_with_enumeration(seed):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "_sweep_pays", lambda *_: False)
        compare(seed, "compiled")


@settings(max_examples=40)
@given(seeds)
def test_pgmpy_agrees_with_enumeration(seed):
    compare(seed, "pgmpy")


@settings(max_examples=15)
@given(seeds)
@example(32)  # a forced failure leaves a time so short that it underflows
def test_the_sampler_is_within_its_error_of_enumeration(seed):
    compare(seed, "sampler")


@settings(max_examples=15)
@given(seeds)
def test_the_sliced_method_converges_to_the_exact_one(seed):
    tree = FaultTree(**random_tree(seed, count=4))
    exact = dft_to_dbn(tree).query(times=0.5).probability()
    try:
        coarse, fine = (dft_to_dbn(tree, method="sliced", step=step) for step in (0.05, 0.00625))
    except InputError as error:
        assert "sliced method cannot" in str(error)
        return
    errors = [abs(network.query(times=0.5).probability() - exact) for network in (coarse, fine)]
    assert errors[1] <= errors[0] / 4 + 1e-4


def test_forgetting_what_cannot_matter_changes_no_answer(monkeypatch):
    kinds = ["and", "or", "spare", "spare", "pand", "por", "seq", "seq", "mutex", "fdep", "pdep"]
    trees = [FaultTree(**random_tree(seed, count=8, kinds=kinds)) for seed in range(40)]

    def answers():
        states.space.cache_clear()
        return [dft_to_dbn(tree).query(times=1).probability() for tree in trees]

    with monkeypatch.context() as patch:
        patch.setattr(states, "Relevance", lambda _: None)
        plain = answers()
    assert answers() == pytest.approx(plain, rel=1e-9)
