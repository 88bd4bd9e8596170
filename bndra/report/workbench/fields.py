"""The fields of the forms. Each shows one value of the model's plain data, and writes it back."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import yaml

from bndra.errors import KeyPath
from bndra.models.fault_tree import KINDS
from bndra.models.safety_function import LAMBDAS, TOP, TOTAL_AND_SHARES
from bndra.report.style import legible

TREE = "event_tree"
WORK = ("renew", "test", "inspect")
_NOTES = {"description": "Description", "source": "Source"}
_FUNCTION = {"mission_time": "Mission time", "target_sil": "Target SIL", "mode": "Mode", "route": "Route"}
_CELL = {
    "architecture": "Architecture",
    "element_type": "Element type (route 1H)",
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
    "beta_int": "or β int (table D.5)",
    "beta_d_int": "or β int detected",
    "mttr": "MTTR",
    "mrt": "MRT (after a test)",
    "restart_time": "Restart time",
    "proof_test.interval": "Test interval",
    "proof_test.detection": "Test detection",
    "proof_test.coverage": "Test coverage",
}
_RARE_IN_CELL = {
    "proof_test.duration": "Test duration",
    "proof_test.staggered": "Staggered tests",
    "proof_test.overhaul": "Overhaul interval",
    "proof_test.repair": "Repair in a test",
    "proof_test.causes": "Faults from a test",
    "partial_test.interval": "Partial test interval",
    "partial_test.coverage": "Partial test coverage",
    "common_cause_weight": "Common cause weight",
    "channels": "Channels",
}
_EVENT = {
    "rate": "Failure rate",
    "probability": "or Probability",
    "weibull.shape": "or Weibull shape",
    "weibull.scale": "Weibull scale",
    "mttr": "MTTR",
    "dormancy": "Dormancy",
} | _NOTES
_RARE_IN_EVENT = {
    "lognormal.mu": "Lognormal μ",
    "lognormal.sigma": "Lognormal σ",  # noqa: RUF001
    "phases": "Erlang phases",
    "age": "Age at time 0",
    "hidden": "Hidden failure",
    "start_failure": "Failure to start",
    "house": "House event",
}
_ACTION = {"every": "Every", "cost": "Cost each time", "detection": "Detection", "duration": "Duration"}
_RARE_IN_ACTION = {
    "at": "At (in place of every)",
    "offset": "Offset",
    "staggered": "Staggered",
    "effectiveness": "Effectiveness",
    "renew_from": "Renew from state",
}
_LOG = {
    "columns.time": "Column of times",
    "columns.end": "Column of end times",
    "columns.item": "Column of items",
    "columns.event": "Column of events",
    "complete": "Every failure is logged of",
    "unknown_items": "Unknown items",
    "items": "Tags, as {P-101: pump}",
    "events": "Words, as {TRIP: failed}",
}
_SWITCH = ("true", "false")
HINTS = {
    "architecture": ("1oo1", "1oo2", "2oo2", "1oo2D", "1oo3", "2oo3", "2oo3D", "2oo4"),
    "mode": ("low_demand", "high_demand"),
    "route": ("1H", "2H", "61511"),
    "element_type": ("A", "B"),
    "unknown_items": ("refuse", "skip"),
    **dict.fromkeys(("staggered", "hidden", "house"), _SWITCH),
}
_DEFAULTS = {
    "detection": "1",
    "mode": "low_demand",
    "route": "1H",
    "dormancy": "1",
    "unknown_items": "refuse",
}
Reading = Literal["value", "text", "list", "ticks"]
_READINGS: dict[str, Reading] = {"at": "list", "complete": "list"}
_READINGS |= dict.fromkeys((*_NOTES, "fails_with", "origin", "time", "end", "item", "event"), "text")


@dataclass(frozen=True)
class Field:
    """`inherited` is what holds if it is empty. A `rare` field is folded away.

    One with `choices` shows the last key of its path, and changes that: the kind of a gate or an action.
    """

    path: KeyPath
    label: str
    value: str
    inherited: str = ""
    rare: bool = False
    reading: Reading = "value"
    choices: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return json.dumps([*self.path, *[None] * bool(self.choices)])

    @property
    def hints(self) -> str:
        """The list that it offers as one types."""
        key = self.path[-1]
        return f"hints-{key}" if key in HINTS else "names" if key == "fails_with" else ""

    @property
    def names(self) -> list[str]:
        """What a field of ticks holds."""
        return typed(self.value, self.reading) or []

    @property
    def wide(self) -> bool:
        return self.reading == "list" or self.path[-1] in (*_NOTES, "items", "events")


@dataclass(frozen=True)
class Group:
    """The fields of one part of the model. `noun` names one that can be removed."""

    path: KeyPath
    title: str
    note: str
    fields: list[Field]
    noun: str = ""

    @property
    def name(self) -> str:
        return json.dumps(self.path)


def at(data: Any, *path: str | int) -> Any:
    for key in path:
        if isinstance(data, list) and isinstance(key, int):
            data = data[key] if key < len(data) else None
        else:
            data = data.get(key) if isinstance(data, dict) else None
    return data


def keys(data: Any, *path: str | int) -> list[str]:
    found = at(data, *path)
    return list(found) if isinstance(found, dict) else []


def listed(value: Any) -> list[Any]:
    """One name may stand for a list of it."""
    return value if isinstance(value, list) else [] if value is None else [value]


def put(data: Any, path: KeyPath, value: Any, floor: int = 0) -> None:
    """Set a value, making the mappings on its way.

    None removes it, and each mapping that held only that, unless it is one of the first `floor` on the way.
    """
    *way, last = path
    if value is None:
        if last in keys(data, *way):
            del at(data, *way)[last]
            if len(way) > floor and not at(data, *way):
                put(data, tuple(way), None, floor)
        return
    for key, step in pairwise(path):
        if not isinstance(at(data, key), list if isinstance(step, int) else dict):
            data[key] = {}
        data = data[key]
    data[last] = value


def unshared(value: Any) -> Any:
    """A copy in which no alias shares its anchor's data."""
    if isinstance(value, dict):
        return {key: unshared(item) for key, item in value.items()}
    return [unshared(item) for item in value] if isinstance(value, list) else value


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


