"""Warnings that later code acts on. Each is the sentence that users see, with its facts as fields."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Self


class Approximation(str):
    """An answer is not exact. `topic` says in what, and `error` by how much, relative to the answer."""

    topic: str
    error: float

    def __new__(cls, text: str, topic: str = "", error: float = 0.0) -> Self:
        note = super().__new__(cls, text)
        note.topic, note.error = topic, error
        return note


class Truncation(Approximation):
    """Long repair queues are left out. `error` bounds their probability, and so that of the answer."""

    longest: int

    @classmethod
    def of(cls, longest: int, bound: float) -> Self:
        text = f"repair queues of more than {longest} are left out; their probability is below {bound:.1e}"
        note = cls(text, "repair queues", bound)
        note.longest = longest
        return note


class UnusedColumn(str):
    """A column of a table was left out."""


def distinct(notes: Iterable[str]) -> tuple[str, ...]:
    """Warnings once each. Of the approximations on one topic, the worst is kept."""
    kept: dict[str, str] = {}
    for note in notes:
        key = note.topic if isinstance(note, Approximation) else note
        kept[key] = max(kept.get(key, note), note, key=lambda x: getattr(x, "error", 0.0))
    return tuple(kept.values())
