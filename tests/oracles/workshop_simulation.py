"""A discrete-event simulation of a workshop, written from the manual alone. It shares no code with bndra.

Models are dictionaries as in a YAML file, with bare numbers, and `or`, `and`, `at_least` and unshared
`spare` gates over events. The one plan holds periodic tests.
"""

import math
import random
from collections import Counter, deque


def random_workshop(seed):
    rng = random.Random(seed)
    names = [f"e{i}" for i in range(rng.randint(4, 5))]
    events = {x: {"rate": rng.uniform(0.2, 0.8), "mttr": rng.uniform(0.1, 0.5)} for x in names}
    train, rest = names[: (count := rng.randint(2, 3))], names[count:]
    for name in train[1:]:
        events[name] |= {"dormancy": rng.choice([0, 0.3, 1]), "start_failure": rng.choice([0, 0.1, 0.3])}
    hidden = rng.sample(names[1:], rng.randint(1, 3))
    for name in hidden:
        events[name]["hidden"] = True
    crews, users = rng.sample(names, len(names)), rng.sample(names, rng.randint(2, 3))
    cut = rng.randint(2, len(names))
    model = {
        "events": events,
        "gates": {"train": {"spare": train}, "top": {"at_least": ["train", *rest], "k": rng.randint(1, 2)}},
        "crews": {"first": {"size": rng.choice([1, 1, 2]), "repairs": crews[:cut]}},
        "parts": {"kit": {"stock": rng.randint(0, 2), "lead_time": rng.uniform(0.3, 1.5), "used_by": users}},
        "plans": {"tests": [{"test": hidden, "every": 1.0, "detection": rng.choice([0.7, 1])}]},
        "top": "top",
    }
    if crews[cut:]:
        model["crews"]["second"] = {"size": 1, "repairs": crews[cut:]}
    return model


class Workshop:
    def __init__(self, model, seed):
        self.model, self.rng, self.events = model, random.Random(seed), model["events"]
        self.crew = {x: name for name, crew in model.get("crews", {}).items() for x in crew["repairs"]}
        self.part = {x: name for name, part in model.get("parts", {}).items() for x in part["used_by"]}
        self.trains = [gate["spare"] for gate in model["gates"].values() if "spare" in gate]

    def run(self, horizon):
        """The downtime, that by cause, the number of failures, and whether there was one."""
        self.now, self.status, self.due = 0.0, dict.fromkeys(self.events, "up"), []
        self.shelf = {name: part["stock"] for name, part in self.model.get("parts", {}).items()}
        self.idle = {name: crew["size"] for name, crew in self.model.get("crews", {}).items()}
        self.lines = {name: deque() for name in (*self.shelf, *self.idle)}
        self.running = {train[0] for train in self.trains}
        for action in self.model["plans"]["tests"]:
            for count in range(1, math.ceil(horizon / action["every"])):
                self.due.append((count * action["every"], "test", action))
        self.due.append((horizon, "stop", None))
        tally = Counter()
        while True:
            rates = {x: self._rate(x) for x, status in self.status.items() if status == "up"}
            entry = min(self.due, key=lambda entry: entry[0])
            wait = self.rng.expovariate(sum(rates.values())) if any(rates.values()) else math.inf
            step, causes = min(wait, entry[0] - self.now), self._causes(self.model["top"])
            tally["down"] += step * bool(causes)
            for cause in causes:
                tally[cause] += step / len(causes)
            self.now += step
            if step == wait:
                self._fail(self.rng.choices(list(rates), list(rates.values()))[0])
            elif entry[1] == "stop":
                return tally | Counter(ever=min(tally["failures"], 1))
            else:
                self.due.remove(entry)
                getattr(self, f"_{entry[1]}")(entry[2])
            self._call_on_spares()
            tally["failures"] += not causes and bool(self._causes(self.model["top"]))

    def _causes(self, name):
        """Empty while it is up."""
        if name in self.events:
            return {self.status[name]} - {"up"}
        gate = self.model["gates"][name]
        inputs = gate.get("or") or gate.get("and") or gate.get("at_least") or gate["spare"]
        down = [causes for causes in map(self._causes, inputs) if causes]
        return set().union(*down) if len(down) >= gate.get("k", 1 if "or" in gate else len(inputs)) else set()

    def _rate(self, name):
        waiting = name not in self.running and any(name in train for train in self.trains)
        return self.events[name]["rate"] * (self.events[name].get("dormancy", 1) if waiting else 1)

    def _call_on_spares(self):
        running = set()
        for train in self.trains:
            for name in train:
                if self.status[name] == "hidden":
                    self._known(name)
                if self.status[name] == "up":
                    if name in self.running or self.rng.random() >= self.events[name].get("start_failure", 0):
                        running.add(name)
                        break
                    self._known(name)
        self.running = running

    def _fail(self, name):
        self.status[name] = "hidden"
        if not self.events[name].get("hidden"):
            self._known(name)

    def _test(self, action):
        for name in action["test"]:
            if self.status[name] == "hidden" and self.rng.random() < action.get("detection", 1):
                self._known(name)

    def _known(self, name):
        if part := self.part.get(name):
            lead = self.rng.expovariate(1 / self.model["parts"][part]["lead_time"])
            self.due.append((self.now + lead, "delivery", part))
            if not self.shelf[part]:
                self.status[name] = "part"
                return self.lines[part].append(name)
            self.shelf[part] -= 1
        return self._has_part(name)

    def _delivery(self, part):
        if self.lines[part]:
            self._has_part(self.lines[part].popleft())
        else:
            self.shelf[part] += 1

    def _has_part(self, name):
        if crew := self.crew.get(name):
            if not self.idle[crew]:
                self.status[name] = "crew"
                return self.lines[crew].append(name)
            self.idle[crew] -= 1
        self.status[name] = "repair"
        return self.due.append(
            (self.now + self.rng.expovariate(1 / self.events[name]["mttr"]), "repaired", name)
        )

    def _repaired(self, name):
        self.status[name] = "up"
        if crew := self.crew.get(name):
            self.idle[crew] += 1
            if self.lines[crew]:
                self._has_part(self.lines[crew].popleft())
