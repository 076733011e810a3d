# The paper's convergence figure: errors after each iteration, with the state evolution.
seed: 1
trials: 200
record_iterations: 30   # an estimator that has stopped keeps its last value
cases:                  # each changes the paper's set-up: P = 10 dBm, N = 8, L = 200
  defaults: {}
  P = 20 dBm: {power_dbm: 20}
  N = 16: {antennas: 16}
  L = 300: {pilot_length: 300}
estimators:
  - {name: turbo-hymp, iterations: 30, tolerance: 0}   # no early stop
  - name: turbo-hymp   # Algorithm 1 as printed, but line 7 is reduced once for all edges
    label: Turbo-HyMP (paper's start, sped up)
    variant: paper
    reduction: shared
    iterations: 30
    tolerance: 0
    trials: 40         # it is slow all the same
  - block-hymp
references:
  - {name: state-evolution, iterations: 30, tolerance: 0}   # of the first Turbo-HyMP
  - name: state-evolution   # of the second
    label: State evolution (paper's start, sped up)
    variant: paper
    reduction: shared
    iterations: 10
    tolerance: 0
    trials: 40
