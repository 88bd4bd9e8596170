"""Filtering a pgmpy dynamic network: against pgmpy's own class, and how its cost grows."""

import numpy as np
from harness import compare, growth, measure

import bndra


def watched_wear():
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DynamicBayesianNetwork

    model = DynamicBayesianNetwork([(("Z", 0), ("Z", 1)), (("Z", 0), ("Y", 0))])
    model.add_cpds(
        TabularCPD(("Z", 0), 2, [[0.9], [0.1]]),
        TabularCPD(("Z", 1), 2, [[0.9, 0.2], [0.1, 0.8]], [("Z", 0)], [2]),
        *[TabularCPD(("Y", t), 2, [[0.8, 0.3], [0.2, 0.7]], [("Z", t)], [2]) for t in (0, 1)],
    )
    return model


def filtering(kind, slices, asked):
    readings = {("Y", t): int(x) for t, x in enumerate(np.random.default_rng(0).integers(2, size=slices))}
    factors = kind(watched_wear()).forward_inference([("Z", t) for t in asked], readings)
    return float(factors["Z", slices - 1].values[1])


def run(corpus):
    from pgmpy.inference import DBNInference

    def timed(kind, slices, asked):
        return measure(
            lambda: filtering(kind, slices, asked), warm_up=lambda: filtering(kind, 20, range(20)), repeats=3
        )

    ours, theirs = (timed(kind, 300, [299]) for kind in (bndra.DBNInference, DBNInference))
    assert np.isclose(ours.value, theirs.value, rtol=1e-8)
    yield compare("Filtering 300 readings", "pgmpy's DBNInference", ours, theirs)
    large, small = (timed(bndra.DBNInference, slices, range(slices)) for slices in (3000, 300))
    yield growth("Filtering at each of 3,000 slices", "300 slices", large, small)
