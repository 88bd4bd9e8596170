"""From bndra to pgmpy and back. The model's figures are invented."""

from pathlib import Path

from pgmpy.inference import VariableElimination

import bndra

network = bndra.load(Path(__file__).with_name("pgmpy_network.yaml"))
print(network.query("pump", 8760, {("alarm", 8760): "ringing"}))

# An ordinary pgmpy network, with a copy of each node at each time, gives the same answer.
unrolled = network.to_pgmpy([8760])
print(VariableElimination(unrolled).query(["pump@8760"], {"alarm@8760": "ringing"}))

# So does a two-slice DynamicBayesianNetwork. bndra.DBNInference takes the place of pgmpy's class.
two_slices = network.to_pgmpy(step="1 month")
print(bndra.DBNInference(two_slices).query([("pump", 12)], {("alarm", 12): "ringing"})["pump", 12])

# A pgmpy model of your own comes in like this.
print(bndra.from_pgmpy(unrolled).query("pump@8760", evidence={"alarm@8760": "ringing"}))
