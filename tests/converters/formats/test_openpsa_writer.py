import shutil
import subprocess

import pytest
from builders.event_trees import bow_ties, chain, enumerated
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

import bndra
from bndra.converters import dft_to_dbn, event_tree_to_bn
from bndra.converters.formats.openpsa import read_openpsa, write_openpsa
from bndra.errors import InputError


def close(value):
    return pytest.approx(value, rel=1e-9, abs=0)


def again(network, folder, **keys):
    write_openpsa(network, folder / "out.xml")
    return read_openpsa(folder / "out.xml", **keys)


def answers(network, *arguments, **keys):
    return {
        (x["node"], x["time"], x["state"]): x["probability"] for x in network.query(*arguments, **keys).rows()
    }


numbers = st.floats(1e-30, 1)
laws = st.one_of(
    st.fixed_dictionaries({"probability": numbers}),
    st.fixed_dictionaries({"house": st.booleans()}),
    st.fixed_dictionaries({"rate": numbers}, optional={"mttr": st.floats(0.1, 10)}),
    st.fixed_dictionaries({"weibull": st.just({"shape": 1.5, "scale": 7})}),
)


@st.composite
def fault_trees(draw):
    names = draw(
        st.lists(st.text("aB-_. 1é<&\"'(", min_size=1, max_size=4), min_size=4, max_size=8, unique=True)
    )
    gates = {}
    for index, name in enumerate(names[3:], 3):
        kind = draw(st.sampled_from(["and", "or", "at_least", "xor", "not"]))
        inputs = draw(st.lists(st.sampled_from(names[:index]), min_size=1, max_size=4, unique=True))
        gates[name] = {kind: inputs[:1] if kind == "not" else inputs}
        gates[name] |= {"k": draw(st.integers(1, len(inputs)))} if kind == "at_least" else {}
    top = draw(st.lists(st.sampled_from(names), max_size=2, unique=True))
    return bndra.FaultTree(events={x: draw(laws) for x in names[:3]}, gates=gates, top=top, name="A plant")


@settings(max_examples=40)
@given(tree=fault_trees())
def test_a_fault_tree_keeps_its_names_digits_and_answers(tmp_path, tree):
    network = dft_to_dbn(tree)
    back, names = again(network, tmp_path), [*tree.events, *tree.gates]
    assert answers(back, names, [0.5, 3]) == close(answers(network, names, [0.5, 3]))
    assert (back.name, set(back.tops)) == (network.name, set(network.tops))
    for name, event in tree.events.items():
        read = back.find(bndra.FaultTree).events[name]
        assert (read.probability, read.house) == (event.probability, event.house)


@settings(max_examples=25)
@given(model=bow_ties(timed=True))
def test_an_event_tree_keeps_its_sequences_and_outcomes(tmp_path, model):
    back, expected = again(bndra.build(bndra.Model(**model)), tmp_path), enumerated(model, 2)
    found = back.query(["outcome", *(f"start/{x}" for x in expected["sequence"])], 2)
    assert {x: found.probability(f"start/{x}") for x in expected["sequence"]} == close(
        dict(expected["sequence"])
    )
    assert {x: found.probability("outcome", x) for x in expected["outcome"]} == close(
        dict(expected["outcome"])
    )


def test_a_model_that_was_read_is_written_again_with_its_deviates(examples, tmp_path):
    network = bndra.load(examples / "gas_release.xml").with_parameters({"pumps.beta": 0.3})
    assert answers(again(network, tmp_path), None, [100, 5000]) == close(answers(network, None, [100, 5000]))
    drawn = bndra.load(examples / "gas_release.xml", deviates=True)
    assert again(network, tmp_path, deviates=True).parameters["valve_rate"] == drawn.parameters["valve_rate"]


