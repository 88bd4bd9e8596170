"""Dynamic fault trees against pgmpy and pyAgrum, and how their cost grows."""

from pathlib import Path

import numpy as np
from harness import Row, absent, compare, growth, measure

import bndra
from bndra.converters import dft_to_dbn
from bndra.network.bridge import variable_elimination
from bndra.network.unroll import unroll

TANK = Path(__file__).parents[2] / "examples" / "holdup_tank.yaml"


def run(corpus):
    bndra.load(TANK).query(times=[1, 2], evidence={("pumps", 1): "failed"})
    yield tank_curve()
    yield observed_top()
    yield from growths()


def tank_curve():
    step, tank = 172.8, bndra.load(TANK)
    times = [step * i for i in range(1, 101)]
    seen = {("protection", times[24]): "working", ("low_flow", times[49]): "failed"}
    ours = measure(lambda: bndra.load(TANK).query(times=times, evidence=seen).curve(), repeats=3)
    sliced = dft_to_dbn(tank.find(bndra.FaultTree), method="sliced", step=step)
    static = unroll(sliced, times)
    engine = variable_elimination(static)
    evidence = {f"{node}@{time:.14g}": state for (node, time), state in seen.items()}

    names = [f"dry_out@{time:.14g}" for time in times]
    theirs = measure(lambda: [slice_by_slice(engine, static, x, evidence) for x in names])
    np.testing.assert_allclose(theirs.value, sliced.query(times=times, evidence=seen).curve(), rtol=1e-9)
    np.testing.assert_allclose(theirs.value[-1], ours.value[-1], rtol=0.02)  # the sliced network's own error
    return compare("The tank over 100 slices, with evidence at two", "pgmpy, sliced", ours, theirs, 100)


def slice_by_slice(engine, static, target, evidence):
    """Gates first, then what the next slice reads. Each of pgmpy's own orders takes many times as long."""
    time = {name: float(name.rpartition("@")[2]) for name in static.nodes}
    carried = {x for name, node in static.nodes.items() for x in node.parents if time[x] < time[name]}
    hidden = [name for name in static.nodes if name != target and name not in evidence]
    order = sorted(hidden, key=lambda name: (time[name], name in carried))
    return engine.query([target], evidence, None, order, show_progress=False).values[1]


def pairs(count, **law):
    events = {f"e{i}": {"rate": 0.01 + 0.002 * (i % 14), **law} for i in range(count)}
    gates = {f"g{i}": {"and": [f"e{2 * i}", f"e{2 * i + 1}"]} for i in range(count // 2)}
    return bndra.FaultTree(events=events, gates=gates | {"top": {"or": list(gates)}})


def observed_top():
    """Repair keeps every one of the 50 observations informative."""
    work, tree = "14 repaired components, the top observed in 50 slices", pairs(14, mttr=10)
    seen = {("top", t): "failed" if t % 10 in (3, 4) else "working" for t in range(1, 51)}
    ours = measure(lambda: dft_to_dbn(tree).query("e0", 24, seen).probability(), repeats=3)
    static = unroll(dft_to_dbn(tree), range(1, 51))
    evidence = {f"top@{time}": state for (_, time), state in seen.items()}
    engine = variable_elimination(static)
    peers = {"pgmpy": lambda: slice_by_slice(engine, static, "e0@24", evidence)}
    if not absent("pyagrum"):
        peers["pyAgrum"] = agrum(static, evidence, "e0@24")
    runs = {}
    for name, peer in peers.items():
        try:
            runs[name] = measure(peer, warm_up=cap_memory, timeout=30)
        except (RuntimeError, EOFError):
            runs[name] = None
    done = {name: found for name, found in runs.items() if found}
    note = "; ".join(f"{name} passed 30 s or 8 GiB" for name in runs if name not in done)
    note += "" if "pyAgrum" in runs else " pyAgrum is absent"
    if not done:
        return Row(work, "pgmpy, pyAgrum", 30 / ours.seconds, 10, ours=ours, note=f"at least: {note}")
    best = min(done, key=lambda name: done[name].seconds)
    np.testing.assert_allclose(done[best].value, ours.value, rtol=1e-8)
    return compare(work, best, ours, done[best], 10, note)


def cap_memory():
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30))


def agrum(static, evidence, target):
    import pyagrum

    network = pyagrum.BayesNet()
    for name, node in static.nodes.items():
        network.add(pyagrum.LabelizedVariable(name, name, list(node.states)))
        for parent in reversed(node.parents):
            network.addArc(parent, name)
        network.cpt(name).fillWith(node.probabilities.ravel().tolist())

    def posterior():
        engine = pyagrum.VariableElimination(network)
        engine.setEvidence(evidence)
        return engine.posterior(target)[1]

    return posterior


def growths():
    def timed(work, sizes):
        return [measure(lambda size=size: work(size), repeats=3) for size in sizes]

    tank, small = bndra.load(TANK), dft_to_dbn(pairs(6, mttr=10))
    uncertain = tank.with_parameters({"primary_pump.rate": "gamma(2, 3e5)", "pipe.rate": "gamma(1, 2e6)"})
    uncertain.query(times=1, draws=2)
    cases = {
        "20,000 events": (lambda n: dft_to_dbn(pairs(n)).query(times=0.01).probability(), (20_000, 2_000)),
        "10,000 observed slices": (
            lambda n: small.query(
                "e0", 5, {("top", t): ["working", "failed"][t % 2] for t in range(1, n)}
            ).curve(),
            (10_000, 1_000),
        ),
        "20,480 draws at 50 times": (
            lambda n: uncertain.query(times=range(100, 5100, 100), draws=n).curve(),
            (20_480, 2_048),
        ),
    }
    for name, (work, sizes) in cases.items():
        yield growth(name, "a tenth of them", *timed(work, sizes))
