"""GeNIe's XDSL, with its dynamic section. In a table the node's own state varies fastest."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

import numpy as np
from lxml import etree

from bndra.converters.formats import xml
from bndra.converters.formats.networks.lags import add_lag
from bndra.converters.formats.networks.noisy_max import add_noisy_max
from bndra.converters.formats.networks.table_network import (
    TableNetwork,
    Variable,
    normalised,
    numbers,
    positions,
    written,
)
from bndra.converters.formats.source import Source
from bndra.errors import InputError, some, unknown
from bndra.support import limits
from bndra.support.arrays import Floats

Element = etree._Element
_KINDS = ("cpt", "deterministic", "noisymax", "decision")
_UTILITIES = ("utility", "mau")
_WIDTH, _HEIGHT = 120, 50


def read_xdsl(data: bytes, source: Source) -> TableNetwork:
    root, source.warnings = xml.parse(data, source.file)
    if root.tag != "smile":
        raise _error(root, f"this is not an XDSL file: it begins with <{root.tag}>, not <smile>")
    net = TableNetwork(root.get("id", ""), properties=_properties(root, "properties/property"))
    elements = [element for nodes in root.iterfind("nodes") for element in nodes]
    limits.check(len(elements), limits.NODES, "nodes")
    if utilities := [element for element in elements if element.tag in _UTILITIES]:
        names = some([f"'{element.get('id')}'" for element in utilities])
        source.warn(_line(utilities[0]) or 1, f"the utilities are left out: {names}")
        elements = [element for element in elements if element.tag not in _UTILITIES]
    variables = [net.add(_variable(element, source)) for element in elements]
    for element, variable in zip(elements, variables, strict=True):
        if element.tag == "noisymax":
            _noisy_max(element, variable, net, source)
        elif element.tag == "decision":
            _decision(variable, source)
        else:
            variable.table = _table(element, [*variable.parents, variable.id], net, source)
    if b"created by pyAgrum" in data[:300]:
        for variable in [x for x in variables if len(x.parents) > 1][:1]:
            source.warn(
                variable.line or 1,
                f"pyAgrum 3.3 orders the parents of a table otherwise than GeNIe, so '{variable.id}' may be "
                "misread; save the network from pyAgrum as BIF or NET",
            )
    for dynamic in root.iterfind("dynamic"):
        _dynamic(dynamic, net, source)
    if not any(variable.per_slice for variable in variables):
        net.slices = 0
    elif not net.slices:
        net.slices = 10  # GeNIe's default
    return net


def _line(element: Element) -> int | None:
    return element.sourceline  # type: ignore[return-value]


def _error(element: Element, cause: str, remedy: str = "") -> InputError:
    return InputError(cause, remedy, line=_line(element))


def _words(element: Element, tag: str) -> list[str]:
    return [word for found in element.iterfind(tag) for word in (found.text or "").split()]


def _properties(element: Element, path: str = "property") -> dict[str, str]:
    return {x.get("id", ""): (x.text or "").strip() for x in element.iterfind(path)}


def _variable(element: Element, source: Source) -> Variable:
    name, place = element.get("id"), element.get("dynamic")
    if element.tag not in _KINDS:
        raise _error(element, f"<{element.tag}> nodes are not supported", f"Use {', '.join(_KINDS)}.")
    if not name:
        raise _error(element, "the node has no id")
    if place not in (None, "plate"):
        raise _error(
            element, f"'{name}' has dynamic=\"{place}\", which is not supported", "Move it into the plate."
        )
    states = element.findall("state")
    variable = Variable(
        name, [x.get("id", "") for x in states], _words(element, "parents"), line=_line(element)
    )
    variable.per_slice = place == "plate"
    faults = " ".join(state.get("id", "") for state in states if state.get("fault") == "true")
    variable.properties = {"bndra_failed": faults, **_properties(element)}
    return variable


def _table(element: Element, names: list[str], net: TableNetwork, source: Source) -> Floats:
    line, name = _line(element), names[-1]
    shape = net.shape(names, line)
    if element.tag == "cpt":
        table = numbers(_words(element, "probabilities"), math.prod(shape), name, line)
        return normalised(table.reshape(shape), name, line, source)
    states = {state: index for index, state in enumerate(net.variables[name].states)}
    results = _words(element, "resultingstates")
    if len(results) != math.prod(shape[:-1]):
        raise _error(
            element, f"'{name}' has {len(results)} resulting states, and needs {math.prod(shape[:-1])}"
        )
    for result in results:
        if result not in states:
            raise unknown(f"state of '{name}':", result, states, line=line)
    return np.equal.outer([states[x] for x in results], np.arange(shape[-1])).reshape(shape).astype(float)


def _decision(variable: Variable, source: Source) -> None:
    """Without parents, so that setting it says nothing of what was known when it was taken."""
    variable.parents, variable.table = [], np.full(len(variable.states), 1 / len(variable.states))
    remedy = f"set it as evidence, like -e {variable.id}{'@0' * variable.per_slice}={variable.states[0]}"
    source.warn(
        variable.line or 1, f"'{variable.id}' is a decision: {remedy}, or its options count as equally likely"
    )


def _noisy_max(element: Element, variable: Variable, net: TableNetwork, source: Source) -> None:
    """Each parent has a row for each of its states, in the order of `strengths`. The leak comes last."""
    name, line, width = variable.id, variable.line, len(variable.states)
    sizes = [len(net.get(parent, line).states) for parent in variable.parents]
    rows = numbers(_words(element, "parameters"), (sum(sizes) + 1) * width, name, line).reshape(-1, width)
    rows = normalised(rows, name, line, source)
    strengths = _words(element, "strengths") or [str(i) for size in sizes for i in range(size)]
    weights, start = [], 0
    for parent, size in zip(variable.parents, sizes, strict=True):
        order, block = strengths[start : start + size], rows[start : start + size]
        if len(strengths) != sum(sizes) or set(order) != set(map(str, range(size))):
            raise _error(element, f"the strengths of '{name}' do not list each state of '{parent}' once")
        if block[-1, :-1].any():
            raise _error(element, f"the weakest state of '{parent}' must have no effect on '{name}'")
        places = np.argsort(list(map(int, order)))
        if (places[places] != np.arange(size)).any():
            states = ", ".join(net.variables[parent].states[int(i)] for i in order)
            source.warn(
                line or 1, f"the weights of '{name}' are taken to be for '{parent}' = {states}, in turn"
            )
        weights.append(block[places])
        start += size
    if len(set(variable.parents)) < len(sizes):
        raise _error(element, f"'{name}' has a parent twice")
    add_noisy_max(net, variable, weights, rows[-1])


def _dynamic(section: Element, net: TableNetwork, source: Source) -> None:
    count = section.get("numslices", "10").strip()
    if not re.fullmatch("[1-9][0-9]{0,17}", count):
        raise _error(section, f"numslices is '{count:.20}'", "Give a whole number from 1.")
    net.slices = int(count)
    limits.check(net.slices, limits.TIMES, "slices")
    for element in section:
        if element.tag in ("decision", *_UTILITIES):  # what these depend on changes no probability
            continue
        variable = net.get(element.get("id", ""), _line(element))
        if element.tag != "cpt":
            raise _error(element, f"a temporal <{element.tag}> node is not supported", "Make it a cpt.")
        if not re.fullmatch("[1-9][0-9]{0,2}", order := element.get("order", "").strip()):
            cause = f"'{variable.id}' has a temporal arc of order '{order:.20}'"
            raise _error(element, cause, "Give a whole number from 1 to 999.")
        if variable.later is not None:
            cause = f"'{variable.id}' has a second temporal table, and mixing orders is not supported"
            raise _error(element, cause, "Carry the earlier state in a node of its own.")
        if any(".before." in parent for parent in variable.parents):
            raise _error(element, f"a temporal table for the noisy-max node '{variable.id}' is not supported")
        variable.previous = _words(element, "parents")
        for name in (variable.id, *variable.previous):
            if not net.get(name, _line(element)).per_slice:
                raise _error(element, f"'{name}' has a temporal arc, but is outside the plate")
        variable.later = _table(element, [*variable.parents, *variable.previous, variable.id], net, source)
        if int(order) > 1 and variable.previous:
            add_lag(net, variable, int(order))


def write_xdsl(net: TableNetwork) -> bytes:
    """Deterministic nodes go as tables too, which every reader of the format knows."""
    root = etree.Element("smile", version="1.0", id=net.id, numsamples="10000", discsamples="10000")
    _add_properties(_add(root, "properties"), net.properties)
    nodes = _add(root, "nodes")
    dynamic = _add(root, "dynamic", numslices=str(net.slices)) if net.slices else root
    for variable in net.variables.values():
        element = _add(nodes, "cpt", id=variable.id, **({"dynamic": "plate"} if variable.per_slice else {}))
        for state in variable.states:
            _add(element, "state", id=state)
        _add_properties(element, variable.properties)
        _add_table(element, variable.parents, variable.table)
        if variable.previous:
            _add_table(_add(dynamic, "cpt", id=variable.id, order="1"), variable.previous, variable.later)
    _add_layout(_add(_add(root, "extensions"), "genie", version="1.0", app="bndra", name=net.id), net)
    etree.indent(root, "\t")
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + etree.tostring(root, encoding="utf-8") + b"\n"


def _add(parent: Element, tag: str, text: str | None = None, /, **attributes: str) -> Element:
    element = etree.SubElement(parent, tag, attributes)
    element.text = text
    return element


def _add_properties(element: Element, properties: Mapping[str, str]) -> None:
    for key, value in properties.items():
        _add(element, "property", value, id=key)


def _add_table(element: Element, parents: list[str], table: Floats | None) -> None:
    if parents:
        _add(element, "parents", " ".join(parents))
    _add(element, "probabilities", written(np.asarray(table)))


def _add_layout(genie: Element, net: TableNetwork) -> None:
    places = positions(net)
    if inside := [places[x.id] for x in net.variables.values() if x.per_slice]:
        right, rows = max(x for x, _ in inside) + _WIDTH + 160, [y for _, y in inside]
        box = f"20 {min(rows) - 60} {right} {max(rows) + _HEIGHT + 40}"
        _add(genie, "plate", box, leftwidth="120", rightwidth="120")
    for variable in net.variables.values():
        node, (x, y) = _add(genie, "node", id=variable.id), places[variable.id]
        _add(node, "name", "".join(sign if sign.isprintable() else " " for sign in variable.label))
        _add(node, "interior", color="e5f6f7")
        _add(node, "outline", color="000080")
        _add(node, "font", color="000000", name="Arial", size="8")
        _add(node, "position", f"{x} {y} {x + _WIDTH} {y + _HEIGHT}")
