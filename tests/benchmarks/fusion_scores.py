"""Brier scores of each fusion on simulated lives of the bearing in examples/bearing.yaml.

    python tests/benchmarks/fusion_scores.py [LIVES]

A life has a reading each day for 60 days, and an inspection every fifth. The score is the squared
error of the four states' probabilities, summed over the states and averaged over days and lives.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from builders.degradation_runs import draw, paths

import bndra
from bndra.models.degradation import Degradation
from bndra.templates.monitoring.dbn import components, monitoring_dbn, with_fusion

METHODS = [("joint", "both"), ("joint", "monitoring"), ("joint", "inspection"), ("snapshot", "both")]
DAYS = np.arange(1, 61)


def scores(lives, seed=0):
    """An array (life, method)."""
    bearing = components(bndra.load(Path(__file__).parents[2] / "examples" / "bearing.yaml"))["bearing"]
    model, rng = bearing.model, np.random.default_rng(seed)
    mean, root = np.array(model.monitoring.mean), np.linalg.cholesky(model.monitoring.covariance)
    found = []
    for truth in paths(lives, len(DAYS) + 1, rng, bearing.transition)[:, 1:]:
        readings = mean[truth] + (root[truth] @ rng.normal(size=(len(DAYS), 3, 1)))[..., 0]
        findings = np.array(model.states)[draw(bearing.confusion[truth[4::5]], rng)]
        table = {"time": DAYS} | dict(zip(model.monitoring.features, readings.T, strict=True))
        records = {
            "step": 1,
            "monitoring": dict(model.monitoring) | {"data": table},
            "inspection": dict(model.inspection) | {"data": {"time": DAYS[4::5], "state": findings}},
        }
        network = monitoring_dbn({"bearing": Degradation(**dict(model) | records)})
        results = [with_fusion(network, *method).query("bearing", DAYS) for method in METHODS]
        beliefs = np.array([[result.curve(state=state) for state in model.states] for result in results])
        found.append(((beliefs - np.eye(4)[truth].T) ** 2).sum(axis=1).mean(axis=1))
    return np.array(found)


if __name__ == "__main__":
    table = scores(int(sys.argv[1]) if sys.argv[1:] else 500)
    for (fusion, use), column in zip(METHODS, table.T, strict=True):
        excess = column - table[:, 0]
        error = excess.std(ddof=1) / len(table) ** 0.5
        print(f"{fusion:9}{use:11} {column.mean():.4f}   over joint: {excess.mean():.4f} +- {error:.4f}")
