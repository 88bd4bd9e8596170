# A Weibull life learnt from failed and surviving units, and the best age to replace at.
# The records are simulated and the costs invented: put your own in their place.
#
# Try next:
#   bndra lifetimes life_data_simulated.csv --plot life_data.svg
#   bndra check life_data.yaml
#   bndra query life_data.yaml -t "1 yr" -t "3 yr"
#   bndra optimize life_data.yaml --age-replacement 2000 15000
bndra: 1                # the version of the file format
name: Pump seal
time_unit: yr           # of bare numbers and of the results

events:
  seal: {weibull: {shape: 2, scale: 5}}  # the law is kept, and the data replace these numbers

top: seal

# The table has a row for each unit: its age at the end, and whether it failed then.
# Keep the units that still work in it, or the life comes out too short.
learn:
  - {hook: lifetimes, event: seal, data: life_data_simulated.csv}
