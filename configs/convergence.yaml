# The paper's convergence figure: errors after each iteration, with the state evolution.
seed: 1
trials: 100
record_iterations: 40   # an estimator that has stopped keeps its last value
system:
  target_means: [[29, 90], [90, 48], [61, 6], [90, 71], [5, 11], [6, 63]]   # as in vs_power
cases:                  # each changes the paper's set-up: P = 10 dBm, N = 8, L = 200
  defaults: {}
  P = 20 dBm: {power_dbm: 20}
  N = 16: {antennas: 16}
  L = 300: {pilot_length: 300}
estimators:
  - &paper             # the paper's Algorithm 1 as in vs_power, but with no early stop
    name: turbo-hymp
    label: Turbo-HyMP (damped, sped up)
    variant: paper
    damping: 0.25
    reduction: shared
    iterations: 40
    gamp_iterations: 50
    tolerance: 0
references:
  - {<<: *paper, name: state-evolution, label: 'State evolution (damped, sped up)'}
