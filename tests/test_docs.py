"""The manual is true: its code runs, its outputs are what is printed, and its links lead somewhere."""

import importlib
import re
import runpy
import shlex
import shutil
import sys
import tomllib
from decimal import Decimal
from pathlib import Path

import pytest
import yaml

import bndra

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")


def same(shown, printed):
    """The same word, or the same number to the digits shown."""
    try:
        return abs(Decimal(shown) - Decimal(printed)) <= Decimal("0.5").scaleb(Decimal(shown).as_tuple()[2])
    except ArithmeticError:
        return shown == printed


def shortens(shown, printed):
    """Whether a line is a printed one with some columns left out."""
    words = iter(printed.split())
    return all(any(same(word, other) for other in words) for word in shown.split())


def part_of(part, whole):
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(key in whole and part_of(value, whole[key]) for key, value in part.items())
    return part == whole


def test_a_wrong_output_would_be_noticed():
    printed = "dry_out 17280 failed 0.0064213"
    assert shortens("dry_out 0.00642", printed) and shortens("6.4e-03", printed)
    assert not any(shortens(x, printed) for x in ("dry_out 0.00643", "failed dry_out", "0.006420"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_page(page, run, capsys, examples):
    """A guide starts with nothing. The reference starts with the examples, and the README in a clone."""
    text, names, printed = page.read_text(encoding="utf-8"), {"__name__": "manual"}, ""
    guide = page.parent.name == "guides"
    if not guide:
        shutil.copytree(examples, "examples" if page.parent == ROOT else ".", dirs_exist_ok=True)
    for language, code in FENCE.findall(text):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            printed += capsys.readouterr().out
        elif language == "sh":
            for line in re.findall(r"^bndra (.*)", code.replace("\\\n", " "), re.MULTILINE):
                outcome = run(*shlex.split(line, comments=True))
                assert outcome.status == 0, f"bndra {line}: {outcome.err}"
                printed += outcome.out
        elif language == "text" and printed:
            for line in code.splitlines():
                assert any(shortens(line, x) for x in printed.splitlines()), f"{line}\nis not in\n{printed}"
            printed = ""
        elif language == "yaml" and code.startswith("bndra: 1"):
            Path("model.yaml").write_text(code, encoding="utf-8")
            assert bndra.load("model.yaml").nodes
        elif language == "yaml" and guide:
            models = [(examples / x).read_text(encoding="utf-8") for x in re.findall(r"`(\w+\.yaml)`", text)]
            assert any(part_of(yaml.safe_load(code), yaml.safe_load(x)) for x in models), code
    if guide:
        pictures = re.findall(r"\.\./images/([\w.]+)", text)
        assert pictures and all(Path(x).exists() for x in pictures), "a guide draws its own pictures"


def leads_somewhere(folder, link):
    name, _, anchor = link.partition("#")
    if not (target := folder / name).is_file() or not anchor:
        return target.exists()
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", target.read_text(encoding="utf-8")), re.MULTILINE)
    return anchor in {re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings}


def test_links_lead_somewhere():
    links = [
        (page.parent, page.name * link.startswith("#") + link)
        for page in PAGES
        for link in re.findall(r"\]\((?!https?:)([^)]+)", page.read_text(encoding="utf-8"))
    ]
    assert {(folder / x.partition("#")[0]).resolve() for folder, x in links} >= {
        x.resolve() for x in ROOT.glob("docs/**/*.*")
    }
    for folder in ("bndra", "converters", "examples", "tests"):
        for file in (x for x in (ROOT / folder).rglob("*") if x.suffix in (".py", ".yaml", ".html", ".js")):
            links += [(ROOT, x) for x in re.findall(r"docs/[\w/-]+\.md[#\w-]*", file.read_text("utf-8"))]
    assert not [link for folder, link in links if not leads_somewhere(folder, link)]


def test_the_architecture_names_files_that_exist():
    paths = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"))
    files = [x for top in ("bndra", "converters", "examples", "tests") for x in (ROOT / top).rglob("*.py")]
    assert paths and not [x for x in paths if not any(f"/{x}" in file.as_posix() for file in files)]


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_example(script, run, capsys, monkeypatch):
    assert run("new", "examples").status == 0
    monkeypatch.setattr(sys, "argv", [script.name])
    runpy.run_path(script.name, run_name="__main__")
    assert capsys.readouterr().out


def test_every_example_is_written_and_shipped(run, examples):
    assert run("new", "examples").status == 0 and "exists already" in run("new", "examples").err
    files = {x.name for x in examples.iterdir() if x.is_file()}
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
    patterns = ["*.py", *settings["package-data"]["bndra.examples"]]
    assert {x.name for x in Path().iterdir()} == files == {x.name for y in patterns for x in examples.glob(y)}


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
