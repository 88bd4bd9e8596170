# An invented ethylene unit, with invented rates. Nine pump pairs hang on two buses, the control valves on one
# air supply, and five systems on the cooling water. Nothing marks these supports: bndra finds them.
bndra: 1
name: Ethylene unit
events:
  bar_a: {rate: 4.0e-7, mttr: 24 h}
  transformer_a: {rate: 1.0e-6, mttr: 72 h}
  bar_b: {rate: 4.0e-7, mttr: 24 h}
  transformer_b: {rate: 1.0e-6, mttr: 72 h}
  air_compressor_a: {rate: 7.0e-5, mttr: 48 h}
  air_compressor_b: {rate: 9.0e-5, dormancy: 0.1}
  cooling_pump_a: {rate: 4.0e-5, mttr: 24 h}
  cooling_pump_b: {rate: 4.0e-5, dormancy: 0.2}
  relief_valve: {probability: 0.01}
  trip_logic: {rate: 2.0e-7}
  trip_valve: {rate: 1.3e-6}
  # Feed
  feed_pump_a: {rate: 2.4e-5, mttr: 24 h}
  feed_motor_a: {rate: 6.0e-6, mttr: 48 h}
  feed_pump_b: {rate: 2.4e-5, dormancy: 0.2}
  feed_motor_b: {rate: 6.0e-6, dormancy: 0.1}
  feed_check_valve: {rate: 5.0e-7}
  feed_flow_1: {rate: 1.5e-6}
  feed_flow_2: {rate: 1.5e-6}
  feed_flow_3: {rate: 1.5e-6}
  feed_control_valve: {rate: 3.0e-6, mttr: 12 h}
  feed_exchanger: {weibull: {shape: 2.5, scale: 14 yr}}
  # Reflux
  reflux_pump_a: {rate: 3.4e-5, mttr: 24 h}
  reflux_motor_a: {rate: 7.0e-6, mttr: 48 h}
  reflux_pump_b: {rate: 3.4e-5, dormancy: 0.2}
  reflux_motor_b: {rate: 7.0e-6, dormancy: 0.1}
  reflux_check_valve: {rate: 5.0e-7}
  reflux_flow_1: {rate: 1.5e-6}
  reflux_flow_2: {rate: 1.5e-6}
  reflux_flow_3: {rate: 1.5e-6}
  reflux_control_valve: {rate: 3.0e-6, mttr: 12 h}
  # Boiler feed water
  boiler_feed_pump_a: {rate: 2.4e-5, mttr: 24 h}
  boiler_feed_motor_a: {rate: 8.0e-6, mttr: 48 h}
  boiler_feed_pump_b: {rate: 2.4e-5, dormancy: 0.2}
  boiler_feed_motor_b: {rate: 8.0e-6, dormancy: 0.1}
  boiler_feed_check_valve: {rate: 5.0e-7}
  boiler_feed_flow_1: {rate: 1.5e-6}
  boiler_feed_flow_2: {rate: 1.5e-6}
  boiler_feed_flow_3: {rate: 1.5e-6}
  boiler_feed_control_valve: {rate: 3.0e-6, mttr: 12 h}
  # Compressor lube oil
  lube_oil_pump_a: {rate: 3.2e-5, mttr: 24 h}
  lube_oil_motor_a: {rate: 9.0e-6, mttr: 48 h}
  lube_oil_pump_b: {rate: 3.2e-5, dormancy: 0.2}
  lube_oil_motor_b: {rate: 9.0e-6, dormancy: 0.1}
  lube_oil_check_valve: {rate: 5.0e-7}
  lube_oil_flow_1: {rate: 1.5e-6}
  lube_oil_flow_2: {rate: 1.5e-6}
  lube_oil_flow_3: {rate: 1.5e-6}
  lube_oil_control_valve: {rate: 3.0e-6, mttr: 12 h}
  lube_oil_exchanger: {weibull: {shape: 2.5, scale: 17 yr}}
  # Compressor seal oil
  seal_oil_pump_a: {rate: 3.2e-5, mttr: 24 h}
  seal_oil_motor_a: {rate: 6.0e-6, mttr: 48 h}
  seal_oil_pump_b: {rate: 3.2e-5, dormancy: 0.2}
  seal_oil_motor_b: {rate: 6.0e-6, dormancy: 0.1}
  seal_oil_check_valve: {rate: 5.0e-7}
  seal_oil_flow_1: {rate: 1.5e-6}
  seal_oil_flow_2: {rate: 1.5e-6}
  seal_oil_flow_3: {rate: 1.5e-6}
  seal_oil_control_valve: {rate: 3.0e-6, mttr: 12 h}
  # Caustic wash
  caustic_pump_a: {rate: 3.0e-5, mttr: 24 h}
  caustic_motor_a: {rate: 7.0e-6, mttr: 48 h}
  caustic_pump_b: {rate: 3.0e-5, dormancy: 0.2}
  caustic_motor_b: {rate: 7.0e-6, dormancy: 0.1}
  caustic_check_valve: {rate: 5.0e-7}
  caustic_flow_1: {rate: 1.5e-6}
  caustic_flow_2: {rate: 1.5e-6}
  caustic_flow_3: {rate: 1.5e-6}
  caustic_control_valve: {rate: 3.0e-6, mttr: 12 h}
  # Refrigerant
  refrigerant_pump_a: {rate: 2.6e-5, mttr: 24 h}
  refrigerant_motor_a: {rate: 8.0e-6, mttr: 48 h}
  refrigerant_pump_b: {rate: 2.6e-5, dormancy: 0.2}
  refrigerant_motor_b: {rate: 8.0e-6, dormancy: 0.1}
  refrigerant_check_valve: {rate: 5.0e-7}
  refrigerant_flow_1: {rate: 1.5e-6}
  refrigerant_flow_2: {rate: 1.5e-6}
  refrigerant_flow_3: {rate: 1.5e-6}
  refrigerant_control_valve: {rate: 3.0e-6, mttr: 12 h}
  refrigerant_exchanger: {weibull: {shape: 2.5, scale: 20 yr}}
  # Quench water
  quench_water_pump_a: {rate: 3.0e-5, mttr: 24 h}
  quench_water_motor_a: {rate: 9.0e-6, mttr: 48 h}
  quench_water_pump_b: {rate: 3.0e-5, dormancy: 0.2}
  quench_water_motor_b: {rate: 9.0e-6, dormancy: 0.1}
  quench_water_check_valve: {rate: 5.0e-7}
  quench_water_flow_1: {rate: 1.5e-6}
  quench_water_flow_2: {rate: 1.5e-6}
  quench_water_flow_3: {rate: 1.5e-6}
  quench_water_control_valve: {rate: 3.0e-6, mttr: 12 h}
  # Quench oil
  quench_oil_pump_a: {rate: 3.6e-5, mttr: 24 h}
  quench_oil_motor_a: {rate: 6.0e-6, mttr: 48 h}
  quench_oil_pump_b: {rate: 3.6e-5, dormancy: 0.2}
  quench_oil_motor_b: {rate: 6.0e-6, dormancy: 0.1}
  quench_oil_check_valve: {rate: 5.0e-7}
  quench_oil_flow_1: {rate: 1.5e-6}
  quench_oil_flow_2: {rate: 1.5e-6}
  quench_oil_flow_3: {rate: 1.5e-6}
  quench_oil_control_valve: {rate: 3.0e-6, mttr: 12 h}
