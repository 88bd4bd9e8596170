"""A model as the plain data of a file: only the keys that were given, as they were written."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bndra.distributions import Family
from bndra.errors import InputError
from bndra.models.base import Spec
from bndra.models.data import Data
from bndra.models.fault_tree import Gate
from bndra.support.expressions import Parameter


def document(value: Any, rebase: Callable[[str], str] = str) -> Any:
    """`rebase` gives the path to write for that of each file which the model refers to."""
    if isinstance(value, Data) and value.file is None:
        raise InputError("a model file cannot hold a table in memory", "Save the table, and give its path.")
    if isinstance(value, Spec):
        fields = type(value).model_fields
        given = {
            field.alias or key: rebase(found) if key == "file" else document(found, rebase)
            for key, field in fields.items()
            if key in value.model_fields_set and (found := getattr(value, key)) is not None
        }
        if isinstance(value, Gate):
            return {given.pop("kind"): given.pop("inputs"), **given}
        return given["file"] if isinstance(value, Data) and len(given) == 1 else given
    if isinstance(value, Mapping):
        return {key: document(item, rebase) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [document(item, rebase) for item in value]
    if isinstance(value, Family | Parameter):
        return value.name if isinstance(value, Parameter) else str(value)
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"a model file cannot hold {value!r:.80}", "Give a number, or a distribution by name.")


def rebaser(old: Path, new: Path) -> Callable[[str], str]:
    """Turns a path from one folder into the same file's path from another."""

    def rebase(path: str) -> str:
        if os.path.isabs(path) or old.resolve() == new.resolve():
            return path
        target = (old / path.replace("\\", "/")).resolve()
        try:
            return Path(os.path.relpath(target, new.resolve())).as_posix()
        except ValueError:  # on another drive
            return target.as_posix()

    return rebase
