"""What a network was built from, so that it can be saved as it was written."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from bndra.models.model import Model
from bndra.network.network import Network


@dataclass(frozen=True, eq=False)
class Origin:
    """A model, the folder of its data, and the network that it gave."""

    model: Model
    folder: Path
    network: Network

    def gave(self, other: Network) -> bool:
        """Whether a network is still this one, but for its name and warnings."""
        parts = ("nodes", "parameters", "hooks", "observations", "tops", "times", "time_unit")
        return all(getattr(self.network, part) == getattr(other, part) for part in parts)
