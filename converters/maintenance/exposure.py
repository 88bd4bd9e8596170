"""What the log holds on the rate of a complete event: its failures, and the time for which it worked."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bndra.converters.dft.structure import Tree
from bndra.support import graphs
from bndra.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Exposure:
    """`working` and `called` are spells (spell, 2): those in service, and those known not to be on standby.

    It is `sufficient` where the likelihood of the rate r is just r ** failures * exp(-r * exposure).
    """

    event: str
    failures: Sequence[float]
    working: Floats
    called: Floats
    sufficient: bool
    phases: int

    def until(self, time: float, dormancy: float) -> tuple[int, float]:
        """The failures and the exposure so far."""
        starts, ends = np.minimum(self.working, time).T
        both = np.minimum(ends[:, None], self.called[:, 1]) - np.maximum(starts[:, None], self.called[:, 0])
        running = float(np.maximum(both, 0).sum())
        standby = max(float((ends - starts).sum()) - running, 0.0)
        return sum(x <= time * (1 + 1e-12) for x in self.failures), running + dormancy * standby


def exposure(
    tree: Tree,
    item: str,
    own: str,
    failures: Sequence[float],
    working: Floats,
    down: Sequence[tuple[str, float, float]],
) -> Exposure:
    """`own` is the item's event in the tree, and `down` the log's spells of items that are out or failed."""
    event, above = tree.events[own], graphs.reach([own], lambda name: tree.parents[name])
    called = [[0.0, math.inf]]
    dormant = event.dormancy is not None and own in tree.under_spare and own not in tree.always_active
    if dormant:
        inputs = (gate.inputs for name, gate in tree.spares.items() if name in above)
        ahead = tree.below(
            x for listed in inputs for x in listed[: min(map(listed.index, above & {*listed}))]
        )
        called = []
        for _, start, end in (spell for spell in down if spell[0] in ahead):
            if called and start <= called[-1][1]:
                called[-1][1] = max(called[-1][1], end)
            else:
                called.append([start, end])
    tied = any(not above.isdisjoint(x.inputs) for x in tree.of_kind("seq", "mutex", "fdep", "pdep").values())
    tied |= event.start_failure is not None
    plain = own == item and event.rate is not None and event.phases == 1 and not (dormant or tied)
    return Exposure(item, failures, working, np.array(called).reshape(-1, 2), plain, event.phases)
