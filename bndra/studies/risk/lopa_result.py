"""The result of a layer of protection analysis, and its verdict."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from bndra.errors import unknown
from bndra.support.results import Listing, Result, Row

ROUNDING = 1 + 1e-9  # 1e-3 / 1e-5 is an RRF of 100, and no more


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LopaResult(Result):
    """A row for each outcome that has a tolerable frequency. Frequencies are per the unit `per`.

    `horizon` is None where nothing changes with time. If the layer is a safety function, `architecture`
    says what its architecture allows; a row does not meet a required SIL that this forbids.
    """

    layer: str
    horizon: float | None
    time_unit: str
    per: str
    architecture: str | None
    _rows: tuple[Row, ...]
    _worksheet: tuple[Row, ...]

    @property
    def required_rrf(self) -> float:
        """The highest over the outcomes."""
        return max(float(row["required_rrf"]) for row in self._rows)

    @property
    def required_sil(self) -> int:
        return max(int(row["required_sil"]) for row in self._rows)

    @property
    def meets(self) -> bool:
        return all(row["meets"] for row in self._rows)

    @property
    def verdict(self) -> str:
        """The requirement, and whether the design meets it, in a few sentences."""
        level = {0: "which needs no SIL", 5: "which is beyond SIL 4"}.get(
            self.required_sil, f"which is SIL {self.required_sil}"
        )
        text = f"The layer {self.layer} must reduce the risk by a factor of {self.required_rrf:.4g}, {level}."
        text = text if self.required_rrf > 1 else f"The risk is tolerable without the layer {self.layer}."
        for row in self._rows:
            above = "above" if row["frequency"] > row["tolerable"] * ROUNDING else "within"
            text += f" The frequency of {row['outcome']} is {row['frequency']:.3g} per {self.per}, "
            text += f"{above} the tolerable {row['tolerable']:.3g}."
        if self.architecture and self.required_sil:
            text += f" For its safety function, {self.architecture}."
        text += f" The design {'meets' if self.meets else 'MISSES'} the requirement"
        text += " by frequency" * bool(
            self.meets and self.required_sil and self._rows[0].get("sil_architecture", 0) is None
        )
        chances = [
            f"{row['target_probability']:.3g} for {row['outcome']}"
            for row in self._rows
            if "target_probability" in row
        ]
        return text + "." + f" The probability of meeting it is {', '.join(chances)}." * bool(chances)

    def row(self, outcome: str) -> Row:
        rows = {row["outcome"]: row for row in self._rows}
        if outcome not in rows:
            raise unknown("outcome with a tolerable frequency:", outcome, rows)
        return dict(rows[outcome])

    def rows(self) -> list[Row]:
        return [dict(row) for row in self._rows]

    def worksheet(self) -> Result:
        """A row for each outcome, cause and sequence, and a column for each layer on the way.

        A layer's figure is its own average chance of answering as the path says: its PFDavg, if it fails
        there. `plain_product` multiplies the row, `frequency` is the true one, and `shared` tells why.
        """
        return Listing.of(self, [dict(row) for row in self._worksheet])

    def tables(self) -> dict[str, list[Row]]:
        """The figures as narrow tables, by title, for a terminal or a page."""
        ranges = [key for key in self._rows[0] if key.endswith(("_lower", "_upper", "_probability"))]
        main = [
            {key: x for key, x in row.items() if key not in (*ranges, "plain_product")} for row in self._rows
        ]
        tables = {f"Risk reduction required of {self.layer}; frequencies per {self.per}": main}
        if ranges:
            tables["Uncertainty (5 % to 95 %)"] = [
                {key: row[key] for key in ("outcome", *ranges)} for row in self._rows
            ]
        for total in self._rows:
            lines = [row for row in self._worksheet if row["outcome"] == total["outcome"]]
            branching = max(Counter(row["initiator"] for row in lines).values(), default=0) > 1
            hidden = ("outcome", "shared", *(() if branching else ("sequence",)))
            sheet = [{key: x for key, x in row.items() if key not in hidden} for row in lines]
            sums = {
                "initiator": "(total)",
                "plain_product": total["plain_product"],
                "frequency": total["frequency"],
            }
            tables[f"Worksheet for {total['outcome']}"] = sheet + [sums] * (len(sheet) != 1)
        return tables

    def shared(self) -> list[str]:
        """Why a plain product may differ from the true frequency."""
        return list(
            dict.fromkeys(x for row in self._worksheet if row["shared"] for x in row["shared"].split("; "))
        )

    def summary(self) -> Row:
        return {
            "layer": self.layer,
            "frequencies_per": self.per,
            "horizon": self.horizon,
            "worksheet": self.worksheet().rows(),
            "verdict": self.verdict,
        }
