"""Replaying a log, which lowers its rows to tasks and observations.

`renewed`, `out` and `back` are tasks at given times, and `working` and `failed` are observations.
A failed event is also held so until it is renewed, or until `now`, when the forecast begins.

A complete event is not repaired before `now`, so that seeing it work at the end of a spell says that
it worked throughout. It is seen working an instant before it is seen failed, which weighs each state,
and each draw of the parameters, by the hazard at that moment: the likelihood of a point process.

A renewal ends the item's common causes. If a logged failure may be due to one, the other members first
take it over as failures of their own, so that they stay as they were.

A question sees a task only after its time, but must see a row at the row's own time. So the steps of
the rows at one time are taken, in order, at instants just before it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from bndra.converters.dft.common_cause import own_event
from bndra.converters.maintenance.actions import Task
from bndra.converters.maintenance.entries import Entry, Equipment, Spell
from bndra.converters.maintenance.exposure import Exposure, exposure
from bndra.converters.maintenance.plans import trees
from bndra.errors import InputError, some
from bndra.models.fault_tree import DEPENDENCIES
from bndra.models.plans import Action
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Observations
from bndra.network.schedule import FIRST_INSTANT, SAME_TIME, Schedule

if TYPE_CHECKING:
    from bndra.converters.maintenance.log import PlantLog

_INSTANT = 2.5 * SAME_TIME  # relative to the time
_TIED = 10  # events of a group that handovers may tie into one Markov chain


@dataclass(eq=False)
class _Step:
    """`see` a state, begin or end an outage (`out`, `back`) or a hold (`hold`, `free`), or `renew`.

    A handover begins (`hand`) and ends (`handed`); the item of its entry is its switch.
    """

    kind: str
    entry: Entry
    state: str = ""  # a step with one takes no instant of its own
    since: _Step | float | None = None  # of an observation that holds throughout a spell
    when: float = math.nan


class Replay:
    """Goes through the entries, and the plan's occasions between them, keeping track of what is down."""

    def __init__(self, network: Network, log: PlantLog, plan: Sequence[Task]) -> None:
        self.equipment, self.now = Equipment(network), log.now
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
        self.suspects: set[str] = set()  # common causes that may be behind a logged failure
        self.handovers: dict[str, tuple[str, ...]] = {}  # by switch
        self.doubts: list[str] = []
        self.cleared = {(_rounded(x.time), x.item) for x in log.known if x.event in ("working", "renewed")}
        self.watchers: dict[str, list[str]] = defaultdict(list)  # by component, the complete events on it
        for name in log.complete:
            for part in self.equipment.parts(Entry(0.0, name, ""))[0]:
                self.watchers[part].append(name)
        self.stopped = {name for task in plan if task.duration for name in task.components}
        known = log.known
        # At one time: the rows, the end of the log, what a study supposes, and then the plan.
        agenda = [(min(x.time, self.now), 0, partial(self._row, x)) for x in known]
        agenda += [(self.now, 1, partial(self._close))]
        agenda += [(x.time, 2, partial(self._row, x)) for x in log.supposed]
        followed = {*self.watchers, *(self.equipment.own(x.item) for x in known if x.event == "failed")}
        for task in (x for x in plan if not followed.isdisjoint(x.components)):
            for time in task.schedule.before(self.now).tolist():
                agenda.append((time, 3, partial(self._begin, time, task)))
                if (end := time + task.duration) < self.now * (1 - SAME_TIME):
                    agenda.append((end, 3, partial(self._finish, end, task)))
        for _, _, act in sorted(agenda, key=lambda x: (_rounded(x[0]), x[1])):
            act()
        self._time_steps()

    def _row(self, entry: Entry) -> None:
        entry = entry._replace(item=self.equipment.observed(entry))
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
            raise entry.error(f"'{item}' has no failed state", f"Log one of: {some(node.states, 12)}.")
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
        if entry.event != "working":
            self._suspect(item)
        elif self.equipment.own(item):
            self.suspects -= self.equipment.causes(item) if self.suspects else set()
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
            self.steps.insert(self._last_seen_working(entry, own), step)
            self._add("pass", entry)
        self._add("see", entry, "failed")
        self._suspect(item)
        event = self.equipment.events.get(own)
        # During planned work an item shows as failed anyway, so to see it so would tell nothing.
        if own != item or not event or event.mttr is not None or own in self.stopped:
            self._add("hold", entry)
            self.held += [entry] * (item not in self.failures)
        for outage in outages:
            self._add("out", outage._replace(time=entry.time))
        self.failed.setdefault(item, entry)
        self.unsure.discard(item)

    def _last_seen_working(self, entry: Entry, own: str) -> int:
        """The step before a complete event's failure; or before the failures and outages logged with it,
        if those can fail it at once, as a common cause, a trigger or a call to start does."""
        dependencies = (x for tree in self.equipment.trees for x in tree.of_kind(*DEPENDENCIES).values())
        caused = own != entry.item or any(own in gate.inputs[1:] for gate in dependencies)
        place = len(self.steps)
        while place and (caused or self.equipment.events[own].start_failure is not None):
            last = self.steps[place - 1]
            if (
                last.entry.time != entry.time
                or last.entry.event not in ("failed", "out")
                or last.kind == "back"
            ):
                break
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
        for cause in sorted(self.suspects.intersection(parts)):
            self._hand_over(cause, entry)
        step = self._add("renew", entry)
        self._restore([x for x in self.failed if self.equipment.own(x) in parts], entry.time, step)
        self._watch(parts, step)
        self._put_back(entry)

    def _suspect(self, item: str) -> None:
        if self.equipment.struck:
            self.suspects |= self.equipment.causes(item) & self.equipment.struck.keys()

    def _hand_over(self, cause: str, entry: Entry) -> None:
        """Members that are logged as failed are held so anyway, and complete ones are known."""
        self.suspects.remove(cause)
        parts, time = self.equipment.parts(entry)[0], entry.time
        known = {*self.failures, *self.failed} - self.unsure
        others = [x for x in self.equipment.struck[cause] if own_event(x) not in parts and x not in known]
        if all((_rounded(time), x) in self.cleared for x in others):
            return
        record = next(x for x in trees(self.equipment.network) if cause in x.common_causes)
        tied = record.tree.below(self.equipment.struck[cause]) & record.tree.events.keys()
        if record.step or len(tied) > _TIED:
            self.doubts.append(
                f"the repair of '{entry.item}' is taken to end any common cause in {some(others)} too, "
                "so the result is optimistic; log each of them as working, failed or renewed at that time"
            )
            return
        switch = Entry(time, f"{cause} (left in {', '.join(others)})", "")
        self.handovers[switch.item] = (cause, *map(own_event, others))
        outages = {x: None for name in others for x in self._outages_of(Entry(time, name, ""))}
        for outage in outages:  # what is out cannot fail
            self._add("back", outage._replace(time=time))
        self._add("hand", switch)
        self._add("handed", switch)
        for outage in outages:
            self._add("out", outage._replace(time=time))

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
        failed = [x for x in self.failed if self._may_renew(task, self.equipment.own(x) or x)]
        if task.success == 1.0:
            self._restore(failed, time, time)
        else:
            self.unsure.update(failed)
        self._watch(task.components, time)

    def _may_renew(self, task: Task, own: str) -> bool:
        """A test only makes a hidden failure known, if there is a repair to follow."""
        event = self.equipment.events.get(own)
        found = event and event.hidden and event.mttr is not None and task.action.kind != "renew"
        return own in task.components and not found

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
            if (since := self.working.pop(name, None)) is not None and time > 0:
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
        for switch, steps in self._by_item("hand").items():
            found.append(replace(task(steps, [switch]), hold="failure", hands_over=self.handovers[switch]))
        found += [task(steps, [switch], 1.0) for switch, steps in self._by_item("handed").items()]
        parts = {x: None for name in self.failures for x in equipment.parts(Entry(0.0, name, ""))[0]}
        if self.now > 0 and (mended := [x for x in parts if equipment.events[x].mttr is not None]):
            start = [_Step("", Entry(0.0, mended[0], ""), when=0.0)]
            until = Schedule(at=(self.now,))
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
