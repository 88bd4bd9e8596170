import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from scipy.linalg import expm

import bndra
from bndra.errors import BndraError, InputError

TIME = "<system-mission-time/>"
XI = 'xmlns:xi="http://www.w3.org/2001/XInclude"'


def close(value):
    return pytest.approx(value, rel=1e-9, abs=0)


def call(tag, *arguments):
    inner = "".join(x if isinstance(x, str) else f'<float value="{x}"/>' for x in arguments)
    return f"<{tag}>{inner}</{tag}>"


def define(kind, name, *body, keys=""):
    return call(f"define-{kind}", *body).replace(">", f' name="{name}" {keys}>', 1)


def ref(name, tag="event"):
    return f'<{tag} name="{name}"/>'


def event_tree(start, *definitions, name="T"):
    events = (define("functional-event", x) for x in "FG")
    return define("event-tree", name, *events, *definitions, call("initial-state", start))


def fork(event, **paths):
    inner = "".join(f'<path state="{state}">{path}</path>' for state, path in paths.items())
    return f'<fork functional-event="{event}">{inner}</fork>'


A, B, C = map(ref, "abc")
ABC = "".join(define("basic-event", x, p) for x, p in zip("abc", (0.1, 0.2, 0.3), strict=True))
START = define("initiating-event", "I", keys='event-tree="T"')
ENDS, S1, S2 = (
    define("sequence", "S1") + define("sequence", "S2"),
    ref("S1", "sequence"),
    ref("S2", "sequence"),
)


@pytest.fixture
def load(tmp_path):
    def loaded(*lines, **keys):
        (tmp_path / "m.xml").write_text("\n".join([f"<opsa-mef {XI}>", *lines, "</opsa-mef>"]))
        return bndra.load(tmp_path / "m.xml", **keys)

    return loaded


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        (call("nand", A, call("nor", B, C)), lambda a, b, c: not (a and not (b or c))),
        (call("xor", A, B, C), lambda a, b, c: a ^ b ^ c),
        (call("iff", A, B), lambda a, b, c: a == b),
        (call("iff", A, B, C), lambda a, b, c: (a == b) == c),
        (call("imply", A, call("not", B)), lambda a, b, c: not (a and b)),
        (f'<atleast min="2">{A}{B}{C}</atleast>', lambda *x: sum(x) >= 2),
        (f'<cardinality min="0" max="1">{A}{B}{C}</cardinality>', lambda *x: sum(x) <= 1),
        (call("and", A, A, '<constant value="true"/>'), lambda a, b, c: a),
    ],
)
def test_each_connective_against_its_truth_table(load, formula, truth):
    expected = sum(
        math.prod(p if x else 1 - p for x, p in zip(row, (0.1, 0.2, 0.3), strict=True))
        for row in itertools.product((False, True), repeat=3)
        if truth(*row)
    )
    assert load(define("gate", "top", formula), ABC).query().probability() == close(expected)


def test_a_private_name_hides_a_public_one_inside_its_container(load):
    inner = define(
        "component", "C", define("gate", "g", A), define("basic-event", "a", 0.7), keys='role="private"'
    )
    network = load(define("fault-tree", "T", define("gate", "top", call("and", A, ref("C.g"))), inner), ABC)
    assert network.query().probability("top") == close(0.07)
    assert network.query("T.C.a").probability() == close(0.7)


