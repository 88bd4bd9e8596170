"""Each cell of a safety function with its defaults filled in, and a parameter for each of its numbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bndra.errors import InputError, KeyPath
from bndra.models.safety_function import (
    LAMBDAS,
    TABLE_D5,
    TOP,
    TOTAL_AND_SHARES,
    Channel,
    SafetyFunction,
    Vote,
)
from bndra.network.parameters import Parameters
from bndra.support import limits, units
from bndra.support.expressions import Value
from bndra.support.units import Kind

FAULTS = ("SD", "SU", "DD", "DU")
_COVERAGES = 5  # the common cause has a state for each set of them


@dataclass(frozen=True)
class ProofTestDesign:
    """`repair` and `causes` are the mu and gamma of table 1 in Cai and others 2021, by fault."""

    interval: float
    detection: Value
    coverage: Value | None
    overhaul: float | None
    duration: float
    staggered: bool
    repair: Mapping[str, Value]
    causes: Mapping[str, Value]
    own_interval: bool = field(compare=False)  # the channel's, not the cell's


@dataclass(frozen=True)
class PartialTestDesign:
    interval: float
    detection: Value
    coverage: Value


@dataclass(frozen=True)
class ChannelDesign:
    rates: Mapping[str, Value]  # by fault, common causes included
    mttr: Value
    mrt: Value | None
    proof: ProofTestDesign | None


@dataclass(frozen=True)
class CellDesign:
    """Times are in the model's unit, and `channels` go by the names of their nodes."""

    name: str
    subsystem: str
    vote: Vote
    channels: Mapping[str, ChannelDesign]
    beta: Value
    beta_d: Value
    weight: Value | None
    restart_time: Value | None
    latent_su: bool
    element_type: str | None
    partial: PartialTestDesign | None

    def common_share(self, fault: str) -> Value:
        return self.beta_d if fault in ("SD", "DD") else self.beta

    @property
    def identical_channels(self) -> bool:
        first, *others = self.channels.values()
        return all(other == first for other in others)

    @property
    def proofs(self) -> list[ProofTestDesign]:
        """The proof test of each channel that has one."""
        return [channel.proof for channel in self.channels.values() if channel.proof]


@dataclass(frozen=True)
class _Keys:
    """Mappings that override one another, the strongest first: each with its owner's name and its path."""

    layers: Sequence[tuple[Any, str, KeyPath]]
    parameters: Parameters

    def inner(self, key: str) -> _Keys:
        layers = [(getattr(spec, key, None), owner, (*path, key)) for spec, owner, path in self.layers]
        return _Keys([layer for layer in layers if layer[0] is not None], self.parameters)

    def get(self, key: str) -> Any:
        return next((value for value, _, _ in self.inner(key).layers), None)

    def path(self, key: str) -> KeyPath:
        return next((path for _, _, path in self.inner(key).layers), self.layers[0][2])

    def require(self, key: str, why: str = "") -> None:
        if self.get(key) is None:
            raise InputError(
                f"the key '{key}' is missing{why}", "Give it here or under defaults.", path=self.path(key)
            )

    def optional(self, key: str, kind: Kind = units.PROBABILITY, prefix: str = "") -> Value | None:
        for value, owner, path in self.inner(key).layers:
            return self.parameters.add(f"{owner}.{prefix}{key}", value, kind, path)
        return None

    def number(self, key: str, default: float, kind: Kind = units.PROBABILITY, prefix: str = "") -> Value:
        """A number that is left out is a parameter of the cell too, so that a scenario can set it."""
        name = f"{self.layers[-1][1]}.{prefix}{key}"
        return self.optional(key, kind, prefix) or self.parameters.add(name, default, kind)

    def required(self, key: str, kind: Kind = units.PROBABILITY, prefix: str = "") -> Value:
        self.require(key)
        return self.number(key, 0.0, kind, prefix)

    def time(self, key: str) -> float:
        return self.parameters.fixed(self.get(key) or 0.0, units.TIME, self.path(key))


