"""What may be taken out of service, and for how long.

The allowed outage time is when the integral of the rise in an outcome's frequency reaches a limit: the
incremental conditional probability (ICCDP) of US NRC Regulatory Guide 1.177. Both frequencies are
forecasts from what is known as the outage begins.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np

from bndra.converters.maintenance.entries import Equipment
from bndra.converters.maintenance.log import supposing
from bndra.errors import InputError, some, warn
from bndra.inference.evidence import Evidence, Time, read_evidence, read_time
from bndra.inference.options import Keywords, Options
from bndra.network.network import Network
from bndra.network.nodes import Process, Steps, as_names
from bndra.studies.measures.panels import Panels
from bndra.studies.risk import accumulation
from bndra.studies.risk.accumulation import Accumulation
from bndra.studies.risk.figures import Figures
from bndra.studies.risk.frequencies import Frequencies
from bndra.studies.risk.outcomes import read_period
from bndra.support import units
from bndra.support.arrays import Floats
from bndra.support.notes import distinct
from bndra.support.progress import progress_bar
from bndra.support.results import Result, Row

_ACCURACY = 1e-6  # of the limit
_YEARS = (1, 10, 100)  # how far each search looks ahead
_JUMPS = 400  # that one search crosses, at most


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class OutageResult(Result):
    """Rows of `item`, `outcome`, `baseline_frequency`, `frequency` and `allowed_time`, the worst first.

    Frequencies are per `per`, as the outage begins. The allowed time is infinite if the limit is not reached.
    """

    outcome: str
    start: float
    limit: float | None
    time_unit: str
    per: str
    baseline_frequency: float
    items: tuple[str, ...]
    frequencies: tuple[float, ...]
    allowed_times: tuple[float, ...]

    def rows(self) -> list[Row]:
        rows = []
        for item, frequency, allowed in zip(self.items, self.frequencies, self.allowed_times, strict=True):
            row: Row = {"item": item, "outcome": self.outcome, "baseline_frequency": self.baseline_frequency}
            row |= {"frequency": frequency} | ({} if self.limit is None else {"allowed_time": allowed})
            rows.append(
                row
                | ({"back_by": self.clock.date(self.start + allowed)} if self.clock and self.limit else {})
            )
        return rows

    def summary(self) -> Row:
        start = self.clock.date(self.start) if self.clock else self.start
        return {"outage_begins": start, "frequencies_per": self.per, "time_unit": self.time_unit}


def outage(
    network: Network,
    out: str | Sequence[str] | None = None,
    evidence: Evidence | None = None,
    *,
    failed: str | Sequence[str] = (),
    outcome: str | None = None,
    limit: float | None = None,
    per: str | None = None,
    plan: Any = None,
    as_of: Time | None = None,
    progress: bool = False,
    **options: Unpack[Keywords],
) -> OutageResult:
    """An outcome's frequency with some items out together, and how long they may stay out.

    With no items, each event, channel and process is taken out in turn. The outage begins at `as_of`,
    by default at the last record, or one step later for a failed item that is monitored in steps.
    `limit` is the most that it may add to the outcome's expected count.
    `failed` items are out too, and were found failed, which tells of their common causes and supports.
    """
    if limit is not None and not 0 < limit < math.inf:
        raise InputError(f"the limit is {limit:g}", "Give the count that the outage may add, such as 1e-6.")
    network = network if plan is None else network.with_plan(plan)
    failed = as_names(failed, "the failed items")
    start = today(network, evidence) + wait(network, failed) if as_of is None else read_time(network, as_of)
    start = after_readings(network, start)
    network, period = network.as_known(start), read_period(network, per)
    search = _Search(network, start, evidence, Options.of(options), outcome, limit)
    together = tuple(dict.fromkeys((*as_names(out or (), "the items"), *failed)))
    cases = [together] if together else [(x,) for x in Equipment(network).items()]
    if not cases:
        raise InputError("the model has nothing to take out", "Give its barriers events, with fails_with.")
    found = []
    with progress_bar("outages", len(cases), progress and len(cases) > 1) as advance:
        for items in cases:
            found.append((" + ".join(items), *search.taking_out(items, failed)))
            advance()
    found.sort(key=lambda x: (x[2], -float(f"{x[1]:.9g}")))
    notes = [*search.notes, *_doubts(search, cases if together else [], found)]
    warn(distinct(notes))
    return OutageResult(
        outcome=search.base.items[search.item][0],
        start=start,
        limit=limit,
        time_unit=network.time_unit,
        per=per or network.time_unit,
        baseline_frequency=search.baseline * period,
        items=tuple(x[0] for x in found),
        frequencies=tuple(x[1] * period for x in found),
        allowed_times=tuple(x[2] for x in found),
        clock=network.clock,
        engine=", ".join(sorted(search.engines)),
        warnings=distinct(notes),
        seed=search.seed,
    )


def taken_out(network: Network, start: float, out: Sequence[str], failed: Sequence[str] = ()) -> Network:
    """The network with some items found failed at a time, and those and others out from then on."""
    seen = supposing(network, start, dict.fromkeys(failed, "failed")) if failed else network
    return supposing(seen, start, dict.fromkeys((*out, *failed), "out"))


def today(network: Network, evidence: Evidence | None = None) -> float:
    """The time of the last row, record or evidence."""
    times = [x.times for x in network.observations]
    times += [x.times for x in read_evidence(network, evidence, np.zeros(0))]
    for hook in network.hooks:  # a particle filter's own times run on into its forecast
        times.append(np.asarray(getattr(getattr(hook, "filter", hook), "times", ()), dtype=float))
    last = np.concatenate([[network.log.now if network.log else 0.0], *times]).max()
    return float(last) if last > 1e-20 else 0.0


def after_readings(network: Network, time: float) -> float:
    """An instant later, if readings were taken then: they are of the item in service."""
    taken = any(x.since is None and np.isclose(x.times, time, 1e-10, 0).any() for x in network.observations)
    return time * (1 + 1e-9) if taken else time


def wait(network: Network, failed: Sequence[str]) -> float:
    """The step of any monitored process below some items: it cannot fail sooner after its last record."""
    seen = {x.node for x in network.observations}
    below = network.ancestors([network.node(name).name for name in failed])
    laws = (x.dynamics for x in below if isinstance(x, Process) and x.name in seen)
    return max((law.step for law in laws if isinstance(law, Steps)), default=0.0)


class _Search:
    """Every outage is first read at the same times, so that they share the baseline."""

    def __init__(
        self,
        network: Network,
        start: float,
        evidence: Evidence | None,
        options: Options,
        outcome: str | None,
        limit: float | None,
    ) -> None:
        self.network, self.start, self.evidence, self.options, self.limit = (
            network,
            start,
            evidence,
            options,
            limit,
        )
        self.notes: list[str] = []
        self.engines: set[str] = set()
        self.seed: int | None = None
        self.reach = 0.0  # how far the last search that found no end has looked
        self.base, self._baselines, self._windows = (
            Frequencies(network),
            dict[bytes, Figures](),
            list[Panels](),
        )
        self._year = 8760 / units.HOURS.get(network.time_unit, 1)
        # What cannot occur just now, since all is known to work, may still be the outcome that matters.
        figures = self._figures(self.base, np.array([] if outcome else [start + self._year / 12]))
        self.item = accumulation.chosen(self.base, outcome, figures)
        self.baseline = float(figures.mean("frequency")[0, self.item])

    def _figures(self, study: Frequencies, times: Floats) -> Figures:
        found = study.at(np.append(times, self.start), self.evidence, as_of=self.start, options=self.options)
        self.notes += found.warnings
        self.engines.add(found.engine)
        self.seed = found.seed if self.seed is None else self.seed
        return found

    def _window(self, index: int) -> Panels:
        """Panels that grow from the window's start, since an outage may be allowed for minutes or years."""
        if index == len(self._windows):
            begin = float((self._windows[-1].origin + self._windows[-1].high)[-1]) if index else self.start
            end = self.start + self._year * _YEARS[index]
            for each in (x.every for x in self.network.schedules() if x.every):
                end = min(end, begin + _JUMPS * each)
            found = accumulation.jumps(self.network, self.evidence, self.start, begin, end)
            graded = self.start + (end - self.start) / 4.0 ** np.arange(1, 7)
            edges = np.union1d(found.edges, graded[graded > begin * (1 + 1e-6)])
            self._windows.append(Panels(edges[:-1], np.zeros(len(edges) - 1), np.diff(edges), 8, found.inset))
        return self._windows[index]

    def _rise(self, study: Frequencies, first: list[float], times: Floats) -> tuple[Floats, Floats]:
        if (key := times.tobytes()) not in self._baselines:
            self._baselines[key] = self._figures(self.base, times)
        figures = self._figures(study, times)
        first.append(float(figures.mean("frequency")[0, self.item]))
        (raised, noise), (usual, more) = (
            accumulation.frequency(x, self.item, times) for x in (figures, self._baselines[key])
        )
        return raised - usual, noise + more

    def taking_out(self, items: Sequence[str], failed: Sequence[str]) -> tuple[float, float]:
        """The frequency as the outage begins, and the allowed time."""
        study, first = Frequencies(taken_out(self.network, self.start, items, failed)), list[float]()
        if (left := self.limit) is None:
            return float(self._figures(study, np.zeros(0)).mean("frequency")[0, self.item]), math.inf
        read, error = partial(self._rise, study, first), _ACCURACY * left
        for index in range(len(_YEARS)):
            found = Accumulation.of(read, self._window(index)).refined(read, error, left)
            if (end := found.time_of(left)) is not None:
                return first[0], end - self.start
            left -= found.counts[-1]
            self.reach = float(found.starts[-1] + found.panels.width[-1]) - self.start
            if (found.values <= found.noise).all() and index:
                break
        return first[0], math.inf


def _doubts(
    search: _Search, chosen: Sequence[Sequence[str]], found: Sequence[tuple[str, float, float]]
) -> Iterator[str]:
    log = search.network.log
    for spell in log.down(search.start) if log else ():
        if any(spell.item in items for items in chosen):
            yield f"'{spell.item}' is already {spell.state}, and so it is in the baseline"
    if lower := [item for item, frequency, _ in found if frequency < search.baseline * (1 - 1e-3)]:
        yield (
            f"the frequency falls with {some(lower)} out; if the outage itself is a demand on the barriers, "
            "that demand is not counted"
        )
    if search.limit and (endless := [item for item, _, allowed in found if allowed == math.inf]):
        reach = f"{search.reach:g} {search.network.time_unit}"
        yield f"with {some(endless)} out, the limit is not reached in {reach}"
