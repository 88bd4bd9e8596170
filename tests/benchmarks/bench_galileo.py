"""Public Galileo files against Storm. With BNDRA_EACH_FILE=1, each file's ratio and times are printed too."""

import csv
import math
import os
import statistics
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from harness import Row, absent, measure, total

import bndra
from bndra.converters.dft import states

# Other work than any that is timed, which takes each side through its imports.
WARM_UP = """toplevel T; T or P S V; P pand A B; S wsp C G; G 2of3 D E F; V and A H; X fdep V H; Y fdep H A;
A lambda=1; B lambda=2; C lambda=3; D lambda=1 dorm=0.1; E lambda=2 dorm=0.2; F lambda=3 dorm=0.3; H lambda=1;
""".replace("; ", ";\n")


class Twice(NamedTuple):
    answer: float
    first: float  # seconds, which include copying each page that the forked process touches
    best: float


def ours(file, mission):
    states.space.cache_clear()  # or a second run would reuse the first one's lists of states
    return bndra.load(file).query(times=mission, exact=True).probability()


def theirs(file, mission, modules=True, symmetry=True):
    import stormpy
    import stormpy.dft

    settings = stormpy.dft.DftEnvironment()
    settings.analysis_environment.use_modularisation = modules
    settings.model_builder_environment.use_symmetry_reduction = symmetry
    tree = stormpy.dft.prepare_for_analysis(stormpy.dft.load_dft_galileo_file(str(file)))
    question = stormpy.parse_properties(f'Pmin=? [F<={mission} "failed"]')
    return stormpy.dft.analyze_dft(tree, question, environment=settings)[0]


def twice(solve, warm_up, timeout=120):
    """The faster of two runs in one forked process; None if they pass the timeout."""

    def both():
        seconds = []
        for _ in range(2):
            start = time.perf_counter()
            answer = solve()
            seconds.append(time.perf_counter() - start)
        return Twice(answer, seconds[0], min(seconds))

    found = measure(both, warm_up=warm_up, timeout=timeout)
    return found and replace(found, seconds=found.value.best)


def fastest_right(question, expected, warm_up):
    """Storm's best run, among its settings that give the right answer on this file."""
    best = None
    for settings in ((True, True), (False, True), (True, False)):
        try:
            found = twice(
                partial(theirs, *question, *settings), warm_up, 2 * best.seconds + 0.1 if best else 120
            )
        except (RuntimeError, EOFError):
            continue
        if found and math.isclose(found.value.answer, expected, rel_tol=1e-4, abs_tol=1e-6):
            best = min(best or found, found, key=lambda x: x.seconds)
    assert best, f"Storm does not agree on {question[0]}"
    return best


def race(folder):
    """Our run and Storm's, by file."""
    import networkx  # noqa: F401  bndra imports these two only for the trees that need them
    import scipy.sparse  # noqa: F401
    import stormpy.dft  # noqa: F401

    with (folder / "reference.csv").open(encoding="utf-8") as listing:
        cases = [row for row in csv.DictReader(listing) if row["storm"] == "ok"]
    with tempfile.TemporaryDirectory() as scratch:
        (other := Path(scratch) / "other.dft").write_text(WARM_UP)

        def warm_up():
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Storm logs to standard output
            return ours(other, 1), theirs(other, 1)

        ours(other, 1)
        for case in cases:
            question = folder / case["file"], float(case["mission_time"])
            mine = twice(partial(ours, *question), warm_up)
            assert math.isclose(mine.value.answer, float(case["unreliability"]), rel_tol=1e-6, abs_tol=1e-30)
            yield case["file"], (mine, fastest_right(question, mine.value.answer, warm_up))


def run(corpus):
    work = "Galileo files that Storm solves, reading included"
    if corpus is None or absent("stormpy"):
        yield Row(work, "Storm", note="needs stormpy and a corpus")
        return
    runs = dict(race(corpus / "galileo"))
    if os.environ.get("BNDRA_EACH_FILE"):
        for file, (a, b) in runs.items():
            print(f"{b.seconds / a.seconds:8.2f} {a.seconds:8.4f} {b.seconds:8.4f} {file}")
    ratios = [b.seconds / a.seconds for a, b in runs.values()]
    totals = map(total, zip(*runs.values(), strict=True))
    note = f"{len(runs)} files, geometric mean; Storm is faster on {sum(x < 1 for x in ratios)}"
    yield Row(work, "Storm", statistics.geometric_mean(ratios), 2, False, *totals, note)
    first = statistics.geometric_mean(b.value.first / a.value.first for a, b in runs.values())
    yield Row("the same, by each side's first run alone", "Storm", first)
    shares = {file: a.seconds / (3 * b.seconds + 0.1) for file, (a, b) in runs.items()}
    worst = max(shares, key=shares.get)
    yield Row("the worst of those files", "3 x Storm + 0.1 s", shares[worst], 1, True, *runs[worst], worst)
