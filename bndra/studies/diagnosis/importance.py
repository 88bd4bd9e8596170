"""Importance measures of the events under a top event."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from bndra.errors import InputError, unknown, warn
from bndra.inference.evidence import Evidence, Time
from bndra.inference.options import Keywords
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.studies.diagnosis.analysis import Analysis, Diagnosis
from bndra.studies.diagnosis.effects import effects
from bndra.support.arrays import Floats
from bndra.support.results import Row


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ImportanceResult(Diagnosis):
    """A row per event, the most critical first. A measure that is undefined is None in a row.

    `events` has each row's node and state, and `measures` each column as an array, with NaN for None.
    """

    events: tuple[tuple[str, str], ...]
    measures: Mapping[str, Floats]

    def rows(self) -> list[Row]:
        columns = {name: values.tolist() for name, values in self.measures.items()}
        return [
            {"event": event, "state": state}
            | {name: None if math.isnan(values[row]) else values[row] for name, values in columns.items()}
            for row, (event, state) in enumerate(self.events)
        ]

    def row(self, event: str, state: str | None = None) -> Row:
        """One event's measures. The state is needed only for a node that has several rows."""
        found = [row for row in self.rows() if row["event"] == event]
        if not found:
            raise unknown("event in this result:", event, dict(self.events))
        chosen = [row for row in found if state in (None, row["state"])]
        if len(chosen) != 1:
            raise InputError(
                f"name a state of '{event}'", f"Choose from: {', '.join(x['state'] for x in found)}."
            )
        return chosen[0]


def importance(
    network: Network,
    node: str | None = None,
    time: Time | None = None,
    evidence: Evidence | None = None,
    *,
    state: str | None = None,
    events: str | Sequence[str] | None = None,
    plan: Any = None,
    as_of: Time | None = None,
    **options: Unpack[Keywords],
) -> ImportanceResult:
    """How much each event matters to a node (by default the top event) being failed, or in `state`.

    With Q the top's probability, and Q1 and Q0 the same with the event failed and working, the columns
    are the event's `probability` p, its `posterior` given the top, `birnbaum` Q1 - Q0, `criticality`
    (Q1 - Q0) p / Q, `fussell_vesely` (Q - Q0) / Q, risk achievement worth `raw` Q1 / Q and risk reduction
    worth `rrw` Q / Q0. `events` names the nodes to rank, gates too; by default, the basic events and
    barriers under the top. The other arguments are those of `query`. The answer is never sampled.
    """
    study = Analysis(network, node, state, time, evidence, plan, as_of, options)
    names = [events] if isinstance(events, str) else events or study.events
    nodes = [study.network.node(name) for name in dict.fromkeys(names)]
    literals = [Is(x.name, *states) for x in nodes for states in ([x.failed] if x.failed else zip(x.states))]
    if not literals:
        raise InputError(f"no event bears on whether {study.described}", "Name another node.")
    found, weights, top = effects(study, literals), study.base.weights, study.probability
    if not top:
        study.note(f"there is no chance that {study.described}, so ratios to that are undefined")

    def mean(values: Floats) -> Floats:
        return np.asarray(np.where(weights > 0, weights * values, 0).sum(axis=0))

    # An event that is sure to work has no share in the top, whatever its failure would do.
    share = mean(np.where(found.probability == 0, 0, found.birnbaum * found.probability))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        measures = {
            "probability": np.minimum(mean(found.probability), 1),
            "posterior": np.minimum(mean(found.joint) / top, 1),
            "birnbaum": mean(found.birnbaum),
            "criticality": share / top,
            "fussell_vesely": mean(found.reduction) / top,
            "raw": mean(found.if_failed) / top,
            "rrw": top / mean(found.if_working),
        }
    # Rounded, so that events that are alike keep the order of the model.
    keys = [[float(f"{x:.9g}") for x in -measures[name]] for name in ("birnbaum", "criticality")]
    order = np.lexsort(keys)
    warn(study.notes)
    return ImportanceResult(
        events=tuple((literals[row].node, " or ".join(literals[row].states)) for row in order),
        measures={name: values[order] + 0.0 for name, values in measures.items()},
        **study.fields(),
    )
