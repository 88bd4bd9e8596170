"""A model's inputs as tables. The numbers are the network's own, so a changed parameter shows as changed."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from pydantic import BaseModel

from bndra.converters.formats.openpsa.reader import OpenPsa
from bndra.converters.maintenance.plans import Regime
from bndra.distributions import Distribution, Family
from bndra.errors import BndraError, BndraWarning
from bndra.models.event_tree import EventTree
from bndra.models.fault_tree import FaultTree
from bndra.models.model import Model
from bndra.models.safety_function import SafetyFunction
from bndra.network import nodes
from bndra.network.network import Network
from bndra.report.page import Table, heading
from bndra.report.style import Measure, moment, number, sentence, written, year
from bndra.support.expressions import Call, Parameter
from bndra.support.results import Row
from bndra.templates.monitoring.records import Components

_ABREAST = 4  # cells of a safety function that fit the width of a page
_CELLS = 4096  # of a larger table node, only the size is given


def tables(network: Network) -> Iterator[Table | str]:
    values = {name: _value(network, name) for name in network.parameters}
    owned: dict[str, dict[str, str]] = {}
    for name in values:
        owner, _, key = name.rpartition(".")
        owned.setdefault(owner, {})[key] = name
    tree, model = network.find(FaultTree) or FaultTree(), network.find(Model) or Model()
    origins = _origins(network)

    def take(owner: str, part: object = None) -> Row:
        """An owner's parameters, and what is said of it and of where they come from."""
        names = owned.pop(owner, {}) if owner else {}
        sources = [getattr(part, "source", ""), *(origins.get(name, "") for name in names.values())]
        said = {
            "Description": getattr(part, "description", ""),
            "Source": "; ".join(filter(None, dict.fromkeys(sources))),
        }
        return {heading(key): values.pop(name) for key, name in names.items()} | said

    if network.sources:
        files = f"{next(iter(network.sources)).name}" + " and the files listed under Traceability" * (
            len(network.sources) > 1
        )
        yield f"The inputs are as given in {files}. A source is shown wherever one is stated."
    yield f"Source of the model: {sentence(model.source or tree.source)}" * bool(model.source or tree.source)
    events = []
    for name, event in tree.events.items():
        law = next((x for x in ("weibull", "lognormal") if getattr(event, x)), "")
        fixed = {"Life": law, "Phases": event.phases if event.phases > 1 else None, "House": event.house}
        fixed |= {"Hidden": event.hidden or None, "Visible from": event.visible_from}
        events.append({"Event": name} | take(name, event) | fixed)
    yield _table("Basic events", events)
    gates = [
        {"Gate": name, "Kind": x.kind, "k": x.k, "Exclusive": x.exclusive or None, "Inputs": words(x.inputs)}
        | take(name, x)
        for name, x in tree.gates.items()
    ]
    yield _table("Gates", gates)
    groups = [
        {"Group": name, "Members": words(x.members), "Model": x.model + ", staggered" * x.staggered}
        | take(name, x)
        for name, x in tree.common_cause.items()
    ]
    yield _table("Common-cause groups", groups)
    services: dict[str, Mapping[str, Any]]
    services = {"Crews": tree.crews, "Spare parts": tree.parts, "Inspections": tree.inspections}
    for caption, parts in services.items():
        rows = [
            {"Name": name} | {heading(key): words(x) for key, x in _given(part).items()} | take(name, part)
            for name, part in parts.items()
        ]
        yield _table(caption, rows)
    if branching := network.find(EventTree):
        causes = [
            {"Initiator": name, "Occurs with": x.occurs_with, "Defeats": words(x.defeats) or None}
            | take(name, x)
            for name, x in branching.causes.items()
        ]
        yield _table("Initiators", causes)
        barriers = []
        for name, barrier in branching.barriers.items():
            barriers.append({"Barrier": name, "Fails with": barrier.fails_with} | take(name, barrier))
            for index, line in enumerate(barrier.given, 1):
                barriers.append({"Barrier": name, "When": words(line.when)} | take(f"{name}.given{index}"))
        yield _table("Barriers", barriers)
        paths = [
            {"Sequence": name, "Path": words(x.path), "Outcome": x.outcome} | take("", x)
            for name, x in branching.sequences.items()
        ]
        yield _table("Sequences", paths)
    if function := network.find(SafetyFunction):
        whole = function.model_copy(update={"subsystems": None, "defaults": None})
        yield _listing("Safety function", _given(whole))
        for subsystem, cells in function.subsystems.items():
            columns = {name: _design(function, subsystem, name) | take(name, x) for name, x in cells.items()}
            keys = _ordered(key for column in columns.values() for key, x in column.items() if x)
            for first in range(0, len(cells), _ABREAST):
                names = list(cells)[first : first + _ABREAST]
                rows = [{" ": key} | {name: columns[name].get(key) for name in names} for key in keys]
                yield Table.of(f"Cells of {subsystem}", rows, verbatim=True)
    if components := network.find(Components):  # these hold what a model takes from another file
        for name, component in components.by_name.items():
            entries = _given(component.model)
            if wear := component.model.wear:  # its matrices would fill pages, and tell a reader nothing
                entries["wear"] = {
                    "failure modes": len(wear.modes),
                    "stages": wear.stages,
                    "typical": wear.typical,
                }
            yield _listing(f"Degradation of {name}", entries)
    yield from _own_tables(network, model)
    given = [name for name in values if not isinstance(network.parameters[name], Call)]
    yield Table.of(
        "Parameters", [{"parameter": x, "value": values[x], "source": origins.get(x)} for x in given]
    )
    plans = [
        {"plan": name} | {key: words(x) for key, x in _given(action).items()}
        for name, plan in tree.plans.items()
        for action in plan
    ]
    yield Table.of("Maintenance plans", plans)
    yield _listing("Scenarios", model.scenarios)
    yield _listing("Costs", _given(model.costs) if model.costs else {})
    yield _listing("Learning from data", {str(index): hook for index, hook in enumerate(model.learn, 1)})


