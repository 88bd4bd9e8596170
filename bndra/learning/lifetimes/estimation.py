"""Life distributions fitted to a table, without a model, and compared by Akaike's criterion."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from bndra.distributions import Distribution
from bndra.errors import InputError, at, unknown, warn
from bndra.learning.lifetimes.kaplan_meier import kaplan_meier
from bndra.learning.lifetimes.laws import LAWS, Law, Lives
from bndra.learning.lifetimes.posterior import Posterior, UndeterminedError, maximum_likelihood
from bndra.learning.lifetimes.records import read_lives
from bndra.learning.records import given
from bndra.models.data import Data
from bndra.models.learning import LifeData
from bndra.support.arrays import Floats
from bndra.support.results import Result, Row
from bndra.support.units import Amount
from bndra.tables.account import keeping_tables

_LEVELS = {"median": 0.5, "q05": 0.05, "q95": 0.95}
_SHARES = {"b10": 0.1, "median_life": 0.5}
_FEW = 10  # failures


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LifetimesResult(Result):
    """Rows of `law`, `parameter`, `mle`, and the posterior's `median`, `q05` and `q95`.

    `aic` is by law, and the lowest is `favoured`. `time_unit` is empty if nothing named it.
    """

    posteriors: Mapping[str, Posterior]
    aic: Mapping[str, float]
    time_unit: str
    _rows: tuple[Row, ...]

    @property
    def favoured(self) -> str:
        return min(self.posteriors, key=lambda name: self.aic.get(name, np.inf))

    @property
    def _lives(self) -> Lives:
        return self.posteriors[self.favoured].lives

    def rows(self) -> list[Row]:
        return [dict(row) for row in self._rows]

    def summary(self) -> Row:
        found: Row = {"units": int(self._lives.count.sum()), "failures": self._lives.failures}
        found |= {"time_unit": self.time_unit} if self.time_unit else {}
        if len(self.aic) > 1:
            found |= {f"aic_{name}": value for name, value in self.aic.items()} | {"favoured": self.favoured}
            near = [x for x in self.aic if x != self.favoured and self.aic[x] < self.aic[self.favoured] + 2]
            found |= {"about_as_good": ", ".join(near)} if near else {}
        return found

    def kaplan_meier(self) -> tuple[Floats, Floats]:
        """The ages of failure, and the share that survives each, with no law assumed."""
        return kaplan_meier(self._lives)


@keeping_tables
def estimate_lifetimes(
    data: Any,
    law: str | None = None,
    *,
    prior: Mapping[str, Amount] | None = None,
    columns: Mapping[str, str] | None = None,
    since: str | int | date | None = None,
    until: str | int | date | None = None,
    time_unit: str | None = None,
) -> LifetimesResult:
    """Fit `weibull`, `lognormal` or `exponential`, by default each, to a table with a row per unit.

    `prior` maps parameters to distributions, or to numbers that are known. A register of dates covers
    `since` to `until`. Lives are in `time_unit`: by default the table's own, and years for dates.

    >>> fitted = estimate_lifetimes("seals.csv", "weibull", prior={"shape": "gamma(16, 8)"})
    """
    if law is not None and law.lower() not in LAWS:
        raise unknown("law", law, LAWS)
    days: dict[str, Any] = {"since": since, "until": until}
    spec = LifeData(data=Data.of(data), columns=dict(columns or {}), prior=dict(prior or {}), **days)
    register = read_lives(spec, Path(), time_unit)
    laws = [LAWS[law.lower()]] if law else list(LAWS.values())
    priors, posteriors, refusals = read_priors(spec, laws, register.time_unit), [], {}
    for each in laws:
        try:
            posteriors.append(
                Posterior(each, register.lives, {k: x for k, x in priors.items() if k in each.parameters})
            )
        except UndeterminedError as error:
            refusals[each.name] = error
    if not posteriors:
        (first := next(iter(refusals.values()))).file = spec.data.file
        raise first
    notes = [*register.warnings, *(f"the {x} law is left out: {y.cause}" for x, y in refusals.items())]
    result = _summarised(posteriors, register.time_unit, notes)
    warn(result.warnings)
    return result


def compared(posterior: Posterior, time_unit: str) -> LifetimesResult:
    """Beside the other laws, as far as the same records determine them."""
    posteriors = [posterior]
    for law in (x for x in LAWS.values() if x.name != posterior.law.name):
        with suppress(UndeterminedError):
            posteriors.append(Posterior(law, posterior.lives, {}))
    return _summarised(posteriors, time_unit)


def read_priors(spec: LifeData, laws: Sequence[Law], time_unit: str) -> dict[str, float | Distribution]:
    known, priors = {name: x for law in laws for name, x in law.parameters.items()}, {}
    for name, amount in spec.prior.items():
        if name not in known:
            raise unknown("parameter", name, known, ("prior", name))
        priors[name] = given(amount, known[name].kind, time_unit or "the table's unit", "prior", name)
        if priors[name] == 0 and name == "rate":
            with at("prior", name):
                raise InputError("0 is out of range", "Give a rate above 0.")
    return priors


def _summarised(
    posteriors: Sequence[Posterior], time_unit: str, notes: Sequence[str] = ()
) -> LifetimesResult:
    rows, aic, warnings = [], {}, list(notes)
    for posterior in posteriors:
        law, marginals = posterior.law, posterior.marginals()
        best = _best(posterior)
        if best:
            aic[law.name] = 2 * len(marginals) - 2 * best[2]
        for name, parameter in sorted(law.parameters.items(), key=lambda x: x[0] == "sigma"):
            if name in marginals:
                mle = best and float(parameter.shown(np.float64(best[parameter is law.location])))
                figures = marginals[name].quantile([*_LEVELS.values()]).tolist()
            else:
                mle, figures = None, [posterior.priors[name]] * len(_LEVELS)
            rows.append(
                {"law": law.name, "parameter": name, "mle": mle} | dict(zip(_LEVELS, figures, strict=True))
            )
        for name, share in _SHARES.items():
            mle = best and float(np.exp(np.minimum(best[1] + law.score(share) / best[0], 700)))
            figures = posterior.life_bounds(share, [*_LEVELS.values()]).tolist()
            rows.append(
                {"law": law.name, "parameter": name, "mle": mle} | dict(zip(_LEVELS, figures, strict=True))
            )
        warnings += cautions(posterior)
    return LifetimesResult(
        posteriors={x.law.name: x for x in posteriors},
        aic=aic,
        time_unit=time_unit,
        _rows=tuple(rows),
        engine="quadrature",
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _best(posterior: Posterior) -> tuple[float, float, float] | None:
    """The maximum likelihood, with a known slope held. Where the location is known, none is given."""
    law, known = posterior.law, {name: x for name, x in posterior.priors.items() if isinstance(x, float)}
    slope = float(law.slope.inner(known[law.slope.name])) if law.slope and law.slope.name in known else None
    return None if law.location.name in known else maximum_likelihood(law, posterior.lives, slope)


def cautions(posterior: Posterior) -> Iterator[str]:
    yield from posterior.warnings
    slope, failures = posterior.law.slope, posterior.lives.failures
    if slope and slope.name not in posterior.priors and failures < _FEW:
        yield f"with {failures} failures, {slope.name} is vague and long lives are guesses; give it a prior"
