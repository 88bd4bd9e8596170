"""Risk over a span of time: its average, the expected count, and the periods and outages that made it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from typing import Any, Literal, Unpack

import numpy as np

from bndra.converters.maintenance.entries import Spell
from bndra.errors import warn
from bndra.inference.evidence import Evidence, Time, idle_as_of, read_time
from bndra.inference.options import Keywords, Options
from bndra.network.network import Network
from bndra.studies.measures.integration import read_span
from bndra.studies.measures.panels import Panels
from bndra.studies.risk import accumulation
from bndra.studies.risk.accumulation import Accumulation
from bndra.studies.risk.frequencies import TOTAL, Frequencies
from bndra.studies.risk.outcomes import labels, read_period, summarised
from bndra.support.arrays import Floats
from bndra.support.clock import with_dates
from bndra.support.results import Result, Row

_ACCURACY = 1e-4  # of the shares
_DRAWS = 256  # for the shares and the plot
_NAMED = 3  # periods and outages in the summary


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Shares(Result):
    """The periods or the outages of a span, with the greatest first."""

    _rows: Sequence[Row]

    def rows(self) -> list[Row]:
        return with_dates([dict(row) for row in self._rows], self.clock, start="from", end="until")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AverageRiskResult(Result):
    """A row for each outcome, with its `frequency` averaged up to `horizon`, and its `expected_count`.

    `curve` is the frequency of one `outcome` at `times`, and `average` its average. `periods()` and
    `outages()` say what made its count. `now` is where the forecast begins, if there is a log.
    """

    labels: tuple[Row, ...]
    columns: Mapping[str, Floats]
    start: float
    horizon: float
    now: float | None
    time_unit: str
    per: str
    outcome: str
    average: float
    times: Floats
    curve: Floats
    spells: tuple[Spell, ...]
    _periods: Sequence[Row]
    _outages: Sequence[Row]

    def rows(self) -> list[Row]:
        return [
            label | {key: None if np.isnan(x[i]) else float(x[i]) for key, x in self.columns.items()}
            for i, label in enumerate(self.labels)
        ]

    def periods(self) -> Shares:
        """Each period with the same items `down`: its mean `frequency`, `expected_count` and `share`."""
        return Shares(_rows=self._periods, clock=self.clock, engine=self.engine, warnings=self.warnings)

    def outages(self) -> Shares:
        """Each time that an item was out or failed. `added_count` is over the frequency just before it."""
        return Shares(_rows=self._outages, clock=self.clock, engine=self.engine, warnings=self.warnings)

    def summary(self) -> Row:
        def span(row: Row) -> str:
            ends = [self.clock.date(x) if self.clock else f"{x:.6g}" for x in (row["start"], row["end"])]
            return f"{ends[0]} to {ends[1]} ({100 * row['share']:.2g} %)".replace("1e+02", "100")

        summary: Row = {"frequencies_per": self.per}
        if len(self._periods) > 1:
            summary[f"periods_with_most_{self.outcome}"] = "; ".join(map(span, self._periods[:_NAMED]))
        if worst := [x for x in self._outages[:_NAMED] if x["added_count"] > 0]:
            summary["outages_that_added_most"] = "; ".join(
                f"{x['item']} {x['state']}, {span(x)}" for x in worst
            )
        return summary


def average_risk(
    network: Network,
    horizon: Time,
    evidence: Evidence | None = None,
    *,
    start: Time = 0.0,
    by: Literal["outcome", "initiator", "sequence"] = "outcome",
    outcome: str | None = None,
    per: str | None = None,
    plan: Any = None,
    as_of: Time | None = None,
    **options: Unpack[Keywords],
) -> AverageRiskResult:
    """Each outcome's frequency averaged over a span, and its expected count.

    The frequency at each time is as it was known then, unless `as_of` is given. The periods and outages
    are those of one `outcome`: by default the costliest, or else the rarest.
    """
    first, last = read_span(network, start, horizon)
    cutoff, solver = None if as_of is None else read_time(network, as_of), Options.of(options)
    network = (network if plan is None else network.with_plan(plan)).as_known(cutoff)
    study, period = Frequencies(network, by), read_period(network, per)
    figures = study.averaged(first, last, evidence, as_of=cutoff, options=solver)
    item = accumulation.chosen(study, outcome, figures)
    columns = {key: x[0] for key, x in summarised(study, figures, period).items()}
    columns["expected_count"] = columns["frequency"] / period * (last - first)
    if "loss_rate" in columns:
        columns["total_loss"] = columns["loss_rate"] / period * (last - first)

    rough = replace(solver, draws=min(solver.draws, _DRAWS))

    def read(times: Floats) -> tuple[Floats, Floats]:
        return accumulation.frequency(study.at(times, evidence, as_of=cutoff, options=rough), item, times)

    found = accumulation.jumps(network, evidence, cutoff, first, last)
    spells = tuple(x for x in (network.log.spells if network.log else ()) if x.start < last and x.end > first)
    now = network.log.now if network.log else None
    edges = found.edges if len(found.edges) > 16 else _with_more(found.edges)
    panels = Panels(edges[:-1], np.zeros(len(edges) - 1), np.diff(edges), 3, found.inset)
    if network.dynamic or len(found.edges) > 2:
        counts = Accumulation.of(read, panels).refined(read, _ACCURACY * columns["expected_count"][item])
    else:
        level = np.full(panels.times().shape, columns["frequency"][item] / period)
        counts = Accumulation(panels, level, 0 * level)
    account = _Account(counts, first, last, now, period)
    notes = (*figures.warnings, *idle_as_of(network, as_of))
    warn(notes)
    return AverageRiskResult(
        labels=tuple(labels(study)),
        columns=columns,
        start=first,
        horizon=last,
        now=now,
        time_unit=network.time_unit,
        per=per or network.time_unit,
        outcome=TOTAL if TOTAL in study.items[item] else "/".join(study.items[item]),
        average=float(columns["frequency"][item]),
        times=counts.panels.times().ravel(),
        curve=counts.values.ravel() * period,
        spells=spells,
        _periods=sorted(account.periods(spells, found.edges), key=lambda row: -row["expected_count"]),
        _outages=sorted(map(account.outage, spells), key=lambda row: -row["added_count"]),
        clock=network.clock,
        engine=figures.engine,
        warnings=notes,
        seed=figures.seed,
    )


def _with_more(edges: Floats) -> Floats:
    """Enough for a plot."""
    return np.unique(np.concatenate([np.linspace(a, b, 5) for a, b in pairwise(edges)]))


@dataclass(frozen=True)
class _Account:
    counts: Accumulation
    start: float
    end: float
    now: float | None
    period: float

    def _ends(self, spell: Spell) -> tuple[float, float]:
        return max(spell.start, self.start), min(spell.end, self.end)

    def _row(self, start: float, end: float) -> Row:
        count = self.counts.between(start, end)
        return {
            "start": start,
            "end": end,
            "frequency": count / (end - start) * self.period,
            "expected_count": count,
            "share": count / (float(self.counts.counts[-1]) or 1.0),
        }

    def periods(self, spells: Sequence[Spell], jumps: Floats) -> Iterator[Row]:
        """Between changes in what is down; or, if nothing ever is, between actions and records."""
        changes = [time for spell in spells for time in self._ends(spell)] or jumps.tolist()
        times = np.unique(np.clip([*changes, self.start, self.end, self.now or 0], self.start, self.end))
        ends = np.array([self._ends(spell) for spell in spells]).reshape(-1, 2)
        for start, end in pairwise(times.tolist()):
            down = [x.item for x in compress(spells, (ends[:, 0] <= start) & (start < ends[:, 1]))]
            forecast = ["(forecast)"] * (self.now is not None and start >= self.now)
            yield {"down": ", ".join(dict.fromkeys(down + forecast))} | self._row(start, end)

    def outage(self, spell: Spell) -> Row:
        row = self._row(*self._ends(spell))
        before = np.searchsorted(self.counts.middles, row["start"])
        usual = self.counts.values[before - 1, -1] if before else self.counts.values.min()
        added = row["expected_count"] - float(usual) * (row["end"] - row["start"])
        return {"item": spell.item, "state": spell.state} | row | {"added_count": added}