def _ordered(keys: Iterable[str]) -> list[str]:
    """Figures first, and then the words about them."""
    return sorted(dict.fromkeys(keys), key=lambda key: {"Description": 1, "Source": 2}.get(key, 0))


def _table(caption: str, rows: list[Row]) -> Table:
    keys = _ordered(key for row in rows for key in row)
    return Table.of(caption, [{key: row.get(key) for key in keys} for row in rows], verbatim=True)


def _origins(network: Network) -> dict[str, str]:
    """Of the parameters whose values in the answer are not just those of the model's file."""
    found = {}
    with warnings.catch_warnings(), suppress(BndraError):
        warnings.simplefilter("ignore", BndraWarning)  # the answer has given them
        for name, value in network.parameters_at(math.inf).items():
            if value is not network.parameters[name] and value != network.parameters[name]:
                found[name] = "as it stands before the data update it"
    loaded = network.loaded_parameters
    return found | {
        x: "set after loading" for x in loaded if network.parameters.get(x, loaded[x]) != loaded[x]
    }


def changes(network: Network) -> Iterator[str]:
    """How a network differs from its files, which their hashes alone would hide."""
    for name, loaded in network.loaded_parameters.items():
        if network.parameters.get(name, loaded) != loaded:
            yield f"{name} = {_value(network, name)} (was {words(loaded)})"
    regime = network.find(Regime) or Regime()
    yield from (f"{name} is forced to be {state}" for name, state in regime.forced.items())
    yield from (f"maintenance ({words(action)})" for action in dict.fromkeys(x.action for x in regime.work))


def _design(function: SafetyFunction, subsystem: str, name: str) -> Row:
    """What is fixed about a cell, and so is no parameter."""
    found: Row = {}
    timing = ("interval", "overhaul", "duration", "staggered")
    for cell in (function.defaults, function.subsystems[subsystem][name]):
        found |= {
            key: getattr(cell, key)
            for key in ("architecture", "latent_su", "element_type")
            if getattr(cell, key) is not None
        }
        for test in ("proof_test", "partial_test"):
            given = _given(getattr(cell, test)) if getattr(cell, test) else {}
            found |= {f"{test} {key}": x for key, x in given.items() if key in timing}
    for label, channel in (
        function.subsystems[subsystem][name].channels or function.defaults.channels
    ).items():
        given = _given(channel.proof_test) if channel.proof_test else {}
        found |= {f"proof_test {key} of {label}": x for key, x in given.items() if key in timing}
    return {heading(key): words(value) for key, value in found.items()}


