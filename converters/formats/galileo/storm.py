"""What Storm 2.0 refuses in a Galileo file, or answers otherwise than bndra. docs/gates.md says how."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable

from bndra.models.fault_tree import DEPENDENCIES, FaultTree
from bndra.support.graphs import reach

REFUSED_IN_NAMES = re.compile(r"[\s$()*+?\[\\^{|]|/(?=[/*])")  # Storm takes an event's name for a pattern
_RESTRICTIONS = ("seq", "mutex")


def differences(tree: FaultTree) -> list[str]:
    """The features of a tree on which Storm may depart from bndra. With none, their answers agree."""
    gates, events = tree.gates, tree.events
    readers: dict[str, list[str]] = defaultdict(list)
    for name, gate in gates.items():
        for below in tree.inputs(name) if gate.kind not in (*DEPENDENCIES, *_RESTRICTIONS) else ():
            readers[below].append(name)

    def inputs(*kinds: str, start: int = 0) -> list[str]:
        return [x for gate in gates.values() if gate.kind in kinds for x in gate.inputs[start:]]

    def under(names: Iterable[str]) -> set[str]:
        return set(reach(names, tree.inputs))

    spares = [name for name, gate in gates.items() if gate.kind == "spare"]
    shared = [x for x in inputs("spare") if len(readers[x]) > 1]
    dependents, restricted = inputs(*DEPENDENCIES, start=1), under(inputs(*_RESTRICTIONS))
    ordered = restricted | under([*inputs("pand", "por"), *(gate for x in shared for gate in readers[x])])
    linked, below_top = inputs(*DEPENDENCIES), under(tree.top)
    phased = {name for name, event in events.items() if event.phases > 1}
    on_standby = {name for name in under(inputs("spare")) & phased if events[name].dormancy != 1}
    at_once = {name for name, event in events.items() if event.probability or event.house}
    expanded = phased | at_once
    used = {*tree.top, *readers, *inputs(*DEPENDENCIES, *_RESTRICTIONS)}
    features = {
        "not and xor gates": inputs("not", "xor"),
        "exclusive gates": any(gate.exclusive for gate in gates.values()),
        "the output of a seq": any(name in used for name, gate in gates.items() if gate.kind == "seq"),
        "a gate as a dependent": any(name in gates for name in dependents),
        "repair": any(event.mttr is not None for event in events.values()),
        "inspections": tree.inspections,
        "dormancy above 1": any(isinstance(x.dormancy, float) and x.dormancy > 1 for x in events.values()),
        "names with spaces": any(" " in name for name in (*events, *gates)),
        "names with signs such as + or (": any(REFUSED_IN_NAMES.search(x.replace(" ", "")) for x in events)
        or any("//" in name or "/*" in name for name in gates),
        "names that it gives to parts of its own, such as a_0 beside an Erlang life a": any(
            name.rpartition("_")[0] in expanded and re.search(r"_(\d+|seq|pdep)$", name)
            for name in (*events, *gates)
        ),
        "Weibull and lognormal lives": any(event.weibull or event.lognormal for event in events.values()),
        "an Erlang life on standby": on_standby,
        "an Erlang life under a dependency, a seq or a mutex": phased & {*dependents, *restricted},
        "a failure at time 0 under a dynamic gate": at_once & (ordered | under(inputs("spare"))),
        "dependents whose order can matter": len(dependents) > 1
        and (ordered.intersection(dependents) or inputs("pdep") or len(set(linked)) < len(linked)),
        "a trigger of several dependents that feeds the top event too": not below_top.isdisjoint(
            gate.inputs[0] for gate in gates.values() if gate.kind in DEPENDENCIES and len(gate.inputs) > 2
        ),
        "a priority gate as a spare": any(
            gates[x].kind in ("pand", "por") for x in under(inputs("spare", start=1)) if x in gates
        ),
        "a spare gate outside the top event": not below_top.issuperset(spares),
        "a spare gate whose inputs are shared with other gates": not all(
            _is_module(tree, x, index, readers)
            for name in spares
            for index, x in enumerate(gates[name].inputs)
        ),
    }
    return [feature for feature, present in features.items() if present]


def _is_module(tree: FaultTree, head: str, index: int, readers: dict[str, list[str]]) -> bool:
    """Whether only spare gates reach an input of one, and all that is below it. A primary has one gate."""

    def inputs(name: str) -> tuple[str, ...]:
        return () if name in tree.gates and tree.gates[name].kind == "spare" else tree.inputs(name)

    inside = set(reach([head], inputs))
    own = all(tree.gates[x].kind == "spare" for x in readers[head]) and (index or len(readers[head]) == 1)
    return bool(own) and all(inside.issuperset(readers[x]) for x in inside - {head})
