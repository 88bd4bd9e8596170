"""SAPHIRE's solver inputs, against enumeration of each file on its own."""

import itertools
import json
import math

import numpy as np
import pytest
from builders.saphire_files import solver_input, written

import bndra
from bndra.studies import cut_sets, importance, risk

pytestmark = pytest.mark.filterwarnings("ignore::bndra.errors.BndraWarning")


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-16)


def random_file(rng, name):
    """Flags and probabilities differ between files, and sequences need not exclude one another."""
    events = {x: [True, False, 0.1, 0.1, 0.1, 0.3][rng.integers(6)] for x in "ABCDE"}

    def gate(depth):
        kind = str(rng.choice(["and", "or", "or", "2/3"]))
        inputs = ["/" * (rng.random() < 0.15) + str(x) for x in rng.choice(list(events), 3)]
        return kind, *inputs[:2], gate(depth - 1) if depth else inputs[2]

    trees = {x: gate(int(rng.integers(3))) for x in ("RPS", "AFW", "HPI")}
    return name, float(rng.choice([0.01, 2.5])), events, trees, ["RPS", "/RPS AFW HPI", "/AFW HPI"]


def enumerated(files, **held):
    def failed(gate, world):
        if isinstance(gate, str):
            return world[gate.lstrip("/")] != gate.startswith("/")
        kind, *inputs = gate
        return sum(failed(x, world) for x in inputs) >= {"and": 3, "or": 1, "2/3": 2}[kind]

    total = 0
    for _, frequency, events, trees, sequences in files:
        chances = {x: p if isinstance(p, bool) else held.get(x, p) for x, p in events.items()}
        for states in itertools.product((False, True), repeat=len(events)):
            world = dict(zip(events, states, strict=True))
            weight = math.prod(p if world[x] else 1 - p for x, p in chances.items())
            tops = {name: failed(top, world) for name, top in trees.items()}
            total += frequency * weight * sum(all(failed(x, tops) for x in y.split()) for y in sequences)
    return total


@pytest.mark.parametrize("seed", range(5))
def test_frequency_and_importance_across_files_equal_enumeration(tmp_path, seed):
    rng = np.random.default_rng(seed)
    files = [random_file(rng, name) for name in ("TRANS", "LOOP", "LOCA")]
    network = bndra.load(*written(tmp_path, *(solver_input(*x) for x in files)))
    total, ranking = enumerated(files), importance(network)
    assert risk(network).rows()[0]["frequency"] == close(total) == ranking.top_frequency
    assert len(ranking.rows()) >= 3
    for row in ranking.rows():
        working, failed = (enumerated(files, **{row["event"]: x}) for x in (0, 1))
        assert (row["raw"], row["fussell_vesely"]) == pytest.approx((failed / total, 1 - working / total))
        assert row["birnbaum"] == pytest.approx(failed - working)
    assert importance(network, events=row["event"]).rows() == [pytest.approx(row)]
    changed = network.with_parameters({f"{row['event']}.probability": 0.7})
    assert risk(changed).rows()[0]["frequency"] == close(enumerated(files, **{row["event"]: 0.7}))
    bndra.save(network, tmp_path / "export.xml")
    assert risk(bndra.load(tmp_path / "export.xml"), per="yr").rows()[0]["frequency"] == close(total)


def test_results_show_names(run, examples):
    files = examples / "transient.JSInp", examples / "grid_loss.JSInp"
    rows = run("risk", *files, "--by", "sequence", "--format", "json").rows
    assert (rows[2]["sequence"], rows[2]["description"]) == ("LOOP/AFW + BLEED", "/EPS AFW BLEED")
    sets = cut_sets(bndra.load(*files), count=2)
    assert sets.initiators == ("IE-TRANS", "IE-LOOP")
    assert sets.sets == (("AFW-MOTOR", "AFW-TURBINE", "OPERATOR"), ("AFW-TURBINE", "DG-A", "DG-B"))
    assert sets.frequencies == (close(0.7 * 4e-3 * 0.02 * 0.02), close(0.03 * 0.02 * 0.03**2))


def test_the_report_gives_the_total_and_the_ranking(run, examples, tmp_path):
    files = examples / "transient.JSInp", examples / "grid_loss.JSInp"
    assert run("report", *files, "-o", tmp_path / "plant.html").status == 0
    page = (tmp_path / "plant.html").read_text(encoding="utf-8")
    assert "The frequency of core_damage is 2.53e-6" in page and "yearly frequency of core_damage" in page


def test_a_tree_without_gates_is_its_event_and_a_frequency_of_0_has_its_row(tmp_path):
    document = solver_input(
        "XLOCA", 1e-7, {"VESSEL": 1.0, "NEVER": False}, {"VESSEL": ("or", "VESSEL")}, ["VESSEL"]
    )
    for event, expected in ((2, 1e-7), (3, 0)):
        document["saphiresolveinput"]["faulttreelist"] = [{"ftheader": {"ftid": 1, "gtid": 9, "evid": event}}]
        row = risk(bndra.load(*written(tmp_path, document))).rows()[0]
        assert (row["outcome"], row["frequency"]) == ("core_damage", expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"eventlist"', '"events"', "has no 'eventlist'"),
        ('"saphiresolveinput"', '"results"', "neither a fault tree of Storm nor"),
        ('"gatetype": "and"', '"gatetype": "nand"', "has the type 'nand'"),
        ('"numinputs": 3', '"numinputs": 4', "lists 3 inputs and states 4"),
        ('"gateinput": [2]', '"gateinput": [1]', "among the gates of 'AFW', there is a loop"),
        ('"gateinput": [2]', '"gateinput": [[2]]', "uses the gate [2], which is not in the file"),
        ('"eventinput": [8]', '"eventinput": [80]', "'AFW' uses the event 80"),
        ('"value": 0.004', '"value": 4', "'AFW-MOTOR' is 4"),
        ('"value": 0.004', '"value": "0.004"', "the value of 'AFW-MOTOR'"),
        ('"value": 0.0,', '"value": 1.0,', "the house event 'GRID-LOST' is F"),
        ('"name": "DG-B"', '"name": "DG-A"', "two events are named 'DG-A'"),
        ("262145", "1", "has the branch 1, which is no fault tree"),
        ("262145", "262149", "uses the fault tree 5"),
        ("}}", "", "bad JSON"),
        ('"value": 0.7', '"value": 0.6', "'IE-TRANS' is 0.6, but 0.7 in"),
        ("An invented", "The same", "would count twice"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(run, examples, tmp_path, old, new, message):
    text = json.dumps(json.loads((examples / "transient.JSInp").read_text()))
    assert old in text
    (tmp_path / "bad.JSInp").write_text(text.replace(old, new))
    outcome = run("risk", examples / "transient.JSInp", tmp_path / "bad.JSInp")
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith(str(tmp_path / "bad.JSInp")) and message in outcome.err
