"""A plain discrete-event simulation of a maintained fault tree, sharing no code with the library.

It follows docs/gates.md and docs/maintenance.md. Each event draws a whole life and wears through it
at its pace; nothing here knows of states, rates or matrices. Spares are not shared between gates,
the inputs of a pand are events, and all numbers are bare.
"""

import math
from dataclasses import dataclass, field


@dataclass
class History:
    """What one run saw: the nodes that were down at each time looked at, and sums over the horizon."""

    down: dict = field(default_factory=dict)
    downtime: float = 0.0
    failures: dict = field(default_factory=dict)
    spent: float = 0.0


class Plant:
    def __init__(self, events, gates, top, actions, horizon, looks):
        self.events, self.top, self.horizon = events, top, horizon
        kinds = {name: next(iter(gate.items())) for name, gate in gates.items()}
        self.dependencies = [inputs for kind, inputs in kinds.values() if kind == "fdep"]
        self.gates = {name: gate for name, gate in kinds.items() if gate[0] != "fdep"}  # inputs first
        self.waits_for = {
            spare: inputs[:place]
            for kind, inputs in self.gates.values()
            if kind == "spare"
            for place, spare in enumerate(inputs)
        }
        # A look comes before whatever is done at the same time.
        self.diary = [(time, -1, "look", None, ()) for time in looks] + [(horizon, -1, "stop", None, ())]
        for order, action in enumerate(actions):
            self.diary += self._occasions(order, action)
        self.diary.sort(key=lambda entry: entry[:2])

    def _below(self, name):
        return [name] if name in self.events else [x for y in self.gates[name][1] for x in self._below(y)]

    def _occasions(self, order, action):
        names = action.get("renew") or action.get("test") or action["inspect"]
        turns = [[name] for name in names] if action.get("staggered") else [names]
        for turn, group in enumerate(turns, 1):
            events = list(dict.fromkeys(x for name in group for x in self._below(name)))
            times = action.get("at") or [
                action.get("offset", 0) + action["every"] * (count + turn / len(turns))
                for count in range(math.ceil(self.horizon / action["every"]))
            ]
            job = action | {"cost": action.get("cost", 0) / len(turns), "id": (order, turn)}
            for time in (time for time in times if time < self.horizon):
                yield time, order, "begin", job, events
                yield time + action.get("duration", 0), order + 0.5, "end", job, events

    def run(self, rng):
        self.rng, self.age, self.marks, self.mended, self.out = rng, {}, {}, {}, {}
        self.down, self.since, self.instant = dict.fromkeys([*self.events, *self.gates], False), {}, 0
        for name in self.events:
            self._renew(name)
        history, now = History(failures=dict.fromkeys(self.down, 0)), 0.0
        for time, _, what, job, events in self.diary:
            while True:
                paces = {name: self._pace(name) for name in self.events}
                wait, first = min((self._wait(name, pace), name) for name, pace in paces.items())
                step = min(wait, time - now)
                history.downtime += step * self.down[self.top]
                for name, pace in paces.items():
                    if name in self.mended:
                        self.mended[name] -= step * pace
                    else:
                        self.age[name] += step * pace
                if wait >= time - now:
                    break
                now, before = now + step, dict(self.down)
                if first in self.mended:
                    self._renew(first)
                else:
                    self._fail(first)
                self._settle()
                for name, down in self.down.items():
                    history.failures[name] += down and not before[name]
            now = time
            if what == "stop":
                return history
            if what == "look":
                history.down[time] = dict(self.down)
            else:
                history.spent += job["cost"] * (what == "begin")
                self._work(what, job, events)
        raise AssertionError("the diary has no end")

    def _renew(self, name):
        """`marks` are the ages at which it passes each phase; the last is its life."""
        event, rng = self.events[name], self.rng
        if "weibull" in event:
            marks = [rng.weibullvariate(event["weibull"]["scale"], event["weibull"]["shape"])]
        else:
            spells = [rng.expovariate(event["rate"]) for _ in range(event.get("phases", 1))]
            marks = [sum(spells[: count + 1]) for count in range(len(spells))]
        self.age[name], self.marks[name] = 0.0, marks
        self.mended.pop(name, None)

    def _fail(self, name):
        """`mended` holds the time to repair that is left, for each failed event."""
        mttr = self.events[name].get("mttr")
        self.age[name] = math.inf
        self.mended[name] = self.rng.expovariate(1 / mttr) if mttr else math.inf

    def _is_out(self, name):
        return any(name in events for events in self.out.values())

    def _pace(self, name):
        if self._is_out(name):
            return 0.0
        called = all(self.down[x] for x in self.waits_for.get(name, ()))
        return 1.0 if called or name in self.mended else self.events[name].get("dormancy", 1.0)

    def _wait(self, name, pace):
        left = self.mended[name] if name in self.mended else self.marks[name][-1] - self.age[name]
        return left / pace if pace else math.inf

    def _work(self, what, job, events):
        if what == "begin":
            if not job.get("duration"):
                return
            self.out[job["id"]] = events
        else:
            self.out.pop(job["id"], None)
            for name in events:
                worst = job.get("renew_from", "failed")
                due = (
                    "renew" in job
                    or self.age[name] >= self.marks[name][-1 if worst == "failed" else worst - 1]
                )
                if due and self.rng.random() < job.get("detection", 1) * job.get("effectiveness", 1):
                    self._renew(name)
        self._settle()

    def _settle(self):
        """Dependents fail one at a time, each just after its trigger. Planned downtime triggers nothing."""
        self._evaluate()
        for trigger, *dependents in self.dependencies:
            for name in dependents:
                if trigger in self.mended and not self._is_out(trigger) and name not in self.mended:
                    self._fail(name)
                    self._evaluate()

    def _evaluate(self):
        self.instant += 1
        down = self.down
        for name in self.events:
            was, down[name] = down[name], name in self.mended or self._is_out(name)
            if down[name] and not was:
                self.since[name] = self.instant
        for name, (kind, inputs) in self.gates.items():
            down[name] = (any if kind == "or" else all)(down[x] for x in inputs)
            if kind == "pand" and down[name]:
                order = [self.since[x] for x in inputs]
                down[name] = order == sorted(order)
