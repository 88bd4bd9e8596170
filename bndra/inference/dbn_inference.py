"""pgmpy's `DBNInference`, answered by bndra's engines."""

from __future__ import annotations

import numbers
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bndra.errors import InputError
from bndra.inference.query import query
from bndra.network.nodes import Observations
from bndra.network.pgmpy_models import Cpds

if TYPE_CHECKING:
    from pgmpy.factors.discrete import DiscreteFactor
    from pgmpy.models import DynamicBayesianNetwork

Variable = tuple[Any, int]


class DBNInference:
    """Exact inference on a pgmpy `DynamicBayesianNetwork`, called as pgmpy's class of this name is.

    A variable is `(name, slice)`. Evidence gives a state by its name, or by its place among
    states that are not numbers. Each method gives a factor for each variable.

    >>> engine = bndra.DBNInference(tank.to_pgmpy(step="1 month"))
    >>> factors = engine.query([("dry_out", 12)], {("protection", 6): "working"})
    """

    def __init__(self, model: DynamicBayesianNetwork) -> None:
        cpds = Cpds(model)
        if not cpds.dynamic:
            raise InputError(
                "the model is not a DynamicBayesianNetwork", "Use bndra.from_pgmpy(model).query."
            )
        self.model = model
        self._states, self._network = cpds.states, cpds.network(1.0, "slice")

    def query(
        self,
        variables: Iterable[Variable],
        evidence: Mapping[Variable, Any] | None = None,
        args: str = "exact",
    ) -> dict[Variable, DiscreteFactor]:
        """The same as `backward_inference`.

        >>> factors = bndra.DBNInference(tank.to_pgmpy(step=730)).query([("dry_out", 12)])
        """
        if args != "exact":
            raise InputError(f"args is {args!r:.40}", "Leave it out: inference is always exact.")
        return self.backward_inference(variables, evidence)

    def forward_inference(
        self, variables: Iterable[Variable], evidence: Mapping[Variable, Any] | None = None
    ) -> dict[Variable, DiscreteFactor]:
        """Filtering: each variable, given the evidence up to its own slice.

        >>> factors = bndra.DBNInference(tank.to_pgmpy(step=730)).forward_inference([("dry_out", 12)])
        """
        return self._factors(variables, evidence or {}, smooth=False)

    def backward_inference(
        self, variables: Iterable[Variable], evidence: Mapping[Variable, Any] | None = None
    ) -> dict[Variable, DiscreteFactor]:
        """Smoothing: each variable, given all the evidence.

        >>> factors = bndra.DBNInference(tank.to_pgmpy(step=730)).backward_inference([("dry_out", 12)])
        """
        return self._factors(variables, evidence or {}, smooth=True)

    def _factors(
        self, variables: Iterable[Variable], evidence: Mapping[Variable, Any], smooth: bool
    ) -> dict[Variable, DiscreteFactor]:
        from pgmpy.factors.discrete import DiscreteFactor

        asked = [(variable, *self._read(variable)) for variable in variables]
        if not asked:
            return {}
        seen: dict[str, dict[int, int]] = defaultdict(dict)
        for variable, state in evidence.items():
            name, time = self._read(variable)
            seen[name][time] = self._place(name, state)
        records = []
        for name, places in seen.items():
            times, states = np.array(sorted(places.items())).T
            logs = np.where(states[:, None] == np.arange(len(self._states[name])), 0.0, -np.inf)
            records.append(Observations(name, times, logs, "evidence"))
        rows = {time: row for row, time in enumerate(sorted({time for *_, time in asked}))}
        last = max(map(max, seen.values())) if smooth and seen else None
        names = list(dict.fromkeys(name for _, name, _ in asked))
        result = query(self._network.with_observations(*records), names, list(rows), as_of=last, exact=True)
        found = {x: np.array([result.curve(x, str(state)) for state in self._states[x]]) for x in names}
        return {
            x: DiscreteFactor(
                [x], [len(found[name])], found[name][:, rows[time]], {x: list(self._states[name])}
            )
            for x, name, time in asked
        }

    def _read(self, variable: Any) -> tuple[str, int]:
        pair = variable.to_tuple() if hasattr(variable, "to_tuple") else variable
        if (
            not (isinstance(pair, tuple) and len(pair) == 2 and isinstance(pair[1], numbers.Integral))
            or pair[1] < 0
        ):
            raise InputError(f"{variable!r:.60} is not a variable", "Give (name, slice), with slices from 0.")
        return self._network.node(str(pair[0])).name, int(pair[1])

    def _place(self, name: str, state: Any) -> int:
        states = self._states[name]
        if state in states:
            return int(states.index(state))
        numbered = any(isinstance(x, numbers.Number) for x in states)
        if isinstance(state, numbers.Integral) and 0 <= int(state) < len(states) and not numbered:
            return int(state)
        return self._network.nodes[name].index(str(state))
