"""The model as it stands in the browser. Edits change its text, and never the file."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from bndra import facade
from bndra.converters.formats.model_file.yaml import dump, edited, read_document
from bndra.errors import BndraError
from bndra.network.network import Network
from bndra.support import files, provenance

Edits = Mapping[tuple[str, ...], Any]
"""New values by the path of their keys. None removes a key."""


@dataclass(frozen=True)
class Draft:
    """`saved` holds the file's bytes when the workbench started, and `original` its text."""

    files: Sequence[Path]
    saved: bytes
    original: str
    text: str

    @classmethod
    def of(cls, paths: Sequence[Path]) -> Draft:
        text = files.read_text(paths[0])
        return cls(paths, files.read_bytes(paths[0]), text, text)

    def retyped(self, text: str) -> Draft:
        return replace(self, text=text.replace("\r\n", "\n").replace("\r", "\n"))

    @property
    def edited(self) -> bool:
        return self.text != self.original

    @property
    def is_yaml(self) -> bool:
        return self.files[0].suffix.lower() in (".yaml", ".yml")

    @property
    def content(self) -> bytes:
        """What a download holds, and so what a report gives the hash of."""
        if not self.edited:
            return self.saved
        return re.sub(r"""\A(<\?xml[^>]*encoding=["'])[^"']*""", r"\1UTF-8", self.text).encode()

    def opened(self) -> AbstractContextManager[None]:
        """Inside, the draft stands in for the file, and nothing outside its folder can be read."""
        return provenance.confined(self.files[0].parent, {self.files[0]: self.content})

    def load(self) -> Network:
        with self.opened():
            return facade.load(*self.files)

    def document(self) -> dict[str, Any]:
        """The plain data of a YAML model; nothing if it is not that, which loading it will explain."""
        try:
            with self.opened():
                return read_document(self.files[0])[0] if self.is_yaml else {}
        except BndraError:
            return {}

    def changed(self, edits: Edits) -> Draft:
        """With some values changed, and comments kept unless aliases would carry an edit elsewhere."""
        if not edits:
            return self
        old = self.document()
        new = _applied(_unshared(old), edits)
        kept = self.retyped(edited(self.text, old, new)) if old else self
        return kept if kept.document() == new else self.retyped(dump(new))


def _unshared(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _unshared(item) for key, item in value.items()}
    return [_unshared(item) for item in value] if isinstance(value, list) else value


def _applied(document: Any, edits: Edits) -> Any:
    for path, value in edits.items():
        trail = [document]
        for key in path[:-1]:
            if not isinstance(trail[-1].get(key), dict):
                trail[-1][key] = {}
            trail.append(trail[-1][key])
        if value is not None:
            trail[-1][path[-1]] = _unshared(value)
            continue
        trail[-1].pop(path[-1], None)
        if len(path) > 1 and not trail[-1]:  # such as a proof test of which nothing is left
            del trail[-2][path[-2]]
    return document


def written(value: Any) -> str:
    """A value as a field shows it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {written(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(written, value))}]"
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _plain(value: Any) -> Any:
    """Collections of strings, with the numbers and switches among them read."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else typed(value)


def typed(text: str) -> Any:
    """The value of what was typed in a field. What cannot be read stays text, for the model to refuse."""
    text = text.strip()
    if re.fullmatch(r"[-+]?[0-9]{1,15}", text):
        return int(text)
    if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", text):
        return float(text)
    if text.startswith(("{", "[")) and len(text) < 2000 and not re.search(r"[*&!]", text):
        try:
            return _plain(yaml.load(text, yaml.BaseLoader))
        except (yaml.YAMLError, RecursionError):
            return text
    return {"": None, "true": True, "false": False}.get(text, text)
