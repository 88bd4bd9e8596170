"""Several event trees as one, whose first fork is on the initiator.

A barrier or a factor that several trees write alike is one node. Where they differ, or meet their common
barriers in different orders, each tree has its own, named TREE.NAME. Sequences are named TREE/NAME.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from bndra.errors import InputError, KeyPath
from bndra.models.event_tree import INITIATOR, Barrier, EventTree, Initiator, check_one_of_several
from bndra.support import graphs

_SECTIONS = ("barriers", "factors")


class JoinedTree(EventTree):
    """The event tree that a network holds. `parts` are the trees as they were written, by name.

    The name of a lone `event_tree` is empty. If there is only one cause, `initiator` is that one.
    `groups` and `losses` list those of every part; each part's own say what they mean there.
    """

    parts: dict[str, EventTree]

    def causes_of(self, part: str) -> list[str]:
        return list(_causes(part, self.parts[part]))

    def barriers_called(self, name: str) -> list[str]:
        """The barrier of a name, or each tree's own."""
        return [x for x in (name, *(f"{part}.{name}" for part in self.parts)) if x in self.barriers]

    def written_at(self, path: KeyPath) -> KeyPath:
        """Where the model has what lies at a path in this tree."""
        if "" in self.parts or path[:1] != ("event_tree",):
            return path
        section, name, *rest = (*map(str, path[1:3]), "", "")[:2] + path[3:]
        for part, tree in self.parts.items():
            for own in (name, str(name).removeprefix(f"{part}.")):
                if section in (*_SECTIONS, "groups") and own in getattr(tree, str(section)):
                    return ("event_trees", part, section, own, *rest)
        return ("event_trees",)

    def warnings(self) -> Iterator[str]:
        for part, tree in self.parts.items():
            for outcome in tree.outcomes:
                if outcome in self.losses and outcome not in tree.losses:
                    yield f"'{outcome}' has no loss in the tree '{part}', though it has one in another"
                for group, members in self.groups.items():
                    if outcome in members and group not in tree.groups:
                        yield f"the tree '{part}' has no group '{group}', so its '{outcome}' is left out"


def joined(trees: EventTree | Mapping[str, EventTree]) -> JoinedTree:
    if isinstance(trees, JoinedTree):
        return trees
    if not trees:
        raise InputError("there is no event tree")
    parts = {"": trees} if isinstance(trees, EventTree) else dict(trees)
    keys = dict(trees) if isinstance(trees, EventTree) else _merged(parts)
    if len(keys["initiators"]) == 1:
        ((name, cause),) = keys["initiators"].items()
        keys[INITIATOR] = cause.model_copy(update={"name": name})
    return JoinedTree.model_construct(**keys, parts=parts)


def _causes(part: str, tree: EventTree) -> Mapping[str, Initiator]:
    """An initiator with no name takes that of its tree."""
    unnamed = part and not (tree.initiators or tree.initiator.name or tree.initiator.occurs_with)
    return {part: tree.initiator} if unnamed else tree.causes


def _merged(parts: Mapping[str, EventTree]) -> dict[str, Any]:
    apart = _kept_apart(parts)
    keys: dict[str, Any] = {x: {} for x in ("initiators", "sequences", "groups", "losses", *_SECTIONS)}
    for part, tree in parts.items():
        names, causes = _renaming(part, tree, apart), _causes(part, tree)
        for name, cause in causes.items():
            path = ("event_trees", part, *(("initiators", name) if tree.initiators else (INITIATOR,)))
            if name in keys["initiators"]:
                remedy = "Rename one; an initiator leads to one tree."
                raise InputError(f"the initiator '{name}' is in two trees", remedy, path=path)
            if len(parts) > 1:
                check_one_of_several(name, cause, path)
            keys["initiators"][name] = cause.model_copy(
                update={"defeats": tuple(names[x] for x in cause.defeats)}
            )
        keys["barriers"] |= {names[x]: _renamed(barrier, names) for x, barrier in tree.barriers.items()}
        keys["factors"] |= {names[x]: factor for x, factor in tree.factors.items()}
        for name, sequence in tree.sequences.items():
            steps = {INITIATOR: tuple(causes)} | {names.get(x, x): y for x, y in sequence.path.items()}
            keys["sequences"][f"{part}/{name}"] = sequence.model_copy(update={"path": steps})
        for name, members in tree.groups.items():
            keys["groups"][name] = tuple(dict.fromkeys([*keys["groups"].get(name, ()), *members]))
        keys["losses"] |= tree.losses
    return keys


def _renaming(part: str, tree: EventTree, apart: set[str]) -> dict[str, str]:
    if INITIATOR in (own := [*tree.barriers, *tree.factors]):
        cause = f"the node '{INITIATOR}' says which of the initiators occurred"
        raise InputError(cause, "Choose another name.", path=("event_trees", part))
    return {name: f"{part}.{name}" if name in apart else name for name in own}


def _renamed(barrier: Barrier, names: Mapping[str, str]) -> Barrier:
    lines = [
        x.model_copy(update={"when": {names.get(y, y): z for y, z in x.when.items()}}) for x in barrier.given
    ]
    return barrier.model_copy(update={"given": tuple(lines)})


def _kept_apart(parts: Mapping[str, EventTree]) -> set[str]:
    """The names that cannot be one node in all the trees that have them."""
    # A condition on a node outside the trees must not come to mean another tree's barrier.
    apart = {
        x
        for tree in parts.values()
        for y in tree.barriers.values()
        for line in y.given
        for x in line.when
        if x in tree.uses() and x not in tree.barriers
    }
    while True:
        versions: dict[str, list[object]] = defaultdict(list)
        after: dict[str, list[str]] = defaultdict(list)
        for part, tree in parts.items():
            names = _renaming(part, tree, apart)
            for name, entry in (*tree.barriers.items(), *tree.factors.items()):
                written = _renamed(entry, names) if isinstance(entry, Barrier) else entry
                versions[names[name]].append(written.model_dump(exclude={"description", "source"}))
            for fork in tree.forks:
                later = [tree.forks[x].barrier for x in fork.branches.values() if isinstance(x, int)]
                after[names.get(fork.barrier, fork.barrier)] += [names.get(x, x) for x in later]
        found = {name for name, same in versions.items() if any(x != same[0] for x in same)}
        found |= {name for loop in graphs.loops(after) for name in loop if len(versions[name]) > 1}
        if found <= apart:
            return apart
        apart |= found
