"""Reading an Open-PSA model: parse, register the names, resolve them, and lower."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bndra.converters.dft.lowering import dft_to_dbn
from bndra.converters.formats.openpsa.definitions import EVENTS, NAME, Definitions
from bndra.converters.formats.openpsa.documents import Documents, ElementError, attribute, located_at, parts
from bndra.converters.formats.openpsa.events import Events
from bndra.converters.formats.openpsa.formulas import Gates, read_formula
from bndra.converters.formats.openpsa.laws import DEFAULT_TIME
from bndra.converters.formats.openpsa.sequences import sequence_nodes
from bndra.converters.formats.openpsa.values import Values
from bndra.converters.formats.openpsa.walk import Branch, Walk
from bndra.converters.parameters import declare_parameters
from bndra.distributions import Distribution
from bndra.errors import InputError
from bndra.models.event_tree import OCCURRENCE
from bndra.models.fault_tree import FaultTree
from bndra.network.logic import Is, any_of
from bndra.network.network import Network
from bndra.network.nodes import Gate, Node

OUTCOME = "bndra-outcome"
"""The attribute that holds the outcome of a sequence."""
TOP = "bndra-top"
"""The attribute, true or false, of an event that is a top event though used, or none though unused."""


@dataclass(frozen=True)
class OpenPsa:
    """What a network keeps of its files beyond the fault tree, so that it can be written again.

    `trees` has the branches of each initiating event, and `deviates` the distributions by parameter.
    """

    trees: Mapping[str, Sequence[Branch]]
    outcomes: Mapping[str, str]
    deviates: Mapping[str, Distribution]


def read_openpsa(files: str | Path | Sequence[str | Path], *, deviates: bool = False) -> Network:
    """One model from one file or several. A deviate counts as its mean, unless `deviates` is set."""
    listed = [files] if isinstance(files, str | Path) else list(files)
    if not listed:
        raise InputError("there is no file to read")
    documents = Documents()
    definitions = Definitions(documents)
    with documents.locating():
        roots = [documents.read(file) for file in listed]
        for root in roots:
            definitions.register(root)
        name = attribute(roots[0], NAME) or roots[0].get("name") or Path(listed[0]).stem
        return _lowered(name, Values(definitions, deviates))


def _lowered(name: str, values: Values) -> Network:
    definitions, documents = values.definitions, values.definitions.documents
    events, gates, formulas = Events(values), Gates(definitions), {}
    for gate in definitions.of["gate"]:
        formulas[gate.name] = read_formula(parts(gate.element, 1)[0], definitions, gate.scope)
        with located_at(gate.element):
            gates.add(gate.name, formulas[gate.name])
    used = {name for gate in gates.gates.values() for name in gate.inputs}
    marked = {
        x.name: mark for kind in EVENTS for x in definitions.of[kind] if (mark := attribute(x.element, TOP))
    }
    walk = Walk(values, formulas)
    roots = {name: name not in used for name in formulas} | {x: mark == "true" for x, mark in marked.items()}
    with _located_by_name(definitions):
        trees, nodes = _event_trees(walk)
        tree = FaultTree(
            name=name,
            parameters={**values.parameters},
            events=events.events | gates.constants,
            gates=gates.gates | events.gates,
            common_cause=events.groups,
            top=tuple(x for x, top in roots.items() if top),
        )
        base = declare_parameters(tree, Network(name=name, times=(DEFAULT_TIME,)), values.kinds)
        network = dft_to_dbn(tree, base=events.added_to(base))
    if values.first_deviate is not None and not values.drawn:
        remedy = "to propagate them, use --deviates or deviates=True"
        documents.warn(values.first_deviate, f"deviates count as their means; {remedy}")
    sequences = [node.name for node in nodes if node.states == OCCURRENCE]
    outcomes = {x.name: found for x in definitions.of["sequence"] if (found := attribute(x.element, OUTCOME))}
    grouped = _outcome(trees, outcomes)
    return network.extended(
        [*walk.gates.values(), *nodes, *grouped],
        model=OpenPsa(trees, outcomes, values.deviates),
        tops=[node.name for node in grouped] or [*sequences, *tree.top],
        warnings=documents.warnings,
    )


def _event_trees(walk: Walk) -> tuple[dict[str, list[Branch]], list[Node]]:
    definitions, warn = walk.definitions, walk.definitions.documents.warn
    trees: dict[str, list[Branch]] = {}
    nodes: list[Node] = []
    for initiator in definitions.of["initiating-event"]:
        name, element = initiator.name, initiator.element
        parts(element, 0)
        if element.get("event-tree") is None:
            warn(element, f"the initiating event '{name}' has no event tree")
            continue
        trees[name] = walk.branches(initiator)
        with located_at(element):
            nodes += sequence_nodes(name, trees[name], walk.values, partial(warn, element))
    for tree in definitions.of["event-tree"]:
        if tree not in walk.used:
            warn(tree.element, f"no initiating event leads to the event tree '{tree.name}'")
    return trees, nodes


def _outcome(trees: Mapping[str, Sequence[Branch]], outcomes: Mapping[str, str]) -> list[Gate]:
    """The node `outcome` of an event tree that we wrote."""
    ends = {(name, x.sequence) for name, branches in trees.items() for x in branches if x.sequence}
    if len(trees) != 1 or {sequence for _, sequence in ends} != outcomes.keys():
        return []
    members: dict[str, list[Is]] = {}
    for sequence, outcome in outcomes.items():
        members.setdefault(outcome, []).append(Is(f"{next(iter(trees))}/{sequence}"))
    return [Gate("outcome", {x: any_of(members[x]) for x in list(members)[:-1]}, list(members))]


@contextmanager
def _located_by_name(definitions: Definitions) -> Iterator[None]:
    """Lay a fault that the fault tree finds to the definition that it names."""
    try:
        yield
    except InputError as error:
        name = str(error.path[1]).removeprefix("not ").partition(" (")[0] if len(error.path) > 1 else ""
        groups = [group for group in definitions.of["CCF-group"] if group.name == name]
        if error.file or not (found := definitions.event(name) or next(iter(groups), None)):
            raise
        raise ElementError(found.element, error.cause, error.remedy) from None
