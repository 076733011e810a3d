# The usual methods of activity detection, which the paper does not compare with.
seed: 1
trials: 200
sweep:
  power_dbm: [0, 10, 20, 30]
estimators:
  - turbo-hymp
  - block-hymp
  - mmv-amp
  - {name: mmv-amp, label: 'mmv-amp, independent antennas', correlated: false}
  - {name: covariance-ml, trials: 50}   # slow
references: [oracle-lmmse]
