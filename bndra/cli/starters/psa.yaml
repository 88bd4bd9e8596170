# A small probabilistic safety assessment (PSA): initiators, linked fault trees and common causes.
# The plant and all its figures are invented: put your own in their place.
# An Open-PSA or a SAPHIRE file needs no conversion: give it to the same commands.
#
# Try next:
#   bndra check psa.yaml
#   bndra risk psa.yaml --by initiator
#   bndra importance psa.yaml -n outcome --state core_damage
#   bndra importance psa.yaml -n outcome --state core_damage --cut-sets 5
bndra: 1                # the version of the file format
name: Small plant
time_unit: yr           # of bare numbers and of the results

# A row for each basic event. A cell may also hold a distribution, such as lognormal(-4.8, 0.7).
events_from: psa_events_invented.csv

common_cause:
  feed_pumps: {members: [feed_pump_a, feed_pump_b], beta: 0.05}

# The bus serves both systems, and the answers allow for that.
gates:
  no_feed_pumps: {and: [feed_pump_a, feed_pump_b]}
  no_feedwater:  {or: [no_feed_pumps, tank, bus]}
  no_injection:  {or: [injection_pump, operator, bus]}

event_tree:
  initiators:
    transient:    {frequency: 1 /yr}
    feed_rupture: {frequency: 1.0e-3 /yr, defeats: [feedwater]}
  barriers:
    feedwater: {fails_with: no_feedwater}
    injection: {fails_with: no_injection}
  sequences:
    S1: {path: {feedwater: working}, outcome: ok}
    S2: {path: {feedwater: failed, injection: working}, outcome: ok}
    S3: {path: {feedwater: failed, injection: failed}, outcome: core_damage}
