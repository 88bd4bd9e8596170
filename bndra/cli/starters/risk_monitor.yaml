# A risk monitor: the risk from the plant's log, and how long an item may stay out of service.
# The plant, its figures and its log are invented: put your own in their place.
#
# Try next:
#   bndra check risk_monitor.yaml
#   bndra risk risk_monitor.yaml -t 2025-03-05 -t 2025-07-01 --per yr
#   bndra risk risk_monitor.yaml --horizon 2025-07-01 --per yr
#   bndra outage risk_monitor.yaml --out diesel --outcome damage --limit 1e-5 --per yr
bndra: 1                # the version of the file format
name: Cooling station
time_unit: h            # of bare numbers and of the results
origin: 2025-01-01      # the date of time 0

# Each row has a date, an item and an event: working, failed, renewed, out or back.
log:
  data: risk_monitor_log_invented.csv
  complete: [duty_pump]  # every failure of these is in the log

events:
  duty_pump:    {rate: 1 /yr, mttr: 48 h}
  standby_pump: {rate: 0.5 /yr, dormancy: 0.2}
  valve:        {rate: 0.002 /yr}
  diesel:       {rate: 0.3 /yr, mttr: 120 h}

gates:
  pumps:      {spare: [duty_pump, standby_pump]}
  no_cooling: {or: [pumps, valve]}

event_tree:
  initiator: {name: trip, frequency: 0.5 /yr}
  barriers:
    cooling: {fails_with: no_cooling}
    backup:  {fails_with: diesel}
  sequences:
    S1: {path: {cooling: working}, outcome: safe}
    S2: {path: {cooling: failed, backup: working}, outcome: safe}
    S3: {path: {cooling: failed, backup: failed}, outcome: damage}
