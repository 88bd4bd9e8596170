"""From a year's log to a decision: may the diesel go out while the standby pump is? The data are invented."""

from pathlib import Path

import bndra
from bndra import studies

station = bndra.load(Path(__file__).with_suffix(".yaml"))
today, job = "2025-12-16 08:00", 96  # the diesel's overhaul takes so many hours

print(studies.parameters(station, "duty_pump.rate"), end="\n\n")

year = studies.average_risk(station, "2026-01-31", outcome="damage", per="yr", draws=64)
print(year.outages(), end="\n\n")
year.plot().save("cooling_station.svg")

ranking = studies.outage(station, outcome="damage", limit=1e-4, per="yr", as_of=today, draws=64)
print(ranking, end="\n\n")

allowed = ranking.allowed_times[ranking.items.index("diesel")]
decision = "may go ahead" if allowed > job else "must wait"
print(f"The diesel may be out for {allowed:.0f} h, so its overhaul of {job} h {decision}.")
