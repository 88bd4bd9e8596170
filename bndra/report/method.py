"""How a page's figures were found, and how far off they may be."""

from __future__ import annotations

from collections.abc import Iterator

from bndra.inference.options import Options
from bndra.report.page import Page
from bndra.report.style import sentence
from bndra.support.notes import Approximation

_ENGINES = {
    "compiled": "The model is a Bayesian network, solved by variable elimination or on a binary "
    "decision diagram. No cut set is dropped, and no rare-event approximation is made.",
    "pgmpy": "The model is a Bayesian network, unrolled and solved by pgmpy's variable elimination.",
    "boyen-koller": "Trains on shared supports are each solved exactly together with the supports, and are "
    "combined as independent given the supports' present state (Boyen and Koller 1998). The error of that "
    "is measured on sampled histories of the supports.",
    "histories": "Trains on shared supports are solved exactly given each of many sampled histories of the "
    "supports, which are stratified by when they have an outage.",
    "sampler": "Some figures are estimated from simulated histories, and are given with a standard error.",
}


def method(page: Page, options: Options, dynamic: bool, uncertain: bool) -> Iterator[str]:
    yield from (words for engine, words in _ENGINES.items() if engine in page.engines)
    if dynamic:
        yield "Constant rates are followed in continuous time, by the transition matrices of Markov chains."
    yield from page.methods
    if uncertain and page.random:
        yield (
            f"Uncertain parameters are averaged over {options.draws:,} draws, with the seed {options.seed}. "
            "Another seed shows how much that matters."
        )
    errors = [note for note in page.warnings if isinstance(note, Approximation)]
    yield from map(sentence, errors)
    if page.engines and set(page.engines) <= {"compiled", "pgmpy"} and not (page.random or page.warnings):
        yield "Probabilities are exact for the model as it is stated, to more figures than are shown."
    elif page.warnings and not errors:
        yield "Any further approximation is named under Warnings."
    yield "Results are shown to three significant figures, and inputs in full. 1.2e-4 means 0.00012."
