"""Learning the path model of network/wear.py in two stages (Lu and Meeker 1993), and scoring it.

First, least squares gives each failed unit's pace, baseline and signature. Then these are regressed on
the life and the pace, and the principal components of what is left of the signatures become the factors.
Failure modes are k-means clusters of the signatures' directions.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.cluster.vq import kmeans, vq

from bndra.learning.lifetimes.laws import LAWS, Lives
from bndra.learning.lifetimes.posterior import maximum_likelihood
from bndra.network.emissions import shares
from bndra.network.wear import Mode, Paths, Sums, clock, pace_grid
from bndra.support.arrays import Bools, Floats, Ints

FEWEST, TRACED = 3, 4  # failed units, and the records of each that show a signature
_PER_MODE = 6
_PACES = np.linspace(math.log(0.3), math.log(60), 36)
_FOLDS, _CUTS, _CASES = 5, 6, 600
_WEIGHTS = np.array([1.6, 1.25, 1, 0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05, 0.02, 0.005, 0.001, 0])


@dataclass(frozen=True, eq=False)
class Run:
    """A unit's ages, its readings (record, feature), and those with the gaps filled in."""

    ages: Floats
    readings: Floats
    filled: Floats
    failed: bool


@dataclass(frozen=True)
class Score:
    """On units that were left out. `loss` is the ranked probability score of the logarithm of life left."""

    loss: float
    weight: float
    rmse: float
    coverage: float
    rmse_from_age: float


