"""What a picture of a fault tree holds: each gate once, with transfers, folded to a depth."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bndra.models.fault_tree import DEPENDENCIES, NO_OUTPUT, FaultTree
from bndra.network import logic
from bndra.network.descriptions import descriptions
from bndra.network.network import Network
from bndra.network.nodes import Gate, Process, Table
from bndra.support import graphs

CARDS = 70  # without a depth, levels are added while the picture stays within so many boxes
ORDERED = ("pand", "por", "seq", "spare", *DEPENDENCIES)


@dataclass(eq=False)
class Item:
    """A box with a symbol. `node` is None where the network has no node to give its probability."""

    name: str
    node: str | None
    kind: str = "event"
    label: str = ""  # written in the symbol
    role: str = ""  # written on the line to its gate
    states: Sequence[str] = ()
    tag: str = ""  # marks a gate that others transfer to
    repeated: bool = False
    description: str = ""
    link: str = ""  # where a transfer leads, on a page
    inputs: list[Item] = field(default_factory=list)


@dataclass
class Outline:
    """`items` has each gate before its inputs."""

    roots: list[Item]
    items: list[Item]
    folded: bool


def outline(network: Network, tops: Sequence[str], depth: int | None, cards: float = CARDS) -> Outline:
    """The trees of some top events, and after them each dependency or constraint on their events."""
    tree = network.find(FaultTree) or FaultTree()
    roots = [*tops, *_constraints(tree, tops)]
    level: list[tuple[Item, Sequence[logic.Formula]]] = [_item(network, tree, logic.Is(x)) for x in roots]
    found, items, opened, tags = Outline([x for x, _ in level], [], False), list[Item](), dict[str, Item](), 0
    deep = 0
    while level:
        items += [item for item, _ in level]
        wanted = {item.name or id(item): len(inputs) for item, inputs in level if item.name not in opened}
        fold = deep >= depth if depth is not None else deep > 0 and len(items) + sum(wanted.values()) > cards
        below = []
        for item, inputs in level:
            if inputs and item.name in opened:
                first = opened[item.name]
                tags += not first.tag
                first.tag = first.tag or str(tags)
                item.kind, item.label = "transfer", first.tag
            elif inputs and fold:
                item.kind, item.label, found.folded = "folded", "", True
            elif inputs:
                opened |= {item.name: item} if item.name else {}
                children = [_item(network, tree, formula) for formula in inputs]
                item.inputs = [child for child, _ in children]
                for index, child in enumerate(item.inputs):
                    child.role = _role(item.kind, index, len(inputs))
                below += children
        level, deep = below, deep + 1
    counts = Counter(item.name for item in items)
    texts = descriptions(network)
    for item in items:
        item.description = texts.get(item.node or item.name, "")
        item.repeated = item.kind == "event" and counts[item.name] > 1
    found.items = items
    return found


def detach(found: Outline, root: Item) -> bool:
    """Make about half of a tree into a tree of its own, behind a transfer. False if it has one gate only."""
    order, sizes = [(root, root)], Counter[Item]()
    for item, _ in order:
        order += [(child, item) for child in item.inputs]
    for item, parent in reversed(order[1:]):
        sizes[parent] += sizes[item] + 1
    gates = [(item, parent) for item, parent in order[1:] if item.inputs]
    if not gates:
        return False
    gate, parent = min(gates, key=lambda pair: abs(2 * sizes[pair[0]] - sizes[root]))
    gate.tag = gate.tag or str(1 + sum(bool(item.tag) for item in found.items))
    transfer = replace(gate, kind="transfer", label=gate.tag, tag="", inputs=[])
    parent.inputs[parent.inputs.index(gate)], gate.role = transfer, ""
    found.roots.append(gate)
    found.items.append(transfer)
    return True


def _constraints(tree: FaultTree, tops: Sequence[str]) -> list[str]:
    """The gates that act on a tree from outside it."""
    waiting = {name: gate for name, gate in tree.gates.items() if gate.kind in (*NO_OUTPUT, "seq", "spare")}
    found: list[str] = []
    while True:
        inside = graphs.reach([*tops, *found], tree.inputs)
        acting = [
            name
            for name, gate in waiting.items()
            if name not in inside and not inside.isdisjoint(gate.inputs[gate.kind in DEPENDENCIES :])
        ]
        if not acting:
            return found
        found += acting


def _role(kind: str, index: int, count: int) -> str:
    if kind == "spare":
        return "primary" if not index else "spare" if count == 2 else f"spare {index}"
    if kind in DEPENDENCIES:
        return "" if index else "trigger"
    return str(index + 1) if kind in ORDERED else ""


def _item(network: Network, tree: FaultTree, formula: logic.Formula) -> tuple[Item, Sequence[logic.Formula]]:
    """As the analyst wrote it if the tree has it, and otherwise as the network's logic has it."""
    if not isinstance(formula, logic.Is):
        return _gate(Item("", None), formula)
    name, node = formula.node, network.nodes.get(formula.node)
    item = Item(name, name if isinstance(node, Gate | Process | Table) else None, states=formula.states)
    if node is not None and formula.states and tuple(formula.states) != tuple(node.failed):
        item.name, item.kind = f"{name} is {' or '.join(formula.states)}", "other"
    elif name in tree.gates:
        gate = tree.gates[name]
        inputs = tree.inputs(name)
        item.kind = gate.kind
        item.label = gate.kind.upper() if gate.kind in ("seq", "spare", *NO_OUTPUT) else ""
        item.label = f"{gate.k}/{len(inputs)}" if gate.k else item.label
        item.name += " (exclusive)" * gate.exclusive + f" (p = {gate.probability})" * (gate.kind == "pdep")
        return item, [logic.Is(x) for x in inputs]
    elif name in tree.events:
        item.kind = "event" if tree.events[name].house is None else "house"
        item.label = "CC" * any(name in group.members for group in tree.common_cause.values())
        served = [*(x.repairs for x in tree.crews.values()), *(x.used_by for x in tree.parts.values())]
        item.label = item.label or "R" * any(name in graphs.reach(x, tree.inputs) for x in served)
    elif isinstance(node, Gate) and tuple(node.cases) == tuple(node.failed) and len(node.cases) == 1:
        shown = all(not network.nodes[parent].hidden for parent in node.parents)
        return _gate(item, node.cases[node.failed[0]]) if shown else (item, ())
    elif node is not None and (node.parents or len(node.states) > 2):
        item.kind = "other"
    return item, ()


def _gate(item: Item, formula: logic.Formula) -> tuple[Item, Sequence[logic.Formula]]:
    inputs = logic.operands(formula)
    if isinstance(formula, logic.Is):
        item.kind, inputs = "or", (formula,)
    elif not inputs:
        item.kind, item.name = "house", item.name or ("true" if formula == logic.TRUE else "false")
    elif isinstance(formula, logic.AtLeast):
        item.kind = "or" if formula.k == 1 else "and" if formula.k == len(inputs) else "at_least"
        item.label = f"{formula.k}/{len(inputs)}" if item.kind == "at_least" else ""
    else:
        item.kind = "xor" if isinstance(formula, logic.Xor) else "not"
    return item, inputs
