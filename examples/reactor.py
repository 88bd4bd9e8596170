"""Loss of cooling in a chemical reactor (Barua 2012, section 5.3): outcomes, diagnosis and loss."""

from pathlib import Path

import bndra

reactor = bndra.load(Path(__file__).parent / "reactor.yaml")
print("Outcomes of a loss of cooling", reactor.query(), sep="\n")
print("\nWith the alarm failed", reactor.query(evidence={"alarm": "failed"}), sep="\n")
diagnosis = reactor.query(["sequence", "alarm"], evidence={"outcome": "runaway"})
print("\nAfter a runaway", diagnosis, sep="\n")

# The same tree with the operator's fatigue, and invented losses.
fuller = bndra.load(Path(__file__).parent / "reactor_risk.yaml")
print("\nPer year", bndra.risk(fuller), sep="\n")
tired = fuller.query("fatigue", evidence={"outcome": "runaway"}).probability(state="tired")
print(f"\nAfter a runaway, the operator was tired with probability {tired:.2f}; before it, 0.20.")
