"""The monitoring template and its studies."""

import itertools
import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from builders.degradation_runs import FEATURES, MEAN, STATES, TRANSITION, VARIANCE, simulate
from scipy.stats import beta, multivariate_normal

import bndra
from bndra.errors import ImpossibleEvidenceError, InputError
from bndra.models.degradation import Degradation
from bndra.studies.monitoring.condition import condition, history
from bndra.studies.monitoring.online import Tracker
from bndra.templates.monitoring.dbn import components, monitoring_dbn, with_fusion

TABLE_6 = [[0.9, 0.05, 0.05, 0], [0, 0.9, 0.1, 0], [0, 0.1, 0.9, 0], [0, 0.1, 0.1, 0.8]]
ERRORS = np.full((4, 4), 0.2 / 3) + np.eye(4) * (0.8 - 0.2 / 3)


def part(readings=None, findings=None, variance=VARIANCE, **keys):
    covariance = [variance * np.eye(3)] * 4
    monitoring = {"data": readings, "features": FEATURES, "mean": MEAN, "covariance": covariance}
    return Degradation(
        **{
            "states": STATES,
            "transition": TRANSITION,
            "monitoring": monitoring | {"confusion": TABLE_6},
            "inspection": {"data": findings, "reliability": 0.8},
        }
        | keys
    )


def network(*records, **keys):
    return monitoring_dbn({"part": part(*records, **keys)})


def read(states, times=None):
    """Readings at the very means of some states."""
    return pd.DataFrame(MEAN[states], columns=FEATURES).assign(time=times or range(len(states)))


def beliefs(result, node="part"):
    return np.array([result.curve(node, state) for state in result.network.nodes[node].states]).T


def two_states(chance, **keys):
    model = Degradation(states=["good", "bad"], transition=[[1 - chance, chance], [0, 1]], **keys)
    return monitoring_dbn({"part": model})


@pytest.fixture
def folder(examples, tmp_path):
    for file in examples.glob("*bearing*"):
        shutil.copy(file, tmp_path)
    return tmp_path


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))


@pytest.mark.parametrize("as_of", [None, 5, 2])
def test_joint_fusion_equals_a_sum_over_all_paths(as_of):
    readings = read([0, 1, 2, 1], [1, 2, 4, 5])
    readings.loc[1, "x2"] = np.nan
    found = network(readings[::-1], {"time": [3, 2], "state": ["S3", "s1"]}, variance=0.1)
    likelihood = np.ones((6, 4))
    for row in readings.to_numpy():
        seen = ~np.isnan(row[:3])
        likelihood[int(row[3])] = [multivariate_normal(x[seen], 0.1).pdf(row[:3][seen]) for x in MEAN]
    likelihood[[3, 2]] *= ERRORS[[2, 0]]
    paths = np.array([(0, *rest) for rest in itertools.product(range(4), repeat=5)])
    prior = TRANSITION[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    result = found.query("part", range(6), as_of=as_of)
    for time in range(6):
        weight = prior * likelihood[range(6), paths][:, : (time if as_of is None else as_of) + 1].prod(axis=1)
        expected = np.bincount(paths[:, time], weight, 4) / weight.sum()
        assert beliefs(result)[time] == pytest.approx(expected, rel=1e-10, abs=0)
    assert result.log_evidence == pytest.approx(np.log(weight.sum()), rel=1e-12)


def test_the_bearing_reaches_the_outcome(examples, run):
    rows = run(
        "query", examples / "bearing.yaml", "-n", "bearing", "-t", 50, "--as-of", 35, "--format", "json"
    ).rows
    assert rows[3]["probability"] == pytest.approx(0.470543984, rel=1e-8)
    plant, plain = bndra.load(examples / "atws_bearing.yaml"), bndra.load(examples / "atws.yaml")
    failed = plant.query("bearing", 60).probability()
    expected = plain.with_parameters({"pump.failure": failed}).query().probability("outcome", "severe")
    assert plant.query(times=60).probability("outcome", "severe") == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("monitored", "finding", "expected"),
    [
        (1, "S2", [0.0045, 0.9774, 0.0090, 0.0090]),
        (1, "S3", [0.0222, 0.4, 0.5333, 0.0444]),
        (2, "S2", [0.0222, 0.5333, 0.4, 0.0444]),
    ],
)
def test_snapshot_posteriors_of_table_6(monitored, finding, expected):
    found = network(read([monitored], [3]), {"time": [3], "state": [finding]}, fusion="snapshot")
    now, later = beliefs(found.query("part", [3, 5]))
    assert now == pytest.approx(expected, abs=5e-5)
    assert later == pytest.approx(now @ TRANSITION @ TRANSITION, rel=1e-12)


