import io
import itertools
import math

import pygraphviz
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from PIL import Image

import bndra
from bndra.errors import InputError
from bndra.report.diagrams import symbols
from bndra.report.diagrams.canvas import to_png, to_svg
from bndra.report.style import PALE_AMBER, PALE_BLUE, PALE_RED, number

SVG = "{http://www.w3.org/2000/svg}"
ODD = ["<script>", 'a"b', "=1+1", "$x$", "Überlauf", "<b>", "a\\nb\\", "&amp;", "a:n"]


def build(**model):
    return bndra.build(bndra.Model(**model))


def boxes(diagram):
    """Each node's box: its name, its lines of text, its fill, and its corners."""
    for group in etree.fromstring(diagram.svg.encode()).iter(f"{SVG}g"):
        frame = group.find(f"{SVG}path")
        corners = [x.split(",") for x in frame.get("d").strip("MZ").replace("L", " ").split()]
        lines = [text.text for text in group.iter(f"{SVG}text")]
        yield group.get("data-node"), lines, frame.get("fill"), [*map(float, corners[0] + corners[2])]


def texts(svg):
    return [text.text for text in etree.fromstring(svg.encode()).iter(f"{SVG}text")]


@pytest.fixture(scope="module")
def pair():
    events = {"a": {"probability": 0.1}, "b": {"probability": 0.2}, "c": {"probability": 0.5}}
    return build(events=events, gates={"top": {"or": ["both", "c"]}, "both": {"and": ["a", "b"]}})


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.0, "0"), (0.25, "0.25"), (6.42e-3, "6.42e-3"), (1 - 2e-5, "0.999980"), (1 - 1e-9, "≈1"), (1.0, "1")],
)
def test_numbers(value, text):
    assert number(value) == text


def test_every_gate_carries_its_probability(pair):
    shown = {name: lines[1] for name, lines, _, _ in boxes(pair.diagram())}
    assert shown == {"top": "0.51", "both": "0.02", "a": "0.1", "b": "0.2", "c": "0.5"}


def test_evidence_and_shifts_stand_out(pair):
    diagram = pair.diagram(evidence={"top": "failed", "b": "working"})
    assert {name: (lines[1], fill) for name, lines, fill, _ in boxes(diagram)} == {
        "top": ("0.51 → 1", PALE_AMBER),
        "b": ("0.2 → 0", PALE_AMBER),
        "c": ("0.5 → 1", PALE_RED),
        "both": ("0.02 → 0", PALE_BLUE),
        "a": ("0.1", "#ffffff"),
    }
    assert "seen working" in texts(diagram.svg)


def test_folding(pair):
    folded = pair.diagram(depth=1)
    assert [name for name, *_ in boxes(folded)] == ["top", "both", "c"]
    assert "folded" in folded.caption and "folded" not in pair.diagram().caption
    assert {name for name, *_ in boxes(pair.diagram(nodes="both"))} == {"both", "a", "b"}


def test_a_large_tree_folds_by_itself_unless_a_depth_is_given():
    gates = {f"g{i}": {"or": [f"e{i}", f"g{i + 1}" if i < 199 else "e0"]} for i in range(200)}
    network = build(events={f"e{i}": {"probability": 1e-4} for i in range(200)}, gates=gates)
    assert 60 <= len(list(boxes(network.diagram(probabilities=False)))) <= 70
    assert network.diagram(depth=150, probabilities=False).dot.count(" -> ") == 300


def test_dynamic_gates_and_dependencies():
    gates = {
        "top": {"pand": ["pumps", "c"]},
        "pumps": {"spare": ["a", "b"]},
        "supply": {"fdep": ["power", "a"]},
    }
    network = build(events={x: {"rate": 1e-5} for x in ("a", "b", "c", "power")}, gates=gates, top="top")
    assert {"SPARE", "FDEP", "primary", "spare", "trigger", "1", "2"} <= set(texts(network.diagram().svg))


