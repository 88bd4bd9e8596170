"""Common-cause groups. docs/format.md gives the formula of each model."""

from __future__ import annotations

import math
from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from bndra.errors import InputError
from bndra.models.base import Described, Name, Probability
from bndra.support import limits, units
from bndra.support.units import Amount

MODELS = ("beta", "mgl", "alpha", "phi")
_Factors = Annotated[tuple[Probability, ...], Field(min_length=1)]


class CommonCause(Described):
    """Events that can fail together, by one of `beta`, `mgl`, `alpha` and `phi`.

    A member's own probability or rate is its total, from all causes.
    """

    members: Annotated[tuple[Name, ...], Field(min_length=2)]
    beta: Probability | None = Field(
        default=None, description="The share of failures that strike every member."
    )
    mgl: _Factors | None = Field(
        default=None, description="The multiple Greek letters: beta, gamma, delta, ..."
    )
    alpha: _Factors | None = Field(
        default=None, description="The share of events that fail 1, 2, ... members."
    )
    phi: _Factors | None = Field(
        default=None, description="Open-PSA's share for each set of 1, 2, ... members."
    )
    staggered: StrictBool = Field(default=False, description="The alpha factors come from staggered testing.")

    @property
    def model(self) -> str:
        return next(model for model in MODELS if getattr(self, model) is not None)

    @property
    def factors(self) -> dict[str, Amount]:
        """By name: `beta`, or the model's name and the number of members that fail, such as `alpha2`."""
        if self.beta is not None:
            return {"beta": self.beta}
        listed = enumerate(getattr(self, self.model), 2 if self.mgl else 1)
        return {f"{self.model}{level}": factor for level, factor in listed}

    @property
    def levels(self) -> list[int]:
        """How many members a common cause can fail at once."""
        if self.beta is not None:
            return [len(self.members)]
        return list(range(2, len(self.factors) + (2 if self.mgl else 1)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, model) is not None for model in MODELS) != 1:
            raise InputError("a group needs exactly one of beta, mgl, alpha and phi")
        count, model = len(self.members), self.model
        if len(set(self.members)) < count:
            twice = next(name for name in self.members if self.members.count(name) > 1)
            raise InputError(f"'{twice}' is a member twice", path=("members",))
        if self.staggered and not self.alpha:
            raise InputError("staggered goes with alpha", path=("staggered",))
        if max(self.levels, default=0) > count:
            most = count - 1 if self.mgl else count
            raise InputError(f"{count} members take at most {most} factors", path=(model,))
        causes = sum(math.comb(count, level) for level in self.levels[:20])
        limits.check(min(causes, 10**15), limits.COMMON_CAUSES, "sets of members that can fail together")
        values = [units.split(factor)[0] for factor in self.factors.values()]
        fixed = [value for value in values if isinstance(value, float)]
        # Published factors are rounded to three or four figures.
        if model in ("alpha", "phi") and len(fixed) == len(values) and abs(sum(fixed) - 1) > 0.01:
            raise InputError(
                f"the factors sum to {sum(fixed):.6g}, not 1",
                "The first is the share of single failures.",
                path=(model,),
            )
        return self