def test_a_shared_distribution_stays_shared_and_years_become_hours(tmp_path):
    events = {"a": {"probability": "p"}, "b": {"probability": "p"}, "c": {"rate": 2, "mttr": 0.1}}
    tree = bndra.FaultTree(
        time_unit="yr", parameters={"p": "uniform(0, 1)"}, events=events, gates={"top": {"and": ["a", "b"]}}
    )
    back = again(network := dft_to_dbn(tree), tmp_path, deviates=True)
    assert back.query().probability() == pytest.approx(1 / 3, rel=1e-3)
    assert back.query("c", "1 wk").probability() == close(network.query("c", "1 wk").probability())


def test_a_deep_event_tree_stays_within_the_nesting_of_xml(tmp_path):
    back = again(event_tree_to_bn(bndra.EventTree(**chain(140))), tmp_path)
    assert back.query("start/last").probability() == close(1e-140)


@pytest.mark.skipif(not shutil.which("scram"), reason="SCRAM is not installed")
@pytest.mark.parametrize(
    "name", ["reactor_risk.yaml", "bow_tie.yaml", "common_cause.yaml", "gas_release.xml"]
)
def test_scram_reads_our_file_and_gives_our_answers(examples, tmp_path, name):
    back = again(bndra.load(examples / name), tmp_path)
    report = subprocess.run(
        ["scram", "--probability", "true", tmp_path / "out.xml"], capture_output=True, check=True
    )
    root = etree.fromstring(report.stdout)
    theirs = {f"{x.getparent().get('name')}/{x.get('name')}": x.get("value") for x in root.iter("sequence")}
    theirs = theirs or {x.get("name"): x.get("probability") for x in root.iter("sum-of-products")}
    assert theirs
    for node, value in theirs.items():
        assert back.query(node).probability() == pytest.approx(float(value), rel=1e-5), node


@pytest.mark.parametrize(
    ("event", "gate", "keys", "message"),
    [
        ({"rate": 1}, "pand", {}, "a dynamic gate.*top"),
        ({"lognormal": {"mu": 1, "sigma": 1}}, "or", {}, "'a' follows a law that it lacks"),
        (
            {"probability": "triangular(0, 0.1, 1)"},
            "or",
            {},
            "no deviate for the distribution of 'a.probability'",
        ),
        ({"rate": 1}, "or", {"time_unit": "cycle"}, "counts time in hours"),
        ({"rate": 1}, "or", {"plans": {"p": [{"renew": ["a"], "every": 1}]}}, "'a' is tested or renewed"),
    ],
)
def test_what_would_lose_meaning_is_refused_and_nothing_is_written(tmp_path, event, gate, keys, message):
    network = dft_to_dbn(
        bndra.FaultTree(events={"a": event, "b": {"rate": 1}}, gates={"top": {gate: ["a", "b"]}}, **keys)
    )
    with pytest.raises(InputError, match=message):
        write_openpsa(network.with_plan("p") if "plans" in keys else network, tmp_path / "out.xml")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::bndra.errors.BndraWarning")
def test_a_deviate_within_a_formula_is_cut_off_as_it_was(tmp_path):
    model = bndra.Model(
        events={name: {"rate": "normal(2e-5, 1e-5)"} for name in "ab"},
        gates={"top": {"and": ["a", "b"]}},
        common_cause={"pair": {"members": ["a", "b"], "beta": "normal(0.1, 0.05)"}},
    )
    write_openpsa(network := bndra.build(model), tmp_path / "pair.xml")
    again = bndra.load(tmp_path / "pair.xml", deviates=True)
    expected = network.query(times=8760).probability()
    assert again.query(times=8760).probability() == pytest.approx(expected, rel=1e-3)


@pytest.mark.filterwarnings("ignore::bndra.errors.BndraWarning")
def test_studies_take_the_deviates_of_a_file(run, tmp_path):
    model = bndra.Model(events={"a": {"rate": "uniform(1e-4, 2e-4)"}}, gates={"top": {"or": ["a"]}})
    write_openpsa(bndra.build(model), file := tmp_path / "one.xml")
    options = "--deviates", "--samples", 256, "--format", "json"
    assert run("mttf", file, *options).rows[0]["mttf"] == pytest.approx(6931.47, rel=1e-4)
    assert "mean_upper" in run("whatif", file, "--horizon", 100, *options).rows[0]
