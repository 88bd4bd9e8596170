"""The multistage network of a safety function."""

import itertools
import math
import pickle

import numpy as np
import pytest
from builders.safety_functions import one_cell
from pytest import approx

import bndra
from bndra.distributions import Triangular
from bndra.errors import InputError
from bndra.templates import safety_function_dbn

RATES = {"lambda_sd": 4e-5, "lambda_su": 3e-5, "lambda_dd": 8e-5, "lambda_du": 6e-5}
FAULTS = ("normal", "SD", "SU", "DD", "DU")


def chances(network, node, time, evidence=None):
    return {row["state"]: row["probability"] for row in network.query(node, time, evidence).rows()}


@pytest.mark.parametrize(
    "architecture", ["1oo2", "2oo2", "2oo3", "1oo1D", "1oo2D", "2oo2D", "2oo3D", "3oo4D"]
)
def test_the_vote_follows_its_rule_in_every_state_of_the_channels(architecture):
    needed, size = int(architecture[0]), int(architecture[3])
    gate = one_cell(architecture=architecture, **RATES).nodes["cell"]
    for states in itertools.product(FAULTS, repeat=size):
        voting = [x for x in states if x not in ("SD", "DD")] if architecture.endswith("D") else states
        votes = min(needed, len(voting))
        able, safe = sum(x[0] != "D" for x in voting), sum(x[0] == "S" for x in voting)
        expected = "failed" if able < votes else "tripped" if safe >= votes else "working"

        def holds(literal, states=states):
            return np.asarray(states[int(literal.node[-1]) - 1] in (literal.states or ("DD", "DU")))

        assert gate.states[gate.evaluate(holds)] == expected, states


def test_a_test_applies_table_1_of_the_paper():
    mu = {"sd": 0.1, "su": 0.2, "dd": 0.3, "du": 0.4}
    gamma = {"sd": 0.01, "su": 0.02, "dd": 0.03, "du": 0.04}
    test = {"interval": 500, "detection": 0.7, "repair": mu, "causes": gamma}
    network = one_cell(proof_test=test, **RATES)
    table = [
        [0.9, 0.01, 0.02, 0.03, 0.04],
        [0.1, 0.9, 0, 0, 0],
        [0.2, 0.8 * 0.7, 0.8 * 0.3, 0, 0],
        [0.3, 0, 0, 0.7, 0],
        [0.4, 0, 0, 0.6 * 0.7, 0.6 * 0.3],
    ]
    for before, row in zip(FAULTS, table, strict=True):
        after = chances(network, "cell.1", 500 + 1e-7, {("cell.1", 500): before})
        assert list(after.values()) == approx(row, abs=1e-7)


def test_the_common_cause_overrides_a_channel_with_its_weight():
    network = one_cell(architecture="1oo2", beta=0.1, beta_d=0.1, common_cause_weight=0.3, **RATES)
    for own, common, expected in [
        ("DU", "SD", {"SD": 0.3, "DU": 0.7}),
        ("normal", "SD", {"SD": 1}),
        ("DD", "normal", {"DD": 1}),
    ]:
        found = chances(network, "cell.1", 100, {"cell.1.own": own, "cell.common_cause": common})
        assert found == approx(dict.fromkeys(FAULTS, 0) | expected)


def test_unlike_channels_share_beta_of_their_geometric_mean():
    channels = {"ball": {"lambda_du": 1e-5}, "gate": {"lambda_du": 9e-5}}
    network = one_cell(architecture="1oo2", channels=channels, beta=0.1)
    ball, gate, common = (-math.expm1(-rate * 400) for rate in (0.9e-5, 8.1e-5, 0.1 * 3e-5))
    assert chances(network, "cell", 400)["failed"] == approx(common + (1 - common) * ball * gate, rel=1e-10)
    assert network.parameters["cell.gate.lambda_du"] == 9e-5


def test_a_total_rate_and_its_shares_give_the_four_lambdas():
    total = one_cell(lambda_total=1e-4, safe_fraction=0.4, diagnostic_coverage=0.9, safe_coverage=0.25)
    four = one_cell(lambda_sd=1e-5, lambda_su=3e-5, lambda_dd=5.4e-5, lambda_du=6e-6)
    assert chances(total, "cell.1", 700) == approx(chances(four, "cell.1", 700), rel=1e-12)


@pytest.mark.parametrize(
    ("keys", "waits"),
    [({"architecture": "1oo2"}, False), ({"architecture": "2oo2"}, True), ({"latent_su": True}, True)],
)
def test_a_safe_undetected_fault_waits_unless_it_trips_the_process(keys, waits):
    found = chances(one_cell(lambda_su=1e-5, **keys), "cell.1", 500)["SU"]
    assert found == approx(-math.expm1(-5e-3) if waits else 24e-5 / (1 + 24e-5), rel=1e-8)


