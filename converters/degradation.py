"""Degradation models that stand in another file, such as one that `bndra fit` wrote."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bndra.converters.formats.model_file.yaml import read_model
from bndra.errors import InputError, at, unknown
from bndra.models.data import Data
from bndra.models.degradation import Degradation, Inspection, Monitoring
from bndra.support import units

_SECTIONS = {"monitoring": Monitoring, "inspection": Inspection}


def resolve_references(
    section: Mapping[str, Degradation], folder: str | Path, time_unit: str
) -> dict[str, Degradation]:
    """The section with each `file` replaced by what it holds, amended by the keys beside it."""
    resolved = {}
    for name, model in section.items():
        with at("degradation", name):
            resolved[name] = _resolve(name, model, Path(folder), time_unit, ())
    return resolved


def _resolve(
    name: str, model: Degradation, folder: Path, time_unit: str, open_: tuple[str, ...]
) -> Degradation:
    if model.file is None:
        return model
    relative = Path(model.file.replace("\\", "/"))
    file = folder / relative
    other, source = read_model(file)
    choices = other.degradation
    chosen = model.name or (next(iter(choices)) if len(choices) == 1 else name)
    if not choices:
        raise InputError(f"{model.file} has no degradation section", path=("file",))
    if chosen not in choices:
        raise unknown(f"component of {model.file}:", chosen, choices, ("name",))
    if (key := f"{os.path.realpath(file)}:{chosen}") in open_:
        raise InputError(f"the references lead back to {model.file}", path=("file",))
    with source.locating(), at("degradation", chosen):
        base = _resolve(chosen, choices[chosen], file.parent, other.time_unit, (*open_, key))
    keys: dict[str, Any] = _given(base) | _given(model) | {"file": None, "name": None}
    alike = units.HOURS.get(other.time_unit, other.time_unit) == units.HOURS.get(time_unit, time_unit)
    clash = f"{model.file} counts time in {other.time_unit}, and this model in {time_unit}"
    if not (alike or "step" in model.model_fields_set or units.split(base.step)[1]):
        stated = "time_unit" in other.model_fields_set and "step" in choices[chosen].model_fields_set
        if not (stated and {other.time_unit, time_unit} <= units.HOURS.keys()):
            raise InputError(clash, "Give both one time_unit, or give step here.", path=("file",))
        keys["step"] = f"{base.step} {other.time_unit}"
    for part, kind in _SECTIONS.items():
        old, new = getattr(base, part), getattr(model, part)
        if old is not None and keys.get(part) is not None:
            amended = _given(new) if new else {}
            if old.data and not (alike or "data" in amended):
                raise InputError(clash, f"Give both one time_unit, or give {part}.data here.", path=("file",))
            kept = _given(old) | {key: _moved(x, relative.parent) for key, x in old if isinstance(x, Data)}
            if kind is Inspection and not amended.keys().isdisjoint(("reliability", "confusion")):
                kept |= {"reliability": None, "confusion": ()}
            keys[part] = kind(**kept | amended)
    return Degradation(**keys)


def _given(spec: Degradation | Monitoring | Inspection) -> dict[str, Any]:
    return {key: getattr(spec, key) for key in spec.model_fields_set}


def _moved(data: Data, folder: Path) -> Data:
    return Data.of(data, file=data.path(folder))