def test_members_of_a_common_cause_group_are_marked():
    events, group = {x: {"probability": 0.1} for x in "abc"}, {"members": ["a", "b"], "beta": 0.1}
    network = build(events=events, gates={"top": {"and": list("abc")}}, common_cause={"pair": group})
    assert texts(network.diagram().svg).count("CC") == 3  # and once in the key


def test_each_kind_of_gate_looks_different_in_svg_and_png():
    kinds = ["and", "or", "at_least", "not", "xor", "pand", "por", "spare", "seq", "mutex", "fdep", "event"]
    drawn = [symbols.symbol(kind) for kind in kinds]
    assert len({to_svg(canvas, "") for canvas in drawn}) == len(kinds)
    pictures = [Image.open(io.BytesIO(to_png(canvas))).convert("L") for canvas in drawn]
    assert len({x.tobytes() for x in pictures}) == len(kinds) and all(
        x.getextrema()[0] < 80 for x in pictures
    )


@settings(max_examples=25)
@given(st.data())
def test_boxes_never_overlap(data):
    names = [f"event_{'x' * i}" for i in range(0, 36, 3)]
    gates = {}
    for index in range(data.draw(st.integers(1, 8))):
        inputs = data.draw(
            st.lists(st.sampled_from([*gates, *gates, *names]), min_size=2, max_size=10, unique=True)
        )
        gates[f"g{index}"] = {data.draw(st.sampled_from(["and", "or"])): inputs}
    network = build(events={name: {"probability": 0.1} for name in names}, gates=gates)
    found = list(boxes(network.diagram(depth=9, probabilities=False)))
    assert {name for name, *_ in found} >= set(gates)
    for (*_, a), (*_, b) in itertools.combinations(found, 2):
        assert a[2] < b[0] or b[2] < a[0] or a[3] < b[1] or b[3] < a[1]


def test_an_event_tree_runs_from_left_to_right(examples):
    diagram = bndra.load(examples / "reactor.yaml").diagram()
    lefts = {name: corners[0] for name, _, _, corners in boxes(diagram)}
    assert sorted(lefts, key=lefts.get) == ["alarm", "notice", "restart", "shutdown", "sequence", "outcome"]
    words = texts(diagram.svg)
    assert words[words.index("S2") :][:3] == ["S2", "safe_shutdown", number(0.99 * 0.25 * 0.9)]
    assert words.count("0.75") == 3 and words.count("0.1") == 2
    assert "3 sequences" in texts(bndra.load(examples / "reactor.yaml").diagram(depth=1).svg)


def test_an_open_psa_event_tree(examples):
    network = bndra.load(examples / "gas_release.xml")
    diagram, result = network.diagram(), network.query([x for x in network.tops if "/" in x])
    words = texts(diagram.svg)
    assert diagram.kind == "event_tree" and len(result.nodes) > 1
    for node in result.nodes:
        place = next(
            i for i, word in enumerate(words) if word.removesuffix(" (all paths)") == node.split("/")[1]
        )
        assert words[place + 1] == number(result.probability(node, "occurs"))


def test_a_bow_tie_shows_what_a_shared_cause_does_to_a_branch(examples):
    diagram = bndra.load(examples / "bow_tie.yaml").diagram(time=8760)
    power, loop, switch = (-math.expm1(-rate * 8760) for rate in (2e-5, 5e-5, 1e-5))
    trip_fails = (power + (1 - power) * loop * switch) / (power + (1 - power) * loop)
    assert diagram.kind == "bow_tie" and number(trip_fails) in texts(diagram.svg)
    lefts = {name: corners[0] for name, _, _, corners in boxes(diagram)}
    assert lefts["level_loop"] < lefts["overfill"] < lefts["high_level_trip"]


def test_blocks_of_a_safety_function(examples):
    diagram = bndra.load(examples / "overpressure_trip.yaml").diagram(time="1 yr")
    assert {"2oo3", "1oo2", "common cause", "final_elements"} <= set(texts(diagram.svg))
    shown = {name: lines for name, lines, _, _ in boxes(diagram)}
    assert shown["impulse_line"][1] == number(-math.expm1(-2.4e-7 * 8760))


