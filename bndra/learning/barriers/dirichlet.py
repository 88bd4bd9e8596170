"""The rows of a table node as named parameters, and their updating from records.

A Dirichlet row is a chain of independent betas, each of which takes a share of what the earlier
ones leave (stick-breaking). Records update each beta on its own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bndra.distributions import Beta
from bndra.errors import InputError, at, suggest, unknown
from bndra.learning import table_entries
from bndra.learning.hooks import Tallies
from bndra.learning.rates.conjugate import BINOMIAL
from bndra.learning.records import CLOCKS, column, read_records, read_times, required, time_zero
from bndra.learning.table_entries import table_of
from bndra.models.learning import TableRecords
from bndra.network.calendar import with_origins
from bndra.network.chain import slice_of
from bndra.network.network import Network
from bndra.network.nodes import Node, Process, Steps, Table
from bndra.support import units
from bndra.support.arrays import Floats, Ints
from bndra.support.expressions import Call, Parameter
from bndra.tables.headings import fold
from bndra.tables.table import Sheet


@dataclass(frozen=True, eq=False)
class _Sticks:
    """For each row: its possible states in the order of breaking, and a name for all but the last."""

    node: Node
    weight: float
    rows: list[tuple[list[int], list[str]]]


def _left(*shares: Any) -> Any:
    return math.prod(1 - share for share in shares)


def _sticks(network: Network, name: str) -> _Sticks | None:
    return next((x for x in network.models if isinstance(x, _Sticks) and x.node is network.node(name)), None)


def uncertain_table(network: Network, node: str, weight: float) -> Network:
    """With each row of a table a Dirichlet that has the row as its mean, and is worth `weight` records.

    The parameters are `NODE.STATE`, or `NODE[PARENT STATES].STATE`. States take their shares from
    the rarest on, and the likeliest has what is left. A probability of 0 stays 0.
    """
    if (numbers := table_of(old := network.node(node))) is None:
        raise InputError(f"'{node}' is not a table")
    if numbers.dtype == object:
        raise InputError(f"the table of '{node}' has parameters already", "Update them with failure_counts.")
    units.POSITIVE.check(weight)
    entries, priors, rows = np.zeros(numbers.shape, dtype=object), {}, []
    for place, stem in table_entries.rows(network, old):
        row = numbers[place]
        order = [int(state) for state in np.argsort(row, kind="stable") if row[state] > 0]
        names = [f"{stem}.{old.states[state]}" for state in order[:-1]]
        shares = tuple(map(Parameter, names))
        for i, name in enumerate(names):
            priors[name] = Beta(weight * float(row[order[i]]), weight * float(row[order[i + 1 :]].sum()))
            entries[*place, order[i]] = shares[i] * Call(_left, shares[:i]) if i else shares[i]
        entries[*place, order[-1]] = Call(_left, shares) if shares else 1.0
        rows.append((order, names))
    if taken := [name for name in priors if name in network.parameters]:
        raise InputError(f"the parameter '{taken[0]}' is defined twice", "Rename one of the two.")
    table = table_entries.with_table(old, entries)
    kinds = dict.fromkeys(priors, units.PROBABILITY)
    sticks = _Sticks(table, weight, rows)
    return network.extended([table], parameters=priors, kinds=kinds, model=sticks, replace=True)


def _states(sheet: Sheet, heading: str, node: Node) -> Ints:
    """The index of each row's state, or -1 where the cell is empty."""
    places = {fold(x): i for i, x in enumerate(node.states)} | {x: i for i, x in enumerate(node.states)}
    texts, first, rows = np.unique(sheet.texts(heading, empty=True), return_index=True, return_inverse=True)
    found = [places.get(text, places.get(fold(text))) if text else -1 for text in texts.tolist()]
    for row, text in sorted(x for *x, place in zip(first, texts, found, strict=True) if place is None):
        raise sheet.error(row, f"unknown state of '{node.name}': '{text}'", suggest(text, node.states))
    return np.array(found, dtype=int)[rows]


def _tables(spec: TableRecords, network: Network, sheet: Sheet) -> Sequence[str]:
    for role in spec.columns:
        if role not in ("time", "count", "unit", *network.nodes):
            raise unknown("node", role, ("time", "count", "unit", *network.nodes), ("columns", role))
    complete = [
        name
        for name, node in network.nodes.items()
        if (table := table_of(node)) is not None
        and (table.dtype != object or _sticks(network, name))
        and all(column(sheet, spec.columns, x) for x in (name, *node.parents, *getattr(node, "previous", ())))
    ]
    found = spec.nodes or [name for name in complete if isinstance(network.nodes[name], Table)] or complete
    if not found:
        raise sheet.error(None, "no table of plain numbers has columns for itself and all its parents")
    return list(dict.fromkeys(found))


