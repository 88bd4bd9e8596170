import json
import math

import pytest
from pytest import approx
from scipy.integrate import quad

import bndra
from bndra.errors import InputError
from bndra.studies import lopa, sil
from bndra.studies.risk.lopa import required_sil

pytestmark = pytest.mark.filterwarnings("ignore::bndra.BndraWarning")

CAUSES = {"control": {"frequency": "0.1 /yr", "defeats": ["alarm"]}, "outlet": {"frequency": "0.02 /yr"}}
BARRIERS = {"alarm": {"failure": 0.1}, "trip": {"failure": 0.005}, "relief": {"failure": 0.01}}
SEQUENCES = {
    "S1": {"path": {"alarm": "working"}, "outcome": "safe"},
    "S2": {"path": {"alarm": "failed", "trip": "working"}, "outcome": "safe"},
    "S3": {"path": {"alarm": "failed", "trip": "failed", "relief": "working"}, "outcome": "flare"},
    "S4": {"path": {"alarm": "failed", "trip": "failed", "relief": "failed"}, "outcome": "rupture"},
}
EQUIPMENT = {"trip": {"fails_with": "switch"}, "relief": {"fails_with": "valve"}}


def vessel(barriers=(), causes=CAUSES, tolerable=None, tree=(), **keys):
    tree = {"initiators": causes, "barriers": BARRIERS | dict(barriers), "sequences": SEQUENCES, **dict(tree)}
    return bndra.build(bndra.Model(event_tree=tree, tolerable=tolerable or {"rupture": "2e-6 /yr"}, **keys))


def test_independent_layers_give_the_worksheet():
    result = lopa(vessel(), "trip", per="yr")
    row = result.row("rupture")
    assert [row[x] for x in ("frequency", "frequency_without", "required_rrf")] == approx(
        [5.1e-6, 1.02e-3, 510]
    )
    assert (result.required_sil, result.meets, result.shared()) == (2, False, [])
    lines = [[x[key] for key in (*BARRIERS, "plain_product", "frequency")] for x in result.worksheet().rows()]
    assert lines == [approx([1, 0.005, 0.01, 5e-6, 5e-6]), approx([0.1, 0.005, 0.01, 1e-7, 1e-7])]


def test_the_bands_hold_their_upper_ends():
    assert [required_sil(x) for x in (0.5, 10, 10.1, 1e-3 / 1e-5, 101, 1e5, 1.1e5)] == [0, 0, 1, 1, 2, 4, 5]
    assert "beyond SIL 4" in lopa(vessel(tolerable={"rupture": "1e-9 /yr"}), "trip").warnings[0]


def test_a_group_has_a_line_for_each_cause_and_sequence():
    network = vessel(tree={"groups": {"release": ["flare", "rupture"]}}, tolerable={"release": "1e-3 /yr"})
    result = lopa(network, "trip", per="yr")
    assert [x["relief"] for x in result.worksheet().rows()] == approx([0.99, 0.01] * 2)
    assert (result.required_rrf, result.meets) == (approx(102), True)


def test_layers_that_are_tested_together_are_worse_than_their_product():
    events = {"switch": {"rate": "0.01 /yr"}, "valve": {"rate": "0.02 /yr"}}
    plan = [{"test": list(events), "every": "1 yr"}]
    result = lopa(vessel(EQUIPMENT, events=events), "trip", "3 yr", plan=plan, per="yr")
    joint = quad(lambda t: math.expm1(-0.01 * t) * math.expm1(-0.02 * t), 0, 1)[0]
    alone = [1 + math.expm1(-rate) / rate for rate in (0.01, 0.02)]
    row = result.row("rupture")
    assert (row["frequency"], row["plain_product"]) == approx(
        (0.102 * joint, 0.102 * math.prod(alone)), rel=1e-6
    )
    assert result.shared() == ["trip and relief share a test date (first at 8760 h)"]


P, R = {"probability": 0.01}, {"rate": 1e-5}


@pytest.mark.parametrize(
    ("keys", "shared"),
    [
        (
            {
                "events": {"a": P, "b": P, "grid": P, "diesel": P},
                "gates": {
                    "power": {"and": ["grid", "diesel"]},
                    "switch": {"or": ["a", "power"]},
                    "valve": {"or": ["b", "power"]},
                },
            },
            "power",
        ),
        (
            {
                "events": {"switch": R, "valve": R, "air": R},
                "gates": {"loss": {"fdep": ["air", "switch", "valve"]}},
            },
            "air",
        ),
        (
            {
                "events": {"switch": P, "valve": P},
                "common_cause": {"fouling": {"members": ["switch", "valve"], "beta": 0.1}},
            },
            "the common cause fouling",
        ),
        (
            {
                "parameters": {"p": "beta(1, 9)"},
                "events": {x: {"probability": "p"} for x in ("switch", "valve")},
            },
            "the uncertain parameter p",
        ),
        (
            {"events": {"switch": R, "valve": R}, "gates": {"order": {"seq": ["switch", "valve"]}}},
            "a dependency between switch and valve",
        ),
    ],
)
def test_what_layers_share_is_named(keys, shared):
    result = lopa(vessel(EQUIPMENT, **keys), "trip", 1000, draws=64)
    assert result.shared() == [f"trip and relief share {shared}"]
    assert result.row("rupture")["frequency"] > 1.005 * result.row("rupture")["plain_product"]


def test_a_layer_takes_the_probability_that_its_path_and_cause_give():
    lines = [{"when": {"initiator": "outlet"}, "failure": 0.5}, {"when": {"trip": "failed"}, "failure": 0.2}]
    for more in ({}, {"fails_with": "valve"}):
        network = vessel(
            {"relief": {"failure": 0.01, "given": lines, **more}}, events={"valve": {"probability": 0}}
        )
        assert [x["relief"] for x in lopa(network, "trip").worksheet().rows()] == approx([0.2, 0.5])


