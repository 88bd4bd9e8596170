"""Life data against lifelines, and how the cost of a fleet grows with its units."""

import sys
from functools import partial
from pathlib import Path

from harness import Row, absent, compare, growth, measure

import bndra
from bndra.learning import estimate_lifetimes
from bndra.learning.degradation import fit
from bndra.studies import fleet
from bndra.templates import monitoring_dbn

sys.path.insert(0, str(Path(__file__).parent.parent))
from oracles.simulated_fleets import fans, transformers


def _ours(table):
    return estimate_lifetimes(table, "weibull").rows()[0]["mle"]


def _theirs(table):
    from lifelines import WeibullFitter

    return WeibullFitter().fit(table.time, table.failed, entry=table.entry).rho_


def _fit(table):
    return fit(table, failed_units="all", time_unit="wk").model


def _rank(network, table):
    return len(fleet(network, table).rows())


def run(corpus):
    work, table = (
        "the Weibull posterior of 1,650 transformers",
        transformers(1650, 0).drop(columns="since_new"),
    )
    if absent("lifelines"):
        yield Row(work, "lifelines' maximum likelihood", note="not installed")
    else:
        ours, theirs = (
            measure(lambda side=side: side(table), warm_up=lambda side=side: side(table[:200]), repeats=2)
            for side in (_ours, _theirs)
        )
        assert abs(ours.value / theirs.value - 1) < 1e-3
        yield compare(work, "lifelines' maximum likelihood", ours, theirs, 1)
    few = fans(10, 0, typical=12)[0]
    small, large = (measure(partial(_fit, fans(n, 1)[0]), warm_up=partial(_fit, few)) for n in (100, 1000))
    yield growth("fitting a fleet of 1,000 units", "100 units", large, small)
    network = monitoring_dbn({"fan": small.value}, bndra.Network(time_unit="wk"))
    small, large = (
        measure(partial(_rank, network, fans(n, 2, cut=True)[0]), warm_up=partial(_rank, network, few))
        for n in (50, 500)
    )
    yield growth("monitoring a fleet of 500 units", "50 units", large, small)
