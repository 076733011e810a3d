# Replaced by 'paper_scenes'.
# The ends of the paper's sweeps, with separated and with random targets.
seed: 1
trials: 100
cases:
  separated: &separated   # the first three are over 1.5 beamwidths apart at every BS
    array_orientation_deg: [0, 0, 90, 90]
    target_means: [[25, 85], [80, 30], [20, 30], [75, 75], [50, 55], [55, 20]]
  separated, 0 dBm: {<<: *separated, power_dbm: 0}
  separated, 20 dBm: {<<: *separated, power_dbm: 20}
  separated, 30 dBm: {<<: *separated, power_dbm: 30}
  separated, N = 4: {<<: *separated, antennas: 4}
  separated, N = 32: {<<: *separated, antennas: 32}
  separated, L = 100: {<<: *separated, pilot_length: 100}
  separated, L = 300: {<<: *separated, pilot_length: 300}
  separated, ξ1 = 0.2: {<<: *separated, xi1: 0.2, xi2: 0.92}
  separated, ξ1 = 1: {<<: *separated, xi1: 1, xi2: 0.92}
  separated, M = 1: {<<: *separated, targets: 1}
  separated, M = 6: {<<: *separated, targets: 6}
  separated, ξ = 1: {<<: *separated, path_probability: 1}
  separated, ξ = 1, other BSs:
    <<: *separated
    path_probability: 1
    base_stations: [[0, 70], [100, 30], [30, 0], [70, 100]]
  random: &random {target_means: random}   # new means in each trial
  random, 0 dBm: {<<: *random, power_dbm: 0}
  random, 20 dBm: {<<: *random, power_dbm: 20}
  random, 30 dBm: {<<: *random, power_dbm: 30}
  random, N = 4: {<<: *random, antennas: 4}
  random, N = 32: {<<: *random, antennas: 32}
  random, L = 100: {<<: *random, pilot_length: 100}
  random, L = 300: {<<: *random, pilot_length: 300}
  random, ξ1 = 0.2: {<<: *random, xi1: 0.2, xi2: 0.92}
  random, ξ1 = 1: {<<: *random, xi1: 1, xi2: 0.92}
  random, M = 1: {<<: *random, targets: 1}
  random, M = 6: {<<: *random, targets: 6}
  random, ξ = 1: {<<: *random, path_probability: 1}
  random, ξ = 1, other BSs:
    <<: *random
    path_probability: 1
    base_stations: [[0, 70], [100, 30], [30, 0], [70, 100]]
estimators:
  - turbo-hymp    # Algorithm 1 with our maximum-likelihood (ML) start, schedule and output
  - name: turbo-hymp   # Algorithm 1 as printed, but line 7 is reduced once for all edges
    label: Turbo-HyMP (paper's start, sped up)
    variant: paper
    reduction: shared
    trials: 40         # it is slow all the same
  - amp-music
  - music-amp
  - music-gamp
  - valse-gamp
  - sbl
references: [decoupled-crb]
