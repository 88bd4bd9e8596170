"""Warnings on the IMS bearings (University of Cincinnati), each held out of the fit in turn.

    python tests/benchmarks/ims_bearings.py FOLDER

FOLDER holds ims_test1_features.csv and ims_test2_features.csv, with the columns timestamp, filename
and BearingN_ch1_{rms,mean,std,max,kurt}, and some raw snapshots of test 2 in raw_test2/.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from bndra.learning.degradation import extract_features, fit
from bndra.models.degradation import Degradation
from bndra.studies.monitoring.condition import history
from bndra.templates.monitoring.dbn import monitoring_dbn

FAILED = ["1.3", "1.4", "2.1"]
FEATURES = ["std", "kurtosis"]
COLUMNS = {"rms": "rms", "mean": "mean", "std": "std", "peak": "max", "kurtosis": "kurt"}


def feature_error(folder):
    table = pd.read_csv(folder / "ims_test2_features.csv", index_col="timestamp")
    return max(
        abs(row[ours] / table.loc[row["time"], f"Bearing{row['unit']}_ch1_{theirs}"] - 1)
        for row in extract_features(folder / "raw_test2").rows()
        for ours, theirs in COLUMNS.items()
    )


def bearings(folder):
    """Hourly medians of each bearing's first channel, as ratios to their medians over its first day."""
    for test in (1, 2):
        table = pd.read_csv(folder / f"ims_test{test}_features.csv", parse_dates=["timestamp"])
        table = table[:-2] if test == 2 else table  # these two follow the shutdown
        hours = np.ceil((table.timestamp - table.timestamp[0]) / pd.Timedelta(hours=1)).rename("time")
        for number in range(1, 5):
            unit, column = f"{test}.{number}", f"Bearing{number}_ch1"
            raw = pd.DataFrame({"std": table[f"{column}_std"], "kurtosis": table[f"{column}_kurt"] + 3})
            run = (raw / raw[hours <= 24].median()).groupby(hours).median().reset_index()
            yield run.assign(unit=unit, failed=None if unit in FAILED else 0)


def held_out(table, unit):
    fitted = fit(
        table[table.unit != unit],
        4,
        FEATURES,
        log=FEATURES,
        failures="failed",
        failed_units=[x for x in FAILED if x != unit],
        uncertainty=False,
    ).model
    monitoring = dict(fitted.monitoring) | {"data": table[table.unit == unit]}
    result = history(monitoring_dbn({"bearing": Degradation(**dict(fitted) | {"monitoring": monitoring})}))
    times, last = np.array(result.times), result.curve("bearing", "S4")
    row = {"bearing": unit, "failed": unit in FAILED, "hours": times[-1]}
    for name, chance in {"S3 or S4": last + result.curve("bearing", "S3"), "S4": last}.items():
        alarm = chance > 0.5
        row[f"{name}: hours before the end"] = times[-1] - times[alarm][0] if alarm.any() else None
        row[f"{name}: onsets"] = int((np.diff(alarm.astype(int), prepend=0) > 0).sum())
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data = Path(sys.argv[1])
    print(f"largest relative difference of a feature from the table: {feature_error(data):.1e}")
    runs = pd.concat(bearings(data), ignore_index=True)
    print(pd.DataFrame([held_out(runs, unit) for unit in runs.unit.unique()]).to_string(index=False))