gates:
  bus_a: {or: [bar_a, transformer_a]}
  bus_b: {or: [bar_b, transformer_b]}
  instrument_air: {spare: [air_compressor_a, air_compressor_b]}
  cooling_water: {spare: [cooling_pump_a, cooling_pump_b]}
  feed_duty: {or: [feed_pump_a, feed_motor_a, bus_a]}
  feed_standby: {or: [feed_pump_b, feed_motor_b, feed_check_valve, bus_b]}
  feed_pumps: {spare: [feed_duty, feed_standby]}
  feed_flow: {at_least: [feed_flow_1, feed_flow_2, feed_flow_3], k: 2}
  feed: {or: [feed_pumps, feed_flow, feed_control_valve, feed_exchanger]}
  reflux_duty: {or: [reflux_pump_a, reflux_motor_a, bus_a]}
  reflux_standby: {or: [reflux_pump_b, reflux_motor_b, reflux_check_valve, bus_b]}
  reflux_pumps: {spare: [reflux_duty, reflux_standby]}
  reflux_flow: {at_least: [reflux_flow_1, reflux_flow_2, reflux_flow_3], k: 2}
  reflux: {or: [reflux_pumps, reflux_flow, reflux_control_valve]}
  boiler_feed_duty: {or: [boiler_feed_pump_a, boiler_feed_motor_a, bus_a]}
  boiler_feed_standby: {or: [boiler_feed_pump_b, boiler_feed_motor_b, boiler_feed_check_valve, bus_b]}
  boiler_feed_pumps: {spare: [boiler_feed_duty, boiler_feed_standby]}
  boiler_feed_flow: {at_least: [boiler_feed_flow_1, boiler_feed_flow_2, boiler_feed_flow_3], k: 2}
  boiler_feed: {or: [boiler_feed_pumps, boiler_feed_flow, boiler_feed_control_valve, cooling_water]}
  lube_oil_duty: {or: [lube_oil_pump_a, lube_oil_motor_a, bus_a]}
  lube_oil_standby: {or: [lube_oil_pump_b, lube_oil_motor_b, lube_oil_check_valve, bus_b]}
  lube_oil_pumps: {spare: [lube_oil_duty, lube_oil_standby]}
  lube_oil_flow: {at_least: [lube_oil_flow_1, lube_oil_flow_2, lube_oil_flow_3], k: 2}
  lube_oil: {or: [lube_oil_pumps, lube_oil_flow, lube_oil_control_valve, lube_oil_exchanger]}
  seal_oil_duty: {or: [seal_oil_pump_a, seal_oil_motor_a, bus_a]}
  seal_oil_standby: {or: [seal_oil_pump_b, seal_oil_motor_b, seal_oil_check_valve, bus_b]}
  seal_oil_pumps: {spare: [seal_oil_duty, seal_oil_standby]}
  seal_oil_flow: {at_least: [seal_oil_flow_1, seal_oil_flow_2, seal_oil_flow_3], k: 2}
  seal_oil: {or: [seal_oil_pumps, seal_oil_flow, seal_oil_control_valve, cooling_water]}
  caustic_duty: {or: [caustic_pump_a, caustic_motor_a, bus_a]}
  caustic_standby: {or: [caustic_pump_b, caustic_motor_b, caustic_check_valve, bus_b]}
  caustic_pumps: {spare: [caustic_duty, caustic_standby]}
  caustic_flow: {at_least: [caustic_flow_1, caustic_flow_2, caustic_flow_3], k: 2}
  caustic: {or: [caustic_pumps, caustic_flow, caustic_control_valve]}
  refrigerant_duty: {or: [refrigerant_pump_a, refrigerant_motor_a, bus_a]}
  refrigerant_standby: {or: [refrigerant_pump_b, refrigerant_motor_b, refrigerant_check_valve, bus_b]}
  refrigerant_pumps: {spare: [refrigerant_duty, refrigerant_standby]}
  refrigerant_flow: {at_least: [refrigerant_flow_1, refrigerant_flow_2, refrigerant_flow_3], k: 2}
  refrigerant: {or: [refrigerant_pumps, refrigerant_flow, refrigerant_control_valve, refrigerant_exchanger, cooling_water]}
  quench_water_duty: {or: [quench_water_pump_a, quench_water_motor_a, bus_a]}
  quench_water_standby: {or: [quench_water_pump_b, quench_water_motor_b, quench_water_check_valve, bus_b]}
  quench_water_pumps: {spare: [quench_water_duty, quench_water_standby]}
  quench_water_flow: {at_least: [quench_water_flow_1, quench_water_flow_2, quench_water_flow_3], k: 2}
  quench_water: {or: [quench_water_pumps, quench_water_flow, quench_water_control_valve, cooling_water]}
  quench_oil_duty: {or: [quench_oil_pump_a, quench_oil_motor_a, bus_a]}
  quench_oil_standby: {or: [quench_oil_pump_b, quench_oil_motor_b, quench_oil_check_valve, bus_b]}
  quench_oil_pumps: {spare: [quench_oil_duty, quench_oil_standby]}
  quench_oil_flow: {at_least: [quench_oil_flow_1, quench_oil_flow_2, quench_oil_flow_3], k: 2}
  quench_oil: {or: [quench_oil_pumps, quench_oil_flow, quench_oil_control_valve, cooling_water]}
  loss_of_air:
    fdep: [instrument_air, feed_control_valve, reflux_control_valve, boiler_feed_control_valve,
      lube_oil_control_valve, seal_oil_control_valve, caustic_control_valve,
      refrigerant_control_valve, quench_water_control_valve, quench_oil_control_valve]
  upset: {or: [feed, reflux, boiler_feed, lube_oil, seal_oil, caustic, refrigerant]}
  no_quench: {and: [quench_water, quench_oil]}
  no_trip: {or: [trip_logic, trip_valve]}