def read_cells(sif: SafetyFunction, parameters: Parameters) -> list[CellDesign]:
    """The parameters are named `CELL.KEY`, or `CELL.CHANNEL.KEY` where a channel has its own value."""
    mission, designs = parameters.fixed(sif.mission_time, units.PERIOD, (TOP, "mission_time")), []
    for subsystem, cells in sif.subsystems.items():
        for name, cell in cells.items():
            path = (TOP, "subsystems", subsystem, name)
            keys = _Keys([(cell, name, path), (sif.defaults, name, (TOP, "defaults"))], parameters)
            designs.append(_cell(name, subsystem, keys, mission))
    return designs


def _check_periods(keys: _Keys, mission: float) -> None:
    """A period in years that has lost its unit would take minutes to give a wrong answer."""
    for test, key in (("proof_test", "interval"), ("proof_test", "overhaul"), ("partial_test", "interval")):
        period = keys.inner(test).time(key) if keys.inner(test).get(key) else mission
        if mission / period > limits.TESTS:
            raise InputError(
                f"every {period:g} {keys.parameters.base.time_unit} is {mission / period:,.0f} times in the "
                f"mission, which is past the limit of {limits.TESTS:,}",
                "Check its unit, as in 1 yr.",
                path=keys.inner(test).path(key),
            )


def _cell(name: str, subsystem: str, keys: _Keys, mission: float) -> CellDesign:
    keys.require("architecture")
    vote = Vote.parse(keys.get("architecture"))
    listed, _, path = next((x for x in keys.inner("channels").layers if x[0]), ({}, "", ()))
    if listed and len(listed) != vote.size:
        raise InputError(f"{vote} has {vote.size} channels, but '{name}' names {len(listed)}", path=path)
    if reserved := {"alarm", "common_cause"}.intersection(listed):
        raise InputError(f"a channel cannot be called '{min(reserved)}'", "Rename it.", path=path)
    channels, layered = {}, {}
    for label, channel in (listed or {str(i + 1): Channel() for i in range(vote.size)}).items():
        node = f"{name}.{label}"
        layers = [(channel, node, (*path, label))] if listed else []
        own = layered[node] = _Keys([*layers, *keys.layers], keys.parameters)
        rates, mttr = _rates(own), own.required("mttr", units.PERIOD)
        channels[node] = ChannelDesign(rates, mttr, own.optional("mrt", units.PERIOD), None)
    for node, own in layered.items():
        proof = _proof(own.inner("proof_test"), node)
        if proof and proof.causes.keys() & {"SD", "SU"}:
            keys.require("restart_time", ", and the test causes safe faults")
        _check_periods(own, mission)
        channels[node] = replace(channels[node], proof=proof)
    if len({x.proof.coverage for x in channels.values() if x.proof}) > _COVERAGES:
        cause = f"the channels of '{name}' have more than {_COVERAGES} coverages of their own"
        raise InputError(cause, "Give the usual one on the cell.", path=path)
    redundant = vote.size > 1
    return CellDesign(
        name,
        subsystem,
        vote,
        channels,
        beta=_beta("beta", vote, keys) if redundant else 0.0,
        beta_d=_beta("beta_d", vote, keys) if redundant else 0.0,
        weight=keys.optional("common_cause_weight") if redundant else None,
        restart_time=keys.optional("restart_time", units.PERIOD),
        latent_su=bool(keys.get("latent_su")),
        element_type=keys.get("element_type"),
        partial=_partial(keys.inner("partial_test"), keys.inner("proof_test")),
    )


