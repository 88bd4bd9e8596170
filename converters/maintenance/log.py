"""The plant's log as part of a network: as known at a time, or with rows that a study supposes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from bndra.converters.maintenance import plans
from bndra.converters.maintenance.actions import Task
from bndra.converters.maintenance.entries import Entry, Equipment, Spell
from bndra.converters.maintenance.exposure import Exposure
from bndra.converters.maintenance.replay import Replay
from bndra.distributions import Distribution
from bndra.errors import InputError, some, unknown
from bndra.models.event_tree import INITIATOR
from bndra.network.network import Network
from bndra.network.schedule import SAME_TIME

EVENTS = ("working", "failed", "renewed", "out", "back")
_ALL_RECORDS = 1e200  # an as-of time from here on asks for hindsight on the log as it stands

Update = Callable[[Distribution, float, float], Distribution]
"""The posterior of a rate, from its prior, some failures and an exposure."""


@dataclass(frozen=True, eq=False)
class PlantLog:
    """The entries in order of time, and what they come to under the network's plan.

    `supposed` entries are a study's: they follow the others, whatever the as-of time.
    A `conflict` is raised only by a question, since another plan may resolve it.
    """

    entries: tuple[Entry, ...] = ()
    complete: tuple[str, ...] = ()
    update: Update | None = None
    as_of: float | None = None
    supposed: tuple[Entry, ...] = ()
    spells: tuple[Spell, ...] = ()
    exposures: tuple[Exposure, ...] = ()  # of each complete event
    conflict: InputError | None = None

    @property
    def now(self) -> float:
        """Where the log ends and the forecast begins."""
        return self.as_of if self.as_of is not None else self.entries[-1].time if self.entries else 0.0

    @property
    def known(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.time <= self.now * (1 + SAME_TIME)]

    def down(self, time: float) -> list[Spell]:
        """What is out or failed at a time."""
        return [spell for spell in self.spells if spell.start <= time * (1 + SAME_TIME) < spell.end]

    def entry(self, item: str, time: float) -> Entry | None:
        """The entry behind an observation."""
        near = (x for x in reversed(self.known) if math.isclose(x.time, time, rel_tol=1e-8, abs_tol=1e-20))
        return next((x for x in near if x.item == item), None)

    def as_known(self, network: Network, as_of: float | None) -> Network:
        """See `Network.as_known`."""
        if as_of is not None and as_of != self.now and as_of < _ALL_RECORDS:
            network = _cut(network, as_of)
        if network.log and network.log.conflict:
            raise network.log.conflict
        return network

    def lower(
        self, network: Network, plan: Sequence[Task], forced: Mapping[str, str]
    ) -> tuple[Network, list[Task]]:
        """The network with the log's observations, and the tasks that it is still to be put under."""
        replay = Replay(network, self, plan)
        others = tuple(x for x in network.observations if x.since is None)
        seen = tuple(replay.observations())
        # What was seen without an intervention says nothing of the nodes that it changes.
        if moot := [
            x.node for x in seen if forced and not replay.equipment.causes(x.node).isdisjoint(forced)
        ]:
            seen = tuple(x for x in seen if x.node not in moot)
            note = f"what the log has seen of {some(moot)} is left out, since a forced state bears on it"
            network = network.extended(warnings=[note])
        network = network.extended(warnings=replay.doubts) if replay.doubts else network
        spells = replay.spells()
        exposures = tuple(replay.exposure(x, spells) for x in seen if x.node in self.complete)
        log = replace(self, spells=spells, exposures=exposures, conflict=replay.conflict)
        return network.changed(log=log, observations=others + seen), replay.tasks()


def attach(network: Network, log: PlantLog) -> Network:
    equipment = Equipment(network)
    for index, name in enumerate(log.complete):
        event = equipment.events.get(equipment.own(name) or "")
        if event is None:
            if name not in network.nodes:
                raise unknown("event", name, equipment.items(), ("complete", index))
            raise InputError(f"'{name}' is not a basic event", "List events.", path=("complete", index))
        if event.probability is not None:
            remedy = "Learn its probability with a failure_counts hook."
            raise InputError(f"'{name}' has no moment of failure", remedy, path=("complete", index))
    return plans.again(network.changed(log=log)).extended(
        warnings=[*_doubts(network, log, equipment), *_lasting(log, equipment)]
    )


def supposing(network: Network, time: float, events: Mapping[str, str]) -> Network:
    """The network with the log up to a time at most, and then more rows: an event for each item."""
    log = network.log or PlantLog()
    for item in events:
        network.node(item)
    supposed = (*log.supposed, *(Entry(time, item, event) for item, event in events.items()))
    return plans.again(network.changed(log=replace(log, as_of=min(log.now, time), supposed=supposed)))


@lru_cache(maxsize=4)
def _cut(network: Network, as_of: float) -> Network:
    return plans.again(network.changed(log=replace(network.log or PlantLog(), as_of=as_of)))


def _doubts(network: Network, log: PlantLog, equipment: Equipment) -> Iterator[str]:
    """Rows that do more, or less, than their writer may think."""
    gates = {x.item: x for x in log.entries if x.event in ("out", "renewed") and not equipment.own(x.item)}
    for item, entry in gates.items():
        for tree in (x for x in equipment.trees if item in x.gates):
            inside = tree.below([item])
            outside = {x for x in inside - {item} if not inside.issuperset(tree.parents[x])}
            if common := sorted(tree.below(outside) & equipment.stopped(entry)):
                yield f"the log's rows on '{item}' also act on {some(common)}, which other gates use too"
    failed: set[str] = set()
    for entry in log.entries:
        if entry.event == "failed" and equipment.own(entry.item):
            failed.add(entry.item)
        elif entry.event == "renewed":
            failed = {x for x in failed if equipment.own(x) not in equipment.parts(entry)[0]}
        elif entry.event == "back" and entry.item in failed:
            yield str(entry.error(f"'{entry.item}' comes back still failed; log a repair as renewed"))


def _lasting(log: PlantLog, equipment: Equipment) -> Iterator[str]:
    """What fails on demand is drawn once, so one good demand in the log would stand for all later ones."""
    demanded = {name for name, x in equipment.events.items() if x.probability is not None and x.rate is None}
    demanded -= plans.shared(equipment.network, ())
    ends = {"outcome", "sequence", INITIATOR} if equipment.barriers else set()
    seen = {x.item: None for x in log.entries if x.event not in EVENTS[2:] and x.item in ends}
    for item in dict.fromkeys(equipment.observed(x) for x in log.entries if x.event == "working"):
        if not (equipment.bare(item) or demanded.isdisjoint(equipment.causes(item))):
            seen[item] = None
    if seen:
        yield (
            f"what the log has seen of {some([*seen])} holds for every later demand too, since a plain "
            "probability is drawn once; to learn it from demands, count them with a hook"
        )
