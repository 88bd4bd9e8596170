"""SIL verification: how likely a safety function is to fail on demand or to trip, and how sure that is.

PFDavg and PFSavg are the time averages of P(failed) and P(tripped) over the mission. PFH and the
spurious-trip rate are the expected numbers of entries into those states, over the mission time.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Unpack

from bndra.errors import InputError, warn
from bndra.inference.evidence import Evidence, Time
from bndra.inference.options import Keywords, Options
from bndra.models.safety_function import TOP
from bndra.network.batch import Batch
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.studies.measures.integration import Profile
from bndra.studies.safety import architecture, formulas
from bndra.studies.safety.installed import InstalledFunction
from bndra.studies.safety.result import SilResult, variance_shares
from bndra.support.arrays import Floats
from bndra.support.results import Row
from bndra.templates.safety.plausibility_checks import unit_warnings

DECIDING = {"low_demand": "pfd_avg", "high_demand": "pfh"}
Draws = Mapping[str, Mapping[str, Floats]]  # by measure and item


def sil(
    network: Network,
    evidence: Evidence | None = None,
    *,
    as_of: Time | None = None,
    frequencies: bool = True,
    **options: Unpack[Keywords],
) -> SilResult:
    """PFDavg, PFSavg, PFH, the spurious-trip rate and the SIL of each cell, each subsystem and the whole.

    The whole mission is judged on all field records, or on those up to `as_of`, and on `evidence`.
    `frequencies=False` leaves out PFH and the spurious-trip rate, which are half of the work or more.
    The options are those of `query`, such as `draws` and `seed`.
    """
    function = InstalledFunction.of(network, evidence, as_of, Options.of(options))
    sif = function.sif
    if sif.mode == "high_demand" and not frequencies:
        raise InputError("in high-demand mode the SIL rests on PFH", "Do not leave out the frequencies.")
    items = [TOP, *(name for subsystem, cells in sif.subsystems.items() for name in (subsystem, *cells))]
    literals = [Is(item, state) for state in ("failed", "tripped") for item in items]
    profile = function.profile(literals, literals if frequencies else (), band=1)

    def by_item(values: Floats, part: int) -> dict[str, Floats]:
        return {item: values[:, part * len(items) + index] for index, item in enumerate(items)}

    draws = {"pfd_avg": by_item(profile.averages, 0), "pfs_avg": by_item(profile.averages, 1)}
    if frequencies:
        rates = function.frequencies(profile, literals)
        draws |= {"pfh": by_item(rates, 0)} if function.hours else {}
        draws |= {"spurious_trip_rate": by_item(rates, 1)}
    rows = {item: _describe(function, item) | _figures(function, item, draws, profile) for item in items}
    _add_shares(function, rows)
    batch = function.batch(profile)
    _add_cross_checks(function, rows, batch, profile.weights)
    limits = architecture.constraints(sif, function.cells, batch, profile.weights)
    for item, row in rows.items():
        _add_architecture(row, limits[item])
    notes = (
        *profile.warnings,
        *unit_warnings(network, function.cells),
        *_warnings(function, rows, batch, profile),
    )
    result = SilResult(
        network=network,
        mission_time=function.mission_time,
        mode=sif.mode,
        target_sil=sif.target_sil,
        route=sif.route,
        _architecture=limits[TOP],
        times=profile.times,
        pfd_curves=by_item(profile.curve, 0),
        pfs_curves=by_item(profile.curve, 1),
        pfd_band=None if profile.band is None else (profile.band[0][:, 0], profile.band[1][:, 0]),
        draws=draws,
        weights=profile.weights,
        drivers={item: _drivers(function, item, draws, profile) for item in items},
        band_shares=formulas.band_shares(profile.times, profile.curve[:, 0]),
        _rows=rows,
        engine=profile.engine,
        warnings=tuple(dict.fromkeys(notes)),
        seed=profile.seed,
    )
    warn(result.warnings)
    return result


def _describe(function: InstalledFunction, item: str) -> Row:
    for cell in function.cells:
        if cell.name == item:
            return {"item": item, "level": "cell", "parent": cell.subsystem, "architecture": str(cell.vote)}
    level, parent = ("function", None) if item == TOP else ("subsystem", TOP)
    return {"item": item, "level": level, "parent": parent, "architecture": function.sif.votes.get(item)}


def _figures(function: InstalledFunction, item: str, draws: Draws, profile: Profile) -> Row:
    row: Row = {}
    for measure, values in draws.items():
        row[measure] = float(profile.weights @ values[item])
        if profile.uncertain:
            lower, upper = map(float, profile.interval(values[item]))
            stem = measure.removesuffix("_avg")
            row |= {f"{stem}_lower": lower, f"{stem}_upper": upper}
    mode, target = function.sif.mode, function.sif.target_sil
    row["sil"] = formulas.sil_of(row[DECIDING[mode]], mode)
    row |= {f"sil_{x}": formulas.sil_of(row[measure], x) for x, measure in DECIDING.items() if measure in row}
    row["risk_reduction"] = 1 / row["pfd_avg"] if row["pfd_avg"] else float("inf")
    if (trips := row.get("spurious_trip_rate")) is not None:
        row["mttfs"] = 1 / trips if trips else float("inf")
    if profile.uncertain and target:
        meets = draws[DECIDING[mode]][item] < formulas.LIMITS[mode][target - 1]
        row["target_probability"] = round(float(profile.weights @ meets), 12)
    return row


def _drivers(function: InstalledFunction, item: str, draws: Draws, profile: Profile) -> dict[str, float]:
    inputs = function.inputs(item)
    uncertain = {name: values for name, values in profile.parameters.items() if name in inputs}
    return variance_shares(draws[DECIDING[function.sif.mode]][item], uncertain, profile.weights)


def _add_shares(function: InstalledFunction, rows: Mapping[str, Row]) -> None:
    """Items in series divide their parent's share in proportion. Cells under a vote have none alone."""
    for measure, key in (("pfd_avg", "pfd_share"), ("pfs_avg", "pfs_share")):
        for item, row in rows.items():
            parent = row["parent"]
            if parent is None:
                row[key] = 1.0 if row[measure] else None
                continue
            total = sum(rows[member][measure] for member in function.members(parent))
            known = parent not in function.sif.votes and rows[parent][key] is not None
            rows[item][key] = rows[parent][key] * row[measure] / (total or 1) if known else None


