# A risk monitor. The plant, its rates and its log are invented.
bndra: 1
name: Reactor cooling station
origin: 2025-01-01

log:
  data: cooling_station_log_invented.csv   # as a maintenance system exports it
  columns: {time: Raised, end: Closed, item: Asset, event: Code}
  items: {P-101A: duty_pump, P-101B: standby_pump, XV-110: valve, DG-1: diesel, T-7: fuel, FAN-3: null}
  events: {TRIP: failed, PM: renewed, ISOL: out, TEST OK: working}
  complete: [duty_pump]

events:
  duty_pump:    {rate: "gamma(2, 10000)", mttr: 48 h}
  standby_pump: {rate: 1.0e-4, dormancy: 0.2}
  valve:        {weibull: {shape: 2.5, scale: 40 yr}, age: 12 yr}
  diesel:       {rate: 4.0e-5, mttr: 120 h}
  fuel:         {rate: 1.0e-6}

gates:
  pumps:      {spare: [duty_pump, standby_pump]}
  no_cooling: {or: [pumps, valve]}
  no_backup:  {or: [diesel, fuel]}

event_tree:
  initiator: {name: trip, frequency: 0.5 /yr}
  barriers:
    cooling: {fails_with: no_cooling}
    backup:  {fails_with: no_backup}
  sequences:
    S1: {path: {cooling: working}, outcome: safe}
    S2: {path: {cooling: failed, backup: working}, outcome: safe}
    S3: {path: {cooling: failed, backup: failed}, outcome: damage}
