"""What was understood of a model, so that its writer can see that it is what they meant."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Any

from bndra.distributions import Distribution, Family, Scaled
from bndra.errors import some
from bndra.models.event_tree import NONE, EventTree
from bndra.models.fault_tree import FaultTree
from bndra.models.model import Model
from bndra.models.plans import Action
from bndra.models.safety_function import SafetyFunction
from bndra.network.initiators import RiskModel
from bndra.network.network import Network
from bndra.network.split import Splittable
from bndra.studies.risk.outage import today
from bndra.support.results import Result, Row

Fact = tuple[str, str | None, Any]  # a topic, the item that it is about, and a value


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Overview(Result):
    """Rows of `topic`, `item` and `value`. `tables_read` are the model's."""

    facts: tuple[Fact, ...]

    def rows(self) -> list[Row]:
        return [dict(zip(("topic", "item", "value"), fact, strict=True)) for fact in self.facts]

    def summary(self) -> Row:
        tables = [
            {
                "file": x.file and str(x.file),
                "records": x.records,
                "columns": x.rows(),
                "left_out": x.omissions,
            }
            for x in self.tables_read
        ]
        return {"tables": tables}


def overview(network: Network) -> Overview:
    """Nothing is solved. A log that contradicts the model is an error, unless a plan might resolve it."""
    tree, warnings = network.find(FaultTree) or FaultTree(), network.warnings
    if network.log and network.log.conflict:
        if not tree.plans:
            raise network.log.conflict
        warnings += (f"without a plan, {network.log.conflict}",)
    facts: list[Fact] = [("model", None, network.name), ("time unit", None, network.time_unit)]
    facts += [("origin", None, network.clock.date(0))] if network.clock else []
    facts += [("counts", what, count) for what, count in _counts(network, tree).items() if count]
    facts += [("top events", name, network.descriptions.get(name) or None) for name in network.tops]
    facts += [*_structure(network, tree), *_supports(network)]
    facts += [("plans", name, "; ".join(map(_action, x)) or "no action") for name, x in tree.plans.items()]
    facts += [*_records(network), *_uncertain(network)]
    facts += [("tables", str(x.file or "in memory"), x.layout) for x in network.tables_read]
    return Overview(facts=tuple(facts), engine="none", warnings=warnings, tables_read=network.tables_read)


def _counts(network: Network, tree: FaultTree) -> dict[str, int]:
    model = network.find(Model) or Model()
    event_trees = [x for x in network.models if isinstance(x, EventTree)]
    initiators = (network.find(RiskModel) or RiskModel(())).initiators
    function = network.find(SafetyFunction)
    return {
        "basic events": len(tree.events),
        "gates": len(tree.gates),
        "common-cause groups": len(tree.common_cause),
        "crews": len(tree.crews),
        "spare parts": len(tree.parts),
        "initiators": len(initiators),
        "barriers": sum(len(x.barriers) for x in event_trees),
        "sequences": sum(len(x.sequences) for x in event_trees or initiators),
        "cells of the safety function": sum(map(len, function.subsystems.values())) if function else 0,
        "monitored components": len(model.degradation),
        "scenarios": len(model.scenarios),
        "nodes in all": sum(not node.hidden for node in network.nodes.values()),
    }


def _structure(network: Network, tree: FaultTree) -> Iterator[Fact]:
    kinds = Counter(gate.kind for gate in tree.gates.values())
    if kinds:
        yield "kinds of gate", None, ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
    if tree.events:
        repaired = [name for name, event in tree.events.items() if event.mttr is not None]
        yield "repaired events", None, some(repaired, 8) or "none has an mttr"
    tolerable = (network.find(Model) or Model()).tolerable
    for name in (x for x in (network.find(RiskModel) or RiskModel(())).outcomes if x != NONE):
        yield "outcomes", name, f"tolerable up to {tolerable[name]}" if name in tolerable else None
    if function := network.find(SafetyFunction):
        target = f"SIL {function.target_sil}" if function.target_sil else "none"
        yield "safety function", None, f"{function.mode.replace('_', ' ')}; route {function.route}"
        yield "safety function", "target", target
        yield "safety function", "mission time", function.mission_time


def _supports(network: Network) -> Iterator[Fact]:
    served: Counter[str] = Counter()
    for node in network.nodes.values():
        if isinstance(node, Splittable) and node.split:
            for train in node.split.feels.values():
                served.update({x.removesuffix(" (has acted)"): 1 for felt in train.values() for x in felt})
    for name, count in served.items():
        yield "shared supports", name, f"serves {count} train{'s' * (count > 1)}"


def _action(action: Action) -> str:
    when = f"every {action.every}" if action.every else f"at {some([str(x) for x in action.at])}"
    return f"{action.kind} {some(action.targets, 5)} {when}"


def _records(network: Network) -> Iterator[Fact]:
    def moment(time: float) -> str | None:
        return network.clock.date(time) if network.clock else f"{time:g} {network.time_unit}"

    if (log := network.log) and log.entries:
        yield (
            "log",
            None,
            f"{len(log.entries):,} entries, from {moment(log.entries[0].time)} to {moment(log.now)}",
        )
        yield from (("log", x.item, f"still {x.state}, since {moment(x.start)}") for x in log.down(log.now))


def _uncertain(network: Network) -> Iterator[Fact]:
    for name, value in network.parameters_at(today(network)).items():
        if isinstance(value, Distribution):
            learnt = value is not network.parameters[name]
            yield "uncertain parameters", name, "learnt from the records" if learnt else _law(value)


def _law(value: Distribution) -> str:
    """In the model's unit of time."""
    if isinstance(value, Scaled):
        return f"{_law(value.base)} times {value.factor:g}"
    if isinstance(value, Family):
        return f"{type(value).__name__.lower()}({', '.join(f'{x:g}' for x in astuple(value))})"
    return f"mean {value.expectation():g}"
