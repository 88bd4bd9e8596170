"""An item that was found failed tells of its common cause; one that was taken out does not."""

import pytest

MODEL = """\
bndra: 1
time_unit: yr
events: {a: {probability: 0.01}, b: {probability: 0.01}}
common_cause: {pair: {members: [a, b], beta: 0.1}}
gates: {both: {and: [a, b]}}
event_tree:
  initiator: {name: demand, frequency: 2 /yr}
  barriers: {pumps: {fails_with: both}}
  sequences:
    S1: {path: {pumps: working}, outcome: safe}
    S2: {path: {pumps: failed}, outcome: damage}
"""


@pytest.mark.parametrize("flag", ["--out", "--failed"])
def test_closed_forms(flag, run, tmp_path):
    (file := tmp_path / "pair.yaml").write_text(MODEL)
    own, shared = 0.009, 0.001
    one, both = shared + (1 - shared) * own, shared + (1 - shared) * own**2
    raised = 2 * (both / one if flag == "--failed" else one)
    [row] = run("outage", file, flag, "a", "--limit", 1e-3, "--format", "json").rows
    assert row["frequency"] == pytest.approx(raised, rel=1e-9)
    assert row["allowed_time"] == pytest.approx(1e-3 / (raised - 2 * both), rel=1e-6)
