"""Hierarchies of any depth (Thomas 2018, section 6.1), by Markov chain Monte Carlo.

The outermost groups come from gamma(alpha, beta), as the units of the two-stage model do. Each
member of a group comes from a gamma with the group's rate as its mean, and with a shape that its
level shares: the larger, the more alike. Probabilities do the same with betas. The innermost
members integrate out in closed form.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from bndra.distributions import Distribution
from bndra.learning.rates.conjugate import POISSON, Pair
from bndra.learning.rates.convergence import Traces
from bndra.learning.rates.posteriors import Mixture, Sampled
from bndra.learning.rates.quadrature import Axis
from bndra.support.arrays import Floats, Ints

Path = tuple[str, ...]
_CHAINS, _COMPONENTS, _FLOOR = 16, 2000, -600.0


@dataclass(frozen=True)
class _State:
    """Every array has the chain first."""

    scores: Floats  # of the hyperpriors: alpha, beta, then the shape of each level below the outermost
    values: Floats
    groups: list[Floats]  # by level, on the open scale
    terms: list[Floats]  # the log-density of each group given its parent, and last of each record


class _Sampler:
    """Metropolis steps, taken at once by all chains and all groups of a level.

    Each kind of step comes twice: alone, and carrying along what lies below. One mixes well where
    data are many, the other where they are few.
    """

    def __init__(
        self, pair: Pair, parents: list[Ints], failures: Floats, survived: Floats, axes: list[Axis], seed: int
    ) -> None:
        self.pair, self.parents, self.records, self.axes = pair, parents, (failures, survived), axes
        self.rng, self.depth = np.random.default_rng(seed), len(parents) - 1
        self.ridge = 0.0
        self.grid = np.linspace(-37, 37, 14801)
        self.logs = [np.log(axis.values(self.grid)) for axis in axes]
        self.owners = [[np.arange(len(parents[level]))] for level in range(self.depth)]
        for level, owners in enumerate(self.owners):  # of each lower level, among this one's groups
            for below in parents[level + 1 :]:
                owners.append(owners[-1][below])
        self.starts = [[np.flatnonzero(np.diff(x, prepend=-1)) for x in owners] for owners in self.owners]
        pooled = np.log((failures.sum() + 0.5) / (survived.sum() + 0.5))
        scores = self.rng.standard_normal((_CHAINS, len(axes)))
        groups = [pooled + self.rng.standard_normal((_CHAINS, len(x))) for x in parents[:-1]]
        self.state = self._state(scores, self._values(scores), groups)

    def _values(self, scores: Floats) -> Floats:
        logs = [np.interp(z, self.grid, x) for z, x in zip(scores.T, self.logs, strict=True)]
        return np.asarray(np.exp(logs).T)

    def _state(
        self, scores: Floats, values: Floats, groups: list[Floats], first: int = 0, last: int = 99
    ) -> _State:
        """Only the terms of the levels from `first` to `last` can have changed."""
        terms = []
        for level, parents in enumerate(self.parents):
            if not first <= level <= last:
                terms.append(self.state.terms[level])
                continue
            a, b = law(values, groups, level, parents)
            if level == self.depth:
                terms.append(self.pair.log_marginal(a, b, *self.records))
            else:
                terms.append(
                    np.where(groups[level] > _FLOOR, self.pair.log_density(a, b, groups[level]), -np.inf)
                )
        return _State(scores, values, groups, terms)

    def _accept(self, gain: Any) -> Any:
        return -self.rng.standard_exponential(gain.shape) < gain

    def move_groups(self, level: int, carry: bool, step: Floats) -> Floats:
        old, owners = self.state, self.owners[level]
        shift, groups = step * self.rng.standard_normal(old.groups[level].shape), list(old.groups)
        moved = range(level, self.depth if carry else level + 1)
        for below in moved:
            groups[below] = groups[below] + shift[:, owners[below - level]]
        new = self._state(old.scores, old.values, groups, level, moved.stop)
        touched = range(level, moved.stop + 1)
        taken = self._accept(
            sum(
                np.add.reduceat(new.terms[i] - old.terms[i], self.starts[level][i - level], 1)
                for i in touched
            )
        )
        for i in touched:
            mask = taken[:, owners[i - level]]
            old.terms[i] = np.where(mask, new.terms[i], old.terms[i])
            if i in moved:
                old.groups[i] = np.where(mask, groups[i], old.groups[i])
        return np.asarray(taken.mean(axis=0))

    def move_hyperparameter(self, index: int, carry: bool, step: Floats) -> Floats:
        old, level = self.state, max(index - 1, 0)
        scores, groups, stretch = old.scores.copy(), list(old.groups), np.zeros(_CHAINS)
        scores[:, index] += step * self.rng.standard_normal(_CHAINS)
        if index == 0:  # beta follows alpha along their ridge
            scores[:, 1] += self.ridge * (scores[:, 0] - old.scores[:, 0])
        values = self._values(scores)
        if carry:  # each group keeps its standard score
            (centre, spread), (to, wider) = (
                _moments(*law(x, groups, level, self.parents[level])) for x in (old.values, values)
            )
            shift = to + (groups[level] - centre) * wider / spread - groups[level]
            stretch = np.log(wider / spread)[:, 0] * shift.shape[1]
            for below in range(level, self.depth):
                groups[below] = groups[below] + shift[:, self.owners[level][below - level]]
        new = self._state(scores, values, groups, level, self.depth if carry else level)
        gain = stretch + (old.scores**2 - scores**2).sum(axis=1) / 2
        gain += sum((x - y).sum(axis=1) for x, y in zip(new.terms, old.terms, strict=True) if x is not y)
        pick: Any = partial(np.where, (taken := self._accept(gain))[:, None])
        self.state = _State(
            pick(scores, old.scores),
            pick(values, old.values),
            list(map(pick, groups, old.groups)),
            list(map(pick, new.terms, old.terms)),
        )
        return np.asarray(taken.mean())

    def run(self, iterations: int) -> tuple[Floats, list[Floats]]:
        """Hyperparameters and groups, with the axes (draw, chain, ...). A third as many steps tune first."""
        moves = [
            partial(self.move_groups, level, carry)
            for level in range(self.depth)
            for carry in (False, True)[: 1 + (level + 1 < self.depth)]
        ] + [
            partial(self.move_hyperparameter, index, carry)
            for index, axis in enumerate(self.axes)
            if not axis.fixed
            for carry in (False, True)[: 1 + (index <= self.depth)]
        ]
        steps: list[Any] = [0.5] * len(moves)
        values, groups = [], []
        for iteration in range(-max(iterations // 3, 100), iterations):
            for i, move in enumerate(moves):
                taken = move(steps[i])
                if iteration < 0:
                    steps[i] = steps[i] * np.exp(0.3 * (taken - 0.4))
            if iteration < 0 and not (self.axes[0].fixed or self.axes[1].fixed):
                (spread, joint), _ = np.cov(self.state.scores[:, :2].T)
                self.ridge += 0.05 * (joint / spread - self.ridge)
            if iteration >= 0:
                values.append(self.state.values)
                groups.append(list(self.state.groups))
        return np.array(values), [np.array(level) for level in zip(*groups, strict=True)]


def law(values: Floats, groups: Sequence[Floats], level: int, parents: Any) -> tuple[Floats, Floats]:
    """The (a, b) of members of a level. Its mean, a / b or a / (a + b), is that of the parent."""
    if not level:
        return values[:, :1], values[:, 1:2]
    shape = values[:, level + 1, None]
    return shape, shape * np.exp(-groups[level - 1][:, parents])


def _moments(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Roughly the mean and the standard deviation on the open scale. Any rule keeps the chain exact."""
    return special.digamma(a) - np.log(b), np.sqrt(1 / (a + 0.5) + 1 / a**2)


