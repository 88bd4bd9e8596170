"""Influence diagrams and long lags from GeNIe, free text in BIF, and exchange with Storm."""

import json
import math

import pytest
from pytest import approx

import bndra
from bndra.converters.formats.galileo import storm
from bndra.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::bndra.BndraWarning")
STATES = '<state id="no"/><state id="yes"/>'
LAGGED = f"""<smile><nodes>
<cpt id="a" dynamic="plate">{STATES}<probabilities>0.9 0.1</probabilities></cpt>
<cpt id="b" dynamic="plate">{STATES}<probabilities>0.98 0.02</probabilities></cpt></nodes>
<dynamic numslices="5">
<cpt id="a" order="1"><parents>a</parents><probabilities>.8 .2 0 1</probabilities></cpt>
<cpt id="b" order="3"><parents>a</parents><probabilities>1 0 0.5 0.5</probabilities></cpt>
</dynamic></smile>"""


def load(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return bndra.load(tmp_path / name)


def test_a_parent_three_slices_back(tmp_path):
    network = load(tmp_path, "x.xdsl", LAGGED)
    bndra.save(network, tmp_path / "again.xdsl")
    for found in (network, bndra.load(tmp_path / "again.xdsl")):
        assert found.query().nodes == ("a", "b")
        assert found.query("b").curve("b", "yes") == approx([0.02, 0.02, 0.02, 0.05, 0.5 * (1 - 0.9 * 0.8)])
    second = (
        '<cpt id="b" order="1"><parents>a</parents><probabilities>1 0 0 1</probabilities></cpt></dynamic>'
    )
    with pytest.raises(InputError, match=r"'b'.*mixing orders"):
        load(tmp_path, "x.xdsl", LAGGED.replace("</dynamic>", second))


def test_a_decision_says_nothing_of_its_parents(tmp_path):
    text = f"""<smile><nodes><cpt id="worn">{STATES}<probabilities>0.8 0.2</probabilities></cpt>
    <decision id="mend">{STATES}<parents>worn</parents></decision>
    <cpt id="leak">{STATES}<parents>mend worn</parents><probabilities>1 0 .5 .5 1 0 1 0</probabilities></cpt>
    <utility id="cost"><parents>leak</parents><utilities>0 -5</utilities></utility></nodes></smile>"""
    result = load(tmp_path, "x.xdsl", text).query(evidence={"mend": "no"})
    assert [result.probability(x, "yes") for x in ("worn", "leak")] == approx([0.2, 0.1])
    assert "utilities are left out: 'cost'" in result.warnings[0] and "equally likely" in result.warnings[1]


@pytest.mark.parametrize(
    "text",
    ["url http://example.org/a", r"\\plant\docs //x", "files = a/*.csv", 'size 5" pipe', 'note = "a; b"'],
)
def test_a_property_is_free_text(tmp_path, text):
    variable = f"variable a {{\n property {text};\n type discrete [2] {{no, yes}}; // 2\n property {text}; }}"
    network = load(
        tmp_path,
        "x.bif",
        f"network n {{ property {text}; }}\n{variable}\nprobability (a) {{ table .8, .2; }}",
    )
    assert network.query().probability("a", "yes") == 0.2


def storm_json(**changes):
    nodes = [
        {"id": "0", "name": "pump", "type": "be", "rate": "1/2", "dorm": "1"},
        {
            "id": "1",
            "name": "pump",
            "type": "be",
            "distribution": "erlang",
            "rate": 0.5,
            "phases": 2,
            "dorm": "0",
        },
        {"id": "2", "name": "lot", "type": "be", "distribution": "probability", "prob": "0.3"} | changes,
        {"id": "3", "name": "pumps", "type": "spare", "children": ["0", "1"]},
        {"id": "4", "name": "top", "type": "vot", "voting": 2, "children": ["3", "2"]},
        {"id": "5", "name": "frame", "type": "compound"},
    ]
    return json.dumps({"toplevel": "4", "nodes": [{"data": x} for x in nodes]}).replace(
        '{"data"', '\n{"data"'
    )


def test_storms_json(tmp_path):
    network = load(tmp_path, "x.json", storm_json(colour="red"))
    assert network.query(times=2).probability() == approx(0.3 * (1 - 2.5 / math.e))
    assert (
        "'pump_1'" in network.warnings[1] and "x.json:4: colour of 'lot' has no effect" in network.warnings[2]
    )
    (tmp_path / "result.json").write_text('{"results": []}')
    assert bndra.batch(tmp_path, lambda x: x.query(times=2)).summary() == {"models": 1, "errors": 0}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (storm_json(prob="x"), ":4: 'lot': the prob x is not a number"),
        (storm_json(prob=2), ":4: .*out of range"),
        (storm_json(transient=True), ":4: 'lot': transient"),
        (storm_json(type="nand"), ":4: 'lot': unknown type 'nand'"),
        (storm_json(type="or", children=["9"]), ":4: 'lot': no node has the id 9"),
        (storm_json(id="1"), ":4: the id 1 is used twice"),
        (storm_json(prob=math.nan), "NaN is not a number"),
        (storm_json()[:-9], ":7: bad JSON"),
        ('{"toplevel": 1, "toplevel": 2}', "given twice"),
        ("[" * 5000, ":1: the nesting is past the limit"),
        ('{"results": []}', "neither a fault tree of Storm nor"),
    ],
    ids=lambda x: x[:20],
)
def test_bad_json(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, "x.json", text)