class Signatures:
    """The first stage, for one clock. `noise` is the covariance of the readings about a free trend."""

    def __init__(self, runs: Sequence[Run], noise: Floats, power: float, seed: int) -> None:
        self.runs, self.power, self.seed = runs, power, seed
        self.lives = np.array([x.ages[-1] for x in runs])
        self._ended: Bools = np.array([x.failed for x in runs])
        self.failed: Bools = self._ended & [len(x.ages) >= TRACED for x in runs]
        self._traced = [runs[index] for index in np.flatnonzero(self.failed).tolist()]
        self.typical = float(np.median(self.lives[self.failed]))
        white = np.linalg.inv(np.linalg.cholesky(noise)).T
        fits = [self._least_squares(x, white) for x in self._traced]
        self.paces, self.baselines, self.signatures = (np.array([x[i] for x in fits]) for i in range(3))
        self.noise = _long_run([x[3] for x in fits], noise)
        self._white = np.linalg.inv(np.linalg.cholesky(self.noise)).T
        self._early = np.array([x.filled[: len(x.ages) // 5 + 1].mean(axis=0) for x in runs])
        self._priors: dict[bytes, tuple[float, float]] = {}

    def _least_squares(self, run: Run, white: Floats) -> tuple[float, Floats, Floats, Floats]:
        behind = clock(run.ages, self.power, self.typical)
        behind, mean = behind - behind[-1], run.filled.mean(axis=0)
        centred = run.filled - mean

        def curves(logs: Floats) -> tuple[Floats, Floats]:
            wear = np.exp(np.exp(logs)[:, None] * behind)
            level = wear.mean(axis=1)
            return wear - level[:, None], level

        logs = _PACES
        for _ in range(2):
            wear = curves(logs)[0]
            explained = ((wear @ centred @ white) ** 2).sum(axis=1) / np.maximum(
                (wear**2).sum(axis=1), 1e-300
            )
            best = float(logs[explained.argmax()])
            logs = best + np.linspace(-1, 1, 21) * (_PACES[1] - _PACES[0])
        (wear,), (level,) = curves(np.array([best]))
        signature = wear @ centred / max(wear @ wear, 1e-300)
        return best, mean - level * signature, signature, centred - np.outer(wear, signature)

    def clusters(self, count: int) -> Ints | None:
        """The mode of each failed unit; None unless each mode has enough of them."""
        if count == 1:
            return np.zeros(len(self.paces), int)
        if len(self.paces) < count * _PER_MODE:
            return None
        points = self.signatures @ self._white
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        points = points / np.maximum(lengths, np.median(lengths) / 10)
        labels: Ints = vq(points, kmeans(points, count, 10, seed=self.seed)[0])[0]
        return labels if np.bincount(labels, minlength=count).min() >= _PER_MODE else None

    def _life(self, kept: Bools) -> tuple[float, float]:
        """mu and sigma of ln L. Units that have not failed count as suspensions."""
        logs = np.log(self.lives[kept & self._ended])
        if (key := kept.tobytes()) not in self._priors:
            lives = Lives.of(self.lives[kept], self._ended[kept])
            found = None if self._ended.all() else maximum_likelihood(LAWS["lognormal"], lives)
            self._priors[key] = (found[1], 1 / found[0]) if found else (logs.mean(), logs.std())
        return self._priors[key]

    def paths(self, labels: Ints, factors: int, without: Ints | None = None) -> Paths:
        """The second stage, on all the failed units but some."""
        used, kept = np.ones(len(labels), bool), np.ones(len(self.runs), bool)
        if without is not None:
            used[without] = kept[np.flatnonzero(self.failed)[without]] = False
        logs, (mu, sigma) = np.log(self.lives[self.failed]), self._life(kept)
        stretch = max(sigma, 0.02) / max(logs[used].std(), 0.02)
        modes, scatter, freedom = [], np.zeros_like(self.noise), 0
        for rows in (used & (labels == x) for x in np.unique(labels[used])):
            count = int(rows.sum())
            widen = math.sqrt((count + 1) / max(count - 1, 1))  # from the sample to a new unit
            life = mu + logs[rows].mean() - logs[used].mean(), max(logs[rows].std(), 0.02) * stretch * widen
            mode, residuals = self._mode(rows, (logs[rows] - life[0]) / life[1], factors, widen)
            modes.append(replace(mode, share=count / used.sum(), life=life))
            scatter, freedom = (
                scatter + residuals.T @ residuals,
                freedom + max(count - mode.baseline.shape[1], 0),
            )
        # Few units say little of how baselines go together, so the covariance is drawn toward a diagonal.
        pull, early = len(self.noise) / 4, self._early[kept]
        diagonal = pull * np.diag(scatter) / max(freedom, 1) + early.var(axis=0)
        spread = (scatter + np.diag(diagonal)) / (freedom + pull) + self.noise / 1000
        degrees = min(max(used.sum() - 1, 2), 10)
        return Paths(self.power, self.typical, pace_grid(modes), self.noise, spread, modes, float(degrees))

    def _mode(self, rows: Bools, life: Floats, factors: int, widen: float) -> tuple[Mode, Floats]:
        """With the residuals of the baselines."""
        count, paces = len(life), self.paces[rows]
        slope = _regression(life[:, None], paces[:, None])[0][:, 0]
        pace = slope[0], slope[1], max(float(np.std(paces - slope[1] * life)) * widen, 0.03)
        known = np.column_stack([life, (paces - pace[0]) / np.hypot(*pace[1:])])
        signature, left = _regression(known, self.signatures[rows], self._white)
        factors = min(factors, len(self.noise), max(count - 2, 1))
        scores = np.linalg.svd(left @ self._white, full_matrices=False)[0][:, :factors] * math.sqrt(count)
        baseline, residuals = _regression(known, self.baselines[rows])
        loadings = [scores.T @ x / count for x in (left, residuals)]
        a, b = (
            np.vstack([x, widen * y]).T for x, y in zip((baseline, signature), loadings[::-1], strict=True)
        )
        return Mode(1.0, (), pace, a, b), residuals - scores @ loadings[1]

    @cached_property
    def _cases(self) -> tuple[Floats, list[tuple[int, Sums]]]:
        """The grid of paces, and each failed unit's readings up to some ages that are spread over its run."""
        paths = self.paths(np.zeros(len(self.paces), int), 1)
        failed, rng, cases = self._traced, np.random.default_rng(self.seed), []
        cuts = max(_CUTS, 120 // len(failed))
        for unit in np.sort(rng.permutation(len(failed))[: _CASES // cuts]).tolist():
            run, sums, start = failed[unit], None, 0
            before = int(np.searchsorted(run.ages, run.ages[-1]))
            for end in np.unique(((np.arange(cuts) + rng.random()) / cuts * before).astype(int) + 1).tolist():
                sums, start = paths.add(sums, run.ages[start:end], run.readings[start:end]), end
                cases.append((unit, sums))
        return paths.paces, cases

    def score(self, labels: Ints, factors: int) -> Score:
        """Leave units out in turn, cut their runs short, and forecast; with the weight that does best."""
        (paces, cases), lives = self._cases, self.lives[self.failed]
        folds = min(len(lives), _FOLDS if len(lives) > 20 else 20)
        models = [
            replace(self.paths(labels, factors, np.arange(fold, len(lives), folds)), paces=paces)
            for fold in range(folds)
        ]
        losses, errors, inside = [], [], []
        for unit, sums in cases:
            paths = models[unit % folds]
            nodes, logs = paths.nodes(sums.age), paths.log_likelihood(sums)[0]
            logs = paths.log_prior(nodes) + _WEIGHTS[:, None, None] * (logs - logs.max())
            mass = shares(shares(logs, 1)[1] + np.log(np.gradient(nodes)), 1)[0]
            reached = mass.cumsum(axis=1) - mass / 2
            place = float(np.interp(lives[unit], nodes, np.arange(len(nodes))))
            past = np.clip(np.arange(len(nodes)) + 0.5 - place, 0, 1)
            losses.append(((reached - past) ** 2 + past * (1 - past)).sum(axis=1))
            errors.append([np.interp(0.5, row, nodes) - lives[unit] for row in reached])
            inside.append([abs(np.interp(lives[unit], nodes, row) - 0.5) <= 0.45 for row in reached])
        loss, rmse, coverage = np.mean(losses, 0), np.sqrt(np.mean(np.square(errors), 0)), np.mean(inside, 0)
        # Bounds that are too narrow mislead, so honesty comes before a small gain in the score.
        loss *= 1 + 2 * np.maximum(0.9 - coverage, 0)
        best = int(np.argmin(np.where((_WEIGHTS <= 1) | (len(lives) >= 30), loss, np.inf)))
        return Score(*map(float, (loss[best], _WEIGHTS[best], rmse[best], coverage[best], rmse[-1])))


def _regression(known: Floats, values: Floats, white: Floats | None = None) -> tuple[Floats, Floats]:
    """Coefficients (1 + regressor, column) and residuals. Slopes shrink, after James and Stein."""
    count, centre = len(known), known.mean(axis=0)
    x, y = known - centre, values - values.mean(axis=0)
    slopes = np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ y)
    scale = np.diag(1 / np.maximum(y.std(axis=0), 1e-100)) if white is None else white
    explained, left = (float(((part @ scale) ** 2).sum()) for part in (x @ slopes, y - x @ slopes))
    freedom = count - 1 - x.shape[1]
    slopes *= max(0, 1 - left / freedom * x.shape[1] / max(explained, 1e-300)) if freedom > 1 else 0
    return np.vstack([values.mean(axis=0) - centre @ slopes, slopes]), y - x @ slopes


def _long_run(residuals: Sequence[Floats], least: Floats) -> Floats:
    """The covariance that independent noise would need to tell as little as this, which may be correlated
    from one record to the next: (1 + r) / (1 - r) times its own, in each direction."""
    count = sum(max(len(x) - 2, 1) for x in residuals)
    covariance = (sum(x.T @ x for x in residuals) + len(least) * least) / (count + len(least))
    root = np.linalg.cholesky(covariance)
    lagged = np.linalg.solve(root, np.linalg.solve(root, sum(x[1:].T @ x[:-1] for x in residuals) / count).T)
    correlations, axes = np.linalg.eigh((lagged + lagged.T) / 2)
    correlations = np.clip(correlations, 0, 0.98)
    return np.asarray((root @ axes * (1 + correlations) / (1 - correlations)) @ (root @ axes).T)
