"""Hugin's NET language, for discrete chance nodes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from bndra.converters.formats.networks.table_network import (
    TableNetwork,
    Variable,
    normalised,
    numbers,
    positions,
    written,
)
from bndra.converters.formats.networks.tokens import STRING, Tokens, unquoted
from bndra.converters.formats.source import Source
from bndra.errors import InputError
from bndra.support.arrays import Floats

_TOKEN = re.compile(rf'%[^\n]*|({STRING}|[{{}}();,|="]|[^\s{{}}();,|="%]+)', re.DOTALL)
_REFUSED = ("continuous", "decision", "utility", "function", "instance", "temporal")

Attributes = dict[str, tuple[int, list[str]]]
"""By name: the line, and the words of the value without its brackets."""


def read_hugin(text: str, source: Source) -> TableNetwork:
    tokens, net, potentials = Tokens(text, _TOKEN), TableNetwork(), []
    if in_class := tokens.accept("class"):  # one class without instances is a plain network
        net.id = " ".join(tokens.until("{"))
    while tokens.ahead != ("}" if in_class else ""):
        line = tokens.line
        tokens.accept("discrete")
        if tokens.ahead in _REFUSED:
            raise InputError(
                f"{tokens.ahead} nodes are not supported", "Use discrete chance nodes.", line=line
            )
        if tokens.accept("net"):
            net.properties = _properties(_attributes(tokens))
            net.id = net.properties.get("name", "")
        elif tokens.accept("node"):
            name, found = unquoted(tokens.take()), _attributes(tokens)
            net.add(Variable(name, _states(found), properties=_properties(found), line=line))
        elif tokens.accept("potential"):
            tokens.expect("(")
            names = [unquoted(token) for token in tokens.until(")") if token != ","]
            if not names or names[1:2] not in ([], ["|"]):
                raise InputError("a potential must be that of one node, given its parents", line=line)
            potentials.append((line, names[0], names[2:], _attributes(tokens)))
        elif in_class:
            tokens.take()  # an attribute of the class
            tokens.expect("=")
            tokens.until(";")
        else:
            raise tokens.unexpected("net, node or potential")
    if in_class and tokens.take() and tokens.ahead:
        raise InputError(
            "a file of several classes is not supported", "Unfold them in Hugin.", line=tokens.line
        )
    for line, name, parents, found in potentials:
        variable = net.get(name, line)
        if variable.table is not None:
            raise InputError(f"'{name}' has a second potential", line=line)
        if "data" not in found:
            raise InputError(f"the potential of '{name}' has no data", "Save it with its table.", line=line)
        shape, (line, words) = net.shape([*parents, name], line), found["data"]
        variable.parents = parents
        variable.table = normalised(
            numbers(words, math.prod(shape), name, line).reshape(shape), name, line, source
        )
    return net


def _attributes(tokens: Tokens) -> Attributes:
    found: Attributes = {}
    tokens.expect("{")
    while not tokens.accept("}"):
        line, key = tokens.line, tokens.take()
        tokens.expect("=")
        if key in found:
            raise InputError(f"'{key}' is given twice", line=line)
        found[key] = line, [unquoted(token) for token in tokens.until(";", "{}") if token not in "(),"]
    return found


def _properties(attributes: Attributes) -> dict[str, str]:
    return {key: " ".join(words) for key, (_, words) in attributes.items()}


def _states(attributes: Attributes) -> list[str]:
    """Numbered and interval nodes may leave their states without labels."""
    states, values = (attributes.get(key, (0, []))[1] for key in ("states", "state_values"))
    if any(states):
        return states
    if len(values) == len(states) + 1:
        return [f"{values[i]} - {values[i + 1]}" for i in range(len(states))]
    return values if len(values) == len(states) else [str(i) for i in range(len(states))]


def write_hugin(net: TableNetwork) -> Iterator[str]:
    yield from ("net", "{", "  node_size = (120 50);")
    yield from (*_assignments({"name": net.id, **net.properties}), "}")
    places = positions(net)
    bottom = max(y for _, y in places.values())
    for variable in net.variables.values():
        x, y = places[variable.id]
        label = "".join(
            sign if sign.isprintable() and sign not in '"\\{};%' else " " for sign in variable.label
        )
        states = " ".join(f'"{state}"' for state in variable.states)
        yield from ("", f"node {variable.id}", "{", f"  states = ({states});")
        yield f"  position = ({x} {bottom - y});"
        yield from (*_assignments({"label": label, **variable.properties}), "}")
    for variable in net.variables.values():
        given = f" | {' '.join(variable.parents)}" if variable.parents else ""
        data = _nested(np.asarray(variable.table), 10)
        yield from ("", f"potential ({variable.id}{given})", "{", f"  data = {data};", "}")


def _assignments(values: Mapping[str, str]) -> list[str]:
    return [f'  {key} = "{value}";' for key, value in values.items()]


def _nested(table: Floats, indent: int) -> str:
    if table.ndim == 1:
        return f"({written(table)})"
    return "(" + ("\n" + " " * indent).join(_nested(part, indent + 1) for part in table) + ")"