def _earlier(sheet: Sheet, unit: str | None, times: Floats, node: Process) -> Ints:
    """For each row, that of the same unit one step before, or -1."""
    assert isinstance(node.dynamics, Steps)
    slices = slice_of(times, node.dynamics.step).tolist()
    keys = list(zip(sheet.texts(unit) if unit else [""] * len(sheet), slices, strict=True))
    places = {key: row for row, key in enumerate(keys)}
    sheet.require(
        np.array([places[key] == row for row, key in enumerate(keys)]),
        f"'{node.name}' depends on the slice before, and a later row is for the same slice as this one",
        "Give each row a time, and with several histories a column unit.",
    )
    return np.array([places.get((owner, count - 1), -1) for owner, count in keys])


def attach(spec: TableRecords, network: Network, folder: Path) -> Network:
    sheet, columns = read_records(spec.data, folder), spec.columns
    timed, counted = (x in columns or x not in network.nodes for x in ("time", "count"))
    warnings = list(sheet.warnings)
    times = read_times(sheet, columns, network.time_unit, warnings) if timed else np.zeros(len(sheet))
    heading = column(sheet, columns, "count") if counted else None
    amounts = np.ones(len(sheet)) if heading is None else sheet.counts(heading)
    network = with_origins(network, {str(spec.data): time_zero(sheet, columns) if timed else None})
    distinct, moments = np.unique(times, return_inverse=True)
    used = {heading, column(sheet, columns, *CLOCKS)}
    records: dict[str, Floats] = {}
    states: dict[str, Ints] = {}
    for name in _tables(spec, network, sheet):
        with at("nodes"):
            sticks = _sticks(network, name)
        if sticks is None:
            if spec.weight is None:
                raise InputError(
                    "the key 'weight' is missing", "Give how many records each row is worth now."
                )
            with at("nodes"):
                sticks = _sticks(network := uncertain_table(network, name, spec.weight), name)
        assert sticks is not None
        if spec.weight not in (None, sticks.weight):
            raise InputError(f"'{name}' has the weight {sticks.weight:g} already", path=("weight",))
        node, previous = sticks.node, getattr(sticks.node, "previous", ())
        shape = tuple(len(network.nodes[x].states) for x in (*node.parents, *previous, name))
        for member in (*node.parents, *previous, name):
            used.add(heading := required(sheet, columns, member))
            if member not in states:
                states[member] = _states(sheet, heading, network.nodes[member])
        earlier, due = [], np.ones(len(sheet), dtype=bool)
        if isinstance(node, Process) and isinstance(node.dynamics, Steps) and not table_entries.is_tied(node):
            due = slice_of(times, node.dynamics.step) > 0  # slice 0 has a table of its own
            used.add(unit := None if "unit" in network.nodes else column(sheet, columns, "unit"))
            before = _earlier(sheet, unit, times, node) if previous else due
            earlier = [np.where(before < 0, -1, states[member][before]) for member in previous]
            warnings += [f"no record is after slice 0, so '{name}' learns nothing"] * (not due.any())
        seen = np.array([*(states[member] for member in node.parents), *earlier, states[name]])
        whole = (seen >= 0).all(axis=0) & due
        if lacking := (due & ~whole).sum():
            warnings.append(f"{lacking} records lack '{name}' or a parent of it, and are not used for it")
        cells = np.ravel_multi_index(tuple(np.maximum(seen, 0)), shape)
        possible = np.array([np.isin(range(shape[-1]), order) for order, _ in sticks.rows]).ravel()
        sheet.require(
            possible[cells] | ~whole | (amounts == 0),
            f"the table of '{name}' rules this record out",
            "Correct the record, or give its state a probability above 0.",
        )
        tally = np.zeros((len(possible), len(distinct)))
        np.add.at(tally, (cells, moments), amounts * whole)
        for row, (order, names) in zip(
            tally.reshape(len(sticks.rows), shape[-1], -1), sticks.rows, strict=True
        ):
            for i, parameter in enumerate(names):
                records[parameter] = np.column_stack([row[order[i]], row[order[i + 1 :]].sum(axis=0)])
    if not spec.nodes and (unused := [x for x in sheet.columns if x not in used]):
        warnings.append(f"the columns {', '.join(unused)} of {spec.data} complete no table, and are not used")
    return network.extended(warnings=warnings).with_hooks(
        Tallies.of(BINOMIAL, distinct, records, str(spec.data), checked=False)
    )
