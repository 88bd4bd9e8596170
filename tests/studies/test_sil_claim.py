import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import bndra
from bndra.errors import InputError
from bndra.studies import longest_test_interval, sil
from bndra.studies.safety.architecture import route_2h

pytestmark = pytest.mark.filterwarnings("ignore::bndra.BndraWarning")


def function(cell=(), more=(), **keys):
    defaults = {"architecture": "1oo1", "lambda_du": 1.5e-7, "mttr": 8, "restart_time": 24}
    defaults["proof_test"] = {"interval": 8760}
    subsystems = {"loop": {"cell": dict(cell), **dict(more)}}
    sif = {"mission_time": 3 * 8760, "defaults": defaults, "subsystems": subsystems} | keys
    return bndra.build(bndra.Model(sif=sif))


def pfd(cell):
    return sil(function(cell), frequencies=False).pfd_avg


@pytest.mark.parametrize(
    ("cell", "more", "keys", "achieved", "met", "words"),
    [
        ({"element_type": "B"}, {}, {}, 0, False, "would give SIL 3, but the architecture allows no SIL"),
        (
            {},
            {},
            {},
            None,
            None,
            "cannot be judged by route 1H of IEC 61508-2, since there is no element_type",
        ),
        ({}, {"plc": {"element_type": "A", "lambda_du": 1e-9}}, {}, None, False, "other parts allow SIL 1"),
        ({}, {}, {"route": 61511}, 2, False, "allows SIL 2 by IEC 61511"),
        ({"architecture": "1oo2", "beta": 0.1}, {}, {"route": "2h"}, 3, True, "That meets"),
        ({}, {"twin": {}}, {"route": "2H", "votes": {"loop": "1oo2"}}, 3, True, "That meets"),
    ],
)
def test_the_architecture_has_its_say(cell, more, keys, achieved, met, words):
    result = sil(function(cell, more, target_sil=3, **keys), frequencies=False)
    assert result.sil >= 3
    assert (result.sil_achieved, result.row()["sil_achieved"], result.target_met) == (achieved, achieved, met)
    assert words in result.verdict and ("meets" in result.verdict) == bool(met)


def test_fault_tolerance_in_each_mode():
    assert [route_2h(mode, x) for mode in ("low_demand", "high_demand") for x in range(3)] == [
        2,
        3,
        4,
        1,
        3,
        4,
    ]


def test_no_interval_makes_up_for_the_architecture():
    result = longest_test_interval(function({"element_type": "B"}), target_sil=3)
    [row] = result.rows()
    assert (result.interval, row["target_met"]) == (None, False) and row["interval_by_probability"] > 8760
    assert "cannot be judged" in longest_test_interval(function(), target_sil=3).warnings[-1]


def test_table_d5_scales_beta_and_the_report_notes_a_plain_one():
    from bndra.report.assumptions import assumptions
    from bndra.report.question import Question

    plain = {"architecture": "2oo3", "beta": 0.15}
    assert pfd({"architecture": "2oo3", "beta_int": 0.1}) == approx(pfd(plain), rel=1e-12)
    assert "would multiply it by 1.5" in " ".join(assumptions(Question.of(function(plain))))


def test_mrt_holds_only_for_what_a_test_finds():
    cell = {"lambda_du": 1e-8, "lambda_dd": 1e-7, "lambda_su": 2e-6, "mrt": 400}
    row = sil(function(cell)).row()
    assert row["pfd_avg"] == approx(
        1e-8 * (4380 + 400 * 2 / 3) + 1e-7 * 8, rel=1e-3
    )  # two tests in three years
    assert row["pfd_simplified"] == approx(1e-8 * (4380 + 400) + 1e-7 * 8, rel=1e-12)
    assert row["mttfs"] == approx(1 / 2e-6, rel=1e-3)


def unavailable(modes, tests, step=36.5):
    """At the middle of each step, for faults by (rate, the tests that find them) and a repair in 8 h."""
    size = len(modes) + 2
    rates = np.zeros((size, size))
    rates[0, 2:], rates[1, 0] = [rate for rate, _ in modes], 1 / 8
    half, state, curve = expm((rates - np.diag(rates.sum(axis=1))) * step / 2), np.eye(size)[0], []
    for time in step * np.arange(1, 3 * 8760 / step + 1):
        curve.append((state @ half)[1:].sum())
        state = state @ half @ half
        for index, (_, finders) in enumerate(modes, 2):
            found = state[index] * max([tests[x][1] for x in finders if time % tests[x][0] == 0], default=0)
            state[[1, index]] += found, -found
    return np.array(curve)


def test_channels_with_their_own_interval_detection_and_coverage():
    tests, rate = {"a": (2920, 0.7, 0.6), "b": (4380, 0.9, 0.8)}, 2e-6
    keys = ("interval", "detection", "coverage")
    channels = {name: {"proof_test": dict(zip(keys, x, strict=True))} for name, x in tests.items()}
    network = function({"architecture": "1oo2", "lambda_du": rate, "beta": 0.1, "channels": channels})
    a, b = (
        unavailable([(0.9 * rate * x[2], name), (0.9 * rate * (1 - x[2]), "")], tests)
        for name, x in tests.items()
    )
    common = unavailable(
        [(0.1 * rate * share, x) for share, x in ((0.6, "ab"), (0.2, "b"), (0.2, ""))], tests
    )
    found = network.query("sif", 36.5 * (np.arange(len(a)) + 0.5)).curve("sif", "failed")
    assert found == approx(common + (1 - common) * a * b, rel=1e-9)


def test_channels_that_write_the_cells_test_change_nothing():
    test = {"interval": 4000, "detection": 0.8, "coverage": 0.9, "duration": 4, "causes": {"du": 1e-3}}
    cell = {"architecture": "1oo2D", "beta": 0.1, "proof_test": test}
    each = cell | {"channels": {name: {"proof_test": test} for name in "ab"}}
    assert pfd(each) == approx(pfd(cell), rel=1e-9)


def test_a_channel_keeps_its_own_interval_in_the_search():
    channels = {"a": {"proof_test": {"interval": 20000}}, "b": {}}
    cell = {"architecture": "1oo2", "lambda_du": 2e-6, "beta": 0.1, "channels": channels}
    found = longest_test_interval(function(cell), target_pfd=1e-3)
    assert pfd(cell | {"proof_test": {"interval": found.interval}}) == approx(1e-3, rel=2e-3)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ({"architecture": "2oo3", "beta": 0.1, "beta_int": 0.1}, "beta_int cannot go with beta"),
        ({"architecture": "2oo2", "beta_int": 0.1}, "no factor for 2oo2"),
        ({"architecture": "4oo5", "beta_int": 0.6}, "at most 0.5"),
        ({"channels": {"a": {"proof_test": {"staggered": True}}}}, "one channel cannot be staggered"),
    ],
)
def test_bad_input(cell, message):
    with pytest.raises(InputError, match=message):
        function(cell)