def _add_cross_checks(
    function: InstalledFunction, rows: Mapping[str, Row], batch: Batch, weights: Floats
) -> None:
    """The simplified figures add up in series, as the standard has it."""
    for cell in function.cells:
        found = formulas.simplified(cell, batch, function.mission_time)
        rows[cell.name].update(
            pfd_simplified=float((weights * found.pfd_avg).sum()) if found else None,
            pfh_simplified=float((weights * found.pfh).sum()) / function.hours
            if found and function.hours
            else None,
            simplified_omits=(", ".join(formulas.omitted_keys(cell, batch)) or None) if found else None,
        )
    for item in (*function.sif.subsystems, TOP):
        for key in ("pfd_simplified", "pfh_simplified"):
            values = [rows[member][key] for member in function.members(item)]
            rows[item][key] = None if item in function.sif.votes or None in values else sum(values)


def _add_architecture(row: Row, limit: architecture.Constraint) -> None:
    row |= {"safe_failure_fraction": limit.safe_failure_fraction} if row["level"] == "cell" else {}
    row |= {"fault_tolerance": limit.fault_tolerance, "sil_architecture": limit.sil}
    row["sil_achieved"] = None if limit.sil is None else min(row["sil"], limit.sil)


def _warnings(
    function: InstalledFunction, rows: Mapping[str, Row], batch: Batch, profile: Profile
) -> Iterator[str]:
    sif = function.sif
    yield from architecture.route_warnings(sif, function.cells, batch, profile.weights)
    for item in [*sif.votes, *(cell.name for cell in function.cells if cell.subsystem not in sif.votes)]:
        limit = rows[item]["sil_architecture"]
        if limit is not None and limit < (sif.target_sil or 0):
            yield f"the architecture of '{item}' allows only SIL {limit} by {architecture.RULES[sif.route]}"
    for cell in function.cells:
        for coverage in (x.coverage for x in cell.proofs if x.coverage is not None):
            if cell.partial and (batch.value(cell.partial.coverage) > batch.value(coverage)).mean() > 0.01:
                yield f"the partial test's coverage of '{cell.name}' is capped at the proof test's"
        known = any(batch.value(channel.rates["DD"]).any() for channel in cell.channels.values())
        if sif.mode == "high_demand" and known and not cell.vote.diagnostics:
            yield (
                f"the PFH of '{cell.name}' counts detected faults, unlike the standard's formulas; "
                f"if such a fault takes the channel out of the vote or stops the process, write {cell.vote}D"
            )
    if profile.std_error is not None:
        error = profile.std_error[0] / function.mission_time
        yield f"PFDavg is sampled, with a standard error of up to {error:.1e}"
