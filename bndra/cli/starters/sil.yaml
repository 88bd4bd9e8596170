# SIL verification of a safety function: PFDavg, spurious trips and the architecture's limit.
# The function and all its figures are invented: put your own in their place.
#
# Try next:
#   bndra check sil.yaml
#   bndra sil sil.yaml
#   bndra optimize sil.yaml --sil 2 --cell valves
bndra: 1                # the version of the file format
name: High-pressure trip
time_unit: h            # of bare numbers; any number may carry its own unit

sif:
  mission_time: 10 yr
  target_sil: 2
  route: 61511          # the rules on hardware fault tolerance: 1H, 2H or 61511
  defaults:             # a cell may override any of these
    mttr: 8 h           # to repair a fault that diagnostics find
    mrt: 72 h           # to repair a fault that a proof test finds
    restart_time: 24 h  # after a spurious trip
    proof_test: {interval: 1 yr}
  # Subsystems are in series. Each holds cells: like channels under a vote.
  subsystems:
    sensors:
      transmitters:
        architecture: 2oo3
        lambda_du: 300 FIT  # dangerous undetected; 1 FIT is 1e-9 per hour
        lambda_dd: 700 FIT  # dangerous detected
        beta_int: 0.05      # the common-cause share, before table D.5 of IEC 61508-6
        beta_d_int: 0.02    # the same for detected faults
    logic:
      safety_plc: {architecture: 1oo1, lambda_du: 20 FIT, lambda_dd: 900 FIT, lambda_sd: 1000 FIT}
    final_elements:
      valves:
        architecture: 1oo2
        lambda_du: 2500 FIT
        lambda_su: 1500 FIT  # safe undetected
        beta_int: 0.1
        proof_test: {interval: 1 yr, coverage: 0.9}  # no test finds the other 10 %
