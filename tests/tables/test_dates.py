"""A time asked may be a date, where the tables say on which date time 0 falls."""

from datetime import date

import pytest
from pytest import approx

import bndra
from bndra.errors import InputError
from bndra.learning import FailureCounts, ParticleFilter, estimate_rates, learn, remaining_life
from bndra.studies import condition, parameters

LOG = {"date": ["2026-01-11", "2026-01-21"], "failures": [1, 2], "days": [100, 200]}
WEAR = {"states": ["new", "worn", "failed"], "transition": [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]]}


def pumps(*origins, log=LOG):
    events = {f"p{i}": {"rate": "gamma(1, 100)"} for i in range(2)}
    hooks = [
        FailureCounts(parameter=f"p{i}.rate", data={"table": log, "origin": origin})
        for i, origin in enumerate(origins)
    ]
    return learn(bndra.build(bndra.Model(time_unit="d", events=events)), *hooks)


@pytest.mark.parametrize(
    ("origin", "moment", "time", "mean"),
    [
        ("2026-01-01", "2026-01-21", 20, 4 / 400),
        ("2026-01-01", date(2026, 1, 20), 19, 2 / 200),
        ("first", "20 Jan 2026 12:00", 9.5, 2 / 200),
    ],
)
def test_a_date_counts_from_the_origin(origin, moment, time, mean):
    (row,) = parameters(pumps(origin), "p0.rate", moment).rows()
    assert (row["time"], row["mean"]) == approx((time, mean))
    assert parameters(pumps(origin), "p0.rate", 0, as_of=moment).rows()[0]["mean"] == approx(mean)


def test_a_date_without_a_zone_is_in_that_of_the_table():
    network = pumps("2025-12-31 22:00Z", log=LOG | {"date": ["2026-01-11 00:00+02", "2026-01-21 00:00+02"]})
    assert parameters(network, "p0.rate", ["2026-01-03", "2026-01-04 22:00Z"]).times == (2, 4)


def test_rates_need_no_origin():
    assert estimate_rates(LOG, "gamma(1, 100)", as_of="2026-01-20").rows()[0]["mean"] == approx(2 / 200)


def test_a_filter_takes_a_date():
    data = {"table": {"date": LOG["date"], "value": [1, 2]}, "origin": "2026-01-01"}
    signal = ParticleFilter(data=data, model="wiener", threshold=9, typical_life=90, particles=100)
    assert remaining_life(signal, "2026-01-31", time_unit="d").rows()[0]["time"] == 30


def test_monitoring_takes_dates_everywhere(run, tmp_path):
    (tmp_path / "seen.csv").write_text("date,state\n2026-01-06,worn\n2026-01-09,failed\n")
    seal = WEAR | {"inspection": {"reliability": 0.8, "data": {"file": "seen.csv", "origin": "2026-01-01"}}}
    (file := tmp_path / "seal.yaml").write_text(
        str({"bndra": 1, "time_unit": "d", "degradation": {"s": seal}})
    )

    def rows(span, time, as_of):
        options = "-t", span, "-e", f"s@{time}=worn", "--as-of", as_of, "--format", "json"
        return run("query", file, *options).rows

    assert rows("2026-01-11:2026-01-15:2d", "2026-01-03 12:00", "2026-01-07") == rows("10:14:2", 2.5, 6)
    assert run("query", file, "-t", "2026-01-11 06:00", "--format", "json").rows[0]["time"] == 10.25
    assert "not a range" in run("query", file, "-t", "1:9:2026-01-03").err
    network, costs = bndra.load(file), {"renewal_cost": 1, "failure_cost": 9, "as_of": 6}
    assert (
        condition(network, horizon="2026-01-11", **costs).rows()
        == condition(network, horizon=4, **costs).rows()
    )
    with pytest.raises(InputError, match="is past"):
        condition(network, horizon="2026-01-02", **costs)


def test_tables_that_disagree_on_time_0_warn():
    assert not pumps("2026-01-11", "first").warnings
    assert "give them one origin" in pumps("2026-01-01", "first").warnings[0]


@pytest.mark.parametrize(
    ("origins", "moment", "message"),
    [
        ((), "2026-01-20", "no table says on which date time 0 falls"),
        (("2026-01-01", "first"), "2026-01-20", "time 0 is 2026-01-01 .* but 2026-01-11"),
        (("first",), "2026-01-10", "before the origin"),
        (("first",), "03/04/2026", "ambiguous"),
    ],
)
def test_a_date_that_cannot_be_placed_is_refused(origins, moment, message):
    with pytest.raises(InputError, match=message):
        pumps(*origins).query("p0", moment)
