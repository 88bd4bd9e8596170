"""A record of the files that a load reads, and a fence around those that it may read."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from bndra.errors import InputError

_records: ContextVar[tuple[dict[Path, str], ...]] = ContextVar("records", default=())
_fence: ContextVar[tuple[Path, Mapping[Path, bytes]] | None] = ContextVar("fence", default=None)
_outputs: ContextVar[tuple[Path, ...]] = ContextVar("outputs", default=())


@contextmanager
def recording() -> Iterator[dict[Path, str]]:
    """Collects the SHA-256 of each file read inside, by absolute path and in the order read."""
    record: dict[Path, str] = {}
    token = _records.set((*_records.get(), record))
    try:
        yield record
    finally:
        _records.reset(token)


@contextmanager
def confined(folder: Path, drafts: Mapping[Path, bytes]) -> Iterator[None]:
    """Inside, only files under a folder can be read, and unsaved drafts stand in for some of them."""
    token = _fence.set((_real(folder), {_real(file): draft for file, draft in drafts.items()}))
    try:
        yield
    finally:
        _fence.reset(token)


@contextmanager
def bound_for(*outputs: Path) -> Iterator[None]:
    """Inside, a file that a command is to write cannot be read, under any name: it would be lost."""
    token = _outputs.set(outputs)
    try:
        yield
    finally:
        _outputs.reset(token)


def permit(file: str | Path) -> bytes | None:
    """Refuse a path beyond the fence, links followed. Gives the file's draft if it has one."""
    for output in (x for x in _outputs.get() if _is_same(file, x)):
        raise InputError("the output would overwrite this input", "Choose another name.", file=output)
    fence = _fence.get()
    if fence is None:
        return None
    (folder, drafts), real = fence, _real(file)
    if real not in drafts and not real.is_relative_to(folder):
        raise InputError("the file is outside the model's folder", "Copy it into that folder.", file=file)
    return drafts.get(real)


def fetch(file: str | Path, read: Callable[[], bytes]) -> bytes:
    """The bytes of a file, under the fence and into the records."""
    draft = permit(file)
    data = read() if draft is None else draft
    for record in _records.get():
        record[Path(os.path.abspath(file))] = hashlib.sha256(data).hexdigest()
    return data


def _is_same(file: str | Path, other: str | Path) -> bool:
    try:
        return os.path.samefile(file, other)
    except (OSError, ValueError):
        return False


def _real(file: str | Path) -> Path:
    try:
        return Path(os.path.realpath(file))
    except ValueError:
        raise InputError("this is not a valid path", file=file) from None
