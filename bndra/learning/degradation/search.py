"""Multi-start EM, since EM finds only the nearest maximum.

Starts from k-means++ and from the place in a run compete by successive halving; the winner is then
improved by splitting, merging and swapping states.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bndra.learning.degradation.em import Constraints, Estimate, HiddenMarkov, baum_welch, emissions
from bndra.learning.degradation.runs import Runs
from bndra.network.emissions import Emissions, shares
from bndra.support.arrays import Bools, Floats, Ints

_TRIAL_RECORDS = 5000  # the starts are compared on a sample of the runs
_FIRST_ROUND = 3  # iterations


def search(
    runs: Runs, rules: Constraints, restarts: int, iterations: int, tolerance: float, rng: np.random.Generator
) -> Estimate:
    """The best estimate from some starts on a sample of the runs, refined on all of them."""
    states = len(rules.fixed)
    trial = runs.sample(_TRIAL_RECORDS * max(1, states * rules.components // 4), rng)

    def winner(models: list[HiddenMarkov]) -> Estimate:
        """Each round drops two thirds of the models, and doubles the iterations."""
        allowed = _FIRST_ROUND
        while len(models) > 1:
            most = min(allowed, iterations)
            tried = [baum_welch(trial, model, rules, most, tolerance) for model in models]
            tried.sort(key=lambda found: -found.log_likelihood)
            models, allowed = [found.model for found in tried[: max(1, len(models) // 3)]], 2 * allowed
        return baum_welch(trial, models[0], rules, iterations, tolerance)

    best = winner([_start(trial, rules, _guess(trial, states, turn, rng), rng) for turn in range(restarts)])
    for _ in range(states if restarts > 1 else 0):
        regrouped = [_start(trial, rules, guess, rng) for guess in _regroupings(trial, best.smoothed.states)]
        other = winner(regrouped + [_swapped(best.model, state, rules) for state in range(states - 1)])
        if other.log_likelihood < best.log_likelihood + 1:
            break
        best = other
    return best if trial is runs else baum_welch(runs, best.model, rules, iterations, tolerance)


def _regroupings(runs: Runs, states: Floats) -> Iterator[Ints]:
    """Merge the two neighbours that are most alike, and split each state in turn along its widest axis."""
    points, state = np.nan_to_num(runs.readings.values), states.argmax(axis=0)

    def scatter(members: Bools) -> Floats:
        centred = points[:, members] - points[:, members].sum(axis=1, keepdims=True) / max(members.sum(), 1)
        return np.asarray(centred @ centred.T / max(members.sum(), 1) + 1e-6 * np.eye(len(points)))

    def cost(members: Bools) -> float:
        return float(members.sum() * np.linalg.slogdet(scatter(members))[1])

    pairs = [(state == index, state == index + 1) for index in range(len(states) - 1)]
    merged = state - (state > np.argmin([cost(a | b) - cost(a) - cost(b) for a, b in pairs]))
    for index in np.unique(merged).tolist():
        members = merged == index
        along = np.linalg.eigh(scatter(members))[1][:, -1] @ points
        along -= along[members].mean()
        later = along * (along[members] @ runs.progress[members]) > 0
        yield merged + (merged > index) + (members & later)


def _guess(runs: Runs, states: int, turn: int, rng: np.random.Generator) -> Ints:
    """A state for each record: by its place in its run, or by the nearest of some far-flung records."""
    if turn % 3 == 0:
        cuts = np.arange(1, states) / states
        cuts = np.sort(rng.random(states - 1)) ** rng.choice([0.3, 1, 3]) if turn else cuts
        return np.searchsorted(cuts, runs.progress, side="right")
    points = np.nan_to_num(runs.readings.values)
    distances = [((points - points[:, [rng.integers(len(runs))]]) ** 2).sum(axis=0)]
    for _ in range(states - 1):
        # Squared distances seed k-means++. Higher powers find a brief state beside a crowded one.
        pull = np.min(distances, axis=0) ** (1 if turn % 3 == 1 else 4) + 1e-300
        distances.append(
            ((points - points[:, [rng.choice(len(runs), p=pull / pull.sum())]]) ** 2).sum(axis=0)
        )
    cluster = np.argmin(distances, axis=0)
    age = np.bincount(cluster, runs.progress, states) / np.maximum(np.bincount(cluster, minlength=states), 1)
    return np.asarray(np.argsort(np.argsort(age))[cluster])


def _start(runs: Runs, rules: Constraints, guess: Ints, rng: np.random.Generator) -> HiddenMarkov:
    states, features = len(rules.fixed), len(runs.readings.values)
    share: Floats = (guess == np.arange(states)[:, None]).astype(float)
    if runs.labels is not None:
        # Where there are labels, they count for as much as all the guesses together.
        labelled = runs.labels.any(axis=0)
        share[:, labelled] = shares(runs.labels[:, labelled])[0] * len(runs) / max(labelled.sum(), 1)
    plain = Emissions(
        np.ones((states, 1)), np.zeros((states, 1, features)), np.tile(np.eye(features), (states, 1, 1, 1))
    )
    single = emissions(runs.readings, share[:, None], plain, replace(rules, floor=max(rules.floor, 1e-3)))
    scatter = rng.normal(size=(states, rules.components, features, 1)) * (rules.components > 1)
    mixed = Emissions(
        np.full((states, rules.components), 1 / rules.components),
        single.mean + (np.linalg.cholesky(single.covariance) @ scatter)[..., 0] / 2,
        single.covariance.repeat(rules.components, axis=1),
    )
    stay = max(1.0, (len(runs) / len(runs.lengths) * runs.gaps.min(initial=1)) / states)
    return HiddenMarkov(np.full(states, 1 / states), rules.transition(1 + stay * np.eye(states)), mixed)


def _swapped(model: HiddenMarkov, state: int, rules: Constraints) -> HiddenMarkov:
    """A state and the next in the other order."""
    order = np.arange(len(model.initial))
    order[[state, state + 1]] = state + 1, state
    moves, old = model.transition[np.ix_(order, order)], model.emissions
    return HiddenMarkov(
        (model.initial[order] + 1 / len(order)) / 2,
        rules.transition(moves + 0.05 * (1 - moves.diagonal()[:, None])),
        Emissions(old.weights[order], old.mean[order], old.covariance[order]),
    )