def sawtooth(t):
    return -math.expm1(-1e-3 * (t if t <= 50 else (t - 50) % 100 or 100))


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (call("exponential", 1e-19, TIME), lambda t: 1e-19 * t),
        (call("exponential", 1e-3, call("mul", 0.5, TIME)), lambda t: -math.expm1(-5e-4 * t)),
        (call("GLM", 0, 0.01, 0.04, TIME), lambda t: -0.2 * math.expm1(-0.05 * t)),
        (call("GLM", 0.5, 0.01, 0.04, TIME), lambda t: 0.2 + 0.3 * math.exp(-0.05 * t)),
        (call("Weibull", 900, 2, 0, TIME), lambda t: -math.expm1(-((t / 900) ** 2))),
        (call("Weibull", 900, 2, 40, TIME), lambda t: -math.expm1(-((max(t - 40, 0) / 900) ** 2))),
        (call("periodic-test", 1e-3, 100, 50, TIME), sawtooth),
        (call("add", 0.01, call("periodic-test", 1e-3, 100, 50, TIME)), lambda t: 0.01 + sawtooth(t)),
        (call("ite", call("lt", TIME, 100), 0.3, call("pow", 0.5, 3)), lambda t: 0.3 if t < 100 else 0.125),
        (call("switch", call("case", 0, 0.1), call("case", 1, call("mod", 7, 3)), 0.2), lambda t: 1),
    ],
)
def test_laws_hold_at_every_time(load, law, expected):
    times, network = (
        [0, 20, 50, 120, 250, 8760],
        pickle.loads(pickle.dumps(load(define("basic-event", "e", law)))),
    )
    assert network.query("e", times).curve().tolist() == close([*map(expected, times)])
    assert network.query("e").probability() == close(expected(8760))


def test_a_periodic_test_renews_and_its_interval_can_be_set(load):
    law = call("periodic-test", 1e-3, ref("tau", "parameter"), 50, TIME)
    network = load(define("parameter", "tau", 100), define("basic-event", "e", law))
    assert network.query("e", [140, 160], {("e", 120): "failed"}).curve().tolist() == close(
        [1, sawtooth(160)]
    )
    assert network.with_parameters({"tau": 1000}).query("e", 160).probability() == close(-math.expm1(-0.11))


def test_a_periodic_test_with_repair_against_a_matrix_exponential(load):
    moving = expm(10 * np.array([[-0.01, 0.01, 0], [0, 0, 0], [0.2, 0, -0.2]]))  # up, hidden, in repair
    test = np.array([[1, 0, 0], [0, 0, 1], [0, 0, 1]])
    expected = (moving @ test @ moving @ moving @ test @ moving)[0, 1:].sum()
    law = call("periodic-test", 0.01, 0.2, 20, 10, TIME)
    network = load(define("basic-event", "e", law), define("basic-event", "half", call("div", law, 2)))
    assert network.query("e", 40).probability() == close(expected)
    assert network.query("half", 40).probability() == close(expected / 2)


@pytest.mark.parametrize(("available", "time", "by_scram"), [(1, 1234, 0.168734), (0, 1105, 1)])
def test_an_imperfect_periodic_test_against_scram(load, available, time, by_scram):
    law = call("periodic-test", 1e-3, 4e-3, 0.05, 300, 200, 0.02, 10, available, 0.9, 0.1, TIME)
    found = load(define("basic-event", "e", law)).query("e", time).probability()
    assert found == pytest.approx(by_scram, rel=1e-5)


@pytest.mark.parametrize(
    ("deviate", "mean", "upper"),
    [
        (call("uniform-deviate", 0.1, 0.3), 0.2, 0.29),
        (call("uniform-deviate", ref("low", "parameter"), 0.3), 0.2, 0.29),
        (call("normal-deviate", 0.5, 0.02), 0.5, 0.5329),
        (call("lognormal-deviate", 2e-3, 3, 0.95), 2e-3, 4.8e-3),
        (call("lognormal-deviate", -6, 0.5), math.exp(-5.875), 5.642e-3),
        (call("gamma-deviate", 1, 0.01), 0.01, 0.02996),
        (call("beta-deviate", 1, 9), 0.1, 0.2831),
        (call("histogram", 0, call("bin", 0.1, 3), call("bin", 0.5, 1)), 0.1125, 0.42),
    ],
)
def test_a_deviate_is_its_mean_unless_it_is_propagated(load, deviate, mean, upper):
    lines = define("parameter", "low", 0.1), define("basic-event", "e", deviate)
    plain, drawn = load(*lines).query("e"), load(*lines, deviates=True).query("e")
    assert plain.probability() == close(mean)
    assert "m.xml:3: deviates count as their means" in plain.warnings[-1]
    assert drawn.probability() == pytest.approx(mean, rel=5e-3)
    assert drawn.curve(column="upper") == pytest.approx([upper], rel=1e-2)


