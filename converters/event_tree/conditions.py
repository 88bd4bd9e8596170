"""The conditions of an event tree as short formulas over its barriers.

Barua 2012, section 5.2.2: an arc goes where its barrier has no effect. Forks whose branches all
lead to the same answer are passed over. Of what is left of a path, only the steps that the others
do not imply are kept: a barrier that has failed was demanded, so the way to it need not be said.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate
from operator import and_

from bndra.models.branches import Fork, Path
from bndra.models.event_tree import INITIATOR, NONE, NOT_DEMANDED, EventTree
from bndra.network.logic import TRUE, Formula, Is, all_of, any_of

Step = tuple[str, tuple[str, ...]]
_OCCURRED = ""  # the fork on whether the initiator has occurred; no barrier has this name


class Branching:
    """A set of sequences is an integer with one bit for each."""

    def __init__(self, tree: EventTree) -> None:
        self.tree, self.forks = tree, list(tree.forks)
        self.paths: dict[str, Path] = {name: sequence.path for name, sequence in tree.sequences.items()}
        self.root = 0
        if tree.initiator.occurs_with:
            self.paths = {name: {_OCCURRED: ("yes",), **path} for name, path in self.paths.items()}
            self.paths[NONE] = {_OCCURRED: ("no",)}
            self.root = len(self.forks)
            self.forks.append(Fork(_OCCURRED, {("yes",): 0, ("no",): NONE}))
        self.all = (1 << len(self.paths)) - 1
        self._having: dict[tuple[str, str], int] = defaultdict(int)
        any_cause = {INITIATOR: tuple(tree.initiators)}
        for bit, path in enumerate(self.paths.values()):
            for barrier, states in {**any_cause, **path}.items():
                for state in states:
                    self._having[barrier, state] |= 1 << bit
        for name, entry in tree.barriers.items():
            self._having[name, NOT_DEMANDED] = self.all & ~self.having((name, entry.responses))

    def having(self, step: Step) -> int:
        """The sequences on which a barrier can be in one of some states."""
        found = 0
        for state in step[1]:
            found |= self._having[step[0], state]
        return found

    def demand(self, barrier: str) -> Formula | None:
        """When a barrier is demanded; None if it always is."""
        skipping = self.having((barrier, (NOT_DEMANDED,)))
        if not skipping:
            return None
        routes = self._routes(lambda _: "skipped", barrier)["demanded"]
        return self._formula(routes, skipping)

    def cases(self, labels: Mapping[str, str]) -> dict[str, Formula]:
        """A formula for each label of the sequences, but for the one with the most routes.

        The absence of the initiator comes first, so that evidence of it is evidence on the initiator alone.
        """
        routes = self._routes(labels.__getitem__)
        members: dict[str, int] = defaultdict(int)
        for bit, name in enumerate(self.paths):
            members[labels[name]] |= 1 << bit
        absent = [x for x in members if routes[x] == [[(_OCCURRED, ("no",))]] and len(members) > 1]
        others = [x for x in members if x not in absent]
        left = max(others if absent else reversed(others), key=lambda label: len(routes[label]))
        return {x: self._formula(routes[x], self.all & ~members[x]) for x in absent + others if x != left}

    def _routes(self, label: Callable[[str], str], stop: str | None = None) -> dict[str, list[list[Step]]]:
        """The ways to each label, through the forks that matter to it. A fork on `stop` is `demanded`."""
        reduced: dict[int, int | str] = {}
        distinct: dict[object, int] = {}
        kept: list[tuple[str, dict[int | str, tuple[str, ...]]]] = []
        for index in dict.fromkeys([*reversed(range(len(self.tree.forks))), self.root]):
            fork = self.forks[index]
            ends: dict[int | str, tuple[str, ...]] = {}
            for states, end in fork.branches.items():
                target = label(end) if isinstance(end, str) else reduced[end]
                ends[target] = tuple(sorted((*ends.get(target, ()), *states)))
            if fork.barrier == stop or len(ends) == 1:
                reduced[index] = "demanded" if fork.barrier == stop else next(iter(ends))
            else:
                reduced[index] = distinct.setdefault((fork.barrier, frozenset(ends.items())), len(kept))
                if reduced[index] == len(kept):
                    kept.append((fork.barrier, ends))
        routes: dict[str, list[list[Step]]] = defaultdict(list)
        pending: list[tuple[int | str, list[Step]]] = [(reduced[self.root], [])]
        for end, route in pending:
            if isinstance(end, str):
                routes[end].append(route)
            else:
                barrier, ends = kept[end]
                pending += [(target, [*route, (barrier, states)]) for target, states in ends.items()]
        return routes

    def _formula(self, routes: list[list[Step]], others: int) -> Formula:
        terms = dict.fromkeys(tuple(self._needed(route, others)) for route in routes)
        return _joined(any_of, [_joined(all_of, [*map(self._literal, term)]) for term in terms])

    def _needed(self, route: list[Step], others: int) -> Iterator[Step]:
        """The steps without which a route would take in one of the other sequences."""
        sets = [self.having(step) for step in route]
        later = list(accumulate(reversed(sets), and_, initial=self.all))[-2::-1]
        for step, own, rest in zip(route, sets, later, strict=False):
            if others & rest:
                others &= own
                yield step

    def _literal(self, step: Step) -> Formula:
        if step[0] != _OCCURRED:
            return Is(self.tree.node_of(step[0]), *step[1])
        occurred = Is(str(self.tree.initiator.occurs_with))
        return occurred if step[1] == ("yes",) else ~occurred


def _joined(join: Callable[[list[Formula]], Formula], parts: list[Formula]) -> Formula:
    return parts[0] if len(parts) == 1 else join(parts) if parts else TRUE
