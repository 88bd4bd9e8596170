"""The result of a SIL study, and what it says of the spread under uncertain parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bndra.errors import InputError, unknown
from bndra.models.safety_function import TOP
from bndra.network.network import Network
from bndra.studies.safety.architecture import Constraint
from bndra.support.arrays import Floats
from bndra.support.results import Result, Row

CAVEAT = (
    "This covers random hardware failures only. A SIL claim also needs the standard's other "
    "requirements, such as systematic capability and the safety life cycle."
)

_TABLES = {
    "Low demand": "architecture pfd_avg pfd_lower pfd_upper sil_low_demand risk_reduction pfd_share",
    "High demand (PFH counts detected faults too)": "pfh pfh_lower pfh_upper sil_high_demand",
    "Spurious trips": "pfs_avg pfs_lower pfs_upper spurious_trip_rate mttfs pfs_share",
    "Cross-check: simplified IEC 61508-6 formulas": "pfd_simplified pfh_simplified simplified_omits",
    "Hardware": "safe_failure_fraction fault_tolerance sil_architecture sil_achieved",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SilResult(Result):
    """A row for `sif`, and for each subsystem followed by its cells. Main figures are means over the draws.

    `pfd_curves` and `pfs_curves` are by item, at `times`; `pfd_band` is the 5 % and 95 % curves of `sif`.
    `draws[measure][item]` holds `pfd_avg`, `pfs_avg`, `pfh` or `spurious_trip_rate` for each draw, and
    `weights` are those of the draws. `drivers[item]` is the share of the variance of the measure that
    decides the SIL which each parameter explains alone. `band_shares[n]` is the share of the mission
    in which the mean PFD(t) of `sif` lies in the band of SIL n.
    """

    network: Network
    mission_time: float
    mode: str
    target_sil: int | None
    route: str
    times: Floats
    pfd_curves: Mapping[str, Floats]
    pfs_curves: Mapping[str, Floats]
    pfd_band: tuple[Floats, Floats] | None
    draws: Mapping[str, Mapping[str, Floats]]
    weights: Floats
    drivers: Mapping[str, Mapping[str, float]]
    band_shares: Mapping[int, float]
    _rows: Mapping[str, Row]
    _architecture: Constraint

    @property
    def time_unit(self) -> str:
        return self.network.time_unit

    @property
    def items(self) -> tuple[str, ...]:
        return tuple(self._rows)

    @property
    def uncertain(self) -> bool:
        return len(self.weights) > 1

    @property
    def pfd_avg(self) -> float:
        return float(self._rows[TOP]["pfd_avg"])

    @property
    def sil(self) -> int:
        """By the probability of failure alone."""
        return int(self._rows[TOP]["sil"])

    @property
    def sil_achieved(self) -> int | None:
        """The lower of `sil` and what the architecture allows; None if that cannot be judged."""
        allowed = self._architecture.sil
        return None if allowed is None else min(self.sil, allowed)

    @property
    def target_met(self) -> bool | None:
        """None if there is no target, or if only an architecture that cannot be judged stands in the way."""
        return None if self.target_sil is None else self._architecture.meets(self.sil, self.target_sil)

    @property
    def verdict(self) -> str:
        """The outcome in a few sentences."""
        row, low, target = self._rows[TOP], self.mode == "low_demand", self.target_sil
        figure = "mean " * self.uncertain
        figure += f"PFDavg {row['pfd_avg']:.3g}" if low else f"PFH {row['pfh']:.3g} per hour"
        level = self.sil if self.sil_achieved is None else self.sil_achieved
        text = (f"SIL {level}" if level else "No SIL") + f" in {'low' if low else 'high'}-demand mode"
        text += " by probability alone" * (self.sil_achieved is None) + f": {figure}"
        text += f" would give SIL {self.sil}, but" if level < self.sil else ";"
        text += f" {self._architecture.finding(self.route)}."
        if target is None:
            return text
        words = {True: "That meets", False: "That MISSES", None: "That leaves open"}[self.target_met]
        text += f" {words} the target of SIL {target}."
        if self.uncertain and self._architecture.ceiling >= target:
            subject = (
                "meeting it"
                if self.sil_achieved is not None
                else f"a low enough {'PFDavg' if low else 'PFH'}"
            )
            text += f" The probability of {subject} is {row['target_probability']:.3g}."
        return text

    def row(self, item: str = TOP) -> Row:
        if item not in self._rows:
            raise unknown("cell or subsystem", item, self._rows)
        return dict(self._rows[item])

    def rows(self) -> list[Row]:
        return [dict(row) for row in self._rows.values()]

    def summary(self) -> Row:
        figures: Row = {"mode": self.mode, "mission_time": self.mission_time, "sil": self.sil}
        figures |= {"route": self.route, "sil_achieved": self.sil_achieved}
        if self.target_sil is not None:
            figures |= {"target_sil": self.target_sil, "target_met": self.target_met}
        figures["verdict"] = self.verdict
        figures |= {"peak_pfd": float(self.pfd_curves[TOP].max()), "band_shares": dict(self.band_shares)}
        if self.uncertain:
            figures["drivers"] = dict(self.drivers[TOP])
        return figures | {"note": CAVEAT}

    def tables(self) -> dict[str, list[Row]]:
        """The figures as narrow tables, by title, for a terminal or a page."""
        layout = {title: keys.split() for title, keys in _TABLES.items()}
        list(layout.values())[self.mode == "high_demand"].append("target_probability")
        tables = {}
        for title, keys in layout.items():
            filled = [key for key in keys if any(row.get(key) is not None for row in self._rows.values())]
            rows = [{key: row.get(key) for key in ("item", *filled)} for row in self._rows.values()]
            tables[title] = [row for row in rows if any(row[key] is not None for key in filled)]
        tables["Time in each band of PFD(t)"] = [
            {"sil": level, "share_of_time": share} for level, share in self.band_shares.items() if share
        ]
        tables["What drives the spread"] = [
            {"parameter": name, "share_of_variance": share} for name, share in self.drivers[TOP].items()
        ]
        return {title: rows for title, rows in tables.items() if rows}

    def density(self, item: str = TOP, measure: str = "pfd_avg") -> tuple[Floats, Floats]:
        """Values of a measure, and its probability per decade at each: a Gaussian kernel estimate."""
        from scipy.stats import gaussian_kde

        if measure not in self.draws:
            raise unknown("measure", measure, self.draws)
        values = self.draws[measure][self.row(item)["item"]]
        kept = (values > 0) & (self.weights > 0)
        if not varies(values[kept]):
            raise InputError(f"the {measure} of '{item}' is not uncertain, so it has no density")
        decades = np.log10(values[kept])
        kernel = gaussian_kde(decades, weights=self.weights[kept])
        margin = 4 * float(np.sqrt(kernel.covariance[0, 0]))
        grid = np.linspace(decades.min() - margin, decades.max() + margin, 256)
        return 10**grid, np.asarray(kernel(grid) * self.weights[kept].sum())


def varies(values: Floats) -> bool:
    """Whether draws differ by more than rounding."""
    return len(values) > 1 and bool(np.ptp(values) > 1e-9 * abs(values).max())


def variance_shares(values: Floats, parameters: Mapping[str, Floats], weights: Floats) -> dict[str, float]:
    """Var E[value | parameter] / Var value, largest first: the first-order Sobol indices.

    The conditional mean is fitted by a line in the parameter and a cubic in its rank.
    """
    freedom = 1 / (weights**2).sum() - 1
    if not varies(values) or freedom < 10:
        return {}
    root = np.sqrt(weights)
    spread = root * (values - weights @ values) / values.max()
    shares = {}
    for name, draws in parameters.items():
        if varies(draws):
            ranks = 2 * np.argsort(np.argsort(draws)) / (len(draws) - 1) - 1
            basis = root[:, None] * np.column_stack([np.vander(ranks, 4), draws / abs(draws).max()])
            residue = spread - basis @ np.linalg.lstsq(basis, spread)[0]
            # Four terms explain a little by chance alone, so R^2 is adjusted for them.
            unexplained = (residue @ residue) / (spread @ spread) * freedom / (freedom - 4)
            shares[name] = max(1 - float(unexplained), 0.0)
    return dict(sorted(shares.items(), key=lambda pair: -pair[1]))
