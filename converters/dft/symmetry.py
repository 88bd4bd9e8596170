"""Symmetry reduction: like components are lumped while a block's states are being listed.

Copies of a subtree are alike if exchanging them leaves the rules as they are. Sorting the copies by
their states then gives one state for all that differ by such exchanges, so n like pumps in a queue
have n + 1 states, whatever their order. What is observed is never exchanged.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property

import numpy as np

from bndra.converters.dft.rules import Stepper, WorkshopRules
from bndra.support.arrays import Ints

_UNORDERED = ("at_least", "xor")


class Symmetry:
    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.rules, self.gates = stepper, stepper.rules, dict(stepper.gates)
        self.shop = self.rules.workshop or WorkshopRules(0)
        self.parents: dict[int, list[int]] = defaultdict(list)
        for node, gate in self.gates.items():
            for below in gate.inputs:
                self.parents[below].append(node)
        self.kinds = self._kinds()
        self.classes = [np.array([self._rows(copy) for copy in x]) for x in self._classes()]

    def sort(self, state: Ints, salt: Ints) -> bool:
        """Put the copies in the order of a hash of their rows. False if there are none."""
        for rows in self.classes:
            copies = state[rows]
            keys = np.einsum("r,krc->kc", salt[: rows.shape[1]], copies, dtype=np.uint64, casting="unsafe")
            state[rows] = np.take_along_axis(copies, keys.argsort(axis=0)[:, None], axis=0)
        return bool(self.classes)

    def _kinds(self) -> list[int]:
        """A number for each node. Equal ones have the same rules and ties, and like inputs."""
        rules, shop = self.rules, self.shop
        sets: list[Sequence[int]] = [[node] for node in rules.observed]
        sets += [list(rules.active), *rules.mutexes, shop.jobs, shop.evident, shop.hidden]
        sets += [x.events for x in shop.crews] + [x.events for x in shop.parts]
        sets += [x for rule in rules.dependencies for x in ([rule.trigger], rule.dependents)]
        sets += [x for rule in rules.tasks for x in (rule.fails, rule.reveals, *rule.together)]
        pairs: list[Sequence[tuple[int, Hashable]]] = [[(node, 0) for node in x] for x in sets]
        pairs += [x.due for x in rules.tasks]
        pairs += [list(zip(x.events, x.visible, strict=True)) for x in shop.inspections]
        pairs.append([(x.event, x.chance) for x in shop.starts])
        roles: dict[int, list[Hashable]] = defaultdict(list)
        for index, members in enumerate(pairs):
            for node, role in members:
                roles[node].append((index, role))
        known: dict[Hashable, int] = {}
        kinds = [
            known.setdefault((event._replace(pending=0), *roles[node]), len(known))
            for node, event in enumerate(rules.events)
        ]
        for node, gate in self.gates.items():
            inputs = tuple(self._listed(node, [kinds[x] for x in gate.inputs]))
            key = gate.kind, gate.k, gate.exclusive, bool(gate.memory), inputs, *roles[node]
            kinds.append(known.setdefault(key, len(known)))
        return kinds

    def _listed(self, gate: int, inputs: Sequence[int]) -> list[int]:
        return sorted(inputs) if self.gates[gate].kind in _UNORDERED else list(inputs)

    def _classes(self) -> Iterator[list[list[int]]]:
        """Sets of like copies, inner ones first. Each copy lists its nodes in the same order."""
        families = [gate.inputs for gate in self.gates.values() if gate.kind in _UNORDERED]
        for siblings in (*families, [x for x in range(self.rules.nodes) if not self.parents[x]]):
            alike: dict[int, list[int]] = defaultdict(list)
            for node in dict.fromkeys(siblings):
                alike[self.kinds[node]].append(node)
            for left in alike.values():
                while len(left) > 1:
                    copies = self._copies(left)
                    if len(copies) > 1 and self._breaks_no_tie(copies):
                        yield copies
                    left = [x for x in left[1:] if all(x != copy[0] for copy in copies)]

    def _copies(self, nodes: Sequence[int]) -> list[list[int]]:
        """The first node's own subtree, and those of the others that can be exchanged with it."""
        copies: list[list[int]] = []
        for other in nodes[1:]:
            if image := self._exchange(nodes[0], other):
                copies = copies or [list(image)]
                if list(image) == copies[0] and all(map(set(image.values()).isdisjoint, copies)):
                    copies.append(list(image.values()))
        return copies

    def _exchange(self, first: int, second: int) -> dict[int, int]:
        """The counterpart of each node that the two do not share; nothing if the gates would notice."""
        image: dict[int, int] = {}
        stack = [(first, second)]
        while stack:
            a, b = stack.pop()
            if a == b or a in image:
                continue
            if self.kinds[a] != self.kinds[b]:
                return {}
            image[a] = b
            if a in self.gates:
                sides: list[Sequence[int]] = [self.gates[a].inputs, self.gates[b].inputs]
                if self.gates[a].kind in _UNORDERED:
                    shared = set(sides[0]) & set(sides[1])
                    sides = [sorted(set(x) - shared, key=lambda y: (self.kinds[y], y)) for x in sides]
                stack += zip(*sides, strict=False)
        swap = image | {b: a for a, b in image.items()}
        for node in {*(x for x in swap if x in self.gates), *(y for x in swap for y in self.parents[x])}:
            moved = self._listed(node, [swap.get(x, x) for x in self.gates[node].inputs])
            if moved != self._listed(node, self.gates[swap.get(node, node)].inputs):
                return {}
        return image if len(swap) == 2 * len(image) else {}

    def _breaks_no_tie(self, copies: list[list[int]]) -> bool:
        """What happens in one instant goes by the order written, which an exchange must not upset."""
        moved = {node for copy in copies for node in copy}
        claims = any(x in self.gates and self.gates[x].rivals for x in moved)
        if claims and not self._one_claim_at_a_time:
            return False
        plain = len(copies[0]) == 1 and self.stepper.last[copies[0][0]] == 1 and not self.stepper.restricted
        for order in self._orders:
            places = [place for place, node in enumerate(order) if node in moved]
            if places and not (plain and places[-1] - places[0] < len(places)):
                return False
        return True

    @cached_property
    def _one_claim_at_a_time(self) -> bool:
        rules, sharing = self.rules, [gate for gate in self.gates.values() if gate.rivals]
        return (
            rules.permanent
            and not (rules.dependencies or self.stepper.pending)
            and all(max(gate.inputs) < self.stepper.count and not gate.rivals[0] for gate in sharing)
        )

    @cached_property
    def _orders(self) -> list[Sequence[int]]:
        """Lists of nodes that are dealt with in turn, if anything in the block can tell."""
        rules, shop = self.rules, self.shop
        telling = any(x.kind not in ("at_least", "spare") or x.rivals for x in self.gates.values())
        if not (telling or rules.mutexes or shop.crews or shop.parts):
            return []
        pending = [node for node, _ in self.stepper.pending]
        orders = [pending, shop.hidden, [x.event for x in shop.starts]]
        orders += [[x for x in shop.evident if x in pending], *(x.dependents for x in rules.dependencies)]
        orders += [[node for node in x.events if node in shop.jobs] for x in shop.inspections]
        return orders + [x for rule in rules.tasks for x in (rule.fails, rule.reveals)]

    def _rows(self, nodes: Sequence[int]) -> list[int]:
        rows = list(nodes)
        for node in nodes:
            if node in self.gates:
                gate = self.gates[node]
                flags = len(gate.inputs) - 1 if gate.kind == "pand" else int(gate.memory > 0)
                rows += [*range(gate.memory, gate.memory + flags), *filter(None, [gate.forced])]
            else:
                rows += filter(None, [self.rules.nodes + node, self.rules.events[node].pending])
                rows += [self.shop.stages + node] * (node in self.shop.jobs)
                rows += [x.row for x in self.shop.starts if x.event == node]
        return rows
