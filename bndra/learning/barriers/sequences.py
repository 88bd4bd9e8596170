"""Counts of event-tree sequences as tests of the barriers (Zeng and Zio 2018, section III C).

A barrier that a sequence does not demand has neither a success nor a failure in it.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bndra.errors import InputError, suggest, warn
from bndra.learning.hooks import Tallies
from bndra.learning.rates.conjugate import BINOMIAL
from bndra.learning.records import CLOCKS, column, read_records, read_times, required, time_zero
from bndra.models.data import Data
from bndra.models.event_tree import INITIATOR, NOT_DEMANDED, EventTree
from bndra.models.learning import SequenceCounts
from bndra.network.calendar import with_origins
from bndra.network.network import Network
from bndra.support.arrays import Floats
from bndra.tables.headings import fold
from bndra.tables.table import Sheet

if TYPE_CHECKING:
    import pandas as pd


def event_tree(network: Network) -> EventTree:
    if (tree := network.find(EventTree)) is None:
        raise InputError("the model has no event tree")
    return tree


def _read(
    spec: SequenceCounts, network: Network, sheet: Sheet
) -> tuple[Floats, dict[str, Floats], list[str]]:
    """The times of the rows, each sequence's count in them, and warnings."""
    sequences, warnings = event_tree(network).sequences, list(sheet.warnings)
    times = read_times(sheet, spec.columns, network.time_unit, warnings)
    folded = {fold(name): name for name in sequences} | {name: name for name in sequences}
    counts = {name: np.zeros(len(sheet)) for name in sequences}
    if column(sheet, spec.columns, "sequence") is not None or "count" in spec.columns:
        heading = column(sheet, spec.columns, "count")
        amounts = np.ones(len(sheet)) if heading is None else sheet.counts(heading)
        names = sheet.texts(used := required(sheet, spec.columns, "sequence"))
        for row, (name, amount) in enumerate(zip(names, amounts, strict=True)):
            if (found := folded.get(name) or folded.get(fold(name))) is None:
                raise sheet.error(row, f"unknown sequence '{name}'", suggest(name, sequences))
            counts[found][row] = amount
        others = set(sheet.columns) - {used, column(sheet, spec.columns, *CLOCKS)}
        if heading is None and others:
            warnings.append(f"{spec.data} has no column 'count', so each row counts once")
        return times, counts, warnings
    seen = []
    for heading in sheet.columns:
        if heading != column(sheet, spec.columns, *CLOCKS):
            if (found := folded.get(heading) or folded.get(fold(heading))) is None:
                if not any(text[:1].isdigit() for text in sheet.texts(heading, empty=True)):
                    warnings.append(f"the column '{heading}' of {spec.data} holds no counts, and is not used")
                    continue
                remedy = f"{suggest(heading, sequences)} A column of times is named time, or under columns."
                raise sheet.error(None, f"unknown sequence '{heading}'", remedy)
            if found in seen:
                raise sheet.error(None, f"the table has 2 columns for the sequence '{found}'", "Keep one.")
            counts[found] = sheet.counts(heading).astype(float)
            seen.append(found)
    if missing := [name for name in sequences if name not in seen]:
        warnings.append(f"{spec.data} has no column for {', '.join(missing)}, taken never to have occurred")
    return times, counts, warnings


def _test(states: tuple[str, ...]) -> tuple[int, int] | None:
    """(failures, successes) of a barrier on a path, unless the path does not tell them apart."""
    return (0, 1) if "failed" not in states else (1, 0) if len(states) == 1 else None


def _parameter(tree: EventTree, name: str, path: Mapping[str, tuple[str, ...]]) -> str | None:
    """The probability that decides a barrier on a path, if the path tells."""
    barrier = tree.barriers[name]
    if any(name in tree.causes[x].defeats for x in (tree.initiators and path.get(INITIATOR)) or tree.causes):
        return None
    for index, line in enumerate(barrier.given, 1):
        seen = {x: set(path.get(x, (NOT_DEMANDED,))) for x in line.when if x in tree.barriers}
        if any(states.isdisjoint(line.when[x]) for x, states in seen.items()):
            continue
        if len(seen) < len(line.when) or not all(states <= set(line.when[x]) for x, states in seen.items()):
            return None
        if line.failure is not None:
            return None if barrier.fails_with else f"{name}.given{index}.failure"
        break
    return None if barrier.fails_with else f"{name}.failure"


def attach(spec: SequenceCounts, network: Network, folder: Path) -> Network:
    times, counts, warnings = _read(spec, network, sheet := read_records(spec.data, folder))
    network = with_origins(network, {str(spec.data): time_zero(sheet, spec.columns)})
    tree, records = event_tree(network), dict[str, Floats]()
    for name in tree.barriers:
        paths = {key: sequence.path for key, sequence in tree.sequences.items() if name in sequence.path}
        tests = [(key, _parameter(tree, name, path), _test(path[name])) for key, path in paths.items()]
        # Dropping only the unclear sequences would bias what is left, so their parameter gets none.
        unclear = {parameter for _, parameter, test in tests if test is None} | {None}
        for key, parameter, test in tests:
            if parameter and test and parameter not in unclear:
                records[parameter] = records.get(parameter, 0) + np.outer(counts[key], test)
            elif counts[key].any():
                warnings.append(
                    f"some counts are not used for '{name}': a sequence does not tell which of its "
                    "probabilities applied, or whether it failed"
                )
        if tree.barriers[name].states:
            warnings.append(f"the counts update the failure of '{name}', but not its further states")
    return network.extended(warnings=warnings).with_hooks(
        Tallies.of(BINOMIAL, times, records, str(spec.data))
    )


def barrier_counts(network: Network, data: Any, *, columns: Mapping[str, str] | None = None) -> pd.DataFrame:
    """The `successes` and `failures` of each `barrier` at each `time`, from counts of sequences."""
    import pandas as pd

    spec = SequenceCounts(data=Data.of(data), columns=dict(columns or {}))
    times, counts, warnings = _read(spec, network, read_records(spec.data, Path()))
    tree, parts = event_tree(network), []
    for name in tree.barriers:
        tests = {key: _test(x.path[name]) for key, x in tree.sequences.items() if name in x.path}
        if unclear := [key for key, test in tests.items() if test is None and counts[key].any()]:
            warnings.append(f"{', '.join(unclear)} do not tell whether '{name}' failed, and are left out")
        total = sum(np.outer(counts[key], test or (0, 0)) for key, test in tests.items())
        failures, successes = np.asarray(total, dtype=int).T
        parts.append(
            pd.DataFrame({"time": times, "barrier": name, "successes": successes, "failures": failures})
        )
    warn(warnings)
    return pd.concat(parts).groupby(["barrier", "time"], sort=False).sum().reset_index()
