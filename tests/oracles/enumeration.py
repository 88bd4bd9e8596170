"""A plain reference for fault trees: one Markov chain over everything, written from docs/gates.md.

It shares no code with the package. A tree is the dictionary that a model file would hold, with
gates listed inputs first, and without repair.
"""

import random

import numpy as np
from scipy.linalg import expm


def kind_of(gate):
    kind = next(key for key in gate if key not in ("k", "probability", "exclusive"))
    return kind, gate[kind]


class Reference:
    """A state is the frozen set of facts: failed nodes, phases, and what the gates remember."""

    def __init__(self, tree):
        self.events, self.top = tree["events"], tree["top"]
        self.gates = {name: (*kind_of(gate), gate) for name, gate in tree["gates"].items()}
        self.spares = {name: inputs for name, (kind, inputs, _) in self.gates.items() if kind == "spare"}
        start = [(self.settle({("uses", name): 0 for name in self.spares}, {}), 1.0)]
        for name, event in self.events.items():
            if chance := event.get("probability"):
                options = (({name: True}, chance), ({}, 1 - chance))
                start = [({**facts, **more}, p * q) for facts, p in start for more, q in options]
        blank = start[-1][0]
        start = [(x, p * q) for facts, p in start for x, q in self.strike(self.settle(facts, blank))]
        self.states, number, rates = [], {}, []

        def index(facts):
            key = frozenset(item for item in facts.items() if item[1] is not False)
            if key not in number:
                number[key] = len(self.states)
                self.states.append(facts)
            return number[key]

        first = [(index(facts), p) for facts, p in start]
        for source, facts in enumerate(self.states):
            rates += [(source, index(after), rate) for after, rate in self.moves(facts)]
        self.initial, self.generator = np.zeros(len(number)), np.zeros((len(number),) * 2)
        for state, p in first:
            self.initial[state] += p
        for source, target, rate in rates:
            self.generator[source, target] += rate
            self.generator[source, source] -= rate

    def settle(self, facts, before):
        """The gates after one instant, or None if a restriction forbids it."""
        facts = dict(facts)
        for name, (kind, inputs, gate) in self.gates.items():
            down, was = [facts.get(x, False) for x in inputs], [before.get(x, False) for x in inputs]
            for i in range(1, len(inputs) if kind == "seq" else 0):
                if down[i] and not (was if inputs[i] in self.events else down)[i - 1]:
                    return None
            if kind == "mutex" and sum(down) > 1:
                return None
            if kind in ("pand", "por"):
                earlier = was if gate.get("exclusive") else down
                leader = [i - 1 if kind == "pand" else 0 for i in range(len(inputs))]
                if any(down[i] and not was[i] and not earlier[leader[i]] for i in range(1, len(inputs))):
                    facts["safe", name] = True
                complete = all(down) if kind == "pand" else down[0]
                facts[name] = complete and not facts.get(("safe", name), False)
            elif kind == "spare":
                users = [g for g in self.spares if g != name and not facts.get(("spent", g))]
                taken = {self.spares[g][facts["uses", g]] for g in users}
                while not facts.get(("spent", name)) and (
                    down[i := facts["uses", name]] or inputs[i] in taken
                ):
                    facts["spent", name] = i + 1 == len(inputs)
                    facts["uses", name] = min(i + 1, len(inputs) - 1)
                facts[name] = facts.get(("spent", name), False)
            elif kind not in ("fdep", "pdep", "mutex"):
                count = sum(down)
                rules = {"and": all(down), "or": any(down), "not": not count, "xor": count % 2 == 1}
                own = down[-1] if kind == "seq" else rules.get(kind, count >= gate.get("k", 0))
                facts[name] = own
            if facts.get(("forced", name)):
                facts[name] = True
        return facts

    def strike(self, facts):
        """Every way in which the dependencies can play out, with its probability."""
        for name, (kind, inputs, gate) in self.gates.items():
            if kind not in ("fdep", "pdep") or not facts.get(inputs[0]):
                continue
            if kind == "pdep" and ("coin", name) not in facts:
                options = ("acts", gate["probability"]), ("spared", 1 - gate["probability"])
                return [
                    (x, p * q) for coin, p in options for x, q in self.strike({**facts, ("coin", name): coin})
                ]
            for dependent in inputs[1:] if facts.get(("coin", name), "acts") == "acts" else ():
                fact = dependent if dependent in self.events else ("forced", dependent)
                if not facts.get(fact) and (after := self.settle({**facts, fact: True}, facts)):
                    return self.strike(after)
        return [(facts, 1.0)]

    def below(self, name):
        inputs = self.gates[name][1] if name in self.gates else ()
        return {name}.union(*map(self.below, inputs))

    def active(self, facts):
        covered = set().union(*(self.below(x) for inputs in self.spares.values() for x in inputs))
        found, stack = set(), [self.top, *(x for x in (*self.events, *self.spares) if x not in covered)]
        while stack:
            found.add(name := stack.pop())
            kind, inputs, _ = self.gates.get(name, (None, (), None))
            if kind == "spare":
                using = facts["uses", name]
                in_use = not facts.get(("spent", name))
                inputs = [
                    x for i, x in enumerate(inputs[: using + 1]) if facts.get(x) or (i == using and in_use)
                ]
            stack += inputs
        return found

    def moves(self, facts):
        active = self.active(facts)
        for name, event in self.events.items():
            rate = event.get("rate", 0) * (1 if name in active else event.get("dormancy", 1))
            if facts.get(name) or not rate or not (after := self.settle({**facts, name: True}, facts)):
                continue
            phase = facts.get(("phase", name), 0) + 1
            if phase < event.get("phases", 1):
                yield {**facts, ("phase", name): phase}, rate
            else:
                yield from ((x, rate * p) for x, p in self.strike(after))

    def likelihood(self, findings):
        """The probability of some (node, time, likelihood of working, likelihood of failed)."""
        vector, now = self.initial, 0.0
        for node, time, *weights in sorted(findings, key=lambda finding: finding[1]):
            vector = vector @ expm(self.generator * (time - now))
            vector, now = vector * [weights[bool(facts.get(node))] for facts in self.states], time
        return vector.sum()


