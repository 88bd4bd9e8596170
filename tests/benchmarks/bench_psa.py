"""A whole plant's core damage frequency against SCRAM, and the cost of ranking every event."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

from bench_static import SCRAM
from harness import Row, absent, compare, growth, measure
from lxml import etree

import bndra
from bndra.studies import importance, risk


def frequency(network):
    return risk(network, per="yr", exact=True).rows()[0]["frequency"]


def ranked(network, **question):
    return len(importance(network, exact=True, **question).events)


def scram_frequency(file, network):
    report = etree.fromstring(subprocess.run([*SCRAM, file], capture_output=True, check=True).stdout)
    return sum(
        float(x.get("value")) * network.parameters[f"{x.getparent().get('name')}.frequency"]
        for x in report.iter("sequence")
    )


def inspected(count):
    """Trains of a pump and a valve, of which three must fail; each train was seen working every month."""
    events = {f"{x}{i}": {"rate": 1e-4, "mttr": 48} for i in range(count) for x in ("pump", "valve")}
    trains = {f"train{i}": {"or": [f"pump{i}", f"valve{i}"]} for i in range(count)}
    network = bndra.build(bndra.Model(events=events, gates=trains | {"top": {"at_least": [*trains], "k": 3}}))
    return network, {(x, time): "working" for i, x in enumerate(trains) for time in range(i, 8000, 730)}


def run(corpus: Path | None):
    network, evidence = inspected(50)
    ranked(inspected(4)[0], time=1)  # for the imports
    seen = measure(partial(ranked, network, time=8760, evidence=evidence), repeats=3)
    alone = measure(lambda: network.query(times=8760, evidence=evidence).probability(), repeats=3)
    yield growth("importance of 100 events, with a year of evidence", "one such query", seen, alone, 5)
    files = sorted(corpus.glob("saphire/*.JSInp")) if corpus else []
    if not files:
        yield Row("a PWR's core damage frequency", "SCRAM", note="no corpus")
        return
    some = bndra.load(*files[::8])
    every, top = (measure(partial(study, some)) for study in (ranked, frequency))
    yield growth(f"importance over {len(files[::8])} of a PWR's files", "their frequency", every, top, 5)
    ours = measure(lambda: frequency(bndra.load(*files)))
    work = f"a PWR's {len(files)} files, with reading"
    if absent("scram"):
        yield Row(work, "SCRAM", ours=ours, note="SCRAM is not installed")
        return
    with tempfile.TemporaryDirectory() as folder:
        bndra.save(plant := bndra.load(*files), export := Path(folder, "plant.xml"))
        theirs = measure(partial(scram_frequency, export, plant))
    assert abs(ours.value / theirs.value - 1) < 1e-5  # SCRAM prints six digits
    yield compare(work, "SCRAM", ours, theirs, 1, "its BDD, on our Open-PSA export")
