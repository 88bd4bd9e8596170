"""Features of raw signals, and EM for hidden Markov models."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from builders.degradation_runs import FEATURES, MEAN, TRANSITION, VARIANCE, simulate
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bndra
from bndra.errors import InputError
from bndra.learning.degradation import extract_features, fit, runs, signal_features
from bndra.models.degradation import Degradation
from bndra.templates.monitoring.dbn import components, monitoring_dbn


def test_default_settings_recover_equation_25():
    result = fit(simulate(10_000), 4, FEATURES)
    assert np.array(result.model.transition) == pytest.approx(TRANSITION, abs=0.02)
    assert np.array(result.model.monitoring.mean) == pytest.approx(MEAN, abs=0.002)
    assert not result.warnings


@pytest.mark.parametrize("parts", [1, 2])
def test_the_log_likelihood_equals_hmmlearns(parts):
    hmm = pytest.importorskip("hmmlearn.hmm")
    table = simulate(150, 8, variance=0.01).query("time < 3 + unit % 6")
    result = fit(table, 3, FEATURES, components=parts, uncertainty=False, restarts=2, iterations=20)
    model, peer = result.model, hmm.GMMHMM(3, parts, covariance_type="full")
    part = components(monitoring_dbn({"part": model}))["part"]
    peer.startprob_, peer.transmat_ = part.initial, part.transition
    peer.weights_, peer.means_, peer.covars_ = vars(part.emissions).values()
    total = peer.score(table[FEATURES].to_numpy(), table.groupby("unit").size().to_numpy())
    assert result.log_likelihood == pytest.approx(total, rel=1e-8)
    one = table[table.unit == 5]
    watched = Degradation(**dict(model) | {"monitoring": dict(model.monitoring) | {"data": one}})
    evidence = monitoring_dbn({"part": watched}).query("part", 7).log_evidence
    assert evidence == pytest.approx(peer.score(one[FEATURES].to_numpy()), rel=1e-10)


@settings(max_examples=25)
@given(
    st.lists(st.lists(st.integers(0, 4), min_size=1, max_size=4), min_size=1, max_size=3),
    st.integers(0, 99),
    st.sampled_from([1, 1000]),
    st.sampled_from([0, 1e9]),
)
def test_both_passes_equal_a_sum_over_all_paths(slices, seed, sharpness, wide):
    rng = np.random.default_rng(seed)
    initial, transition = rng.dirichlet(np.ones(3)), np.triu(rng.random((3, 3)))
    transition /= transition.sum(axis=1, keepdims=True)
    run, step = np.array([(index, x) for index, each in enumerate(slices) for x in sorted(each)]).T
    logs = sharpness * rng.normal(size=(3, len(run)))
    total, states, moves = 0, [], np.zeros((3, 3))
    for index in range(len(slices)):
        at = step[run == index] - step[run == index][0]
        paths = np.array(list(itertools.combinations_with_replacement(range(3), at[-1] + 1)))
        weight = np.log(initial[paths[:, 0]] * transition[paths[:, :-1], paths[:, 1:]].prod(axis=1))
        weight += logs[paths[:, at], np.flatnonzero(run == index)].sum(axis=1)
        total += np.logaddexp.reduce(weight)
        weight = np.exp(weight - np.logaddexp.reduce(weight))
        states += [np.bincount(paths[:, x], weight, 3) for x in at]
        np.add.at(moves, (paths[:, :-1], paths[:, 1:]), weight[:, None])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runs, "_WIDE", wide)
        laid = runs.Runs(run, step, logs)
    found = laid.smooth(initial, transition, laid.readings.values)
    assert found.log_likelihood == pytest.approx(total, rel=1e-10)
    assert pytest.approx(np.array(states), abs=1e-9) == found.states[:, laid.given_order].T
    assert found.moves == pytest.approx(moves, abs=1e-9)


@pytest.mark.parametrize("sharpness", [1, 20, 1000])
def test_runs_at_even_steps_give_the_same_in_plain_probabilities(sharpness, monkeypatch):
    rng, table = np.random.default_rng(0), simulate(200, 6).query("time < 2 + unit % 5")
    given = table.unit.to_numpy(), table.time.to_numpy(), sharpness * rng.normal(size=(4, len(table)))
    found = []
    for wide in (0, 1e9):
        monkeypatch.setattr(runs, "_WIDE", wide)
        laid = runs.Runs(*given)
        smoothed = laid.smooth(np.eye(4)[0], np.array(TRANSITION), laid.readings.values)
        found.append(
            np.r_[smoothed.log_likelihood, smoothed.moves.flat, smoothed.states[:, laid.given_order].flat]
        )
    assert found[0] == pytest.approx(found[1], rel=1e-9, abs=1e-25)


def test_gaps_empty_cells_disorder_and_dates_are_ordinary():
    rng = np.random.default_rng(0)
    table = simulate(3000, 8)
    table[FEATURES] = table[FEATURES].mask(rng.random((len(table), 3)) < 0.15)
    table = table[(table.time == 0) | (rng.random(len(table)) < 0.7)].sample(frac=1, random_state=0)
    table["time"] = pd.Timestamp("2026-01-01") + pd.to_timedelta(table.time + table.unit, unit="D")
    model = fit(table, 4, FEATURES, time_unit="d", restarts=6).model
    assert model.step == 1
    assert np.array(model.transition) == pytest.approx(TRANSITION, abs=0.04)
    assert np.array(model.monitoring.covariance) == pytest.approx(
        np.array([0.001 * np.eye(3)] * 4), abs=1.5e-4
    )


def test_missing_features_are_filled_in_by_their_correlation():
    rng = np.random.default_rng(0)
    values = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 4000)
    values[values[:, 0] > 0.5, 1] = np.nan
    table = {"time": range(4000), "a": values[:, 0], "b": values[:, 1], "failed": [0] * 4000}
    monitoring = fit(table, 2, "a,b", failures="failed", restarts=1).model.monitoring
    assert monitoring.mean[0] == pytest.approx([0, 0], abs=0.05)
    assert np.ravel(monitoring.covariance[0]) == pytest.approx([1, 0.9, 0.9, 1], abs=0.06)


def test_perfect_findings_give_the_counted_transitions():
    table = simulate(200, 6, variance=4.0)
    names = np.array(["new", "worn", "cracked", "broken"])
    result = fit(table.assign(seen=names[table.truth]), names, FEATURES, findings="seen", restarts=1)
    truth = table.truth.to_numpy().reshape(200, 6)
    counts = np.triu(np.ones((4, 4))) / np.arange(4, 0, -1)[:, None]
    np.add.at(counts, (truth[:, :-1], truth[:, 1:]), 1)
    assert np.array(result.model.transition) == pytest.approx(counts / counts.sum(axis=1, keepdims=True))
    assert result.model.uncertainty.steps_seen == pytest.approx(counts.sum(axis=1))


def test_known_failures_hold_the_last_state():
    table = pd.DataFrame({"unit": np.repeat(list("abc"), 9), "time": [*range(9)] * 3, "x": np.arange(27) % 2})
    table["failed"] = np.where(table.time < 8, "no", "")
    records = fit(table, 2, "x", failures="failed", failed_units="all", restarts=1).records
    assert records == pytest.approx((24, 3))


def test_fixed_and_forbidden_transitions():
    table, fixed = simulate(100, 8), {("S1", "S4"): 0.05, ("S2", "S4"): 0}
    model = fit(table, 4, FEATURES, fixed=fixed, restarts=3).model
    assert (model.transition[0][3], model.transition[1][3]) == (0.05, 0)
    assert model.uncertainty.fixed == (("S1", "S4"),)
    for structure, allowed in {"sequential": 7, "free": 16}.items():
        assert (
            np.count_nonzero(fit(table, 4, FEATURES, structure=structure, restarts=2).model.transition)
            == allowed
        )


def test_a_brief_state_is_found_beside_a_crowded_one():
    model = fit(simulate(400), 4, "x1,x2").model
    assert np.array(model.monitoring.mean) == pytest.approx(MEAN[:, :2], abs=0.01)


def test_bic_finds_the_number_of_states():
    result = fit(simulate(200, 8), range(3, 6), FEATURES, restarts=6)
    assert len(result.model.states) == min(result.bic, key=result.bic.get) == 4


def test_the_command_writes_a_model_that_can_be_queried(run, tmp_path):
    table = simulate(100, 8).assign(x1=lambda x: np.exp(x.x1), flat=3.0)
    table.to_csv(tmp_path / "runs.csv", index=False)
    arguments = ["fit", tmp_path / "runs.csv", "--states", 4, "--features", "x1,x2,x3,flat", "--restarts", 6]
    outcome = run(
        *arguments, "--log", "x1", "--scale", "range", "-o", tmp_path / "a.yaml", "--format", "json"
    )
    assert "the feature 'flat' is constant" in outcome.err
    assert outcome.rows[0]["to_S1"] == pytest.approx(0.6, abs=0.1)
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "runs.csv", index=False)
    run(*arguments, "--log", "x1", "--scale", "range", "-o", tmp_path / "b.yaml")
    assert (tmp_path / "a.yaml").read_text() == (tmp_path / "b.yaml").read_text()
    (tmp_path / "plant.yaml").write_text(
        "bndra: 1\ndegradation: {pump: {file: a.yaml, monitoring: {data: runs.csv, unit: 7}}}"
    )
    result = bndra.load(tmp_path / "plant.yaml").query("pump", range(8), draws=16)
    for time, state in table[table.unit == 7][["time", "truth"]].to_numpy():
        assert result.probability(state=f"S{state + 1}", time=time) > 0.9


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"features": "x1,x9"}, "no column 'x9'"),
        ({"states": [2, 3, 4]}, "give a range"),
        ({"states": 1}, "from 2 to"),
        ({"states": 90}, "too few for 90 states"),
        ({"fixed": {("S1", "S9"): 0}}, "unknown state 'S9'"),
        ({"fixed": {("S1", "S2"): 0.7, ("S1", "S3"): 0.7}}, "from 'S1' sum to 1.4"),
        ({"findings": "truth"}, "unknown state '0'"),
        ({"findings": "healing"}, "row 2: the allowed transitions cannot lead"),
        ({"failed_units": "99"}, "unknown unit '99'"),
        ({"log": "time"}, "not a feature"),
        ({"features": "truth", "log": "truth"}, "row 1: truth: its logarithm"),
        ({"step": 100}, "longer than every run"),
    ],
)
def test_bad_fits_are_refused(keys, message):
    table = simulate(10, 6).assign(healing=["S2", "S1"] * 30)
    with pytest.raises(InputError, match=message):
        fit(table, **{"states": 4, "features": FEATURES} | keys)


def test_features_of_a_sine_and_of_noise():
    found = signal_features(1 + 2 * np.sin(np.arange(400) * np.pi / 20))
    expected = {"power": 3, "rms": 3**0.5, "std": 2**0.5, "mean": 1, "kurtosis": -1.5, "peak": 3}
    assert found == pytest.approx(expected | {"crest": 3**0.5})
    noise = np.random.default_rng(0).laplace(size=(2, 500))
    assert signal_features(noise)["kurtosis"] == pytest.approx(stats.kurtosis(noise, axis=1))


def test_features_by_window():
    result = extract_features({"a": [1, -1, 3, np.nan, 5], "b": [2] * 5}, window=2, interval=0.5)
    assert [(x["unit"], x["time"], x["power"]) for x in result.rows()] == [
        ("a", 0.5, 1),
        ("b", 0.5, 4),
        ("a", 1, 9),
        ("b", 1, 4),
    ]
    assert result.rows()[1]["kurtosis"] is None
    for words in ("empty cells", "last 1 samples", "channel b is constant"):
        assert words in " ".join(result.warnings)


def test_snapshots_are_timed_by_their_names(run, tmp_path):
    for name, level in {"2026.01.02.10.00.00": 2, "2026.01.01.23.30.00": 1, ".hidden": 9}.items():
        (tmp_path / name).write_text(f"{level}\t0\n-{level}\t1\n")
    rows = run("features", tmp_path, "--channels", 1, "--format", "json").rows
    assert [(x["time"], x["rms"]) for x in rows] == [("2026-01-01 23:30:00", 1), ("2026-01-02 10:00:00", 2)]
    (tmp_path / "2026.01.03.00.00.00").write_text("1\t0\n2\tx\n")
    assert "2026.01.03.00.00.00:2:" in run("features", tmp_path).err


def test_a_signal_without_a_header(tmp_path):
    file = tmp_path / "signal.txt"
    file.write_text("0.5\t1.5\t\n1.5\t2.5\t\n")
    assert [(x["unit"], x["mean"]) for x in extract_features(file).rows()] == [("1", 1), ("2", 2)]
    file.write_text("about 0.5\t1.5\n1.5\t2.5\n1.5\t2.5\n")
    with pytest.raises(InputError, match=r"'about 0\.5' is not a number"):
        extract_features(file)


def test_memory_does_not_grow_with_the_folder(tmp_path):
    def peak(count):
        for index in range(count):
            np.savetxt(tmp_path / f"{index}.txt", np.arange(1500.0) + index, "%.1f")
        tracemalloc.start()
        means = [row["mean"] for row in extract_features(tmp_path).rows()]
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert means == sorted(means)
        return found

    peak(1)
    assert 1.2 * peak(2) > peak(14)


@pytest.mark.parametrize("clock", ["jitter", "months", "rounded"])
def test_readings_that_keep_roughly_to_a_period_fit_like_exact_ones(clock):
    table, unit = simulate(100), "month" if clock == "months" else "d"
    late = np.random.default_rng(0).uniform(-0.05, 0.05, len(table))
    times = {
        "jitter": pd.Timestamp("2024-01-01") + pd.to_timedelta(table.time + late, "D"),
        "months": np.datetime64("2024-01") + table.time.to_numpy(),
        "rounded": (table.time / 6).round(3),
    }[clock]
    exact, rough = (
        fit(x, 4, FEATURES, time_unit=unit, restarts=3) for x in (table, table.assign(time=times))
    )
    assert rough.model.step == pytest.approx(1 / 6 if clock == "rounded" else 1, rel=0.005)
    assert np.array(rough.model.transition) == pytest.approx(np.array(exact.model.transition), rel=1e-6)


def test_the_step_is_short_enough_for_records_with_many_gaps():
    table = simulate(300).sample(frac=0.4, random_state=0)
    model = fit(table, 4, FEATURES, restarts=3).model
    assert model.step == 1
    assert np.array(model.monitoring.covariance)[:, 0, 0] == pytest.approx(VARIANCE, rel=0.3)
    assert "share a step" in fit(table, 4, FEATURES, step=2, restarts=1, iterations=5).warnings[0]


def test_failure_labels_as_pandas_writes_them_and_a_move_fixed_twice(run, tmp_path):
    table = simulate(30)
    table["failed"] = np.where(table.time == table.time.min(), 0, np.nan)
    table.to_csv(file := tmp_path / "runs.csv", index=False)
    command = "fit", file, "--states", 2, "--features", FEATURES[0], "--restarts", 1
    assert ",0.0\n" in file.read_text() and run(*command, "--failures", "failed").status == 0
    assert "given twice" in run(*command, "--fix", "S1:S2=0.1", "--fix", "S1:S2=0.3").err


def test_states_that_may_be_out_of_order_warn():
    found = ["worn"] * 4 + ["good"] * 4
    table = {"unit": ["a"] * 8, "time": range(8), "x": [5, 6, 5, 6, 0, 1, 0, 1], "found": found}
    result = fit(table, ["good", "worn"], "x", findings="found", structure="free", restarts=1)
    assert any("most units start in 'worn'" in warning for warning in result.warnings)