class Groups:
    """The posteriors of a fleet whose records each have a path, from the outermost group inward."""

    def __init__(
        self,
        pair: Pair,
        paths: Sequence[Path],
        failures: Floats,
        survived: Floats,
        hyperpriors: dict[str, float | Distribution],
        iterations: int,
        seed: int,
    ) -> None:
        """`hyperpriors` holds alpha, beta, and a shape for each level but the first."""
        order = sorted(range(len(paths)), key=paths.__getitem__)
        self.pair, self.seed, self.depth = pair, seed, len(paths[0]) - 1
        self._records = {path: (failures[i], survived[i]) for i, path in enumerate(paths)}
        self._places: list[dict[Path, int]] = [{(): 0}]
        for length in range(1, self.depth + 2):
            self._places.append({x: i for i, x in enumerate(dict.fromkeys(paths[i][:length] for i in order))})
        parents = [
            np.array([outer[path[:-1]] for path in inner])
            for outer, inner in zip(self._places, self._places[1:], strict=False)
        ]
        axes = [Axis(prior) for prior in hyperpriors.values()]
        with np.errstate(all="ignore"):  # a step into overflow has no density, and is refused
            values, groups = _Sampler(pair, parents, failures[order], survived[order], axes, seed).run(
                iterations
            )
        free = {name: values[:, :, i].T for i, name in enumerate(hyperpriors) if not axes[i].fixed}
        self.hyperparameters: dict[str, Distribution] = {name: Sampled(x) for name, x in free.items()}
        self.traces = Traces(
            free
            | {
                "/".join(path): pair.value(level[:, :, place].T)
                for level, places in zip(groups, self._places[1:], strict=False)
                for path, place in places.items()
            }
        )
        self._values = values.reshape(-1, len(axes))
        self._groups = [level.reshape(len(self._values), -1) for level in groups]
        self.warnings = self.traces.warnings + tuple(
            message for name, axis in zip(hyperpriors, axes, strict=True) for message in axis.warnings(name)
        )
        self.new_unit_warnings: tuple[str, ...] = ()
        new = self.new_member(())
        if not (means := pair.mean(new.a, new.b)).max() < 0.1 * means.sum():
            self.new_unit_warnings = ("the mean of a new unit rests on a few draws; prefer the quantiles",)

    def posterior(self, path: Path) -> Distribution:
        """Of a group's mean, or of an innermost member."""
        if len(path) <= self.depth:
            return Sampled(self.traces.chains["/".join(path)])
        failures, survived = self._records[path]
        a, b = law(self._values, self._groups, self.depth, [self._places[-2][path[:-1]]])
        return self._mixture(a + failures, b + survived)

    def new_member(self, path: Path) -> Mixture:
        """Of an innermost member with no records, whose groups are new below `path`."""
        rng, level = np.random.default_rng(self.seed), len(path)
        a, b = law(self._values, self._groups, level, [self._places[level][path]])
        for below in range(level + 1, self.depth + 1):
            odds = rng.gamma(a) / (b if self.pair == POISSON else np.maximum(rng.gamma(b), 1e-100))
            a = self._values[:, below + 1, None]
            b = a / np.maximum(odds, 1e-200)
        return self._mixture(a, b)

    def _mixture(self, a: Floats, b: Floats) -> Mixture:
        picked = slice(None, None, len(a) // _COMPONENTS | 1)  # an odd stride visits every chain
        a, b = a[picked, 0], b[picked, 0]
        return Mixture(self.pair, a, b, np.full(len(a), 1 / len(a)))
