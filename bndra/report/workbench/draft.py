"""The model as it stands in the browser. Edits change its text, and only `saving` changes the file."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import yaml

from bndra import facade
from bndra.converters.formats.model_file.yaml import dump, edited, read_document, unaliased
from bndra.errors import BndraError, InputError
from bndra.network.network import Network
from bndra.support import files, provenance


@dataclass(frozen=True)
class Draft:
    """`saved` holds the bytes of the file that it was begun from, and `original` their text.

    `tables` were dropped in, and stand for files of those names beside the model.
    """

    files: Sequence[Path]
    saved: bytes
    original: str
    text: str
    tables: Mapping[str, bytes] = field(default_factory=dict)

    @classmethod
    def of(cls, paths: Sequence[Path], saved: bytes | None = None) -> Draft:
        saved = files.read_bytes(paths[0]) if saved is None else saved
        text = files.decode(saved, paths[0])[0]
        return cls(paths, saved, text, text)

    def retyped(self, text: str) -> Draft:
        return replace(self, text=text.replace("\r\n", "\n").replace("\r", "\n"))

    @property
    def folder(self) -> Path:
        return self.files[0].parent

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
        """Inside, the draft stands in for the files, and nothing outside its folder can be read."""
        tables = {self.folder / name: data for name, data in self.tables.items()}
        return provenance.confined(self.folder, {**tables, self.files[0]: self.content})

    def load(self) -> Network:
        with self.opened():
            return facade.load(*self.files)

    @cached_property
    def document(self) -> dict[str, Any]:
        """The plain data of a YAML model; nothing if it is not that, which loading it will explain."""
        try:
            with self.opened():
                return read_document(self.files[0])[0] if self.is_yaml else {}
        except BndraError:
            return {}

    def holding(self, new: dict[str, Any]) -> Draft:
        """With other data, and its comments and order kept. An alias that spreads an edit is spelt out."""
        if new == self.document:
            return self
        with suppress(yaml.YAMLError, BndraError):
            for text in chain([self.text], unaliased(self.text)):
                with suppress(AttributeError, TypeError):  # an alias led the edit to other data
                    if (kept := self.retyped(edited(text, self.document, new))).document == new:
                        return kept
        if "#" in self.text:
            raise InputError("this edit would lose the file's comments", "Make it in the Model tab.")
        return self.retyped(dump(new))
