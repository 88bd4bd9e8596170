"""Layer of protection analysis (LOPA): the risk reduction that a layer must give, and whether it does.

The required risk reduction factor (RRF) is the frequency of an outcome with the layer failed, over the
tolerable frequency. Frequencies are time averages of the joint probability.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, Unpack

from bndra.errors import InputError, warn
from bndra.inference.evidence import Evidence, Time
from bndra.inference.options import Keywords
from bndra.models.safety_function import SafetyFunction
from bndra.network.network import Network
from bndra.studies.risk.layers import LayerStudy
from bndra.studies.risk.lopa_result import ROUNDING, LopaResult
from bndra.studies.risk.outcomes import read_period
from bndra.support.arrays import Floats, weighted_quantiles
from bndra.support.notes import distinct
from bndra.support.results import Row


def lopa(
    network: Network,
    layer: str,
    horizon: Time | None = None,
    evidence: Evidence | None = None,
    *,
    per: str | None = None,
    plan: Any = None,
    as_of: Time | None = None,
    **options: Unpack[Keywords],
) -> LopaResult:
    """For each outcome with a tolerable frequency, the RRF and the SIL that one barrier must have.

    Frequencies are averages up to `horizon`, by default the mission of the safety function. As in `sil`,
    they rest on all field records, or on those up to `as_of`; a plant's log counts as known at each time.

    >>> required = lopa(vessel, "trip", per="yr").required_sil
    """
    study = LayerStudy(
        network if plan is None else network.with_plan(plan), layer, horizon, evidence, as_of, options
    )
    period, model = read_period(network, per), study.model
    actual, without = study.frequencies(), study.frequencies("failed")
    weights, floor = actual.weights[:, 0], study.bypassing(actual)
    limit = study.architecture()
    rows, sheet, notes = list[Row](), list(study.worksheet(actual, period)), list[str]()
    for outcome in model.tolerable:
        drawn = study.total(actual, outcome) * period
        tolerable = actual.tolerable[outcome][:, 0] * period
        row = _row(drawn, study.total(without, outcome) * period, tolerable, weights, without.weights[:, 0])
        if limit and limit.ceiling < row["required_sil"]:
            row |= {"meets": False} | ({"target_probability": 0.0} if actual.uncertain else {})
        if actual.std_errors:
            row["std_error"] = study.std_error(actual, outcome) * period
        row["plain_product"] = sum(x["plain_product"] for x in sheet if x["outcome"] == outcome)
        rows.append({"outcome": outcome} | row | ({"sil_architecture": limit.sil} if limit else {}))
        notes += _warnings(rows[-1], layer, floor[outcome] * period, per or network.time_unit)
        if row["meets"] and row["required_rrf"] * study.pfd_avg > ROUNDING:
            notes.append(
                f"by its own PFDavg '{layer}' has an RRF of {1 / study.pfd_avg:.4g}, less than '{outcome}' "
                "requires; the design meets it only through how the layers act together"
            )
    notes += study.function_warnings(actual, max(row["required_sil"] for row in rows))
    function = network.find(SafetyFunction)
    result = LopaResult(
        layer=layer,
        horizon=study.horizon,
        time_unit=network.time_unit,
        per=per or network.time_unit,
        architecture=limit.finding(function.route) if limit and function else None,
        _rows=tuple(rows),
        _worksheet=tuple(sheet),
        engine=actual.engine,
        warnings=distinct([*study.notes, *notes]),
        seed=actual.seed,
    )
    warn(result.warnings)
    return result


def required_sil(rrf: float) -> int:
    """0 up to an RRF of 10, 1 up to 100, and so on; 5 stands for anything past SIL 4."""
    return sum(rrf > 10**level * ROUNDING for level in range(1, 6))


def _row(frequency: Floats, without: Floats, tolerable: Floats, weights: Floats, unprotected: Floats) -> Row:
    """From the draws. `unprotected` are their weights with the layer failed."""
    mean, limit, bare = float(weights @ frequency), float(weights @ tolerable), float(unprotected @ without)
    if not limit > 0:
        raise InputError("no design can meet a tolerable frequency of 0", "Give one such as 1e-5 /yr.")
    row: Row = {
        "frequency": mean,
        "frequency_without": bare,
        "tolerable": limit,
        "required_rrf": bare / limit,
    }
    row |= {"required_sil": required_sil(bare / limit), "meets": mean <= limit * ROUNDING}
    row["achieved_rrf"] = bare / mean if mean else math.inf if bare else None
    if len(weights) > 1:
        row["target_probability"] = round(float(weights @ (frequency <= tolerable * ROUNDING)), 12)
        ranged = {"frequency": (frequency, weights), "required_rrf": (without / tolerable, unprotected)}
        for key, (values, chances) in ranged.items():
            row[f"{key}_lower"], row[f"{key}_upper"] = map(
                float, weighted_quantiles(values, chances, (0.05, 0.95))
            )
    return row


def _warnings(row: Row, layer: str, bypassing: float, per: str) -> Iterator[str]:
    outcome, spare = row["outcome"], row["tolerable"] - bypassing
    if row["required_sil"] > 4:
        yield f"'{outcome}' needs an RRF of {row['required_rrf']:.3g}, beyond SIL 4: add other layers"
    if row["required_rrf"] > ROUNDING and bypassing > 0:
        text = f"'{outcome}' comes {bypassing:.3g} times per {per} even if '{layer}' is perfect, so "
        if spare <= 0:
            yield text + "no RRF of that layer is enough"
        elif (needed := (row["frequency_without"] - bypassing) / spare) > row["required_rrf"] * 1.001:
            yield text + f"the layer itself needs an RRF of {needed:.3g} (SIL {required_sil(needed)})"
