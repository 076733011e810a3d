# The paper's sweep over the number N of antennas at each BS.
# The other keys are as in vs_power, with P = 10 dBm.
seed: 1
trials: 100
system:
  target_means: [[29, 90], [90, 48], [61, 6], [90, 71], [5, 11], [6, 63]]   # as in vs_power
sweep:
  antennas: [4, 8, 12, 16, 24, 32]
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
  - amp-music     # Benchmark Scheme I
  - music-amp     # Benchmark Scheme II
  - music-gamp    # Benchmark Scheme III
  - valse-gamp    # Benchmark Scheme IV, from our ML start, as the priors weaken it here
  - sbl           # Benchmark Scheme V
  - block-hymp    # this project's joint estimator
