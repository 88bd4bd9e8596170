"""The longest proof test interval that meets a target, by halving and then Brent's root finder."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

from bndra.converters.maintenance.plans import plain_nodes, with_plain_nodes
from bndra.errors import InputError, unknown, warn
from bndra.inference.evidence import Time
from bndra.inference.options import Keywords, Options
from bndra.models.safety_function import TOP, ProofTest
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Process
from bndra.studies.measures.integration import Profile
from bndra.studies.safety.architecture import constraints
from bndra.studies.safety.formulas import LIMITS
from bndra.studies.safety.installed import InstalledFunction
from bndra.studies.safety.study import DECIDING
from bndra.support.arrays import Floats, weighted_quantiles
from bndra.support.results import Result, Row
from bndra.templates.safety.cells import CellDesign
from bndra.templates.safety.channels import processes

_MOST_TESTS = 512  # in one mission: about weekly for ten years
_PRECISION = 1e-3
_SCREENING_DRAWS, _SCREENING_MARGIN = 128, 1.25


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class IntervalResult(Result):
    """`interval` is None if none meets the target; the row and `network` are then for the best one tried.

    Where the architecture forbids the target SIL it is None too, and the row has `interval_by_probability`.
    `tried` maps each interval to the value that `measure` stays below with the stated confidence.
    Intervals that miss by far are judged on 128 draws.
    """

    network: Network
    cells: tuple[str, ...]
    interval: float | None
    measure: str
    limit: float
    confidence: float
    tried: Mapping[float, float]
    _row: Row

    @property
    def time_unit(self) -> str:
        return self.network.time_unit

    def rows(self) -> list[Row]:
        return [dict(self._row)]

    def summary(self) -> Row:
        return {"cells": ", ".join(self.cells), "time_unit": self.time_unit}


def longest_test_interval(
    network: Network,
    cells: str | Sequence[str] | None = None,
    *,
    target_sil: int | None = None,
    target_pfd: float | None = None,
    confidence: float = 0.9,
    as_of: Time | None = None,
    **options: Unpack[Keywords],
) -> IntervalResult:
    """The longest interval, shared by some cells or subsystems, that meets a target with some confidence.

    By default it is for every cell that has a proof test, and the target is the model's `target_sil`.
    A channel with an interval of its own keeps it.
    The interval is found to 0.1 %, on the safe side, and is at most the mission time.
    """
    function = InstalledFunction.of(network, None, as_of, Options.of(options))
    if not 0 < confidence < 1:
        raise InputError(f"the confidence {confidence:g} is out of range", "Give a probability such as 0.9.")
    search = _Search(
        function, _chosen(function, cells), *_target(function, target_sil, target_pfd), confidence
    )
    interval = search.run()
    shown = search.best() if interval is None else interval
    trial = search.trials[shown]
    profile = trial.profile
    row: Row = {
        "interval": interval,
        "limit": search.limit,
        search.measure: float(profile.weights @ trial.values),
    }
    if profile.uncertain:
        chance = trial.chance_below(search.limit)
        row |= {"confidence": confidence, "at_confidence": trial.figure, "target_probability": chance}
    notes = list(profile.warnings)
    if interval is None:
        notes.append(
            f"no test interval from {min(search.trials):.4g} {network.time_unit} up meets the target; "
            f"the figures are for the best one tried, {shown:.4g} {network.time_unit}"
        )
    elif interval == function.mission_time:
        notes.append(f"{search.measure} stays below the limit even without a proof test in the mission")
    own = [
        name for cell in search.cells for name, x in cell.channels.items() if x.proof and x.proof.own_interval
    ]
    notes += [f"the channel '{name}' keeps its own test interval" for name in own]
    if target_pfd is None:
        sif, level = function.sif, target_sil or function.sif.target_sil or 0
        allowed = constraints(sif, function.cells, function.batch(profile), profile.weights)[TOP]
        met = allowed.meets(0 if interval is None else level, level)
        row |= {"sil_architecture": allowed.sil, "target_met": met}
        if allowed.ceiling < level:
            row |= {"interval": None, "interval_by_probability": interval}
            notes.append(f"no test interval can give SIL {level}: {allowed.finding(sif.route)}")
        elif allowed.unknown:
            notes.append(f"the interval is for {search.measure} alone: {allowed.finding(sif.route)}")
    warn(notes)
    return IntervalResult(
        network=search.retested(shown).network.changed(
            observations=network.observations, hooks=network.hooks
        ),
        cells=tuple(cell.name for cell in search.cells),
        interval=row["interval"],
        measure=search.measure,
        limit=search.limit,
        confidence=confidence,
        tried={key: search.trials[key].figure for key in sorted(search.trials)},
        _row=row,
        engine=profile.engine,
        warnings=tuple(notes),
        seed=profile.seed,
    )


def _chosen(function: InstalledFunction, names: str | Sequence[str] | None) -> list[CellDesign]:
    listed = [names] if isinstance(names, str) else list(names or [TOP])
    chosen: dict[str, CellDesign] = {}
    for name in listed:
        cells = [cell for cell in function.cells if name in (cell.name, cell.subsystem, TOP)]
        if not cells:
            raise unknown(
                "cell or subsystem", name, [*function.sif.subsystems, *(x.name for x in function.cells)]
            )
        if not any(cell.proofs for cell in cells):
            raise InputError(f"'{name}' has no proof test", "Give it a proof_test with any interval.")
        free = {cell.name: cell for cell in cells if not all(x.own_interval for x in cell.proofs)}
        if not free:
            remedy = "Leave it out of those channels whose interval is to be found, and give the cell any."
            raise InputError(f"each channel of '{name}' has a test interval of its own", remedy)
        chosen |= free
    return list(chosen.values())


def _target(
    function: InstalledFunction, target_sil: int | None, target_pfd: float | None
) -> tuple[str, float]:
    """The measure, and what it must stay below."""
    if target_pfd is not None:
        if target_sil is not None:
            raise InputError("there is both a target SIL and a target PFDavg", "Give one of the two.")
        if not 0 < target_pfd < 1:
            raise InputError(f"the target PFDavg {target_pfd:g} is out of range", "Give one such as 2e-3.")
        return "pfd_avg", target_pfd
    level = function.sif.target_sil if target_sil is None else target_sil
    if level not in (1, 2, 3, 4):
        cause = "there is no target" if level is None else f"the target SIL {level} is out of range"
        raise InputError(cause, "Give a target_sil from 1 to 4.")
    return DECIDING[function.sif.mode], LIMITS[function.sif.mode][int(level) - 1]


@dataclass(frozen=True, eq=False)
class _Trial:
    """The measure by draw, and its quantile at the confidence. A screening is not `complete`."""

    profile: Profile
    values: Floats
    figure: float
    complete: bool

    def chance_below(self, limit: float) -> float:
        return float(self.profile.weights @ (self.values < limit))


class _Search:
    """Every interval is tried on the same draws, so the figure is a continuous function of it."""

    def __init__(
        self,
        function: InstalledFunction,
        cells: Sequence[CellDesign],
        measure: str,
        limit: float,
        confidence: float,
    ) -> None:
        self.function, self.cells = function, cells
        self.measure, self.limit, self.confidence = measure, limit, confidence
        self.trials: dict[float, _Trial] = {}

    def retested(self, interval: float) -> InstalledFunction:
        """With another interval, and still with the parameters and hooks that the network was given."""
        function, names = self.function, {cell.name for cell in self.cells}
        written = {subsystem: dict(cells) for subsystem, cells in function.sif.subsystems.items()}
        designs, changed, plain = [], [], plain_nodes(function.network)
        for cell in function.cells:
            if cell.name in names:
                spec = written[cell.subsystem][cell.name]
                test = (spec.proof_test or ProofTest()).model_copy(update={"interval": interval})
                written[cell.subsystem][cell.name] = spec.model_copy(update={"proof_test": test})
                channels = {
                    name: replace(x, proof=replace(x.proof, interval=interval))
                    for name, x in cell.channels.items()
                    if x.proof and not x.proof.own_interval
                }
                before, cell = processes(cell), replace(cell, channels={**cell.channels, **channels})
                for old, new in zip(before, processes(cell), strict=True):
                    if isinstance(node := plain[old.name], Process):
                        changed.append(new.with_jumps(node.jumps[len(old.jumps) :]))
            designs.append(cell)
        sif = function.sif.model_copy(update={"subsystems": written})
        network = with_plain_nodes(function.network.extended(model=sif), changed)
        return replace(function, network=network, sif=sif, cells=designs)

    def _try(self, interval: float, draws: int) -> _Trial:
        function = replace(self.retested(interval), options=replace(self.function.options, draws=draws))
        failed = [Is(TOP, "failed")]
        profile = function.profile(failed, failed if self.measure == "pfh" else ())
        values = (function.frequencies(profile, failed) if self.measure == "pfh" else profile.averages)[:, 0]
        figure = float(weighted_quantiles(values, profile.weights, [self.confidence])[0])
        complete = draws == self.function.options.draws or not profile.uncertain
        self.trials[interval] = _Trial(profile, values, figure, complete)
        return self.trials[interval]

    def _excess(self, interval: float) -> float:
        """How far the figure, on all the draws, lies above the limit."""
        if not (interval in self.trials and self.trials[interval].complete):
            self._try(interval, self.function.options.draws)
        return self.trials[interval].figure - self.limit

    def _meets(self, interval: float) -> bool:
        """A few draws are enough to rule out an interval that misses by far."""
        if interval not in self.trials:
            trial = self._try(interval, min(_SCREENING_DRAWS, self.function.options.draws))
            if trial.chance_below(_SCREENING_MARGIN * self.limit) < self.confidence - 0.1:
                return False
        return self._excess(interval) < 0

    def best(self) -> float:
        return min(self.trials, key=lambda interval: self.trials[interval].figure)

    def _longest_found(self) -> float | None:
        good = [interval for interval, x in self.trials.items() if x.complete and x.figure < self.limit]
        return max(good, default=None)

    def run(self) -> float | None:
        """Halve the interval until it meets the target, and then close in on the limit."""
        from scipy.optimize import brentq, minimize_scalar

        interval = longest = self.function.mission_time
        shortest = max(longest / _MOST_TESTS, *(2 * x.duration for cell in self.cells for x in cell.proofs))
        while not self._meets(interval) and interval / 2 >= shortest:
            # Tests that take time or cause faults make things worse again when they are too frequent.
            if self.trials[interval].figure > 1.05 * self.trials[self.best()].figure:
                break
            interval /= 2
        if self._longest_found() is None and (best := self.best()) > interval:
            trough = math.log(best / 2), math.log(min(2 * best, longest))
            minimize_scalar(lambda x: self._excess(math.exp(x)), bounds=trough, options={"xatol": 0.01})
        good = self._longest_found()
        if good is not None and good < longest:
            bad = min(interval for interval in self.trials if interval > good)
            if self._excess(bad) >= 0:
                brentq(self._excess, good, bad, xtol=_PRECISION * good / 2)
        return self._longest_found()
