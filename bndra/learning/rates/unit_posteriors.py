"""The posteriors of a table's units: each on its own, in two stages, or in groups."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bndra.distributions import Distribution, Lognormal
from bndra.errors import some, unknown
from bndra.learning.rates.conjugate import POISSON, Pair
from bndra.learning.rates.convergence import Traces
from bndra.learning.rates.groups import Groups, Path
from bndra.learning.rates.hierarchy import Hierarchy
from bndra.learning.rates.quadrature import Axis
from bndra.learning.rates.updating import CONFLICT, surprise, update
from bndra.learning.records import NEW_UNIT, Counts, given
from bndra.models.learning import Counting
from bndra.support import limits, units
from bndra.support.arrays import Floats

LEVELS = (0.05, 0.5, 0.7, 0.95)
LIKENESS = Lognormal(1.0, 1.0)  # members that differ from their group by about 30 % to 140 %


class Posteriors(Mapping[str, Distribution]):
    """Distributions by name, each made when it is first read."""

    def __init__(self, makers: Mapping[str, Callable[[], Distribution]]) -> None:
        self._makers = makers
        self._made: dict[str, Distribution] = {}

    def __getitem__(self, name: str) -> Distribution:
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)


@dataclass(frozen=True, eq=False)
class Fleet:
    """`figures` holds the mean and the quantiles at LEVELS of the units for which they are already known."""

    posteriors: Posteriors
    warnings: tuple[str, ...]
    new_unit_warnings: tuple[str, ...] = ()
    figures: Mapping[str, Sequence[float]] = field(default_factory=dict)
    hyperparameters: Mapping[str, Distribution] = field(default_factory=dict)
    traces: Traces | None = None


def hyperpriors(spec: Counting, counts: Counts) -> dict[str, float | Distribution]:
    assert spec.alpha is not None and spec.beta is not None
    scale = units.PERIOD if counts.pair == POISSON else units.POSITIVE
    found = {
        "alpha": given(spec.alpha, units.POSITIVE, counts.time_unit, "alpha"),
        "beta": given(spec.beta, scale, counts.time_unit, "beta"),
    }
    likeness = given(spec.likeness or LIKENESS, units.POSITIVE, counts.time_unit, "likeness")
    return found | {f"likeness of {level}": likeness for level in counts.levels[1:]}


def listing(paths: Sequence[Path]) -> dict[str, Path]:
    """Every name in a hierarchy: each group, its members, and a new unit in it; then one wholly new."""

    def within(group: Path, members: Sequence[Path]) -> Iterator[Path]:
        inner: dict[Path, list[Path]] = {}
        for path in members:
            inner.setdefault(path[: len(group) + 1], []).append(path)
        for path, below in inner.items():
            yield path
            yield from within(path, below) if len(path) < len(below[0]) else ()
        yield (*group, NEW_UNIT)

    return {"/".join(path): path for path in within((), paths)}


def chosen(counts: Counts, unit: str, names: Sequence[str]) -> str:
    """A unit by its whole path, or by its own name where no other has it."""
    alike = [name for name, path in zip(counts.names, counts.paths, strict=True) if path[-1] == unit]
    if unit not in names and len(alike) != 1:
        raise unknown("unit", unit, alike or names, ("unit",))
    return unit if unit in names else alike[0]


def separate(counts: Counts, known: int, prior: Distribution) -> Fleet:
    failures, survived = counts.totals(known)
    makers = {
        name: partial(update, counts.pair, prior, *record)
        for name, *record in zip(counts.names, failures.tolist(), survived.tolist(), strict=True)
    }
    warnings = Axis(prior, counts.pair.kind.high).warnings("each unit")
    return Fleet(
        Posteriors(makers), warnings + conflicts(counts.pair, prior, counts.names, failures, survived)
    )


def hierarchical(spec: Counting, counts: Counts, known: int) -> Fleet:
    (failures, survived), priors, pair = counts.totals(known), hyperpriors(spec, counts), counts.pair
    records = counts.names, failures, survived
    if len(counts.levels) == 1:
        found = Hierarchy(pair, failures, survived, priors["alpha"], priors["beta"], LEVELS)
        names = [*counts.names, NEW_UNIT]
        posteriors = Posteriors({name: partial(found.posterior, i) for i, name in enumerate(names)})
        return Fleet(
            posteriors,
            found.warnings + conflicts(pair, posteriors[NEW_UNIT], *records, "the hyperpriors"),
            found.new_unit_warnings,
            dict(zip(names, np.column_stack([found.means, found.quantiles]).tolist(), strict=True)),
            found.hyperparameters,
        )
    inner = len({path[:n] for path in counts.paths for n in range(1, len(counts.levels))})
    limits.check(16 * spec.iterations * inner, limits.CELLS, "draws of the groups")
    groups = Groups(pair, counts.paths, failures, survived, priors, spec.iterations, spec.seed)
    posteriors = Posteriors(
        {
            name: partial(groups.new_member, path[:-1])
            if path[-1] == NEW_UNIT
            else partial(groups.posterior, path)
            for name, path in listing(counts.paths).items()
        }
    )
    warnings = groups.warnings + conflicts(pair, posteriors[NEW_UNIT], *records, "the hyperpriors")
    return Fleet(posteriors, warnings, groups.new_unit_warnings, {}, groups.hyperparameters, groups.traces)


def conflicts(
    pair: Pair,
    prior: Distribution,
    names: Sequence[str],
    failures: Floats,
    survived: Floats,
    what: str = "the prior",
) -> tuple[str, ...]:
    """Warnings for records that a prior all but rules out. Among many, one must be that much more extreme."""
    found = []
    for chances, word in zip(surprise(pair, prior, failures, survived), ("many", "few"), strict=True):
        odd = [f"'{names[int(i)]}'" for i in np.flatnonzero(chances < CONFLICT / len(names))]
        if odd:
            found.append(
                f"the records of {some(odd, 5)} contradict {what}, with far too {word} failures; check both"
            )
    return tuple(found)
