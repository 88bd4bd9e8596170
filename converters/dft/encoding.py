"""From the named part of a tree to its rules."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

from bndra.converters.dft import lives, services
from bndra.converters.dft.rules import ONE, ZERO, DependencyRule, EventRule, GateRule, Rules, TaskRule
from bndra.converters.dft.structure import MEMBER, SERVICES, Part, Tree
from bndra.converters.dft.symbols import Symbols
from bndra.models.fault_tree import DEPENDENCIES
from bndra.network.schedule import Schedule


def encode(
    tree: Tree, part: Part, labels: Sequence[str], symbols: Symbols, *, resets: bool = False
) -> tuple[Rules, list[Schedule]]:
    """The rules of a part, and when each of their tasks is done.

    Triggers among the labels join the part. With `resets`, the caller deals with renewals of the whole.
    """
    ties = {name: tree.gates[name] for name in part.ties}
    roots = [x for x in part.nodes if x in tree.events or tree.gates[x].kind in ("spare", "seq")]
    roots += [x for gate in ties.values() for x in gate.inputs if x in part.nodes]
    used = tree.below([*roots, *labels])
    gates = sorted((name for name in used if name in tree.gates), key=tree.order.__getitem__)
    # Numbering events by first use gives blocks of one shape the same rules.
    inputs = (x for gate in (*map(tree.gates.__getitem__, gates), *ties.values()) for x in gate.inputs)
    events = [x for x in dict.fromkeys((*inputs, *sorted(used))) if x in used and x in tree.events]
    node = {name: index for index, name in enumerate(events + gates)}
    rows = count(len(node) + len(events))

    def take(number: int = 1) -> int:
        return [next(rows) for _ in range(max(number, 1))][0]  # noqa: RUF015

    tasks = [] if resets else tree.tasks_on(events)
    under_way = [(x, take() if x.ends else 0) for x in tasks]

    def outages(names: set[str], hold: str | None = None) -> tuple[int, ...]:
        lasting = ((x, row) for x, row in under_way if row and x.hold == hold)
        return tuple(row for x, row in lasting if not (names - x.shared).isdisjoint(x.components))

    event_rules = []
    for name in events:
        event = tree.events[name]
        dormancy = symbols.rate(event.dormancy, name, ONE)
        if event.life:
            pace = 1.0 if event.dormancy is None else float(symbols.batch.value(event.dormancy).max())
            fitted = lives.phases(event.life, symbols.batch, pace, event.age)
            passing, failing = (tuple(map(symbols.of, x)) for x in fitted)
        else:
            rate, earlier = symbols.rate(event.rate, name), event.phases - 1
            passing, failing = (rate,) * earlier + (ZERO,), (ZERO,) * earlier + (rate,)
        repair = symbols.rate(None if event.mttr is None else 1.0 / event.mttr, name)
        chance = symbols.chance(event.probability, name, (ZERO, ONE))
        pending = 0 if chance[0] == ZERO else take()
        held = outages({name}, "failure")
        waits, aged = held + outages({name}, "no repair"), symbols.aged(passing, failing, event.age, name)
        event_rules.append(
            EventRule(passing, failing, dormancy, repair, chance, pending, outages({name}), waits, held, aged)
        )

    holder = {name: take() for name in gates if name in tree.sharing}
    dependents = {x for gate in ties.values() if gate.kind in DEPENDENCIES for x in gate.inputs[1:]}
    gate_rules = []
    for name in gates:
        gate = tree.gates[name]
        memory = take(len(gate.inputs) - 1) if gate.kind == "pand" else take() if gate.kind == "por" else 0
        places = range(len(gate.inputs) if name in holder else 0)
        rivals = tuple(tuple((holder[x], there) for x, there in tree.rivals(name, i)) for i in places)
        numbered, forced = tuple(node[x] for x in gate.inputs), take() if name in dependents else 0
        gate_rules.append(
            GateRule(gate.kind, numbered, gate.k, gate.exclusive, holder.get(name, memory), rivals, forced)
        )

    dependencies = []
    for name, gate in ties.items():
        if gate.kind in DEPENDENCIES:
            chance = symbols.chance(gate.probability, name, (ONE, ZERO))
            failed = tuple(node[x] for x in gate.inputs[1:] if x in part.nodes)
            row = 0 if chance[1] == ZERO else take()
            paused = outages(tree.below(gate.inputs[:1])) if tasks else ()
            dependencies.append(DependencyRule(node[gate.inputs[0]], failed, chance, row, paused))

    served = [gate for gate in ties.values() if gate.kind in SERVICES]
    workshop = services.encode(tree, served, dict(zip(events, event_rules, strict=True)), symbols, take)
    unseen = set(workshop.jobs).difference(workshop.evident) if workshop else set()
    task_rules, schedules = [], []
    for index, gate in enumerate(x for x in served if x.kind == "inspection"):
        if gate.schedule:
            task_rules.append(TaskRule((), (ONE, ZERO), inspection=index))
            schedules.append(gate.schedule)
    for x, row in under_way:
        due = []
        for name in (name for name in x.components if name in node):
            phases, first = tree.events[name].phases, x.first_phase(name, tree.events[name].phases)
            due.append((node[name], len(event_rules[node[name]].failing) if first == phases else first))
        rule = TaskRule(tuple(due), symbols.chance(x.success, x.components[0], (ONE, ZERO)), row)
        members = (
            gate.inputs for gate in ties.values() if gate.kind == MEMBER and gate.inputs[0] in x.components
        )
        rule = rule._replace(
            together=tuple(tuple(node[y] for y in own if y in x.components) for own in members)
        )
        if x.action.kind != "renew":
            rule = rule._replace(reveals=tuple(event for event, _ in due if event in unseen))
        rule = rule._replace(due=(), together=()) if x.success == 0.0 else rule
        fails = tuple(node[name] for name in x.components if x.hold == "failure" and name in node)
        apart = tuple(other for y, other in under_way if other and not x.overlaps(y))
        task_rules += [rule._replace(begins=bool(row), fails=fails, clears=apart), *[rule] * bool(row)]
        schedules += [x.schedule, x.ends] if x.ends else [x.schedule]

    active = (
        index
        for name, index in node.items()
        if name in tree.roots or any(x not in node and x in tree.live for x in tree.parents[name])
    )
    rules = Rules(
        tuple(event_rules),
        tuple(gate_rules),
        tuple(tuple(node[x] for x in gate.inputs) for gate in ties.values() if gate.kind == "mutex"),
        tuple(dependencies),
        tuple(task_rules),
        frozenset(active),
        tuple(node[name] for name in labels),
        not tasks and tree.permanent(used),
        take() + 1,
        workshop,
    )
    return rules, schedules
