"""The two-stage model of Thomas 2018 against JAGS, and its growth with the number of units."""

import gc
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from harness import Row, absent, compare, growth, measure

from bndra.learning import estimate_rates

FAILURES, HOURS = (1, 0, 1, 0, 1, 0, 0), (871620, 525600, 1576800, 175200, 1752000, 96360, 700800)
MODEL = """model {
  for (i in 1:7) {
    failures[i] ~ dpois(rate[i] * hours[i])
    rate[i] ~ dgamma(alpha, beta)
  }
  alpha ~ dunif(0.1, 0.9)
  beta ~ dunif(220000, 960000)
}"""
SCRIPT = """model in model.bug
data in data.R
compile, nchains(3)
initialize
update 2000
monitor rate
monitor alpha
monitor beta
update 10000
"""


def ours(failures, hours):
    """All that `bndra rates` prints: the rows, and the hyperparameters."""
    table = {"unit": range(len(hours)), "failures": failures, "hours": hours}
    result = estimate_rates(table, alpha="uniform(0.1, 0.9)", beta="uniform(220000, 960000)")
    summary = result.summary()
    return [row["mean"] for row in result.rows()[:7]] + [summary["alpha_mean"], summary["beta_mean"]]


def jags(folder, script):
    Path(folder, "run.cmd").write_text(script)
    subprocess.run(["jags", "run.cmd"], cwd=folder, check=True, capture_output=True)


def fleet(count):
    rng = np.random.default_rng(0)
    hours = rng.uniform(1e5, 2e6, count)
    return partial(ours, rng.poisson(rng.gamma(0.6, 1 / 6e5, count) * hours), hours)


def run(corpus: Path | None) -> Iterator[Row]:
    def warm_up():
        fleet(5)()
        gc.collect()  # the imports leave a full collection due, which takes longer than the work

    timed = partial(measure, warm_up=warm_up, repeats=3)
    work, peer = "seven valve units in two stages", "JAGS, 3 chains of 12,000"
    if absent("jags"):
        yield Row(work, peer, note="JAGS is not installed")
    else:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.bug").write_text(MODEL)
            Path(folder, "data.R").write_text(f"failures <- c{FAILURES}\nhours <- c{HOURS}\n")
            jags(folder, f"{SCRIPT}coda *\n")
            draws = [np.loadtxt(f"{folder}/CODAchain{i}.txt")[:, 1].reshape(9, -1) for i in (1, 2, 3)]
            mine, theirs = timed(partial(ours, FAILURES, HOURS)), timed(partial(jags, folder, SCRIPT))
        np.testing.assert_allclose(mine.value, np.mean(draws, axis=(0, 2)), rtol=0.05)
        yield compare(work, peer, mine, theirs, 10, "JAGS is timed without writing or summarising its draws")
    yield growth("10,000 units in two stages", "1,000 units", timed(fleet(10_000)), timed(fleet(1000)))
