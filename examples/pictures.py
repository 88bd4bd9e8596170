"""A diagram, a plot and a report of the holdup tank, written to the current folder."""

from pathlib import Path

import bndra
from bndra.report import report
from bndra.studies import whatif

tank = bndra.load(Path(__file__).parent / "holdup_tank.yaml")

# What does a failed protection system, found after six months, mean for the end of the year?
tank.diagram(time="1 yr", evidence={("protection", 4320): "failed"}).save("holdup_tank.svg")

whatif(tank, "2 yr", ["none", "half_yearly", "quarterly"]).plot().save("dry_out.svg")

report(tank).save("holdup_tank.html")
print("Wrote holdup_tank.svg, dry_out.svg and holdup_tank.html")
