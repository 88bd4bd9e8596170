"""Seeded random plants on shared supports, small enough to be solved exactly."""

import numpy as np

import bndra

HORIZON = 1000.0
SUPPORTS = ("event", "gate", "standby pair", "two buses", "support of a support", "common cause")
TRAINS = ("standby", "fdep", "pdep", "pand", "start failure", "crew")


def plant(seed, support=None, kinds=None, trains=3):
    """The supports fail so often that their history matters. The plan is `routine`."""
    rng = np.random.default_rng(seed)
    support = support or SUPPORTS[seed % len(SUPPORTS)]
    kinds = kinds or rng.choice(TRAINS, trains).tolist()
    events, gates, sections, tested = {}, {}, {}, []

    def event(name, scale=3e-4, mttr=True, **keys):
        events[name] = {"rate": float(scale * 10 ** rng.uniform(-1, 0.5)), **keys}
        events[name] |= {"mttr": float(rng.uniform(10, 100))} if mttr else {}
        tested.extend([] if mttr else [name])
        return name

    duty, standby = "power", []
    if support == "gate":
        gates["power"] = {"or": [event("bar"), event("transformer")]}
    elif support == "standby pair":
        gates["power"] = {"spare": [event("grid", 3e-3), event("diesel", 3e-3, mttr=False, dormancy=0.2)]}
    elif support == "support of a support":
        gates |= {
            "power": {"or": [event("bar"), event("grid")]},
            "backup": {"and": [event("cell", 3e-3), "grid"]},
        }
        standby = ["backup"]
    else:
        event("power")
        standby = [event("backup")] * (support == "two buses") if support == "two buses" else []
    for number, kind in enumerate(kinds):
        name, a, b = f"s{number}", f"s{number}_a", f"s{number}_b"
        if kind in ("fdep", "pdep"):
            gates[name] = {"or": [event(a)]}
            chance = {"probability": 0.4} if kind == "pdep" else {}
            gates.setdefault(kind, {kind: [duty], **chance})[kind].append(a)
            continue
        gates[f"{name}_duty"] = {"or": [event(a), duty]}
        keys = {} if kind == "pand" else {"dormancy": 0.1}
        keys |= {"start_failure": 0.1} if kind == "start failure" else {}
        gates[f"{name}_standby"] = {"or": [event(b, 2e-3, mttr=kind != "standby", **keys), *standby]}
        gates[name] = {"pand" if kind == "pand" else "spare": [f"{name}_duty", f"{name}_standby"]}
        if kind == "crew":
            sections.setdefault("crews", {})[f"{name}_crew"] = {"size": 1, "repairs": [a, b]}
    if support == "common cause":
        members = [f"s{number}_a" for number in range(len(kinds))]
        events |= dict.fromkeys(members, events[members[0]])
        sections["common_cause"] = {"pumps": {"members": members, "beta": 0.2}}
    systems = [f"s{number}" for number in range(len(kinds))]
    gates |= {"any": {"or": systems}, "most": {"at_least": systems, "k": 2}}
    plan = [{"renew": ["s0_a"], "every": 450, "duration": 20.0 * (seed % 2)}]
    plan += [{"test": tested, "every": 300, "detection": 0.8}] * bool(tested)
    model = bndra.Model(events=events, gates=gates, top=["any", "most"], plans={"routine": plan}, **sections)
    return bndra.build(model)
