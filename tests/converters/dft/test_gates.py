"""Each gate against its closed form, at time 1, through the Galileo reader."""

from math import exp, expm1

import pytest
from oracles.enumeration import Reference

import bndra
from bndra import FaultTree
from bndra.converters import dft_to_dbn
from bndra.converters.dft.states import space
from bndra.errors import TooLargeError

F = -expm1(-1)  # an event of rate 1
ERLANG_2, ERLANG_3 = 1 - 2 / exp(1), 1 - 2.5 / exp(1)
TIE = "G or X A; H or X B; X lambda=1; A lambda=0; B lambda=0;"

CASES = {
    "vote": ("T 2of3 A B C; A lambda=1; B lambda=1; C lambda=1;", 3 * F**2 - 2 * F**3),
    "xor and not": ("T xor A N; N not B; A prob=0.2; B prob=0.3;", 0.2 * 0.3 + 0.8 * 0.7),
    "cold spare": ("T csp A B; A lambda=1; B lambda=1;", ERLANG_2),
    "hot spare": ("T hsp A B; A lambda=1; B lambda=1;", F**2),
    "dorm wins over the keyword": ("T hsp A B; A lambda=1; B lambda=1 dorm=0;", ERLANG_2),
    "warm spare": ("T wsp A B; A lambda=1; B lambda=1 dorm=1/2;", 1 - 3 * exp(-1) + 2 * exp(-1.5)),
    "nested spare": ("T csp A M; M csp B C; A lambda=1; B lambda=1; C lambda=1;", ERLANG_3),
    "subtree as spare": ("T csp A M; M or B C; A lambda=1; B lambda=0.5; C lambda=0.5;", ERLANG_2),
    "cold Erlang spare": ("T csp A B; A lambda=1; B lambda=1 phases=2;", ERLANG_3),
    "spare in service elsewhere": ("T and S B; S csp A B; A lambda=1; B lambda=1;", F**2),
    "claim from off the tree": ("T csp A S; U csp C S; A lambda=1; C lambda=1; S lambda=0;", F**2 / 2),
    "pand": ("T pand A B; A lambda=1; B lambda=1;", F**2 / 2),
    "por": ("T por A B; A lambda=1; B lambda=1;", -expm1(-2) / 2),
    "pand tie": ("T pand<= G H;" + TIE, F),
    "exclusive pand tie": ("T pand< G H;" + TIE, 0),
    "por tie": ("T por G H;" + TIE, F),
    "exclusive por tie": ("T por-excl G H;" + TIE, 0),
    "trigger comes first": ("T pand X A; D fdep X A; X lambda=1; A lambda=0;", F),
    "dependent comes second": ("T pand A X; D fdep X A; X lambda=1; A lambda=0;", 0),
    "one coin": ("T and A B; D pdep=0.3 X A B; X lambda=1; A lambda=0; B lambda=0;", 0.3 * F),
    "dependencies in a ring": ("T and A B; D fdep A B; E fdep B A; A lambda=1; B lambda=1;", -expm1(-2)),
    "gate as dependent": ("T and A B; D fdep X T; X lambda=1; A lambda=0; B lambda=0;", F),
    "seq": ("T seq A B; A lambda=1; B lambda=1;", ERLANG_2),
    "seq defers": ("T and A B; S seq A B; D fdep X B; A lambda=1; B lambda=0; X lambda=1;", F**2),
    "mutex": ("T or A M; M mutex A B; A lambda=1; B lambda=2;", -expm1(-3) / 3),
    "weibull": ("T or A; A shape=2 rate=3;", -expm1(-1 / 9)),
    "lognormal": ("T or A; A mean=0 stddev=2;", 0.5),
    "repair": ("T or A; A lambda=1 repair=3;", -expm1(-4) / 4),
    "tiny cold spares": ("T csp A B C; A lambda=1e-12; B lambda=1e-12; C lambda=1e-12;", 1e-36 / 6),
    "stiff": ("T pand A B; A lambda=1e9; B lambda=1e-9;", -expm1(-1e-9) * (1 - 1e-9)),
}


@pytest.mark.parametrize("case", CASES)
def test_closed_form(case, tmp_path):
    text, expected = CASES[case]
    (tmp_path / "tree.dft").write_text("toplevel T;" + text)
    result = bndra.load(tmp_path / "tree.dft").query(times=1)
    assert result.probability() == pytest.approx(expected, rel=1e-10, abs=0)


def test_the_holdup_tank(examples):
    result = bndra.load(examples / "holdup_tank.yaml").query(times=17280)
    assert result.probability() == pytest.approx(6.41984e-3, rel=1e-6)


def test_a_warning_where_the_order_of_dependents_matters():
    events = {name: {"rate": 1} for name in "xab"}
    gates = {"top": {"pand": ["a", "b"]}, "loss": {"fdep": ["x", "a", "b"]}}
    assert "order written" in dft_to_dbn(FaultTree(events=events, gates=gates)).query(times=1).warnings[0]
    gates["top"] = {"and": ["a", "b"]}
    assert not dft_to_dbn(FaultTree(events=events, gates=gates)).query(times=1).warnings


