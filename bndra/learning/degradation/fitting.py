"""Fitting a hidden Markov model of wear to the records of many units, by EM, with BIC to count its states."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack, get_args, overload

import numpy as np

from bndra.errors import InputError, unknown, warn
from bndra.learning.degradation.em import Constraints, Estimate, expect
from bndra.learning.degradation.runs import Runs
from bndra.learning.degradation.search import search
from bndra.learning.degradation.training import (
    Fitted,
    Labels,
    Scale,
    Training,
    read_histories,
    read_training,
    rounded,
    split_names,
)
from bndra.models.data import Data
from bndra.models.degradation import Degradation
from bndra.support import limits, units
from bndra.support.arrays import Floats
from bndra.support.results import Row
from bndra.tables.account import keeping_tables

if TYPE_CHECKING:
    from bndra.learning.degradation.selection import WearFitResult

Structure = Literal["left-to-right", "sequential", "free"]
Covariance = Literal["full", "diagonal"]


class _Options(TypedDict, total=False):
    name: str
    time_unit: str
    step: float | str | None
    log: str | Sequence[str]
    conditions: str | Sequence[str]
    keep_glitches: bool
    failures: str | None
    failed_units: str | Sequence[str]
    seed: int


class _MarkovOptions(_Options, total=False):
    scale: Scale
    components: int
    covariance: Covariance
    floor: float
    structure: Structure
    fixed: Mapping[tuple[str, str], float] | None
    findings: str | None
    reliability: float | None
    uncertainty: bool
    restarts: int
    iterations: int
    tolerance: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FitResult(Fitted):
    """A row for each state. `bic` is by the number of states tried, and `model` has the lowest."""

    log_likelihood: float
    bic: Mapping[int, float]
    iterations: int
    records: tuple[float, ...]  # expected, in each state

    def rows(self) -> list[Row]:
        model, monitoring = self.model, self.model.monitoring
        assert monitoring is not None
        weights = np.array(monitoring.weights or np.ones((len(model.states), 1)))
        means = np.einsum("sc,scf->sf", weights, np.reshape(monitoring.mean, (*weights.shape, -1)))
        rows = []
        for index, (state, moves) in enumerate(zip(model.states, model.transition, strict=True)):
            row: Row = {"state": state, "records": self.records[index]}
            row |= {f"to_{other}": move for other, move in zip(model.states, moves, strict=True)}
            rows.append(
                row
                | {f"mean_{x}": y for x, y in zip(monitoring.features, means[index].tolist(), strict=True)}
            )
        return rows

    def summary(self) -> Row:
        count = len(self.model.states)
        tried = {f"bic_with_{n}_states": x for n, x in self.bic.items()} if len(self.bic) > 1 else {}
        return {
            "states": count,
            "step": self.model.step,
            "runs": self.runs,
            "iterations": self.iterations,
            "log_likelihood": self.log_likelihood,
            "bic": self.bic[count],
            **tried,
        }


@overload
def fit(
    data: Any, states: None = None, features: str | Sequence[str] = (), **options: Unpack[_Options]
) -> WearFitResult: ...
@overload
def fit(
    data: Any,
    states: int | range | Sequence[str],
    features: str | Sequence[str],
    **options: Unpack[_MarkovOptions],
) -> FitResult: ...
@keeping_tables
def fit(
    data: Any,
    states: int | range | Sequence[str] | None = None,
    features: str | Sequence[str] = (),
    *,
    name: str = "component",
    time_unit: str = "h",
    step: float | str | None = None,
    log: str | Sequence[str] = (),
    conditions: str | Sequence[str] = (),
    keep_glitches: bool = False,
    scale: Scale = "none",
    components: int = 1,
    covariance: Covariance = "full",
    floor: float = 1e-6,
    structure: Structure = "left-to-right",
    fixed: Mapping[tuple[str, str], float] | None = None,
    findings: str | None = None,
    reliability: float | None = None,
    failures: str | None = None,
    failed_units: str | Sequence[str] = (),
    uncertainty: bool = True,
    restarts: int = 12,
    iterations: int = 300,
    tolerance: float = 1e-6,
    seed: int = 0,
) -> FitResult | WearFitResult:
    """A model of wear, from a table with the columns `unit`, `time` and some features.

    Without `states`, the hidden state is the life left, and the features and the model are chosen by
    leaving units out; the result is a `WearFitResult`. With them, it is a `FitResult` of a hidden Markov
    model: give a number, names in order of wear, or a range of numbers from which BIC chooses.

    >>> fitted = fit("bearing_runs.csv", failed_units="all", time_unit="d")
    """
    given = locals()
    ended: Sequence[str] | Literal["all"] = "all" if failed_units == "all" else split_names(failed_units)
    labels = Labels(findings, 1.0 if reliability is None else reliability, failures, ended)
    columns, logged = split_names(features), split_names(log)
    if min(components, restarts, iterations) < 1 or seed < 0 or not (name and time_unit):
        raise InputError(
            "components, restarts and iterations must be 1 or more, seed 0 or more, names not empty"
        )
    if states is None:
        from bndra.learning.degradation.selection import fit_wear

        for key in sorted(_MarkovOptions.__optional_keys__ - _Options.__optional_keys__):
            if given[key] not in (inspect.signature(fit).parameters[key].default, {}):
                raise InputError(f"{key} is for a hidden Markov model", "Give --states, or leave it out.")
        histories = read_histories(Data.of(data).read(), time_unit, ages=True)
        regimes = split_names(conditions)
        keywords = {key: given[key] for key in ("name", "time_unit", "step", "seed")}
        return fit_wear(histories, labels, columns, regimes, logged, glitches=not keep_glitches, **keywords)
    if conditions:
        raise InputError("a hidden Markov model has no operating conditions", "Leave out --states.")
    choices = _choices(states)
    if not columns or len(set(columns)) < len(columns):
        raise InputError("give one feature or more, each once")
    if len(choices) > 1 and (fixed or findings):
        raise InputError("findings and fixed transitions name states, so the number of states must be given")
    if covariance not in get_args(Covariance):
        raise unknown("kind of covariance", covariance, get_args(Covariance))
    if not (1e-10 <= floor <= 1 and 0 <= tolerance < 1):
        raise InputError("floor must be from 1e-10 to 1, and tolerance from 0 to below 1")
    if reliability is not None and not (findings and 0 <= reliability <= 1):
        raise InputError("reliability goes with findings, and is from 0 to 1")
    histories = read_histories(Data.of(data).read(), time_unit)
    training = read_training(histories, columns, logged, scale, step, time_unit, not keep_glitches)
    counts = (~np.isnan(training.values)).sum(axis=1)
    records = int((~np.isnan(training.values)).any(axis=0).sum())
    if records < 2 * len(choices[-1]) * components:
        raise training.sheet.error(None, f"{records} readings are too few for {len(choices[-1])} states")
    best, bic = None, {}
    for names in choices:
        rules = Constraints(
            _fixed(names, structure, fixed or {}), components, floor, covariance == "diagonal"
        )
        runs = training.runs(names, labels)
        _check_labels(training, runs, rules)
        found = search(runs, rules, restarts, iterations, tolerance, np.random.default_rng(seed))
        total = found.log_likelihood - float(counts @ np.log(training.spread))
        bic[len(names)] = rules.parameters(len(columns)) * math.log(records) - 2 * total
        if best is None or bic[len(names)] == min(bic.values()):
            best = names, rules, runs, found, total
    assert best is not None
    names, rules, runs, found, total = best
    keys: dict[str, Any] = {"states": names, "failed": names[-1:]}
    keys["step"] = step if isinstance(step, str) and units.split(step)[1] else training.step
    keys |= _chain(names, rules, runs, found, uncertainty)
    keys["monitoring"] = _monitoring(columns, training, runs, found, seed)
    if findings:
        keys["inspection"] = {"reliability": labels.reliability}
    notes = [*training.notes, *_fit_warnings(names, found, len(columns))]
    if (first := int(np.argmax(keys["initial"]))) > 0:
        notes.append(f"most units start in '{names[first]}', so check that the states are in order of wear")
    if keys["initial"][0] < 0.7 and len(training.units) >= 10:
        notes.append(
            "many units start out as if worn; if it is their baselines that differ, leave out --states"
        )
    if len(choices) > 1 and names == choices[-1]:
        notes.append(f"BIC is lowest at the most states tried, {len(names)}; more might fit better")
    warn(notes)
    return FitResult(
        model=Degradation(**keys),
        name=name,
        time_unit=time_unit,
        log_likelihood=total,
        bic=bic,
        iterations=found.iterations,
        runs=len(training.units),
        records=tuple(found.smoothed.states.sum(axis=1).tolist()),
        engine="em",
        warnings=tuple(notes),
        seed=seed,
    )


def _choices(states: int | range | Sequence[str]) -> list[tuple[str, ...]]:
    """The names of the states of each model to try, fewest first."""
    states = int(states) if isinstance(states, str) and states.isdecimal() else states
    counts = range(states, states + 1) if isinstance(states, int | np.integer) else states
    if not isinstance(counts, range):
        if not all(isinstance(name, str) for name in counts):
            raise InputError("the names of states must be text", "To try several numbers, give a range.")
        names = tuple(split_names(counts))
        if not 2 <= len(set(names)) == len(names) <= limits.HIDDEN_STATES:
            raise InputError(f"give 2 to {limits.HIDDEN_STATES} states, with different names")
        return [names]
    if not counts or not all(2 <= count <= limits.HIDDEN_STATES for count in (counts[0], counts[-1])):
        raise InputError(f"the number of states must be from 2 to {limits.HIDDEN_STATES}")
    return [tuple(f"S{index + 1}" for index in range(count)) for count in sorted(counts)]


def _fixed(states: tuple[str, ...], structure: Structure, given: Mapping[tuple[str, str], float]) -> Floats:
    if structure not in get_args(Structure):
        raise unknown("structure", structure, get_args(Structure))
    ahead = np.arange(len(states)) - np.arange(len(states))[:, None]
    allowed = {"left-to-right": ahead >= 0, "sequential": (ahead == 0) | (ahead == 1), "free": ahead == ahead}
    fixed = np.where(allowed[structure], np.nan, 0.0)
    for (source, target), probability in given.items():
        for state in (source, target):
            if state not in states:
                raise unknown("state", state, states)
        if not 0 <= probability <= 1:
            raise InputError(f"the transition from '{source}' to '{target}' must be from 0 to 1")
        fixed[states.index(source), states.index(target)] = probability
    for state, row in zip(states, fixed, strict=True):
        if (total := np.nansum(row)) > 1 + 1e-9 or (total < 1 - 1e-9 and not np.isnan(row).any()):
            raise InputError(f"the fixed transitions from '{state}' sum to {total:g}, not 1")
    return fixed


def _check_labels(training: Training, runs: Runs, rules: Constraints) -> None:
    if runs.labels is None:
        return
    count = len(rules.fixed)
    lazy = rules.transition(1 + 1e12 * np.eye(count))  # its powers keep every path that is allowed
    known = runs.filter(np.full(count, 1 / count), lazy, runs.labels)[:, runs.given_order]
    training.sheet.require(
        np.isfinite(known).any(axis=0),
        "the allowed transitions cannot lead to this label from those before it",
        "Check the labels, or give a reliability under 1.",
    )


def _chain(
    states: tuple[str, ...], rules: Constraints, runs: Runs, found: Estimate, uncertain: bool
) -> dict[str, Any]:
    """With uncertainty, each row is a Dirichlet posterior: the expected moves, and a prior of one step."""
    starts = found.smoothed.states[:, runs.step == 0] * runs.first[runs.step == 0]
    initial = np.round(starts.sum(axis=1) / starts.sum(), 9) if starts.any() else np.eye(len(states))[0]
    keys = {"initial": rounded(initial / initial.sum()), "transition": rounded(found.model.transition)}
    if uncertain:
        counts = rules.free * (
            found.smoothed.moves + 1 / np.maximum(rules.free.sum(axis=1, keepdims=True), 1)
        )
        keys["transition"] = rounded(rules.transition(counts))
        keys["uncertainty"] = {"steps_seen": np.round(np.maximum(counts.sum(axis=1), 1), 3).tolist()}
        if pairs := [(states[i], states[j]) for i, j in np.argwhere(np.nan_to_num(rules.fixed) > 0)]:
            keys["uncertainty"]["fixed"] = pairs
    return keys


def _monitoring(
    features: list[str], training: Training, runs: Runs, found: Estimate, seed: int
) -> dict[str, Any]:
    model, spread = found.model, training.spread
    mixed = model.emissions.weights.shape[1] > 1
    parts = slice(None) if mixed else 0
    # The confusion of snapshot fusion: the likeliest state at the time, against the state in hindsight.
    sample = runs.sample(20_000, np.random.default_rng(seed))
    known = sample.filter(model.initial, model.transition, model.emissions.log_likelihood(sample.readings))
    count = len(model.initial)
    confusion = expect(sample, model)[0].states @ np.eye(count)[known.argmax(axis=0)] + 1 / count
    return {
        "features": features,
        **({"scaling": training.scaling} if training.scaling else {}),
        **({"weights": rounded(model.emissions.weights)} if mixed else {}),
        "mean": rounded(model.emissions.mean[:, parts] * spread + training.centre),
        "covariance": rounded(model.emissions.covariance[:, parts] * np.outer(spread, spread)),
        "confusion": rounded(confusion / confusion.sum(axis=1, keepdims=True)),
    }


def _fit_warnings(states: tuple[str, ...], found: Estimate, features: int) -> list[str]:
    notes = [] if found.converged else [f"EM had not converged after {found.iterations} iterations"]
    for state, records in zip(states, found.smoothed.states.sum(axis=1), strict=True):
        if records < (features + 2) * found.model.emissions.weights.shape[1]:
            notes.append(f"the state '{state}' rests on only {records:.0f} records; try fewer states")
    entries = found.smoothed.moves[:-1, -1].sum()
    if entries < 4.5:
        notes.append(f"the records show only {entries:.0f} moves into '{states[-1]}', so forecasts are rough")
    return notes
