"""One model with a standby pump, a monitored bearing, a safety function and learnt rates. All data are invented."""

from pathlib import Path

import bndra
from bndra import studies

plant = bndra.load(Path(__file__).with_suffix(".yaml"))
today, horizon, draws = "6 months", "18 months", 64

print("What the field records say of the rates, per hour")
print(studies.parameters(plant, ["pump_rate", "quench_valve.lambda_du"]))
print("\n" + studies.sil(plant, draws=draws).verdict)

print("\nToday, with the vibration records, and the standby pump found failed")
seen = {("standby", today): "failed"}
now = plant.query(["bearing", "outcome"], [today, "1 yr"], seen, draws=draws)
print(f"  the bearing is worn with the probability {now.probability('bearing', 'worn', 4380):.2f}")
print(
    f"  with no maintenance, a rupture stands at {now.probability('outcome', 'rupture', 8760):.1e} in six months"
)

print("\nThe plans over the next year")
study = studies.whatif(plant, horizon, nodes=["no_cooling"], evidence=seen, start=today, past=[], draws=draws)
print(
    study.to_frame()[["plan", "mean_unavailability", "cost_actions", "cost_outcomes", "cost"]].to_string(
        index=False
    )
)
print("The cheapest:", min(study.rows(), key=lambda row: row["cost"])["plan"])
