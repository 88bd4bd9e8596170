"""Any number of JSInp files as one network, whose frequencies add up."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bndra.converters.dft.lowering import dft_to_dbn
from bndra.converters.formats import json_file
from bndra.converters.formats.saphire.document import BasicEvent, Checked, SolverInput
from bndra.converters.formats.saphire.logic import FALSE, TRUE, SharedLogic
from bndra.converters.formats.sequence_logic import any_path, exclusive_sets, occurring
from bndra.errors import InputError, some
from bndra.models.fault_tree import Event, FaultTree, Gate
from bndra.network.initiators import AccidentSequence, InitiatingEvent, RiskModel
from bndra.network.logic import AtLeast, Formula, Is, all_of
from bndra.network.network import Network
from bndra.network.nodes import Gate as GateNode
from bndra.network.nodes import Node
from bndra.network.variants import Variants
from bndra.support import limits, units
from bndra.support.expressions import Call, Parameter

OUTCOME = "core_damage"


@dataclass(frozen=True)
class _File:
    """`sequences` has the branches: a fault tree's name and signal, and whether it fails."""

    path: Path
    name: str
    initiator: BasicEvent
    sequences: dict[int, list[tuple[str, int, bool]]]


def read_saphire(files: Sequence[str | Path]) -> Network:
    """Time is in years. The files name no end states, so every sequence has the outcome `core_damage`."""
    limits.check(len(files), limits.INCLUDES, "files in one model")
    logic, read, warnings = SharedLogic(), list[_File](), list[str]()
    checked: Checked = {}
    for path in map(Path, files):
        if path.suffix.lower() not in (".jsinp", ".json"):
            raise InputError("SAPHIRE files are read with no other kind", "Leave this one out.", file=path)
        document = json_file.parse(path)
        with document.source.locating():
            if document.kind != json_file.SAPHIRE:
                raise InputError("this is not an input of SAPHIRE's solver", "Read it on its own.")
            file = SolverInput.of(document, checked)
            signals = logic.trees(file)
            limits.check(len(logic.nodes), limits.NODES, "events and gates")
            paths = {
                key: [(file.trees[x].name, signals[x], failed) for x, failed in branches]
                for key, branches in file.sequences.items()
            }
            read.append(_File(path, file.name, file.initiator, paths))
            _check_against_earlier(read)
        warnings += document.source.warnings
    name = read[0].name if len({x.name for x in read}) == 1 else read[0].path.absolute().parent.name
    return _lowered(name, logic, read).extended(warnings=warnings)


def _check_against_earlier(files: Sequence[_File]) -> None:
    *earlier, file = files
    for other in earlier:
        if other.initiator.name == file.initiator.name and other.initiator.value != file.initiator.value:
            name, value, _ = file.initiator
            cause = f"'{name}' is {value:g}, but {other.initiator.value:g} in {other.path}"
            raise InputError(cause, "Export both from one project.")
        if other.name == file.name and (twice := other.sequences.keys() & file.sequences.keys()):
            cause = (
                f"the sequence {min(twice)} of '{file.name}' is in {other.path} too, and would count twice"
            )
            raise InputError(cause, "Leave one of the two files out.")


def _own_unless_set(common: Any, own: Any) -> Any:
    return np.where(np.isnan(common), own, common)