def test_two_slices_need_no_system_graphviz(monkeypatch, capfd):
    monkeypatch.setenv("PATH", "")
    events = {"wear": {"rate": 1e-4}, "flaw": {"probability": 0.1}}
    diagram = build(events=events, gates={"top": {"or": ["wear", "flaw"]}}).diagram("network", time=1000)
    graph = pygraphviz.AGraph(string=diagram.dot)
    members = {x.name: {node.attr["label"].split("\\n")[0] for node in x} for x in graph.subgraphs()}
    assert members == {"cluster_before": {"wear"}, "cluster_now": {"wear", "top"}, "timeless": {"flaw"}}
    assert number(-math.expm1(-0.1)) in texts(diagram.svg) and diagram.png.startswith(b"\x89PNG")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("kind", ["fault_tree", "network", "event_tree", "bow_tie"])
def test_names_stay_text(kind):
    barriers = {f"{name}'": {"fails_with": name} for name in ODD}
    paths = [{**dict.fromkeys(list(barriers)[:i], "failed"), x: "working"} for i, x in enumerate(barriers)]
    paths.append(dict.fromkeys(barriers, "failed"))
    sequences = {
        x: {"path": path, "outcome": "$\\bad$"} for x, path in zip([*ODD, "bell\a"], paths, strict=True)
    }
    network = build(
        name="</svg>",
        events={name: {"probability": 0.5} for name in ODD},
        gates={"top": {"or": ODD}},
        event_tree={"initiator": {"occurs_with": "top"}, "barriers": barriers, "sequences": sequences},
    )
    diagram = network.diagram(kind)
    tags = {element.tag for element in etree.fromstring(diagram.svg.encode()).iter()}
    assert tags <= {SVG + tag for tag in ("svg", "rect", "g", "title", "path", "text")}
    assert set(ODD) <= set(texts(diagram.svg))
    drawn = " ".join(texts(pygraphviz.AGraph(string=diagram.dot).draw(format="svg", prog="dot").decode()))
    assert all(name in drawn for name in ODD)
    assert kind != "event_tree" or diagram.png.startswith(b"\x89PNG")


def test_the_command_writes_each_format(run, examples, tmp_path):
    for suffix, start in {"svg": b"<svg", "PNG": b"\x89PNG", "dot": b"// bndra: 1"}.items():
        outcome = run(
            "diagram", examples / "reactor.yaml", "-e", "alarm=failed", "-o", tmp_path / f"d.{suffix}"
        )
        assert (outcome.status, outcome.out) == (0, "")
        assert (tmp_path / f"d.{suffix}").read_bytes().startswith(start)
    refused = run("diagram", examples / "reactor.yaml", "-o", tmp_path / "d.yaml")
    assert refused.status == 2 and "End the name in .svg" in refused.err


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"kind": "fault_tre"}, "Did you mean 'fault_tree'"),
        ({"kind": "blocks"}, "has no blocks diagram. Choose from: fault_tree, network"),
        ({"depth": 0}, "1 or more"),
        ({"nodes": "tpo"}, "unknown node 'tpo'"),
        ({"probabilities": False, "evidence": {"a": "failed"}}, "no effect without probabilities"),
    ],
)
def test_bad_requests(pair, keywords, message):
    with pytest.raises(InputError, match=message):
        pair.diagram(**keywords)


def test_a_wide_tree_is_broken_at_transfers_to_fit_a_page():
    events = {f"{side}{index}": {"probability": 0.1} for side in "ab" for index in range(16)}
    gates = {f"pair{index}": {"and": [f"a{index}", f"b{index}"]} for index in range(16)}
    diagram = build(events=events, gates=gates | {"top": {"or": list(gates)}}).diagram()
    drawn = list(boxes(diagram))
    assert {name for name, *_ in drawn} == {*events, *gates, "top"}
    assert {lines[1] for name, lines, *_ in drawn if name in gates} == {"0.01"}
    assert max(corners[2] for *_, corners in drawn) < 1250
    assert "drawn at the same number" in texts(diagram.svg) and diagram.dot.count("->") == 48
