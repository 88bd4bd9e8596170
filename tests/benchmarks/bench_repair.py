"""Repair queues against RePyability."""

import math

from harness import Row, absent, compare, measure

import bndra
from bndra.converters.dft import states
from bndra.studies import availability


def pumps(count):
    return {f"pump_{i}": {"rate": 1e-4 * (1 + i / 7), "mttr": 12.0 + 7 * i} for i in range(count)}


def ours(events, failures, size=1):
    states.space.cache_clear()
    gates = {"top": {"at_least": list(events), "k": failures}}
    model = bndra.Model(events=events, gates=gates, crews={"fitters": {"size": size, "repairs": ["top"]}})
    found = availability(bndra.build(model))["top"]
    return found.unavailability.mean, found.failure_frequency.mean


def theirs(events, failures):
    from repyability import RepairableRBD
    from surpyval import Exponential

    laws = {
        name: {
            "reliability": Exponential.from_params([x["rate"]]),
            "repairability": Exponential.from_params([1 / x["mttr"]]),
        }
        for name, x in events.items()
    }
    edges = [edge for name in events for edge in (("in", name), (name, "out"))]
    diagram = RepairableRBD(edges, laws, k={"out": len(events) + 1 - failures}, repair_crews=1)
    return diagram.mean_unavailability(), diagram.system_failure_frequency()


def run(_):
    work = "7 unlike pumps, one crew: long-run unavailability and frequency"
    if absent("repyability"):
        yield Row(work, "RePyability", note="needs repyability")
    else:
        mine, other = (
            measure(lambda f=f: f(pumps(7), 3), warm_up=lambda f=f: f(pumps(5), 2), repeats=2)
            for f in (ours, theirs)
        )
        assert all(math.isclose(a, b, rel_tol=1e-6) for a, b in zip(mine.value, other.value, strict=True))
        yield compare(work, "RePyability", mine, other, 3, "ours also gives the MTTF and the causes")
    fans = {f"fan_{i}": {"rate": 5e-4, "mttr": 40.0} for i in range(40)}
    for work, question in (("12 unlike pumps", (pumps(12), 3)), ("40 like fans, two crews", (fans, 6, 2))):
        found = measure(lambda question=question: ours(*question), warm_up=lambda: ours(pumps(5), 2))
        yield Row(work, "RePyability", ours=found, note="past its limit")