def typed(text: str, reading: Reading = "value") -> Any:
    """The value of what was typed in a field. What cannot be read stays text, for the model to refuse."""
    text = text.strip()
    if reading == "ticks":
        with suppress(ValueError, RecursionError):
            return json.loads(text) or None
    if reading != "value":
        return (text if reading == "text" else [x.strip() for x in text.split(",") if x.strip()]) or None
    if re.fullmatch(r"[-+]?[0-9]{1,15}", text):
        return int(text)
    if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", text):
        return float(text)
    if text.startswith(("{", "[")) and len(text) < 20000 and not re.search(r"[*&!]", text):
        try:
            return _plain(yaml.load(text, yaml.BaseLoader))
        except (yaml.YAMLError, RecursionError):
            return text
    return {"": None, "null": None, "true": True, "false": False}.get(text, text)


def _field(data: Any, path: KeyPath, label: str, reading: Reading | None = None, rare: bool = False) -> Field:
    reading, value = reading or _READINGS.get(str(path[-1]), "value"), at(data, *path)
    text = ", ".join(map(written, listed(value))) if reading == "list" else written(value)
    return Field(path, label, text, _DEFAULTS.get(str(path[-1]), ""), rare and not text, reading)


def _fields(data: Any, path: KeyPath, labels: Mapping[str, str], rare: Iterable[str] = ()) -> list[Field]:
    return [_field(data, (*path, *key.split(".")), label, rare=key in rare) for key, label in labels.items()]


def _keyed(data: Any, path: KeyPath, kinds: tuple[str, ...], *labels: str) -> list[Field]:
    """The fields for an entry such as {or: [a, b]}: its kind, and its names."""
    return [
        field
        for kind in [x for x in keys(data, *path) if x in kinds][:1]
        for field in (
            Field((*path, kind), labels[0], kind, choices=kinds),
            _field(data, (*path, kind), labels[1], "list"),
        )
    ]


def function(data: Any) -> Iterator[Group]:
    if not keys(data, TOP):
        return
    whole, subsystems = _fields(data, (TOP,), _FUNCTION), keys(data, TOP, "subsystems")
    for name in subsystems:
        vote = written(at(data, TOP, "votes", name))
        if vote or len(keys(data, TOP, "subsystems", name)) > 1:
            whole.append(Field((TOP, "votes", name), f"Vote in {name}", vote, "in series", not vote))
    yield Group((TOP,), "Function", written(at(data, TOP, "mission_time")), whole)
    yield Group((TOP, "defaults"), "Defaults", "for every cell", list(_cell(data, (TOP, "defaults"))))
    for subsystem in subsystems:
        for cell in keys(data, TOP, "subsystems", subsystem):
            fields = list(_cell(data, path := (TOP, "subsystems", subsystem, cell)))
            fields += _fields(data, path, _NOTES, _NOTES)
            yield Group(path, cell, f"{subsystem} · {fields[0].value or fields[0].inherited}", fields, "cell")


def _cell(data: Any, path: tuple[str, ...]) -> Iterator[Field]:
    given = [*keys(data, *path), *keys(data, TOP, "defaults")]
    form = next((key for key in given if key in (*LAMBDAS, *TOTAL_AND_SHARES)), LAMBDAS[0])
    rare = (*_RARE_IN_CELL, *(TOTAL_AND_SHARES if form in LAMBDAS else LAMBDAS))
    for x in _fields(data, path, _CELL | _RARE_IN_CELL, rare):
        default = written(at(data, TOP, "defaults", *x.path[len(path) :])) * (len(path) > 2)
        yield Field(x.path, x.label, x.value, default, x.rare)


