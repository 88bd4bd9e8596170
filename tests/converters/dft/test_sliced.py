"""The sliced lowering against the tables of Barua 2012."""

from math import exp

import numpy as np
import pytest

import bndra
from bndra import FaultTree
from bndra.converters import dft_to_dbn

STEP, RATE, ALPHA = 2160.0, 1e-4, 0.5


def tables(gates, names):
    events = {name: {"rate": RATE, "dormancy": ALPHA} for name in names}
    network = dft_to_dbn(FaultTree(events=events, gates=gates), method="sliced", step=STEP)
    model = network.to_pgmpy(times=[STEP])
    return {name: model.get_cpds(f"{name}@2160") for name in names}


def check(cpd, parents, staying):
    """`staying` is the paper's row for the normal state."""
    assert cpd.variables[1:] == [f"{name}@0" for name in parents]
    assert cpd.get_values() == pytest.approx(np.array([staying, 1 - np.array(staying)]), rel=1e-12)


ACTIVE, DORMANT = exp(-RATE * STEP), exp(-ALPHA * RATE * STEP)


def test_tables_1_to_3_of_a_spare_gate():
    found = tables({"top": {"spare": ["p", "s1", "s2"]}}, ["p", "s1", "s2"])
    check(found["p"], ["p"], [ACTIVE, 0])
    check(found["s1"], ["p", "s1"], [DORMANT, 0, ACTIVE, 0])
    check(found["s2"], ["p", "s1", "s2"], [DORMANT, 0, DORMANT, 0, DORMANT, 0, ACTIVE, 0])


def test_tables_6_and_7_of_a_dependency():
    found = tables({"top": {"and": ["x", "y"]}, "loss": {"fdep": ["t", "x", "y"]}}, "txy")
    check(found["t"], ["t"], [ACTIVE, 0])
    for name in "xy":
        check(found[name], ["t", name], [ACTIVE, 0, 0, 0])


def test_table_8_of_a_priority_gate():
    check(tables({"top": {"pand": ["x", "y"]}}, "xy")["x"], ["x"], [ACTIVE, 0])


def test_the_tank_converges_at_first_order(examples):
    tank = bndra.load(examples / "holdup_tank.yaml")
    exact, tree = tank.query(times=17280).probability(), tank.find(FaultTree)
    results = [dft_to_dbn(tree, method="sliced", step=step).query(times=17280) for step in (720, 360, 180)]
    errors = [exact - result.probability() for result in results]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(2, rel=0.02)
    assert "steps of 180" in results[-1].warnings[-1]


def test_a_dependent_that_feeds_its_own_trigger_is_still_repaired():
    events = {"a": {"rate": 2, "mttr": 0.5}, "b": {"rate": 2}}
    tree = FaultTree(
        events=events, gates={"top": {"and": ["a", "b"]}, "loop": {"fdep": ["top", "a"]}}, top="top"
    )
    exact = dft_to_dbn(tree).query(times=1).probability()
    assert dft_to_dbn(tree, method="sliced", step=0.01).query(times=1).probability() == pytest.approx(
        exact, 0.02
    )