common_cause:
  feed_transmitters: {members: [feed_flow_1, feed_flow_2, feed_flow_3], beta: 0.05}
  reflux_transmitters: {members: [reflux_flow_1, reflux_flow_2, reflux_flow_3], beta: 0.05}
  boiler_feed_transmitters: {members: [boiler_feed_flow_1, boiler_feed_flow_2, boiler_feed_flow_3], beta: 0.05}
  lube_oil_transmitters: {members: [lube_oil_flow_1, lube_oil_flow_2, lube_oil_flow_3], beta: 0.05}
  seal_oil_transmitters: {members: [seal_oil_flow_1, seal_oil_flow_2, seal_oil_flow_3], beta: 0.05}
  caustic_transmitters: {members: [caustic_flow_1, caustic_flow_2, caustic_flow_3], beta: 0.05}
  refrigerant_transmitters: {members: [refrigerant_flow_1, refrigerant_flow_2, refrigerant_flow_3], beta: 0.05}
  quench_water_transmitters: {members: [quench_water_flow_1, quench_water_flow_2, quench_water_flow_3], beta: 0.05}
  quench_oil_transmitters: {members: [quench_oil_flow_1, quench_oil_flow_2, quench_oil_flow_3], beta: 0.05}
top: [upset, no_quench]
event_tree:
  initiator: {occurs_with: upset}
  barriers: {trip: {fails_with: no_trip}, quench: {fails_with: no_quench}, relief: {fails_with: relief_valve}}
  sequences:
    S1: {path: {trip: working}, outcome: shutdown}
    S2: {path: {trip: failed, quench: working}, outcome: quenched}
    S3: {path: {trip: failed, quench: failed, relief: working}, outcome: flared}
    S4: {path: {trip: failed, quench: failed, relief: failed}, outcome: rupture}
  losses: {shutdown: 5.0e+4, quenched: 2.0e+5, flared: 2.0e+6, rupture: 2.0e+8}
