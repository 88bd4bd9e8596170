"""Industrial fault trees against SCRAM, the cost of all posteriors, and growth with the number of events."""

import subprocess
from functools import partial
from pathlib import Path

from harness import Row, absent, compare, growth, measure, total
from lxml import etree

import bndra

SCRAM = ["scram", "--bdd", "--probability", "true", "--limit-order", "1"]
BEYOND_SCRAM = ("das9701", "nus9601")


def top_probability(file):
    return bndra.load(file).query(exact=True).probability()


def scram_probability(file):
    report = subprocess.run([*SCRAM, file], capture_output=True, check=True).stdout
    return float(etree.fromstring(report).find(".//sum-of-products").get("probability"))


def generated(count):
    """Trains of three events; each shares a supply with the next."""
    events = {f"{kind}{i}": {"probability": 1e-3} for i in range(count // 3) for kind in "abs"}
    trains = {f"t{i}": {"or": [f"a{i}", f"b{i}", f"s{i}", f"s{max(i - 1, 1)}"]} for i in range(3, count // 3)}
    pairs = {f"p{i}": {"and": [f"t{i}", f"t{i - 1}"]} for i in range(4, count // 3, 2)}
    return bndra.build(
        bndra.Model(events=events, gates=trains | pairs | {"top": {"or": list(pairs)}}, top="top")
    )


def posteriors(network):
    events = list(network.find(bndra.FaultTree).events)
    return network.query(events, evidence={network.tops[0]: "failed"}, exact=True).log_evidence


def run(corpus: Path | None):
    def alone(network):
        return measure(lambda: network.query(exact=True).probability())

    small, large = generated(3000), generated(30_000)
    small.query()
    yield growth("static tree, 30,000 events", "3,000 events", alone(large), alone(small))
    files = sorted(corpus.glob("openpsa/Aralia/*.xml")) if corpus else []
    if not files:
        yield Row("Aralia trees", "SCRAM", note="no corpus")
        return
    solved = [file for file in files if file.stem not in BEYOND_SCRAM]
    top_probability(min(files, key=lambda file: file.stat().st_size))  # for the imports
    ours = [measure(partial(top_probability, file)) for file in solved]
    work = f"{len(solved)} Aralia trees, with reading"
    if absent("scram"):
        yield Row(work, "SCRAM", ours=total(ours), note="SCRAM is not installed")
    else:
        theirs = [measure(partial(scram_probability, file)) for file in solved]
        for file, mine, other in zip(solved, ours, theirs, strict=True):
            assert abs(mine.value / other.value - 1) < 1e-5, file  # SCRAM prints six digits
        yield compare(work, "SCRAM", total(ours), total(theirs), 0.5, "SCRAM's time includes its start")
    pairs = [(measure(partial(posteriors, x)), alone(x)) for x in map(bndra.load, solved)]
    every, top = (total(runs) for runs in zip(*pairs, strict=True))
    yield growth("Aralia, every event's posterior", "the top alone", every, top, 5)
    worst = max(pairs, key=lambda pair: pair[0].seconds / pair[1].seconds)
    yield growth("the same, on the worst tree", "the top alone", *worst, 5)
    for file in files:
        if file.stem in BEYOND_SCRAM:
            yield Row(
                file.stem, "SCRAM", ours=measure(partial(top_probability, file)), note="SCRAM is not run"
            )
