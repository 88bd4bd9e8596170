"""The life data that events' laws were learnt from."""

from __future__ import annotations

import math
import warnings

from bndra.errors import BndraWarning
from bndra.inference.evidence import read_time
from bndra.learning.hooks import source
from bndra.learning.lifetimes.estimation import compared
from bndra.learning.lifetimes.hook import LearntLife
from bndra.learning.lifetimes.posterior import Marginal
from bndra.report.page import Page, Table
from bndra.report.question import Question

_TITLE = "Life data"
_NAMES = {"b10": "B10 life", "median_life": "median life"}


def life_data(page: Page, question: Question) -> None:
    """For each learnt law: its figures, whether another fits better, and the probability plot."""
    network, seen = question.network, set()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BndraWarning)  # the answer has given them
        known = network.parameters_at(
            math.inf if question.as_of is None else read_time(network, question.as_of)
        )
    for hook in (x for x in network.hooks if isinstance(x, LearntLife)):
        laws = (source(known, f"{hook.event}.{name}")[1] for name in hook.law.parameters)
        joint = next((x.joint for x in laws if isinstance(x, Marginal)), None)
        if joint is None or joint in seen:
            continue
        seen.add(joint)
        result, law = compared(joint, network.time_unit), hook.law.name
        figures = result.summary()
        said = (
            f"The life of {hook.event} rests on {figures['failures']} failures of {figures['units']} units."
        )
        if len(result.aic) > 1 and law in result.aic:
            behind = result.aic[law] - result.aic[result.favoured]
            if behind > 2:
                said += f" They favour the {result.favoured} law over the model's, by {behind:.1f} in AIC."
            else:
                said += f" No other law fits them clearly better than the model's {law}."
        rows = [
            {"quantity": _NAMES.get(x["parameter"], x["parameter"]), "maximum_likelihood": x["mle"]}
            | {key: x[key] for key in ("median", "q05", "q95")}
            for x in result.rows()
            if x["law"] == law
        ]
        page.add(_TITLE, said, Table.of(f"The {law} life of {hook.event}, in {network.time_unit}", rows))
        page.plot(_TITLE, result, law=law, name=hook.event)