def test_cells_under_a_vote_are_like_channels_without_a_common_cause():
    cell = {"architecture": "1oo1", "lambda_du": 9e-5, "lambda_dd": 5e-5, "lambda_sd": 8e-5}
    function = bndra.SafetyFunction(
        mission_time=1000,
        defaults=cell | {"mttr": 8, "restart_time": 24, "proof_test": {"interval": 500}},
        subsystems={"trio": {"a": {}, "b": {}, "c": {}}},
        votes={"trio": "2oo3"},
    )
    expected = chances(one_cell(**cell | {"architecture": "2oo3"}), "cell", 510)
    assert chances(safety_function_dbn(function), "sif", 510) == approx(expected, rel=1e-10)
    assert any("'trio' vote with no common cause" in x for x in safety_function_dbn(function).warnings)


def test_a_cell_keeps_the_keys_of_a_default_test_that_it_does_not_override():
    function = bndra.SafetyFunction(
        mission_time=1000,
        defaults={"mttr": 8, "proof_test": {"interval": 500, "coverage": 0.6}},
        subsystems={
            "part": {"cell": {"architecture": "1oo1", "lambda_du": 1e-5, "proof_test": {"interval": 100}}}
        },
    )
    same = one_cell(lambda_du=1e-5, proof_test={"interval": 100, "coverage": 0.6})
    assert chances(safety_function_dbn(function), "sif", 950) == approx(chances(same, "sif", 950))


def test_tests_and_overhauls_go_on_past_the_mission():
    network = one_cell(lambda_du=1e-5, proof_test={"interval": 500, "coverage": 0.8, "overhaul": 2000})
    assert chances(network, "sif", 6700) == approx(chances(network, "sif", 700), rel=1e-9)
    assert chances(network, "sif", 1700)["failed"] > 1.4 * chances(network, "sif", 700)["failed"]


def test_a_channel_that_failed_its_test_points_to_the_common_cause():
    network = one_cell(architecture="1oo2", lambda_du=1e-5, beta=0.1)
    own, common = -math.expm1(-0.9e-5 * 500), -math.expm1(-1e-6 * 500)
    expected = (common + (1 - common) * own**2) / (common + (1 - common) * own)
    assert chances(network, "cell", 500, {("cell.1", 500): "DU"})["failed"] == approx(expected, rel=1e-10)


def test_the_alarm_divides_failures_into_detected_and_undetected():
    network = one_cell(**RATES)
    channel, quiet = chances(network, "cell.1", 300), chances(network, "sif", 300, {"sif.alarm": "off"})
    assert quiet["failed"] == approx(channel["DU"] / (1 - channel["SD"] - channel["DD"]), rel=1e-10)


def test_agrees_with_pgmpy_on_the_unrolled_network():
    test = {"interval": 500, "detection": 0.9, "coverage": 0.8, "staggered": True, "duration": 4}
    network = one_cell(
        architecture="1oo2", beta=0.1, beta_d=0.05, common_cause_weight=0.6, proof_test=test, **RATES
    )
    for evidence in (None, {("cell.1", 255): "DD", ("cell.alarm", 700): "off"}):
        ours, theirs = (
            [
                row["probability"]
                for row in network.query(["sif", "cell.2"], [252, 510, 900], evidence, engine=x).rows()
            ]
            for x in ("compiled", "pgmpy")
        )
        assert ours == approx(theirs, rel=1e-9, abs=1e-18)


def test_serves_as_a_barrier_of_an_event_tree(examples):
    network = bndra.load(examples / "overpressure_layers.yaml")
    pfd = network.query("sif", 8760).probability()
    assert network.query("outcome", 8760).probability(state="rupture") == approx(0.01 * pfd, rel=1e-10)


def test_pickles_for_workers():
    network = one_cell(architecture="1oo2", channels={"a": {}, "b": {"lambda_du": 1e-5}}, beta=0.1, **RATES)
    assert chances(pickle.loads(pickle.dumps(network)), "sif", 600) == chances(network, "sif", 600)


def test_pooling_weighs_assessments_by_their_similarity():
    # The average is (2, 4, 6) and the distances are 2, 2 and 4, so the weights are 3/8, 3/8 and 1/4.
    pooled = bndra.pool_assessments([(1, 2, 3), (1, 2, 3), (4, 8, 12)])
    assert (pooled.low, pooled.mode, pooled.high) == approx((1.75, 3.5, 5.25))
    assert (
        bndra.pool_assessments([(1, 2, 3)] * 2) == bndra.pool_assessments([(1, 2, 3)]) == Triangular(1, 2, 3)
    )
    assert bndra.pool_assessments([(2, 2, 2), (4, 4, 4)]) == 3


