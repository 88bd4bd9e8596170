import math

import pytest

import bndra


@pytest.mark.parametrize("unit", ["yr", "d", "duty_cycle"])
def test_a_written_tree_keeps_its_time_unit(unit, tmp_path):
    model = bndra.Model(time_unit=unit, events={"a": {"rate": 0.3}}, gates={"top": {"or": ["a"]}})
    bndra.save(bndra.build(model), tmp_path / "tree.dft")
    network = bndra.load(tmp_path / "tree.dft")
    assert network.time_unit == unit
    assert network.query("top", 1).probability() == pytest.approx(-math.expm1(-0.3))
