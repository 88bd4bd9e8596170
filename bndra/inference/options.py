"""How a question is answered: the options that queries and studies share."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal, TypedDict, get_args

from bndra.errors import InputError, unknown
from bndra.support import limits

Engine = Literal["auto", "compiled", "pgmpy", "supports", "sampler"]


class Keywords(TypedDict, total=False):
    """The fields of `Options`, as a type checker sees them in a call."""

    engine: Engine
    exact: bool
    draws: int
    histories: int | None
    seed: int
    tolerance: float
    executor: Executor | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a question is answered. Every study takes these as keywords.

    engine: `auto` is `compiled`; past its budget `supports`, and else `sampler`.
    exact: refuse rather than approximate.
    draws: how many draws of the uncertain parameters.
    histories: how many the sampler simulates; by default, until the error is 1 % or its budget is spent.
    tolerance: the relative error allowed where age is discretised.
    executor: spreads batches of draws over workers.
    """

    engine: Engine = "auto"
    exact: bool = False
    draws: int = 2048
    histories: int | None = None
    seed: int = 0
    tolerance: float = 1e-4
    executor: Executor | None = None

    def __post_init__(self) -> None:
        if self.engine not in get_args(Engine):
            raise unknown("engine", self.engine, get_args(Engine))
        if self.exact and self.engine in ("supports", "sampler"):
            what = "the sampler" if self.engine == "sampler" else "the method for shared supports"
            raise InputError(f"{what} is not exact", "Drop one of the two options.")
        for key in ("draws", "seed") if self.histories is None else ("draws", "seed", "histories"):
            if not isinstance(value := getattr(self, key), numbers.Real) or value % 1:
                raise InputError(f"{key} is {value!r:.40}", "Give a whole number.")
            object.__setattr__(self, key, math.floor(value))
        if self.draws < 2 or (self.histories or 100) < 100 or self.seed < 0 or not 0 < self.tolerance < 1:
            raise InputError(
                "draws must be 2 or more, histories 100 or more, seed 0 or more, tolerance in (0, 1)"
            )
        limits.check(self.draws, limits.DRAWS, "draws")

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Options:
        for keyword in keywords:
            if keyword not in cls.__dataclass_fields__:
                raise unknown("option", keyword, cls.__dataclass_fields__)
        return cls(**keywords)
