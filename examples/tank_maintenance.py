"""The maintenance study of the holdup tank (Barua 2012, section 4.2), and then a better plan.

The paper compares no maintenance with a renewal every 3 and every 6 months, where a month is 720 h.
It gives no costs: those here and in the model file are invented.
"""

from pathlib import Path

import bndra

YEAR = 8640
tank = bndra.load(Path(__file__).parent / "holdup_tank.yaml")

study = bndra.whatif(tank, YEAR, ["none", "half_yearly", "quarterly"], limit=1e-4)
print(study.to_frame().to_string(index=False))

# Can tests that cost less than an overhaul keep the risk as low as quarterly overhauls do?
quarterly = study["quarterly"]
limit = quarterly.risks["dry_out"].mean.mean
mixed = [
    bndra.Action(renew=["pumps", "protection"], every=2160, cost=4000),
    bndra.Action(test=["protection"], every=720, detection=0.9, cost=300),
    bndra.Action(test=["pumps"], every=720, detection=0.9, cost=500),
]
search = bndra.optimize(
    tank,
    YEAR,
    {"mixed": mixed},
    intervals={1: [2160, 4320, "never"], None: [720, 1440, 2160, 2880, 4320, "never"]},
    limit=limit,
)
best = search.best
print(f"\nThe cheapest of {len(search.candidates)} plans with a mean risk within {limit:.3g}:")
for action in best.actions:
    print(f"  {action.kind} {' and '.join(action.targets)} every {action.every:g} h")
print(f"Its risk is {best.risk:.3g}, and it costs {best.cost:g} against {quarterly.cost.mean:g}.")
