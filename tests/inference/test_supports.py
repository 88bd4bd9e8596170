"""The methods for shared supports, against the exact engine on plants that are small enough for it."""

import numpy as np
import pytest
from builders.plants import SUPPORTS, TRAINS, plant

import bndra
from bndra.errors import ImpossibleEvidenceError, TooLargeError
from bndra.inference.curves import curves
from bndra.inference.options import Options
from bndra.inference.supports import correction
from bndra.network import Is
from bndra.studies import importance, risk, whatif

SEEN = {("any", 300): "working", ("s0_a", 500): "failed", ("s1", 700): "working", ("power", 970): "failed"}
QUESTIONS = {
    "probabilities": (["any", "most"], [990], None),
    "a curve": (["any", "most"], np.linspace(100, 990, 15), None),
    "frequencies": ([Is("any"), Is("most")], [800], None),
    "evidence on trains": (["any", "most"], [400, 990], SEEN),
    "evidence on the top": (["s0_a", "power"], [990], {("any", 990): "failed"}),
    "earlier evidence on the top": (["any", "power"], [990], {("most", 950): "failed"}),
}


def both(network, *question, histories=512, **keywords):
    ours = curves(network, *question, options=Options(engine="supports", histories=histories), **keywords)
    return ours, curves(network, *question, options=Options(exact=True), **keywords)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("half", [0, 1])
def test_the_stated_error_is_honest_on_random_plants(seed, half):
    network = plant(seed).with_plan("routine")
    targets, times, evidence = list(QUESTIONS.values())[(seed // 6 + seed + 3 * half) % 6]
    ours, exact = both(network, targets, times, evidence)
    assert ours.engine in ("boyen-koller", "histories") and any("not exact" in x for x in ours.warnings)
    for target in targets:
        found = ours.mean(target)
        allowed = 4 * ours.std_errors[target][0] if ours.method_error is None else ours.method_error * found
        assert (abs(found - exact.mean(target)) <= allowed + 1e-12).all()
    assert ours.method_error is None or ours.method_error < 3 if evidence else ours.method_error < 0.5


@pytest.mark.parametrize(("support", "kind"), list(zip(SUPPORTS, reversed(TRAINS), strict=True)))
def test_one_train_is_exact_with_evidence_on_it_and_on_its_support(support, kind):
    network = plant(1, support, [kind] * 2).with_plan("routine")
    evidence = {("s1", 520): "working", ("power", 480): "failed"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(correction, "corrected", lambda plant, tasks, answer, options: (answer, False, 0.0, ""))
        for through, times in (("rates", [300, 500, 990]), ("actions", [450, 900])):
            ours, exact = both(network, ["s1", Is("s1")], times, evidence, through=through)
            assert ours.engine == "boyen-koller"
            assert ours.log_evidence == pytest.approx(exact.log_evidence, rel=1e-9)
            assert ours.mean("s1") == pytest.approx(exact.mean("s1"), rel=1e-9)
            assert ours.mean(Is("s1")) == pytest.approx(exact.mean(Is("s1")), rel=0.03, abs=1e-15)


def valves(count, rate=1e-5):
    names = [f"valve_{i}" for i in range(count)]
    events = {"air": {"rate": rate, "mttr": 20}} | {
        x: {"rate": 1e-9 + i * 1e-12, "mttr": 12} for i, x in enumerate(names)
    }
    gates = {"loss": {"fdep": ["air", *names]}, "one": {"or": names}, "all": {"and": names}}
    return bndra.build(bndra.Model(events=events, gates=gates, top=["one", "all"]))


def test_valves_that_fail_together_are_corrected_to_the_closed_form():
    """After each loss of air the last of n valves is back in H_n repair times, and the first in 1/n."""
    result = valves(30).query(times=5000)
    assert result.engine == "histories" and "30 trains share air" in result.warnings[0]
    last = 12 * (1 / np.arange(1, 31)).sum()
    assert result.probability("one") == pytest.approx(1e-5 * (20 + last) + 30 * 12e-9, rel=0.1)
    assert result.probability("all") == pytest.approx(1e-5 * (20 + 12 / 30), rel=0.01)


def test_a_rare_loss_of_a_support_keeps_its_digits_and_its_frequency():
    found = curves(valves(30, rate=1e-15), ["all", Is("all")], [5000])
    assert found.mean("all")[0, 1] == pytest.approx(1e-15 * 20.4, rel=0.01)
    assert found.mean(Is("all"))[0, 0] == pytest.approx(1e-15, rel=1e-3)


def test_exact_refuses_and_impossible_evidence_is_named(monkeypatch):
    monkeypatch.setattr("bndra.support.limits.BLOCK_STATES", 2000)
    with pytest.raises(TooLargeError, match="no exact answer"):
        valves(21).query(times=10, exact=True)
    with pytest.raises(ImpossibleEvidenceError, match=r"air.*valve_3|valve_3.*air"):
        valves(30).query(times=10, evidence={("air", 5): "failed", ("valve_3", 5): "working"})


def test_a_support_that_its_trains_wake_is_no_support():
    """A diesel that runs only when some train calls on it depends on all of them."""
    events = {x: {"rate": 1e-3, "mttr": 10} for x in "abc"} | {"diesel": {"rate": 1e-2, "dormancy": 0.1}}
    gates = {f"{x}_backup": {"or": ["diesel"]} for x in "abc"}
    gates |= {f"{x}_pair": {"spare": [x, f"{x}_backup"]} for x in "abc"}
    gates["top"] = {"or": [f"{x}_pair" for x in "abc"]}
    result = bndra.build(bndra.Model(events=events, gates=gates)).query(times=500, engine="supports")
    assert result.engine == "compiled" and "no shared support" in result.warnings[0]


def test_the_studies_agree_with_the_exact_engine_under_an_uncertain_rate():
    network = plant(1, "gate", ["standby"] * 2).with_parameters({"s0_a.rate": "lognormal(-8, 0.5)"})
    for study, column in (
        (lambda **x: whatif(network, 1000, nodes="any", **x), "mean_unavailability"),
        (lambda **x: whatif(network, 1000, nodes="any", **x), "expected_failures"),
        (lambda **x: importance(network, "any", 990, plan="routine", **x), "raw"),
    ):
        ours, exact = (study(draws=4, **x).to_frame() for x in ({"engine": "supports", "histories": 512}, {}))
        assert sorted(ours[column]) == pytest.approx(sorted(exact[column]), rel=0.02)


def test_the_example_plant_has_a_frequency_for_every_outcome(examples):
    result = risk(bndra.load(examples / "ethylene_plant.yaml"), 8000, plan="routine", per="yr")
    rows = {row["outcome"]: row["frequency"] for row in result.rows()}
    assert result.engine in ("boyen-koller", "histories")
    assert 0 < rows["rupture"] < 1e-4 and rows["rupture"] == pytest.approx(rows["flared"] / 99, rel=1e-2)
