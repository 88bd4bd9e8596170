"""What the buttons that add and remove do to the model's plain data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import count
from typing import Any

from bndra.errors import InputError
from bndra.models.event_tree import EventTree
from bndra.models.fault_tree import KINDS
from bndra.models.safety_function import TOP
from bndra.report.workbench.fields import FORMS, TREE, WORK, at, keys, listed, put, typed, unshared, written

Form = Mapping[str, str]


def pressed(data: Any, form: Form) -> Any:
    """A copy of the data, after the button that was pressed."""
    data = unshared(data)
    if form.get("add") and not data:
        raise InputError("only a YAML model can be added to", "Convert it with bndra convert.")
    if adding := _ADDING.get(form.get("add", "")):
        adding(data, form)
    groups = (x for groups in FORMS.values() for x in groups(data)) if "remove" in form else ()
    for group in [x for x in groups if x.noun and x.name == form["remove"]]:
        if group.noun == "action":
            del at(data, *group.path[:-1])[group.path[-1]]
            put(data, group.path[:-1], at(data, *group.path[:-1]) or None)
            continue
        if group.noun == "layer":
            _drop_layer(data, group.title)
        for gate in keys(data, "gates") if group.noun in ("event", "gate") else ():
            for kind in set(KINDS).intersection(keys(data, "gates", gate)):
                _strike(data, ("gates", gate, kind), group.title, [])
        put(data, group.path, None)
    return data


def _strike(data: Any, path: tuple[str | int, ...], name: str, empty: Any) -> None:
    """Take a name off a list."""
    if name in map(written, names := listed(at(data, *path))):
        put(data, path, [x for x in names if written(x) != name] or empty, len(path) - 1)


def _given(form: Form, complaint: str, *names: str) -> list[str]:
    texts = [form.get(f"new_{name}", "").strip() for name in names]
    if not all(texts):
        raise InputError(complaint)
    return texts


def _add(data: Any, path: tuple[str, ...], entry: Mapping[str, Any]) -> None:
    if path[-1] in keys(data, *path[:-1]):
        raise InputError(f"'{path[-2]}' has a '{path[-1]}' already", "Choose another name.")
    put(data, path, {key: value for key, value in entry.items() if value is not None})


def _cell(data: Any, form: Form) -> None:
    complaint = "a new cell needs a subsystem, a name and a failure rate"
    subsystem, name, rate = _given(form, complaint, "subsystem", "cell", "rate")
    entry = {"architecture": form.get("new_architecture", "").strip() or "1oo1", "lambda_du": typed(rate)}
    _add(data, (TOP, "subsystems", subsystem, name), entry)


def _action(data: Any, form: Form) -> None:
    complaint = "an action needs the name of its plan, something to work on and an interval"
    name, targets, every = _given(form, complaint, "plan", "targets", "every")
    action = {form["new_work"] if form.get("new_work") in WORK else "renew": typed(targets, "list")}
    action |= {"every": typed(every), "cost": typed(form.get("new_cost", "")) or 0}
    put(data, ("plans", name), [*listed(at(data, "plans", name)), action])


def _event(data: Any, form: Form) -> None:
    [name] = _given(form, "a new event needs a name", "event")
    entry = {key: typed(form.get(f"new_event_{key}", "")) for key in ("rate", "probability", "mttr")}
    _add(data, ("events", name), entry)
    _feed(data, form.get("new_event_feeds", ""), name)


def _gate(data: Any, form: Form) -> None:
    name, kind, inputs = _given(form, "a new gate needs a name and inputs", "gate", "kind", "inputs")
    extra = {"at_least": "k", "pdep": "probability"}.get(kind, "k")
    _add(data, ("gates", name), {kind: typed(inputs, "list"), extra: typed(form.get("new_k", ""))})
    _feed(data, form.get("new_gate_feeds", ""), name)


def _feed(data: Any, gate: str, name: str) -> None:
    for kind in set(KINDS).intersection(keys(data, "gates", gate)):
        put(data, ("gates", gate, kind), [*listed(at(data, "gates", gate, kind)), name])


def _cause(data: Any, form: Form) -> None:
    name, frequency = _given(form, "a new cause needs a name and a frequency", "cause", "frequency")
    if keys(data, TREE, "initiator"):
        first = data[TREE].pop("initiator")
        put(data, (TREE, "initiators", written(first.pop("name", "first"))), first)
    _add(data, (TREE, "initiators", name), {"frequency": typed(frequency)})


def _layer(data: Any, form: Form) -> None:
    """It is demanded last, on every path to the worst outcome."""
    name, failure = _given(form, "a new layer needs a name and a PFD", "layer", "failure")
    worst = EventTree(**at(data, TREE) or {}).worst_outcome
    _add(data, (TREE, "barriers", name), {"failure": typed(failure)})
    sequences, outcome = data[TREE]["sequences"], form.get("new_outcome", "").strip() or f"stopped by {name}"
    for sequence in [x for x in sequences.values() if written(x["outcome"]) == worst]:
        label = next(x for number in count(len(sequences) + 1) if (x := f"S{number}") not in sequences)
        sequences[label] = {"path": unshared(sequence["path"]) | {name: "working"}, "outcome": outcome}
        sequence["path"][name] = "failed"


def _drop_layer(data: Any, name: str) -> None:
    """The tree goes on as if the layer always failed."""
    if len(keys(data, TREE, "barriers")) == 1:
        raise InputError("a worksheet needs one layer at least", "Add the new one first.")
    for label in keys(data, TREE, "sequences"):
        states = listed(at(data, TREE, "sequences", label, "path", name)) or ["failed"]
        put(data, (TREE, "sequences", label, *("path", name) * ("failed" in states)), None, 2)
    for cause in list(FORMS["causes"](data)):
        _strike(data, (*cause.path, "defeats"), name, None)


_ADDING: dict[str, Callable[[Any, Form], None]] = {
    "cell": _cell,
    "plan": _action,
    "event": _event,
    "gate": _gate,
    "cause": _cause,
    "layer": _layer,
}