def events(data: Any) -> Iterator[Group]:
    for name in keys(data, "events"):
        fields = _fields(data, ("events", name), _EVENT | _RARE_IN_EVENT, _RARE_IN_EVENT)
        law = next((f"{' '.join(map(str, x.path[2:]))} {x.value}" for x in fields if x.value), "")
        yield Group(("events", name), name, law, fields, "event")


def gates(data: Any) -> Iterator[Group]:
    labels = {"k": "How many must fail (at_least)", "probability": "Probability (pdep)"}
    for name in keys(data, "gates"):
        own = _keyed(data, path := ("gates", name), KINDS, "Kind of gate", "Inputs, in order")
        fields = own + _fields(data, path, labels | {"description": "Description"}, labels)
        yield Group(path, name, ": ".join(x.value for x in own), fields, "gate")


def parameters(data: Any) -> Iterator[Group]:
    if names := keys(data, "parameters"):
        fields = [_field(data, ("parameters", name), name, "value") for name in names]
        yield Group(("parameters",), "Named parameters", "", fields)


def actions(data: Any) -> Iterator[Group]:
    for plan in keys(data, "plans"):
        for place in range(len(found) if isinstance(found := at(data, "plans", plan), list) else 0):
            own = _keyed(data, path := ("plans", plan, place), WORK, "Work", "On (commas between names)")
            fields = own + _fields(data, path, _ACTION | _RARE_IN_ACTION, _RARE_IN_ACTION)
            every = written(at(data, *path, "every"))
            note = " ".join([*(x.value for x in own), *[f"every {every}"] * bool(every)])
            yield Group(path, plan, note, fields, "action")


def causes(data: Any) -> Iterator[Group]:
    """The rows of the LOPA worksheet. The last field lists the layers that the cause defeats."""
    paths: dict[str, KeyPath] = {name: (TREE, "initiators", name) for name in keys(data, TREE, "initiators")}
    if keys(data, TREE, "initiator"):
        paths[written(at(data, TREE, "initiator", "name")) or "initiator"] = (TREE, "initiator")
    for name, path in paths.items():
        fields = _fields(data, path, {"frequency": f"Frequency of {name}"})
        defeats = [written(x) for x in listed(at(data, *path, "defeats"))]
        fields.append(Field((*path, "defeats"), "", json.dumps(defeats), reading="ticks"))
        yield Group(path, name, written(at(data, *path, "description")), fields, "cause" * (len(paths) > 1))


def layers(data: Any) -> Iterator[Group]:
    """Its columns."""
    for name in keys(data, TREE, "barriers"):
        labels = {"failure": f"PFD of {name}", "fails_with": f"Equipment of {name}"}
        fields = _fields(data, path := (TREE, "barriers", name), labels)
        yield Group(path, name, written(at(data, *path, "description")), fields, "layer")


def tolerable(data: Any) -> Iterator[Group]:
    ends = [written(at(data, TREE, "sequences", x, "outcome")) for x in keys(data, TREE, "sequences")]
    if names := dict.fromkeys((*ends, *keys(data, TREE, "groups"), *keys(data, "tolerable"))):
        fields = [_field(data, ("tolerable", name), name, "value") for name in names]
        yield Group(("tolerable",), "Tolerable frequencies", "", fields)


def records(data: Any) -> Iterator[Group]:
    if data:
        yield Group(("origin",), "Dates", "", _fields(data, (), {"origin": "Date of time 0"}))
    if keys(data, "log"):
        yield Group(("log",), "The log", "in the site's own words", _fields(data, ("log",), _LOG))


FORMS = {
    x.__name__: x for x in (function, events, gates, parameters, actions, causes, layers, tolerable, records)
}


def filled(data: Any, form: Mapping[str, str]) -> Any:
    """A copy of the data, with what was changed in the fields that were sent."""
    new = unshared(data)
    for group in (group for groups in FORMS.values() for group in groups(data)):
        floor = len(group.path) * bool(group.noun or group.path[0] == TREE)  # emptied, it is not removed
        for x in sorted(group.fields, key=lambda x: bool(x.choices)):
            if (sent := form.get(x.name, x.value).strip()) in (x.value.strip(), legible(x.value).strip()):
                continue
            if not x.choices:
                put(new, x.path, typed(sent, x.reading), floor)
            elif sent in x.choices:
                put(new, (*x.path[:-1], sent), at(new, *x.path), floor)
                put(new, x.path, None, floor)
    return new
