"""Frequencies and former cliffs, each against its easy twin."""

from collections.abc import Iterator
from pathlib import Path

from harness import Row, growth, measure

import bndra
from bndra.inference.curves import curves
from bndra.network import Is
from bndra.studies import whatif

TIMES = range(0, 8760, 88)


def wide(count):
    events = {f"e{i}": {"rate": 1e-7 * (1 + i / count), "mttr": 24} for i in range(count)}
    return bndra.build(bndra.Model(events=events, gates={"top": {"or": list(events)}}))


def tested(life):
    return bndra.build(
        bndra.Model(events={"a": life}, top="a", plans={"weekly": [{"test": ["a"], "every": 168}]})
    )


def run(corpus: Path | None) -> Iterator[Row]:
    def timed(work):
        return measure(work, warm_up=lambda: whatif(tested({"rate": 1e-4}), 1000), repeats=3)

    small, large = wide(100), wide(1000)
    frequency = timed(lambda: curves(large, [Is("top")], TIMES).engine)
    fewer = timed(lambda: curves(small, [Is("top")], TIMES).engine)
    yield growth("failure frequency, 1,000 events", "100 events", frequency, fewer, 15)
    probability = timed(lambda: curves(large, ["top"], TIMES).engine)
    yield growth("failure frequency, 1,000 events", "their probability", frequency, probability, 8)
    ageing, constant = (
        timed(lambda life=life: whatif(tested(life), "10 yr").engine)
        for life in ({"weibull": {"shape": 2.5, "scale": 4e4}}, {"rate": 1e-5})
    )
    yield growth("weekly tests of a Weibull life for ten years", "a constant rate", ageing, constant, 3)