def test_a_snapshot_forgets_an_inspection_and_respects_as_of():
    found = network(read([0, 1, 1, 3]), {"time": [1], "state": ["S3"]}, fusion="snapshot")
    known = beliefs(found.query("part", range(4)))
    assert known[0] == pytest.approx([1, 0, 0, 0])
    assert known[2] == pytest.approx(np.array(TABLE_6)[:, 1] / 1.15)
    assert beliefs(found.query("part", 3, as_of=1))[0] == pytest.approx(known[1] @ TRANSITION @ TRANSITION)
    assert "no hindsight" in history(found, view="hindsight").warnings[0]
    alone = pickle.loads(pickle.dumps(with_fusion(found, use="inspection")))
    assert beliefs(alone.query("part", 1))[0] == pytest.approx(ERRORS[2])


@pytest.mark.parametrize("engine", ["pgmpy", "sampler"])
@pytest.mark.parametrize("fusion", ["joint", "snapshot"])
def test_engines_agree(fusion, engine):
    found = network(read([0, 1, 1]), {"time": [1], "state": ["S3"]}, variance=0.1, fusion=fusion)
    margin = {"rel": 1e-9} if engine == "pgmpy" else {"abs": 0.02}
    other = found.query(
        "part", [1, 4], engine=engine, **({"histories": 40_000} if engine == "sampler" else {})
    )
    assert beliefs(other) == pytest.approx(beliefs(found.query("part", [1, 4])), **margin)


def test_one_source_is_as_if_the_other_had_no_records():
    readings, findings = read([0, 1, 2]), {"time": [2], "state": ["S2"]}
    both = with_fusion(network(readings, findings, variance=0.1), "snapshot")
    for use, records in {"monitoring": (readings, None), "inspection": (None, findings)}.items():
        expected = beliefs(network(*records, variance=0.1).query("part", 2))
        assert beliefs(with_fusion(both, "joint", use).query("part", 2)) == pytest.approx(expected)


def test_fusion_from_the_file_and_from_the_command(folder, run):
    flagged = run("monitor", folder / "bearing.yaml", "--fusion", "snapshot", "--format", "json").rows
    edit(folder / "bearing.yaml", "    step:", "    fusion: snapshot\n    step:")
    rows = run("query", folder / "bearing.yaml", "-t", 50, "--format", "json").rows
    assert rows[1]["probability"] == pytest.approx(1 - (1 - 2 / 45) * (1 - 1.01e-5))
    assert flagged[-1]["value"] == pytest.approx(rows[1]["probability"])


def test_joint_fusion_has_the_best_brier_score(monkeypatch, request):
    monkeypatch.syspath_prepend(request.path.parents[1] / "benchmarks")
    from fusion_scores import scores

    joint, *others = scores(30).mean(axis=0)
    assert joint < min(others)


def test_thousands_of_misleading_records_can_be_undone():
    found = network(read([1] * 1000 + [0] * 1100), initial=[0.5, 0.5, 0, 0], transition=np.eye(4))
    assert beliefs(found.query("part", [999, 2099]))[:, 0] == pytest.approx([0, 1])
    assert beliefs(Tracker(found).network.query("part", 2099))[0, 0] == pytest.approx(1)


def test_mixtures_and_scaling():
    monitoring = {
        "data": {"time": [0], "x": [np.exp(7.0)]},
        "features": "x",
        "scaling": {"x": {"log": True, "offset": 1, "scale": 2}},
        "weights": [[0.3, 0.7], [1, 0]],
        "mean": [[[0], [2]], [[5], [9]]],
        "covariance": [[[[1]], [[4]]], [[[2]], [[1]]]],
    }
    good = 0.3 * multivariate_normal(0, 1).pdf(3) + 0.7 * multivariate_normal(2, 4).pdf(3)
    bad = multivariate_normal(5, 2).pdf(3)
    result = two_states(0.1, initial=[0.5, 0.5], monitoring=monitoring).query("part", 0)
    assert result.probability() == pytest.approx(bad / (good + bad))


def test_components_feed_gates_and_take_plans():
    model = bndra.Model(
        degradation={"a": part(read([0, 1])), "b": part()}, gates={"both": {"and": ["a", "b"]}}
    )
    found, ahead = bndra.build(model), np.linalg.matrix_power(TRANSITION, 2)
    assert found.query("both", 2).probability() == pytest.approx(0.25 * ahead[0, 3], rel=1e-4)
    due = {"renew": np.ones(4), "test": np.eye(4)[3], "inspect": ERRORS[:, 2:].sum(axis=1)}
    for kind, chance in due.items():
        action = {kind: ["b"], "at": [2], "renew_from": "S3" if kind == "inspect" else None}
        after = ahead[0] * (1 - chance) + np.eye(4)[0] * (ahead[0] @ chance)
        assert beliefs(found.query("b", 3, plan=[action]), "b")[0] == pytest.approx(after @ TRANSITION)


