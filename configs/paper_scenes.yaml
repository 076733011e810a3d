# The paper's schemes with other targets, and with all antennas at one BS.
seed: 1
trials: 100
cases:
  default targets: {}   # those of System: two BSs see them less than a beamwidth apart
  default targets, 30 dBm: {power_dbm: 30}
  default targets, second deployment, 20 dBm:
    base_stations: [[0, 70], [100, 30], [30, 0], [70, 100]]
    path_probability: 1
    power_dbm: 20
  random targets: {target_means: random}   # new means in each trial
  random targets, 30 dBm: {target_means: random, power_dbm: 30}
  random targets, collocated: {target_means: random, base_stations: [[50, 50]], antennas: 32}
  collocated:           # with the targets of vs_power
    target_means: [[29, 90], [90, 48], [61, 6]]
    base_stations: [[50, 50]]
    antennas: 32
  # The rule of vs_power, if every triple of a 1 m grid is tried: 0.86 beamwidths.
  best grid targets: {target_means: [[10, 50], [41, 5], [41, 95]]}
  best grid targets, 40 dBm: {target_means: [[10, 50], [41, 5], [41, 95]], power_dbm: 40}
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
  - valse-gamp    # Benchmark Scheme IV, from our ML start
  - sbl           # Benchmark Scheme V
