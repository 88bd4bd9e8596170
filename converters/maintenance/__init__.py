"""The lowering of maintenance plans and interventions."""
