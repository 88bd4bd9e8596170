"""Modularisation (Dutuit and Rauzy 1996): which events of a tree depend on one another.

Events that a dynamic gate or a dependency joins share a block, which is one Markov chain.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

from bndra.converters.dft.common_cause import own_event
from bndra.converters.dft.lives import Life
from bndra.converters.maintenance.actions import Task
from bndra.models.fault_tree import DEPENDENCIES, NO_OUTPUT
from bndra.network.logic import AtLeast, Formula, Is, Not, Xor
from bndra.network.schedule import Schedule
from bndra.support import graphs
from bndra.support.expressions import Value

SERVICES = ("crew", "part", "inspection")
MEMBER = "member"  # the causes of one member of a common-cause group, its own first
_NO_OUTPUT = frozenset((*NO_OUTPUT, *SERVICES, MEMBER))


@dataclass(frozen=True)
class Component:
    """A basic event with its numbers as parameters. A dormancy of None is exactly 1."""

    rate: Value | None = None
    phases: int = 1
    probability: Value | None = None
    life: Life | None = None
    dormancy: Value | None = None
    mttr: Value | None = None
    age: float = 0.0
    hidden: bool = False
    start_failure: Value | None = None
    visible_from: int | None = None


@dataclass(frozen=True)
class TreeGate:
    """A gate. And and or are `at_least`, and gates with no output are dropped from its inputs.

    A crew, a spare part or an inspection is also a gate with no output, over the events that it serves.
    """

    kind: str
    inputs: tuple[str, ...]
    k: int = 0
    exclusive: bool = False
    probability: Value | None = None
    count: Value = 0.0  # a crew's size, or a part's stock
    time: Value = 0.0  # a part's lead time, or an inspection's interval, which has k phases or is fixed

    @property
    def schedule(self) -> Schedule | None:
        fixed = self.kind == "inspection" and not self.k
        return Schedule(self.time) if fixed and isinstance(self.time, float) else None


def formula(gate: TreeGate, down: Callable[[str], Formula] = Is) -> Formula:
    """A gate as a function of its inputs now. That of a spare gate or a pand is an AND."""
    inputs = tuple(map(down, gate.inputs))
    if gate.kind in ("not", "xor"):
        return Not((inputs[0],)) if gate.kind == "not" else Xor(inputs)
    return inputs[-1] if gate.kind == "seq" else AtLeast(gate.k or len(inputs), inputs)


@dataclass(frozen=True, eq=False)
class Tree:
    """A fault tree ready to be lowered. Any other input is a node of the base network.

    `demanded` are the nodes from which activity starts: the top events, and what an event tree uses.
    """

    events: Mapping[str, Component]
    gates: Mapping[str, TreeGate]
    demanded: tuple[str, ...]
    tasks: tuple[Task, ...] = ()

    def inputs(self, name: str) -> tuple[str, ...]:
        return self.gates[name].inputs if name in self.gates else ()

    def below(self, names: Iterable[str]) -> set[str]:
        """Some nodes and all below them."""
        return graphs.reach(names, self.inputs)

    def of_kind(self, *kinds: str) -> dict[str, TreeGate]:
        return {name: gate for name, gate in self.gates.items() if gate.kind in kinds}

    @cached_property
    def order(self) -> dict[str, int]:
        """The gates with an output, inputs first."""
        inputs = {name: gate.inputs for name, gate in self.gates.items() if gate.kind not in _NO_OUTPUT}
        return {name: rank for rank, name in enumerate(graphs.inputs_first(inputs))}

    @cached_property
    def parents(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = defaultdict(list)
        for name in self.order:
            for below in self.gates[name].inputs:
                found[below].append(name)
        return found

    @cached_property
    def spares(self) -> dict[str, TreeGate]:
        return self.of_kind("spare")

    @cached_property
    def under_spare(self) -> set[str]:
        return self.below(name for gate in self.spares.values() for name in gate.inputs)

    @cached_property
    def roots(self) -> set[str]:
        """The nodes that are active in their own right. A spare gate is, even if no top event needs it."""
        free = (x for x in (*self.events, *self.spares) if x not in self.under_spare)
        return {*self.demanded, *free}.difference(self.never_active)

    @cached_property
    def never_active(self) -> list[str]:
        """Spare gates off the tree that are wired into their own inputs. As in Storm, nothing wakes them."""

        def wired(name: str) -> list[str]:
            above = [x for x in self.parents[name] if x not in self.spares]
            return above if name in self.spares else [*above, *self.inputs(name)]

        needed = self.below(self.demanded) | self.under_spare if self.spares else set()
        modules = {x: graphs.reach(self.inputs(x), wired) for x in self.spares if x not in needed}
        return [
            name for name, module in modules.items() if name in module and module.isdisjoint(self.demanded)
        ]

    @cached_property
    def live(self) -> set[str]:
        return self.below(self.roots)

    @cached_property
    def always_active(self) -> set[str]:
        """What a spare gate holds in reserve, but is always active through some other path."""

        def called(name: str) -> tuple[str, ...]:
            return self.inputs(name)[: 1 if name in self.spares else None]

        reserve = self.below(x for gate in self.spares.values() for x in gate.inputs[1:])
        return reserve and reserve & graphs.reach(self.roots, called)

    def rivals(self, gate: str, place: int) -> list[tuple[str, int]]:
        """The other spare gates that can hold an input of this one, and its place in each."""
        name = self.gates[gate].inputs[place]
        others = [x for x in self.parents[name] if x != gate and x in self.spares]
        return [(x, there) for x in others if (there := self.gates[x].inputs.index(name)) or place]

    @cached_property
    def sharing(self) -> set[str]:
        return {
            x for x, gate in self.spares.items() if any(self.rivals(x, i) for i in range(len(gate.inputs)))
        }

    @cached_property
    def first_use(self) -> dict[str, int]:
        """A rank for each node: from left to right under the gates, in the order written."""
        used = (x for gate in self.gates.values() for x in gate.inputs)
        return {name: rank for rank, name in enumerate(dict.fromkeys((*used, *self.events)))}

    @cached_property
    def restored(self) -> set[str]:
        """The events that can come up without a task. One that must start again does not come up as new."""
        own = (x for x, event in self.events.items() if (event.mttr, event.start_failure) != (None, None))
        return {*own, *(x for gate in self.of_kind("inspection").values() for x in gate.inputs)}

    def tasks_on(self, names: Iterable[str]) -> list[Task]:
        chosen = set(names) if self.tasks else set()
        return [task for task in self.tasks if not chosen.isdisjoint(task.components)]

    def permanent(self, names: set[str]) -> bool:
        """Whether, in a subtree, a failure stays until all of it is renewed at once."""
        events = {name for name in names if name in self.events}
        return (
            all(name in self.gates and self.gates[name].kind not in ("not", "xor") for name in names - events)
            and self.restored.isdisjoint(events)
            and all(task.perfect and events <= set(task.components) for task in self.tasks_on(events))
        )


@dataclass(frozen=True)
class Part:
    """Events and gates that depend on one another, and their `ties`: the gates with no output."""

    nodes: frozenset[str]
    ties: tuple[str, ...]


@dataclass(frozen=True)
class Group:
    """A block's members. Its parts are independent but for the `triggers`, events that fail unprompted."""

    parts: tuple[Part, ...]
    triggers: tuple[str, ...] = ()


