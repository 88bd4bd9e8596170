"""The online forward filter: one record at a time at constant cost, with a state that can be saved."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Self

import numpy as np

from bndra.errors import ImpossibleEvidenceError, InputError, warn
from bndra.inference import uncertainty
from bndra.inference.evidence import Time, read_time
from bndra.inference.options import Options
from bndra.network.batch import Batch
from bndra.network.chain import Chain, Ticks
from bndra.network.emissions import log, shares
from bndra.network.network import Network
from bndra.network.schedule import SAME_TIME
from bndra.studies.monitoring.filtered_network import Since, filtered_network
from bndra.support import files, graphs
from bndra.support.arrays import Floats
from bndra.support.expressions import names_in
from bndra.support.version import FORMAT_VERSION
from bndra.tables.dates import is_date
from bndra.tables.table import read_table
from bndra.templates.monitoring.countdown import Countdown, Wearing
from bndra.templates.monitoring.dbn import components, moved, steps_of
from bndra.templates.monitoring.records import Component
from bndra.templates.monitoring.snapshot import fuse

_AFRESH = "Delete it to start again from the model's records."


@dataclass(frozen=True)
class _Track:
    """`belief` (draw, state) and `monitored` (the readings alone, for snapshots) are logarithms."""

    belief: Floats
    monitored: Floats
    time: float = 0.0
    read: float = -1.0  # the time of the last reading
    inspected: float = -1.0
    finding: int = -1
    rows: int = 0  # taken from the model's own tables
    memory: Any = None  # what the component must keep of earlier readings


class Tracker:
    """Follows each degrading component, starting from the network's own records.

    Where transitions are uncertain, it follows `draws` of them, and the records weigh each draw.
    """

    def __init__(self, network: Network, *, draws: int = 2048, seed: int = 0) -> None:
        self._start(network, Options(draws=draws, seed=seed))
        self._catch_up()

    @property
    def time(self) -> float:
        """Of the latest record."""
        return max(track.time for track in self._tracks.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._notes)

    def update(
        self,
        time: Time | date,
        readings: Mapping[str, float | str | None] | None = None,
        finding: str | None = None,
        *,
        component: str | None = None,
    ) -> dict[str, float]:
        """Take in one record, and give the chance of each state. A record that is refused changes nothing.

        Features that are left out are missing. The component need be named only if there are several.
        """
        if component is None and len(self._tracks) > 1:
            raise InputError("the model has several components", f"Name one of: {', '.join(self._tracks)}.")
        part = self._components[component or next(iter(self._tracks))]
        model, unit, notes = part.model, self._base.time_unit, list[str]()
        if is_date(time):
            if part.origin is None:
                raise InputError("the time is a date, but the component's tables have none", "Give a number.")
            when = float(read_table({"time": [time]}).times("time", unit, origin=part.origin)[0])
        else:
            when = read_time(self._base, time)
        for source, given in {"monitoring": bool(readings), "inspection": finding is not None}.items():
            if given and getattr(model, source) is None:
                raise InputError(f"'{part.name}' has no {source} section")
            if given and model.use not in ("both", source):
                notes.append(f"the {source} of '{part.name}' is not in use, so its record does not count")
        record = part.record(when, readings, notes) if readings else None
        found = [] if finding is None else [self._base.nodes[part.name].index(finding)]
        self._take(part, when, None if record is None else (np.array([when]), record), found, notes)
        warn(notes)
        self._notes |= dict.fromkeys(notes[: max(0, 20 - len(self._notes))])
        belief = shares(self._log_weights)[0] @ np.exp(self._tracks[part.name].belief)
        return dict(zip(model.states, np.bincount(part.stages, belief).tolist(), strict=True))

    @property
    def network(self) -> Network:
        """The network as it now stands, for any question from `time` on. It holds no records."""
        beliefs = {name: (track.time, np.exp(track.belief)) for name, track in self._tracks.items()}
        network = self._base.extended(warnings=self._notes)
        return filtered_network(network, beliefs, self._batch, shares(self._log_weights)[0])

    def save(self, file: str | Path) -> None:
        tracks = {
            name: {key: _written(x) if isinstance(x, np.ndarray) else x for key, x in vars(track).items()}
            for name, track in self._tracks.items()
        }
        for name, written in tracks.items():
            if isinstance(part := self._components[name], Wearing) and written["memory"]:
                written["memory"] = part.written(written["memory"])
            else:
                del written["memory"]
        state = {"model": self._fingerprint(), "draws": self._options.draws, "seed": self._options.seed}
        state |= {"log_weights": _written(self._log_weights), "components": tracks}
        files.write(
            file, json.dumps({"bndra": FORMAT_VERSION, "tracker": state, "check": _digest(state)}) + "\n"
        )

    @classmethod
    def resume(cls, network: Network, file: str | Path) -> Self:
        """Go on from a saved state, taking in whatever later records the network has."""
        tracker = cls.__new__(cls)
        text = files.read_text(file)
        try:
            saved = json.loads(text)
            version, state = saved["bndra"], saved["tracker"]
            intact = saved["check"] == _digest(state)
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError("this is not the saved state of a tracker", file=file) from None
        if version != FORMAT_VERSION:
            raise InputError(f"format version {version!r:.20} is not known", _AFRESH, file=file)
        if not intact:
            raise InputError("the state was changed after it was saved", _AFRESH, file=file)
        tracker._start(network, Options(draws=state["draws"], seed=state["seed"]))
        if state["model"] != tracker._fingerprint():
            raise InputError("the state was saved for another model, fusion or plan", _AFRESH, file=file)
        tracker._log_weights = _read(state["log_weights"])
        for name, track in state["components"].items():
            if isinstance(part := tracker._components[name], Wearing) and "memory" in track:
                track["memory"] = part.recalled(track["memory"])
            tracker._tracks[name] = _Track(
                **{k: _read(x) if isinstance(x, list) else x for k, x in track.items()}
            )
        tracker._catch_up()
        warn(tracker._notes)
        return tracker

    def _start(self, network: Network, options: Options) -> None:
        self._base, self._options, self._components = network, options, components(network)
        self._notes: dict[str, None] = {}
        self._snapshots: dict[tuple[str, int, int], Floats] = {}
        parts = self._components.by_name
        if any(isinstance(hook, Since) for hook in network.hooks):
            raise InputError("this network is a tracker's own", "Go on with that tracker, or resume it.")
        nodes = [moved(network, x, steps_of(network, x.name), x.initial) for x in parts.values()]
        tables = [steps_of(network, name).table for name in parts] + [
            j.matrix for x in nodes for j in x.jumps
        ]
        used = [
            name
            for table in tables
            if table.dtype == object
            for entry in table.flat
            for name in names_in(entry)
        ]
        reached = sorted(graphs.reach(used, lambda name: names_in(network.parameters[name])))
        known = network.parameters_at(math.inf, math.inf)
        for name in (name for name in reached if known[name] != network.parameters[name]):
            raise InputError(f"'{name}' is learnt from other records, which a tracker cannot follow")
        epoch = uncertainty.Epoch(slice(None), {name: known[name] for name in reached})
        levels = uncertainty.quantile_levels([epoch], options.draws, options.seed)
        draws = options.draws if levels else 1
        self._batch = Batch(uncertainty.draw(network, epoch, levels, self._notes), draws)
        self._nodes = dict(zip(parts, nodes, strict=True))
        self._chains: dict[str, Chain] = {name: x.chain(self._batch) for name, x in self._nodes.items()}
        self._log_weights: Floats = np.zeros(draws)
        self._tracks = {
            k: _Track(np.tile(log(x.initial), (draws, 1)), log(x.initial)) for k, x in parts.items()
        }

    def _catch_up(self) -> None:
        for name, part in self._components.by_name.items():
            track = self._tracks[name]
            readings: dict[float, tuple[Floats, Floats]] = {}
            findings: dict[float, list[int]] = {}
            rows, taken = 0, track.rows
            if part.series is not None:
                times, records = part.series
                new = (times > track.read) & (times >= track.time)
                rows, taken = rows + len(new), taken + int(new.sum())
                times, records = times[new], records[new]
                # A countdown takes all its readings in at once.
                cuts = np.flatnonzero(np.diff(times) * (not isinstance(part, Wearing))) + 1
                for group in np.split(np.arange(len(times)), cuts) if len(times) else ():
                    readings[float(times[group[-1]])] = times[group], records[group]
            if part.inspected is not None and part.findings is not None:
                times = part.inspected
                new = (times > track.inspected) & (times >= track.time)
                rows, taken = rows + len(new), taken + int(new.sum())
                for time, state in zip(times[new].tolist(), part.findings[new].tolist(), strict=True):
                    findings.setdefault(time, []).append(state)
            if rows > taken:
                late = f"{rows - taken} new rows in the tables of '{name}' are not after the saved state"
                self._notes[f"{late}, so they count only if they were given to it as updates"] = None
            for time in sorted({*readings, *findings}):
                self._take(part, time, readings.get(time), findings.get(time, []), [])
            self._tracks[name] = replace(self._tracks[name], rows=rows)

    def _take(
        self,
        part: Component,
        time: float,
        series: tuple[Floats, Floats] | None,
        found: list[int],
        notes: list[str],
    ) -> None:
        """Predict (Xing 2019, equation 21), then weigh by the record."""
        name, old, use = part.name, self._tracks[part.name], part.model.use
        time = old.time if math.isclose(time, old.time, rel_tol=SAME_TIME) else time
        if time < old.time:
            raise InputError(f"the record at {time:g} is older than the last of '{name}', at {old.time:g}")
        if (series is not None and time == old.read) or (found and time == old.inspected):
            raise InputError(f"'{name}' already has such a record at {time:g}", "It would count twice.")
        if time >= part.step * 2.0**53:
            raise InputError(f"the time {time:g} is too many steps from 0")
        if (
            series is not None
            and use != "inspection"
            and isinstance(law := self._nodes[name].dynamics, Countdown)
        ):
            law.check(self._nodes[name], time)
        memory, likelihood = (old.memory, None) if series is None else part.weigh(old.memory, *series, notes)
        track = replace(old, time=time, read=old.read if series is None else time, memory=memory)
        track = replace(track, inspected=time, finding=found[-1]) if found else track
        likelihood, found = None if use == "inspection" else likelihood, [] if use == "monitoring" else found
        belief = _advanced(old.belief, self._chains[name].matrix(old.time, time))
        weights = self._log_weights
        if part.model.fusion == "snapshot":
            move = Ticks(part.transition[None], part.step).between(np.array([old.time]), np.array([time]))[0]
            monitored = _advanced(old.monitored[None], np.asarray(move))[0] + (
                0 if likelihood is None else likelihood
            )
            track = replace(track, monitored=monitored - monitored.max())
            if likelihood is not None or found:
                belief = np.broadcast_to(self._snapshot(part, track), belief.shape)
        else:
            belief = belief + (0 if likelihood is None else likelihood)
            if part.confusion is not None:
                belief += log(part.confusion[:, found]).sum(axis=1)
            total = shares(belief, axis=1)[1]
            weights = weights + total
            if weights.max() == -math.inf:
                raise ImpossibleEvidenceError(
                    f"impossible evidence: the model rules out the record at {time:g}"
                )
            ruled_out = total == -math.inf  # such a draw has no weight, and keeps a belief only for form
            belief = np.where(ruled_out[:, None], old.belief, belief - np.where(ruled_out, 0, total)[:, None])
        self._tracks[name], self._log_weights = replace(track, belief=belief), weights - weights.max()

    def _snapshot(self, part: Component, track: _Track) -> Floats:
        monitored = (
            int(track.monitored.argmax()) if track.read >= 0 and part.model.use != "inspection" else -1
        )
        found = track.finding if track.inspected == track.time and part.model.use != "monitoring" else -1
        if (key := (part.name, monitored, found)) not in self._snapshots:
            self._snapshots[key] = log(fuse(part, monitored, found, track.time))
        return self._snapshots[key]

    def _fingerprint(self) -> str:
        """Of all that the beliefs rest on, apart from the records."""
        tables = {"data", "unit", "fleet"}
        parts = {}
        for name, part in self._components.by_name.items():
            chain = self._chains[name]
            assert isinstance(chain.motion, Ticks)
            matrices = [
                chain.motion.matrix[:, : None if part.model.transition else 0],
                *(np.asarray(matrix) for _, matrix in chain.jumps),
            ]
            parts[name] = [
                part.model.model_dump(
                    exclude={"monitoring": tables, "inspection": tables, "description": True, "source": True},
                    exclude_defaults=True,
                ),
                [part.step, self._base.time_unit, part.origin],
                [[when.every, when.offset, when.at] for when, _ in chain.jumps],
                [f"{x:.6g}" for matrix in matrices for x in matrix[-1].flat],
            ]
        return _digest(parts)


def _advanced(belief: Floats, matrix: Floats) -> Floats:
    return shares(belief[:, :, None] + log(matrix), axis=1)[1]


def _written(logs: Floats) -> Any:
    """JSON has no -inf."""
    return np.where(np.isfinite(logs), logs.astype(object), np.array(None)).tolist()


def _read(written: Any) -> Any:
    return np.nan_to_num(np.array(written, dtype=float), nan=-np.inf)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
