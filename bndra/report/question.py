"""What a page is asked to answer."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from bndra.converters.maintenance.plans import Regime
from bndra.errors import InputError
from bndra.inference.evidence import Evidence, Time, describe, read_evidence, read_time, read_times
from bndra.inference.options import Keywords, Options
from bndra.learning.hooks import Monitored
from bndra.models.fault_tree import FaultTree
from bndra.models.safety_function import SafetyFunction
from bndra.network.network import Network
from bndra.report import default_times
from bndra.report.diagrams.choice import check_depth


@dataclass(frozen=True)
class Question:
    """`network` is under the plan, and `base` is not. `times` is empty where nothing changes with time."""

    base: Network
    network: Network
    nodes: tuple[str, ...]
    times: tuple[float, ...]
    evidence: Evidence
    findings: tuple[str, ...]
    plan: Any
    as_of: float | None
    depth: int | None
    options: Mapping[str, Any]
    own_nodes: bool  # whether the nodes were named
    own_times: bool

    @classmethod
    def of(
        cls,
        network: Network,
        nodes: str | Sequence[str] | None = None,
        times: Time | Iterable[Time] | None = None,
        evidence: Evidence | None = None,
        *,
        plan: Any = None,
        as_of: Time | None = None,
        depth: int | None = None,
        **options: Unpack[Keywords],
    ) -> Question:
        Options.of(options)
        check_depth(depth)
        named = [network.node(name).name for name in ([nodes] if isinstance(nodes, str) else nodes or ())]
        shown = named or network.tops or [name for name, node in network.nodes.items() if not node.hidden]
        if not shown:
            raise InputError("the model has nothing to report", "Give it events, an event tree or a network.")
        asked = read_times(network, () if times is None else times)
        findings = read_evidence(network, evidence, asked)
        # Curves need more times than were asked, so each finding must carry its own.
        timed = {
            (x.node, float(x.times[0])) if x.node in network.dynamic else key: seen
            for x, (key, seen) in zip(findings, (evidence or {}).items(), strict=True)
        }
        if len(timed) < len(findings):
            raise InputError("there is evidence on one node at one time twice", "Keep one.")
        end = None if len(asked) else default_times.horizon(network, timed)
        return cls(
            network,
            network if plan is None else network.with_plan(plan),
            tuple(dict.fromkeys(shown)),
            tuple(asked.tolist()) or (() if end is None else default_times.quarters(network, shown, end)),
            timed,
            tuple(describe(network, x) for x in findings),
            plan,
            None if as_of is None else read_time(network, as_of),
            depth,
            options,
            bool(named),
            bool(len(asked)),
        )

    @property
    def end(self) -> float | None:
        return self.times[-1] if self.times else None

    @property
    def ahead(self) -> tuple[float, ...]:
        """Times for a forecast. Just after a good reading the risk is low, and that alone would mislead."""
        if self.own_times or not self.end or self.end != self.last_reading:
            return ()
        return tuple(float(f"{self.end * factor:.12g}") for factor in (1.1, 1.5))

    @property
    def span(self) -> tuple[float, float | None]:
        """When plans are compared. Up to the last record most have not yet acted, and would look alike."""
        start, end = self.known_until or 0, self.end
        if end and self.base.find(SafetyFunction) is None and not (self.own_times or self.base.times):
            end = max(end, *self.ahead, start + default_times.planned(self.base))
        return start if end and start < end else 0, end

    @property
    def known_until(self) -> float | None:
        """Where the forecast of a monitored model begins."""
        last = self.last_reading
        return last if last is None or self.as_of is None else min(last, self.as_of)

    @property
    def last_reading(self) -> float | None:
        """When the last record of a monitored model was made."""
        recorded = self.network.log or self.network.observations
        watched = recorded or any(isinstance(x, Monitored) for x in self.network.hooks)
        return max(default_times.record_times(self.network), default=None) if watched else None

    @property
    def unplanned(self) -> bool:
        """Whether the model has plans, and the answer follows none."""
        tree = self.base.find(FaultTree) or FaultTree()
        regime = self.base.find(Regime) or Regime()
        return bool(tree.plans) and self.plan is None and not (regime.work or regime.forced)

    @property
    def keywords(self) -> dict[str, Any]:
        """What every query and study takes."""
        return {"as_of": self.as_of, **self.options}

    @property
    def function(self) -> SafetyFunction | None:
        """The safety function, if that is what the question is about."""
        return self.network.find(SafetyFunction) if self.nodes == ("sif",) else None
