"""The approximation of Boyen and Koller (1998): P(supports) times, for each train, P(train | supports now).

Each factor is exact on its own. What is lost is how the supports' past ties the trains together. The cost
is linear in the size of the plant, and one pass serves all draws and times.

Evidence on one train, or on the supports, is filtered: it reweighs the supports' joint state, and through
that every train. The backward pass runs in each chain alone, on the factors that the filter applied.
Evidence that bears on several trains at once is taken exactly, but only at the time asked.
"""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bndra.inference import compiled
from bndra.inference.question import Answer, Findings, Question
from bndra.inference.supports.coupling import CoupledSlices, conditional
from bndra.inference.supports.filtering import Belief, Filtered, WideEvidenceError, filtered
from bndra.inference.supports.plant import Plant, PlantScope, rates_of
from bndra.inference.temporal import critical
from bndra.inference.temporal.evidence_rewriting import simplify
from bndra.inference.temporal.reduction import Pointer
from bndra.network.batch import Batch
from bndra.network.chain import INSTANT, Chain, afford
from bndra.network.markov import Edges, totals
from bndra.support.arrays import Floats, Ints


def solve(plant: Plant, question: Question, batch: Batch) -> Answer:
    def attempt(question: Question, batch: Batch) -> Answer:
        scope = plant.scope(question, batch)
        answer = Factors.of(plant, scope, question).answer()
        batch.notes.update(scope.batch.notes)  # a scope that was kept has a batch of its own
        batch.discretised.update(scope.batch.discretised)
        return answer

    return compiled.in_pieces(attempt, question, batch)


@dataclass(frozen=True, eq=False)
class Factors:
    """A question without the evidence that has been filtered, and what that has left."""

    scope: PlantScope
    question: Question
    known: Filtered
    tables: dict[Hashable, Floats]

    @classmethod
    def of(cls, plant: Plant, scope: PlantScope, question: Question) -> Factors:
        local: list[tuple[Findings, set[str]]] = []
        rest: list[Findings] = []
        for series in simplify(question.findings, scope):
            pieces = scope.pieces_under(series)
            if pieces and (len(pieces) == 1 or pieces.isdisjoint(scope.trains)):
                local.append((series, pieces))
                continue
            known = series.known_at(question.times[-1]).times
            if pieces != set() and len(known) and len({*known, *question.times}) > 1:
                raise WideEvidenceError(f"the evidence on '{series.node}' bears on several trains at once")
            rest.append(series)
        seen = (x.key for x, _ in local)
        key = scope, question.times.tobytes(), bool(question.causes), question.through, *seen
        shared: tuple[Filtered, dict[Hashable, Floats]]
        shared = plant.kept(scope.batch, key, lambda: (filtered(scope, question, local), {}))
        return cls(scope, replace(question, findings=rest), *shared)

    def answer(self, present: Mapping[str, Ints] | None = None) -> Answer:
        """With `present`, each support's state in some histories, the answer given each."""
        scope, log_evidence = self.scope, self.known.log_evidence
        if present:
            scope = scope.over(len(next(iter(present.values()))), {})
        found = compiled.solve_in(scope, self.question, partial(_Slices, factors=self, present=present))
        log_evidence = found.log_evidence + log_evidence
        return Answer([x * np.isfinite(log_evidence)[..., None] for x in found.posteriors], log_evidence)

    def table(self, name: str) -> Floats:
        """The chances (draw, time, class) of a piece, by the labels that it feels and then by its own.

        For a frequency, they are those of the pair of its classes now and in the next instant.
        """
        chain, (felt, feeling) = self.scope.whole(name), self.scope.feelings(name)
        first, pattern = self.scope.patterns(name)
        index, count = feeling * len(first) + pattern, len(first) << len(felt)
        belief = self.known.beliefs.get(name)
        key = name if belief else (_law(chain) or name, index.tobytes(), count)
        if key not in self.tables:
            rows = self.scope.batch.draws * len(self.question.times)
            afford(
                rows * max(chain.size, count ** (1 + bool(self.question.causes))), "so many draws and times"
            )
            self.tables[key] = _table(
                chain,
                self.question,
                belief or Belief(self.scope.quick(name).at(self.question.times)),
                index,
                count,
            )
        return self.tables[key]


