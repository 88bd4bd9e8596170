"""Writing a fault tree as a Galileo file."""

from __future__ import annotations

import math
from typing import Any

from bndra.errors import InputError
from bndra.models.fault_tree import DEPENDENCIES, Event, FaultTree, Gate
from bndra.support.version import FORMAT_VERSION


def write_galileo(tree: FaultTree) -> tuple[str, list[str]]:
    """The text for a tree whose amounts are all numbers, and warnings."""
    if len(tree.top) != 1:
        raise InputError(f"Galileo needs one top event, and the model has {len(tree.top)}", "Set top to one.")
    for name in (*tree.gates, *tree.events):
        if '"' in name or not name.isprintable():
            raise InputError(f"Galileo cannot hold the name '{name}'", "Rename it, or choose another format.")
    for name in (x for x, event in tree.events.items() if event.age):
        raise InputError(f"Galileo cannot hold the age of '{name}'", "Choose YAML.")
    unit = tree.time_unit if tree.time_unit.isalnum() else "the model's unit"
    lines = [f"// bndra: {FORMAT_VERSION}", f"// Times are in {unit}.", f'toplevel "{tree.top[0]}";']
    for name, gate in tree.gates.items():
        inputs = " ".join(f'"{x}"' for x in gate.inputs)
        lines.append(f'"{name}" {_keyword(gate)} {inputs};')
    for name, event in tree.events.items():
        attributes = " ".join(f"{key}={_number(value)}" for key, value in _attributes(event).items())
        lines.append(f'"{name}" {attributes};')
    warnings = []
    if tree.time_unit != "h":
        warnings.append(f"Galileo has no unit of time: the file's numbers are in {tree.time_unit}")
    if beyond := _beyond_storm(tree):
        warnings.append(f"bndra reads the file back, but Storm refuses or misreads {', '.join(beyond)}")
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
    if "prob" not in found:
        found["dorm"] = event.dormancy  # tools differ on its default
    if isinstance(event.mttr, float):
        near = (1 / event.mttr, math.nextafter(1 / event.mttr, 0), math.nextafter(1 / event.mttr, math.inf))
        found["repair"] = min(near, key=lambda rate: abs(1 / rate - float(event.mttr)))  # type: ignore[arg-type]
    return found


def _beyond_storm(tree: FaultTree) -> list[str]:
    gates, events = tree.gates.values(), tree.events.values()
    read = {*tree.top, *(x for gate in gates for x in gate.inputs)}
    dependents = {x for gate in gates if gate.kind in DEPENDENCIES for x in gate.inputs[1:]}
    features = {
        "not and xor gates": any(gate.kind in ("not", "xor") for gate in gates),
        "exclusive gates": any(gate.exclusive for gate in gates),
        "the output of a seq": any(x.kind == "seq" and name in read for name, x in tree.gates.items()),
        "a gate as a dependent": not dependents.isdisjoint(tree.gates),
        "repair": any(event.mttr is not None for event in events),
        "dormancy above 1": any(isinstance(x.dormancy, float) and x.dormancy > 1 for x in events),
        "names with spaces": any(" " in name for name in (*tree.events, *tree.gates)),
    }
    return [feature for feature, present in features.items() if present]
