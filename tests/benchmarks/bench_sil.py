"""The nine-cell example over ten years and 1,000 draws, against stepping hour by hour in NumPy."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Row, compare, measure
from scipy.linalg import expm

import bndra
from bndra.inference.curves import curves
from bndra.inference.options import Options
from bndra.studies import sil

MODEL = Path(__file__).parents[2] / "examples" / "high_pressure_sis.yaml"
DRAWS, YEAR, YEARS = 1000, 8760, 10
NORMAL, SD, SU, DD, DU = range(5)


def ours(draws=DRAWS, frequencies=False):
    result = sil(bndra.load(MODEL), draws=draws, frequencies=frequencies)
    return np.array([list(result.draws[measure].values()) for measure in ("pfd_avg", "pfs_avg")])


def hourly_matrix(get, undetected, detected):
    """exp(Q x 1 h) with the axes (from, to, draw), for a share of the rates. One vote trips every cell."""
    total, safe = get("lambda_total"), get("safe_fraction")
    rates = np.zeros((DRAWS, 5, 5))
    rates[:, NORMAL, SD] = detected * total * safe * get("safe_coverage")
    rates[:, NORMAL, SU] = undetected * total * safe * (1 - get("safe_coverage"))
    rates[:, NORMAL, DD] = detected * total * (1 - safe) * get("diagnostic_coverage")
    rates[:, NORMAL, DU] = undetected * total * (1 - safe) * (1 - get("diagnostic_coverage"))
    rates[:, SD, NORMAL] = rates[:, SU, NORMAL] = 1 / get("restart_time")
    rates[:, DD, NORMAL] = 1 / get("mttr")
    return expm(rates - np.eye(5) * rates.sum(axis=2, keepdims=True)).transpose(1, 2, 0)


def hour_by_hour():
    """Like channels share a chain, and all chains, cells and draws are stacked in one array."""
    network = bndra.load(MODEL)
    values = {**network.parameters, **curves(network, ["sif"], 0, options=Options(draws=DRAWS)).parameters}
    subsystems = network.find(bndra.SafetyFunction).subsystems
    sizes = {name: int(x.architecture[-1]) for cells in subsystems.values() for name, x in cells.items()}
    own, common = [], []
    for name, size in sizes.items():
        get = lambda key, name=name: values.get(f"{name}.{key}", 0.0)  # noqa: E731
        own.append(hourly_matrix(get, 1 - get("beta"), 1 - get("beta_d")))
        common += [hourly_matrix(get, get("beta"), get("beta_d"))] * (size > 1)
    step = np.ascontiguousarray(np.stack(own + common, axis=2))  # from, to, chain, draw
    redundant = [(index, size) for index, size in enumerate(sizes.values()) if size > 1]
    detection = values["transmitters.detection"]
    state = np.zeros(step.shape[1:])
    state[NORMAL] = 1
    totals = np.zeros((2, 13, DRAWS))

    def series(failed, working):
        """Over the first axis, of length 3."""
        return 1 - (1 - failed[0]) * (1 - failed[1]) * (1 - failed[2]), working[0] * working[1] * working[2]

    for hour in range(1, YEARS * YEAR + 1):
        state = np.einsum("icd,ijcd->jcd", state, step)
        dangerous, unsafe = state[DD] + state[DU], 1 - state[SD] - state[SU]
        failed, working = dangerous[:9], state[NORMAL, :9].copy()
        for chain, (cell, size) in enumerate(redundant, start=9):
            lost, running = failed[cell] * failed[cell], unsafe[cell] * unsafe[cell]
            if size == 3:
                lost, running = lost * failed[cell], running * unsafe[cell]
            failed[cell] = dangerous[chain] + state[NORMAL, chain] * lost
            working[cell] = state[NORMAL, chain] * (running - lost)
        parts = series(*(x.reshape(3, 3, DRAWS).swapaxes(0, 1) for x in (failed, working)))
        for total, cells, subsystem, whole in zip(
            totals, (failed, working), parts, series(*parts), strict=True
        ):
            total[:9] += cells
            total[9:12] += subsystem
            total[12] += whole
        if hour % YEAR == 0:
            for hidden, shown in ((SU, SD), (DU, DD)):
                state[shown] += detection * state[hidden]
                state[hidden] *= 1 - detection
    pfd, working = totals[:, [12, 9, 0, 1, 2, 10, 3, 4, 5, 11, 6, 7, 8]] / (YEARS * YEAR)
    return np.array([pfd, 1 - pfd - working])


def run(corpus: Path | None) -> Iterator[Row]:
    def warm_up():
        sil(
            bndra.load(MODEL.with_name("overpressure_trip.yaml")).with_parameters(
                {"valves.beta": "beta(2, 9)"}
            ),
            draws=4,
        )

    stepped = measure(hour_by_hour, warm_up=warm_up)
    for work, frequencies, target in (
        ("PFDavg and PFSavg", False, 30),
        ("also PFH and trip rates", True, None),
    ):
        found = measure(lambda wanted=frequencies: ours(frequencies=wanted), warm_up=warm_up, repeats=2)
        np.testing.assert_allclose(found.value, stepped.value, rtol=1e-3, atol=1e-10)
        assert found.mebibytes < 1024, f"{found.mebibytes:.0f} MiB"
        yield compare(
            f"SIL, nine cells, 1,000 draws, ten years: {work}", "hourly NumPy", found, stepped, target
        )
