"""The command as it is used at a prompt."""

import errno
import io
import sys
from pathlib import Path

import pytest

from bndra.cli import main

MODEL = """bndra: 1
events: {pump: {rate: "gamma(1, 10000)"}}
learn: [{hook: failure_counts, parameter: pump.rate, data: counts.csv}]
"""
FILES = {"pump.yaml": MODEL, "bad.yaml": MODEL + "bad: 1", "counts.csv": "unit,failures,hours\nŁódź,2,8760\n"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_bytes(text.encode())


@pytest.mark.parametrize(
    "line",
    [
        "batch query pump.yaml -t 1 -o counts.csv",
        "batch query bad.yaml -t 1 -o counts.csv",
        "schema -o pump.yaml",
        "convert pump.yaml -o ./pump.yaml",
        "fit counts.csv --states 2 --features hours -o counts.csv",
        "report pump.yaml -o link.html",
    ],
)
def test_the_output_never_overwrites_an_input(run, line):
    Path("link.html").hardlink_to("counts.csv")
    outcome = run(*line.split())
    assert outcome.status == 2 and "Choose another name" in outcome.err
    assert {name: Path(name).read_bytes().decode() for name in FILES} == FILES


def test_wildcards_and_values_of_two_words(run):
    assert run("query", "p*.yaml", "-t", "1", "yr").out == run("query", "pump.yaml", "-t", "8760").out != ""
    assert "no file matches" in run("query", "x*.yaml").err
    assert "in quotes" in run("query", "pump.yaml", "-t", "1", "fortnight").err


def test_csv_is_utf8_in_any_code_page(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "cp1252"))
    assert main(["rates", "counts.csv", "--prior", "gamma(1, 9)", "--format", "csv"]) == 0
    assert "Łódź".encode() in raw.getvalue()


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EPIPE])
def test_a_lost_output_is_one_line(monkeypatch, code):
    class Lost(io.StringIO):
        def write(self, text):
            raise OSError(code, "no way")

    monkeypatch.setattr(sys, "stdout", Lost())
    monkeypatch.setattr(sys, "stderr", err := io.StringIO())
    assert (main(["schema"]), err.getvalue()) == (1, "cannot write the output: no way\n")
