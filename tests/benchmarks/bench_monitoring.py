"""EM against hmmlearn on 10,000 simulated runs, and the growth of cost with the number of records."""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import Row, absent, compare, growth, measure

sys.path.insert(0, str(Path(__file__).parents[1]))

from builders.degradation_runs import FEATURES, MEAN, STATES, TRANSITION, VARIANCE, simulate

import bndra
from bndra.learning.degradation.em import Constraints, HiddenMarkov, baum_welch
from bndra.learning.degradation.runs import Runs
from bndra.models.degradation import Degradation
from bndra.network.emissions import Emissions
from bndra.studies.monitoring.condition import history
from bndra.studies.monitoring.online import Tracker
from bndra.templates.monitoring.dbn import components, monitoring_dbn

ITERATIONS = 10
COVARIANCE = np.tile(VARIANCE * np.eye(3), (4, 1, 1))
START = np.triu(np.ones((4, 4))) / np.arange(4, 0, -1)[:, None]


def _ours(table):
    runs = Runs(table.unit.to_numpy(), table.time.to_numpy(), table[FEATURES].to_numpy().T)
    model = HiddenMarkov(
        np.eye(4)[0], START, Emissions(np.ones((4, 1)), MEAN[:, None], 4 * COVARIANCE[:, None])
    )
    rules = Constraints(np.where(START > 0, np.nan, 0), 1, 1e-10, False)
    return baum_welch(runs, model, rules, ITERATIONS, -np.inf).model.transition


def _theirs(table):
    from hmmlearn.hmm import GaussianHMM

    # Scaling is the faster of its two implementations.
    model = GaussianHMM(
        4, "full", covars_prior=0, n_iter=ITERATIONS, tol=-np.inf, init_params="", implementation="scaling"
    )
    model.startprob_, model.transmat_, model.means_, model.covars_ = np.eye(4)[0], START, MEAN, 4 * COVARIANCE
    return model.fit(table[FEATURES].to_numpy(), table.groupby("unit").size().to_numpy()).transmat_


def _command(folder):
    arguments = ["fit", "runs.csv", "--states", "4", "--features", ",".join(FEATURES), "-o", "fitted.yaml"]
    subprocess.run([sys.executable, "-m", "bndra", *arguments], cwd=folder, check=True, capture_output=True)


def _network(data=None):
    monitoring = {"data": data, "features": FEATURES, "mean": MEAN, "covariance": COVARIANCE}
    return monitoring_dbn({"part": Degradation(states=STATES, transition=TRANSITION, monitoring=monitoring)})


def _batch(table, view):
    return history(_network(table), view=view).curve(state="S4")[-1]


def _online(table):
    tracker = Tracker(_network())
    for time, reading in zip(table.time.tolist(), table[FEATURES].to_dict("records"), strict=True):
        belief = tracker.update(time, reading)
    return belief["S4"]


def run(corpus):
    table = simulate(10_000)
    if absent("hmmlearn"):
        yield Row("EM on 10,000 runs", "hmmlearn", note="not installed")
    else:
        theirs = measure(lambda: _theirs(table), warm_up=lambda: _theirs(table[:2300]))
        ours = measure(lambda: _ours(table), repeats=3)
        assert np.allclose(ours.value, theirs.value, rtol=1e-6, atol=1e-12)
        yield compare(f"EM, {ITERATIONS} iterations on 10,000 runs", "hmmlearn", ours, theirs, 30)
        with tempfile.TemporaryDirectory() as folder:
            table.drop(columns="truth").to_csv(Path(folder, "runs.csv"), index=False)
            whole = measure(lambda: _command(folder), repeats=3)
            fitted = components(bndra.load(Path(folder, "fitted.yaml")))["component"].transition
        assert abs(fitted - theirs.value).max() < 1e-3
        yield compare(
            "the whole fit command", "10 iterations of hmmlearn", replace(whole, value=None), theirs, 10
        )
    long = simulate(1, 100_000)
    for what, work in {
        "state as known": lambda records: _batch(records, "known"),
        "state in hindsight": lambda records: _batch(records, "hindsight"),
        "online updates": _online,
    }.items():
        small, large = (
            measure(
                lambda n=n, work=work: work(long[:n]),
                warm_up=lambda work=work: work(long[:50]),
                repeats=repeats,
            )
            for n, repeats in ((10_000, 2), (100_000, 1))
        )
        assert small.value > 0.999 and large.value > 0.999
        yield growth(f"{what}, 100,000 records", "10,000 records", large, small)
