"""The static solver, by each of its methods, against enumeration and closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from builders.static_problems import dense_problem, enumerated, random_problem, worlds
from scipy.stats import binom

from bndra.errors import TooLargeError
from bndra.inference.static import (
    bdd_posteriors,
    conditioning,
    contraction,
    elimination,
    likeliest,
    solve,
    solver,
)
from bndra.inference.static.circuit import decimals
from bndra.inference.static.problem import Problem
from bndra.support import limits


def refuse(*_, **__):
    raise TooLargeError("refused")


METHODS = {
    "as chosen": [],
    "preprocessed": [(solver, "_SMALL", 0)],
    "annealed": [(contraction, "_MOVE", 1)],
    "bdd first": [(solver, "_WIDE", 0), (solver, "_ANNEALED", 1e-9)],
    "bdd": [(solver, "Elimination", refuse)],
    "bdd in chunks": [(solver, "Elimination", refuse), (bdd_posteriors, "_CHUNK", 1), (limits, "CELLS", 1)],
    "elimination in chunks": [(elimination, "_CHUNK", 1), (elimination, "_ROWS", 2)],
}


@pytest.fixture
def method(request, monkeypatch):
    for batch in METHODS[request.param]:
        monkeypatch.setattr(*batch)


def event(problem, chance=0.01):
    return problem.member(problem.variable("x", np.array([[1 - chance, chance]])), [1])


def chances(problem, *signals):
    return [x[0] for x in solve(problem, [(~signal, signal) for signal in signals]).posteriors]


def see(problem, signal, likelihood=(0.0, 1.0)):
    problem.findings.append(((~signal, signal), np.array([likelihood])))


def tree(problem, signals):
    """Three inputs a gate, in turn OR and 2 out of 3."""
    k = 1
    while len(signals) > 1:
        groups = [signals[i : i + 3] for i in range(0, len(signals), 3)]
        signals, k = [problem.at_least(min(k, len(group)), group) for group in groups], 3 - k
    return signals[0]


def chains(problem, count, slices):
    step = np.array([[[0.9, 0.1], [0.0, 1.0]]])
    rows = [[event(problem, 0.1) for _ in range(count)]]
    for _ in range(slices - 1):
        rows.append([problem.member(problem.variable("x", step, [(~x, x)]), [1]) for x in rows[-1]])
    return rows


def assert_solves(problem, targets, expected):
    posteriors, log_evidence = solve(problem, targets)
    for found, wanted in zip([*posteriors, np.exp(log_evidence)], [*expected[0], expected[1]], strict=True):
        np.testing.assert_allclose(np.broadcast_to(found.astype(float), wanted.shape), wanted, rtol=1e-10)


@pytest.mark.parametrize("method", METHODS, indirect=True)
def test_random_problems_equal_enumeration(method):
    for problem, targets in (make(seed) for make in (random_problem, dense_problem) for seed in range(70)):
        assert_solves(problem, targets, enumerated(problem, targets))


@pytest.mark.parametrize("method", ["preprocessed", "bdd"], indirect=True)
def test_decimals_equal_enumeration(method):
    for seed in range(200, 240):
        problem, targets = random_problem(seed)
        expected = enumerated(problem, targets)
        problem.variables = [replace(x, table=decimals(x.table)) for x in problem.variables]
        problem.findings = [(choice, decimals(likelihood)) for choice, likelihood in problem.findings]
        assert_solves(problem, targets, expected)


@pytest.mark.parametrize("by_cases", [False, True])
def test_tangled_logic_equals_enumeration(by_cases, monkeypatch):
    splits, mixed = [], conditioning.mixed
    monkeypatch.setattr(conditioning, "mixed", lambda *cases: splits.append(1) or mixed(*cases))
    if by_cases:
        monkeypatch.setattr(limits, "CELLS", 40)
        monkeypatch.setattr(bdd_posteriors, "BddPlan", refuse)
        monkeypatch.setattr(solver, "_halves", lambda *_: [])
    for seed in range(15):
        rng, problem = np.random.default_rng(seed), Problem()
        signals = [event(problem, chance) for chance in rng.random(10)]
        for _ in range(50):
            picked = rng.choice([*signals[:10], *signals[-10:]], rng.integers(2, 5)).tolist()
            inputs = [~x if rng.random() < 0.15 else x for x in picked]
            signals.append(problem.at_least(1 if rng.random() < 0.5 else len(inputs), inputs))
        tops = [problem.at_least(k, signals[-12:][i::2]) for i, k in enumerate((1, 6))]
        see(problem, signals[-15], (0.2, 0.9))
        targets = [(~x, x) for x in (*tops, *signals[:10])]
        assert_solves(problem, targets, enumerated(problem, targets))
    assert bool(splits) == by_cases


@pytest.mark.parametrize("method", ["as chosen", "bdd"], indirect=True)
def test_likeliest_state_equals_enumeration(method, request):
    checked = 0
    for seed in range(150):
        problem, _ = random_problem(seed)
        if problem.batch > 1 or ("bdd" in request.node.name and any(x.parents for x in problem.variables)):
            continue
        signals = [x for variable in range(len(problem.variables)) for x in problem.choice(variable)]
        (weights,), value = worlds(problem)
        if weights.any():
            same = [value(x) == truth for x, truth in zip(signals, likeliest(problem, signals), strict=True)]
            assert weights[np.all(same, axis=0)].sum() == pytest.approx(weights.max(), rel=1e-9, abs=0)
            checked += 1
    assert checked > 30


@pytest.mark.parametrize("method", ["as chosen", "bdd"], indirect=True)
def test_both_small_sides_keep_their_digits(method):
    problem = Problem()
    a, b, c = (event(problem, 1e-150) for _ in range(3))
    top = problem.at_least(1, [problem.at_least(2, pair) for pair in ((a, b), (b, c), (a, c))])
    assert chances(problem, ~top)[0].tolist() == pytest.approx([3e-300, 1], rel=1e-12, abs=0)


@pytest.mark.parametrize("method", ["as chosen", "bdd"], indirect=True)
def test_later_findings_revive_a_state_that_earlier_ones_made_tiny(method):
    problem = Problem()
    cause, sensor = event(problem, 0.5), np.array([[[1 - 1e-20, 1e-20], [1e-20, 1 - 1e-20]]])
    for reading in [(1.0, 0.0)] * 30 + [(0.0, 1.0)] * 31:
        see(problem, problem.member(problem.variable("sensor", sensor, [(~cause, cause)]), [1]), reading)
    (posterior,), log_evidence = solve(problem, [(~cause, cause)])
    assert posterior[0].tolist() == pytest.approx([1e-20, 1], rel=1e-9, abs=0)
    assert log_evidence[0] == pytest.approx(30 * math.log(1e-20) + math.log(0.5))


def test_evidence_below_the_smallest_float_is_not_impossible():
    problem = Problem()
    events = [event(problem, 1e-10) for _ in range(50)]
    see(problem, problem.at_least(50, events))
    (posterior,), log_evidence = solve(problem, [(~events[0], events[0])])
    assert posterior[0].tolist() == [0, 1]
    assert log_evidence[0] == pytest.approx(50 * math.log(1e-10))


def test_a_deep_tree_needs_no_recursion():
    problem, expected = Problem(), 0.5
    top = event(problem, 0.5)
    for depth in range(3000):
        top = problem.at_least(1 + depth % 2, [top, event(problem, 0.5)])
        expected = expected / 2 + (0 if depth % 2 else 0.5)
    assert chances(problem, top)[0][1] == pytest.approx(expected, rel=1e-12)


def test_wide_votes_on_shared_events_are_binomial():
    problem = Problem()
    events = [event(problem, 0.3) for _ in range(200)]
    see(problem, problem.at_least(60, events))
    (posterior,) = chances(problem, problem.at_least(150, events))
    assert posterior[1] == pytest.approx(binom.sf(149, 200, 0.3) / binom.sf(59, 200, 0.3), rel=1e-9, abs=0)


def test_a_variable_of_many_states_is_lumped():
    problem, size = Problem(), 30_030
    variable = problem.variable("block", np.full((1, size), 1 / size))
    primes = (2, 3, 5, 7, 11, 13)
    top = problem.at_least(1, [problem.member(variable, range(0, size, prime)) for prime in primes])
    assert chances(problem, top)[0][0] == pytest.approx(math.prod(1 - 1 / prime for prime in primes))


def test_a_long_chain_of_findings_does_not_underflow():
    problem = Problem()
    rows = chains(problem, 1, 1500)
    for (signal,) in rows:
        see(problem, signal, (0.1, 0.0))
    assert solve(problem, []).log_evidence[0] == pytest.approx(1500 * math.log(0.09))


def test_a_gate_in_each_slice_does_not_tie_the_chains_together(monkeypatch):
    monkeypatch.setattr(solver, "_halves", refuse)
    problem = Problem()
    rows = chains(problem, 40, 30)
    see(problem, rows[-1][0], (1.0, 0.0))
    found = chances(problem, *(problem.at_least(1, row) for row in rows))
    assert [x[0] for x in found] == pytest.approx([0.9 ** (39 * n) for n in range(1, 31)], rel=1e-9, abs=0)


def test_a_tree_with_shared_events_seen_in_three_slices():
    problem, rng = Problem(), np.random.default_rng(0)
    places = rng.permutation([*range(60), *rng.integers(0, 60, 12)])
    tops = [tree(problem, [row[x] for x in places]) for row in chains(problem, 60, 3)]
    first, second, third = chances(problem, *tops)
    see(problem, tops[0], (1.0, 0.0))
    see(problem, tops[2])
    # Nothing is repaired, so the top fails once and for all.
    expected = (first[0] - second[0]) / (first[0] - third[0])
    assert chances(problem, tops[1])[0][1] == pytest.approx(expected, rel=1e-9)


def tangle(count):
    problem, rng = Problem(), np.random.default_rng(0)
    events = [event(problem, 0.2) for _ in range(40)]
    pairs = [problem.at_least(2, rng.choice(events, 2, replace=False).tolist()) for _ in range(8 * count)]
    return problem, [problem.at_least(1, pairs[i::count]) for i in range(count)]


def test_targets_that_are_too_wide_together_are_taken_apart(monkeypatch):
    problem, tops = tangle(10)
    alone = [chances(problem, top)[0] for top in tops]
    monkeypatch.setattr(limits, "CELLS", 1 << 7)
    monkeypatch.setattr(solver, "_TRIAL", 10)
    np.testing.assert_allclose(chances(problem, *tops), alone, rtol=1e-12)


def test_a_problem_past_the_budget_is_refused_with_its_cause(monkeypatch):
    problem, tops = tangle(12)
    see(problem, problem.at_least(6, tops))
    monkeypatch.setattr(limits, "CELLS", 1 << 8)
    monkeypatch.setattr(limits, "BDD_NODES", 1000)
    monkeypatch.setattr(solver, "_SPLITS", 2)
    with pytest.raises(
        TooLargeError, match=r"\d+ events are tied .* elimination .* BDD .* 1,000 nodes; 2 splits"
    ):
        solve(problem, [])


def test_a_gate_may_read_another_gate_and_its_inputs_too():
    problem = Problem()
    a, b, c = (event(problem, chance) for chance in (0.1, 0.2, 0.3))
    again = problem.at_least(1, (a, b, problem.at_least(1, (a, b))))
    [top] = chances(problem, problem.at_least(2, (again, problem.at_least(1, (b, c)))))
    assert top[1] == pytest.approx(0.2 + 0.8 * 0.1 * 0.3, rel=1e-12)
