"""Invented fleets, for tests, benchmarks and the examples. Nothing here is measured."""

import numpy as np
import pandas as pd

FEATURES = ["vibration", "temperature", "current"]
LEVEL, SPREAD, NOISE = np.array([2.0, 55, 12]), np.array([0.3, 3, 0.6]), np.array([0.08, 0.5, 0.1])
SIGNATURES = np.array([[1.5, 6, 0.3], [0.3, 1, 1.6]])  # a bearing fails, or a winding
AT_HIGH_SPEED = np.array([0.8, 9, 5])


def fans(count, seed, *, typical=60, cut=False, speeds=True):
    """A record a week of each fan, to its failure or `cut` short; and the weeks that each had left."""
    rng, tables, left = np.random.default_rng(seed), [], {}
    for number in range(1, count + 1):
        life = round(typical * rng.lognormal(0, 0.25))
        age = np.arange(1, (int(life * rng.uniform(0.2, 0.97)) if cut else life) + 1)
        wear = np.exp((age - life) / (typical / 4 * rng.lognormal(0, 0.2)))
        signature = SIGNATURES[number % 2] * rng.normal(1, 0.06, 3)
        high = speeds & (rng.random(len(age)) < 0.4)
        readings = rng.normal(rng.normal(LEVEL, SPREAD) + np.outer(wear, signature), NOISE)
        table = pd.DataFrame((readings + np.outer(high, AT_HIGH_SPEED)).round(2), columns=FEATURES)
        name = f"{'F' if cut else 'R'}{number:02}"
        columns = {"unit": name, "time": age} | ({"speed": np.where(high, "high", "low")} if speeds else {})
        tables.append(pd.concat([pd.DataFrame(columns), table], axis=1))
        left[name] = life - age[-1]
    return pd.concat(tables, ignore_index=True), pd.Series(left)


def transformers(count, seed):
    """Ages in years with a Weibull life of shape 3.5 and scale 55, watched for the last 30 years."""
    rng = np.random.default_rng(seed)
    since_new, life = rng.uniform(2, 70, 3 * count), 55 * rng.weibull(3.5, 3 * count)
    entry = np.maximum(since_new - 30, 0)
    table = {
        "since_new": since_new,
        "time": np.minimum(life, since_new),
        "failed": life < since_new,
        "entry": entry,
    }
    return pd.DataFrame(table)[life > entry][:count]
