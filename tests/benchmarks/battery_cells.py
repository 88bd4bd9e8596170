"""The particle filter on measured batteries: python battery_cells.py FOLDER.

The folder holds calce_*.csv (CALCE, University of Maryland) and nasa_*.csv (NASA Ames), each with
the columns cycle and capacity. The reference is where the 21-cycle running median first reaches
the threshold. The exit status is 1 if a CALCE cell misses it by more than 30 cycles.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

from bndra import BndraWarning
from bndra.learning import ParticleFilter, remaining_life

SHARES = [step / 20 for step in range(2, 20)]  # of the life, at which forecasts are made
SETTINGS = {
    "calce": {"threshold": 0.88, "typical_life": 600},
    "nasa": {"threshold": 1.4, "typical_life": 120},
}


def cell(file, settings, seeds=5):
    table = pd.read_csv(file)
    median = table.capacity.rolling(21, center=True, min_periods=1).median()
    reference = int(table.cycle[median <= settings["threshold"]].iloc[0])

    def result(times=None, **keys):
        return remaining_life(ParticleFilter(data=table, **settings, **keys), times, time_unit="cycle")

    crossings = [result(seed=seed).tracks["signal"].crossing for seed in range(seeds)]
    forecasts = result([round(share * reference) for share in SHARES]).to_frame()
    ends = forecasts[["life_q05", "life_q50", "life_q95"]].add(forecasts.time, axis=0)
    return {
        "cell": file.stem,
        "median": reference,
        "filter": crossings[0],
        "worst miss": max(abs(crossing - reference) for crossing in crossings),
        "Gaussian noise": result(noise="gaussian").tracks["signal"].crossing,
        "forecast at 75 %": "{1:.0f} ({0:.0f} to {2:.0f})".format(*ends.iloc[SHARES.index(0.75)]),
        "width over life": round(((ends.life_q95 - ends.life_q05) / reference).median(), 2),
        "intervals that hold it": int(((ends.life_q05 <= reference) & (reference <= ends.life_q95)).sum()),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", BndraWarning)  # the Gaussian filter collapses, as it is meant to show
    files = {
        file: keys
        for kind, keys in SETTINGS.items()
        for file in sorted(Path(sys.argv[1]).glob(f"{kind}_*.csv"))
    }
    found = pd.DataFrame([cell(file, keys) for file, keys in files.items()])
    print(found.to_string(index=False))
    held, made = found["intervals that hold it"].sum(), len(found) * len(SHARES)
    print(f"{held} of {made} 90 % intervals hold the crossing")
    sys.exit(int(found[found.cell.str.startswith("calce")]["worst miss"].max() > 30))
