"""Random histories of the supports, drawn so that the outages that matter are common.

Each support is sampled given the evidence on it, by forward filtering and backward sampling on a grid of
times, and between them by uniformisation (Hobolth and Stone 2009). An *episode* is a time at which an
outage would matter: a time asked, or one at which something was seen failed. A history takes one
episode, and in it each support is left alone, or is down at that time, or has an outage some time before.
Its weight is that of the whole mixture (the balance heuristic of Veach and Guibas 1995), which is bounded.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bndra.errors import TooLargeError
from bndra.inference.supports.plant import classed, rates_of
from bndra.network.chain import Chain, occasions
from bndra.network.markov import apply
from bndra.network.schedule import SAME_TIME, snap
from bndra.support import limits
from bndra.support.arrays import Bools, Floats, Ints

REPLICATES = 16  # independent sets of histories, whose spread gives the standard error
_LINKS = 50_000
_SWITCHES = 1 << 21


class Paths(NamedTuple):
    """Each history's first state, and its changes in order of history and time."""

    initial: Ints
    history: Ints
    time: Floats
    before: Ints
    after: Ints
    scheduled: Bools  # made by an action

    def at(self, time: float) -> Ints:
        """Each history's state at a time, before any action that is due then."""
        states, done = self.initial.copy(), self.time < time * (1 - SAME_TIME * self.scheduled)
        states[self.history[done]] = self.after[done]  # the last of each stays
        return states

    def only(self, start: int, stop: int) -> Paths:
        rows = slice(*np.searchsorted(self.history, [start, stop]))
        return Paths(
            self.initial[start:stop],
            self.history[rows] - start,
            self.time[rows],
            self.before[rows],
            self.after[rows],
            self.scheduled[rows],
        )


def _pick(weights: Floats, rng: np.random.Generator) -> Ints:
    """A column for each row, in proportion to its weight."""
    return _at_level(weights, rng.random(len(weights)))


def _at_level(weights: Floats, levels: Floats) -> Ints:
    total = weights.cumsum(axis=1)
    return np.asarray((total <= levels[:, None] * total[:, -1:]).sum(axis=1).clip(max=total.shape[1] - 1))


