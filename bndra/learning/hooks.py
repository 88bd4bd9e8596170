"""The hooks that a network holds. Each has `times`, at which what it knows changes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bndra.distributions import Distribution, remembered
from bndra.errors import InputError, warn
from bndra.learning.barriers import fusion
from bndra.learning.degradation.particles import Filter
from bndra.learning.rates import unit_posteriors
from bndra.learning.rates.conjugate import Pair
from bndra.learning.rates.updating import update
from bndra.learning.records import NEW_UNIT, Counts, known
from bndra.models.learning import Counting
from bndra.network.network import Hook
from bndra.support.arrays import Floats
from bndra.support.expressions import Expression, Parameter
from bndra.support.units import Definition

Priors = Mapping[str, Definition]
Changes = dict[str, Distribution]
_GRID = 200  # a forecast's step is the typical life plus the age, over this


def source(priors: Priors, name: str) -> tuple[str, float | Distribution]:
    """The parameter that a name stands for, through any references, and its value."""
    while isinstance(value := priors[name], Parameter):
        name = value.name
    if isinstance(value, Expression):
        raise InputError(f"'{name}' is worked out from other parameters", "Learn one of those.")
    return name, value


def _stays(name: str) -> Changes:
    warn([f"'{name}' is a fixed number, so the records do not change it"])
    return {}


@remembered(1 << 14)
def _updated(
    pair: Pair, prior: Distribution, failures: float, survived: float, name: str | None
) -> tuple[Distribution, tuple[str, ...]]:
    record = np.array([failures]), np.array([survived])
    return update(pair, prior, failures, survived), unit_posteriors.conflicts(
        pair, prior, [name], *record
    ) if name else ()


@dataclass(frozen=True, eq=False)
class Tallies:
    """Failures and what was survived, by parameter, each with a running total at every time."""

    pair: Pair
    times: Floats
    totals: Mapping[str, Floats]  # (times so far, 2)
    table: str  # where they come from
    checked: bool = True  # whether to look for records that contradict the prior

    @classmethod
    def of(
        cls, pair: Pair, times: Floats, records: Mapping[str, Floats], table: str, checked: bool = True
    ) -> Tallies:
        """From the (row, 2) records of each parameter, in any order."""
        distinct, places = np.unique(times, return_inverse=True)
        totals = {
            name: np.column_stack([np.bincount(places + 1, x, len(distinct) + 1) for x in rows.T]).cumsum(
                axis=0
            )
            for name, rows in records.items()
        }
        return cls(pair, distinct, totals, table, checked)

    def posterior(self, priors: Priors, time: float, as_of: float) -> Changes:
        count, pooled = known(self.times, as_of), dict[str, Floats]()
        for name, totals in self.totals.items():
            shared = source(priors, name)[0]
            pooled[shared] = pooled.get(shared, 0) + totals[count]
        changes = {}
        for name, record in pooled.items():
            if not isinstance(prior := priors[name], Distribution):
                _stays(name)
            elif record.any():
                changes[name], warnings = _updated(
                    self.pair, prior, float(record[0]), float(record[1]), name if self.checked else None
                )
                warn(warnings)
        return changes


@dataclass(frozen=True, eq=False)
class Hierarchical:
    """Replaces a parameter by one unit's posterior, unless it was set anew after the hook was attached."""

    parameter: str
    replaces: float | Distribution
    spec: Counting
    counts: Counts
    unit: str
    _found: dict[int, tuple[Distribution, tuple[str, ...]]] = field(default_factory=dict)

    @property
    def times(self) -> Floats:
        return np.unique(self.counts.times)

    def posterior(self, priors: Priors, time: float, as_of: float) -> Changes:
        name, prior = source(priors, self.parameter)
        if prior != self.replaces:
            if not isinstance(prior, Distribution):
                return _stays(name)
            warn([f"the hierarchy replaces the distribution that was given to '{name}'"])
        if (count := known(self.counts.times, as_of)) not in self._found:
            found = unit_posteriors.hierarchical(self.spec, self.counts, count)
            warnings = found.warnings + (found.new_unit_warnings if self.unit.endswith(NEW_UNIT) else ())
            self._found[count] = found.posteriors[self.unit], tuple(f"'{name}': {x}" for x in warnings)
        posterior, warnings = self._found[count]
        warn(warnings)
        return {name: posterior}


def moves_with_time(hook: Hook) -> bool:
    """Whether, at one as-of time, a hook may still say different things at different times. Counts do not."""
    return not isinstance(hook, Tallies | Hierarchical)


_fuse = remembered(1024)(fusion.fuse)
_sample = remembered(16)(fusion.sample)


@dataclass(frozen=True, eq=False)
class Fusion:
    """Sets an item's probability from the fleet's and pseudo-tests. `iterations` asks for the sampler."""

    parameter: str
    trust: tuple[float, float]
    iterations: int | None
    seed: int

    def apply(self, priors: Priors, failures: float, successes: float) -> Changes:
        prior = source(priors, self.parameter)[1]
        if prior in (0, 1):
            return _stays(self.parameter)
        if self.iterations is None:
            return {self.parameter: _fuse(prior, failures, successes, self.trust)}
        drawn = _sample(prior, failures, successes, self.trust, self.iterations, self.seed)
        warn(f"'{self.parameter}': {message}" for message in drawn.warnings)
        return {self.parameter: drawn}


@dataclass(frozen=True, eq=False)
class Tested:
    """Pseudo-tests from a table. They tell of the item at their own time, so later ones never count."""

    fusion: Fusion
    times: Floats
    tests: Floats  # (time, 2): failures and successes

    def posterior(self, priors: Priors, time: float, as_of: float) -> Changes:
        count = known(self.times, min(time, as_of))
        return self.fusion.apply(priors, *self.tests[count - 1].tolist()) if count else {}


@dataclass(frozen=True, eq=False)
class Monitored:
    """Pseudo-tests from a particle filter: as many as it has particles."""

    name: str
    fusion: Fusion
    filter: Filter
    life: float  # typical
    _found: dict[tuple[float, int], tuple[float | None, list[str]]] = field(default_factory=dict)

    @cached_property
    def times(self) -> Floats:
        """The readings, and a grid between and after them.

        A forecast is made for the next of these times. Its noise would else make every time differ
        from its neighbours, and no study could integrate it.
        """
        count = math.ceil(_GRID * math.log1p(self.filter.times[-1] / self.life + 30))
        return np.union1d(self.filter.times, self.life * np.expm1(np.arange(count + 1) / _GRID))

    def posterior(self, priors: Priors, time: float, as_of: float) -> Changes:
        if math.isinf(time):  # a question without a time is about the present
            time = as_of if as_of < math.inf else float(self.filter.times[-1])
        if time <= self.times[-1]:
            time = float(self.times[np.searchsorted(self.times, time * (1 - 1e-12))])
        key = time, known(self.filter.times, as_of)
        if key not in self._found:
            self._found[key] = self.filter.failed(time, as_of), self.warnings(as_of)
        share, warnings = self._found[key]
        if share is None:
            return {}
        warn(warnings)
        failures = round(share * self.filter.particles)
        return self.fusion.apply(priors, failures, self.filter.particles - failures)

    def warnings(self, as_of: float) -> list[str]:
        return [f"the particle filter of '{self.name}' {x}" for x in self.filter.warnings(as_of)]