def test_a_fault_tree_as_the_cause_shares_its_sensor():
    events = {"sensor": {"rate": "0.01 /yr", "mttr": 1}, "loop": {"rate": "0.1 /yr", "mttr": 1}}
    keys = {"events": events, "gates": {"upset": {"or": list(events)}}}
    network = vessel(
        {"trip": {"failure": 0.005, "fails_with": "sensor"}}, {"upset": {"occurs_with": "upset"}}, **keys
    )
    result = lopa(network, "trip", "1 yr", per="yr")
    assert result.row("rupture")["frequency"] == approx(1e-3 * (0.01 + 0.1 * 0.005), rel=1e-4)
    assert result.row("rupture")["plain_product"] == approx(1e-3 * 0.11 * 0.005, rel=1e-3)
    assert result.shared() == ["upset and trip share sensor"]


def test_what_gets_past_a_perfect_layer_is_warned_of():
    causes = CAUSES | {"fire": {"frequency": "1e-3 /yr", "defeats": ["trip"]}}
    assert (
        "the layer itself needs an RRF of 1.02e+03 (SIL 3)" in lopa(vessel(causes=causes), "trip").warnings[0]
    )
    assert "no RRF of that layer is enough" in lopa(vessel(), "alarm").warnings[0]


def test_a_tolerable_frequency_without_a_unit_is_warned_of():
    assert "has no unit, so it is per h" in lopa(vessel(tolerable={"rupture": 2e-6}), "trip").warnings[0]


def test_credit_for_the_dates_of_tests_is_pointed_out(examples):
    network = bndra.load(examples / "separator_lopa.yaml").with_parameters(
        {"rupture.tolerable": "1.5e-6 /yr"}
    )
    result = lopa(network, "trip", plan="apart")
    assert result.meets and "by its own PFDavg 'trip' has an RRF of 693.9" in result.warnings[0]


def test_a_high_demand_is_warned_of():
    assert (
        "demanded 2 times a year" in lopa(vessel(causes={"x": {"frequency": "20 /yr"}}), "trip").warnings[0]
    )


def test_the_chance_of_meeting_it():
    row = lopa(vessel({"trip": {"failure": "uniform(0, 0.004)"}}), "trip").row("rupture")
    assert row["target_probability"] == approx(2e-6 / 1.02e-3 / 0.004, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "meets", "words"), [("A", False, "allows SIL 1"), (None, True, "by frequency")]
)
def test_the_architecture_of_the_function_counts(kind, meets, words):
    cell = {
        "architecture": "1oo1",
        "lambda_du": 1e-7,
        "mttr": 8,
        "element_type": kind,
        "proof_test": {"interval": 8760},
    }
    function = {"mission_time": "2 yr", "subsystems": {"loop": {"cell": cell}}}
    result = lopa(vessel({"trip": {"fails_with": "sif"}}, sif=function), "trip")
    assert (result.required_sil, result.meets) == (2, meets) and words in result.verdict


def test_one_name_stands_for_each_trees_own_layer():
    trees = {
        name: {
            "initiator": {"frequency": 1},
            "barriers": BARRIERS | {"trip": {"failure": p}},
            "sequences": SEQUENCES,
        }
        for name, p in (("a", 0.1), ("b", 0.3))
    }
    result = lopa(bndra.build(bndra.Model(event_trees=trees, tolerable={"rupture": 1e-4})), "trip")
    assert (result.required_rrf, result.row("rupture")["achieved_rrf"]) == approx((20, 5))


def test_the_example_runs_from_causes_to_a_verified_function(run, examples):
    file = examples / "separator_lopa.yaml"
    found = json.loads(run("lopa", file, "--layer", "trip", "--plan", "together", "--format", "json").out)
    [row], verified = found["results"], sil(bndra.load(file), frequencies=False)
    assert row["plain_product"] < row["tolerable"] < row["frequency"]
    assert found["worksheet"][0]["trip"] == approx(verified.pfd_avg, rel=1e-6)
    assert (row["required_sil"], verified.sil_achieved, verified.target_met) == (2, 2, True)
    assert "The design meets the requirement." in run("lopa", file, "--layer", "trip", "--plan", "apart").out


def test_pictures_and_the_report_show_what_is_tolerable():
    from bndra.report import report

    picture = vessel().diagram()
    for words in ("defeats alarm", "5.10e-6 /yr", "2.00e-6 /yr", "above"):
        assert words in picture.svg and words in picture.dot
    page = report(vessel())
    assert "Worksheet for rupture" in page.html and "rupture by cause" in page.html
    assert not [note for note in page.warnings if "left out" in note]


def test_questions_that_have_no_answer():
    with pytest.raises(InputError, match="Did you mean 'trip'"):
        lopa(vessel(), "trap")
    with pytest.raises(InputError, match="Give a horizon"):
        lopa(vessel(EQUIPMENT, events={"switch": R, "valve": R}), "trip")
    with pytest.raises(InputError, match="has no frequency"):
        lopa(vessel(causes={"x": {}}), "trip")
    with pytest.raises(InputError, match="cannot hold with 'trip' failed"):
        lopa(vessel(), "trip", evidence={"trip": "working"})
    with pytest.raises(InputError, match=r"tolerable: \{rupture"):
        lopa(
            bndra.build(
                bndra.Model(event_tree={"initiators": CAUSES, "barriers": BARRIERS, "sequences": SEQUENCES})
            ),
            "trip",
        )