class Support:
    """One support on a grid of nodes. A link between two nodes is an interval or the actions of an instant.

    `seen` holds (time, log-likelihood of each state). `episodes` are rising times; the last is the horizon.
    `counting` says that a frequency is asked.
    """

    def __init__(
        self, chain: Chain, seen: Sequence[tuple[float, Floats]], episodes: Floats, counting: bool
    ) -> None:
        self.chain, size, rates = chain, chain.size, rates_of(chain)
        outflow = rates.outflow()[0]
        self.outflow, self.fastest = outflow, max(float(outflow.max()), 1 / max(episodes[-1], 1e-300))
        self._lay_grid(np.array([0.0, *(time for time, _ in seen), *episodes]), episodes)
        labels = np.array(list(chain.masks.values()))
        self.fails = (labels[:, None] & ~labels[:, :, None]).any(axis=0)  # (from, to): some label comes true
        self._uniformise(rates.dense()[0] / self.fastest)
        likelihood = np.zeros((len(self.times), size))
        for time, row in seen:
            likelihood[np.searchsorted(self.times, time)] += row
        peaks = likelihood.max(axis=1, keepdims=True, initial=-1e300)
        self.likelihood = np.exp(likelihood - peaks)
        self._filter()
        self.log_evidence += float(peaks.sum())
        self._prepare(episodes, counting)

    def _lay_grid(self, stops: Floats, episodes: Floats) -> None:
        horizon, self.most = float(episodes[-1]), 32 if self.chain.size <= 64 else 8  # steps in a link
        done = occasions([schedule for schedule, _ in self.chain.jumps], 0.0, np.unique(stops))
        count = horizon * self.fastest / self.most
        if count + len(done) + len(stops) > _LINKS:
            raise TooLargeError("a shared support changes too often in so long a time")
        fixed = np.unique([*stops, *(time for time, _ in done)])
        graded = (episodes[:, None] - np.array([0.25, 1, 4, 12]) / self.fastest).ravel()
        even = horizon - self.most / self.fastest * np.arange(1, count)
        grid = np.union1d(fixed, snap(np.concatenate([graded[graded > 0], even]), fixed))
        due: dict[float, list[int]] = {}
        for time, index in done:
            due.setdefault(time, []).append(index)
        self.times = np.sort(np.append(grid, list(due)))  # before and after the actions
        self.lengths = np.diff(self.times)
        self._actions = {int(np.searchsorted(self.times, time)): tuple(x) for time, x in due.items()}

    def _uniformise(self, moves: Floats) -> None:
        """Powers of the step of a doubled chain, which passes to its second half at one marked failure."""
        size, steps = len(moves), int(self.most + 7 * math.sqrt(self.most) + 12)
        lengths, which = np.unique(self.lengths, return_inverse=True)
        if 2 * (steps + len(lengths)) * size**2 > 2 * limits.CELLS:
            raise TooLargeError(f"a shared support has {size:,} states, too many to sample its histories")
        self.moves = np.block([[moves, moves * self.fails], [np.zeros_like(moves), moves]])
        self.stay = np.tile(1 - self.outflow / self.fastest, 2)
        step, self.powers = self.moves + np.diag(self.stay), np.zeros((steps, 2 * size, size))
        self.powers[0, size:] = np.eye(size)
        for n in range(1, steps):
            self.powers[n] = step @ self.powers[n - 1]
        means = lengths[:, None] * self.fastest
        poisson = np.exp(-means) * np.cumprod(
            np.hstack([np.ones_like(means), means / np.arange(1, steps)]), axis=1
        )
        matrices = np.tensordot(poisson, self.powers, 1)
        self.poisson = poisson[which]
        self.links, self.marked = (
            [matrices[i, rows] for i in which] for rows in (slice(size, None), slice(size))
        )
        made: dict[tuple[int, ...], Floats] = {}
        for link, indices in self._actions.items():
            if indices not in made:
                made[indices] = np.eye(size)[None]
                for index in indices:
                    made[indices] = apply(made[indices], self.chain.jumps[index][1])
            self.links[link] = made[indices][0]

    def _filter(self) -> None:
        """`forward` holds the evidence up to each node, and `backward` that at the node and after it."""
        self.forward, self.backward = np.empty_like(self.likelihood), self.likelihood.copy()
        self.log_evidence = 0.0
        for node, likelihood in enumerate(self.likelihood):
            ahead = self.forward[node - 1] @ self.links[node - 1] if node else self.chain.initial[0]
            total = float(ahead @ likelihood)
            self.forward[node] = ahead * likelihood / (total or 1)
            self.log_evidence += math.log(total) if total else -math.inf
        self.later = np.ones_like(self.likelihood)  # the evidence after each node
        for node in range(len(self.links) - 1, -1, -1):
            later = self.links[node] @ self.backward[node + 1]
            self.later[node] = later / (later.max() or 1)
            self.backward[node] *= self.later[node]

    def _prepare(self, episodes: Floats, counting: bool) -> None:
        """For each episode, how much likelier a state at its time, or a failure in each link, is made."""
        self.nodes = np.searchsorted(self.times, episodes)
        posterior = (self.forward * self.later)[self.nodes]
        self.posterior = posterior / np.maximum(posterior.sum(axis=1, keepdims=True), 1e-300)
        pattern = classed(self.chain, list(self.chain.masks))[1]
        chance = self.posterior @ (pattern[:, None] == pattern)
        # Rarer patterns of labels get more, but not an equal share.
        favour = (
            np.where(
                (chance > 1e-200) & (chance < chance.max(axis=1, keepdims=True)), chance + 1e-300, np.inf
            )
            ** -0.75
        )
        favour[~favour.any(axis=1)] = 1
        self.favour = self._normalised(favour)
        if counting:  # a frequency comes from the states that are one failure away
            size = self.chain.size
            self.favour = self._normalised(
                self.favour + self._normalised(self.moves[:size, size:].sum(axis=1))
            )
        links = zip(self.forward, self.marked, self.links, self.backward[1:], strict=False)
        self.failures = np.array([a @ marked @ b / (a @ link @ b or 1) for a, marked, link, b in links])
        # Half by the logarithm of how long before the episode, and half evenly.
        lags = np.maximum(episodes[:, None] - self.times, 0)
        shares = -np.diff(
            np.log1p(lags * self.fastest) / np.log1p(lags[:, :1] * self.fastest + 1e-300)
            + lags / (lags[:, :1] + 1e-300)
        )
        shares *= self.failures > 1e-200
        self.shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)

    def _normalised(self, favour: Floats) -> Floats:
        return np.asarray(favour / np.maximum((favour * self.posterior).sum(axis=1, keepdims=True), 1e-300))

    def sample(
        self, episode: Ints, kind: Ints, level: Floats, rng: np.random.Generator
    ) -> tuple[Paths, Floats]:
        """`kind` is 0 to leave a history alone, 1 for down at its episode, and 2 for an outage before it,
        whose time has the quantile `level`.

        Also gives the ratios (history, episode, kind) of each kind's density to the plain one.
        """
        count, size = len(kind), self.chain.size
        markable = self.shares.any(axis=1)
        marks = np.flatnonzero((kind == 2) & markable[episode])
        first, rows = self.nodes[episode], np.arange(count)
        states = np.zeros((count, len(self.times)), dtype=np.int64)
        states[rows, first] = _pick(
            self.posterior[episode] * np.where(kind[:, None] == 1, self.favour[episode], 1), rng
        )
        last = first.copy()
        if len(marks):
            first[marks] = _at_level(self.shares[episode[marks]], level[marks])
            last[marks] = first[marks] + 1
        for link in np.unique(first[marks]):
            chosen = marks[first[marks] == link]
            pairs = (self.forward[link][:, None] * self.marked[link] * self.backward[link + 1]).cumsum()
            pair = np.searchsorted(pairs, rng.random(len(chosen)) * pairs[-1], "right")
            states[chosen, link], states[chosen, link + 1] = np.divmod(pair, size)
        for link in range(int(last.min()), len(self.links)):
            rows = np.flatnonzero(last <= link)
            states[rows, link + 1] = _pick(
                self.links[link][states[rows, link]] * self.backward[link + 1], rng
            )
        for link in range(int(first.max()) - 1, -1, -1):
            rows = np.flatnonzero(first > link)
            states[rows, link] = _pick(self.links[link].T[states[rows, link + 1]] * self.forward[link], rng)
        marked = np.zeros((count, len(self.links)), dtype=bool)
        marked[marks, first[marks]] = True
        paths, links = self._between(states, marked, rng)
        failed = self.fails[paths.before, paths.after] & ~paths.scheduled
        outages = np.zeros((count, len(self.nodes)))
        np.add.at(
            outages, paths.history[failed], (self.shares / np.maximum(self.failures, 1e-300)).T[links[failed]]
        )
        down = self.favour[np.arange(len(self.nodes)), states[:, self.nodes]]
        return paths, np.stack([np.ones_like(down), down, np.where(markable, outages, 1)], axis=2)

    def _between(self, states: Ints, marked: Bools, rng: np.random.Generator) -> tuple[Paths, Ints]:
        """The changes within each link, given the states at its ends; and the link of each change."""
        size, before, after = self.chain.size, states[:, :-1], states[:, 1:]
        history, link = np.nonzero((before != after) & (self.lengths == 0))
        found = [(history, self.times[link], before[history, link], after[history, link], link)]
        returns = np.array([x.diagonal() for x in self.links]).reshape(-1, size)[
            np.arange(len(self.links)), before
        ]
        still = rng.random(before.shape) * returns < np.exp(-self.outflow[before] * self.lengths)
        history, link = np.nonzero((marked | (before != after) | ~still) & (self.lengths > 0))
        state, end = before[history, link] + size * ~marked[history, link], after[history, link]
        steps, time = np.arange(len(self.powers)), self.times[link]
        idle = self.stay[state, None] ** steps * (state == end + size)[:, None]
        left = _pick(self.poisson[link] * np.maximum(self.powers[:, state, end].T - idle, 0), rng)
        ways = max(int((self.moves > 0).sum(axis=1).max()), 1)
        targets = np.argsort(self.moves == 0, axis=1, kind="stable")[:, :ways]
        while len(history):
            if sum(len(x[0]) for x in found) > _SWITCHES:
                raise TooLargeError("a shared support changes too often in so long a time")
            # So many idle steps and then a move; or, once it has moved, idle steps to the end.
            steps, target = np.arange(max(left.max(), 1)), targets[state]
            rest = (left[:, None] - 1 - steps)[:, :, None]
            weights = self.powers[rest.clip(0), target[:, None], end[:, None, None]] * (rest >= 0)
            weights *= (self.stay[state, None] ** steps)[:, :, None] * self.moves[state[:, None], target][
                :, None
            ]
            stops = self.stay[state] ** left * (state == end + size) * (len(found) > 1)
            wait, way = np.divmod(_pick(np.column_stack([weights.reshape(len(state), -1), stops]), rng), ways)
            moving = np.flatnonzero(wait < len(steps))
            history, link, end, wait, left = np.array([history, link, end, wait, left])[:, moving]
            time = time[moving] + (self.times[link + 1] - time[moving]) * rng.beta(wait + 1, left - wait)
            old, state, left = state[moving], target[moving, way[moving]], left - wait - 1
            found.append((history, time, old % size, state % size, link))
        columns: list[Any] = [np.concatenate(x) for x in zip(*found, strict=True)]
        order = np.lexsort((columns[1], columns[4], columns[0]))
        history, time, old, new, link = (x[order] for x in columns)
        return Paths(states[:, 0], history, time, old, new, self.lengths[link] == 0), link


