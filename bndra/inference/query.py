"""Posterior queries, and their result."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from bndra.errors import InputError, some, unknown, warn
from bndra.inference.curves import Curves, curves
from bndra.inference.evidence import Evidence, Time, describe, idle_as_of, read_evidence, read_time
from bndra.inference.options import Keywords, Options
from bndra.network.descriptions import descriptions
from bndra.network.initiators import RiskModel
from bndra.network.network import Network
from bndra.network.nodes import as_names
from bndra.support.arrays import Floats, weighted_quantiles
from bndra.support.clock import with_dates
from bndra.support.results import Result, Row


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class QueryResult(Result):
    """Rows of `node`, `time`, `state` and `probability`.

    Uncertain parameters add `lower` and `upper` (5 % and 95 %), and sampling adds `std_error`.
    `log_evidence` covers the evidence, and the records that count at the last time.
    """

    network: Network
    times: tuple[float, ...]
    evidence: tuple[tuple[str, float | None, str], ...]  # node, time, and the finding in words
    as_of: float | None
    log_evidence: float
    age_error: float | None
    method_error: float | None = None
    _columns: Mapping[str, Mapping[str, Floats]]  # by node and column: (time, state)

    @property
    def nodes(self) -> tuple[str, ...]:
        return tuple(self._columns)

    @property
    def evidence_probability(self) -> float:
        return math.exp(min(self.log_evidence, 700))

    def curve(
        self, node: str | None = None, state: str | float | None = None, column: str = "probability"
    ) -> Floats:
        """One state's probability at each time: by default, that of the only node's failure."""
        if node is None and len(self._columns) != 1:
            raise InputError("the result has several nodes", f"Name one of: {', '.join(self._columns)}.")
        name = self.nodes[0] if node is None else node
        if name not in self._columns:
            raise unknown("node in this result:", name, self._columns)
        if column not in self._columns[name]:
            raise unknown("column in this result:", column, self._columns[name])
        found = self.network.nodes[name]
        states = [found.index(x) for x in (found.failed if state is None else [state])]
        if len(states) != 1 and not (states and column == "probability"):
            raise InputError(f"name a state of '{name}'", f"Its states are {some(found.states, 12)}.")
        return np.asarray(self._columns[name][column][:, states].sum(axis=1))

    def probability(
        self, node: str | None = None, state: str | float | None = None, time: Time | None = None
    ) -> float:
        """One number of `curve`. The time may be left out if there is only one."""
        curve = self.curve(node, state)
        places = (
            [0]
            if time is None and len(curve) == 1
            else np.flatnonzero(np.isclose(self.times, read_time(self.network, time or 0), 1e-12, 0))
        )
        if not len(places) or (time is None and len(curve) > 1):
            raise InputError("give one of the times that were asked", f"They are {self.times!r:.100}.")
        return float(curve[places[0]])

    def rows(self) -> list[Row]:
        rows: list[Row] = []
        for name, columns in self._columns.items():
            values = {column: table.tolist() for column, table in columns.items()}
            for i, time in enumerate(self.times or (None,)):
                for j, state in enumerate(self.network.nodes[name].states):
                    rows.append(
                        {"node": name, "time": time, "state": state} | {k: v[i][j] for k, v in values.items()}
                    )
        if (texts := descriptions(self.network)).keys() & self._columns.keys():
            rows = [row | {"description": texts.get(row["node"])} for row in rows]
        return with_dates(rows, self.network.clock)

    def summary(self) -> Row:
        errors = {"age_error": self.age_error, "method_error": self.method_error}
        figures: Row = {name: error for name, error in errors.items() if error is not None}
        if self.network.log and self.network.log.complete:  # the moment of a failure has no probability
            return figures
        if self.network.observations:  # readings have a density, not a probability
            figures["log_evidence"] = self.log_evidence
        elif self.evidence:
            figures |= {"evidence_probability": self.evidence_probability, "log_evidence": self.log_evidence}
        return figures


def query(
    network: Network,
    nodes: str | Sequence[str] | None = None,
    times: Time | Iterable[Time] | None = None,
    evidence: Evidence | None = None,
    *,
    plan: Any = None,
    as_of: Time | None = None,
    **options: Unpack[Keywords],
) -> QueryResult:
    """See `Network.query`."""
    network = network if plan is None else network.with_plan(plan)
    names = list(() if nodes is None else as_names(nodes, "the nodes of a query")) or list(network.tops)
    names = names or [name for name, node in network.nodes.items() if not node.hidden]
    if not names:
        raise InputError("the model has nothing to ask about", "Give it events, an event tree or a network.")
    if times is None and network.log and not network.times:
        times = network.log.now if as_of is None else as_of
    found = curves(network, names, times, evidence, as_of=as_of, options=Options.of(options))
    columns, notes = {}, [*found.warnings, *idle_as_of(network, as_of)]
    findings = read_evidence(network, evidence, found.times)
    for name in names:
        demanded = found.demands is not None and after_initiator(network, [name, *(x.node for x in findings)])
        weighed = found.given_a_demand() if demanded else found
        columns[name] = {"probability": np.minimum(weighed.mean(name), 1.0)}
        weights = weighed.weights[:, :, None]
        if found.uncertain:
            lower, upper = weighted_quantiles(found.posteriors[name], weights, (0.05, 0.95))
            columns[name] |= {"lower": lower, "upper": upper}
        if found.std_errors is not None:
            columns[name]["std_error"] = np.sqrt(((weights * found.std_errors[name]) ** 2).sum(axis=0))
    if rough := [name for name in names if _rough(found, name, network.nodes[name].states)]:
        notes.append(
            f"the mean of '{rough[0]}' rests on a few of the draws, and may be well off; ask for more draws"
        )
    warn(notes)
    return QueryResult(
        network=network,
        times=tuple(found.times.tolist()),
        evidence=tuple(
            (x.node, float(x.times[0]) if x.node in network.dynamic else None, describe(network, x))
            for x in findings
        ),
        as_of=None if as_of is None else read_time(network, as_of),
        log_evidence=float(found.log_evidence[-1]),
        age_error=found.age_error,
        method_error=found.method_error,
        _columns=columns,
        engine=found.engine,
        warnings=tuple(notes),
        seed=found.seed,
    )


def after_initiator(network: Network, names: Iterable[str]) -> bool:
    """Whether any of some nodes depends on which of several initiators occurred."""
    chooser = (network.find(RiskModel) or RiskModel(())).chooser
    return chooser is not None and any(x.name == chooser for x in network.ancestors(names))


def _rough(found: Curves, name: str, states: Sequence[str]) -> bool:
    """Whether one of many draws gives a fifth of a mean at the last time, as a wide prior can."""
    if len(found.weights) < 200:
        return False
    shares = (found.weights[:, -1:] * found.posteriors[name][:, -1])[:, np.array(states) != "working"]
    return bool((shares.max(axis=0) > 0.2 * shares.sum(axis=0)).any())
