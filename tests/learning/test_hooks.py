"""Hooks on networks: counts, sequences, table records and pseudo-tests."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import bndra
from bndra.distributions import Beta, Gamma
from bndra.errors import InputError
from bndra.inference.uncertainty import epochs
from bndra.learning import (
    FailureCounts,
    PseudoTests,
    SequenceCounts,
    TableRecords,
    barrier_counts,
    estimate_rates,
    learn,
    uncertain_table,
)
from bndra.learning.barriers.fusion import fuse, sample
from bndra.network import Network, Table
from bndra.studies import parameters

# Zeng and Zio 2018, table III: successes and failures by year.
TABLE_III = {
    "control": ([4, 4, 3, 7, 3, 6, 11, 13, 8, 9], [3, 5, 5, 1, 2, 6, 3, 3, 5, 4]),
    "bypass": ([1, 0, 0, 1, 0, 1, 2, 3, 1, 2], [3, 4, 3, 6, 3, 5, 9, 10, 7, 7]),
    "alarm": ([4, 5, 5, 4, 5, 6, 7, 10, 8, 8], [2, 4, 3, 3, 0, 5, 5, 3, 4, 3]),
    "manual_valve": ([2, 2, 1, 0, 1, 2, 2, 3, 3, 3], [2, 3, 4, 4, 4, 4, 5, 7, 5, 5]),
    "relief_valve": ([0, 3, 3, 2, 1, 4, 6, 8, 5, 4], [4, 4, 4, 5, 3, 5, 4, 2, 4, 4]),
}
RECORDS = {"time": [1, 2, 2], "unit": ["a", "a", "b"], "failures": [1, 2, 7], "hours": [8760, 17520, 8760]}


@pytest.fixture(scope="module")
def high_flow(examples):
    return bndra.load(examples / "high_flow.yaml")


def pumps(rate="gamma(1, 10)", **more):
    return bndra.build(bndra.Model(time_unit="yr", events={"p": {"rate": rate}, "q": {"rate": rate}}, **more))


def two_barriers(first, second, **more):
    paths = [{"a": "working", "b": "working"}, {"a": "working", "b": "failed"}]
    paths += [{"a": "failed", "b": "working"}, {"a": "failed", "b": "failed"}]
    sequences = {f"S{i}": {"path": path, "outcome": f"o{i}"} for i, path in enumerate(paths)}
    tree = {"initiator": "leak", "barriers": {"a": first, "b": second}, "sequences": sequences}
    return bndra.build(bndra.Model(event_tree=tree, **more))


def test_counts_are_used_as_known_at_each_time_in_the_models_unit():
    network = learn(pumps(), FailureCounts(parameter="p.rate", data=RECORDS, unit="a"))
    laws, times = [(1, 10), (2, 11), (4, 13)], [0.5, 1, 3]
    exact = [1 - (b / (b + t)) ** a for (a, b), t in zip(laws, times, strict=True)]
    assert network.query("p", times).curve() == approx(exact, rel=1e-4)
    assert network.query("p", 3, as_of=1).probability() == approx(1 - (11 / 14) ** 2, rel=1e-4)
    assert len(epochs(network, np.linspace(0, 9, 500), None, {})) == 3


def test_units_pool_by_default_and_undated_records_always_count():
    undated = {key: value for key, value in RECORDS.items() if key != "time"}
    network = learn(pumps(), FailureCounts(parameter="p.rate", data=undated))
    assert network.parameters_at(0)["p.rate"] == Gamma(11, 14)


def test_a_shared_parameter_learns_for_all_that_use_it():
    network = pumps("pump", parameters={"pump": "gamma(1, 10)"})
    network = learn(network, FailureCounts(parameter="p.rate", data=RECORDS, unit="a"))
    assert parameters(network, "q.rate").posteriors["q.rate"] == (Gamma(4, 13),)


def test_a_fixed_number_is_refused_but_may_be_set_later():
    entry = FailureCounts(parameter="p.rate", data=RECORDS, unit="a")
    with pytest.raises(InputError, match="a fixed number"):
        learn(pumps(0.1), entry)
    result = learn(pumps(), entry).with_parameters({"p.rate": 0.5}).query("p", 2)
    assert result.probability() == approx(-np.expm1(-1))
    assert "do not change it" in result.warnings[0]


def test_a_hierarchy_gives_the_units_posterior_and_a_new_unit_before_its_records():
    hyperpriors = {"alpha": "uniform(0.5, 3)", "beta": "uniform(4380, 43800) h"}
    network = learn(pumps(0.1), FailureCounts(parameter="p.rate", data=RECORDS, unit="b", **hyperpriors))
    found = [row["mean"] for row in parameters(network, "p.rate", [0, 1, 2]).rows()]
    early, late = (estimate_rates(RECORDS, as_of=time, **hyperpriors).rows() for time in (1, 2))
    assert found == approx(
        [1.75 * np.log(10) / 4.5, early[-1]["mean"] * 8760, late[1]["mean"] * 8760], rel=1e-5
    )
    assert network.with_parameters({"p.rate": 0.5}).parameters_at(2)["p.rate"] == 0.5


def test_a_member_of_a_group_feeds_a_model(examples):
    table = {"data": examples / "valves_by_site_simulated.csv", "groups": ["site", "plant"], "iterations": 20}
    table |= {"alpha": 2, "beta": "100 yr"}
    hourly = bndra.build(bndra.Model(events={"p": {"rate": 1e-6}}))
    network = learn(hourly, FailureCounts(parameter="p.rate", unit="coast/crude/(new unit)", **table))
    expected = estimate_rates(**table).posteriors["coast/crude/(new unit)"].expectation()
    assert network.parameters_at(0)["p.rate"].expectation() == expected


def test_failures_on_demand_update_a_probability():
    network = two_barriers({"failure": "beta(1, 9)"}, {"failure": 0.1})
    network = learn(network, FailureCounts(parameter="a.failure", data={"failures": [2], "demands": [30]}))
    assert network.query("a").probability() == approx(3 / 40, rel=1e-4)


def test_table_ii_gives_table_iii(high_flow, examples):
    found = barrier_counts(high_flow, examples / "high_flow_counts.csv").groupby("barrier")
    assert {name: (list(x.successes), list(x.failures)) for name, x in found} == TABLE_III
    assert high_flow.parameters_at(10)["bypass.failure"] == Beta(0.5 + 57, 2 + 11)


def test_the_reliability_of_the_first_barrier(high_flow):
    laws = parameters(high_flow, "control.failure", [1, 7, 8, 10]).posteriors["control.failure"]
    assert [1 - law.expectation() for law in laws] == approx([0.9519, 0.9464, 0.3552, 0.0902], abs=1e-4)


def test_the_outcomes_follow_equation_22(high_flow):
    known = high_flow.parameters_at(8)
    r1, r2, r3, r4, _ = (1 - known[f"{name}.failure"].expectation() for name in TABLE_III)
    normal = r1 * r2 + r1 * (1 - r2) * r3 * r4 + (1 - r1) * r3 * r4
    assert high_flow.query(times=8).probability("outcome", "normal") == approx(normal, rel=2e-4)


def test_pseudo_tests_hold_until_the_next_and_never_act_backward(high_flow):
    assert high_flow.parameters_at(0.5)["control.failure"] == Beta(0.25, 2.1)
    assert high_flow.parameters_at(7) == high_flow.parameters_at(7.9) == high_flow.parameters_at(10, 7)
    assert high_flow.parameters_at(3, 10)["control.failure"].expectation() < 0.1


def test_hooks_pickle_and_the_fleet_comes_first_in_any_order(high_flow, examples):
    tests = PseudoTests(barrier="control", data="high_flow_control.csv")
    network = learn(
        high_flow.changed(hooks=()), tests, SequenceCounts(data="high_flow_counts.csv"), folder=examples
    )
    found = pickle.loads(pickle.dumps(network)).parameters_at(8)["control.failure"]
    assert found.expectation() == approx(
        high_flow.parameters_at(8)["control.failure"].expectation(), rel=1e-12
    )


def test_fusion_agrees_with_a_dense_grid():
    p, k = stats.beta.ppf((np.arange(400)[:, None] + 0.5) / 400, 4, 12), np.arange(5.25, 200, 0.5)
    weights = stats.betabinom.pmf(10, 100, k * p, k * (1 - p))
    weights /= 400 * weights.sum(axis=1, keepdims=True)
    found = fuse(Beta(4, 12), 10, 90, (5, 200))
    assert found.expectation() == approx((weights * (10 + k * p) / (100 + k)).sum(), rel=2e-4)
    assert (weights * special.betainc(10 + k * p, 90 + k * (1 - p), found.quantile(0.9))).sum() == approx(
        0.9, rel=3e-4
    )


@pytest.mark.parametrize("tests", [(1, 4999), (3464, 1536)])
def test_the_papers_sampler_agrees_with_quadrature(tests):
    arguments = Beta(28.25, 53.1), *tests, (800, 1000)
    drawn, exact = sample(*arguments, iterations=2000), fuse(*arguments)
    assert drawn.quantile([0.05, 0.5, 0.95]) == approx(exact.quantile([0.05, 0.5, 0.95]), rel=0.01)
    assert drawn.traces.chains["trust"].shape == (16, 1900)


def test_the_sampler_says_where_it_strays():
    entry = PseudoTests(
        barrier="a",
        data={"successes": [90], "failures": [10]},
        trust=[1, 1e4],
        method="sampler",
        iterations=1000,
    )
    result = parameters(learn(two_barriers({"failure": "beta(2, 8)"}, {"failure": 0.1}), entry))
    assert "use quadrature" in result.warnings[-1]
    assert result.rows()[0]["r_hat"] < 1.1


def test_counts_pool_on_a_shared_parameter_but_pseudo_tests_bear_on_one_item():
    network = two_barriers({"failure": "valve"}, {"failure": "valve"}, parameters={"valve": "beta(1, 1)"})
    log = {"sequence": ["S0", "S1", "S0", "S3"]}
    tests = PseudoTests(barrier="a", data={"successes": [0], "failures": [90]}, trust=10)
    found = parameters(learn(network, SequenceCounts(data=log), tests), ["a.failure", "b.failure"]).rows()
    assert [row["mean"] for row in found] == approx([0.94, 0.4])


def test_a_dependent_barrier_learns_each_of_its_probabilities():
    second = {"failure": "beta(1, 1)", "given": [{"when": {"a": "failed"}, "failure": "beta(1, 1)"}]}
    counts = SequenceCounts(data={"S0": [9], "S1": [1], "S2": [2], "S3": [3], "remarks": ["audited"]})
    network = learn(two_barriers({"fails_with": "e"}, second, events={"e": {"probability": 0.1}}), counts)
    known = network.parameters_at(0)
    assert (known["b.failure"], known["b.given1.failure"]) == (Beta(2, 10), Beta(4, 3))
    assert "'remarks' of a table in memory holds no counts" in network.warnings[0]
    assert "not used for 'a'" in network.warnings[1]


@pytest.fixture
def weather():
    nodes = [Table("sky", ["clear", "cloud", "storm"], [0.6, 0.3, 0.1])]
    return Network([*nodes, Table("road", ["dry", "wet"], [[1, 0], [0.5, 0.5], [0.2, 0.8]], ["sky"])])


def test_an_uncertain_table_is_a_dirichlet(weather):
    result = uncertain_table(weather, "sky", 20).query("sky")
    for row, count in zip(result.rows(), (12, 6, 2), strict=True):
        law = stats.beta(count, 20 - count)
        assert (row["probability"], row["lower"], row["upper"]) == approx(
            [law.mean(), *law.ppf([0.05, 0.95])], rel=5e-3
        )


def test_records_update_a_table_as_they_come(weather):
    records = {
        "time": [1, 1, 2, 2],
        "sky": ["storm", "cloud", "storm", "clear"],
        "road": ["wet", "dry", "", "dry"],
    }
    network = learn(weather, TableRecords(data=records | {"count": [3, 1, 4, 2]}, weight=10))
    result = network.query(["sky", "road"], [0, 1, 2])
    assert result.curve("sky", "storm") == approx([0.1, 4 / 14, 8 / 20], rel=1e-3)
    assert result.curve("road", "wet")[2] == approx(0.2 * 5 / 11 + 0.4 * 11 / 13, rel=1e-3)
    assert "1 records lack 'road'" in result.warnings[0]
    again = learn(network, TableRecords(data={"sky": ["storm"]}))
    assert again.parameters_at(2)["sky.storm"] == Beta(9, 12)


def test_a_network_from_pgmpy_learns_from_records():
    import pandas as pd
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

    model = DiscreteBayesianNetwork([("a", "b")])
    model.add_cpds(
        TabularCPD("a", 2, [[0.5], [0.5]]), TabularCPD("b", 2, [[0.9, 0.2], [0.1, 0.8]], ["a"], [2])
    )
    records = pd.DataFrame({"a": [0, 0, 1, 1, 1], "b": [1, 1, 0, 1, 1]})
    found = learn(bndra.from_pgmpy(model), TableRecords(data=records, weight=4)).query("b")
    assert found.probability("b", "1") == approx(4 / 9 * 2.4 / 6 + 5 / 9 * 5.2 / 7, rel=1e-3)


@pytest.mark.parametrize(
    ("records", "message"),
    [
        ({"road": ["wet"]}, "row 1: the table of 'road' rules this record out"),
        ({"road": ["wett"]}, "Did you mean 'wet'"),
    ],
)
def test_bad_records_are_refused(weather, records, message):
    with pytest.raises(InputError, match=message):
        learn(weather, TableRecords(data=records | {"sky": ["clear"]}, weight=1))


@pytest.mark.parametrize(
    ("entry", "table", "message"),
    [
        ("hook: sequence_counts", "time,S1,S3\n1,1,1", "t.csv:1: unknown sequence 'S3'"),
        ("hook: sequence_counts", "sequence\nS1\nS3", "t.csv:3: unknown sequence 'S3'"),
        ("hook: sequence_counts", "time,S1,S2\n1,1,1\n2,-1,0", "t.csv:3: S1"),
        ("hook: sequence_count", "", "m.yaml:7: learn.0.hook: unknown hook 'sequence_count'. Did you mean"),
        ("hook: failure_counts, parameter: b.failur", "", "m.yaml:7: learn.0.parameter: unknown parameter"),
        (
            "hook: failure_counts, parameter: b.failure, unit: c",
            "unit,failures,demands\na,1,2",
            "m.yaml:7: learn.0.unit",
        ),
        (
            "hook: failure_counts, parameter: b.failure",
            "failures,hours\n1,2",
            "t.csv:1: the table has no column for 'demands'",
        ),
        ("hook: pseudo_tests, barrier: c", "", "m.yaml:7: learn.0.barrier: unknown barrier 'c'"),
        ("hook: pseudo_tests, barrier: b, trust: [9, 1]", "", "m.yaml:7: learn.0.trust"),
        ("hook: pseudo_tests, barrier: b, trusts: 5", "", "Did you mean 'trust'"),
        ("hook: pseudo_tests, barrier: b", "successes,failures\n2.5,1", "t.csv:2: successes"),
        ("hook: particle_filter, barrier: b", "", "m.yaml:7: learn.0: the key 'threshold' is missing"),
        ("hook: particle_filter, barrier: b, threshold: 1, model: weiner", "", "Did you mean 'wiener'"),
        ("hook: particle_filter, barrier: b, threshold: 1", "time,value\n1,x", "t.csv:2: value"),
    ],
)
def test_bad_entries_are_refused_at_their_line(run, tmp_path, entry, table, message):
    (tmp_path / "t.csv").write_text(table)
    (tmp_path / "m.yaml").write_text(
        "bndra: 1\nevent_tree:\n  initiator: i\n  barriers: {b: {failure: 'beta(1, 9)'}}\n"
        "  sequences: {S1: {path: {b: working}, outcome: x}, S2: {path: {b: failed}, outcome: y}}\n"
        f"learn:\n  - {{{entry}, data: t.csv}}\n"
    )
    outcome = run("query", tmp_path / "m.yaml")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def learnt(records, **keys):
    return learn(pumps(), FailureCounts(parameter="p.rate", data={"failures": [1]} | records, **keys))


@pytest.mark.parametrize("heading", ["run_hours", "Hours in service", "RunHours", "time on (h)", "OP_HRS"])
def test_an_exposure_is_in_the_unit_that_its_heading_names(heading):
    network = learnt({heading: [17520]}, columns={"exposure": heading})
    assert (network.parameters_at(0)["p.rate"].rate, network.warnings) == (approx(12), ())
    with pytest.raises(InputError, match="said to be in yr"):
        learnt({heading: [17520]}, columns={"exposure": heading}, exposure_unit="yr")


@pytest.mark.parametrize(
    ("records", "columns", "words"),
    [
        ({"critical_1000h": [5]}, {"exposure": "critical_1000h"}, "read as it stands, in yr"),
        ({"years": [5], "Report date": ["2024-01-01"]}, {}, "counts from time 0"),
        ({"years": [5], "time": [2024]}, {}, "calendar years"),
        ({"years": [5], "month": [6]}, {"time": "month"}, "read as times in yr"),
    ],
)
def test_a_column_that_may_be_misread_warns(records, columns, words):
    (warning,) = learnt(records, columns=columns).warnings
    assert words in warning


def test_records_that_reach_a_shared_parameter_twice_warn():
    def warnings(*units, rate="shared"):
        hooks = [
            FailureCounts(parameter=f"{x}.rate", data=RECORDS, unit=y)
            for x, y in zip("pq", units, strict=True)
        ]
        return " ".join(learn(pumps(rate, parameters={"shared": "gamma(1, 10)"}), *hooks).warnings)

    assert "two hooks give 'shared' the records" in warnings(None, None)
    assert "twice" not in warnings("a", "b") + warnings(None, None, rate="gamma(1, 10)")


def test_pseudo_tests_that_override_others_or_ignore_a_key_warn(high_flow):
    tests = {"successes": [90], "failures": [1]}
    assert "two sources" in learn(high_flow, PseudoTests(barrier="control", data=tests)).warnings[-1]
    idle = PseudoTests(barrier="bypass", data=tests, iterations=50)
    assert learn(high_flow, idle).warnings == (
        "iterations has no effect on 'bypass.failure' without method: sampler",
    )


def test_two_columns_for_one_sequence_are_refused(high_flow):
    with pytest.raises(InputError, match="2 columns for the sequence 'C1'"):
        learn(high_flow, SequenceCounts(data={"C1": [1], "c1": [5]}))


def test_learn_needs_a_network_and_instances():
    with pytest.raises(InputError, match=r"not a network.*from_pgmpy"):
        learn(bndra.Model(), FailureCounts(parameter="p.rate", data=RECORDS))
    with pytest.raises(InputError, match="is a class"):
        learn(pumps(), FailureCounts)