def sample(
    supports: Mapping[str, Support], shares: Floats, count: int, rng: np.random.Generator
) -> tuple[dict[str, Paths], Floats]:
    """Histories, one replicate after another, and their weights. `shares` are those of the episodes."""
    # Each replicate is a Latin hypercube, which gives each kind of outage its share.
    size = math.ceil(count / REPLICATES)
    strata = rng.random((REPLICATES, size, len(supports) + 1)).argsort(axis=1).reshape(REPLICATES * size, -1)
    levels = (strata + rng.random(strata.shape)) / size
    forced = 2.0 ** -max(math.floor(math.log2(len(supports))), 1)
    # The chance of each kind: mostly one or two supports are forced, and now and then nearly all.
    usual = [1 - forced, forced / 2, forced / 2] if len(supports) > 1 else [1 / 4, 1 / 4, 1 / 2]
    kinds = np.array([usual, [1 / 8, 3 / 4, 1 / 8]])
    mixture = np.outer(shares, [7 / 8, 1 / 8] if len(supports) > 2 else [1, 0])
    episode, mode = np.divmod(np.searchsorted(mixture.cumsum(), levels[:, -1] * mixture.sum(), "right"), 2)
    paths, ratios = {}, np.ones((len(levels), *mixture.shape))
    for level, (name, support) in zip(levels.T, supports.items(), strict=False):
        kind = (level[:, None] >= kinds.cumsum(axis=1)[mode, :2]).sum(axis=1)
        within = (1 - level) / kinds[mode, 2]  # the level also spreads the outages evenly over time
        paths[name], ratio = support.sample(episode, kind, within * (1 - 1e-9), rng)
        ratios *= ratio @ kinds.T
    return paths, 1 / (ratios * mixture).sum(axis=(1, 2))