def test_life_and_limit_of_a_geometric_life():
    result = condition(two_states(0.01, step=2), as_of=1, limit=0.9)
    survival = 0.99 ** np.arange(1000)
    for column, level in {"lower": 0.95, "value": 0.5, "upper": 0.05}.items():
        expected = 2 * np.argmax(survival < level) - 1
        assert result.value("remaining_life", column=column) == expected
    assert result.value("mean_remaining_life") == pytest.approx(2 * 100 - 1)
    assert result.value("time_under_limit") == 2 * 11
    slow = condition(two_states(1e-12))
    assert slow.value("mean_remaining_life") == pytest.approx(1e12, rel=1e-9)
    assert slow.value("remaining_life") == pytest.approx(np.log(2) * 1e12, rel=1e-3)
    never = condition(two_states(0), limit=0.5)
    assert never.value("mean_remaining_life") == never.value("time_under_limit") == np.inf


def test_the_value_of_inspecting():
    def costs(reliability):
        found = two_states(0, initial=[0.8, 0.2], inspection={"reliability": reliability})
        return condition(found, renewal_cost=30, failure_cost=100, horizon=5)

    assert (costs(1).value("cost_if_left"), costs(1).value("cost_if_renewed")) == pytest.approx((20, 30))
    assert costs(1).value("value_of_inspection") == pytest.approx(20 - 0.2 * 30)
    assert costs(0.9).value("cost_if_inspected") == pytest.approx((0.18 + 0.08) * 30 + 0.02 * 100)
    assert costs(0.5).value("value_of_inspection") == 0


def test_uncertain_transitions_are_conjugate():
    inspection = {"reliability": 1, "data": {"time": [10], "state": ["good"]}}
    found = two_states(0.1, uncertainty={"steps_seen": [20, 1]}, inspection=inspection)
    posterior = beta(2, 18 + 10)
    for result in (found.query("part", 11), Tracker(found).network.query("part", 11)):
        figures = [result.curve(column=x)[0] for x in ("probability", "lower", "upper")]
        assert figures == pytest.approx([posterior.mean(), *posterior.ppf([0.05, 0.95])], rel=0.02)
    limit = condition(found, limit=0.5)
    assert limit.value("time_under_limit", column="lower") == 10 + np.ceil(
        np.log(0.5) / np.log1p(-posterior.ppf(0.95))
    )


def test_the_online_filter_keeps_the_weights_of_many_uncertain_moves():
    found = network(read([0, 0, 0, 0, 1, 1, 1]), variance=0.1, uncertainty={"steps_seen": [12] * 4})
    online, batch = (x.query("part", [6, 9]) for x in (Tracker(found).network, found))
    assert beliefs(online) == pytest.approx(beliefs(batch), abs=0.004)
    assert online.curve(column="upper") == pytest.approx(batch.curve(column="upper"), abs=0.01)


def test_a_dirichlet_row_keeps_its_mean_and_its_fixed_entries():
    found = network(uncertainty={"steps_seen": [10] * 4, "fixed": [["S1", "S4"]]}).query("part", 1)
    assert beliefs(found)[0] == pytest.approx(TRANSITION[0], rel=2e-3)
    assert found.curve(state="S4", column="lower") == pytest.approx(0.1)
    assert found.curve(state="S3", column="upper") == pytest.approx(
        0.9 * beta(10 / 9, 80 / 9).ppf(0.95), rel=0.02
    )


def test_views(examples):
    found = bndra.load(examples / "bearing.yaml")
    known, hindsight = history(found), history(found, view="hindsight")
    assert known.times == hindsight.times == tuple(range(1, 51))
    assert beliefs(hindsight, "bearing") == pytest.approx(
        beliefs(found.query("bearing", known.times, as_of=50), "bearing")
    )
    assert abs(beliefs(known, "bearing") - beliefs(hindsight, "bearing")).max() > 0.1
    forecast = history(found, view="forecast", as_of=35, horizon="15 d")
    assert forecast.times == tuple(range(35, 51))
    assert forecast.probability("bearing", time=50) == pytest.approx(0.470543984, rel=1e-8)


