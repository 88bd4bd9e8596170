"""What a LOPA asks of the network: frequencies by cause and sequence, with a layer and without."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np

from bndra.converters.event_tree.joining import JoinedTree
from bndra.distributions import Distribution
from bndra.errors import ImpossibleEvidenceError, InputError, unknown
from bndra.inference.evidence import Evidence, Time, read_time
from bndra.inference.options import Options
from bndra.learning.hooks import moves_with_time
from bndra.models.safety_function import TOP, SafetyFunction
from bndra.network.initiators import AccidentSequence, InitiatingEvent, RiskModel
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.studies.risk.figures import Figures
from bndra.studies.risk.frequencies import TOTAL, Frequencies
from bndra.studies.risk.worksheet import Dependencies, Line, lines
from bndra.studies.safety.architecture import Constraint
from bndra.studies.safety.installed import ALL_RECORDS, InstalledFunction
from bndra.support import units
from bndra.support.arrays import Bools, Floats
from bndra.support.results import Row

_ACCURACY, _ACCURACY_OF_DRAWS = 1e-6, 1e-3
_SAME = 1e-3  # a plain product this near to the frequency needs no explanation
_BY_TIME = "each layer changes with time, so their averages do not multiply"
_BY_EVIDENCE = "the evidence joins the layers"
_COLUMNS = ("outcome", "initiator", "sequence", "initiator_frequency", "plain_product", "frequency", "shared")


class LayerStudy:
    """`paths` are the causes and sequences that lead to an outcome with a tolerable frequency."""

    def __init__(
        self,
        network: Network,
        layer: str,
        horizon: Time | None,
        evidence: Evidence | None,
        as_of: Time | None,
        options: Mapping[str, Any],
    ) -> None:
        tree, model = network.find(JoinedTree), network.find(RiskModel)
        if tree is None or model is None:
            raise InputError(
                "the model has no event_tree section, so no layers", "A LOPA needs a model file with one."
            )
        self.barriers = tree.barriers_called(layer)
        if not self.barriers:
            raise unknown("barrier", layer, tree.barriers)
        if not model.tolerable:
            remedy = f"Add a section such as tolerable: {{{tree.worst_outcome}: 1.0e-5 /yr}}."
            raise InputError("the model has no tolerable frequency", remedy)
        self.network, self.tree, self.model, self.layer = network, tree, model, layer
        self.evidence, self.options, self.notes = evidence, Options.of(options), list[str]()
        self.as_of = ALL_RECORDS if as_of is None and not network.log else as_of
        self.horizon = self._horizon(horizon)
        self.paths = [
            (event, sequence)
            for event in model.initiators
            for sequence in event.sequences
            if sequence.name in tree.sequences and any(_leads(event, sequence, x) for x in model.tolerable)
        ]

    def _horizon(self, horizon: Time | None) -> float | None:
        network, function = self.network, self.network.find(SafetyFunction)
        if horizon is not None:
            return read_time(network, horizon)
        if "sequence" not in network.dynamic and not any(map(moves_with_time, network.hooks)):
            return None
        if function is None:
            raise InputError("the layers change with time", "Give a horizon to average over: --horizon T.")
        return read_time(network, function.mission_time)

    def _ask(self, network: Network, events: Sequence[InitiatingEvent]) -> Figures:
        """The figures of some sequences, which are named 0, 1, 2 and so on, in that order."""
        study = Frequencies(network.extended(model=replace(self.model, initiators=events)), "sequence")
        if self.horizon is None:
            figures = study.at(None, self.evidence, as_of=self.as_of, options=self.options)
        else:
            certain = not network.hooks and not any(
                isinstance(x, Distribution) for x in network.parameters.values()
            )
            accuracy = _ACCURACY if certain else _ACCURACY_OF_DRAWS
            figures = study.averaged(
                0.0, self.horizon, self.evidence, as_of=self.as_of, options=self.options, accuracy=accuracy
            )
        self.notes += figures.warnings
        order = np.argsort([int(name) for (name,) in study.items if name != TOTAL])
        columns, errors = (
            {key: x[..., order] for key, x in y.items()} for y in (figures.columns, figures.std_errors)
        )
        return replace(figures, columns=columns, std_errors=errors)

    @cached_property
    def _ends(self) -> list[tuple[InitiatingEvent, tuple[str, ...]]]:
        """The sequences of `paths`; then each cause's others, as those that demand the layer and the rest."""
        ends: list[tuple[InitiatingEvent, tuple[str, ...]]] = [
            (event, (sequence.name,)) for event, sequence in self.paths
        ]
        apart = {(event, sequence.name) for event, sequence in self.paths}
        for event, demanding in product(self.model.initiators, (True, False)):
            rest = [name for name in self.tree.open_to(event.name) if (event, name) not in apart]
            if names := tuple(name for name in rest if self._demands(name) == demanding):
                ends.append((event, names))
        return ends

    def _demands(self, sequence: str) -> bool:
        return not self.tree.sequences[sequence].path.keys().isdisjoint(self.barriers)

    def frequencies(self, state: str | None = None) -> Figures:
        """Those of `_ends`, with the layer as it is or held in a state."""
        network = self.network
        if state is not None:
            network = network.intervene({self.tree.node_of(x): state for x in self.barriers})
        events = [
            replace(
                event,
                sequences=[
                    AccidentSequence(str(i), "", Is("sequence", *names))
                    for i, (own, names) in enumerate(self._ends)
                    if own is event
                ],
                losses={},
            )
            for event in self.model.initiators
        ]
        try:
            figures = self._ask(network, events)
        except ImpossibleEvidenceError:
            if state is None:
                raise
            raise InputError(
                f"the evidence cannot hold with '{self.layer}' {state}",
                "Give evidence on the equipment, not on what a demand led to.",
            ) from None
        if "frequency" not in figures.columns:
            raise InputError(
                "the initiator has no frequency, which a LOPA needs", "Give one, such as frequency: 0.1 /yr."
            )
        return figures

    def total(self, figures: Figures, outcome: str, only: Bools | bool = True) -> Floats:
        """By draw, the frequency of an outcome or a group."""
        counted = np.array([_leads(*path, outcome) for path in self.paths], dtype=bool) & only
        return np.asarray(figures.columns["frequency"][:, 0, : len(counted)] @ counted)

    def std_error(self, figures: Figures, outcome: str) -> float:
        counted = [_leads(*path, outcome) for path in self.paths]
        return float(np.linalg.norm(figures.std_errors["frequency"][0, : len(counted)][counted]))

    def bypassing(self, actual: Figures) -> dict[str, float]:
        """The frequency of each outcome that is left with a perfect layer, which a cause may still defeat."""
        defeats = [self.tree.causes[event.name].defeats for event, _ in self.paths]
        defeated = np.array([any(x in names for x in self.barriers) for names in defeats], dtype=bool)
        paths = [self.tree.sequences[sequence.name].path for _, sequence in self.paths]
        possible = any(all("working" in path.get(x, ("working",)) for x in self.barriers) for path in paths)
        parts = [(actual, defeated), *([(self.frequencies("working"), ~defeated)] if possible else [])]
        return {
            outcome: sum(float(x.weights[:, 0] @ self.total(x, outcome, only)) for x, only in parts)
            for outcome in self.model.tolerable
        }

    @cached_property
    def _lines(self) -> tuple[Network, list[Line]]:
        return lines(self.network, self.tree, [(event.name, sequence.name) for event, sequence in self.paths])

    @cached_property
    def _alone(self) -> dict[Is, float]:
        """The average chance of each layer's answer, taken by itself."""
        literals = list(dict.fromkeys(x for line in self._lines[1] for x in line.layers.values()))
        answers = InitiatingEvent("", [AccidentSequence(str(i), "", x) for i, x in enumerate(literals)])
        means = self._ask(self._lines[0], [answers]).mean("probability")[0].tolist() if literals else []
        return dict(zip(literals, means, strict=True))

    @property
    def pfd_avg(self) -> float:
        """The layer's own, on the line where that is least."""
        own = [line.layers[x] for line in self._lines[1] for x in self.barriers if x in line.layers]
        return min((self._alone[x] for x in own if x.states == ("failed",)), default=0.0)

    def worksheet(self, actual: Figures, period: float) -> Iterator[Row]:
        (network, found), true = self._lines, actual.mean("frequency")[0] * period
        used = [x for x in self.tree.barriers if any(x in line.layers for line in found)]
        dependencies = Dependencies(network, self.tree, self.horizon)
        for outcome, (index, line) in product(self.model.tolerable, enumerate(found)):
            if not _leads(*self.paths[index], outcome):
                continue
            rate = float(true @ [event.name == line.cause for event, _ in self._ends])
            layers = {name: self._alone[literal] for name, literal in line.layers.items()}
            plain, shared = rate * math.prod(layers.values()), "; ".join(dependencies.shared(line))
            if not (shared or math.isclose(plain, true[index], rel_tol=_SAME) or actual.std_errors):
                shared = _BY_EVIDENCE if self.evidence and self.horizon is None else _BY_TIME
            row: Row = {"outcome": outcome, "initiator": line.cause, "sequence": line.sequence}
            row["initiator_frequency"] = rate
            row |= {f"{x} (layer)" if x in _COLUMNS else x: layers.get(x) for x in used}
            yield row | {"plain_product": plain, "frequency": float(true[index]), "shared": shared or None}

    @cached_property
    def _function_part(self) -> str | None:
        """The part of the safety function that the layer fails with."""
        function = self.network.find(SafetyFunction)
        tops = [x for name in self.barriers if (x := self.tree.barriers[name].fails_with)]
        below = {node.name for node in self.network.ancestors(tops)}
        parts = (TOP, *function.subsystems, *chain(*function.subsystems.values())) if function else ()
        return next((x for x in parts if x in below), None)

    def architecture(self) -> Constraint | None:
        if self._function_part is None:
            return None
        function = InstalledFunction.of(self.network, None, self.as_of, self.options)
        return function.constraints()[self._function_part]

    def function_warnings(self, actual: Figures, required: int) -> Iterator[str]:
        function, hours = self.network.find(SafetyFunction), units.HOURS.get(self.network.time_unit)
        demands = float(actual.mean("frequency")[0] @ [self._demands(names[0]) for _, names in self._ends])
        if hours and required and (yearly := demands / hours * units.HOURS["yr"]) > 1 + 1e-9:
            yield (
                f"'{self.layer}' is demanded {yearly:.3g} times a year, which is high demand: "
                "its SIL goes by PFH, and the required SIL here is that of low demand"
            )
        if function and self._function_part == TOP and (function.target_sil or 5) < required:
            yield f"the safety function's target_sil is {function.target_sil}, but SIL {required} is required"


def _leads(event: InitiatingEvent, sequence: AccidentSequence, name: str) -> bool:
    return sequence.outcome in (name, *event.groups.get(name, ()))
