"""Reading an Open-PSA model: parse, register the names, resolve them, and lower."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bndra.converters.dft.lowering import dft_to_dbn
from bndra.converters.formats.openpsa.definitions import EVENTS, NAME, Definitions
from bndra.converters.formats.openpsa.documents import Documents, ElementError, attribute, located_at, parts
from bndra.converters.formats.openpsa.events import Events
from bndra.converters.formats.openpsa.formulas import Gates, read_formula
from bndra.converters.formats.openpsa.initiators import OUTCOME, Initiators, frequency_events, labels
from bndra.converters.formats.openpsa.laws import DEFAULT_TIME
from bndra.converters.formats.openpsa.settings import Copies
from bndra.converters.formats.openpsa.values import Values
from bndra.converters.formats.openpsa.walk import Branch, Walk
from bndra.converters.parameters import declare_parameters
from bndra.distributions import Distribution
from bndra.errors import InputError
from bndra.models.event_tree import OCCURRENCE
from bndra.models.fault_tree import FaultTree
from bndra.network.initiators import InitiatingEvent, RiskModel
from bndra.network.logic import any_of
from bndra.network.network import Network
from bndra.network.nodes import Gate
from bndra.support import units

PARTIAL = "bndra-partial"
"""The attribute of an event tree whose sequences need not cover all cases, nor exclude one another."""
TOP = "bndra-top"
"""The attribute, true or false, of an event that is a top event though used, or none though unused."""


@dataclass(frozen=True)
class OpenPsa:
    """What a network keeps of its files beyond the fault tree, so that it can be written again.

    `trees` has the branches of each initiating event, and `deviates` the distributions by parameter.
    """

    trees: Mapping[str, Sequence[Branch]]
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
        return _lowered(name, Events(Values(definitions, deviates), frequency_events(definitions, roots)))


def _lowered(name: str, events: Events) -> Network:
    values, definitions, documents = events.values, events.definitions, events.definitions.documents
    gates, formulas = Gates(definitions), {}
    for gate in definitions.of["gate"]:
        formulas[gate.name] = read_formula(parts(gate.element, 1)[0], definitions, gate.scope)
        with located_at(gate.element):
            gates.add(gate.name, formulas[gate.name])
    used = {name for gate in gates.gates.values() for name in gate.inputs}
    marked = {
        x.name: mark for kind in EVENTS for x in definitions.of[kind] if (mark := attribute(x.element, TOP))
    }
    walk = Walk(Copies(events, formulas))
    roots = {name: name not in used for name in formulas} | {x: mark == "true" for x, mark in marked.items()}
    with _located_by_name(definitions):
        initiators = Initiators(walk)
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
    values.warn_of_units(initiators.converted)
    sequences = [node.name for node in initiators.nodes if node.states == OCCURRENCE and not node.hidden]
    grouped = _outcome(initiators.events, definitions)
    network = network.extended(model=OpenPsa(initiators.trees, values.deviates)).extended(
        [*walk.copies.gates.values(), *initiators.nodes, *grouped],
        parameters=initiators.frequencies,
        kinds=dict.fromkeys(initiators.frequencies, units.RATE),
        model=RiskModel(initiators.events) if initiators.events else None,
        tops=[node.name for node in grouped] or [*sequences, *tree.top],
        warnings=documents.warnings,
    )
    return network.changed(descriptions=labels(walk))


def _outcome(events: Sequence[InitiatingEvent], definitions: Definitions) -> list[Gate]:
    """The node `outcome` of a lone event tree that we wrote, if its sequences cover all cases."""
    marked = [attribute(x.element, OUTCOME) for x in definitions.of["sequence"]]
    if (
        len(events) != 1
        or not all(marked)
        or any(attribute(x.element, PARTIAL) for x in definitions.of["event-tree"])
    ):
        return []
    outcomes = list(dict.fromkeys(str(x) for x in marked))
    cases = {x: any_of(y.occurs for y in events[0].sequences if y.outcome == x) for x in outcomes[:-1]}
    return [Gate("outcome", cases, outcomes)]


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
