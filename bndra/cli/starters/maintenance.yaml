# Maintenance plans side by side, and the cheapest that keeps the risk under a limit.
# The plant and all its figures are invented: put your own in their place.
#
# Try next:
#   bndra check maintenance.yaml
#   bndra whatif maintenance.yaml --horizon "5 yr"
#   bndra optimize maintenance.yaml --horizon "5 yr" --plan tests_and_seal --every "seal=1 yr,2 yr,3 yr" --limit 0.001
bndra: 1                # the version of the file format
name: Cooling water
time_unit: h            # of bare numbers; any number may carry its own unit

events:
  duty_pump:    {rate: 1.5 /yr, mttr: 48 h}
  standby_pump: {rate: 1 /yr, dormancy: 0.3}        # with no mttr, it stays failed until a plan finds it
  seal:         {weibull: {shape: 3, scale: 20 yr}}  # it wears out, so renewing it pays

gates:
  pumps:      {spare: [duty_pump, standby_pump]}
  no_cooling: {or: [pumps, seal]}

top: no_cooling

# A test renews what it finds failed. A renewal makes an item as good as new. The cost is per occasion.
plans:
  tests:
    - {test: [standby_pump], every: 3 months, detection: 0.95, cost: 150}
  tests_and_seal:
    - {test: [standby_pump], every: 3 months, detection: 0.95, cost: 150}
    - {renew: [seal], every: 2 yr, cost: 2000}

costs:
  repairs:  {duty_pump: 1200, standby_pump: 1200, seal: 9000}  # per failure
  downtime: {no_cooling: 40 /h}
