"""Compare with the tables of IEC 61508-6 annex B, which are not ours to ship.

    python tests/benchmarks/iec_tables.py FOLDER

FOLDER holds iec61508_tables.csv, with the columns table, measure, architecture, lambda_D, DC, beta,
beta_D, T1_h, MTTR_h, PTC, T2_h, value (as printed) and formula. The exit status is 1 if a simplified
figure differs from `formula`, or an exact one from `value` by over 8 % where the formulas hold.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import bndra
from bndra.studies import sil
from bndra.templates import safety_function_dbn


def figures(row):
    test = {"interval": row.T1_h} | ({"coverage": row.PTC} if row.PTC < 1 else {})
    cell = {
        "architecture": row.architecture,
        "lambda_total": row.lambda_D,
        "diagnostic_coverage": row.DC,
        "mttr": row.MTTR_h,
        "proof_test": test,
    }
    if pd.notna(row.beta):
        cell |= {"beta": row.beta, "beta_d": row.beta_D}
    mission = row.T2_h if pd.notna(row.T2_h) else 10 * row.T1_h
    function = bndra.SafetyFunction(mission_time=mission, subsystems={"subsystem": {"cell": cell}})
    found = sil(safety_function_dbn(function), frequencies=row.measure == "PFH").row("cell")
    keys = ("pfh", "pfh_simplified") if row.measure == "PFH" else ("pfd_avg", "pfd_simplified")
    return [found[key] for key in keys]


def main(folder):
    warnings.simplefilter("ignore", bndra.BndraWarning)
    rows = pd.read_csv(Path(folder) / "iec61508_tables.csv")
    rows[["exact", "simplified"]] = [figures(row) for row in rows.itertuples()]
    rows["exact_error"] = rows.exact / rows.value - 1
    formula_error = (rows.simplified / rows.formula - 1).abs().max()
    print(f"simplified formulas, {len(rows)} rows: at most {formula_error:.1e} from `formula`")
    exposure = rows.lambda_D * (1 - rows.DC) * rows.T1_h
    held = rows[rows.table.isin(["B.2", "B.3"]) & (exposure <= 0.05)]
    worst = held.exact_error.abs().max()
    print(
        f"exact, {len(held)} rows of B.2 and B.3 with lambda_DU T1 <= 0.05: at most {worst:.1%} from `value`"
    )
    rows["lambda_DU T1"] = pd.cut(exposure, [0, 0.01, 0.05, 0.2, 100])
    rows["diagnosed"] = (rows.measure == "PFH") & (rows.DC > 0)
    groups = rows.groupby(["measure", "diagnosed", "lambda_DU T1"], observed=True)
    print("exact / printed - 1", groups.exact_error.agg(["count", "min", "max"]).round(3), sep="\n")
    return int(formula_error > 1e-5 or worst > 0.08)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
