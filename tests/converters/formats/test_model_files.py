"""Our YAML files: the reader, the network section, the schema and the limits."""

import json
import math
from pathlib import Path

import jsonschema
import pytest
from builders.mangling import mangled
from hypothesis import given, settings
from hypothesis import strategies as st

import bndra
from bndra.converters.formats.model_file.yaml import dump, edited, read_document
from bndra.errors import BndraError, InputError
from bndra.models.schema import model_schema
from bndra.support import limits

EXAMPLES = Path(__file__).parents[3] / "examples"
TREE = "bndra: 1\nevents:\n  Überlauf: {probability: 0.25}\ngates:\n  top: {or: [Überlauf]}\n"
GALILEO = """toplevel "T";
"T" 2of3 S b Ü;
S wsp a c;
F pdep=0.5 b c;
a lambda=1 phases=2;
b prob=0.1;
c lambda=2 dorm=0.5;
"Ü" shape=2 rate=3;
"""


@pytest.fixture
def load(tmp_path):
    def read(content, name="m.yaml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return bndra.load(tmp_path / name)

    return read


def nodes(*lines):
    return "bndra: 1\nnetwork:\n  nodes:\n" + "".join(f"    {line}\n" for line in lines)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_models_take_any_encoding_and_line_end(load, encoding, end):
    assert load(TREE.replace("\n", end).encode(encoding)).query("Überlauf").probability() == 0.25
    assert "Ü" in load(GALILEO.replace("\n", end).encode(encoding), "m.dft").nodes


def test_names_that_look_like_values_stay_as_typed(load):
    text = (
        "bndra: 1\nevents: {1.1: &p {probability: 0.1}, 1.10: {<<: *p, probability: 0.2}, no: *p, 007: *p}\n"
    )
    network = load(text + "gates: {top: {and: [1.10, no, 007]}}")
    assert network.query().probability() == pytest.approx(0.002, rel=1e-12)


BOMB = "".join(f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 10)}]\n" for i in range(20))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("events:\n\ta: {rate: 1}", "3: bad YAML.*not tabs"),
        ("events:\n  a: {rate: 1\n  b: {rate: 2}", "3: bad YAML.*missing bracket"),
        ("events:\n  a: {rate: 1}\n  a: {rate: 2}", "4: 'a' is given twice.*line 3"),
        ("name: !!python/name:os.getcwd", "2: the tag .* is not known"),
        ("events: {a: {rate: " + "1" * 100_000 + " 1}}", "2: events.a.rate: '1111.* is not a number"),
        ("name: &a [*a]", "2: no anchor &a"),
        ("events: {a: {rate: 1,5e-3}}", "2: events.a: a number is cut at its comma"),
        ("time_unit: Hour\nevents: {a: {rate: 1 /d}}", "3: .*Did you mean the time_unit hour"),
        ("---\nbndra: 1", "3: the file holds a second document"),
        ("name: " + "[" * 100_000, "2: the nesting is past the limit of 100"),
        ("a0: &a0 x\n" + BOMB, "9: the values, counting those of aliases, are past the limit of 2,000,000"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_yaml_names_its_line(load, text, message):
    with pytest.raises(InputError, match=f"m.yaml:{message}"):
        load(f"bndra: 1\n{text}")


@pytest.mark.parametrize("suffix", ["yaml", "dft", "xml", "xdsl", "bif", "net"])
def test_a_file_past_the_limit_is_not_read(tmp_path, suffix):
    with open(file := tmp_path / f"big.{suffix}", "wb") as stream:
        stream.truncate(limits.MODEL_BYTES + 1)
    with pytest.raises(InputError, match=f"big.{suffix}: .* past the limit of {limits.MODEL_BYTES:,}"):
        bndra.load(file)


SCALARS = (
    st.none()
    | st.booleans()
    | st.integers(-(10**17), 10**17)
    | st.floats(allow_nan=False, allow_infinity=False)
)
TEXTS = st.text(max_size=8) | st.sampled_from(["<<", "null", "1e5", "a: b", "24 h", "- x", "#", "True"])


@settings(max_examples=60)
@given(st.recursive(SCALARS | TEXTS, lambda x: st.lists(x) | st.dictionaries(TEXTS, x), max_leaves=12))
def test_plain_data_round_trips(tmp_path_factory, data):
    (file := tmp_path_factory.getbasetemp() / "data.yaml").write_bytes(dump({"data": data}).encode())
    assert read_document(file)[0] == {"bndra": 1, "data": data}


def test_an_edit_changes_only_the_text_of_what_changed(tmp_path):
    text = "bndra: 1  # ü\na:\n  x: {p: 1.0e-3, q: 2}  # x\n  # y\n  y:\n  - 1\n  z: 3\n# b\nb: {p: 1}"
    (file := tmp_path / "m.yaml").write_bytes(text.encode())
    new = {"bndra": 1, "a": {"x": {"p": 0.001, "q": "8 h"}, "y": [2], "w": 4}, "b": {"q": 1}, "c": 5}
    assert edited(text, read_document(file)[0], new) == (
        "bndra: 1  # ü\na:\n  x: {p: 1.0e-3, q: 8 h}  # x\n  # y\n  y: [2]\n  w: 4\n# b\nb: {q: 1}\nc: 5\n"
    )


SAMPLES = [("m.dft", GALILEO.encode())] + [
    ("m.yaml", (EXAMPLES / f"{name}.yaml").read_bytes())
    for name in ("holdup_tank", "operator_network", "bow_tie", "overpressure_trip")
]


@pytest.mark.parametrize(("name", "original"), SAMPLES, ids=range(len(SAMPLES)))
@settings(max_examples=60)
@given(data=st.data())
def test_a_mangled_model_loads_or_gives_our_error(tmp_path_factory, name, original, data):
    (file := tmp_path_factory.getbasetemp() / name).write_bytes(data.draw(mangled(original)))
    try:
        bndra.load(file)
    except BndraError as error:
        assert error.file == file


def test_own_nodes_feed_a_tree_and_read_it():
    network = bndra.load(EXAMPLES / "operator_network.yaml").with_parameters({"slip": 0.05})
    pump = 1 - 2 * math.exp(-0.5) + math.exp(-1)
    top = pump * (1 - math.exp(-2e-5 * 8760) * (1 - 0.6 * 0.01 - 0.4 * 0.05))
    assert network.query().probability(time=8760) == pytest.approx(top, rel=1e-12)
    seen = network.query(times=8760, evidence={("alarm", 8760): "ringing"})
    assert seen.probability() == pytest.approx(top / (top + 0.02 * (1 - top)), rel=1e-12)


@pytest.mark.parametrize(
    "table",
    [
        "[[1, 0], [1, 0], [1, 0], [0.3, 0.7]]",
        "[[[1, 0], [1, 0]], [[1, 0], [0.3, 0.7]]]",
        "{working: working, failed: {false: {failed: 0.7, working: rest}, otherwise: [1, 0]}}",
    ],
)
def test_each_form_of_a_table_means_the_same(load, table):
    roots = "a: {probabilities: [0.9, 0.1]}", "b: {states: [true, false], probabilities: [0.8, 0.2]}"
    network = load(nodes(f"c: {{parents: [a, b], probabilities: {table}}}", *roots))
    assert network.query("c").probability() == pytest.approx(0.1 * 0.2 * 0.7, rel=1e-12)


def test_steps_conditions_and_jumps(load):
    network = load(
        nodes(
            "a: {step: 1 d, transitions: [[0.9, 0.1], failed], jumps: [{at: [60], transitions: working}]}",
            "b: {step: 24, transitions: [[0.5, 0.5], failed]}",
            "late: {previous: b, step: 24, transitions: [working, failed]}",
            "c: {states: [lo, mid, hi], cases: {hi: {and: [a, b]}, mid: {not: {node: b, is: working}}}}",
        )
    )
    result = network.query(["late", "c"], times=[48, 72])
    assert result.curve("late") == pytest.approx([0.5, 0.75], rel=1e-12)
    assert result.curve("c", "hi") == pytest.approx([0.19 * 0.75, 0.1 * 0.875], rel=1e-12)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ("{probabilities: [0.5, 0.4]}", "the row sums to 0.9, not 1"),
        ("{probabilities: [0.5, 'beta(1, 1)']}", "Write 'rest'"),
        ("{parents: [a], probabilities: {working: [1, 0]}}", "nothing is given for a = failed"),
        ("{parents: [a], probabilities: {faild: [1, 0]}}", "Did you mean 'failed'"),
        ("{parents: [aa], probabilities: [1, 0]}", "unknown node 'aa'"),
        ("{when: {or: [a, b]}}", "there is a loop: b -> b"),
        ("{when: {node: a, is: broken}}", "unknown state of 'a': 'broken'"),
        ("{rates: {working: {failed: 1}}, parents: [a]}", "parents does not go with rates"),
        ("{transitions: [working, failed]}", "transitions need a step"),
    ],
)
def test_a_bad_node_names_its_line(load, node, message):
    with pytest.raises(InputError, match=f"m.yaml:5: network.nodes.b.*{message}"):
        load(nodes("a: {probabilities: [0.9, 0.1]}", f"b: {node}"))


