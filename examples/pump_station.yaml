# A duty and a standby pump, with one crew and one seal kit in stock. All figures are invented.
bndra: 1
name: Pump station
events:
  duty:     {rate: 4 /yr, mttr: 24 h}
  standby:  {rate: 4 /yr, mttr: 24 h, dormancy: 0.2, hidden: true, start_failure: 0.02}
  strainer: {rate: 1 /yr, mttr: 4 h}
gates:
  pumps:   {spare: [duty, standby]}
  no_flow: {or: [pumps, strainer]}
crews:
  fitters: {size: 1, repairs: [duty, standby, strainer]}
parts:
  seal_kit: {stock: 1, lead_time: 2 wk, used_by: [duty, standby]}
plans:
  routine:
    - {test: [standby], every: 3 months, cost: 1000}
costs:
  downtime: {no_flow: 2000 /h}
  crews:    {fitters: 20000 /yr}
  stock:    {seal_kit: 2500 /yr}
  discount_rate: 0.04 /yr