def with_members(tree: Tree) -> Tree:
    """A task that may fail on a common-cause member does so once, for all its causes, and that ties them."""
    ties = {}
    for task in (x for x in tree.tasks if x.shared and x.success not in (0.0, 1.0)):
        for name, gate in tree.gates.items():
            if gate.inputs[:1] == (own_event(name),) and gate.inputs[0] in task.components:
                ties[f"{name} (its causes)"] = TreeGate(MEMBER, gate.inputs)
    return replace(tree, gates={**tree.gates, **ties}) if ties else tree


def dynamic_gates(tree: Tree) -> list[str]:
    """The gates that a Boolean formula of their inputs does not describe."""
    waking = graphs.reach(
        (x for x in tree.under_spare if x in tree.events and tree.events[x].dormancy is not None),
        lambda name: tree.parents[name],
    )
    called = graphs.reach(
        (x for x, event in tree.events.items() if event.hidden or event.start_failure is not None),
        lambda name: tree.parents[name],
    )
    return [
        name
        for name, gate in tree.gates.items()
        if (gate.kind in (*SERVICES, MEMBER) and gate.inputs)
        or (gate.kind == "spare" and name in called)
        or (gate.kind in ("pand", "por", "seq", "mutex") and len(gate.inputs) > 1)
        or (gate.kind == "spare" and (name in tree.sharing or not waking.isdisjoint(gate.inputs[1:])))
    ]


def split_dependencies(tree: Tree, dynamic: Sequence[str]) -> tuple[list[str], dict[str, list[str]]]:
    """The dependencies that need a block, and for each node those that merely add a cause to it.

    A dependency is just an OR where nothing looks at the order of its dependents' failures, and its
    trigger is not restored without them.
    """
    waiting, tied, inside = tree.of_kind(*DEPENDENCIES), [], tree.below(dynamic)
    # Gates that a restorable trigger may hold down.
    restorable = {x for gate in waiting.values() for x in gate.inputs[1:] if tree.tasks and x in tree.gates}
    while waiting:
        needed = [name for name, gate in waiting.items() if not _adds_a_cause(tree, gate, inside, restorable)]
        if not needed:
            break
        tied += needed
        inside |= tree.below(needed)
        restorable.update(x for name in needed for x in waiting.pop(name).inputs[1:] if x in tree.gates)
    causes: dict[str, list[str]] = defaultdict(list)
    for name, gate in waiting.items():
        for dependent in gate.inputs[1:]:
            causes[dependent].append(name)
    return [name for name in tree.gates if name in tied], dict(causes)