def test_the_schema_takes_every_example(run):
    schema = json.loads(run("schema").out)
    validator = jsonschema.Draft202012Validator(schema)
    validator.check_schema(schema)
    for file in EXAMPLES.glob("*.yaml"):
        assert [f"{file.name} {x.json_path}" for x in validator.iter_errors(read_document(file)[0])] == []


@pytest.mark.parametrize(
    "keys", [{"event": {}}, {"gates": {"g": {"nor": ["a"]}}}, {"gates": {"g": {"or": ["a"], "and": ["b"]}}}]
)
def test_the_schema_refuses_what_the_reader_does(keys):
    assert not jsonschema.Draft202012Validator(model_schema()).is_valid({"bndra": 1, **keys})
    with pytest.raises(InputError):
        bndra.Model(**keys)


def test_the_manual_states_every_limit():
    page = (EXAMPLES.parent / "docs" / "limits.md").read_text("utf-8")
    for name, value in vars(limits).items():
        if name.isupper():
            assert (f"| {value >> 20} MiB |" if name.endswith("BYTES") else f"| {value:,} |") in page, name


@pytest.mark.parametrize(
    ("suffix", "form", "node"),
    [
        ("bif", "{}", "variable a { ? }"),
        ("net", "{}", "node a { ? }"),
        ("xdsl", "<smile><nodes>{}</nodes></smile>", "<cpt/>"),
        ("xml", "<opsa-mef>{}</opsa-mef>", "<define-gate/>"),
    ],
)
def test_nodes_are_counted_before_they_are_read(tmp_path, monkeypatch, suffix, form, node):
    monkeypatch.setattr(limits, "NODES", 2)
    (file := tmp_path / f"m.{suffix}").write_text(form.format(node * 3))
    with pytest.raises(InputError, match=rf"m.{suffix}: 3 .* past the limit of 2"):
        bndra.load(file)


def test_a_gate_of_another_tool_is_not_taken_for_a_misspelling():
    with pytest.raises(InputError, match="a not gate over an and gate"):
        bndra.FaultTree(events={"a": {"rate": 1}, "b": {"rate": 1}}, gates={"g": {"nand": ["a", "b"]}})
