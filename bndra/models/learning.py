"""The entries under `learn:`. docs/learning.md gives their meaning."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, StrictInt, model_validator

from bndra.errors import InputError, suggest, unknown
from bndra.models.base import Name, Period, Positive, Quantity, Spec, amount
from bndra.models.data import Data
from bndra.models.fault_tree import Names
from bndra.support import limits, units
from bndra.support.units import Amount

STATE_MODELS = ("double_exponential", "wiener", "gamma_process")


def column_roles(*roles: str) -> AfterValidator:
    def validate(columns: dict[str, str]) -> dict[str, str]:
        for role in columns:
            if role not in roles:
                raise unknown("role of a column:", role, roles, (role,))
        return columns

    return AfterValidator(validate)


def _trust(value: Any) -> tuple[float, float]:
    ends = value if isinstance(value, list | tuple) else (value, value)
    found = [units.fixed(end, units.POSITIVE, "") for end in ends]
    if len(found) != 2 or not 1e-6 <= found[0] <= found[1] <= 1e9:
        raise InputError("the trust is a number, or a range [low, high], from 1e-6 to 1e9")
    return found[0], found[1]


def _state_model(value: Any) -> Any:
    if not (hasattr(value, "advance") or value in STATE_MODELS):
        raise unknown("model", str(value), STATE_MODELS)
    return value


Seed = Annotated[StrictInt, Field(ge=0)]
Iterations = Annotated[StrictInt, Field(ge=20, le=limits.CELLS // 128)]
Hyperprior = Annotated[Amount, amount(units.Kind("a number above 0", 0, time_power=None, above_low=True))]


class Counting(Spec):
    """A table of failures in some exposure or some demands, and the hierarchy of its units, if any."""

    data: Data
    columns: Annotated[dict[Name, Name], column_roles("unit", "failures", "exposure", "demands", "time")] = {}
    exposure_unit: Name | None = Field(None, description="Where the column's heading does not say.")
    alpha: Positive | None = Field(None, description="The hyperprior of the population's shape.")
    beta: Hyperprior | None = Field(None, description="The hyperprior of its rate, in units of exposure.")
    groups: Names = Field((), description="Columns that group the units, outermost first.")
    likeness: Positive | None = Field(None, description="The hyperprior of the shape within a group.")
    iterations: Iterations = Field(1000, description="Kept by each of 16 chains, where there are groups.")
    seed: Seed = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.alpha is None) != (self.beta is None):
            raise InputError("a hierarchy needs both alpha and beta")
        if self.groups and self.alpha is None:
            raise InputError("groups need a hierarchy", "Give alpha and beta.", path=("groups",))
        if self.likeness is not None and not self.groups:
            raise InputError("there are no groups for it to apply to", path=("likeness",))
        if {"exposure", "demands"} <= set(self.columns):
            raise InputError("failures are counted in an exposure or in demands, not both", path=("columns",))
        return self


class FailureCounts(Counting):
    """Updates a rate from failures in some exposure, or a probability from failures on demand."""

    hook: Literal["failure_counts"] = "failure_counts"
    parameter: Name
    unit: Name | None = Field(None, description="By default all units pooled, or in a hierarchy a new one.")


class SequenceCounts(Spec):
    """Updates the barriers of the event tree from how often each sequence occurred."""

    hook: Literal["sequence_counts"] = "sequence_counts"
    data: Data
    columns: Annotated[dict[Name, Name], column_roles("time", "sequence", "count")] = {}


class TableRecords(Spec):
    """Updates the rows of table nodes from records of their states and their parents'."""

    hook: Literal["table_records"] = "table_records"
    data: Data
    nodes: Names = Field((), description="By default, each table that has all its columns.")
    weight: Annotated[float, Field(gt=0, le=1e12)] | None = Field(
        None, description="How many records each row of a table is worth as it stands."
    )
    columns: dict[Name, Name] = Field({}, description="The column of time, of count, or of a node.")


