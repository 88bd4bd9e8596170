"""The Bayesian Interchange Format, as JavaBayes, bnlearn, pgmpy and pyAgrum write it."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from bndra.converters.formats.networks.table_network import (
    TableNetwork,
    Variable,
    normalised,
    numbers,
    written,
)
from bndra.converters.formats.networks.tokens import STRING, Tokens, unquoted
from bndra.converters.formats.source import Source
from bndra.errors import InputError, unknown
from bndra.support.arrays import Floats

_TOKEN = re.compile(
    rf'//[^\n]*|/\*.*?\*/|({STRING}|/\*|[{{}}()\[\];,|"]|(?:[^\s{{}}()\[\];,|"/]|/(?![/*]))++)', re.DOTALL
)
# A property is free text up to its semicolon: // in it belongs to an address, and " may mean inches.
_PROPERTY = re.compile(rf'((?:{STRING}(?=\s*+;)|"[^"\n]*+"(?=[^\n]{{0,999}};)|[^;])*+);')


@dataclass
class _Block:
    """A probability block. An entry is a line, `table`, `default` or the parents' states, and numbers."""

    line: int
    names: list[str]
    entries: list[tuple[int, str | list[str], list[str]]] = field(default_factory=list)


def read_bif(text: str, source: Source) -> TableNetwork:
    tokens, net, blocks = Tokens(text, _TOKEN), TableNetwork(), []
    while tokens.ahead:
        line = tokens.line
        if tokens.accept("network"):
            net.id = " ".join(map(unquoted, tokens.until("{")))
            while not tokens.accept("}"):
                if not _property(tokens, net.properties):
                    raise tokens.unexpected("'property'")
        elif tokens.accept("variable"):
            net.add(_variable(tokens, line))
        elif tokens.accept("probability"):
            blocks.append(_block(tokens, line))
        elif not tokens.accept(";"):
            raise tokens.unexpected("network, variable or probability")
    for block in blocks:
        variable = net.get(block.names[0], block.line)
        if variable.table is not None:
            raise InputError(f"'{variable.id}' has a second table", line=block.line)
        variable.parents = block.names[1:]
        variable.table = normalised(_table(block, variable, net), variable.id, block.line, source)
    net.id = "" if net.id == "unknown" and "bndra" not in net.properties else net.id
    return net


def _property(tokens: Tokens, properties: dict[str, str]) -> bool:
    """Take a property, if one comes next."""
    if found := tokens.ahead.lower() == "property":
        key, _, value = tokens.free_text(_PROPERTY).replace('"', "").partition("=")
        properties[key.strip()] = value.strip()
    return found


def _names(tokens: list[str], count: int | None = None) -> list[str]:
    """Commas part names, which may then hold spaces. Without commas, spaces do."""
    if "," not in tokens and count != 1:
        return list(map(unquoted, tokens))
    groups = itertools.groupby(tokens, lambda token: token == ",")
    return [" ".join(map(unquoted, group)) for comma, group in groups if not comma]


def _variable(tokens: Tokens, line: int) -> Variable:
    variable = Variable(" ".join(map(unquoted, tokens.until("{"))), [], line=line)
    if not variable.id:
        raise InputError("the variable has no name", line=line)
    while not tokens.accept("}"):
        if _property(tokens, variable.properties):
            continue
        line = tokens.line
        for token in ("type", "discrete", "["):
            tokens.expect(token)
        count = "".join(tokens.until("]"))
        tokens.expect("{")
        variable.states = _names(tokens.until("}"), 1 if count == "1" else None)
        tokens.accept(";")
        if count != str(len(variable.states)):
            cause = f"'{variable.id}' declares {count:.20} states, and lists {len(variable.states)}"
            raise InputError(cause, line=line)
    return variable


def _block(tokens: Tokens, line: int) -> _Block:
    tokens.expect("(")
    head = tokens.until(")")
    if "|" in head:
        child, parents = head[: head.index("|")], head[head.index("|") + 1 :]
        block = _Block(line, [" ".join(map(unquoted, child)), *_names(parents)])
    else:
        block = _Block(line, _names(head) or [""])
    tokens.expect("{")
    while not tokens.accept("}"):
        line = tokens.line
        key: str | list[str]
        if _property(tokens, {}):
            continue
        if tokens.accept("("):
            key = _names(tokens.until(")"), len(block.names) - 1)
        elif tokens.ahead.lower() in ("table", "default"):
            key = tokens.take().lower()
        else:
            raise tokens.unexpected("table, default, or states in brackets")
        block.entries.append((line, key, [token for token in tokens.until(";", "{}(") if token != ","]))
    return block


def _table(block: _Block, variable: Variable, net: TableNetwork) -> Floats:
    name = variable.id
    shape = net.shape([*variable.parents, name], block.line)
    table, given, default = np.zeros(shape), np.zeros(shape[:-1], bool), None
    places = [{state: i for i, state in enumerate(net.variables[x].states)} for x in variable.parents]
    for line, key, words in block.entries:
        values = numbers(words, math.prod(shape) if key == "table" else shape[-1], name, line)
        if key == "default":
            default = values
            continue
        index: tuple[int, ...] = ()
        if isinstance(key, str):  # in a whole table, the node's own state varies slowest
            values = np.moveaxis(values.reshape(shape[-1], *shape[:-1]), 0, -1)
        elif len(key) != len(places):
            raise InputError(f"the row names {len(key)} states, for {len(places)} parents", line=line)
        else:
            for state, parent, known in zip(key, variable.parents, places, strict=True):
                if state not in known:
                    raise unknown(f"state of '{parent}':", state, known, line=line)
                index += (known[state],)
        if given[index].any():
            raise InputError(f"a row of '{name}' is given twice", line=line)
        table[index], given[index] = values, True
    if default is not None:
        table[~given] = default
    elif not given.all():
        missing = [list(known)[i] for known, i in zip(places, np.argwhere(~given)[0], strict=True)]
        raise InputError(f"'{name}' has no probabilities for ({', '.join(missing)})", line=block.line)
    return table


def write_bif(net: TableNetwork) -> Iterator[str]:
    yield from (f"network {net.id} {{", *_properties(net.properties), "}")
    for variable in net.variables.values():
        yield f"variable {variable.id} {{"
        yield f"  type discrete [ {len(variable.states)} ] {{ {', '.join(variable.states)} }};"
        yield from (*_properties(variable.properties), "}")
    for variable in net.variables.values():
        rows = np.asarray(variable.table).reshape(-1, len(variable.states))
        if variable.parents:
            yield f"probability ( {variable.id} | {', '.join(variable.parents)} ) {{"
            combinations = itertools.product(*(net.variables[x].states for x in variable.parents))
            for states, row in zip(combinations, rows, strict=True):
                yield f"  ({', '.join(states)}) {written(row, ', ')};"
        else:
            yield from (f"probability ( {variable.id} ) {{", f"  table {written(rows, ', ')};")
        yield "}"


def _properties(properties: Mapping[str, str]) -> list[str]:
    return [f"  property {key} = {value} ;" for key, value in properties.items()]
