"""A safety instrumented function: subsystems of cells, each a vote among channels."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    StrictBool,
    StrictFloat,
    StrictInt,
    model_validator,
)

from bndra.errors import InputError, unknown
from bndra.models.base import Described, Name, Period, Spec, Time, amount
from bndra.support import limits, units
from bndra.support.fuzzy import pool_assessments
from bndra.support.units import Amount, Kind

TOP = "sif"
LAMBDAS = ("lambda_sd", "lambda_su", "lambda_dd", "lambda_du")
TOTAL_AND_SHARES = ("lambda_total", "safe_fraction", "diagnostic_coverage", "safe_coverage")
TABLE_D5 = {
    (1, 2): 1.0, (1, 3): 0.5, (1, 4): 0.3, (1, 5): 0.2,
    (2, 3): 1.5, (2, 4): 0.6, (2, 5): 0.4,
    (3, 4): 1.75, (3, 5): 0.8,
    (4, 5): 2.0,
}  # fmt: skip
"""By (M, N), the factor from beta_int to the beta of a MooN vote (IEC 61508-6 table D.5)."""


class Vote(NamedTuple):
    """`needed` out of `size`. With `diagnostics`, a channel with a detected fault leaves the vote."""

    needed: int
    size: int
    diagnostics: bool = False

    @classmethod
    def parse(cls, text: str) -> Vote:
        match = re.fullmatch(r"([0-9]{1,6})oo([0-9]{1,6})(d?)", text.strip().lower())
        if not match:
            raise InputError(f"'{text}' is not an architecture", "Write it like 1oo1, 2oo3 or 1oo2D.")
        vote = cls(int(match[1]), int(match[2]), bool(match[3]))
        if not 1 <= vote.needed <= vote.size:
            raise InputError(f"'{text}' is not a possible vote", "In MooN, M must be from 1 to N.")
        limits.check(vote.size, limits.CHANNELS, f"channels in {text}")
        return vote

    @property
    def fault_tolerance(self) -> int:
        return self.size - self.needed

    def __str__(self) -> str:
        return f"{self.needed}oo{self.size}{'D' * self.diagnostics}"


class Assessments(Spec):
    """Triangular fuzzy assessments of one number, which are pooled into its distribution."""

    assessments: tuple[tuple[StrictFloat, ...], ...] = Field(description="Each [low, likeliest, high].")
    unit: str = Field(default="", description="Such as /yr, FIT or h.")

    def pooled(self, kind: Kind) -> str:
        try:
            for triple in self.assessments:
                for number in triple:
                    kind.check(number)
            return f"{pool_assessments(self.assessments)} {self.unit}".strip()
        except InputError as error:
            error.path = ("assessments", *error.path)
            raise


def _assessable(kind: Kind) -> PlainValidator:
    """The validator of an amount that may also be given as assessments."""
    plain: Any = amount(kind).func

    def validate(value: Any) -> Any:
        if isinstance(value, Mapping):
            value = Assessments(**{str(key): item for key, item in value.items()})
        return plain(value.pooled(kind) if isinstance(value, Assessments) else value)

    return PlainValidator(validate, json_schema_input_type=float | str | Assessments)


def _by_name(channels: Any) -> Any:
    if not isinstance(channels, list | tuple) or not all(isinstance(name, str | int) for name in channels):
        return channels
    if len({*map(str, channels)}) < len(channels):
        raise InputError("a channel is named twice", "Give each its own name.")
    return {name: {} for name in channels}


Architecture = Annotated[str, AfterValidator(lambda text: str(Vote.parse(text)))]
Rate = Annotated[Amount, _assessable(units.RATE)]
Share = Annotated[Amount, _assessable(units.PROBABILITY)]
Duration = Annotated[Amount, _assessable(units.PERIOD)]


class ByFault(Spec):
    """A probability for each kind of fault: safe or dangerous, detected or undetected."""

    sd: Share | None = None
    su: Share | None = None
    dd: Share | None = None
    du: Share | None = None


class ProofTest(Spec):
    """A test of each channel. What is left out comes from the defaults; failing that, the test is perfect."""

    interval: Period | None = None
    detection: Share | None = Field(
        default=None, description="The chance of finding a fault; the next test retries."
    )
    coverage: Share | None = Field(
        default=None, description="The share of lambda_du that tests can find at all."
    )
    overhaul: Period | None = Field(default=None, description="The time between renewals of the whole cell.")
    duration: Time | None = Field(default=None, description="A channel is bypassed for so long at each test.")
    staggered: StrictBool | None = Field(
        default=None, description="The N channels take turns, interval/N apart."
    )
    repair: ByFault | None = Field(
        default=None, description="The chance that a fault is mended during the test."
    )
    causes: ByFault | None = Field(
        default=None, description="The chance that the test leaves a fault behind."
    )


class PartialTest(Spec):
    """A test between the proof tests, such as a partial stroke of a valve."""

    interval: Period | None = None
    coverage: Share | None = Field(default=None, description="The share of lambda_du that it can find.")
    detection: Share | None = None


class Channel(Described):
    """Failure rates, as the four lambdas or as a total and its shares; times to repair; the proof test."""

    lambda_sd: Rate | None = None
    lambda_su: Rate | None = None
    lambda_dd: Rate | None = None
    lambda_du: Rate | None = None
    lambda_total: Rate | None = None
    safe_fraction: Share | None = Field(default=None, description="The share of lambda_total that is safe.")
    diagnostic_coverage: Share | None = Field(
        default=None, description="The share of dangerous faults detected."
    )
    safe_coverage: Share | None = Field(default=None, description="The share of safe faults detected.")
    mttr: Duration | None = Field(
        default=None, description="The mean time to repair a known dangerous fault."
    )
    mrt: Duration | None = Field(default=None, description="The same for one that a test found; else mttr.")
    proof_test: ProofTest | None = None

    def gives(self, keys: tuple[str, ...]) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        lambdas, shares = self.gives(LAMBDAS), self.gives(TOTAL_AND_SHARES)
        if lambdas and shares:
            raise InputError(
                f"{shares[0]} cannot go with {lambdas[0]}",
                "Give either the four lambdas, or lambda_total and its shares.",
                path=(shares[0],),
            )
        return self


class Cell(Channel):
    """Channels under a vote. What is left out comes from the function's `defaults`."""

    architecture: Architecture | None = Field(default=None, description="MooN or MooND, such as 2oo3.")
    channels: Annotated[
        dict[Name, Channel],
        BeforeValidator(_by_name, json_schema_input_type=list[str] | dict[str, Channel]),
    ] = Field(default={}, description="Their names; or by name, how each differs from the cell.")
    beta: Share | None = Field(default=None, description="The common-cause share of the undetected rates.")
    beta_d: Share | None = Field(default=None, description="The common-cause share of the detected rates.")
    beta_int: Share | None = Field(default=None, description="beta, before IEC 61508-6 table D.5.")
    beta_d_int: Share | None = Field(default=None, description="beta_d, before IEC 61508-6 table D.5.")
    common_cause_weight: Share | None = Field(
        default=None, description="The chance that a common cause overrides a channel's own fault."
    )
    restart_time: Duration | None = Field(default=None, description="The mean time to restore a safe fault.")
    latent_su: StrictBool | None = Field(
        default=None, description="Safe undetected faults always wait for a test."
    )
    element_type: Literal["A", "B"] | None = Field(default=None, description="Simple (A) or complex (B).")
    partial_test: PartialTest | None = None

    @model_validator(mode="after")
    def _one_beta(self) -> Self:
        for key in ("beta", "beta_d"):
            if len(self.gives((key, f"{key}_int"))) > 1:
                remedy = f"Give one: {key}_int is multiplied by table D.5 of IEC 61508-6, and {key} is not."
                raise InputError(f"{key}_int cannot go with {key}", remedy, path=(f"{key}_int",))
        for name, channel in self.channels.items():
            if channel.proof_test and channel.proof_test.staggered is not None:
                path = ("channels", name, "proof_test", "staggered")
                raise InputError("one channel cannot be staggered", "Say it of the cell.", path=path)
        return self


