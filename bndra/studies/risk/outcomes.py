"""The outcomes of an event tree: how likely each is, how often it comes, and what it costs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np

from bndra.converters.maintenance.entries import Spell
from bndra.errors import unknown, warn
from bndra.inference.evidence import Evidence, Time, read_time
from bndra.inference.options import Keywords, Options
from bndra.network.descriptions import descriptions
from bndra.network.network import Network
from bndra.studies.risk.figures import PER_TIME, Figures
from bndra.studies.risk.frequencies import KEYS, TOTAL, Frequencies
from bndra.support import units
from bndra.support.arrays import Floats
from bndra.support.clock import with_dates
from bndra.support.results import Result, Row


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RiskResult(Result):
    """A row for each time and each outcome or group (or sequence, or initiator and outcome), and the total.

    `expected_loss` is probability times loss, and `loss_rate` frequency times loss. `columns` has each
    figure by (time, item). Frequencies are per the unit `per`; `_lower` and `_upper` are 5 % and 95 %.
    By initiator, an item is called `INITIATOR/OUTCOME`; `labels` has the columns that name each.
    """

    by: str
    items: tuple[str, ...]
    labels: tuple[Row, ...]
    times: tuple[float, ...]
    time_unit: str
    per: str
    columns: Mapping[str, Floats]
    spells: tuple[Spell, ...] = ()  # of the log, which ends at `now`
    now: float | None = None

    def curve(self, column: str, item: str = TOTAL) -> Floats:
        """One figure at each time."""
        if column not in self.columns:
            raise unknown("column in this result:", column, self.columns)
        if item not in self.items:
            raise unknown(self.by, item, self.items)
        return self.columns[column][:, self.items.index(item)]

    def rows(self) -> list[Row]:
        rows = [
            {"time": time, **label}
            | {key: None if np.isnan(x[i, j]) else float(x[i, j]) for key, x in self.columns.items()}
            for i, time in enumerate(self.times or (None,))
            for j, label in enumerate(self.labels)
        ]
        return with_dates(rows, self.clock)

    def summary(self) -> Row:
        return {"frequencies_per": self.per} if "frequency" in self.columns else {}


def risk(
    network: Network,
    times: Time | Iterable[Time] | None = None,
    evidence: Evidence | None = None,
    *,
    by: Literal["outcome", "initiator", "sequence"] = "outcome",
    per: str | None = None,
    plan: Any = None,
    as_of: Time | None = None,
    progress: bool = False,
    **options: Unpack[Keywords],
) -> RiskResult:
    """The probability, frequency and expected loss of each outcome or sequence of the event trees.

    The frequency is the initiator's times the probability, summed over the initiators. Where a fault tree
    gives the initiator and no frequency is stated, it is the rate at which the initiator occurs and meets
    the barriers so. A probability is conditional on a demand from the initiators of its row.

    >>> causes = risk(vessel, by="initiator", per="yr")
    """
    network = network if plan is None else network.with_plan(plan)
    network = network.as_known(None if as_of is None else read_time(network, as_of))
    if times is None and network.log and not network.times:
        times = network.log.now
    study = Frequencies(network, by)
    period = read_period(network, per)
    figures = study.at(times, evidence, as_of=as_of, options=Options.of(options), progress=progress)
    notes = list(figures.warnings)
    if per and "frequency" not in figures.columns:
        notes.append(f"the initiator has no frequency to give per {per}")
    warn(notes)
    return RiskResult(
        by=by,
        items=tuple(TOTAL if TOTAL in item else "/".join(item) for item in study.items),
        labels=tuple(labels(study)),
        times=tuple(figures.times.tolist()),
        time_unit=network.time_unit,
        per=per or network.time_unit,
        columns=summarised(study, figures, period),
        spells=network.log.spells if network.log else (),
        now=network.log.now if network.log else None,
        clock=network.clock,
        engine=figures.engine,
        warnings=tuple(notes),
        seed=figures.seed,
    )


def read_period(network: Network, per: str | None) -> float:
    """The length of the unit that frequencies are per."""
    return 1.0 if per is None else units.fixed(f"1 {per}", units.PERIOD, network.time_unit)


def labels(study: Frequencies) -> list[Row]:
    """The columns that name each row, and its description if any row has one."""
    events = study.model.initiators
    texts = {x.name: x.description for x in events if x.description and study.by == "initiator"}
    if study.by == "outcome":
        texts = {x: text for x, text in descriptions(study.network).items() if x in study.model.outcomes}
    if study.by == "sequence":
        texts = {x.name: x.description for event in events for x in event.sequences if x.description}
    return [
        dict(zip(KEYS[study.by], item, strict=True)) | ({"description": texts.get(item[0])} if texts else {})
        for item in study.items
    ]


def summarised(study: Frequencies, figures: Figures, period: float) -> dict[str, Floats]:
    """The means by (time, item), with bounds on the frequency and loss rate, or else on the probability."""
    ranged = PER_TIME if "frequency" in figures.columns else ("probability", "expected_loss")
    columns = {}
    for key in figures.columns:
        scale = period if key in PER_TIME else 1.0
        columns[key] = figures.mean(key) * scale
        if figures.uncertain and key in ranged:
            columns[f"{key}_lower"], columns[f"{key}_upper"] = (x * scale for x in figures.bounds(key))
        if key == "frequency" and figures.tolerable and study.by == "outcome":
            limits = [figures.tolerable.get(name, np.nan) * figures.weights for (name,) in study.items]
            columns["tolerable"] = np.sum(limits, axis=1).T * scale
    for key, name, scale in (("probability", "std_error", 1.0), ("frequency", "frequency_std_error", period)):
        columns |= {name: figures.std_errors[key] * scale} if key in figures.std_errors else {}
    return columns
