"""A program for `mypy --strict`. Each wrong call is ignored, and an unused ignore is an error."""

from typing import assert_type

import pandas as pd

import bndra
from bndra import studies
from bndra.converters import dft_to_dbn
from bndra.network import Gate, Network


def right(tree: bndra.FaultTree) -> None:
    tank = assert_type(bndra.load("holdup_tank.yaml"), Network)
    result = tank.query("dry_out", [720, "1 yr"], {("protection", 4320): "working"}, draws=256, exact=True)
    assert_type(result.probability("dry_out", "failed", 720), float)
    assert_type(result.to_frame(), pd.DataFrame)
    result.plot().save("dry_out.svg")
    assert_type(tank.mttf("dry_out", seed=1).value, float)
    assert_type(tank.with_plan("quarterly").intervene({"protection": "failed"}), Network)
    assert_type(dft_to_dbn(tree).with_nodes(Gate("alarm", "dry_out")), Network)
    tank.to_pgmpy([0, 720])
    tank.diagram("fault_tree", time="1 yr").save("tank.svg")
    assert_type(studies.whatif(tank, "2 yr", engine="compiled").warnings, tuple[str, ...])


def wrong_keywords(tank: Network) -> None:
    tank.query(tmes=3)  # type: ignore[call-arg]
    tank.mttf(sed=1)  # type: ignore[call-arg]
    tank.diagram(dept=2)  # type: ignore[call-arg]
    studies.risk(tank, drws=16)  # type: ignore[call-arg]


def wrong_types(tank: Network) -> None:
    tank.query(engine="fastest")  # type: ignore[arg-type]
    tank.with_plan(3)  # type: ignore[arg-type]
    tank.intervene(["protection"])  # type: ignore[arg-type]


def wrong_attributes(tank: Network) -> None:
    tank.qeury()  # type: ignore[attr-defined]
    tank.query().probabilty()  # type: ignore[attr-defined]
    tank.diagram().sav("tank.svg")  # type: ignore[attr-defined]


def wrong_names() -> None:
    bndra.nosuchthing()  # type: ignore[attr-defined]
    studies.nosuchstudy()  # type: ignore[attr-defined]
