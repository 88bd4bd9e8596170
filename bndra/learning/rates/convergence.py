"""Whether Markov chains have converged (Vehtari and others 2021: split chains, on normal scores of ranks)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bndra.support.arrays import Floats

_MOST_R_HAT, _FEWEST_DRAWS = 1.05, 400


def diagnose(chains: Floats) -> tuple[float, float]:
    """The potential scale reduction, R-hat, and the effective number of draws, of an array (chain, draw)."""
    length = chains.shape[1] // 2
    halves = np.vstack([chains[:, :length], chains[:, -length:]])
    _, places, counts = np.unique(halves, return_inverse=True, return_counts=True)
    if len(counts) == 1:
        return 1.0, float(halves.size)
    scores = special.ndtri((counts.cumsum() - counts / 2) / halves.size)[places].reshape(halves.shape)
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft((abs(spectrum) ** 2).mean(axis=0))[:length] / (length - 1)
    within = max(covariance[0], 1e-300)
    total = within * (length - 1) / length + scores.mean(axis=1).var(ddof=1)
    pairs = (1 - (within - covariance) / total)[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1  # Geyer's initial monotone sequence
    return float(np.sqrt(total / within)), float(halves.size / max(time, 1))


@dataclass(frozen=True, eq=False)
class Traces:
    """The kept draws (chain, draw) of each sampled quantity."""

    chains: Mapping[str, Floats]

    @cached_property
    def diagnostics(self) -> dict[str, tuple[float, float]]:
        """R-hat and the effective number of draws, by quantity."""
        return {name: diagnose(chains) for name, chains in self.chains.items()}

    @property
    def r_hat(self) -> float:
        """The worst."""
        return max(found[0] for found in self.diagnostics.values())

    @property
    def effective_draws(self) -> float:
        """The fewest."""
        return min(found[1] for found in self.diagnostics.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.r_hat <= _MOST_R_HAT and self.effective_draws >= _FEWEST_DRAWS:
            return ()
        worst = min(self.diagnostics, key=lambda name: self.diagnostics[name][1])
        return (
            f"the chains have not converged, least of all for '{worst}' (R-hat {self.r_hat:.2f}, "
            f"{self.effective_draws:.0f} effective draws); ask for more iterations",
        )
