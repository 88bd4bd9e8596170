# One fan of a simulated fleet, with a model that `bndra fit` learnt from fan_runs_simulated.csv.
bndra: 1
time_unit: wk
degradation:
  fan:
    file: fan_fitted.yaml
    monitoring: {data: fans_in_service_simulated.csv, unit: F03, fleet: fans_in_service_simulated.csv}
    inspection: {reliability: 0.9}
events:
  damper: {rate: 0.02 /yr}
gates:
  no_ventilation: {or: [fan, damper]}
