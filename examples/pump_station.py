"""A pump station, from what its downtime is due to, to the best crew, stock and test interval."""

from pathlib import Path

import bndra
from bndra.studies import availability, optimize

station = bndra.load(Path(__file__).parent / "pump_station.yaml")

today = availability(station, plan="routine")
print(today)
today.plot().save("pump_station_causes.svg")

search = optimize(
    station,
    "5 yr",
    intervals=["1 month", "2 months", "3 months"],
    crews={"fitters": [1, 2]},
    stock={"seal_kit": [1, 2, 3]},
)
print(f"\nThe cheapest of {len(search.candidates)} plans is {search.best}.")
search.plot().save("pump_station_front.svg")

chosen = station.with_parameters(search.best.resources)
print(availability(chosen, plan=search.best.actions))
