"""The numerical study of Xing, Zeng and Zio 2019 (section 5), on simulated data.

A model is learnt from 10,000 runs of equation 25. One more unit is then monitored, and inspected once
in each of three scenarios. Each method forecasts its reliability, beside the forecast from the true state.
"""

import numpy as np
import pandas as pd

from bndra.learning.degradation import fit
from bndra.models.degradation import Degradation
from bndra.templates.monitoring import monitoring_dbn, with_fusion

TRANSITION = np.array([[0.6, 0.2, 0.1, 0.1], [0, 0.5, 0.25, 0.25], [0, 0, 0.5, 0.5], [0, 0, 0, 1]])
MEAN = np.array(
    [[0.0588, 0.1268, 0.0946], [0.1424, 0.1597, 0.9744], [0.1842, 0.2432, 0.8648], [1, 1, 0.8449]]
)
TABLE_6 = [[0.9, 0.05, 0.05, 0], [0, 0.9, 0.1, 0], [0, 0.1, 0.9, 0], [0, 0.1, 0.1, 0.8]]
FEATURES = ["x1", "x2", "x3"]
SCENARIOS = {  # the time of the inspection, and its finding
    "I: both sources are right": (3, "S2"),
    "II: the inspection is wrong": (7, "S2"),
    "III: the monitoring is wrong": (5, "S3"),
}
METHODS = {
    "monitoring alone": ("joint", "monitoring"),
    "inspection alone": ("joint", "inspection"),
    "snapshot fusion": ("snapshot", "both"),
    "joint fusion": ("joint", "both"),
}
rng = np.random.default_rng(0)


def monitor(states):
    """The readings of some runs (run, time) from the time 1."""
    table = pd.DataFrame(rng.normal(MEAN[states.ravel()], 0.001**0.5), columns=FEATURES)
    unit, time = np.indices(states.shape)
    return table.assign(unit=unit.ravel(), time=time.ravel() + 1)


training = np.zeros((10_000, 23), dtype=int)
for time in range(1, 23):
    training[:, time] = (rng.random((10_000, 1)) > TRANSITION.cumsum(axis=1)[training[:, time - 1], :3]).sum(
        axis=1
    )
fitted = fit(monitor(training), 4, FEATURES, uncertainty=False).model
print("The learnt transitions:", np.round(fitted.transition, 3), sep="\n")

truth = np.array([0, 0, 1, 1, 2, 2, 2])
readings = monitor(truth[None])
readings.loc[readings.time == 5, FEATURES] = 0.52 * MEAN[1] + 0.48 * MEAN[2]  # scenario III's unlucky noise

for title, (now, finding) in SCENARIOS.items():
    records = {
        "monitoring": dict(fitted.monitoring) | {"data": readings, "confusion": TABLE_6},
        "inspection": {"data": {"time": [now], "state": [finding]}, "reliability": 0.8},
    }
    network = monitoring_dbn({"unit": Degradation(**dict(fitted) | records)})
    times = np.arange(now, now + 5)
    reliability = {
        "true": [np.linalg.matrix_power(TRANSITION, n)[truth[now - 1], :3].sum() for n in range(5)]
    }
    for method, (fusion, use) in METHODS.items():
        reliability[method] = 1 - with_fusion(network, fusion, use).query("unit", times, as_of=now).curve()
    print(f"\nScenario {title}", pd.DataFrame(reliability, pd.Index(times, name="time")).round(4), sep="\n")
