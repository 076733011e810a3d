# Replaced by 'paper_scenes'.
# This preset still runs, but it is not listed, and results/ has no table of it.
#
# The ends of the paper's sweeps with well-separated targets, for the verdict on its claims.
# The first three are over 1.5 beamwidths apart at every BS.
seed: 1
trials: 150
system:
  array_orientation_deg: [0, 0, 90, 90]   # along y, no three targets are a beamwidth apart at all BSs
  target_means: [[25, 85], [80, 30], [20, 30], [75, 75], [50, 55], [55, 20]]
cases:
  defaults: {}
  P = 0 dBm: {power_dbm: 0}
  P = 20 dBm: {power_dbm: 20}
  P = 30 dBm: {power_dbm: 30}
  N = 4: {antennas: 4}
  N = 32: {antennas: 32}
  L = 100: {pilot_length: 100}
  L = 300: {pilot_length: 300}
  ξ1 = 0.2: {xi1: 0.2, xi2: 0.92}
  ξ1 = 1: {xi1: 1, xi2: 0.92}
  M = 1: {targets: 1}
  M = 6: {targets: 6}
  deployment 1: {path_probability: 1}
  deployment 2: {path_probability: 1, base_stations: [[0, 70], [100, 30], [30, 0], [70, 100]]}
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
