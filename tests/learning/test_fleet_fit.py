"""Learning the life left from simulated fleets, and setting glitches aside."""

import numpy as np
import pytest
from oracles.simulated_fleets import FEATURES, fans

import bndra
from bndra.errors import InputError
from bndra.learning.degradation import fit
from bndra.learning.degradation.glitches import find_glitches
from bndra.studies import fleet
from bndra.templates import monitoring_dbn


def test_a_messy_fleet_is_learnt():
    runs, rng = fans(22, 1, typical=40)[0], np.random.default_rng(0)
    left = runs.groupby("unit").time.transform("max") - runs.time
    runs = runs.assign(site=1.0, noise=rng.normal(size=len(runs)), weeks_left=left)
    runs = runs[(runs.unit < "R19") | (runs.time < 20)]  # the last four have not failed
    runs = runs.assign(temperature=runs.temperature.mask(rng.random(len(runs)) < 0.1))
    runs.loc[30, "current"] = 9999
    result = fit(runs, failed_units=[f"R{x:02}" for x in range(1, 19)], time_unit="wk")
    assert {row["column"]: row["use"] for row in result.rows()} == dict.fromkeys(FEATURES, "feature") | {
        "speed": "operating condition",
        "site": "constant",
        "noise": "no trend",
        "weeks_left": "a clock",
    }
    assert result.rmse < 0.8 * result.rmse_from_age and result.coverage > 0.8
    assert ["9999" in x and runs.unit[30] in x for x in result.warnings] == [True]
    table, truth = fans(25, 2, typical=40, cut=True)
    network = monitoring_dbn({"fan": result.model}, bndra.Network(time_unit="wk"))
    found = fleet(network, table).to_frame().set_index("unit").loc[truth.index]
    assert truth.between(found.lower, found.upper).mean() >= 0.8
    assert abs(found.remaining_life - truth)[truth < 12].mean() < 2.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "nothing says which units failed"),
        ({"failed_units": "R01,R02"}, "2 failed units have 4 records or more"),
        ({"failed_units": "all", "restarts": 3}, "restarts is for a hidden Markov model"),
        ({"failed_units": "all", "features": "flow"}, "no column 'flow'"),
    ],
)
def test_bad_fits_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        fit(fans(4, 1, typical=12)[0], **keys)


def test_glitches_are_told_from_wear():
    run, calm = np.repeat(np.arange(10), 20), np.random.default_rng(0).normal(50, 1, 200)

    def found(changes):
        values = calm.copy()
        values[list(changes)] = list(changes.values())
        return np.flatnonzero(find_glitches(values, run)).tolist()

    assert found({5: 9999, 6: 9999, 39: 9999, 70: 0, 90: 412}) == [5, 6, 39, 70, 90]
    assert found({19: 300, 39: 280}) == []  # how runs end
    assert found({50: 300, 51: 310, 52: 305}) == []  # a lasting change


def test_glitches_do_not_take_a_state():
    runs = fans(8, 1, typical=25, speeds=False)[0]
    dirty = runs.assign(vibration=runs.vibration.mask(runs.index.isin([7, 60, 100]), 9999))
    clean, robust = (fit(x, 2, "vibration", restarts=2) for x in (runs, dirty))
    assert np.array(robust.model.transition) == pytest.approx(np.array(clean.model.transition), abs=0.02)
    assert any("set aside as glitches" in x for x in robust.warnings)