def test_a_deviate_inside_a_law_inside_an_expression(load):
    law = call("periodic-test", call("uniform-deviate", 0, 0.02), 100, 50, TIME)
    found = load(define("basic-event", "e", call("mul", 0.5, law)), deviates=True).query("e", [0, 100])
    assert found.curve() == pytest.approx([0, 0.5 / math.e], rel=1e-3)


def group(total, *factors, model="beta-factor"):
    members = call("members", ref("p", "basic-event"), ref("q", "basic-event"))
    listed = call("factors", *(call("factor", factor) for factor in factors))
    return define("CCF-group", "G", members, call("distribution", total), listed, keys=f'model="{model}"')


@pytest.mark.parametrize("total", [-math.expm1(-0.876), call("exponential", 1e-4, TIME)])
def test_a_group_splits_the_probability(load, total):
    network, q = (
        load(define("gate", "top", call("and", ref("p"), ref("q"))), group(total, 0.2)),
        -math.expm1(-0.876),
    )
    assert network.query().probability() == close(0.2 * q + (1 - 0.2 * q) * (0.8 * q) ** 2)
    assert network.with_parameters({"G.beta": 1}).query().probability() == close(q)


def test_sequences_count_a_shared_event_once(examples):
    power, valve = -2e-5 / 0.12502 * math.expm1(-0.12502 * 8760), -math.expm1(-4e-6 * 2190)
    pumps = 0.002 + 0.998 * 0.018**2
    found = bndra.load(examples / "gas_release.xml").query("Leak/Escalation")
    assert found.probability() == close(power + (1 - power) * valve * pumps)


def test_a_house_event_is_set_for_the_rest_of_its_path(load):
    collect, switch = ref("R", "rule"), '<set-house-event name="h"><constant value="true"/></set-house-event>'
    network = load(
        START,
        event_tree(fork("F", on=switch + collect + S1, off=collect + switch + S2), ENDS),
        define("rule", "R", call("collect-formula", ref("top"))),
        define("gate", "top", call("or", A, ref("g"))) + define("gate", "g", call("and", B, ref("h"))),
        define("house-event", "h") + ABC,
    )
    found = network.query()
    assert [found.probability(x) for x in ("I/S1", "I/S2", "top")] == close([0.28, 0.1, 0.1])


def test_expressions_multiply_through_branches_conditions_and_links(load):
    def collect(value):
        return call("collect-expression", value)

    test, shared = '<test-functional-event name="F" state="no"/>', ref("B", "branch")
    second = fork("G", yes=call("if", test, collect(0.5), collect(0.9)) + S1, no=collect(0.1) + S2)
    ends = define("sequence", "S1") + define("sequence", "S2", ref("U", "event-tree"))
    network = load(
        START,
        event_tree(
            fork("F", yes=collect(0.8) + shared, no=collect(0.2) + shared),
            ends,
            define("branch", "B", second),
        ),
        event_tree(collect(0.5) + ref("S3", "sequence"), define("sequence", "S3"), name="U"),
    )
    found = network.query()
    assert {x: found.probability(x) for x in found.nodes} == close({"I/S1": 0.82, "I/S3": 0.05})
    assert network.query("I/F", evidence={"I/S1": "occurs"}).probability(state="no") == close(0.1 / 0.82)


def test_an_event_without_a_probability_troubles_only_the_questions_that_need_it(load):
    network = load(define("basic-event", "e"), ABC)
    assert network.query("a").probability() == close(0.1)
    assert network.with_parameters({"e.probability": 0.4}).query("e").probability() == close(0.4)
    with pytest.raises(InputError, match=r"m.xml:2: 'e' has no probability"):
        network.query("e")


