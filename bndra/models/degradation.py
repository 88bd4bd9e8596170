"""A component that wears through hidden states, and the sensors and inspections that watch it."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, StrictBool, StrictFloat, StrictInt, model_validator

from bndra.errors import InputError, KeyPath, at, unknown
from bndra.models.base import Described, Name, Names, Period, Spec, distinct
from bndra.models.data import Data, Moment
from bndra.support import limits

Fusion = Literal["joint", "snapshot"]
Sources = Literal["both", "monitoring", "inspection"]
LIFE_STEPS = 400  # of life left, that the network tells apart
_ROUNDING = 1e-6  # by which a row of probabilities may miss 1


def _numbers(value: Any, path: KeyPath = ()) -> Any:
    if isinstance(value, list | tuple | np.ndarray) and len(path) < 4:
        return tuple(_numbers(item, (*path, index)) for index, item in enumerate(value))
    if not path:
        raise InputError(f"should be a list, not {value!r:.60}")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(value)) < 1e300:
        raise InputError(f"{value!r:.60} is not a finite number", path=path)
    return float(value)


Array = Annotated[tuple[Any, ...], PlainValidator(_numbers, json_schema_input_type=list[Any])]
_Spread = Annotated[float, Field(ge=1e-6, le=1e12)]


class Scaling(Spec):
    """A reading x enters the model as (x - offset) / scale, or with `log` as (ln x - offset) / scale."""

    log: StrictBool = False
    offset: float = 0.0
    scale: Annotated[float, Field(gt=0)] = 1.0


class Monitoring(Spec):
    """Readings of some features: in each state, a Gaussian or a mixture of Gaussians."""

    data: Data | None = Field(None, description="A table with the column time and one for each feature.")
    unit: Name | None = Field(None, description="Takes only the rows with this name in the column unit.")
    fleet: Data | None = Field(None, description="A table of many like units, which a report ranks.")
    features: Names = ()
    scaling: dict[Name, Scaling] = Field({}, description="By feature; mean and covariance are after it.")
    weights: Array = Field((), description="For a mixture: by state and component.")
    mean: Array = Field((), description="By state, then by component if there are weights, then by feature.")
    covariance: Array = Field((), description="A matrix for each mean.")
    confusion: Array = Field(
        (), description="For snapshot fusion: in each state (row), the chance of each likeliest state."
    )


class Inspection(Spec):
    """How well an inspection tells the state: a `reliability`, or a whole `confusion` table."""

    data: Data | None = Field(None, description="A table with the columns time and state.")
    unit: Name | None = Field(None, description="Takes only the rows with this name in the column unit.")
    reliability: Annotated[float, Field(ge=0, le=1)] | None = Field(
        None, description="The chance of a right finding. The wrong ones are equally likely."
    )
    confusion: Array = Field((), description="In each state (row), the chance of each finding.")


class Uncertainty(Spec):
    """Each row of `transition` is the mean of a Dirichlet distribution."""

    steps_seen: tuple[Annotated[float, Field(gt=0)], ...] = Field(
        description="For each state, on how many steps of experience its row rests."
    )
    fixed: tuple[tuple[Name, Name], ...] = Field((), description="Transitions [from, to] that are certain.")


class Conditions(Spec):
    """In each operating condition, a scaled reading x enters the model as (x - offset) / gain."""

    columns: Names
    levels: tuple[tuple[StrictFloat | str, ...], ...] = Field(description="By condition, then by column.")
    tolerance: Array = Field(description="For each column, how far a number may lie from its level.")
    offset: Array = Field(description="By condition, then by feature.")
    gain: Array


class FailureMode(Spec):
    """The columns of `baseline` and `signature` are for 1, the scores of life and pace, and some factors."""

    share: Annotated[float, Field(gt=0)] = 1.0
    life: tuple[float, _Spread] = Field(description="The centre and the scale of the logarithm of the life.")
    pace: tuple[float, float, _Spread] = Field(
        description="Of its logarithm: the mean, the slope on the score of life, and the deviation."
    )
    baseline: Array = Field(description="By feature: what a unit reads without wear.")
    signature: Array = Field(description="By feature: what wear has added at failure.")


class Wear(Spec):
    """Wear whose hidden state is the life left, as `bndra fit` learns it. Its times are in steps."""

    stages: tuple[Annotated[StrictInt, Field(ge=1)], ...] = Field(
        (), description="The life left at which each working state after the first begins."
    )
    power: Annotated[float, Field(ge=0, le=5)] = Field(1.0, description="Of age, in the clock of wear.")
    typical: _Spread = Field(description="A typical life, which scales that clock.")
    degrees: _Spread = Field(10.0, description="Of freedom, for the logarithm of the life.")
    weight: Annotated[float, Field(ge=0, le=2)] = Field(1.0, description="The likelihood's exponent.")
    sudden: Annotated[float, Field(ge=0, le=1)] = Field(
        0.0, description="The share of the hazard at each age that readings give no sign of."
    )
    noise: Array = Field(description="The covariance of one record's readings.")
    baseline_covariance: Array = Field(description="That of the baselines, beyond what the modes explain.")
    limits: Array = Field((), description="By feature, [low, high]: a reading outside is a glitch.")
    conditions: Conditions | None = None
    modes: Annotated[tuple[FailureMode, ...], Field(min_length=1)]

    def check(self, features: int, states: int) -> None:
        axis, stages = (features, "feature"), list(self.stages)
        _shape(self.stages, [(states - 2, "working state after the first")], ("stages",))
        if stages != sorted(set(stages), reverse=True) or max(stages, default=0) >= LIFE_STEPS:
            raise InputError(f"the stages must fall, from under {LIFE_STEPS} steps", path=("stages",))
        for key in ("noise", "baseline_covariance"):
            _shape(getattr(self, key), [axis, axis], (key,))
            _covariance(np.array(getattr(self, key)), key, (key,))
        if self.limits:
            _shape(self.limits, [axis, (2, "end")], ("limits",))
        for index, mode in enumerate(self.modes):
            width = len(mode.baseline[0]) if mode.baseline and isinstance(mode.baseline[0], tuple) else 0
            for key in ("baseline", "signature"):
                _shape(getattr(mode, key), [axis, (max(width, 3), "term")], ("modes", index, key))
            if not (abs(mode.life[0]) < 30 and abs(mode.pace[0]) + 4 * math.hypot(*mode.pace[1:]) < 30):
                raise InputError("the life or the pace is out of range", path=("modes", index))
        if conditions := self.conditions:
            each, columns = (max(len(conditions.levels), 1), "condition"), (len(conditions.columns), "column")
            shapes = {
                "levels": [each, columns],
                "tolerance": [columns],
                "offset": [each, axis],
                "gain": [each, axis],
            }
            for key, axes in shapes.items():
                _shape(getattr(conditions, key), axes, ("conditions", key))
            if np.min(conditions.gain) <= 0:
                raise InputError("each gain must be above 0", path=("conditions", "gain"))


class Degradation(Described):
    """A hidden Markov model, or one of `wear`. With `file`, the other keys amend what that holds."""

    file: Name | None = Field(None, description="A model file, such as one that `bndra fit` wrote.")
    name: Name | None = Field(None, description="The component in that file, if it has several.")
    states: tuple[Name, ...] = Field((), description="In order of wear.")
    failed: Names = Field((), description="By default, the last state.")
    step: Period = Field(1.0, description="The time that one transition takes.")
    initial: Array = Field((), description="At time 0; by default, the first state.")
    transition: Array = Field((), description="From each state (row) to each state, in one step.")
    uncertainty: Uncertainty | None = None
    wear: Wear | None = None
    installed: Moment | None = Field(
        None, description="With wear: the time or date at which the unit was new."
    )
    monitoring: Monitoring | None = None
    inspection: Inspection | None = None
    fusion: Fusion = "joint"
    use: Sources = Field("both", description="Whose records count.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file is not None:
            return self
        if self.name is not None:
            raise InputError("name goes with file", path=("name",))
        _require(self, ("states", "monitoring" if self.wear else "transition"))
        if self.installed is not None and not self.wear:
            raise InputError("a hidden Markov model starts at time 0", "Use initial.", path=("installed",))
        distinct(self.states, "states")
        limits.check(len(self.states), limits.HIDDEN_STATES, "states")
        if len(self.states) < 2:
            raise InputError("there must be two states or more", path=("states",))
        for state in self.failed:
            if state not in self.states:
                raise unknown("state", state, self.states, ("failed",))
        if set(self.failed) == set(self.states):
            raise InputError("every state is failed", path=("failed",))
        if self.initial:
            _shape(self.initial, [(len(self.states), "state")], ("initial",))
            _probabilities(self.initial, "the row", ("initial",))
        if not self.wear:
            self._rows(self.transition, ("transition",))
        if self.uncertainty:
            _shape(self.uncertainty.steps_seen, [(len(self.states), "state")], ("uncertainty", "steps_seen"))
            for state in (state for pair in self.uncertainty.fixed for state in pair):
                if state not in self.states:
                    raise unknown("state", state, self.states, ("uncertainty", "fixed"))
        if self.monitoring:
            self._check_monitoring(self.monitoring)
        if self.inspection:
            if (self.inspection.reliability is None) == (not self.inspection.confusion):
                raise InputError("give either reliability or confusion", path=("inspection",))
            if self.inspection.confusion:
                self._rows(self.inspection.confusion, ("inspection", "confusion"))
        if self.use != "both" and getattr(self, self.use) is None:
            raise InputError(f"the component has no {self.use} to use", path=("use",))
        return self

    def _rows(self, table: Any, path: KeyPath, columns: tuple[int, str] | None = None) -> None:
        _shape(table, [(len(self.states), "state"), columns or (len(self.states), "state")], path)
        for index, (state, row) in enumerate(zip(self.states, table, strict=True)):
            _probabilities(row, f"the row of '{state}'", (*path, index))

    def _check_wear(self, wear: Wear, monitoring: Monitoring) -> None:
        idle: list[KeyPath] = [(x,) for x in ("initial", "transition", "uncertainty") if getattr(self, x)]
        idle += [
            ("monitoring", x)
            for x in ("weights", "mean", "covariance", "confusion")
            if getattr(monitoring, x)
        ]
        idle += [("fusion",)] * (self.fusion != "joint") + [("failed",)] * (
            self.failed not in ((), self.states[-1:])
        )
        for path in idle:
            raise InputError(f"this {path[-1]} is for a hidden Markov model, not for one of wear", path=path)
        with at("wear"):
            wear.check(len(monitoring.features), len(self.states))

    def _check_monitoring(self, monitoring: Monitoring) -> None:
        _require(
            monitoring, ("features",) if self.wear else ("features", "mean", "covariance"), ("monitoring",)
        )
        distinct(monitoring.features, "monitoring", "features")
        for feature in monitoring.scaling:
            if feature not in monitoring.features:
                raise unknown("feature", feature, monitoring.features, ("monitoring", "scaling", feature))
        if self.wear:
            self._check_wear(self.wear, monitoring)
            return
        axes, features = [(len(self.states), "state")], (len(monitoring.features), "feature")
        if weights := monitoring.weights:
            axes.append((len(weights[0]) if isinstance(weights[0], tuple) else 1, "component"))
            self._rows(weights, ("monitoring", "weights"), axes[1])
        _shape(monitoring.mean, [*axes, features], ("monitoring", "mean"))
        _shape(monitoring.covariance, [*axes, features, features], ("monitoring", "covariance"))
        matrices = np.array(monitoring.covariance)
        for place in np.ndindex(matrices.shape[:-2]):
            _covariance(matrices[place], self.states[place[0]], ("monitoring", "covariance", *place))
        if monitoring.confusion:
            self._rows(monitoring.confusion, ("monitoring", "confusion"))
        elif self.fusion == "snapshot" and self.use != "inspection":
            raise InputError(
                "snapshot fusion needs monitoring.confusion",
                "For each true state (row), give the chance that the readings point to each state.",
                path=("fusion",),
            )


def _require(spec: Spec, keys: Sequence[str], path: KeyPath = ()) -> None:
    for key in keys:
        if not getattr(spec, key):
            raise InputError(f"the key '{key}' is missing or empty", path=path)


def _shape(values: Any, axes: Sequence[tuple[int, str]], path: KeyPath) -> None:
    if not axes:
        if isinstance(values, tuple):
            raise InputError("should be a number, not a list", path=path)
        return
    count, what = axes[0]
    if not isinstance(values, tuple) or len(values) != count:
        found = f"it has {len(values)}" if isinstance(values, tuple) else "it is a number"
        raise InputError(
            f"should be a list with one entry for each {what}, {count} in all, but {found}", path=path
        )
    for index, item in enumerate(values):
        _shape(item, axes[1:], (*path, index))


def _probabilities(row: Sequence[float], what: str, path: KeyPath) -> None:
    if min(row, default=0) < 0:
        raise InputError(f"{what} has the negative probability {min(row):g}", path=path)
    if abs(math.fsum(row) - 1) > _ROUNDING:
        raise InputError(f"{what} sums to {math.fsum(row):.9g}, not 1", path=path)


def _covariance(matrix: Any, state: str, path: KeyPath) -> None:
    spread = np.sqrt(np.maximum(matrix.diagonal(), 0))
    if spread.all() and (abs(matrix - matrix.T) <= 1e-6 * np.outer(spread, spread)).all():
        if np.linalg.eigvalsh(matrix / spread / spread[:, None])[0] > 1e-14:
            return
    elif spread.all():
        raise InputError(f"the covariance of '{state}' is not symmetric", path=path)
    raise InputError(
        f"the covariance of '{state}' is not positive definite",
        "Variances must be above 0, and no feature a combination of the others.",
        path=path,
    )
