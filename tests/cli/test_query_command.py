import csv
import subprocess
import sys

import pytest

TREE = "bndra: 1\nevents:\n  pump: {rate: 1.0e-3}\ngates:\n  loss: {or: [pump]}\n"


def test_units_ranges_and_formats(run, tmp_path):
    (file := tmp_path / "tree.yaml").write_text(TREE.replace("1.0e-3", "8.76 /yr").replace("loss", "'=1+1'"))
    rows = run("query", file, "-t", "0:2 d:1 d", "--format", "json").rows
    assert [row["probability"] for row in rows if row["state"] == "failed"] == pytest.approx(
        [0, 0.0237143, 0.0468662]
    )
    lines = list(csv.reader(run("query", file, "-t", 24, "--format", "csv").out.splitlines()))
    assert lines[0] == ["node", "time", "state", "probability"] and lines[1][0] == "'=1+1"
    assert "0.0468662" in run("query", file, "-t", 24, "--set", "pump.rate=2e-3").out


def test_soft_evidence(run, tmp_path):
    (file := tmp_path / "tree.yaml").write_text(TREE.replace("rate: 1.0e-3", "probability: 0.5"))
    rows = run("query", file, "-e", "pump=working:0.1,failed:0.3", "--format", "json").rows
    assert rows[1] == {"node": "loss", "time": None, "state": "failed", "probability": pytest.approx(0.75)}


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.yaml", TREE.replace("rate", "rtae"), ["a.yaml:3", "Did you mean 'rate'"]),
        ("a.yaml", TREE.replace("1.0e-3", "-1"), ["a.yaml:3", "pump", "out of range"]),
        ("a.yaml", TREE.replace("1.0e-3", "3 h"), ["a.yaml:3", "unit"]),
        ("a.yaml", TREE.replace("1.0e-3", "1 /fortnight"), ["a.yaml:3", "unknown unit 'fortnight'"]),
        ("a.yaml", TREE.replace("1.0e-3", ".nan"), ["a.yaml:3", "not a number"]),
        ("a.yaml", TREE.replace("1.0e-3", "lam"), ["a.yaml:3", "unknown parameter 'lam'"]),
        ("a.yaml", TREE.replace("[pump]", "[pmup]"), ["a.yaml:5", "Did you mean 'pump'"]),
        ("a.yaml", TREE.replace("[pump]", "[pump, loss]"), ["a.yaml:5", "loss -> loss"]),
        ("a.yaml", TREE.replace("or:", "orr:"), ["a.yaml:5", "Did you mean"]),
        ("a.yaml", TREE.replace("or:", "nor:"), ["a.yaml:5", "a not gate over an or gate"]),
        ("a.yaml", TREE + "  loss: {and: [pump]}\n", ["a.yaml:6", "twice"]),
        ("a.yaml", TREE.replace("bndra: 1", "bndra: 9"), ["a.yaml:1", "version 9"]),
        ("a.yaml", TREE + "plans:\n  p:\n  - {renew: [x], every: 1}\n", ["a.yaml:8", "unknown node 'x'"]),
        ("a.dft", "toplevel T;\nT and A B;\nA lambda=1;", ["a.dft:2", "'B'"]),
        ("a.dft", "toplevel A;\n/* two\nlines */ A lambda=1 res=7;", ["a.dft:3", "res=7"]),
        ("a.dft", "toplevel A;\nA lambda=1;\nA prob=1;", ["a.dft:3", "twice"]),
        ("a.dft", "toplevel A;\nA lambda=1\nB lambda=1;", ["a.dft:2", "; missing"]),
        ("a.dft", "toplevel T;\nT rdep A B;", ["a.dft:2", "rdep", "not supported"]),
        ("a.dft", "toplevel T;\nT 2of3 A B;", ["a.dft:2", "has 2 inputs"]),
        ("a.dft", "toplevel T;\nT fdep A B;A prob=1;B prob=0;", ["a.dft:1", "no output"]),
        ("a.txt", "", ["a.txt", "kind of file"]),
    ],
)
def test_a_bad_file_gets_one_message(run, tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    outcome = run("query", tmp_path / name, "-t", 1)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert all(word in outcome.err for word in words), outcome.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "Give a time"),
        (["-t", "-1"], "out of range"),
        (["-t", 1, "-n", "pmup"], "Did you mean 'pump'"),
        (["-t", 1, "-e", "pump@1=broken"], "unknown state"),
        (["-t", 1, "-t", 2, "-e", "pump=failed"], "needs a time"),
        (
            ["-t", 1, "-e", "pump@1=failed", "-e", "loss@2=working"],
            "rules out pump@1=failed and loss@2=working",
        ),
        (["-t", 1, "--set", "pump.rate=1", "--set", "pump.rate=2"], "given twice"),
        (["-t", 1, "--engine", "quick"], "unknown engine"),
    ],
)
def test_a_bad_question_gets_one_message(run, tmp_path, arguments, words):
    (tmp_path / "a.yaml").write_text(TREE)
    outcome = run("query", tmp_path / "a.yaml", *arguments)
    assert outcome.status == 2 and words in outcome.err


def test_input_without_effect_is_warned_of(run, tmp_path):
    (tmp_path / "a.dft").write_text(
        "toplevel T; T or S C; S wsp A B;\nA lambda=1 cov=0.5; B lambda=1; C lambda=1 dorm=0;"
    )
    warnings = run("query", tmp_path / "a.dft", "-t", 1).err
    assert all(x in warnings for x in ("a.dft:2: cov=", "'B' has no dorm=", "dormancy of C has no effect"))


def test_an_option_that_is_overridden_is_warned_of(run, tmp_path):
    (tmp_path / "a.yaml").write_text(TREE)
    question = tmp_path / "a.yaml", "-t", 1, "-n", "pump", "--node=loss"
    assert run("query", *question).err == ""
    assert "--node takes one value here" in run("importance", *question).err


def test_help_imports_nothing_heavy():
    script = "import sys, bndra.cli; bndra.cli.main(['--help']); print(*sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "query" in words and not {"pgmpy", "matplotlib", "pandas", "scipy"} & set(words)
