"""Crews, spare parts and inspections: from the model to ties of the tree, and from those to rules."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence, Set

from bndra.converters.dft.rules import (
    ONE,
    ZERO,
    CrewRule,
    EventRule,
    InspectionRule,
    PartRule,
    StartRule,
    WorkshopRules,
)
from bndra.converters.dft.structure import Tree, TreeGate
from bndra.converters.dft.symbols import Symbols
from bndra.errors import InputError, KeyPath, some, unknown
from bndra.models.fault_tree import FaultTree
from bndra.network.parameters import Parameters
from bndra.support import graphs, units
from bndra.support.expressions import Value


def ties(tree: FaultTree, common: Set[str], parameters: Parameters) -> Iterator[tuple[str, TreeGate]]:
    """A gate with no output for each. A `common` cause is one job, for the first crew that has it."""
    crews: dict[str, str] = {}
    for name, crew in tree.crews.items():
        size = parameters.add(f"{name}.size", crew.size, units.CREW, ("crews", name, "size"))
        events = _served(tree, crew.repairs, ("crews", name, "repairs"), crews, common)
        yield f"{name} (crew)", TreeGate("crew", events, count=size)
    parts: dict[str, str] = {}
    for name, part in tree.parts.items():
        stock = parameters.add(f"{name}.stock", part.stock, units.STOCK, ("parts", name, "stock"))
        lead = parameters.add(f"{name}.lead_time", part.lead_time, units.PERIOD, ("parts", name, "lead_time"))
        events = _served(tree, part.used_by, ("parts", name, "used_by"), parts, common)
        yield f"{name} (part)", TreeGate("part", events, count=stock, time=lead)
    for name, inspection in tree.inspections.items():
        path = ("inspections", name, "inspects")
        events = tuple(_events(tree, inspection.inspects, path))
        for event in events:
            if tree.events[event].probability is not None or tree.events[event].house is not None:
                raise InputError(f"'{event}' has no rate or life, so it cannot be inspected", path=path)
        every = parameters.fixed(inspection.every, units.PERIOD, ("inspections", name, "every"))
        yield f"{name} (inspection)", TreeGate("inspection", events, inspection.phases or 0, time=every)


def _events(tree: FaultTree, names: Sequence[str], path: KeyPath) -> dict[str, KeyPath]:
    """The events at or below some names, each with the place of its name."""
    found: dict[str, KeyPath] = {}
    for index, name in enumerate(names):
        if name not in tree.events and name not in tree.gates:
            raise unknown("event or gate", name, [*tree.events, *tree.gates], (*path, index))
        below = sorted(graphs.reach([name], tree.inputs) & tree.events.keys())
        found |= {x: (*path, index) for x in below if x == name or tree.events[x].house is None}
    if not found:
        raise InputError(f"there is no event below {some(names)}", path=path)
    return found


def _served(
    tree: FaultTree, names: Sequence[str], path: KeyPath, owners: dict[str, str], common: Set[str]
) -> tuple[str, ...]:
    kind, owner, events = str(path[0])[:-1], str(path[1]), _events(tree, names, path)
    for event, place in events.items():
        if tree.events[event].mttr is None:
            cause = f"'{event}' has no mttr, so it needs no {kind}"
            raise InputError(cause, f"Give it an mttr, or leave it out of '{owner}'.", path=place)
        if owners.setdefault(event, owner) != owner and event not in common:
            cause = f"'{event}' is given two {kind}s, '{owners[event]}' and '{owner}'"
            raise InputError(cause, "Keep one.", path=place)
    return tuple(x for x in events if owners[x] == owner)


def warnings(tree: Tree) -> Iterator[str]:
    """Refuse or report the keys of events that have no effect."""
    inspected = {x for gate in tree.of_kind("inspection").values() for x in gate.inputs}
    events = tree.events.items()
    for name, event in events:
        if event.start_failure is not None and name not in tree.under_spare:
            raise InputError(
                f"no spare gate calls on '{name}', so it has no start to fail",
                "Put it under a spare gate, or write the demand as an event with a probability.",
                path=("events", name.removesuffix(".independent"), "start_failure"),
            )
    if idle := [name for name, x in events if x.start_failure is not None and name in tree.always_active]:
        yield f"start_failure of {some(idle)} does not act on a call: another path keeps it running"
    if idle := [name for name, event in events if event.hidden and event.mttr is None]:
        yield f"hidden has no effect on {some(idle)}: with no mttr, a failure waits for a test anyway"
    if idle := [name for name, event in events if event.visible_from and name not in inspected]:
        yield f"visible_from has no effect on {some(idle)}: it is for an entry under inspections"


def encode(
    tree: Tree,
    gates: Sequence[TreeGate],
    events: Mapping[str, EventRule],
    symbols: Symbols,
    take: Callable[[int], int],
) -> WorkshopRules | None:
    """For the events of a part, in the order of their numbers. `take` gives so many free rows."""
    own = {name: tree.events[name] for name in events}
    if not gates and not any(x.hidden or x.start_failure is not None for x in own.values()):
        return None
    node = {name: index for index, name in enumerate(events)}
    stages, crews, parts, inspections = take(len(events)), [], [], []
    for gate in gates:
        # An event that is forced into a state is no longer served.
        names = [x for x in gate.inputs if own[x].mttr is not None or own[x].probability is None]
        served = tuple(node[x] for x in names)
        if served and gate.kind == "crew":
            crews.append(CrewRule(served, min(_whole(gate.count, symbols), len(served))))
        elif served and gate.kind == "part":
            stock, rate = _whole(gate.count, symbols), symbols.batch.rate(1.0 / gate.time, names[0])
            deliveries = tuple(symbols.of(orders * rate) for orders in range(stock + len(served) + 1))
            parts.append(PartRule(served, stock, deliveries, take(1)))
        elif gate.kind == "inspection":
            visible = tuple(own[x].visible_from or len(events[x].failing) for x in names)
            clock = symbols.rate(gate.k / gate.time, "an inspection")
            inspections.append(InspectionRule(served, visible, clock, gate.k or 1, take(1)))
    queued = sorted({x for rule in crews for x in rule.events}.union(*(rule.events for rule in parts)))
    inspected = {x for rule in inspections for x in rule.events}
    ordered = [(node[x], own[x]) for x in sorted(events, key=tree.first_use.__getitem__)]
    repaired = [(x, event) for x, event in ordered if event.mttr is not None]
    starts = [
        StartRule(node[x], take(1), symbols.chance(own[x].start_failure, x, (ZERO, ONE)))
        for x in sorted(events, key=tree.first_use.__getitem__)
        if own[x].start_failure is not None
    ]
    return WorkshopRules(
        stages,
        tuple(x for x, event in repaired if event.hidden or x in inspected or x in queued),
        tuple(x for x, event in repaired if not (event.hidden or x in inspected) and x in queued),
        tuple(x for x, event in repaired if event.hidden),
        tuple(queued),
        tuple(crews),
        tuple(parts),
        tuple(inspections),
        tuple(starts),
    )


def _whole(value: Value, symbols: Symbols) -> int:
    numbers = symbols.batch.value(value)
    if (numbers != round(numbers[0])).any():
        raise InputError(
            f"'{getattr(value, 'name', value)}' must be one whole number", "Compare others in scenarios."
        )
    return int(numbers[0])