def test_assessments_in_a_model_become_the_distribution():
    rate = {"assessments": [[100, 200, 300], [100, 200, 300], [400, 800, 1200]], "unit": "FIT"}
    assert one_cell(lambda_du=rate).parameters["cell.lambda_du"].mode == approx(3.5e-7)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"architecture": "3oo2"}, r"cell.architecture: '3oo2' is not a possible vote"),
        ({"architecture": "2of3"}, "not an architecture"),
        ({"architecture": "1oo999"}, "past the limit"),
        ({"proof_test": {"interval": 500, "coverage": 1.2}}, r"coverage: 1.2 is out of range"),
        ({"proof_test": {"interval": "1 d", "duration": "2 d"}}, r"duration \(2 d\) is not shorter"),
        ({"proof_test": {"interval": "1 fortnight"}}, r"interval: unknown unit 'fortnight'"),
        ({"mission": "10 yr", "proof_test": {"interval": 1}}, r"interval: every 1 h is 87,600 times"),
        ({"partial_test": {"interval": 0.01, "coverage": 0.5}}, r"partial_test.interval: .* Check its unit"),
        ({"proof_test": {"coverage": 0.9}}, "'interval' is missing"),
        ({"proof_test": {"interval": 9, "causes": {"du": 0.6, "dd": 0.6}}}, "total probability of 1.2"),
        (
            {
                "proof_test": {"interval": 9, "coverage": 0.5},
                "partial_test": {"interval": 3, "coverage": 0.6},
            },
            "above the proof test's",
        ),
        ({"lambda_du": "3 /parsec"}, r"lambda_du: unknown unit 'parsec'"),
        ({"lambda_du": None}, "no failure rate"),
        ({"lambda_total": 1e-6}, "lambda_total cannot go with lambda_du"),
        ({"lambda_sd": 1e-6, "restart_time": None}, "'restart_time' is missing"),
        ({"mttr": None}, "'mttr' is missing"),
        ({"channels": ["a", "b"]}, "1oo1 has 1 channels, but 'cell' names 2"),
        ({"architecture": "1oo2", "channels": ["a", "a"]}, "named twice"),
        ({"lambda_du": {"assessments": [[3e-6, 2e-6, 4e-6]]}}, "out of order"),
        ({"lambda_du": {"assessments": []}}, "three numbers"),
        ({"lambda_du": {"assessments": [[1e-6, 2e-6]]}}, "three numbers"),
        ({"beta": {"assessments": [[0.1, 0.2, 1.5]]}}, "1.5 is out of range"),
        ({"options": {"votes": {"part": "1oo2"}}}, "not a vote among the 1 cells"),
        ({"options": {"votes": {"prat": "1oo1"}}}, "Did you mean 'part'"),
    ],
)
def test_bad_input_is_refused_by_name(keys, words):
    with pytest.raises(InputError, match=words):
        one_cell(**{"lambda_du": 1e-6} | keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"lambda_du": 0.02}, "cell.lambda_du is 0.02 per hour, which is unusually high"),
        ({"lambda_du": "1e-6 /yr"}, "unusually low"),
        ({"lambda_du": "lognormal(3, 0.5)"}, "unusually high"),
        ({"proof_test": {"interval": 1}}, "proof tested every 1 h"),
        ({"proof_test": {"interval": 500, "overhaul": 10}}, "overhauled more often than"),
        ({"partial_test": {"interval": 6, "coverage": 0.5}}, "partially tested every 6 h"),
        ({"proof_test": None}, "has no proof_test"),
        ({"architecture": "1oo2"}, "has no beta"),
        ({"mttr": "8 yr"}, "cell.mttr is 70,080 hours"),
        ({"lambda_du": None, "lambda_dd": 1e-6}, "'cell' has no lambda_du"),
        (
            {"options": {"defaults": {"diagnostic_coverage": 0.9}}},
            "diagnostic_coverage has no effect",
        ),
        ({"options": {"defaults": {"proof_test": {"interval": 500}}}, "proof_test": None}, "is empty"),
        ({"beta": 0.1}, "the beta of 'cell' has no effect"),
    ],
)
def test_doubtful_input_warns(keys, words):
    assert one_cell(lambda_du=1e-6).warnings == ()
    (warning,) = one_cell(**{"lambda_du": 1e-6} | keys).warnings
    assert words in warning
