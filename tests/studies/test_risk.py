import math

import pytest

import bndra
from bndra.errors import InputError
from bndra.studies import risk

SEQUENCES = {
    "S1": {"path": {"relief": "working"}, "outcome": "vented"},
    "S2": {"path": {"relief": "failed"}, "outcome": "burst"},
}


def vessel(initiator, relief, losses=None, **keys):
    tree = {"initiator": initiator, "barriers": {"relief": relief}, "sequences": SEQUENCES}
    return bndra.build(bndra.Model(event_tree=tree | {"losses": losses or {}}, **keys))


def test_frequency_and_loss_are_products():
    network = vessel({"frequency": "0.2 /yr"}, {"failure": 0.01}, {"vented": 100, "burst": 1e6})
    result = risk(network, per="yr")
    assert result.curve("frequency", "burst") == pytest.approx([0.002], rel=1e-12)
    assert result.curve("expected_loss") == pytest.approx([99 + 1e4], rel=1e-12)
    assert result.curve("loss_rate") == pytest.approx([0.2 * (99 + 1e4)], rel=1e-12)
    hourly = risk(network.with_parameters({"burst.loss": 0}), by="sequence")
    assert hourly.curve("loss_rate", "S1") == pytest.approx([0.2 * 99 / 8760], rel=1e-12)
    assert hourly.curve("loss_rate", "S2") == [0]


def test_one_parameter_in_a_chance_and_a_loss_is_one_draw():
    network = vessel("surge", {"failure": "wear"}, {"burst": "wear"}, parameters={"wear": "uniform(0, 1)"})
    result = risk(network)
    assert result.curve("expected_loss") == pytest.approx([1 / 3], rel=1e-3)
    assert result.curve("expected_loss_upper") == pytest.approx([0.95**2], rel=1e-2)
    assert "frequency" not in result.columns


@pytest.mark.parametrize("time", [0, 730, 50_000])
def test_a_bow_tie_counts_the_barriers_as_the_initiator_meets_them(examples, time):
    result = risk(bndra.load(examples / "bow_tie.yaml"), time)
    quiet, switch = math.exp(-7e-5 * time), -math.expm1(-1e-5 * time)
    assert result.curve("frequency", "release") == pytest.approx(
        [0.01 * quiet * (2e-5 + 5e-5 * switch)], rel=1e-6
    )
    assert result.curve("frequency") == pytest.approx([7e-5 * quiet], rel=1e-6)


def test_a_repaired_initiator_with_an_uncertain_rate():
    events = {"surge": {"rate": "uniform(0, 1)", "mttr": 1}}
    result = risk(vessel({"occurs_with": "surge"}, {"failure": 0.1}, events=events), 100)
    # In the steady state the rate is r / (r + 1), whose mean over r is 1 - ln 2.
    assert result.curve("frequency", "burst") == pytest.approx([0.1 * (1 - math.log(2))], rel=1e-3)


def test_an_initiator_that_has_come_for_good_comes_no_more(examples):
    result = risk(bndra.load(examples / "bow_tie.yaml"), [50, 200], {("power", 100): "failed"})
    assert result.curve("frequency")[0] > 0
    assert result.curve("frequency")[1] == 0


def test_a_hook_sets_the_frequency_of_each_time():
    class Doubling:
        def posterior(self, priors, time, as_of):
            return {"surge.frequency": 2.0**time}

    network = vessel({"name": "surge", "frequency": 1}, {"failure": 0.5}).with_hooks(Doubling())
    assert risk(network, [1, 2, 3]).curve("frequency", "burst") == pytest.approx([1, 2, 4], rel=1e-12)


def test_the_command_lists_outcomes_groups_and_the_total(run, examples):
    rows = {x["outcome"]: x for x in run("risk", examples / "reactor_risk.yaml", "--format", "json").rows}
    assert list(rows) == ["continue", "safe_shutdown", "lost_batch", "runaway", "damage", "(total)"]
    parts = rows["lost_batch"]["frequency"], rows["runaway"]["frequency"]
    assert rows["damage"]["loss_rate"] == pytest.approx(1.5e5 * parts[0] + 5e6 * parts[1], rel=1e-12)


def test_questions_that_have_no_answer(examples):
    with pytest.raises(InputError, match="no event_tree"):
        risk(bndra.load(examples / "common_cause.yaml"), 1)
    with pytest.raises(InputError, match="Give a time"):
        risk(bndra.load(examples / "bow_tie.yaml"))
    with pytest.raises(InputError, match="unknown unit 'yer'"):
        risk(bndra.load(examples / "bow_tie.yaml"), 1, per="yer")


def test_a_period_without_a_frequency_is_warned_of(run, examples):
    assert "no frequency to give per yr" in run("risk", examples / "reactor.yaml", "--per", "yr").err