class SafetyFunction(Described):
    """Subsystems in series. The cells of a subsystem are in series too, unless `votes` names it."""

    mission_time: Period
    target_sil: Annotated[StrictInt, Field(ge=1, le=4)] | None = None
    mode: Literal["low_demand", "high_demand"] = Field(
        default="low_demand", description="Whether PFDavg or PFH decides the SIL."
    )
    route: Annotated[
        Literal["1H", "2H", "61511"],
        BeforeValidator(lambda x: str(x).upper(), json_schema_input_type=Literal["1H", "2H", "61511", 61511]),
    ] = Field(default="1H", description="The rules by which the architecture limits the SIL.")
    defaults: Cell = Field(default_factory=Cell)
    subsystems: dict[Name, dict[Name, Cell]]
    votes: dict[Name, Architecture] = Field(default={}, description="By subsystem, a vote among its cells.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.subsystems:
            raise InputError("a safety function needs a subsystem", path=("subsystems",))
        taken = {TOP}
        for subsystem, cells in self.subsystems.items():
            if not cells:
                raise InputError(f"the subsystem '{subsystem}' needs a cell", path=("subsystems", subsystem))
            for path in ((subsystem,), *((subsystem, cell) for cell in cells)):
                if path[-1] in taken:
                    raise InputError(
                        f"the name '{path[-1]}' is used twice",
                        f"Cells, subsystems and '{TOP}' all need different names.",
                        path=("subsystems", *path),
                    )
                taken.add(path[-1])
        for subsystem, text in self.votes.items():
            if subsystem not in self.subsystems:
                raise unknown("subsystem", subsystem, self.subsystems, ("votes", subsystem))
            vote, count = Vote.parse(text), len(self.subsystems[subsystem])
            if vote.size != count or vote.diagnostics:
                raise InputError(
                    f"{text} is not a vote among the {count} cells of '{subsystem}'",
                    f"Write Moo{count}, without a D.",
                    path=("votes", subsystem),
                )
        return self
