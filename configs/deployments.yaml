# The paper's two BS deployments, over the transmit power.
seed: 1
trials: 100
system:
  target_means: [[29, 90], [90, 48], [61, 6], [90, 71], [5, 11], [6, 63]]   # as in vs_power
  path_probability: 1
sweep:
  power_dbm: [0, 10, 20, 30]
cases:            # each case is swept in full
  first: {base_stations: [[0, 50], [100, 50], [50, 0], [50, 100]]}
  second: {base_stations: [[0, 70], [100, 30], [30, 0], [70, 100]]}
estimators:
  - name: turbo-hymp   # the paper's Algorithm 1, from its own start, until it has converged
    label: Turbo-HyMP (damped, sped up)
    variant: paper
    damping: 0.25         # undamped, it diverges at high power; at 0.5, it still does in rare trials
    reduction: shared     # line 7 once for all edges: the same errors, many times as fast
    iterations: 200       # the paper gives no limits
    gamp_iterations: 50
    tolerance: 0          # no stop on a short step, which creeping would pass,
    drift: 0.005          # but once the targets have come to rest
  - block-hymp    # this project's joint estimator
