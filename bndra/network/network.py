"""The Network: the one kind of object to which every model is lowered."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar, Unpack, overload

from bndra.distributions import Distribution
from bndra.errors import InputError, unknown
from bndra.network import logic
from bndra.network.nodes import Block, Gate, Node, Observations, Process, Steps, Table, as_names, one_or_many
from bndra.network.schedule import Schedule
from bndra.support import graphs, limits, units
from bndra.support.expressions import Parameter, names_in
from bndra.support.units import Amount, Definition, Kind

if TYPE_CHECKING:
    import networkx as nx
    from pgmpy.models import DiscreteBayesianNetwork, DynamicBayesianNetwork

    from bndra.converters.maintenance.log import PlantLog
    from bndra.converters.maintenance.plans import Plan
    from bndra.inference.evidence import Evidence, Time
    from bndra.inference.options import Keywords
    from bndra.inference.query import QueryResult
    from bndra.inference.temporal.mttf import MttfResult
    from bndra.report.diagrams import Diagram
    from bndra.support.clock import Clock
    from bndra.tables.account import TableAccount

T = TypeVar("T")


class Hook(Protocol):
    """Data in, posteriors of named parameters out."""

    def posterior(
        self, priors: Mapping[str, Definition], time: float, as_of: float
    ) -> Mapping[str, float | Distribution]:
        """The parameters that it changes, at `time`, from the records up to `as_of`.

        `priors` holds every parameter as the hooks before this one left it. Either time may be
        infinite. Return equal distributions for equal knowledge, and those times share one pass.
        """


class Network:
    """A static or dynamic Bayesian network with named parameters. It never changes: methods return a new one.

    `tops` are the nodes that a query gives by default, and `times` the times.
    """

    def __init__(
        self,
        nodes: Iterable[Node] = (),
        parameters: Mapping[str, Amount] | None = None,
        *,
        tops: Sequence[str] = (),
        time_unit: str = "h",
        name: str = "",
        times: Iterable[float | str] = (),
    ) -> None:
        self.name, self.time_unit, self.tops = name, time_unit, as_names(tops, "the tops")
        self.times = tuple(units.fixed(time, units.TIME, time_unit) for time in one_or_many(times))
        self.observations: tuple[Observations, ...] = ()
        self.hooks: tuple[Hook, ...] = ()
        self.log: PlantLog | None = None
        self.clock: Clock | None = None  # where there is an origin
        self.warnings: tuple[str, ...] = ()
        self.descriptions: Mapping[str, str] = {}  # of nodes and outcomes, by name
        self.models: tuple[object, ...] = ()  # what was lowered into it, for studies and reports
        self.sources: Mapping[Path, str] = {}  # the SHA-256 of each file that was read for it
        self.tables_read: tuple[TableAccount, ...] = ()
        self.loaded_parameters: Mapping[str, Definition] = {}  # as those files gave them
        self._kinds: dict[str, Kind] = {}
        self._parameters = {
            key: units.convert(value, units.ANY, time_unit) for key, value in (parameters or {}).items()
        }
        self._nodes: dict[str, Node] = {}
        self._add(nodes, replace=False)
        self._check_parameters(self._parameters)

    @property
    def nodes(self) -> Mapping[str, Node]:
        """The nodes by name, parents first."""
        return MappingProxyType(self._nodes)

    @property
    def parameters(self) -> Mapping[str, Definition]:
        return MappingProxyType(self._parameters)

    def __repr__(self) -> str:
        kind = "dynamic" if self.dynamic else "static"
        return f"<Network {self.name!r}: {kind}, {len(self._nodes)} nodes>"

    def query(
        self,
        nodes: str | Sequence[str] | None = None,
        times: Time | Iterable[Time] | None = None,
        evidence: Evidence | None = None,
        *,
        plan: Plan | None = None,
        as_of: Time | None = None,
        **options: Unpack[Keywords],
    ) -> QueryResult:
        """The posterior of some nodes (by default the top events) at some times.

        `evidence` maps `(node, time)`, or a node that does not change, to a state or to a likelihood
        for each state; it may lie before or after the times asked. `plan` is a maintenance plan's name
        or a list of actions. Records count up to each time asked, or up to `as_of` for all of them.
        The options are `engine`, `exact`, `draws`, `histories`, `seed`, `tolerance` and `executor`.

        >>> result = tank.query("dry_out", "2 yr", {("protection", 4320): "working"})
        """
        from bndra.inference.query import query

        return query(self, nodes, times, evidence, plan=plan, as_of=as_of, **options)

    def mttf(
        self,
        node: str | None = None,
        evidence: Evidence | None = None,
        *,
        plan: Plan | None = None,
        as_of: Time | None = None,
        **options: Unpack[Keywords],
    ) -> MttfResult:
        """The mean time to the first failure of a node, by default the top event.

        With `evidence`, a log or `as_of`, it is the mean time left from the latest of those, given that
        the node works then. Without, it is that of a new system, whose hooks count with all their records.

        >>> hours = tank.mttf("dry_out", {("protection", 4320): "working"}).value
        """
        from bndra.inference.temporal.mttf import mttf

        return mttf(self, node, evidence, plan=plan, as_of=as_of, **options)

    def diagram(
        self,
        kind: str | None = None,
        *,
        nodes: str | Sequence[str] | None = None,
        time: Time | None = None,
        evidence: Evidence | None = None,
        depth: int | None = None,
        probabilities: bool = True,
        plan: Plan | None = None,
        as_of: Time | None = None,
        **options: Unpack[Keywords],
    ) -> Diagram:
        """A picture of the model, with its probabilities at a time.

        `kind` is `fault_tree`, `event_tree`, `bow_tie`, `blocks` or `network`; by default, the model's own.
        `nodes` are the tops of a fault tree or a network. What lies deeper than `depth` is folded; by
        default, what would make the picture too large to read. With `evidence`, each figure is shown
        before and after it. The rest is as for `query`.

        >>> picture = tank.diagram(time="1 yr")
        """
        from bndra.report.diagrams import diagram

        return diagram(
            self,
            kind,
            nodes=nodes,
            time=time,
            evidence=evidence,
            depth=depth,
            probabilities=probabilities,
            plan=plan,
            as_of=as_of,
            **options,
        )

    @overload
    def to_pgmpy(self, times: Time | Iterable[Time] | None = None) -> DiscreteBayesianNetwork: ...

    @overload
    def to_pgmpy(self, *, step: float | str) -> DynamicBayesianNetwork: ...

    def to_pgmpy(self, times: Time | Iterable[Time] | None = None, *, step: float | str | None = None) -> Any:
        """A pgmpy network in which a node that changes is `node@time` at each time.

        If the network has records, `model.graph["evidence"]` holds them as evidence for pgmpy's queries.
        With a `step` instead, it is a `DynamicBayesianNetwork` whose slice n is exactly the time of n steps.

        >>> model = tank.to_pgmpy([0, 720, 8760])
        >>> dynamic = tank.to_pgmpy(step="1 month")
        """
        from bndra.network.bridge import to_pgmpy

        return to_pgmpy(self, times, step)

    def to_networkx(self) -> nx.DiGraph[str]:
        """The graph of the nodes, each with its `states`, its `kind` and whether it is `hidden`.

        An arc's `lag` is 0 within a slice, and 1 from the slice before. If one node is another's parent
        in both ways, the graph is a `MultiDiGraph`.

        >>> causes = tank.to_networkx().predecessors("dry_out")
        """
        from bndra.network.bridge import to_networkx

        return to_networkx(self)

    def with_plan(self, plan: Plan) -> Network:
        """The network under a plan, given by name or as actions. It takes the place of any earlier plan.

        >>> maintained = tank.with_plan([{"renew": ["dry_out"], "every": "1 yr"}])
        """
        from bndra.converters.maintenance.plans import with_plan

        return with_plan(self, plan)

    def with_log(self, log: Any) -> Network:
        """The network under a plant's log, in the place of any earlier one.

        Give a `bndra.Log`, a mapping of its keys, or just the table: a path or a DataFrame.

        >>> rows = {"time": [100, 130], "item": ["primary_pump"] * 2, "event": ["out", "back"]}
        >>> logged = tank.with_log(rows)
        """
        from bndra.facade import with_log

        return with_log(self, log)

    def as_known(self, as_of: float | None) -> Network:
        """With the log's rows up to a time, where its forecast begins. For engines and studies."""
        return self.log.as_known(self, as_of) if self.log else self

    def intervene(self, states: Mapping[str, str]) -> Network:
        """The network with some nodes held in a state for all time.

        Unlike evidence, this tells nothing about their causes; what depends on them follows.

        >>> unprotected = tank.intervene({"protection": "failed"})
        """
        from bndra.converters.maintenance.plans import intervene

        return intervene(self, states)

    def node(self, name: str) -> Node:
        """A node that a user may ask about.

        >>> states = tank.node("dry_out").states
        """
        if name not in self._nodes or isinstance(self._nodes[name], Block):
            raise unknown("node", name, (key for key, node in self._nodes.items() if not node.hidden))
        return self._nodes[name]

    def kind(self, parameter: str) -> Kind:
        return self._kinds.get(parameter, units.ANY)

    def parameters_at(self, time: float, as_of: float | None = None) -> dict[str, Definition]:
        """Every parameter at a time, after each hook has had its say on the records up to `as_of`."""
        known = dict(self._parameters)
        for hook in self.hooks:
            changes = hook.posterior(known, time, time if as_of is None else as_of)
            if not isinstance(changes, Mapping):
                raise InputError(
                    f"the hook {type(hook).__name__} returned {changes!r:.40}",
                    "Return a mapping of parameters, and {} if none changes.",
                )
            for name, posterior in changes.items():
                if name not in known:
                    raise unknown("parameter", name, known)
                known[name] = posterior
        return known

    def find(self, kind: type[T]) -> T | None:
        """The latest model of a kind that was lowered into this network.

        >>> tree = tank.find(bndra.FaultTree)
        """
        return next((model for model in reversed(self.models) if isinstance(model, kind)), None)

    @cached_property
    def dynamic(self) -> frozenset[str]:
        """The nodes that change with time."""
        found: set[str] = set()
        for name, node in self._nodes.items():
            if isinstance(node, Process | Block) or not found.isdisjoint(node.parents):
                found.add(name)
        return frozenset(found)

    def ancestors(self, names: Iterable[str]) -> list[Node]:
        """Some nodes and all that they depend on, in this slice or an earlier one, parents first."""
        nodes = self._nodes
        found = graphs.reach(
            names, lambda name: (*nodes[name].parents, *getattr(nodes[name], "previous", ()))
        )
        if 8 * len(found) > len(nodes):
            return [node for name, node in nodes.items() if name in found]
        return [nodes[name] for name in sorted(found, key=self._rank.__getitem__)]

    @cached_property
    def _rank(self) -> dict[str, int]:
        return {name: rank for rank, name in enumerate(self._nodes)}

    def schedules(self, names: Iterable[str] | None = None) -> list[Schedule]:
        """When some nodes, or any, can jump: at actions, and at the steps of stepwise processes."""
        nodes = self._nodes.values() if names is None else self.ancestors(names)
        return list(dict.fromkeys(x for node in nodes for x in node.schedules()))

    def with_nodes(self, nodes: Node | Iterable[Node], *, replace: bool = False) -> Self:
        """With more nodes. With `replace`, one may take the place of a node of the same name.

        >>> larger = tank.with_nodes(bndra.network.Gate("alarm", "dry_out"))
        """
        listed = one_or_many(nodes)
        network = self.extended(listed, replace=replace)
        taken = {node.name for node in listed if replace}
        for block in self._nodes.values() if taken else ():
            if isinstance(block, Block) and len(block.states) > 1 and block.name not in taken:
                for name in sorted(taken.intersection(block.states)):
                    raise InputError(
                        f"'{name}' cannot be replaced, since the {block.name} holds it",
                        "Change the tree or its parameters, or force a state with intervene.",
                    )
        return network

    def with_parameters(self, values: Mapping[str, Amount]) -> Self:
        """With other values or distributions for some parameters.

        >>> doubtful = tank.with_parameters({"pipe.rate": "gamma(2, 1e5)"})
        """
        changed = {}
        for name, value in values.items():
            if name not in self._parameters:
                raise unknown("parameter", name, self._parameters)
            try:
                changed[name] = units.convert(value, self.kind(name), self.time_unit)
            except InputError as error:
                raise InputError(f"parameter '{name}': {error.cause}", error.remedy) from None
        return self.extended(parameters=changed, replace=True)

    def with_hooks(self, *hooks: Hook) -> Self:
        """With more learning hooks, which run in order after those that it has.

        >>> class Worse:
        ...     def posterior(self, priors, time, as_of):
        ...         return {"pipe.rate": 1e-4} if time > 4380 else {}
        >>> hooked = tank.with_hooks(Worse())
        """
        return self.changed(hooks=(*self.hooks, *hooks))

    def with_observations(self, *observations: Observations) -> Self:
        """With more records. Each counts for the times at or after it.

        >>> seen = tank.with_observations(bndra.network.Observations("protection", [4320], [[0.0, -3.0]]))
        """
        for records in observations:
            if records.log_likelihood.shape[1] != len(self.node(records.node).states):
                raise InputError(f"the {records.source} of '{records.node}' need a likelihood for each state")
        return self.changed(observations=(*self.observations, *observations))

    def changed(self, **attributes: Any) -> Self:
        """A copy with other attributes. For converters and templates."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **attributes)
        return other

    def with_parameters_first(self, first: Mapping[str, Definition]) -> Self:
        """With these parameters, old or new, ahead of the rest. For studies: draws go by this order."""
        return self.changed(_parameters={**first, **self._parameters, **first})

    def extended(
        self,
        nodes: Iterable[Node] = (),
        *,
        parameters: Mapping[str, Definition] | None = None,
        kinds: Mapping[str, Kind] | None = None,
        model: object = None,
        tops: Sequence[str] = (),
        warnings: Iterable[str] = (),
        replace: bool = False,
        without: Iterable[str] = (),
    ) -> Self:
        """A copy with one more model's share added. For converters and templates."""
        for name in () if replace else parameters or ():
            if name in self._parameters:
                raise InputError(f"the parameter '{name}' is defined twice", "Rename one of the two.")
        gone = set(without)
        other = self.changed(
            _nodes={name: node for name, node in self._nodes.items() if name not in gone},
            _parameters={**self._parameters, **(parameters or {})},
            _kinds={**self._kinds, **(kinds or {})},
            models=self.models if model is None else (*self.models, model),
            tops=tuple(tops) or self.tops,
            warnings=tuple(dict.fromkeys((*self.warnings, *warnings))),
        )
        other._add(nodes, replace)
        other._check_parameters(parameters or {})
        return other

    def _add(self, nodes: Iterable[Node], replace: bool) -> None:
        added: dict[str, Node] = {}
        for node in nodes:
            if not isinstance(node, Node):
                raise InputError(f"{node!r:.60} is not a node", "Give a list of tables, gates and processes.")
            if node.name in added or (node.name in self._nodes and not replace):
                raise InputError(f"the name '{node.name}' is used twice", "Rename one of the two.")
            added[node.name] = node.in_unit(self.time_unit) if isinstance(node, Process) else node
        if added:
            vars(self).pop("dynamic", None)
            vars(self).pop("_rank", None)
            merged = {**self._nodes, **added}
            limits.check(len(merged), limits.NODES, "nodes")
            order = graphs.inputs_first({name: node.parents for name, node in merged.items()})
            self._nodes = {name: merged[name] for name in order}
            for node in (merged if replace else added).values():
                self._check_node(node)
        for top in self.tops:
            self.node(top)

    def _check_node(self, node: Node) -> None:
        if isinstance(node, Gate):
            for formula in node.cases.values():
                for literal in logic.literals(formula):
                    parent = self._nodes.get(literal.node) or self.node(literal.node)
                    for state in parent.selected(literal):
                        parent.index(state)
        elif isinstance(node, Table):
            self._check_shape(node, node.probabilities, node.parents)
        elif isinstance(node, Process):
            self._check_shape(node, node.initial, node.parents)
            if isinstance(node.dynamics, Steps):
                self._check_shape(node, node.dynamics.table, (*node.parents, *node.previous))
            for jump in node.jumps:
                self._check_shape(node, jump.matrix, (node.name,))

    def _check_shape(self, node: Node, table: Any, parents: Sequence[str]) -> None:
        shape = (*(len(self.node(parent).states) for parent in parents), len(node.states))
        if table.shape != shape:
            axes = ", ".join([*parents, node.name])
            raise InputError(
                f"a table of '{node.name}' has the shape {table.shape}", f"It needs {shape}, for ({axes})."
            )

    def _check_parameters(self, changed: Mapping[str, Definition]) -> None:
        """Refuse unknown names and loops, and hold a shared parameter to the range of each use."""
        derived = {name: used for name, value in changed.items() if (used := names_in(value))}
        if not derived:
            return
        graphs.inputs_first({name: names_in(value) for name, value in self._parameters.items()})
        for name, used in derived.items():
            for other in used:
                if other not in self._parameters:
                    raise unknown("parameter", other, self._parameters)
            value, kind = changed[name], self.kind(name)
            while isinstance(value, Parameter) and kind is not units.ANY:
                self._narrow(value.name, kind, name)
                value = self._parameters[value.name]

    def _narrow(self, shared: str, kind: Kind, user: str) -> None:
        known, value = self.kind(shared), self._parameters[shared]
        if known.time_power not in (None, kind.time_power):
            raise InputError(f"the unit of '{shared}' does not fit '{user}'", f"That needs {kind.name}.")
        if isinstance(value, float) and not (kind.low <= value <= min(kind.high, math.inf)):
            raise InputError(
                f"'{shared}' is {value:g}, which is out of range for '{user}'", f"Give {kind.name}."
            )
        if kind.low >= known.low and kind.high <= known.high:
            self._kinds[shared] = kind
