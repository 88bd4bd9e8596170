"""Failure rates and probabilities of failure on demand from field records, without a model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from bndra.distributions import Beta, Distribution
from bndra.errors import InputError, at, warn
from bndra.learning.rates import unit_posteriors as fleets
from bndra.learning.rates.conjugate import BINOMIAL, POISSON, Pair
from bndra.learning.rates.convergence import Traces
from bndra.learning.rates.updating import exposure_needed, fit_prior
from bndra.learning.records import NEW_UNIT, Counts, given, known, read_counts
from bndra.models.data import Data
from bndra.models.learning import Counting
from bndra.support import units
from bndra.support.results import Result, Row
from bndra.support.units import Amount
from bndra.tables.account import keeping_tables
from bndra.tables.dates import Calendar, is_date

CONFIDENCE = 0.7  # of IEC 61511 for prior use
_FIGURES = ("mean", *(f"q{round(100 * level):02}" for level in fleets.LEVELS))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RatesResult(Result):
    """A row for each unit, with the `mean` and the quantiles `q05`, `q50`, `q70` and `q95` of its posterior.

    `prior` is None in a hierarchy, which has `hyperpriors` and their posteriors, `hyperparameters`.
    `time_unit` is None for failures on demand, and `traces` where nothing was sampled.
    """

    posteriors: Mapping[str, Distribution]
    prior: Distribution | None
    hyperpriors: Mapping[str, float | Distribution]
    hyperparameters: Mapping[str, Distribution]
    traces: Traces | None
    time_unit: str | None
    claim: float | None
    _rows: tuple[Row, ...]

    def rows(self) -> list[Row]:
        return [dict(row) for row in self._rows]

    def summary(self) -> Row:
        figures: Row = {"per": self.time_unit or "demand"}
        if self.prior is not None:
            figures["prior"] = str(self.prior)
        for name, law in self.hyperparameters.items():
            values = law.expectation(), *law.quantile([0.05, 0.5, 0.95]).tolist()
            for figure, value in zip(("mean", "q05", "q50", "q95"), values, strict=True):
                figures[f"{name.replace(' ', '_')}_{figure}"] = value
        if self.traces:
            figures |= {"r_hat": self.traces.r_hat, "effective_draws": round(self.traces.effective_draws)}
        return figures


@keeping_tables
def estimate_rates(
    data: Any,
    prior: Amount | None = None,
    *,
    handbook: Iterable[float | str] | Any = None,
    alpha: Amount | None = None,
    beta: Amount | None = None,
    groups: Sequence[str] = (),
    likeness: Amount | None = None,
    columns: Mapping[str, str] | None = None,
    exposure_unit: str | None = None,
    claim: float | str | None = None,
    as_of: float | str | date | None = None,
    iterations: int = 1000,
    seed: int = 0,
) -> RatesResult:
    """The posterior of each unit in a table of `unit`, `failures`, and `exposure` (or `hours`) or `demands`.

    Give a `prior`; or `handbook` rates to fit one to, as a list or a table of `low`, `mean` and
    `high`; or the hyperpriors `alpha` and `beta`, with the columns of `groups` if there are any.
    With a `claim`, rows tell how much more service without a failure would support it at 70 %.
    """
    if sum(x is not None for x in (prior, handbook, alpha if beta is None else beta)) != 1:
        raise InputError(
            "there must be one source of prior knowledge", "Give prior, handbook, or alpha and beta."
        )
    spec = Counting(
        data=Data.of(data, origin="first" if is_date(as_of) and not Data.of(data).origin else None),
        columns=dict(columns or {}),
        exposure_unit=exposure_unit,
        alpha=alpha,
        beta=beta,
        groups=(groups,) if isinstance(groups, str) else tuple(groups),
        likeness=likeness,
        iterations=iterations,
        seed=seed,
    )
    with at("prior"):
        usual = BINOMIAL if prior is not None and isinstance(units.split(prior)[0], Beta) else POISSON
    counts = read_counts(spec, Path(), None, usual=usual, timed=as_of is not None)
    pair, time_unit = counts.pair, counts.time_unit
    with at("as_of"):
        calendar = Calendar().with_origins({str(spec.data): counts.origin})
        count = known(counts.times, math.inf if as_of is None else calendar.time(as_of, time_unit))
    with at("claim"):
        limit = None if claim is None else units.fixed(claim, pair.kind, time_unit)
        if limit is not None and not 1e-100 < limit < pair.kind.high:
            raise InputError(f"no record can bear on a claim of {limit:g}")
    law = None if spec.alpha is not None else _prior(prior, handbook, counts)
    fleet = fleets.hierarchical(spec, counts, count) if law is None else fleets.separate(counts, count, law)
    rows = _rows(counts, count, fleet, limit)
    doubts = tuple(_unit_doubts(counts, law or fleet.posteriors[NEW_UNIT], prior or beta, limit))
    warn(warnings := counts.warnings + doubts + fleet.warnings + fleet.new_unit_warnings)
    return RatesResult(
        posteriors=fleet.posteriors,
        prior=law,
        hyperpriors=fleets.hyperpriors(spec, counts) if law is None else {},
        hyperparameters=fleet.hyperparameters,
        traces=fleet.traces,
        time_unit=time_unit if pair == POISSON else None,
        claim=limit,
        _rows=rows,
        engine="sampler" if fleet.traces else "conjugate" if isinstance(law, pair.prior) else "quadrature",
        warnings=warnings,
        seed=seed if fleet.traces else None,
    )


def _prior(prior: Amount | None, handbook: Any, counts: Counts) -> Distribution:
    if prior is not None:
        if not isinstance(law := given(prior, counts.pair.kind, counts.time_unit, "prior"), Distribution):
            raise InputError("records cannot change a fixed number", "Give a distribution.", path=("prior",))
        return law
    with at("handbook"):
        if counts.pair != POISSON:
            raise InputError("handbook values give the prior of a rate", "For demands, give a beta prior.")
        if isinstance(handbook, list | tuple | np.ndarray):
            return fit_prior(handbook, time_unit=counts.time_unit)
        sheet = Data.of(handbook).read()
        names = [name for name in ("low", "mean", "high") if name in sheet] or ["mean"]
        values = np.concatenate([sheet.durations(x, counts.time_unit, units.RATE, empty=True) for x in names])
        return fit_prior(values[~np.isnan(values)])


def _unit_doubts(
    counts: Counts, prior: Distribution, written: Amount | None, claim: float | None
) -> Iterator[str]:
    """Slips between per hour and per year that flatter a unit, and that its records cannot expose."""
    if counts.pair != POISSON or (unit := counts.time_unit) not in units.HOURS:
        return
    high, hours = float(prior.quantile(0.9)), units.HOURS[unit]
    if hours > 1 and high < 1e-8 * hours and (written is None or not units.split(written)[1]):
        yield f"the prior is very low when read per {unit}, like the exposure; give its unit"
    elif claim is not None and claim > 500 * high:
        yield f"the claim of {claim:g} per {unit} is far above the prior; check its unit"


def _rows(counts: Counts, count: int, fleet: fleets.Fleet, claim: float | None) -> tuple[Row, ...]:
    pair, totals = counts.pair, dict.fromkeys(fleet.posteriors, (0.0, 0.0))
    groups = {}
    for path, failures, survived in zip(
        counts.paths, *(x.tolist() for x in counts.totals(count)), strict=True
    ):
        for length, level in enumerate(counts.levels or ("unit",), 1):
            groups[name := "/".join(path[:length])] = level
            totals[name] = totals[name][0] + failures, totals[name][1] + survived
    measure, rows = "exposure" if pair == POISSON else "demands", []
    for name, (failures, survived) in totals.items():
        row: Row = {"unit": name} | ({"level": groups.get(name, NEW_UNIT)} if len(counts.levels) > 1 else {})
        seen = bool(failures or survived)
        row["failures"] = int(failures) if seen else None
        row[measure] = None if not seen else survived if pair == POISSON else int(failures + survived)
        if name in fleet.figures:
            row |= zip(_FIGURES, fleet.figures[name], strict=True)
        else:
            law = fleet.posteriors[name]
            row |= zip(_FIGURES, (law.expectation(), *law.quantile(fleets.LEVELS).tolist()), strict=True)
        row["classical_q70"] = float(pair.classical_limit(failures, survived, CONFIDENCE)) if seen else None
        if claim is not None:
            row |= _claimed(pair, fleet.posteriors[name], failures, survived, claim)
            if groups.get(name) in counts.levels[:-1]:  # that would depend on which member serves
                row[f"{measure}_needed"] = None
        rows.append(row)
    return tuple(rows)


def _claimed(pair: Pair, posterior: Distribution, failures: float, survived: float, claim: float) -> Row:
    """The classical figure is equation 3 of Thomas 2018, less the service so far."""
    row: Row = {"claim_probability": float(posterior.cdf(claim))}
    needed = exposure_needed(pair, posterior, claim, CONFIDENCE)
    if pair == POISSON:
        classical = float(special.gammaincinv(failures + 1, CONFIDENCE)) / claim
        return row | {"exposure_needed": needed, "classical_exposure_needed": max(classical - survived, 0.0)}
    classical = float(special.btdtrib(failures + 1, CONFIDENCE, claim))
    return row | {
        "demands_needed": math.ceil(needed) if needed < math.inf else needed,
        "classical_demands_needed": math.ceil(max(classical - survived, 0)),
    }
