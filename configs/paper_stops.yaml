# The paper's algorithm without damping, and with twice the iterations, where it is slowest.
seed: 1
trials: 100
record_iterations: 40
system:
  target_means: [[29, 90], [90, 48], [61, 6], [90, 71], [5, 11], [6, 63]]   # as in vs_power
cases:
  0 dBm: {power_dbm: 0}
  10 dBm: {}
  30 dBm: {power_dbm: 30}
  40 dBm: {power_dbm: 40}
  6 targets: {targets: 6}
  second deployment, 30 dBm:
    base_stations: [[0, 70], [100, 30], [30, 0], [70, 100]]
    path_probability: 1
    power_dbm: 30
  default targets, 30 dBm:
    target_means: &default [[35, 15], [20, 50], [65, 85], [85, 35], [15, 85], [80, 10]]
    power_dbm: 30
  default targets, second deployment, 20 dBm:
    target_means: *default
    base_stations: [[0, 70], [100, 30], [30, 0], [70, 100]]
    path_probability: 1
    power_dbm: 20
  random targets, 30 dBm: {target_means: random, power_dbm: 30}
estimators:
  - &doubled           # as in vs_power, whose trials these are compared with
    name: turbo-hymp
    label: Twice the limit
    variant: paper
    damping: 0.25
    reduction: shared
    iterations: 400
    gamp_iterations: 50
    tolerance: 0
    drift: 0.005
  - {<<: *doubled, label: Undamped, damping: 1, iterations: 50}