plans:
  routine:
    - test: &standbys [air_compressor_b, cooling_pump_b, feed_pump_b, feed_motor_b, feed_check_valve, reflux_pump_b,
        reflux_motor_b, reflux_check_valve, boiler_feed_pump_b, boiler_feed_motor_b,
        boiler_feed_check_valve, lube_oil_pump_b, lube_oil_motor_b, lube_oil_check_valve,
        seal_oil_pump_b, seal_oil_motor_b, seal_oil_check_valve, caustic_pump_b, caustic_motor_b,
        caustic_check_valve, refrigerant_pump_b, refrigerant_motor_b, refrigerant_check_valve,
        quench_water_pump_b, quench_water_motor_b, quench_water_check_valve, quench_oil_pump_b,
        quench_oil_motor_b, quench_oil_check_valve]
      every: 1 month
      cost: 600
    - test: &instruments [no_trip, feed_flow, reflux_flow, boiler_feed_flow, lube_oil_flow, seal_oil_flow, caustic_flow,
        refrigerant_flow, quench_water_flow, quench_oil_flow]
      every: 3 months
      cost: 1500
    - {renew: &exchangers [feed_exchanger, lube_oil_exchanger, refrigerant_exchanger], every: 1 yr, cost: 20000}
  lean:
    - {test: *standbys, every: 3 months, cost: 600}
    - {test: *instruments, every: 1 yr, cost: 1500}
    - {renew: *exchangers, every: 2 yr, cost: 20000}
costs:
  downtime: {upset: 500 /h}