def _beta(key: str, vote: Vote, keys: _Keys) -> Value:
    """The strongest layer that gives either decides between beta and beta_int."""
    internal = f"{key}_int"
    if next((x for spec, _, _ in keys.layers for x in spec.gives((key, internal))), key) == key:
        return keys.number(key, 0.0)
    if (factor := TABLE_D5.get((vote.needed, vote.size))) is None:
        cause = f"table D.5 of IEC 61508-6 has no factor for {vote}"
        raise InputError(
            cause, f"Give the cell '{keys.layers[0][1]}' a plain {key}.", path=keys.path(internal)
        )
    words = f"a share of at most {1 / factor:.3g}, since {vote} multiplies it by {factor:g}"
    kind = replace(units.PROBABILITY, name=words, high=1 / factor) if factor > 1 else units.PROBABILITY
    return factor * keys.number(internal, 0.0, kind)


def _rates(keys: _Keys) -> dict[str, Value]:
    """The strongest layer that gives any rate decides between the two forms."""
    form = next((x for spec, _, _ in keys.layers for x in (LAMBDAS, TOTAL_AND_SHARES) if spec.gives(x)), None)
    if form is None:
        raise InputError(
            "no failure rate is given",
            "Give lambda_du and any of the other three lambdas, or lambda_total and its shares.",
            path=keys.layers[0][2],
        )
    for key in ("lambda_sd", "lambda_su", "safe_fraction"):
        if key in form and keys.get(key):
            keys.require("restart_time", f", and {key} needs it")
    restarts = keys.get("restart_time") is not None
    if form is LAMBDAS:
        return {
            fault: keys.number(key, 0.0, units.RATE) if restarts or fault[0] == "D" else 0.0
            for fault, key in zip(FAULTS, LAMBDAS, strict=True)
        }
    total = keys.required("lambda_total", units.RATE)
    safe = keys.number("safe_fraction", 0.0) if restarts else 0.0
    seen, seen_safe = keys.number("diagnostic_coverage", 0.0), keys.number("safe_coverage", 0.0)
    return {
        "SD": total * safe * seen_safe,
        "SU": total * safe * (1 - seen_safe),
        "DD": total * (1 - safe) * seen,
        "DU": total * (1 - safe) * (1 - seen),
    }


def _proof(keys: _Keys, channel: str) -> ProofTestDesign | None:
    if not keys.layers:
        return None
    keys.require("interval")
    if keys.time("duration") >= keys.time("interval"):
        raise InputError(
            f"the test's duration ({keys.get('duration')}) is not shorter than "
            f"its interval ({keys.get('interval')})",
            "Check the units of both.",
            path=keys.path("duration"),
        )

    def by_fault(key: str) -> dict[str, Value]:
        chances = {fault: keys.inner(key).optional(fault.lower(), prefix=f"{key}_") for fault in FAULTS}
        return {fault: chance for fault, chance in chances.items() if chance is not None}

    caused = [keys.inner("causes").get(fault.lower()) for fault in FAULTS]
    if (total := sum(chance for chance in caused if isinstance(chance, float))) > 1 + 1e-12:
        raise InputError(
            f"the faults that a test causes have a total probability of {total:g}",
            "Give at most 1.",
            path=keys.path("causes"),
        )
    return ProofTestDesign(
        interval=keys.time("interval"),
        detection=keys.number("detection", 1.0),
        coverage=keys.optional("coverage"),
        overhaul=keys.time("overhaul") or None,
        duration=keys.time("duration"),
        staggered=bool(keys.get("staggered")),
        repair=by_fault("repair"),
        causes=by_fault("causes"),
        own_interval=keys.inner("interval").layers[0][1] == channel,
    )


def _partial(keys: _Keys, proof: _Keys) -> PartialTestDesign | None:
    if not keys.layers:
        return None
    keys.require("interval")
    own, full = keys.get("coverage"), proof.get("coverage")
    if isinstance(own, float) and isinstance(full, float) and own > full:
        raise InputError(
            f"the partial test's coverage ({own:g}) is above the proof test's ({full:g})",
            "Both are shares of lambda_du, and a proof test finds all that a partial test does.",
            path=keys.path("coverage"),
        )
    return PartialTestDesign(
        keys.time("interval"),
        keys.number("detection", 1.0, prefix="partial_"),
        keys.required("coverage", prefix="partial_"),
    )
