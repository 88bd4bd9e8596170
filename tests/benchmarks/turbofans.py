"""Remaining life on NASA's simulated turbofans: python turbofans.py TRAIN TEST TRUTH.

TRAIN and TEST have the columns unit, time and the sensors; TRUTH has unit and remaining_life.
"""

import sys

import pandas as pd

import bndra
from bndra.learning.degradation import fit
from bndra.studies import fleet
from bndra.templates import monitoring_dbn

CAP = 125  # customary: further from failure, the sensors show little

if __name__ == "__main__":
    model = fit(sys.argv[1], failed_units="all", time_unit="cycle").model
    network = monitoring_dbn({"engine": model}, bndra.Network(time_unit="cycle"))
    true = pd.read_csv(sys.argv[3], dtype={"unit": str}).set_index("unit").remaining_life
    found = fleet(network, sys.argv[2]).to_frame().set_index("unit").loc[true.index]
    for name, cap in {"capped": CAP, "uncapped": None}.items():
        errors = found.remaining_life.clip(upper=cap) - true.clip(upper=cap)
        print(f"{name} RMSE {(errors**2).mean() ** 0.5:.2f}")
    held, width = true.between(found.lower, found.upper).mean(), (found.upper - found.lower).median()
    print(f"coverage {held:.2f}, median width {width:.0f}")
