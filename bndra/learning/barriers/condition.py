"""Attaching what is known of one item's condition: pseudo-tests, or readings for the particle filter."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from bndra.distributions import Distribution
from bndra.errors import InputError, at, unknown
from bndra.learning.barriers.sequences import event_tree
from bndra.learning.degradation.particles import Filter
from bndra.learning.degradation.state_models import MODELS, DoubleExponential, Ready, Scale, StateModel
from bndra.learning.hooks import Fusion, Monitored, Tested, source
from bndra.learning.records import (
    CLOCKS,
    column,
    given,
    one_unit,
    read_records,
    read_times,
    required,
    time_zero,
)
from bndra.models.learning import ParticleFilter, PseudoTests, Testing
from bndra.network.calendar import with_origins
from bndra.network.network import Network
from bndra.support import units
from bndra.support.arrays import Floats


def _fusion(spec: Testing, network: Network) -> tuple[Fusion, list[str]]:
    if not (name := spec.parameter or spec.barrier):
        raise InputError(
            "the key 'barrier' is missing", "Give a barrier, or a parameter that is a probability."
        )
    with at("barrier" if spec.barrier else "parameter"):
        if spec.barrier:
            if name not in (barriers := event_tree(network).barriers):
                raise unknown("barrier", name, barriers)
            if barriers[name].failure is None:
                raise InputError(f"'{name}' has no probability of its own", "Give the parameter of an event.")
            name = f"{name}.failure"
        if name not in network.parameters:
            raise unknown("parameter", name, network.parameters)
        if network.kind(name) not in (units.PROBABILITY, units.ANY):
            raise InputError(f"'{name}' is not a probability")
        source(network.parameters, name)
    warnings = []
    if any(isinstance(x, Tested | Monitored) and x.fusion.parameter == name for x in network.hooks):
        warnings.append(
            f"'{name}' has two sources of pseudo-tests, and {spec.data} all but overrides the earlier one; "
            "for an item that can fail in two ways, give each an event of its own"
        )
    if spec.method != "sampler" and "iterations" in spec.model_fields_set:
        warnings.append(f"iterations has no effect on '{name}' without method: sampler")
    iterations = spec.iterations if spec.method == "sampler" else None
    return Fusion(name, spec.trust, iterations, spec.seed), warnings


def attach_tests(spec: PseudoTests, network: Network, folder: Path) -> Network:
    fusion, warnings = _fusion(spec, network)
    sheet = one_unit(read_records(spec.data, folder), spec.columns, spec.unit)
    counts = [sheet.counts(required(sheet, spec.columns, role)) for role in ("failures", "successes")]
    sheet.require(counts[0] + counts[1] > 0, "there are neither successes nor failures", "Remove the row.")
    warnings += sheet.warnings
    times = read_times(sheet, spec.columns, network.time_unit, warnings)
    network = with_origins(network, {str(spec.data): time_zero(sheet, spec.columns)})
    times, places = np.unique(times, return_inverse=True)
    if len(times) < len(sheet):
        warnings.append(f"rows of {spec.data} that have the same time, or none, are added up")
    tests = np.column_stack([np.bincount(places, x) for x in counts]).astype(float)
    return network.extended(warnings=warnings).with_hooks(Tested(fusion, times, tests))


def attach_filter(spec: ParticleFilter, network: Network, folder: Path) -> Network:
    fusion, repeats = _fusion(spec, network)
    found, life, origin, warnings = build_filter(spec, network.time_unit, folder)
    network = with_origins(network, {str(spec.data): origin})
    hook = Monitored(spec.barrier or fusion.parameter, fusion, found, life)
    return network.extended(warnings=repeats + warnings).with_hooks(hook)


def _readings(
    spec: ParticleFilter, time_unit: str, folder: Path
) -> tuple[Floats, Floats, datetime | None, list[str]]:
    sheet = one_unit(read_records(spec.data, folder), spec.columns, spec.unit)
    clock = required(sheet, spec.columns, "time", time_unit, f"{time_unit}s", *CLOCKS)
    others = [x for x in sheet.columns if x not in (clock, column(sheet, spec.columns, "unit"))]
    values = sheet.numbers(required(sheet, spec.columns, "value", *others[: len(others) == 1]), empty=True)
    warnings = list(sheet.warnings)
    times = read_times(sheet, {"time": clock}, time_unit, warnings)
    if (empty := np.isnan(values)).all():
        raise sheet.error(None, "the table has no readings")
    if empty.any():
        warnings.append(f"{empty.sum()} empty readings of {spec.data} are skipped")
    order = np.flatnonzero(~empty)[np.argsort(times[~empty], kind="stable")]
    return times[order], values[order], sheet.time_zero(clock), warnings


def build_filter(
    spec: ParticleFilter, time_unit: str, folder: Path
) -> tuple[Filter, float, datetime | None, list[str]]:
    """The filter, the typical life, the date of time 0, and warnings."""
    times, values, origin, warnings = _readings(spec, time_unit, folder)
    first, last = float(np.median(values[:5])), float(np.median(values[-5:]))
    side = spec.fails or (
        "below" if spec.model == "double_exponential" or first > spec.threshold else "above"
    )
    sign = 1 if side == "above" else -1
    if sign * (first - spec.threshold) >= 0:
        warnings.append(f"{spec.data} starts {side} the threshold, so as failed; check the key 'fails'")
    elif spec.fails is None and sign * (first - last) > abs(first - spec.threshold):
        warnings.append(
            f"{spec.data} moves away from the threshold, and fails {side} it; check the key 'fails'"
        )
    with at("typical_life"):
        life = units.fixed(spec.typical_life or float(times[-1]) or 1.0, units.PERIOD, time_unit)
    # The first readings are the default start of a drifting signal, so it sets out from their time.
    begins = float(times[0]) if spec.model in ("wiener", "gamma_process") else 0.0
    begins *= "start" not in spec.constants
    scale = Scale(first, spec.threshold, max(life - begins, life / 10), sign)
    model = MODELS[spec.model](scale) if isinstance(spec.model, str) else spec.model
    if not isinstance(model, StateModel):
        raise InputError("a model of your own must be an instance of a StateModel", path=("model",))
    if isinstance(model, Ready) and set(model.constants) - set(spec.constants):
        warnings += _plausibility_checks(spec, model, times, life)
    if "noise" in model.constants:
        raise InputError("the name 'noise' is kept for the sensor's", "Rename the constant.", path=("model",))
    constants = {
        name: given(x, units.ANY, time_unit, "model", name) if isinstance(x, str) else x
        for name, x in model.constants.items()
    }
    for name, amount in spec.constants.items():
        if name not in constants:
            raise unknown("constant", name, constants, ("constants", name))
        kind = model.kind(name) if isinstance(model, Ready) else units.ANY
        constants[name] = given(amount, kind, time_unit, "constants", name)
    noise: float | Distribution = model.noise if isinstance(model, Ready) else scale.noise
    if spec.noise_scale is not None:
        noise = given(spec.noise_scale, units.POSITIVE, time_unit, "noise_scale")
    degrees = spec.degrees_of_freedom if spec.noise == "student_t" else None
    if degrees is None and "degrees_of_freedom" in spec.model_fields_set:
        warnings.append("degrees_of_freedom has no effect on Gaussian noise")
    settings = spec.threshold, sign, degrees, spec.particles, spec.seed, begins
    return Filter(model, constants | {"noise": noise}, times, values, *settings), life, origin, warnings


def _plausibility_checks(spec: ParticleFilter, model: Ready, times: Floats, life: float) -> Iterator[str]:
    """Where a ready model's defaults do not suit the readings."""
    scale = model.scale
    if spec.typical_life is None:
        yield f"without typical_life, the last time of {spec.data} ({life:g}) stands in for it"
    elif times[0] > life:
        yield f"{spec.data} begins at {times[0]:g}, past the typical_life; time 0 is when the item was new"
    if isinstance(model, DoubleExponential) and not spec.constants and scale.margin < abs(scale.first) / 20:
        yield (
            f"the threshold is within 5 % of the first readings of {spec.data}, which is too near for the "
            "defaults of double_exponential; use wiener or gamma_process, or give constants"
        )
