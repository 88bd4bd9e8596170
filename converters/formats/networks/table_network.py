"""A network as XDSL, BIF and NET hold it: identifiers, tables of numbers, and properties.

What these formats have no place for (a name with a space, the failed states, the length of a slice)
travels in properties that begin with `bndra`, as percent-encoded words.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

import numpy as np

from bndra.converters.formats.source import Source
from bndra.errors import InputError, unknown
from bndra.network.network import Network
from bndra.network.nodes import Node, Process, Steps, Table
from bndra.support import graphs, limits, units
from bndra.support.arrays import Floats
from bndra.support.version import FORMAT_VERSION

_KEYWORDS = {
    *("network", "variable", "probability", "property", "type", "discrete", "table", "default"),
    *("net", "node", "potential", "continuous", "decision", "utility", "function", "class", "instance"),
    *("data", "states", "label", "position", "temporal"),
}


@dataclass
class Variable:
    """`table` has an axis for each parent. `later` serves after slice 0, with further ones for `previous`."""

    id: str
    states: list[str]
    parents: list[str] = field(default_factory=list)
    table: Floats | None = None
    per_slice: bool = False
    previous: list[str] = field(default_factory=list)
    later: Floats | None = None
    label: str = ""
    properties: dict[str, str] = field(default_factory=dict)
    line: int | None = None


@dataclass
class TableNetwork:
    """What a file holds. `slices` is 0 for a static network; `entries` counts the probabilities read."""

    id: str = ""
    variables: dict[str, Variable] = field(default_factory=dict)
    slices: int = 0
    properties: dict[str, str] = field(default_factory=dict)
    entries: int = 0

    def add(self, variable: Variable) -> Variable:
        limits.check(len(self.variables) + 1, limits.NODES, "nodes or more")
        if variable.id in self.variables:
            raise InputError(f"'{variable.id}' is defined twice", line=variable.line)
        if not variable.states or "" in variable.states or len(set(variable.states)) < len(variable.states):
            raise InputError(f"'{variable.id}' needs states with different names", line=variable.line)
        self.variables[variable.id] = variable
        return variable

    def get(self, name: str, line: int | None) -> Variable:
        if name not in self.variables:
            raise unknown("node", name, self.variables, line=line)
        return self.variables[name]

    def shape(self, names: Sequence[str], line: int | None) -> tuple[int, ...]:
        """That of a table over some nodes, which is counted against the limits."""
        shape = tuple(len(self.get(name, line).states) for name in names)
        if len(shape) > limits.PARENTS + 1 or math.prod(shape) > limits.TABLE_ENTRIES:
            limit = f"{limits.PARENTS} parents or {limits.TABLE_ENTRIES:,} probabilities"
            raise InputError(f"the table of '{names[-1]}' is past the limit of {limit}", line=line)
        self.entries += math.prod(shape)
        limits.check(self.entries, limits.NETWORK_ENTRIES, "probabilities or more")
        return shape


def numbers(words: Sequence[str], count: int, node: str, line: int | None) -> Floats:
    try:
        found = np.array([float(word) for word in words])
    except ValueError as error:
        word = str(error).partition(": ")[2]
        raise InputError(f"{word:.60} in the table of '{node}' is not a number", line=line) from None
    if len(found) != count:
        raise InputError(f"'{node}' has {len(found)} probabilities here, and needs {count}", line=line)
    return found


def normalised(table: Floats, node: str, line: int | None, source: Source) -> Floats:
    """Rows that miss 1 only by the rounding of their digits are scaled. Others are refused."""
    if not ((table >= 0) & (table <= 1 + 1e-6)).all():
        raise InputError(f"a probability of '{node}' is not from 0 to 1", line=line)
    rows = table.reshape(-1, table.shape[-1]).copy()
    sums = rows.sum(axis=1)
    misses = abs(sums - 1)
    doubtful = np.flatnonzero(misses > 1e-6)  # less is the noise of single precision
    for index in doubtful[misses[doubtful] > _rounding(rows[doubtful])][:1] if doubtful.size else ():
        cause = f"row {index + 1} of the table of '{node}' sums to {sums[index]:.9g}, not 1"
        raise InputError(cause, "That is more than rounding: correct the row.", line=line)
    if misses.max() > 1e-6:
        worst = sums[misses.argmax()]
        source.warn(
            line or 1, f"rows of '{node}' were rounded (one sums to {worst:.9g}), and are scaled to 1"
        )
    off = misses > 1e-9
    rows[off] /= sums[off, None]
    return rows.reshape(table.shape)


def _rounding(rows: Floats) -> Floats:
    """How far rounding to its decimals (two at least), or to six digits, can move each row's sum."""
    half = np.zeros((len(rows), 1))
    for decimals in range(7, 1, -1):
        half[(abs(rows.round(decimals) - rows) < 1e-12).all(axis=1)] = 0.5 * 10.0**-decimals
    bound = np.maximum(half * (rows > 0), 5e-6 * rows).sum(axis=1)
    return np.asarray(np.minimum(bound * (1 - 1e-6), 0.0201))


