# A fault tree with a spare and a shared supply, and its events in a spreadsheet.
# The plant and all its figures are invented: put your own in their place.
#
# Try next:
#   bndra check fault_tree.yaml
#   bndra query fault_tree.yaml -t "1 yr" -t "5 yr"
#   bndra query fault_tree.yaml -t "1 yr" -e "duty_pump@6 months=failed"
#   bndra importance fault_tree.yaml -t "1 yr"
#   bndra diagram fault_tree.yaml -t "1 yr" -o fault_tree.svg
bndra: 1                # the version of the file format
name: Loss of cooling
time_unit: h            # of bare numbers; any number may carry its own unit

# A row for each basic event. Its columns are the keys that an event takes below.
events_from: fault_tree_events_invented.csv

# Events may also stand here. Each has one of rate, probability, weibull and lognormal.
events:
  seal: {weibull: {shape: 3, scale: 12 yr}, description: The shaft seal wears out}

# Other gates are and, at_least, not, xor, pand, por, seq, mutex and pdep.
gates:
  pumps:      {spare: [duty_pump, standby_pump]}        # the standby starts when the duty pump stops
  blackout:   {fdep: [power, duty_pump, standby_pump]}  # the first input fails the rest
  no_cooling: {or: [pumps, seal, valve], description: No cooling water}

top: no_cooling