def _own_tables(network: Network, model: Model) -> Iterator[Table]:
    """The probabilities of a network that was written or imported as such."""
    kinds = (EventTree, SafetyFunction, OpenPsa)
    lowered = any(isinstance(x, kinds) or (isinstance(x, FaultTree) and x.events) for x in network.models)
    if model.network is None and (lowered or model.degradation):
        return
    rows = []
    for node in network.nodes.values():
        if isinstance(node, nodes.Table | nodes.Process | nodes.Gate) and not node.hidden:
            law = node.dynamics if isinstance(node, nodes.Process) else None
            table = getattr(law, "table", None) if law else getattr(node, "probabilities", None)
            if table is None:
                numbers = (
                    words({" → ".join(k): x for k, x in law.rates.items()})
                    if isinstance(law, nodes.Rates)
                    else ""
                )
            elif table.size > _CELLS:
                numbers = f"{table.size:,} numbers"
            else:
                numbers = words(table.reshape(-1, len(node.states)).tolist())
            parents = [*node.parents, *(f"{x} (previous)" for x in getattr(node, "previous", ()))]
            said = model.network and model.network.nodes.get(node.name)
            rows.append(
                {"node": node.name, "states": words(node.states), "parents": words(parents), "table": numbers}
                | ({"description": said.description, "source": said.source} if said else {})
            )
    yield Table.of("Nodes; a table has a row for each state of the parents, the last changing fastest", rows)


def unit(network: Network, parameter: str) -> str:
    return {1: network.time_unit, -1: f"/{network.time_unit}"}.get(
        network.kind(parameter).time_power or 0, ""
    )


def _value(network: Network, name: str) -> str:
    value = network.parameters[name]
    if isinstance(value, float) and unit(network, name) == network.time_unit:
        return moment(value, network.time_unit)
    if (
        isinstance(value, float)
        and network.kind(name).time_power == -1
        and (length := year(network.time_unit))
    ):
        yearly, own = Measure(value * length, "/yr", written), Measure(value, unit(network, name), written)
        return yearly if name.endswith((".frequency", ".tolerable")) or len(yearly) + 3 < len(own) else own
    if isinstance(value, float):
        return Measure(value, unit(network, name), written)
    return f"{words(value)} {unit(network, name) * isinstance(value, Distribution)}".rstrip()


def _given(spec: BaseModel) -> dict[str, Any]:
    keys = [key for key in type(spec).model_fields if key in spec.model_fields_set]
    return {key: getattr(spec, key) for key in keys if getattr(spec, key) is not None}


def _listing(caption: str, entries: Mapping[str, Any]) -> Table:
    return Table.of(caption, [{"key": key, "value": words(value)} for key, value in entries.items()])


def words(value: Any, nested: bool = False) -> str:
    """A part of a model in one line."""
    if isinstance(value, Family):
        return f"{type(value).__name__.lower()}({words([float(x) for x in vars(value).values()])})"
    if isinstance(value, Distribution):
        return f"uncertain, mean {number(value.expectation())}"
    if isinstance(value, Parameter):
        return value.name
    if isinstance(value, BaseModel | Mapping):
        entries = _given(value) if isinstance(value, BaseModel) else value
        text = ", ".join(f"{key}: {words(item, True)}" for key, item in entries.items())
        return f"{{{text}}}" if nested else text
    if isinstance(value, list | tuple):
        text = ", ".join(words(item, True) for item in value)
        return f"[{text}]" if nested and len(value) != 1 else text
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return written(value).replace(",", "")  # commas part the items of a list
    return "derived from others" if isinstance(value, Call) else str(value)
