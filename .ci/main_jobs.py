"""Each main job once, so that every dependency is used. Run it in a copy of examples/."""

import contextlib
import io
import shlex
import sys
from pathlib import Path

import pandas as pd
from distributed import LocalCluster
from pgmpy.inference import VariableElimination

import bndra
from bndra.cli import main
from bndra.report.workbench.server import application

JOBS = """
--help
query --help
query holdup_tank.yaml -t 17280 -e protection@4320=working
query gas_release.xml --format csv
query battery.yaml -t 400 --samples 64 --format json
importance bow_tie.yaml -t 8760 --state release --cut-sets 5
whatif holdup_tank.yaml --horizon 8640
risk reactor_risk.yaml
sil overpressure_trip.yaml
rates valves.csv --alpha "uniform(0.1, 0.9)" --beta "uniform(220000, 960000)"
rates valves.xlsx --prior "gamma(0.9, 441000)"
rates pumps.xls --prior "gamma(1, 1e4)"
rates valves.html --prior "gamma(0.9, 441000)"
lifetimes ages.csv --law weibull
lopa separator_lopa.yaml --layer trip --per yr --plan together
availability cooling.yaml --horizon 8760
fit bearing_runs.csv --states 2 --features power -o fitted.yaml
monitor bearing.yaml
report overpressure_trip.yaml -o trip.html -o trip.xlsx
report reactor.yaml -o reactor.html
diagram holdup_tank.yaml -t 720 -o tank.png
schema -o schema.json
"""


def run(line):
    print("bndra", line, flush=True)
    with contextlib.redirect_stdout(io.StringIO()):
        if main(shlex.split(line)):
            sys.exit("It failed.")


def same(found, wanted):
    if abs(found / wanted - 1) > 1e-6:
        sys.exit(f"{found} should be {wanted}.")


pd.read_csv("valves.csv").to_excel("valves.xlsx", index=False)
pd.read_csv("valves.csv").to_html("valves.html", index=False)
Path("ages.csv").write_text("time,failed\n3,1\n5,1\n6,0\n8,1\n")
for job in JOBS.strip().splitlines():
    run(job)

cooling = bndra.load("cooling.yaml")
wanted = cooling.query(times=720).probability()
same(VariableElimination(cooling.to_pgmpy([720])).query(["no_cooling@720"]).values[1], wanted)
for suffix in ("yaml", "dft", "xdsl", "bif", "net"):
    unrolled = suffix not in ("yaml", "dft")
    run(f"convert cooling.yaml -o saved.{suffix}" + " -t 720" * unrolled)
    saved = bndra.load(f"saved.{suffix}")
    same((saved.query("no_cooling@720") if unrolled else saved.query(times=720)).probability(), wanted)
run("convert reactor.yaml -o saved.xml")
run("query saved.xml")

page = application([Path("cooling.yaml")], 8000).test_client().get(base_url="http://127.0.0.1:8000")
same(page.status_code, 200)

with LocalCluster(
    n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
) as cluster:
    run(f"batch query cooling.yaml -t 720 --scheduler {cluster.scheduler_address}")
