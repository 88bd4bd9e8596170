"""Static and dynamic fault trees. docs/gates.md gives the meaning of each gate."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, StrictBool, StrictInt, model_validator

from bndra.errors import InputError, suggest
from bndra.models.base import (
    Described,
    Duration,
    Factor,
    Name,
    Number,
    Positive,
    Probability,
    Quantity,
    Rate,
    Spec,
    Time,
)
from bndra.models.base import Names as Names
from bndra.models.common_cause import CommonCause
from bndra.models.plans import Action
from bndra.models.workshop import Crew, Inspection, SparePart
from bndra.support import graphs, limits

GateKind = Literal[
    "and", "or", "at_least", "not", "xor", "spare", "pand", "por", "seq", "mutex", "fdep", "pdep"
]
KINDS: tuple[str, ...] = get_args(GateKind)
DEPENDENCIES = ("fdep", "pdep")
NO_OUTPUT = ("mutex", *DEPENDENCIES)


# The nearest spelling of these would mean something else.
_OTHER_KINDS = {
    "nand": "Write a not gate over an and gate.",
    "nor": "Write a not gate over an or gate.",
    "xnor": "Write a not gate over an xor gate.",
    "sand": "Write seq, or pand if the inputs may fail in any order.",
    **dict.fromkeys(("wsp", "csp", "hsp"), "Write spare, and give each spare a dormancy."),
}


class Weibull(Spec):
    """A life that survives to age t with probability exp(-(t / scale) ** shape)."""

    shape: Positive
    scale: Duration


class LognormalLife(Spec):
    """A life whose logarithm, in the model's unit of time, has mean mu and standard deviation sigma."""

    mu: Number
    sigma: Positive


class Event(Described):
    """A basic event, given by one of `rate`, `probability`, `weibull`, `lognormal` and `house`."""

    rate: Rate | None = None
    phases: Annotated[StrictInt, Field(ge=1, le=limits.PHASES)] = Field(
        default=1, description="Erlang, each at rate."
    )
    probability: Probability | None = Field(default=None, description="Failed from the start, or never.")
    weibull: Weibull | None = None
    lognormal: LognormalLife | None = None
    house: StrictBool | None = Field(default=None, description="A switch: true is failed.")
    dormancy: Factor = Field(default=1.0, description="The pace of failing and ageing while on standby.")
    mttr: Duration | None = Field(default=None, description="The mean of an exponential time to repair.")
    age: Time = Field(default=0.0, description="How long it has worked, without failing, at time 0.")
    hidden: StrictBool = Field(
        default=False, description="Only a test, or a spare gate's call, finds it failed."
    )
    start_failure: Probability | None = Field(
        default=None, description="Each time that a spare begins to run."
    )
    visible_from: Annotated[StrictInt, Field(ge=1)] | None = Field(
        default=None, description="An entry under inspections sees wear once so many phases have passed."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        laws = (self.rate, self.probability, self.weibull, self.lognormal, self.house)
        if sum(law is not None for law in laws) != 1:
            raise InputError("an event needs exactly one of rate, probability, weibull, lognormal and house")
        if self.phases > 1 and self.rate is None:
            raise InputError("phases go with a rate", path=("phases",))
        if self.visible_from and self.visible_from > (self.phases if self.rate is not None else 0):
            raise InputError("visible_from needs a rate with at least so many phases", path=("visible_from",))
        if self.house is not None and self.start_failure is not None:
            raise InputError("a house event does not start", path=("start_failure",))
        if self.house is not None and self.mttr is not None:
            raise InputError("a house event is not repaired", path=("mttr",))
        return self


class Gate(Described):
    """A gate: `Gate(kind="or", inputs=["a", "b"])`, or `{"or": ["a", "b"]}` inside a tree.

    The first input of a spare is its primary, and that of a dependency its trigger.
    """

    kind: GateKind
    inputs: Annotated[Names, Field(min_length=1)]
    k: StrictInt | None = Field(default=None, description="How many inputs of at_least must fail.")
    probability: Probability | None = Field(default=None, description="The chance that a pdep acts.")
    exclusive: StrictBool = Field(default=False, description="A tie does not fail a pand or por.")

    def __init__(self, /, **data: Any) -> None:
        if "kind" in data:
            super().__init__(**data)
            return
        kinds = [key for key in data if key in KINDS]
        if len(kinds) != 1 or "inputs" in data:
            stray = [key for key in data if key not in (*Gate.model_fields.keys() - {"inputs"}, *KINDS)]
            if stray:
                remedy = _OTHER_KINDS.get(str(stray[0]).lower()) or suggest(stray[0], KINDS)
                raise InputError("unknown kind of gate", remedy, path=(stray[0],))
            raise InputError("a gate needs exactly one kind", f"Choose from: {', '.join(KINDS)}.")
        try:
            data |= {"kind": kinds[0], "inputs": data.pop(kinds[0])}
            super().__init__(**data)
        except InputError as error:
            error.path = tuple(kinds[0] if key == "inputs" else key for key in error.path)
            raise

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.inputs)
        if (self.kind == "at_least") != (self.k is not None):
            raise InputError("at_least and k go together")
        if self.k is not None and not 1 <= self.k <= count:
            raise InputError(f"k is {self.k} but there are {count} inputs", f"Give 1 to {count}.")
        if (self.kind == "pdep") != (self.probability is not None):
            raise InputError("pdep and probability go together")
        if self.exclusive and self.kind not in ("pand", "por"):
            raise InputError("only pand and por can be exclusive")
        if self.kind == "not" and count != 1:
            raise InputError(f"not takes one input, and has {count}")
        if self.kind in NO_OUTPUT and count < 2:
            raise InputError(f"{self.kind} needs two inputs or more")
        if self.kind not in ("and", "or") and len(set(self.inputs)) < count:
            twice = next(name for name in self.inputs if self.inputs.count(name) > 1)
            raise InputError(f"'{twice}' is an input twice")
        return self


