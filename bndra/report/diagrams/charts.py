"""What a picture of an event tree holds, whether the tree is one of ours or came from Open-PSA."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from bndra.converters.event_tree.joining import JoinedTree
from bndra.converters.formats.openpsa.reader import OpenPsa
from bndra.models.branches import Fork
from bndra.network.network import Network
from bndra.report.diagrams.marginals import Marginal, Marginals
from bndra.report.diagrams.outcomes import Rates
from bndra.report.style import shortened

ROWS = 64  # without a depth, a tree of more is folded


@dataclass(frozen=True)
class Chart:
    """`barriers` has the node of each, if it has one, and `outcomes` that of each sequence.

    Our sequences are the states of one node. In Open-PSA each is a node of its own, listed in `nodes`;
    they need not exclude one another, so they are never added up. `causes` are drawn as boxes.
    """

    initiator: str
    barriers: Mapping[str, str | None]
    forks: Sequence[Fork]
    outcomes: Mapping[str, str]
    nodes: Mapping[str, str] | None = None
    causes: Sequence[str] = ()

    def marginal(self, marginals: Marginals, sequences: Sequence[str]) -> Marginal:
        distinct = list(dict.fromkeys(sequences))
        if self.nodes is None:
            return marginals.of("sequence", distinct)
        return marginals.of(self.nodes.get(distinct[0]), ["occurs"]) if len(distinct) == 1 else Marginal()


@dataclass(eq=False)
class Branch:
    """The line after one answer of a barrier. It `forks` on another, or has the cells of an `ending`."""

    states: tuple[str, ...]
    target: int | str
    sequences: list[str]
    forks: str = ""
    branches: list[Branch] = field(default_factory=list)
    chance: Marginal = field(default_factory=Marginal)
    possible: bool = True
    ending: tuple[str, str, Marginal] | None = None
    frequency: str = ""
    row: float = 0

    @property
    def folded(self) -> bool:
        return isinstance(self.target, int) and not self.branches


def _own_chart(tree: JoinedTree, part: str) -> Chart:
    written, prefix = tree.parts[part], f"{part}/" * bool(part)
    barriers = {
        x: tree.node_of(f"{part}.{x}" if f"{part}.{x}" in tree.barriers else x) for x in written.responses
    }
    forks = [
        Fork(
            x.barrier,
            {states: prefix + end if isinstance(end, str) else end for states, end in x.branches.items()},
        )
        for x in written.forks
    ]
    outcomes = {prefix + name: sequence.outcome for name, sequence in written.sequences.items()}
    causes = tree.causes_of(part)
    boxed = not tree.initiator.occurs_with and (
        tree.initiators or tree.initiator.defeats or tree.initiator.frequency is not None
    )
    return Chart(part or tree.initiator.label, barriers, forks, outcomes, causes=causes if boxed else ())


def charts(network: Network) -> Iterator[Chart]:
    if tree := network.find(JoinedTree):
        yield from (_own_chart(tree, part) for part in tree.parts)
    imported = network.find(OpenPsa)
    for initiator, paths in imported.trees.items() if imported else ():
        parents = sorted({path.parent for path in paths if path.parent is not None})
        places, forks = {index: place for place, index in enumerate(parents)}, dict[int, Fork]()
        for index, path in enumerate(paths):
            if path.parent is not None:
                fork = forks.setdefault(places[path.parent], Fork(path.event, {}))
                fork.branches[path.state,] = places.get(index, path.sequence or "")
        names = {x for fork in forks.values() for x in fork.branches.values() if isinstance(x, str)}
        nodes = {x: f"{initiator}/{x}" for x in names if f"{initiator}/{x}" in network.nodes}
        if forks:
            listed = [forks[place] for place in range(len(forks))]
            barriers = dict.fromkeys(fork.barrier for fork in listed)
            yield Chart(initiator, barriers, listed, dict.fromkeys(names, ""), nodes)


def branching(chart: Chart, marginals: Marginals, rates: Rates, depth: int | None) -> list[Branch]:
    """The branches in reading order. The chance of each is its sequences' share of its fork's."""
    under: dict[int | str, list[str]] = {name: [name] for name in chart.outcomes}
    for index, fork in reversed(list(enumerate(chart.forks))):
        under[index] = [name for target in fork.branches.values() for name in under[target]]
    paths, root = Counter(under[0]), Branch((), 0, under[0])
    level, rows, deep = [root], 1, 0
    while level:
        going = [(branch, chart.forks[branch.target]) for branch in level if isinstance(branch.target, int)]
        rows += sum(len(fork.branches) - 1 for _, fork in going)
        if deep >= depth if depth is not None else deep and rows > ROWS:
            break
        for branch, fork in going:
            branch.forks = fork.barrier
            branch.branches = [Branch(states, x, under[x]) for states, x in fork.branches.items()]
        level, deep = [child for branch in level for child in branch.branches], deep + 1
    ordered, stack = [], [root]
    while stack:
        ordered.append(stack.pop())
        stack += reversed(ordered[-1].branches)
    for row, branch in enumerate(x for x in ordered if not x.branches):
        branch.row, branch.ending = row, _ending(chart, branch, marginals, paths)
        if rates.sequences and chart.nodes is None:
            branch.frequency = rates.text(sum(rates.sequences[x] for x in set(branch.sequences)))
    for branch in reversed(ordered):
        whole = chart.marginal(marginals, branch.sequences)
        branch.possible = whole.value != 0
        if branch.branches:
            branch.row = (branch.branches[0].row + branch.branches[-1].row) / 2
        apart = chart.nodes is None and all(paths[name] == 1 for name in branch.sequences)
        for child in branch.branches if apart else ():
            part = chart.marginal(marginals, child.sequences)
            pairs = (part.value, whole.value), (part.prior, whole.prior)
            value, prior = (a / b if a is not None and b else None for a, b in pairs)
            child.chance = Marginal(value, prior)
    return ordered


def _ending(
    chart: Chart, branch: Branch, marginals: Marginals, paths: Counter[str]
) -> tuple[str, str, Marginal]:
    names = Counter(branch.sequences)
    outcomes, marginal = {chart.outcomes[name] for name in names}, chart.marginal(marginals, branch.sequences)
    name = shortened(branch.sequences[0]) if len(names) == 1 else f"{len(names)} sequences"
    name += " (all paths)" * (
        marginal.value is not None and any(paths[x] > count for x, count in names.items())
    )
    outcome = shortened(min(outcomes)) if len(outcomes) == 1 else f"{len(outcomes)} outcomes"
    return name, outcome, Marginal(marginal.value, marginal.prior)
