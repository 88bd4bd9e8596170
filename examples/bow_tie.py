"""A bow-tie in which one power supply feeds both a cause and a barrier. The figures are invented."""

from pathlib import Path

import bndra

tank = bndra.load(Path(__file__).parent / "bow_tie.yaml")
outcomes = tank.query(times=["1 month", "6 month", "1 yr"]).to_frame()
print(
    "Outcomes by time in hours", outcomes.pivot(index="time", columns="state", values="probability"), sep="\n"
)

# Multiplying the two sides as if they shared nothing overlooks that one failure can do both.
sides = tank.query(["overfill", "trip"], "1 yr")
apart = sides.probability("overfill") * sides.probability("trip") * 0.01
print(f"\nRelease at one year: {tank.query(times='1 yr').probability(state='release'):.2e}")
print(f"With the two sides taken as independent: {apart:.2e}")

cause = tank.query("power", "1 yr", {"outcome": "spill"}).probability()
print(f"\nAfter a spill, the power had failed with probability {cause:.2f}.")
print("\nFrequencies per year, at one month", bndra.risk(tank, "1 month", per="yr"), sep="\n")
