"""A first model: `new`, `check` and the help."""

import json
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest

from bndra import cli
from bndra.cli.commands.new import MODELS, STARTERS

PLANT = """\
bndra: 1
origin: 2026-01-01
events:
  bus: {rate: "gamma(2, 1e5)", mttr: 8 h}
  a1: {rate: 1.0e-4}
  a2: {rate: 1.0e-4, dormancy: 0}
  b1: {rate: 1.0e-4}
  b2: {rate: 1.0e-4, dormancy: 0}
gates:
  a: {spare: [a1, a2]}
  b: {spare: [b1, b2]}
  dead: {fdep: [bus, a1, b1]}
  both: {and: [a, b]}
log: log.csv
"""


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", MODELS)
def test_a_starter_runs_as_it_says(kind, run):
    written = run("new", kind)
    steps = re.findall(r"^  ((?:bndra|python) .*)", written.out, re.MULTILINE)
    assert written.status == 0 and len(steps) >= 3 and "invented" in Path(MODELS[kind]).read_text()
    assert "with no warnings" in run("check", MODELS[kind]).out
    for program, *words in map(shlex.split, steps):
        if program == "python":
            runpy.run_path(words[0])
        else:
            outcome = run(*words)
            assert outcome.status == 0 and "warning:" not in outcome.err, (words, outcome.err)


def test_every_starter_file_is_written_and_shipped(run):
    for kind in MODELS:
        assert run("new", kind, "--folder", "all/of them").status == 0 and kind in run("new").out
    shipped = {x for x in STARTERS.iterdir() if x.is_file()}
    assert {x.name for x in Path("all/of them").iterdir()} == {x.name for x in shipped}
    package = Path(cli.__file__).parent.parent
    settings = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    patterns = settings["tool"]["setuptools"]["package-data"]["bndra"]
    assert shipped <= {file for pattern in patterns for file in package.glob(pattern)}


def test_nothing_is_overwritten(run):
    (mine := Path("psa_events_invented.csv")).write_text("mine")
    outcome = run("new", "PSA")
    assert outcome.status == 2 and "psa_events_invented.csv: the file exists already" in outcome.err
    assert [*Path().iterdir()] == [mine] and mine.read_text() == "mine"
    assert "cannot write there" in run("new", "sil", "-o", mine).err
    assert "Did you mean 'lopa'" in run("new", "loppa").err


def test_check_says_what_it_understood(run):
    Path("plant.yaml").write_text(PLANT + "plans: {yearly: [{renew: [a], every: 1 yr}]}\n")
    Path("log.csv").write_text("date;item;event\n2026-02-01;a1;out\n")
    outcome = run("check", "plant.yaml", "--format", "json")
    facts = {(row["topic"], row["item"]): row["value"] for row in outcome.rows}
    assert facts.items() >= {
        (("time unit", None), "h"),
        (("origin", None), "2026-01-01 00:00"),
        (("counts", "basic events"), 5),
        (("top events", "both"), None),
        (("shared supports", "bus"), "serves 2 trains"),
        (("plans", "yearly"), "renew a every 1 yr"),
        (("log", "a1"), "still out, since 2026-02-01 00:00"),
        (("uncertain parameters", "bus.rate"), "gamma(2, 100000)"),
    }
    [table] = json.loads(outcome.out)["tables"]
    assert [column["role"] for column in table["columns"]] == ["time", "item", "event"]
    assert "text with semicolons" in run("check", "plant.yaml").out


def test_check_refuses_what_a_question_would(run):
    Path("plant.yaml").write_text(PLANT.replace("[a, b]", "[a, bb]"))
    outcome = run("check", "plant.yaml")
    assert outcome.status == 2 and outcome.err.startswith("plant.yaml:13:") and not outcome.out
    Path("plant.yaml").write_text(PLANT)
    Path("log.csv").write_text("time,item,event\n10,a1,failed\n20,a1,working\n")
    assert "log.csv:3" in run("check", "plant.yaml").err


def test_the_help_groups_every_command_and_cuts_nothing(run):
    modules = {file.stem for file in Path(cli.__file__).parent.glob("commands/[a-z]*.py")}
    assert sorted(modules) == sorted(name for job in cli.JOBS.values() for name in job)
    text = run("--help").out
    assert "..." not in text.partition("Options:")[2] and "\nLOPA and SIL:\n  lopa " in text
