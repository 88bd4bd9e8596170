# Availability, MTBF and mean down time, with a repair crew and spare parts.
# The plant and all its figures are invented: put your own in their place.
#
# Try next:
#   bndra check availability.yaml
#   bndra availability availability.yaml --plan routine
#   bndra availability availability.yaml --plan routine --set seal_kit.stock=2
bndra: 1                # the version of the file format
name: Pump station
time_unit: h            # of bare numbers and of the results

events:
  duty: {rate: 4 /yr, mttr: 24 h}   # mttr is the mean time of the repair itself
  standby:
    rate: 4 /yr
    mttr: 24 h
    dormancy: 0.2         # it fails at this share of its rate while it waits
    hidden: true          # only a test, or a call to start, finds it failed
    start_failure: 0.02   # the chance that it fails when called on
  strainer: {rate: 1 /yr, mttr: 4 h}

gates:
  pumps:   {spare: [duty, standby]}
  no_flow: {or: [pumps, strainer]}

top: no_flow

# A repair waits for its part and then for a crew. Without these sections, it starts at once.
crews:
  fitters: {size: 1, repairs: [duty, standby, strainer]}
parts:
  seal_kit: {stock: 1, lead_time: 2 wk, used_by: [duty, standby]}

plans:
  routine:
    - {test: [standby], every: 3 months}
