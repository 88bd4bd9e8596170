"""The choice of engine: exact where that is within the budget, else by shared supports, else the sampler.

Ages that must be discretised are refined until two answers in a row agree.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bndra.errors import TooLargeError, some
from bndra.inference import compiled
from bndra.inference.options import Options
from bndra.inference.question import Answer, Question
from bndra.network.batch import Batch
from bndra.network.network import Network
from bndra.network.split import Split, Splittable
from bndra.support.arrays import Floats
from bndra.support.notes import Approximation
from bndra.support.progress import watched

_BATCH = 256  # draws per task: fixed, so that the numbers do not depend on the workers
_SUMMED_DRAWS = 32  # that are each summed over the supports' histories
ALWAYS_LISTED = 20  # events and gates of a block
REFINEMENTS = 5
ROUGH = 0.1  # a tolerance from which the error of the method for shared supports is not measured
Task = tuple[Question, Batch]
Solver = Callable[[Question, Batch], Answer]


class Solved(NamedTuple):
    """The errors are relative: that of discretised ages, and that of the method for shared supports."""

    answer: Answer
    engine: str
    solver: Solver  # for asking again with less evidence
    age_error: float | None = None
    method_error: float | None = None


def solve(
    network: Network, tasks: Sequence[Task], floors: list[Floats], options: Options, notes: dict[str, None]
) -> Solved:
    """Below its floor, the error of a probability is judged absolutely."""
    refined = partial(_refined, tasks, floors, options, notes)
    question, cause = tasks[0][0], "the model has too many states to list"
    if options.engine == "pgmpy":
        from bndra.inference import pgmpy_engine

        return refined("pgmpy", partial(pgmpy_engine.solve, network))
    if options.engine == "supports":
        if blocks := splittable(network, question, 0):
            return _by_supports(network, tuple(blocks), tasks, refined, options, notes)
        notes["no shared support bears on the question, so the answer is exact"] = None
    if options.engine != "sampler":
        free = options.engine == "auto" and not options.exact
        splits = splittable(network, question, ALWAYS_LISTED) if free else {}
        hopeless = [name for name, split in splits.items() if split.hopeless(tasks[0][1])]
        try:
            if not hopeless:
                return refined("compiled", partial(compiled.solve, network))
        except TooLargeError as error:
            cause = error.cause
            if not free:
                raise TooLargeError(
                    f"no exact answer: {cause}", "The engine auto can estimate one."
                ) from None
        for names in _choices(network, question, hopeless):
            try:
                return _by_supports(network, names, tasks, refined, options, notes)
            except TooLargeError as error:
                cause = error.cause
        notes[f"the answer is sampled, not exact: {cause}"] = None
    answer, ageing = _answer(
        partial(_sample, network, replace(options, executor=None)), tasks, options, notes
    )
    if ageing:
        notes[age_note(ageing, math.inf, options.tolerance)] = None
    return Solved(answer, "sampler", partial(compiled.solve, network))


def splittable(network: Network, question: Question, least: int) -> dict[str, Split]:
    """The blocks of some size that a question sees and that come apart."""
    blocks = {k: x for k, x in network.nodes.items() if len(x.states) > least and isinstance(x, Splittable)}
    seen = network.ancestors(question.nodes + question.observed) if blocks else ()
    return {x.name: split for x in seen if x.name in blocks and (split := blocks[x.name].split)}


def _choices(network: Network, question: Question, hopeless: list[str]) -> Iterator[tuple[str, ...]]:
    if hopeless:
        yield tuple(hopeless)
    if len(every := splittable(network, question, 0)) > len(hopeless):
        yield tuple(every)


def _by_supports(
    network: Network,
    blocks: tuple[str, ...],
    tasks: Sequence[Task],
    refined: Callable[[str, Solver], Solved],
    options: Options,
    notes: dict[str, None],
) -> Solved:
    from bndra.inference.supports import boyen_koller, correction, histories
    from bndra.inference.supports.filtering import WideEvidenceError
    from bndra.inference.supports.plant import plant_of

    plant = plant_of(network, blocks)
    shared = f"{len(plant.feels)} trains share {some(plant.supports)}"
    try:
        found = refined("boyen-koller", partial(boyen_koller.solve, plant))
    except WideEvidenceError:
        draws = tasks[0][1].draws
        parts = [histories.solve(plant, *task, options, _SUMMED_DRAWS) for task in tasks]
        notes.update(tasks[0][1].notes)
        notes[f"the answer is not exact: {shared}, so it is summed over sampled histories of those"] = None
        if draws > _SUMMED_DRAWS:
            notes[f"under this evidence only the first {_SUMMED_DRAWS} parameter draws are used"] = None
        if ageing := tasks[0][1].discretised:
            notes[age_note(ageing, math.inf, options.tolerance)] = None
        return Solved(Answer.join(parts, axis=1), "histories", partial(boyen_koller.solve, plant))
    answer, changed, error, worst = found.answer, False, math.inf, ""
    if options.tolerance < ROUGH:
        with suppress(TooLargeError):
            answer, changed, error, worst = correction.corrected(plant, tasks, answer, options)
    text = f"the answer is not exact: {shared}, so it is "
    text += "summed over sampled histories of those" if changed else "found by the method of Boyen and Koller"
    if error < math.inf:
        text += f"; the relative error is at most about {error:.0e}" + f", for '{worst}'" * bool(worst)
    else:
        text += "; its error is too costly to estimate"
    # The worst of a ranking's many small figures must not hide the error of the main ones.
    notes[Approximation(text, f"{shared} {len(tasks[0][0].targets) > correction.TARGETS}", error)] = None
    if tasks[0][0].foresees:
        notes[
            "that error leaves out how later evidence bears on a frequency, which may be far off before it"
        ] = None
    return found._replace(answer=answer, engine="histories" if changed else found.engine, method_error=error)


def _refined(
    tasks: Sequence[Task],
    floors: list[Floats],
    options: Options,
    notes: dict[str, None],
    engine: str,
    solver: Solver,
) -> Solved:
    work = partial(_solve, solver)
    answer, ageing = _answer(work, tasks, options, notes)
    if not ageing:
        return Solved(answer, engine, solver)
    error = math.inf
    for level in range(1, REFINEMENTS):
        finer = [(question, replace(batch, refinement=level)) for question, batch in tasks]
        try:
            coarse, (answer, _) = answer, _answer(work, finer, options, notes)
        except TooLargeError:
            break
        pairs = zip(floors, coarse.posteriors, answer.posteriors, strict=True)
        error = max(
            float((abs((a - b).mean(axis=0)) / np.maximum(b.mean(axis=0), floor)).max())
            for floor, a, b in pairs
        )
        if error <= options.tolerance:
            break
    notes[age_note(ageing, error, options.tolerance)] = None
    return Solved(answer, engine, solver, None if error == math.inf else error)


def age_note(events: Iterable[str], error: float, tolerance: float) -> str:
    listed = some(sorted(events), 4, whole=6, comma=True)
    if error == math.inf:
        return f"the age of {listed} is discretised, and the model is too large to estimate that error"
    short = f", which misses the tolerance of {tolerance:g}" if error > tolerance else ""
    text = f"the age of {listed} is discretised; the relative error is about {error:.0e}{short}"
    return Approximation(text, f"age of {listed}", error)


Work = Callable[[Question, Batch, int], tuple[Answer, Batch]]


def _answer(
    work: Work, tasks: Sequence[Task], options: Options, notes: dict[str, None]
) -> tuple[Answer, set[str]]:
    """The answer, batch of draws by batch, and the events whose age was discretised for it."""
    run: Callable[..., Iterable[tuple[Answer, Batch]]]
    run = options.executor.map if options.executor and tasks[0][1].draws > _BATCH else map
    answers, ageing = [], set()
    for question, batch in watched(
        tasks, "times", "the records change the parameters from one time to the next"
    ):
        batches = batch.split(math.ceil(batch.draws / _BATCH)) if batch.draws > _BATCH else [batch]
        answered = run(partial(work, question), batches, range(len(batches)))
        cause = (
            f"the model is solved for each of {batch.draws:,} draws of its uncertain parameters (--samples)"
        )
        parts = list(watched(answered, "batches of draws", cause, len(batches)))
        answers.append(Answer.join([answer for answer, _ in parts], axis=0))
        for _, used in parts:
            notes.update(used.notes)
            ageing |= used.discretised
    return Answer.join(answers, axis=1), ageing


def _solve(solver: Solver, question: Question, batch: Batch, _: int) -> tuple[Answer, Batch]:
    return solver(question, batch), replace(batch, values={})


def _sample(
    network: Network, options: Options, question: Question, batch: Batch, part: int
) -> tuple[Answer, Batch]:
    from bndra.inference.sampling import sampler

    share = batch.draws / options.draws if batch.draws > 1 else 1.0
    answer = sampler.solve(network, question, batch, (options.seed, part), options.histories, share)
    return answer, replace(batch, values={})
