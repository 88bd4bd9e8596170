"""A whole plant on shared supports: against the first release, and how each study grows with its size."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import Row, Run, compare, growth, measure

import bndra
from bndra.studies import importance, whatif

PLANTS = Path(__file__).parent / "plants"
RELEASE = "75b9e2e"
STUDIES = {
    "query": lambda plant: plant.query("upset", 8000, plan="routine").probability(),
    "importance": lambda plant: len(importance(plant, "upset", 8000, plan="routine").rows()),
    "what-if": lambda plant: len(whatif(plant, 8760, nodes="upset").rows()),
}
_RELEASED = """
import resource, sys, time, bndra
plant = bndra.load(sys.argv[1])
plant.query("s1_vote", 10, engine="sampler", histories=100)
start = time.perf_counter()
found = plant.query("upset", 8000, plan="routine").probability()
print(found, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def _warm_up():
    """Imports, on a model whose trains have another shape."""
    events = {x: {"rate": 1e-4, "mttr": 10} for x in ("air", "a", "b")}
    gates = {"loss": {"fdep": ["air", "a", "b"]}, "upset": {"and": ["a", "b"]}}
    plant = bndra.build(bndra.Model(events=events, gates=gates, plans={"none": []}))
    importance(plant, "upset", 100, engine="supports")
    whatif(plant, 100, engine="supports")


def _released():
    """None outside a clone that holds the release."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["git", "archive", "-o", f"{folder}/old.tar", RELEASE, "bndra", "converters"]
        if subprocess.run(command, cwd=PLANTS.parents[2], capture_output=True).returncode:
            return None
        shutil.unpack_archive(f"{folder}/old.tar", folder)
        shutil.move(f"{folder}/converters", f"{folder}/bndra")
        command = [sys.executable, "-c", _RELEASED, PLANTS / "small.yaml"]
        done = subprocess.run(command, cwd=folder, capture_output=True, check=True)
    return Run(*map(float, done.stdout.split()))


def run(corpus: Path | None) -> Iterator[Row]:
    runs = {}
    for size, repeats in (("small", 3), ("large", 1)):
        plant = bndra.load(PLANTS / f"{size}.yaml")
        for name, study in STUDIES.items():
            runs[name, size] = measure(lambda x=study, y=plant: x(y), warm_up=_warm_up, repeats=repeats)
    work, ours = "query on a plant of 100 events", runs["query", "small"]
    if (old := _released()) is None:
        yield Row(work, f"release {RELEASE}", note="the release is not in this clone")
    elif abs(old.value / ours.value - 1) > 0.2:  # it samples, to about 6 %
        raise AssertionError(f"the answers differ: {old.value} and {ours.value}")
    else:
        yield compare(work, f"release {RELEASE}", ours, old, 20)
    for name in STUDIES:
        large, small = runs[name, "large"], runs[name, "small"]
        yield growth(f"{name} on a plant of 1,000 events", "100 events", large, small, 15)
        yield Row("its memory", "100 events", large.mebibytes / small.mebibytes, 15, True, large, small)
    for size, events in (("small", "100"), ("large", "1,000")):
        query = runs["query", size]
        yield growth(f"importance of all of {events} events", "one query", runs["importance", size], query, 5)
        yield growth(f"what-if on {events} events, two plans", "one query", runs["what-if", size], query, 30)
