# Replaced by 'paper_scenes'.
# This preset still runs, but it is not listed, and results/ has no table of it.
#
# How Algorithm 1 converges from the paper's start, in the three scenes of the verdict.
seed: 1
trials: 60
record_iterations: 30
cases:
  ours: {}
  ours, 20 dBm: {power_dbm: 20}
  ours, N = 16: {antennas: 16}
  separated: &separated
    array_orientation_deg: [0, 0, 90, 90]
    target_means: [[25, 85], [80, 30], [20, 30], [75, 75], [50, 55], [55, 20]]
  separated, 20 dBm: {<<: *separated, power_dbm: 20}
  separated, N = 16: {<<: *separated, antennas: 16}
  random: {target_means: random}
  random, 20 dBm: {target_means: random, power_dbm: 20}
  random, N = 16: {target_means: random, antennas: 16}
estimators:   # as printed, but line 7 is reduced once for all edges, which is several times as fast
  - {name: turbo-hymp, variant: paper, reduction: shared, iterations: 30, tolerance: 0}
references:
  - {name: state-evolution, variant: paper, reduction: shared, iterations: 10, tolerance: 0}
