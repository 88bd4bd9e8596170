"""Parsing JSON as it was saved, within the limits. The keys at its top tell what kind of model it holds."""

from __future__ import annotations

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bndra.converters.formats.source import Source
from bndra.errors import InputError
from bndra.support import files, limits

STORM, SAPHIRE = "toplevel", "saphiresolveinput"
_STRING = re.compile(r'"(?:[^"\\\n]|\\.)*+"?')


class Document(NamedTuple):
    """`kind` is `STORM` or `SAPHIRE`, which is also a key of `keys`."""

    kind: str
    keys: dict[str, Any]
    text: str
    source: Source


def holds_model(file: str | Path) -> bool:
    """Whether a file that was merely found in a folder is a model, and not a result or a setting."""
    try:
        return bool(re.search(rf'"(?:{STORM}|{SAPHIRE})"\s*+:', files.read_text(file)))
    except InputError:
        return True  # reading it will say what is wrong


def parse(file: str | Path) -> Document:
    text, warnings = files.decode(files.read_bytes(file), file)
    source = Source(file, warnings=warnings)
    with source.locating():
        signs = np.frombuffer(_STRING.sub("", text).encode(errors="replace"), np.uint8)
        limits.check(int((signs == ord(",")).sum()), limits.YAML_NODES, "values or more")
        steps = np.isin(signs, list(b"[{")).astype(np.int8) - np.isin(signs, list(b"]}"))
        if (deep := steps[steps != 0].cumsum() > limits.NESTING).any():
            line = np.count_nonzero(signs[: np.flatnonzero(steps)[deep.argmax()]] == ord("\n")) + 1
            raise InputError(f"the nesting is past the limit of {limits.NESTING}", line=int(line))
        try:
            keys = json.loads(text, object_pairs_hook=_mapping, parse_constant=_refuse)
        except json.JSONDecodeError as error:
            raise InputError(f"bad JSON: {error.msg.removesuffix(' at')}", line=error.lineno) from None
        except InputError:
            raise
        except ValueError:
            raise InputError("bad JSON: a number has too many digits") from None
        for kind in (SAPHIRE, STORM):
            if isinstance(keys, dict) and kind in keys:
                return Document(kind, keys, text, source)
        raise InputError(
            "this JSON is neither a fault tree of Storm nor an input of SAPHIRE's solver",
            f"Those have the key '{STORM}' or '{SAPHIRE}'. A model of bndra's own ends in .yaml.",
        )


def _mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key '{key:.60}' is given twice in one object", "Keep one.")
    return found


def _refuse(word: str) -> None:
    raise InputError(f"bad JSON: {word} is not a number")
