"""A large fault tree as numbered subtrees, each of which fits a page. Transfer triangles link them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bndra.network.network import Network
from bndra.report.diagrams.outline import Item, Outline, outline

_LEAVES = 32  # inputs of one gate in one subtree; the rest follow in the next
_COLUMNS, _LEVELS = 5, 4  # what fits the width and the height of A4


@dataclass(eq=False)
class Subtree:
    """`part` says which inputs it shows, of a gate that has too many for one."""

    outline: Outline
    part: str = ""
    used_in: list[int] = field(default_factory=list)

    @property
    def top(self) -> Item:
        return self.outline.roots[0]


def anchor(number: int) -> str:
    return f"subtree-{number}"


def subtrees(network: Network, tops: Sequence[str]) -> list[Subtree]:
    """In reading order, to be numbered from 1. A gate that is used in several places gets its own."""
    whole = outline(network, tops, None, math.inf)
    shared = {item.tag: item for item in whole.items if item.tag}
    targets = {item: shared[item.label] for item in whole.items if item.kind == "transfer"}
    _cut(whole, targets)
    queue = list(dict.fromkeys(targets.get(root, root) for root in whole.roots))
    found: list[Subtree] = []
    numbers: dict[Item, int] = {}
    listed = set(queue)
    for gate in queue:
        numbers[gate], count = len(found) + 1, len(gate.inputs)
        size = math.ceil(count / math.ceil(count / _LEAVES)) if count else 1
        for first in range(0, max(count, 1), size):
            items = [replace(gate, inputs=gate.inputs[first : first + size], role="")]
            for item in items:
                items += item.inputs
            part = f"inputs {first + 1} to {min(first + size, count)} of {count}" * (size < count)
            found.append(Subtree(Outline(items[:1], items, False), part))
            fresh = dict.fromkeys(targets[x] for x in items if x in targets and targets[x] not in listed)
            queue += fresh
            listed.update(fresh)
    for number, subtree in enumerate(found, 1):
        for item in subtree.outline.items:
            item.tag = ""
            if item in targets:
                target = numbers[targets[item]]
                item.label, item.link = str(target), anchor(target)
                found[target - 1].used_in += [number] * (number not in found[target - 1].used_in[-1:])
    return found


def _cut(whole: Outline, targets: dict[Item, Item]) -> None:
    """From the events up, put transfers in the place of shared gates, and of large ones that do not fit."""
    extent: dict[Item, tuple[int, int]] = {}  # columns and levels
    for item in reversed(whole.items):
        inner = [index for index, x in enumerate(item.inputs) if x.inputs]
        inner.sort(key=lambda index: (bool(item.inputs[index].tag), extent[item.inputs[index]][::-1]))
        while True:
            sizes = [extent[item.inputs[index]] for index in inner]
            columns = sum(wide for wide, _ in sizes) + math.ceil((len(item.inputs) - len(inner)) / 8)
            extent[item] = columns, 1 + max((deep for _, deep in sizes), default=0)
            fits = columns <= _COLUMNS and extent[item][1] <= _LEVELS and len(item.inputs) <= _LEAVES
            if not inner or (fits and not item.inputs[inner[-1]].tag):
                break
            gate = item.inputs[index := inner.pop()]
            item.inputs[index] = replace(gate, kind="transfer", tag="", inputs=[])
            targets[item.inputs[index]] = gate
