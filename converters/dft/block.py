"""The process of a group of dependent events."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bndra.converters.dft import supports
from bndra.converters.dft.encoding import encode
from bndra.converters.dft.product import Factor, product
from bndra.converters.dft.simulation import Histories
from bndra.converters.dft.structure import Group, Part, Tree
from bndra.converters.dft.symbols import Symbols
from bndra.converters.dft.truncation import listed
from bndra.converters.dft.workshop import CAUSES
from bndra.errors import TooLargeError
from bndra.network.batch import Batch
from bndra.network.chain import Chain, Flow, afford
from bndra.network.markov import Edges, LinearMap
from bndra.network.nodes import Block
from bndra.network.schedule import Schedule
from bndra.network.simulator import Simulator
from bndra.network.split import Split, Splittable
from bndra.support import limits
from bndra.support.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class TreeBlock(Block, Splittable):
    """Its labels are the names of its events and gates, and hold where those are down."""

    tree: Tree
    group: Group

    def schedules(self) -> Sequence[Schedule]:
        tasks = self.tree.tasks_on(self.states)
        fixed = (self.tree.gates[x].schedule for part in self.group.parts for x in part.ties)
        return [*filter(None, fixed), *(x.schedule for x in tasks), *(x.ends for x in tasks if x.ends)]

    @cached_property
    def split(self) -> Split | None:
        def piece(name: str, tree: Tree, part: Part) -> TreeBlock:
            return TreeBlock(f"{name} of the {self.name}", sorted(part.nodes), tree, Group((part,)))

        return supports.split(self.tree, self._whole, piece)

    @property
    def _whole(self) -> Part:
        ties = {name for part in self.group.parts for name in part.ties}
        return Part(frozenset(self.states), tuple(name for name in self.tree.gates if name in ties))

    def simulator(self, batch: Batch) -> Simulator:
        symbols = Symbols(batch)
        rules, schedules = encode(self.tree, self._whole, self.states, symbols)
        return Histories(
            rules, symbols.table()[0], schedules, dict(zip(self.states, rules.observed, strict=True))
        )

    def chain(self, labels: Sequence[str], batch: Batch, *, causes: bool = False) -> Chain:
        """With `causes`, it also has the label `due_to(label, cause)` for each label and cause."""
        # Where every action renews the whole, none needs to be followed state by state.
        resets = bool(self.tree.tasks) and self.tree.permanent(set(self.states))
        resets &= not any(self.tree.events[x].age for x in self.states if x in self.tree.events)
        if self.group.triggers:
            initial, rates, masks = self._product(labels, batch)
            chain = Chain(initial, Flow(rates, f"the {self.name}"), {x: masks[x] for x in labels})
        else:
            chain = self._chain(self.group.parts[0], labels, batch, resets, causes)
        if resets:
            return replace(chain, jumps=[(schedule, _Reset(chain.initial)) for schedule in self.schedules()])
        return chain

    def _chain(self, part: Part, labels: Sequence[str], batch: Batch, resets: bool, causes: bool) -> Chain:
        symbols = Symbols(batch, merge=len(part.nodes) > 4)
        rules, schedules = encode(self.tree, part, labels, symbols, resets=resets)
        if causes:
            rules, labels = (
                rules._replace(causes=True),
                [*labels, *(due_to(x, y) for x in labels for y in CAUSES)],
            )
        numbers = symbols.table()
        found, left_out = listed(rules, numbers, schedules, batch.span[1])
        if found is None:
            raise self._too_large()
        if left_out:
            batch.notes[left_out] = None
        chain = found.chain(numbers, schedules, f"the {self.name}")
        return Chain(chain.initial, chain.motion, dict(zip(labels, found.down, strict=False)), chain.jumps)

    def _product(self, labels: Sequence[str], batch: Batch) -> tuple[Floats, Edges, dict[str, Bools]]:
        triggers, factors = self.group.triggers, []
        for part in self.group.parts:
            felt = [x for x in triggers if any(self.tree.gates[name].inputs[0] == x for name in part.ties)]
            own, bits = [x for x in labels if x in part.nodes], [1 << triggers.index(x) for x in felt]
            chain = self._chain(part, felt + own, batch, resets=True, causes=False)
            fired = sum(
                (bit * chain.masks[x] for x, bit in zip(felt, bits, strict=True)), np.zeros(chain.size, int)
            )
            assert isinstance(chain.motion, Flow)
            masks = {x: chain.masks[x] for x in own}
            factors.append(Factor(chain.initial, chain.motion.rates, masks, fired, sum(bits)))
        rates = {name: batch.rate(self.tree.events[name].rate or 0.0, name) for name in triggers}
        draws = max(*(len(x.rates.weight) for x in factors), *map(len, rates.values()))
        afford((draws - 1) * limits.CELLS / 8, f"the {self.name}")
        whole = product(factors, rates)
        if whole is None:
            raise self._too_large()
        return whole

    def _too_large(self) -> TooLargeError:
        events = sum(name in self.tree.events for name in self.states)
        return TooLargeError(f"the {self.name}, with {events} events, has too many states to list")


def due_to(label: str, cause: str) -> str:
    return f"{label} (due to {cause})"


@dataclass(frozen=True, eq=False)
class _Reset(LinearMap):
    """From any state back to the start."""

    initial: Floats

    def apply(self, vectors: Floats, backward: bool) -> Floats:
        if backward:
            return np.repeat(vectors @ self.initial[:, :, None], vectors.shape[2], axis=2)
        return np.asarray(vectors.sum(axis=2, keepdims=True) * self.initial[:, None])