@pytest.mark.parametrize("use", ["both", "monitoring", "inspection"])
@pytest.mark.parametrize("fusion", ["joint", "snapshot"])
def test_the_online_filter_equals_the_batch(fusion, use, tmp_path):
    readings = simulate(1, 7, seed=4, variance=0.1).drop(index=2)
    findings = pd.DataFrame({"time": [2, 4, 6], "state": ["S2", "S2", "S3"]})
    keys = {"variance": 0.1, "fusion": fusion, "use": use}
    plan = [{"inspect": ["part"], "every": 4, "renew_from": "S3"}]
    whole = network(readings, findings, **keys)
    early = network(readings[:3], findings[:1], **keys).with_plan(plan)
    Tracker(early).save(tmp_path / "state")
    tracker = Tracker.resume(early, tmp_path / "state")
    for row in readings[3:].set_index("time")[FEATURES].itertuples():
        tracker.update(row.Index, dict(zip(FEATURES, row[1:], strict=True)))
        if row.Index in findings.time.values:
            now = tracker.update(row.Index, finding=findings.set_index("time").state[row.Index])
    expected = beliefs(whole.query("part", [6, 10], plan=plan))
    assert list(now.values()) == pytest.approx(expected[0], rel=1e-9)
    for found in (tracker, Tracker.resume(whole.with_plan(plan), tmp_path / "state")):
        assert beliefs(found.network.query("part", [6, 10])) == pytest.approx(expected, rel=1e-9)
    unplanned = beliefs(tracker.network.query("part", 10, plan=[]))[0]
    assert unplanned == pytest.approx(expected[0] @ np.linalg.matrix_power(TRANSITION, 4))


def test_a_refused_update_changes_nothing():
    tracker = Tracker(network(read([0, 1]), inspection={"reliability": 1}))
    before = tracker.update(2, finding="S3")
    for record, message in [
        ((1, {"x1": 0}), "older"),
        ((2, None, "S3"), "count twice"),
        ((3, {"x9": 0}), "unknown feature 'x9'"),
        ((3, {"x1": "high"}), "not a number"),
        ((3, {"x1": np.inf}), "too large"),
        ((3, None, "S9"), "unknown state"),
        ((3, None, "S1"), "impossible"),
    ]:
        with pytest.raises(InputError, match=message):
            tracker.update(*record)
    assert tracker.time == 2
    assert tracker.update(2) == pytest.approx(before)
    with pytest.raises(InputError, match="nothing from before 2"):
        tracker.network.query("part", 1)


def test_the_saved_state_is_guarded(folder, run):
    model, state = folder / "bearing.yaml", folder / "state.json"
    record = ("--at", 51, "--reading", "rms=0.3", "--finding", "medium")
    assert run("monitor", model, "--state", state, *record, "--limit", 7).status == 2
    assert not state.exists()
    first = run("monitor", model, "--state", state, *record, "--format", "json").rows
    assert run("monitor", model, "--state", state, "--format", "json").rows == first
    assert "another model" in run("monitor", model, "--state", state, "--use", "monitoring").err
    edit(folder / "bearing_inspections.csv", "35,", "40,medium\n35,")
    assert "not after the saved state" in run("monitor", model, "--state", state).err
    saved = json.loads(state.read_text())
    for content, message in [
        (saved | {"bndra": 99}, "version 99"),
        (saved | {"tracker": {}}, "changed after"),
        ([], "not the saved state"),
    ]:
        state.write_text(json.dumps(content))
        assert message in run("monitor", model, "--state", state).err


def test_dates_share_one_origin():
    dated = read([0, 1, 1], ["2026-03-01 22:00", "2026-03-01 23:00", "2026-03-02 01:00"])
    found = network(dated, {"date": ["2026-03-02"], "state": ["S3"]}, variance=0.1)
    plain = network(read([0, 1, 1], [0, 1, 3]), {"time": [2], "state": ["S3"]}, variance=0.1)
    assert beliefs(found.query("part", 3)) == pytest.approx(beliefs(plain.query("part", 3)))
    assert "time 0 is taken to be the first date, 2026-03-01 22:00" in found.warnings[0]
    assert Tracker(found).update("2026-03-02 03:00", finding="S4") == Tracker(plain).update(5, finding="S4")
    given = network({"table": dated, "origin": "2026-03-01"}, {"date": ["2026-03-02"], "state": ["S3"]})
    assert components(given)["part"].inspected == [24]


def test_doubtful_readings_warn():
    notes = " ".join(network(read([0, 1, 1]).assign(x1=5.0, x2=np.nan)).warnings)
    for words in ("'x1' of 'part' is constant", "'x2' of 'part' is empty", "deviations from every state"):
        assert words in notes


