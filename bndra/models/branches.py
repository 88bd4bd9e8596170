"""The branching of an event tree, recovered from the paths of its sequences."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bndra.errors import InputError
from bndra.support import limits

Path = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True)
class Fork:
    """A demand on a barrier. Each branch, keyed by its states, leads to a later fork or to a sequence."""

    barrier: str
    branches: dict[tuple[str, ...], int | str]


def describe(path: Path) -> str:
    return ", ".join(f"{name} {' or '.join(states)}" for name, states in path.items()) or "the initiator"


def forks(paths: Mapping[str, Path], states: Mapping[str, Sequence[str]]) -> list[Fork]:
    """The forks, root first. Sequences that overlap or leave a branch uncovered are refused."""
    found: list[Fork] = []
    pending: list[tuple[list[str], Path]] = [(list(paths), {})]
    rank = {barrier: place for place, barrier in enumerate(states)}
    for names, branch in pending:
        limits.check(len(pending), limits.NODES, "forks")
        ahead = sorted(paths[names[0]].keys() - branch.keys(), key=rank.__getitem__)
        barrier = next((x for x in ahead if all(x in paths[name] for name in names)), None)
        if barrier is None:
            raise _conflict({name: paths[name] for name in names}, branch)
        groups: dict[tuple[str, ...], tuple[str, ...]] = {}
        for state in states[barrier]:
            group = tuple(name for name in names if state in paths[name][barrier])
            groups[group] = (*groups.get(group, ()), state)
        found.append(Fork(barrier, {}))
        for group, taken in groups.items():
            longer = {**branch, barrier: taken}
            if not group:
                raise InputError(
                    f"no sequence covers the branch: {describe(longer)}",
                    "Add a sequence with that path.",
                    path=("sequences", names[0]),
                )
            ends = len(group) == 1 and len(paths[group[0]]) == len(longer)
            found[-1].branches[taken] = group[0] if ends else len(pending)
            if not ends:
                pending.append((list(group), longer))
    return found


def _conflict(paths: Mapping[str, Path], branch: Path) -> InputError:
    """Why some sequences that share a branch have no next barrier in common."""
    shortest = min(paths, key=lambda name: len(paths[name]))
    for name, path in paths.items():
        both = {**paths[shortest], **path, **branch}
        for barrier in path.keys() & paths[shortest].keys():
            both[barrier] = tuple(x for x in both[barrier] if x in paths[shortest][barrier])
        if name != shortest and all(both.values()):
            return InputError(
                f"the sequences {shortest} and {name} overlap on the branch: {describe(both)}",
                "Let each branch end in one sequence.",
                path=("sequences", name),
            )
    return InputError(
        f"after {describe(branch)}, the sequences {', '.join(list(paths)[:5])} demand no barrier in common",
        "Name the barrier that is demanded next in each of their paths.",
        path=("sequences", shortest),
    )
