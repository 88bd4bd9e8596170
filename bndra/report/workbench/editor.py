"""The fields that edit a safety function and add a plan, and the edits that follow from them."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bndra.errors import InputError
from bndra.models.safety_function import LAMBDAS, TOP, TOTAL_AND_SHARES
from bndra.report.workbench.draft import Edits, typed, written

_FUNCTION = {"mission_time": "Mission time", "target_sil": "Target SIL", "mode": "Mode"}
_CELL = {
    "architecture": "Architecture",
    "lambda_du": "λ DU",
    "lambda_dd": "λ DD",
    "lambda_su": "λ SU",
    "lambda_sd": "λ SD",
    "lambda_total": "λ total",
    "safe_fraction": "Safe fraction",
    "diagnostic_coverage": "Diagnostic coverage",
    "safe_coverage": "Safe coverage",
    "beta": "β",
    "beta_d": "β detected",
    "mttr": "MTTR",
    "restart_time": "Restart time",
    "proof_test.interval": "Test interval",
    "proof_test.detection": "Test detection",
    "proof_test.coverage": "Test coverage",
}
_RARE = {
    "proof_test.duration": "Test duration",
    "proof_test.staggered": "Staggered tests",
    "proof_test.overhaul": "Overhaul interval",
    "proof_test.repair": "Repair in a test",
    "proof_test.causes": "Faults from a test",
    "partial_test.interval": "Partial test interval",
    "partial_test.coverage": "Partial test coverage",
    "common_cause_weight": "Common cause weight",
    "channels": "Channels",
    "element_type": "Element type",
}
_HINTS = {
    "architecture": "architectures",
    "mode": "modes",
    "proof_test.staggered": "switch",
}


@dataclass(frozen=True)
class Field:
    """`inherited` is what the defaults give it. A `rare` field is folded away."""

    path: tuple[str, ...]
    label: str
    value: str
    inherited: str = ""
    rare: bool = False
    hints: str = ""

    @property
    def name(self) -> str:
        return json.dumps(self.path)


@dataclass(frozen=True)
class Group:
    """The fields of one cell, of the defaults, or of the function as a whole."""

    path: tuple[str, ...]
    title: str
    note: str
    fields: list[Field]

    @property
    def name(self) -> str:
        return json.dumps(self.path)


def _at(document: Any, *path: str) -> Any:
    for key in path:
        document = document.get(key) if isinstance(document, dict) else None
    return document


def _keys(document: Any, *path: str) -> list[str]:
    found = _at(document, *path)
    return list(found) if isinstance(found, dict) else []


def groups(document: Mapping[str, Any]) -> Iterator[Group]:
    if not _keys(document, TOP):
        return
    whole = [
        Field(
            (TOP, key),
            label,
            written(_at(document, TOP, key)),
            "low_demand" * (key == "mode"),
            hints=_HINTS.get(key, ""),
        )
        for key, label in _FUNCTION.items()
    ]
    subsystems = _keys(document, TOP, "subsystems")
    for name in subsystems:
        vote = written(_at(document, TOP, "votes", name))
        if vote or len(_keys(document, TOP, "subsystems", name)) > 1:
            whole.append(Field((TOP, "votes", name), f"Vote in {name}", vote, "in series", not vote))
    yield Group((TOP,), "Function", written(_at(document, TOP, "mission_time")), whole)
    yield Group((TOP, "defaults"), "Defaults", "for every cell", _fields(document, (TOP, "defaults")))
    for subsystem in subsystems:
        for cell in _keys(document, TOP, "subsystems", subsystem):
            path = (TOP, "subsystems", subsystem, cell)
            fields = _fields(document, path)
            yield Group(path, cell, f"{subsystem} · {fields[0].value or fields[0].inherited}", fields)


def _fields(document: Mapping[str, Any], path: tuple[str, ...]) -> list[Field]:
    given = [*_keys(document, *path), *_keys(document, TOP, "defaults")]
    form = next((key for key in given if key in (*LAMBDAS, *TOTAL_AND_SHARES)), LAMBDAS[0])
    unused = TOTAL_AND_SHARES if form in LAMBDAS else LAMBDAS
    fields = []
    for key, label in (_CELL | _RARE).items():
        keys = key.split(".")
        value, default = written(_at(document, *path, *keys)), written(_at(document, TOP, "defaults", *keys))
        rare = not value and (key in _RARE or key in unused)
        fields.append(
            Field((*path, *keys), label, value, default * (len(path) > 2), rare, _HINTS.get(key, ""))
        )
    return fields


def edits(document: Mapping[str, Any], form: Mapping[str, str]) -> Edits:
    """What differs between the fields that were sent and the document."""
    return {
        field.path: typed(form[field.name])
        for group in groups(document)
        for field in group.fields
        if form.get(field.name, field.value).strip() != field.value.strip()
    }


def command(document: Mapping[str, Any], form: Mapping[str, str]) -> Edits:
    """What the button that was pressed asks for: to remove a cell, or to add a cell or a plan."""
    if "remove" in form:
        return {x.path: None for x in groups(document) if x.name == form["remove"] and len(x.path) == 4}
    if form.get("add") and not document:
        raise InputError("only a YAML model can be added to", "Convert it with bndra convert.")
    adding = {"cell": _new_cell, "plan": _new_plan}.get(form.get("add", ""))
    return adding(document, form) if adding else {}


def _new_cell(document: Mapping[str, Any], form: Mapping[str, str]) -> Edits:
    subsystem, name, rate = (form.get(key, "").strip() for key in ("new_subsystem", "new_cell", "new_rate"))
    if not (subsystem and name and rate):
        raise InputError("a new cell needs a subsystem, a name and a failure rate")
    if name in _keys(document, TOP, "subsystems", subsystem):
        raise InputError(f"'{subsystem}' has a cell '{name}' already", "Choose another name.")
    architecture = form.get("new_architecture", "").strip() or "1oo1"
    return {(TOP, "subsystems", subsystem, name): {"architecture": architecture, "lambda_du": typed(rate)}}


def _new_plan(document: Mapping[str, Any], form: Mapping[str, str]) -> Edits:
    name, targets, every = (form.get(key, "").strip() for key in ("new_plan", "new_targets", "new_every"))
    if not (name and targets and every):
        raise InputError("an action needs the name of its plan, something to work on and an interval")
    action = {
        "test" if form.get("new_work") == "test" else "renew": [x.strip() for x in targets.split(",")],
        "every": typed(every),
        "cost": typed(form.get("new_cost", "")) or 0,
    }
    earlier = _at(document, "plans", name)
    return {("plans", name): [*(earlier if isinstance(earlier, list) else []), action]}
