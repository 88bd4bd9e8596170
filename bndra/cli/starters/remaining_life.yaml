# Remaining useful life (RUL) from condition readings, for one unit and for a fleet.
# The readings are simulated and the rate is invented: put your own in their place.
#
# Try next:
#   bndra fit remaining_life_runs_simulated.csv --failed-units all --name fan --time-unit wk -o remaining_life_fitted.yaml
#   bndra check remaining_life.yaml
#   bndra monitor remaining_life.yaml
#   bndra monitor remaining_life.yaml --fleet remaining_life_fleet_simulated.csv
bndra: 1                # the version of the file format
name: Ventilation
time_unit: wk           # of bare numbers, of the tables and of the results

# Both tables have the columns unit and time, and a column for each reading.
degradation:
  fan:
    file: remaining_life_fitted.yaml  # what bndra fit learnt from units that ran until they failed
    monitoring: {data: remaining_life_fleet_simulated.csv, unit: F2}  # the readings of this fan

# The fan is an input to a fault tree, like any event.
events:
  damper: {rate: 0.02 /yr}
gates:
  no_ventilation: {or: [fan, damper]}