def test_units_are_not_converted_and_that_is_said(load):
    assert "is not converted" in load(define("parameter", "r", 1, keys='unit="years-1"')).warnings[0]


def test_a_model_in_several_files_and_an_include(load, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "d.xml").write_text(call("opsa-mef", call("model-data", ABC)))
    (tmp_path / "top.xml").write_text(call("opsa-mef", define("gate", "top", call("and", A, B))))
    assert bndra.load(tmp_path / "top.xml", tmp_path / "data" / "d.xml").query().probability() == close(0.02)
    lines = '<xi:include href="top.xml" xpointer="xpointer(/opsa-mef/*)"/>', '<include file="data/d.xml"/>'
    assert load(*lines).query().probability() == close(0.02)
    with pytest.raises(InputError, match=r"top.xml:1: unknown event 'a'"):
        load(lines[0])


@pytest.mark.parametrize(
    "target", ["../other.xml", "link.xml", "{folder}/other.xml", "file://{folder}/other.xml"]
)
def test_an_include_stays_inside_the_folder(tmp_path, target):
    (tmp_path / "other.xml").write_text(call("opsa-mef", ABC))
    (inside := tmp_path / "model").mkdir()
    (inside / "link.xml").symlink_to(tmp_path / "other.xml")
    (inside / "m.xml").write_text(
        f'<opsa-mef {XI}><xi:include href="{target.format(folder=tmp_path)}"/></opsa-mef>'
    )
    with pytest.raises(InputError, match="outside the model's folder"):
        bndra.load(inside / "m.xml")


@pytest.mark.parametrize("entity", ['"text"', 'SYSTEM "note.txt"'])
def test_entities_are_refused(tmp_path, entity):
    (tmp_path / "note.txt").write_text("text")
    (tmp_path / "m.xml").write_text(
        f"<!DOCTYPE x [<!ENTITY e {entity}>]>\n<opsa-mef><label>&e;</label></opsa-mef>"
    )
    with pytest.raises(InputError, match=r"m.xml:1: XML entities are past the limit"):
        bndra.load(tmp_path / "m.xml")


DOUBLING = "".join(
    define("parameter", f"p{i}", call("add", *[ref(f"p{i + 1}", "parameter")] * 2)) for i in range(30)
)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("<define-gate name='g'><or></and>", "bad XML: .*mismatch"),
        (define("substitution", "Swap"), "the substitution 'Swap' is not supported"),
        (define("alignment", "Phases"), "the alignment 'Phases' is not supported"),
        (define("extern-library", "lib"), "No code is run"),
        ("<define-gates/>", "Did you mean 'define-gate'"),
        (define("gate", "a", B), "the event 'a' is defined twice. It first stands at .*m.xml:2"),
        (define("gate", "g", ref("a", "gate")), "'a' is a basic-event, not a gate"),
        (define("gate", "g", call("or", A, ref("h"))) + define("gate", "h", ref("g")), "loop: g -> h -> g"),
        (define("gate", "g", f'<atleast min="3">{A}{B}</atleast>'), "min is 3"),
        (define("gate", "g", call("xor", A, A)), "the same input twice"),
        (define("gate", "g", "<not>" * 150 + A + "</not>" * 150), "nesting is past the limit"),
        (define("basic-event", "e", 1.5), "'e' is 1.5"),
        (define("basic-event", "e", "<float/>"), "<float> has no value"),
        (define("basic-event", "e", "<float value='1,5e-3'/>"), "not a finite number"),
        (define("basic-event", "e", call("log", -1)), "'e' is nan"),
        (define("basic-event", "e", call("exponential", -1, TIME)), "the rate of <exponential>"),
        (define("basic-event", "e", call("GLM", 0, 1, TIME)), "<GLM> takes 4 arguments"),
        (define("parameter", "p", ref("p", "parameter")), "'p' depends on itself"),
        (DOUBLING + define("parameter", "p30", 1), "past the limit of 100,000 terms"),
        (group(0.1, 0.2, model="beta"), "unknown common-cause model"),
        (group(0.1, 0.2, 0.3, model="MGL"), "the level 3 does not fit"),
        ('<xi:include href="m.xml"/>', "makes a loop"),
        (
            START + event_tree(ref("B", "branch"), define("branch", "B", ref("B", "branch"))),
            "leads back to itself",
        ),
        (START + event_tree(fork("F", on=""), ENDS), "must end in a fork"),
        (START + event_tree(call("collect-expression", 2) + S1, ENDS), "'I/S1' comes to 2"),
        (START + event_tree(call("collect-expression", 1) + call("collect-formula", A) + S1, ENDS), "mix"),
    ],
    ids=lambda value: value[:25],
)
def test_faults_give_the_file_the_line_and_the_cause(load, line, message):
    with pytest.raises(InputError, match=rf"m.xml:3: .*{message}"):
        load(ABC, line)


