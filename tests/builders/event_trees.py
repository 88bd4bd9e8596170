"""Random event trees, and their sequences' probabilities by plain enumeration."""

import itertools
import math
from collections import defaultdict

from hypothesis import strategies as st

chances = st.sampled_from([1e-12, 0.001, 0.1, 0.25, 0.4])


@st.composite
def bow_ties(draw, timed=False):
    """The keys of a model: up to four barriers over three shared events and one factor."""
    events = {x: {"rate" if timed and draw(st.booleans()) else "probability": draw(chances)} for x in "xyz"}
    gates = {"g": {"or": ["x", "y"]}, "h": {"and": ["y", "z"]}}
    barriers, states = {}, {"mood": ["calm", "tense", "tired"], "z": ["working", "failed"]}
    for name in "abcd"[: draw(st.integers(1, 4))]:
        barrier = {"fails_with": draw(st.sampled_from("ghx"))} if draw(st.booleans()) else {}
        if not barrier or draw(st.booleans()):
            barrier["failure"] = draw(chances)
        if draw(st.booleans()):
            barrier["states"] = {"slow": draw(chances)}
        for other in draw(st.lists(st.sampled_from(list(states)), max_size=2)):
            line = {"when": {other: draw(st.sampled_from(states[other]))}, "failure": draw(chances)}
            barrier.setdefault("given", []).append(line)
        barriers[name] = barrier
        states[name] = ["working", *barrier.get("states", ()), "failed", "not_demanded"]
    sequences = {}

    def grow(path, rest, everything):
        if not rest:
            sequences[f"S{len(sequences)}"] = {"path": path, "outcome": draw(st.sampled_from("pqr"))}
        elif path and not everything and draw(st.booleans()):
            grow(path, rest[1:], False)
        else:
            parts = [[state] for state in states[rest[0]][:-1]]
            parts = [parts[0], parts[1] + parts[2]] if len(parts) == 3 and draw(st.booleans()) else parts
            for part in parts:
                grow(path | {rest[0]: part}, rest[1:], everything and part is parts[-1])

    grow({}, list(barriers), True)
    tree = {
        "initiator": draw(st.sampled_from(["start", {"name": "start", "occurs_with": "g"}])),
        "factors": {"mood": {"states": {"calm": 0.5, "tense": 0.3, "tired": 0.2}}},
        "barriers": barriers,
        "sequences": sequences,
    }
    return {"events": events, "gates": gates, "event_tree": tree}


def enumerated(model, time=1.0):
    """By node, the probability of each state."""
    tree, found = model["event_tree"], defaultdict(lambda: defaultdict(float))
    moods = tree["factors"]["mood"]["states"]
    for mood, *down in itertools.product(moods, *[(False, True)] * 3):
        failed, weight = dict(zip("xyz", down, strict=True)), moods[mood]
        for name, event in model["events"].items():
            p = event.get("probability") or -math.expm1(-event["rate"] * time)
            weight *= p if failed[name] else 1 - p
        failed |= {"g": failed["x"] or failed["y"], "h": failed["y"] and failed["z"]}
        if tree["initiator"] != "start" and not failed["g"]:
            ends = [("none", "none", {}, 1.0)]
        else:
            ends = _ends(tree, failed, {"mood": mood, "z": "failed" if failed["z"] else "working"})
        for sequence, outcome, path, chance in ends:
            states = {x: path.get(x, "not_demanded") for x in tree["barriers"]}
            for node, state in (states | {"sequence": sequence, "outcome": outcome}).items():
                found[node][state] += weight * chance
    return found


def _ends(tree, failed, context):
    for name, sequence in tree["sequences"].items():
        for choice in itertools.product(*sequence["path"].values()):
            path, chance = dict(zip(sequence["path"], choice, strict=True)), 1.0
            for key, state in path.items():
                barrier, seen = tree["barriers"][key], context | path
                lines = [
                    line
                    for line in barrier.get("given", ())
                    if all(seen.get(x, "not_demanded") == y for x, y in line["when"].items())
                ]
                own = {"failed": [*lines, barrier][0].get("failure", 0), **barrier.get("states", {})}
                own["working"] = 1 - sum(own.values())
                chance *= state == "failed" if failed.get(barrier.get("fails_with")) else own[state]
            yield name, sequence["outcome"], path, chance


def chain(count, **barrier):
    """Layers of protection: each is demanded only if all before it have failed."""
    names = [f"b{i}" for i in range(count)]
    sequences = {
        f"S{i}": {"path": dict.fromkeys(names[:i], "failed") | {name: "working"}, "outcome": "safe"}
        for i, name in enumerate(names)
    }
    sequences["last"] = {"path": dict.fromkeys(names, "failed"), "outcome": "harm"}
    barriers = dict.fromkeys(names, barrier or {"failure": 0.1})
    return {"initiator": "start", "barriers": barriers, "sequences": sequences}
