"""The figures of a risk study, draw by draw, and their means and bounds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bndra.support.arrays import Floats, weighted_quantiles
from bndra.support.notes import distinct

PER_TIME = ("frequency", "loss_rate")


@dataclass(frozen=True, kw_only=True, eq=False)
class Figures:
    """`columns` are by (draw, time, item): `probability`, and `frequency`, `expected_loss` and `loss_rate`
    where the model gives them. `weights` and each outcome's `tolerable` frequency are by (draw, time).
    `std_errors` bound those of the columns' means, by (time, item), if they were sampled.
    """

    times: Floats
    columns: Mapping[str, Floats]
    weights: Floats
    std_errors: Mapping[str, Floats]
    tolerable: Mapping[str, Floats]
    engine: str
    warnings: tuple[str, ...]
    seed: int | None

    @property
    def uncertain(self) -> bool:
        return len(self.weights) > 1

    def mean(self, column: str) -> Floats:
        return np.asarray((self.weights[..., None] * self.columns[column]).sum(axis=0))

    def bounds(self, column: str) -> list[Floats]:
        """The 5 % and 95 % points."""
        return weighted_quantiles(self.columns[column], self.weights[..., None], (0.05, 0.95))

    @staticmethod
    def mixed(pieces: Sequence[Figures], shares: Sequence[float]) -> Figures:
        """The average over several spans of time."""

        def average(values: Sequence[Floats]) -> Floats:
            return np.asarray(sum(share * x for share, x in zip(shares, values, strict=True)))

        weights = np.broadcast_arrays(*(x.weights / x.weights.mean() for x in pieces))
        sampled = {key for x in pieces for key in x.std_errors}
        return replace(
            pieces[-1],
            columns={key: average([x.columns[key] for x in pieces]) for key in pieces[-1].columns},
            weights=average(weights) / len(weights[0]),
            std_errors={
                key: average([x.std_errors.get(key, np.zeros(1)) for x in pieces]) for key in sampled
            },
            warnings=distinct(note for x in pieces for note in x.warnings),
        )