def written(row: Floats, separator: str = " ") -> str:
    """Numbers with every digit."""
    return separator.join(repr(x).removesuffix(".0") for x in row.ravel().tolist())


def to_network(net: TableNetwork, source: Source) -> Network:
    version = net.properties.get("bndra", str(FORMAT_VERSION))
    if version not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"format version {version:.20} is not known", f"This release reads {FORMAT_VERSION}."
        )
    if not net.variables:
        raise InputError("the network has no nodes")
    notes = {key: _words(value) for key, value in net.properties.items() if key.startswith("bndra_")}
    step = units.fixed((notes.get("bndra_step") or ["1"])[0], units.PERIOD, "h")
    names = {
        x.id: _renamed(x.properties.get("bndra_name", "")).get(x.id, x.id) for x in net.variables.values()
    }
    source.lines.update({("node", x.id): x.line for x in net.variables.values() if x.line})
    graphs.inputs_first({x.id: x.parents for x in net.variables.values()}, ("node",))
    nodes = []
    for variable in net.variables.values():
        try:
            nodes.append(_node(variable, net, names, step))
        except InputError as error:
            error.line = error.line or variable.line
            raise
    times = [units.fixed(time, units.TIME, "h") for time in notes.get("bndra_times", ())]
    return Network(
        nodes,
        tops=[names[top] for top in notes.get("bndra_tops", ()) if top in names],
        time_unit=(notes.get("bndra_time_unit") or ["slice" if net.slices else "h"])[0],
        name=_renamed(net.properties.get("bndra_name", "")).get(net.id, net.id),
        times=[float(f"{step * i:.15g}") for i in range(net.slices)] or times,
    )


def _node(variable: Variable, net: TableNetwork, names: Mapping[str, str], step: float) -> Node:
    if variable.table is None:
        raise InputError(f"'{variable.id}' has no probabilities")
    for given in (variable.parents, variable.previous):
        if len(set(given)) < len(given):
            raise InputError(f"'{variable.id}' has a parent twice")
    renamed = _renamed(variable.properties.get("bndra_states", ""))
    name, states = names[variable.id], [renamed.get(state, state) for state in variable.states]
    failed = [
        renamed.get(x, x) for x in _words(variable.properties.get("bndra_failed", "")) if x in variable.states
    ]
    hidden, parents = "bndra_hidden" in variable.properties, [names[x] for x in variable.parents]
    changing = any(net.variables[parent].per_slice for parent in variable.parents)
    if changing and not variable.per_slice:
        raise InputError(f"'{variable.id}' is outside the plate, but has a parent in it")
    if variable.later is None and changing == variable.per_slice and "bndra_held" not in variable.properties:
        return Table(name, states, variable.table, parents, failed=failed, hidden=hidden)
    later = variable.table if variable.later is None else variable.later
    steps = Steps(later, step, parents, [names[x] for x in variable.previous])
    return Process(name, states, steps, variable.table, failed=failed, hidden=hidden)


