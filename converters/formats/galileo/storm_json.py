"""Reading the JSON form of a dynamic fault tree, as Storm and its editor write it.

Elements refer to one another by `id`, and mean what they do in a Galileo file.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from bndra.converters.formats.json_file import Document
from bndra.errors import InputError, some, unknown
from bndra.models.model import Model
from bndra.support import limits

Keys = dict[str, Any]
_GATES = ("and", "or", "vot", "pand", "por", "spare", "seq", "mutex", "fdep", "pdep")
_EVENTS = ("be", "be_exp")
_LAWS = ("exponential", "erlang", "weibull", "lognormal", "probability", "const")
_DRAWING = ("id", "name", "label", "relevant", "parent", "compound", "expanded", "position")


def read_storm(document: Document) -> Model:
    keys, source = document.keys, document.source
    events: dict[str, Keys] = {}
    gates: dict[str, Keys] = {}
    with source.locating():
        if keys.get("parameters"):
            raise InputError("the tree has parameters without values", "Write numbers in their place.")
        elements = _elements(document)
        names = _names(elements, document)
        for line, given in elements:
            name, data = names[str(given["id"])], {k: v for k, v in given.items() if k not in _DRAWING}
            try:
                kind = str(_take(data, "type"))
                if kind in _EVENTS:
                    events[name], source.lines["events", name] = _event(data), line
                else:
                    gates[name], source.lines["gates", name] = _gate(kind, data, names), line
            except InputError as error:
                raise InputError(f"'{name}': {error.cause}", error.remedy, line=line) from None
            if unused := [key for key, value in data.items() if value not in ([], None)]:
                source.warn(line, f"{some(unused)} of '{name}' has no effect")
        model: Keys = {"events": events, "gates": gates, "top": [_named(keys["toplevel"], names)]}
        return Model(**model)


def _elements(document: Document) -> list[tuple[int, Keys]]:
    """The line and the `data` of each event and gate. A `compound` only groups others in the drawing."""
    nodes, text = document.keys.get("nodes"), document.text
    if not isinstance(nodes, list):
        raise InputError("the tree has no list of nodes", line=1)
    limits.check(len(nodes), limits.NODES, "nodes")
    places, line, place = re.finditer(r'"data"\s*+:', text), 1, 0
    elements = []
    for node in nodes:
        if found := next(places, None):
            line += text.count("\n", place, place := found.start())
        data = node.get("data") if isinstance(node, dict) else None
        if not isinstance(data, dict) or not isinstance(data.get("id"), str | int):
            raise InputError("a node needs data with an id", line=line)
        if data.get("type") != "compound":
            elements.append((line, data))
    return elements


def _names(elements: list[tuple[int, Keys]], document: Document) -> dict[str, str]:
    """By id. A name that several elements bear gets each one's id after it."""
    counts, names = Counter(str(data.get("name") or data["id"]) for _, data in elements), dict[str, str]()
    for line, data in elements:
        key, name = str(data["id"]), str(data.get("name") or data["id"])
        if key in names:
            raise InputError(f"the id {key:.40} is used twice", line=line)
        names[key] = name
        if counts[name] > 1:
            while counts[names[key]]:
                names[key] += f"_{key}"
            counts[names[key]] = 1
            document.source.warn(line, f"several nodes are named '{name}', so this one is '{names[key]}'")
    return names


def _named(key: object, names: Mapping[str, str]) -> str:
    if str(key) not in names:
        raise InputError(f"no node has the id {key!s:.40}")
    return names[str(key)]


def _take(data: Keys, key: str) -> Any:
    if key not in data:
        raise InputError(f"the key '{key}' is missing")
    return data.pop(key)


def _number(data: Keys, key: str) -> float:
    """Storm writes most numbers as text, which may be a fraction."""
    text = str(_take(data, key))
    try:
        value = float(Fraction(text) if "/" in text else text)
    except (ValueError, ArithmeticError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"the {key} {text:.40} is not a number", "Write it like 0.5, 1e-6 or 1/2.")
    return value


def _count(data: Keys, key: str) -> int | float:
    """A fraction is passed on, for the model to refuse."""
    return int(value) if (value := _number(data, key)).is_integer() else value


def _flag(data: Keys, key: str, default: bool | None = None) -> bool:
    value = _take(data, key) if default is None else data.pop(key, default)
    if not isinstance(value, bool):
        raise InputError(f"{key} is {value!r:.40}", "Give true or false.")
    return value


def _event(data: Keys) -> Keys:
    if _flag(data, "transient", False):
        raise InputError("transient failures are not supported", "Give the event a repair rate.")
    event: Keys = {"dormancy": _number(data, "dorm")} if "dorm" in data else {}
    if "repair" in data and (repair := _number(data, "repair")):
        event["mttr"] = 1 / repair
    match data.pop("distribution", "exponential"):
        case "exponential" | "exp":
            return event | {"rate": _number(data, "rate")}
        case "erlang":
            return event | {"rate": _number(data, "rate"), "phases": _count(data, "phases")}
        case "weibull":  # Storm's rate is the scale
            return event | {"weibull": {"shape": _number(data, "shape"), "scale": _number(data, "rate")}}
        case "lognormal":
            return event | {"lognormal": {"mu": _number(data, "mean"), "sigma": _number(data, "stddev")}}
        case "probability":
            return event | {"probability": _number(data, "prob")}
        case "const":
            return event | {"probability": float(_flag(data, "failed"))}
        case other:
            raise unknown("distribution", str(other), _LAWS)


def _gate(kind: str, data: Keys, names: Mapping[str, str]) -> Keys:
    if kind not in _GATES:
        raise unknown("type", kind, (*_GATES, "be"))
    if not isinstance(children := _take(data, "children"), list):
        raise InputError("the children are not a list of ids")
    gate: Keys = {"kind": kind, "inputs": [_named(child, names) for child in children]}
    if kind == "vot":
        return gate | {"kind": "at_least", "k": _count(data, "voting")}
    if kind == "pdep":
        return gate | {"probability": _number(data, "prob" if "prob" in data else "probability")}
    return gate | {"exclusive": not _flag(data, "inclusive", True)} if kind in ("pand", "por") else gate
