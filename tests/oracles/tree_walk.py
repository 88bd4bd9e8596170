"""Event trees walked one by one, for each initiator and each state of the basic events."""

import itertools
import math
from collections import Counter


def frequencies(model):
    """By (initiator, outcome or group), and by (initiator, "loss"). Barriers fail with plain events."""
    events, found = {name: x["probability"] for name, x in model["events"].items()}, Counter()
    for states in itertools.product((False, True), repeat=len(events)):
        down = dict(zip(events, states, strict=True))
        weight = math.prod(p if down[name] else 1 - p for name, p in events.items())
        for tree in model["event_trees"].values():
            for (name, cause), sequence in itertools.product(
                tree["initiators"].items(), tree["sequences"].values()
            ):
                path, outcome, rate = sequence["path"], sequence["outcome"], weight * cause["frequency"]
                for key, state in path.items():
                    failure = _failure(tree["barriers"][key], path | {"initiator": name}, down)
                    failure = 1.0 if key in cause["defeats"] else failure
                    rate *= failure if state == "failed" else 1 - failure
                for item in [outcome, *(group for group, held in tree["groups"].items() if outcome in held)]:
                    found[name, item] += rate
                found[name, "loss"] += rate * tree["losses"].get(outcome, 0)
    return found


def _failure(barrier, known, down):
    if down.get(barrier.get("fails_with")):
        return 1.0
    lines = (x for x in barrier["given"] if all(known.get(key) == state for key, state in x["when"].items()))
    return next(lines, barrier)["failure"]
