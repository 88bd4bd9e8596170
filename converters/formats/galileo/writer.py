"""Writing a fault tree as a Galileo file."""

from __future__ import annotations

import math
from collections.abc import Container
from typing import Any

from bndra.converters.formats.galileo import storm
from bndra.errors import InputError
from bndra.models.fault_tree import Event, FaultTree, Gate
from bndra.support import units
from bndra.support.version import FORMAT_VERSION

_KEPT = (
    "rate",
    "phases",
    "probability",
    "weibull",
    "lognormal",
    "house",
    "dormancy",
    "mttr",
    "visible_from",
    "description",
    "source",
)


def write_galileo(tree: FaultTree, own: Container[str]) -> tuple[str, list[str]]:
    """The text for a tree whose amounts are all numbers, and warnings. `own` holds the analyst's names."""
    if len(tree.top) != 1:
        raise InputError(f"Galileo needs one top event, and the model has {len(tree.top)}", "Set top to one.")
    for name in (*tree.gates, *tree.events):
        if '"' in name or not name.isprintable():
            raise InputError(f"Galileo cannot hold the name '{name}'", "Rename it, or choose another format.")
    for name, event in tree.events.items():
        for key, value in event:
            if key not in _KEPT and value and value != Event.model_fields[key].default:
                raise InputError(f"Galileo cannot hold the key {key} of '{name}'", "Choose YAML.")
    for name in (*tree.crews, *tree.parts):
        raise InputError(f"Galileo cannot hold crews or spare parts, such as '{name}'", "Choose YAML.")
    tree = _renamed(tree, own)
    unit = tree.time_unit if tree.time_unit.isprintable() else "the model's unit"
    lines = [f"// bndra: {FORMAT_VERSION}", f"// Times are in {unit}.", f'toplevel "{tree.top[0]}";']
    for name, gate in tree.gates.items():
        inputs = " ".join(f'"{x}"' for x in gate.inputs)
        lines.append(f'"{name}" {_keyword(gate)} {inputs};')
    for name, inspection in tree.inspections.items():
        every, phases = units.fixed(inspection.every, units.PERIOD, tree.time_unit), inspection.phases
        keyword = f"{phases}insp{_number(phases / every)}" if phases else f"insp{_number(every)}"
        lines.append(" ".join([f'"{name}"', keyword, *(f'"{x}"' for x in inspection.inspects)]) + ";")
    for name, event in tree.events.items():
        attributes = " ".join(f"{key}={_number(value)}" for key, value in _attributes(event).items())
        lines.append(f'"{name}" {attributes};')
    warnings = []
    if tree.time_unit != "h":
        warnings.append(f"Galileo has no unit of time: the file's numbers are in {tree.time_unit}")
    if beyond := storm.differences(tree):
        warnings.append(f"bndra reads the file back, but Storm may refuse or misread {', '.join(beyond)}")
    return "".join(f"{line}\n" for line in lines), warnings


def _number(value: Any) -> str:
    return repr(float(value)).removesuffix(".0")


def _keyword(gate: Gate) -> str:
    if gate.kind == "at_least":
        return f"{gate.k}of{len(gate.inputs)}"
    if gate.kind == "pdep":
        return f"pdep={_number(gate.probability)}"
    return "wsp" if gate.kind == "spare" else f"{gate.kind}-excl" if gate.exclusive else gate.kind


def _attributes(event: Event) -> dict[str, Any]:
    found: dict[str, Any]
    if event.weibull:
        found = {"shape": event.weibull.shape, "rate": event.weibull.scale}
    elif event.lognormal:
        found = {"mean": event.lognormal.mu, "stddev": event.lognormal.sigma}
    elif event.rate is not None:
        found = {"lambda": event.rate} | ({"phases": event.phases} if event.phases > 1 else {})
    else:
        found = {"prob": event.probability if event.house is None else event.house}
    if event.visible_from:
        found["interval"] = event.visible_from
    if "prob" not in found:
        found["dorm"] = event.dormancy  # tools differ on its default
    if isinstance(event.mttr, float):
        near = (1 / event.mttr, math.nextafter(1 / event.mttr, 0), math.nextafter(1 / event.mttr, math.inf))
        found["repair"] = min(near, key=lambda rate: abs(1 / rate - float(event.mttr)))  # type: ignore[arg-type]
    return found


def _renamed(tree: FaultTree, own: Container[str]) -> FaultTree:
    """With names that Storm takes for the events that bndra has added, such as the common cause `a+b`."""
    taken, names = {*tree.events, *tree.gates}, dict[str, str]()
    for old in (x for x in tree.events if x not in own and storm.REFUSED_IN_NAMES.search(x)):
        name = storm.REFUSED_IN_NAMES.sub("_", old)
        while name in taken:
            name += "_"
        taken.add(names.setdefault(old, name))
    events = {names.get(name, name): event for name, event in tree.events.items()}
    gates = {
        name: gate.model_copy(update={"inputs": tuple(names.get(x, x) for x in gate.inputs)})
        for name, gate in tree.gates.items()
    }
    return tree.model_copy(update={"events": events, "gates": gates})
