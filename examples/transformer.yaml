# A transformer that is 25 years old, with its life learnt from a simulated register. The costs are invented.
bndra: 1
time_unit: yr
events:
  transformer:
    weibull: {shape: 3, scale: 50}
    age: 25 yr
learn:
- hook: lifetimes
  event: transformer
  data: transformers_simulated.csv
  since: 1996-01-01
  until: 2026-01-01