def _law(chain: Chain) -> Hashable:
    """Equal for like trains, which are then solved once."""
    maps = [rates_of(chain), *(jump for _, jump in chain.jumps)]
    edges = [Edges.of(x) if isinstance(x, np.ndarray) else x for x in maps]
    arrays = [y for x in edges if isinstance(x, Edges) for y in (x.source, x.target, x.weight)]
    if len(arrays) < 3 * len(maps):
        return None
    return hashlib.sha1(b"".join(x.tobytes() for x in (chain.initial, *arrays))).digest(), *(
        x for x, _ in chain.jumps
    )


def _table(chain: Chain, question: Question, belief: Belief, index: Ints, count: int) -> Floats:
    forward, later, after = belief
    if not question.causes or question.through == "steps":
        return totals(forward if later is None else forward * later, index, count)
    if later is None or after is None:
        chances, codes = critical.pairs(chain, question, forward, index)
        now, then = np.divmod(codes, index.max() + 1)
        return totals(chances, now * count + then, count**2)
    if question.through == "rates":
        rates = rates_of(chain)
        seen = index[rates.source] != index[rates.target]
        source, target = rates.source[seen], rates.target[seen]
        afford(forward[..., 0].size * len(source), "so many draws and times")
        moved = forward[..., source] * (INSTANT * rates.weight[:, None, seen]) * later[..., target]
        return totals(forward * later, index * (count + 1), count**2) + totals(
            moved, index[source] * count + index[target], count**2
        )
    afford(forward.size * chain.size, "so many draws and actions")
    moved = (
        forward[..., None]
        * chain.crossing(question.through, question.times, np.eye(chain.size))
        * after[:, :, None]
    )
    return totals(moved.reshape(*moved.shape[:2], -1), (index[:, None] * count + index).ravel(), count**2)


class _Slices(CoupledSlices):
    def __init__(
        self, scope: PlantScope, question: Question, factors: Factors, present: Mapping[str, Ints] | None
    ) -> None:
        super().__init__(scope, question)
        self.factors = factors
        self.rows = np.searchsorted(factors.question.times, question.times)
        known = factors.known
        self.present = present or {}
        for name, states in self.present.items():
            first, pattern = scope.patterns(name)
            self._cells[name, self.now] = Pointer(
                self.problem.variable(name, np.eye(len(first))[pattern[states]]), first
            )
        if known.supports and not present:
            variable = self.problem.variable("the supports", self.batched(known.joint[:, self.rows]))
            firsts = [scope.patterns(name)[0] for name in known.supports]
            places = np.indices([len(x) for x in firsts]).reshape(len(firsts), -1)
            for name, first, place in zip(known.supports, firsts, places, strict=True):
                self._cells[name, self.now] = Pointer(variable, first[place])

    def _process(self, name: str, time: float, final: float) -> Pointer:
        if name not in self.scope.felt:
            return super()._process(name, time, final)
        felt, (first, pattern) = self.scope.feelings(name)[0], self.scope.patterns(name)
        if name in self.present:  # its next instant, at the rates of the very state that it is in
            moves = self.scope.whole(name).crossing(
                self.question.through, self.times, np.eye(len(first))[:, pattern]
            )
            return Pointer(self.problem.variable(name, conditional(moves[0, 0])[self.present[name]]), first)
        joint, shape = self.factors.table(name)[:, self.rows], (*[2] * len(felt), len(first))
        joint = joint.reshape(*joint.shape[:2], *shape, -1)
        parents = self._choices(felt, self.now)
        if self._is_next(time):
            own = self._cells[name, self.now]
            assert isinstance(own, Pointer) and own.states is not None
            parents += [
                tuple(
                    self.problem.member(own.variable, np.flatnonzero(own.states == x).tolist()) for x in first
                )
            ]
            parents += self._choices(felt, time)
            table = joint.reshape(*joint.shape[:-1], *shape)
        else:
            table = joint.sum(axis=-1)
        return Pointer(self.problem.variable(name, self.batched(conditional(table)), parents), first)
