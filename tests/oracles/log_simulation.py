"""Weighted histories of a plant under its log, sharing no code with the library.

It follows docs/maintenance.md. Each history draws its own rates and whole lives, and wears through them.
A history that a row contradicts gets the weight 0. A complete event fails only when the log says so,
and the history is weighed by its survival and its hazard. Gates are listed inputs first; those of a
spare gate and a pand are events.
"""

import numpy as np


class Histories:
    """An event has `shape` and `rate` (1 / scale; a pair is a gamma prior), and `dormancy`, `mttr`, `age`."""

    def __init__(self, events, gates, complete, count, rng):
        self.events, self.gates, self.complete, self.count, self.rng = (
            events,
            gates,
            set(complete),
            count,
            rng,
        )
        self.time, self.weight = 0.0, np.ones(count)
        self.rate, self.age, self.life, self.mended, self.broken, self.held = {}, {}, {}, {}, {}, {}
        self.out, self.down = set(), {name: np.zeros(count, bool) for name in (*events, *gates)}
        self.too_early = {name: np.zeros(count, bool) for name in gates}
        for name, event in events.items():
            rate = event["rate"]
            self.rate[name] = rng.gamma(rate[0], 1 / rate[1], count) if isinstance(rate, tuple) else rate
            self.age[name], self.life[name] = np.full(count, float(event.get("age", 0))), np.zeros(count)
            self.mended[name] = np.full(count, np.inf)  # the time left of a repair
            self.broken[name], self.held[name] = np.zeros(count, bool), np.zeros(count, bool)
            self._draw_life(name, np.ones(count, bool))

    def _hazard(self, name):
        return (self.rate[name] * self.age[name]) ** self.events[name].get("shape", 1)

    def _draw_life(self, name, where):
        total = self._hazard(name) + self.rng.exponential(size=self.count)
        self.life[name][where] = (total ** (1 / self.events[name].get("shape", 1)) / self.rate[name])[where]

    def _pace(self, name):
        for kind, inputs in self.gates.values():
            if kind == "spare" and name in inputs[1:]:
                called = np.all([self.down[x] for x in inputs[: inputs.index(name)]], axis=0)
                return np.where(called, 1.0, self.events[name].get("dormancy", 1))
        return np.ones(self.count)

    def _wearing(self, name):
        return self._pace(name) * ~self.broken[name] * (name not in self.out)

    def _mending(self, name):
        return self.broken[name] & ~self.held[name] & (name not in self.out and name not in self.complete)

    def _settle(self):
        for name in self.events:
            self.down[name] = self.broken[name] | (name in self.out)
        for name, (kind, inputs) in self.gates.items():
            below = [self.down[x] for x in inputs]
            self.down[name] = np.any(below, axis=0) if kind == "or" else np.all(below, axis=0)
            if kind == "pand":
                self.too_early[name] = below[1] & (self.too_early[name] | ~below[0])
                self.down[name] &= ~self.too_early[name]

    def _break(self, name, where):
        self.broken[name] |= where
        mttr = self.events[name].get("mttr")
        self.mended[name][where] = self.rng.exponential(mttr, where.sum()) if mttr else np.inf

    def renew(self, name, where):
        self.age[name][where], self.broken[name][where], self.held[name][where] = 0, False, False
        self._draw_life(name, where)
        self._settle()

    def advance(self, time):
        left = np.full(self.count, time - self.time)
        while left.any():
            paces, waits = {x: self._wearing(x) for x in self.events}, {}
            for name, pace in paces.items():
                wait = np.where(
                    pace > 0, (self.life[name] - self.age[name]) / np.maximum(pace, 1e-99), np.inf
                )
                wait = np.full(self.count, np.inf) if name in self.complete else wait
                waits[name] = np.where(self._mending(name), self.mended[name], wait)
            step = np.minimum(np.min(list(waits.values()), axis=0), left)
            mending = {x: self._mending(x) for x in self.events}
            for name, pace in paces.items():
                before = self._hazard(name)
                self.age[name] += pace * step
                self.mended[name][mending[name]] -= step[mending[name]]
                if name in self.complete:
                    self.weight *= np.exp(before - self._hazard(name))
                due = (waits[name] == step) & (step < left)
                self._break(name, due & ~mending[name])
                if (due & mending[name]).any():
                    self.renew(name, due & mending[name])
            self._settle()
            left -= step
        self.time = time

    def row(self, item, event):
        everyone = np.ones(self.count, bool)
        if event == "failed" and item in self.complete:
            shape = self.events[item].get("shape", 1)
            self.weight *= (
                self._wearing(item) * shape * self._hazard(item) / np.maximum(self.age[item], 1e-99)
            )
            self._break(item, everyone)
        elif event in ("working", "failed"):
            self.weight *= self.down[item] == (event == "failed")
            if event == "failed" and item in self.events:
                self.held[item] = everyone
        elif event == "renewed":
            self.renew(item, everyone)
        self.out = (
            self.out | {item}
            if event == "out"
            else self.out - {item}
            if event in ("back", "renewed")
            else self.out
        )
        self._settle()

    def end_of_log(self):
        for name in self.events:
            self.held[name][:] = False
            if name in self.complete:
                self._draw_life(name, np.ones(self.count, bool))
        self.complete = set()


def estimate(events, gates, complete, rows, tests, looks, count, rng, as_of=None):
    """By (node, time): the chance that it is down, and the standard error. `tests` are (time, event)."""
    now = rows[-1][0] if as_of is None else as_of
    plant, seen = Histories(events, gates, complete, count, rng), {}
    diary = [(time, 0, row) for time, *row in rows if time <= now] + [(now, 1, None)]
    diary += [(time, 2, None) for time in looks] + [(time, 3, name) for time, name in tests]
    for time, kind, what in sorted(diary, key=lambda entry: entry[:2]):
        plant.advance(time)
        if kind == 0:
            plant.row(*what)
        elif kind == 1:
            plant.end_of_log()
        elif kind == 2:
            seen |= {(name, time): (down.copy(), plant.weight.copy()) for name, down in plant.down.items()}
        else:
            plant.renew(what, plant.broken[what].copy())
    found = {}
    for key, (down, weight) in seen.items():
        weight = weight if as_of is None else plant.weight
        share = weight / weight.sum()
        mean = share @ down
        found[key] = mean, np.sqrt(max(share**2 @ (down - mean) ** 2, (share**2).sum() ** 2))
    return found
