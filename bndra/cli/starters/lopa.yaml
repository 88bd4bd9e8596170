# A layer of protection analysis (LOPA): the risk reduction and the SIL that a trip must give.
# The plant and all its figures are invented: put your own in their place.
#
# Try next:
#   bndra check lopa.yaml
#   bndra lopa lopa.yaml --layer trip --horizon "10 yr" --per yr
#   bndra diagram lopa.yaml -o lopa.svg
bndra: 1                # the version of the file format
name: Vessel overpressure
time_unit: yr           # of bare numbers and of the results

event_tree:
  # The initiating causes. A layer that a cause defeats gets no credit for that cause.
  initiators:
    control_fails:  {frequency: 0.1 /yr, defeats: [alarm]}
    blocked_outlet: {frequency: 0.1 /yr}
  # The independent protection layers (IPLs), each with its probability of failure on demand.
  # In place of a number, fails_with may name an event, a gate, or sif for a safety function.
  barriers:
    alarm:  {failure: 0.1, description: The operator answers the high-pressure alarm}
    trip:   {failure: 0.005, description: The high-pressure trip shuts the inlet}
    relief: {failure: 0.01, description: The relief valve lifts}
  # Each layer is demanded when those before it have failed.
  sequences:
    S1: {path: {alarm: working}, outcome: recovered}
    S2: {path: {alarm: failed, trip: working}, outcome: shutdown}
    S3: {path: {alarm: failed, trip: failed, relief: working}, outcome: flaring}
    S4: {path: {alarm: failed, trip: failed, relief: failed}, outcome: rupture}

tolerable: {rupture: 1.0e-5 /yr}  # the most that your risk criteria allow