class Testing(Spec):
    """The probability that pseudo-tests bear on, and how they are weighed against the fleet."""

    barrier: Name | None = None
    parameter: Name | None = Field(None, description="Any other probability, in place of a barrier's.")
    data: Data
    unit: Name | None = Field(None, description="Whose rows to use, in a table of several units.")
    trust: Annotated[
        tuple[float, float], PlainValidator(_trust, json_schema_input_type=float | tuple[float, float])
    ] = Field((800.0, 1000.0), description="How many pseudo-tests the fleet's experience is worth.")
    method: Literal["quadrature", "sampler"] = "quadrature"
    iterations: Iterations = Field(10_000, description="Of each of the sampler's 16 chains.")
    seed: Seed = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.barrier and self.parameter:
            raise InputError("give a barrier or a parameter, not both", path=("parameter",))
        return self


class PseudoTests(Testing):
    """Fuses the fleet's probability of failure with the latest pseudo-tests of one item."""

    hook: Literal["pseudo_tests"] = "pseudo_tests"
    columns: Annotated[dict[Name, Name], column_roles("time", "successes", "failures", "unit")] = {}


class ParticleFilter(Testing):
    """Tracks a monitored signal. Each particle is a pseudo-test, which fails past the threshold."""

    hook: Literal["particle_filter"] = "particle_filter"
    columns: Annotated[dict[Name, Name], column_roles("time", "value", "unit")] = {}
    threshold: float
    fails: Literal["below", "above"] | None = Field(None, description="The failed side of the threshold.")
    model: Annotated[
        Any,
        PlainValidator(
            _state_model, json_schema_input_type=Literal["double_exponential", "wiener", "gamma_process"]
        ),
    ] = "double_exponential"
    typical_life: Period | None = Field(None, description="Scales the model's defaults.")
    constants: dict[Name, Quantity] = Field({}, description="In place of the model's defaults.")
    noise: Literal["student_t", "gaussian"] = "student_t"
    noise_scale: Positive | None = None
    degrees_of_freedom: Annotated[float, Field(gt=0)] = 3.0
    particles: Annotated[StrictInt, Field(ge=10, le=limits.DRAWS)] = 5000


def _day(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date) else value


Day = Annotated[Name, BeforeValidator(_day)]
_LIFE_ROLES = ("time", "failed", "suspended", "entry", "after", "count", "installed", "removed")


class LifeData(Spec):
    """A row for each unit: its age at the end and whether it failed, or its dates in and out of service."""

    data: Data
    columns: Annotated[dict[Name, Name], column_roles(*_LIFE_ROLES)] = {}
    prior: dict[Name, Quantity] = Field({}, description="By parameter: a distribution, or a known number.")
    since: Day | None = Field(None, description="The date on which a register's records begin.")
    until: Day | None = Field(None, description="The date on which they end.")


class Lifetimes(LifeData):
    """Replaces the numbers of an event's law of life by their joint posterior."""

    hook: Literal["lifetimes"] = "lifetimes"
    event: Name


Entry: TypeAlias = Lifetimes | FailureCounts | SequenceCounts | TableRecords | PseudoTests | ParticleFilter
_HOOKS: dict[str, type[Spec]] = {
    "failure_counts": FailureCounts,
    "lifetimes": Lifetimes,
    "sequence_counts": SequenceCounts,
    "table_records": TableRecords,
    "pseudo_tests": PseudoTests,
    "particle_filter": ParticleFilter,
}


def _entry(value: Any) -> Any:
    """Choose the kind here, so that an error speaks of that kind alone."""
    if isinstance(value, Entry):
        return value
    if not isinstance(value, Mapping) or "hook" not in value:
        raise InputError("an entry needs the key 'hook'", suggest("", _HOOKS))
    if str(value["hook"]) not in _HOOKS:
        raise unknown("hook", str(value["hook"]), _HOOKS, ("hook",))
    return _HOOKS[value["hook"]](**value)


Learn = Annotated[Entry, Field(discriminator="hook"), BeforeValidator(_entry)]
