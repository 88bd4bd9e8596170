# Overpressure of a separator: three causes, three layers, and the trip that is to be verified.
# The figures are invented.
bndra: 1
name: Separator overpressure
time_unit: h

event_tree:
  initiators:
    control_fails:  {frequency: 0.1 /yr, defeats: [alarm]}  # the alarm reads the control loop's transmitter
    blocked_outlet: {frequency: 0.1 /yr}
    gas_blow_by:    {frequency: 0.02 /yr}
  barriers:
    alarm:  {failure: 0.1}
    trip:   {fails_with: sif}
    relief: {fails_with: relief_valve}
  sequences:
    S1: {path: {alarm: working}, outcome: recovered}
    S2: {path: {alarm: failed, trip: working}, outcome: shutdown}
    S3: {path: {alarm: failed, trip: failed, relief: working}, outcome: flaring}
    S4: {path: {alarm: failed, trip: failed, relief: failed}, outcome: rupture}

tolerable: {rupture: 2.0e-6 /yr}

events:
  relief_valve: {rate: 0.02 /yr}

plans:
  together: [{test: [relief_valve], every: 1 yr}]
  apart:    [{test: [relief_valve], every: 1 yr, offset: 6 month}]

sif:
  mission_time: 10 yr
  target_sil: 2
  route: 61511
  defaults: {mttr: 8 h, mrt: 72 h, restart_time: 24 h, proof_test: {interval: 1 yr}}
  subsystems:
    sensors:
      transmitters: {architecture: 2oo3, lambda_du: 300 FIT, lambda_dd: 700 FIT, beta_int: 0.05, beta_d_int: 0.02}
    logic:
      safety_plc: {architecture: 1oo1, lambda_du: 20 FIT, lambda_dd: 900 FIT, lambda_sd: 1000 FIT}
    final_elements:
      valves: {architecture: 1oo2, lambda_du: 2500 FIT, lambda_su: 1500 FIT, beta_int: 0.1}
