"""Writing static fault trees and event trees. What would change an answer is refused by name."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from lxml import etree

from bndra.converters.formats.amounts import uncertain
from bndra.converters.formats.openpsa.definitions import NAME
from bndra.converters.formats.openpsa.documents import ROOT, VERSION, Element
from bndra.converters.formats.openpsa.initiators import FREQUENCY, GROUPS, OUTCOME
from bndra.converters.formats.openpsa.markup import (
    Expressions,
    Identifiers,
    attributes,
    element,
    formula_element,
    simplified,
)
from bndra.converters.formats.openpsa.reader import PARTIAL, TOP, OpenPsa
from bndra.converters.formats.openpsa.static_model import StaticModel
from bndra.converters.formats.openpsa.walk import Branch
from bndra.errors import InputError
from bndra.models.event_tree import INITIATOR, EventTree
from bndra.models.fault_tree import FaultTree
from bndra.network import logic
from bndra.network.descriptions import descriptions
from bndra.network.initiators import InitiatingEvent, RiskModel
from bndra.network.logic import TRUE, AtLeast, Formula, Is
from bndra.network.network import Network
from bndra.network.nodes import Gate
from bndra.support import files, graphs, units
from bndra.support.version import FORMAT_VERSION

_FORKS = 30  # deeper ones go into a named branch, since parsers limit nesting


def write_openpsa(network: Network, file: str | Path) -> list[str]:
    """Write a network, with the values that its parameters have now, and give the warnings."""
    if network.hooks or network.observations:
        raise InputError("Open-PSA would lose what the data says", "Convert the model without its data.")
    source, tree = network.find(OpenPsa), network.find(EventTree)
    initiators = _initiators(network)
    form = StaticModel(network, _tree_nodes(network, source, tree))
    if tree:
        trees = {x.name: form.branches(tree, x.name) for x in initiators}
    else:
        trees = {x.name: list(source.trees[x.name]) if source else _listed(network, x) for x in initiators}
    used = [value for branches in trees.values() for branch in branches for value in branch.factors]
    used += [*form.events.values(), *(x.frequency for x in initiators if x.frequency is not None)]
    writer = _Writer(form, Expressions(network, source.deviates if source else {}, used, form.events))
    whole = bool(tree) or "outcome" in network.nodes
    parts = [part for x in initiators for part in writer.event_tree(x, trees[x.name], whole=whole)]
    notes = {VERSION: str(FORMAT_VERSION)} | ({NAME: network.name} if network.name else {})
    root = element(ROOT, [*attributes(notes), *parts, *writer.fault_tree()])
    files.write(file, etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True))
    return _warnings(network, tree)


def _initiators(network: Network) -> list[InitiatingEvent]:
    """One for each name."""
    found: dict[str, InitiatingEvent] = {}
    for event in (network.find(RiskModel) or RiskModel(())).initiators:
        if event.continues or (event.occurs_with and not network.find(EventTree)):
            cause = f"'{event.name}' starts a tree by a gate or a consequence, which cannot be written"
            raise InputError(cause, "Keep the original file.")
        earlier = found[event.name].sequences if event.name in found else ()
        found[event.name] = replace(event, sequences=[*earlier, *event.sequences])
    return list(found.values())


def _listed(network: Network, event: InitiatingEvent) -> list[Branch]:
    """Sequences that form no tree, as the paths of one fork."""
    branches = [Branch()]
    for index, sequence in enumerate(event.sequences, 1):
        gate = network.nodes[sequence.occurs.node]
        assert isinstance(gate, Gate)
        (formula,) = gate.cases.values()
        every = isinstance(formula, AtLeast) and formula.k == len(formula.inputs)
        formulas = list(logic.operands(formula)) if every else [formula]
        branches.append(Branch(0, "sequence", f"s{index}", formulas, [], sequence.name))
    return branches


def _tree_nodes(network: Network, source: OpenPsa | None, tree: EventTree | None) -> set[str]:
    initiators = (network.find(RiskModel) or RiskModel(())).initiators
    found = {y.occurs.node for x in initiators for y in x.sequences}
    found |= {literal.node for x in initiators for literal in x.outcomes.values()}
    if source and source.trees:
        found |= {x for x in network.nodes if x.startswith(tuple(f"{name}/" for name in source.trees))}
        found |= {"outcome"} if "outcome" in network.nodes and not network.nodes["outcome"].failed else set()
    if tree:
        barriers = [network.nodes[tree.node_of(name)] for name in tree.barriers]
        found |= {"sequence", "outcome", *tree.groups, *tree.factors, *(node.name for node in barriers)}
        found |= {INITIATOR} if tree.initiators else set()
        found |= {x for x, node in network.nodes.items() if node.hidden and x.endswith(".on_demand")}
    return found


def _warnings(network: Network, tree: EventTree | None) -> list[str]:
    model, found = network.find(FaultTree), []
    sections = [key for key in ("plans", "scenarios", "costs") if getattr(model, key, None)]
    risk = network.find(RiskModel) or RiskModel(())
    sections += ["losses"] * bool(tree and tree.losses) + ["tolerable frequencies"] * bool(risk.tolerable)
    if network.time_unit not in units.HOURS and any(x.frequency is not None for x in risk.initiators):
        sections.append("frequencies")
    if sections:
        found.append(f"the file keeps the model's probabilities, but not its {' or '.join(sections)}")
    if network.dynamic and units.HOURS[network.time_unit] != 1:
        found.append(f"the file counts time in hours, not in {network.time_unit}")
    if uncertain(network):
        found.append(
            "distributions are written as deviates: read them with --deviates, or they count as means"
        )
    return found


class _Writer:
    def __init__(self, form: StaticModel, expressions: Expressions) -> None:
        self.form, self.expressions = form, expressions
        self.events = Identifiers([*form.events, *form.gates])
        self.containers, self.sequences = Identifiers(), Identifiers()
        model = form.network.find(FaultTree)
        switches = {name for name, event in model.events.items() if event.house is not None} if model else ()
        values = {x: expressions.amounts.find(form.events[x]) for x in switches if x in form.events}
        self.houses = {name: value == 1 for name, value in values.items() if value in (0, 1)}
        self._repeats: list[Element] = []

    def _formula(self, formula: Formula) -> Element:
        return formula_element(simplified(formula, lambda literal: literal), self._reference)

    def _reference(self, formula: Formula) -> Element:
        if isinstance(formula, Is):
            name = formula.node
            kind = (
                "gate" if name in self.form.gates else "house-event" if name in self.houses else "basic-event"
            )
            return element(kind, name=self.events(name))
        body = [self._formula(formula)]
        word = self.events("repeated", key=len(self._repeats))
        self._repeats.append(element("define-gate", body, name=word))
        return element("gate", name=word)

    def fault_tree(self) -> list[Element]:
        form, tops = self.form, set(self.form.network.tops)
        used = {literal.node for formula in form.gates.values() for literal in logic.literals(formula)}

        labels = descriptions(form.network)

        def definition(kind: str, name: str, body: list[Element]) -> Element:
            usual = (name in tops) == (kind == "gate" and name not in used)
            notes = {} if usual else {TOP: str(name in tops).lower()}
            return self.events.definition(kind, name, body, notes, label=labels.get(name, ""))

        gates = [definition("gate", name, [self._formula(x)]) for name, x in reversed(form.gates.items())]
        data = [
            definition("house-event", name, [element("constant", value=str(self.houses[name]).lower())])
            if name in self.houses
            else definition("basic-event", name, self.expressions.body(value, name))
            for name, value in form.events.items()
        ]
        name = Identifiers()(form.network.name or "model")
        trees = [element("define-fault-tree", [*gates, *self._repeats], name=name)]
        return [
            *trees[: len(gates) + len(self._repeats)],
            element("model-data", [*data, *self.expressions.definitions()]),
        ]

    def event_tree(
        self, initiator: InitiatingEvent, branches: Sequence[Branch], *, whole: bool
    ) -> list[Element]:
        """`whole` says that just one of its sequences always occurs."""
        name, events, states = initiator.name, Identifiers(), Identifiers()
        start, named = element("initial-state"), list[Element]()
        places: list[tuple[Element, int]] = []  # where each branch goes on, and how deep that is
        before: dict[str, list[str]] = {}
        for index, branch in enumerate(branches):
            place, depth = start, 0
            if branch.parent is not None:
                holder, depth = places[branch.parent]
                if not len(holder) or holder[-1].tag != "fork":
                    holder.append(element("fork", functional_event=events(branch.event)))
                holder[-1].append(place := element("path", state=states(branch.state)))
                before.setdefault(branch.event, []).append(branches[branch.parent].event)
            place.extend(element("collect-formula", [self._formula(x)]) for x in branch.formulas if x != TRUE)
            place.extend(
                element("collect-expression", [self.expressions.element(x, name)]) for x in branch.factors
            )
            if branch.sequence is not None:
                place.append(
                    element("sequence", name=self.sequences(branch.sequence, (name, branch.sequence)))
                )
            elif depth == _FORKS:
                place.append(element("branch", name=f"branch-{index}"))
                named.append(place := element("define-branch", name=f"branch-{index}"))
                depth = 0
            places.append((place, depth + 1))
        order = list(before)
        with suppress(InputError):  # SCRAM wants them in the order of their forks, if there is one
            order = graphs.inputs_first(before)
        ends = dict.fromkeys(branch.sequence for branch in branches if branch.sequence is not None)
        body = [events.definition("functional-event", event) for event in order]
        for sequence in initiator.sequences:
            if end := next(
                (x for x in (sequence.name.removeprefix(f"{name}/"), sequence.name) if x in ends), None
            ):
                groups = [group for group, held in initiator.groups.items() if sequence.outcome in held]
                notes = {OUTCOME: sequence.outcome} if whole or sequence.outcome != end else {}
                notes |= {GROUPS: json.dumps(groups, ensure_ascii=False)} if groups else {}
                body.append(
                    self.sequences.definition("sequence", end, (), notes, (name, end), sequence.description)
                )
        notes, hours = {}, units.HOURS.get(self.form.network.time_unit)
        if initiator.frequency is not None and hours:
            notes[FREQUENCY] = self.expressions.per_hour(initiator.frequency, hours, name)
        cause = self.containers.definition("initiating-event", name, (), notes, label=initiator.description)
        cause.set("event-tree", word := self.containers(name))
        marks = attributes({} if whole else {PARTIAL: "true"})
        return [cause, element("define-event-tree", [*marks, *body, *named, start], name=word)]