def _adds_a_cause(tree: Tree, gate: TreeGate, inside: set[str], restorable: set[str]) -> bool:
    if not inside.isdisjoint(gate.inputs[1:]):
        return False
    support = tree.below(gate.inputs[:1])
    renewals = tree.tasks_on(support)
    events = {name for name in gate.inputs[1:] if name in tree.events}
    together = all(gate.kind == "fdep" and events <= set(task.components) for task in renewals)
    return together and tree.permanent(support) and restorable.isdisjoint(support)


def groups(tree: Tree, ties: Sequence[str], causes: Mapping[str, list[str]]) -> list[Group]:
    """The blocks that some dynamic gates and dependencies make."""
    whole = _parts(tree, ties, causes, set())
    found = []
    for part in whole:
        events = {name for name in part.nodes if name in tree.events}
        fdeps = [tree.gates[name] for name in part.ties if tree.gates[name].kind == "fdep"]
        aged = tree.tasks and any(
            tree.events[name].age for name in events
        )  # a renewal is no return to time 0
        if len(events) > 8 and fdeps and not aged and tree.permanent(set(part.nodes)):
            own = [name for name in ties if name in part.nodes or name in part.ties]
            bound = tree.below(
                x for name in own for x in tree.gates[name].inputs[tree.gates[name].kind == "fdep" :]
            )
            free = {x for gate in fdeps if (x := gate.inputs[0]) in events and x not in bound}
            free = {x for x in free if tree.events[x].rate is not None and tree.events[x].phases == 1}
            parts = _parts(tree, own, causes, free)
            if 0 < len(free) <= 10 and len(parts) > 1 and all(x.nodes.isdisjoint(free) for x in parts):
                found.append(Group(tuple(parts), tuple(name for name in tree.events if name in free)))
                continue
        found.append(Group((part,)))
    return found


def _parts(tree: Tree, ties: Sequence[str], causes: Mapping[str, list[str]], free: set[str]) -> list[Part]:
    """Connected parts, not counting what `free` triggers connect, each with every gate that sees it alone."""
    cut = {name for name in ties if tree.gates[name].kind == "fdep" and tree.gates[name].inputs[0] in free}
    starts = [x for name in ties for x in (tree.gates[name].inputs[1:] if name in cut else [name])]
    leader = graphs.components((name, *tree.inputs(name)) for name in tree.below(starts))
    for name in tree.order:
        owners = {leader.get(below) for below in tree.gates[name].inputs}
        if name not in leader and name not in causes and len(owners) == 1 and (owner := owners.pop()):
            leader[name] = owner
    members: dict[str, list[str]] = {leader[name]: [] for name in starts}
    for name, owner in leader.items():
        if name in tree.order or name not in tree.gates:
            members[owner].append(name)
    tying: dict[str, dict[str, None]] = defaultdict(dict)
    for name in ties:
        for below in (tree.inputs(name)[1:] or tree.inputs(name)) if name not in tree.order else ():
            tying[leader[below]][name] = None
    return [Part(frozenset(nodes), tuple(tying[owner])) for owner, nodes in members.items()]


def order_matters(tree: Tree) -> list[str]:
    """Where two things happen in one instant, and which comes first can change the outcome."""
    ordered = tree.of_kind("pand", "por", "mutex") if tree.of_kind(*DEPENDENCIES) else {}
    contests = [(name, [tree.below([x]) for x in gate.inputs]) for name, gate in ordered.items()]
    found = []
    sharing = [name for name in tree.spares if name in tree.sharing]
    for name in dict.fromkeys(x for gate in sharing for x in tree.gates[gate].inputs[1:]):
        users = [tree.gates[x].inputs for x in tree.parents[name] if x in tree.spares]
        common = set.intersection(*map(set, users))
        sides = [tree.below(set(inputs[: inputs.index(name)]) - common) for inputs in users]
        contests.append((name, sides))
        if sum(map(len, sides)) > len(set().union(*sides)):
            found.append(
                f"one failure can make two gates call on the spare '{name}'; the gate written first gets it"
            )
    dependents_of: dict[str, set[str]] = defaultdict(set)
    for gate in tree.of_kind(*DEPENDENCIES).values():
        dependents_of[gate.inputs[0]].update(gate.inputs[1:])
    for trigger in dependents_of:
        dependents = graphs.reach(dependents_of[trigger], lambda name: dependents_of.get(name, ()))
        for name, sides in contests:
            hit = [side & dependents for side in sides if not side.isdisjoint(dependents)]
            if any(len(a | b) > 1 for a, b in combinations(hit, 2)):
                found.append(
                    f"the dependents of '{trigger}' fail in the order written, and that matters to '{name}'"
                )
    return found