@settings(max_examples=150)
@given(data=st.data())
def test_a_mangled_model_gives_an_answer_or_our_own_error(examples, tmp_path, data):
    root = etree.parse(examples / "gas_release.xml").getroot()
    words = st.sampled_from(
        ["", "0", "-1", "1e308", "nan", "true", "private", "power", "no_deluge", "Response", "."]
    )
    for _ in range(data.draw(st.integers(1, 3))):
        elements = list(root.iterdescendants(etree.Element))
        target, other = (elements[data.draw(st.integers(0, len(elements) - 1))] for _ in range(2))
        change = data.draw(st.sampled_from(["drop", "rename", "copy", "set", "set"]))
        if change == "drop":
            target.getparent().remove(target)
        elif change == "rename":
            target.tag = other.tag
        elif change == "copy":
            target.append(etree.fromstring(etree.tostring(other, with_tail=False)))
        else:
            target.set(data.draw(st.sampled_from([*target.attrib, "role"])), data.draw(words))
    text = etree.tostring(root)
    (tmp_path / "m.xml").write_bytes(text[: data.draw(st.sampled_from([None] * 9 + [700]))])
    try:
        network = bndra.load(tmp_path / "m.xml")
    except BndraError as error:
        assert error.file and error.line, error
    else:
        assert all(0 <= row["probability"] <= 1 for row in network.query().rows())


@pytest.mark.parametrize("end", ["\r\n", "\r"])
@pytest.mark.parametrize(
    ("declared", "saved"), [("UTF-8", "cp1252"), ("UTF-16", "utf-8"), ("UTF-8", "utf-16"), ("cp850", "cp850")]
)
def test_a_file_is_read_as_it_was_saved(tmp_path, declared, saved, end):
    event = define("basic-event", "Überlauf", '<float value="0.25"/>')
    text = f'\n<?xml version="1.0" encoding="{declared}"?>\n<opsa-mef>\n{event}</opsa-mef>'.replace("\n", end)
    (file := tmp_path / "m.xml").write_bytes(text.encode(saved))
    network = bndra.load(file)
    assert network.query("Überlauf").probability() == 0.25
    assert bool(network.warnings) == (saved == "cp1252")
    file.write_bytes(text.replace("0.25", "x").encode(saved))
    with pytest.raises(InputError, match=r"m.xml:4: 'x' is not"):
        bndra.load(file)


def test_an_entity_of_an_unread_dtd_is_not_left_out(tmp_path):
    event = define("basic-event", "a", '<float value="0.&zero;5"/>')
    (tmp_path / "m.xml").write_text(f'<!DOCTYPE opsa-mef SYSTEM "mef.dtd">\n<opsa-mef>{event}</opsa-mef>')
    with pytest.raises(InputError, match=r"m.xml:2: .*zero"):
        bndra.load(tmp_path / "m.xml")
