"""Long work says so, with its cause, and shows its progress."""

import itertools
from types import SimpleNamespace

import pytest

import bndra
from bndra.support import progress


@pytest.fixture
def slow(monkeypatch):
    """A clock on which every look takes two seconds."""
    monkeypatch.delenv("BNDRA_PROGRESS")
    monkeypatch.setattr(progress, "_shown", progress._Shown())
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=itertools.count(0, 2).__next__))


def test_many_draws_are_announced_after_the_first_batch(slow, capsys):
    bndra.build(bndra.Model(events={"a": {"rate": "gamma(2, 2000)"}}, top="a")).query(times=100)
    out, err = capsys.readouterr()
    first, *_, last = err.splitlines()
    assert first.startswith("note: this will take about 10 s: the model is solved for each of 2,048 draws")
    assert (out, last) == ("", f"batches of draws [{'#' * 20}] 8/8")


def test_inner_work_gives_its_cause_once_and_leaves_the_bar_to_the_outer(slow, capsys):
    with progress.progress_bar("plans", 2) as advance:
        for _ in range(2):
            assert list(progress.watched(range(50), "times", "there are many")) == list(range(50))
            advance()
    err = capsys.readouterr().err
    assert err.count("there are many") == 1 and "times [" not in err and "plans [" in err


def test_quick_work_is_silent_and_so_is_any_on_request(slow, monkeypatch, capsys):
    list(progress.watched(range(2), "times", "there are two"))
    monkeypatch.setenv("BNDRA_PROGRESS", "0")
    list(progress.watched(range(50), "times", "there are many"))
    with progress.progress_bar("plans", 1) as advance:
        advance()
    assert capsys.readouterr().err == ""