class FaultTree(Described):
    """Events and gates by name. Without `top`, each gate that feeds no other is a top event."""

    name: str = ""
    time_unit: Name = "h"
    parameters: dict[Name, Quantity] = Field(default={}, description="Amounts that others refer to by name.")
    events: dict[Name, Event] = Field(default_factory=dict)
    gates: dict[Name, Gate] = Field(default_factory=dict)
    common_cause: dict[Name, CommonCause] = Field(default_factory=dict)
    crews: dict[Name, Crew] = Field(default_factory=dict)
    parts: dict[Name, SparePart] = Field(default_factory=dict)
    inspections: dict[Name, Inspection] = Field(default_factory=dict)
    top: Names = ()
    plans: dict[Name, tuple[Action, ...]] = Field(default_factory=dict)

    def inputs(self, name: str) -> tuple[str, ...]:
        """What a node's state is a function of. A gate with no output is dropped as an input."""
        gates = self.gates
        if name not in gates:
            return ()
        return tuple(x for x in gates[name].inputs if x not in gates or gates[x].kind not in NO_OUTPUT)

    @model_validator(mode="after")
    def _check(self) -> Self:
        limits.check(len(self.events) + len(self.gates), limits.NODES, "events and gates")
        inputs = {name: self.inputs(name) for name in self.gates}
        for name, gate in self.gates.items():
            if name in self.events:
                raise InputError("the name is both an event and a gate", path=("gates", name))
            dropped = len(gate.inputs) - len(inputs[name])
            if dropped and (gate.kind in NO_OUTPUT or len(inputs[name]) < (gate.k or 1)):
                raise InputError("an fdep, pdep or mutex has no output for this gate", path=("gates", name))
        graphs.inputs_first(inputs, ("gates",))
        for name in self.top:
            if name in self.gates and self.gates[name].kind in NO_OUTPUT:
                raise InputError(f"'{name}' is a {self.gates[name].kind}, which has no output", path=("top",))
        return self