def test_trains_of_thirty_events_are_lumped():
    events = {f"{train}{i}": {"rate": 1 / 30, "dormancy": 0} for train in "ab" for i in range(30)}
    gates = {train: {"or": [f"{train}{i}" for i in range(30)]} for train in "ab"} | {
        "top": {"spare": ["a", "b"]}
    }
    result = dft_to_dbn(FaultTree(events=events, gates=gates)).query(times=1, exact=True)
    assert result.probability() == pytest.approx(ERLANG_2, rel=1e-12)


def processor_groups(count):
    """Pairs of processors with a spare, on three buses that each fail one member of every group."""
    events = {f"bus{j}": {"rate": 0.1 * (j + 1)} for j in range(3)}
    gates = {f"feed{j}": {"fdep": [f"bus{j}", *(f"p{i}{j}" for i in range(count))]} for j in range(3)}
    for i in range(count):
        events |= {f"p{i}{j}": {"rate": 0.3 + 0.1 * i, "dormancy": 0.5} for j in range(3)}
        gates |= {f"s{i}{j}": {"spare": [f"p{i}{j}", f"p{i}2"]} for j in range(2)}
        gates[f"group{i}"] = {"and": [f"s{i}0", f"s{i}1"]}
    gates["top"] = {"at_least": [f"group{i}" for i in range(count)], "k": 2}
    return {"events": events, "gates": gates, "top": "top"}


def test_parts_tied_by_triggers_agree_with_enumeration():
    tree = processor_groups(2)
    network, reference = dft_to_dbn(FaultTree(**tree)), Reference(tree)
    assert network.nodes["group of dependent events around 's00'"].group.triggers
    seen = ("group0", 0.5, 0, 1)
    result = network.query(["top", "bus1"], 1.0, {seen[:2]: "failed"})
    for name in result.nodes:
        expected = reference.likelihood([seen, (name, 1.0, 0, 1)]) / reference.likelihood([seen])
        assert result.probability(name) == pytest.approx(expected, rel=1e-9)


def test_a_block_past_the_budget_is_sampled_or_refused(monkeypatch):
    network = dft_to_dbn(FaultTree(**processor_groups(3)))
    exact = network.query(times=1).probability()
    monkeypatch.setattr("bndra.support.limits.BLOCK_STATES", 60)
    with pytest.raises(TooLargeError, match="around 's00', with 12 events"):
        network.query(times=1, exact=True)
    apart = network.query(times=1)
    assert apart.engine != "compiled" and abs(apart.probability() / exact - 1) <= apart.method_error < 0.1
    monkeypatch.setattr("bndra.support.limits.BLOCK_STATES", 5)
    space.cache_clear()
    network = dft_to_dbn(FaultTree(**processor_groups(3)))
    first, again = (network.query(times=1, histories=20_000) for _ in range(2))
    assert (first.engine, first.seed, first.rows()) == ("sampler", 0, again.rows())
    assert any("sampled, not exact" in warning for warning in first.warnings)
    assert abs(first.probability() - exact) < 4 * first.curve(column="std_error")[0] < 0.02


def test_a_tree_nested_3000_deep():
    events = {f"e{i}": {"rate": 1e-4} for i in range(3001)}
    gates = {f"g{i}": {"or": [f"e{i}", f"g{i + 1}" if i < 2999 else "e3000"]} for i in range(3000)}
    network = dft_to_dbn(FaultTree(events=events, gates=gates))
    assert network.query(times=1).probability() == pytest.approx(-expm1(-0.3001), rel=1e-10)
    posterior = network.query("e3000", 1, {("g0", 1): "failed"}).probability()
    assert posterior == pytest.approx(expm1(-1e-4) / expm1(-0.3001), rel=1e-10)


def test_sixty_events_seen_only_through_the_top():
    events = {f"e{i}": {"rate": 0.1} for i in range(60)}
    gates = {f"g{i}": {"and": [f"e{2 * i}", f"e{2 * i + 1}"]} for i in range(30)}
    network = dft_to_dbn(FaultTree(events=events, gates=gates | {"top": {"or": list(gates)}}))
    result = network.query("e0", 1, {("top", 1): "working", ("top", 2): "failed"}, exact=True)
    early, late = -expm1(-0.1), -expm1(-0.2)
    up_early, up_late = 1 - early**2, 1 - late**2
    joint = early * ((1 - early) * up_early**29 - (1 - late) * up_late**29)
    assert result.evidence_probability == pytest.approx(up_early**30 - up_late**30, rel=1e-10)
    assert result.probability() == pytest.approx(joint / (up_early**30 - up_late**30), rel=1e-10)
    daily = {
        ("top", day / 100): "working" if day <= 100 else "failed"
        for day in [*range(1, 101), *range(200, 300)]
    }
    assert network.query("e0", 1, daily, exact=True).probability() == pytest.approx(
        result.probability(), rel=1e-10
    )


@pytest.mark.parametrize(("other", "warned"), [("a", False), ("b", True)])
def test_a_warning_where_a_spare_is_never_dormant(other, warned):
    events = {name: {"rate": 1, "dormancy": 0} for name in "ab"}
    gates = {"pumps": {"spare": ["a", "b"]}, "top": {"or": ["pumps", other]}}
    warnings = dft_to_dbn(FaultTree(events=events, gates=gates)).warnings
    assert any("dormancy of b has no effect" in x for x in warnings) == warned