def test_readings_that_are_absent_or_on_another_clock_warn():
    assert "has no readings" in network(read([0])[:0]).warnings[0]
    assert "begin at 46093" in network(read([0, 1], [46093, 46094])).warnings[0]


def test_a_unit_that_the_inspections_do_not_name_warns():
    inspection = {"data": {"unit": ["P1"], "time": [3], "state": ["S4"]}, "reliability": 0.8}
    assert network(inspection=inspection | {"unit": "P1"}).warnings == ()
    assert "no row for the unit 'p1'" in network(inspection=inspection | {"unit": "p1"}).warnings[0]


def test_impossible_findings_are_named():
    found = network(inspection={"reliability": 1, "data": {"time": [1, 2], "state": ["S3", "S1"]}})
    with pytest.raises(ImpossibleEvidenceError, match="part"):
        found.query("part", 2)


def test_a_reference_is_amended(folder):
    (folder / "site").mkdir()
    file = folder / "site" / "plant.yaml"
    file.write_text(
        "bndra: 1\ndegradation:\n  pump: {file: ../bearing.yaml, inspection: {reliability: 0.5}}\n"
        "time_unit: h"
    )
    with pytest.raises(InputError, match="counts time in d, and this model in h"):
        bndra.load(file)
    edit(file, "time_unit: h", "time_unit: days")
    pump = components(bndra.load(file))["pump"]
    assert (pump.step, pump.confusion[0, 0], pump.inspected.tolist()) == (1, 0.5, [30, 35, 50])
    edit(file, "../bearing", "plant")
    with pytest.raises(InputError, match=r"plant\.yaml:3: .*lead back"):
        bndra.load(file)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "bearing.yaml",
            "0.9354",
            "0.9",
            "bearing.yaml:15: degradation.bearing.transition.1: the row of 'minor' sums to 0.9646",
        ),
        ("bearing.yaml", "[1, 0, 0, 0]", "[2, -1, 0, 0]", "negative probability"),
        ("bearing.yaml", "[1, 0, 0, 0]", "[1, 0, 0]", "one entry for each state"),
        ("bearing.yaml", "0.0134", "0.0001", "the covariance of 'minor' is not positive definite"),
        ("bearing.yaml", "0.0108, 0.0018", "0.0108, 0.0019", "the covariance of 'healthy' is not symmetric"),
        ("bearing.yaml", "0.0412", ".nan", "not a finite number"),
        ("bearing.yaml", "[severe]", "[sever]", "unknown state 'sever'. Did you mean 'severe'?"),
        ("bearing.yaml", ", reliability: 0.8", "", "either reliability or confusion"),
        ("bearing.yaml", "step: 1 d", "step: 0", "step"),
        (
            "bearing_inspections.csv",
            "medium",
            "cracked",
            "bearing_inspections.csv:3: unknown state 'cracked'",
        ),
        ("bearing_features.csv", "rms", "peak", "no column 'rms'"),
        ("bearing_features.csv", "0.0317", "1e30", "bearing_features.csv:3: the reading is too far"),
    ],
)
def test_bad_input_is_refused_by_name(folder, run, file, old, new, message):
    edit(folder / file, old, new)
    outcome = run("monitor", folder / "bearing.yaml")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize("fusion", ["joint", "snapshot"])
def test_a_record_counts_at_its_time_whatever_the_rounding(fusion):
    late = network(read([0, 2], [0.1, 3 * 0.1]), step=0.1, fusion=fusion)
    exact = beliefs(network(read([0, 2], [1, 3]), fusion=fusion).query("part", 3))
    for result in (
        late.query("part", 0.3),
        late.query("part", 0.3, as_of=0.3),
        Tracker(late).network.query("part", 0.3),
    ):
        assert beliefs(result) == pytest.approx(exact, rel=1e-9, abs=1e-30)


def test_readings_that_straddle_the_steps_warn():
    assert "just short of a new step" in network(read([0, 1, 2], [1.001, 1.999, 3.001])).warnings[0]


def test_a_reference_keeps_the_step_that_it_states_in_another_unit(tmp_path):
    seal = "degradation: {seal: {states: [a, b], transition: [[0.9, 0.1], [0, 1]], step: 48}}"
    (fitted := tmp_path / "fitted.yaml").write_text(f"bndra: 1\ntime_unit: h\n{seal}")
    (file := tmp_path / "plant.yaml").write_text(
        "bndra: 1\ntime_unit: d\ndegradation: {p: {file: fitted.yaml}}"
    )
    assert bndra.load(file).query("p", 6).probability("p", "a") == pytest.approx(0.9**3)
    edit(fitted, "time_unit: h", "")
    with pytest.raises(InputError, match="counts time in h, and this model in d"):
        bndra.load(file)
