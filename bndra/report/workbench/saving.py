"""Writing a draft to its file, without losing what was changed there meanwhile.

The draft and the file both descend from the text that the draft began with, so their changes are
joined by a three-way merge of lines. The result counts only if its data hold just those changes.
"""

from __future__ import annotations

import codecs
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from difflib import SequenceMatcher, unified_diff
from pathlib import Path
from typing import Any

from bndra.errors import InputError
from bndra.network.network import Network
from bndra.report.workbench.draft import Draft
from bndra.support import files

_Change = tuple[int, int, list[str]]  # the lines from one up to another, and those that take their place


@dataclass(frozen=True)
class Merge:
    """A draft begun from the file as it is now. Unless `whole`, some of its own edits gave way."""

    draft: Draft
    whole: bool


def merged(draft: Draft, disk: Draft) -> Merge:
    disk = replace(disk, tables=draft.tables)
    if draft.text in (draft.original, disk.text):
        return Merge(disk, True)
    if disk.text == draft.original:
        return Merge(disk.retyped(draft.text), True)
    lines = _lines(draft.original)
    theirs, ours = (list(_changes(lines, _lines(x.text))) for x in (disk, draft))
    ours = [x for x in ours if x not in theirs]
    kept = [x for x in ours if not any(x[0] < y[1] and y[0] < x[1] for y in theirs)]
    for start, end, new in sorted(kept + theirs, key=lambda x: x[:2], reverse=True):
        lines[start:end] = new
    joined, base = disk.retyped("".join(lines)), dict(_values(draft.retyped(draft.original).document))
    there, here, both = (_differences(base, x) for x in (disk, draft, joined))
    if not (base and joined.document and there.items() <= both.items() <= (here | there).items()):
        return Merge(disk, False)
    return Merge(joined, kept == ours and here.items() <= both.items())


def _lines(text: str) -> list[str]:
    return [f"{line}\n" for line in text.removesuffix("\n").split("\n")]


def _changes(old: list[str], new: list[str]) -> Iterator[_Change]:
    for kind, start, end, first, last in SequenceMatcher(None, old, new, autojunk=False).get_opcodes():
        if kind == "replace" and end - start == last - first:
            yield from ((start + i, start + i + 1, [line]) for i, line in enumerate(new[first:last]))
        elif kind != "equal":
            yield start, end, new[first:last]


def _values(data: Any, *path: str | int) -> Iterator[tuple[tuple[str | int, ...], Any]]:
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _values(value, *path, key)
    else:
        yield path, data


def _differences(base: dict[Any, Any], draft: Draft) -> dict[Any, Any]:
    new = dict(_values(draft.document))
    return {key: new.get(key, ...) for key in base | new if base.get(key, ...) != new.get(key, ...)}


def difference(old: str, new: str) -> list[str]:
    """The lines that went and came, each after its sign."""
    lines = list(unified_diff(old.split("\n"), new.split("\n"), n=0, lineterm=""))[2:]
    return [line for line in lines if not line.startswith("@@")]


def save(draft: Draft, network: Network) -> Draft:
    """Write the dropped tables that the network read, and then the model in one step."""
    file = Path(os.path.realpath(draft.files[0]))  # a link stays a link
    if not os.access(file, os.W_OK):
        raise InputError("the file is read-only", "Download the model instead.", file=draft.files[0])
    for name, data in draft.tables.items():
        if (table := Path(os.path.abspath(draft.folder / name))) in network.sources:
            if not os.path.lexists(table):
                files.write(table, data)
            elif not holds(table, data):
                raise InputError("another file has taken this name", "Drop the table in again.", file=table)
    content = draft.content
    if draft.edited:
        if 2 * draft.saved.count(b"\r\n") > draft.saved.count(b"\n"):
            content = content.replace(b"\n", b"\r\n")
        content = codecs.BOM_UTF8 * draft.saved.startswith(codecs.BOM_UTF8) + content
        if not holds(file, draft.saved):
            raise InputError("the file has just been changed elsewhere", "Press Save again.", file=file)
        files.write(file, content)
    return Draft.of(draft.files, content)


def holds(file: Path, data: bytes) -> bool:
    try:
        return file.stat().st_size == len(data) and file.read_bytes() == data
    except OSError:
        return False