A, PAIR = {"rate": 1}, {"spare": ["a", "b"]}


@pytest.mark.parametrize(
    ("b", "gates", "difference"),
    [
        (A | {"dormancy": 0}, {"top": PAIR}, None),
        (A | {"phases": 3}, {"top": PAIR}, None),
        (A, {"top": PAIR, "f": {"fdep": ["c", "a", "b"]}}, None),
        (A | {"phases": 3, "dormancy": 0}, {"top": PAIR}, "an Erlang life on standby"),
        ({"weibull": {"shape": 2, "scale": 1}}, {"top": PAIR}, "Weibull"),
        (A, {"top": {"pand": ["a", "b"]}, "f": {"fdep": ["c", "a", "b"]}}, "order can matter"),
        ({"probability": 0.1}, {"top": {"pand": ["a", "b"]}}, "time 0"),
        (A, {"top": {"or": ["g", "b"]}, "g": PAIR}, "shared with other gates"),
    ],
)
def test_where_storm_departs(b, gates, difference):
    found = storm.differences(bndra.FaultTree(events={"a": A, "b": b, "c": A}, gates=gates, top="top"))
    assert found == [] if difference is None else len(found) == 1 and difference in found[0]


def test_an_export_warns_of_inspections_and_passes_over_notes(tmp_path):
    events = {"a": A | {"description": "A pump", "source": "Invented"}}
    model = bndra.Model(events=events, inspections={"rounds": {"inspects": ["a"], "every": 2}}, top="a")
    with pytest.warns(bndra.BndraWarning, match="Storm may refuse or misread inspections"):
        bndra.save(bndra.build(model), tmp_path / "x.dft")


def test_storm_reads_the_names_of_common_causes(tmp_path):
    stormpy, dft = pytest.importorskip("stormpy"), pytest.importorskip("stormpy.dft")
    model = bndra.Model(
        events=dict.fromkeys("abc", A),
        gates={"top": {"and": [*"abc"]}},
        common_cause={"pumps": {"members": [*"abc"], "mgl": [0.1, 0.3]}},
    )
    bndra.save(network := bndra.build(model), tmp_path / "x.dft")
    tree, asked = dft.load_dft_galileo_file(str(tmp_path / "x.dft")), 'P=? [F<=1 "failed"]'
    assert dft.analyze_dft(tree, stormpy.parse_properties(asked))[0] == approx(
        network.query(times=1).probability(), rel=1e-5
    )
