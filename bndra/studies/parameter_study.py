"""What is known of a network's parameters, before and after its hooks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from bndra.distributions import Distribution
from bndra.errors import InputError, unknown, warn
from bndra.inference.evidence import Time, read_time, read_times
from bndra.inference.uncertainty import epochs, in_range
from bndra.learning.hooks import source
from bndra.network.network import Network
from bndra.support.clock import with_dates
from bndra.support.expressions import Expression
from bndra.support.results import Result, Row
from bndra.support.units import Definition

_LEVELS = {"q05": 0.05, "q50": 0.5, "q70": 0.7, "q95": 0.95}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ParametersResult(Result):
    """Rows of `parameter`, `time`, `prior_mean`, and the `mean` and quantiles of the posterior.

    `posteriors` holds one for each time, or a single one from all the records if no time was asked.
    """

    times: tuple[float, ...]
    time_unit: str
    priors: Mapping[str, float | Distribution]
    posteriors: Mapping[str, Sequence[float | Distribution]]

    def rows(self) -> list[Row]:
        rows = []
        for name, laws in self.posteriors.items():
            prior = _figures(self.priors[name])["mean"]
            for time, law in zip(self.times or (None,), laws, strict=True):
                rows.append({"parameter": name, "time": time, "prior_mean": prior} | _figures(law))
        return with_dates(rows, self.clock)


def _figures(law: float | Distribution) -> Row:
    if not isinstance(law, Distribution):
        return dict.fromkeys(("mean", *_LEVELS), law)
    row: Row = {"mean": law.expectation()} | dict(
        zip(_LEVELS, law.quantile([*_LEVELS.values()]).tolist(), strict=True)
    )
    if traces := getattr(law, "traces", None):
        row |= {"r_hat": traces.r_hat, "effective_draws": round(traces.effective_draws)}
    return row


def parameters(
    network: Network,
    names: str | Sequence[str] | None = None,
    times: Time | Iterable[Time] | None = None,
    *,
    as_of: Time | None = None,
) -> ParametersResult:
    """Parameters as the hooks and the log leave them at some times; by default, uncertain or learnt ones."""
    asked, notes = read_times(network, times).tolist(), dict.fromkeys(network.warnings)
    cutoff = None if as_of is None else read_time(network, as_of)
    periods = epochs(network, asked or [math.inf], cutoff, notes)
    known = [epoch.parameters for epoch in periods for _ in range(epoch.rows.start, epoch.rows.stop)]
    if network.log and network.log.complete:
        from bndra.studies.logged_parameters import with_log

        known = with_log(network.as_known(cutoff), known, [] if cutoff is not None else asked, notes)
    chosen = [names] if isinstance(names, str) else list(names or ())
    for name in chosen:
        if name not in network.parameters:
            raise unknown("parameter", name, network.parameters)
    chosen = chosen or [
        name
        for name, prior in network.parameters.items()
        if isinstance(prior, Distribution) or any(epoch.parameters[name] != prior for epoch in periods)
    ]
    chosen = chosen or [
        name for name, prior in network.parameters.items() if not isinstance(prior, Expression)
    ]
    if not chosen:
        raise InputError("the model has no parameters")

    def used(values: Mapping[str, Definition], name: str) -> float | Distribution:
        name, law = source(values, name)
        return in_range(name, law, network.kind(name), notes) if isinstance(law, Distribution) else law

    priors = {name: used(network.parameters, name) for name in chosen}
    posteriors = {name: tuple(used(values, name) for values in known) for name in chosen}
    warn(notes)
    return ParametersResult(
        times=tuple(asked),
        time_unit=network.time_unit,
        priors=priors,
        posteriors=posteriors,
        clock=network.clock,
        engine="hooks",
        warnings=tuple(notes),
    )