def random_tree(seed, *, count=5, kinds=None):
    """A small tree in which every kind of gate turns up, with shared events and shared spares."""
    rng = random.Random(seed)
    kinds = kinds or [
        "and",
        "or",
        "or",
        "at_least",
        "not",
        "xor",
        "spare",
        "spare",
        "spare",
        "pand",
        "por",
        "seq",
        "mutex",
        "fdep",
        "fdep",
        "pdep",
    ]
    events = {}
    for name in "abcdefghijkl"[:count]:
        events[name] = {"rate": round(rng.uniform(0.2, 1.5), 2), "dormancy": rng.choice([0, 0, 0.4, 1, 2])}
    gates, outputs, primaries = {}, [], set()
    for number in range(rng.randint(2, count)):
        kind, nodes = rng.choice(kinds), [*events, *outputs]
        inputs = rng.sample(nodes, 1 if kind == "not" else rng.choice([2, 2, 3]))
        monotone = not any(kind_of(gate)[0] in ("not", "xor") for gate in gates.values())
        if kind not in ("and", "or", "at_least", "not", "xor") and not monotone:
            inputs = rng.sample(list(events), 2)
        if kind == "spare":
            held = {x for gate in gates.values() for x in gate.get("spare", ())}
            if inputs[0] in held or primaries.intersection(inputs):
                continue
            primaries.add(inputs[0])
        extra = {"at_least": {"k": 2}, "pdep": {"probability": 0.3}}.get(kind, {})
        extra = {"exclusive": True} if kind in ("pand", "por") and rng.random() < 0.3 else extra
        gates[f"g{number}"] = {kind: inputs, **extra}
        outputs += [] if kind in ("fdep", "pdep", "mutex") else [f"g{number}"]
    if rng.random() < 0.3:
        events["a"]["phases"] = 2
    if rng.random() < 0.3 and not any(kind_of(gate)[0] in ("seq", "mutex") for gate in gates.values()):
        events["b"] = {"probability": 0.25}
    used = {x for name in outputs for x in kind_of(gates[name])[1]}
    gates["top"] = {rng.choice(["and", "or"]): [x for x in outputs if x not in used] or ["a", "b"]}
    return {"events": events, "gates": gates, "top": "top"}
