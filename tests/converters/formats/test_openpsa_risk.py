"""Open-PSA's frequencies, groups, consequences, set- instructions and labels, against closed forms."""

import math
from pathlib import Path

import pytest

import bndra
from bndra.errors import InputError
from bndra.studies import importance, risk

pytestmark = pytest.mark.filterwarnings("ignore::bndra.errors.BndraWarning")
DATA = Path(__file__).parents[2] / "data" / "openpsa"


def close(value):
    return pytest.approx(value, rel=1e-9, abs=0)


def frequencies(network, *arguments):
    return {row["outcome"]: row["frequency"] for row in risk(network, *arguments, per="yr").rows()}


@pytest.fixture
def load(tmp_path):
    def loaded(name, *changes):
        text = (DATA / f"{name}.xml").read_text()
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / "m.xml").write_text(text)
        return bndra.load(tmp_path / "m.xml")

    return loaded


@pytest.mark.parametrize(
    ("name", "outcome", "expected"),
    [
        ("frequency_parameter", "Dry", 2.5 * (0.001 + 0.999 * 0.02 * 0.05)),
        ("frequency_event", "Fire", 2e-6 * 8760 * 0.1 * 0.3),
        ("initiator_group", "Overheated", 0.06 * (1.2 * 0.004 + 0.035)),
        ("consequences", "release", 0.4 * 2e-4 + 0.07 * 0.02 + 0.01 * 0.05),
    ],
)
def test_frequencies_are_read_and_survive_an_export(load, tmp_path, name, outcome, expected):
    network = load(name)
    assert (frequencies(network)[outcome], network.warnings) == (close(expected), ())
    bndra.save(network, tmp_path / "out.xml")
    assert frequencies(bndra.load(tmp_path / "out.xml")) == close(frequencies(network))


def test_our_event_trees_export_with_their_frequencies(examples, tmp_path):
    bndra.save(network := bndra.load(examples / "reactor_risk.yaml"), tmp_path / "out.xml")
    assert frequencies(bndra.load(tmp_path / "out.xml"), 100) == close(frequencies(network, 100))


def test_several_initiators_export_with_their_defeats_and_units(tmp_path):
    tree = {
        "initiators": {"a": {"frequency": "uniform(1, 3)"}, "b": {"frequency": 0.1, "defeats": ["alarm"]}},
        "barriers": {"alarm": {"failure": 0.1}},
        "sequences": {x: {"path": {"alarm": x}, "outcome": f"{x} end"} for x in ("working", "failed")},
    }
    bndra.save(bndra.build(bndra.Model(time_unit="d", event_tree=tree)), tmp_path / "out.xml")
    back = bndra.load(tmp_path / "out.xml")
    assert frequencies(back)["failed end"] == close(365 * 0.3)
    assert frequencies(back.with_parameters({"b.frequency": "1 /yr"}))["failed end"] == close(365 * 0.2 + 1)


def test_a_chained_tree_shares_events_with_the_first_and_is_counted_once(load):
    network = load("chained", '<basic-event name="damper" />', '<basic-event name="train_a" />')
    found = frequencies(network)
    assert (found["early_release"], found["retained"], found["(total)"]) == (close(6e-7), 0, close(5e-4))


def test_a_frequency_can_be_set_may_pass_1_and_warns_without_a_unit(load):
    network = load("frequency_event", "hours-1", "years-1", "2e-06", "20")
    assert frequencies(network)["Fire"] == close(0.6)
    assert frequencies(network.with_parameters({"Leak.frequency": "1 /yr"}))["Fire"] == close(0.03)
    assert "states no unit, so it is per hour" in load("frequency_event", ' unit="hours-1"', "").warnings[0]


def test_an_initiator_that_is_an_event_in_time_has_its_failure_frequency(load):
    rate = '<parameter name="leak_rate" />'
    network = load("frequency_event", rate, f"<exponential>{rate}<system-mission-time/></exponential>")
    assert frequencies(network, 1e5)["Fire"] == close(8760 * 2e-6 * math.exp(-0.2) * 0.03)


@pytest.mark.parametrize(
    ("name", "node", "expected"),
    [
        ("set_gate", "Fire/BuildingLost", 0.1 * (1 - 0.95 * 0.92 * 0.998)),
        ("set_gate", "Fire/RoomLost", 0.9 * (1 - 0.996 * 0.998)),
        ("set_basic_event", "HighLevel/Overflow", 0.002 + 0.998 * (0.97 * 0.01 + 0.03 * 0.4)),
        ("set_parameter", "Demand/HotStopped", 0.05 * math.expm1(-0.2) * math.expm1(-0.6)),
    ],
)
def test_a_setting_holds_on_its_own_path(load, tmp_path, name, node, expected):
    bndra.save(load(name), tmp_path / "out.xml")
    for network in (load(name), bndra.load(tmp_path / "out.xml")):
        assert network.query(node, 1000).probability() == close(expected)


def test_labels_are_shown_and_written(load, tmp_path):
    event, end = '<define-basic-event name="bus">', '<define-sequence name="Dry"'
    labelled = f"{end}><label>Boils dry</label></define-sequence>"
    network = load("frequency_parameter", event, f"{event}<label>The\n  bus</label>", f"{end} />", labelled)
    bndra.save(network, tmp_path / "out.xml")
    for model in (network, bndra.load(tmp_path / "out.xml")):
        assert importance(model, state="Dry").row("bus")["description"] == "The bus"
        assert risk(model).rows()[2]["description"] == "Boils dry"


def test_a_histogram_says_how_it_is_read_and_an_odd_one_fails_only_where_needed(load):
    assert (
        "histogram of 'seal' departs from the specification, whose mean would be 0.045"
        in load("binned").warnings[0]
    )
    for bound in ("0.1", "100"):
        network = load("binned", 'value="1.0"', f'value="{bound}"')
        assert network.query("shaft").probability() == 0.003
        with pytest.raises(InputError, match=r"m.xml:\d+: 'seal' has no probability, since.*histogram"):
            network.query("Top")
    odd = '<histogram><float value="1"/><bin><float value="0"/><float value="1"/></bin></histogram>'
    unused = f'<model-data><define-parameter name="p">{odd}</define-parameter>'
    assert "'p' is left out" in load("set_gate", "<model-data>", unused).warnings[0]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("frequency_parameter", "years-1", "hours", "a frequency cannot be in hours"),
        ("frequency_parameter", '"2.5"', '"-1"', "'feed_trips' is no frequency"),
        (
            "chained",
            '<consequence name="melt" />',
            '<consequence name="retained" />',
            "a consequence of its own",
        ),
        ("consequences", '<consequence name="spill" />', '<consequence-group name="release" />', "a loop"),
        (
            "consequences",
            '<consequence name="spill" />',
            '<consequence name="spil" />',
            "Did you mean 'spill'",
        ),
        (
            "initiator_group",
            'group name="PowerLoss">',
            'group name="PowerLoss" event-tree="X">',
            "unknown event-tree",
        ),
        ("set_basic_event", '"0.4"', '"4"', "'operator' is set to 4"),
        (
            "set_gate",
            '<set-gate name="TooFewPumps"',
            '<set-gate name="TooFewPumps" direction="both"',
            "forward",
        ),
        ("set_gate", '<basic-event name="pump_a" />', '<gate name="NoSpray" />', "a loop"),
    ],
)
def test_faults_are_named_with_their_line(load, name, old, new, message):
    with pytest.raises(InputError, match=rf"m.xml:\d+: .*{message}"):
        load(name, old, new)
