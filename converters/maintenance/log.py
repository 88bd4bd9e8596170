"""The plant's log, lowered to tasks and observations.

`renewed`, `out` and `back` are tasks at given times, and `working` and `failed` are observations.
A failed event is also held so until it is renewed, or until `now`, when the forecast begins.

A complete event is not repaired before `now`, so that seeing it work at the end of a spell says that
it worked throughout. It is seen working an instant before it is seen failed, which weighs each state,
and each draw of the parameters, by the hazard at that moment: the likelihood of a point process.

A question sees a task only after its time, but must see a row at the row's own time. So the steps of
the rows at one time are taken, in order, at instants just before it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bndra.converters.dft.common_cause import own_event
from bndra.converters.maintenance import plans
from bndra.converters.maintenance.actions import Task
from bndra.converters.maintenance.exposure import Exposure, exposure
from bndra.distributions import Distribution
from bndra.errors import InputError, some, unknown
from bndra.models.event_tree import EventTree
from bndra.models.fault_tree import DEPENDENCIES
from bndra.models.plans import Action
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Observations, Process
from bndra.network.schedule import FIRST_INSTANT, SAME_TIME, Schedule

EVENTS = ("working", "failed", "renewed", "out", "back")
_INSTANT = 2.5 * SAME_TIME  # relative to the time
_ALL_RECORDS = 1e200  # an as-of time from here on asks for hindsight on the log as it stands

Update = Callable[[Distribution, float, float], Distribution]
"""The posterior of a rate, from its prior, some failures and an exposure."""


class Entry(NamedTuple):
    """A row of the log. A `period` is a row with a start and an end, which gives two entries."""

    time: float
    item: str
    event: str
    file: Path | None = None
    line: int | None = None
    period: bool = False

    def error(self, cause: str, remedy: str = "", kind: type[InputError] = InputError) -> InputError:
        if self.file is None and self.line is not None:
            return kind(f"row {self.line} of the log: {cause}", remedy)
        return kind(cause, remedy, file=self.file, line=self.line)


class Spell(NamedTuple):
    """A time for which the log has an item `out` or `failed`. The end is infinite if none is logged."""

    item: str
    state: str
    start: float
    end: float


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
        replay = _Replay(network, self, plan)
        others = tuple(x for x in network.observations if x.since is None)
        seen = tuple(x for x in replay.observations() if x.node not in forced)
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
    return plans.again(network.changed(log=log)).extended(warnings=_doubts(network, log, equipment))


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


class Equipment:
    """The events and processes that a row on an item acts on."""

    def __init__(self, network: Network) -> None:
        self.network, self.trees = network, [record.tree for record in plans.trees(network)]
        self.nodes = plans.plain_nodes(network)
        self.events = {name: event for tree in self.trees for name, event in tree.events.items()}
        self.barriers = {
            tree.node_of(name): barrier
            for tree in network.models
            if isinstance(tree, EventTree)
            for name, barrier in tree.barriers.items()
        }
        self._parts: dict[str, tuple[tuple[str, ...], frozenset[str]]] = {}

    def own(self, item: str) -> str | None:
        """What fails an event or a channel by itself, apart from any common cause."""
        if item in self.events:
            return item
        return next((x for x in (own_event(item), f"{item}.own") if x in self.nodes), None)

    def items(self) -> list[str]:
        """What can be taken out: events, channels, other processes, and barriers that have none."""
        causes = plans.shared(self.network, ())
        singles = [x for x, node in self.nodes.items() if node.failed and not node.hidden and x not in causes]
        owners = {self.own(x): x for x in singles if self.own(x) not in (None, x)}
        processes = {
            x for x in singles if isinstance(self.nodes[x], Process) and not x.endswith(".common_cause")
        }
        return [x for x in singles if x not in owners and (self.own(x) or x in processes or self.bare(x))]

    def bare(self, item: str) -> bool:
        """Whether it is a barrier that has only its probability, and no equipment in the model."""
        return item in self.barriers and not self.barriers[item].fails_with

    def observed(self, item: str) -> str:
        """A row on a barrier that is nothing but its equipment tells of that, and not of a demand."""
        barrier = self.barriers.get(item)
        plain = barrier and barrier.failure is None and not (barrier.states or barrier.given)
        return (barrier and plain and barrier.fails_with) or item

    def parts(self, entry: Entry) -> tuple[tuple[str, ...], frozenset[str]]:
        """What a renewal of the item renews, and those of them that stay in service while it is out."""
        if (item := entry.item) not in self._parts:
            try:
                below = (item,) if self.bare(item) else plans.components(self.network, [item], ())
            except InputError as error:
                raise entry.error(error.cause, error.remedy or "Model it by an event.") from None
            parts = tuple(x for x in below if not self.nodes[x].hidden or self.nodes[x].failed)
            own = self.own(item)
            spared = {*parts} - {own} if own else plans.shared(self.network, [item]) & {*parts}
            self._parts[item] = parts, frozenset(spared)
        return self._parts[item]

    def stopped(self, entry: Entry) -> set[str]:
        parts, spared = self.parts(entry)
        return {*parts} - spared


@dataclass(eq=False)
class _Step:
    """`see` a state, begin or end an outage (`out`, `back`) or a hold (`hold`, `free`), or `renew`."""

    kind: str
    entry: Entry
    state: str = ""  # a step with one takes no instant of its own
    since: _Step | float | None = None  # of an observation that holds throughout a spell
    when: float = math.nan


class _Replay:
    """Goes through the entries, and the plan's occasions between them, keeping track of what is down."""

    def __init__(self, network: Network, log: PlantLog, plan: Sequence[Task]) -> None:
        self.log, self.equipment, self.now = log, Equipment(network), log.now
        self.steps: list[_Step] = []
        self.out: dict[str, list[Entry]] = defaultdict(list)  # by item, the outages that are open
        self.failed: dict[str, Entry] = {}  # by event or channel
        self.unsure: set[str] = set()  # failed ones that the plan may have renewed
        self.held: list[Entry] = []
        self.ended: list[Spell] = []
        self.paused: dict[str, int] = defaultdict(int)  # by complete event, the plan's outages under way
        self.working: dict[str, _Step | float] = dict.fromkeys(log.complete, 0.0)  # since when
        self.failures: dict[str, list[float]] = {name: [] for name in log.complete}
        self.conflict: InputError | None = None
        self.watchers: dict[str, list[str]] = defaultdict(list)  # by component, the complete events on it
        for name in log.complete:
            for part in self.equipment.parts(Entry(0.0, name, ""))[0]:
                self.watchers[part].append(name)
        known = log.known
        # At one time: the rows, the end of the log, what a study supposes, and then the plan.
        agenda: list[tuple[float, int, Callable[..., None], tuple[object, ...]]]
        agenda = [(min(x.time, self.now), 0, self._row, (x,)) for x in known]
        agenda += [(self.now, 1, self._close, ()), *((x.time, 2, self._row, (x,)) for x in log.supposed)]
        followed = {*self.watchers, *(self.equipment.own(x.item) for x in known if x.event == "failed")}
        for task in (x for x in plan if not followed.isdisjoint(x.components)):
            for time in task.schedule.before(self.now).tolist():
                agenda.append((time, 3, self._begin, (time, task)))
                if (end := time + task.duration) < self.now * (1 - SAME_TIME):
                    agenda.append((end, 3, self._finish, (end, task)))
        for _, _, act, arguments in sorted(agenda, key=lambda x: (_rounded(x[0]), x[1])):
            act(*arguments)
        self._time_steps()

    def _row(self, entry: Entry) -> None:
        entry = entry._replace(item=self.equipment.observed(entry.item))
        if entry.event in ("working", "failed", "renewed") and self.equipment.bare(entry.item):
            # It fails demand by demand, so all that a log can tell is whether it is in service.
            if entry.event == "failed":
                self._take_out(entry)
            elif entry.event == "renewed":
                self._put_back(entry)
            return
        if entry.event == "out":
            self._take_out(entry)
        elif entry.event == "back":
            if not (self._put_back(entry) or entry.period):
                others = self._outages_of(entry)
                remedy = "Log when it was taken out. A repair is logged as renewed."
                remedy = f"Log '{others[0].item}' as back, which is what was taken out." if others else remedy
                raise entry.error(f"'{entry.item}' is back, but was not out", remedy)
        elif entry.event == "renewed":
            self._renew(entry)
        elif entry.event == "failed" and self.equipment.own(entry.item):
            self._fail(entry)
        else:
            self._see(entry)

    def _outages_of(self, entry: Entry) -> list[Entry]:
        """The open outages that take an event or a channel down."""
        own = self.equipment.own(entry.item) or entry.item
        return [x[0] for x in self.out.values() if x and own in self.equipment.stopped(x[0])]

    def _see(self, entry: Entry) -> None:
        item, node = entry.item, self.equipment.nodes[entry.item]
        if entry.event not in node.states and not node.failed:
            raise entry.error(f"'{item}' has no failed state", f"Log one of: {', '.join(node.states)}.")
        if entry.event == "working" and not self.conflict:
            if outages := self._outages_of(entry):
                cause = f"'{item}' is working, but has been out since line {outages[0].line}"
                self.conflict = entry.error(cause, "Log it as back or renewed first.")
            elif item in self.failed and item not in self.unsure:
                cause = (
                    f"'{item}' is working, but failed at line {self.failed[item].line} and was not renewed"
                )
                self.conflict = entry.error(
                    cause, "Log its repair as renewed, or give the plan that renews it."
                )
        step = self._add("see", entry, entry.event)
        if entry.event == "working" and item in self.unsure:
            self._restore([item], entry.time, step)

    def _fail(self, entry: Entry) -> None:
        item, own = entry.item, self.equipment.own(entry.item) or ""
        if item in self.failed and item not in self.unsure:
            return
        outages = self._outages_of(entry)  # a node shows as failed while out, so it is looked at in service
        for outage in outages:
            self._add("back", outage._replace(time=entry.time))
        if item in self.failures and item not in self.failed and not self.paused[item]:
            self.failures[item].append(entry.time)
            step = _Step("see", entry, "working", self.working.pop(item, None))
            self.steps.insert(self._before_common_failure(entry, own), step)
            self._add("pass", entry)
        self._add("see", entry, "failed")
        event = self.equipment.events.get(own)
        if own != item or not event or event.mttr is not None:
            self._add("hold", entry)
            self.held += [entry] * (item not in self.failures)
        for outage in outages:
            self._add("out", outage._replace(time=entry.time))
        self.failed.setdefault(item, entry)
        self.unsure.discard(item)

    def _before_common_failure(self, entry: Entry, own: str) -> int:
        """Where a complete event was last seen working: before the failures logged with it, if one cause
        can fail them all."""
        dependencies = (x for tree in self.equipment.trees for x in tree.of_kind(*DEPENDENCIES).values())
        place = len(self.steps)
        if own != entry.item or any(own in gate.inputs[1:] for gate in dependencies):
            while (
                place and (last := self.steps[place - 1].entry).time == entry.time and last.event == "failed"
            ):
                place -= 1
        return place

    def _take_out(self, entry: Entry) -> None:
        if not self.out[entry.item]:
            self._stop_watching(self.equipment.stopped(entry), entry.time)
            self._add("out", entry)
        self.out[entry.item].append(entry)

    def _put_back(self, entry: Entry) -> bool:
        """End the outages at or below an item. A period's end leaves other periods alone."""
        parts, found = self.equipment.stopped(entry), False
        for outages in (x for x in self.out.values() if x and self.equipment.stopped(x[0]) <= parts):
            first, found = outages[0], True
            if entry.period:
                ends = entry.event == "renewed"
                outages[:] = [x for x in outages if x.line != entry.line and (x.period or not ends)]
            else:
                outages.clear()
            if not outages or outages[0] is not first:
                self.ended.append(Spell(first.item, "out", first.time, entry.time))
                outages[:1] = [x._replace(time=entry.time) for x in outages[:1]]
            if not outages:
                self._watch(self.equipment.stopped(first), self._add("back", first._replace(time=entry.time)))
        return found

    def _renew(self, entry: Entry) -> None:
        parts = self.equipment.parts(entry)[0]
        self._stop_watching(parts, entry.time)
        step = self._add("renew", entry)
        self._restore([x for x in self.failed if self.equipment.own(x) in parts], entry.time, step)
        self._watch(parts, step)
        self._put_back(entry)

    def _restore(self, items: Sequence[str], time: float, since: _Step | float) -> None:
        for item in items:
            self.ended.append(Spell(item, "failed", self.failed.pop(item).time, time))
            self.unsure.discard(item)
            self._watch([self.equipment.own(item) or item], since)
        for entry in (x for x in self.held if x.item in items):
            self._add("free", entry._replace(time=time))
        self.held = [x for x in self.held if x.item not in items]

    def _begin(self, time: float, task: Task) -> None:
        self._stop_watching(task.components, time)
        for name in self._taken_down(task):
            self.paused[name] += 1

    def _finish(self, time: float, task: Task) -> None:
        self._stop_watching(task.components, time)
        for name in self._taken_down(task):
            self.paused[name] -= 1
        failed = [x for x in self.failed if self.equipment.own(x) in task.components]
        if task.success == 1.0:
            self._restore(failed, time, time)
        else:
            self.unsure.update(failed)
        self._watch(task.components, time)

    def _taken_down(self, task: Task) -> list[str]:
        return [x for x in self.failures if task.duration and self.equipment.own(x) in task.components]

    def _close(self) -> None:
        self._stop_watching(list(self.watchers), self.now)
        self.watchers.clear()
        for entry in self.held:
            self._add("free", entry._replace(time=self.now), "at the end")
        self.held = []

    def _stop_watching(self, parts: Sequence[str] | set[str], time: float) -> None:
        for name in sorted({name for part in parts for name in self.watchers.get(part, ())}):
            if (since := self.working.pop(name, None)) is not None and time:
                self._add("see", Entry(time, name, "working"), "working").since = since

    def _watch(self, parts: Sequence[str] | set[str], since: _Step | float) -> None:
        for name in {name for part in parts for name in self.watchers.get(part, ())}:
            if not (name in self.failed or self.paused[name] or self._outages_of(Entry(0.0, name, ""))):
                self.working.setdefault(name, since)

    def _add(self, kind: str, entry: Entry, state: str = "") -> _Step:
        self.steps.append(_Step(kind, entry, state))
        return self.steps[-1]

    def _time_steps(self) -> None:
        """Each task takes an instant of its own. What is seen last at a time is seen at that very time."""
        for _, group in groupby(self.steps, key=lambda step: _rounded(step.entry.time)):
            steps = list(group)
            time = steps[-1].entry.time
            left = np.cumsum([not step.state for step in steps][::-1])[::-1].tolist()
            for step, count in zip(steps, left, strict=True):
                step.when = time * (1 - count * _INSTANT) if time else FIRST_INSTANT * (1 - count * 1e-6)

    def _by_item(self, kind: str) -> dict[str, list[_Step]]:
        found = defaultdict(list)
        for step in self.steps:
            if step.kind == kind:
                found[step.entry.item].append(step)
        return found

    def observations(self) -> Iterator[Observations]:
        for item, steps in self._by_item("see").items():
            node = self.equipment.nodes[item]
            failed = node.mask(Is(item)) if node.failed else None
            named = {state: np.array(node.states) == state for state in node.states}
            masks = named if failed is None else {"working": ~failed} | named | {"failed": failed}
            possible = np.array([masks[step.state] for step in steps])
            starts = [x.when if x.since is None else getattr(x.since, "when", x.since) for x in steps]
            times = np.array([step.when for step in steps])
            yield Observations(
                item, times, np.where(possible, 0.0, -np.inf), "logged states", np.array(starts)
            )

    def tasks(self) -> list[Task]:
        def task(steps: list[_Step], parts: Sequence[str], success: float = 0.0) -> Task:
            when = Schedule(at=tuple(step.when for step in steps))
            action = Action.model_construct(renew=(steps[0].entry.item,), at=when.at)
            return Task(action, tuple(parts), when, 0.0, 0.0, 1.0, success, ("log",))

        def ends(kind: str, item: str) -> Schedule:
            return Schedule(at=tuple(step.when for step in stops[kind][item]))

        stops, equipment = {kind: self._by_item(kind) for kind in ("back", "free")}, self.equipment
        found = [
            task(steps, equipment.parts(steps[0].entry)[0], 1.0) for steps in self._by_item("renew").values()
        ]
        for item, steps in self._by_item("out").items():
            outage = task(steps, sorted(equipment.stopped(steps[0].entry)))
            found.append(replace(outage, duration=math.inf, until=ends("back", item)))
        for item, steps in self._by_item("hold").items():
            until = None if item in self.failures else ends("free", item)
            found.append(replace(task(steps, [equipment.own(item) or item]), hold="failure", until=until))
        parts = {x: None for name in self.failures for x in equipment.parts(Entry(0.0, name, ""))[0]}
        if mended := [x for x in parts if equipment.events[x].mttr is not None]:
            start = [_Step("", Entry(0.0, mended[0], ""), when=0.0)]
            until = Schedule(at=(max(self.now, FIRST_INSTANT),))
            found.append(replace(task(start, mended), hold="no repair", until=until))
        return found

    def exposure(self, seen: Observations, spells: Sequence[Spell]) -> Exposure:
        own = self.equipment.own(seen.node) or ""
        tree = next(x for x in self.equipment.trees if own in x.events)
        working = np.column_stack([seen.times if seen.since is None else seen.since, seen.times])
        down = [(spell.item, spell.start, spell.end) for spell in spells]
        return exposure(tree, seen.node, own, self.failures[seen.node], working, down)

    def spells(self) -> tuple[Spell, ...]:
        spells = self.ended + [Spell(item, "failed", x.time, math.inf) for item, x in self.failed.items()]
        spells += [Spell(item, "out", x[0].time, math.inf) for item, x in self.out.items() if x]
        return tuple(sorted((x for x in spells if x.end > x.start), key=lambda spell: spell.start))


def _rounded(time: float) -> float:
    return float(f"{time:.12g}")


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
