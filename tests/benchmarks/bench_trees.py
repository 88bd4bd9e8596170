"""Dynamic fault trees against Storm, pgmpy and pyAgrum, and how their cost grows."""

import csv
import math
import os
import statistics
from pathlib import Path

import numpy as np
from harness import Row, Run, absent, compare, growth, measure

import bndra
from bndra.converters import dft_to_dbn
from bndra.network.bridge import variable_elimination
from bndra.network.unroll import unroll

TANK = Path(__file__).parents[2] / "examples" / "holdup_tank.yaml"
# Other work than any that is timed, which takes each side through its imports.
WARM_UP = """toplevel T; T or P S V; P pand A B; S wsp C G; G 2of3 D E F; V and A H; X fdep V H; Y fdep H A;
A lambda=1; B lambda=2; C lambda=3; D lambda=1 dorm=0.1; E lambda=2 dorm=0.2; F lambda=3 dorm=0.3; H lambda=1;
""".replace("; ", ";\n")


def run(corpus):
    bndra.load(TANK).query(times=[1, 2], evidence={("pumps", 1): "failed"})
    yield tank_curve()
    yield observed_top()
    yield from growths()
    yield from storm(corpus)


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


def storm(corpus):
    work = "Galileo files that Storm solves, reading included"
    if corpus is None or absent("stormpy"):
        yield Row(work, "Storm", note="needs stormpy and a corpus")
        return
    import tempfile

    import networkx  # noqa: F401  bndra imports these two only for the trees that need them
    import scipy.sparse  # noqa: F401
    import stormpy
    import stormpy.dft

    def ours(file, time):
        return bndra.load(file).query(times=time, exact=True).probability()

    def theirs(file, time, modules=True, symmetry=True):
        settings = stormpy.dft.DftEnvironment()
        settings.analysis_environment.use_modularisation = modules
        settings.model_builder_environment.use_symmetry_reduction = symmetry
        tree = stormpy.dft.prepare_for_analysis(stormpy.dft.load_dft_galileo_file(str(file)))
        question = stormpy.parse_properties(f'Pmin=? [F<={time} "failed"]')
        return stormpy.dft.analyze_dft(tree, question, environment=settings)[0]

    with tempfile.TemporaryDirectory() as folder:
        (other := Path(folder) / "other.dft").write_text(WARM_UP)

        def warm_up():
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Storm logs to standard output
            return ours(other, 1), theirs(other, 1)

        ours(other, 1)
        with (corpus / "galileo" / "reference.csv").open(encoding="utf-8") as listing:
            cases = [row for row in csv.DictReader(listing) if row["storm"] == "ok"]
        runs = {}
        for case in cases:
            question = corpus / "galileo" / case["file"], float(case["mission_time"])
            mine = measure(lambda q=question: ours(*q), warm_up=warm_up, repeats=2)
            assert math.isclose(mine.value, float(case["unreliability"]), rel_tol=1e-6, abs_tol=1e-30), case
            runs[case["file"]] = mine, fastest_right(theirs, question, mine.value, warm_up)
    if os.environ.get("BNDRA_EACH_FILE"):
        for file, (a, b) in runs.items():
            print(f"{b.seconds / a.seconds:8.2f} {a.seconds:8.4f} {b.seconds:8.4f} {file}")
    ratios = [b.seconds / a.seconds for a, b in runs.values()]
    totals = [
        Run(None, sum(x.seconds for x in side), max(x.mebibytes for x in side))
        for side in zip(*runs.values(), strict=True)
    ]
    note = f"{len(runs)} files, geometric mean; Storm is faster on {sum(x < 1 for x in ratios)}"
    yield Row(work, "Storm", statistics.geometric_mean(ratios), 2, False, *totals, note)
    file, (a, b) = max(runs.items(), key=lambda item: item[1][0].seconds / (3 * item[1][1].seconds + 0.1))
    yield Row(
        "The worst of those files",
        "3 x Storm + 0.1 s",
        a.seconds / (3 * b.seconds + 0.1),
        1,
        True,
        a,
        b,
        file,
    )


def fastest_right(solve, question, expected, warm_up):
    """Storm's best run, among its settings that give the right answer on this file."""
    best = None
    for settings in ((True, True), (False, True), (True, False)):
        try:
            limit = best.seconds + 0.05 if best else 60
            found = measure(lambda s=settings: solve(*question, *s), warm_up=warm_up, timeout=limit)
        except (RuntimeError, EOFError):
            continue
        if found and math.isclose(found.value, expected, rel_tol=1e-4, abs_tol=1e-6):
            best = min(best or found, found, key=lambda x: x.seconds)
    assert best, f"Storm does not agree on {question[0]}"
    return best
