"""The examples, and the code in the manual, run."""

import importlib
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import bndra

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.fixture
def scratch(tmp_path, monkeypatch, examples):
    """A folder in which `holdup_tank.yaml` and `examples/holdup_tank.yaml` both lead to a copy."""
    shutil.copytree(examples, tmp_path, dirs_exist_ok=True)
    shutil.copytree(examples, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    return tmp_path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, scratch, run):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "manual"}
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists(), f"{link} is missing"
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "yaml" and code.startswith("bndra: 1"):
            (scratch / "model.yaml").write_text(code, encoding="utf-8")
            assert bndra.load("model.yaml").nodes
        elif language == "sh":
            for line in re.findall(r"^bndra (.*)", code.replace("\\\n", " "), re.MULTILINE):
                outcome = run(*shlex.split(line, comments=True))
                assert outcome.status == 0, f"bndra {line}: {outcome.err}"


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_example(script, scratch, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script.name])
    runpy.run_path(str(scratch / "examples" / script.name), run_name="__main__")
    assert capsys.readouterr().out


def test_the_references_name_all_that_is_public():
    commands, api = (
        set(re.findall(r"`(\w+)", (ROOT / "docs" / x).read_text())) for x in ("commands.md", "api.md")
    )
    assert {file.stem for file in ROOT.glob("bndra/cli/commands/[a-z]*.py")} <= commands
    for package in (
        "",
        ".converters",
        ".learning",
        ".learning.degradation",
        ".network",
        ".report",
        ".studies",
        ".templates",
    ):
        module = importlib.import_module(f"bndra{package}")
        assert all(getattr(module, name) for name in module.__all__) and set(module.__all__) <= api
