# A dynamic Bayesian network of your own, and a script that goes to and from pgmpy.
# All figures are invented: put your own in their place.
#
# Try next:
#   bndra check pgmpy_network.yaml
#   bndra query pgmpy_network.yaml -n pump -t "1 yr" -e "alarm@1 yr=ringing"
#   python pgmpy_script.py
bndra: 1                # the version of the file format
name: A pump and its alarm
time_unit: h            # of bare numbers; any number may carry its own unit

network:
  nodes:
    # A process changes with time. Given as rates, it is exact at any width of slice.
    pump:
      states: [good, worn, failed]
      rates:
        good: {worn: 0.5 /yr}
        worn: {failed: 1 /yr}
    # A table is pgmpy's TabularCPD, with a row for each state of the parent.
    alarm:
      states: [quiet, ringing]
      parents: [pump]
      probabilities:
        good:   [0.98, 0.02]
        worn:   [0.4, 0.6]
        failed: [0.05, 0.95]