class _FaultTrees:
    """The shared logic under names. An event or a tree that differs between files is `NAME [EVENT TREE]`."""

    def __init__(self, logic: SharedLogic) -> None:
        self.events: dict[str, Event] = {}
        self.gates: dict[str, Gate] = {}
        self.settled: list[Node] = []  # the trees that flags decide
        self.variants: dict[str, str] = {}
        self._names: dict[int, str] = {}
        self._trees: dict[tuple[str, int], str] = {}
        values = Counter(x.name for x in logic.nodes if isinstance(x, BasicEvent))
        self._taken = {name for name, count in values.items() if count == 1}
        counts = Counter[str]()
        for signal, (node, origin) in enumerate(zip(logic.nodes, logic.origins, strict=True)):
            if isinstance(node, BasicEvent) and values[node.name] == 1:
                self._names[signal], self.events[node.name] = node.name, Event(probability=node.value)
            elif isinstance(node, BasicEvent):
                name = self._names[signal] = self.unused(f"{node.name} [{origin}]")
                chance = Call(_own_unless_set, (Parameter(f"{node.name}.probability"), node.value))
                self.events[name], self.variants[name] = Event(probability=chance), node.name
            elif signal != TRUE:
                counts[origin] += 1
                inputs = [self._name(x) for x in node.inputs]
                # A vote may count one thing twice, but a fault tree names each input once.
                inputs = [self._gate(x, 1, [x]) if x in inputs[:i] else x for i, x in enumerate(inputs)]
                self._names[signal] = self._gate(f"{origin} ({counts[origin]})", node.k, inputs)

    def unused(self, name: str) -> str:
        found, count = name, 1
        while found in self._taken:
            count += 1
            found = f"{name} #{count}"
        self._taken.add(found)
        return found

    def _gate(self, name: str, k: int, inputs: list[str]) -> str:
        kind = "or" if k == 1 else "and" if k == len(inputs) else "at_least"
        self.gates[name := self.unused(name)] = Gate(
            kind=kind, inputs=inputs, k=k if kind == "at_least" else None
        )
        return name

    def _name(self, signal: int) -> str:
        if signal not in self._names:
            self._names[signal] = self.unused(f"not {self._names[~signal]}")
            self.gates[self._names[signal]] = Gate(kind="not", inputs=(self._names[~signal],))
        return self._names[signal]

    def tree(self, name: str, signal: int, file: str) -> str:
        if (name, signal) not in self._trees:
            wanted = f"{name} [{file}]" if name in self._taken else name
            if signal in (TRUE, FALSE):
                self.settled.append(GateNode(found := self.unused(wanted), AtLeast(int(signal == FALSE), ())))
            else:
                found = name if self._name(signal) == name else self._gate(wanted, 1, [self._name(signal)])
            self._trees[name, signal] = found
        return self._trees[name, signal]


def _lowered(name: str, logic: SharedLogic, files: Sequence[_File]) -> Network:
    trees, nodes, initiators = _FaultTrees(logic), list[Node](), list[InitiatingEvent]()
    for file in files:
        initiators += _initiators(file, trees, nodes)
    common = dict.fromkeys((f"{x}.probability" for x in trees.variants.values()), math.nan)
    frequencies = {f"{x.initiator.name}.frequency": x.initiator.value for x in files}
    kinds = dict.fromkeys(common, units.PROBABILITY) | dict.fromkeys(frequencies, units.RATE)
    base = Network(name=name, time_unit="yr").extended(parameters={**frequencies, **common}, kinds=kinds)
    network = dft_to_dbn(
        FaultTree(name=name, time_unit="yr", events=trees.events, gates=trees.gates), base=base
    )
    differing = list(dict.fromkeys(trees.variants.values()))
    return network.extended(model=Variants(trees.variants)).extended(
        [*trees.settled, *nodes],
        model=RiskModel(initiators),
        tops=[sequence.occurs.node for x in initiators for sequence in x.sequences],
        warnings=[f"the files give {some(differing)} different values, and each keeps its own"]
        * bool(differing),
    )


def _initiators(file: _File, trees: _FaultTrees, nodes: list[Node]) -> Iterator[InitiatingEvent]:
    """One for each set of sequences that exclude one another, since their sum is then one gate."""
    sequences, paths = [], list[list[Formula]]()
    for branches in file.sequences.values():
        tops = [(Is(trees.tree(name, signal, file.name)), failed) for name, signal, failed in branches]
        paths.append([top if failed else ~top for top, failed in tops])
        failures = " + ".join(name for name, _, failed in branches if failed) or "(no failure)"
        nodes.append(occurring(trees.unused(f"{file.name}/{failures}"), all_of(paths[-1])))
        logic = " ".join("/" * (not failed) + name for name, _, failed in branches)
        sequences.append(AccidentSequence(nodes[-1].name, OUTCOME, Is(nodes[-1].name), logic))
    keys = [[(signal, failed) for _, signal, failed in branches] for branches in file.sequences.values()]
    for members in exclusive_sets(keys):
        name = trees.unused(f"{file.name}/({OUTCOME})")
        nodes.append(occurring(name, any_path([paths[x] for x in members]), hidden=True))
        frequency = Parameter(f"{file.initiator.name}.frequency")
        own = [sequences[x] for x in members]
        yield InitiatingEvent(file.initiator.name, own, frequency, outcomes={OUTCOME: Is(name)})
