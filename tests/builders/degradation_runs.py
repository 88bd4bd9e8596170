"""Simulated runs of the numerical study of Xing, Zeng and Zio 2019 (equation 25)."""

import numpy as np
import pandas as pd

STATES = ["S1", "S2", "S3", "S4"]
FEATURES = ["x1", "x2", "x3"]
TRANSITION = np.array([[0.6, 0.2, 0.1, 0.1], [0, 0.5, 0.25, 0.25], [0, 0, 0.5, 0.5], [0, 0, 0, 1]])
MEAN = np.array(
    [[0.0588, 0.1424, 0.1842, 1], [0.1268, 0.1597, 0.2432, 1], [0.0946, 0.9744, 0.8648, 0.8449]]
).T
VARIANCE = 0.001


def draw(rows, rng):
    """An index by each row of probabilities."""
    return (rng.random((*rows.shape[:-1], 1)) > rows.cumsum(axis=-1)[..., :-1]).sum(axis=-1)


def paths(runs, steps, rng, transition=TRANSITION):
    """States (run, time), from the first state at time 0."""
    states = np.zeros((runs, steps), dtype=int)
    for time in range(1, steps):
        states[:, time] = draw(transition[states[:, time - 1]], rng)
    return states


def simulate(runs, steps=23, seed=0, transition=TRANSITION, variance=VARIANCE):
    """A table for `fit`, with the true state's index in the column `truth`."""
    rng = np.random.default_rng(seed)
    truth = paths(runs, steps, rng, transition).ravel()
    readings = MEAN[truth] + rng.normal(0, variance**0.5, (len(truth), 3))
    index = {"unit": np.repeat(np.arange(runs), steps), "time": np.tile(np.arange(steps), runs)}
    return pd.DataFrame(index | dict(zip(FEATURES, readings.T, strict=True)) | {"truth": truth})
