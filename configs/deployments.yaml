# The paper's two BS deployments, over the transmit power.
seed: 1
trials: 200
system:
  path_probability: 1
sweep:
  power_dbm: [0, 10, 20, 30]
cases:            # each case is swept in full
  first: {base_stations: [[0, 50], [100, 50], [50, 0], [50, 100]]}
  second: {base_stations: [[0, 70], [100, 30], [30, 0], [70, 100]]}
estimators: [turbo-hymp, block-hymp, ml-gamp]
references: [bcrb, marginal-crb, oracle-lmmse]