def from_network(network: Network, step: float | None = None, slices: int = 0) -> TableNetwork:
    """The network must hold only tables of numbers, and processes with `Steps` of this length."""
    ids = identifiers(network.nodes, "n")
    title = identifiers([network.name or "model"], "n")
    net = TableNetwork(next(iter(title.values())), slices=slices)
    net.id = re.sub("(?<=variabl)e|(?<=probabilit)y", "_", net.id)  # pgmpy would see a block begin
    net.properties = _filled(
        bndra=str(FORMAT_VERSION),
        bndra_name=_renaming({network.name or net.id: net.id}),
        bndra_time_unit=_word(network.time_unit),
        bndra_tops=" ".join(_word(ids[top]) for top in network.tops),
        bndra_step=repr(float(step)) if step else "",
        bndra_times="" if step else " ".join(repr(float(time)) for time in network.times),
    )
    for name, node in network.nodes.items():
        states = identifiers(node.states, "s")
        variable = Variable(ids[name], list(states.values()), [ids[x] for x in node.parents], label=name)
        variable.per_slice = name in network.dynamic
        if isinstance(node, Table):
            variable.table = node.probabilities
        elif isinstance(node, Process) and isinstance(node.dynamics, Steps):
            variable.table, variable.later = node.initial, node.dynamics.table
            variable.previous = [ids[x] for x in node.previous]
        variable.properties = _filled(
            bndra_name=_renaming({name: ids[name]}),
            bndra_states=_renaming(states),
            bndra_failed=" ".join(states[x] for x in node.failed if tuple(node.failed) != ("failed",)),
            bndra_hidden="1" if node.hidden else "",
            bndra_held="1" if isinstance(node, Process) and not node.previous else "",
        )
        net.add(variable)
    return net


def identifiers(names: Iterable[str], prefix: str) -> dict[str, str]:
    """For each name, one that every tool takes: itself where it can be. They differ even without case."""
    wanted = {}
    for name in names:
        word = unicodedata.normalize("NFKD", name.replace("@", "_at_")).encode("ascii", "ignore").decode()
        word = re.sub(r"\W", "_", word)
        word = re.sub(r"(table|default)(?=[\deE])", r"\1_", word)  # pgmpy would see a table begin
        keyword = prefix == "n" and word in _KEYWORDS
        wanted[name] = word if word[:1].isalpha() and not keyword else f"{prefix}_{word}"
    found, taken, counts = {}, set(), dict[str, int]()
    for name in sorted(wanted, key=lambda name: wanted[name] != name):
        word = stem = wanted[name]
        while word.lower() in taken:
            counts[stem] = counts.get(stem, 1) + 1
            word = f"{stem}_{counts[stem]}"
        found[name] = word
        taken.add(word.lower())
    return {name: found[name] for name in wanted}


def positions(net: TableNetwork) -> dict[str, tuple[int, int]]:
    """A place for each node, in rows with parents above their children, and the plate below the rest."""
    rows: dict[str, int] = {}
    for per_slice in (False, True):
        top = max(rows.values(), default=-2) + 2
        for variable in net.variables.values():
            if variable.per_slice == per_slice:
                rows[variable.id] = max([top, *(rows[parent] + 1 for parent in variable.parents)])
    filled: dict[int, int] = {}
    places = {}
    for name, row in rows.items():
        filled[row] = filled.get(row, 0) + 1
        places[name] = (160 * filled[row] + 20, 110 * row + 80)
    return places


def _filled(**properties: str) -> dict[str, str]:
    return {key: value for key, value in properties.items() if value}


def _word(text: str) -> str:
    encoded = quote(text, safe="@", errors="replace")
    return encoded.replace("variable", "%76ariable").replace("probability", "%70robability")


def _words(value: str) -> list[str]:
    return [unquote(word) for word in value.split()]


def _renaming(ids: Mapping[str, str]) -> str:
    """Pairs of identifier and name, so that an identifier changed in another tool wins."""
    return " ".join(f"{_word(word)}:{_word(name)}" for name, word in ids.items() if name != word)


def _renamed(value: str) -> dict[str, str]:
    pairs = (pair.partition(":") for pair in value.split())
    return {unquote(word): unquote(name) for word, _, name in pairs if name}
